"""How well the model of a numeric response fits, as a whole."""

import numpy as np

from catformula.inference.analysis import NumericAnalysis, has_error_strata
from catformula.inference.rows import ratio


def df_model(analysis: NumericAnalysis) -> int:
    """Give the degrees of freedom of all the terms together."""
    return analysis.model.full.space.rank - analysis.model.has_intercept


def rsquared(analysis: NumericAnalysis) -> float:
    """Give the share of the sum of squares that the terms explain, in all strata."""
    total = analysis.response.total_sum_sq
    if has_error_strata(analysis):
        return 1 - ratio(sum(fit.ssr for fit in analysis.sampling.fits.fits), total)
    return ratio(analysis.model.all_terms.sum_sq, total)


def rsquared_adj(analysis: NumericAnalysis) -> float:
    """Adjust `rsquared` for the df; NaN with strata, which have no one residual mean square."""
    if has_error_strata(analysis):
        return np.nan
    response = analysis.response
    df_total = df_model(analysis) + response.df_resid
    return 1 - ratio(response.scale * df_total, response.total_sum_sq)


def residual_sd(analysis: NumericAnalysis) -> float:
    """Give the standard deviation of one case about its fitted mean: the unit of Cohen's d."""
    if has_error_strata(analysis):  # All the components count, so that d compares between designs.
        variance = analysis.sampling.components.sum()
        return float(np.sqrt(variance)) if variance > 0 else np.nan
    # The scale is the variance at a weight of 1, which may be far from any case's.
    return float(np.sqrt(analysis.response.scale * analysis.cells.nobs / analysis.response.weight))
