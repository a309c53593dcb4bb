"""A confidence interval for tau, from a scaled noncentral chi-square. See docs/methods.md."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import optimize, special

from catformula.inference.distributions.tails import normal_multiplier, t_multiplier

_NEAR_ONE = 1 - 1e-9
_AS_NORMAL = 1e7


@dataclass(frozen=True)
class AdjustedTau:
    """An estimate of tau that is corrected for chance, with its sampling distribution.

    Attributes
    ----------
    value
        The estimate, which can be negative. It is NaN if there is none.
    chance
        About what was subtracted to correct it. The smaller this is, the more skewed the estimate.
    null_variance, slope
        At a true value u, the variance is ``null_variance (1 - u)^2 + slope u (1 - u)``.
    others
        Estimates under other assumptions. The limits start from the lowest and the highest of all.
    df
        The degrees of freedom of the variance.
    """

    value: float = np.nan
    chance: float = 0.0
    null_variance: float = 0.0
    slope: float = 0.0
    others: tuple[float, ...] = ()
    df: float = np.inf

    @classmethod
    def of_measure(cls, estimate: float, bias: float, null_variance: float, slope: float) -> Self:
        """Correct any measure from 0 to 1, given its mean and variance when it is truly 0."""
        if bias >= 1:
            return cls()
        kept = 1 - bias
        return cls((estimate - bias) / kept, bias / kept, null_variance / kept, slope / kept)

    def interval(self, alpha: float) -> tuple[float, float]:
        """Find the true values that put the estimate at the tail points; 0 and 1 if it is NaN."""
        if np.isnan(self.value) or not self.df:
            return 0.0, 1.0
        if not self.chance:  # Nothing was added, nothing was left to explain, or all was sampled.
            return (max(round(self.value, 9), 0.0),) * 2
        widening = (t_multiplier(alpha, np.array([self.df]))[0] / normal_multiplier(alpha)) ** 2
        low, high = min((self.value, *self.others)), max((self.value, *self.others))
        # An estimate that is unusually low even with no effect would give the interval 0 to 0, so
        # for the upper limit it is raised to a low quantile of its null distribution.
        scale = widening * self.null_variance / (2 * self.chance)
        least = scale * special.chdtri(self.chance / scale, 1 - min(2 * alpha, (1 + alpha) / 2))
        return (
            self._truth_at(min(low, 1 - 1e-6), 1 - alpha / 2, widening),
            self._truth_at(min(max(high, least - self.chance), 1), alpha / 2, widening),
        )

    def _truth_at(self, estimate: float, probability: float, widening: float) -> float:
        def gap(truth: float) -> float:
            variance = (
                widening * (1 - truth) * (self.null_variance * (1 - truth) + self.slope * truth)
            )
            scale = variance / (2 * self.chance + 4 * truth)
            if (self.chance + truth) / scale > _AS_NORMAL:
                return float(special.ndtr((estimate - truth) / np.sqrt(variance))) - probability
            shifted = max(estimate + self.chance, 0) / scale
            return float(special.chndtr(shifted, self.chance / scale, truth / scale)) - probability

        if gap(0) <= 0:
            return 0.0
        if gap(_NEAR_ONE) >= 0:
            return 1.0
        return float(optimize.brentq(gap, 0, _NEAR_ONE, xtol=1e-15))


def variance_slope(estimate: float, variance: float, bias: float, near_zero: float) -> float:
    """Find `AdjustedTau.slope` for a raw estimate, whose mean is `bias` when it is truly 0.

    The delta method's `variance` fails near 0 and 1, so its slope is averaged with `near_zero`, the
    slope in theory. The delta method's weight grows as the estimate rises above its bias.
    """
    return (variance + near_zero * bias) / (estimate * (1 - estimate) + bias)
