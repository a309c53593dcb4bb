"""Confidence limits for the noncentrality of an F statistic."""

import numpy as np
from scipy import optimize, special

# Past this noncentrality scipy's series is slow, and the numerator is as good as a scaled central
# chi-square.
_AS_CENTRAL = 1e5


def noncentrality_limits(
    statistic: float, df: float, df_resid: float, alpha: float
) -> tuple[float, float]:
    """Find the noncentralities that put the statistic at its distribution's two tail points."""
    # It is slow to import, but special.ncfdtr has only four digits in older versions of scipy.
    from scipy.stats import ncf

    if not (np.isfinite(statistic) and df > 0 and df_resid > 0):
        return np.nan, np.nan

    def below(noncentrality: float) -> float:
        if 0 < noncentrality < _AS_CENTRAL:
            # Far out in the lower tail, scipy can divide by zero or give NaN.
            with np.errstate(divide="ignore"):
                return float(np.nan_to_num(ncf.cdf(statistic, df, df_resid, noncentrality)))
        mean = df + noncentrality
        return float(
            special.fdtr(mean**2 / (mean + noncentrality), df_resid, statistic * df / mean)
        )

    def at(probability: float) -> float:
        if below(0) <= probability:
            return 0.0
        high = max(statistic * df, 1.0)
        while below(high) > probability:
            high *= 2
        return float(optimize.brentq(lambda x: below(x) - probability, 0, high, xtol=1e-12))

    return at(1 - alpha / 2), at(alpha / 2)
