"""The F test of what a larger model adds to a smaller, for a numeric response."""

import numpy as np

from catformula.core.thresholds import STRATUM_TOLERANCE
from catformula.core.types import Floats
from catformula.errors import DesignError
from catformula.inference.analysis import NumericAnalysis, StrataAnalysis, has_error_strata
from catformula.inference.combinations import formula_residuals, wald_f, wald_statistic
from catformula.inference.null_law import null_law
from catformula.inference.rows import Row, f_ratio, f_row, ratio
from catformula.inference.sampling.repeated_measures import Unstructured
from catformula.linear.model import Comparison
from catformula.linear.solvers.factorization import Fit


def f_test(analysis: NumericAnalysis, comparison: Comparison, *, is_type_2: bool = False) -> Row:
    """Give the columns of the test that suits the sampling."""
    response, sum_sq, df = analysis.response, comparison.sum_sq, comparison.df
    if analysis.has_one_variance:
        return f_row(f_ratio(ratio(sum_sq, df), response.scale), df, response.df_resid)
    if analysis.sampling.has_independent_cases:
        # Type 2 assumes that the interactions which contain the term are zero, as R's car does.
        whole = analysis.model.full if is_type_2 else comparison.larger
        gain = _wald_between(analysis, comparison.smaller, whole)
        gain -= _wald_between(analysis, comparison.larger, whole)
        return f_row(
            max(gain, 0) / df if df and response.df_resid else np.nan, df, response.df_resid
        )
    if has_error_strata(analysis):
        if isinstance(analysis.sampling, Unstructured):
            return _box_test(analysis, analysis.sampling, comparison)
        return _from_components(analysis, comparison)
    law = null_law(analysis, comparison)
    row = f_row(ratio(sum_sq, law.mean), law.df, law.df * law.design_df)
    return row | {"deff": f_ratio(law.mean, df * response.scale)}


def _wald_between(analysis: NumericAnalysis, part: Fit, whole: Fit) -> float:
    """Give Wald's statistic, for independent cases of unequal variances."""
    if part.space.rank == whole.space.rank or not analysis.response.df_resid:
        return 0.0
    directions = whole.space.beyond(part.space)
    variances = analysis.sampling.spread(formula_residuals(analysis)).own_variances
    (matrix,) = directions.grams(variances / analysis.model.weights)
    return wald_statistic(analysis, directions.coordinates(whole.weighted)[:, 0], matrix)


def _from_components(analysis: StrataAnalysis, comparison: Comparison) -> Row:
    """Give Wald's F. Unlike that of the table by stratum, it allows for plots of unequal sizes."""
    if not (comparison.df and analysis.sampling.random):
        return f_row(np.nan, np.nan, np.nan) | {"df_resid": np.nan}
    effects, whitened, matrix = _added_directions(analysis, comparison)
    statistic, df = wald_f(analysis, wald_statistic(analysis, effects, matrix), whitened)
    return f_row(statistic, comparison.df, df) | {"df_resid": df}


def _box_test(analysis: StrataAnalysis, sampling: Unstructured, comparison: Comparison) -> Row:
    """Divide the sum of squares by its null mean, and match two moments of each, as Box does.

    For a term of the table that is Greenhouse and Geisser's test. With one df it is the t test.
    """
    statistic = df = df_resid = np.nan
    if comparison.df:
        _, whitened, matrix = _added_directions(analysis, comparison)
        if (by_chance := np.trace(matrix)) > comparison.df * analysis.noise_variance:
            statistic, df = comparison.sum_sq / by_chance, _effective_rank(matrix)
            df_resid = sampling.dfs(formula_residuals(analysis), whitened).min()
            df_resid *= _effective_rank(sampling.on_conditions(whitened))
    return f_row(statistic, df, df_resid) | {"df_resid": df_resid, "df_gg": df}


def _added_directions(
    analysis: StrataAnalysis, comparison: Comparison
) -> tuple[Floats, Floats, Floats]:
    """Give the effects that a larger model adds, their whitened combinations and covariance."""
    directions, sampling = comparison.directions.dense(), analysis.sampling
    whitened = directions.T @ (sampling.fits.whitened_cells * analysis.model.root_weights)
    # Only the formula's own directions have a covariance. Any other would test rounding error.
    if np.sum(whitened**2) < comparison.df - STRATUM_TOLERANCE:
        raise DesignError(
            "With Error(), only what the formula's model contains can be tested. Add the "
            "term to the formula, or call interactions()."
        )
    matrix = sampling.matrix(formula_residuals(analysis), whitened)
    return directions.T @ comparison.larger.weighted[:, 0], whitened, matrix


def _effective_rank(matrix: Floats) -> float:
    """Give Satterthwaite's df for a quadratic form with this matrix."""
    return round(float(np.trace(matrix) ** 2 / np.sum(matrix**2)), 10)
