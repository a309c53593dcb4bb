"""Split an ordered factor's effect into linear, quadratic and higher parts."""

from collections.abc import Sequence

import numpy as np

from catformula._factor import MISSING_LEVEL
from catformula._options import check_whole
from catformula.errors import OptionError
from catformula.formula.terms import Term
from catformula.linear.model import Comparison, LinearModel
from catformula.linear.subspace import Block

_DEGREE_NAMES = {1: "linear", 2: "quadratic", 3: "cubic", 4: "quartic"}


def polynomial_parts(
    model: LinearModel,
    term: Term,
    given: Sequence[Term],
    scores: Sequence[float] | None,
    degree: int,
) -> dict[str, Comparison]:
    """Enter each power of the scores in turn, and then the rest of the factor."""
    check_whole("degree", degree)
    factor = model.cells.key(term.variables[0])
    values = _level_scores(scores, factor.n_levels, factor.levels)
    degree = min(degree, factor.n_levels - 1)
    # Chebyshev polynomials span what the powers do, and stay far from collinear.
    scaled = 2 * (values - values.min()) / (np.ptp(values) or 1) - 1
    polynomials = np.polynomial.chebyshev.chebvander(scaled, degree)[factor.codes]

    base = model.blocks(given)
    stages = {
        _DEGREE_NAMES.get(power, f"degree {power}"): (
            *base,
            Block.of_scores(polynomials[:, 1 : power + 1]),
        )
        for power in range(1, degree + 1)
    }
    whole = model.blocks((*given, term))
    if degree < factor.n_levels - 1:
        stages["higher"] = whole
    parts = {
        name: model.compare(smaller, larger)
        for (name, larger), smaller in zip(stages.items(), [base, *stages.values()], strict=False)
    }
    return {**parts, "Total": model.compare(base, whole)}


def _level_scores(scores: Sequence[float] | None, n_levels: int, levels: np.ndarray) -> np.ndarray:
    if scores is None:
        if MISSING_LEVEL in list(levels):
            raise OptionError(
                f"The level {MISSING_LEVEL} has no place in the order. Fit with missing='drop', "
                "or give scores."
            )
        is_numeric = levels.dtype.kind in "iuf"
        return np.asarray(levels, dtype=float) if is_numeric else np.arange(1.0, n_levels + 1)
    try:
        values = np.asarray(scores, dtype=float)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.shape != (n_levels,) or len(np.unique(values[np.isfinite(values)])) < n_levels:
        raise OptionError(
            f"scores must be {n_levels} different numbers, one for each level in order."
        )
    return values
