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
from catformula.results.report.views import Gap, View

_MOST_NAMED = 5


def name_term(term: Term, labels: Labels) -> str:
    """Name a term in a sentence."""
    names = [format_name(labels.brief(variable.name)) for variable in term.variables]
    return names[0] if len(names) == 1 else f"the interaction of {in_words(names)}"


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
    table, index = view.table, view.table.index
    values = [in_prose(table.write(value)) for value in gap.values]
    subject, labels = _subject(view, gap), list(index[gap.rows])
    if len(labels) == 4:
        outer, inner = map(format_name, index.names)
        (here, one), (_, other), (there, _), _ = labels
        return (
            f"Where {outer} is {_quoted(here)}, {subject} is {values[0]} if {inner} is "
            f"{_quoted(one)} and {values[1]} if it is {_quoted(other)}. Where {outer} is "
            f"{_quoted(there)}, these are {values[2]} and {values[3]}."
        )
    places = [_conditions(index.names, label) for label in labels]
    if index.nlevels == 1:
        places[1] = f"it is {_quoted(labels[1])}"
    if table.cases is not None:
        bases = (counted(round(cases, 1), table.unit) for cases in table.cases[gap.rows])
        places = [f"{place} ({base})" for place, base in zip(places, bases, strict=True)]
    return (
        f"{subject[0].upper()}{subject[1:]} is {values[0]} where {places[0]}, against {values[1]} "
        f"where {places[1]}.{_observed(table, gap)}"
    )


def _observed(table: Breakdown, gap: Gap) -> str:
    """Give the observed figures too, if the adjustment changes their gap by much."""
    if table.observed is None:
        return ""
    plain = table.observed[gap.rows] @ gap.columns
    kept = np.diff(plain)[0] / np.diff(gap.values)[0]
    if abs(kept - 1) < NOTABLE_ADJUSTMENT:
        return ""
    first, second = (in_prose(table.write(value)) for value in plain)
    how = "go the other way:" if kept < 0 else "are"
    return f" The observed figures {how} {first} and {second}."


def _subject(view: View, gap: Gap) -> str:
    """Say what a gap's values are the mean or the share of."""
    cells, levels = view.covariance.model.cells, view.table.columns
    name = format_name(cells.sample.labels.brief(cells.formula.response_name))
    the = "the adjusted" if len(cells.predictors) > len(view.variables) else "the"
    if levels is None:
        return f"{the} mean of {name}"
    answers = [_quoted(level) for level in levels[gap.columns]]
    listed = in_words(answers, "or") if len(answers) < 4 else f"{answers[0]} to {answers[-1]}"
    # A code, unlike an answer in words, means nothing without its variable.
    is_worded = all(isinstance(level, str) and not level.isdigit() for level in levels)
    return f"{the} share of {listed}" if is_worded else f"{the} share with {name} = {listed}"


def _conditions(names: Sequence[Any], label: Any) -> str:
    pairs = zip(names, label if len(names) > 1 else [label], strict=True)
    return " and ".join(f"{format_name(name)} is {_quoted(level)}" for name, level in pairs)


def _quoted(level: Any) -> str:
    if isinstance(level, float | np.floating):
        return f"{level:.10g}"
    return f'"{format_label(level)}"' if isinstance(level, str) else format_label(level)


def in_prose(figure: str) -> str:
    """Put a percentage that is given as a bound into words."""
    return figure.replace("<", "under ").replace(">", "over ")
