"""Frames and Series that show their notes. They keep them in ``attrs["notes"]``."""

import operator
from collections.abc import Iterable
from typing import Any, SupportsIndex

import pandas as pd

from catformula.core.notes import Note, kind_of
from catformula.display.formats import FORMATS, NO_MATHS
from catformula.display.numbers import format_label

# Under these keys of its attrs, a table says what its estimates are, such as "ratio"; one minus
# the level of its intervals; and the side of one-sided tests.
MEASURE, ALPHA, ALTERNATIVE = "measure", "alpha", "alternative"
# A table has this key if its column "pvalue" lacks a correction that another column has.
HAS_CORRECTION = "has_correction"
# The notes stay plain text, so that pandas alone can store them. Their kinds are under this key.
_KINDS = "note_kinds"
_MOST_COLUMNS = 20  # as many as pandas shows in a notebook


class _SameAsPlain(type):
    """Lets a noted table compare as a plain one, since ``pandas.testing`` checks their classes."""

    def __instancecheck__(cls, instance: object) -> bool:
        return isinstance(instance, cls.__bases__[-1])

    def __eq__(cls, other: object) -> bool:
        return other is cls or other is cls.__bases__[-1]

    __hash__ = type.__hash__


class _ShowsNotes:
    """What a frame and a Series do alike. Any other operation gives a plain one."""

    def __repr__(self) -> str:
        # In a terminal pandas drops the middle columns, which hold the p-values. They wrap instead.
        most = pd.get_option("display.max_columns")
        with pd.option_context("display.max_columns", _MOST_COLUMNS if most == 0 else most):
            return FORMATS["text"].noted(super().__repr__(), notes_of(self))

    def __reduce_ex__(self: Any, protocol: SupportsIndex) -> tuple[Any, ...]:
        # A pickle holds the plain table, so that it loads with pandas alone, in any version.
        return operator.getitem, ([self.copy(deep=False)], 0)

    def round(self, *arguments: Any, **options: Any) -> Any:
        """Round as pandas does. The result is the same table, so it keeps the notes."""
        return with_notes(super().round(*arguments, **options))  # type: ignore[misc]


class NotedTable(_ShowsNotes, pd.DataFrame, metaclass=_SameAsPlain):  # type: ignore[misc]
    """A frame that prints its notes."""

    def _repr_html_(self) -> str | None:
        table = super()._repr_html_()
        return table and FORMATS["html"].noted(table, notes_of(self))


class NotedSeries(_ShowsNotes, pd.Series, metaclass=_SameAsPlain):  # type: ignore[misc]
    """A Series that prints its notes."""


class WordySeries(_ShowsNotes, pd.Series, metaclass=_SameAsPlain):  # type: ignore[misc]
    """A Series of long texts, which it prints whole, with its notes."""

    def __repr__(self) -> str:
        text = FORMATS["text"]
        return text.noted(text.table(self.to_frame()), notes_of(self))


class WordyTable(_ShowsNotes, pd.DataFrame, metaclass=_SameAsPlain):  # type: ignore[misc]
    """A frame of long texts, which it prints whole, with its notes."""

    def __repr__(self) -> str:
        return self._written("text")

    def _repr_html_(self) -> str:
        return f'<div class="{NO_MATHS}">{self._written("html")}</div>'

    def _written(self, style: str) -> str:
        shown, write = self.head(pd.get_option("display.max_rows") or len(self)), FORMATS[style]
        notes = notes_of(self)
        if len(shown) < len(self):
            notes.insert(0, f"These are the first {len(shown)} of {len(self):,} rows.")
        return write.noted(write.wordy_table(shown), notes)


class ByLabel(dict[str, Any]):
    """A value for each row, to keep in a table's attrs. A row's label finds it.

    The keys are the labels as text, since pandas can write no others to a file.
    """

    def __init__(self, pairs: Iterable[tuple[Any, Any]]) -> None:
        super().__init__((format_label(label), value) for label, value in pairs)

    def __getitem__(self, label: Any) -> Any:
        return super().__getitem__(format_label(label))

    def __contains__(self, label: Any) -> bool:
        return super().__contains__(format_label(label))

    def get(self, label: Any, default: Any = None) -> Any:
        """Give a row's value, or the default."""
        return super().get(format_label(label), default)

    def __deepcopy__(self, memo: Any) -> "ByLabel":
        return ByLabel(self.items())

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)  # A pickled table loads with pandas alone.


def notes_of(table: pd.DataFrame | pd.Series) -> list[str]:
    """List a table's notes."""
    notes = table.attrs.get("notes")
    kinds = table.attrs.get(_KINDS, {})
    texts = map(str, notes) if isinstance(notes, list) else ()
    return [Note(text, kinds.get(text, "caution")) for text in texts]


def with_notes(table: pd.DataFrame | pd.Series, *notes: str) -> pd.DataFrame | pd.Series:
    """Add notes to those that a table has, and make it show them."""
    if not (every_note := list(dict.fromkeys([*notes_of(table), *notes]))):
        table.attrs["notes"] = []
        return table
    noted = NotedTable(table) if isinstance(table, pd.DataFrame) else NotedSeries(table)
    noted.attrs = {**table.attrs, "notes": list(map(str, every_note))}
    noted.attrs[_KINDS] = {str(note): kind_of(note) for note in every_note}
    return noted
