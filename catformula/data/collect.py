"""Collect a study's rows into cells, for each kind of response."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from catformula.core import limits
from catformula.core.factor import Factor
from catformula.core.grouping import Grouping, group_by
from catformula.core.rounding import rounding_variance, without_noise
from catformula.core.types import Floats, Ints
from catformula.data import plausibility
from catformula.data.absent_cells import check_missing_counts, find_ruled_out
from catformula.data.cells import (
    Cells,
    CountCells,
    DesignFacts,
    MeanCells,
    Predictor,
    Score,
    Units,
    key_of,
)
from catformula.data.complete_cases import CompleteCases, complete_cases
from catformula.data.error_units import check_error_units
from catformula.data.study import Study
from catformula.data.survey.cluster_design import ClusterDesign
from catformula.data.survey.cluster_sums import add_up_clusters
from catformula.data.survey.design import grouping_columns
from catformula.data.survey.replicate_design import ReplicateDesign
from catformula.data.survey.replicate_sums import add_up_replicates
from catformula.data.survey.sums import (
    SurveySums,
    of_count_columns,
    of_levels,
    of_measure,
    scale_weights,
)
from catformula.data.tally import Request, Rows
from catformula.errors import DataError, FormulaError, error_at, listing
from catformula.formula.error_terms import melt_advice
from catformula.formula.evaluate import listed_columns
from catformula.formula.functions import FACTOR_FUNCTIONS
from catformula.formula.syntax import Call, Column, columns_in
from catformula.formula.terms import Variable


def collect_counts(study: Study, *, keep_unused_levels: bool = False) -> CountCells:
    """Count a categorical response in each cell. A bare predictor is a factor."""
    formula = study.formula
    if formula.response is None and not formula.count_columns:
        raise error_at(formula.text, (0, 1), "Name the response on the left of '~'.")
    left = formula.response.node if formula.response else None
    if isinstance(left, Call) and left.function == "+" and len(columns_in(left)) > 1:
        message = "For columns of counts write cbind(a, b), and for their sum I(a + b)."
        raise error_at(formula.text, left.span, message)
    complete = _complete_factors(study, keep_unused_levels)
    return count_cells(study, complete, keep_unused_levels=keep_unused_levels)


def count_cells(study: Study, complete: CompleteCases, *, keep_unused_levels: bool) -> CountCells:
    """Do the work of `collect_counts` on cases that are already chosen."""
    formula = study.formula
    complete, scale = with_scaled_weights(complete)
    grouping, fields = _gather(study, complete)
    sums = complete.tally.sums

    if formula.response is None:
        counts = grouping.sum(sums["counts"])
        kept = np.flatnonzero(counts.any(axis=0) | keep_unused_levels)
        counts, levels = counts[:, kept], pd.Index(list(formula.count_columns))[kept]
        response = Factor(np.empty(0, dtype=np.intp), levels, "category")
        limits.RESPONSE_LEVELS.check(len(levels), "The response has")
    else:
        response = key_of(complete.values[formula.response])
        response = response if keep_unused_levels else response.without_unused_levels()
        n_levels = response.n_levels
        limits.RESPONSE_LEVELS.check(n_levels, f"The response {formula.response_name!r} has")
        size = grouping.n_groups * n_levels
        limits.TABLE_ENTRIES.check(size, "The table of cells by response levels has")
        positions = grouping.ids.astype(np.intp) * n_levels + response.codes
        totals: Any = np.bincount(positions, sums["weight"], size)
        counts = totals.reshape(-1, n_levels)
    survey = None
    if complete.design:
        columns = of_levels(sums, response) if formula.response else of_count_columns(sums, kept)
        survey = _add_up(complete.design, grouping.ids, sums, columns, scale)
    return CountCells(**fields, counts=counts, response=response.take(np.arange(0)), survey=survey)


def collect_cases(study: Study, *, keep_unused_levels: bool = True) -> Cells:
    """Count the cases in each cell of a formula that has no response."""
    complete = _complete_factors(study, keep_unused_levels)
    return Cells(**_gather(study, complete)[1])


def collect_means(study: Study, *, numbers_are_scores: bool = True) -> MeanCells:
    """Find the weight, mean and sum of squares of a numeric response in each cell."""
    formula = study.formula
    response = formula.response
    if response is None:
        raise FormulaError(
            f"aov takes one numeric response. {melt_advice([*formula.count_columns.values()])} "
            "There is no MANOVA here: fit each column in turn, or use statsmodels' MANOVA. If the "
            "columns in cbind() count the levels of a categorical response, use catanova."
            if formula.count_columns
            else "Name the numeric response on the left of '~', as in 'y ~ a + b'."
        )
    # A response that the source cannot compute row by row, such as scale(y), is treated like a
    # predictor: the rows are grouped by its columns, and it is computed on the groups.
    measure = response if study.source.can_measure(response) else None
    variables = [variable for variable in formula.variables if variable != measure]
    request = _request(study, variables, numbers_are_scores, measure=measure, keep_rows=True)
    complete = complete_cases(study, request, variables, numbers_are_scores=numbers_are_scores)
    check_error_units(formula, complete)
    plausibility.check_numeric_study(study, complete)
    return average_cells(study, complete, response)


def average_cells(study: Study, complete: CompleteCases, response: Variable) -> MeanCells:
    """Do the work of `collect_means` on cases that are already chosen."""
    complete, scale = with_scaled_weights(complete)
    grouping, fields = _gather(study, complete)

    tally = complete.tally
    if tally.mean is None or tally.within is None:
        values = _response_values(response, complete.values[response])
        shift = float(np.median(values))
        means, within = values - shift, np.zeros_like(values)
    else:
        values, shift, means, within = None, tally.shift, tally.mean, tally.within
    weight, mean, between = grouping.pool(means, tally.sums["weight"])
    spread = without_noise(between + grouping.sum(within), weight * rounding_variance(mean, shift))
    survey = None
    if complete.design:
        column = of_measure(tally.sums, means)
        survey = _add_up(complete.design, grouping.ids, tally.sums, [column], scale)
    units, by_unit = None, None
    if study.formula.errors:
        units, by_unit = _units(study, complete, grouping, means, within)
    return MeanCells(
        **fields,
        survey=survey,
        weight=weight,
        mean=mean,
        within=spread,
        shift=shift,
        rows=_rows_in_cells(complete, grouping, by_unit, values),
        units=units,
    )


def with_scaled_weights(complete: CompleteCases) -> tuple[CompleteCases, float]:
    """Scale a survey's weights to sum to the number of cases, and record its design facts.

    Also return the number that the weights were divided by, which is 1 if there is no survey.
    """
    design, tally = complete.design, complete.tally
    if design is None:
        return complete, 1.0
    sums, scale = scale_weights(tally.sums, design.weigh(np.ones(len(tally.status))))
    within = None if tally.within is None else tally.within * sums["weight"] / tally.sums["weight"]
    effective_size = float(sums["weight"].sum() ** 2 / sums["square"].sum())
    facts = DesignFacts(
        design.survey,
        design.describe(),
        design.counts,
        design.df,
        float(sums["cases"].sum()),
        effective_size,
    )
    sample = replace(complete.sample, design=facts, weights=None)
    return replace(complete, tally=replace(tally, sums=sums, within=within), sample=sample), scale


def _add_up(design: ClusterDesign | ReplicateDesign, *arguments: Any) -> SurveySums:
    if isinstance(design, ReplicateDesign):
        return add_up_replicates(design, *arguments)
    return add_up_clusters(design, *arguments)


def _request(
    study: Study, variables: list[Variable], numbers_are_scores: bool, **options: Any
) -> Request:
    keys = dict.fromkeys(name for variable in variables for name in variable.columns)
    keys |= dict.fromkeys(grouping_columns(study.survey))
    computed = {
        name
        for variable in variables
        if not _only_names_levels(
            variable,
            (numbers_are_scores or variable in study.formula.described)
            and variable not in study.formula.error_variables,
        )
        for name in variable.columns
    }
    computed.update(study.subset.columns if study.subset else ())
    computed.update([study.survey.fpc] if study.survey and study.survey.fpc else ())
    conditions = study.subset.conditions if study.subset else ()
    labels = tuple(name for name in keys if name not in computed)
    return Request(
        study.formula.text,
        tuple(keys),
        study.freq,
        study.weights,
        labels=labels,
        lists=tuple(name for v in (*variables, *conditions) for name in listed_columns(v)),
        is_survey=study.survey is not None,
        replicates=study.replicates,
        has_signed_replicates=study.survey is not None and study.survey.method == "sdr",
        **options,
    )


def _only_names_levels(variable: Variable, numbers_are_scores: bool) -> bool:
    """Tell whether a variable uses its columns' values only as levels, never in arithmetic."""
    node = variable.node
    if not isinstance(node, Call):
        return not numbers_are_scores
    parts = (*node.arguments, *(value for _, value in node.options))
    are_bare = all(isinstance(part, Column) or not columns_in(part) for part in parts)
    return node.function in FACTOR_FUNCTIONS and are_bare


