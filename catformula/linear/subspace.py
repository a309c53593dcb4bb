"""The space that some terms span on the weighted cells, and the projection onto it.

The largest factor is never expanded into dummies: projecting onto it is taking group means.
Only what the other terms add is held as a dense orthonormal basis. So the intercept, a factor
of thousands of levels and the saturated model are all equally cheap.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
from scipy import linalg, sparse

from catformula import _limits
from catformula._typing import Floats, Ints

# A column is aliased if less than this share of its length lies outside the columns before it.
ALIAS_TOLERANCE = 1e-10
_SMALL_REMAINDER = 1e-2


@dataclass(frozen=True, eq=False)
class Block:
    """Design columns: the indicators of some groups of cells, optionally times scores.

    Attributes
    ----------
    ids, n_groups
        Each cell's group.
    scores
        Numeric columns that multiply the indicators.
    contrasts
        If given, only these combinations of the indicators are in the block.
    """

    ids: Ints
    n_groups: int
    scores: Floats | None = None
    contrasts: Floats | None = None

    @classmethod
    def of_scores(cls, scores: Floats) -> "Block":
        """Make a block of numeric columns alone."""
        return cls(np.zeros(len(scores), dtype=np.intp), 1, scores)

    @property
    def is_grouping(self) -> bool:
        """Whether the block is plain indicators."""
        return self.scores is None and self.contrasts is None

    @property
    def n_columns(self) -> int:
        """The number of columns that `columns` gives."""
        coded = self.n_groups if self.contrasts is None else self.contrasts.shape[1]
        return coded * (1 if self.scores is None else self.scores.shape[1]) - self.is_grouping

    def indicators(self, entries: Floats) -> Any:
        """Make a sparse matrix with each cell's entry in the column of its group."""
        structure = (entries, self.ids, np.arange(len(entries) + 1))
        return sparse.csr_array(structure, shape=(len(entries), self.n_groups))

    def columns(self) -> Iterator[Any]:
        """Expand the block. Plain indicators lose their first, which any other grouping spans."""
        if self.contrasts is None:
            coded = (self.ids == group for group in range(self.is_grouping, self.n_groups))
        else:
            coded = (contrast[self.ids] for contrast in self.contrasts.T)
        for column in coded:
            yield from [column] if self.scores is None else column * self.scores.T


@dataclass(frozen=True, eq=False)
class Subspace:
    """An orthonormal basis in two parts: scaled group indicators, and `basis`.

    Attributes
    ----------
    grouping
        The block whose indicators are absorbed.
    loadings
        Each cell's entry in its group's unit vector; all zero if nothing is absorbed.
    basis
        Orthonormal columns, orthogonal to the groups.
    """

    grouping: Block
    loadings: Floats
    basis: Floats

    @cached_property
    def indicators(self) -> Any:
        """The groups' unit vectors, as a sparse matrix with a row for each cell."""
        return self.grouping.indicators(self.loadings)

    @cached_property
    def rank(self) -> int:
        """The dimension of the space."""
        occupied = np.count_nonzero(np.bincount(self.grouping.ids, self.loadings))
        return int(occupied) + self.basis.shape[1]

    @cached_property
    def leverage(self) -> Floats:
        """The diagonal of the projector."""
        diagonal: Floats = self.loadings**2 + np.einsum("ij,ij->i", self.basis, self.basis)
        return diagonal

    def project(self, values: Floats) -> Floats:
        """Project columns that are already multiplied by the square roots of the weights."""
        on_groups: Floats = self.indicators @ (self.indicators.T @ values)
        return on_groups + self.basis @ (self.basis.T @ values)


def span(blocks: Collection[Block], weights: Floats) -> Subspace:
    """Find the space that `blocks` span. A cell of zero weight is as good as absent."""
    groupings = [block for block in blocks if block.is_grouping]
    root_weights = np.sqrt(weights)
    if groupings:
        absorbed = max(groupings, key=lambda block: block.n_groups)
        totals = np.bincount(absorbed.ids, weights, absorbed.n_groups)
        loadings = root_weights / np.sqrt(np.where(totals > 0, totals, 1))[absorbed.ids]
    else:
        absorbed, loadings = Block(np.zeros(len(weights), dtype=np.intp), 1), 0 * root_weights
    others = [block for block in blocks if block is not absorbed and block.n_columns]
    is_saturated = bool(groupings) and absorbed.n_groups == len(weights)
    if not others or is_saturated:
        return Subspace(absorbed, loadings, np.empty((len(weights), 0)))

    width = sum(block.n_columns for block in others)
    check_dense_size(len(weights), width)
    indicators = absorbed.indicators(loadings)
    dense = np.empty((len(weights), width), order="F")
    columns = chain.from_iterable(block.columns() for block in others)
    for target, column in zip(dense.T, columns, strict=True):
        np.multiply(column, root_weights, out=target)
        target /= np.linalg.norm(target) or 1
        target -= indicators @ (indicators.T @ target)
    basis, triangle, _ = linalg.qr(
        dense, mode="economic", pivoting=True, overwrite_a=True, check_finite=False
    )
    remainders = np.abs(np.diag(triangle))
    basis = basis[:, : np.count_nonzero(remainders > ALIAS_TOLERANCE)]
    for column, remainder in zip(basis.T, remainders, strict=False):
        if remainder < _SMALL_REMAINDER:  # scaling it up has magnified its rounding error
            column -= indicators @ (indicators.T @ column)
    return Subspace(absorbed, loadings, basis)


def check_dense_size(n_cells: int, n_columns: int) -> None:
    """Refuse a dense part of the design that is too large to hold or to factorize."""
    subject = "Apart from its largest factor, the design has"
    _limits.DENSE_COLUMNS.check(n_columns, subject)
    _limits.DESIGN_ENTRIES.check(
        n_cells * n_columns, f"{subject} {n_columns:,} columns on {n_cells:,} cells:"
    )


def row_products(left: Any, right: Any) -> Floats:
    """Multiply every column of `left` with every column of `right`; left varies fastest."""
    products: Floats = right[:, :, np.newaxis] * left[:, np.newaxis, :]
    return products.reshape(len(left), left.shape[1] * right.shape[1])
