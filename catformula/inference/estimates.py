"""Estimates of linear combinations of the coefficients, with their errors, intervals and tests."""

from functools import cached_property
from typing import Any, Self

import numpy as np

from catformula.core.rounding import without_noise
from catformula.core.types import Bools, Floats, Ints
from catformula.inference.covariance.base import Covariance, Margins
from catformula.inference.distributions.tails import t_multiplier, t_pvalues
from catformula.linear.solvers.matrices import row_dots

_INDEPENDENT = 1e-12
_NOT_ESTIMABLE = (
    "An estimate is NaN if the data does not determine it, as when it needs an empty cell or an "
    "aliased column."
)
_NO_ERROR = (
    "Some estimates have no test and no interval, since nothing measures their error: their cases "
    "do not vary, or leave no degrees of freedom."
)
_ZERO_ERROR = "An estimate with a standard error of 0 has an interval of no width, and no test."


class Estimates:
    """Linear combinations of the coefficients, under a covariance.

    An estimate or a variance that is only rounding error is zero. An estimate with no variance, or
    no degrees of freedom, has no test and no interval.

    Attributes
    ----------
    values
        A row per combination and a column per response column; NaN if it cannot be estimated.
    whitened
        The combinations, one per row, in coordinates where X'WX is the identity. The methods of
        `Covariance` take them in this form.
    """

    def __init__(self, covariance: Covariance, values: Floats, whitened: Floats) -> None:
        self.covariance, self.whitened = covariance, whitened
        self._squared_lengths = row_dots(whitened, whitened)[:, np.newaxis]
        self.values = without_noise(values, np.sqrt(covariance.model.noise * self._squared_lengths))

    @classmethod
    def of_rows(cls, covariance: Covariance, rows: Any) -> Self:
        """Estimate combinations that are given as rows of the design."""
        coefficients = covariance.model.coefficients
        return cls(
            covariance, coefficients.estimate(rows), np.nan_to_num(coefficients.whiten(rows))
        )

    @classmethod
    def of_coefficients(cls, covariance: Covariance) -> Self:
        """Estimate the coefficients of the model without its aliased columns."""
        coefficients = covariance.model.coefficients
        whitened = np.nan_to_num(coefficients.spread(coefficients.root))
        return cls(covariance, coefficients.values, whitened)

    @cached_property
    def se(self) -> Floats:
        """The standard errors; NaN if there are no degrees of freedom to estimate them."""
        covariance = self.covariance
        noise = covariance.noise_variance * self._squared_lengths
        errors = np.sqrt(without_noise(covariance.variances(self.whitened), noise))
        is_known = (self.df != 0)[:, np.newaxis] | self._are_exact
        return np.where(is_known & ~np.isnan(self.values), errors, np.nan)

    @property
    def se_for_intervals(self) -> Floats:
        """The standard errors, with NaN for a zero that only shows that the cases do not vary."""
        return np.where((self.se > 0) | self._are_exact, self.se, np.nan)

    @cached_property
    def df(self) -> Floats:
        """Each combination's degrees of freedom."""
        return self.covariance.df(self.whitened)

    @property
    def tvalues(self) -> Floats:
        """The estimates over their standard errors."""
        return self.values / np.where(self.se > 0, self.se, np.nan)

    @property
    def statistics(self) -> Floats:
        """The absolute test statistics for a true value of zero, consistent with `limits`."""
        statistics = self.covariance.statistics(self.values, self.se, self._margins)
        return np.where(self.se > 0, statistics, np.nan)

    @property
    def pvalues(self) -> Floats:
        """The two-sided p-values, not adjusted."""
        return t_pvalues(self.statistics, self.df[:, np.newaxis])

    @property
    def notes(self) -> list[str]:
        """The footnotes that say why some estimates, tests or intervals are NaN."""
        is_estimable = ~np.isnan(self.values)
        reasons = {
            _NOT_ESTIMABLE: ~is_estimable,
            _NO_ERROR: is_estimable & np.isnan(self.se_for_intervals),
            _ZERO_ERROR: self.se_for_intervals == 0,
        }
        return [note for note, applies in reasons.items() if applies.any()]

    def take(self, rows: Ints) -> "Estimates":
        """Select combinations."""
        return Estimates(self.covariance, self.values[rows], self.whitened[rows])

    def matrix(self) -> Floats:
        """Give the covariance matrix, with NaN for what cannot be estimated."""
        is_unknown = np.isnan(self.se).T.ravel()
        matrix = self.covariance.matrix(self.whitened)
        return np.where(is_unknown | is_unknown[:, np.newaxis], np.nan, matrix)

    def limits(self, alpha: float, multipliers: Floats | None = None) -> tuple[Floats, Floats]:
        """Give confidence limits; `multipliers` replace the t values of separate intervals."""
        multipliers = t_multiplier(alpha, self.df) if multipliers is None else multipliers
        errors = self.se_for_intervals
        below, above = (np.where(errors > 0, x, errors) for x in self._margins(multipliers))
        return self.values - below, self.values + above

    def columns(self, limits: tuple[Floats, Floats]) -> dict[str, Any]:
        """Give the columns that every table of estimates starts with."""
        named = {"estimate": self.values, "se": self.se, "lower": limits[0], "upper": limits[1]}
        flat = {name: values.ravel() for name, values in named.items()}
        df = {"df": self.df.repeat(self.values.shape[1])} if self.covariance.has_varying_df else {}
        return {**flat, "estimable": ~np.isnan(flat["estimate"]), **df}

    def independent(self) -> "Estimates":
        """Recombine into orthonormal combinations that state the same joint hypothesis."""
        lengths = np.linalg.norm(self.whitened, axis=1, keepdims=True)
        scales = 1 / np.where(lengths > 0, lengths, 1)
        left, sizes, right = np.linalg.svd(self.whitened * scales, full_matrices=False)
        is_kept = sizes > _INDEPENDENT
        values = (left[:, is_kept] / sizes[is_kept]).T @ (self.values * scales)
        return Estimates(self.covariance, values, right[is_kept])

    @cached_property
    def _are_exact(self) -> Bools:
        return self.covariance.are_exact(self.whitened)[:, np.newaxis]

    @cached_property
    def _margins(self) -> Margins:
        return self.covariance.margins(self.whitened, self.se)
