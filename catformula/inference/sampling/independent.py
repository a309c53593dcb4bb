"""Independent cases, whose variance is assumed, or else measured by case or by cell."""

from functools import cached_property

import numpy as np

from catformula.core.cache import remembered_while_in_use
from catformula.core.rounding import without_noise
from catformula.core.types import Floats
from catformula.data.cells import CountCells, MeanCells
from catformula.data.survey.sums import GroupSums
from catformula.data.tally import Rows
from catformula.errors import DesignError, counted
from catformula.inference.sampling.base import Residuals, Sampling
from catformula.inference.sampling.spread import Spread
from catformula.linear.model import LinearModel
from catformula.linear.solvers.matrices import row_dots

_POWERS = {"HC0": 0, "HC1": 0, "HC2": 1, "HC3": 2}
_EXACT_FIT = 1e-10


class Independent(Sampling):
    """Independent cases that vary as the response says: with one variance, or as multinomials."""

    dependence: str | None = None
    has_varying_df, assumes_variance = False, True
    cancellation = 0.0

    @cached_property
    def sums(self) -> GroupSums:
        """Each case's own squares, and no groups. Precision weights are taken at their mean."""
        cells, no_groups = self.cells, np.empty((0, self.cells.n_cells))
        if isinstance(cells, CountCells):
            own = cells.cases, cells.counts, cells.counts
        else:
            sizes, first = cells.weight / cells.cases, cells.weight * cells.mean
            second = cells.within + first * cells.mean
            own = sizes * cells.weight, (sizes * first)[:, None], (sizes * second)[:, None]
        return GroupSums(np.empty(0), no_groups, [no_groups] * own[1].shape[1], own)

    @property
    def df(self) -> float:
        """Infinite, as in any large-sample method for independent cases."""
        return np.inf

    def spread(self, residuals: Residuals) -> Spread:
        """Take the response's word for how the cases vary, if it gives one."""
        assumed, weight = residuals.assumed, self.cells.weight
        if assumed is None:
            return super().spread(residuals)
        if callable(assumed):
            return Spread(residuals.coding.shape[1], lambda a, b: assumed(a, b) * weight)
        return _of_one_column(assumed * weight)

    def matrix(self, residuals: Residuals, whitened: Floats) -> Floats:
        """With one variance, scale the combinations' inner products."""
        if self.assumes_variance and isinstance(residuals.assumed, float):
            return residuals.assumed * whitened @ whitened.T
        return super().matrix(residuals, whitened)

    def variances(self, residuals: Residuals, whitened: Floats) -> Floats:
        """With one variance, scale the combinations' squared lengths."""
        if self.assumes_variance and isinstance(residuals.assumed, float):
            return residuals.assumed * row_dots(whitened, whitened)[:, np.newaxis]
        return super().variances(residuals, whitened)

    def dfs(self, residuals: Residuals, whitened: Floats) -> Floats:
        """Give the degrees of freedom of the assumed variance."""
        return np.full(len(whitened), residuals.df, dtype=float)


class Heteroscedastic(Independent):
    """White's covariances, which estimate each case's variance by its squared residual.

    `rows` is needed only if there are precision weights.
    """

    cells: MeanCells
    assumes_variance = False

    def __init__(self, cells: MeanCells, kind: str, rows: Rows | None) -> None:
        super().__init__(cells)
        self.name, self.description = kind, f"{kind}, which allows for unequal variances"
        if rows is None:
            self._groups, self._cases = np.arange(cells.n_cells), cells.cases
            self._weights, self._values = np.ones(cells.n_cells), cells.mean
            self._within = cells.within
        else:
            self._groups, self._weights = np.asarray(rows.groups), np.asarray(rows.weights)
            self._cases = np.ones(len(self._groups)) if rows.freq is None else rows.freq
            self._values = np.asarray(rows.response) - cells.shift
            self._within = np.zeros(len(self._groups))

    @remembered_while_in_use
    def spread(self, residuals: Residuals) -> Spread:
        """Add up the squared residuals. A case that is fitted exactly has the assumed variance."""
        departures = self._weights * (self._values - residuals.fitted[self._groups, 0])
        kept = self._residual_shares(residuals.model)
        is_exact = kept < _EXACT_FIT
        squares = self._within + self._cases * departures**2
        squares /= np.where(is_exact, 1, kept) ** _POWERS[self.name]
        if self.name == "HC1" and residuals.df:
            squares *= self.cells.nobs / residuals.df
        assert isinstance(residuals.assumed, float)
        squares = np.where(is_exact, residuals.assumed * self._weights, squares)
        return _of_one_column(np.bincount(self._groups, squares).astype(float))

    def count_exact_fits(self, model: LinearModel) -> float:
        """Count the cases that a model fits exactly."""
        return float(self._cases[self._residual_shares(model) < _EXACT_FIT].sum())

    def _residual_shares(self, model: LinearModel) -> Floats:
        return 1 - self._weights * (model.full.space.leverage / self.cells.weight)[self._groups]


class CellVariances(Independent):
    """Each cell has its own variance, and each estimate Welch's degrees of freedom."""

    has_varying_df, assumes_variance = True, False

    def __init__(self, cells: MeanCells) -> None:
        super().__init__(cells)
        if few := int(np.sum(cells.cases <= 1)):
            raise DesignError(
                f"Games and Howell's method needs each cell's own variance, but there is only one "
                f"case in {counted(few, 'cell')}. Fit with cov_type='HC3' instead."
            )
        self._variances = cells.weight * cells.within / (cells.cases - 1)

    def spread(self, residuals: Residuals) -> Spread:
        """Take each cell's variance about its own mean."""
        return _of_one_column(self._variances)

    def dfs(self, residuals: Residuals, whitened: Floats) -> Floats:
        """Apply Satterthwaite's approximation; NaN if none of an estimate's cells varies."""
        model = residuals.model
        squares = np.hstack([*model.cell_shares(whitened)]).T ** 2
        noise = model.noise / self.cells.nobs * row_dots(whitened, whitened)
        parts = without_noise(squares * self._variances, noise[:, np.newaxis])
        with np.errstate(invalid="ignore"):
            return parts.sum(axis=1) ** 2 / (parts**2 @ (1 / (self.cells.cases - 1)))


def _of_one_column(variances: Floats) -> Spread:
    return Spread(1, lambda *_: variances[np.newaxis])
