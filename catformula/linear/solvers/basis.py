"""Orthonormal columns on the cells, held as a product so that no dense matrix is needed."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import linalg, sparse

from catformula.core import limits
from catformula.core.progress import with_progress
from catformula.core.types import Floats, Ints
from catformula.linear.solvers.matrices import (
    as_dense,
    entries_per_row,
    scale_rows,
    side_by_side,
    sparse_grams,
)

# Arrays of this many entries are cheap to hold, and those of a chunk stay in the processor's cache.
MOST_HELD = 1 << 23
_CHUNK_ENTRIES = 1 << 16
_FEWEST_CHUNK_CELLS = 2048
_FEW_COLUMNS = 32
# A product of two sparse entries takes about as long as this many dense ones.
_SPARSE_COST = 15


@dataclass(frozen=True, eq=False)
class Basis:
    """The product ``columns @ root @ rotation``, with a row for each cell.

    Attributes
    ----------
    columns
        A dense or a sparse matrix.
    root
        The combinations of `columns` that are orthonormal. A basis and the parts taken from it
        share both `columns` and `root`.
    rotation
        Orthonormal combinations of ``columns @ root``, if this is part of a larger basis.
    """

    columns: Any
    root: Floats
    rotation: Floats | None = None

    @classmethod
    def of(cls, columns: Any) -> Self:
        """Take columns that are already orthonormal."""
        return cls(columns, np.eye(columns.shape[1]))

    @property
    def width(self) -> int:
        """The number of orthonormal columns."""
        return (self.root if self.rotation is None else self.rotation).shape[1]

    def __matmul__(self, coordinates: Floats) -> Floats:
        if self._is_held and not sparse.issparse(self.columns):
            return self._held.T @ coordinates
        return self.columns @ (self.root @ self._in_whole(coordinates))

    def coordinates(self, values: Any) -> Floats:
        """Multiply the transpose by dense or sparse columns."""
        # Sparse columns are faster than a wide dense copy, unless the values are sparse too.
        is_sparse_faster = sparse.issparse(self.columns) and self.width > _FEW_COLUMNS
        if self._is_held and (sparse.issparse(values) or not is_sparse_faster):
            return self._held @ values
        found = self.root.T @ as_dense(self.columns.T @ values)
        return found if self.rotation is None else self.rotation.T @ found

    def part(self, rotation: Floats) -> Self:
        """Take some orthonormal combinations of the columns."""
        return replace(self, rotation=self._in_whole(rotation))

    def take(self, cells: Ints) -> Self:
        """Keep some cells' rows."""
        return replace(self, columns=self.columns[cells])

    def beside(self, other: "Basis") -> "Basis":
        """Join a basis that is orthogonal to this one."""
        if not (self.width and other.width):
            return self if self.width else other
        root = linalg.block_diag(self.combinations, other.combinations)
        return Basis(side_by_side([self.columns, other.columns]), root)

    def dense(self) -> Floats:
        """Give the columns as a dense array, which may be shared and so must not be changed."""
        if self._is_held:
            return self._held.T
        limits.DESIGN_ENTRIES.check(self._n_cells * self.width, "The dense design would have")
        return self.columns @ self.combinations

    @cached_property
    def leverage(self) -> Floats:
        """The squared length of each row."""
        return np.concatenate([np.einsum("ic,ic->c", part, part) for _, part in self._chunks()])

    def inner(self, other: "Basis", weights: Floats | None = None) -> Floats:
        """Give each column's product with each of another basis, with `weights` for the cells."""
        if weights is None and self.root is other.root and other.rotation is not None:
            return other.rotation if self.rotation is None else self.rotation.T @ other.rotation
        right = other.columns if weights is None else scale_rows(other.columns, weights)
        return self.combinations.T @ (self.columns.T @ right @ other.combinations)

    def grams(self, weights: Floats) -> Iterator[Floats]:
        """Give the basis's `inner` product with itself, for each row of `weights`."""
        step = max(1, MOST_HELD // max(self.width, 1) ** 2)
        for start in range(0, len(weights), step):
            some = weights[start : start + step]
            if self._are_sparse_grams_cheaper:
                yield from sparse_grams(self.columns, self.combinations, some)
            elif self.width < min(2 * len(some), _FEW_COLUMNS):
                yield from self._grams_by_pairs(some)
            else:
                yield from self._grams_by_weights(some)

    @property
    def _are_sparse_grams_cheaper(self) -> bool:
        if not (self.width and (stored := entries_per_row(self.columns))):
            return False
        n_cells, n_columns = self.columns.shape
        work = _SPARSE_COST * stored**2 * n_cells + n_columns**2 * self.width
        return work < n_cells * self.width**2

    def _grams_by_pairs(self, weights: Floats) -> Floats:
        """Multiply each pair of columns once, and reuse the product for every row of `weights`."""
        first, second = np.triu_indices(self.width)
        sums = np.zeros((len(weights), len(first)))
        for cells, part in self._chunks(len(first)):
            sums += weights[:, cells] @ (part[first] * part[second]).T
        grams = np.empty((len(weights), self.width, self.width))
        grams[:, first, second] = grams[:, second, first] = sums
        return grams

    def _grams_by_weights(self, weights: Floats) -> Floats:
        grams = np.zeros((len(weights), self.width, self.width))
        for cells, part in self._chunks():
            for gram, own in zip(grams, weights[:, cells], strict=True):
                gram += (part * own) @ part.T
        return grams

    def _chunks(self, entries_per_cell: int = 0) -> Iterator[tuple[slice, Floats]]:
        """Give the transpose, a few cells at a time."""
        step = max(_CHUNK_ENTRIES // max(entries_per_cell, self.width, 1), _FEWEST_CHUNK_CELLS)
        chunks = [slice(start, start + step) for start in range(0, max(self._n_cells, 1), step)]
        if self._is_held:
            return ((cells, self._held[:, cells]) for cells in chunks)
        return (
            (cells, (self.columns[cells] @ self.combinations).T)
            for cells in with_progress(chunks, "Adding up the cells", "batches")
        )

    def _in_whole(self, coordinates: Floats) -> Floats:
        return coordinates if self.rotation is None else self.rotation @ coordinates

    @cached_property
    def combinations(self) -> Floats:
        """The weights of `columns` in each of the orthonormal columns."""
        return self.root if self.rotation is None else self.root @ self.rotation

    @cached_property
    def _held(self) -> Floats:
        return np.ascontiguousarray((self.columns @ self.combinations).T)

    @property
    def _is_held(self) -> bool:
        """Whether to cache a dense copy. A narrow basis is used often, so its limit is higher."""
        most = MOST_HELD if self.width <= _FEW_COLUMNS else MOST_HELD // 8
        return self._n_cells * self.width <= most

    @property
    def _n_cells(self) -> int:
        return self.columns.shape[0]
