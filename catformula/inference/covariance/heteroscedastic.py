"""Independent cases whose variances differ: White's covariances, and each cell's own variance."""

from typing import Self

import numpy as np

from catformula.core.rounding import without_noise
from catformula.core.types import Floats
from catformula.data.cells import MeanCells
from catformula.data.tally import Rows
from catformula.errors import DesignError, counted
from catformula.inference.covariance.base import ModelChange, Row, f_row, ratio, sandwich_variances
from catformula.inference.covariance.constant_variance import ConstantVariance
from catformula.linear.model import Comparison, LinearModel
from catformula.linear.solvers.factorization import Fit
from catformula.linear.solvers.matrices import row_dots

_POWERS = {"HC0": 0, "HC1": 0, "HC2": 1, "HC3": 2}
_EXACT_FIT = 1e-10


class _UnequalVariances(ConstantVariance):
    """Wald inference from `spreads`, which holds the variance of each cell's weighted total."""

    has_one_variance = False
    spreads: Floats

    def test(self, comparison: Comparison) -> Row:
        """Test the directions that the larger model adds, by Wald's F."""
        return self._f_test(
            self._wald_between(comparison.smaller, comparison.larger), comparison.df
        )

    def test_of_type_2(self, comparison: Comparison) -> Row:
        """Test a term assuming that the interactions containing it are zero, as R's car does."""
        whole = self.model.full
        gain = self._wald_between(comparison.smaller, whole) - self._wald_between(
            comparison.larger, whole
        )
        return self._f_test(gain, comparison.df)

    def matrix(self, whitened: Floats) -> Floats:
        """Add up the cells' variances."""
        shares = np.hstack([*self.model.cell_shares(whitened)])
        return shares.T @ (shares * self.spreads[:, np.newaxis])

    def variances(self, whitened: Floats) -> Floats:
        """Add up the cells' variances."""
        return sandwich_variances(self.model, whitened, self.spreads[:, np.newaxis])

    def _f_test(self, wald: float, df: int) -> Row:
        statistic = max(wald, 0) / df if df and self.df_resid else np.nan
        return f_row(statistic, df, self.df_resid)

    def _wald_between(self, part: Fit, whole: Fit) -> float:
        if part.space.rank == whole.space.rank or not self.df_resid:
            return 0.0
        directions = whole.space.beyond(part.space)
        effects = directions.coordinates(whole.weighted)[:, 0]
        (matrix,) = directions.grams((self.spreads / self.model.weights)[np.newaxis])
        return self.wald(effects, matrix)


class Heteroscedastic(_UnequalVariances):
    """White's covariances, which estimate each case's variance by its squared residual.

    `rows` is needed only if there are precision weights.
    """

    def __init__(self, model: LinearModel, cells: MeanCells, kind: str, rows: Rows | None) -> None:
        super().__init__(model, cells)
        self.name, self._rows = kind, rows
        fitted = model.unweighted(model.full)[:, 0] + (model.shift - cells.shift)
        if rows is None:
            groups, cases, weights = np.arange(cells.n_cells), cells.cases, np.ones(cells.n_cells)
            squares = cells.within + cells.cases * (cells.mean - fitted) ** 2
        else:
            groups, weights = np.asarray(rows.groups), np.asarray(rows.weights)
            cases = np.ones(len(groups)) if rows.freq is None else rows.freq
            squares = (
                cases * (weights * (np.asarray(rows.response) - cells.shift - fitted[groups])) ** 2
            )
        residual_share = 1 - weights * (model.full.space.leverage / cells.weight)[groups]
        is_exact = residual_share < _EXACT_FIT
        squares = squares / np.where(is_exact, 1, residual_share) ** _POWERS[kind]
        squares *= ratio(cells.nobs, self.df_resid) if kind == "HC1" and self.df_resid else 1
        squares = np.where(is_exact, self.scale * weights, squares)
        self.spreads = np.bincount(groups, squares).astype(float)
        self.description = f"{kind}, which allows for unequal variances"
        if self.df_resid and (n_exact := cases[is_exact].sum()):
            self.notes.add(
                f"The model fits {counted(n_exact, 'case')} exactly, such as one alone in its "
                "group. These take the residual mean square as their variance."
            )

    def refit(self, change: ModelChange) -> Self:
        """Make the same covariance for a changed model of the same cells."""
        return type(self)(change(self.model), self.cells, self.name, self._rows)


class CellVariances(_UnequalVariances):
    """Each cell has its own variance, and each estimate Welch's degrees of freedom."""

    has_varying_df = True

    def __init__(self, model: LinearModel, cells: MeanCells) -> None:
        super().__init__(model, cells)
        if few := int(np.sum(cells.cases <= 1)):
            raise DesignError(
                f"Games and Howell's method needs each cell's own variance, but there is only one "
                f"case in {counted(few, 'cell')}. Fit with cov_type='HC3' instead."
            )
        self.spreads = cells.weight * cells.within / (cells.cases - 1)

    def df(self, whitened: Floats) -> Floats:
        """Apply Satterthwaite's approximation; NaN if none of an estimate's cells varies."""
        squares = np.hstack([*self.model.cell_shares(whitened)]).T ** 2
        noise = self.noise_variance * row_dots(whitened, whitened)
        parts = without_noise(squares * self.spreads, noise[:, np.newaxis])
        with np.errstate(invalid="ignore"):
            return parts.sum(axis=1) ** 2 / (parts**2 @ (1 / (self.cells.cases - 1)))
