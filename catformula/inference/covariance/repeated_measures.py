"""``Error()`` without the promise of sphericity: corrected tests, and separate errors."""

import math
from dataclasses import replace
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from catformula.core.grouping import Grouping, group_by
from catformula.core.thresholds import LEAST_EPSILON, NEGLIGIBLE, ROUNDING
from catformula.core.types import Floats
from catformula.data.cells import MeanCells, Score, Units
from catformula.errors import (
    DesignError,
    LimitError,
    StatisticalWarning,
    counted,
    listing,
    warnings_to,
)
from catformula.formula.terms import Term, Variable
from catformula.inference.covariance.base import TEST_DF, Covariance, Row, f_row
from catformula.inference.covariance.error_strata import StratumRow, VarianceComponents
from catformula.inference.distributions.tails import f_tail
from catformula.linear.blocks import is_coarser
from catformula.linear.error_strata import ErrorStrata, StratumFits, factors_within
from catformula.linear.model import Comparison, LinearModel
from catformula.linear.solvers.matrices import row_dots

CORRECTED = ["df_gg", "df_resid_gg", "pvalue_gg"]


class RepeatedMeasures(VarianceComponents):
    """The default under ``Error()``, since no data can show that conditions were randomized.

    The table by stratum has Greenhouse and Geisser's correction beside each test. Other results
    pool the errors, and are checked against `separate_errors`.
    """

    name = "nonrobust"
    description: str | None = None
    is_corrected, is_declared = True, False

    @cached_property
    def separate_errors(self) -> Covariance | None:
        """The unstructured covariance, if the design allows it and has several conditions."""
        try:
            with warnings_to(lambda *_: None):  # They would be about a fit that no one asked for.
                separate = unstructured(self)
        except (DesignError, LimitError):
            return None
        return separate if separate.n_conditions > 1 else None

    @property
    def is_far_from_spherical(self) -> bool:
        """Whether some term's epsilon is low."""
        return any(found.eps_hf < LEAST_EPSILON for _, found in self.sphericities(1))

    def _corrections(self, row: StratumRow) -> Row:
        """Multiply both df by epsilon. A row that needs no correction repeats its own test."""
        found = self.sphericity(row.stratum, row.term)
        df, df_resid = (x * (found.eps_gg if found else 1) for x in row.columns[TEST_DF])
        pvalue = f_tail(row.columns["F"], df, df_resid)
        return dict(zip(CORRECTED, (df, df_resid, pvalue), strict=True))


