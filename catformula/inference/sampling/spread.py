"""The covariance of the cells' totals of some residuals, held in a form that is cheap to use."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, TypeAlias

import numpy as np

from catformula.core import limits
from catformula.core.types import Floats, Ints
from catformula.linear.model import LinearModel
from catformula.linear.solvers.matrices import row_dots, scale_columns

# Takes the two columns of each of some pairs, and gives their covariances by pair and cell.
ByPairs: TypeAlias = Callable[[Ints, Ints], Floats]
_MOST_PRODUCTS = 1e10


@dataclass(frozen=True)
class Spread:
    """How the cells' totals of weighted residuals vary, in each of `n_columns` columns.

    A statistic weights each cell's total by a share. Its covariance has two parts, and either may
    be absent.

    Attributes
    ----------
    own
        What the cases of each cell add on their own, if they are independent.
    totals, signs
        Some groups' totals by group and cell, and the coefficient of each group's square. The
        totals come one column at a time, since all together could fill the memory.
    """

    n_columns: int
    own: ByPairs | None
    totals: Callable[[], Iterable[Any]] = tuple
    signs: Floats = field(default_factory=lambda: np.empty(0))

    def scaled(self, factors: Floats) -> "Spread":
        """Multiply each cell's residuals by its factor."""
        own, totals = self.own, self.totals
        return replace(
            self,
            own=own and (lambda first, second: own(first, second) * factors**2),
            totals=lambda: map(partial(scale_columns, factors=factors), totals()),
        )

    @cached_property
    def own_variances(self) -> Floats:
        """The diagonal of `own`, by column and cell."""
        columns = np.arange(self.n_columns)
        return self.own(columns, columns) if self.own else np.zeros((self.n_columns, 1))

    def own_products(self) -> Floats:
        """Give `own` for each pair of columns in the upper triangle, by pair and cell."""
        assert self.own is not None
        size = self.own_variances.size * self.n_columns
        limits.DESIGN_ENTRIES.check(size, "The cells' covariances would have")
        return self.own(*np.triu_indices(self.n_columns))

    def cell_traces(self) -> Floats:
        """Give the variance of each cell's total, added up over the columns."""
        return self.own_variances.sum(axis=0) + sum(self.signs @ x**2 for x in self.totals())

    def matrix(self, shares: Floats) -> Floats:
        """Give the covariances of the statistics in the columns of `shares`, column by column."""
        size, width = self.n_columns, shares.shape[1]
        limits.DESIGN_ENTRIES.check((size * width) ** 2, "The matrix would have")
        scores = self._scores(shares).transpose(1, 0, 2).reshape(len(self.signs), size * width)
        matrix: Floats = scores.T @ (scores * self.signs[:, np.newaxis])
        if self.own:
            blocks = matrix.reshape(size, width, size, width)
            for a in range(size):
                for b, own in enumerate(self.own(np.full(size - a, a), np.arange(a, size)), a):
                    blocks[a, :, b] += shares.T @ (shares * own[:, np.newaxis])
                    blocks[b, :, a] = blocks[a, :, b].T
        return matrix

    def blocks(self, shares: Floats) -> Floats:
        """Give the covariance matrix of the columns, for each statistic separately."""
        scores, size = self._scores(shares), self.n_columns
        blocks: Floats = np.einsum("g,agk,bgk->kab", self.signs, scores, scores, optimize=True)
        if self.own:
            for a in range(size):
                blocks[:, a] += (self.own(np.full(size, a), np.arange(size)) @ shares**2).T
        return blocks

    def variances(self, model: LinearModel, whitened: Floats) -> Floats:
        """Give the variance of each combination of a model's coefficients, in each column."""
        variances = np.zeros((len(whitened), self.n_columns))
        if self.own:
            variances += sandwich_variances(model, whitened, self.own_variances.T)
        if len(self.signs) and len(whitened):
            batches = map(self._scores, model.cell_shares(whitened))
            variances += np.vstack([(self.signs @ scores**2).T for scores in batches])
        return np.maximum(variances, 0)

    def check_size(self, n_statistics: int) -> None:
        """Refuse to hold the groups' totals for too many statistics."""
        size = len(self.signs) * n_statistics * self.n_columns
        limits.DESIGN_ENTRIES.check(size, "The clusters' totals would have")

    def _scores(self, shares: Floats) -> Floats:
        self.check_size(shares.shape[1])
        scores = np.array([part @ shares for part in self.totals()])
        return scores.reshape(self.n_columns, len(self.signs), shares.shape[1])


def sandwich_variances(model: LinearModel, whitened: Floats, spreads: Floats) -> Floats:
    """Give each combination's variance, from the variances of independent cells' totals.

    The result has a column for each column of `spreads`.
    """
    # The direct sum is preferred where it is affordable, since it loses no digits to cancellation.
    if len(spreads) * whitened.size < _MOST_PRODUCTS:
        parts = [(shares**2).T @ spreads for shares in model.cell_shares(whitened)]
        return np.vstack([np.empty((0, spreads.shape[1])), *parts])
    middles = model.coefficients.basis.grams(spreads.T / model.weights)
    variances = [row_dots(whitened @ middle, whitened) for middle in middles]
    return np.maximum(np.column_stack(variances), 0)
