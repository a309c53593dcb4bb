"""Welch's, Levene's, Bartlett's, and Kruskal and Wallis's tests of several groups."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from catformula.core.habits import explains_keywords
from catformula.core.options import check_choice
from catformula.core.rounding import rounding_variance
from catformula.core.thresholds import SMALL_GROUP
from catformula.core.types import Env, Missing
from catformula.data.description import summarize_data
from catformula.data.study import open_study
from catformula.display.summary import Summary, Table, join_summaries
from catformula.errors import DataError
from catformula.formula.score_functions import quantiles
from catformula.inference.distributions.tails import chi2_tail, f_tail
from catformula.inference.hypothesis import HypothesisTest
from catformula.numeric.groups import Groups, bartlett, group_means, group_values, welch


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class _GroupTest(HypothesisTest):
    """A test whose summary also lists the groups that it compares."""

    _groups: Groups

    def summary(self) -> Summary:
        """Lay out the test and the groups."""
        cells = self._groups.cells
        data = summarize_data(cells.formula.text, cells.sample, cells.nobs, method=self.method)
        groups = Summary("", _tables=[Table("groups", "Groups", self._groups.frame(), True)])
        return join_summaries(self.method, data, super().summary(), groups)


@explains_keywords
def welch_test(
    formula: str,
    data: Any,
    *,
    freq: Any = None,
    missing: Missing = "drop",
    subset: Any = None,
    env: Env = None,
) -> HypothesisTest:
    """Test that several groups have one mean, without assuming one variance.

    Parameters
    ----------
    formula : str
        ``"y ~ g"``. With ``"y ~ a * b"``, each combination of levels is a group.
    data, freq, missing, subset, env
        As in `aov`.

    Returns
    -------
    HypothesisTest
        Welch's F. With two groups it is the square of Welch's t.

    See Also
    --------
    levene_test, kruskal_test, aov

    References
    ----------
    - Welch (1951), "On the comparison of several mean values: an alternative approach".

    Examples
    --------
    >>> import catformula as cf
    >>> cf.welch_test("Sales ~ Design", cf.datasets.load("kenton")).df
    3
    """
    groups = group_means(
        open_study(formula, data, freq=freq, missing=missing, subset=subset, env=env)
    )
    groups.require_variances("Welch's test")
    statistic, df_resid = welch(groups.cases, groups.means, groups.variances)
    return _result(groups, "Welch's test", "mean", "F", statistic, df_resid)


@explains_keywords
def bartlett_test(
    formula: str,
    data: Any,
    *,
    freq: Any = None,
    missing: Missing = "drop",
    subset: Any = None,
    env: Env = None,
) -> HypothesisTest:
    """Test that several normal groups have one variance.

    Parameters
    ----------
    formula, data, freq, missing, subset, env
        As in `welch_test`.

    Returns
    -------
    HypothesisTest

    See Also
    --------
    levene_test, welch_test

    References
    ----------
    - Bartlett (1937), "Properties of sufficiency and statistical tests".

    Examples
    --------
    >>> import catformula as cf
    >>> kenton = cf.datasets.load("kenton")
    >>> round(cf.bartlett_test("Sales ~ Design", kenton).pvalue, 3)
    0.726
    """
    groups = group_means(
        open_study(formula, data, freq=freq, missing=missing, subset=subset, env=env)
    )
    groups.require_variances("Bartlett's test")
    note = "With heavy tails this test rejects far too often. levene_test does not."
    statistic = bartlett(groups.cases - 1, groups.variances)
    return _result(groups, "Bartlett's test", "variance", "K2", statistic, notes=(note,))


@explains_keywords
def levene_test(
    formula: str,
    data: Any,
    *,
    freq: Any = None,
    missing: Missing = "drop",
    subset: Any = None,
    env: Env = None,
    center: Literal["median", "mean"] = "median",
) -> HypothesisTest:
    """Test that several groups have one spread, by an ANOVA of the distances from their centres.

    Parameters
    ----------
    formula, data, freq, missing, subset, env
        As in `welch_test`.
    center : {"median", "mean"}
        The median gives Brown and Forsythe's test, which holds for skewed data.

    Returns
    -------
    HypothesisTest

    See Also
    --------
    bartlett_test, welch_test

    References
    ----------
    - Brown and Forsythe (1974), "Robust tests for the equality of variances".

    Examples
    --------
    >>> import catformula as cf
    >>> kenton = cf.datasets.load("kenton")
    >>> round(cf.levene_test("Sales ~ Design", kenton).pvalue, 3)
    0.866
    """
    check_choice("center", center, ("median", "mean"))
    study = open_study(formula, data, freq=freq, missing=missing, subset=subset, env=env)
    groups, grouping, values = group_values(study)
    cases, centres = groups.cells.cases, groups.means
    if center == "median":
        members = grouping.members()
        centres = np.concatenate([quantiles(values[i], cases[i], np.array([0.5])) for i in members])
    distances = Groups.of(groups.cells, grouping, np.abs(values - centres[grouping.ids]))
    df_resid = groups.cells.nobs - grouping.n_groups
    if distances.within.sum() <= 1e-20 * np.sum(groups.within):
        raise DataError(
            "Levene's test has nothing to measure: in each group all cases are equally far from "
            "the centre. It needs groups of three or more cases that vary."
        )
    statistic = distances.between / (grouping.n_groups - 1) / (distances.within.sum() / df_resid)
    return _result(groups, f"Levene's test, about the {center}", "spread", "F", statistic, df_resid)


@explains_keywords
def kruskal_test(
    formula: str,
    data: Any,
    *,
    freq: Any = None,
    missing: Missing = "drop",
    subset: Any = None,
    env: Env = None,
) -> HypothesisTest:
    """Test that several groups have one distribution, by Kruskal and Wallis's ranks.

    Parameters
    ----------
    formula, data, freq, missing, subset, env
        As in `welch_test`. The response may also be ratings whose order is known, as in `trend`.

    Returns
    -------
    HypothesisTest
        The statistic is corrected for ties.

    See Also
    --------
    welch_test, aov

    References
    ----------
    - Kruskal and Wallis (1952), "Use of ranks in one-criterion variance analysis".

    Examples
    --------
    >>> import catformula as cf
    >>> kenton = cf.datasets.load("kenton")
    >>> round(cf.kruskal_test("Sales ~ Design", kenton).statistic, 2)
    13.71
    """
    study = open_study(formula, data, freq=freq, missing=missing, subset=subset, env=env)
    groups, grouping, values = group_values(study, allow_ratings=True)
    distinct, positions = np.unique(values, return_inverse=True)
    # Values that differ only by rounding error are tied.
    is_larger = np.diff(distinct) ** 2 > rounding_variance(distinct[1:], groups.shift)
    positions = np.append(0, np.cumsum(is_larger))[positions]
    ties = np.bincount(positions, groups.cells.cases)
    if len(ties) < 2:
        raise DataError("The response has only one value, so there is nothing to rank.")
    ranks = Groups.of(groups.cells, grouping, (np.cumsum(ties) - (ties - 1) / 2)[positions])
    statistic = (groups.cells.nobs - 1) * ranks.between / (ranks.between + ranks.within.sum())
    notes = []
    if ranks.cases.min() < SMALL_GROUP:
        notes.append(f"A group has fewer than {SMALL_GROUP} cases, so the p-value is rough.")
    ranks = replace(ranks, are_ranks=True)
    return _result(ranks, "Kruskal-Wallis test", "distribution", "H", statistic, notes=tuple(notes))


def _result(
    groups: Groups,
    method: str,
    feature: str,
    name: str,
    statistic: float,
    df_resid: float | None = None,
    notes: tuple[str, ...] = (),
) -> HypothesisTest:
    df, response = len(groups.cases) - 1, groups.cells.formula.response_name
    return _GroupTest(
        method=method,
        null_hypothesis=f"{response} has the same {feature} in every group",
        statistic_name=name,
        statistic=float(statistic),
        df=df,
        df_resid=df_resid,
        pvalue=chi2_tail(statistic, df) if df_resid is None else f_tail(statistic, df, df_resid),
        notes=notes,
        _groups=groups,
    )
