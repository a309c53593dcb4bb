"""Read a sheet of an Excel workbook as records."""

import datetime
import io
import posixpath
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple
from xml.etree import ElementTree
from zipfile import ZipFile

from catformula.core import limits
from catformula.core.notes import Notes
from catformula.errors import DataError, ReaderWarning, counted, listing, suggestion
from catformula.files.layout.body import Stretch, in_stretches
from catformula.files.options import ReadOptions, option
from catformula.files.streams import Stream
from catformula.files.text.fields import UNCALCULATED, Record, is_number

_CHUNK_BYTES = 1 << 20
# The patterns below expect tags with no namespace prefix, such as <c>. `_chunks` first removes the
# prefix from a tag such as <x:c>.
_PREFIX = re.compile(rb"(</?)\w+:")
_ROW = re.compile(rb"<row\b.*?</row>", re.DOTALL)
_VALUE = re.compile(rb"<v>[^<]|<is>")
_FILLED_CELL = re.compile(rb'<c [^>]*?\br="([A-Z]+)([0-9]+)"[^>]*+(?<!/)>(?!</c>|<v ?/>|<v></v>)')
_ERROR = re.compile(rb'<c ([^>]*?\bt="e"[^>]*+)>(?:<f\b[^>]*+(?:(?<=/)>|>[^<]*</f>))?<v>([^<]+)')
_UNCALCULATED = re.compile(
    rb'<c ((?:(?!t="str")[^>])*+)><f\b[^>]*+(?:(?<=/)>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)
_CALCULATED = re.compile(rb"<c ([^>]*+)><f\b[^>]*+(?:(?<=/)>|>[^<]*</f>)<v>([^<]+)")
# Programs that write formulas but cannot calculate them store 0, and ask for this in the workbook.
_RECALCULATE = re.compile(rb'fullCalcOnLoad="(?:1|true)"')
_REFERENCE = re.compile(rb'\br="([A-Z]+)([0-9]+)"')
_SPACE_BETWEEN_TAGS = re.compile(rb">\s+<")


class Tab(NamedTuple):
    """A tab's name, and the path of its XML in the zip archive, which is None for a chart."""

    name: str
    part: str | None


@dataclass
class SheetScan:
    """The extent of a sheet's values, and the cells that need special treatment.

    `odd_cells` holds the text for each cell with an Excel error or with a formula that has no
    stored value. Its keys are (row, column), counted from 0.
    """

    n_rows: int = 0
    n_columns: int = 0
    odd_cells: dict[tuple[int, int], str] = field(default_factory=dict)


class Worksheet:
    """The chosen sheet, or the first that holds a table, with each cell as text."""

    separator: str | None = None
    encoding_note = None

    def __init__(self, stream: Stream, options: ReadOptions, notes: Notes) -> None:
        import python_calamine as calamine  # only a workbook needs it

        with stream.reading(also=Exception), stream.open() as file:
            content = file.read()
            with ZipFile(io.BytesIO(content)) as archive:
                name, part = _choose(archive, options.sheet, stream.name, notes)
                scan = _inspect_sheet(archive, part)
            size = scan.n_rows * scan.n_columns
            limits.SHEET_CELLS.check(size, f"Up to its last value, the sheet {name!r} has")
            sheet = calamine.load_workbook(io.BytesIO(content)).get_sheet_by_name(name)
            rows, merged = sheet.to_python(skip_empty_area=False), sheet.merged_cell_ranges or []
        width, decimal = max([scan.n_columns, *map(len, rows[:1])]), options.decimal or "."
        self.exact_numbers: set[str] = set()
        self.merged_numbers: dict[int, int] = {}
        self._merged_counts: list[int] = []
        self._rows = {
            row: _as_fields(cells, decimal, self.exact_numbers) + [""] * (width - len(cells))
            for row, cells in enumerate(rows)
            if cells.count("") < len(cells)
        }
        for (row, column), text in scan.odd_cells.items():
            self._rows.setdefault(row, [""] * width)[column] = text
        if n_filled := self._fill_merged(merged):
            notes.warn(
                ReaderWarning,
                f"Gave each row the label of its merged cell, in {counted(n_filled, 'place')}."
                + " A merged number then stands in each of its rows." * bool(self.merged_numbers),
            )
        if self._merged_counts:
            notes.warn(
                ReaderWarning,
                f"The merged number in row {min(self._merged_counts)} may be a count, so the rows "
                "below it were left blank. If it is each row's value, unmerge it and fill it in.",
            )

    def records(self) -> Iterator[Record]:
        """Iterate over the rows that hold a value."""
        return ((row + 1, self._rows[row]) for row in sorted(self._rows))

    def stretches(self, width: int, header: Sequence[str]) -> Iterator[Stretch]:
        """Iterate over the rows in stretches."""
        return in_stretches(self.records(), width)

    def _fill_merged(self, merged: list[tuple[tuple[int, int], tuple[int, int]]]) -> int:
        """Copy each merged cell's value down the rows that it spans, and count the cells copied.

        A number that ends a row of labels is not copied, since it is probably their count.
        """
        n_filled, last_row = 0, max(self._rows, default=0)
        for (top, left), (bottom, _) in sorted(merged, key=lambda span: -span[0][1]):
            fields = self._rows.get(top, [])
            below = [
                self._rows[r] for r in range(top + 1, min(bottom, last_row) + 1) if r in self._rows
            ]
            if not (below and any(fields[left : left + 1])):
                continue
            if is_number(fields[left]):
                if not any(fields[left + 1 :]) and not any(map(is_number, below[0])):
                    self._merged_counts.append(top + 1)
                    continue
                self.merged_numbers.setdefault(left, top + 1)
            n_filled += 1
            for row in below:
                row[left] = fields[left]
        return n_filled


def _choose(
    archive: ZipFile, wanted: str | int | None, file_name: str, notes: Notes
) -> tuple[str, str]:
    tabs = _list_tabs(archive)
    if wanted is None:
        sheets = [(name, part) for name, part in tabs if part]
        filled = [sheet for sheet in sheets if _has_rows(archive, sheet[1], 1, 1)]
        if len(filled) > 1:
            filled.sort(key=lambda sheet: not _has_rows(archive, sheet[1], 2, 2))
            notes.warn(
                ReaderWarning,
                f"Read the sheet {filled[0][0]!r} of {file_name}, which also has "
                f"{listing(name for name, _ in filled[1:])}. Choose with {option('sheet')}.",
            )
        return (filled or sheets)[0]
    name, part = _find_tab(tabs, wanted)
    if part is None:
        names = listing(tab.name for tab in tabs if tab.part)
        raise DataError(f"The tab {name!r} is a chart. The sheets are {names}.")
    return name, part


def _find_tab(tabs: list[Tab], wanted: str | int) -> Tab:
    names = [tab.name for tab in tabs]
    if isinstance(wanted, str) and wanted in names:
        return tabs[names.index(wanted)]
    if str(wanted).isdecimal() and 1 <= int(wanted) <= len(tabs):
        return tabs[int(wanted) - 1]
    raise DataError(
        f"The workbook has no sheet {wanted!r} (numbers count from 1). {suggestion(wanted, names)}"
    )


def _as_fields(cells: list[Any], decimal: str, exact_numbers: set[str]) -> list[str]:
    fields = [
        cell if type(cell) is str else _as_text(cell, decimal, exact_numbers) for cell in cells
    ]
    if "\r" in "".join(fields):  # Excel stores a carriage return as _x000D_.
        return [text.replace("\r\n", "\n").replace("\r", "\n") for text in fields]
    return fields


def _as_text(value: Any, decimal: str, exact_numbers: set[str]) -> str:
    if isinstance(value, float):
        if value.is_integer() and abs(value) < 2**63:
            return str(int(value))
        text = repr(value).replace(".", decimal)
        # With exactly three decimals, the mark could be taken for a thousands separator.
        if text[-4:-3] == decimal:
            exact_numbers.add(text)
        return text
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    return str(value)


def _list_tabs(archive: ZipFile) -> list[Tab]:
    """List the sheets and charts, in the order of their tabs."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    parts = {
        link.get("Id"): posixpath.normpath(posixpath.join("/xl", link.get("Target", "")))[1:]
        for link in links
        if link.get("Type", "").endswith("/worksheet")
    }
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind("{*}sheets/{*}sheet")
    return [
        Tab(
            sheet.get("name", ""),
            next((parts.get(v) for k, v in sheet.items() if k.endswith("}id")), None),
        )
        for sheet in sheets
    ]


def _has_rows(archive: ZipFile, part: str, n_rows: int, n_values: int) -> bool:
    """Tell whether a sheet has at least `n_rows` rows with at least `n_values` values each."""
    for chunk in _chunks(archive, part):
        for row in _ROW.finditer(chunk):
            n_rows -= len(_VALUE.findall(row[0])) >= n_values
            if not n_rows:
                return True
    return False


def _inspect_sheet(archive: ZipFile, part: str) -> SheetScan:
    """Scan a sheet's XML once for its extent, its errors and its uncalculated formulas."""
    scan, is_stale = SheetScan(), _RECALCULATE.search(archive.read("xl/workbook.xml"))
    zeros, calculated_columns = list[tuple[int, int]](), set[int]()
    for chunk in _chunks(archive, part):
        if cells := _FILLED_CELL.findall(chunk):
            letters, rows = map(set, zip(*cells, strict=True))
            scan.n_rows = max(scan.n_rows, *map(int, rows))
            scan.n_columns = max(scan.n_columns, *map(_column_number, letters))
        odd = (
            [(tag, text.decode()) for tag, text in _ERROR.findall(chunk)]
            if b't="e"' in chunk
            else []
        )
        if b"<f" in chunk:
            odd += [(tag, UNCALCULATED) for tag in _UNCALCULATED.findall(chunk)]
        for tag, text in odd:
            if place := _place(tag):
                scan.odd_cells[place] = text
        for tag, value in _CALCULATED.findall(chunk) if is_stale and b"<f" in chunk else ():
            if (place := _place(tag)) and value == b"0":
                zeros.append(place)
            elif place:
                calculated_columns.add(place[1])
    scan.odd_cells |= {place: UNCALCULATED for place in zeros if place[1] not in calculated_columns}
    return scan


def _place(tag: bytes) -> tuple[int, int] | None:
    """Read a cell's row and column, counted from 0, from its attributes."""
    found = _REFERENCE.search(tag)
    return (int(found[2]) - 1, _column_number(found[1]) - 1) if found else None


def _chunks(archive: ZipFile, part: str) -> Iterator[bytes]:
    """Yield a sheet's XML in chunks that each end at the end of a row."""
    rest = b""
    with archive.open(part) as file:
        while chunk := file.read(_CHUNK_BYTES):
            text = rest + chunk
            end = max(text.rfind(b"</row>") + 6, text.rfind(b":row>") + 5)
            end = end if end > 5 else max(text.rfind(b"<row"), 0)
            text, rest = text[:end], text[end:]
            limits.LINE_LENGTH.check(len(rest), "A row of the sheet has at least")
            text = _PREFIX.sub(rb"\1", text) if b":row>" in text else text
            yield _SPACE_BETWEEN_TAGS.sub(b"><", text) if b"\n" in text else text


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(letters[::-1]))
