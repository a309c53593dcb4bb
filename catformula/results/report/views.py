"""The means or shares that a report shows for one term, and the gap that describes it."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from catformula.core.level_order import direction_of
from catformula.core.thresholds import FEWEST_CASES, SIGNIFICANCE_LEVEL
from catformula.core.types import Bools, Floats, Ints
from catformula.data.cells import Score
from catformula.display.panels import Breakdown
from catformula.errors import DesignError
from catformula.formula.terms import Term, Variable
from catformula.inference.covariance.base import Covariance
from catformula.inference.distributions.tails import t_multiplier
from catformula.inference.estimates import Estimates
from catformula.linear.marginal_means import ReferenceGrid, reference_grid
from catformula.results.notes import are_small
from catformula.results.plots import in_level_order, observed_means

_MOST_ROWS, _MOST_TRIES = 400, 3
_MOST_PERCENT_DECIMALS = 4


@dataclass(frozen=True)
class View:
    """A term's marginal means at the sample's mix.

    The `covariance` is that of a model which has the term. Row i of the `table` is row `order[i]`
    of the `grid`. `variables` has the outer variable first, as the table does.
    """

    covariance: Covariance
    variables: tuple[Variable, ...]
    grid: ReferenceGrid
    order: Ints
    table: Breakdown


@dataclass(frozen=True)
class Gap:
    """Two rows of a view that differ, or for an interaction two pairs whose gaps differ.

    `columns` marks the response's levels whose shares are added up to give the `values`.
    """

    rows: Ints
    columns: Bools
    values: Floats


def view_of(covariance: Covariance, term: Term) -> View:
    """Estimate a term's means, with its interaction added to the model if the formula lacks it.

    A covariate is shown at a low, a middle and a high value.
    """
    cells = covariance.model.cells
    at, sizes = {}, {}
    for variable in term.variables:
        if isinstance(score := cells.predictors[variable], Score):
            covariance.require_one_slope("mean at each of its values")
            name, *_ = variable.columns
            if not score.landmarks or any(name in v.columns for v in cells.factors):
                raise DesignError(f"{variable.label} cannot be varied on its own.")
            at[name] = list(score.landmarks)
        else:
            sizes[variable] = score.n_levels
    if math.prod(sizes.values()) > _MOST_ROWS:
        raise DesignError(f"It has more than {_MOST_ROWS} levels. Call emmeans().")
    if term not in covariance.model.terms:
        covariance = covariance.with_term(term)
    model = covariance.model
    # The factor with the fewest levels is compared within the other variables.
    factors = sorted(sizes, key=lambda variable: -sizes[variable])
    scores = [variable for variable in term.variables if variable not in sizes]
    is_crossed = all(Term((variable,)) in model.terms for variable in factors)
    n_outer = max(len(factors) - 1, 0) * is_crossed
    grid = reference_grid(model, factors[n_outer:], scores + factors[:n_outer], at, "proportional")
    positions = pd.DataFrame({"row": np.arange(len(grid.index))}, grid.index)
    order = in_level_order(model, positions)["row"].to_numpy()
    table = _breakdown(covariance, grid)
    return View(
        covariance,
        (*scores, *factors),
        grid,
        order,
        table.take(order, np.arange(len(table.overall))),
    )


def clearest_gap(view: View, *, is_interaction: bool) -> Gap | None:
    """Find the largest difference that chance is least likely to explain, among the large levels.

    Each difference is first cut by a rough margin of error, since the levels with the fewest cases
    would otherwise give the extremes. The result is None unless the winner passes its own test,
    as in Fisher's protected comparisons: the term is already significant.
    """
    table = view.table
    usable = np.flatnonzero(~table.is_small & ~np.isnan(table.adjusted[:, 0]))
    candidates = _tetrads(table.index, usable) if is_interaction else _pairs(usable)
    if not len(candidates):
        return None
    signs = np.array([1, -1, -1, 1])[: candidates.shape[1]]
    sums = _response_sums(view.covariance)
    values, cases = table.adjusted @ sums, table.cases
    gaps = sum(sign * values[rows] for sign, rows in zip(signs, candidates.T, strict=True))
    alpha = SIGNIFICANCE_LEVEL / (len(candidates) * sums.shape[1])
    # One spread serves all the answers, or a few cases of a rare one would win.
    scale = -special.ndtri(alpha / 2) * view.covariance.standard_deviations.max()
    errors = 0 if cases is None else np.sqrt(np.sum(1 / cases[candidates], axis=1, keepdims=True))
    scores = np.abs(gaps) - scale * errors
    for column in np.argsort(-scores.max(axis=0), kind="stable")[:_MOST_TRIES]:
        rows = candidates[scores[:, column].argmax()]
        if _is_clear(view, signs @ view.grid.rows[view.order[rows]], sums[:, column]):
            rows = _widest_first(rows, values[:, column])
            return Gap(rows, sums[:, column] > 0, values[rows, column])
    return None


def _widest_first(rows: Ints, values: Floats) -> Ints:
    """Put the pair with the wider gap first, and in it the higher value."""
    pairs = rows.reshape(-1, 2)
    steps = np.subtract(*values[pairs].T)
    widest = np.argsort(-np.abs(steps), kind="stable")
    return pairs[widest, :: 1 if steps[widest[0]] > 0 else -1].ravel()


def _breakdown(covariance: Covariance, grid: ReferenceGrid) -> Breakdown:
    model, levels = covariance.model, covariance.response_levels
    estimates, observed = Estimates.of_rows(covariance, grid.rows), observed_means(model, grid)
    lower, upper = estimates.limits(SIGNIFICANCE_LEVEL)
    cases = None if observed is None else grid.cases
    if cases is None:
        is_small = np.zeros(len(grid.index), dtype=bool)
    elif levels is None:
        is_small = are_small(cases) | (cases == 0)
    else:
        # A mean of a few cases can be precise, but a percentage of a few never is.
        is_small = cases < FEWEST_CASES
    # The decimals must show the widest gap among the large levels to about two digits.
    large = estimates.values[~is_small & ~np.isnan(estimates.values[:, 0])]
    gap = np.ptp(large, axis=0).max() if len(large) else 0
    if levels is None:
        step = min(gap / 5 or np.inf, covariance.standard_deviations[0] / 30) or 1
        decimals = max(0, -math.floor(math.log10(step)))
    else:
        decimals = min(max(0, -math.floor(math.log10(20 * gap or 1))), _MOST_PERCENT_DECIMALS)
        lower, upper = lower.clip(0, 1), upper.clip(0, 1)
    labels = model.cells.sample.labels
    return Breakdown(
        grid.index.set_names([labels.brief(name) for name in grid.index.names]),
        levels,
        estimates.values,
        lower,
        upper,
        observed,
        cases,
        is_small,
        _overall(covariance),
        decimals,
        "observation" if model.cells.formula.errors else "case",
    )


def _overall(covariance: Covariance) -> Floats:
    model = covariance.model
    return np.average(model.responses, axis=0, weights=model.weights) + model.shift


def _response_sums(covariance: Covariance) -> Floats:
    """List, as columns, the sums of response columns that a sentence can be about.

    They are the mean; the last of two levels; each level; or for an ordered response each step of
    the scale with all that lies beyond it, toward the high end if the words show which that is.
    """
    levels, coding = covariance.response_levels, covariance.model.coding
    if levels is None:
        return coding
    if len(levels) == 2:
        coding = coding[:, 1:]
    is_cumulative = coding.shape[1] < len(levels)
    return 1 - coding if is_cumulative and direction_of(levels) < 0 else coding


def _pairs(rows: Ints) -> Ints:
    return rows[np.column_stack(np.triu_indices(len(rows), 1))]


def _tetrads(index: pd.Index, rows: Ints) -> Ints:
    """List each two inner levels within each two outer ones, where `rows` has all four."""
    if index.nlevels != 2:
        return np.empty((0, 4), dtype=np.intp)
    outer, inner = (pd.factorize(index.get_level_values(level))[0] for level in (0, 1))
    places = np.full((outer.max() + 1, inner.max() + 1), -1)
    places[outer[rows], inner[rows]] = rows
    down, across = (_pairs(np.arange(size)) for size in places.shape)
    tetrads = places[down[:, np.newaxis, :, np.newaxis], across[:, np.newaxis]].reshape(-1, 4)
    return tetrads[(tetrads >= 0).all(axis=1)]


def _is_clear(view: View, row: Floats, weights: Floats) -> bool:
    """Test one combination of the coefficients, summed over the response's columns."""
    estimate = Estimates.of_rows(view.covariance, row[np.newaxis])
    error = np.sqrt(np.maximum(weights @ estimate.matrix() @ weights, 0))
    margin = t_multiplier(SIGNIFICANCE_LEVEL, estimate.df)[0] * error
    return bool(abs(estimate.values[0] @ weights) > margin)
