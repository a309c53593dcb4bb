"""A complex survey: variances come from the spread of the clusters' totals within strata.

This module has what both kinds of response share, the covariance of a numeric response, and the
notes on designs with too few clusters. A categorical response is in `survey_proportions`, and
what differs with replicate weights is in `replicates`.
"""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Self

import numpy as np

from catformula.core import limits
from catformula.core.cache import remembered
from catformula.core.grouping import Grouping
from catformula.core.notes import Notes
from catformula.core.thresholds import (
    FEW_CLUSTERS,
    LEAST_VARIANCE_KEPT,
    MANY_DF_RAMP,
    MOST_PARAMETERS_TESTED,
    MOST_UNMEASURED_VARIANCE,
    NEGLIGIBLE,
    OWN_SQUARES_RAMP,
    RESTORED_RESIDUALS_RAMP,
    ROUNDING,
    SINGULAR,
)
from catformula.core.types import Bools, Floats
from catformula.data.cells import Cells, MeanCells
from catformula.data.survey.cluster_sums import ClusterSums
from catformula.data.survey.replicate_sums import ReplicateSums
from catformula.data.survey.sums import SurveySums
from catformula.errors import StatisticalWarning, counted, listing
from catformula.formula.terms import Term
from catformula.inference.counts.moments import Moments
from catformula.inference.covariance.base import (
    Covariance,
    ModelChange,
    Row,
    f_ratio,
    f_row,
    ratio,
    sandwich_variances,
)
from catformula.inference.covariance.constant_variance import ConstantVariance
from catformula.inference.covariance.survey_residuals import Residuals, SurveyResiduals, pair_places
from catformula.linear.blocks import Blocks
from catformula.linear.model import Comparison, LinearModel
from catformula.linear.projector_sums import squared_hat_form
from catformula.linear.solvers.matrices import as_dense, row_dots


