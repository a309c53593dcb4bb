"""A row's tau corrected for chance, with its distribution. See docs/methods.md."""

import numpy as np

from catformula.core.thresholds import (
    FEWEST_SHARED_CELLS,
    LEAST_RESIDUAL_SHARE,
    NEGLIGIBLE,
    ROUNDING,
)
from catformula.inference.analysis import CountAnalysis
from catformula.inference.distributions.tau import AdjustedTau, variance_slope
from catformula.inference.estimates import Estimates
from catformula.inference.null_law import NullLaw
from catformula.inference.overfitting import by_chance
from catformula.inference.profiles import distances
from catformula.inference.response import even_df
from catformula.inference.sampling.base import Contributions
from catformula.linear.model import Comparison


def plain_tau(analysis: CountAnalysis, comparison: Comparison) -> Estimates:
    """Give a comparison's tau as it is, with its variance by the delta method."""
    cells, response = analysis.cells, analysis.response
    tau = response.tau_of(comparison.sum_sq)
    before, after, overall = (
        distances(fitted, response.coding)
        for fitted in (
            *map(analysis.fitted, (comparison.smaller, comparison.larger)),
            cells.overall[np.newaxis],
        )
    )
    influence = (before - after - tau * overall) / response.total_sum_sq
    variance, df = analysis.sampling.covariance(Contributions(influence[np.newaxis]))
    return Estimates(np.array([[tau]]), np.where(variance > NEGLIGIBLE**2, variance, 0), df)


def adjusted_tau(analysis: CountAnalysis, comparison: Comparison, law: NullLaw) -> AdjustedTau:
    """Subtract the smaller model's corrected tau from the larger's. `law` is the row's test's."""
    if not comparison.df:
        return AdjustedTau(0.0)
    comparison.share_leverage()
    before, after = (by_chance(analysis, x.blocks) for x in (comparison.smaller, comparison.larger))
    if before.explained > 1 - NEGLIGIBLE and not np.isnan(before.chance):
        return AdjustedTau(0.0)
    value = after.adjusted - before.adjusted
    if np.isnan(value) or _rests_on_too_few(analysis, comparison):
        return AdjustedTau()
    cells, unexplained = analysis.cells, 1 - before.explained
    unbiased = after.unbiased - before.unbiased
    bias, df = law.mean / analysis.response.total_sum_sq, law.df
    pooled = unexplained * comparison.df / (cells.nobs - comparison.smaller.space.rank)
    if not (bias > ROUNDING * pooled and 0 < df < np.inf):
        # The row is too large to test, or its own cases do not vary.
        unsampled = float(np.average(analysis.sampling.unsampled, weights=cells.weight))
        bias, df = max(unbiased, pooled * unsampled), even_df(analysis.response, comparison.df)
    if not bias:
        return AdjustedTau(value)
    # These are the manual's I and s. The correction for chance is estimated too, and it stretches
    # what the smaller model left.
    inflation, stretch = 1 + comparison.df / after.df, 1 + before.chance / unexplained
    plain = plain_tau(analysis, comparison)
    tau = plain.values.item()
    slope = variance_slope(tau, plain.matrix().item(), bias, 4 * bias / df)
    return AdjustedTau(
        value,
        chance=bias * inflation * stretch,
        null_variance=2 * bias**2 / df * inflation * stretch**2,
        slope=slope * inflation * stretch**2,
        # A small group with an effect can vary more than the null hypothesis says, so the upper
        # limit takes off no more than the null mean. Nor does it trust all the noise in lone cells.
        others=(tau - unbiased, tau - min(unbiased - after.doubt, bias)),
        df=analysis.sampling.df,
    )


def _rests_on_too_few(analysis: CountAnalysis, comparison: Comparison) -> bool:
    """Tell whether a row beyond the formula has mostly lone cases, and few cells to judge by."""
    model, weight = analysis.model, analysis.cells.weight
    if not model.full.space.rank < comparison.larger.space.rank == len(weight):
        return False
    is_lone = analysis.sampling.unit_shares > 1 - LEAST_RESIDUAL_SHARE
    return bool(np.sum(~is_lone) < FEWEST_SHARED_CELLS and weight @ is_lone > weight.sum() / 2)
