"""A result laid out for reading, independent of the format that it will be written in."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from catformula._options import check_choice
from catformula._typing import FilePath
from catformula.display.formats import FORMATS, Format
from catformula.display.json_format import as_grid, as_records, to_json
from catformula.display.report import write_report
from catformula.errors import DataError


@dataclass(frozen=True)
class Table:
    """A table, its key in JSON, and its title. In a grid, the data names the axes."""

    key: str
    title: str
    frame: pd.DataFrame
    is_grid: bool = False


@dataclass(frozen=True)
class Chart:
    """A plot for a report: its caption, and a function that draws it on given axes."""

    caption: str
    draw: Callable[[Any], Any]


@dataclass(frozen=True, repr=False, eq=False)
class Summary:
    """What a result prints. Every format keeps the user's text as text.

    Attributes
    ----------
    title : str
        The kind of analysis.
    notes : sequence of str
        The footnotes.
    """

    title: str
    _facts: Sequence[tuple[str, str]]
    _tables: Sequence[Table]
    notes: Sequence[str]
    _values: Mapping[str, Any]
    _data: Callable[[], Table] | None = None
    _settings: Mapping[str, Any] = field(default_factory=dict)

    def __repr__(self) -> str:
        return self._render(FORMATS["text"])

    def _repr_html_(self) -> str:
        return self.to_html()

    def to_html(self) -> str:
        """Give a fragment of HTML."""
        # The classes keep a notebook from reading a label such as $5-$10 as mathematics.
        body = self._render(FORMATS["html"])
        return f'<div class="catformula tex2jax_ignore mathjax_ignore">\n{body}\n</div>'

    def to_markdown(self) -> str:
        """Give Markdown, with pipe tables."""
        return self._render(FORMATS["markdown"])

    def to_latex(self) -> str:
        """Give a fragment of LaTeX, which needs the booktabs package."""
        return self._render(FORMATS["latex"])

    def to_csv(self) -> str:
        """Give the tables at full precision, with a blank line between them."""
        tables = [table.frame for table in self._tables]
        if "pvalue" in self._values and "statistic" in self._values:
            test = {key: self._values[key] for key in ("statistic", "df", "pvalue")}
            tables.insert(0, pd.DataFrame(test, pd.Index([self.title], name="method")))
        return "\n\n".join(map(FORMATS["csv"].table, tables))

    def to_json(self) -> str:
        """Give strict JSON: NaN is null, and infinities are the strings "Infinity", "-Infinity"."""
        tables = {t.key: (as_grid if t.is_grid else as_records)(t.frame) for t in self._tables}
        return to_json({**self._values, **tables, "notes": list(self.notes)})

    def _render(self, style: Format) -> str:
        parts = [style.heading(self.title), style.facts(self._facts)]
        parts += [style.titled(table.title, style.table(table.frame)) for table in self._tables]
        return "\n\n".join([*parts, *([style.notes(self.notes)] if self.notes else [])])


class Printable(ABC):
    """A result that prints its summary, in a terminal or a notebook, and can write a report."""

    @abstractmethod
    def summary(self) -> Summary:
        """Lay the result out."""

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().to_html()

    def report(self, path: FilePath, **options: Any) -> Path:
        """Write one self-contained HTML page with the data, tables, plots and footnotes.

        Parameters
        ----------
        path : str or path
            The file. If writing fails, a file that is already there stays whole.
        **options
            Those of ``summary``, such as ``type=2``.

        Returns
        -------
        pathlib.Path
        """
        return write_report(path, self.summary(**options), self._charts(**options))

    def _charts(self) -> list[Chart]:
        return []


def format_table(table: pd.DataFrame | pd.Series, format: str = "text") -> str:
    """Write any table of results so that its labels stay text.

    Parameters
    ----------
    table : pandas.DataFrame or pandas.Series
        Such as ``fit.anova()``.
    format : {"text", "markdown", "latex", "html", "csv"}
        CSV keeps every digit, and puts an apostrophe before text that a spreadsheet would run.
        LaTeX needs the booktabs package.

    Returns
    -------
    str
    """
    check_choice("format", format, FORMATS)
    if isinstance(table, pd.Series):
        table = table.to_frame(table.name or "value")
    if not isinstance(table, pd.DataFrame):
        raise DataError(f"format_table takes a frame or a Series, not {type(table).__name__}.")
    return FORMATS[format].table(table)
