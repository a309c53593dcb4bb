"""The formats that a summary or a table can be written in, each with its own escaping."""

import csv
import html
import io
import json
import math
import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from catformula.core.options import check_digits
from catformula.display.numbers import (
    Figures,
    format_columns,
    format_label,
    is_pvalue_name,
    reported_pvalue,
)
from catformula.errors import printed_width

MOST_COLUMNS = 12  # More would not fit across a printed page.
_TEXT_WIDTH = 88
# These classes keep a notebook from reading a label such as $5-$10 as mathematics.
NO_MATHS = "tex2jax_ignore mathjax_ignore"
_LATEX_ESCAPES = {
    **{symbol: "\\" + symbol for symbol in "&%$#_{}"},
    **{symbol: f"{{{symbol}}}" for symbol in "[]*"},  # after \\ these would be its options
    "\\": r"\textbackslash{}",
    "~": r"\ensuremath{\sim}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': r"\texttt{\char34}",
}


@dataclass(frozen=True)
class _Cells:
    """A table as strings. The first `n_labels` columns are its index."""

    header: list[str]
    rows: list[list[str]]
    is_numeric: list[bool]
    n_labels: int


class Format:
    """Plain text; the other formats override what differs. Tables are rounded to any `digits`."""

    above_notes = "\n"

    def __init__(self, digits: int | None = None) -> None:
        self.digits = digits

    def escape(self, text: str) -> str:
        """Escape text so that it is shown literally."""
        return format_label(text)

    def heading(self, title: str) -> str:
        """Write the title of a summary."""
        return f"{self.escape(title)}\n{'=' * printed_width(title)}"

    def facts(self, facts: Sequence[tuple[str, str]]) -> str:
        """Write labelled lines."""
        width = max(printed_width(self.escape(label)) for label, _ in facts) + 2
        return "\n".join(
            _wrap(_pad(self.escape(label), width), self.escape(text)) for label, text in facts
        )

    def titled(self, title: str, table: str) -> str:
        """Put a title over a table that is already written."""
        return f"{self.escape(title)}\n{table}"

    def notes(self, notes: Sequence[str]) -> str:
        """Write the footnotes."""
        return "\n".join(_wrap(f"[{i}] ", self.escape(note)) for i, note in enumerate(notes, 1))

    def noted(self, table: str, notes: Sequence[str]) -> str:
        """Put any footnotes under a table that is already written."""
        return f"{table}{self.above_notes}{self.notes(notes)}" if notes else table

    def table(self, frame: pd.DataFrame) -> str:
        """Write a table."""
        return "\n".join("  ".join(row).rstrip() for row in self._aligned(self._cells(frame)))

    def wordy_table(self, frame: pd.DataFrame) -> str:
        """Write a table whose entries can be long. Plain text gives each row a block of lines."""
        if type(self) is not Format:
            return self.table(frame)
        blocks = []
        for name, *texts in zip(frame.index, *format_columns(frame), strict=True):
            facts = [(f"  {column}", x) for column, x in zip(frame, texts, strict=True) if x]
            blocks.append(f"{self.escape(name)}\n{self.facts(facts)}")
        return "\n\n".join(blocks)

    def _cells(self, frame: pd.DataFrame) -> _Cells:
        labels = [frame.index.get_level_values(i) for i in range(frame.index.nlevels)]
        columns = [[format_label(label) for label in level] for level in labels]
        columns += format_columns(frame, self.digits)
        header = ["" if name is None else format_label(name) for name in frame.index.names]
        header += map(format_label, frame.columns)
        is_numeric = [False] * len(labels) + [
            x.dtype.kind in "iuf" or is_written_out(x) for _, x in frame.items()
        ]
        rows = [[self.escape(text) for text in row] for row in zip(*columns, strict=True)]
        return _Cells([self.escape(name) for name in header], rows, is_numeric, len(labels))

    @staticmethod
    def _aligned(cells: _Cells, least: int = 0) -> list[list[str]]:
        rows = [cells.header, *cells.rows]
        widths = [max(least, *map(printed_width, column)) for column in zip(*rows, strict=True)]
        return [list(map(_pad, row, widths, cells.is_numeric)) for row in rows]


