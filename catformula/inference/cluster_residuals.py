"""Restore what a model has fitted of each cluster's own noise.

A factor such as region is constant within clusters, so its levels fit their noise however thin the
cells are. With H the cluster's block of the hat matrix, its residuals are multiplied by the inverse
root of I - H, as in the cluster-robust covariance that is known as CR2.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from catformula.core.progress import with_progress
from catformula.core.types import Floats
from catformula.data.survey_sums import SurveySums
from catformula.inference.covariance import ratio
from catformula.linear.basis import MOST_HELD
from catformula.linear.matrices import group_indicators
from catformula.linear.subspace import Subspace

# With less than this share of its residual left, a unit counts as fitted exactly.
LEAST_ROOM = 0.05
_NEGLIGIBLE = 1e-8


class ClusterParts:
    """The parts into which the clusters cut the cells, in the order of the clusters."""

    def __init__(self, sums: SurveySums, cell_weights: Floats) -> None:
        weights, design = sparse.csr_array(sums.cluster_weights), sums.design
        weights.eliminate_zeros()
        self._shape, self._starts, self._cell = weights.shape, weights.indptr, weights.indices
        cluster = np.repeat(np.arange(weights.shape[0]), np.diff(weights.indptr))
        totals = np.column_stack([np.ravel(part[cluster, self._cell]) for part in sums.totals])
        self._means = totals / weights.data[:, np.newaxis]
        self._roots = np.sqrt(weights.data)[:, np.newaxis]
        self._root_shares = self._roots / np.sqrt(cell_weights)[self._cell, np.newaxis]
        ones = np.ones(weights.shape[0])
        self._strata = group_indicators(design.stratum_of_cluster, len(design.sizes), ones)

    def fitted_share(self, space: Subspace) -> float:
        """Give the share of the differences between the clusters' means that a model can fit."""
        indicators = self._by_cluster(self._roots[:, 0])
        return float(space.squared_lengths(indicators.T).sum() / np.sum(self._roots**2))

    def restored_totals(self, space: Subspace, fitted: Floats, overall: Floats) -> list[Any]:
        """Give each response column's restored residuals, by cell and by cluster or stratum."""
        residuals, departures = (
            (self._means - values[self._cell]) * self._roots for values in (fitted, overall)
        )
        stand_ins, noise, all_told = np.zeros_like(residuals), 0.0, 0.0
        for parts, columns in self._blocks(space):
            leverage, axes = _eigen(columns)
            is_exact = leverage > 1 - LEAST_ROOM
            stretch = np.where(is_exact, 0, 1 / np.sqrt(np.maximum(1 - leverage, LEAST_ROOM)))
            own, whole = axes.T @ residuals[parts], axes.T @ departures[parts]
            residuals[parts] += axes @ (own * (stretch - 1)[:, np.newaxis])
            stand_ins[parts] = axes[:, is_exact] @ whole[is_exact]
            noise += leverage * stretch**2 @ np.sum(own**2, axis=1)
            all_told += leverage * ~is_exact @ np.sum(whole**2, axis=1)
        # What is fitted exactly has no residual. Its departure from the overall mean stands in,
        # scaled to the share of such departures that is noise elsewhere.
        residuals += stand_ins * np.sqrt(np.fmin(ratio(noise, all_told), 1))
        by_cluster = map(self._by_cluster, residuals.T)
        return [sparse.csr_array(sparse.vstack([x, self._strata.T @ x])).T for x in by_cluster]

    def _by_cluster(self, values: Floats) -> Any:
        entries = values * self._root_shares[:, 0]
        return sparse.csr_array((entries, self._cell, self._starts), shape=self._shape)

    def _blocks(self, space: Subspace) -> Iterator[tuple[slice, Floats]]:
        """Give each cluster's parts, and their rows of an orthonormal basis of the model."""
        first = last = 0
        ends = [(start, end) for start, end in pairwise(self._starts) if end > start]
        for start, end in with_progress(ends, "Adding up the clusters", "clusters"):
            if end > last:
                first, last = start, max(end, start + MOST_HELD // max(space.basis.width, 1))
                rows = space.basis.take(self._cell[first:last]).dense()
            columns, cells = rows[start - first : end - first], self._cell[start:end]
            if groups := space.groups:
                ids = groups.ids[cells, np.newaxis]
                loadings = (ids == np.unique(ids)) * groups.loadings[cells, np.newaxis]
                columns = np.hstack([columns, loadings])
            yield slice(start, end), columns * self._root_shares[start:end]


def _eigen(columns: Floats) -> tuple[Floats, Floats]:
    """Give the eigenvalues and eigenvectors of ``columns @ columns.T``, by its shorter side."""
    if len(columns) <= columns.shape[1]:
        return np.linalg.eigh(columns @ columns.T)
    sizes, axes = np.linalg.eigh(columns.T @ columns)
    is_kept = sizes > _NEGLIGIBLE
    return sizes[is_kept], columns @ (axes[:, is_kept] / np.sqrt(sizes[is_kept]))
