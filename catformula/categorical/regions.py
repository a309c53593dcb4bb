"""Confidence regions for the cells on a map: the paper's circles, and sampling-theory ellipses."""

from itertools import combinations_with_replacement

import numpy as np
from scipy import special

from catformula._typing import Floats
from catformula.data.cells import CountCells
from catformula.linear.hat import squared_hat_operator
from catformula.linear.model import Comparison

_NO_VARIANCE = 1e-12


def circle_radii(cells: CountCells, alpha: float) -> Floats:
    """Apply equation 5 of D'Ambra, Crisci and Sarnacchiaro."""
    variation = 1 - cells.overall @ cells.overall
    scale = cells.cases / cells.nobs * (cells.nobs - 1) * (len(cells.levels) - 1)
    radii: Floats = np.sqrt(special.chdtri(2, alpha) * variation / scale)
    return radii


def point_covariances(
    comparison: Comparison, profiles: Floats, cases: Floats, axes: Floats
) -> Floats:
    """Find each cell's covariance on fixed `axes`: its point is linear in the cells' profiles."""
    apply_squared_hat = squared_hat_operator(comparison.smaller.space, comparison.larger.space)
    means = profiles @ axes
    covariances = np.empty((len(cases), axes.shape[1], axes.shape[1]))
    for a, b in combinations_with_replacement(range(axes.shape[1]), 2):
        per_case = profiles @ (axes[:, a] * axes[:, b]) - means[:, a] * means[:, b]
        covariances[:, a, b] = covariances[:, b, a] = apply_squared_hat(per_case) / cases
    return covariances


def ellipse_shapes(points: Floats, covariances: Floats, alpha: float) -> dict[str, np.ndarray]:
    """Describe each point's region; on one axis it is an interval, with no minor axis."""
    n_axes = points.shape[1]
    variances, directions = np.linalg.eigh(covariances)
    half_lengths = np.sqrt(special.chdtri(n_axes, alpha) * np.maximum(variances, 0))
    offsets = np.einsum("ca,cab->cb", points, directions)
    distances = np.sum((offsets / np.maximum(half_lengths, _NO_VARIANCE)) ** 2, axis=1)
    major = directions[:, :, -1]
    return {
        "semi_major": half_lengths[:, -1],
        "semi_minor": half_lengths[:, 0] * (n_axes - 1),
        "angle": np.degrees(np.arctan2(major[:, -1] * (n_axes - 1), major[:, 0])) % 180,
        "significant": distances > 1,
    }
