"""Catch data that can be analysed as asked, but almost surely was not meant to be."""

import math
from collections.abc import Collection

import numpy as np
import pandas as pd

from catformula.core import limits
from catformula.core.factor import Factor
from catformula.core.grouping import group_by
from catformula.core.guesses import (
    COUNT_NAME,
    FEW_VALUES,
    IDENTIFIER_SHARE,
    LARGE_WEIGHT,
    LARGEST_TYPED_TABLE,
    LEAST_CASES_BESIDE_STRAYS,
    MANY_VALUES,
    MOST_STRAY_CASES,
    ROWS_FOR_EACH_CELL,
    WEIGHT_NAME,
    WIDEST_TYPED_TABLE,
)
from catformula.core.notes import Notes
from catformula.data.cells import Score, key_of
from catformula.data.complete_cases import CompleteCases
from catformula.data.sources.row_sums import is_numeric
from catformula.data.study import Study
from catformula.data.tally import Tally
from catformula.errors import DataError, DataWarning, counted, listing
from catformula.formula.terms import Variable


def check_categorical_study(study: Study, complete: CompleteCases) -> None:
    """Refuse continuous and ID columns where factors are meant, and look for forgotten counts."""
    cases = complete.tally.sums["cases"].sum()
    for variable, value in complete.values.items():
        is_response = variable == study.formula.response
        key = key_of(value)
        is_used_as_factor = is_response or (
            isinstance(value, Factor) and variable in study.formula.predictors
        )
        if is_used_as_factor and is_continuous(key, cases, is_response):
            raise _continuous_error(variable, key, is_response)
    _refuse_identifiers(study, complete)
    _look_for_strays(complete)
    _look_for_counts(study, complete, by_name_only=False)
    _look_for_bare_counts(study, complete)


def check_numeric_study(study: Study, complete: CompleteCases) -> None:
    """Refuse ID columns, note codes fitted as slopes, and look for forgotten counts."""
    _refuse_identifiers(study, complete)
    cases = complete.tally.sums["cases"].sum()
    for variable in study.formula.predictors:
        value = complete.values[variable]
        if variable.is_bare and isinstance(value, Score) and value.key.levels.dtype.kind in "iu":
            count = value.key.n_levels
            if 2 < count <= FEW_VALUES and cases >= 2 * count:
                complete.sample.notes_on_terms.add(
                    f"{variable.label} is fitted as a slope, but holds only {count} whole "
                    f"numbers. If they are codes for groups, write factor({variable.label}).",
                )
    _look_for_strays(complete, unless_nested=True)
    _look_for_counts(study, complete, by_name_only=True)


def is_continuous(key: Factor, cases: float, is_response: bool = False) -> bool:
    """Tell whether a column of numbers has too many values to be meant as a factor."""
    if key.kind != "number":
        return False
    has_fractions = key.levels.dtype.kind == "f"
    if key.n_levels > MANY_VALUES and (has_fractions or is_response):
        return True
    few = FEW_VALUES / 2 if has_fractions else FEW_VALUES
    return key.n_levels > few and key.n_levels > cases / 2


def _continuous_error(variable: Variable, key: Factor, is_response: bool) -> DataError:
    name = variable.label
    found = f"{name} looks continuous: it has {key.n_levels:,} distinct numbers."
    if is_response:
        return DataError(
            f"The response {found} For a numeric response use aov. To treat it as categories, "
            f"write cut({name}, 3) or factor({name})."
        )
    return DataError(
        f"{found} Write I({name}) or poly({name}, 2) for a score, cut({name}, 4) for intervals of "
        f"equal width, or factor({name}) for one level per value. Leave an ID column out, and give "
        "counts as freq."
    )


def _refuse_identifiers(study: Study, complete: CompleteCases) -> None:
    cases = complete.tally.sums["cases"].sum()
    for variable in study.formula.predictors:
        value = complete.values[variable]
        if isinstance(value, Factor) and value.n_levels > IDENTIFIER_SHARE * cases:
            limits.IDENTIFIER_LEVELS.check(value.n_levels, f"{variable.label} has")


def _are_nested(complete: CompleteCases) -> bool:
    """Tell whether the level of one factor determines the levels of all the others."""
    factors = [value for value in complete.values.values() if isinstance(value, Factor)]
    n_cells = group_by(factors, len(complete.tally.status)).n_groups
    return n_cells <= max((factor.n_levels for factor in factors), default=1)


def _look_for_strays(complete: CompleteCases, *, unless_nested: bool = False) -> None:
    """Warn of a few cases that share no level of any factor with the other cases.

    Such a row, often a second header, is enough to make the variables seem related.
    """
    factors = {v: value for v, value in complete.values.items() if isinstance(value, Factor)}
    cases = complete.tally.sums["cases"]
    if len({tuple(v.columns) for v in factors}) < 2 or cases.sum() < LEAST_CASES_BESIDE_STRAYS:
        return
    entries = np.flatnonzero(cases <= MOST_STRAY_CASES)
    totals = [np.bincount(factor.codes, cases) for factor in factors.values() if len(entries)]
    for factor, total in zip(factors.values(), totals, strict=False):
        entries = entries[total[factor.codes[entries]] <= MOST_STRAY_CASES]
    n_strays = cases[entries].sum()
    if not 0 < n_strays <= MOST_STRAY_CASES or any(
        not np.isclose(total[np.unique(factor.codes[entries])].sum(), n_strays)
        for factor, total in zip(factors.values(), totals, strict=True)
    ):
        return
    # With nested factors, it is normal for a small group to share no level with the others.
    if unless_nested and _are_nested(complete):
        return
    levels = [factor.levels[factor.codes[entries[0]]] for factor in factors.values()]
    message = (
        f"In every variable, {counted(n_strays, 'case')} alone had a level that no other case has: "
        f"{listing(levels)}. Such a row can make a test significant by itself. If it is a second "
        "header, a note or a total, drop it; in a file, use skip_rows= (--skip-rows)."
    )
    complete.sample.notes.warn(DataWarning, message)