class Unstructured(RepeatedMeasures):
    """Each subject has one value in each condition, and their covariance can have any form.

    It is the same for all subjects, and is estimated from the residuals of the strata. If every
    term between subjects interacts with those within, that is the multivariate model of R's afex.
    Make it with `unstructured`.
    """

    name = "unstructured"
    description = "unstructured, which gives each estimate its own error"
    is_declared = True
    separate_errors = None
    is_far_from_spherical = False

    @property
    def n_conditions(self) -> int:
        """The number of values that each subject has."""
        return len(self.fits.strata.roots) // self.fits.strata.groups[0].n_groups

    def test(self, comparison: Comparison) -> Row:
        """Divide the sum of squares by its null mean, and match two moments of each, as Box does.

        For a term of the table that is Greenhouse and Geisser's test. With one df it is the t test.
        """
        statistic = df = df_resid = np.nan
        if comparison.df:
            whitened = self._added_directions(comparison)[1]
            matrix = self.matrix(whitened)
            if (by_chance := np.trace(matrix)) > comparison.df * self.noise_variance:
                statistic, df = comparison.sum_sq / by_chance, _effective_rank(matrix)
                n_errors = _effective_rank(self._on_conditions(whitened))
                df_resid = self.df(whitened).min() * n_errors
        return f_row(statistic, df, df_resid) | {"df_resid": df_resid, "df_gg": df}

    def notes_on_rows(self, table: pd.DataFrame) -> list[str]:
        """Say which distribution the p-values come from, if any is corrected."""
        note = "pvalue has Greenhouse and Geisser's correction: F has df_gg and df_resid df."
        return [note] if (table["df_gg"] < table["df"]).any() else []

    def matrix(self, whitened: Floats) -> Floats:
        """Add up the subjects' covariances."""
        return (whitened @ self._root) @ (whitened @ self._root).T

    def variances(self, whitened: Floats) -> Floats:
        """Add up the subjects' variances."""
        return np.sum((whitened @ self._root) ** 2, axis=1, keepdims=True)

    def df(self, whitened: Floats) -> Floats:
        """Give the fewest df that the subjects have in any stratum that an estimate uses."""
        fits, df = self.fits, np.full(len(whitened), max(self._subject_df))
        # The grand mean varies as the subjects' means do.
        strata = [fits.grand_mean, *(fits.fits[position] for position in self.random)]
        for own, fit in zip([self._subject_df[0], *self._subject_df], strata, strict=True):
            if own < max(self._subject_df):
                part = whitened @ (fits.estimator @ fit.basis)
                is_used = row_dots(part, part) > NEGLIGIBLE * row_dots(whitened, whitened)
                df[is_used] = np.minimum(df[is_used], own)
        return df

    def wald_f(self, statistic: float, whitened: Floats) -> tuple[float, float]:
        """Apply Hotelling's distribution, since the contrasts' covariance uses up df."""
        sizes, df = np.linalg.eigvalsh(self._on_conditions(whitened)), self.df(whitened).min()
        n_contrasts = min(int(np.count_nonzero(sizes > ROUNDING * sizes[-1])), len(whitened))
        left = float(df + 1 - n_contrasts)
        return statistic * left / (df * len(whitened)), left

    @cached_property
    def _subject_df(self) -> Floats:
        """Each stratum's residual df for one of its contrasts of conditions."""
        strata = self.fits.strata
        n_contrasts = np.ceil(strata.df[self.random] / strata.groups[0].n_groups)
        df: Floats = self._df / n_contrasts
        return df

    @cached_property
    def _loadings(self) -> Floats:
        """The coefficients' weights on independent errors, by coefficient, subject and error.

        Variances are sums of their squares, so a small one loses no digits to cancellation.
        """
        # A term that a stratum lacks stays in its residuals, as it does in the estimates' errors.
        parts = np.column_stack([self.fits.fits[position].residuals for position in self.random])
        # The units are sorted by subject, and then by condition.
        residuals = (parts @ self._subject_df**-0.5).reshape(-1, self.n_conditions)
        root = np.transpose(np.linalg.qr(residuals, "r"))
        loadings: Floats = self.fits.estimator.reshape(-1, *residuals.shape) @ root
        return loadings

    @cached_property
    def _root(self) -> Floats:
        """A square root of the covariance of the whitened coefficients."""
        stacked = self._loadings.reshape(len(self._loadings), -1).T
        return np.transpose(np.linalg.qr(stacked, "r"))

    def _on_conditions(self, whitened: Floats) -> Floats:
        """Give the covariance of the contrasts of conditions that some combinations involve."""
        stacked = np.tensordot(whitened, self._loadings, 1).reshape(-1, self._loadings.shape[-1])
        products: Floats = stacked.T @ stacked
        return products


def unstructured(pooled: VarianceComponents) -> Unstructured:
    """Average to one value for each subject and condition, and give each contrast its own stratum.

    The subjects are the units of the first stratum that has a residual.
    """
    cells, strata = pooled.cells, pooled.fits.strata
    position = _subject_stratum(pooled)
    subject, within = strata.terms[position], factors_within(cells, strata, position)
    units = _subject_means(cells, strata, position, within)
    averaged = _cells_of(units, cells)
    errors = [
        Term((*subject.variables, *factors))
        for size in range(len(within) + 1)
        for factors in combinations(within, size)
    ]
    means, contrasts = averaged.mean[:, np.newaxis], pooled.fits.model.contrasts
    model = LinearModel(averaged, averaged.cases, means, cells.shift, contrasts)
    covariance = Unstructured(StratumFits(model, ErrorStrata(units, errors)), averaged)
    if averaged.nobs != cells.nobs:
        each = " and ".join([subject.label, *(variable.label for variable in within)])
        covariance.notes.add(
            f"The {counted(cells.nobs, 'case')} were averaged to {averaged.nobs:,}: one for each "
            f"{each}, as in R's afex."
        )
    transformed = [v.label for v in cells.predictors if not (cells.is_factor(v) or v.is_bare)]
    if transformed and np.ptp(pooled.plot_sizes(position)):
        covariance.notes.warn(
            StatisticalWarning,
            f"The mean behind {listing(transformed)} is that of the rows, so a subject with more "
            "rows counts more in it. Compute it as a column first.",
        )
    return covariance