class _Markdown(Format):
    above_notes = "\n\n"

    def escape(self, text: str) -> str:
        text = html.escape(format_label(text), quote=False)
        return re.sub(
            r"[\\`*\[\]|~$#@]|(?<![^\W_])_|_(?![^\W_])|(?<=www)\.|:(?=//)", r"\\\g<0>", text
        )

    def heading(self, title: str) -> str:
        return f"## {self.escape(title)}"

    def facts(self, facts: Sequence[tuple[str, str]]) -> str:
        return "\n".join(
            f"- **{self.escape(label)}**: {self.escape(text)}" for label, text in facts
        )

    def titled(self, title: str, table: str) -> str:
        return f"### {self.escape(title)}\n\n{table}"

    def notes(self, notes: Sequence[str]) -> str:
        return "\n".join(f"{i}. {self.escape(note)}" for i, note in enumerate(notes, 1))

    def table(self, frame: pd.DataFrame) -> str:
        cells = self._cells(frame)
        header, *rows = self._aligned(cells, least=3)
        rule = [
            "-" * (printed_width(name) - 1) + (":" if is_numeric else "-")
            for name, is_numeric in zip(header, cells.is_numeric, strict=True)
        ]
        return "\n".join(f"| {' | '.join(row)} |" for row in [header, rule, *rows])


class _Latex(Format):
    def escape(self, text: str) -> str:
        escaped = "".join(_LATEX_ESCAPES.get(letter, letter) for letter in format_label(text))
        return re.sub(r"-(?=-)", "-{}", escaped)

    def heading(self, title: str) -> str:
        return rf"\subsection*{{{self.escape(title)}}}"

    def facts(self, facts: Sequence[tuple[str, str]]) -> str:
        items = [rf"\item[{self.escape(label)}] {self.escape(text)}" for label, text in facts]
        return "\n".join([r"\begin{description}", *items, r"\end{description}"])

    def titled(self, title: str, table: str) -> str:
        return (
            f"\\noindent\\textbf{{{self.escape(title)}}}\\par\\nobreak\\smallskip\n{table}\\bigskip"
        )

    def notes(self, notes: Sequence[str]) -> str:
        items = [rf"\item {self.escape(note)}" for note in notes]
        return "\n".join([r"\begin{enumerate}", *items, r"\end{enumerate}"])

    def table(self, frame: pd.DataFrame) -> str:
        cells = self._cells(frame)
        header, *rows = [" & ".join(row) + r" \\" for row in self._aligned(cells)]
        alignment = "".join("r" if is_numeric else "l" for is_numeric in cells.is_numeric)
        body = [r"\toprule", header, r"\midrule", *rows, r"\bottomrule"]
        return "\n".join([rf"\begin{{tabular}}{{{alignment}}}", *body, r"\end{tabular}"])


class _Html(Format):
    def escape(self, text: str) -> str:
        return html.escape(format_label(text))

    def heading(self, title: str) -> str:
        return f"<h2>{self.escape(title)}</h2>"

    def facts(self, facts: Sequence[tuple[str, str]]) -> str:
        items = [
            f"<dt>{self.escape(label)}</dt><dd>{self.escape(text)}</dd>" for label, text in facts
        ]
        return "\n".join(["<dl>", *items, "</dl>"])

    def titled(self, title: str, table: str) -> str:
        return f'<h3>{self.escape(title)}</h3>\n<div class="scroll">\n{table}\n</div>'

    def notes(self, notes: Sequence[str]) -> str:
        return "\n".join(["<ol>", *(f"<li>{self.escape(note)}</li>" for note in notes), "</ol>"])

    def noted(self, table: str, notes: Sequence[str]) -> str:
        return f'{table}\n<div class="{NO_MATHS}">{self.notes(notes)}</div>' if notes else table

    def table(self, frame: pd.DataFrame) -> str:
        cells = self._cells(frame)
        sides = ["right" if is_numeric else "left" for is_numeric in cells.is_numeric]

        def line(row: list[str], n_headers: int) -> str:
            tags = ["th"] * n_headers + ["td"] * (len(row) - n_headers)
            parts = zip(tags, sides, row, strict=True)
            return (
                "<tr>"
                + "".join(f'<{t} style="text-align:{s}">{x}</{t}>' for t, s, x in parts)
                + "</tr>"
            )

        head = line(cells.header, len(cells.header))
        body = "\n".join(line(row, cells.n_labels) for row in cells.rows)
        return f"<table>\n<thead>{head}</thead>\n<tbody>\n{body}\n</tbody>\n</table>"


