"""Collect a study's rows into cells, for each kind of response."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from catformula import _limits
from catformula._factor import Factor
from catformula._grouping import Grouping, group_by
from catformula._typing import Floats
from catformula.data import plausibility
from catformula.data.cells import Cells, CountCells, MeanCells, Predictor, Score, key_of
from catformula.data.screening import Screened, screen
from catformula.data.study import Study
from catformula.data.tally import Request, Rows
from catformula.errors import DataError, FormulaError, error_at, listing
from catformula.formula.terms import Variable


def collect_counts(study: Study, *, keep_unused_levels: bool = False) -> CountCells:
    """Count a categorical response in each cell. A bare predictor is a factor."""
    formula = study.formula
    if formula.response is None and not formula.count_columns:
        raise error_at(formula.text, (0, 1), "Name the response on the left of '~'.")
    screened = _screen_factors(study, keep_unused_levels)
    grouping, fields = _gather(study, screened)

    if formula.response is None:
        counts = grouping.sum(screened.tally.sums["counts"])
        is_kept = counts.any(axis=0) | keep_unused_levels
        counts, levels = counts[:, is_kept], pd.Index(list(formula.count_columns))[is_kept]
        _limits.RESPONSE_LEVELS.check(len(levels), "The response has")
    else:
        response = key_of(screened.values[formula.response])
        response = response if keep_unused_levels else response.without_unused_levels()
        levels = response.levels
        _limits.RESPONSE_LEVELS.check(len(levels), f"The response {formula.response_name!r} has")
        size = grouping.n_groups * len(levels)
        _limits.TABLE_ENTRIES.check(size, "The table of cells by response levels has")
        positions = grouping.ids.astype(np.intp) * len(levels) + response.codes
        totals: Any = np.bincount(positions, screened.tally.sums["cases"], size)
        counts = totals.reshape(-1, len(levels))
    return CountCells(**fields, counts=counts, levels=levels.rename(formula.response_name))


def collect_cases(study: Study) -> Cells:
    """Count the cases in each cell of a formula that has no response."""
    screened = _screen_factors(study, keep_unused_levels=True)
    return Cells(**_gather(study, screened)[1])


def collect_means(study: Study, *, numbers_are_scores: bool = True) -> MeanCells:
    """Find the weight, mean and sum of squares of a numeric response in each cell."""
    formula = study.formula
    response = formula.response
    if response is None:
        raise FormulaError(
            "cbind() gives the counts of a categorical response: use catanova."
            if formula.count_columns
            else "Name the numeric response on the left of '~', as in 'y ~ a + b'."
        )
    # A response such as scale(y) must see all rows first, so it is grouped by like a predictor.
    measure = response if study.source.can_measure(response) else None
    variables = [*formula.predictors, *([] if measure else [response])]
    request = _request(study, variables, measure=measure, keep_rows=True)
    screened = screen(study, request, variables, numbers_are_scores=numbers_are_scores)
    screened = plausibility.check_numeric_study(study, screened)
    grouping, fields = _gather(study, screened)

    tally = screened.tally
    if tally.mean is None or tally.within is None:
        values = _response_values(response, screened.values[response])
        shift = float(np.median(values))
        means, within = values - shift, np.zeros_like(values)
    else:
        values, shift, means, within = None, tally.shift, tally.mean, tally.within
    weight, mean, between = grouping.pool(means, tally.sums["weight"])
    return MeanCells(
        **fields,
        weight=weight,
        mean=mean,
        within=between + grouping.sum(within),
        shift=shift,
        rows=_rows_in_cells(screened, grouping, values),
    )


def _request(study: Study, variables: list[Variable], **options: Any) -> Request:
    keys = dict.fromkeys(name for variable in variables for name in variable.columns)
    return Request(study.formula.text, tuple(keys), study.freq, study.weights, **options)


def _screen_factors(study: Study, keep_unused_levels: bool) -> Screened:
    variables = list(study.formula.variables)
    request = _request(study, variables, count_columns=tuple(study.formula.count_columns.values()))
    screened = screen(
        study, request, variables, numbers_are_scores=False, keep_unused_levels=keep_unused_levels
    )
    return plausibility.check_categorical_study(study, screened)


def _gather(study: Study, screened: Screened) -> tuple[Grouping, dict[str, Any]]:
    """Group the screened entries into cells; also return the fields that all cells have."""
    values = {variable: screened.values[variable] for variable in study.formula.predictors}
    cases = screened.tally.sums["cases"]
    grouping = group_by([key_of(value) for value in values.values()], len(cases))
    entries = grouping.representatives()
    return grouping, {
        "formula": study.formula,
        "evaluator": screened.evaluator,
        "predictors": {variable: value.take(entries) for variable, value in values.items()},
        "cases": grouping.sum(cases),
        "sample": screened.sample,
    }


def _response_values(response: Variable, value: Predictor) -> Floats:
    if isinstance(value, Score) and value.matrix.shape[1] == 1:
        return value.matrix[:, 0]
    if isinstance(value, Factor) and value.kind == "logical":
        return value.spread(value.levels)
    raise DataError(
        f"The response {response.label} must be one column of numbers, not levels such as "
        f"{listing(key_of(value).levels, 3)}. For a categorical response use catanova."
    )


def _rows_in_cells(screened: Screened, grouping: Grouping, values: Floats | None) -> Rows | None:
    """Point the rows at their cells; `values` is the response if the source did not give it."""
    rows = screened.tally.rows
    if rows is None:
        return None
    if values is not None:
        by_entry = np.full(len(screened.kept), np.nan)
        by_entry[screened.kept] = values
        rows = replace(rows, response=by_entry[rows.groups])
    cell_of_entry = np.full(len(screened.kept), -1, dtype=grouping.ids.dtype)
    cell_of_entry[screened.kept] = grouping.ids
    if np.array_equal(cell_of_entry, np.arange(len(cell_of_entry))):
        return rows
    return replace(rows, groups=cell_of_entry[rows.groups])
