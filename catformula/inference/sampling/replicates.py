"""Replicate weights: an estimate's variance is its spread over the replicates."""

import numpy as np
from scipy import linalg

from catformula.core import limits
from catformula.core.cache import remembered_while_in_use
from catformula.core.progress import with_progress
from catformula.core.types import Floats
from catformula.inference.sampling.base import Residuals
from catformula.inference.sampling.survey import SurveyDesign

# A replicate that keeps less than this share of an estimate's weight has left it out.
_LEAST_WEIGHT_KEPT = 1e-9


class Replicates(SurveyDesign):
    """The replicates take the place of the clusters, and each refits the model, as in R."""

    def matrix(self, residuals: Residuals, whitened: Floats) -> Floats:
        """Add up the products of the replicates' departures from the full sample's estimates."""
        size = len(whitened) * len(self.sums.totals)
        limits.DESIGN_ENTRIES.check(size**2, "The matrix would have")
        departures = (self._departures(residuals) @ whitened.T).reshape(-1, size)
        return departures.T @ (departures * self.sums.signs[:, np.newaxis])

    def variances(self, residuals: Residuals, whitened: Floats) -> Floats:
        """Add up the squares of those departures."""
        variances = np.zeros((len(whitened), len(self.sums.totals)))
        for scale, departures in zip(self.sums.signs, self._departures(residuals), strict=True):
            variances += scale * (whitened @ departures.T) ** 2
        return variances

    @remembered_while_in_use
    def _departures(self, residuals: Residuals) -> Floats:
        """Give the changes in the whitened coefficients, by replicate, column and coefficient.

        Each is the fit of the full sample's residuals under the replicate's weights. What a
        replicate cannot estimate, such as a level that it leaves out, does not change.
        """
        model, spread = residuals.model, self.spread(residuals)
        basis, totals = model.coefficients.basis, spread.totals()
        spread.check_size(basis.width)
        is_saturated = basis.width == model.cells.n_cells
        if is_saturated:  # Each cell's mean is then fitted by itself.
            sizes = self._relative_weights()
            divisors = np.where(np.abs(sizes) > _LEAST_WEIGHT_KEPT, sizes, np.inf)
            totals = (part / divisors for part in totals)
        scores = np.stack([basis.coordinates(part.T / model.root_weights).T for part in totals], 1)
        if not is_saturated:
            grams = basis.grams(self._relative_weights())
            for own in with_progress(scores, "Refitting", "replicates"):
                own[:] = own @ linalg.pinvh(next(grams), atol=_LEAST_WEIGHT_KEPT)
        return scores

    def _relative_weights(self) -> Floats:
        return 1 + self.sums.weights / self.cells.weight