def count_request(study: Study) -> Request:
    """Build the request for the tally that a categorical response needs."""
    counts = tuple(study.formula.count_columns.values())
    variables = list(study.formula.variables)
    return _request(study, variables, numbers_are_scores=False, count_columns=counts)


def _complete_factors(study: Study, keep_unused_levels: bool) -> CompleteCases:
    request, variables = count_request(study), study.formula.variables
    complete = complete_cases(
        study, request, variables, numbers_are_scores=False, keep_unused_levels=keep_unused_levels
    )
    check_missing_counts(study, request, complete)
    check_error_units(study.formula, complete)
    plausibility.check_categorical_study(study, complete)
    ruled_out = find_ruled_out(study, complete)
    return replace(complete, sample=replace(complete.sample, ruled_out=ruled_out))


def _gather(study: Study, complete: CompleteCases) -> tuple[Grouping, dict[str, Any]]:
    """Group the complete entries into cells, and also return the fields of the base `Cells`."""
    values = {variable: complete.values[variable] for variable in study.formula.predictors}
    cases = complete.tally.sums["cases"]
    grouping = group_by([key_of(value) for value in values.values()], len(cases))
    entries = grouping.representatives()
    return grouping, {
        "formula": study.formula,
        "evaluator": complete.evaluator,
        "predictors": {variable: value.take(entries) for variable, value in values.items()},
        "cases": grouping.sum(cases),
        "sample": complete.sample,
    }


