"""The null distribution of the sum of squares that a larger model adds. See docs/methods.md."""

from dataclasses import dataclass, replace

import numpy as np

from catformula.core.cache import remembered_while_in_use
from catformula.core.thresholds import (
    AMPLE_COUNT,
    LEAST_RESIDUAL_SHARE,
    MOST_PARAMETERS_TESTED,
    NEGLIGIBLE,
)
from catformula.core.types import Floats
from catformula.inference.analysis import Analysis, CountAnalysis, is_categorical
from catformula.inference.distributions.tails import chi2_tail, f_tail
from catformula.inference.overfitting import beyond_noise
from catformula.inference.profiles import normal_moments, onto_simplex, variation
from catformula.inference.response import even_df
from catformula.inference.rows import ratio
from catformula.inference.sampling.spread import Spread
from catformula.linear.model import Comparison
from catformula.linear.projector_sums import squared_hat_form
from catformula.linear.solvers.matrices import as_dense, scale_columns


@dataclass(frozen=True)
class NullLaw:
    """A scaled chi-square with this mean and df, or an F if the mean is itself estimated.

    Attributes
    ----------
    skew
        Its skewness over that of the chi-square. Contrasts of unequal variances make this over 1.
    design_df
        The degrees of freedom behind the variance of each direction.
    """

    mean: float = np.nan
    df: float = np.nan
    skew: float = 1.0
    design_df: float = np.inf

    def tail(self, sum_sq: float) -> float:
        """Find the probability of exceeding `sum_sq`; NaN unless the mean is positive.

        Two moments give too thin a far tail, so above the mean it is never less than that of the
        shifted chi-square which has the third moment too.
        """
        if not self.mean > 0:
            return np.nan
        excess = sum_sq / self.mean - 1
        skews = (1.0, self.skew) if excess > 0 else (1.0,)
        return max(self._tail(1 + skew * excess, self.df / skew**2) for skew in skews)

    def _tail(self, statistic: float, df: float) -> float:
        if np.isinf(self.design_df):
            return chi2_tail(statistic * df, df)
        return f_tail(statistic, df, df * self.design_df)


@remembered_while_in_use
def null_law(analysis: Analysis, comparison: Comparison) -> NullLaw:
    """Find the law from the smaller model's residuals; its mean is NaN if there is no test."""
    if not comparison.df or comparison.smaller.space.rank >= analysis.cells.nobs:
        return NullLaw()
    if is_categorical(analysis) and analysis.sampling.has_independent_cases:
        profiles = onto_simplex(analysis.fitted(comparison.smaller))
        mean, half_variance = normal_moments(comparison, profiles, analysis.response.coding)
        return law_of(analysis, mean / _kept(analysis, comparison), ratio(mean**2, half_variance))
    if comparison.larger.space.rank > MOST_PARAMETERS_TESTED or not analysis.sampling.df:
        return NullLaw()
    law = _measured(analysis, comparison)
    if is_categorical(analysis) and law.mean > 0:
        profiles = onto_simplex(analysis.fitted(comparison.smaller))
        floor = rare_event_floor(analysis, profiles, comparison.leverage)
        law = replace(law, mean=max(law.mean, float(floor)))
    return law


def law_of(analysis: Analysis, mean: float, df: float) -> NullLaw:
    """Complete a law with the response's skew and the sampling's degrees of freedom."""
    shares = analysis.response.relative_variances
    skew = float(np.sum(shares**3) / np.sum(shares**2) ** 2)
    return NullLaw(mean, df, skew, analysis.sampling.df)


def rare_event_floor(analysis: CountAnalysis, profiles: Floats, leverage: Floats) -> Floats:
    """Give the least null mean of a sum of squares, for each row of the cells' `leverage` in it.

    A group with no events shows no variance. So the floor is the mean for independent cases with
    these weights, times AMPLE_COUNT over the effective number of events where that is less.
    """
    sampling = analysis.sampling
    sizes, rates = sampling.squares / analysis.cells.weight, 1 - profiles.max(axis=1)
    independent = leverage @ (
        sampling.unsampled * sizes * variation(profiles, analysis.response.coding)
    )
    expected = leverage @ (sizes * rates)
    variance = leverage**2 @ (sizes**2 * rates / sampling.effective_cases)
    return independent * np.minimum(AMPLE_COUNT * variance / np.maximum(expected**2, 1e-300), 1)


