"""Read a sheet of an Excel workbook as records."""

import datetime
import io
import warnings
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from typing import Any

from catformula._options import import_extra
from catformula.data.files.fields import Record
from catformula.data.files.options import Notices, ReadOptions, option
from catformula.data.files.streams import Stream
from catformula.errors import DataError, listing, suggestion


def read_workbook(stream: Stream, options: ReadOptions, notices: Notices) -> list[Record]:
    """Read the chosen sheet, or the first that holds a table, with each cell as text."""
    openpyxl = import_extra("openpyxl", "excel", "Reading an Excel file")
    with stream.reading(also=Exception), stream.open() as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # openpyxl warns of styles and extensions that it skips
        book = openpyxl.load_workbook(io.BytesIO(file.read()), read_only=True, data_only=True)
        with closing(book):
            sheets = {sheet.title: sheet for sheet in book.worksheets}
            filled = [name for name, sheet in sheets.items() if _has_rows(sheet, 1, 1)]
            filled.sort(key=lambda name: not _has_rows(sheets[name], 2, 2))  # cover sheets last
            name = _choose(options.sheet, list(sheets), filled)
            records = [
                (number, [_as_text(value, options.decimal or ".") for value in row])
                for number, row in enumerate(_rows(sheets[name]), 1)
            ]
    if options.sheet is None and len(filled) > 1:
        notices.add(
            f"Read the sheet {name!r} of {stream.name}, which also has {listing(filled[1:])}. "
            f"Choose with {option('sheet')}."
        )
    width = max((len(fields) for _, fields in records), default=0)
    return [(number, fields + [""] * (width - len(fields))) for number, fields in records]


def _rows(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # some programs record a size that would cut rows off
    rows: Iterator[tuple[Any, ...]] = sheet.iter_rows(values_only=True)
    return rows


def _has_rows(sheet: Any, n_rows: int, n_values: int) -> bool:
    full = (row for row in _rows(sheet) if len(row) - row.count(None) >= n_values)
    return len(list(islice(full, n_rows))) == n_rows


def _choose(wanted: str | int | None, names: list[str], filled: list[str]) -> str:
    if wanted is None:
        return (filled or names)[0]
    if isinstance(wanted, str) and wanted in names:
        return wanted
    if str(wanted).isdecimal() and 1 <= int(wanted) <= len(names):
        return names[int(wanted) - 1]
    raise DataError(
        f"The workbook has no sheet {wanted!r} (numbers count from 1). {suggestion(wanted, names)}"
    )


def _as_text(value: Any, decimal: str) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        # A fourth decimal shows that the mark in 1.234 is no thousands separator.
        return (text + "0" * (text[-4:-3] == "." and "e" not in text)).replace(".", decimal)
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    return str(value)
