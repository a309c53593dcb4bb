"""Linear combinations of a model's coefficients, such as marginal means and their contrasts."""

from functools import cached_property
from typing import Any, Self

import numpy as np

from catformula.core.cache import remembered
from catformula.core.rounding import without_noise
from catformula.core.thresholds import SINGULAR
from catformula.core.types import Bools, Floats, Ints
from catformula.inference.analysis import Analysis, is_categorical, is_numeric
from catformula.inference.counts import proportion_errors
from catformula.inference.estimates import Estimates, Margins
from catformula.inference.sampling.base import Residuals
from catformula.linear.solvers.matrices import row_dots

_INDEPENDENT = 1e-12


class Combinations(Estimates):
    """Estimates whose errors are found only when they are asked for, since they may be many.

    An estimate or a variance that is only rounding error is zero.

    Attributes
    ----------
    whitened
        The combinations, one per row, in coordinates where X'WX is the identity.
    """

    def __init__(self, analysis: Analysis, values: Floats, whitened: Floats) -> None:
        self.analysis, self.whitened = analysis, whitened
        self._squared_lengths = row_dots(whitened, whitened)[:, np.newaxis]
        self.values = without_noise(values, np.sqrt(analysis.model.noise * self._squared_lengths))

    @classmethod
    def of_rows(cls, analysis: Analysis, rows: Any) -> Self:
        """Estimate combinations that are given as rows of the design."""
        return cls(analysis, *analysis.link.at_rows(analysis.model, rows))

    @classmethod
    def of_coefficients(cls, analysis: Analysis) -> Self:
        """Estimate the coefficients of the model without its aliased columns."""
        coefficients = analysis.model.coefficients
        whitened = np.nan_to_num(coefficients.spread(coefficients.root))
        return cls(analysis, coefficients.values, whitened)

    @cached_property
    def df(self) -> Floats:
        """Each combination's degrees of freedom."""
        analysis = self.analysis
        if analysis.is_wald:
            return np.full(len(self.values), analysis.sampling.df, dtype=float)
        return analysis.sampling.dfs(formula_residuals(analysis), self.whitened)

    def take(self, rows: Ints) -> "Combinations":
        """Select combinations."""
        return Combinations(self.analysis, self.values[rows], self.whitened[rows])

    def independent(self) -> "Combinations":
        """Recombine into orthonormal combinations that state the same joint hypothesis."""
        lengths = np.linalg.norm(self.whitened, axis=1, keepdims=True)
        scales = 1 / np.where(lengths > 0, lengths, 1)
        left, sizes, right = np.linalg.svd(self.whitened * scales, full_matrices=False)
        is_kept = sizes > _INDEPENDENT
        values = (left[:, is_kept] / sizes[is_kept]).T @ (self.values * scales)
        return Combinations(self.analysis, values, right[is_kept])

    def _covariances(self) -> Floats:
        return self.analysis.sampling.matrix(formula_residuals(self.analysis), self.whitened)

    def _variances(self) -> Floats:
        analysis = self.analysis
        variances = analysis.sampling.variances(formula_residuals(analysis), self.whitened)
        if is_categorical(analysis) and not analysis.is_wald:
            variances = proportion_errors.for_absent_levels(analysis, self.whitened, variances)
        return without_noise(variances, analysis.noise_variance * self._squared_lengths)

    @cached_property
    def _are_exact(self) -> Bools:
        if self.analysis.is_wald:
            return (self.df > 0)[:, np.newaxis]
        return self.analysis.sampling.are_exact(self.analysis.model, self.whitened)[:, np.newaxis]

    @cached_property
    def _margins(self) -> Margins | None:
        if is_categorical(self.analysis) and not self.analysis.is_wald:
            return proportion_errors.margins(self.analysis, self.whitened, self.se, self.df)
        return None


@remembered
def formula_residuals(analysis: Analysis) -> Residuals:
    """Give the residuals that the coefficients' errors come from, with their assumed variance."""
    model = analysis.model
    fitted, columns = analysis.fitted(model.full), np.eye(model.responses.shape[1])
    if is_numeric(analysis):
        return Residuals(
            model, fitted, columns, analysis.response.scale, analysis.response.df_resid
        )
    assert is_categorical(analysis)
    return Residuals(model, fitted, columns, proportion_errors.assumed_covariances(analysis))


def usual_df(analysis: Analysis) -> float:
    """Give the df of an estimate that rests on the whole sample."""
    no_weights = np.zeros((1, analysis.model.full.space.rank))
    return float(analysis.sampling.dfs(formula_residuals(analysis), no_weights)[0])


def wald_statistic(analysis: Analysis, effects: Floats, matrix: Floats) -> float:
    """Give Wald's statistic for orthonormal effects; NaN if some direction has no variance."""
    if not np.isfinite(matrix).all():
        return np.nan
    sizes, axes = np.linalg.eigh(matrix)
    if sizes[0] <= analysis.noise_variance + SINGULAR * sizes[-1]:
        return np.nan
    return float(np.sum((effects @ axes) ** 2 / sizes))


def wald_f(analysis: Analysis, statistic: float, whitened: Floats) -> tuple[float, float]:
    """Turn Wald's statistic of some combinations into F and its denominator df."""
    df, factor = analysis.sampling.joint_df(formula_residuals(analysis), whitened)
    return statistic * factor / len(whitened), df
