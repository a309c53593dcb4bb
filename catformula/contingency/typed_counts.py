"""Check counts that the user typed in or loaded, and make a table of them."""

import os
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from catformula.contingency.table import CountTable
from catformula.core.guesses import COUNT_NAME, LEAST_CONVINCING_TOTAL, MARGIN_LABEL
from catformula.core.notes import Notes
from catformula.core.types import Floats
from catformula.data.sources.files import FileSource, scan_data
from catformula.data.sources.row_sums import is_numeric
from catformula.errors import DataError, DataWarning, DesignError, StatisticalWarning, listing
from catformula.files.layout.totals import describe_unlabelled_total

# The key in a table's attrs that marks it as sums of survey weights.
WEIGHTED = "survey"
# The key that marks it as having cells that a subset ruled out.
STRUCTURAL = "has_structural_zeros"


def read_table(table: Any) -> CountTable:
    """Read a two-way table, and leave out its margins."""
    refuse_weighted(table)
    notes = Notes()
    frame = _as_frame(table, notes)
    if frame.attrs.get(STRUCTURAL):
        notes.warn(
            StatisticalWarning,
            "The subset that made this table left structural zeros in it, which are taken here as "
            "observed. To leave them out, give loglin the formula, the data and the subset.",
        )
    # A table read from a file has its row labels in its first columns.
    n_labels = next((i for i, (_, c) in enumerate(frame.items()) if is_numeric(c)), 0)
    if (
        n_labels > 1
        and frame.shape[1] == n_labels + 1
        and COUNT_NAME.fullmatch(str(frame.columns[-1]))
    ):
        raise DataError(
            f"This is a list of counts, not a table. Give a formula first: "
            f"'{frame.columns[-1]} ~ {frame.columns[0]} + {frame.columns[1]}'."
        )
    if n_labels and frame.columns[:n_labels].is_unique:
        frame = frame.set_index(list(frame.columns[:n_labels]))
    if words := [name for name, column in frame.items() if not is_numeric(column)]:
        raise DataError(
            f"A table holds counts, but its column {listing(words[-1:])} holds other values. To "
            "tabulate cases, give a formula and the data: ('~ A + B', data)."
        )

    values = frame.astype(object).where(frame.notna(), np.nan).to_numpy(dtype=float)
    for row, column in np.argwhere(~(np.isfinite(values) & (values >= 0)))[:1]:
        raise DataError(
            f"The count in row {frame.index[row]}, column {frame.columns[column]} is "
            f"{values[row, column]:g}. Each count must be zero or a positive number."
        )
    frame = pd.DataFrame(values, frame.index, frame.columns)
    frame = _without_margins(frame, notes)
    counts = np.ascontiguousarray(frame)[np.newaxis]
    return CountTable(counts, frame.index, frame.columns, notes=notes)


def read_counts(counts: Any) -> CountTable:
    """Read a two-way table, or the counts of one variable as a table of one column."""
    if isinstance(counts, Mapping) and all(map(np.isscalar, counts.values())):
        counts = pd.Series(counts)
    elif isinstance(counts, list | tuple | np.ndarray) and np.array(counts, object).ndim == 1:
        counts = pd.Series(list(counts), pd.RangeIndex(1, len(counts) + 1))
    return read_table(counts.to_frame("count") if isinstance(counts, pd.Series) else counts)


def read_strata(tables: Any, *, keep_labels: bool = True) -> CountTable:
    """Read a list of tables, or an array of shape (groups, outcomes, strata), without margins."""
    refuse_weighted(tables)
    notes, counts = Notes(), _as_stack(tables)
    if isinstance(tables, list | tuple):
        _refuse_shuffled_labels([part for part in tables if isinstance(part, pd.DataFrame)])
        tables = [
            _without_margins(part.astype(float), notes) if isinstance(part, pd.DataFrame) else part
            for part in tables
        ]
        counts = _as_stack(tables)
    else:
        counts = np.moveaxis(counts, 2, 0)
    names = zip(counts.shape, ("stratum", "row", "column"), strict=True)
    strata, rows, columns = (pd.RangeIndex(1, size + 1, name=name) for size, name in names)
    if keep_labels and all(_has_same_labels(part, tables[0]) for part in tables):
        rows, columns = tables[0].axes
    return CountTable(counts, rows, columns, strata, notes=notes)


def refuse_weighted(table: Any) -> None:
    """Refuse a table that ``xtabs`` made under a survey design, or a list that holds one."""
    for part in table if isinstance(table, list | tuple) else [table]:
        if isinstance(part, pd.DataFrame | pd.Series) and part.attrs.get(WEIGHTED):
            raise DesignError(
                "This table holds sums of survey weights, not numbers of cases, so tests and "
                "intervals from it would be wrong. Give the formula, the data and survey= to "
                "chisq_test, proportions or catanova."
            )