def _subject_stratum(pooled: VarianceComponents) -> int:
    cells, strata = pooled.cells, pooled.fits.strata
    groups = strata.groups
    first, *others = [position for position in pooled.random if position < len(groups)] or [-1]
    if first < 0 or not all(is_coarser(groups[first], groups[other]) for other in others):
        raise _refusal(
            "one kind of subject, in which the rest of Error() is nested, and more subjects than "
            "the terms between them have df",
            "For crossed random factors, leave out cov_type",
        )
    known = {
        name for v in (*strata.terms[first].variables, *cells.predictors) for name in v.columns
    }
    for other in (other for other in others if factors_within(cells, strata, other)):
        for inner in (v for v in strata.terms[other].variables if known.isdisjoint(v.columns)):
            raise _refusal(
                f"one kind of subject, but the conditions vary within each {inner.label} too",
                f"To average over {inner.label}, leave it out of Error(). If it is a condition, "
                "add it to the formula's terms",
            )
    return first


def _subject_means(
    cells: MeanCells, strata: ErrorStrata, position: int, within: list[Variable]
) -> Units:
    """Make a unit of one case for each subject and condition, sorted in that order."""
    units, subject, subjects = strata.units, strata.terms[position], strata.groups[position]
    factors = {v: units.factors[v] for v in subject.variables}
    factors |= {v: cells.key(v).take(units.cell) for v in within}
    grouping = group_by(list(factors.values()), len(units.cell))
    cell = units.cell[grouping.representatives()]
    by_subject = np.empty(subjects.n_groups, dtype=np.intp)
    by_subject[subjects.ids] = units.cell
    for variable in (v for v in cells.predictors if not cells.is_factor(v)):
        codes = cells.key(variable).codes
        if not np.array_equal(codes[units.cell], codes[by_subject[subjects.ids]]):
            raise _refusal(
                f"covariates that are constant within each {subject.label}, but {variable.label} "
                "varies",
                "If it names the conditions, make it a factor and call trend(). Otherwise use "
                "statsmodels' MixedLM",
            )
    if grouping.n_groups != subjects.n_groups * math.prod(cells.key(v).n_levels for v in within):
        raise _refusal(
            f"each {subject.label} in every combination of "
            f"{' and '.join(variable.label for variable in within)}",
            "For incomplete blocks, pass cov_type='spherical'",
        )
    means = grouping.pool(units.mean, units.cases)[1]
    keys = dict(zip(factors, grouping.keys, strict=True))
    return Units(cell, keys, np.ones(len(cell)), means, np.zeros(len(cell)))


def _cells_of(units: Units, cells: MeanCells) -> MeanCells:
    """Gather the subjects' means into the same cells, in which each counts as one case."""
    by_cell = Grouping(units.cell, np.bincount(units.cell), [])
    cases, mean, within = by_cell.pool(units.mean, units.cases)
    predictors = dict(cells.predictors)
    # A covariate is held at its mean over the subjects, however many rows each had.
    for variable, value in predictors.items():
        if isinstance(value, Score) and variable.is_bare:
            predictors[variable] = replace(value, reference=cases @ value.matrix / cases.sum())
    sums: dict[str, Any] = {"cases": cases, "weight": cases, "mean": mean, "within": within}
    return replace(cells, predictors=predictors, units=units, **sums)


def _refusal(need: str, remedy: str) -> DesignError:
    return DesignError(f"cov_type='unstructured' needs {need}. {remedy}.")


def _effective_rank(matrix: Floats) -> float:
    """Give Satterthwaite's df for a quadratic form with this matrix."""
    return round(float(np.trace(matrix) ** 2 / np.sum(matrix**2)), 10)
