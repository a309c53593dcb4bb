"""Tails and adjustments that several tests share."""

import numpy as np
from scipy import special

from catformula._typing import Floats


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
