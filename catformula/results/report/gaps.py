"""Choose the difference in a view that a report's sentence quotes."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from catformula.core.level_order import direction_of
from catformula.core.thresholds import ROUNDING, SIGNIFICANCE_LEVEL
from catformula.core.types import Bools, Floats, Ints
from catformula.inference.analysis import Analysis
from catformula.inference.combinations import Combinations
from catformula.inference.distributions.tails import t_multiplier
from catformula.linear.nesting import is_crossed, nested_in
from catformula.results.report.views import View
from catformula.results.rows import layout_of
from catformula.results.tables import joint_test

_MOST_TRIES = 3


@dataclass(frozen=True)
class Gap:
    """Two rows of a view that differ, or for an interaction two pairs whose gaps differ.

    `columns` marks the response's levels whose shares are added up to give the values. `turn` is
    the band at the far end of a curve, if the curve turns back there.
    """

    rows: Ints
    columns: Bools
    turn: int | None = None

    @property
    def quoted(self) -> Ints:
        """All the rows that the sentence quotes."""
        return self.rows if self.turn is None else np.append(self.rows, self.turn)


def clearest_gap(view: View) -> Gap | None:
    """Find the largest difference that chance is least likely to explain, among the large levels.

    Each difference is first cut by a rough margin of error, since the levels with the fewest cases
    would otherwise give the extremes. The result is None unless the winner passes its own test.
    The term is already significant, so Bonferroni's rule counts only the differences that can
    still be zero together: for k levels, those among k - 1.
    """
    table, candidates = view.table, _candidates(view)
    if not len(candidates):
        return None
    signs = np.array([1, -1, -1, 1])[: candidates.shape[1]]
    sums = _response_sums(view.analysis)
    values = table.as_written(table.adjusted @ sums[view.columns])
    gaps = sum(sign * values[rows] for sign, rows in zip(signs, candidates.T, strict=True))
    # One spread serves all the answers, or a few cases of a rare one would win.
    scale = -special.ndtri(SIGNIFICANCE_LEVEL / (2 * gaps.size))
    scale *= view.analysis.response.standard_deviations.max()
    errors = np.sqrt(np.sum(1 / table.cases[candidates], axis=1, keepdims=True))
    scores = np.where(gaps == 0, -np.inf, np.abs(gaps) - scale * errors)
    n_tests = math.comb(_df_of(view, candidates, signs), 2)
    for column in np.argsort(-scores.max(axis=0), kind="stable")[:_MOST_TRIES]:
        best = scores[:, column].argmax()
        rows, weights = candidates[best], sums[:, column]
        difference = signs @ view.grid.rows[view.rows[rows]]
        is_clear = gaps[best, column] and _is_clear(view, difference, weights)
        if is_clear and _survives_selection(view.analysis, difference, n_tests):
            rows = _widest_first(rows, values[:, column])
            return Gap(
                rows, weights[view.columns] > 0, _turn(view, rows, values[:, column], weights)
            )
    return None


def _candidates(view: View) -> Ints:
    """List the sets of large rows whose differences the term is about."""
    index, model = view.table.index, view.analysis.model
    usable = np.flatnonzero(~view.table.is_small & ~np.isnan(view.table.adjusted[:, 0]))
    if index.nlevels > 1 and is_crossed(model, view.term):
        outer, inner = (
            pd.factorize(x)[0] for x in (index.droplevel(-1), index.get_level_values(-1))
        )
        places = np.full((outer.max() + 1, inner.max() + 1), -1)
        places[outer[usable], inner[usable]] = usable
        down, across = (_pairs(np.arange(size)) for size in places.shape)
        tetrads = places[down[:, np.newaxis, :, np.newaxis], across[:, np.newaxis]].reshape(-1, 4)
        return tetrads[(tetrads >= 0).all(axis=1)]
    # A nested term is about the differences within each level of what it is nested in.
    parents = [v.name for v in nested_in(model, view.term) if v.name in view.grid.index.names]
    family = np.zeros(len(index), dtype=np.intp)
    if parents:
        labels = view.grid.index[view.rows]
        family = pd.factorize(labels.droplevel([x for x in labels.names if x not in parents]))[0]
    pairs = _pairs(usable)
    return pairs[np.equal(*family[pairs].T)]


def _df_of(view: View, candidates: Ints, signs: Ints) -> int:
    """Count the independent differences among the candidates. All those along a slope are one."""
    rows = np.nan_to_num(view.grid.rows[view.rows])
    products = np.zeros((len(rows), len(rows)))
    np.add.at(
        products, (candidates[..., np.newaxis], candidates[:, np.newaxis]), np.outer(signs, signs)
    )
    sizes = np.abs(rows).max(axis=0)
    spanned = products / products.max() @ (rows / np.where(sizes > 0, sizes, 1))
    return int(np.linalg.matrix_rank(spanned, tol=ROUNDING))


def _turn(view: View, rows: Ints, values: Floats, weights: Floats) -> int | None:
    """Find the end band that lies beyond a peak or a trough, if it differs clearly from that."""
    if not view.n_banded == view.table.index.nlevels == 1:
        return None
    usable = np.flatnonzero(~view.table.is_small)
    on_grid = view.grid.rows[view.rows]
    first, last = np.sort(rows)
    for start, extreme, end in [(first, last, usable[-1]), (last, first, usable[0])]:
        turns_back = (values[extreme] - values[start]) * (values[end] - values[extreme]) < 0
        if turns_back and _is_clear(view, on_grid[extreme] - on_grid[end], weights):
            return int(end)
    return None


def _widest_first(rows: Ints, values: Floats) -> Ints:
    """Put the pair with the wider gap first, and in it the higher value."""
    pairs = rows.reshape(-1, 2)
    steps = np.subtract(*values[pairs].T)
    widest = np.argsort(-np.abs(steps), kind="stable")
    return pairs[widest, :: 1 if steps[widest[0]] > 0 else -1].ravel()


def _response_sums(analysis: Analysis) -> Floats:
    """List, as columns, the sums of response columns that a sentence can be about.

    They are the mean; the last of two levels; each level; or for an ordered response each step of
    the scale with all that lies beyond it, toward the high end if the words show which that is.
    """
    levels, coding = analysis.response.levels, analysis.model.coding
    if levels is None:
        return coding
    if len(levels) == 2:
        coding = coding[:, 1:]
    is_cumulative = coding.shape[1] < len(levels)
    return 1 - coding if is_cumulative and direction_of(levels) < 0 else coding


def _pairs(rows: Ints) -> Ints:
    return rows[np.column_stack(np.triu_indices(len(rows), 1))]


def _is_clear(view: View, difference: Floats, weights: Floats) -> bool:
    """Test one combination of the coefficients, summed over the response's columns."""
    estimate = Combinations.of_rows(view.analysis, difference[np.newaxis])
    error = np.sqrt(np.maximum(weights @ estimate.matrix() @ weights, 0))
    margin = t_multiplier(SIGNIFICANCE_LEVEL, estimate.df)[0] * error
    return bool(abs(estimate.values[0] @ weights) > margin)


def _survives_selection(analysis: Analysis, difference: Floats, n_tests: int) -> bool:
    """Test a difference in all the answers together, with Bonferroni's adjustment."""
    if n_tests < 2:
        return True
    row = joint_test(analysis, difference[np.newaxis])
    return bool(n_tests * row[layout_of(analysis).pvalue] < SIGNIFICANCE_LEVEL)
