"""The summaries of `simpson`."""

from typing import TYPE_CHECKING

import pandas as pd

from catformula.display.document import Summary, Table
from catformula.display.numbers import format_label
from catformula.display.table_summaries import with_counts
from catformula.errors import listing

if TYPE_CHECKING:
    from catformula.contingency.simpson import SimpsonResults, SimpsonScreen
    from catformula.contingency.strata import Strata

_VERDICTS = {
    "reversed": "Collapsing over {} reverses the association",
    "created": "Collapsing over {} creates an association that the strata do not show",
    "hidden": "Collapsing over {} hides an association that the strata show",
    "unchanged": "Collapsing over {} does not reverse, create or hide the association",
    "incomparable": "No level of {} holds two groups, so they cannot be compared within it",
}
_CAUSAL_NOTE = (
    "The data cannot say which comparison to believe. Adjust for a variable that comes before "
    "the group, but not for one that the group affects."
)


def summarize_simpson(result: "SimpsonResults", strata: "Strata") -> Summary:
    """Lay out the rates three ways, and the verdict."""
    within = result.rates.set_axis([format_label(label) for label in result.rates.index])
    overall = pd.DataFrame([result.pooled, result.standardized], ["(pooled)", "(standardized)"])
    rates = pd.concat([within, overall]).rename_axis(strata.stratum_name)
    event = f"{strata.outcomes.name} = {result.event}"
    notes = ["Standardized rates give every group the case mix of all groups together."]
    if result.rates.isna().to_numpy().any():
        notes.append(
            "Some groups have no cases in some strata; standardizing leaves those strata out."
        )
    if len(strata.outcomes) > 2:
        notes.append(f"{event} is set against all other outcomes. Choose another with event=.")
    if result.verdict in ("reversed", "created", "hidden"):
        notes.append(_CAUSAL_NOTE)
    summary = Summary(
        "Simpson's paradox",
        [("Verdict", _VERDICTS[result.verdict].format(strata.stratum_name))],
        [
            Table("rates", f"Rate of {event}, by {strata.groups.name}", rates, True),
            Table("comparisons", "Differences in rate", result.comparisons),
        ],
        notes,
        {"verdict": result.verdict, "reversed": result.reversed, "event": result.event},
    )
    return with_counts(summary, strata.frame(), strata.formula, strata.sample)


def summarize_screen(screen: "SimpsonScreen", formula: str) -> Summary:
    """List what each other column does to the association."""
    found = f"{listing(screen.reversing)}" if screen.reversed else "no column"
    notes = [_CAUSAL_NOTE] if screen.reversed else []
    if screen.skipped:
        notes.append(f"Not tried, for having one level or too many: {listing(screen.skipped)}.")
    samples = {name: result._strata.sample for name, result in screen.results.items()}
    table = screen.verdicts.to_frame()
    table["rows_dropped"] = [sample.rows_dropped if sample else 0 for sample in samples.values()]
    return Summary(
        "Screening for Simpson's paradox",
        [("Formula", formula), ("Reversed by", found)],
        [Table("verdicts", "Each other column as the stratum", table)],
        notes,
        {"formula": formula, "reversed": screen.reversed, "reversing": screen.reversing},
        _settings={"formula": formula, "function": "simpson"},
    )
