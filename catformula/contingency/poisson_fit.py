"""Fit a log-linear model by statsmodels' Poisson GLM, even if zeros leave it no finite MLE."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize, sparse, special

from catformula.core import limits
from catformula.core.factor import Contrast, Factor
from catformula.core.types import Bools, Floats, Ints
from catformula.errors import DesignError
from catformula.formula.terms import Term, Variable
from catformula.linear.blocks import Block
from catformula.linear.design import Design

_ALIASED = 1e-9
_MOST_STEPS = 200


@dataclass(frozen=True)
class PoissonFit:
    """A model's design, its fitted counts, and its rank on the cells where those are not zero."""

    design: Floats
    expected: Floats
    rank: int
    deviance: float

    @property
    def df(self) -> int:
        """The residual degrees of freedom, not counting the cells that are fitted as zero."""
        return int(np.count_nonzero(self.expected)) - self.rank

    def df_beyond(self, smaller: "PoissonFit") -> int:
        """Count the parameters that this model adds, on the cells that `smaller` fits above 0."""
        return len(_independent_columns(self.design[smaller.expected > 0])) - smaller.rank


def check_size(n_levels: Mapping[Variable, int], terms: Sequence[Term]) -> None:
    """Refuse too large a model before its table is built."""
    n_columns = 1 + sum(math.prod(n_levels[v] - 1 for v in term.variables) for term in terms)
    limits.DENSE_COLUMNS.check(n_columns, "The model would have")
    n_entries = n_columns * math.prod(n_levels.values())
    limits.LOGLINEAR_ENTRIES.check(n_entries, "The design would have")


def fit_poisson(
    counts: Floats, factors: Mapping[Variable, Factor], terms: Sequence[Term], is_possible: Bools
) -> PoissonFit:
    """Find the maximum likelihood counts, or their limit if some of them tend to zero.

    A cell that is not possible is a structural zero, which takes no part in the fit.
    """
    blocks = tuple(
        Block.of({variable: factors[variable] for variable in term.variables}, len(counts))
        for term in (Term(()), *terms)
    )
    design = Design(blocks, lambda _: Contrast("treatment")).dense()

    is_filled: Bools = np.all([np.bincount(b.ids, counts)[b.ids] > 0 for b in blocks], axis=0)
    is_filled &= is_possible
    is_filled[is_filled] = ~_tend_to_zero(design[is_filled], counts[is_filled] == 0)
    columns, expected = _independent_columns(design[is_filled]), np.zeros(len(counts))
    expected[is_filled] = _fitted_counts(counts[is_filled], design[np.ix_(is_filled, columns)])
    deviance = max(2 * float(special.kl_div(counts, expected).sum()), 0.0)
    return PoissonFit(design, expected, len(columns), deviance)


def _independent_columns(design: Floats) -> Ints:
    triangle, order = linalg.qr(design, mode="r", pivoting=True)
    sizes = np.abs(np.diag(triangle))
    return np.sort(order[: np.count_nonzero(sizes > _ALIASED * sizes[0])])


def _tend_to_zero(design: Floats, is_empty: Bools) -> Bools:
    """Mark the empty cells whose fitted counts tend to zero as the likelihood is maximized.

    The parameters can drive these to zero without changing the fit of any nonempty cell. Such cells
    can exist though no margin is zero. A linear program finds them all at once.
    """
    marked, n_empty = np.zeros(len(design), dtype=bool), int(is_empty.sum())
    if not n_empty:
        return marked
    filled = design[~is_empty]
    if len(_independent_columns(filled)) == design.shape[1]:
        return marked
    # The unknowns are a direction in which to move the parameters, and the resulting decrease in
    # each empty cell's log fitted count, capped at 1.
    program = optimize.linprog(
        np.repeat([0, -1], [design.shape[1], n_empty]),
        A_ub=sparse.hstack([sparse.csr_array(design[is_empty]), sparse.identity(n_empty)]),
        b_ub=np.zeros(n_empty),
        A_eq=sparse.hstack([sparse.csr_array(filled), sparse.csr_array((len(filled), n_empty))]),
        b_eq=np.zeros(len(filled)),
        bounds=[(None, None)] * design.shape[1] + [(0, 1)] * n_empty,
    )
    if not program.success:
        raise DesignError("The table is too sparse for this model. Pool levels, or drop terms.")
    marked[is_empty] = program.x[design.shape[1] :] > 0.5
    return marked


def _fitted_counts(counts: Floats, design: Floats) -> Floats:
    from statsmodels.genmod import families, generalized_linear_model  # slow to import

    if len(counts) == design.shape[1]:
        return counts
    # Rescaling the counts only rescales the fit, but the convergence tolerances depend on the
    # scale, so the counts are given a mean of 1.
    scaled = counts / counts.mean()
    # Starting halfway to the mean keeps the first steps from overshooting.
    guess = (scaled + 1) / 2
    roots = np.sqrt(guess)
    start = np.linalg.lstsq(design * roots[:, np.newaxis], np.log(guess) * roots, rcond=None)[0]
    # For this model Newton's method takes the same steps as IRLS, but statsmodels' IRLS would
    # mistake a very close fit for perfect separation.
    model = generalized_linear_model.GLM(scaled, design, families.Poisson())
    fit = model.fit(start, maxiter=_MOST_STEPS, method="newton", max_start_irls=0)
    if not fit.mle_retvals["converged"]:
        raise DesignError("The model's fit did not converge. Pool rare levels, or drop terms.")
    return fit.mu * counts.mean()
