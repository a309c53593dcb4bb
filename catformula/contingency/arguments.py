"""Turn the first arguments of a table function into a `CountTable`.

They are either counts that are passed directly, or a formula with data to tabulate.
"""

import math
import os
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from catformula.contingency.table import CountTable
from catformula.contingency.typed_counts import is_stack, read_strata, read_table
from catformula.core.factor import Factor
from catformula.core.guesses import COUNT_NAME, SMALL_CODE
from catformula.core.habits import CallError
from catformula.core.types import Env, Missing
from catformula.data.cells import Cells, CountCells
from catformula.data.collect import collect_cases, collect_counts
from catformula.data.plausibility import are_counts
from catformula.data.study import Study, for_several_passes, open_study
from catformula.data.subsets import tally_subset
from catformula.data.survey.design import Survey
from catformula.data.tally import USABLE, NotNumericError, Request
from catformula.errors import (
    DataError,
    DataWarning,
    FormulaError,
    OptionError,
    listing,
    warnings_to,
)
from catformula.formula.parse import BAR_IN_TABLE
from catformula.formula.syntax import Call
from catformula.formula.terms import Term, Variable, cross

_NO_VARIABLES = "Name the variables to tabulate, as in '~ A + B'."
_TWO_VARIABLES = (
    "A two-way table needs two variables: '~ A + B', 'count ~ A + B' or 'B ~ A'. For a third, "
    "write 'B ~ A | Stratum' in cmh_test, odds_ratio or trend_test; for one, use gof_test."
)
_WITHIN_STRATA = "Write the formula as 'Outcome ~ Group | Stratum', with one group."

Counted = TypeVar("Counted", bound=Cells)


def table_argument(table: Any, **other_name: Any) -> Any:
    """Return the first argument, whether it was given as `table` or by its alternative name."""
    ((name, value),) = other_name.items()
    if (table is None) == (value is None):
        raise CallError(f"Give the table or the formula once: first, as table=, or as {name}=.")
    return value if table is None else table


def load_table(
    table: Any,
    data: Any,
    freq: Any,
    missing: Missing,
    subset: Any,
    env: Env,
    *,
    allow_strata: bool = False,
    allow_scores: bool = True,
) -> CountTable:
    """Read a two-way table or its formula; if allowed, also ``B ~ A | Stratum`` or a list of them.

    With `allow_scores`, an outcome on the left can be a number with many values.
    """
    study = study_if_formula(table, data, freq, missing, subset, env, allow_strata=allow_strata)
    return table_to_test(table, study, allow_strata=allow_strata, allow_scores=allow_scores)


def table_to_test(
    table: Any, study: Study | None, *, allow_strata: bool, allow_scores: bool = True
) -> CountTable:
    """Do the work of `load_table`, for a caller that has opened any formula's study."""
    if study is None:
        return read_strata(table) if allow_strata and is_stack(table) else read_table(table)
    loaded = tabulate_two_way(study, allow_scores=allow_scores)
    loaded.require_observed()
    return loaded


def load_two_way(
    table: Any, data: Any, freq: Any, missing: Missing, subset: Any, env: Env
) -> CountTable:
    """Read a two-way table to test, and drop its empty rows and columns."""
    loaded = load_table(table, data, freq, missing, subset, env, allow_scores=False)
    loaded = loaded.without_empty(0, 1)
    loaded.require_variation()
    return loaded


def load_strata(
    table: Any, data: Any, freq: Any, missing: Missing, subset: Any, env: Env
) -> CountTable:
    """Read ``Outcome ~ Group | Stratum``, or a list of tables, whose levels are then numbered."""
    missing = missing if is_formula(table, data) else "drop"  # Counts have no missing values.
    study = study_if_formula(table, data, freq, missing, subset, env, allow_strata=True)
    return read_strata(table, keep_labels=False) if study is None else tabulate_strata(study)


def is_formula(table: Any, data: Any) -> bool:
    """Tell a formula from the path of a file of counts."""
    return isinstance(table, str) and (
        data is not None or ("~" in table and not os.path.exists(table))
    )


