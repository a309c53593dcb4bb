"""The sums that a design-based variance needs, whatever the kind of design."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from catformula.core.factor import Factor
from catformula.core.grouping import Grouping
from catformula.core.thresholds import FEW_CLUSTERS, FEW_CLUSTERS_SHARE
from catformula.core.types import Bools, Floats, Ints


@dataclass(frozen=True)
class Amounts:
    """The contributions of some entries of a tally to one column of the response.

    With w for a case's weight and y for its response, `first`, `cross` and `second` hold each
    entry's sums of w y, w^2 y and w^2 y^2. `position` is the column's place in a ``cbind()``.
    """

    entries: Ints | slice
    first: Floats
    cross: Floats
    second: Floats
    position: int = 0


@dataclass(frozen=True)
class GroupSums:
    """The sums from which the variance of any total is computed.

    That variance is a weighted sum of the squared totals of some "groups", such as the clusters and
    the strata. Below, w is a case's weight and y is its response.

    Attributes
    ----------
    signs
        The coefficient of each group's squared total.
    weights, totals
        The sums of w, and of w y for each response column, by group and cell.
    own
        If each case is a group too: the sums of w^2, w^2 y and w^2 y^2 in each cell, with each case
        multiplied by its coefficient. Otherwise it is None.
    """

    signs: Floats
    weights: Any
    totals: list[Any]
    own: tuple[Floats, Floats, Floats] | None

    def unit_lengths(self, scores: Floats) -> Floats:
        """Give what each independent group adds to the trace of the covariance of some totals.

        `scores` holds the totals by response column, group and combination.
        """
        return np.einsum("agk,agk->g", scores, scores) * self.signs


@dataclass(frozen=True)
class SurveySums(GroupSums, ABC):
    """The sums of a survey, whose weights are scaled to add up to the number of cases.

    The groups are the clusters and the strata, or else the replicates, whose weights are taken as
    departures from the full sample's.

    Attributes
    ----------
    cell_weights, squares
        The sums of w and of w^2 in each cell.
    square_totals
        The sums of w^2 y^2, by cell and response column.
    scale
        What the weights were divided by.
    n_clusters, n_clusters_used
        The number of clusters in the design, and of those that hold the cases used.
    one_cluster
        What a message says that cases lie in, if they show no variance.
    """

    one_cluster: ClassVar[str] = "a single cluster"

    cell_weights: Floats
    squares: Floats
    square_totals: Floats
    scale: float
    n_clusters: float
    n_clusters_used: float

    @property
    @abstractmethod
    def df(self) -> float:
        """The degrees of freedom for tests and intervals; 0 if the cases lie in one cluster."""

    @property
    @abstractmethod
    def unsampled(self) -> Floats:
        """The share of each cell's population that is not in the sample."""

    @property
    @abstractmethod
    def unit_shares(self) -> Floats:
        """The sum of the clusters' squared shares of each cell's weight."""

    @abstractmethod
    def unit_squares(self, shares: Floats) -> Floats:
        """Add up the squares of the clusters' weights in each combination of the cells."""

    @abstractmethod
    def are_in_one_cluster(self, groups: Grouping) -> Bools:
        """Mark the groups of cells that lie in one cluster, unless each case is a cluster."""

    @property
    @abstractmethod
    def weight_variances(self) -> Floats:
        """The variance of each cell's weight over its square, were the population infinite."""

    def standardized(self, variances: Floats) -> Floats:
        """Take the correction for a finite population out of a variance for each cell."""
        return variances / np.where(self.unsampled > 0, self.unsampled, np.inf)

    def cluster_sizes(self, shares: Floats) -> Floats:
        """Give each combination's design effect, were the cases of each cluster all alike."""
        return self.unit_squares(shares) / (self.squares @ shares**2)

    @property
    def signs_of_means(self) -> Floats:
        """The `signs` for the variance of a mean over all the cases, not of a total."""
        return self.signs

    def total_variances(self) -> Floats:
        """Give the variance of each cell's total of each response column."""
        variances = np.column_stack([(totals**2).T @ self.signs for totals in self.totals])
        return variances + self.own[2] if self.own else variances

    def are_few(self, n_clusters: Any) -> Any:
        """Tell whether `n_clusters` is small, both in itself and as a share of all the clusters."""
        return n_clusters < min(FEW_CLUSTERS, FEW_CLUSTERS_SHARE * self.n_clusters)

    def in_order(self, positions: Ints) -> Self:
        """Rearrange the response columns."""
        own = self.own and (self.own[0], self.own[1][:, positions], self.own[2][:, positions])
        totals = [self.totals[position] for position in positions]
        return replace(self, totals=totals, own=own, square_totals=self.square_totals[:, positions])


def square_totals(columns: list[Amounts], cell: Ints, n_cells: int) -> Floats:
    """Add up `SurveySums.square_totals`, from the cell of each entry."""
    return np.column_stack([np.bincount(cell[x.entries], x.second, n_cells) for x in columns])


def of_levels(sums: dict[str, Floats], response: Factor) -> list[Amounts]:
    """Return the `Amounts` for each level of a categorical response, with y as its indicator."""
    rows = (np.flatnonzero(response.codes == level) for level in range(response.n_levels))
    weights, squares = sums["weight"], sums["square"]
    return [Amounts(own, weights[own], squares[own], squares[own]) for own in rows]


def of_count_columns(sums: dict[str, Floats], columns: Ints) -> list[Amounts]:
    """Return the `Amounts` for each of the given columns of a ``cbind()``."""
    counts, squares = sums["counts"].T, sums["square_counts"].T
    return [Amounts(slice(None), counts[i], squares[i], squares[i], i) for i in columns]


def of_measure(sums: dict[str, Floats], means: Floats) -> Amounts:
    """Return the `Amounts` of a numeric response.

    If the rows were grouped by the response, the tally has no ``square_y`` or ``square_yy``. All
    the cases of an entry then share one value, so those sums follow from `means`.
    """
    cross = sums.get("square_y", sums["square"] * means)
    return Amounts(slice(None), sums["weight"] * means, cross, sums.get("square_yy", cross * means))


def scale_weights(sums: dict[str, Floats], implied: Floats) -> tuple[dict[str, Floats], float]:
    """Scale the weights to add up to the number of cases, and also return the divisor.

    Each entry's weights are first multiplied by the `implied` one.
    """
    scale = float(implied @ sums["weight"] / sums["cases"].sum())
    factors = implied / scale
    scaled = dict(sums)
    for name, values in sums.items():
        if name not in ("rows", "cases"):
            scaled[name] = (values.T * factors ** (2 if name.startswith("square") else 1)).T
    return scaled, scale
