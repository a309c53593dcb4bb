"""`Description`: the result of `describe`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from catformula.core import limits
from catformula.core.factor import Factor, is_off_scale
from catformula.core.labels import Labels
from catformula.core.level_order import find_order
from catformula.core.notes import method_note
from catformula.core.options import check_digits, position_of
from catformula.core.thresholds import SMALL_BASE
from catformula.data.cells import Sample
from catformula.descriptive.layout import EVERYONE, wide_table
from catformula.display.noted_table import ALPHA, with_notes
from catformula.display.numbers import SMALL_MARK, format_number
from catformula.display.printable import Printable
from catformula.display.summary import Chart, Summary, Table, join_summaries
from catformula.errors import DataError, listing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMED = 8


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Description(Summary, Printable):
    """Means and percentages by groups. Made by `describe`.

    It is its own `Summary`. It prints and exports with a column for each group, except that CSV
    and JSON have the tidy `table`.
    """

    _tidy: pd.DataFrame
    _tests: pd.DataFrame
    _scales: Mapping[str, Factor]
    _titles: Labels

    @property
    def table(self) -> pd.DataFrame:
        """A row for each ``variable``, ``level``, grouping (``by``) and ``group``.

        ``estimate`` is a mean, with its ``sd``, or a level's proportion. ``lower`` and ``upper``
        are its limits. ``n`` counts the row's cases, and ``base`` and ``missing`` those of the
        group that have a value and that lack one. ``small_base`` marks a base below 30, or under a
        survey an effective one. The level of a number is None, and everyone is ``by="1"``.
        """
        return with_notes(self._tidy.copy(), *self.notes)

    @property
    def tests(self) -> pd.DataFrame:
        """The ``method``, ``statistic``, ``df``, ``df_resid`` and ``pvalue`` of any tests."""
        return self._tests.copy()

    def wide(self, *, digits: int | None = None) -> pd.DataFrame:
        """Give the printed table alone, for `format_table`.

        Parameters
        ----------
        digits : int, optional
            The decimals of the means and percentages.

        Returns
        -------
        pandas.DataFrame
            Its entries are text, such as ``12 (40.0%)``.

        See Also
        --------
        catformula.describe

        Examples
        --------
        >>> import catformula as cf
        >>> kenton = cf.datasets.load("kenton")
        >>> print(cf.format_table(cf.describe("Sales ~ Design", kenton).wide(), notes=False))
        variable  level                 1             2             3             4
        Sales     mean (SD)  14.60 (2.30)  13.40 (3.65)  19.50 (2.65)  27.20 (3.96)
                  (base)               5†            5†            4†            5†
        """
        check_digits(digits)
        return with_notes(wide_table(self._tidy, self._tests, digits), *self.notes)

    def plot(
        self,
        variables: Sequence[str] | None = None,
        *,
        by: str | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw items that share a rating scale, as bars that spread from its middle.

        An answer that is off the scale, such as "Don't know", counts in the base but is not drawn.

        Parameters
        ----------
        variables : list of str, optional
            The items; by default all the variables that have categories.
        by : str, optional
            The grouping whose groups each get a bar; by default the first.
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.axes.Axes

        See Also
        --------
        catformula.proportions_plot

        Examples
        --------
        >>> import catformula as cf
        >>> answers = {"food": ["Poor", "Fair", "Good", "Good"], "staff": ["Fair", "Good"] * 2}
        >>> ax = cf.describe("food + staff ~ 1", answers).plot()
        """
        from catformula.display.plots.bars import draw_diverging

        shares = self._shares(variables, by)
        limits.TILES.check(shares.size, "The plot would have")
        is_whole = np.allclose(shares.sum(axis="columns"), 1)
        title = "Share of the answers" + "; those off the scale are not drawn" * (not is_whole)
        return draw_diverging(shares, title, ax)

    def summary(self) -> Summary:
        """Give the result itself, which is already laid out."""
        return self

    def _findings(self) -> list[Chart]:
        try:
            n_bars = len(self._shares(None, None))
        except DataError:
            return []
        return [Chart("The answers, from the middle of the scale", self.plot, 1.2 + 0.42 * n_bars)]

    def _shares(self, variables: Sequence[str] | None, by: str | None) -> pd.DataFrame:
        """Give the proportion of each point of the scale, by item and group."""
        known, groupings = list(self._scales), list(self._tidy["by"].unique())
        asked = [variables] if isinstance(variables, str) else variables or known
        items = [known[position_of("variables", name, known)] for name in asked]
        by = groupings[0 if by is None else position_of("by", by, groupings)]
        scale = _shared_scale({name: self._scales[name] for name in items})
        bars, labels = [], []
        for name in items:
            rows = self._tidy[(self._tidy["variable"] == name) & (self._tidy["by"] == by)]
            for group, own in rows[rows["base"] > 0].groupby("group", sort=False):
                shares = dict(zip(own["level"], own["estimate"], strict=True))
                bars.append([shares.get(level, 0.0) for level in scale])
                label = self._titles.title(name) + f": {group}" * (by != EVERYONE)
                labels.append(f"{label} (n = {format_number(own['base'].iloc[0])})")
        return pd.DataFrame(bars, labels, scale)


