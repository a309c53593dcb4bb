"""The odds ratio, the risk ratio and the risk difference between groups, by stratum or not."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from catformula.contingency.arguments import load_table
from catformula.contingency.measures.pooled import (
    CONDITIONAL_ODDS_RATIO,
    ODDS_RATIO,
    RISK_DIFFERENCE,
    RISK_RATIO,
    Measure,
)
from catformula.contingency.measures.two_groups import Interval
from catformula.contingency.results import describe_comparison, describe_interval, with_counts
from catformula.contingency.table import CountTable
from catformula.core.guesses import NO_THEN_YES
from catformula.core.habits import explains_keywords
from catformula.core.notes import Notes, method_note
from catformula.core.options import check_alpha, check_choice, position_of
from catformula.core.thresholds import SIGNIFICANCE_LEVEL
from catformula.core.types import Env, Floats, Missing
from catformula.display.noted_table import ALPHA, MEASURE, with_notes
from catformula.display.numbers import describe_pvalue, format_number
from catformula.display.printable import Printable
from catformula.display.summary import Summary, Table
from catformula.errors import DataError, DataWarning, DesignError, StatisticalWarning, listing

_FIELDS = ("measure", "estimate", "lower", "upper", "alpha", "method", "event", "level", "versus")

_STUDIES = ("prospective", "cross-sectional", "retrospective")
_LIMITS = ["estimate", "lower", "upper"]
_SWAPPED = np.array([1, 0])


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class RatioResults(Printable):
    """The result of `odds_ratio`, `risk_ratio` or `risk_difference`.

    Attributes
    ----------
    measure : str
        Which of them it is.
    estimate, lower, upper : float
        Its value and confidence limits, pooled over any strata. A ratio can be 0 or infinite. With
        more than two groups each is a Series by group, and `level` is a list.
    alpha : float
        One minus the confidence level.
    method : str
        How the interval was found.
    event, level, versus
        It compares the probability of the column `event` in the row `level` with that in the
        row `versus`.
    strata : pandas.DataFrame or None
        Each stratum's own ``estimate``, ``lower`` and ``upper``; NaN where it has none.
    """

    measure: str
    estimate: Any
    lower: Any
    upper: Any
    alpha: float
    method: str
    event: Any
    level: Any
    versus: Any
    strata: pd.DataFrame | None = None
    _table: CountTable

    @property
    def comparisons(self) -> pd.DataFrame:
        """The ``estimate``, ``lower`` and ``upper`` of each ``level`` against ``versus``."""
        levels = self._table.rows[:-1]
        index = pd.MultiIndex.from_product([levels, [self.versus]], names=["level", "versus"])
        table = pd.DataFrame({name: np.ravel(getattr(self, name)) for name in _LIMITS}, index)
        table.attrs = {MEASURE: self.measure.lower(), ALPHA: self.alpha}
        return with_notes(table, *self._table.notes)

    def summary(self) -> Summary:
        """Lay out the estimate, what it compares, and the table."""
        table, values = self._table, {field: getattr(self, field) for field in _FIELDS}
        name = self.measure if self.strata is None else f"Pooled {self.measure.lower()}"
        facts, tables = [("Of", describe_comparison(table))], []
        if len(table.rows) > 2:
            title = f"{name}s, with {100 * (1 - self.alpha):g}% limits ({self.method})"
            tables.append(Table("comparisons", title, self.comparisons))
            values |= {name: values[name].tolist() for name in _LIMITS}
        else:
            interval = describe_interval(self.lower, self.upper, self.alpha)
            facts.append((name, f"{format_number(self.estimate)} ({interval}; {self.method})"))
        if self.strata is not None:
            tables.append(Table("strata", "In each stratum", self.strata))
        return with_counts(Summary(self.measure, facts, tables, table.notes, values), table)


@explains_keywords
def odds_ratio(
    table: Any,
    data: Any = None,
    *,
    freq: Any = None,
    missing: Missing = "drop",
    subset: Any = None,
    env: Env = None,
    kind: Literal["sample", "conditional"] = "sample",
    event: Any = None,
    versus: Any = None,
    alpha: float = 0.05,
) -> RatioResults:
    """Compare the odds of an outcome between two groups. No count is ever adjusted.

    Parameters
    ----------
    table, data, freq, missing, subset, env
        As in `chisq_test`, with the groups down and the outcomes across: ``"Outcome ~ Group"``.
        With strata, as in `cmh_test`, the estimate is pooled by Mantel and Haenszel's method.
    kind : {"sample", "conditional"}
        The cross-product ratio with Woolf's interval (the exact one if a count is zero), or the
        conditional maximum likelihood estimate with the exact interval, as R's fisher.test.
        The conditional estimate can be pooled over strata too.
    event : optional
        The outcome whose odds are compared; by default the first.
    versus : optional
        The group in the denominator; by default the second of two. If there are more, name the
        one that each of the others is compared with.
    alpha : float
        One minus the confidence level.

    Returns
    -------
    RatioResults

    See Also
    --------
    risk_ratio, risk_difference, cmh_test

    References
    ----------
    - Agresti (2002), "Categorical Data Analysis".
    - Mantel and Haenszel (1959), "Statistical aspects of the analysis of data from retrospective
      studies of disease".

    Examples
    --------
    >>> import catformula as cf
    >>> doctors = cf.datasets.load("doctors")
    >>> ratio = cf.odds_ratio("Outcome ~ Doctor", doctors, freq="count")
    >>> round(ratio.estimate, 2), round(ratio.lower, 2), round(ratio.upper, 2)
    (0.75, 0.38, 1.46)
    """
    check_choice("kind", kind, ("sample", "conditional"))
    check_alpha(alpha)
    loaded = load_table(table, data, freq, missing, subset, env, allow_strata=True)
    measure = ODDS_RATIO if kind == "sample" else CONDITIONAL_ODDS_RATIO
    return _compare(loaded, measure, event, versus, alpha)


@explains_keywords
def risk_ratio(
    table: Any,
    data: Any = None,
    *,
    freq: Any = None,
    missing: Missing = "drop",
    subset: Any = None,
    env: Env = None,
    study: Literal["prospective", "cross-sectional", "retrospective"] = "prospective",
    event: Any = None,
    versus: Any = None,
    alpha: float = 0.05,
) -> RatioResults:
    """Compare the probability of an outcome between two groups. No count is ever adjusted.

    The interval is Katz's, or Koopman's score interval if a count is zero. Over strata it is
    Greenland and Robins's.

    Parameters
    ----------
    table, data, freq, missing, subset, env, event, versus, alpha
        As in `odds_ratio`.
    study : {"prospective", "cross-sectional", "retrospective"}
        How the cases were sampled.

    Returns
    -------
    RatioResults

    Raises
    ------
    DesignError
        For a retrospective study, which cannot estimate risks.

    See Also
    --------
    risk_difference, odds_ratio

    References
    ----------
    - Agresti (2002), "Categorical Data Analysis".
    - Mantel and Haenszel (1959), "Statistical aspects of the analysis of data from retrospective
      studies of disease".

    Examples
    --------
    >>> import catformula as cf
    >>> doctors = cf.datasets.load("doctors")
    >>> ratio = cf.risk_ratio("Outcome ~ Doctor", doctors, freq="count", event="Died")
    >>> round(ratio.estimate, 2), round(ratio.lower, 2), round(ratio.upper, 2)
    (1.25, 0.74, 2.1)
    """
    _require_risks(study, "risk ratio")
    check_alpha(alpha)
    loaded = load_table(table, data, freq, missing, subset, env, allow_strata=True)
    return _compare(loaded, RISK_RATIO, event, versus, alpha)


@explains_keywords
def risk_difference(
    table: Any,
    data: Any = None,
    *,
    freq: Any = None,
    missing: Missing = "drop",
    subset: Any = None,
    env: Env = None,
    study: Literal["prospective", "cross-sectional", "retrospective"] = "prospective",
    event: Any = None,
    versus: Any = None,
    alpha: float = 0.05,
) -> RatioResults:
    """Subtract one group's probability of an outcome from the other's.

    The interval is Newcombe's hybrid score interval. Over strata it is Miettinen and Nurminen's.

    Parameters
    ----------
    table, data, freq, missing, subset, env, study, event, alpha
        As in `risk_ratio`.
    versus : optional
        The group whose risk is subtracted, as in `odds_ratio`.

    Returns
    -------
    RatioResults

    Raises
    ------
    DesignError
        For a retrospective study, which cannot estimate risks.

    See Also
    --------
    risk_ratio, odds_ratio

    References
    ----------
    - Newcombe (1998), "Interval estimation for the difference between independent proportions:
      comparison of eleven methods".
    - Miettinen and Nurminen (1985), "Comparative analysis of two rates".

    Examples
    --------
    >>> import catformula as cf
    >>> result = cf.risk_difference([[56, 14], [48, 32]])
    >>> round(result.estimate, 4), round(result.lower, 4), round(result.upper, 4)
    (0.2, 0.0524, 0.3339)
    """
    _require_risks(study, "risk difference")
    check_alpha(alpha)
    loaded = load_table(table, data, freq, missing, subset, env, allow_strata=True)
    return _compare(loaded, RISK_DIFFERENCE, event, versus, alpha)


def _require_risks(study: str, measure: str) -> None:
    check_choice("study", study, _STUDIES)
    if study == "retrospective":
        raise DesignError(
            "A retrospective study fixes how many cases have each outcome, so its risks reflect "
            f"the sampling and there is no {measure}. Use odds_ratio, which is not affected."
        )


def _compare(
    table: CountTable, measure: Measure, event: Any, versus: Any, alpha: float
) -> RatioResults:
    table = _with_two_outcomes(table, measure, versus)
    table = _oriented(table, event, versus)
    _warn_of_coding(table, event, versus, measure)
    last = len(table.rows) - 1
    pairs = (table.take(0, np.array([row, last])) for row in range(last))
    intervals, strata = zip(
        *(_compare_two(x, measure, alpha, last > 1) for x in pairs), strict=True
    )
    levels, methods = table.rows[:last], dict.fromkeys(x.method for x in intervals if x.method)
    limits = {name: [getattr(interval, name) for interval in intervals] for name in _LIMITS}
    table.warn_of_fractions()
    if last > 1:
        table.notes.add("The intervals are not adjusted for the number of groups.")
    return RatioResults(
        measure=measure.name,
        **{x: pd.Series(own, levels, name=x) if last > 1 else own[0] for x, own in limits.items()},
        alpha=alpha,
        method=f"{' or '.join(methods)} interval",
        event=table.columns[0],
        level=levels.tolist() if last > 1 else levels[0],
        versus=table.rows[last],
        strata=strata[0] if last == 1 or table.strata is None else pd.concat(strata, keys=levels),
        _table=table,
    )


def _compare_two(
    table: CountTable, measure: Measure, alpha: float, is_one_of_several: bool
) -> tuple[Interval, pd.DataFrame | None]:
    """Estimate the measure for two groups, and give its value in each of any strata."""
    is_used, strata = measure.is_defined(table.counts), None
    name = measure.name.lower() + f" of {listing(table.rows[:1])}" * is_one_of_several
    if table.strata is not None:
        strata = pd.DataFrame(measure.of_each(table.counts, alpha), table.strata, _LIMITS)
        strata.attrs = {MEASURE: measure.name.lower(), ALPHA: alpha}
    if not is_used.any():
        if not is_one_of_several:
            raise DataError(
                f"No stratum has the cases to compare the two levels of {table.names[0]!r}. Use "
                "coarser strata."
            )
        table.notes.add(
            f"The {name} is NaN: its outcomes and those of {table.rows[1]} never differ."
        )
        return Interval(math.nan, math.nan, math.nan, ""), strata
    if measure is RISK_RATIO:
        _warn_of_few_events(table.counts[is_used].sum(axis=0), table.notes)
    if strata is None:
        return measure.single(table.counts[0], alpha), None
    table.notes.add(*_describe_pooling(table, measure, name))
    return measure.pooled(table.counts[is_used], alpha), strata


def _with_two_outcomes(table: CountTable, measure: Measure, versus: Any) -> CountTable:
    # Two risks of 0 have a difference and an interval, though they have no ratio.
    keeps_columns = measure is RISK_DIFFERENCE and len(table.columns) == 2
    table = table.without_empty(0) if keeps_columns else table.without_empty(0, 1)
    if not keeps_columns or len(table.rows) < 2:
        table.require_variation()
    if len(table.columns) != 2 or (len(table.rows) > 2 and versus is None):
        remedy = f"To compare each group with one, name it: versus={table.rows.tolist()[0]!r}"
        remedy += " (--versus)."
        raise DataError(
            f"The {measure.name.lower()} compares two groups on two outcomes, but the table is "
            f"{len(table.rows)} x {len(table.columns)}. "
            + (remedy if len(table.columns) == 2 else "Select or pool levels first.")
        )
    return table


def _oriented(table: CountTable, event: Any, versus: Any) -> CountTable:
    """Put the event in the first column, and the group of the denominator in the last row."""
    if event is not None and position_of("event", event, table.columns) == 1:
        table = table.take(1, _SWAPPED)
    if versus is not None:
        position = position_of("versus", versus, table.rows)
        table = table.take(0, np.append(np.delete(np.arange(len(table.rows)), position), position))
    return table


def _warn_of_coding(table: CountTable, event: Any, versus: Any, measure: Measure) -> None:
    """Warn where a default takes "no" as the event, or as the group that is exposed."""
    meant = {}
    if event is None and _is_no_then_yes(table.columns):
        meant["event"] = table.columns.tolist()[1]
    if versus is None and _is_no_then_yes(table.rows):
        meant["versus"] = table.rows.tolist()[0]
    options = ", ".join(f"{name}={level!r}" for name, level in meant.items())
    if len(table.rows) == 2:
        other = measure.estimate(_oriented(table, meant.get("event"), meant.get("versus")).counts)
        is_same = math.isclose(other, measure.estimate(table.counts))
        options = "" if is_same else f"{options}, which gives {float(f'{other:.4g}')}"
    if meant and options:
        table.notes.warn(
            DataWarning,
            f"By default the first levels are compared: {describe_comparison(table)}. You may mean "
            f"{options}.",
        )


def _warn_of_few_events(counts: Floats, notes: Notes) -> None:
    if (expected := counts[:, 0].sum() * counts.sum(axis=1).min() / counts.sum()) >= 1:
        return
    notes.warn(
        StatisticalWarning,
        f"At equal risks one group would expect only {expected:.2g} events, so the interval can be "
        "too narrow. odds_ratio(kind='conditional') has an exact one, and for a rare event the two "
        "ratios are nearly equal.",
    )


def _is_no_then_yes(levels: pd.Index) -> bool:
    is_numbered_by_us = levels.name is None and levels.dtype.kind in "iu"
    return not is_numbered_by_us and tuple(str(x).casefold() for x in levels) in NO_THEN_YES


def _describe_pooling(table: CountTable, measure: Measure, name: str) -> list[str]:
    is_used = measure.is_defined(table.counts)
    notes: list[str] = [
        method_note(
            f"The {measure.name.lower()} is pooled over {table.stratum_name} by {measure.pooling}."
        )
    ]
    if not is_used.all():
        unused = listing(table.strata_where(~is_used))
        notes.append(f"The strata {unused} have no {name}, and no weight.")
    if (pvalue := measure.homogeneity_pvalue(table.counts[is_used])) < SIGNIFICANCE_LEVEL:
        notes.append(
            f"The {name} differs between the strata ({describe_pvalue(pvalue)}), so the "
            "pooled one is only an average. Report each stratum's."
        )
    return notes