class _Page(_Html):
    """HTML whose tables fit a printed page, and show their p-values on a narrow screen."""

    def table(self, frame: pd.DataFrame) -> str:
        names = frame.columns
        if names.name is None:
            is_other = [not is_pvalue_name(name) for name in names]
            frame = frame.iloc[:, np.lexsort([names != reported_pvalue(names), is_other])]
        starts = range(0, len(names) or 1, MOST_COLUMNS)
        parts = [frame.iloc[:, start : start + MOST_COLUMNS] for start in starts]
        return "\n".join(map(super().table, parts))


class _Csv(Format):
    def noted(self, table: str, notes: Sequence[str]) -> str:
        return table  # A program would read the notes as rows.

    def table(self, frame: pd.DataFrame) -> str:
        output = io.StringIO()
        # Text is quoted, so that a spreadsheet that splits on semicolons cannot split a label.
        writer = csv.writer(output, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow(map(self._field, [*frame.index.names, *frame.columns]))
        labels = frame.index.to_frame(index=False, name=range(frame.index.nlevels))
        rows = frame.itertuples(False) if self.digits is None else self._rounded_rows(frame)
        for label, row in zip(labels.itertuples(False), rows, strict=True):
            writer.writerow(map(self._field, [*label, *row]))
        return output.getvalue().removesuffix("\n")

    def _rounded_rows(self, frame: pd.DataFrame) -> Iterator[tuple[Any, ...]]:
        # A Decimal is written without quotes, and keeps its trailing zeros.
        columns = [
            [Decimal(x) if x[-1:].isdigit() and " " not in x else x for x in texts]
            if column.dtype.kind in "iuf"
            else column.tolist()
            for texts, (_, column) in zip(
                format_columns(frame, self.digits), frame.items(), strict=True
            )
        ]
        return zip(*columns, strict=True)

    @staticmethod
    def _field(value: Any) -> Any:
        if not isinstance(value, tuple) and pd.isna(value):
            return ""
        if isinstance(value, int | float | Decimal):
            return value
        text = format_label(value) if isinstance(value, tuple) else str(value)
        return "'" + text if re.match(r"[\t\r]|\s*[-=+@＝＋－＠]", text) else text


FORMATS = {
    "text": Format(),
    "markdown": _Markdown(),
    "latex": _Latex(),
    "html": _Html(),
    "csv": _Csv(),
}
PAGE = _Page()


def rounding_format(name: str, digits: int | None) -> Format:
    """Get a format that rounds its tables to `digits` decimals, or with None does not."""
    check_digits(digits)
    return type(FORMATS[name])(digits)


def is_written_out(column: pd.Series) -> bool:
    """Tell whether a column holds `Figures`."""
    return any(isinstance(entry, Figures) for entry in column.iloc[:1])


def _pad(text: str, width: int, on_left: bool = False) -> str:
    padding = " " * (width - printed_width(text))
    return padding + text if on_left else text + padding


def _wrap(opening: str, text: str) -> str:
    indent = " " * printed_width(opening)
    return textwrap.fill(
        text,
        _TEXT_WIDTH,
        initial_indent=opening,
        subsequent_indent=indent,
        break_long_words=False,
        break_on_hyphens=False,
    )


def to_json(content: Mapping[str, Any]) -> str:
    """Write results, with null for NaN and strings for the infinities."""
    return json.dumps(_plain(content), indent=2, allow_nan=False)


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"
    return value if isinstance(value, str | int | float | None) else str(value)


def as_records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    """List a table's rows as dicts. An index name that clashes with another key gets backticks."""
    taken, names = set(frame.columns), []
    # The library's own index names, such as "level", come last. Going backwards lets them keep
    # their spelling in a clash.
    for name in reversed(frame.index.names):
        while name in taken:
            name = f"`{name}`"
        taken.add(name)
        names.append(name)
    records: list[dict[str, Any]] = frame.rename_axis(names[::-1]).reset_index().to_dict("records")
    return records


def as_grid(frame: pd.DataFrame) -> dict[str, Any]:
    """Give a table's labels and values as separate lists, since labels could collide as keys."""
    return {
        "index_names": list(frame.index.names),
        "index": frame.index.tolist(),
        "columns": frame.columns.tolist(),
        "data": [list(row) for row in frame.itertuples(index=False)],
    }
