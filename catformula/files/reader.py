"""`read_data` and `DataFile`, which open a file of any format and load its columns."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import fields

import pandas as pd

from catformula.core.columns import Columns, no_such_column, to_frame
from catformula.core.notes import Notes
from catformula.core.types import FilePath
from catformula.errors import DataError, OptionError, ReaderWarning, listing, warnings_to
from catformula.files.excel import Worksheet
from catformula.files.file_table import FileTable, Role
from catformula.files.labelled import ReadStatTable, StataTable
from catformula.files.layout.body import Sheet, TableBody
from catformula.files.layout.header import ROW_NAMES
from catformula.files.missing_codes import MissingCodes
from catformula.files.options import MissingMarks, ReadOptions, option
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
    na: MissingMarks = None,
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
    na : list or dict, optional
        The codes or labels that mean missing: for every column, as in ``[-9, "Refused"]``, or by
        column, as in ``{"q1": [8, 9]}``. A list can hold such a dict too. In text and xlsx files a
        bare ``NA`` is missing, unless there is a list for every column that leaves it out.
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
        R's row names, if the file has them, are its index. Its ``attrs`` carry any variable labels,
        and the codes behind any value labels, to the analyses.

    Raises
    ------
    DataError
        If the file cannot be read, or could be read in two ways. The message names the option
        that settles it.

    See Also
    --------
    scan_data, codebook

    Examples
    --------
    >>> import catformula as cf
    >>> cf.datasets.load("kenton").to_csv("kenton.csv", index=False)
    >>> cf.read_data("kenton.csv").head(2)
       Sales  Design  Store
    0     11       1      1
    1     17       1      2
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
        self._options, self.columns = options, self._table.columns
        self.labels = self._table.labels
        for name in (name for name in options.na_by_column if name not in self.columns):
            raise OptionError(no_such_column(name, self.columns, "In na=, the file has no column"))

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
        return _with_row_names(to_frame(list(self.batches(names, roles)), self.labels))

    def all_rows(self, names: Sequence[str] | None = None) -> pd.DataFrame:
        """Load the named columns or, with no names, every readable column without warnings."""
        if names is not None:
            return to_frame(list(self.batches(names, {})), self.labels)
        with suppress(DataError):
            return to_frame(self.quiet_batches(self.columns), self.labels)
        readable = [pd.DataFrame()]
        for name in self.columns:
            # A problem in an unused column must not stop the analysis.
            with suppress(DataError):
                readable.append(to_frame(self.quiet_batches([name])))
        return pd.concat(readable, axis="columns")

    def batches(
        self, names: Sequence[str], roles: Mapping[str, Role], footnotes: Notes | None = None
    ) -> Iterator[Columns]:
        """Read the named columns, in one batch or more.

        After the last, `footnotes` is told how many values the declared codes made missing.
        """
        codes = MissingCodes(self._options)
        yield from self._table.batches(names, roles, codes, self.notes)
        codes.warn_of_mistakes(names, self.notes)
        if footnotes is not None:
            footnotes.add(*codes.notes)

    def quiet_batches(
        self, names: Sequence[str], role: Role | None = None, footnotes: Notes | None = None
    ) -> list[Columns]:
        """Read the named columns with no warnings. Any notices go only to `footnotes`."""
        roles, notes = dict.fromkeys(names, role) if role else {}, Notes()
        with warnings_to(lambda *_: None):
            batches = list(self._table.batches(names, roles, MissingCodes(self._options), notes))
        if footnotes is not None:
            footnotes.add(*notes)
        return batches

    def mention_totals(self, used: Collection[str] = ()) -> None:
        """Warn that the columns of totals are left out, except for those in `used`."""
        if names := [name for name in self._table.total_columns if name not in used]:
            self.notes.warn(
                ReaderWarning,
                f"Left out the column {listing(names)}: it adds up the columns beside it. To keep "
                f"it, set {option('keep_totals', True)}.",
            )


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
            options.refuse("a Parquet file", unless=["na"])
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
