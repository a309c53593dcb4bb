"""A categorical response under a survey design. See docs/methods.md."""

from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from catformula.core import limits
from catformula.core.thresholds import (
    FEW_SURVEY_EVENTS,
    LEAST_RESIDUAL_SHARE,
    MOST_CLUSTER_PAIRS,
    NEGLIGIBLE,
    RARE_VARIANCE_FLOOR,
    ROUNDING,
)
from catformula.core.types import Bools, Floats
from catformula.data.cells import CountCells
from catformula.data.survey.cluster_sums import ClusterSums
from catformula.data.survey.sums import SurveySums
from catformula.inference.counts import cell_departures
from catformula.inference.counts.adjusted_tau import AdjustedTau
from catformula.inference.counts.moments import Moments, onto_simplex, variation
from catformula.inference.counts.robust_pvalue import RAO_SCOTT
from catformula.inference.counts.thin_cells import SamplingUnits
from catformula.inference.covariance.base import (
    METHOD,
    Covariance,
    Margins,
    ModelChange,
    Row,
    by_row,
    ratio,
    sandwich_variances,
    symmetric_margins,
)
from catformula.inference.covariance.multinomial import Multinomial
from catformula.inference.covariance.survey import DesignBased
from catformula.inference.distributions.tau import TauDistribution
from catformula.linear.model import Comparison, LinearModel
from catformula.linear.solvers.matrices import combined, row_dots, scale_columns, side_by_side


