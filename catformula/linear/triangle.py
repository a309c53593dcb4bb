"""Small dense problems on a design's triangular factor: which columns count, and what they span."""

import numpy as np
from scipy import linalg

from catformula.core.types import Bools, Floats

# A column is aliased if less than this share of its length lies outside the columns before it.
ALIAS_TOLERANCE = 1e-10


def triangular_factor(matrix: Floats) -> Floats:
    """Give QR's R."""
    return np.asarray(np.linalg.qr(matrix, mode="r")) if matrix.size else matrix[:0]


def independent_columns(triangle: Floats) -> Bools:
    """Mark each column that is not a combination of those before it. Each has length 1 or less."""
    kept, start = np.zeros(triangle.shape[1], dtype=bool), 0
    while triangle.size:
        is_clear = np.abs(np.diag(triangle)) > ALIAS_TOLERANCE
        n_clear = int(np.append(is_clear, False).argmin())
        kept[start : start + n_clear] = True
        triangle, start = triangle[n_clear:, n_clear:], start + n_clear + 1
        if triangle.size <= len(triangle):
            break
        # The diagonal says nothing past an aliased column, until that column is rotated out.
        identity = np.eye(len(triangle), order="F")
        _, triangle = linalg.qr_delete(identity, triangle, 0, which="col", check_finite=False)
    return kept


def ordered_basis(matrix: Floats) -> tuple[Bools, Floats, Floats]:
    """Factorize columns of length 1 in their order, leaving out the aliased ones.

    Returns which are kept, an orthonormal basis of those, and every column's coordinates in it.
    """
    if not matrix.size:
        return np.zeros(matrix.shape[1], dtype=bool), matrix[:, :0], matrix[:0]
    basis, triangle = np.linalg.qr(matrix)
    kept = independent_columns(triangle)
    if not kept.all():
        rotation = np.linalg.qr(triangle[:, kept])[0]
        basis, triangle = basis @ rotation, rotation.T @ triangle
    return kept, basis, triangle


def span(matrix: Floats) -> Floats:
    """Give an orthonormal basis of columns whose order does not matter, of length 1 or less."""
    if not matrix.size:
        return matrix[:, :0]
    basis, triangle, _ = linalg.qr(matrix, mode="economic", pivoting=True, check_finite=False)
    return basis[:, : np.count_nonzero(np.abs(np.diag(triangle)) > ALIAS_TOLERANCE)]


def complement(columns: Floats) -> Floats:
    """Give an orthonormal basis of all that is orthogonal to some independent columns."""
    if not columns.size:
        return np.eye(len(columns))
    return np.linalg.qr(columns, mode="complete")[0][:, columns.shape[1] :]


def nonzero_lengths(lengths: Floats) -> Floats:
    """Give an empty column so small a length that any use of it counts as large."""
    return np.where(lengths > 0, lengths, 1e-100)
