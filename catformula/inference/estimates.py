"""Estimates with their errors, intervals and tests."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from catformula.core.types import Bools, Floats
from catformula.inference.distributions.tails import t_multiplier, t_pvalues

# Takes multipliers by estimate and column, and gives how far below and above the limits lie.
Margins: TypeAlias = Callable[[Floats], tuple[Floats, Floats]]
_LARGEST_Z, _HALVINGS = 40.0, 36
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
    """Some values, with their covariance and degrees of freedom.

    An estimate with no variance, or no degrees of freedom, has no test and no interval.

    Parameters
    ----------
    values
        A row per estimate and a column per response column; NaN if it cannot be estimated.
    covariance
        The covariances of the rows, for each column in turn.
    df
        The degrees of freedom of the covariance.
    """

    def __init__(self, values: Floats, covariance: Floats, df: float) -> None:
        self.values, self._matrix, self._df = values, covariance, df

    @cached_property
    def df(self) -> Floats:
        """Each row's degrees of freedom."""
        return np.full(len(self.values), self._df, dtype=float)

    @cached_property
    def se(self) -> Floats:
        """The standard errors; NaN if there are no degrees of freedom to estimate them."""
        is_known = (self.df != 0)[:, np.newaxis] | self._are_exact
        return np.where(is_known & ~np.isnan(self.values), np.sqrt(self._variances()), np.nan)

    @property
    def se_for_intervals(self) -> Floats:
        """The standard errors, with NaN for a zero that only shows that the cases do not vary."""
        return np.where((self.se > 0) | self._are_exact, self.se, np.nan)

    @property
    def tvalues(self) -> Floats:
        """The estimates over their standard errors."""
        return self.values / np.where(self.se > 0, self.se, np.nan)

    @property
    def statistics(self) -> Floats:
        """The absolute test statistics: the multipliers at which a limit equals zero."""
        if self._margins is None:
            return np.abs(self.tvalues)
        low, high = np.zeros_like(self.values), np.full_like(self.values, _LARGEST_Z)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            below, above = self._margins(middle)
            reaches = (self.values <= below) & (self.values >= -above)
            low, high = np.where(reaches, low, middle), np.where(reaches, middle, high)
        return np.where(self.se > 0, low, np.nan)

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

    def matrix(self) -> Floats:
        """Give the covariance matrix, with NaN for what cannot be estimated."""
        is_unknown = np.isnan(self.se).T.ravel()
        return np.where(is_unknown | is_unknown[:, np.newaxis], np.nan, self._covariances())

    def limits(self, alpha: float, multipliers: Floats | None = None) -> tuple[Floats, Floats]:
        """Give confidence limits; `multipliers` replace the t values of separate intervals."""
        by_row = (t_multiplier(alpha, self.df) if multipliers is None else multipliers)[:, None]
        errors = self.se_for_intervals
        margins = self._margins(by_row) if self._margins else (by_row * self.se,) * 2
        below, above = (np.where(errors > 0, margin, errors) for margin in margins)
        return self.values - below, self.values + above

    def columns(self, limits: tuple[Floats, Floats], *, with_df: bool) -> dict[str, Any]:
        """Give the columns that every table of estimates starts with."""
        named = {"estimate": self.values, "se": self.se, "lower": limits[0], "upper": limits[1]}
        flat = {name: values.ravel() for name, values in named.items()}
        df = {"df": self.df.repeat(self.values.shape[1])} if with_df else {}
        return {**flat, "estimable": ~np.isnan(flat["estimate"]), **df}

    def _covariances(self) -> Floats:
        return self._matrix

    def _variances(self) -> Floats:
        return np.diag(self._matrix).reshape(self.values.T.shape).T

    @cached_property
    def _are_exact(self) -> Bools:
        """Whether a variance of zero gives each row an interval of no width."""
        return (self.df > 0)[:, np.newaxis]

    @cached_property
    def _margins(self) -> Margins | None:
        """The margins of error, if they are not symmetric."""
        return None
