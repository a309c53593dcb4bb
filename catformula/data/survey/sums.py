"""The sums that a design-based variance needs.

They are totals by cell and cluster or, if there are no clusters, totals by cell and stratum
together with sums of squared weights.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from catformula.core.factor import Factor
from catformula.core.types import Floats, Ints
from catformula.data.survey.design import SamplingDesign

_MOST_DENSE_ENTRIES = 5_000_000


@dataclass(frozen=True)
class Amounts:
    """The contributions of some entries of a tally to one column of the response.

    With w for a case's weight and y for its response, `first`, `cross` and `second` hold each
    entry's sums of w y, w^2 y and w^2 y^2.
    """

    entries: Ints | slice
    first: Floats
    cross: Floats
    second: Floats


@dataclass(frozen=True)
class SurveySums:
    """The sums from which a design-based variance is computed.

    A stratum with n clusters and the multiplier m adds m (sum(t^2) - T^2 / n) to a variance, where
    t is a cluster's total and T is the stratum's. A variance is therefore a weighted sum of the
    squared totals of "groups", which are the clusters followed by the strata.

    If there is no cluster column, each case is a cluster. The groups are then only the strata, and
    the terms in t^2 come from `own`.

    Below, w is a case's weight and y is its response. The weights are scaled to add up to the
    number of cases.

    Attributes
    ----------
    signs
        The coefficient of each group's squared total: m for a cluster, and -m / n for a stratum (or
        zero if it has only one cluster).
    weights, totals
        The sums of w, and of w y for each response column, by group and cell.
    own
        The sums of w^2, w^2 y and w^2 y^2 in each cell, with each case multiplied by its stratum's
        m. It is None if there is a cluster column.
    squares
        The sum of w^2 in each cell, without the multipliers.
    scale
        What the weights were divided by.
    """

    design: SamplingDesign
    signs: Floats
    weights: Any
    totals: list[Any]
    own: tuple[Floats, Floats, Floats] | None
    squares: Floats
    scale: float
    n_clusters_used: float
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
        """The degrees of freedom for tests and intervals.

        These are the design's, unless the cases used lie in only a few of its clusters. Then only
        the clusters and strata that hold those cases are counted, and one cluster leaves none.
        """
        if self.n_clusters_used <= 1:
            return 0
        if self.design.are_few(self.n_clusters_used):
            return min(max(self.n_clusters_used - self.n_strata_used, 1), self.design.df)
        return self.design.df

    def in_order(self, positions: Ints) -> "SurveySums":
        """Rearrange the response columns."""
        own = self.own and (self.own[0], self.own[1][:, positions], self.own[2][:, positions])
        return replace(self, totals=[self.totals[position] for position in positions], own=own)


def of_levels(sums: dict[str, Floats], response: Factor) -> list[Amounts]:
    """Return the `Amounts` for each level of a categorical response, with y as its indicator."""
    rows = (np.flatnonzero(response.codes == level) for level in range(response.n_levels))
    return [
        Amounts(entries, sums["weight"][entries], *[sums["square"][entries]] * 2)
        for entries in rows
    ]


def of_count_columns(sums: dict[str, Floats], columns: Ints) -> list[Amounts]:
    """Return the `Amounts` for each of the given columns of a ``cbind()``."""
    pairs = ((sums["counts"][:, column], sums["square_counts"][:, column]) for column in columns)
    return [Amounts(slice(None), first, squares, squares) for first, squares in pairs]


def of_measure(sums: dict[str, Floats], means: Floats) -> Amounts:
    """Return the `Amounts` of a numeric response.

    If the rows were grouped by the response, the tally has no ``square_y`` or ``square_yy``. All
    the cases of an entry then share one value, so those sums follow from `means`.
    """
    cross = sums.get("square_y", sums["square"] * means)
    return Amounts(slice(None), sums["weight"] * means, cross, sums.get("square_yy", cross * means))


def add_up_design(
    design: SamplingDesign,
    cell: Ints,
    sums: dict[str, Floats],
    columns: list[Amounts],
    scale: float,
) -> SurveySums:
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
    return SurveySums(
        design=design,
        signs=signs,
        weights=by_group(sums["weight"], slice(None)),
        totals=[by_group(column.first, column.entries) for column in columns],
        own=own,
        squares=np.bincount(cell, sums["square"]).astype(float),
        scale=scale,
        n_clusters_used=float(
            np.count_nonzero(np.bincount(group)) if n_clusters else sums["cases"].sum()
        ),
        n_strata_used=int(np.count_nonzero(np.bincount(design.stratum))),
    )


def scale_weights(
    design: SamplingDesign, sums: dict[str, Floats]
) -> tuple[dict[str, Floats], float]:
    """Scale the weights to add up to the number of cases, and also return the divisor."""
    implied = design.weigh(np.ones(len(sums["cases"])))
    scale = float(implied @ sums["weight"] / sums["cases"].sum())
    factors = implied / scale
    scaled = dict(sums)
    for name, values in sums.items():
        if name not in ("rows", "cases"):
            scaled[name] = (values.T * factors ** (2 if name.startswith("square") else 1)).T
    return scaled, scale