class DesignBased(Covariance):
    """The design-based covariance that numeric and categorical responses share.

    Standard errors use the residuals of the formula's model, as R's svyglm does.
    """

    name = "survey"
    has_varying_df = True
    has_independent_cases = has_one_variance = False
    sampling = "a survey design or clusters."
    sums: SurveySums
    _residuals: SurveyResiduals
    _residuals_type = SurveyResiduals

    @property
    def notes_on_tests(self) -> list[str]:
        """The footnotes on how the tests differ from Wald's, and on rows too large to test."""
        method = (
            "The table's tests have Rao and Scott's second-order correction. Each takes its "
            "variance from the model without the term, so its p-value can be far larger than a "
            "coefficient's when the effect is strong and a few clusters carry much of the weight."
        )
        most = counted(MOST_PARAMETERS_TESTED, "parameter")
        size = f"A row that needs more than {most} is not tested."
        return [size] * (self.model.cells.n_cells > MOST_PARAMETERS_TESTED) + [method]

    @cached_property
    def noise_variance(self) -> float:
        """A design's variances are differences of sums of squares, so they keep fewer digits."""
        model = self.model
        sum_sq = self.total_sum_sq + float(np.sum(model.weights @ model.responses**2))
        return (model.noise + SINGULAR * sum_sq) / model.cells.nobs

    def matrix(self, whitened: Floats) -> Floats:
        """Give the covariance of the totals of the weighted residuals."""
        shares = np.hstack([*self.model.cell_shares(whitened)])
        identity = np.eye(self.model.responses.shape[1])
        limits.DESIGN_ENTRIES.check((len(whitened) * len(identity)) ** 2, "The matrix would have")
        scores = np.hstack([*self._scores(shares, self._fitted, identity)])
        matrix: Floats = scores.T @ (scores * self.sums.signs[:, np.newaxis])
        if (own := self._residuals.own_products(self._fitted, identity)) is None:
            return matrix
        blocks = [shares.T @ (shares * products[:, np.newaxis]) for products in own]
        return matrix + np.block(
            [[blocks[pair] for pair in row] for row in pair_places(len(identity))]
        )

    def variances(self, whitened: Floats) -> Floats:
        """Give the diagonal of `matrix`."""
        return self._design_variances(whitened)

    def df(self, whitened: Floats) -> Floats:
        """Give the design's degrees of freedom, or fewer if an estimate rests on few clusters."""
        batches = map(self._count_clusters_of_sides, self.model.cell_shares(whitened))
        return self._df_of_clusters(np.concatenate([np.empty(0), *batches]))

    def are_exact(self, whitened: Floats) -> Bools:
        """Mark also the combinations that rest only on strata that were sampled in full."""
        is_sampled = self.sums.unsampled > 0
        if is_sampled.all():
            return super().are_exact(whitened)
        spreads = (self.model.weights * is_sampled)[:, np.newaxis]
        in_sample = sandwich_variances(self.model, whitened, spreads)[:, 0]
        return in_sample <= NEGLIGIBLE * row_dots(whitened, whitened)

    @remembered
    def chance_share(self, blocks: Blocks) -> float:
        """Estimate the share explained by chance, from the design variance of the residuals."""
        comparison = self.model.compare(self.model.blocks(()), blocks)
        if not comparison.df:
            return 0.0
        residuals = self._residuals.restored(comparison.larger)
        return self._share_of_residual(
            comparison, self._residuals.chance_sum_sq(comparison, residuals)
        )

    def design_effects(self, comparisons: Iterable[Comparison]) -> Floats:
        """Estimate each null mean sum of squares per df, from the formula's residuals."""
        residuals = self._residuals.restored(self.model.full)
        return np.array(
            [self._residuals.chance_sum_sq(c, residuals) / max(c.df, 1) for c in comparisons]
        )

    def _design_variances(self, whitened: Floats) -> Floats:
        identity = np.eye(self.model.responses.shape[1])
        parts = [
            self._per_column(x, self._fitted, identity) for x in self.model.cell_shares(whitened)
        ]
        stacked = np.vstack([np.empty((0, *identity.shape)), *parts])
        return np.maximum(np.einsum("kaa->ka", stacked), 0)

    def _df_of_clusters(self, counts: Floats) -> Floats:
        # Effective counts are rounded, but only a count of exactly one cluster leaves no df.
        own = np.where(counts > 1 + ROUNDING, np.maximum(np.round(counts) - 1, 1), 0)
        is_few = self.sums.are_few(np.round(counts))
        return np.where(is_few, np.minimum(own, self.sums.df), self.sums.df)

    def _count_clusters(self, shares: Floats) -> Floats:
        """Give Kish's effective number of the clusters in each estimate, or else of the cases."""
        sizes = np.abs(shares)
        with np.errstate(invalid="ignore"):
            return (self.model.weights @ sizes) ** 2 / self.sums.unit_squares(sizes)

    def _count_clusters_of_sides(self, shares: Floats) -> Floats:
        """Count no more clusters than a difference's two sides give by Satterthwaite's rule.

        A side that lies in a few clusters has most of the variance, though only half the weight.
        """
        sides = np.maximum(shares, 0), np.maximum(-shares, 0)
        squares = np.array([self.sums.unit_squares(side) for side in sides])
        totals = np.array([self.model.weights @ side for side in sides])
        with np.errstate(invalid="ignore"):
            by_sides = squares.sum(axis=0) ** 2 / np.nansum(squares**3 / totals**2, axis=0)
        return np.fmin(self._count_clusters(shares), by_sides)

    @property
    def _fitted(self) -> Floats:
        return self._residuals.fitted_by(self.model.full)

    def _share_of_residual(self, comparison: Comparison, by_chance: float) -> float:
        """Give the share of the smaller model's residual that a comparison explains by chance.

        `by_chance` is the null mean of the comparison's sum of squares. With no effect, the smaller
        model's residual would be that plus the larger model's residual.
        """
        model = self.model
        explained = model.compare(model.blocks(()), comparison.larger.blocks).sum_sq
        residual = max(self.total_sum_sq - explained, 0)
        if by_chance > 0 and residual + by_chance > NEGLIGIBLE * self.total_sum_sq:
            return by_chance / (residual + by_chance)
        # A perfect fit leaves no residuals to estimate the design effect from, so Kish's effective
        # sample size, which needs only the weights, is used instead.
        cases = np.sum(model.weights**2 / self.sums.squares)
        return ratio(comparison.df, cases - comparison.smaller.space.rank)

    def _null_moments(self, comparison: Comparison) -> Moments:
        """Find the null moments of a sum of squares from the residuals of the smaller model.

        A model of many columns leaves residuals that are too small, so the mean is underestimated.
        That matters most in a row of many df, whose standard deviation is small beside its mean.
        The moments are then scaled up to the mean that the bias-corrected residuals give.
        """
        smaller = comparison.smaller
        if smaller.space.rank + comparison.df > MOST_PARAMETERS_TESTED:
            return Moments(np.nan, np.nan)
        moments = self._moments(
            comparison, self._residuals.scaled(self._residuals.fitted_by(smaller))
        )
        if not (self.sums.df and moments.mean > comparison.df * self.noise_variance):
            return Moments(np.nan, np.nan)
        most = (smaller.space.rank - 1) / self.sums.n_clusters_used
        if most * moments.sharpness < RESTORED_RESIDUALS_RAMP[0]:
            return moments
        restored = self._residuals.chance_sum_sq(comparison, self._residuals.restored(smaller))
        return moments.raised(restored / moments.mean - 1, RESTORED_RESIDUALS_RAMP)

    def _moments(self, comparison: Comparison, residuals: Residuals) -> Moments:
        """Find the traces of V and of its square, for the directions that the larger model adds.

        V is the design-based covariance of the residuals' totals along those directions.
        """
        if not comparison.df or comparison.larger.space.rank > MOST_PARAMETERS_TESTED:
            return Moments(np.nan, np.nan)
        coding, totals, own = self.model.coding, residuals.totals, residuals.own
        n_cells, n_groups = self.model.cells.n_cells, len(self.sums.signs)
        if comparison.larger.space.absorbs_every_cell and n_groups < n_cells * len(coding) / 2:
            # There are about as many directions as cells, and it is cheaper not to find them.
            self._residuals.check_totals(n_cells)
            resolve = comparison.smaller.space.resolve
            scores = np.array([resolve(as_dense(part))[1].T for part in totals()])
            trace, square = _traces_on_the_cells(comparison, scores, self.sums.signs, own)
        else:
            self._residuals.check_totals(comparison.df)
            scores = np.array([comparison.directions.coordinates(part).T for part in totals()])
            trace, square = _traces_by_blocks(comparison, scores, self.sums.signs, own)
        # The product of a cluster's total with itself is in both the statistic and its estimated
        # mean, so it adds no variance to the test. When the directions are many for the number of
        # clusters, these products would dominate trace(V^2), so they are phased out.
        own_squares = float(np.sum(self.sums.unit_lengths(scores) ** 2))
        weight = (
            np.interp(ratio(own_squares, square), OWN_SQUARES_RAMP, (0, 1)) if square > 0 else 0
        )
        n_directions = comparison.df * max(len(self.model.coding) - 1, 1)
        weight *= np.interp(n_directions, MANY_DF_RAMP, (0, 1))
        # The test can have no more degrees of freedom than its row.
        least = max(LEAST_VARIANCE_KEPT * square, trace**2 / n_directions)
        return Moments(trace, max(square - weight * own_squares, least))

    def _rao_scott(self, sum_sq: float, moments: Moments) -> Row:
        """Apply Rao and Scott's second-order correction."""
        df = ratio(moments.mean**2, moments.half_variance)
        return f_row(ratio(sum_sq, moments.mean), df, df * self.sums.df)

    def _scores(self, shares: Floats, fitted: Floats, coding: Floats) -> Floats:
        """Give the totals of shares times residuals, by coded column, group and combination."""
        self._residuals.check_totals(shares.shape[1])
        return np.array([part @ shares for part in self._residuals.totals(fitted, coding)])

    def _per_column(self, shares: Floats, fitted: Floats, coding: Floats) -> Floats:
        """Give, for each combination separately, the covariance matrix of the coded columns."""
        scores, own = (
            self._scores(shares, fitted, coding),
            self._residuals.own_products(fitted, coding),
        )
        result: Floats = np.einsum("g,agk,bgk->kab", self.sums.signs, scores, scores, optimize=True)
        return result if own is None else result + (own @ shares**2).T[:, pair_places(len(scores))]


