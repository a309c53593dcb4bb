"""`read_data` and `scan_data`, and the source that tallies a file without holding it."""

from collections.abc import Iterable, Sequence
from dataclasses import fields, replace
from itertools import chain
from typing import Any

import pandas as pd

from catformula import _limits
from catformula._typing import FilePath
from catformula.data.files.delimited import DelimitedText
from catformula.data.files.grid import Grid
from catformula.data.files.layout import ROW_NAMES
from catformula.data.files.options import Notices, ReadOptions, option
from catformula.data.files.streams import Stream
from catformula.data.files.text_table import TextTable
from catformula.data.files.typed_tables import LabelledTable, ParquetTable
from catformula.data.files.workbook import read_workbook
from catformula.data.frames import FrameSource
from catformula.data.tally import Request, Tally, merge
from catformula.errors import DataError, listing
from catformula.formula.evaluate import is_row_wise
from catformula.formula.terms import Variable

_MOST_ROWS_HELD = 2_000_000


def read_data(
    path: FilePath,
    *,
    sep: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
    names: Sequence[str] | None = None,
    na: Sequence[str] | None = None,
    text: Sequence[str] = (),
    sheet: str | int | None = None,
    fill_down: bool | Sequence[str] = False,
    keep_totals: bool = False,
    value_labels: bool = True,
) -> pd.DataFrame:
    """Read a data file as people save them.

    Text (also compressed), xlsx, Parquet, Stata and SPSS files are told apart by their content.
    Whatever is left out or assumed draws a `CatformulaWarning`.

    Parameters
    ----------
    path : str or path
        The file, or ``"-"`` for standard input.
    sep : str, optional
        One character, ``"tab"``, or ``"space"`` for any run of white space. Found if not given.
    encoding : str, optional
        Needed unless the text is UTF-8, UTF-16, UTF-32 or Windows-1252.
    decimal : {".", ","}, optional
        The decimal mark; the other one then separates thousands.
    header_row : int, optional
        The row with the columns' names, counted from 1 as an editor does.
    names : list of str, optional
        The columns' names, for a file with no header or in place of that in `header_row`.
    na : list of str, optional
        The marks of a missing value besides a blank; by default a bare ``NA``.
    text : list of str
        Columns to read as labels even if they hold numbers.
    sheet : str or int, optional
        An Excel sheet's name, or its number counted from 1.
    fill_down : bool or list of str
        Copy row labels into the blanks below them, in the named columns or (True) in those that
        look like a pivot table's.
    keep_totals : bool
        Keep the rows and columns that hold the totals of others.
    value_labels : bool
        Replace the codes in a Stata or SPSS file by their labels.

    Returns
    -------
    pandas.DataFrame
        R's row names, if the file has them, are its index.

    Raises
    ------
    DataError
        If the file cannot be read, or could be read in two ways. The message names the option
        that settles it.
    """
    given = locals()
    options = ReadOptions(**{field.name: given[field.name] for field in fields(ReadOptions)})
    return FileSource(path, options).read()


def scan_data(path: FilePath, **options: Any) -> "FileSource":
    """Name a file and its reading options without loading it.

    A formula function given the result reads only the columns that it uses, in batches if the
    file is large. Giving it a path is the same as giving it ``scan_data(path)``.

    Parameters
    ----------
    path : str or path
        The file, or ``"-"`` for standard input.
    **options
        Those of `read_data`.

    Returns
    -------
    object
        Something to pass as ``data``.
    """
    return FileSource(path, ReadOptions(**options))


