"""A model's residuals under a survey, added up as the design needs them. See docs/methods.md."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from catformula.core import limits
from catformula.core.memory import remembered_while_in_use
from catformula.core.types import Floats, Ints
from catformula.data.survey_sums import SurveySums
from catformula.inference.cluster_residuals import LEAST_ROOM, ClusterParts
from catformula.linear.factorization import Fit
from catformula.linear.matrices import combined, scale_columns
from catformula.linear.model import Comparison, LinearModel
from catformula.linear.subspace import Subspace

# A mean that is too low by so many of the statistic's standard deviations is mended, gradually.
SHORTFALLS = (0.2, 0.35)


class Residuals(NamedTuple):
    """A model's residuals, over the roots of the cells' weights.

    `totals` has those of each response column, by cell and group. `own` has the cases' own
    products, by pair of coded columns and cell, if each case is its own cluster.
    """

    totals: list[Any]
    own: Floats | None


class SurveyResiduals:
    """The residuals of a model's fits. `offset` puts those on the scale of the sums."""

    def __init__(self, model: LinearModel, sums: SurveySums, offset: float = 0.0) -> None:
        self.model, self.sums, self._offset = model, sums, offset

    def fitted_by(self, fit: Fit) -> Floats:
        """Give a fit's values for each cell."""
        return self.model.unweighted(fit) + self._offset

    @cached_property
    def unit_shares(self) -> Floats:
        """The sum of the clusters' squared shares of each cell's weight."""
        sums, has_clusters = self.sums, self.sums.design.cluster is not None
        squares = np.ravel((sums.cluster_weights**2).sum(axis=0)) if has_clusters else sums.squares
        return squares / self.model.weights**2

    def scaled(self, fitted: Floats, stretch: Floats | float = 1.0) -> Residuals:
        """Give the residuals from some fitted values, with each cell's times its `stretch`."""
        scales = stretch / self.model.root_weights[:, 0]
        own = self.own_products(fitted, self.model.coding)
        totals = [scale_columns(part, scales).T for part in self.totals(fitted)]
        return Residuals(totals, None if own is None else own * scales**2)

    @remembered_while_in_use
    def restored(self, fit: Fit) -> Residuals:
        """Enlarge a model's residuals by what it has fitted of each cluster's own noise.

        A cluster that it fits exactly has no residual left, and takes that from the overall mean.
        """
        overall, fitted = map(self.fitted_by, (self.model.fit(self.model.blocks(())), fit))
        if self.share_of_clusters(fit):
            totals = self._cluster_parts.restored_totals(fit.space, fitted, overall)
            return Residuals(totals, None)
        room = 1 - self.unit_shares * fit.space.leverage
        is_exact = room < LEAST_ROOM
        fitted = np.where(is_exact[:, np.newaxis], overall, fitted)
        return self.scaled(fitted, 1 / np.sqrt(np.where(is_exact, 1, room)))

    @cached_property
    def _cluster_parts(self) -> ClusterParts:
        return ClusterParts(self.sums, self.model.weights)

    @remembered_while_in_use
    def share_of_clusters(self, fit: Fit) -> float:
        """Give the share of the clusters' noise that a model fits.

        It is 0 where the cells' leverages tell that share well enough.
        """
        space, n_clusters, cells = fit.space, self.sums.n_clusters_used, self.model.cells
        if self.sums.design.cluster is None or space.rank == cells.n_cells:
            return 0.0
        n_directions = space.rank * self.model.coding.shape[1]
        least = SHORTFALLS[0] / np.sqrt(n_directions / 2) + 1 / n_clusters
        if space.rank / n_clusters < least:
            return 0.0
        self.check_totals(space.basis.width)
        share = self._cluster_parts.fitted_share(space)
        return share if share - space.rank / cells.nobs > least else 0.0

    def chance_sum_sq(self, comparison: Comparison, residuals: Residuals) -> float:
        """Find a sum of squares' mean by chance. Unlike its variance, that is always cheap."""
        spaces = [(1, comparison.larger.space), (-1, comparison.smaller.space)]
        if comparison.shares_groups and comparison.df < comparison.smaller.space.rank:
            spaces = [(1, Subspace(None, comparison.directions))]
        self.check_totals(spaces[0][1].basis.width)
        coding, trace = self.model.coding, 0.0
        coded, diagonal = combined(residuals.totals, coding), np.diag(pair_places(coding.shape[1]))
        for sign, space in spaces:
            trace += sign * float(self.sums.signs @ sum(map(space.squared_lengths, coded)))
            if residuals.own is not None:
                trace += sign * float(np.sum(residuals.own[diagonal] @ space.leverage))
        return trace

    def totals(self, fitted: Floats) -> Iterator[Any]:
        """Give each response column's weighted residuals, added up by group and cell."""
        for totals, column in zip(self.sums.totals, fitted.T, strict=True):
            yield totals - scale_columns(self.sums.weights, column)

    def own_products(self, fitted: Floats, coding: Floats) -> Floats | None:
        """Add up the cases' own products of residuals, by pair of coded columns and cell."""
        if self.sums.own is None:
            return None
        limits.DESIGN_ENTRIES.check(
            fitted.size * coding.shape[1], "The cells' covariances would have"
        )
        squares, cross, second = self.sums.own
        centres = coding.T @ fitted.T
        halves = coding.T @ cross.T - squares * centres / 2
        first, other = np.triu_indices(coding.shape[1])
        products: Floats = (coding[:, first] * coding[:, other]).T @ second.T
        for row, a, b in zip(products, first, other, strict=True):
            row -= halves[a] * centres[b] + halves[b] * centres[a]
        return products

    def check_totals(self, n_combinations: int) -> None:
        """Refuse to hold the groups' totals for too many combinations."""
        size = len(self.sums.signs) * n_combinations * len(self.sums.totals)
        limits.DESIGN_ENTRIES.check(size, "The clusters' totals would have")


def pair_places(n_columns: int) -> Ints:
    """Give each entry of a symmetric matrix its place in the upper triangle."""
    first, second = np.triu_indices(n_columns)
    places = np.empty((n_columns, n_columns), dtype=np.intp)
    places[first, second] = places[second, first] = np.arange(len(first))
    return places
