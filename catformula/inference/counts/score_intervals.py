"""Score intervals for weighted sums of independent proportions. See docs/methods.md.

A single cell gets Wilson's interval, and many similar cells get that of their pooled cases. Cells
are grouped by the sign of their weight and by which side of one half their proportion lies on. The
groups' margins are combined as the root of their sum of squares, as in Newcombe's interval for a
difference.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import special

from catformula.core.thresholds import FEW_POISSON_EVENTS, RARE_EVENT, ROUNDING
from catformula.core.types import Floats


class _Sums(NamedTuple):
    """The sums over one group of cells that fix its margins, by estimate and response level.

    When the estimate has moved by t towards proportions of one half, its variance is ``binomial +
    bias + slope * t - curve * t**2``. `few_events` is the effective number of events if they are
    few and rare, and otherwise zero. `unit` is what one such event adds to the estimate.
    """

    binomial: Floats
    bias: Floats
    slope: Floats
    curve: Floats
    few_events: Floats
    unit: Floats


class ScoreMargins:
    """How far below and above some estimates their limits lie, for each response level.

    The cells are added up once, so that a search over the z values costs nothing more.

    Parameters
    ----------
    batches
        Matrices of the weight that one case of each cell (rows) has in each of a few estimates
        (columns).
    cases, profiles
        The cells' sizes and observed proportions.
    spreads
        An estimate of p(1 - p) for each of `profiles` that is not biased low.
    """

    def __init__(
        self, batches: Iterable[Floats], cases: Floats, profiles: Floats, spreads: Floats
    ) -> None:
        rarer, sides = np.minimum(profiles, 1 - profiles), np.sign(0.5 - profiles)
        members = {side: (sides == side) * cases[:, np.newaxis] for side in (-1, 0, 1)}
        members = {side: counted for side, counted in members.items() if counted.any()}
        parts: dict[int, list[Floats]] = {side: [] for side in members}
        for shares in batches:
            shares = np.where(np.abs(shares) > ROUNDING * np.abs(shares).max(axis=0), shares, 0)
            sizes = np.maximum([shares.T, -shares.T], 0)
            powers = sizes**2, sizes**2 * sizes, (sizes**2) ** 2
            for side, counted in members.items():
                parts[side].append(np.stack(_add_up(powers, counted, rarer, spreads), axis=1))
        self._groups = [
            (sign * side > 0, _Sums(*sums))
            for side, found in parts.items()
            if found
            for sign, sums in zip((1, -1), np.concatenate(found, axis=2), strict=True)
        ]
        self._none = np.empty((0, profiles.shape[1]))

    def __call__(self, multipliers: Floats) -> tuple[Floats, Floats]:
        """Give the margins, from z values by estimate and level."""
        if not self._groups:
            return self._none, self._none
        below, above = [], []
        for is_inward_up, sums in self._groups:
            inward, outward = _margins(sums, multipliers)
            above.append(inward if is_inward_up else outward)
            below.append(outward if is_inward_up else inward)
        return np.linalg.norm(below, axis=0), np.linalg.norm(above, axis=0)


def _add_up(powers: tuple[Floats, ...], cases: Floats, rates: Floats, spreads: Floats) -> _Sums:
    second, third, fourth = powers
    total = second @ cases
    total = np.where(total > 0, total, 1)
    binomial = second @ (cases * rates * (1 - rates))
    # A cell's observed p(1 - p) is biased low by 1/n of its true value, and the first term adds
    # that back. The second takes off the part that a score interval already allows for, so that a
    # single cell gets exactly Wilson's interval.
    bias = second @ ((cases > 0) * spreads) - fourth @ (cases * spreads) / total
    poisson, skew = second @ (cases * rates), third @ (cases * rates)
    unit = np.where(skew > 0, skew, 1) / np.where(poisson > 0, poisson, 1)
    events = poisson / unit**2
    is_few = (
        (events > 0)
        & (events < FEW_POISSON_EVENTS)
        & (binomial > (1 - RARE_EVENT - ROUNDING) * poisson)
    )
    slope, curve = third @ (cases * (1 - 2 * rates)) / total, fourth @ cases / total**2
    return _Sums(binomial, np.maximum(bias, 0), slope, curve, np.where(is_few, events, 0), unit)


def _margins(sums: _Sums, z: Floats) -> tuple[Floats, Floats]:
    """Solve t^2 = z^2 V(t), where V(t) is the variance once the sum of the rates has moved by t."""
    slope, curve = z**2 * sums.slope, 1 + z**2 * sums.curve
    root = np.sqrt(slope**2 + 4 * curve * z**2 * (sums.binomial + sums.bias))
    inward, outward = (root + slope) / (2 * curve), (root - slope) / (2 * curve)

    # Wilson's limit is too high after one to three rare events: take Poisson's, as do Brown, Cai
    # and DasGupta in "Interval estimation for a binomial proportion".
    is_few = sums.few_events > 0
    events = np.where(is_few, sums.few_events, 1)
    least = special.gammaincinv(events, np.minimum(2 * special.ndtr(-z), 0.5))
    return inward, np.where(is_few, np.maximum(outward, sums.unit * (events - least)), outward)
