"""P-values and intervals for a family of differences between means."""

import numpy as np
from scipy import special

from catformula._pvalues import adjust_pvalues
from catformula._typing import Floats
from catformula.numeric.tukey import studentized_range_quantile, studentized_range_tail

ADJUSTMENTS = ("tukey", "holm", "bonferroni", "none")


def t_pvalues(tvalues: Floats, df: float) -> Floats:
    """Find two-sided p-values."""
    pvalues: Floats = 2 * special.stdtr(df, -np.abs(tvalues))
    return pvalues


def t_multiplier(alpha: float, df: float) -> float:
    """Find the t value of a two-sided interval; NaN with no degrees of freedom."""
    return float(-special.stdtrit(df, alpha / 2)) if df > 0 else np.nan


def adjust_family(
    tvalues: Floats, n_means: int, df: float, adjust: str, alpha: float
) -> tuple[Floats, float]:
    """Return the adjusted p-values, and the multiplier of the simultaneous intervals."""
    if df < 1 or n_means < 2:
        return np.full_like(tvalues, np.nan), np.nan
    if adjust == "tukey":
        pvalues = [studentized_range_tail(np.sqrt(2) * abs(t), n_means, df) for t in tvalues]
        return np.array(pvalues), studentized_range_quantile(alpha, n_means, df) / np.sqrt(2)
    # Holm's steps have no intervals of their own; as in R's emmeans they are Bonferroni's.
    n_tests = 1 if adjust == "none" else len(tvalues)
    return adjust_pvalues(t_pvalues(tvalues, df), adjust), t_multiplier(alpha / n_tests, df)