def study_if_formula(
    table: Any,
    data: Any,
    freq: Any,
    missing: Missing,
    subset: Any,
    env: Env,
    *,
    allow_strata: bool = False,
    survey: Survey | None = None,
    bar_advice: str = BAR_IN_TABLE,
) -> Study | None:
    """Open a formula's study; for a table, check that nothing was given that needs a formula."""
    if is_formula(table, data):
        return open_study(
            table,
            data,
            freq=freq,
            missing=missing,
            subset=subset,
            env=env,
            allow_strata=allow_strata,
            survey=survey,
            bar_advice=bar_advice,
        )
    if isinstance(data, list | tuple | np.ndarray | pd.Series | pd.Categorical):
        raise OptionError(
            "The second argument is data, which must go with a formula. To tabulate two columns, "
            "write ('~ x + y', {'x': x, 'y': y})."
        )
    if missing != "drop" or any(given is not None for given in (data, freq, subset, env)):
        raise OptionError("data, freq, missing, subset and env go with a formula, not a table.")
    if survey is not None:
        raise OptionError("A survey's design needs its rows: give a formula and the data.")
    return None


def collect_table_cells(
    study: Study, n_needed: float, collect: Callable[[Study], Counted]
) -> Counted:
    """Decide what a formula's left side is, and `collect` the cells. This is the one rule for it.

    The left side holds the counts if it is a bare column of numbers, there is no ``freq``, and the
    right side already has the `n_needed` variables. With fewer it is the last variable, unless its
    values are like counts.
    """
    formula, left = study.formula, study.formula.response
    if left is None or not left.is_bare or study.freq is not None:
        return collect(study)
    is_named_so = bool(COUNT_NAME.fullmatch(left.name))
    has_enough, is_clear = len(cross(formula.terms).variables) >= n_needed, is_named_so
    if not has_enough:
        # Where the variables must be so many, counts would leave too few. They are then taken for
        # counts only by their name, to give an error that says so.
        if n_needed < math.inf and (formula.strata or not is_named_so):
            return collect(study)
        study = replace(study, source=for_several_passes(study.source, study.columns))
        values, n_rows = _distinct_values(study, left.name)
        is_like_counts = are_counts(values, n_rows)
        if set(values.levels) == {0, 1} or not (is_named_so or is_like_counts):
            return collect(study)
        is_clear = is_named_so and is_like_counts
    try:
        cells = collect(replace(study, formula=replace(formula, response=None), freq=left.name))
    except NotNumericError:
        return collect(study)
    n_rows = cells.sample.rows_used
    may_be_codes = n_rows > cells.n_cells and cells.nobs < SMALL_CODE * n_rows
    if (may_be_codes or not has_enough) and not is_clear:
        cells.sample.notes.warn(
            DataWarning,
            f"{left.label} was added up as counts, as in R's xtabs. If it holds codes for an "
            "outcome, move it to the end of the right side of '~'. If it does hold counts, give it "
            f"as freq={left.name!r}.",
        )
    return cells


def _distinct_values(study: Study, column: str) -> tuple[Factor, float]:
    """Give the values that a column has in the subset, and the number of rows that have one."""
    with warnings_to(lambda *_: None):  # The tally of the cells repeats any warning.
        request = Request(study.formula.text, (column,), labels=(column,))
        tally = tally_subset(study.source, request, study.subset)
    tally = tally.take((tally.status == USABLE) & ~tally.keys[column].is_missing)
    return tally.keys[column].without_unused_levels(), tally.sums["rows"].sum()


def count_outcomes(study: Study, n_needed: float, *, keep_unused_levels: bool) -> CountCells:
    """Count the levels of the last variable, in each observed cell of the others."""

    def collect(study: Study) -> CountCells:
        formula = study.formula
        if formula.response is None and not formula.count_columns:
            if not formula.predictors:
                raise FormulaError(_NO_VARIABLES)
            *others, last = formula.predictors
            formula = replace(formula, response=last, terms=tuple(Term((v,)) for v in others))
        study = replace(study, formula=formula)
        return collect_counts(study, keep_unused_levels=keep_unused_levels)

    return collect_table_cells(study, n_needed, collect)