def _traces_by_blocks(
    comparison: Comparison, scores: Floats, signs: Floats, own: Floats | None
) -> tuple[float, float]:
    """Form V on the comparison's directions, for one pair of response columns at a time."""
    grams = None if own is None else comparison.directions.grams(own)
    trace = square = 0.0
    for a, b in zip(*np.triu_indices(len(scores)), strict=True):
        block = scores[a].T @ (scores[b] * signs[:, np.newaxis])
        if grams is not None:
            block += next(grams)
        trace += float(np.trace(block)) * (a == b)
        square += float(np.vdot(block, block)) * (1 if a == b else 2)
    return trace, square


def _traces_on_the_cells(
    comparison: Comparison, scores: Floats, signs: Floats, own: Floats | None
) -> tuple[float, float]:
    """Find the same traces from scores that are projected onto the directions, by cell."""
    products = np.sum([part @ part.T for part in scores], axis=0)
    trace, square = signs @ np.diag(products), signs @ products**2 @ signs
    if own is not None:
        first, second = np.triu_indices(len(scores))
        twice = np.where(first == second, 1, 2)
        by_cell = np.einsum("g,agc,bgc->abc", signs, scores, scores)[first, second]
        trace += np.sum(own[first == second] @ comparison.leverage)
        square += 2 * np.sum(twice @ (by_cell * own))
        square += squared_hat_form(comparison, own * np.sqrt(twice)[:, np.newaxis])
    return float(trace), float(square)


