"""The largest of several correlated t statistics: Dunnett's distribution, for any correlations.

Comparisons with a control have correlations of the form l_i l_j, or nearly so for adjusted means.
That case is integrated exactly. What remains is a small correction, found on a fixed set of
quasi-random directions. scipy's multivariate t is not used, since its result is random and it
computes the tail as 1 - cdf.
"""

from collections.abc import Callable

import numpy as np
from scipy import interpolate, optimize, special
from scipy.stats import qmc

from catformula.core.cache import remembered
from catformula.core.thresholds import NEGLIGIBLE
from catformula.core.types import Floats
from catformula.inference.distributions.studentized_range import over_estimated_scale

_BOUNDS = np.concatenate([np.arange(0, 8, 0.05), np.arange(8, 37.1, 0.5)])
_LARGEST_LOADING = 0.995
_DIRECTIONS_AT_ONCE, _ROUNDS = 1 << 15, 8
_BINS = 2048


class LargestT:
    """The distribution of the largest of some t statistics that share one scale.

    With two `sides` that is the largest absolute value.
    """

    def __init__(self, correlations: Floats, sides: int = 2) -> None:
        self._correlations, self._sides = correlations, sides
        self._loadings = _one_factor(correlations)
        self._nearest = np.outer(self._loadings, self._loadings) + np.diag(1 - self._loadings**2)

    def tail(self, statistic: float, df: float) -> float:
        """Find the probability that the largest exceeds `statistic`."""
        if self._sides == 1 and statistic <= 0:
            return 1 - self._beyond(min(statistic, -NEGLIGIBLE), df)
        return self._beyond(statistic, df)

    def quantile(self, alpha: float, df: float) -> float:
        """Find the value that the largest exceeds with probability `alpha`."""
        low, high = -special.stdtrit(df, alpha / self._sides / np.array([1, len(self._loadings)]))
        ends = low - 0.1 * abs(low) - 0.01, high + 0.1 * abs(high) + 0.01
        return float(optimize.brentq(lambda t: self.tail(t, df) - alpha, *ends))

    def _beyond(self, statistic: float, df: float) -> float:
        """Find the probability that the largest lies further from zero, on the statistic's side."""
        sign, size = -1 if statistic < 0 else 1, len(self._loadings)
        tail = over_estimated_scale(np.sqrt(2) * abs(statistic), df, self._tail_of_ranges(sign))
        if not 0 < tail < 1 or np.allclose(self._nearest, self._correlations, rtol=0, atol=1e-8):
            return tail
        # Given the direction of the underlying normal vector, the statistics are fixed multiples of
        # its studentized length, whose square over the dimension has an F distribution.
        points = (statistic * _BINS / np.arange(1, _BINS + 1)) ** 2 / size
        true, nearest = self._histograms(sign)[:, 1:] @ special.fdtrc(size, df, points)
        return float(min(tail * true / nearest, 1)) if nearest > 0 else tail

    @remembered
    def _tail_of_ranges(self, sign: int) -> Callable[[Floats], Floats]:
        tails = [_normal_tail(sign * bound, self._loadings, self._sides) for bound in _BOUNDS]
        if sign < 0:  # Only the first few digits of this side's tail can show in a p-value.
            spline = interpolate.CubicSpline(_BOUNDS, 1 - np.array(tails))
            return lambda ranges: spline(np.minimum(ranges / np.sqrt(2), _BOUNDS[-1])).clip(0)
        log_tail = interpolate.CubicSpline(_BOUNDS, np.log(tails) + _BOUNDS**2 / 2)
        return lambda ranges: np.exp(
            log_tail(np.minimum(ranges / np.sqrt(2), _BOUNDS[-1])) - ranges**2 / 4
        )

    @remembered
    def _histograms(self, sign: int) -> Floats:
        def measure(statistics: Floats) -> Floats:
            return sign * (statistics if self._sides == 1 else np.abs(statistics)).max(axis=1)

        return _maxima_histograms([self._correlations, self._nearest], measure)


def _one_factor(correlations: Floats) -> Floats:
    """Find the loadings whose products are nearest to the correlations."""
    others = correlations - np.eye(len(correlations))
    loadings = np.full(len(others), 0.7)
    for _ in range(500):
        for i, row in enumerate(others):
            rest = loadings @ loadings - loadings[i] ** 2
            best = row @ loadings / rest if rest > 1e-12 else 0
            loadings[i] = min(max(best, -_LARGEST_LOADING), _LARGEST_LOADING)
        if np.abs(others - np.outer(loadings, loadings) + np.diag(loadings**2)).max() < 1e-12:
            break
    return loadings


def _normal_tail(bound: float, loadings: Floats, sides: int) -> float:
    """Find the probability that any normal value exceeds `bound`, on one side or on either.

    The values are independent given their common factor, which is integrated out.
    """
    spreads = np.sqrt(1 - loadings**2)
    step = spreads.min() / 4
    half = np.arange(step / 2, abs(bound) + 9, step)
    # With two sides the integrand is symmetric, so half of it is enough.
    common = np.concatenate([half, -half][: 3 - sides])[:, np.newaxis]
    signs = (1, -1)[:sides]
    beyond = sum(special.ndtr((sign * loadings * common - bound) / spreads) for sign in signs)
    with np.errstate(divide="ignore"):
        any_beyond = -np.expm1(np.log1p(-np.minimum(beyond, 1)).sum(axis=1))
    return float(sides * step * any_beyond @ np.exp(-(common[:, 0] ** 2) / 2) / np.sqrt(2 * np.pi))


def _maxima_histograms(matrices: list[Floats], measure: Callable[[Floats], Floats]) -> Floats:
    """Make a histogram, for each matrix, of the statistics' `measure` over unit directions."""
    roots = []
    for values, vectors in map(np.linalg.eigh, matrices):
        roots.append(vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T)
    points, shares = qmc.Sobol(len(roots[0]), seed=0), np.zeros((len(roots), _BINS + 2))
    for _ in range(_ROUNDS):
        normals = special.ndtri(points.random(_DIRECTIONS_AT_ONCE).clip(1e-12, 1 - 1e-12))
        directions = normals / np.linalg.norm(normals, axis=1, keepdims=True)
        for row, root in zip(shares, roots, strict=True):
            above, whole = np.modf(measure(directions @ root).clip(0, 1) * _BINS)
            row += np.bincount(whole.astype(int), 1 - above, _BINS + 2)
            row += np.bincount(whole.astype(int) + 1, above, _BINS + 2)
    return shares[:, :-1]