def is_stack(table: Any) -> bool:
    """Tell whether typed-in counts are a list of tables, or an array of three dimensions."""
    if isinstance(table, list | tuple) and table:
        first = table[0]
        if isinstance(first, list | tuple):
            return any(isinstance(row, list | tuple | np.ndarray) for row in first)
        return np.ndim(first) == 2
    return isinstance(table, np.ndarray) and table.ndim == 3


def is_one_way(counts: Any) -> bool:
    """Tell whether typed-in counts are those of one variable."""
    if isinstance(counts, pd.DataFrame) and counts.shape[1] == 1:
        counts = counts.iloc[:, 0]
    if isinstance(counts, Mapping):
        counts = list(counts.values())
    if isinstance(counts, list | tuple):
        return bool(counts) and all(isinstance(count, Real) for count in counts)
    is_vector = isinstance(counts, np.ndarray | pd.Series) and counts.ndim == 1
    return is_vector and is_numeric(pd.Series(counts))


def _as_stack(tables: Any) -> Floats:
    try:
        counts = np.array(tables, dtype=float)
    except (TypeError, ValueError):
        counts = np.empty(0)
    if counts.ndim != 3 or not np.all(np.isfinite(counts) & (counts >= 0)):
        raise DataError(
            "Give a formula, 'Outcome ~ Group | Stratum', with its data; or a list of tables of "
            "one shape, with no negative or missing count."
        )
    return counts


def _as_frame(table: Any, notes: Notes) -> pd.DataFrame:
    if isinstance(table, str | os.PathLike):
        table = scan_data(table)
    if isinstance(table, FileSource):
        frame = table.read(of_counts=True)
        notes.add(*table.notes)
        if problem := _describe_numeric_labels(frame):
            raise DataError(problem)
        return frame
    if isinstance(table, pd.DataFrame):
        if problem := _describe_numeric_labels(table):
            notes.warn(DataWarning, problem)
        return table
    try:
        if isinstance(table, dict):
            return pd.DataFrame(table)
        array = np.asarray(table)
    except (TypeError, ValueError) as error:
        raise DataError("Every row of the table must have the same number of counts.") from error
    if array.ndim != 2:
        raise DataError(
            f"A table must have rows and columns, but this has {array.ndim} dimensions. For "
            "strata use cmh_test, and for one variable gof_test."
        )
    return pd.DataFrame(array, *(pd.RangeIndex(1, size + 1) for size in array.shape))


def _describe_numeric_labels(frame: pd.DataFrame) -> str | None:
    """Describe the problem if the first column seems to hold numeric labels, such as doses."""
    has_row_labels = not (isinstance(frame.index, pd.RangeIndex) and frame.index.start == 0)
    if has_row_labels or frame.shape[1] < 3 or not isinstance(name := frame.columns[0], str):
        return None
    first = frame.iloc[:, 0]
    if not (is_numeric(first) and first.is_unique and first.is_monotonic_increasing):
        return None
    return (
        f"The table has no row labels, and its first column, {name!r}, rises as labels would. If "
        f"it holds the labels, make it the index, or read the file with text=[{name!r}]. If it "
        "holds counts, pass the table as an array."
    )


def _without_margins(frame: pd.DataFrame, notes: Notes) -> pd.DataFrame:
    return _without_margin(_without_margin(frame, "row", notes).T, "column", notes).T


def _without_margin(frame: pd.DataFrame, axis: str, notes: Notes) -> pd.DataFrame:
    label = frame.index.get_level_values(0)[-1] if len(frame) > 1 else None
    if not isinstance(label, str):
        return frame
    adds_up = np.allclose(frame.iloc[:-1].sum(), frame.iloc[-1], rtol=1e-12, atol=0)
    if MARGIN_LABEL.fullmatch(label) and adds_up:
        notes.warn(DataWarning, f"Left out the last {axis}: it holds the totals of the others.")
        frame = frame.iloc[:-1]
    elif MARGIN_LABEL.fullmatch(label):
        notes.warn(
            DataWarning, f"The last {axis} is labelled as a total but is not one, so it was kept."
        )
    elif adds_up and len(frame) > 2 and frame.iloc[-1].sum() >= LEAST_CONVINCING_TOTAL:
        notes.warn(DataWarning, describe_unlabelled_total(axis, label))
    return frame


def _refuse_shuffled_labels(frames: list[pd.DataFrame]) -> None:
    for frame in frames[1:]:
        for first, own in zip(frames[0].axes, frame.axes, strict=True):
            if set(first) == set(own) and list(first) != list(own):
                raise DataError(
                    f"One table lists {listing(first)} and another {listing(own)}. The tables are "
                    "matched by position, so put their levels in one order."
                )


def _has_same_labels(part: Any, first: Any) -> bool:
    return isinstance(part, pd.DataFrame) and all(map(pd.Index.equals, part.axes, first.axes))
