"""A p-value for C that holds its level when variances differ or counts are few."""

from dataclasses import replace

import numpy as np

from catformula.core.types import Floats, Ints
from catformula.data.cells import CountCells
from catformula.inference.moments import fourth_cumulants, normal_moments, onto_simplex, variation
from catformula.inference.null_tables import TIE, NullTables
from catformula.inference.tails import AMPLE_COUNT
from catformula.linear.model import Comparison, LinearModel

TWO_MOMENTS = "from two moments"
FOURTH_CUMULANT = "from two moments, corrected for few counts"
SIMULATED = "simulated from up to {:,} tables"

_AMPLE_CELL, _AMPLE_MINORITY = 30, 10
_MOST_RANDOM_ENTRIES = 1_200_000
_ENOUGH_HITS = 250
_TOO_SMALL_TO_SIMULATE = 1e-6
_NEGLIGIBLE = 1e-12


def robust_pvalue(
    comparison: Comparison, model: LinearModel, cells: CountCells
) -> tuple[float, str]:
    """Find the p-value of a comparison's sum of squares, and say how it was found."""
    spare = cells.nobs - comparison.smaller.space.rank
    if not comparison.df or spare <= 0:
        return np.nan, TWO_MOMENTS
    if comparison.sum_sq == 0:
        return 1.0, TWO_MOMENTS
    profiles = onto_simplex(model.unweighted(comparison.smaller))
    moments = normal_moments(comparison, profiles, model.coding)
    sum_sq = comparison.sum_sq * spare / cells.nobs  # fitted profiles understate the variance
    if _are_ample(comparison, cells.cases, profiles):
        return moments.tail(sum_sq), TWO_MOMENTS

    excess = comparison.leverage**2 @ (fourth_cumulants(profiles, model.coding) / cells.cases) / 2
    analytic = replace(moments, half_variance=moments.half_variance + max(float(excess), 0)).tail(
        sum_sq
    )
    if not analytic >= _TOO_SMALL_TO_SIMULATE:
        return analytic, FOURTH_CUMULANT
    used = _linked_cells(comparison)
    tables = NullTables(cells, used, profiles[used])
    if not (n_draws := tables.n_draws(_MOST_RANDOM_ENTRIES)):
        return analytic, FOURTH_CUMULANT
    hits, drawn = _simulate(comparison, model, tables, comparison.sum_sq / moments.mean, n_draws)
    if not hits and analytic < 1 / (drawn + 1):
        return analytic, FOURTH_CUMULANT
    return (hits + 1) / (drawn + 1), SIMULATED.format(n_draws)


def _are_ample(comparison: Comparison, cases: Floats, profiles: Floats) -> bool:
    """Tell whether the larger model's fitted values rest on enough cases to be near normal.

    Among many cases, a rare level adds too little to the sum of squares to matter.
    """
    # Each rule is met if a value rests on enough cases: those of its cell, over its leverage.
    for_minority = np.minimum(
        (1 - profiles.max(axis=1)) / _AMPLE_MINORITY * (1 - TIE), (1 + TIE) / _AMPLE_CELL
    )
    for_every_level = profiles.min(axis=1) / AMPLE_COUNT * (1 + TIE)
    return not comparison.has_leverage_above(cases * np.maximum(for_minority, for_every_level))


def _linked_cells(comparison: Comparison) -> Ints:
    """Add the cells that the smaller model's fit to the involved ones depends on."""
    is_involved = comparison.leverage > _NEGLIGIBLE
    if is_involved.all():
        return np.arange(len(is_involved))
    probe = is_involved * np.random.default_rng(0).uniform(1, 2, len(is_involved))
    reach = np.abs(comparison.smaller.space.project(probe))
    return np.flatnonzero(is_involved | (reach > _NEGLIGIBLE))


def _simulate(
    comparison: Comparison, model: LinearModel, tables: NullTables, observed: float, most: int
) -> tuple[int, int]:
    """Count the tables whose sum of squares, over its mean under their own refit, is as large."""
    used, coding = tables.used, model.coding
    smaller, larger = (fit.space.take(used) for fit in (comparison.smaller, comparison.larger))
    roots, leverage = model.root_weights[used], comparison.leverage[used]
    hits = n_draws = 0
    for drawn in tables.batches(most):
        # Clipping has moved the profiles off the smaller model, and that is no part of the noise.
        noise = (drawn - tables.profiles[:, np.newaxis]) @ coding
        weighted = noise.reshape(len(used), -1) * roots
        by_column = larger.squared_lengths(weighted) - smaller.squared_lengths(weighted)
        sum_sq = by_column.reshape(noise.shape[1:]).sum(axis=1)
        refitted = smaller.project(drawn.reshape(len(used), -1) * roots) / roots
        means = leverage @ variation(onto_simplex(refitted.reshape(drawn.shape)), coding)
        is_varied = means > _NEGLIGIBLE  # like the table that was observed
        hits += int(np.sum(is_varied & (sum_sq >= observed * (1 - TIE) * means)))
        n_draws += int(is_varied.sum())
        if hits >= _ENOUGH_HITS:
            break
    return hits, n_draws