def _units(
    study: Study, complete: CompleteCases, cells: Grouping, means: Floats, within: Floats
) -> tuple[Units, Grouping]:
    factors = {v: key_of(complete.values[v]) for v in study.formula.error_variables}
    cell = Factor(cells.ids, pd.RangeIndex(cells.n_groups))
    grouping = group_by([*factors.values(), cell], len(means))
    cases, mean, between = grouping.pool(means, complete.tally.sums["cases"])
    levels = dict(zip(factors, grouping.keys, strict=False))
    return Units(
        grouping.keys[-1].codes, levels, cases, mean, between + grouping.sum(within)
    ), grouping


def _response_values(response: Variable, value: Predictor) -> Floats:
    if isinstance(value, Score) and value.matrix.shape[1] == 1:
        return value.matrix[:, 0]
    if isinstance(value, Factor) and value.kind == "logical":
        return value.spread(value.levels)
    raise DataError(
        f"The response {response.label} must be one column of numbers, not levels such as "
        f"{listing(key_of(value).levels, 3)}. For a categorical response use catanova."
    )


def _rows_in_cells(
    complete: CompleteCases, grouping: Grouping, by_unit: Grouping | None, values: Floats | None
) -> Rows | None:
    """Map each row of the data to its cell and any unit, or to -1 if it was dropped.

    `values` is the response of each complete entry, if the source did not compute it by row.
    """
    rows = complete.tally.rows
    if rows is None:
        return None
    if values is not None:
        by_entry = np.full(len(complete.kept), np.nan)
        by_entry[complete.kept] = values
        rows = replace(rows, response=by_entry[rows.groups])

    def of_rows(groups: Grouping) -> Ints:
        of_entry = np.full(len(complete.kept), -1, dtype=groups.ids.dtype)
        of_entry[complete.kept] = groups.ids
        is_same = np.array_equal(of_entry, np.arange(len(of_entry)))
        return rows.groups if is_same else of_entry[rows.groups]

    return replace(rows, groups=of_rows(grouping), units=of_rows(by_unit) if by_unit else None)