def _look_for_counts(study: Study, complete: CompleteCases, *, by_name_only: bool) -> None:
    if study.freq and not study.survey:
        _look_for_weights(study.freq, complete)
    elif complete.whole.sums["rows"].sum() <= LARGEST_TYPED_TABLE:
        notes, used = complete.sample.notes, set(study.columns)
        warn_of_forgotten_counts(study, complete.tally, used, notes, by_name_only)


def warn_of_forgotten_counts(
    study: Study, tally: Tally, used: Collection[str], notes: Notes, by_name_only: bool = True
) -> None:
    """Warn of a table of counts that was passed without `freq`."""
    if study.freq or study.survey or study.weights or study.formula.count_columns:
        return
    rows = tally.sums["rows"]
    if len(study.source.columns) > WIDEST_TYPED_TABLE or rows.sum() > LARGEST_TYPED_TABLE:
        return
    # With a measurement that differs in every row, or the IDs of many pairs, each combination
    # occurs once even in ordinary data, so that is then no evidence of a table of counts.
    is_measured = any(
        (key.levels.dtype.kind == "f" and key.n_levels == len(rows) > 2)
        or (len(tally.keys) > 2 and 2 * key.n_levels >= len(rows) > MANY_VALUES)
        for key in tally.keys.values()
    )
    is_each_once = bool((rows == 1).all()) and not (by_name_only or is_measured)
    candidates = [
        name
        for name in study.source.columns
        if name not in used and (is_each_once or COUNT_NAME.fullmatch(name))
    ]
    if not (candidates := [n for n in candidates if n not in study.source.incidental_columns]):
        return

    table = study.source.all_rows()
    candidates = [name for name in candidates if name in table and _could_be_counts(table[name])]
    candidates = [name for name in candidates if COUNT_NAME.fullmatch(name)] or candidates
    if not candidates or not (is_each_once or _is_full_table(table.drop(columns=candidates))):
        return
    message = (
        f"This looks like a table of counts: each combination stands once, beside the whole "
        f"numbers in {listing(candidates)}. Each row was counted as one case; if that is wrong, "
        f"pass freq={candidates[0]!r} (--freq on the command line)."
    )
    notes.warn(DataWarning, message)


def warn_of_listed_counts(study: Study, tally: Tally, notes: Notes) -> None:
    """Warn of forgotten counts where the formula lists many columns, and may list them too."""
    used = {name for name in study.columns if not COUNT_NAME.fullmatch(name)}
    warn_of_forgotten_counts(study, tally, used, notes)


def are_counts(column: Factor, n_rows: float) -> bool:
    """Tell whether a column's values are whole numbers that seldom repeat, unlike an outcome's."""
    levels = column.without_unused_levels().levels
    return levels.dtype.kind in "iu" and levels.min() >= 0 and 2 * len(levels) > n_rows


def _look_for_bare_counts(study: Study, complete: CompleteCases) -> None:
    """Warn if the only variable is a column of counts, whose numbers were taken for levels."""
    if len(complete.values) != 1 or study.freq or study.formula.count_columns:
        return
    ((variable, value),) = complete.values.items()
    if variable.is_bare and are_counts(key_of(value), complete.sample.rows_used):
        complete.sample.notes.warn(
            DataWarning,
            f"Each row was counted as one case, and each number in {variable.label} as a level. If "
            "those numbers are counts, give them with no formula, as in gof_test(counts), or "
            f"name their labels: '{variable.label} ~ label'.",
        )


def _look_for_weights(name: str, complete: CompleteCases) -> None:
    """Warn if the whole numbers in the `freq` column look like survey weights.

    The signs are that cells have several rows, as in data with one row per case, and that the
    column is named like a weight or holds large numbers.
    """
    tally = complete.tally
    rows, is_named_so = tally.sums["rows"].sum(), bool(WEIGHT_NAME.fullmatch(name))
    is_repeated = rows > (1 if is_named_so else ROWS_FOR_EACH_CELL) * len(tally.status)
    is_large = tally.sums["cases"].sum() >= LARGE_WEIGHT * rows and not COUNT_NAME.fullmatch(name)
    if tally.has_fractions or not (is_repeated and (is_named_so or is_large)):
        return
    message = (
        f"{name!r} looks like survey weights, but as freq it makes {counted(rows, 'row')} count as "
        f"{counted(tally.sums['cases'].sum(), 'case')}. If it holds weights, every p-value is far "
        f"too small: pass survey=cf.Survey(weights={name!r}) (--survey-weights) instead."
    )
    complete.sample.notes.warn(DataWarning, message)


def _could_be_counts(column: pd.Series) -> bool:
    if not is_numeric(column) or column.dtype.kind == "b":
        return False
    values = column.dropna().to_numpy(dtype=float)
    is_row_number = len(values) > 2 and bool(np.all(np.diff(values) == 1))
    are_whole = bool(np.all(np.isfinite(values) & (values >= 0) & (values == np.rint(values))))
    return are_whole and not is_row_number and bool(np.any(values > 1))


def _is_full_table(labels: pd.DataFrame) -> bool:
    """Tell whether the rows cover at least half of a cross-classification, with no repeats."""
    labels = labels.astype(str)
    # Leave out row names and IDs, which differ in every row and so are not classifying factors.
    labels = labels.loc[:, labels.nunique() < len(labels)]
    if labels.empty:
        return False
    return not labels.duplicated().any() and math.prod(labels.nunique().tolist()) <= 2 * len(labels)
