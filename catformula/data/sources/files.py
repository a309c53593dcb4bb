"""`scan_data`, and the source that tallies a file without loading all of it."""

from dataclasses import replace
from itertools import chain
from typing import Any

from catformula.core.columns import count_rows, join
from catformula.core.notes import Notes
from catformula.core.types import FilePath
from catformula.data.sources.row_sums import RowWiseSource, tally_batch, tally_batches
from catformula.data.tally import Request, Tally, has_dot
from catformula.files.file_table import Role
from catformula.files.options import ReadOptions
from catformula.files.reader import DataFile

_MOST_ROWS_HELD = 2_000_000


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

    See Also
    --------
    read_data

    Examples
    --------
    >>> import catformula as cf
    >>> cf.datasets.load("kenton").to_csv("kenton.csv", index=False)
    >>> cf.aov("Sales ~ Design", cf.scan_data("kenton.csv", text=["Design"])).df_model
    3
    """
    return FileSource(path, ReadOptions(**options))


class FileSource(DataFile, RowWiseSource):
    """A data file as a source of tallies."""

    is_in_memory = False

    def tally(self, request: Request) -> Tally:
        """Group and add up the rows: all at once if they are few, else batch by batch."""
        names = request.columns or self.columns[:1]
        if has_dot(request.formula):
            self.mention_totals(used=names)
        roles: dict[str, Role] = dict.fromkeys(request.labels, "labels")
        roles |= dict.fromkeys([*request.value_columns, *request.replicates], "numbers")
        roles |= dict.fromkeys(filter(None, (request.freq, *request.count_columns)), "counts")
        roles |= dict.fromkeys(request.lists, "text")
        footnotes = Notes()
        batches = self.batches(names, roles, footnotes)
        held, n_rows = [], 0
        for batch in batches:
            held.append(batch)
            n_rows += count_rows(batch)
            if n_rows > _MOST_ROWS_HELD:
                tally = tally_batches(chain(held, batches), request)
                break
        else:
            tally = tally_batch({n: join([batch[n] for batch in held], n) for n in names}, request)
        return replace(tally, notes=(*self.notes, *footnotes, *tally.notes))
