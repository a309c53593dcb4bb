"""The Cochran-Mantel-Haenszel test, the common odds ratio, and the test of its homogeneity."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from catformula.contingency.arguments import load_strata, table_argument
from catformula.contingency.exact.strata import ExactStrata
from catformula.contingency.measures.pooled import breslow_day, mantel_haenszel_odds_ratio
from catformula.contingency.results import (
    TableTest,
    describe_comparison,
    describe_interval,
)
from catformula.contingency.table import CountTable, is_informative
from catformula.core import limits
from catformula.core.habits import explains_keywords
from catformula.core.notes import method_note
from catformula.core.options import check_alpha, check_flag
from catformula.core.thresholds import LEAST_POOLED_COUNT
from catformula.core.types import Env, Floats, Missing
from catformula.display.numbers import format_number, format_pvalue
from catformula.display.summary import Summary
from catformula.errors import (
    DataError,
    DataWarning,
    OptionError,
    StatisticalWarning,
    counted,
    listing,
)
from catformula.inference.distributions.tails import chi2_tail
from catformula.inference.hypothesis import HypothesisTest, describe_statistic


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class CmhResults(TableTest):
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
    exact : bool
        Whether the test is exact. If so, the odds ratio is conditional and its limits are exact.
    """

    alpha: float
    exact: bool = False
    odds_ratio: float | None = None
    lower: float | None = None
    upper: float | None = None
    homogeneity: HypothesisTest | None = None

    @property
    def observed(self) -> pd.DataFrame:
        """The counts in the strata that were used, as floats."""
        return self._table.like(self._table.counts)

    def summary(self) -> Summary:
        """Lay out the test, the common odds ratio and the tables."""
        facts = []
        if self.odds_ratio is not None:
            interval = (
                ""
                if self.lower is None
                else f" ({describe_interval(self.lower, self.upper, self.alpha)})"
            )
            facts.append(("Common odds ratio", format_number(self.odds_ratio) + interval))
        values = {
            name: getattr(self, name)
            for name in ("odds_ratio", "lower", "upper", "homogeneity", "exact")
        }
        if (other := self.homogeneity) is not None:
            outcome = f"{describe_statistic(other)}, p-value {format_pvalue(other.pvalue)}"
            facts.append(("Its homogeneity", f"{outcome} ({other.method})"))
            values["homogeneity"] = {
                "statistic": other.statistic,
                "df": other.df,
                "pvalue": other.pvalue,
            }
        return self._summary_with(facts, values=values)


@explains_keywords
def cmh_test(
    table: Any = None,
    data: Any = None,
    *,
    freq: Any = None,
    missing: Missing = "drop",
    subset: Any = None,
    env: Env = None,
    correction: bool = False,
    exact: bool = False,
    alpha: float = 0.05,
    formula: Any = None,
) -> CmhResults:
    """Test the association of an outcome and a group within strata.

    Strata in which the group or the outcome does not vary are dropped with a warning.

    Parameters
    ----------
    table : str, list or array
        ``"Outcome ~ Group | Stratum"``; a list of tables, one for each stratum; or an array of
        shape (groups, outcomes, strata), as in R.
    data, freq, missing, subset, env
        With a formula, as in `catanova`.
    correction : bool
        Apply the continuity correction to 2 x 2 tables.
    exact : bool
        For 2 x 2 tables, take the p-value from the exact distribution given each table's margins.
        The common odds ratio is then the conditional estimate, with the exact interval.
    alpha : float
        One minus the confidence level of the common odds ratio.
    formula : optional
        Another name for `table`.

    Returns
    -------
    CmhResults

    See Also
    --------
    odds_ratio, simpson, loglin

    References
    ----------
    - Mantel and Haenszel (1959), "Statistical aspects of the analysis of data from retrospective
      studies of disease".

    Examples
    --------
    >>> import catformula as cf
    >>> doctors = cf.datasets.load("doctors")
    >>> test = cf.cmh_test("Outcome ~ Doctor | Condition", doctors, freq="count")
    >>> round(test.statistic, 2), test.df
    (14.23, 1)
    """
    table = table_argument(table, formula=formula)
    check_alpha(alpha)
    check_flag("correction", correction)
    check_flag("exact", exact)
    if exact and correction:
        raise OptionError("An exact p-value needs no continuity correction. Choose one.")
    strata = _drop_uninformative(load_strata(table, data, freq, missing, subset, env))
    if not exact:  # The exact test refuses fractions.
        strata.warn_of_fractions()
    is_two_by_two = strata.counts.shape[1:] == (2, 2)
    if correction and not is_two_by_two:
        strata.notes.add(
            "The continuity correction applies to 2 x 2 tables only, so none was made."
        )
    if exact and not is_two_by_two:
        raise OptionError(
            "The exact test is for two groups and two outcomes, but the tables are {} x {}. Pool "
            "levels, or leave out exact.".format(*strata.counts.shape[1:])
        )
    distribution = ExactStrata(strata.counts) if exact else None
    if not exact:
        _warn_of_small_counts(strata)
    statistic, df = cmh_statistic(strata.counts, correction and is_two_by_two)
    ratio = _common_odds_ratio(strata, distribution, alpha) if is_two_by_two else {}
    return CmhResults(
        method="Cochran-Mantel-Haenszel test"
        + ", corrected" * (correction and is_two_by_two)
        + ", exact" * bool(exact),
        null_hypothesis=f"{strata.rows.name} and {strata.columns.name} are independent within "
        f"each {strata.stratum_name}",
        statistic_name="CMH",
        statistic=statistic,
        df=df,
        pvalue=chi2_tail(statistic, df) if distribution is None else distribution.pvalue(),
        notes=tuple(strata.notes),
        exact=bool(exact),
        alpha=alpha,
        _table=strata,
        **ratio,
    )


