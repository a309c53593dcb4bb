"""Cases that share a subject or a plot: each ``Error()`` term adds a variance of its own."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from catformula.core.cache import remembered
from catformula.core.thresholds import STRATUM_TOLERANCE, UNEQUAL_PLOTS_RATIO
from catformula.core.types import AnovaType, Floats
from catformula.data.cells import MeanCells
from catformula.errors import DesignError, listing
from catformula.formula.terms import Term
from catformula.inference.covariance.base import Compared, ModelChange, Row, f_ratio, f_row, ratio
from catformula.inference.covariance.constant_variance import ConstantVariance, partial_eta_limits
from catformula.inference.sphericity import Sphericity, find_sphericity
from catformula.linear.blocks import Blocks
from catformula.linear.comparisons import nested_models
from catformula.linear.error_strata import StratumFit, StratumFits
from catformula.linear.model import Comparison

_NO_TEST = f_row(np.nan, np.nan, np.nan)
_NO_DF: Row = {"df": 0, "sum_sq": 0.0, "mean_sq": np.nan, **_NO_TEST}


class StratumRow(NamedTuple):
    """A term's row in one stratum. The stratum's residual has no term."""

    stratum: int
    term: Term | None
    columns: Row


class VarianceComponents(ConstantVariance):
    """Every variance is a weighted sum of the strata's residual mean squares.

    There are two F tests. `rows_by_stratum` divides a term's mean square by the residual one of
    its stratum, as R's aov does. `test` is Wald's F from the variance components. They agree in a
    balanced design, and only the second allows for plots of unequal sizes.

    It takes sphericity as given. The subclasses in `repeated_measures` do not.

    Attributes
    ----------
    is_corrected
        Whether the table's tests are corrected for a lack of sphericity.
    is_declared
        Whether the user said if the conditions were randomized.
    """

    name = "spherical"
    description: str | None = "spherical, as declared: the errors are pooled and not corrected"
    is_corrected, is_declared = False, True
    has_varying_df = True
    has_independent_cases = has_one_variance = False
    sampling = "Error() strata. For that, see statsmodels' MixedLM."

    def __init__(self, fits: StratumFits, cells: MeanCells) -> None:
        super().__init__(fits.model.with_responses(fits.fitted_cells()), cells)
        self.fits = fits
        # A stratum whose df are all taken by fixed terms has no residual, and so gets no variance
        # component.
        self.random = [position for position, fit in enumerate(fits.fits) if fit.df_resid > 0]
        self._mean_squares = np.array([fits.fits[position].mean_sq for position in self.random])
        self._df = np.array([fits.fits[position].df_resid for position in self.random])

    def refit(self, change: ModelChange) -> Self:
        """Make the same covariance for a changed model of the same cells."""
        fits = StratumFits(change(self.fits.model), self.fits.strata)
        return type(self)(fits, self.cells)

    @property
    def df_resid(self) -> float:
        """The residual degrees of freedom of the lowest stratum."""
        return float(self._df[-1]) if self.random else 0

    @cached_property
    def ssr(self) -> float:
        """The residual sum of squares of the lowest stratum."""
        return self.fits.fits[self.random[-1]].ssr if self.random else 0.0

    @cached_property
    def total_sum_sq(self) -> float:
        """The sum of squares in all the strata."""
        return sum(fit.ssr + float(fit.response @ fit.response) for fit in self.fits.fits)

    @property
    def rsquared(self) -> float:
        """The share of the sum of squares that the terms explain, in all strata."""
        return 1 - ratio(sum(fit.ssr for fit in self.fits.fits), self.total_sum_sq)

    @property
    def rsquared_adj(self) -> float:
        """NaN, since there is no one residual mean square."""
        return np.nan

    @property
    def components(self) -> Floats:
        """The variance component of each of the `random` strata, which can be negative."""
        return self._from_mean_squares @ self._mean_squares

    @property
    def residual_sd(self) -> float:
        """The root of the sum of the components, so that d is comparable between designs."""
        variance = self.components.sum()
        return float(np.sqrt(variance)) if variance > 0 else np.nan

    @remembered
    def rows_by_stratum(self, type: AnovaType) -> list[StratumRow]:
        """Test each term in each stratum where it has a part, and then give the residual."""
        model, rows = self.fits.model, []
        projectors = {
            term: [self.fits.projector(model.fit(blocks)) for blocks in pair]
            for term, pair in nested_models(model, type).items()
        }
        for stratum, fit in enumerate(self.fits.fits):
            for term, pair in projectors.items():
                if columns := _test_in_strata([fit], *pair):
                    del columns["df_resid"]  # The stratum's last row shows it.
                    rows.append(StratumRow(stratum, term, columns))
            if fit.df_resid:
                df_resid = int(fit.df_resid) if fit.df_resid % 1 == 0 else fit.df_resid
                residual = {"df": df_resid, "sum_sq": fit.ssr, "mean_sq": fit.mean_sq}
                rows.append(StratumRow(stratum, None, residual | _NO_TEST))
        return rows

    def rows_with_every_term(self, type: AnovaType) -> list[StratumRow]:
        """Add to `rows_by_stratum` a row of 0 df for each term that adds nothing in any stratum.

        The row goes in the lowest stratum in which the term alone would have a part.
        """
        model, rows = self.fits.model, list(self.rows_by_stratum(type))
        tested = {row.term for row in rows}
        for term in (term for term in model.terms if term not in tested):
            alone = model.effect([term], filter(term.contains, model.terms))
            pair = [self.fits.projector(fit) for fit in (alone.smaller, alone.larger)]
            own = [i for i, fit in enumerate(self.fits.fits) if fit.compare(*pair)[0]]
            rows.append(StratumRow(max(own, default=rows[-1].stratum), term, _NO_DF))
        places = {term: place for place, term in enumerate([*model.terms, None])}
        return sorted(rows, key=lambda row: (row.stratum, places[row.term]))

    def table_row(self, row: StratumRow, effect_sizes: bool) -> Row:
        """Give all the columns of a row of the table by stratum."""
        return row.columns | self._corrections(row) | (self._sizes(row) if effect_sizes else {})

    def _corrections(self, row: StratumRow) -> Row:
        """Give the columns that correct a row's test for a lack of sphericity."""
        return {}

    def _sizes(self, row: StratumRow) -> Row:
        """Give a row's forms of eta-squared, its partial omega-squared, and an interval."""
        fits, sum_sq = self.fits.fits, row.columns["sum_sq"] if row.term else np.nan
        own, top = fits[row.stratum], fits[min(self.random, default=row.stratum)]
        # Omega-squared counts the variation between the subjects too, as R's effectsize does.
        errors = top.ssr + top.mean_sq + own.ssr * (own is not top)
        return {
            "eta_sq": ratio(sum_sq, self.total_sum_sq),
            "partial_eta_sq": ratio(sum_sq, sum_sq + own.ssr),
            "generalized_eta_sq": ratio(sum_sq, sum_sq + sum(fit.ssr for fit in fits)),
            "partial_omega_sq": ratio(sum_sq - row.columns["df"] * own.mean_sq, sum_sq + errors),
            **partial_eta_limits(row.columns, own.ssr),
        }

    @cached_property
    def terms_in_several_strata(self) -> list[Term]:
        """The terms with a contrast on which more than one stratum has information."""
        fits, terms = self.fits, [row.term for row in self.rows_by_stratum(1)]
        n_directions = sum(len(fit.response) for fit in [fits.grand_mean, *fits.fits])
        if n_directions == self.model.full.space.rank:
            return []
        return [term for term in self.model.terms if terms.count(term) > 1]

    @property
    def covariates_of_several_slopes(self) -> list[Term]:
        """The covariates that vary in several strata, and so have a slope in each."""
        return [term for term in self.terms_in_several_strata if self.model.scores_of(term)]

    def terms_tested_in(self, stratum: int) -> list[Term]:
        """List the terms for which this is the lowest stratum."""
        lowest = {row.term: row.stratum for row in self.rows_by_stratum(1) if row.term}
        return [term for term, own in lowest.items() if own == stratum]

    def plot_sizes(self, stratum: int) -> Floats:
        """Count the cases of each subject or plot of a stratum."""
        strata = self.fits.strata
        return np.bincount(strata.groups[stratum].ids, strata.units.cases).astype(float)

    @cached_property
    def terms_on_unequal_plots(self) -> list[Term]:
        """The terms whose plots differ so much in size that their stratum's F test fails."""
        sizes = {i: self.plot_sizes(i) for i in self.random if i < len(self.fits.strata.groups)}
        unequal = (i for i, own in sizes.items() if own.max() >= UNEQUAL_PLOTS_RATIO * own.min())
        return [term for stratum in unequal for term in self.terms_tested_in(stratum)]

    @remembered
    def sphericity(self, stratum: int, term: Term | None) -> Sphericity | None:
        """Measure the sphericity of a row, if it is tested within subjects."""
        return find_sphericity(self.cells, self.fits, stratum, term) if term else None

    def sphericities(self, type: AnovaType) -> list[tuple[StratumRow, Sphericity]]:
        """List the rows that are tested within subjects, each with its sphericity."""
        rows = self.rows_by_stratum(type)
        return [(row, found) for row in rows if (found := self.sphericity(row.stratum, row.term))]

    def row(self, comparison: Comparison) -> Row:
        """Give a comparison's row, adding up the strata's parts if a covariate has several slopes.

        The usual test relies on one set of coefficients, which cannot hold a slope for each
        stratum.
        """
        if not (self.covariates_of_several_slopes and comparison.df):
            return super().row(comparison)
        pair = [self.fits.projector(fit) for fit in (comparison.smaller, comparison.larger)]
        return _test_in_strata(self.fits.fits, *pair) or super().row(comparison)

    def closing_rows(self) -> dict[str, Row]:
        """Give none, since each stratum has a residual of its own."""
        return {}

    def with_effect_sizes(self, table: pd.DataFrame, comparisons: Compared) -> pd.DataFrame:
        """Refuse, since a row of such a table can span several strata."""
        raise DesignError(
            "With Error(), an effect size belongs to a term in a stratum. Use "
            "anova(effect_sizes=True)."
        )

    def added_row(self, term: Term) -> Row:
        """Test the term in the lowest stratum where it has a part."""
        larger = self.with_term(term)
        rows = [row for row in larger.rows_by_stratum(1) if row.term == term]
        return larger.table_row(rows[-1] if rows else StratumRow(0, None, _NO_DF), True)

    def chance_share(self, blocks: Blocks) -> float:
        """Refuse, since each stratum has a residual of its own."""
        raise DesignError(
            "With Error() there is no one residual to correct for chance by. Use importance(), or "
            "anova(effect_sizes=True)."
        )

    def notes_on_rows(self, table: pd.DataFrame) -> list[str]:
        """Say which rows differ from those of the table by stratum."""
        named = {name for label in table.index for name in str(label).split(" + ")}
        unequal = [term.label for term in self.terms_on_unequal_plots if term.label in named]
        if not unequal or self.covariates_of_several_slopes:
            return []
        return [
            f"The test of {listing(unequal)} allows for the unequal sizes of the subjects or "
            "plots, so it differs from that in anova()."
        ]

    def require_one_slope(self, what: str) -> None:
        """Refuse to give `what` if some covariate has a slope in each of several strata."""
        for term in self.covariates_of_several_slopes[:1]:
            raise DesignError(
                f"{term.label} has its own slope in each stratum, so there is no one {what}. Fit "
                "its mean in each subject, and its departure from that mean, as two covariates."
            )

    def test(self, comparison: Comparison) -> Row:
        """Test the directions that the larger model adds, by Wald's F."""
        if not (comparison.df and self.random):
            return _NO_TEST | {"df_resid": np.nan}
        effects, whitened = self._added_directions(comparison)
        statistic, df = self.wald_f(self.wald(effects, self.matrix(whitened)), whitened)
        return f_row(statistic, comparison.df, df) | {"df_resid": df}

    def _added_directions(self, comparison: Comparison) -> tuple[Floats, Floats]:
        """Give the effects that a larger model adds, and their whitened combinations."""
        directions = comparison.directions.dense()
        whitened = directions.T @ (self.fits.whitened_cells * self.model.root_weights)
        # Only the formula's own directions have a covariance. Any other would test rounding error.
        if np.sum(whitened**2) < comparison.df - STRATUM_TOLERANCE:
            raise DesignError(
                "With Error(), only what the formula's model contains can be tested. Add the "
                "term to the formula, or call interactions()."
            )
        return directions.T @ comparison.larger.weighted[:, 0], whitened

    def matrix(self, whitened: Floats) -> Floats:
        """Add up the strata's parts."""
        if not self.random:
            return np.full((len(whitened), len(whitened)), np.nan)
        return whitened @ np.tensordot(self._mean_squares, self._by_stratum, 1) @ whitened.T

    def variances(self, whitened: Floats) -> Floats:
        """Add up the strata's parts; NaN if negative components outweigh the others."""
        variances = self._parts(whitened).sum(axis=1, keepdims=True)
        return np.where((variances >= 0) & bool(self.random), variances, np.nan)

    def df(self, whitened: Floats) -> Floats:
        """Apply Satterthwaite's approximation, which within one stratum gives its own df."""
        parts = self._parts(whitened)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.round(parts.sum(axis=1) ** 2 / (parts**2 @ (1 / self._df)), 10)

    def joint_df(self, whitened: Floats) -> float:
        """Combine the df of uncorrelated directions, as Fai and Cornelius do."""
        if not self.random:
            return np.nan
        df = self.df(np.linalg.eigh(self.matrix(whitened))[1].T @ whitened)
        if not df.min() > 2 or np.ptp(df) < 1e-8:
            return float(df.min())
        mean = np.sum(df / (df - 2))
        return float(2 * mean / (mean - len(df)))

    def _parts(self, whitened: Floats) -> Floats:
        shares = np.zeros((len(whitened), len(self.random)))
        for column, form in enumerate(self._by_stratum):
            shares[:, column] = np.sum(whitened @ form * whitened, axis=1)
        return shares * self._mean_squares

    def _cross_products(self, position: int, columns: Floats) -> Floats:
        """Give the cross-products of some columns' totals in one stratum's groups."""
        strata = self.fits.strata
        totals = strata.totals(position, columns) if position < len(strata.groups) else columns
        return totals.T @ totals

    @cached_property
    def _from_mean_squares(self) -> Floats:
        """Invert the expected mean squares."""
        strata = self.fits.strata
        traces = np.column_stack([strata.traces, strata.df])
        expected = [
            [
                (traces[row, column] - np.trace(self._cross_products(column, fit.basis)))
                / fit.df_resid
                for column in self.random
            ]
            for row, fit in enumerate(self.fits.fits)
            if row in self.random
        ]
        return np.linalg.inv(np.reshape(expected, (len(self.random), len(self.random))))

    @cached_property
    def _by_stratum(self) -> Floats:
        """The covariance of the whitened coefficients, per unit of each stratum's mean square."""
        weights = self.fits.estimator.T
        forms = [self._cross_products(position, weights) for position in self.random]
        return np.tensordot(self._from_mean_squares.T, forms, 1) if forms else np.empty((0, 0, 0))


def _test_in_strata(fits: Sequence[StratumFit], smaller: Floats, larger: Floats) -> Row | None:
    """Test each stratum's part of a comparison against its own residual; None if none has one."""
    parts = [(fit, *fit.compare(smaller, larger)) for fit in fits]
    if not (parts := [(fit, df, sum_sq) for fit, df, sum_sq in parts if df]):
        return None
    df, sum_sq = sum(part[1] for part in parts), sum(part[2] for part in parts)
    statistic = sum(f_ratio(own / df, fit.mean_sq) for fit, _, own in parts)
    df_resid = min(fit.df_resid for fit, *_ in parts)
    test = f_row(statistic, df, df_resid) | {"df_resid": df_resid}
    return {"df": df, "sum_sq": sum_sq, "mean_sq": sum_sq / df, **test}
