"""Fit the lay reader's part of a report on three printed pages.

Heights are estimated in lines of a table, and widths in letters, for the style sheet on A4 or US
Letter paper.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from catformula.display.formats import MOST_COLUMNS
from catformula.display.numbers import describe_pvalue
from catformula.display.panels import Breakdown
from catformula.display.report import Findings, Part, Section
from catformula.display.summary import Chart
from catformula.errors import counted
from catformula.results.report.gaps import Gap
from catformula.results.report.views import View

_MOST_LINES, _LINES_BESIDE_TABLE, _LINES_PER_INCH = 140, 4, 5
_LETTERS_PER_LINE, _LETTERS_IN_RANKING, _LETTERS_IN_LABELS, _LETTERS_IN_HEADER = 100, 65, 28, 70
_MOST_ROWS_SHOWN = 12


@dataclass(frozen=True)
class Effect:
    """A term that the report shows, and what it says of it."""

    title: str
    pvalue: float
    sentence: str
    view: View | None = None
    gap: Gap | None = None
    chart: Chart | None = None


def lay_out(effects: Sequence[Effect], findings: Findings) -> None:
    """Fill the pages with the effects in turn, and put the rest in the details.

    The first effect is always shown, and charts get only the room that the tables leave.
    """
    texts = [findings.title, *findings.opening, findings.key, *findings.cautions]
    names = findings.ranking.names if findings.ranking else []
    room = _MOST_LINES - sum(map(_lines_of, texts))
    room -= sum(_wrapped(name, _LETTERS_IN_RANKING) for name in names)
    whole, is_full = [], False
    for effect in effects:
        parts: list[Part] = [effect.sentence]
        table = effect.view and effect.view.table
        section = Section(f"{effect.title} ({describe_pvalue(effect.pvalue)})", parts)
        short = _abridged(table, effect.gap) if table else None
        needed = _LINES_BESIDE_TABLE + sum(map(_lines_of, [section.title, effect.sentence, short]))
        is_full = is_full or (needed > room and bool(findings.sections))
        if is_full or short is not table:
            whole.append(replace(section, parts=[*parts, table] if table else parts))
        if not is_full:
            room -= needed
            remark = "The technical part has the whole table." * (short is not table)
            findings.sections.append(replace(section, remark=remark))
            parts += filter(None, [short])
    for effect, section in zip(effects, findings.sections, strict=False):
        if effect.chart and _lines_of(effect.chart) < room:
            section.parts.insert(1, effect.chart)
            room -= _lines_of(effect.chart)
    if is_full:
        n_more = len(effects) - len(findings.sections)
        findings.key += f" The technical part has the tables of {counted(n_more, 'more term')}."
    findings.details[:0] = whole


def _lines_of(part: Part | None) -> float:
    """Estimate the printed height of a part."""
    if isinstance(part, Breakdown):
        labels = part.index.to_frame(index=False).to_numpy()
        width = _LETTERS_IN_LABELS / labels.shape[1] ** part.is_wide
        least = 1 + (part.is_wide and part.is_adjusted)
        rows = sum(max(least, *(_wrapped(level, width) for level in row)) for row in labels)
        answers = [""] if part.columns is None else part.columns
        return rows + max(_wrapped(x, _LETTERS_IN_HEADER / len(answers)) for x in answers)
    if isinstance(part, Chart):
        return part.height * _LINES_PER_INCH + 2
    return _wrapped(part, _LETTERS_PER_LINE) if isinstance(part, str) else 0


def _wrapped(text: object, letters_per_line: float) -> int:
    return math.ceil(len(str(text)) / letters_per_line)


def _abridged(table: Breakdown, gap: Gap | None) -> Breakdown:
    """Cut a long or wide table down to what its sentence quotes and its largest levels."""
    n_rows, n_columns = table.adjusted.shape
    if n_rows <= _MOST_ROWS_SHOWN + 2 and n_columns <= MOST_COLUMNS:
        return table
    sizes, shares = table.cases.copy(), table.overall
    n_shown = n_rows if n_rows <= _MOST_ROWS_SHOWN + 2 else _MOST_ROWS_SHOWN
    if gap:
        if table.index.nlevels > 1 and n_shown < n_rows:
            # An interaction is clearest in the two outer levels that the sentence compares.
            outer = table.index.droplevel(-1)
            is_quoted = outer.isin(outer[gap.rows])
            sizes, n_shown = np.where(is_quoted, sizes, -1), min(n_shown, is_quoted.sum())
        sizes[gap.rows], shares = np.inf, shares + gap.columns
    rows, columns = (
        np.sort(np.argsort(-keys, kind="stable")[:most])
        for keys, most in [(sizes, n_shown), (shares, MOST_COLUMNS)]
    )
    return table.take(rows, columns)
