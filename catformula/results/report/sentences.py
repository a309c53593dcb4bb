"""Put a report's findings into sentences that a reader can quote."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from catformula.core.labels import Labels
from catformula.core.thresholds import NOTABLE_ADJUSTMENT
from catformula.display.numbers import format_label, format_name
from catformula.display.panels import Breakdown
from catformula.errors import counted
from catformula.formula.terms import Term
from catformula.linear.model import LinearModel
from catformula.linear.nesting import nested_in
from catformula.results.report.gaps import Gap
from catformula.results.report.views import View

_MOST_NAMED = 5


def name_term(term: Term, model: LinearModel) -> str:
    """Name a term in a sentence."""
    brief, outer = model.cells.sample.labels.brief, nested_in(model, term)
    names = [format_name(brief(v.name)) for v in term.variables if v not in outer]
    name = names[0] if len(names) == 1 else f"the interaction of {in_words(names)}"
    return f"{name} within {in_words(format_name(brief(v.name)) for v in outer)}" if outer else name


def title_term(term: Term, labels: Labels) -> str:
    """Name a term in a chart or a heading."""
    return " \N{MULTIPLICATION SIGN} ".join(labels.brief(v.name) for v in term.variables)


def in_words(items: Iterable[str], link: str = "and", most: int = _MOST_NAMED) -> str:
    """List some items as in "a, b and c", and count those past the first few."""
    named = list(items)
    if len(named) > most + 1:
        named[most:] = [f"{len(named) - most} others"]
    return f" {link} ".join(filter(None, [", ".join(named[:-1]), *named[-1:]]))


def describe_gap(view: View, gap: Gap) -> str:
    """Give the means or shares of two levels, or for an interaction of two pairs of levels."""
    table, subject = view.table, _subject(view, gap)
    figures = [in_prose(table.write(value)) for value in table.adjusted @ gap.columns]
    names = list(map(format_name, table.index.names))
    levels = [_levels_of(view, row) for row in gap.rows]
    if len(levels) == 4:
        one, other, third, fourth = (figures[row] for row in gap.rows)
        here, there = (_conditions(names[:-1], own[:-1]) for own in levels[::2])
        return (
            f"Where {here}, {subject} is {one} if {names[-1]} is {levels[0][-1]} and {other} if it "
            f"is {levels[1][-1]}. Where {there}, these are {third} and {fourth}."
            f"{_observed(table, gap)}"
        )

    def at(row: int, names: Sequence[str]) -> str:
        base = counted(round(table.cases[row], 1), table.unit)
        return f"{figures[row]} where {_conditions(names, _levels_of(view, row))} ({base})"

    again = names if len(names) > 1 else ["it"]
    others = in_words(at(row, again) for row in gap.quoted[1:])
    return (
        f"{subject[0].upper()}{subject[1:]} is {at(gap.rows[0], names)}, against {others}."
        f"{_observed(table, gap)}"
    )


def describe_no_gap(table: Breakdown) -> str:
    """Say why a significant term has no comparison to quote."""
    if np.isnan(table.adjusted).all():
        return "Its levels cannot be adjusted for the other terms, so only the observed are shown."
    sentence = "No single comparison is clear enough to quote."
    if any(table.is_small):
        sentence += " The effect may come from the levels with few cases."
    return sentence


def _observed(table: Breakdown, gap: Gap) -> str:
    """Give the observed figures too, if the adjustment changes a gap by much."""
    plain, adjusted = (table.as_written(x @ gap.columns) for x in (table.observed, table.adjusted))
    before, after = (np.subtract(*x[gap.rows].reshape(-1, 2).T) for x in (plain, adjusted))
    if np.abs(before - after).max() < NOTABLE_ADJUSTMENT * after[0]:
        return ""
    figures = [in_prose(table.write(value)) for value in plain[gap.quoted]]
    is_reversed = len(before) == 1 and before[0] < 0 and figures[0] != figures[1]
    how = "go the other way:" if is_reversed else "are"
    return f" The observed figures {how} {in_words(figures)}."


def _subject(view: View, gap: Gap) -> str:
    """Say what a gap's values are the mean or the share of."""
    cells, levels = view.analysis.model.cells, view.table.columns
    name = format_name(cells.sample.labels.brief(cells.formula.response_name))
    the = "the adjusted" if view.table.is_adjusted else "the"
    if levels is None:
        return f"{the} mean of {name}"
    answers = [_quoted(level) for level in levels[gap.columns]]
    listed = in_words(answers, "or") if len(answers) < 4 else f"{answers[0]} to {answers[-1]}"
    # A code, unlike an answer in words, means nothing without its variable.
    is_worded = all(isinstance(level, str) and not level.isdigit() for level in levels)
    return f"{the} share of {listed}" if is_worded else f"{the} share with {name} = {listed}"


def _levels_of(view: View, row: int) -> list[str]:
    """Write a row's levels for a sentence. A band of numbers needs no quotes."""
    label = view.table.index[row]
    levels = label if view.table.index.nlevels > 1 else (label,)
    return [*levels[: view.n_banded], *map(_quoted, levels[view.n_banded :])]


def _conditions(names: Sequence[str], levels: Sequence[str]) -> str:
    return " and ".join(f"{name} is {level}" for name, level in zip(names, levels, strict=True))


def _quoted(level: Any) -> str:
    if isinstance(level, float | np.floating):
        return f"{level:.10g}"
    return f'"{format_label(level)}"' if isinstance(level, str) else format_label(level)


def in_prose(figure: str) -> str:
    """Put a percentage that is given as a bound into words."""
    return figure.replace("<", "under ").replace(">", "over ")
