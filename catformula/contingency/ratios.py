"""The odds ratio and the risk ratio of a 2 x 2 table."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize

from catformula._factor import find_level
from catformula._options import check_alpha, check_choice
from catformula._pvalues import normal_multiplier
from catformula._typing import Floats, Missing
from catformula.contingency.hypergeometric import Hypergeometric
from catformula.contingency.two_way import TwoWay, load_two_way
from catformula.display.document import Printable, Summary
from catformula.display.table_summaries import summarize_ratio
from catformula.errors import DataError, DesignError, OptionError, suggestion

_STUDIES = ("prospective", "cross-sectional", "retrospective")


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class RatioResults(Printable):
    """The result of `odds_ratio` or `risk_ratio`.

    Attributes
    ----------
    measure : str
        Which ratio it is.
    estimate, lower, upper : float
        The ratio and its confidence limits. Each can be 0 or infinite.
    alpha : float
        One minus the confidence level.
    method : str
        How the interval was found.
    event, level, versus
        The ratio compares the chance of the column `event` in the row `level` with that in the
        row `versus`.
    """

    measure: str
    estimate: float
    lower: float
    upper: float
    alpha: float
    method: str
    event: Any
    level: Any
    versus: Any
    _table: TwoWay

    def summary(self) -> Summary:
        """Lay out the ratio, what it compares, and the table."""
        return summarize_ratio(self, self._table, describe_comparison(self._table.frame))


def odds_ratio(
    table: Any,
    data: Any = None,
    *,
    freq: Any = None,
    missing: Missing = "drop",
    kind: str = "sample",
    event: Any = None,
    versus: Any = None,
    alpha: float = 0.05,
) -> RatioResults:
    """Compare the odds of an outcome between two groups. No count is ever adjusted.

    Parameters
    ----------
    table, data, freq, missing
        As in `chisq_test`, with the groups down and the outcomes across: ``"Outcome ~ Group"``.
    kind : {"sample", "conditional"}
        The cross-product ratio with Woolf's interval (the exact one if a count is zero), or the
        conditional maximum likelihood estimate with the exact interval, as R's fisher.test.
    event : optional
        The outcome whose odds are compared; by default the first.
    versus : optional
        The group in the denominator; by default the second.
    alpha : float
        One minus the confidence level.

    Returns
    -------
    RatioResults
    """
    check_choice("kind", kind, ("sample", "conditional"))
    check_alpha(alpha)
    loaded = _oriented(load_two_way(table, data, freq, missing), event, versus)
    counts = loaded.counts
    estimate = sample_odds_ratio(counts)
    if kind == "sample" and counts.all():
        limits = _log_interval(estimate, float(np.sum(1 / counts)), alpha)
        return _result("Odds ratio", estimate, limits, "Woolf's", alpha, loaded)
    loaded.require_whole("An exact interval")
    distribution = Hypergeometric(*map(int, counts.ravel()))
    if kind == "conditional":
        estimate = distribution.conditional_odds_ratio()
    measure = "Odds ratio" if kind == "sample" else "Conditional odds ratio"
    return _result(measure, estimate, distribution.exact_interval(alpha), "exact", alpha, loaded)


def risk_ratio(
    table: Any,
    data: Any = None,
    *,
    freq: Any = None,
    missing: Missing = "drop",
    study: str = "prospective",
    event: Any = None,
    versus: Any = None,
    alpha: float = 0.05,
) -> RatioResults:
    """Compare the probability of an outcome between two groups. No count is ever adjusted.

    The interval is Katz's, or Koopman's score interval if a count is zero.

    Parameters
    ----------
    table, data, freq, missing, event, versus, alpha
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
    """
    check_choice("study", study, _STUDIES)
    check_alpha(alpha)
    if study == "retrospective":
        raise DesignError(
            "A retrospective study fixes how many cases have each outcome, so its risks reflect "
            "the sampling and there is no risk ratio. Use odds_ratio, which is not affected."
        )
    loaded = _oriented(load_two_way(table, data, freq, missing), event, versus)
    events, sizes = loaded.counts[:, 0], loaded.counts.sum(axis=1)
    estimate = float(events[0] * sizes[1] / (events[1] * sizes[0])) if events[1] else math.inf
    if loaded.counts.all():
        limits = _log_interval(estimate, float(np.sum(1 / events - 1 / sizes)), alpha)
        return _result("Risk ratio", estimate, limits, "Katz's", alpha, loaded)
    inverse = _score_lower_limit(events[::-1], sizes[::-1], alpha)
    limits = _score_lower_limit(events, sizes, alpha), 1 / inverse if inverse else math.inf
    return _result("Risk ratio", estimate, limits, "Koopman's score", alpha, loaded)


def sample_odds_ratio(counts: Floats) -> float:
    """Divide the cross products of a 2 x 2 table that has no empty row or column."""
    (a, b), (c, d) = counts
    return float(a * d / (b * c)) if b * c else math.inf


def describe_comparison(frame: pd.DataFrame) -> str:
    """Say which levels the ratio of a 2 x 2 table compares."""
    group = "row " if frame.index.name is None else f"{frame.index.name} = "
    outcome = "column " if frame.columns.name is None else f"{frame.columns.name} = "
    return (
        f"{outcome}{frame.columns[0]}, for {group}{frame.index[0]} versus {group}{frame.index[1]}"
    )


def position_of(option: str, label: Any, labels: pd.Index) -> int:
    """Find the level that an option names, by its value or by how it prints."""
    if (position := find_level(label, labels)) is not None:
        return position
    raise OptionError(f"{option}={label!r} is not a level. {suggestion(label, labels)}")


def _oriented(table: TwoWay, event: Any, versus: Any) -> TwoWay:
    """Put the event in the first column, and the group of the denominator in the second row."""
    frame = table.frame
    if frame.shape != (2, 2):
        raise DataError(
            f"A ratio compares two groups on two outcomes, but the table is {len(frame)} x "
            f"{frame.shape[1]}. Select or pool levels first."
        )
    if event is not None and position_of("event", event, frame.columns) == 1:
        frame = frame.iloc[:, ::-1]
    if versus is not None and position_of("versus", versus, frame.index) == 0:
        frame = frame.iloc[::-1]
    return TwoWay(frame, table.notes, table.formula, table.sample)


def _result(
    measure: str,
    estimate: float,
    limits: tuple[float, float],
    method: str,
    alpha: float,
    table: TwoWay,
) -> RatioResults:
    return RatioResults(
        measure=measure,
        estimate=estimate,
        lower=limits[0],
        upper=limits[1],
        alpha=alpha,
        method=f"{method} interval",
        event=table.frame.columns[0],
        level=table.frame.index[0],
        versus=table.frame.index[1],
        _table=table,
    )


def _log_interval(estimate: float, variance: float, alpha: float) -> tuple[float, float]:
    factor = math.exp(min(normal_multiplier(alpha) * math.sqrt(variance), 700))
    return estimate / factor, estimate * factor


def _score_lower_limit(events: Floats, sizes: Floats, alpha: float) -> float:
    """Find the ratio below which the score test rejects."""
    if not events[0]:
        return 0.0

    def excess(log_ratio: float) -> float:
        ratio = math.exp(log_ratio)
        # The second group's risk that is likeliest under this ratio solves a quadratic.
        linear = ratio * (sizes[0] + events[1]) + events[0] + sizes[1]
        root = math.sqrt(max(linear**2 - 4 * ratio * sizes.sum() * events.sum(), 0))
        risks = 2 * events.sum() / (linear + root) * np.array([ratio, 1])
        variance = np.array([1, ratio**2]) @ (risks * (1 - risks) / sizes)
        difference = np.array([1, -ratio]) @ (events / sizes)
        return float(difference - normal_multiplier(alpha) * math.sqrt(max(variance, 0)))

    return math.exp(optimize.brentq(excess, -80, 80, xtol=1e-13))
