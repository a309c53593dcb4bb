"""Independent cases with a categorical response: each cell's counts are multinomial."""

from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy import linalg

from catformula.core import limits
from catformula.core.thresholds import LARGE_CELL, NEGLIGIBLE, SIGNIFICANCE_LEVEL, SMALL_CELL
from catformula.core.types import Bools, Floats
from catformula.data.cells import CountCells
from catformula.display.numbers import format_label
from catformula.errors import listing
from catformula.formula.terms import Term
from catformula.inference.counts import cell_departures
from catformula.inference.counts.adjusted_tau import AdjustedTau, CountedCases, adjusted_gain
from catformula.inference.counts.moments import (
    normal_moments,
    onto_simplex,
    smoothed_profiles,
    squared_traces,
    variation,
)
from catformula.inference.counts.robust_pvalue import (
    FOURTH_CUMULANT,
    RAO_SCOTT,
    TWO_MOMENTS,
    in_far_tail,
    robust_pvalue,
)
from catformula.inference.counts.score_intervals import ScoreMargins
from catformula.inference.counts.thin_cells import (
    SamplingUnits,
    single_cases,
    total_and_remainder,
    unpooled_change,
)
from catformula.inference.covariance.base import (
    METHOD,
    Compared,
    Covariance,
    Margins,
    ModelChange,
    Row,
    ratio,
    sandwich_variances,
    symmetric_margins,
)
from catformula.inference.distributions.tails import chi2_tail
from catformula.inference.distributions.tau import TauDistribution
from catformula.linear.model import Comparison, LinearModel

EFFECT_SIZES = ["tau_adj", "lower", "upper"]
_LARGEST_Z, _HALVINGS = 40.0, 36


