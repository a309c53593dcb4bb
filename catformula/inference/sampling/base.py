"""What every way of sampling does: it gives a sum over the cases a covariance and df."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from catformula.core.thresholds import SINGULAR
from catformula.core.types import Bools, Floats, Ints
from catformula.data.cells import CountCells, MeanCells
from catformula.data.survey.sums import GroupSums
from catformula.errors import DesignError
from catformula.inference.sampling.spread import ByPairs, Spread
from catformula.linear.model import LinearModel
from catformula.linear.solvers.matrices import combined, scale_columns

ModelChange: TypeAlias = Callable[[LinearModel], LinearModel]


class Contributions(NamedTuple):
    """What each case adds to some statistics.

    A case of weight w and response y in cell c adds ``w * (offsets[k, c] + slopes[k, c] @ y)`` to
    statistic k. For a categorical response y holds indicators, so `slopes` can be any function of
    the cell and the answer. For a numeric one it is the response minus the cells' `shift`.
    Each statistic's contributions must add up to zero, as those of the delta method do.
    """

    slopes: Floats
    offsets: Floats | None = None


@dataclass(frozen=True, eq=False)
class Residuals:
    """The cases' departures from some fitted values, ``(y - fitted[c]) @ coding``.

    Attributes
    ----------
    assumed
        How the response says that one case varies: one variance, or the covariances in each cell.
        A sampling may take its word, or measure the variation. If it is None, it must measure.
    df
        The degrees of freedom behind `assumed`.
    """

    model: LinearModel
    fitted: Floats
    coding: Floats
    assumed: float | ByPairs | None = None
    df: float = np.inf


class Sampling(ABC):
    """How the cases were sampled.

    A subclass gives `sums` and `df`, and everything else follows from those. Combinations of a
    model's coefficients are passed as rows, whitened: in coordinates where X'WX is the identity, so
    that a badly scaled design costs no digits.

    Attributes
    ----------
    name, description
        What to call it in JSON and in a summary. The usual one has no description.
    dependence
        What makes the cases dependent or unequal, for an error message. None if nothing does.
    has_varying_df
        Whether estimates differ in their degrees of freedom, so that tables should show them.
    assumes_variance
        Whether it takes the response's word for how the cases vary, and does not measure that.
    cancellation
        The share of the response's sum of squares that its variances can lose to rounding error,
        if they are differences of sums.
    """

    name = "nonrobust"
    description: str | None = None
    dependence: str | None = "its sampling."
    has_varying_df, assumes_variance = True, False
    cancellation = SINGULAR

    def __init__(self, cells: CountCells | MeanCells) -> None:
        self.cells = cells

    @property
    @abstractmethod
    def sums(self) -> GroupSums:
        """The sums of the weights and the responses, by cell and independent group."""

    @property
    @abstractmethod
    def df(self) -> float:
        """The degrees of freedom of a sum over the whole sample."""

    def refit(self, model: LinearModel, change: ModelChange) -> tuple[Self, LinearModel]:
        """Change a model of the same cells, and give it with its sampling."""
        return self, change(model)

    # ---- Any statistic

    def covariance(self, contributions: Contributions) -> tuple[Floats, float]:
        """Give the covariance matrix of some sums over the cases, and its degrees of freedom."""
        sums, (slopes, offsets) = self.sums, contributions
        scores = sum(totals @ slopes[:, :, column].T for column, totals in enumerate(sums.totals))
        if offsets is not None:
            scores = scores + sums.weights @ offsets.T
        matrix: Floats = np.transpose(scores) @ (scores * sums.signs[:, np.newaxis])
        if sums.own is not None:
            squares, cross, second = sums.own
            matrix += np.einsum("kca,ca,jca->kj", slopes, second, slopes, optimize=len(slopes) > 1)
            if offsets is not None:
                mixed = np.einsum("kca,ca->kc", slopes, cross) @ offsets.T
                matrix += mixed + mixed.T + offsets * squares @ offsets.T
        return matrix, self.df

    def spread(self, residuals: Residuals) -> Spread:
        """Give `covariance` for all the statistics that weight the cells' totals of residuals."""
        sums, coding = self.sums, residuals.coding
        centres = coding.T @ residuals.fitted.T

        def totals_of(column: int) -> Floats:
            (totals,) = combined(sums.totals, coding[:, [column]])
            return totals + scale_columns(sums.weights, -centres[column])

        def own(first: Ints, second: Ints) -> Floats:
            assert sums.own is not None
            squares, cross, of_columns = sums.own
            halves = coding.T @ cross.T - squares * centres / 2
            products: Floats = (coding[:, first] * coding[:, second]).T @ of_columns.T
            for row, a, b in zip(products, first, second, strict=True):
                row -= halves[a] * centres[b] + halves[b] * centres[a]
            return products

        columns = range(len(centres) if len(sums.signs) else 0)
        return Spread(len(centres), sums.own and own, lambda: map(totals_of, columns), sums.signs)

    # ---- Combinations of the coefficients

    def matrix(self, residuals: Residuals, whitened: Floats) -> Floats:
        """Give the covariances of some combinations, for each response column in turn."""
        return self.spread(residuals).matrix(np.hstack([*residuals.model.cell_shares(whitened)]))

    def variances(self, residuals: Residuals, whitened: Floats) -> Floats:
        """Give the diagonal of `matrix`: a row per combination, a column per response column."""
        return self.spread(residuals).variances(residuals.model, whitened)

    def dfs(self, residuals: Residuals, whitened: Floats) -> Floats:
        """Give the degrees of freedom of each combination's variance."""
        return np.full(len(whitened), self.df, dtype=float)

    def joint_df(self, residuals: Residuals, whitened: Floats) -> tuple[float, float]:
        """Give the denominator df of Wald's F for several combinations, and a factor for that F."""
        return float(self.dfs(residuals, whitened).min()), 1.0

    def are_exact(self, model: LinearModel, whitened: Floats) -> Bools:
        """Mark the combinations for which a variance of zero gives an interval of no width.

        For the others it shows only that the sample cannot measure the error.
        """
        return np.all(whitened == 0, axis=1)

    # ---- How each cell's weight is divided

    @property
    def squares(self) -> Floats:
        """The sum of the squared weights of each cell's cases, which by default are all 1."""
        return self.cells.cases

    @property
    def effective_cases(self) -> Floats:
        """Kish's effective size of each cell, which allows for its weights."""
        return self.cells.weight**2 / self.squares

    @cached_property
    def unit_shares(self) -> Floats:
        """The sum of the independent units' squared shares of each cell's weight."""
        if self.sums.own is not None:
            return 1 / self.effective_cases
        return (self.sums.signs > 0) @ self.sums.weights**2 / self.cells.weight**2

    @property
    def unsampled(self) -> Floats:
        """The share of each cell's population that is not in the sample."""
        return np.ones(self.cells.n_cells)

    # ---- What a method may require

    @property
    def has_independent_cases(self) -> bool:
        """Whether there are no clusters, sampling weights or ``Error()`` strata."""
        return self.dependence is None

    def require_independent_cases(self, method: str) -> None:
        """Refuse a method that knows nothing of clusters or sampling weights, if there are any."""
        if self.dependence:
            raise DesignError(
                f"{method} assumes independent cases, so it cannot follow {self.dependence}"
            )

    def require_one_slope(self, what: str) -> None:  # noqa: B027
        """Refuse to give `what` if some covariate has several slopes, as under ``Error()``."""
