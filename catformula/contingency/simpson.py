"""Simpson's paradox: rates within strata, pooled, and standardized."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from catformula._options import check_alpha
from catformula._typing import Missing
from catformula.contingency.collapsing import VERDICTS, judge_pair
from catformula.contingency.ratios import position_of
from catformula.contingency.strata import Strata, load_strata
from catformula.data.study import Study, open_study
from catformula.display.document import Chart, Printable, Summary
from catformula.display.simpson_summary import summarize_screen, summarize_simpson
from catformula.errors import DataError, FormulaError, LimitError
from catformula.formula.syntax import Column
from catformula.formula.terms import Variable
from catformula.formula.tokens import spell
from catformula.linear.marginal import level_pairs

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_STRATA_SCREENED = 50


def simpson(
    formula: str,
    data: Any,
    *,
    freq: Any = None,
    missing: Missing = "drop",
    event: Any = None,
    alpha: float = 0.05,
) -> "SimpsonResults | SimpsonScreen":
    """Find out whether collapsing a table reverses, creates or hides an association.

    Parameters
    ----------
    formula : str
        ``"Outcome ~ Group | Stratum"``. Without ``|``, each other categorical column of the
        data is tried as the stratum.
    data, freq, missing
        As in `catanova`.
    event : optional
        The outcome whose rate is compared; by default the first.
    alpha : float
        The level of the tests that the verdict uses.

    Returns
    -------
    SimpsonResults or SimpsonScreen
        The latter without ``|``. Both have `reversed`.

    Examples
    --------
    >>> import catformula as cf
    >>> doctors = cf.datasets.load("doctors")
    >>> cf.simpson("Outcome ~ Doctor | Condition", doctors, freq="count").reversed
    True
    """
    check_alpha(alpha)
    study = open_study(formula, data, freq=freq, missing=missing, allow_strata=True)
    if study.formula.strata:
        return SimpsonResults(load_strata(study), event, alpha)
    return SimpsonScreen(study, event, alpha)


class SimpsonResults(Printable):
    """The rates of an outcome by group and stratum. Made by `simpson`.

    Attributes
    ----------
    event
        The outcome whose rates these are.
    """

    def __init__(self, strata: Strata, event: Any, alpha: float) -> None:
        position = 0 if event is None else position_of("event", event, strata.outcomes)
        self.event = strata.outcomes[position]
        self._strata = strata
        self._sizes, self._events = strata.counts.sum(axis=2), strata.counts[:, :, position]
        counts = np.stack([self._events, self._sizes - self._events], axis=2)
        later, earlier, index = level_pairs(strata.groups)
        pairs = (counts[:, pair] for pair in zip(earlier, later, strict=True))
        mix = self._sizes.sum(axis=1)
        self._comparisons = pd.DataFrame([judge_pair(pair, mix, alpha) for pair in pairs], index)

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
        return pd.Series(rates, self._strata.groups, name="pooled")

    @property
    def standardized(self) -> pd.Series:
        """Each group's rate under the case mix of all groups, in the strata that all share."""
        is_shared = self._sizes.all(axis=1)
        mix = self._sizes[is_shared].sum(axis=1)
        rates = mix @ self.rates.to_numpy()[is_shared] / mix.sum() if is_shared.any() else np.nan
        return pd.Series(rates, self._strata.groups, name="standardized")

    @property
    def comparisons(self) -> pd.DataFrame:
        """For each two groups: the differences in rate, their p-values, and the ``verdict``."""
        return self._comparisons.copy()

    @property
    def verdict(self) -> str:
        """The first that any pair has of reversed, created, hidden, unchanged, incomparable."""
        return str(min(self._comparisons["verdict"], key=VERDICTS.index))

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
        """
        from catformula.display.plots.rates import draw_rates

        title = f"Rate of {self._strata.outcomes.name} = {self.event}"
        return draw_rates(self.rates, self.sizes, self.pooled, title, ax)

    def summary(self) -> Summary:
        """Lay out the rates and the verdict.

        Returns
        -------
        Summary
        """
        return summarize_simpson(self, self._strata)

    def _charts(self) -> list[Chart]:
        return [Chart("Rates within the strata, and pooled", lambda ax: self.plot(ax=ax))]

    def _by_stratum(self, values: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(values, self._strata.strata, self._strata.groups, copy=True)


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
        self.results: dict[str, SimpsonResults] = {}
        self.skipped: list[str] = []
        failure = ""
        for name in (name for name in study.source.columns if name not in used):
            text = f"{formula.text} | {spell(name)}"
            stratum = Variable(Column(name, (0, 0)), spell(name))
            try:
                strata = load_strata(
                    replace(study, formula=replace(formula, text=text, strata=(stratum,)))
                )
            except (DataError, LimitError) as error:
                strata, failure = None, f" With {name!r}: {error}"
            if strata is not None and 1 < len(strata.strata) <= _MOST_STRATA_SCREENED:
                self.results[name] = SimpsonResults(strata, event, alpha)
            else:
                self.skipped.append(name)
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
    def reversing(self) -> list[str]:
        """The columns that reverse the association."""
        return [name for name, result in self.results.items() if result.reversed]

    @property
    def reversed(self) -> bool:
        """Whether any column does."""
        return bool(self.reversing)

    def summary(self) -> Summary:
        """Lay out the verdicts.

        Returns
        -------
        Summary
        """
        return summarize_screen(self, self._formula)

    def _charts(self) -> list[Chart]:
        return [chart for name in self.reversing for chart in self.results[name]._charts()]
