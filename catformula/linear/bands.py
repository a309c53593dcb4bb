"""Cut a covariate into bands of cases, so that its means can be tabulated as a factor's are."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import count, product
from typing import cast

import numpy as np
import pandas as pd

from catformula.core.factor import Factor
from catformula.core.thresholds import FEWEST_CASES
from catformula.core.types import Bools, Floats
from catformula.data.cells import Cells, Score, cross_labels
from catformula.errors import DesignError
from catformula.formula.syntax import Call
from catformula.formula.terms import Variable
from catformula.linear.marginal_means import ReferenceGrid, reference_grid, rows_of_cells
from catformula.linear.model import LinearModel
from catformula.linear.nesting import sample_mix

MOST_BANDS = 5
# A covariate with up to this many values more than its bands gets a band for each value.
_SPARE_BANDS = 2


@dataclass(frozen=True)
class Bands:
    """Each cell's band of the quantity `name`, and the scores that are made from that quantity.

    Each of the `breaks` is the highest value of one band and the lowest of the next.
    """

    name: str
    key: Factor
    scores: tuple[Variable, ...]
    breaks: Floats

    @property
    def steps(self) -> Floats:
        """A dummy column for each band but the first."""
        return np.equal.outer(self.key.codes, np.arange(1, self.key.n_levels)).astype(float)


def bands_of(cells: Cells, variable: Variable, most: int = MOST_BANDS) -> Bands:
    """Make bands of about equal numbers of cases, on the scale of the raw column if possible."""
    columns, readers = set(variable.columns), cells.sharing_columns(variable)
    scores = {v: x for v in readers if isinstance(x := cells.predictors[v], Score)}
    if len(scores) < len(readers) or any(set(v.columns) != columns for v in readers):
        raise DesignError(f"{variable.label} cannot be varied on its own.")
    raw = [x.key.spread(x.raw_levels) for x in scores.values() if x.raw_levels is not None]
    if not raw and scores[variable].matrix.shape[1] > 1:
        raise DesignError(f"{variable.label} has no one value to be shown at.")
    name = variable.columns[0] if raw else variable.name
    values = raw[0] if raw else scores[variable].matrix[:, 0]
    distinct, positions = np.unique(values, return_inverse=True)
    band, n_bands = np.arange(len(distinct)), min(most, max(2, cells.nobs // FEWEST_CASES))
    if len(distinct) > n_bands + _SPARE_BANDS:
        sizes = np.bincount(positions, cells.cases)
        middles = (np.cumsum(sizes) - sizes / 2) / sizes.sum()
        band = np.unique(np.floor(n_bands * middles), return_inverse=True)[1]
    starts = np.flatnonzero(np.diff(band, prepend=-1))
    labels = _range_labels(distinct[starts], distinct[np.append(starts[1:], 0) - 1])
    key = Factor(band[positions], pd.Index(labels), "ordered")
    return Bands(name, key, tuple(scores), distinct[starts[1:, np.newaxis] + [-1, 0]])


def derived_score(
    cells: Cells, variable: Variable, kind: str, matrix: Floats
) -> tuple[Variable, Score]:
    """Make a new score of the same quantity, such as its curve, with the columns `matrix`."""
    node = Call(kind, (variable.node,), (), variable.node.span)
    score = cast(Score, cells.predictors[variable])
    score = replace(score, matrix=matrix, reference=matrix.mean(axis=0))
    return Variable(node, f"{kind} of {variable.label}"), score


def _range_labels(lows: Floats, highs: Floats) -> list[str]:
    """Write each range to three digits, or to as many more as keep the ranges apart."""

    def write(value: float, digits: int) -> str:
        digits = max(digits, len(f"{abs(value):.0f}"))  # A year or a count keeps all its digits.
        return np.format_float_positional(value + 0.0, digits, fractional=False, trim="-")

    digits = next(d for d in count(3) if len({write(low, d) for low in lows}) == len(lows))
    ends = ([write(x, digits) for x in pair] for pair in zip(lows, highs, strict=True))
    return [" to ".join(dict.fromkeys(pair)) for pair in ends]


def banded_grid(
    model: LinearModel, bands: Sequence[Bands], by: Sequence[Variable], factors: Sequence[Variable]
) -> ReferenceGrid:
    """Make the grid of some bands and levels, with all else at the sample's mix.

    Each score's columns are averaged over the cases of its band, or over all the cases if it has
    no bands. A curve is thus averaged, and is not read off at the mean of its covariate.
    """
    cells, mix = model.cells, sample_mix(model)
    scores = {v: x for v, x in cells.predictors.items() if isinstance(x, Score)}

    def averaged(variables: Sequence[Variable], is_inside: Bools) -> dict[Variable, Score]:
        weights = mix * is_inside / (mix @ is_inside)
        return {v: replace(scores[v], reference=weights @ scores[v].matrix) for v in variables}

    held, grids = averaged(list(scores), np.ones(cells.n_cells, dtype=bool)), []
    for codes in product(*(range(each.key.n_levels) for each in bands)):
        for each, code in zip(bands, codes, strict=True):
            held |= averaged(each.scores, each.key.codes == code)
        grids.append(reference_grid(model, factors, by, None, "proportional", held))
    if not bands:
        return grids[0]
    axes = [each.key.levels.rename(each.name) for each in bands]
    index, *inner = axes + [grids[0].index] * bool(by or factors)
    for axis in inner:
        index = cross_labels(index, axis)
    grid = replace(grids[0], index=index, n_by=len(bands) + grids[0].n_by)
    rows = rows_of_cells(cells, index, {each.name: each.key for each in bands})
    cases = np.bincount(rows, cells.cases, len(index)).astype(float)
    return replace(grid, rows=np.vstack([each.rows for each in grids]), cases=cases)
