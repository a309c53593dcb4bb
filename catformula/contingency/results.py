"""What the results of tables share: the counts, where they came from, and how they print."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from catformula.contingency.table import CountTable
from catformula.data.description import summarize_data
from catformula.display.numbers import format_number
from catformula.display.summary import Chart, Summary, Table, join_summaries
from catformula.inference.hypothesis import HypothesisTest

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class TableTest(HypothesisTest):
    """A test that keeps its table."""

    _table: CountTable

    @property
    def observed(self) -> pd.DataFrame:
        """The counts that were tested."""
        return self._table.frame()

    def _summary_with(
        self,
        facts: Sequence[tuple[str, str]] = (),
        tables: Sequence[Table] = (),
        values: Mapping[str, Any] | None = None,
    ) -> Summary:
        more = Summary(
            "", facts, [replace(t, is_abridged=t.is_grid) for t in tables], (), values or {}
        )
        summary = join_summaries(self.method, super().summary(), more)
        return with_counts(summary, self._table, is_abridged=True)


def with_counts(summary: Summary, table: CountTable, *, is_abridged: bool = False) -> Summary:
    """Start a summary with a description of the data and the table of counts."""
    nobs, name, kind = float(table.counts.sum()), table.columns.name, "Counts"
    if design := table.sample and table.sample.design:
        is_scaled = np.isclose(nobs, design.cases)
        nobs, kind = design.cases, "Scaled sums of weights" if is_scaled else "Sums of weights"
    data = summarize_data(table.formula, table.sample, nobs, method=summary.title)
    title = kind if name is None else f"{kind} {'by' if design else 'of'} {name}"
    counts = Summary("", _tables=[Table("observed", title, table.frame(), True, is_abridged)])
    return join_summaries(summary.title, data, counts, summary)


def mosaic_chart(table: CountTable) -> Chart:
    """Give a report the mosaic plot of a two-way table."""
    return Chart("The counts, shaded by residuals", partial(draw_two_way, table))


def draw_two_way(table: CountTable, ax: "Axes | None") -> "Axes":
    """Draw a table's mosaic, shaded by how far its rows and columns are from independent."""
    from catformula.display.plots.mosaic import draw_mosaic

    sides = [":".join(map(str, side.names)) for side in table.sides if all(side.names)]
    is_nested = table.rows.nlevels + table.columns.nlevels > 2
    model = " + ".join(sides) if is_nested and len(sides) == 2 else None
    return draw_mosaic(
        table.labels.on_axes(table.frame()), table.residuals, ax, model, table.design_effects
    )


def describe_interval(lower: float | None, upper: float | None, alpha: float) -> str:
    """Write confidence limits with their level."""
    return f"{100 * (1 - alpha):g}% interval {format_number(lower, 4)} to {format_number(upper, 4)}"


def describe_comparison(table: CountTable) -> str:
    """Say which levels a ratio compares: the first column, in each row against the last."""
    rows, columns = table.sides
    group = "row " if rows.name is None else f"{rows.name} = "
    outcome = "column " if columns.name is None else f"{columns.name} = "
    compared = f"{group}{rows[0]}" if len(rows) == 2 else "each other group"
    return f"{outcome}{columns[0]}, for {compared} versus {group}{rows[-1]}"
