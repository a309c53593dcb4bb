"""The sums that the variance from replicate weights needs.

Replicates hide the clusters, but they measure how much each group's total weight varies. That is
about the sum of the squares of its clusters' weights, which is all that is needed of them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from catformula.core.grouping import Grouping
from catformula.core.thresholds import (
    CALIBRATED_VARIANCE_SHARE,
    FEW_CLUSTERS_SHARE,
    LEAST_RESIDUAL_SHARE,
    NEGLIGIBLE,
)
from catformula.core.types import Bools, Floats, Ints
from catformula.data.survey.replicate_design import ReplicateDesign, WholeSample
from catformula.data.survey.sums import Amounts, SurveySums, square_totals


@dataclass(frozen=True)
class ReplicateSums(SurveySums):
    """The sums of a design whose groups are the replicates, with their scales as signs.

    Attributes
    ----------
    measured_squares
        Each cell's `squares` as the replicates measure them: the sum of the variances of its
        cases' weights. It is smaller where much of the population was sampled.
    whole
        What the replicates show of all the rows, used or not.
    """

    one_cluster: ClassVar[str] = "a single cluster, or in a part that the replicates never vary"

    measured_squares: Floats
    whole: WholeSample

    @cached_property
    def df(self) -> float:
        """The stated df, or fewer if the cases used lie in only a few of the sample's clusters."""
        everyone = np.ones((len(self.squares), 1))
        count = float(self.cell_weights.sum() ** 2 / self.unit_squares(everyone)[0])
        if count * (1 - LEAST_RESIDUAL_SHARE) < 1:
            return 0
        is_few = self.are_few(round(count)) and count < FEW_CLUSTERS_SHARE * self.whole.n_clusters
        return max(round(count) - 1, 1) if is_few else self.whole.df

    @cached_property
    def unsampled(self) -> Floats:
        """The whole sample's share. A cell's own could be lowered by calibration instead."""
        return np.full(len(self.squares), min(self.whole.measured_share, 1))

    @cached_property
    def weight_variances(self) -> Floats:
        """The variance of each cell's weight over its square, were the population infinite."""
        variances = np.einsum("r,rc,rc->c", self.signs, self.weights, self.weights)
        return (
            self._as_unit_squares(variances, self.cell_weights, np.asarray) / self.cell_weights**2
        )

    @cached_property
    def unit_shares(self) -> Floats:
        """The sum of the clusters' squared shares of each cell's weight, as far as it shows."""
        shares = np.maximum(self.weight_variances, self.squares / self.cell_weights**2)
        return np.where(shares > 1 - LEAST_RESIDUAL_SHARE, 1, shares)

    def unit_squares(self, shares: Floats) -> Floats:
        """Estimate the sum of the squares of the clusters' weights in each combination."""
        variances = self.signs @ (self.weights @ shares) ** 2
        squares = self._as_unit_squares(
            variances, self.cell_weights @ shares, lambda x: x @ shares**2
        )
        return np.maximum(squares, self.squares @ shares**2)

    def cluster_sizes(self, shares: Floats) -> Floats:
        """Add the squares of the clusters' mean weight, which a variance leaves out."""
        mean_squares = (self.cell_weights @ shares) ** 2 / self.n_clusters
        return super().cluster_sizes(shares) + mean_squares / (self.squares @ shares**2)

    def are_in_one_cluster(self, groups: Grouping) -> Bools:
        """Mark the groups of cells whose weights rise and fall together, as one cluster's do."""
        totals = groups.sum(self.cell_weights)
        squares = self._as_unit_squares(self._variances_of(groups), totals, groups.sum)
        return squares > (1 - LEAST_RESIDUAL_SHARE) * totals**2

    def may_hide_few(self, groups: Grouping) -> Bools:
        """Mark the groups that look like a few clusters, calibrated to the group's own total.

        With K clusters, that leaves the cases' weights only (K - 1) / K of their variance.
        """
        measured = groups.sum(self.measured_squares)
        kept = measured / groups.sum(self.squares) / self.whole.measured_share
        is_fixed = self._variances_of(groups) < LEAST_RESIDUAL_SHARE * measured
        return is_fixed & (kept > LEAST_RESIDUAL_SHARE) & (kept < CALIBRATED_VARIANCE_SHARE)

    @property
    def signs_of_means(self) -> Floats:
        """The `signs` for a mean, which each replicate takes over its own total weight."""
        sizes = 1 + self.weights.sum(axis=1) / self.cell_weights.sum()
        return np.divide(self.signs, sizes**2, out=np.zeros_like(sizes), where=sizes > NEGLIGIBLE)

    def standardized(
        self, variances: Floats, add_up: Callable[[Floats], Floats] = np.asarray
    ) -> Floats:
        """Take out any correction for a finite population, and the noise of random replicates.

        `add_up` turns the variances of independent cells into those of the sums in question.
        """
        squares, measured = add_up(self.squares), add_up(self.measured_squares)
        return variances * squares / np.where(measured > 0, measured, np.inf)

    def _variances_of(self, groups: Grouping) -> Floats:
        return groups.sum(self.weights.T) ** 2 @ self.signs

    def _as_unit_squares(
        self, variances: Floats, totals: Floats, add_up: Callable[[Floats], Floats]
    ) -> Floats:
        """Turn the variances of some total weights into the sums of their clusters' squares.

        Weights that never vary count as one cluster, which may be calibrated to its own total.
        """
        least = LEAST_RESIDUAL_SHARE * self.whole.measured_share * add_up(self.squares)
        do_vary = add_up(self.measured_squares) > least
        return np.where(do_vary, self.standardized(variances, add_up), totals**2)


