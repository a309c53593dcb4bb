"""The means or shares that a report shows for one term."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd

from catformula.core.factor import Factor
from catformula.core.grouping import group_by
from catformula.core.level_order import find_order
from catformula.core.thresholds import FEWEST_CASES, SIGNIFICANCE_LEVEL
from catformula.core.types import Floats, Ints
from catformula.data.cells import Cells, CountCells, MeanCells
from catformula.display.panels import Breakdown
from catformula.errors import DesignError
from catformula.formula.error_terms import outermost_terms
from catformula.formula.terms import Term, Variable
from catformula.inference.analysis import Analysis
from catformula.inference.combinations import Combinations
from catformula.linear.bands import MOST_BANDS, Bands, banded_grid, bands_of, derived_score
from catformula.linear.marginal_means import ReferenceGrid, observed_means, rows_of_cells
from catformula.linear.model import LinearModel
from catformula.linear.nesting import is_crossed
from catformula.results.notes import are_small
from catformula.results.plots import in_level_order

_MOST_ROWS = 400
_MOST_PERCENT_DECIMALS = 4
_MOST_BANDS_CROSSED = 3


@dataclass(frozen=True)
class View:
    """A term's marginal means at the sample's mix.

    The `analysis` is that of a model which has the term. Row i of the `table` is row `rows[i]` of
    the `grid`, and its column j is the response's column `columns[j]`. The first `n_banded` levels
    of its index are bands of covariates.
    """

    analysis: Analysis
    term: Term
    grid: ReferenceGrid
    rows: Ints
    columns: Ints
    n_banded: int
    table: Breakdown


def view_of(analysis: Analysis, term: Term) -> View:
    """Estimate a term's means, with its interaction added to the model if the formula lacks it."""
    cells, factors = analysis.model.cells, analysis.model.factors_of(term)
    most = MOST_BANDS if len(term.variables) == 1 else _MOST_BANDS_CROSSED
    scores = [variable for variable in term.variables if variable not in factors]
    if scores:
        analysis.sampling.require_one_slope("mean at each of its values")
    bands = _bands_of_each(cells, scores, most)
    keys = [*(each.key for each in bands), *map(cells.key, factors)]
    if math.prod(key.n_levels for key in keys) > _MOST_ROWS:
        raise DesignError(f"It has more than {_MOST_ROWS} levels. Call emmeans().")
    if term not in analysis.model.terms:
        analysis = analysis.refit(lambda model: _with_free_pair(model, term))
        bands = _bands_of_each(analysis.model.cells, scores, most)
    model = analysis.model
    # The factor with the fewest levels is compared within the other variables.
    by_size = sorted(factors, key=lambda variable: -cells.key(variable).n_levels)
    n_outer = max(len(factors) - 1, 0) if is_crossed(model, Term(factors)) else 0
    grid = banded_grid(model, bands, by_size[:n_outer], by_size[n_outer:])
    positions = pd.DataFrame({"row": np.arange(len(grid.index))}, grid.index)
    rows, columns = in_level_order(model, positions)["row"].to_numpy(), _column_order(analysis)
    table = _breakdown(analysis, grid, bands).take(rows, columns)
    return View(analysis, term, grid, rows, columns, len(bands), table)


def _bands_of_each(cells: Cells, scores: Sequence[Variable], most: int) -> list[Bands]:
    """Band each quantity once, however many of the `scores` are made from it."""
    return list({(x := bands_of(cells, score, most)).scores: x for score in scores}.values())


def _with_free_pair(model: LinearModel, pair: Term) -> LinearModel:
    """Add an interaction, and cross its covariates' bands too so that its table follows the data.

    A product with a slope alone would force the gap between two levels to change at a steady rate.
    """
    cells, steps = model.cells, {}
    for variable in (v for v in pair.variables if not cells.is_factor(v)):
        bands = bands_of(cells, variable, _MOST_BANDS_CROSSED)
        steps[variable] = derived_score(cells, variable, "bands", bands.steps)
    stepped = Term(tuple(steps[v][0] if v in steps else v for v in pair.variables))
    terms = dict.fromkeys([*(Term((name,)) for name, _ in steps.values()), pair, stepped])
    return reduce(LinearModel.with_term, terms, model.with_predictors(dict(steps.values())))


def _breakdown(analysis: Analysis, grid: ReferenceGrid, bands: Sequence[Bands]) -> Breakdown:
    model, levels = analysis.model, analysis.response.levels
    estimates = Combinations.of_rows(analysis, grid.rows)
    rows = rows_of_cells(model.cells, grid.index, {each.name: each.key for each in bands})
    # A mean of a few cases can be precise, but a percentage of a few never is.
    is_small = grid.cases < FEWEST_CASES
    if levels is None:
        units = _count_units(model.cells, rows, grid.cases)
        is_small = are_small(units) | (units < min(2, units.max()))
    # The decimals must show the widest gap among the large levels to about two digits.
    large = estimates.values[~is_small & ~np.isnan(estimates.values[:, 0])]
    gap = np.ptp(large, axis=0).max() if len(large) else 0
    if levels is None:
        step = min(gap / 5 or np.inf, analysis.response.standard_deviations[0] / 30) or 1
        decimals = max(0, -math.floor(math.log10(step)))
    else:
        decimals = min(max(0, -math.floor(math.log10(20 * gap or 1))), _MOST_PERCENT_DECIMALS)
    # A table of several answers shows no intervals, which are slow to find.
    lower = upper = np.full_like(estimates.values, np.nan)
    if levels is None or len(levels) == 2:
        lower, upper = estimates.limits(SIGNIFICANCE_LEVEL)
    labels = model.cells.sample.labels
    return Breakdown(
        _without_idle_decimals(grid.index).set_names(list(map(labels.brief, grid.index.names))),
        None if levels is None else _without_idle_decimals(levels),
        estimates.values,
        lower,
        upper,
        observed_means(model, rows, len(grid.index)),
        grid.cases,
        is_small,
        _overall(analysis),
        decimals,
        "observation" if model.cells.formula.errors else "case",
    )


def _count_units(cells: Cells, rows: Ints, cases: Floats) -> Floats:
    """Count the independent units in each row: its subjects under ``Error()``, or its cases."""
    if not isinstance(cells, MeanCells) or cells.units is None:
        return cases
    row = Factor(rows[cells.units.cell], pd.RangeIndex(len(cases)))
    subject = [cells.units.factors[v] for v in outermost_terms(cells.formula.errors)[0].variables]
    owners = group_by([row, *subject], len(row.codes)).keys[0].codes
    return np.bincount(owners, minlength=len(cases)).astype(float)


def _without_idle_decimals(index: pd.Index) -> pd.Index:
    """Write codes such as 1.0 and 2.0 as 1 and 2."""
    if isinstance(index, pd.MultiIndex):
        return index.set_levels(list(map(_without_idle_decimals, index.levels)))
    is_whole = index.dtype.kind == "f" and np.all((index % 1 == 0) & (np.abs(index) < 2**53))
    return index.astype(np.int64) if is_whole else index


def _column_order(analysis: Analysis) -> Ints:
    """List the answers along their scale if they have one, even if the analysis ignores it."""
    model, cells = analysis.model, analysis.model.cells
    if isinstance(cells, CountCells) and model.coding.shape[1] == len(cells.levels) > 2:
        return np.argsort(find_order(cells.response).ranks)
    return np.arange(model.responses.shape[1])


def _overall(analysis: Analysis) -> Floats:
    model = analysis.model
    return np.average(model.responses, axis=0, weights=model.weights) + model.shift
