"""Notes: the one way in which a result tells its reader what to know.

A note is a whole sentence. A summary or a table prints its notes as footnotes. A note that the user
must not miss is also issued as a warning, when it is first made.

A note is of one of three kinds. A caution says that a conclusion may be wrong, a method says how a
number was made, and a tip says what to call next. Plain text is a caution, so that a note which
nobody has marked is never taken to be minor.
"""

from collections.abc import Iterable
from typing import Literal, Self, TypeAlias, get_args

from catformula.errors import CatformulaWarning, warn

NoteKind: TypeAlias = Literal["caution", "method", "tip"]


class Note(str):
    """The text of a note, with its kind."""

    kind: NoteKind

    def __new__(cls, text: str, kind: NoteKind = "caution") -> Self:
        """Mark some text."""
        note = super().__new__(cls, text)
        note.kind = kind
        return note


def method_note(text: str) -> Note:
    """Mark a note that says how a number was made."""
    return Note(text, "method")


def tip(text: str) -> Note:
    """Mark a note that says what to call next."""
    return Note(text, "tip")


def kind_of(note: str) -> NoteKind:
    """Give a note's kind."""
    return note.kind if isinstance(note, Note) else "caution"


def by_kind(notes: Iterable[str]) -> list[str]:
    """Put the cautions first, then the methods, and the tips last."""
    return sorted(notes, key=lambda note: get_args(NoteKind).index(kind_of(note)))


class Notes(list[str]):
    """Notes in the order in which they were made, each once."""

    def add(self, *notes: str) -> None:
        """Add footnotes."""
        self.extend(note for note in dict.fromkeys(notes) if note not in self)

    def warn(self, category: type[CatformulaWarning], *notes: str) -> None:
        """Add cautions, and issue the new ones as warnings."""
        for note in notes:
            if note not in self:
                self.append(note)
                warn(category, note)
