"""The result of a test, and the p-values that several tests share."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from catformula import _limits
from catformula._options import check_whole, seeded_generator
from catformula._progress import progress_bar
from catformula._typing import Floats, Ints
from catformula.display.document import Printable, Summary
from catformula.display.hypothesis_summary import summarize_test

_RESAMPLES_AT_ONCE = 20_000
# Tables whose statistics agree this closely are tied, whatever the rounding says.
_TIE = 1e-11


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class HypothesisTest(Printable):
    """The outcome of a test.

    Attributes
    ----------
    method : str
        The test's name.
    null_hypothesis : str
        What is tested, in words.
    statistic_name : str
        What `statistic` is.
    statistic : float
        Its value.
    df : int or None
        Its degrees of freedom; None if the test has none.
    df_resid : float or None
        The denominator degrees of freedom of an F test.
    pvalue : float
        The p-value.
    n_resamples : int or None
        The number of random tables behind a simulated p-value.
    notes : tuple of str
        What the reader should know.
    """

    method: str
    null_hypothesis: str
    statistic_name: str
    statistic: float
    df: int | None
    pvalue: float
    df_resid: float | None = None
    n_resamples: int | None = None
    notes: tuple[str, ...] = ()

    @property
    def pvalue_se(self) -> float | None:
        """The standard error of a simulated p-value; None for any other."""
        if self.n_resamples is None:
            return None
        return float(np.sqrt(self.pvalue * (1 - self.pvalue) / self.n_resamples))

    def summary(self) -> Summary:
        """Lay the result out for printing or export."""
        return summarize_test(self)


def chi2_tail(statistic: float, df: float) -> float:
    """Find the upper tail of chi-square directly, so that a tiny p-value keeps its digits."""
    return float(special.chdtrc(df, max(statistic, 0))) if df > 0 else np.nan


def normal_multiplier(alpha: float) -> float:
    """Find the z value of a two-sided interval."""
    return float(-special.ndtri(alpha / 2))


def adjust_pvalues(pvalues: Floats, method: str) -> Floats:
    """Adjust by "holm", "bonferroni" or "none". As in emmeans, a NaN counts in the family."""
    from statsmodels.stats.multitest import multipletests

    if method == "none" or not len(pvalues):
        return pvalues
    adjusted = multipletests(np.nan_to_num(pvalues, nan=1.0), method=method)[1]
    return np.where(np.isnan(pvalues), np.nan, adjusted)


def simulate_pvalue(
    table: Floats,
    score: Callable[[Ints, int, int], Floats],
    n_resamples: int,
    seed: int | None,
) -> float:
    """Estimate how often a random table with these margins scores as high as `table`.

    The statistic must be a sum of ``score(counts, row, column)`` over the entries, so that no
    table need be stored. scipy's sampler is not used since it allocates one float per case.
    """
    check_whole("n_resamples", n_resamples)
    _limits.RESAMPLED_CASES.check(table.sum(), "Random tables would hold")
    # Each entry also costs a fixed overhead, worth about a hundred draws.
    _limits.RESAMPLED_ENTRIES.check(table.size * (n_resamples + 100), "The simulation would draw")
    generator, counts = seeded_generator(seed), table.astype(np.int64)
    terms = [score(np.array([count]), *entry)[0] for entry, count in np.ndenumerate(counts)]
    threshold = sum(terms) - _TIE * np.abs(terms).sum()

    hits = 0
    with progress_bar(n_resamples * len(counts), "Resampling", "rows") as bar:
        for start in range(0, n_resamples, _RESAMPLES_AT_ONCE):
            size = min(_RESAMPLES_AT_ONCE, n_resamples - start)
            unused = np.tile(counts.sum(axis=0)[:, np.newaxis], size)
            statistics = np.zeros(size)
            for row, row_total in enumerate(counts.sum(axis=1)):
                wanted, later = np.full(size, row_total), unused.sum(axis=0)
                for column, available in enumerate(unused):
                    later -= available
                    drawn = generator.hypergeometric(available, later, wanted)
                    statistics += score(drawn, row, column)
                    wanted -= drawn
                    available -= drawn
                bar.update(size)
            hits += int((statistics >= threshold).sum())
    return (hits + 1) / (n_resamples + 1)