def check_clusters(cells: Cells, sums: SurveySums) -> Notes:
    """Warn if the cases or a group of them lie in one cluster, and note if the clusters are few."""
    notes = Notes()
    if not sums.df and sums.unsampled.any():
        notes.warn(
            StatisticalWarning,
            f"All the cases used lie in {sums.one_cluster}, which shows nothing of the variation "
            "between clusters. That leaves 0 df, so there are no tests and no intervals.",
        )
        return notes
    notes.warn(
        StatisticalWarning, *_lone_cluster_notes(cells, sums), *_fixed_total_notes(cells, sums)
    )
    notes.add(*few_clusters_notes(sums))
    return notes


def _levels_of_terms(cells: Cells) -> Iterator[tuple[Term, Grouping]]:
    terms = (term for term in cells.formula.terms if all(map(cells.is_factor, term.variables)))
    return ((term, cells.group(term.variables)) for term in terms)


def _lone_levels(cells: Cells, sums: SurveySums) -> Iterator[tuple[Term, Grouping, Bools]]:
    """Mark the levels of each term that lie in one sampled cluster, or else hold one case."""
    for term, groups in _levels_of_terms(cells):
        is_lone = groups.sum(cells.cases) <= 1 if sums.own else sums.are_in_one_cluster(groups)
        # A cluster that was selected with certainty has no sampling variance to measure.
        if (is_lone := is_lone & (groups.sum(sums.unsampled) > 0)).any():
            yield term, groups, is_lone