class SurveyProportions(DesignBased, Multinomial):
    """The design-based covariance of a categorical response.

    Where a response level is rare, the clusters' totals tend to underestimate its variance. The
    variance of independent cases with the same weights then serves as a floor.
    """

    def __init__(self, model: LinearModel, cells: CountCells, sums: SurveySums) -> None:
        super().__init__(model, cells)
        self.sums, self._residuals = sums, self._residuals_type(model, sums)

    def refit(self, change: ModelChange) -> Self:
        """Make the same covariance for a changed model of the same cells."""
        return type(self)(change(self.model), self.cells, self.sums)

    @cached_property
    def effective_cases(self) -> Floats:
        """Kish's effective size of each cell, which allows for its weights."""
        return self.cells.weight**2 / self.sums.squares

    def test(self, comparison: Comparison) -> Row:
        """Apply Rao and Scott's corrections, with the residuals of the smaller model."""
        fitted, n_contrasts = self.model.unweighted(comparison.smaller), len(self.cells.levels) - 1
        moments = self._null_moments(comparison)
        profiles = onto_simplex(fitted)
        minorities = self.effective_cases * (1 - profiles.max(axis=1))
        if comparison.has_leverage_above(minorities / FEW_SURVEY_EVENTS * (1 + ROUNDING)):
            independent = float(comparison.leverage @ self._independent(profiles))
            moments = _at_least(moments, RARE_VARIANCE_FLOOR * independent)
        deff = ratio(moments.mean, self._unit_variance * n_contrasts * comparison.df)
        return {
            "pvalue": self._textbook_pvalue(ratio(comparison.sum_sq, deff), comparison.df),
            "pvalue_robust": self._rao_scott(comparison.sum_sq, moments)["pvalue"],
            "deff": deff,
            METHOD: RAO_SCOTT,
        }

    def variances(self, whitened: Floats) -> Floats:
        """Give the design's variances; a level that never occurs gets that of independent cases."""
        own = self._design_variances(whitened)
        plain = self._independent_variances(whitened, self.sums.unsampled)
        profiles = self.cells.profiles
        spreads = self.sums.squares[:, np.newaxis] * profiles * (1 - profiles)
        observed = sandwich_variances(self.model, whitened, spreads)
        return np.where(np.maximum(own, observed) > NEGLIGIBLE * plain, own, plain)

    def margins(self, whitened: Floats, errors: Floats) -> Margins:
        """Give score limits on the effective sizes, widened by each estimate's design effect."""
        plain = self._independent_variances(whitened)
        sizes = self.cells.weight / self.effective_cases
        spreads = (
            (self.effective_cases * sizes**3)[:, np.newaxis] * self.profiles * (1 - self.profiles)
        )
        skews = np.vstack(
            [plain[:0], *(np.abs(x.T) ** 3 @ spreads for x in self.model.cell_shares(whitened))]
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            expected = self._expected_effects(whitened)
            events = plain**3 / skews**2 / expected
            observed = errors**2 / plain * self._few_clusters_factor(whitened)[:, np.newaxis]
            unsampled = self._independent_variances(whitened, self.sums.unsampled) / plain
            floors = expected * unsampled * np.minimum(FEW_SURVEY_EVENTS / events, 1)
            effects = np.fmax(observed, floors)
        of_independent_cases = super().margins(whitened, errors)

        return lambda multipliers: of_independent_cases(by_row(multipliers) * np.sqrt(effects))

    def cell_pvalues(self, comparison: Comparison) -> Floats:
        """Test the squared length of each cell's departure, as `test` does a sum of squares."""
        coding, fitted = self.model.coding, self.model.unweighted(comparison.smaller)
        covariances = self._point_covariances(comparison, fitted, coding)
        departures = (self.model.unweighted(comparison.larger) - fitted) @ coding
        profiles = cell_departures.null_profiles(comparison, self.model, self.cells)
        floors = self._point_shares(comparison).T ** 2 @ (
            self._independent(profiles) * self.cells.weight
        )
        floors *= (self.effective_cases[:, np.newaxis] * profiles).min(axis=1) < FEW_SURVEY_EVENTS
        pvalues = [
            self._rao_scott(
                point @ point, _at_least(Moments(np.trace(own), np.sum(own**2)), floor)
            )["pvalue"]
            for point, own, floor in zip(departures, covariances, floors, strict=True)
        ]
        return np.where(comparison.leverage > NEGLIGIBLE, np.nan_to_num(pvalues, nan=1), 1)

    def point_covariances(self, comparison: Comparison, axes: Floats, borrowed: float) -> Floats:
        """Find each cell's covariance on `axes`, from the residuals of the smaller model."""
        return self._point_covariances(comparison, self.model.unweighted(comparison.smaller), axes)

    def for_wald_intervals(self) -> Covariance:
        """Give the errors of R's survey package, and symmetric limits."""
        return WaldProportions(self.model, self.cells, self.sums)

    def _point_covariances(self, comparison: Comparison, fitted: Floats, axes: Floats) -> Floats:
        return self._per_column(self._point_shares(comparison), fitted, axes)

    def _point_shares(self, comparison: Comparison) -> Floats:
        """Give the weight of each cell's total (rows) in each cell's departure (columns)."""
        limits.DENSE_COLUMNS.check(self.cells.n_cells, "Under a survey, the cells' regions take")
        shares = comparison.directions.dense() / self.model.root_weights
        return shares @ shares.T

    def _few_clusters_factor(self, whitened: Floats) -> Floats:
        """Give the factor K / (K - 1) for an estimate that rests on only K clusters, or else 1.

        Residuals are taken about a fit to those same K clusters, so they understate the variance by
        (K - 1) / K. The design-based variance, like that of R's svyglm, corrects only by G / (G -
        1) for all the G clusters of a stratum, which is too little when K is much smaller.
        """
        df = self.df(whitened)
        return np.where(df < self.sums.df, (df + 1) / np.maximum(df, 1), 1)

    def _expected_effects(self, whitened: Floats) -> Floats:
        """Predict the design effects from each level's overall correlation within clusters."""
        sums, overall = self.sums, self.cells.overall
        everyone = np.ones((self.cells.n_cells, 1))
        variances = np.diag(self._per_column(everyone, everyone * overall, np.eye(len(overall)))[0])
        plain = sums.squares.sum() * overall * (1 - overall)
        # The sample may have missed the few clusters in which a rare level is concentrated, so its
        # design effect is taken to be at least that of all the levels together.
        effects = np.maximum(variances / plain, variances.sum() / plain.sum())
        correlations = np.clip(
            (effects - 1) / max(sums.cluster_sizes(everyone)[0] - 1, NEGLIGIBLE), 0, 1
        )
        sizes = np.concatenate(
            [np.empty(0), *map(sums.cluster_sizes, self.model.cell_shares(whitened))]
        )
        return 1 + np.outer(np.maximum(sizes - 1, 0), correlations)

    def _independent(self, profiles: Floats) -> Floats:
        """Give what each cell would add to a sum of squares if its cases were independent."""
        sizes = self.sums.unsampled * self.cells.weight / self.effective_cases
        return variation(profiles, self.model.coding) * sizes

    def _independent_variances(self, whitened: Floats, unsampled: Floats | float = 1.0) -> Floats:
        spreads = (
            (self.sums.squares * unsampled)[:, np.newaxis] * self.profiles * (1 - self.profiles)
        )
        return sandwich_variances(self.model, whitened, spreads)

    def _variance_of_sum(self, influence: Floats) -> float:
        variance = float(table_covariance(self.sums, influence[np.newaxis])[0, 0])
        return max(variance, 0) if self.sums.df else np.nan

    def _null_distribution(self, comparison: Comparison) -> TauDistribution:
        """Take the mean and the degrees of freedom from the larger model's residuals."""
        residuals = self._residuals.restored(comparison.larger)
        moments = self._moments(comparison, residuals)
        mean, df = moments.mean, ratio(moments.mean**2, moments.half_variance)
        if mean > 0:
            mean += self._residuals.lost_sum_sq(comparison, residuals)
        else:  # such as in a row that is too large to test
            mean, df = self._residuals.chance_sum_sq(comparison, residuals), comparison.df
        bias = self._share_of_residual(comparison, mean)
        # The more of the cases' and clusters' degrees of freedom a model uses, the less precisely
        # its residuals estimate this mean.
        left = (1 - bias) * (1 - self._residuals.share_of_clusters(comparison.larger))
        return TauDistribution(
            bias, 2 * bias**2 / df / max(left, LEAST_RESIDUAL_SHARE), 4 * bias / df
        )

    def _widen_interval(self, gain: AdjustedTau, comparison: Comparison) -> AdjustedTau:
        """Widen the interval for the design's df, and for a row that rests on few clusters.

        Such a row gets fewer df, and its interval excludes 0 only if its test rejects. If the
        larger model fits much of the variation between clusters, its residuals say little about
        chance. The lower limit then uses the smaller model's residuals, if they give a lower
        estimate.
        """
        gain = replace(gain, df=self.sums.df)
        shares = (comparison.leverage / self.cells.weight)[:, np.newaxis]
        if (df := self._df_of_clusters(self._count_clusters(shares))[0]) < gain.df:
            gain = replace(gain, df=df, pvalue=self.test(comparison)["pvalue_robust"])
        if not gain.df:
            return AdjustedTau()
        if self._residuals.share_of_clusters(comparison.larger):
            smaller = comparison.smaller
            by_chance = self._residuals.chance_sum_sq(comparison, self._residuals.restored(smaller))
            scale = self.total_sum_sq * (1 - self.chance_share(smaller.blocks))
            cautious = ratio(comparison.sum_sq - by_chance, scale)
            gain = replace(gain, leeway=min(cautious - gain.value, 0))
        return gain

    @property
    def _units(self) -> SamplingUnits:
        assert isinstance(self.sums, ClusterSums)
        sums, design, n = self.sums, self.sums.design, self.cells.nobs
        unsampled = (
            design.multipliers @ (design.sizes - 1) ** 2 / (design.sizes @ (design.sizes - 1))
        )
        if design.cluster is None:
            shares = np.append(sums.unit_shares, sums.squares.sum() / n**2)
            return SamplingUnits(shares, 0.0, self._variance_of_sum, None, float(unsampled))
        by_cell = [totals[: len(design.stratum_of_cluster)] for totals in sums.totals]
        in_all = [np.reshape(totals.sum(axis=1), (-1, 1)) for totals in by_cell]
        within = [_within_clusters(totals, self.model.coding) for totals in (by_cell, in_all)]
        return SamplingUnits(
            np.append(sums.unit_shares, np.sum(sum(in_all) ** 2) / n**2),
            np.concatenate(within) / np.append(self.cells.weight, n) ** 2,
            self._variance_of_sum,
            self._pair_variance,
            float(unsampled),
        )

    def _pair_variance(self, multipliers: Floats) -> float:
        """Find the variance of the sum of the products of two clusters' residuals in each cell."""
        assert isinstance(self.sums, ClusterSums)
        used, n_clusters = np.flatnonzero(multipliers), len(self.sums.design.stratum_of_cluster)
        by_column = [
            scale_columns(totals[:n_clusters][:, used], np.sqrt(multipliers[used]))
            for totals in self._residuals.totals(self._fitted, self.model.coding)
        ]
        scores = side_by_side(by_column)
        own = np.ravel((scores**2).sum(axis=1))
        costs = [np.sum(np.ravel((scores != 0).sum(axis=axis)) ** 2.0) for axis in (0, 1)]
        if sparse.issparse(scores) and min(costs) > MOST_CLUSTER_PAIRS:
            return 0.0  # Among so many clusters, any two overlap too little to matter.
        by_cluster = costs[0] < costs[1] if sparse.issparse(scores) else n_clusters < len(scores.T)
        products = scores @ scores.T if by_cluster else scores.T @ scores
        return 2 * float((products**2).sum() - own @ own)


class WaldProportions(SurveyProportions):
    """A categorical response under a survey design, with none of the safeguards for rare levels."""

    def variances(self, whitened: Floats) -> Floats:
        """Give the design's own variances."""
        return self._design_variances(whitened)

    def df(self, whitened: Floats) -> Floats:
        """Give every estimate the design's degrees of freedom."""
        return np.full(len(whitened), self.sums.df, dtype=float)

    def are_exact(self, whitened: Floats) -> Bools:
        """Let a variance of zero give an interval of no width."""
        return self.df(whitened) > 0

    def margins(self, whitened: Floats, errors: Floats) -> Margins:
        """Give Wald's margins."""
        return symmetric_margins(errors)

    def within_bounds(self, estimates: pd.DataFrame) -> pd.DataFrame:
        """Leave the limits as they are."""
        return estimates


def table_covariance(sums: SurveySums, gradients: Floats, *, of_means: bool = False) -> Floats:
    """Give the covariance matrix of some weighted sums of a table's entries.

    `gradients` holds their weights, indexed by sum, cell and response level. With `of_means`, each
    replicate's sums are taken relative to its own total weight.
    """
    signs = sums.signs_of_means if of_means else sums.signs
    scores = sum(totals @ gradients[:, :, level].T for level, totals in enumerate(sums.totals))
    covariance: Floats = np.transpose(scores) @ (scores * signs[:, np.newaxis])
    if sums.own is not None:
        flat = gradients.reshape(len(gradients), -1)
        covariance += flat * sums.own[2].ravel() @ flat.T
    return covariance


def _within_clusters(totals: list[Any], coding: Floats) -> Floats:
    """Add up each cluster's variation times its squared weight, in each column of the `totals`."""
    weights, squares = combined(
        totals, np.column_stack([np.ones(len(coding)), row_dots(coding, coding)])
    )
    products = weights * squares - sum(column**2 for column in combined(totals, coding))
    return np.ravel(products.sum(axis=0))


def _at_least(moments: Moments, floor: float) -> Moments:
    """Raise a mean to a floor, keeping the degrees of freedom."""
    if not 0 < moments.mean < floor:
        return moments
    return moments.times(floor / moments.mean)
