"""P-values and simultaneous intervals for a family of comparisons."""

from functools import cache
from typing import Literal, TypeAlias, get_args

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.stats.multitest import multipletests

from catformula.core.notes import method_note
from catformula.core.options import check_choice
from catformula.core.types import Alternative, Bools, Floats
from catformula.errors import OptionError
from catformula.inference.combinations import Combinations
from catformula.inference.distributions.dunnett import LargestT
from catformula.inference.distributions.studentized_range import (
    studentized_range_quantile,
    studentized_range_tail,
)
from catformula.inference.distributions.tails import AS_NORMAL, t_multiplier, t_pvalues

# These adjustments need only the p-values, so they can be applied to any test.
_Adjustment: TypeAlias = Literal["holm", "bonferroni", "sidak", "bh", "none"]
# A public function is given our name in place of these: see `habits.SPELLINGS`.
Adjustment: TypeAlias = _Adjustment | Literal["fdr", "fdr_bh", "lsd"]
ContrastAdjustment: TypeAlias = Adjustment | Literal["scheffe"]
MeansAdjustment: TypeAlias = ContrastAdjustment | Literal["tukey", "dunnett", "games-howell"]
ADJUSTMENTS = get_args(_Adjustment)
_NAMES = {
    "holm": "Holm's method",
    "bonferroni": "Bonferroni's method",
    "sidak": "Sidak's method",
    "bh": "Benjamini and Hochberg's method, which controls the false discovery rate",
    "scheffe": "Scheffe's method",
    "tukey": "Tukey's method",
    "dunnett": "Dunnett's method",
    "games-howell": "Games and Howell's method, with each cell's own variance",
}


def adjust_pvalues(pvalues: Floats, method: str) -> Floats:
    """Adjust by one of `ADJUSTMENTS`. As in emmeans, a NaN counts in the family."""
    if method == "none" or not len(pvalues):
        return pvalues
    # Holm's method is done here because statsmodels' version runs the garbage collector, which is
    # slow in a loop.
    if method == "holm":
        order = np.argsort(pvalues)
        steps = np.maximum.accumulate(pvalues[order] * np.arange(len(order), 0, -1))
        return np.minimum(steps, 1)[np.argsort(order)]
    with np.errstate(divide="ignore"):
        known = np.nan_to_num(pvalues, nan=1.0)
        adjusted = multipletests(known, method=method.replace("bh", "fdr_bh"))[1]
    return np.where(np.isnan(pvalues), np.nan, adjusted)


def with_adjusted_pvalues(
    table: pd.DataFrame, method: str, family: Bools | slice = slice(None)
) -> pd.DataFrame:
    """Adjust each column of p-values in a table of tests, in the rows of the `family`."""
    names = [name for name in table.columns if name.startswith("pvalue")]
    columns = {name: table[name].to_numpy(float, copy=True) for name in names}
    for pvalues in columns.values():
        pvalues[family] = adjust_pvalues(pvalues[family], method)
    return table.assign(**columns)


def adjust_family(
    family: Combinations, method: str, alpha: float, n_means: int, alternative: Alternative
) -> tuple[Floats, tuple[Floats, Floats]]:
    """Return the adjusted p-values, and the limits of the simultaneous intervals."""
    check_choice("alternative", alternative, get_args(Alternative))
    size, sides, statistics = len(family.values), 2, family.statistics
    if not size:
        return family.values, (family.values, family.values)
    if alternative != "two-sided":
        n_covered = max(size, n_means - 1) if method == "scheffe" else size
        sides, method = 1, _one_sided_method(method, n_covered)
        statistics = statistics * np.sign(family.values) * (1 if alternative == "greater" else -1)
    if method in ADJUSTMENTS:
        pvalues, multipliers = _by_pvalues(statistics, family.df, method, alpha, sides)
    else:
        pvalues, multipliers = _by_maximum(statistics, family, method, alpha, n_means, sides)
    lower, upper = family.limits(alpha, multipliers)
    return pvalues, (
        lower - np.inf if alternative == "less" else lower,
        upper + np.inf if alternative == "greater" else upper,
    )


