"""A data frame, and a series, that print footnotes under themselves."""

from collections.abc import Sequence

import pandas as pd

from catformula.display.formats import FORMATS


class NotedTable(pd.DataFrame):  # type: ignore[misc]
    """Prints ``attrs["notes"]``. Whatever is derived from it is a plain frame."""

    def __repr__(self) -> str:
        return _above_notes(super().__repr__(), self)

    def _repr_html_(self) -> str | None:
        table = super()._repr_html_()
        return table and table + FORMATS["html"].notes(self.attrs.get("notes", ()))


class NotedSeries(pd.Series):  # type: ignore[misc]
    """Prints ``attrs["notes"]``. Whatever is derived from it is a plain series."""

    def __repr__(self) -> str:
        return _above_notes(super().__repr__(), self)


def with_notes(table: pd.DataFrame | pd.Series, notes: Sequence[str]) -> pd.DataFrame | pd.Series:
    """Attach footnotes to a table."""
    kind = NotedSeries if isinstance(table, pd.Series) else NotedTable
    noted = kind(table) if notes else table
    noted.attrs = {**table.attrs, "notes": list(notes)}
    return noted


def _above_notes(text: str, table: pd.DataFrame | pd.Series) -> str:
    return f"{text}\n{FORMATS['text'].notes(table.attrs.get('notes', ()))}".rstrip()
