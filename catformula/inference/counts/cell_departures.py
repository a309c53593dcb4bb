"""Whether each cell departs from a smaller model, and how its point on a map varies."""

from itertools import combinations_with_replacement

import numpy as np
from scipy import special

from catformula.core import limits
from catformula.core.thresholds import (
    AMPLE_COUNT,
    MOST_MAP_DRAWS,
    MOST_MAP_ENTRIES,
    NEGLIGIBLE,
    ROUNDING,
)
from catformula.core.types import Floats
from catformula.inference.analysis import CountAnalysis
from catformula.inference.counts.null_tables import Arrangement, affordable_draws, draw_tables
from catformula.inference.null_law import law_of, rare_event_floor
from catformula.inference.profiles import onto_simplex
from catformula.inference.rows import ratio
from catformula.inference.sampling.base import Residuals
from catformula.linear.model import Comparison
from catformula.linear.projector_sums import squared_hat_operator


def cell_pvalues(analysis: CountAnalysis, comparison: Comparison) -> Floats:
    """Test each cell's departure from the smaller model, in all dimensions."""
    if analysis.sampling.has_independent_cases:
        return _pearson_pvalues(analysis, comparison)
    # Otherwise the squared length of a departure is tested as a row's sum of squares is.
    coding, shares = analysis.model.coding, _point_shares(analysis, comparison)
    departures = (analysis.fitted(comparison.larger) - analysis.fitted(comparison.smaller)) @ coding
    covariances = analysis.sampling.spread(analysis.residuals(comparison.smaller)).blocks(shares)
    profiles = _null_profiles(analysis, comparison)
    floors = rare_event_floor(analysis, profiles, shares**2 * analysis.cells.weight)
    laws = (
        law_of(analysis, max(np.trace(own), floor), ratio(np.trace(own) ** 2, np.sum(own**2)))
        for own, floor in zip(covariances, floors, strict=True)
    )
    pvalues = [law.tail(point @ point) for law, point in zip(laws, departures, strict=True)]
    return np.where(comparison.leverage > NEGLIGIBLE, np.nan_to_num(pvalues, nan=1), 1)


def point_covariances(
    analysis: CountAnalysis, comparison: Comparison, axes: Floats, borrowed: float
) -> Floats:
    """Find each cell's covariance on fixed `axes`: its point is linear in the cells' profiles.

    As in Wilson's interval, each cell of independent cases first gains `borrowed` pseudo-cases,
    which here have the smaller model's profile. Other cases take that model's residuals.
    """
    if not analysis.sampling.has_independent_cases:
        residuals = Residuals(analysis.model, analysis.fitted(comparison.smaller), axes)
        return analysis.sampling.spread(residuals).blocks(_point_shares(analysis, comparison))
    cases, apply_squared_hat = analysis.cells.cases, squared_hat_operator(comparison)
    counts = analysis.cells.counts + borrowed * _null_profiles(analysis, comparison)
    profiles = counts / (cases[:, np.newaxis] + borrowed)
    means = profiles @ axes
    covariances = np.empty((len(cases), axes.shape[1], axes.shape[1]))
    for a, b in combinations_with_replacement(range(axes.shape[1]), 2):
        per_case = profiles @ (axes[:, a] * axes[:, b]) - means[:, a] * means[:, b]
        covariances[:, a, b] = covariances[:, b, a] = apply_squared_hat(per_case) / cases
    return covariances


def _point_shares(analysis: CountAnalysis, comparison: Comparison) -> Floats:
    """Give the weight of each cell's total in each cell's departure, which is symmetric."""
    limits.DENSE_COLUMNS.check(analysis.cells.n_cells, "Under a survey, the cells' regions take")
    shares = comparison.directions.dense() / analysis.model.root_weights
    return shares @ shares.T


def _null_profiles(analysis: CountAnalysis, comparison: Comparison) -> Floats:
    """Give the smaller model's profiles, smoothed towards the overall profile.

    Each cell gains as many pseudo-cases with the overall profile as its leverage, which makes one
    case in all for each of the model's parameters.
    """
    cells, leverage = analysis.cells, comparison.smaller.space.leverage
    share = (leverage / (leverage + cells.cases))[:, np.newaxis]
    return (1 - share) * onto_simplex(analysis.fitted(comparison.smaller)) + share * cells.overall


def _pearson_pvalues(analysis: CountAnalysis, comparison: Comparison) -> Floats:
    """Refer Pearson's statistic to chi-square, or if some counts are small to random tables."""
    cells, model = analysis.cells, analysis.model
    smaller, larger = comparison.smaller.space, comparison.larger.space
    profiles, df = _null_profiles(analysis, comparison), len(cells.levels) - 1
    is_involved = comparison.leverage > NEGLIGIBLE
    apply_squared_hat = squared_hat_operator(comparison)
    scales, variances = (
        np.where(is_involved[:, np.newaxis], np.apply_along_axis(apply_squared_hat, 0, x), 1)
        for x in (profiles, profiles * (1 - profiles))
    )
    # Where the cells' profiles differ, this brings the statistic's mean back to its df.
    scales *= np.sum(variances / scales, axis=1, keepdims=True) / df
    departures = comparison.larger.weighted - comparison.smaller.weighted
    statistics = np.sum(departures**2 / scales, axis=1) * is_involved
    if (cells.cases[:, np.newaxis] * profiles).min() >= AMPLE_COUNT:
        return special.chdtrc(df, statistics)

    excess = (np.sum(1 / profiles, axis=1) - (df + 1) ** 2 - 2 * df) / cells.cases
    spread = 1 + np.maximum(excess, 0) / (2 * df)
    analytic = special.chdtrc(df / spread, statistics / spread)
    if not (n_draws := min(affordable_draws(cells.counts, MOST_MAP_ENTRIES), MOST_MAP_DRAWS)):
        return analytic
    table, hits = (
        Arrangement(cells.counts, model.coding, (smaller, larger)),
        np.zeros(cells.n_cells),
    )
    for drawn in draw_tables(table, profiles, n_draws):
        noise = (drawn - profiles[:, np.newaxis]).reshape(cells.n_cells, -1) * model.root_weights
        moved = (larger.project(noise) - smaller.project(noise)).reshape(drawn.shape)
        simulated = np.einsum("cti,cti,ci->ct", moved, moved, 1 / scales)
        hits += np.sum(simulated >= (statistics[:, np.newaxis] - ROUNDING) * (1 - ROUNDING), axis=1)
    kinds = table.kinds[: cells.n_cells]  # Cells that look alike get one p-value.
    hits = (np.bincount(kinds, hits) / np.bincount(kinds))[kinds]
    pvalues = (hits + 1) / (n_draws + 1)
    return np.where(hits > 0, pvalues, np.minimum(pvalues, analytic))
