"""Simpson's paradox: rates within strata, pooled, and standardized."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from catformula.contingency.arguments import (
    study_if_formula,
    table_argument,
    tabulate_strata,
)
from catformula.contingency.collapsing import NO_PARADOX, VERDICTS, judge_pair
from catformula.contingency.results import with_counts
from catformula.contingency.table import CountTable
from catformula.contingency.typed_counts import read_strata
from catformula.core.guesses import MOST_STRATA_SCREENED
from catformula.core.habits import explains_keywords
from catformula.core.notes import method_note
from catformula.core.options import check_alpha, position_of
from catformula.core.types import Env, Missing
from catformula.data.study import Study
from catformula.display.numbers import format_label
from catformula.display.printable import Printable
from catformula.display.summary import Chart, Summary, Table
from catformula.errors import DataError, FormulaError, LimitError, listing
from catformula.formula.syntax import Column
from catformula.formula.terms import Variable
from catformula.formula.tokens import spell
from catformula.linear.marginal_means import level_pairs

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_VERDICTS = {
    "reversed": "Collapsing over {} reverses the association",
    "created": "Collapsing over {} creates an association that the strata do not show",
    "hidden": "Collapsing over {} hides an association that the strata show",
    "opposed": "The association goes opposite ways in different levels of {}",
    "shrunk": "Within the levels of {} the association shrinks to less than half",
    "unchanged": "Collapsing over {} does not reverse, create, hide or inflate an association",
    "incomparable": "The groups overlap too little within the levels of {} to tell",
}
_NOT_CLEAR = "Not clear: chance alone could give this pattern"
_CAUSAL_NOTE = (
    "The data cannot say which comparison to believe. Adjust for a variable that comes before "
    "the group, but not for one that the group affects."
)


@explains_keywords
def simpson(
    table: Any = None,
    data: Any = None,
    *,
    freq: Any = None,
    missing: Missing = "drop",
    subset: Any = None,
    env: Env = None,
    event: Any = None,
    alpha: float = 0.05,
    formula: Any = None,
) -> "SimpsonResults | SimpsonScreen":
    """Find out whether collapsing a table reverses, creates, hides or inflates an association.

    Parameters
    ----------
    table : str, list or array
        ``"Outcome ~ Group | Stratum"``. Without ``|``, each other categorical column of the
        data is tried as the stratum. Or tables, as in `cmh_test`.
    data, freq, missing, subset, env
        As in `catanova`.
    event : optional
        The outcome whose rate is compared; by default the first.
    alpha : float
        The level of the tests that the verdict uses.
    formula : optional
        Another name for `table`.

    Returns
    -------
    SimpsonResults or SimpsonScreen
        The latter without ``|``. Both have `verdict`, `clear` and `reversed`.

    See Also
    --------
    cmh_test, risk_difference

    References
    ----------
    - Simpson (1951), "The interpretation of interaction in contingency tables".
    - Gail and Simon (1985), "Testing for qualitative interactions between treatment effects and
      patient subsets".

    Examples
    --------
    >>> import catformula as cf
    >>> doctors = cf.datasets.load("doctors")
    >>> cf.simpson("Outcome ~ Doctor | Condition", doctors, freq="count").reversed
    True
    """
    table = table_argument(table, formula=formula)
    check_alpha(alpha)
    study = study_if_formula(table, data, freq, missing, subset, env, allow_strata=True)
    if study is None:
        return SimpsonResults(_read_tables(table), event, alpha)
    if study.formula.strata:
        return SimpsonResults(tabulate_strata(study), event, alpha)
    return SimpsonScreen(study, event, alpha)


class SimpsonResults(Printable):
    """The rates of an outcome by group and stratum. Made by `simpson`.

    Attributes
    ----------
    event
        The outcome whose rates these are.
    """

    def __init__(self, strata: CountTable, event: Any, alpha: float, n_tried: int = 1) -> None:
        position = 0 if event is None else position_of("event", event, strata.columns)
        self.event = strata.columns[position]
        self._strata = strata
        self._sizes, self._events = strata.counts.sum(axis=2), strata.counts[:, :, position]
        counts = np.stack([self._events, self._sizes - self._events], axis=2)
        later, earlier, index = level_pairs(strata.rows)
        pairs = (counts[:, pair] for pair in zip(earlier, later, strict=True))
        mix = self._sizes.sum(axis=1)
        table = pd.DataFrame([judge_pair(pair, mix, alpha) for pair in pairs], index)
        table["pvalue"] = (table["pvalue"] * len(table) * n_tried).clip(upper=1)
        self._comparisons = table.assign(clear=table["pvalue"] < alpha)

    @property
    def rates(self) -> pd.DataFrame:
        """The rate in each stratum (down) and group (across); NaN where there are no cases."""
        return self._by_stratum(self._events) / self.sizes

    @property
    def sizes(self) -> pd.DataFrame:
        """The number of cases behind each of `rates`."""
        return self._by_stratum(self._sizes)

    @property
    def pooled(self) -> pd.Series:
        """Each group's rate with the strata collapsed."""
        rates = self._events.sum(axis=0) / self._sizes.sum(axis=0)
        return pd.Series(rates, self._strata.rows, name="pooled")

    @property
    def standardized(self) -> pd.Series:
        """Each group's rate under the case mix of all groups, in the strata that all share."""
        is_shared = self._sizes.all(axis=1)
        mix = self._sizes[is_shared].sum(axis=1)
        rates = mix @ self.rates.to_numpy()[is_shared] / mix.sum() if is_shared.any() else np.nan
        return pd.Series(rates, self._strata.rows, name="standardized")

    @property
    def comparisons(self) -> pd.DataFrame:
        """For each two groups: the differences in rate, their p-values, and the ``verdict``.

        ``pvalue`` is that of the verdict, adjusted for the number of pairs, and ``clear`` says
        whether it is below alpha.
        """
        return self._comparisons.copy()

    @property
    def verdict(self) -> str:
        """The most serious verdict of any pair of groups, among the clear ones if there are any.

        From most to least serious, the verdicts are reversed, created, hidden, opposed, shrunk,
        unchanged and incomparable.
        """
        return _most_serious(self._comparisons["verdict"], self._comparisons["clear"])

    @property
    def clear(self) -> bool:
        """Whether there is a paradox beyond chance, allowing for the number of pairs."""
        return bool(self._comparisons["clear"].any())

    @property
    def reversed(self) -> bool:
        """Whether collapsing the strata reverses the comparison of some two groups."""
        return self.verdict == "reversed"

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw a line across the groups for each stratum, and one for the pooled rates.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.axes.Axes

        See Also
        --------
        catformula.simpson

        Examples
        --------
        >>> import catformula as cf
        >>> doctors = cf.datasets.load("doctors")
        >>> ax = cf.simpson("Outcome ~ Doctor | Condition", doctors, freq="count").plot()
        """
        from catformula.display.plots.lines import draw_rates

        labels = self._strata.labels
        title = f"Rate of {labels.title(self._strata.names[1])} = {self.event}"
        return draw_rates(labels.on_axes(self.rates), self.sizes, self.pooled, title, ax)

    def summary(self) -> Summary:
        """Lay out the rates and the verdict.

        Returns
        -------
        Summary
        """
        strata = self._strata
        within = self.rates.set_axis([format_label(label) for label in self.rates.index])
        overall = pd.DataFrame([self.pooled, self.standardized], ["(pooled)", "(standardized)"])
        rates = pd.concat([within, overall]).rename_axis(strata.stratum_name)
        event = f"{strata.names[1]} = {self.event}"
        notes = [
            *strata.notes,
            method_note("Standardized rates give every group the case mix of all groups together."),
        ]
        if self.rates.isna().to_numpy().any():
            notes.append(
                "Some groups have no cases in some strata; standardizing leaves those strata out."
            )
        if len(strata.columns) > 2:
            notes.append(f"{event} is set against all other outcomes. Choose another with event=.")
        if self.clear:
            notes.append(_CAUSAL_NOTE)
        facts = [("Verdict", _VERDICTS[self.verdict].format(strata.stratum_name))]
        if self.verdict not in NO_PARADOX:
            facts.append(("Evidence", "Clear: beyond chance" if self.clear else _NOT_CLEAR))
        summary = Summary(
            "Simpson's paradox",
            facts,
            [
                Table("rates", f"Rate of {event}, by {strata.names[0]}", rates, True),
                Table("comparisons", "Differences in rate", self.comparisons),
            ],
            notes,
            {
                "verdict": self.verdict,
                "reversed": self.reversed,
                "clear": self.clear,
                "event": self.event,
            },
        )
        return with_counts(summary, strata)

    def _findings(self) -> list[Chart]:
        return [_rates_chart(self)]

    def _by_stratum(self, values: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(values, self._strata.strata, self._strata.rows, copy=True)


class SimpsonScreen(Printable):
    """What each other column does to an association. Made by `simpson` without ``|``.

    Attributes
    ----------
    results : dict
        From each column that was tried to its `SimpsonResults`.
    skipped : list of str
        The columns that are continuous, or have one level or more than 50.
    """

    def __init__(self, study: Study, event: Any, alpha: float) -> None:
        formula = study.formula
        if len(formula.predictors) != 1 or not (formula.response or formula.count_columns):
            raise FormulaError("Write 'Outcome ~ Group', or 'Outcome ~ Group | Stratum'.")
        used = {*study.columns, *study.source.incidental_columns}
        self._formula = formula.text
        tried: dict[str, CountTable] = {}
        self.skipped: list[str] = []
        failure = ""
        for name in (name for name in study.source.columns if name not in used):
            text = f"{formula.text} | {spell(name)}"
            stratum = Variable(Column(name, (0, 0)), spell(name))
            try:
                strata = tabulate_strata(
                    replace(study, formula=replace(formula, text=text, strata=(stratum,)))
                )
            except (DataError, LimitError) as error:
                strata, failure = None, f" With {name!r}: {error}"
            if strata is not None and 1 < len(strata.counts) <= MOST_STRATA_SCREENED:
                tried[name] = strata
            else:
                self.skipped.append(name)
        self.results = {
            name: SimpsonResults(strata, event, alpha, len(tried)) for name, strata in tried.items()
        }
        self._rows_dropped = [
            own.sample.rows_dropped if own.sample else 0 for own in tried.values()
        ]
        if not self.results:
            raise DataError(
                f"The data has no other categorical column to try as a stratum.{failure}"
            )

    @property
    def verdicts(self) -> pd.Series:
        """Each column's `SimpsonResults.verdict`."""
        verdicts = {name: result.verdict for name, result in self.results.items()}
        return pd.Series(verdicts, name="verdict").rename_axis("column")

    @property
    def verdict(self) -> str:
        """The most serious of `verdicts`, among the clear ones if there are any."""
        return _most_serious(self.verdicts, [result.clear for result in self.results.values()])

    @property
    def clear(self) -> bool:
        """Whether any column shows a paradox beyond chance, allowing for the number tried."""
        return any(result.clear for result in self.results.values())

    @property
    def reversing(self) -> list[str]:
        """The columns that reverse the association."""
        return [name for name, result in self.results.items() if result.reversed]

    @property
    def reversed(self) -> bool:
        """Whether any column reverses the association."""
        return bool(self.reversing)

    def summary(self) -> Summary:
        """Lay out the verdicts.

        Returns
        -------
        Summary
        """
        formula = self._formula
        found = ", ".join(
            repr(name) + " (not clear)" * (not self.results[name].clear) for name in self.reversing
        )
        notes = [_CAUSAL_NOTE] if self.clear else []
        if self.skipped:
            notes.append(f"Not tried, for having one level or too many: {listing(self.skipped)}.")
        table = self.verdicts.to_frame()
        table["rows_dropped"] = self._rows_dropped
        table["clear"] = [result.clear for result in self.results.values()]
        return Summary(
            "Screening for Simpson's paradox",
            [("Formula", formula), ("Reversed by", found or "no column")],
            [Table("verdicts", "Each other column as the stratum", table)],
            notes,
            {
                "formula": formula,
                "reversed": self.reversed,
                "reversing": self.reversing,
                "clear": self.clear,
            },
            _settings={"formula": formula, "function": "simpson"},
        )

    def _findings(self) -> list[Chart]:
        return [_rates_chart(self.results[name]) for name in self.reversing]


def _most_serious(verdicts: pd.Series, is_clear: Any) -> str:
    return str(min(verdicts[is_clear] if any(is_clear) else verdicts, key=VERDICTS.index))


def _read_tables(tables: Any) -> CountTable:
    """Read tables of counts, and keep the strata and the groups that have cases."""
    table = read_strata(tables)
    table.require_variation()
    table.warn_of_fractions()
    is_used = table.counts.sum(axis=(1, 2)) > 0
    used = replace(table, counts=table.counts[is_used], strata=table.strata_where(is_used))
    return used.without_empty(0)


def _rates_chart(result: SimpsonResults) -> Chart:
    return Chart("Rates within the strata, and pooled", result.plot)
