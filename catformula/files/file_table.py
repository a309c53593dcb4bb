"""The interface that each file format implements, and the notes about a file's columns."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import Literal, NamedTuple

from catformula.core.columns import Columns
from catformula.core.notes import Notes
from catformula.errors import ReaderWarning, listing
from catformula.files.missing_codes import MissingCodes

# What an analysis needs a column to hold. "text" is never read as numbers, and "any" is read as
# text where it would be refused.
Role = Literal["counts", "numbers", "labels", "text", "any"]


class FileTable(ABC):
    """A file of which only the header has been read.

    Attributes
    ----------
    columns
        The columns' names, each once.
    row_labels
        The columns, such as a stored index, that only label the rows.
    labels
        The variable labels or the questions of the columns that have them.
    """

    columns: list[str]
    row_labels: Sequence[str] = ()
    labels: Mapping[str, str] = MappingProxyType({})

    @property
    def total_columns(self) -> list[str]:
        """The columns that hold the totals of the columns beside them."""
        return []

    @abstractmethod
    def batches(
        self, names: Sequence[str], roles: Mapping[str, Role], codes: MissingCodes, notes: Notes
    ) -> Iterator[Columns]:
        """Read the named columns in one or more batches.

        A problem in a column that is not named must not affect the result.
        """


class ColumnNote(NamedTuple):
    """A note about one column. Notes of the same `kind` are combined into one warning."""

    kind: str
    column: str
    message: str


def warn_once_for_each_kind(notes: Notes, about_columns: Iterable[ColumnNote]) -> None:
    """Warn with the first note of each kind, naming the other columns that it applies to."""
    by_kind: dict[str, list[ColumnNote]] = {}
    for note in about_columns:
        by_kind.setdefault(note.kind, []).append(note)
    for first, *others in by_kind.values():
        names = listing(note.column for note in others)
        also = f" That also happens in {names}." if others else ""
        notes.warn(ReaderWarning, first.message + also)
