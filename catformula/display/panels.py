"""The tables of a report that are meant for a lay reader: shaded shares, means, and a ranking.

Their bars and intervals are drawn in the table's own rows, so a long label wraps, a narrow screen
keeps the text legible, and no line joins one level to the next.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from catformula.core.types import Bools, Floats, Ints
from catformula.display.formats import FORMATS, MOST_COLUMNS
from catformula.display.numbers import (
    SMALL_MARK,
    describe_pvalue,
    format_label,
    format_number,
    format_percent,
)

_MOST_SIDE_BY_SIDE, _LONGEST_CORNER = 7, 24
_escape = FORMATS["html"].escape
# A share this far from the overall one gets the deepest shade, unless another lies further.
_DEEPEST_SHADE = 0.2
_ABOVE, _BELOW = "0 114 178", "230 159 0"


@dataclass(frozen=True)
class TermBars:
    """The terms from the most important down, with their shares of the variation if known."""

    names: Sequence[str]
    shares: Floats | None
    pvalues: Floats
    is_muted: Bools
    caption: str


@dataclass(frozen=True)
class Breakdown:
    """Means or shares, with a row for each level of a term and a column for each response column.

    Attributes
    ----------
    index, columns
        The term's levels, and the response's. A numeric response has no `columns`.
    adjusted, lower, upper
        The model's estimates and their limits. With over two answers the limits are not used.
    observed, cases
        The plain means or shares, and their bases.
    overall
        The mean or the shares of all the cases.
    decimals
        How many decimals a mean or a percentage is written with.
    unit
        What `cases` counts, which for repeated measures is not the subjects.
    """

    index: pd.Index
    columns: pd.Index | None
    adjusted: Floats
    lower: Floats
    upper: Floats
    observed: Floats
    cases: Floats
    is_small: Bools
    overall: Floats
    decimals: int
    unit: str
    is_shaded: bool = True

    @property
    def is_wide(self) -> bool:
        """Whether it has so many columns that each observed figure goes under the adjusted one."""
        return len(self.overall) > _MOST_SIDE_BY_SIDE - 2 * self.is_wordy

    @cached_property
    def is_wordy(self) -> bool:
        """Whether its rows have labels so long that they need a column of a set width."""
        return max(len(format_label(label)) for label in self.index) > _LONGEST_CORNER

    @cached_property
    def is_adjusted(self) -> bool:
        """Whether the model's figures differ from the observed ones, so that both are shown."""
        return not np.allclose(self.adjusted, self.observed, 1e-9, 1e-12, equal_nan=True)

    def as_written(self, values: Floats) -> Floats:
        """Keep shares within 0 and 1, as `write` does."""
        return values if self.columns is None else values.clip(0, 1)

    def write(self, value: float) -> str:
        """Write a mean or a share."""
        if np.isnan(value):
            return "\N{EN DASH}"
        if self.columns is None:
            return f"{value:z,.{self.decimals}f}"
        return format_percent(value, self.decimals)

    def take(self, rows: Ints, columns: Ints) -> "Breakdown":
        """Select rows and columns."""
        block = np.ix_(rows, columns)
        return replace(
            self,
            index=self.index[rows],
            columns=None if self.columns is None else self.columns[columns],
            adjusted=self.adjusted[block],
            lower=self.lower[block],
            upper=self.upper[block],
            observed=self.observed[block],
            cases=self.cases[rows],
            is_small=self.is_small[rows],
            overall=self.overall[columns],
        )


def ranking_html(ranking: TermBars) -> str:
    """Draw a bar for each term's share, beside its p-value."""
    shares = ranking.shares
    longest = 1.0 if shares is None else max(shares.max(), 1e-3)
    rows = []
    for row, name in enumerate(ranking.names):
        cells = [f"<th>{_escape(name)}</th>"]
        if shares is not None:
            share = max(shares[row], 0)
            bar = f'<rect width="{share / longest:.1%}" height="100%"/>'
            cells += [_drawing(bar), _number(format_percent(share, 1))]
        cells.append(_number(describe_pvalue(ranking.pvalues[row])))
        rows.append(_row(cells, is_muted=ranking.is_muted[row]))
    body = "\n".join(rows)
    return (
        f'<figure class="ranking">\n<table class="panel">\n{body}\n</table>\n'
        f"<figcaption>{_escape(ranking.caption)}</figcaption>\n</figure>"
    )


