"""A p-value for C that holds its level when the cells' variances differ. See docs/catanova.md."""

from itertools import combinations_with_replacement

import numpy as np

from catformula._pvalues import chi2_tail
from catformula._typing import Floats
from catformula.linear.hat import squared_hat_operator, squared_hat_total
from catformula.linear.model import Comparison
from catformula.linear.subspace import Subspace


def robust_pvalue(comparison: Comparison, fitted: Floats, nobs: float) -> float:
    """Match two moments of the sum of squares; `fitted` holds the smaller model's profiles."""
    smaller, larger = comparison.smaller.space, comparison.larger.space
    if not comparison.df or nobs <= smaller.rank:
        return np.nan
    if comparison.sum_sq == 0:
        return 1.0
    profiles = onto_simplex(fitted)
    mean = float((larger.leverage - smaller.leverage) @ (1 - np.sum(profiles**2, axis=1)))
    if smaller.rank == 1:  # every cell has the same covariance, and trace(HH) is the df
        half_variance = comparison.df * float(_kernel(profiles[:1], slice(None))[0, 0])
    elif _rows_are_cheaper(*profiles.shape):
        half_variance = squared_hat_total(smaller, larger, lambda rows: _kernel(profiles, rows))
    else:
        half_variance = _sum_over_response_pairs(smaller, larger, profiles)
    if mean <= 0 or half_variance <= 0:
        return np.nan
    inflation = nobs / (nobs - smaller.rank)
    return chi2_tail(comparison.sum_sq * mean / half_variance / inflation, mean**2 / half_variance)


def onto_simplex(profiles: Floats) -> Floats:
    """Make fitted profiles into proportions: drop what is negative, and rescale."""
    clipped = np.maximum(profiles, 0)
    proportions: Floats = clipped / clipped.sum(axis=1, keepdims=True)
    return proportions


def _rows_are_cheaper(n_cells: int, n_levels: int) -> bool:
    """Compare a pass over all pairs of cells with one pass for each pair of response levels."""
    return n_cells <= 300 + 10 * n_levels**2


def _kernel(profiles: Floats, rows: slice) -> Floats:
    """Compute trace(S_c S_d) for the multinomial covariances of some cells c and all cells d."""
    some = profiles[rows]
    products = some @ profiles.T
    kernel: Floats = products * (1 + products) - some**2 @ profiles.T - some @ (profiles**2).T
    return kernel


def _sum_over_response_pairs(smaller: Subspace, larger: Subspace, profiles: Floats) -> float:
    # The covariances are singular along the vector of ones, so one dimension can be rotated away.
    axes = np.linalg.svd(np.ones((1, profiles.shape[1])))[2][1:]
    means = axes @ profiles.T
    apply_squared_hat = squared_hat_operator(smaller, larger)
    total = 0.0
    for a, b in combinations_with_replacement(range(len(axes)), 2):
        covariance = profiles @ (axes[a] * axes[b]) - means[a] * means[b]
        total += (1 if a == b else 2) * float(covariance @ apply_squared_hat(covariance))
    return total
