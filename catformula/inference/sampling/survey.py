"""A complex survey: variances come from the spread of the clusters' totals within strata."""

from functools import cached_property

import numpy as np

from catformula.core.thresholds import MOST_UNMEASURED_VARIANCE, NEGLIGIBLE, ROUNDING
from catformula.core.types import Bools, Floats
from catformula.data.survey.checks import lone_levels
from catformula.data.survey.sums import SurveySums
from catformula.inference.sampling.base import Residuals, Sampling
from catformula.inference.sampling.spread import sandwich_variances
from catformula.linear.model import LinearModel
from catformula.linear.solvers.matrices import row_dots


class SurveyDesign(Sampling):
    """Weights, clusters and strata. The standard errors are those of R's svyglm."""

    name = "survey"
    dependence = "a survey design or clusters."

    @property
    def sums(self) -> SurveySums:
        """The sums by cluster and stratum."""
        assert self.cells.survey is not None
        return self.cells.survey

    @property
    def df(self) -> float:
        """The design's degrees of freedom."""
        return self.sums.df

    @property
    def squares(self) -> Floats:
        """The sum of the squared weights of each cell's cases."""
        return self.sums.squares

    @cached_property
    def unit_shares(self) -> Floats:
        """The sum of the clusters' squared shares of each cell's weight."""
        return self.sums.unit_shares

    @property
    def unsampled(self) -> Floats:
        """The share of each cell's population that is not in the sample."""
        return self.sums.unsampled

    def dfs(self, residuals: Residuals, whitened: Floats) -> Floats:
        """Give the design's degrees of freedom, or fewer if an estimate rests on few clusters.

        One that rests mostly on levels that each lie in one cluster has none. The residuals of such
        a level add up to zero, so its variance is left out of the error. A response whose variance
        follows from its fitted values has a floor under the error instead.
        """
        batches = map(self._count_clusters, residuals.model.cell_shares(whitened))
        counts = np.concatenate([np.empty(0), *batches])
        # Effective counts are rounded, but only a count of exactly one cluster leaves no df.
        own = np.where(counts > 1 + ROUNDING, np.maximum(np.round(counts) - 1, 1), 0)
        dfs = np.where(self.sums.are_few(np.round(counts)), np.minimum(own, self.df), self.df)
        if callable(residuals.assumed) or not (lone := list(lone_levels(self.cells, self.sums))):
            return dfs
        weights, squares, found = self.cells.weight, self.squares, [np.empty(0)]
        for shares in residuals.model.cell_shares(whitened):
            parts = [
                (is_lone * groups.sum(squares) / groups.sum(weights) ** 2)
                @ groups.sum(shares * weights[:, np.newaxis]) ** 2
                for _, groups, is_lone in lone
            ]
            found.append(np.max(parts, axis=0) - MOST_UNMEASURED_VARIANCE * squares @ shares**2)
        return np.where(np.concatenate(found) > 0, 0, dfs)

    def are_exact(self, model: LinearModel, whitened: Floats) -> Bools:
        """Mark also the combinations that rest only on strata that were sampled in full."""
        is_sampled = self.unsampled > 0
        if is_sampled.all():
            return super().are_exact(model, whitened)
        in_sample = sandwich_variances(model, whitened, (model.weights * is_sampled)[:, None])
        return in_sample[:, 0] <= NEGLIGIBLE * row_dots(whitened, whitened)

    def _count_clusters(self, shares: Floats) -> Floats:
        """Give Kish's effective number of the clusters in each statistic, or else of the cases.

        A difference counts no more than its two sides give by Satterthwaite's rule, since a side
        that lies in a few clusters has most of the variance, though only half the weight.
        """
        parts = np.abs(shares), np.maximum(shares, 0), np.maximum(-shares, 0)
        squares = np.array([self.sums.unit_squares(part) for part in parts])
        with np.errstate(invalid="ignore"):
            counts = np.array([self.cells.weight @ part for part in parts]) ** 2 / squares
            by_sides = squares[1:].sum(axis=0) ** 2 / np.nansum(squares[1:] ** 2 / counts[1:], 0)
        return np.fmin(counts[0], by_sides)
