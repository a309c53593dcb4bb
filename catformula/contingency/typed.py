"""Check a table of counts that the user typed in or loaded."""

import os
import re
from typing import Any

import numpy as np
import pandas as pd

from catformula.data.files.source import FileSource, read_data
from catformula.data.frames import is_numeric
from catformula.data.tally import COUNT_NAME
from catformula.errors import DataError, listing, warn

_MARGIN_LABEL = re.compile(r"\s*((grand )?totals?|all|sum)\s*", re.IGNORECASE)


def as_count_frame(table: Any) -> tuple[pd.DataFrame, list[str]]:
    """Return the counts as a labelled frame without margins, and notes on what was left out."""
    frame = _as_frame(table)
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
            f"A table holds counts, but its column {listing(words[:1])} holds other values. To "
            "tabulate cases, give a formula and the data: ('~ A + B', data)."
        )

    values = frame.astype(object).where(frame.notna(), np.nan).to_numpy(dtype=float)
    for row, column in np.argwhere(~(np.isfinite(values) & (values >= 0)))[:1]:
        raise DataError(
            f"The count in row {frame.index[row]}, column {frame.columns[column]} is "
            f"{values[row, column]:g}. Each count must be zero or a positive number."
        )
    is_whole = not np.any(values % 1) and values.sum() < 2**53
    frame = pd.DataFrame(
        values.astype(np.int64) if is_whole else values, frame.index, frame.columns
    )
    notes: list[str] = []
    frame = _without_margin(_without_margin(frame, "row", notes).T, "column", notes).T
    return frame, notes


def _as_frame(table: Any) -> pd.DataFrame:
    if isinstance(table, str | os.PathLike):
        return read_data(table)
    if isinstance(table, FileSource):
        return table.read()
    if isinstance(table, pd.DataFrame):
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
            "strata use cmh_test."
        )
    return pd.DataFrame(array, *(pd.RangeIndex(1, size + 1) for size in array.shape))


def _without_margin(frame: pd.DataFrame, axis: str, notes: list[str]) -> pd.DataFrame:
    if len(frame) < 2 or not _MARGIN_LABEL.fullmatch(str(frame.index.get_level_values(0)[-1])):
        return frame
    if not np.allclose(frame.iloc[:-1].sum(), frame.iloc[-1], rtol=1e-12, atol=0):
        notes.append(f"The last {axis} is labelled as a total but is not one, so it was kept.")
    else:
        notes.append(f"Left out the last {axis}: it holds the totals of the others.")
        frame = frame.iloc[:-1]
    warn(notes[-1])
    return frame
