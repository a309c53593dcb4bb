"""The space that a model spans on the weighted cells, whichever solver found it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from catformula.core import limits
from catformula.core.types import Floats, Ints
from catformula.linear.solvers.basis import Basis
from catformula.linear.solvers.matrices import group_indicators, side_by_side
from catformula.linear.solvers.triangle import complement


@dataclass(frozen=True, eq=False)
class AbsorbedGroups:
    """The unit vectors of some groups of cells. Projecting onto them is taking group means.

    Attributes
    ----------
    ids, n_groups
        Each cell's group.
    loadings
        Each cell's entry in its group's unit vector.
    """

    ids: Ints
    n_groups: int
    loadings: Floats

    @classmethod
    def of(cls, ids: Ints, n_groups: int, weights: Floats) -> Self:
        """Group weighted cells. A cell of zero weight is as good as absent."""
        totals = np.bincount(ids, weights, n_groups)
        return cls(ids, n_groups, np.sqrt(weights / np.where(totals > 0, totals, 1)[ids]))

    @cached_property
    def indicators(self) -> Any:
        """The unit vectors, as a sparse matrix with a row for each cell."""
        return group_indicators(self.ids, self.n_groups, self.loadings)

    @cached_property
    def occupied(self) -> Ints:
        """The groups that have any weight."""
        return np.flatnonzero(np.bincount(self.ids, self.loadings, self.n_groups))

    def project(self, values: Floats) -> Floats:
        """Project columns that are already multiplied by the square roots of the weights."""
        return self.indicators @ (self.indicators.T @ values)


@dataclass(frozen=True, eq=False)
class Subspace:
    """An orthonormal basis in two parts: any absorbed `groups`, and a `basis` for the rest."""

    groups: AbsorbedGroups | None
    basis: Basis

    @cached_property
    def rank(self) -> int:
        """The dimension of the space."""
        return (len(self.groups.occupied) if self.groups else 0) + self.basis.width

    @property
    def absorbs_every_cell(self) -> bool:
        """Whether each cell is a group of its own, so that the projector changes nothing."""
        return self.groups is not None and self.groups.n_groups == len(self.groups.ids)

    @cached_property
    def leverage(self) -> Floats:
        """The diagonal of the projector."""
        return self.basis.leverage + self.groups.loadings**2 if self.groups else self.basis.leverage

    @property
    def knows_leverage(self) -> bool:
        """Whether `leverage` has been found already."""
        return "leverage" in vars(self)

    def learn_leverage(self, leverage: Floats) -> None:
        """Keep a `leverage` that was found in a cheaper way."""
        vars(self)["leverage"] = leverage

    def coordinates(self, rows: Any) -> Any:
        """Give the coordinates of dense or sparse rows in the whole space, groups included."""
        found = self.basis.coordinates(rows.T).T
        return side_by_side([found, rows @ self.groups.indicators]) if self.groups else found

    def expand(self, coordinates: Floats) -> Floats:
        """Turn columns of such `coordinates` back into values on the cells."""
        in_basis, in_groups = np.split(coordinates, [self.basis.width])
        values = self.basis @ in_basis
        return values + self.groups.indicators @ in_groups if self.groups else values

    def project(self, values: Floats) -> Floats:
        """Project columns that are already multiplied by the square roots of the weights."""
        projected = self.basis @ self.basis.coordinates(values)
        return projected + self.groups.project(values) if self.groups else projected

    def resolve(self, values: Floats) -> tuple[Floats, Floats]:
        """Give some columns' coordinates in `basis`, and their residuals from the whole space."""
        coordinates = np.zeros((self.basis.width, values.shape[1]))
        for _ in range(2):  # one pass leaves rounding error behind
            values = values - self.groups.project(values) if self.groups else values
            found = self.basis.coordinates(values)
            coordinates, values = coordinates + found, values - self.basis @ found
        return coordinates, values

    def squared_lengths(self, values: Any) -> Floats:
        """Find the sum of squares of the projection of each dense or sparse column."""
        lengths: Floats = np.sum(self.basis.coordinates(values) ** 2, axis=0)
        if self.groups:
            lengths += np.ravel(((self.groups.indicators.T @ values) ** 2).sum(axis=0))
        return lengths

    def take(self, cells: Ints) -> "Subspace":
        """Keep some cells' rows, to project values that are zero in all other cells."""
        groups = self.groups
        if groups:
            groups = replace(groups, ids=groups.ids[cells], loadings=groups.loadings[cells])
        return Subspace(groups, self.basis.take(cells))

    def whole_basis(self) -> Basis:
        """Give one basis of the whole space, groups included."""
        if not self.groups:
            return self.basis
        limits.DENSE_COLUMNS.check(self.rank, "This method needs a dense design, which would have")
        return Basis.of(self.groups.indicators[:, self.groups.occupied]).beside(self.basis)

    def beyond(self, part: "Subspace") -> Basis:
        """Give a basis of the orthogonal complement of `part` within this space."""
        if self.absorbs_as(part):
            return self.basis.part(complement(self.basis.inner(part.basis)))
        whole = self.whole_basis()
        return whole.part(complement(whole.inner(part.whole_basis())))

    def absorbs_as(self, other: "Subspace") -> bool:
        """Tell whether two spaces have the same groups, so that only their bases differ."""
        if self.groups is other.groups or not (self.groups and other.groups):
            return self.groups is other.groups
        return np.array_equal(self.groups.ids, other.groups.ids)
