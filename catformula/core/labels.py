"""Variable labels: what a file says that each column measures."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

# A plot has room for about three short lines.
LONGEST_TITLE = 80
_TITLES = "catformula_titles"


@dataclass(frozen=True)
class Labels:
    """The labels of an analysis. Tables keep the columns' names, and prose and plots use these.

    Attributes
    ----------
    of_columns
        The label of each column in use that has one.
    of_terms
        What to call each variable and term that is made from such columns, by its name in tables.
    in_brief
        What a lay reader's sentence calls a column or a variable, if not by its name. It has no
        code where it can do without, so ``factor(x)`` is x's label, or else x.
    """

    of_columns: Mapping[str, str] = field(default_factory=dict)
    of_terms: Mapping[str, str] = field(default_factory=dict)
    in_brief: Mapping[str, str] = field(default_factory=dict)

    def title(self, name: Any) -> Any:
        """Give what a plot calls a variable or a term."""
        return shortened(self.of_terms[name]) if name in self.of_terms else name

    def titles(self, names: Iterable[Any]) -> str:
        """Give what a plot calls several variables together."""
        return ", ".join(str(self.title(name)) for name in names)

    def on_axes(self, table: pd.DataFrame) -> pd.DataFrame:
        """Put the titles in place of the names of a table's index and columns."""
        down, across = ([self.title(name) for name in axis.names] for axis in table.axes)
        return table.rename_axis(index=down, columns=across)

    def brief(self, name: str) -> str:
        """Name a column or a variable for a lay reader."""
        return self.in_brief.get(name, name)


def shortened(text: str, most: int = LONGEST_TITLE) -> str:
    """Cut the middle out of a long label, since the questions of a grid differ only at the end."""
    if len(text) <= most:
        return text
    start, end = text[: most // 2], text[min(5 - most // 2, -1) :]
    start, end = start.rpartition(" ")[0] or start, end.partition(" ")[2] or end
    return f"{start} ... {end}"


def with_titles(table: pd.DataFrame, labels: Labels) -> pd.DataFrame:
    """Let a table carry the labels to a plot that is given only the table."""
    if labels.of_terms:
        table.attrs[_TITLES] = dict(labels.of_terms)
    return table


def titles_of(table: Any) -> Labels:
    """Get the labels that `with_titles` gave a table."""
    return Labels(of_terms=getattr(table, "attrs", {}).get(_TITLES, {}))
