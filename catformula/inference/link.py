"""The link: what a model's fitted values are, and how they depend on its coefficients."""

from typing import Any

import numpy as np

from catformula.core.types import Floats
from catformula.linear.model import LinearModel
from catformula.linear.solvers.factorization import Fit


class Identity:
    """Effects add up on the response's own scale, so least squares gives the fit."""

    def fitted(self, model: LinearModel, fit: Fit) -> Floats:
        """Give a submodel's values in each cell, minus the model's shift."""
        return model.unweighted(fit)

    def at_rows(self, model: LinearModel, rows: Any) -> tuple[Floats, Floats]:
        """Give the values at some rows of the design, and their whitened derivatives."""
        coefficients = model.coefficients
        return coefficients.estimate(rows), np.nan_to_num(coefficients.whiten(rows))
