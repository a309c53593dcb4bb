"""The errors and the score limits of estimated proportions. See docs/methods.md."""

import numpy as np

from catformula.core.cache import remembered
from catformula.core.thresholds import AMPLE_COUNT, NEGLIGIBLE, SMALL_CELL
from catformula.core.types import Floats, Ints
from catformula.inference.analysis import CountAnalysis
from catformula.inference.counts.score_intervals import ScoreMargins
from catformula.inference.estimates import Margins
from catformula.inference.profiles import onto_simplex
from catformula.inference.sampling.base import Residuals
from catformula.inference.sampling.spread import ByPairs, sandwich_variances


def assumed_covariances(analysis: CountAnalysis) -> ByPairs:
    """Give the multinomial covariances of one case's indicators in each cell."""

    def covariances(first: Ints, second: Ints) -> Floats:
        profiles = (_smoothed if analysis.is_wald else _without_zeros)(analysis).T
        return profiles[first] * ((first == second)[:, np.newaxis] - profiles[second])

    return covariances


def for_absent_levels(analysis: CountAnalysis, whitened: Floats, measured: Floats) -> Floats:
    """Give the variance of independent cases to a level that an estimate's cells never show."""
    sampling = analysis.sampling
    if sampling.has_independent_cases:
        return measured
    plain = _binomial(analysis, whitened, _without_zeros(analysis), sampling.unsampled)
    observed = _binomial(analysis, whitened, analysis.cells.profiles)
    return np.where(np.maximum(measured, observed) > NEGLIGIBLE * plain, measured, plain)


def margins(analysis: CountAnalysis, whitened: Floats, errors: Floats, df: Floats) -> Margins:
    """Give score limits on the effective sizes, widened by each estimate's design effect."""
    cells, cases, own = analysis.cells, analysis.sampling.effective_cases, _smoothed(analysis)
    unbiasing = np.where(cases < SMALL_CELL, 1, cases / np.maximum(cases - 1, 1))
    sizes = (cells.weight / cases)[:, np.newaxis]
    shares = (of_totals * sizes for of_totals in analysis.model.cell_shares(whitened))
    plain = ScoreMargins(shares, cases, cells.profiles, own * (1 - own) * unbiasing[:, np.newaxis])
    if analysis.sampling.has_independent_cases:
        return plain
    widening = np.sqrt(_design_effects(analysis, whitened, errors, df))
    return lambda multipliers: plain(multipliers * widening)


def _design_effects(
    analysis: CountAnalysis, whitened: Floats, errors: Floats, df: Floats
) -> Floats:
    sampling, profiles = analysis.sampling, _without_zeros(analysis)
    plain = _binomial(analysis, whitened, profiles)
    sizes = (sampling.squares**2 / analysis.cells.weight)[:, np.newaxis]
    spreads = sizes * profiles * (1 - profiles)
    batches = analysis.model.cell_shares(whitened)
    skews = np.vstack([plain[:0], *(np.abs(shares.T) ** 3 @ spreads for shares in batches)])
    # Residuals about a fit to only K clusters understate the variance by (K - 1) / K.
    unbiasing = _few_clusters_factor(df, sampling.df)
    with np.errstate(divide="ignore", invalid="ignore"):
        # A few events say little about clustering, so there the expected effect is a floor.
        expected = _expected_effects(analysis, whitened)
        events = plain**3 / skews**2 / expected
        unsampled = _binomial(analysis, whitened, profiles, sampling.unsampled) / plain
        floors = expected * unsampled * np.minimum(AMPLE_COUNT / events, 1)
        return np.fmax(errors**2 / plain * unbiasing[:, np.newaxis], floors)


def _few_clusters_factor(df: Floats, design_df: float) -> Floats:
    return np.where(df < design_df, (df + 1) / np.maximum(df, 1), 1)


def _expected_effects(analysis: CountAnalysis, whitened: Floats) -> Floats:
    """Predict the design effects from each level's overall correlation within clusters."""
    cells, model, sums = analysis.cells, analysis.model, analysis.cells.survey
    if sums is None:
        return np.ones((len(whitened), 1))
    everyone, overall = np.ones((cells.n_cells, 1)), cells.overall
    residuals = Residuals(model, everyone * overall, np.eye(len(overall)))
    variances = np.diag(analysis.sampling.spread(residuals).blocks(everyone)[0])
    plain = sums.squares.sum() * overall * (1 - overall)
    # The sample may have missed the few clusters in which a rare level is concentrated, so its
    # design effect is taken to be at least that of all the levels together.
    effects = np.maximum(variances / plain, variances.sum() / plain.sum())
    correlations = (effects - 1) / max(sums.cluster_sizes(everyone)[0] - 1, NEGLIGIBLE)
    sizes = np.concatenate([np.empty(0), *map(sums.cluster_sizes, model.cell_shares(whitened))])
    return 1 + np.outer(np.maximum(sizes - 1, 0), np.clip(correlations, 0, 1))


def _binomial(
    analysis: CountAnalysis, whitened: Floats, profiles: Floats, unsampled: Floats | float = 1.0
) -> Floats:
    """Give the variances that independent cases with these weights and profiles would have."""
    spreads = (analysis.sampling.squares * unsampled)[:, np.newaxis] * profiles * (1 - profiles)
    return sandwich_variances(analysis.model, whitened, spreads)


@remembered
def _smoothed(analysis: CountAnalysis) -> Floats:
    """Choose the proportions from which each cell's variance is estimated.

    They are the observed ones, except in a small cell, where those often imply a variance of zero.
    Such a cell takes a weighted average of its fitted profile and the overall one. The overall one
    is weighted by the cell's leverage, since to that extent the fit only repeats the cell's data.
    """
    cells, full = analysis.cells, analysis.model.full
    if not (is_small := analysis.sampling.effective_cases < SMALL_CELL).any():
        return cells.profiles
    own = full.space.leverage[:, np.newaxis]
    borrowed = (1 - own) * onto_simplex(analysis.fitted(full)) + own * cells.overall
    return np.where(is_small[:, np.newaxis], borrowed, cells.profiles)


@remembered
def _without_zeros(analysis: CountAnalysis) -> Floats:
    """Replace a zero proportion by a fraction of a case, so that no standard error is zero."""
    own, cases = _smoothed(analysis), analysis.sampling.effective_cases
    added = (own == 0) * analysis.cells.overall / (cases[:, np.newaxis] + 1)
    return own * (1 - added.sum(axis=1, keepdims=True)) + added