class FileSource:
    """A data file, of which only the header has been read."""

    is_in_memory = False

    def __init__(self, path: FilePath, options: ReadOptions) -> None:
        self._notices = Notices()
        stream = Stream(path)
        self.name = stream.name
        self._table = _open_table(stream, options, self._notices)
        self.columns = self._table.columns

    @property
    def incidental_columns(self) -> list[str]:
        """The columns that are read only if a formula names them."""
        return [*self._table.total_columns, ROW_NAMES]

    def can_measure(self, response: Variable) -> bool:
        """Tell whether the response needs one row at a time and no more."""
        return is_row_wise(response)

    def read(self, *, of_counts: bool = False) -> pd.DataFrame:
        """Load the table; in one `of_counts`, the numbers after the first column are whole."""
        self._mention_totals(self._table.total_columns)
        names = [name for name in self.columns if name not in self._table.total_columns]
        roles = dict.fromkeys(names[1:] if of_counts else (), "counts")
        return _with_row_names(_join(self._table.frames(names, roles, self._notices)))

    def all_rows(self, names: Sequence[str] | None = None) -> pd.DataFrame:
        """Load the named columns; with no names, quietly load those that can be read."""
        if names is not None:
            return _join(self._table.frames(names, {}, self._notices))
        readable = []
        for name in self.columns:
            try:
                readable.append(_join(self._table.frames([name], {}, Notices(quiet=True))))
            except DataError:
                continue  # a fault in a column that the formula does not use is no obstacle
        return pd.concat(readable, axis="columns")

    def tally(self, request: Request) -> Tally:
        """Group and add up the rows: all at once if they are few, else batch by batch."""
        names = request.columns or self.columns[:1]
        self._mention_totals([name for name in self._table.total_columns if name not in names])
        roles = dict.fromkeys(request.value_columns, "numbers")
        roles |= dict.fromkeys(filter(None, (request.freq, *request.count_columns)), "counts")
        frames = self._table.frames(names, roles, self._notices)
        held, n_rows = [], 0
        for frame in frames:
            held.append(frame)
            n_rows += len(frame)
            if n_rows > _MOST_ROWS_HELD:
                tally = _tally_batches(chain(held, frames), replace(request, keep_rows=False))
                break
        else:
            tally = FrameSource(_join(held)).tally(request)
        return replace(tally, notices=tuple(self._notices.messages))

    def _mention_totals(self, names: Sequence[str]) -> None:
        if names:
            self._notices.add(
                f"Left out the column {listing(names)}: it adds up the columns beside it. To keep "
                f"it, set {option('keep_totals', True)}."
            )


def _open_table(
    stream: Stream, options: ReadOptions, notices: Notices
) -> TextTable | ParquetTable | LabelledTable:
    of_any_grid = ("decimal", "header_row", "names", "na", "text", "fill_down", "keep_totals")
    if stream.format == "parquet":
        options.refuse("a Parquet file", unless=())
        return ParquetTable(stream)
    if stream.format in ("stata", "spss"):
        options.refuse("a Stata or SPSS file", unless=["value_labels"])
        return LabelledTable(stream, options)
    if stream.format == "xlsx":
        options.refuse("an Excel file", unless=[*of_any_grid, "sheet"])
        grid = Grid(read_workbook(stream, options, notices), None, options, notices)
    else:
        options.refuse("a text file", unless=[*of_any_grid, "sep", "encoding"])
        records = DelimitedText(stream, options, notices)
        grid = Grid(records, records.separator, options, notices)
    return TextTable(grid, options, notices)


def _tally_batches(frames: Iterable[pd.DataFrame], request: Request) -> Tally:
    merged: list[Tally] = []
    for frame in frames:
        merged = [merge([*merged, FrameSource(frame).tally(request)])]
        _limits.ENGINE_GROUPS.check(len(merged[0].status), "The file has at least")
    return merged[0]


def _join(frames: Iterable[pd.DataFrame]) -> pd.DataFrame:
    parts = list(frames)
    if len(parts) == 1:
        return parts[0]
    columns = {}
    for name in parts[0].columns:
        pieces = [part[name] for part in parts]
        if isinstance(pieces[0].dtype, pd.CategoricalDtype):  # batches may list other levels
            levels = list(dict.fromkeys(x for piece in pieces for x in piece.cat.categories))
            pieces = [piece.cat.set_categories(levels) for piece in pieces]
        elif len({piece.dtype for piece in pieces}) > 1:
            kind = float if all(piece.dtype.kind in "iuf" for piece in pieces) else object
            pieces = [piece.astype(kind) for piece in pieces]
        columns[name] = pd.concat(pieces, ignore_index=True)
    return pd.DataFrame(columns)


def _with_row_names(frame: pd.DataFrame) -> pd.DataFrame:
    if ROW_NAMES in frame and frame[ROW_NAMES].is_unique:
        return frame.set_index(ROW_NAMES).rename_axis(None)
    return frame