class Multinomial(Covariance):
    """The covariance of independent cases with a categorical response.

    Tests take their variances from the smaller model's fitted proportions, and estimates take
    theirs from each cell's observed proportions. A row of a table measures its comparison by tau
    and C.
    """

    name = "multinomial"
    statistic_name, pvalue_name = "C", "pvalue_robust"
    size_name, adjusted_size_name = "tau", "tau_adj"
    closing_labels = ("Interaction", "Total")

    def __init__(self, model: LinearModel, cells: CountCells) -> None:
        super().__init__(model)
        self.cells = cells
        self._table = CountedCases(cells.counts, model.coding)

    @property
    def total_sum_sq(self) -> float:
        """The variation of the response, times the number of cases."""
        return self._table.sum_sq

    @property
    def size_unit(self) -> float:
        """The total sum of squares, of which tau is a share."""
        return self.total_sum_sq

    @property
    def response_levels(self) -> pd.Index:
        """The response's levels."""
        return self.cells.levels

    @property
    def standard_deviations(self) -> Floats:
        """The standard deviation of each level's indicator, over all the cases."""
        return np.sqrt(self.cells.overall * (1 - self.cells.overall))

    @property
    def is_ordered(self) -> bool:
        """Whether the response is coded by cumulative indicators, one fewer than its levels."""
        return self.model.coding.shape[1] < len(self.cells.levels)

    @property
    def effective_cases(self) -> Floats:
        """The number of independent cases that each cell is worth."""
        return self.cells.cases

    @cached_property
    def profiles(self) -> Floats:
        """The proportions from which each cell's variance is computed.

        A zero proportion is replaced by a fraction of a case, so that no standard error is zero.
        """
        own = self._smoothed_profiles
        added = (own == 0) * self.cells.overall / (self.effective_cases[:, np.newaxis] + 1)
        return own * (1 - added.sum(axis=1, keepdims=True)) + added

    def tau_of(self, sum_sq: float) -> float:
        """Give a sum of squares as a share of the total."""
        return min(sum_sq / self.total_sum_sq, 1.0)

    def measure(self, comparison: Comparison) -> Row:
        """Give a comparison's df, tau and C."""
        n_contrasts, tau = len(self.cells.levels) - 1, self.tau_of(comparison.sum_sq)
        statistic = (self.cells.nobs - 1) * n_contrasts * tau
        return {"df": n_contrasts * comparison.df, "tau": tau, "C": statistic}

    def test(self, comparison: Comparison) -> Row:
        """Refer C to chi-square, and the sum of squares to its own null distribution."""
        textbook = self._textbook_pvalue(comparison.sum_sq, comparison.df)
        robust, method = robust_pvalue(comparison, self.model, self.cells)
        return {"pvalue": textbook, "pvalue_robust": robust, METHOD: method}

    @cached_property
    def total(self) -> Row:
        """The row of all the cells."""
        return self.row(self.model.between_cells)

    @cached_property
    def interaction(self) -> Row:
        """The row of what the cells explain beyond the formula."""
        return self.row(self.model.lack_of_fit)

    def closing_rows(self) -> dict[str, Row]:
        """Give what the formula leaves out, if anything, and the total."""
        interaction = {"Interaction": self.interaction} if self.model.lack_of_fit.df else {}
        return {**interaction, "Total": self.total}

    def with_effect_sizes(self, table: pd.DataFrame, comparisons: Compared) -> pd.DataFrame:
        """Add each row's tau corrected for chance, with its interval."""
        adjusted = {label: self.adjusted_tau(comparison) for label, comparison in comparisons}
        if closing := [label for label in table.index if label not in adjusted]:
            total, interaction = self.adjusted_cells
            adjusted |= {label: total if label == "Total" else interaction for label in closing}
        rows = [_effect_sizes(adjusted[label]) for label in table.index]
        return table.assign(**{name: [row[name] for row in rows] for name in EFFECT_SIZES})

    def row_with_sizes(self, comparison: Comparison) -> Row:
        """Give a comparison's row, with its effect sizes."""
        return self.row(comparison) | _effect_sizes(self.adjusted_tau(comparison))

    def added_row(self, term: Term) -> Row:
        """Test what a term would add to the formula, and give its effect sizes."""
        return self.row_with_sizes(self.model.effect([term], self.model.terms))

    def refit(self, change: ModelChange) -> Self:
        """Make the same covariance for a changed model of the same cells."""
        return type(self)(change(self.model), self.cells)

    def for_many_tests(self, row: Row) -> Row:
        """Correct a small p-value for skewness, unless it was simulated."""
        if row[METHOD] not in (TWO_MOMENTS, FOURTH_CUMULANT, RAO_SCOTT):
            return row
        df = row["df"] // (len(self.cells.levels) - 1)
        pvalue = in_far_tail(row["pvalue_robust"], df, self.cells, self.model.coding)
        return row | {"pvalue_robust": pvalue}

    @property
    def notes_on_closing_rows(self) -> list[str]:
        """The footnote on the row ``Interaction``, if there is one."""
        note = "Interaction is what the cells explain beyond the formula's terms."
        note += (
            " With so few cases in a cell, it and Total are largely chance." * self.cells.are_thin
        )
        return [note] if self.model.lack_of_fit.df else []

    def notes_on_rows(self, table: pd.DataFrame) -> list[str]:
        """Say where the two p-values disagree, and how the robust ones allow for few counts."""
        notes = []
        textbook, robust = table["pvalue"], table["pvalue_robust"]
        disagree = (
            (textbook < SIGNIFICANCE_LEVEL) != (robust < SIGNIFICANCE_LEVEL)
        ) & robust.notna()
        if disagree.any():
            rows = listing(map(format_label, table.index[disagree]))
            notes.append(
                f"The two p-values disagree at 5% for {rows}. Report pvalue_robust: pvalue assumes "
                "large cells, and the same variance for every response contrast in every cell."
            )
        rows_by_method: dict[str, list[str]] = {}
        for label, method in table.attrs[METHOD].items():
            if method not in (TWO_MOMENTS, RAO_SCOTT):
                rows_by_method.setdefault(method, []).append(format_label(label))
        if rows_by_method:
            ways = (f"For {listing(rows)} it is {way}." for way, rows in rows_by_method.items())
            opening = "Some counts are small, and pvalue_robust allows for that."
            notes.append(" ".join([opening, *ways]))
        return notes

    def matrix(self, whitened: Floats) -> Floats:
        """Add up the cells' multinomial covariances."""
        size = len(whitened) * len(self.cells.levels)
        limits.DESIGN_ENTRIES.check(size * max(size, self.cells.n_cells), "The matrix would take")
        shares = np.hstack([*self.model.cell_shares(whitened)]) * self.model.root_weights
        by_level = [shares * proportion[:, np.newaxis] for proportion in self.profiles.T]
        stacked = np.hstack(by_level)
        return linalg.block_diag(*(shares.T @ part for part in by_level)) - stacked.T @ stacked

    def variances(self, whitened: Floats) -> Floats:
        """Add up the cells' binomial variances."""
        spreads = self.cells.cases[:, np.newaxis] * self.profiles * (1 - self.profiles)
        return sandwich_variances(self.model, whitened, spreads)

    def margins(self, whitened: Floats, errors: Floats) -> Margins:
        """Give score limits, which do not shrink to nothing where a level is rare."""
        cases, own = self.effective_cases, self._smoothed_profiles
        unbiasing = np.where(cases < SMALL_CELL, 1, cases / np.maximum(cases - 1, 1))
        spreads = own * (1 - own) * unbiasing[:, np.newaxis]
        sizes = (self.cells.weight / cases)[:, np.newaxis]
        shares = (of_totals * sizes for of_totals in self.model.cell_shares(whitened))
        return ScoreMargins(shares, cases, self.cells.profiles, spreads)

    def statistics(self, values: Floats, errors: Floats, margins: Margins) -> Floats:
        """Find by bisection the multiplier at which a limit of the score interval equals zero."""
        low, high = np.zeros_like(values), np.full_like(values, _LARGEST_Z)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            below, above = margins(middle)
            reaches = (values <= below) & (values >= -above)
            low, high = np.where(reaches, low, middle), np.where(reaches, middle, high)
        return np.where(np.isnan(values), np.nan, low)

    def within_bounds(self, estimates: pd.DataFrame) -> pd.DataFrame:
        """Keep the limits of a proportion within [0, 1], unless the estimate itself is outside."""
        is_inside = estimates["estimate"].between(-NEGLIGIBLE, 1 + NEGLIGIBLE)
        for name in ("estimate", "lower", "upper"):
            values = estimates[name].mask(estimates[name].abs() < NEGLIGIBLE, 0)
            estimates[name] = values.mask(is_inside, values.clip(0, 1))
        return estimates

    def adjusted_tau(self, comparison: Comparison) -> AdjustedTau:
        """Correct a comparison's tau for chance."""
        model, smaller = self.model, comparison.smaller
        before = model.compare(model.blocks(()), smaller.blocks).sum_sq / self.total_sum_sq
        if not comparison.df or before > 1 - NEGLIGIBLE:
            return AdjustedTau(0.0)
        after = min(before + comparison.sum_sq / self.total_sum_sq, 1.0)
        shares = self.chance_share(smaller.blocks), self.chance_share(comparison.larger.blocks)
        null, variance = self._null_distribution(comparison), self.tau_variance(comparison)
        gain = adjusted_gain((before, after), shares, null, variance, self.cells.nobs)
        return gain if np.isnan(gain.value) else self._widen_interval(gain, comparison)

    @cached_property
    def adjusted_model(self) -> AdjustedTau:
        """The tau of all the formula's terms, corrected for chance."""
        return self.adjusted_tau(self.model.all_terms)

    @cached_property
    def adjusted_cells(self) -> tuple[AdjustedTau, AdjustedTau]:
        """The tau of all the cells, and its part beyond the formula, corrected for chance."""
        model = self.model
        if self.cells.cases.min() >= LARGE_CELL:
            return self.adjusted_tau(model.between_cells), self.adjusted_tau(model.lack_of_fit)
        fitted, leverage = model.unweighted(model.full), model.full.space.leverage
        return total_and_remainder(self._table, fitted, leverage, self.adjusted_model, self._units)

    def tau_variance(self, comparison: Comparison) -> float:
        """Apply the delta method to a comparison's tau."""
        fitted = map(self.model.unweighted, (comparison.smaller, comparison.larger))
        return self._variance_of_sum(self._table.influence(*fitted)[1])

    def cell_pvalues(self, comparison: Comparison) -> Floats:
        """Test each cell's departure from the smaller model."""
        return cell_departures.cell_pvalues(comparison, self.model, self.cells)

    def point_covariances(self, comparison: Comparison, axes: Floats, borrowed: float) -> Floats:
        """Find each cell's covariance on `axes`.

        As in Wilson's interval, each cell first gains `borrowed` pseudo-cases, which here have the
        smaller model's profile.
        """
        cells = self.cells
        pseudo_counts = borrowed * cell_departures.null_profiles(comparison, self.model, cells)
        profiles = (cells.counts + pseudo_counts) / (cells.cases[:, np.newaxis] + borrowed)
        return cell_departures.point_covariances(comparison, profiles, cells.cases, axes)

    def for_wald_intervals(self) -> Covariance:
        """Give symmetric limits and leave zero counts unadjusted, as other tools do."""
        return _WaldMultinomial(self.model, self.cells)

    def _variance_of_sum(self, influence: Floats) -> float:
        """Give the variance of a sum over the cases, from what each count adds to it."""
        return self._table.variance(influence)

    def _null_distribution(self, comparison: Comparison) -> TauDistribution:
        """Give the null distribution of the share of the smaller model's residual explained."""
        smaller = comparison.smaller
        fitted, rank = self.model.unweighted(smaller), smaller.space.rank
        return self._table.null_distribution(fitted, rank, comparison.leverage, comparison.df)

    def _widen_interval(self, gain: AdjustedTau, comparison: Comparison) -> AdjustedTau:
        """Widen the interval for unequal variances, since the correction for chance pools them."""
        model, smaller, df = self.model, comparison.smaller, comparison.df
        if smaller.space.rank == 1 and self.cells.cases.min() >= LARGE_CELL:
            return gain
        larger = model.unweighted(comparison.larger)
        change = unpooled_change(self._table, larger, comparison.leverage, smaller.space.rank, df)
        # Unequal variances also leave the sum of squares fewer degrees of freedom.
        fitted = model.unweighted(smaller)
        own = normal_moments(comparison, onto_simplex(fitted), model.coding)
        trace, square, _ = self._table.residual_moments(fitted)
        widening = ratio(own.half_variance * df * trace**2, own.mean**2 * square)
        widening *= (1 - min(ratio(change, gain.chance), 0)) ** 2
        null_variance = gain.null_variance * float(np.fmax(widening, 1))
        return replace(gain, null_variance=null_variance, leeway=change)

    @property
    def _units(self) -> SamplingUnits:
        return single_cases(self._table)

    @property
    def _unit_variance(self) -> float:
        """What C divides a sum of squares by."""
        cells = self.cells
        per_case = (
            float(variation(cells.overall, self.model.coding)) * cells.nobs / (cells.nobs - 1)
        )
        return per_case / (len(cells.levels) - 1)

    def _textbook_pvalue(self, sum_sq: float, df: int) -> float:
        """Refer C to chi-square, with fewer df for cumulative indicators, which are correlated."""
        coding, n_contrasts = self.model.coding, len(self.cells.levels) - 1
        share = 1.0
        if self.is_ordered:
            overall = self.cells.overall[np.newaxis]
            square = squared_traces(overall, coding @ coding.T)[0]
            share = float(variation(overall, coding)[0] ** 2 / square) / n_contrasts
        return chi2_tail(share * sum_sq / self._unit_variance, share * n_contrasts * df)

    @cached_property
    def _smoothed_profiles(self) -> Floats:
        cells, model, cases = self.cells, self.model, self.effective_cases
        if cases.min() >= SMALL_CELL:
            return cells.profiles
        fitted, leverage = model.unweighted(model.full), model.full.space.leverage
        return smoothed_profiles(cells.profiles, cases, fitted, leverage, cells.overall)


class _WaldMultinomial(Multinomial):
    @cached_property
    def profiles(self) -> Floats:
        return self._smoothed_profiles

    def are_exact(self, whitened: Floats) -> Bools:
        return np.ones(len(whitened), dtype=bool)

    def margins(self, whitened: Floats, errors: Floats) -> Margins:
        return symmetric_margins(errors)

    def within_bounds(self, estimates: pd.DataFrame) -> pd.DataFrame:
        return estimates


def _effect_sizes(adjusted: AdjustedTau) -> Row:
    return dict(
        zip(EFFECT_SIZES, (adjusted.value, *adjusted.interval(SIGNIFICANCE_LEVEL)), strict=True)
    )
