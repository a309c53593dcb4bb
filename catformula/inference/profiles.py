"""Operations on profiles, which are the proportions of the response's levels in a cell."""

import numpy as np

from catformula.core.types import Floats
from catformula.linear.model import Comparison
from catformula.linear.projector_sums import squared_hat_form, squared_hat_total
from catformula.linear.solvers.basis import MOST_HELD
from catformula.linear.solvers.matrices import row_dots

_CELLS_AT_ONCE = 8192  # so that they stay in the processor's cache


def normal_moments(comparison: Comparison, profiles: Floats, coding: Floats) -> tuple[float, float]:
    """Find a sum of squares' mean and half its variance, for large cells with these profiles.

    Row i of `coding` is what a case of response level i contributes to the response columns.
    """
    mean = float(comparison.leverage @ variation(profiles, coding))
    gram = coding @ coding.T
    if comparison.smaller.space.rank == 1:  # all cells have one covariance, and trace(HH) is df
        covariance = coding.T @ (np.diag(profiles[0]) - np.outer(profiles[0], profiles[0])) @ coding
        return mean, comparison.df * float(np.sum(covariance**2))
    if _rows_are_cheaper(*profiles.shape):
        total = squared_hat_total(comparison, lambda rows: _kernel(profiles, rows, gram))
        return mean, total
    return mean, _sum_over_response_pairs(comparison, profiles, coding)


def fourth_cumulants(profiles: Floats, coding: Floats) -> Floats:
    """Find by how much the variance of one case's squared residual exceeds a normal one's."""
    gram, parts = coding @ coding.T, []
    for start in range(0, len(profiles), _CELLS_AT_ONCE):
        some = profiles[start : start + _CELLS_AT_ONCE]
        # These are the squared residuals up to a constant in each cell, which does not affect their
        # variance.
        lengths = np.diag(gram) - 2 * _times(some, gram)
        spreads = row_dots(some * lengths, lengths) - row_dots(some, lengths) ** 2
        parts.append(spreads - 2 * squared_traces(some, gram))
    return np.concatenate(parts)


def variation(profiles: Floats, coding: Floats) -> Floats:
    """Find the trace of one case's covariance, for each profile along the last axis."""
    means = _times(profiles, coding)
    return profiles @ np.sum(coding**2, axis=1) - row_dots(means, means)


def distances(profiles: Floats, coding: Floats) -> Floats:
    """Find the squared distance from each profile (rows) to a case of each level (columns)."""
    gram = coding @ coding.T
    pulls = _times(profiles, gram)
    return np.diag(gram) - 2 * pulls + row_dots(pulls, profiles)[:, np.newaxis]


def squared_traces(profiles: Floats, gram: Floats) -> Floats:
    """Compute trace(S S) for each profile's covariance S."""
    pulls = _times(profiles, gram)
    cross = row_dots(profiles, _times(profiles, gram**2) - 2 * pulls**2)
    return cross + row_dots(pulls, profiles) ** 2


def onto_simplex(profiles: Floats) -> Floats:
    """Make fitted profiles into proportions: drop what is negative, and rescale."""
    clipped = np.maximum(profiles, 0)
    totals = clipped @ np.ones(clipped.shape[-1])  # much faster than sum() over a short axis
    clipped /= np.maximum(totals, 1e-300)[..., np.newaxis]
    return clipped


def _times(profiles: Floats, matrix: Floats) -> Floats:
    """Multiply, keeping the layout in memory, since sums over mixed layouts are slow."""
    product = np.empty_like(profiles, shape=(*profiles.shape[:-1], matrix.shape[1]))
    return np.matmul(profiles, matrix, out=product)


def _rows_are_cheaper(n_cells: int, n_levels: int) -> bool:
    """Compare a pass over all pairs of cells with one pass for each pair of response levels."""
    return n_cells <= 300 + 10 * n_levels**2


def _kernel(profiles: Floats, rows: slice, gram: Floats) -> Floats:
    """Compute trace(S_c S_d) for the covariances of some cells c and all cells d."""
    some, pulls = profiles[rows], profiles @ gram
    linear = (some @ gram**2 - pulls[rows] ** 2) @ profiles.T - some @ (pulls**2).T
    return linear + (some @ pulls.T) ** 2


def _sum_over_response_pairs(comparison: Comparison, profiles: Floats, coding: Floats) -> float:
    # The covariances have one dimension fewer than there are levels, so rotate onto those.
    left, sizes, _ = np.linalg.svd(coding - coding.mean(axis=0), full_matrices=False)
    axes = (left * sizes).T[: len(coding) - 1]
    means, pairs = axes @ profiles.T, np.column_stack(np.triu_indices(len(axes)))
    step, total = max(1, 2 * MOST_HELD // len(profiles)), 0.0
    for start in range(0, len(pairs), step):
        some = pairs[start : start + step]
        covariances = axes[some].prod(axis=1) @ profiles.T
        for covariance, (a, b) in zip(covariances, some, strict=True):
            covariance -= means[a] * means[b]
            if a != b:  # An off-diagonal entry appears twice in the symmetric matrix.
                covariance *= np.sqrt(2)
        total += squared_hat_form(comparison, covariances)
    return total