def _kept(analysis: Analysis, comparison: Comparison) -> float:
    """Give the share of a row's variance that is left in the smaller model's residuals."""
    model, sampling, sums = analysis.model, analysis.sampling, analysis.sampling.sums
    if sums.own is not None:
        fitted = np.minimum(sampling.unit_shares * comparison.smaller_leverage, 1)
        return max(1 - float(comparison.leverage @ fitted) / comparison.df, NEGLIGIBLE)
    # Each cluster's part of the row's effects is fitted by the smaller model. The effects stand for
    # the row's directions, which costs one fit for them all and weights each by its variance. The
    # variance's own factor of G / (G - 1) allows for the intercept.
    effects = (comparison.larger.weighted - comparison.smaller.weighted) @ model.coding
    smaller, origin, lost = comparison.smaller.space, model.fit(model.blocks(())).space, 0.0
    if smaller.rank == origin.rank or not comparison.sum_sq:
        return 1.0
    for column in effects.T:
        parts = scale_columns(sums.weights, column / model.weights).T
        fitted = smaller.squared_lengths(parts) - origin.squared_lengths(parts)
        lost += float(sums.signs @ fitted)
    unsampled = np.average(sampling.unsampled, weights=model.weights)
    return max(1 - ratio(lost / comparison.sum_sq, unsampled), LEAST_RESIDUAL_SHARE)


def _measured(analysis: Analysis, comparison: Comparison) -> NullLaw:
    """Apply Rao and Scott's second-order correction, from the covariance V of the row's totals."""
    smaller, design_df = comparison.smaller, analysis.sampling.df
    spread = analysis.sampling.spread(analysis.residuals(smaller))
    spread = spread.scaled(1 / analysis.model.root_weights[:, 0])
    # With about as many directions as cells, it is cheaper not to find them.
    n_cells, n_groups = analysis.cells.n_cells, len(spread.signs)
    are_few_groups = n_groups < n_cells * len(analysis.model.coding) / 2
    on_cells = comparison.larger.space.absorbs_every_cell and are_few_groups
    spread.check_size(width := n_cells if on_cells else comparison.df)

    def project(totals: Floats) -> Floats:
        if on_cells:
            return smaller.space.resolve(as_dense(totals).T)[1].T
        return comparison.directions.coordinates(totals.T).T

    scores = np.reshape([*map(project, spread.totals())], (spread.n_columns, n_groups, width))
    mean, square = (_traces_on_cells if on_cells else _traces)(comparison, spread, scores)
    if not mean > comparison.df * analysis.noise_variance:
        return NullLaw()
    of_cells = comparison.leverage * spread.own_variances.sum(axis=0)
    own_squares = np.sum(analysis.sampling.sums.unit_lengths(scores) ** 2)
    own_squares += of_cells**2 @ analysis.sampling.unit_shares
    n_units = min(ratio(mean**2, own_squares), design_df)
    df = _unbiased_df(mean**2 / square, n_units, even_df(analysis.response, comparison.df))
    lost = mean / _kept(analysis, comparison) - mean
    return law_of(analysis, mean + beyond_noise(lost, mean * np.sqrt(2 / df / design_df)), df)


def _unbiased_df(df: float, n_units: float, most: float) -> float:
    """Leave each unit's product with itself out of both the square of trace(V) and trace(V V).

    With many directions for the effective number of units, those products would make up most of
    the second, and the test would hardly ever reject.
    """
    unbiased = df * (n_units - 1) / (n_units - df) if df < n_units else np.inf
    return df + beyond_noise(max(min(unbiased, most) - df, 0), df * np.sqrt(2 / n_units))


def _traces(comparison: Comparison, spread: Spread, scores: Floats) -> tuple[float, float]:
    """Find the traces of V and of its square, forming V for one pair of columns at a time."""
    first, second = np.triu_indices(spread.n_columns)
    grams = spread.own and comparison.directions.grams(spread.own_products())
    trace = square = 0.0
    for a, b in zip(first, second, strict=True):
        block = scores[a].T @ (scores[b] * spread.signs[:, np.newaxis])
        if grams:
            block += next(grams)
        if a == b:
            trace += float(np.trace(block))
        square += float(np.vdot(block, block)) * (1 if a == b else 2)
    return trace, square


def _traces_on_cells(comparison: Comparison, spread: Spread, scores: Floats) -> tuple[float, float]:
    """Find the same traces from scores that are projected onto the directions, by cell."""
    signs, products = spread.signs, np.sum([part @ part.T for part in scores], axis=0)
    trace, square = signs @ np.diag(products), signs @ products**2 @ signs
    if spread.own:
        (first, second), own = np.triu_indices(spread.n_columns), spread.own_products()
        twice = np.where(first == second, 1, 2)
        by_cell = np.einsum("g,agc,bgc->abc", signs, scores, scores)[first, second]
        trace += np.sum(own[first == second] @ comparison.leverage)
        square += 2 * np.sum(twice @ (by_cell * own))
        square += squared_hat_form(comparison, own * np.sqrt(twice)[:, np.newaxis])
    return float(trace), float(square)
