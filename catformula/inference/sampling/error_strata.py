"""Cases that share a subject or a plot: each ``Error()`` term adds a variance of its own."""

from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from catformula.core.types import Floats
from catformula.data.cells import MeanCells
from catformula.data.survey.sums import GroupSums
from catformula.errors import DesignError
from catformula.inference.sampling.base import ModelChange, Residuals, Sampling
from catformula.inference.strata_rows import covariates_of_several_slopes
from catformula.linear.blocks import is_coarser
from catformula.linear.error_strata import StratumFits
from catformula.linear.model import LinearModel

_DESCRIPTIONS = {
    "spherical": "spherical, as declared: the errors are pooled and not corrected",
    "unstructured": "unstructured, which gives each estimate its own error",
}


class VarianceComponents(Sampling):
    """Every estimate's variance is a weighted sum of the strata's residual mean squares.

    That takes sphericity as given. The subclass in `repeated_measures` does not.

    Attributes
    ----------
    model
        The formula's model, with the fitted values that the strata give together.
    random
        The strata that have a residual, and so a variance component.
    is_corrected
        Whether the table by stratum is corrected for a lack of sphericity.
    is_declared
        Whether the user said if the conditions were randomized.
    """

    cells: MeanCells
    dependence = "Error() strata. For that, see statsmodels' MixedLM."
    cancellation = 0.0

    def __init__(self, fits: StratumFits, cells: MeanCells, cov_type: str) -> None:
        super().__init__(cells)
        self.fits, self.model = fits, fits.model.with_responses(fits.fitted_cells())
        self.name, self.description = cov_type, _DESCRIPTIONS.get(cov_type)
        self.is_corrected, self.is_declared = cov_type != "spherical", cov_type != "nonrobust"
        self.random = [position for position, fit in enumerate(fits.fits) if fit.df_resid > 0]
        self._mean_squares = np.array([fits.fits[position].mean_sq for position in self.random])
        self._df = np.array([fits.fits[position].df_resid for position in self.random])

    def refit(self, model: LinearModel, change: ModelChange) -> tuple[Self, LinearModel]:
        """Fit the changed model in each stratum."""
        fits = StratumFits(change(self.fits.model), self.fits.strata)
        sampling = type(self)(fits, self.cells, self.name)
        return sampling, sampling.model

    @property
    def subject_stratum(self) -> int | None:
        """The first stratum with a residual, if the later ones are all nested in its units."""
        groups = self.fits.strata.groups
        first, *others = [position for position in self.random if position < len(groups)] or [-1]
        is_outermost = first >= 0 and all(is_coarser(groups[first], groups[i]) for i in others)
        return first if is_outermost else None

    @cached_property
    def sums(self) -> GroupSums:
        """The sums by subject. A statistic other than a coefficient takes those as clusters."""
        if (position := self.subject_stratum) is None:
            raise DesignError("This needs one kind of subject, in which the rest of Error() lies.")
        subjects, units = self.fits.strata.groups[position], self.fits.strata.units
        shape, size = (subjects.n_groups, self.cells.n_cells), subjects.n_groups
        weights, totals = (
            sparse.csr_array((values, (subjects.ids, units.cell)), shape=shape)
            for values in (units.cases, units.cases * units.mean)
        )
        return GroupSums(np.full(size, size / (size - 1)), weights, [totals], None)

    @property
    def df(self) -> float:
        """The residual degrees of freedom between the subjects."""
        return float(self._df[0]) if self.random else 0

    @property
    def components(self) -> Floats:
        """The variance component of each of the `random` strata, which can be negative."""
        return self._from_mean_squares @ self._mean_squares

    def require_one_slope(self, what: str) -> None:
        """Refuse to give `what` if some covariate has a slope in each of several strata."""
        for term in covariates_of_several_slopes(self.fits)[:1]:
            raise DesignError(
                f"{term.label} has its own slope in each stratum, so there is no one {what}. Fit "
                "its mean in each subject, and its departure from that mean, as two covariates."
            )

    def matrix(self, residuals: Residuals, whitened: Floats) -> Floats:
        """Add up the strata's parts."""
        if not self.random:
            return np.full((len(whitened), len(whitened)), np.nan)
        return whitened @ np.tensordot(self._mean_squares, self._by_stratum, 1) @ whitened.T

    def variances(self, residuals: Residuals, whitened: Floats) -> Floats:
        """Add up the strata's parts; NaN if negative components outweigh the others."""
        variances = self._parts(whitened).sum(axis=1, keepdims=True)
        return np.where((variances >= 0) & bool(self.random), variances, np.nan)

    def dfs(self, residuals: Residuals, whitened: Floats) -> Floats:
        """Apply Satterthwaite's approximation, which within one stratum gives its own df."""
        parts = self._parts(whitened)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.round(parts.sum(axis=1) ** 2 / (parts**2 @ (1 / self._df)), 10)

    def joint_df(self, residuals: Residuals, whitened: Floats) -> tuple[float, float]:
        """Combine the df of uncorrelated directions, as Fai and Cornelius do."""
        if not self.random:
            return np.nan, 1.0
        df = self.dfs(residuals, np.linalg.eigh(self.matrix(residuals, whitened))[1].T @ whitened)
        if not df.min() > 2 or np.ptp(df) < 1e-8:
            return float(df.min()), 1.0
        mean = np.sum(df / (df - 2))
        return float(2 * mean / (mean - len(df))), 1.0

    def _parts(self, whitened: Floats) -> Floats:
        shares = np.zeros((len(whitened), len(self.random)))
        for column, form in enumerate(self._by_stratum):
            shares[:, column] = np.sum(whitened @ form * whitened, axis=1)
        return shares * self._mean_squares

    def _cross_products(self, position: int, columns: Floats) -> Floats:
        """Give the cross-products of some columns' totals in one stratum's groups."""
        strata = self.fits.strata
        totals = strata.totals(position, columns) if position < len(strata.groups) else columns
        return totals.T @ totals

    @cached_property
    def _from_mean_squares(self) -> Floats:
        """Invert the expected mean squares."""
        strata = self.fits.strata
        traces = np.column_stack([strata.traces, strata.df])
        expected = [
            [
                (traces[row, column] - np.trace(self._cross_products(column, fit.basis)))
                / fit.df_resid
                for column in self.random
            ]
            for row, fit in enumerate(self.fits.fits)
            if row in self.random
        ]
        return np.linalg.inv(np.reshape(expected, (len(self.random), len(self.random))))

    @cached_property
    def _by_stratum(self) -> Floats:
        """The covariance of the whitened coefficients, per unit of each stratum's mean square."""
        weights = self.fits.estimator.T
        forms = [self._cross_products(position, weights) for position in self.random]
        return np.tensordot(self._from_mean_squares.T, forms, 1) if forms else np.empty((0, 0, 0))