def _one_sided_method(method: str, size: int) -> str:
    if method in (*ADJUSTMENTS, "dunnett"):
        return method
    if size == 1:
        return "none"
    raise OptionError(
        f"adjust={method!r} covers differences in both directions, so it has no one-sided form. "
        "Choose 'dunnett' to compare levels with a control, or 'holm'."
    )


def _by_pvalues(
    statistics: Floats, df: Floats, method: str, alpha: float, sides: int
) -> tuple[Floats, Floats]:
    """Adjust by a method that needs only each test's own p-value; give the multipliers too."""
    pvalues = t_pvalues(statistics, df[:, np.newaxis])
    if sides == 1:
        pvalues = np.where(statistics > 0, pvalues / 2, 1 - pvalues / 2)
    # Stepwise methods have no intervals of their own; as in emmeans they are Bonferroni's.
    each = {"none": alpha, "sidak": -np.expm1(np.log1p(-alpha) / len(df))}.get(
        method, alpha / len(df)
    )
    adjusted = np.apply_along_axis(adjust_pvalues, 0, pvalues, method)
    return adjusted, t_multiplier(each * 2 / sides, df)


def _by_maximum(
    statistics: Floats, family: Combinations, method: str, alpha: float, n_means: int, sides: int
) -> tuple[Floats, Floats]:
    """Adjust by the distribution of the family's largest statistic; give the multipliers too."""
    df = np.minimum(family.df, AS_NORMAL)
    is_test = ~np.isnan(statistics).all(axis=1) & (df >= 1)
    pvalues, multipliers = np.full_like(statistics, np.nan), np.full(len(df), np.nan)
    if not is_test.any():
        return pvalues, multipliers
    distribution = _distribution(method, family.take(np.flatnonzero(is_test)), n_means, sides)
    quantile = cache(lambda df: distribution.quantile(alpha, df))
    for row in np.flatnonzero(is_test):
        pvalues[row] = [distribution.tail(statistic, df[row]) for statistic in statistics[row]]
        multipliers[row] = quantile(df[row])
    return pvalues, multipliers


def describe_adjustment(method: str, families: str, *, has_intervals: bool) -> list[str]:
    """Say how the p-values were adjusted; `families` is a phrase that says within which groups."""
    if method == "none":
        return ["The p-values are not adjusted for the number of comparisons."]
    limits = (
        " The intervals are Bonferroni's." if method in ("holm", "bh") else " So are the intervals."
    )
    note = f"The p-values are adjusted{families} by {_NAMES[method]}."
    return [method_note(note + limits if has_intervals else note)]


def describe_adjusted_rows(method: str) -> str:
    """Say how the p-values in a table of tests were adjusted, and that nothing else was."""
    (note,) = describe_adjustment(method, "", has_intervals=False)
    return note if method == "none" else method_note(f"{note} The sizes and any intervals are not.")


class _Tukey:
    def __init__(self, n_means: int) -> None:
        self._n_means = n_means

    def tail(self, statistic: float, df: float) -> float:
        return studentized_range_tail(np.sqrt(2) * statistic, self._n_means, df)

    def quantile(self, alpha: float, df: float) -> float:
        return studentized_range_quantile(alpha, self._n_means, df) / np.sqrt(2)


class _Scheffe:
    def __init__(self, rank: int) -> None:
        self._rank = rank

    def tail(self, statistic: float, df: float) -> float:
        return float(special.fdtrc(self._rank, df, statistic**2 / self._rank))

    def quantile(self, alpha: float, df: float) -> float:
        return float(np.sqrt(self._rank * special.fdtri(self._rank, df, 1 - alpha)))


def _distribution(
    method: str, family: Combinations, n_means: int, sides: int
) -> _Tukey | _Scheffe | LargestT:
    # The rank covers all contrasts of the means, since any of them may have been chosen after
    # seeing the data.
    if method == "scheffe":
        return _Scheffe(max(n_means - 1, len(family.independent().values)))
    if method != "dunnett":
        return _Tukey(n_means)
    correlations = family.matrix() / family.se / family.se.T
    np.fill_diagonal(correlations, 1)
    return LargestT(correlations, sides)