def breakdown_html(table: Breakdown) -> str:
    """Write one column of estimates with their intervals drawn, or several as shaded shares."""
    n_rows, n_columns = table.adjusted.shape
    if table.columns is not None and n_columns == 2:  # One share determines the other.
        return breakdown_html(table.take(np.arange(n_rows), np.array([1])))
    if n_columns > MOST_COLUMNS:
        parts = np.array_split(np.arange(n_columns), -(-n_columns // MOST_COLUMNS))
        return "\n".join(breakdown_html(table.take(np.arange(n_rows), part)) for part in parts)
    header, *body, overall = (_estimate_cells if n_columns == 1 else _share_cells)(table)
    # The heading already has a long name.
    names = [name * (len(name) <= _LONGEST_CORNER) for name in table.index.names]
    titles = [f"<th>{_escape(name)}</th>" for name in names]
    everyone = [f'<th colspan="{len(titles)}">All {table.unit}s</th>', "<td></td>"]
    titles.append(f'<th class="number">{table.unit.capitalize()}s</th>')
    style = "panel" + " wide" * table.is_wide + " wordy" * table.is_wordy
    rows = [
        _row([*labels, *cells], is_muted=is_small)
        for labels, cells, is_small in zip(_label_cells(table), body, table.is_small, strict=True)
    ]
    return "\n".join(
        [
            f'<div class="scroll">\n<table class="{style}">',
            f"<thead>{_row([*titles, *header])}</thead>\n<tbody>",
            *rows,
            f'<tr class="overall">{"".join([*everyone, *overall])}</tr>',
            "</tbody>\n</table>\n</div>",
        ]
    )


def _label_cells(table: Breakdown) -> Iterator[list[str]]:
    """Label each row and give its base. An outer level is named only where it changes."""
    previous: Sequence[Any] = ()
    for row, label in enumerate(table.index):
        *outer, inner = label if table.index.nlevels > 1 else (label,)
        texts = [*(map(_escape, outer) if outer != previous else [""] * len(outer)), _escape(inner)]
        texts[-1] += f"&nbsp;{SMALL_MARK}" * bool(table.is_small[row])
        base = _number(format_number(round(table.cases[row], 1)))
        yield [*(f"<th>{text}</th>" for text in texts), base]
        previous = outer


def _estimate_cells(table: Breakdown) -> list[list[str]]:
    """Give the header, a row for each level and one for all cases, for one column of estimates."""
    what = "Mean" if table.columns is None else f"Share of {_escape(table.columns[0])}"
    what = f"{what}, adjusted" if table.is_adjusted else what
    estimates = table.adjusted[:, 0]
    lower, upper = (table.as_written(limits[:, 0]) for limits in (table.lower, table.upper))
    ends = np.append([x[~table.is_small] for x in (estimates, lower, upper)], table.overall)
    low, high = np.nanmin(ends), np.nanmax(ends)
    if table.columns is not None:
        low, high = 0, min(high, 1)

    def place(value: float) -> str:
        return f"{0.02 + 0.96 * np.clip((value - low) / (high - low or 1), 0, 1):.1%}"

    def observed(text: str) -> list[str]:
        return [text] * table.is_adjusted

    def guide() -> str:
        x = place(table.overall[0])
        return f'<line class="guide" x1="{x}" x2="{x}" y1="-30%" y2="130%"/>'

    title = f'<th class="number">{what} <span class="aside">(95% interval)</span></th>'
    rows = [[title, *observed('<th class="number">Observed</th>'), "<th></th>"]]
    for row, (estimate, least, most) in enumerate(zip(estimates, lower, upper, strict=True)):
        marks, interval = guide(), ""
        # An interval that lies wholly outside 0 to 100% would be written as a single point.
        if least < most:
            interval = f"{table.write(least)} to {table.write(most)}"
            marks += f'<line x1="{place(least)}" x2="{place(most)}" y1="50%" y2="50%"/>'
        if not np.isnan(estimate) and (low <= estimate <= high or not table.is_small[row]):
            marks += f'<circle cx="{place(estimate)}" cy="50%" r="3.5"/>'
        plain = table.write(table.observed[row, 0])
        rows.append(
            [_number(table.write(estimate), interval), *observed(_number(plain)), _drawing(marks)]
        )
    overall = _number(table.write(table.overall[0]))
    return [*rows, [*observed("<td></td>"), overall, _drawing(guide())]]


def _share_cells(table: Breakdown) -> list[list[str]]:
    """Give the header, a row for each level and one for all cases, for several shares."""
    assert table.columns is not None
    is_shaded = ~table.is_small[:, np.newaxis] & table.is_shaded
    gaps = np.nan_to_num(table.as_written(table.adjusted) - table.overall) * is_shaded
    shades = gaps / max(np.abs(gaps).max(), _DEEPEST_SHADE)
    rows = [[f'<th class="number answer">{_escape(level)}</th>' for level in table.columns]]
    for row, shares in enumerate(table.adjusted):
        plain = map(table.write, table.observed[row]) if table.is_adjusted else [""] * len(shares)
        rows.append(list(map(_number, map(table.write, shares), plain, shades[row])))
    return [*rows, [_number(table.write(share)) for share in table.overall]]


def _number(text: str, aside: str = "", shade: float = 0.0) -> str:
    colour = f"rgb({_ABOVE if shade > 0 else _BELOW} / {0.5 * abs(shade):.2f})"
    style = f' style="background:{colour}"' if shade else ""
    second = f' <span class="aside">({_escape(aside)})</span>' if aside else ""
    return f'<td class="number"{style}><span>{_escape(text)}</span>{second}</td>'


def _drawing(marks: str) -> str:
    return f'<td class="drawing"><svg aria-hidden="true">{marks}</svg></td>'


def _row(cells: Sequence[str], *, is_muted: bool = False) -> str:
    return ('<tr class="muted">' if is_muted else "<tr>") + "".join(cells) + "</tr>"
