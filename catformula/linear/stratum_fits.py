"""A model's least squares within each error stratum."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from catformula.core import limits
from catformula.core.types import Floats
from catformula.data.cells import Score
from catformula.linear.error_strata import ErrorStrata
from catformula.linear.factorization import Fit
from catformula.linear.model import LinearModel

# The columns are orthonormal over all strata, so a shorter part in one is rounding error.
_NEGLIGIBLE = 1e-7


@dataclass(frozen=True)
class StratumFit:
    """One stratum, reduced to the directions in which the model has a part there.

    Attributes
    ----------
    basis
        Those directions, on the units.
    design, response
        The model's whitened columns, and the response, along them.
    residuals
        What the model leaves of the response, on the units.
    """

    basis: Floats
    design: Floats
    response: Floats
    residuals: Floats
    df_resid: float
    ssr: float

    @property
    def mean_sq(self) -> float:
        """The residual mean square; NaN with no degrees of freedom."""
        return self.ssr / self.df_resid if self.df_resid else np.nan

    def compare(self, smaller: Floats, larger: Floats) -> tuple[int, float]:
        """Give the df and the sum of squares between two submodels, given as projectors."""
        low, high = (_column_space(self.design @ projector) for projector in (smaller, larger))
        gain = high @ (high.T @ self.response) - low @ (low.T @ self.response)
        df = high.shape[1] - low.shape[1]
        return df, float(gain @ gain) if df else 0.0


class StratumFits:
    """The fits in the grand mean and in each stratum, and the estimates that they give together."""

    def __init__(self, model: LinearModel, strata: ErrorStrata) -> None:
        self.model, self.strata = model, strata
        units, rank = strata.units, model.full.space.rank
        limits.DESIGN_ENTRIES.check(
            len(units.cases) * rank * len(strata.labels), "The strata would take"
        )
        self.whitened_cells: Floats = model.coefficients.basis.dense() / model.root_weights
        columns = np.column_stack([self.whitened_cells[units.cell], units.mean]) * strata.roots
        noise = 1e-27 * float(columns[:, -1] @ columns[:, -1])
        within = [0.0] * len(strata.labels) + [float(units.within.sum())]
        parts = zip(strata.split(columns), [1.0, *strata.df], within, strict=True)
        self.grand_mean, *self.fits = (_fit(*part, noise) for part in parts)

    def projector(self, fit: Fit) -> Floats:
        """Express a submodel in the whitened coordinates of the formula's model."""
        basis = self.whitened_cells * self.model.root_weights
        return basis.T @ fit.space.project(basis)

    @cached_property
    def estimator(self) -> Floats:
        """The weights that turn the units into whitened coefficients.

        Each direction is estimated in the lowest stratum that has information on it, so an
        incomplete block design gets its intra-block estimates. As in the table, a covariate
        adjusts each stratum's directions by its own slope there.
        """
        rank = self.whitened_cells.shape[1]
        unknown, weights = np.eye(rank), np.zeros((rank, len(self.strata.roots)))
        for fit in reversed([self.grand_mean, *self.fits]):
            if fit.design.size and unknown.size:
                left, sizes, right = np.linalg.svd(fit.design @ unknown)
                n_new = int(np.sum(sizes > _NEGLIGIBLE))
                solver = unknown @ (right[:n_new].T / sizes[:n_new]) @ left[:, :n_new].T
                slopes = fit.design @ self._covariates_beyond(unknown)
                weights += _allowing_for(solver, left[:, :n_new], slopes) @ (
                    fit.basis.T - fit.design @ weights
                )
                unknown = unknown @ right[n_new:].T
        return weights

    def _covariates_beyond(self, unknown: Floats) -> Floats:
        """Give the directions of the covariates that a lower stratum has estimated."""
        return self._covariates[:, np.linalg.norm(unknown.T @ self._covariates, axis=0) < 1 - 1e-9]

    @cached_property
    def _covariates(self) -> Floats:
        """The unit directions of the covariates' columns, taken about their reference values."""
        model, cells = self.model, self.model.cells
        held = {
            variable: replace(value, matrix=np.tile(value.reference, (cells.n_cells, 1)))
            for variable, value in cells.predictors.items()
            if isinstance(value, Score)
        }
        if not held:
            return np.empty((self.whitened_cells.shape[1], 0))
        at_reference = model.design.sparse({**cells.predictors, **held}, cells.n_cells)
        columns = model.design.sparse(cells.predictors, cells.n_cells) - at_reference
        directions = (self.whitened_cells.T * model.weights) @ columns
        lengths = np.linalg.norm(directions, axis=0)
        return directions[:, lengths > 0] / lengths[lengths > 0]

    def fitted_cells(self) -> Floats:
        """Give the cell means that those estimates predict."""
        response = self.strata.units.mean[:, np.newaxis] * self.strata.roots
        return self.whitened_cells @ (self.estimator @ response)


def _allowing_for(solver: Floats, own: Floats, others: Floats) -> Floats:
    """Make a solver for the `own` columns fit too those `others` that are distinct from them."""
    kept, apart = others[:, :0], others[:, :0]
    for column in others.T:
        trial = np.column_stack([kept, column])
        wider = _column_space(trial - own @ (own.T @ trial))
        if wider.shape[1] == trial.shape[1]:
            kept, apart = trial, wider
    return solver - solver @ kept @ np.linalg.solve(apart.T @ kept, apart.T)


def _fit(part: Floats, df: float, within: float, noise: float) -> StratumFit:
    design, response = part[:, :-1], part[:, -1]
    basis = _column_space(design)
    along = basis.T @ response
    residuals, df_resid = response - basis @ along, df - basis.shape[1]
    ssr = float(residuals @ residuals) + within
    return StratumFit(basis, basis.T @ design, along, residuals, df_resid, ssr * (ssr > noise))


def _column_space(columns: Floats) -> Floats:
    if np.linalg.norm(columns) <= _NEGLIGIBLE:
        return columns[:, :0]
    left, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return left[:, sizes > _NEGLIGIBLE]