def add_up_replicates(
    design: ReplicateDesign,
    cell: Ints,
    sums: dict[str, Floats],
    columns: list[Amounts],
    scale: float,
) -> ReplicateSums:
    """Gather the entries' sums by replicate and cell. Those in `sums` are already scaled."""
    cell, n_cells, n_replicates = cell.astype(np.intp), int(cell.max()) + 1, len(design.scales)

    def by_cell(matrix: Floats, rows: Ints | slice, factors: Floats | float = 1.0) -> Any:
        used, places = np.unique(cell[rows], return_inverse=True)
        table, entries = np.empty((n_replicates, len(used))), design.entries[rows]
        for row, column in zip(table, matrix.T, strict=True):
            row[:] = np.bincount(places, column[entries] * factors, len(used)) / scale
        return _spread_over_cells(table, used, n_cells)

    def totals(column: Amounts) -> Any:
        if "departures_y" in design.sums:
            first = column.position * n_replicates
            return by_cell(
                design.sums["departures_y"][:, first : first + n_replicates], slice(None)
            )
        # All the cases of an entry have the same response.
        response = column.first / sums["weight"][column.entries]
        return by_cell(design.sums["departures"], column.entries, response)

    return ReplicateSums(
        signs=np.array(list(design.scales.values())),
        weights=by_cell(design.sums["departures"], slice(None)),
        totals=list(map(totals, columns)),
        own=None,
        cell_weights=np.bincount(cell, sums["weight"]).astype(float),
        squares=np.bincount(cell, sums["square"]).astype(float),
        scale=scale,
        n_clusters=design.df + 1,
        n_clusters_used=min(design.df + 1, float(sums["cases"].sum())),
        measured_squares=np.bincount(cell, sums["square_departures"]).astype(float),
        square_totals=square_totals(columns, cell, n_cells),
        whole=design.whole,
    )


def _spread_over_cells(table: Floats, used: Ints, n_cells: int) -> Any:
    """Add the columns of the cells that a response level lacks, which in thin data are most."""
    if len(used) == n_cells:
        return table
    index = np.int32 if len(table) * n_cells < 2**31 else np.int64
    starts = np.arange(len(table) + 1, dtype=index) * len(used)
    structure = (table.ravel(), np.tile(used.astype(index), len(table)), starts)
    return sparse.csr_array(structure, shape=(len(table), n_cells))