def tabulate(
    study: Study,
    n_needed: int,
    *,
    keep_unused_levels: bool = True,
    allow_scores: bool = False,
    only_chosen: bool = False,
) -> CountTable:
    """Build the table of a formula, of which `collect_table_cells` reads the left side.

    With `only_chosen`, it has no row or column for a value label that no one chose.
    """
    if study.survey:
        cells = count_outcomes(study, n_needed, keep_unused_levels=keep_unused_levels)
        table = table_of(without_unchosen(cells) if only_chosen else cells)
        return replace(table, counts=table.counts * (cells.survey.scale if cells.survey else 1))
    if not study.formula.predictors:
        raise FormulaError(_NO_VARIABLES)

    def collect(study: Study) -> Cells:
        formula, left = study.formula, study.formula.response
        # Treat the outcome as a predictor, so that it is not refused for having many values.
        if left and allow_scores:
            formula = replace(formula, response=None, terms=(*formula.terms, Term((left,))))
        count = collect_counts if formula.response or formula.count_columns else collect_cases
        return count(replace(study, formula=formula), keep_unused_levels=keep_unused_levels)

    counted = collect_table_cells(study, n_needed, collect)
    return table_of(without_unchosen(counted) if only_chosen else counted)


def without_unchosen(cells: Counted) -> Counted:
    """Drop the value labels that no one chose, unless the formula lists the levels."""

    def chosen(variable: Variable | None, key: Factor) -> Factor:
        if variable is None or not variable.is_bare or key.scores is None:
            return key
        used = key.without_unused_levels()
        if unused := listing(key.levels.difference(used.levels, sort=False)):
            cells.sample.notes.add(f"Not shown, with no cases: {unused} of {variable.name}.")
        return used

    predictors = {
        v: chosen(v, x) if isinstance(x, Factor) else x for v, x in cells.predictors.items()
    }
    if isinstance(cells, CountCells):
        used = np.flatnonzero(cells.counts.any(axis=0))
        if chosen(cells.formula.response, cells.response.with_codes(used)).n_levels == len(used):
            cells = cells.in_order(used)
    return replace(cells, predictors=predictors)


def tabulate_two_way(study: Study, **options: bool) -> CountTable:
    """Build the table of a formula that must have two variables beside any strata."""
    advice = _WITHIN_STRATA if study.formula.strata else _TWO_VARIABLES
    if not 1 <= len(cross(study.formula.terms).variables) <= 2:
        raise FormulaError(advice)
    table = tabulate(study, 2, **options)
    if table.is_one_way or table.rows.nlevels > 1:
        raise FormulaError(advice)
    return table


def tabulate_strata(study: Study) -> CountTable:
    """Build the tables of ``Outcome ~ Group | Stratum``, from the levels that occur."""
    if not study.formula.strata:
        raise FormulaError(_WITHIN_STRATA)
    table = tabulate_two_way(study, keep_unused_levels=False)
    for side in (side for side in table.sides if len(side) < 2):
        raise DataError(
            f"{side.name!r} has only one level in the rows used, so nothing can be compared."
        )
    table.require_observed()
    return table


def as_factor_variable(variable: Variable) -> Variable:
    """Wrap a variable in ``factor()``, so that many numbers are not refused as continuous."""
    return Variable(Call("factor", (variable.node,), (), variable.node.span), variable.name)


def table_of(cells: Cells) -> CountTable:
    """Lay out cells with their last variable across. Several variables of strata are crossed."""
    formula, counts = cells.formula, cells.cases
    for variable in cross(formula.terms).members.intersection(formula.strata):
        raise FormulaError(f"{variable.label} cannot be both in the table and a stratum.")
    factors = {v.name: cells.key(v) for v in cells.predictors if v not in formula.strata}
    strata = cells.group(formula.strata)
    stratum = strata.ids
    if isinstance(cells, CountCells):
        cell, level = np.indices(cells.counts.shape).reshape(2, -1)
        factors = {name: factor.take(cell) for name, factor in factors.items()}
        # The columns of a cbind() are in the order written.
        kind = "ordered" if formula.count_columns else cells.response.kind
        factors[formula.response_name] = replace(cells.response, codes=level, kind=kind)
        counts, stratum = cells.counts.ravel(), stratum[cell]
    return replace(
        CountTable.of_factors(factors, counts, stratum),
        strata=cells.labels(formula.strata, strata.keys) if formula.strata else None,
        formula=formula.text,
        sample=cells.sample,
    )