def _lone_cluster_notes(cells: Cells, sums: SurveySums) -> list[str]:
    if sums.own:
        return []
    for term, groups, is_lone in _lone_levels(cells, sums):
        levels = cells.labels(term.variables, groups.keys)[is_lone & (groups.sum(cells.cases) > 1)]
        if len(levels):
            return [
                f"In {term.label}, {listing(levels)} {'lies' if len(levels) == 1 else 'each lie'} "
                f"in {sums.one_cluster}, which shows nothing of the variation between clusters. "
                "Errors and p-values that involve such a level can be far too small. Pool it with "
                "another, or leave it out with subset=."
            ]
    return []


def _fixed_total_notes(cells: Cells, sums: SurveySums) -> list[str]:
    if not isinstance(sums, ReplicateSums):
        return []
    for term, groups in _levels_of_terms(cells):
        if len(levels := cells.labels(term.variables, groups.keys)[sums.may_hide_few(groups)]):
            return [
                f"In {term.label}, the replicates vary the weights of {listing(levels)} less than "
                "the others', and keep their total fixed. Unless much of that population was "
                "sampled, such a level lies in only two to four clusters, and errors and p-values "
                "that involve it can be far too small. Pool it with another."
            ]
    return []


def few_clusters_notes(sums: SurveySums) -> list[str]:
    """Give the footnote on too few clusters, if it is needed."""
    if sums.own or min(sums.df, sums.n_clusters_used) >= FEW_CLUSTERS:
        return []
    shortage = (
        f"There are few clusters: the cases come from {sums.n_clusters_used:,.0f}, and the tests "
        f"have {sums.df:,g} df."
        if isinstance(sums, ClusterSums)
        else f"The replicates give the tests only {sums.df:,g} df."
    )
    return [
        f"{shortage} They then lose power, and intervals can be too narrow, most of all for a "
        "level that lies in only a few clusters."
    ]


class SurveyMeans(DesignBased, ConstantVariance):
    """A numeric response under a survey design."""

    def __init__(self, model: LinearModel, cells: MeanCells, sums: SurveySums) -> None:
        super().__init__(model, cells)
        # A model with no intercept adds the shift back to the response, but the survey's sums are
        # still those of the shifted response.
        self.sums, self._residuals = (
            sums,
            self._residuals_type(model, sums, model.shift - cells.shift),
        )

    def refit(self, change: ModelChange) -> Self:
        """Make the same covariance for a changed model of the same cells."""
        return type(self)(change(self.model), self.cells, self.sums)

    def df(self, whitened: Floats) -> Floats:
        """Give no df to an estimate that rests mostly on levels that each lie in one cluster.

        The residuals of such a level add up to zero, so its variance is left out of the error.
        Proportions have a floor on their variance instead.
        """
        if not self._lone_groups:
            return super().df(whitened)
        shares = np.concatenate(
            [np.empty(0), *map(self._lone_share, self.model.cell_shares(whitened))]
        )
        return np.where(shares > MOST_UNMEASURED_VARIANCE, 0, super().df(whitened))

    @cached_property
    def _lone_groups(self) -> list[tuple[Grouping, Bools]]:
        return [(groups, is_lone) for _, groups, is_lone in _lone_levels(self.cells, self.sums)]

    def _lone_share(self, shares: Floats) -> Floats:
        """Give the share of each estimate's variance that lone levels have, under one variance."""
        weights, squares = self.model.weights, self.sums.squares
        parts = [
            (is_lone * groups.sum(squares) / groups.sum(weights) ** 2)
            @ groups.sum(shares * weights[:, np.newaxis]) ** 2
            for groups, is_lone in self._lone_groups
        ]
        with np.errstate(invalid="ignore"):
            return np.max(parts, axis=0) / (squares @ shares**2)

    def test(self, comparison: Comparison) -> Row:
        """Divide the sum of squares by its mean under the smaller model."""
        moments = self._null_moments(comparison)
        deff = f_ratio(moments.mean, comparison.df * self.scale)
        return self._rao_scott(comparison.sum_sq, moments) | {"deff": deff}
