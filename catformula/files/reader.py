"""`read_data` and `DataFile`, which open a file of any format and load its columns."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import fields

import pandas as pd

from catformula.core.columns import Columns, to_frame
from catformula.core.notes import Notes
from catformula.core.types import FilePath
from catformula.errors import DataError, ReaderWarning, listing, warnings_to
from catformula.files.excel import Worksheet
from catformula.files.file_table import FileTable, Role
from catformula.files.labelled import ReadStatTable, StataTable
from catformula.files.layout.body import Sheet, TableBody
from catformula.files.layout.header import ROW_NAMES
from catformula.files.options import ReadOptions, option
from catformula.files.parquet import ParquetTable
from catformula.files.streams import Stream
from catformula.files.text.delimited import DelimitedText
from catformula.files.text_table import TextTable


def read_data(
    path: FilePath,
    *,
    sep: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
    skip_rows: Sequence[int] | None = None,
    names: Sequence[str] | None = None,
    na: Sequence[str] | None = None,
    text: Sequence[str] = (),
    sheet: str | int | None = None,
    fill_down: bool | Sequence[str] = False,
    keep_totals: bool = False,
    value_labels: bool = True,
) -> pd.DataFrame:
    """Read a data file as people save them.

    Text (also compressed), xlsx, Parquet, Stata, SPSS and SAS files are told apart by their
    content. Whatever is left out or assumed gives a `ReaderWarning`.

    Parameters
    ----------
    path : str or path
        The file, a folder of Parquet files, or ``"-"`` for standard input.
    sep : str, optional
        One character, ``"tab"``, or ``"space"`` for any run of white space. Found if not given.
    encoding : str, optional
        Needed unless the text is UTF-8, UTF-16, UTF-32 or Windows-1252. For a Stata, SPSS or SAS
        file, it overrules what the file states.
    decimal : {".", ","}, optional
        The decimal mark; the other one then separates thousands.
    header_row : int, optional
        The row with the columns' names, counted from 1 as an editor does.
    skip_rows : list of int, optional
        Rows to leave out, counted in the same way. By default these are the rows of question text
        that survey tools put under the header; ``[]`` keeps them.
    names : list of str, optional
        The columns' names, for a file with no header or in place of that in `header_row`.
    na : list of str, optional
        The marks of a missing value besides a blank; by default a bare ``NA``. In a Stata, SPSS or
        SAS file, the codes or value labels that mean missing.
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
    return DataFile(path, options).read()


class DataFile:
    """A data file, of which only the header has been read."""

    def __init__(self, path: FilePath, options: ReadOptions) -> None:
        self.notes = Notes()
        stream = Stream(path)
        self.name = stream.name
        self._table = _open_table(stream, options, self.notes)
        self.columns = self._table.columns

    @property
    def incidental_columns(self) -> list[str]:
        """The columns that are read only if a formula names them."""
        return [*self._table.total_columns, *self._table.row_labels]

    def read(self, *, of_counts: bool = False) -> pd.DataFrame:
        """Load the table, without its columns of totals.

        With `of_counts`, every column after the first is taken to hold counts.
        """
        self.mention_totals()
        names = [name for name in self.columns if name not in self._table.total_columns]
        roles: dict[str, Role] = dict.fromkeys(names[1:] if of_counts else (), "counts")
        return _with_row_names(to_frame(list(self.batches(names, roles))))

    def all_rows(self, names: Sequence[str] | None = None) -> pd.DataFrame:
        """Load the named columns or, with no names, every readable column without warnings."""
        if names is not None:
            return to_frame(list(self.batches(names, {})))
        with suppress(DataError):
            return self._read_quietly(self.columns)
        readable = [pd.DataFrame()]
        for name in self.columns:
            # A problem in an unused column must not stop the analysis.
            with suppress(DataError):
                readable.append(self._read_quietly([name]))
        return pd.concat(readable, axis="columns")

    def batches(self, names: Sequence[str], roles: Mapping[str, Role]) -> Iterator[Columns]:
        """Read the named columns, in one batch or more."""
        return self._table.batches(names, roles, self.notes)

    def mention_totals(self, used: Collection[str] = ()) -> None:
        """Warn that the columns of totals are left out, except for those in `used`."""
        if names := [name for name in self._table.total_columns if name not in used]:
            self.notes.warn(
                ReaderWarning,
                f"Left out the column {listing(names)}: it adds up the columns beside it. To keep "
                f"it, set {option('keep_totals', True)}.",
            )

    def _read_quietly(self, names: Sequence[str]) -> pd.DataFrame:
        with warnings_to(lambda *_: None):
            return to_frame(list(self._table.batches(names, {}, Notes())))


def _open_table(stream: Stream, options: ReadOptions, notes: Notes) -> FileTable:
    common_options = (
        "decimal",
        "header_row",
        "skip_rows",
        "names",
        "na",
        "text",
        "fill_down",
        "keep_totals",
    )
    sheet: Sheet
    match stream.format:
        case "parquet":
            options.refuse("a Parquet file", unless=())
            return ParquetTable(stream)
        case "xlsx":
            options.refuse("an Excel file", unless=[*common_options, "sheet"])
            sheet = Worksheet(stream, options, notes)
        case "text":
            options.refuse("a text file", unless=[*common_options, "sep", "encoding"])
            sheet = DelimitedText(stream, options)
        case kind:
            options.refuse("a Stata, SPSS or SAS file", unless=["value_labels", "encoding", "na"])
            return (StataTable if kind == "stata" else ReadStatTable)(stream, options)
    return TextTable(TableBody(sheet, options, notes), options, notes)


def _with_row_names(frame: pd.DataFrame) -> pd.DataFrame:
    if ROW_NAMES in frame and frame[ROW_NAMES].is_unique:
        return frame.set_index(ROW_NAMES).rename_axis(None)
    return frame