def make_description(
    data: Summary,
    table: pd.DataFrame,
    tests: pd.DataFrame,
    scales: Mapping[str, Factor],
    sample: Sample,
    alpha: float,
) -> Description:
    """Put the tidy table and its tests under a summary of the data, with the notes they need."""
    counts = table[["n", "base", "missing"]]
    table = table if (counts % 1).any(axis=None) else table.assign(**counts.astype(np.int64))
    groupings = ", ".join(name for name in table["by"].unique() if name != EVERYONE)
    title = f"By {groupings}" if groupings else "All the cases"
    tables = [Table("table", title, table, layout=partial(wide_table, table, tests))]
    notes = _table_notes(table, tests, sample.design is not None)
    tables += [Table("tests", "Tests", tests, is_shown=False)] * bool(len(tests))
    table.attrs[ALPHA], values = alpha, {"alpha": alpha, "tests": []}
    summary = join_summaries("Description", Summary("", [], tables, notes, values), data)
    parts = {field.name: getattr(summary, field.name) for field in fields(Summary)}
    return Description(**parts, _tidy=table, _tests=tests, _scales=scales, _titles=sample.labels)


def _table_notes(table: pd.DataFrame, tests: pd.DataFrame, is_weighted: bool) -> list[str]:
    notes: list[str] = []
    if is_weighted:
        notes.append(method_note("Means, SDs and percentages are weighted, and counts are not."))
    if (table["small_base"] & (table["base"] > 0)).any():
        base = "effective base, which allows for the weights," if is_weighted else "base"
        notes.append(f"{SMALL_MARK} The {base} is below {SMALL_BASE}, so these figures are rough.")
    if (table["lower"].isna() & (table["base"] > 0)).any():
        notes.append("A figure has no limits if nothing measures its error, as for one case.")
    run = tests["method"].dropna()
    for method, own in run.groupby(run, sort=False):
        has_one_grouping = len(tests.index.unique("by")) == 1
        names = [name if has_one_grouping else f"{name} by {by}" for name, by in own.index]
        # In a long table the commonest method's list would bury the others.
        which = (
            "any other p-value"
            if len(names) > _MOST_NAMED and method == run.mode()[0]
            else ", ".join(names)
        )
        notes.append(method_note(f"{method}: {which}."))
    if len(run) > 1:
        notes.append("The p-values are not adjusted for the number of tests.")
    return notes


def _shared_scale(items: Mapping[str, Factor]) -> pd.Index:
    """Put the levels of all the items in order, without those that are off the scale."""
    if not items:
        raise DataError(
            "There are no categories to draw. For a rating in numbers, write factor(x)."
        )
    own = {name: x.levels[[not is_off_scale(y) for y in x.levels]] for name, x in items.items()}
    union = pd.Index(list(dict.fromkeys(level for levels in own.values() for level in levels)))
    fullest = max(own, key=lambda name: len(own[name]))
    has_all = len(own[fullest]) == len(union)
    scale = (
        items[fullest].with_levels(own[fullest]) if has_all else Factor(np.arange(0), union, "text")
    )
    if (order := find_order(scale)).is_known or (has_all and len(union) <= 2):
        return order.in_order
    raise DataError(
        f"The answers of {listing(items)} are not one scale whose order is known: "
        f"{listing(union)}. Name the items that share one, as in plot(['q1', 'q2']), or state "
        "their order, as in factor(q1, levels=c('low', 'middle', 'high'))."
    )
