"""The Cochran-Mantel-Haenszel test, the common odds ratio, and the test that there is one."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from catformula import _limits
from catformula._hypothesis import HypothesisTest
from catformula._options import check_alpha, check_flag
from catformula._pvalues import chi2_tail, normal_multiplier
from catformula._typing import Floats, Missing
from catformula.contingency.ratios import describe_comparison
from catformula.contingency.strata import Strata, is_informative, load_strata
from catformula.data.study import open_study
from catformula.display.document import Summary
from catformula.display.table_summaries import summarize_cmh
from catformula.errors import DataError, OptionError, counted, listing, warn


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class CmhResults(HypothesisTest):
    """The result of `cmh_test`: a `HypothesisTest`, with more for 2 x 2 tables.

    Attributes
    ----------
    odds_ratio : float or None
        Mantel and Haenszel's common odds ratio; None for larger tables.
    lower, upper : float or None
        Its Robins-Breslow-Greenland limits; None if it is 0 or infinite.
    alpha : float
        One minus their confidence level.
    homogeneity : HypothesisTest or None
        Breslow and Day's test that the strata share one odds ratio, where it is defined.
    """

    alpha: float
    odds_ratio: float | None = None
    lower: float | None = None
    upper: float | None = None
    homogeneity: HypothesisTest | None = None
    _strata: Strata

    @property
    def observed(self) -> pd.DataFrame:
        """The counts in the strata that were used."""
        return self._strata.frame()

    def summary(self) -> Summary:
        """Lay out the test, the common odds ratio and the tables."""
        return summarize_cmh(self, self._strata)


def cmh_test(
    formula: Any,
    data: Any = None,
    *,
    freq: Any = None,
    missing: Missing = "drop",
    correction: bool = False,
    alpha: float = 0.05,
) -> CmhResults:
    """Test the association of an outcome and a group within strata.

    Strata in which the group or the outcome does not vary are dropped with a warning.

    Parameters
    ----------
    formula : str, list or array
        ``"Outcome ~ Group | Stratum"``; a list of tables, one for each stratum; or an array of
        shape (groups, outcomes, strata), as in R.
    data, freq, missing
        With a formula, as in `catanova`.
    correction : bool
        Apply the continuity correction to 2 x 2 tables.
    alpha : float
        One minus the confidence level of the common odds ratio.

    Returns
    -------
    CmhResults
    """
    check_alpha(alpha)
    check_flag("correction", correction)
    if isinstance(formula, str):
        strata = load_strata(
            open_study(formula, data, freq=freq, missing=missing, allow_strata=True)
        )
    elif data is not None or freq is not None:
        raise OptionError("data and freq go with a formula. An array of counts needs neither.")
    else:
        strata = _from_array(formula)
    strata, notes = _drop_uninformative(strata)
    is_two_by_two = strata.counts.shape[1:] == (2, 2)
    if correction and not is_two_by_two:
        notes.append("The continuity correction applies to 2 x 2 tables only, so none was made.")
    statistic, df = cmh_statistic(strata.counts, correction and is_two_by_two)
    ratio = _common_odds_ratio(strata, alpha, notes) if is_two_by_two else {}
    return CmhResults(
        method="Cochran-Mantel-Haenszel test" + ", corrected" * (correction and is_two_by_two),
        null_hypothesis=f"{strata.groups.name} and {strata.outcomes.name} are independent within "
        f"each {strata.stratum_name}",
        statistic_name="CMH",
        statistic=statistic,
        df=df,
        pvalue=chi2_tail(statistic, df),
        notes=tuple(notes),
        alpha=alpha,
        _strata=strata,
        **ratio,
    )


def cmh_statistic(counts: Floats, correction: bool = False) -> tuple[float, int]:
    """Compute the general-association statistic of informative strata, and its df."""
    _, n_groups, n_outcomes = counts.shape
    _limits.DENSE_COLUMNS.check(n_groups * n_outcomes, "The test's covariance would have")
    _limits.DESIGN_ENTRIES.check(len(counts) * (n_groups**2 + n_outcomes**2), "The test would take")
    sizes = counts.sum(axis=(1, 2))
    rows, columns = (counts.sum(axis=axis) / sizes[:, np.newaxis] for axis in (2, 1))
    departures = (counts.sum(axis=0) - np.einsum("k,ki,kj->ij", sizes, rows, columns)).ravel()
    if correction and abs(departures[0]) >= 0.5:  # as in R, a smaller departure is left as it is
        departures -= 0.5 * np.sign(departures)
    spreads = [
        shares[:, :, np.newaxis] * (np.eye(shares.shape[1]) - shares[:, np.newaxis, :])
        for shares in (rows, columns)
    ]
    covariance = np.einsum("k,kia,kjb->ijab", sizes**2 / (sizes - 1), *spreads, optimize=True)
    covariance = covariance.reshape(len(departures), -1)
    # Levels that never meet in a stratum lower the rank, and with it the degrees of freedom.
    scales = np.sqrt(np.where(np.diag(covariance) > 0, np.diag(covariance), 1))
    values, vectors = np.linalg.eigh(covariance / np.outer(scales, scales))
    is_positive = values > 1e-9 * values[-1]
    components = (departures / scales) @ vectors[:, is_positive]
    return float(np.sum(components**2 / values[is_positive])), int(is_positive.sum())


def _from_array(table: Any) -> Strata:
    try:
        counts = np.array(table, dtype=float)
    except (TypeError, ValueError):
        counts = np.empty(0)
    if counts.ndim != 3 or not np.all(np.isfinite(counts) & (counts >= 0)):
        raise DataError(
            "Give a formula, 'Outcome ~ Group | Stratum', with its data; or a list of tables of "
            "one shape, with no negative or missing count."
        )
    if not isinstance(table, list | tuple):
        counts = np.moveaxis(counts, 2, 0)
    names = ("stratum", "row", "column")
    axes = [pd.RangeIndex(1, n + 1, name=name) for n, name in zip(counts.shape, names, strict=True)]
    return Strata(counts, axes[0], axes[1], axes[2])


def _drop_uninformative(strata: Strata) -> tuple[Strata, list[str]]:
    kept = is_informative(strata.counts)
    if not kept.any():
        raise DataError(
            f"In no stratum do both {strata.groups.name!r} and {strata.outcomes.name!r} vary, so "
            "there is nothing to test. Use coarser strata."
        )
    counts = strata.counts[kept]
    groups, outcomes = counts.any(axis=(0, 2)), counts.any(axis=(0, 1))
    notes = []
    if not kept.all():
        notes.append(
            f"Dropped the strata {listing(strata.strata[~kept])}, which carry no information: in "
            f"their {counted(strata.counts[~kept].sum(), 'case')} the group or outcome is fixed."
        )
    if lost := [*strata.groups[~groups], *strata.outcomes[~outcomes]]:
        notes.append(f"Dropped the levels {listing(lost)}, which no informative stratum has.")
    for note in notes:
        warn(note)
    labels = {
        "strata": strata.strata[kept],
        "groups": strata.groups[groups],
        "outcomes": strata.outcomes[outcomes],
    }
    return replace(strata, counts=counts[:, groups][:, :, outcomes], **labels), notes


def _common_odds_ratio(strata: Strata, alpha: float, notes: list[str]) -> dict[str, Any]:
    a, b, c, d = strata.counts.reshape(-1, 4).T
    sizes = a + b + c + d
    agree, differ = a * d / sizes, b * c / sizes
    comparison = describe_comparison(pd.DataFrame(index=strata.groups, columns=strata.outcomes))
    notes.append(f"The common odds ratio is that of {comparison}.")
    if not (agree.any() and differ.any()):
        notes.append(
            "At 0 or infinity it has no large-sample interval, and no test of homogeneity."
        )
        return {"odds_ratio": math.inf if agree.any() else 0.0}
    ratio = float(agree.sum() / differ.sum())
    diagonal = (a + d) / sizes
    weights = agree / agree.sum() + differ / differ.sum()
    variance = (diagonal @ weights / agree.sum() + (1 - diagonal) @ weights / differ.sum()) / 2
    factor = math.exp(normal_multiplier(alpha) * math.sqrt(variance))
    homogeneity = _breslow_day(strata, ratio) if len(sizes) > 1 else None
    return {
        "odds_ratio": ratio,
        "lower": ratio / factor,
        "upper": ratio * factor,
        "homogeneity": homogeneity,
    }


def _breslow_day(strata: Strata, ratio: float) -> HypothesisTest:
    a, b, c, d = strata.counts.reshape(-1, 4).T
    # Solve (a + s)(d + s) = ratio (b - s)(c - s) in the form that holds at a ratio of 1, where
    # statsmodels divides by zero.
    linear, constant = a + d + ratio * (b + c), a * d - ratio * b * c
    shifts = -2 * constant / (linear + np.sqrt(linear**2 - 4 * (1 - ratio) * constant))
    variances = 1 / (1 / (a + shifts) + 1 / (b - shifts) + 1 / (c - shifts) + 1 / (d + shifts))
    statistic = max(float(np.sum(shifts**2 / variances) - shifts.sum() ** 2 / variances.sum()), 0.0)
    return HypothesisTest(
        method="Breslow-Day test, with Tarone's correction",
        null_hypothesis=f"The odds ratio is the same in each {strata.stratum_name}",
        statistic_name="X2",
        statistic=statistic,
        df=len(a) - 1,
        pvalue=chi2_tail(statistic, len(a) - 1),
    )
