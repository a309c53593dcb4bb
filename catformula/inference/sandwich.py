"""The variances of linear estimates when the cells are independent, each with its own variance.

Every estimate is a weighted sum of the cells' totals, so its variance is a weighted sum of theirs.
"""

import numpy as np

from catformula.core.types import Floats
from catformula.linear.matrices import row_dots
from catformula.linear.model import LinearModel

_MOST_PRODUCTS = 1e10


def sandwich_variances(model: LinearModel, whitened: Floats, spreads: Floats) -> Floats:
    """Give each combination's variance, for each column of variances of the cells' totals."""
    if len(spreads) * whitened.size < _MOST_PRODUCTS:  # loses no digits
        parts = [(shares**2).T @ spreads for shares in model.cell_shares(whitened)]
        return np.vstack([np.empty((0, spreads.shape[1])), *parts])
    middles = model.coefficients.basis.grams(spreads.T / model.weights)
    variances = [row_dots(whitened @ middle, whitened) for middle in middles]
    return np.maximum(np.column_stack(variances), 0)
