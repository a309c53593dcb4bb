"""The sums that the variance of a design with clusters or strata needs.

They are totals by cell and cluster or, if there are no clusters, totals by cell and stratum
together with sums of squared weights.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from catformula.core.grouping import Grouping
from catformula.core.types import Bools, Floats, Ints
from catformula.data.survey.cluster_design import ClusterDesign
from catformula.data.survey.sums import Amounts, SurveySums, square_totals

_MOST_DENSE_ENTRIES = 5_000_000


@dataclass(frozen=True)
class ClusterSums(SurveySums):
    """The sums of a design whose groups are the clusters, followed by the strata.

    A stratum with n clusters and the multiplier m adds m (sum(t^2) - T^2 / n) to a variance, where
    t is a cluster's total and T is the stratum's. So a cluster's sign is m, and a stratum's is
    -m / n, or zero if it has only one cluster.

    If there is no cluster column, each case is a cluster. The groups are then only the strata, and
    the terms in t^2 come from `own`.
    """

    design: ClusterDesign
    n_strata_used: int

    @property
    def cluster_weights(self) -> Any:
        """The rows of `weights` that are clusters."""
        return self.weights[: len(self.design.stratum_of_cluster)]

    @cached_property
    def unsampled(self) -> Floats:
        """The share of each cell's population that is not in the sample."""
        by_stratum = self.weights[-len(self.design.sizes) :].T
        return (by_stratum @ self.design.unsampled) / (by_stratum @ np.ones(len(self.design.sizes)))

    @property
    def df(self) -> float:
        """The design's df, or those of the clusters and strata in use if they are few."""
        if self.n_clusters_used <= 1:
            return 0
        if self.are_few(self.n_clusters_used):
            return min(max(self.n_clusters_used - self.n_strata_used, 1), self.design.df)
        return self.design.df

    @cached_property
    def unit_shares(self) -> Floats:
        """The sum of the clusters' squared shares of each cell's weight."""
        squares = self.squares if self.own else np.ravel((self.cluster_weights**2).sum(axis=0))
        return squares / self.cell_weights**2

    def unit_squares(self, shares: Floats) -> Floats:
        """Add up the squares of the clusters' weights in each combination of the cells."""
        if self.own:
            return self.squares @ shares**2
        return np.sum((self.cluster_weights @ shares) ** 2, axis=0)

    @property
    def weight_variances(self) -> Floats:
        """The variance of each cell's weight over its square, were the population infinite."""
        variances = self.signs @ self.weights**2 + (self.own[0] if self.own else 0)
        return self.standardized(variances) / self.cell_weights**2

    def unit_lengths(self, scores: Floats) -> Floats:
        """Give what each cluster's total, centred in its stratum, adds to the variance's trace."""
        strata, sizes = self.design.stratum_of_cluster, self.design.sizes
        means = scores[:, len(strata) + strata.astype(np.intp)] / sizes[strata, np.newaxis]
        centred = scores[:, : len(strata)] - means * (sizes[strata, np.newaxis] > 1)
        return np.einsum("agk,agk->g", centred, centred) * self.signs[: len(strata)]

    def are_in_one_cluster(self, groups: Grouping) -> Bools:
        """Mark the groups of cells that lie in one cluster of the cluster column."""
        cluster, cell = self.cluster_weights.nonzero()
        group, example = groups.ids[cell], np.empty(groups.n_groups, dtype=cluster.dtype)
        example[group] = cluster
        return np.bincount(group, example[group] != cluster) == 0


def add_up_clusters(
    design: ClusterDesign,
    cell: Ints,
    sums: dict[str, Floats],
    columns: list[Amounts],
    scale: float,
) -> ClusterSums:
    """Gather the entries' sums, whose weights are already scaled, by group and cell."""
    cell, n_cells, n_clusters = (
        cell.astype(np.intp),
        int(cell.max()) + 1,
        len(design.stratum_of_cluster),
    )
    centring = -design.multipliers / design.sizes * (design.sizes > 1)
    signs = np.concatenate([design.multipliers[design.stratum_of_cluster], centring])
    group = (design.stratum if design.cluster is None else design.cluster).astype(np.intp)
    shape = (n_clusters or len(design.sizes), n_cells)
    is_dense = shape[0] * n_cells * len(columns) <= _MOST_DENSE_ENTRIES
    entries = (np.ones(n_clusters), (design.stratum_of_cluster, np.arange(n_clusters)))
    to_strata = sparse.csr_array(entries, shape=(len(design.sizes), n_clusters))

    def by_group(values: Floats, rows: Ints | slice) -> Any:
        if is_dense:
            places = group[rows] * n_cells + cell[rows]
            table = np.bincount(places, values, shape[0] * n_cells).reshape(shape)
            return np.vstack([table, to_strata @ table]) if n_clusters else table
        spread = sparse.csr_array((values, (group[rows], cell[rows])), shape=shape)
        return (
            sparse.csr_array(sparse.vstack([spread, to_strata @ spread])) if n_clusters else spread
        )

    def by_cell(values: Floats, rows: Ints | slice) -> Floats:
        return np.bincount(cell[rows], values * design.multipliers[group[rows]], n_cells).astype(
            float
        )

    own = None
    if design.cluster is None:
        own = (
            by_cell(sums["square"], slice(None)),
            np.column_stack([by_cell(column.cross, column.entries) for column in columns]),
            np.column_stack([by_cell(column.second, column.entries) for column in columns]),
        )
    return ClusterSums(
        design=design,
        signs=signs,
        weights=by_group(sums["weight"], slice(None)),
        totals=[by_group(column.first, column.entries) for column in columns],
        own=own,
        cell_weights=np.bincount(cell, sums["weight"]).astype(float),
        squares=np.bincount(cell, sums["square"]).astype(float),
        square_totals=square_totals(columns, cell, n_cells),
        scale=scale,
        n_clusters=design.n_clusters,
        n_clusters_used=float(
            np.count_nonzero(np.bincount(group)) if n_clusters else sums["cases"].sum()
        ),
        n_strata_used=int(np.count_nonzero(np.bincount(design.stratum))),
    )