def _warn_of_small_counts(table: CountTable) -> None:
    """Warn if a cell's expected count is small even when it is summed over the strata."""
    rows, columns = table.counts.sum(axis=2), table.counts.sum(axis=1)
    expected = (rows / rows.sum(axis=1, keepdims=True)).T @ columns
    if (least := expected[expected > 0].min()) >= LEAST_POOLED_COUNT:
        return
    remedy = "Pass exact=True" if expected.shape == (2, 2) else "Pool rare levels"
    table.notes.warn(
        StatisticalWarning,
        f"Over all the strata one count is expected to be only {least:.2g}, so the chi-square "
        f"p-value may be off. {remedy}.",
    )


def cmh_statistic(counts: Floats, correction: bool = False) -> tuple[float, int]:
    """Compute the general-association statistic of informative strata, and its df."""
    _, n_groups, n_outcomes = counts.shape
    limits.DENSE_COLUMNS.check(n_groups * n_outcomes, "The test's covariance would have")
    limits.DESIGN_ENTRIES.check(len(counts) * (n_groups**2 + n_outcomes**2), "The test would take")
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
    # Levels that never occur together in a stratum lower the rank of the covariance, and with it
    # the degrees of freedom.
    scales = np.sqrt(np.where(np.diag(covariance) > 0, np.diag(covariance), 1))
    values, vectors = np.linalg.eigh(covariance / np.outer(scales, scales))
    is_positive = values > 1e-9 * values[-1]
    components = (departures / scales) @ vectors[:, is_positive]
    return float(np.sum(components**2 / values[is_positive])), int(is_positive.sum())


def _drop_uninformative(strata: CountTable) -> CountTable:
    kept = is_informative(strata.counts)
    if not kept.any():
        raise DataError(
            f"In no stratum do both {strata.rows.name!r} and {strata.columns.name!r} vary, so "
            "there is nothing to test. Use coarser strata."
        )
    counts = strata.counts[kept]
    groups, outcomes = counts.any(axis=(0, 2)), counts.any(axis=(0, 1))
    if not kept.all():
        strata.notes.warn(
            DataWarning,
            f"Dropped the strata {listing(strata.strata_where(~kept))}, which carry no "
            f"information: in their {counted(strata.counts[~kept].sum(), 'case')} the group or "
            "outcome is fixed.",
        )
    if lost := [*strata.rows[~groups], *strata.columns[~outcomes]]:
        note = f"Dropped the levels {listing(lost)}, which no informative stratum has."
        strata.notes.warn(DataWarning, note)
    informative = replace(strata, counts=counts, strata=strata.strata_where(kept))
    return informative.take(0, np.flatnonzero(groups)).take(1, np.flatnonzero(outcomes))


def _common_odds_ratio(
    strata: CountTable, exact: ExactStrata | None, alpha: float
) -> dict[str, Any]:
    notes = strata.notes
    ratio, lower, upper = mantel_haenszel_odds_ratio(strata.counts, alpha)
    is_inside = 0 < ratio < math.inf
    note = f"The common odds ratio is that of {describe_comparison(strata)}."
    # The caution on a ratio of 0 or infinity refers to this note, so they must stay together.
    notes.add(method_note(note) if is_inside or exact is not None else note)
    found: dict[str, Any] = {"odds_ratio": ratio}
    if is_inside and len(strata.counts) > 1:
        statistic, df = breslow_day(strata.counts, ratio), len(strata.counts) - 1
        found["homogeneity"] = HypothesisTest(
            method="Breslow-Day test, with Tarone's correction",
            null_hypothesis=f"The odds ratio is the same in each {strata.stratum_name}",
            statistic_name="X2",
            statistic=statistic,
            df=df,
            pvalue=chi2_tail(statistic, df),
        )
    if exact is not None:
        notes.add(
            method_note(
                "It is the conditional maximum likelihood estimate, with the exact interval."
            )
        )
        found["odds_ratio"], found["lower"], found["upper"] = exact.odds_ratio(alpha)
    elif is_inside:
        found.update(lower=lower, upper=upper)
    else:
        notes.add(
            "At 0 or infinity it has no large-sample interval, and no test of homogeneity. For an "
            "interval use exact=True."
        )
    return found
