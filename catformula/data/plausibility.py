"""Catch data that can be analysed as asked, but almost surely was not meant to be."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from catformula import _limits
from catformula._factor import Factor
from catformula.data.cells import Score, key_of
from catformula.data.frames import is_numeric
from catformula.data.screening import Screened
from catformula.data.study import Study
from catformula.data.tally import COUNT_NAME
from catformula.errors import DataError, listing, warn
from catformula.formula.terms import Variable

_LARGEST_TYPED_TABLE = 10_000
_FEW_VALUES = 10
_MANY_VALUES = 20


def check_categorical_study(study: Study, screened: Screened) -> Screened:
    """Refuse continuous and ID columns where factors are meant, and look for forgotten counts."""
    cases = screened.tally.sums["cases"].sum()
    for variable, value in screened.values.items():
        is_response = variable == study.formula.response
        key = key_of(value)
        is_used_as_factor = is_response or isinstance(value, Factor)
        if is_used_as_factor and _is_continuous(key, cases, is_response):
            raise _continuous_error(variable, key, is_response)
    _refuse_identifiers(study, screened)
    return _look_for_counts(study, screened, by_name_only=False)


def check_numeric_study(study: Study, screened: Screened) -> Screened:
    """Refuse ID columns, note codes fitted as slopes, and look for forgotten counts."""
    _refuse_identifiers(study, screened)
    cases = screened.tally.sums["cases"].sum()
    for variable in study.formula.predictors:
        value = screened.values[variable]
        if variable.is_bare and isinstance(value, Score) and value.key.levels.dtype.kind in "iu":
            count = value.key.n_levels
            if 2 < count <= _FEW_VALUES and cases >= 2 * count:
                screened = _with_note(
                    screened,
                    f"{variable.label} is fitted as a slope, but holds only {count} whole "
                    f"numbers. If they are codes for groups, write factor({variable.label}).",
                )
    return _look_for_counts(study, screened, by_name_only=True)


def _is_continuous(key: Factor, cases: float, is_response: bool) -> bool:
    if key.kind != "number":
        return False
    has_fractions = key.levels.dtype.kind == "f"
    if key.n_levels > _MANY_VALUES and (has_fractions or is_response):
        return True
    few = _FEW_VALUES / 2 if has_fractions else _FEW_VALUES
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
        f"{found} Write I({name}) or poly({name}, 2) for a score, cut({name}, 4) for intervals, or "
        f"factor({name}) for one level per value. Leave an ID column out, and give counts as freq."
    )


def _refuse_identifiers(study: Study, screened: Screened) -> None:
    cases = screened.tally.sums["cases"].sum()
    for variable in study.formula.predictors:
        value = screened.values[variable]
        if isinstance(value, Factor) and value.n_levels > 0.9 * cases:
            _limits.IDENTIFIER_LEVELS.check(value.n_levels, f"{variable.label} has")


def _look_for_counts(study: Study, screened: Screened, *, by_name_only: bool) -> Screened:
    """Warn of a table of counts that was passed without `freq`."""
    if study.freq or study.weights or study.formula.count_columns:
        return screened
    rows = screened.tally.sums["rows"]
    used = {*study.columns, *study.source.incidental_columns}
    is_each_once = bool((rows == 1).all()) and not by_name_only
    candidates = [
        name
        for name in study.source.columns
        if name not in used and (is_each_once or COUNT_NAME.fullmatch(name))
    ]
    if not candidates or screened.n_source_rows > _LARGEST_TYPED_TABLE:
        return screened

    table = study.source.all_rows()
    candidates = [name for name in candidates if name in table and _could_be_counts(table[name])]
    candidates = [name for name in candidates if COUNT_NAME.fullmatch(name)] or candidates
    if not candidates or not (is_each_once or _is_full_table(table.drop(columns=candidates))):
        return screened
    message = (
        f"This looks like a table of counts: each combination stands once, beside the whole "
        f"numbers in {listing(candidates)}. Each row was counted as one case; if that is wrong, "
        f"pass freq={candidates[0]!r} (--freq on the command line)."
    )
    warn(message)
    return _with_note(screened, message)


def _could_be_counts(column: pd.Series) -> bool:
    if not is_numeric(column) or column.dtype.kind == "b":
        return False
    values = column.dropna().to_numpy(dtype=float)
    is_row_number = len(values) > 2 and bool(np.all(np.diff(values) == 1))
    are_whole = bool(np.all(np.isfinite(values) & (values >= 0) & (values == np.rint(values))))
    return are_whole and not is_row_number and bool(np.any(values > 1))


def _is_full_table(labels: pd.DataFrame) -> bool:
    """Tell whether the rows are most of a cross-classification, each combination once."""
    labels = labels.astype(str)
    labels = labels.loc[:, labels.nunique() < len(labels)]  # row names and IDs classify nothing
    if labels.empty:
        return False
    return not labels.duplicated().any() and math.prod(labels.nunique().tolist()) <= 2 * len(labels)


def _with_note(screened: Screened, note: str) -> Screened:
    return replace(screened, sample=replace(screened.sample, notes=(*screened.sample.notes, note)))
