"""The result of a test."""

from dataclasses import dataclass

import numpy as np

from catformula.display.document import Printable, Summary
from catformula.display.hypothesis_summary import summarize_test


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
