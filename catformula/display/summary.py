"""A result laid out for reading, independent of the format that it will be written in."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import pandas as pd

from catformula.core.habits import explains_keywords
from catformula.core.notes import Note, by_kind, kind_of
from catformula.core.options import check_choice, check_flag
from catformula.display.formats import (
    FORMATS,
    NO_MATHS,
    Format,
    as_grid,
    as_records,
    is_written_out,
    rounding_format,
    to_json,
)
from catformula.display.noted_table import notes_of
from catformula.display.numbers import ALREADY_ROUNDED, has_rounded_pvalues, is_pvalue_name
from catformula.errors import DataError, DataWarning, OptionError, warn

_LONG_TABLE, _FIRST_ROWS = 64, 10


@dataclass(frozen=True)
class Table:
    """A table, its key in JSON, and its title.

    `is_grid` marks a table whose row and column labels both come from the data, as a crosstab's do.
    If it `is_abridged` and long, only its first rows are printed. JSON and CSV have them all. If
    it `is_wordy`, plain text gives each row as a block of lines. If it has a `layout`, people are
    shown what that gives for a number of digits, and only JSON and CSV have the frame. So too
    if it is not `is_shown`.
    """

    key: str
    title: str
    frame: pd.DataFrame
    is_grid: bool = False
    is_abridged: bool = False
    is_wordy: bool = False
    is_shown: bool = True
    layout: Callable[[int | None], pd.DataFrame] | None = None

    def printed(self, digits: int | None = None) -> "Table":
        """Give the part of the table to print."""
        if self.layout:
            return replace(self, frame=self.layout(digits), layout=None)
        if not self.is_abridged or len(self.frame) <= _LONG_TABLE:
            return self
        title = f"{self.title} (the first {_FIRST_ROWS} of {len(self.frame):,} rows)"
        return replace(self, title=title, frame=self.frame.head(_FIRST_ROWS))


@dataclass(frozen=True)
class Chart:
    """A plot for a report: its caption, a function that takes ``ax=``, and its height in inches."""

    caption: str
    draw: Callable[..., Any]
    height: float = 4.6
    n_axes: int = 1


@dataclass(frozen=True, repr=False, eq=False)
class Summary:
    """What a result prints. Every format escapes the user's text, so it is never read as markup.

    Attributes
    ----------
    title : str
        The kind of analysis.
    notes : sequence of str
        The footnotes: the cautions first, then how the numbers were made, then tips.

    Notes
    -----
    The ``digits`` of an export rounds its tables, as in `format_table`.
    """

    title: str
    _facts: Sequence[tuple[str, str]] = ()
    _tables: Sequence[Table] = ()
    notes: Sequence[str] = ()
    _values: Mapping[str, Any] = field(default_factory=dict)
    _data: Callable[[], Table] | None = None
    _settings: Mapping[str, Any] = field(default_factory=dict)
    _labels: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        # Each summary has a list of its own, so a user who edits one changes no other.
        object.__setattr__(self, "notes", by_kind(dict.fromkeys(self.notes)))

    def __repr__(self) -> str:
        return self.to_text()

    def _repr_html_(self) -> str:
        return self.to_html()

    def to_text(self, *, digits: int | None = None) -> str:
        """Give plain text, as it prints.

        See Also
        --------
        catformula.format_table

        Examples
        --------
        >>> import catformula as cf
        >>> fit = cf.aov("Sales ~ factor(Design)", cf.datasets.load("kenton"))
        >>> summary = fit.summary()
        >>> print(summary.to_text(digits=2))
        Analysis of variance
        ...
        """
        return self._render(rounding_format("text", digits))

    def to_html(self, *, digits: int | None = None) -> str:
        """Give a fragment of HTML.

        See Also
        --------
        catformula.format_table

        Examples
        --------
        >>> import catformula as cf
        >>> fit = cf.aov("Sales ~ factor(Design)", cf.datasets.load("kenton"))
        >>> summary = fit.summary()
        >>> print(summary.to_html())
        <div class="catformula ...
        <h2>Analysis of variance</h2>
        ...
        """
        body = self._render(rounding_format("html", digits))
        return f'<div class="catformula {NO_MATHS}">\n{body}\n</div>'

    def to_markdown(self, *, digits: int | None = None) -> str:
        """Give Markdown, with pipe tables.

        See Also
        --------
        catformula.format_table

        Examples
        --------
        >>> import catformula as cf
        >>> fit = cf.aov("Sales ~ factor(Design)", cf.datasets.load("kenton"))
        >>> summary = fit.summary()
        >>> summary.to_markdown(digits=2).splitlines()[0]
        '## Analysis of variance'
        """
        return self._render(rounding_format("markdown", digits))

    def to_latex(self, *, digits: int | None = None) -> str:
        r"""Give a fragment of LaTeX, which needs the booktabs package.

        See Also
        --------
        catformula.format_table

        Examples
        --------
        >>> import catformula as cf
        >>> fit = cf.aov("Sales ~ factor(Design)", cf.datasets.load("kenton"))
        >>> summary = fit.summary()
        >>> print(summary.to_latex(digits=2).splitlines()[0])
        \subsection*{Analysis of variance}
        """
        return self._render(rounding_format("latex", digits))

    def to_csv(self, *, digits: int | None = None) -> str:
        """Give the tables, by default at full precision, with a blank line between them.

        See Also
        --------
        catformula.format_table

        Examples
        --------
        >>> import catformula as cf
        >>> fit = cf.aov("Sales ~ factor(Design)", cf.datasets.load("kenton"))
        >>> summary = fit.summary()
        >>> print(summary.to_csv(digits=2).splitlines()[1])
        "factor(Design)",3,588.22,196.07,18.59,"< .001"
        """
        tables = [table.frame for table in self._tables]
        if "pvalue" in self._values and "statistic" in self._values:
            test = {key: self._values[key] for key in ("statistic", "df", "pvalue")}
            tables.insert(0, pd.DataFrame(test, pd.Index([self.title], name="method")))
        return "\n\n".join(map(rounding_format("csv", digits).table, tables))

    @explains_keywords
    def to_json(self) -> str:
        """Give strict JSON: NaN is null, and infinities are the strings "Infinity", "-Infinity".

        See Also
        --------
        to_csv

        Examples
        --------
        >>> import catformula as cf
        >>> fit = cf.aov("Sales ~ factor(Design)", cf.datasets.load("kenton"))
        >>> summary = fit.summary()
        >>> import json
        >>> round(json.loads(summary.to_json())["rsquared"], 3)
        0.788
        """
        tables = {t.key: (as_grid if t.is_grid else as_records)(t.frame) for t in self._tables}
        labels = {"labels": dict(self._labels)} if self._labels else {}
        return to_json({**self._values, **labels, **tables, "notes": list(self.notes)})

    def _render(self, style: Format) -> str:
        parts = [style.heading(self.title), style.facts(self._facts)]
        if self._labels:
            parts.append(style.titled("Variables", style.facts(list(self._labels.items()))))
        for table in (table.printed(style.digits) for table in self._tables if table.is_shown):
            write = style.wordy_table if table.is_wordy else style.table
            parts.append(style.titled(table.title, write(table.frame)))
        return "\n\n".join([*parts, *([style.notes(self.notes)] if self.notes else [])])


def join_summaries(title: str, *parts: Summary) -> Summary:
    """Join summaries. Where two have a fact, a table or a value of one name, the later is kept."""
    return Summary(
        title,
        list({label: text for part in parts for label, text in part._facts}.items()),
        list({table.key: table for part in parts for table in part._tables}.values()),
        [note for part in parts for note in part.notes],
        {name: value for part in parts for name, value in part._values.items()},
        next((part._data for part in parts if part._data), None),
        {name: value for part in parts for name, value in part._settings.items()},
        {name: label for part in parts for name, label in part._labels.items()},
    )


def with_table(summary: Summary, table: Table) -> Summary:
    """Add a table, with those of its notes that the summary lacks, as one of the gravest kind."""
    notes = [note for note in notes_of(table.frame) if note not in summary.notes]
    text = f"{table.title}: {' '.join(notes)}"
    added = [Note(text, kind_of(by_kind(notes)[0]))] if notes else []
    return join_summaries(summary.title, summary, Summary("", _tables=[table], notes=added))


def notes_beside_csv(summary: Summary) -> list[str]:
    """List the notes, and any remark on dropped rows, which CSV output has no place for."""
    dropped = [f"Dropped {text}." for label, text in summary._facts if label == "Dropped"]
    return [*dropped, *summary.notes]


def format_table(
    table: pd.DataFrame | pd.Series,
    format: Literal["text", "markdown", "latex", "html", "csv"] = "text",
    *,
    notes: bool = True,
    digits: int | None = None,
) -> str:
    """Write any table of results, with its notes, so that its labels stay text.

    Parameters
    ----------
    table : pandas.DataFrame or pandas.Series
        Such as ``fit.anova()``.
    format : {"text", "markdown", "latex", "html", "csv"}
        CSV keeps every digit, and puts an apostrophe before text that a spreadsheet would run.
        LaTeX needs the booktabs package.
    notes : bool
        Write the table's notes under it. CSV never has them.
    digits : int, optional
        Round to so many decimals, for a paper. Columns of whole numbers stay whole. A p-value has
        at least three decimals, as in ``.040``, and a smaller one becomes ``< .001``.

    Returns
    -------
    str

    See Also
    --------
    apa, Summary

    Examples
    --------
    >>> import catformula as cf
    >>> fit = cf.aov("Sales ~ factor(Design)", cf.datasets.load("kenton"))
    >>> print(cf.format_table(fit.anova(), digits=2))
    term            df  sum_sq  mean_sq      F  pvalue
    factor(Design)   3  588.22   196.07  18.59  < .001
    Residual        15  158.20    10.55
    """
    check_choice("format", format, FORMATS)
    check_flag("notes", notes)
    if not isinstance(table, pd.DataFrame | pd.Series):
        raise DataError(f"format_table takes a frame or a Series, not {type(table).__name__}.")
    frame = table.to_frame(table.name or "value") if isinstance(table, pd.Series) else table
    if (
        digits is not None
        and isinstance(table, pd.Series)
        and any(map(is_pvalue_name, table.index))
    ):
        frame = frame.T  # One row of tests, whose fields are each rounded in their own way.
    style = rounding_format(format, digits)
    if digits is not None and any(is_written_out(column) for _, column in frame.items()):
        raise OptionError("These figures are already text. Round them with wide(digits=).")
    if digits is not None and has_rounded_pvalues(frame):
        warn(DataWarning, ALREADY_ROUNDED)
    return style.noted(style.table(frame), notes_of(table) if notes else ())
