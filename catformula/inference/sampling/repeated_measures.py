"""Repeated measures with no promise of sphericity: each estimate has an error of its own."""

import math
from dataclasses import replace
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from catformula.core.grouping import Grouping, group_by
from catformula.core.notes import Notes, method_note
from catformula.core.thresholds import NEGLIGIBLE, ROUNDING
from catformula.core.types import Floats
from catformula.data.cells import MeanCells, Score, Units
from catformula.errors import DesignError, StatisticalWarning, counted, listing
from catformula.formula.terms import Term, Variable
from catformula.inference.sampling.base import Residuals
from catformula.inference.sampling.error_strata import VarianceComponents
from catformula.inference.strata_rows import plot_sizes
from catformula.linear.error_strata import ErrorStrata, StratumFits, factors_within
from catformula.linear.model import LinearModel
from catformula.linear.solvers.matrices import row_dots


class Unstructured(VarianceComponents):
    """Each subject has one value in each condition, and their covariance can have any form.

    It is the same for all subjects, and is estimated from the residuals of the strata. If every
    term between subjects interacts with those within, that is the multivariate model of R's afex.
    Make it with `unstructured`.
    """

    @property
    def n_conditions(self) -> int:
        """The number of values that each subject has."""
        return len(self.fits.strata.roots) // self.fits.strata.groups[0].n_groups

    def matrix(self, residuals: Residuals, whitened: Floats) -> Floats:
        """Add up the subjects' covariances."""
        return (whitened @ self._root) @ (whitened @ self._root).T

    def variances(self, residuals: Residuals, whitened: Floats) -> Floats:
        """Add up the subjects' variances."""
        return np.sum((whitened @ self._root) ** 2, axis=1, keepdims=True)

    def dfs(self, residuals: Residuals, whitened: Floats) -> Floats:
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

    def joint_df(self, residuals: Residuals, whitened: Floats) -> tuple[float, float]:
        """Apply Hotelling's distribution, since the contrasts' covariance uses up df."""
        sizes = np.linalg.eigvalsh(self.on_conditions(whitened))
        n_contrasts = min(int(np.count_nonzero(sizes > ROUNDING * sizes[-1])), len(whitened))
        df = float(self.dfs(residuals, whitened).min())
        return df + 1 - n_contrasts, (df + 1 - n_contrasts) / df

    def on_conditions(self, whitened: Floats) -> Floats:
        """Give the covariance of the contrasts of conditions that some combinations involve."""
        stacked = np.tensordot(whitened, self._loadings, 1).reshape(-1, self._loadings.shape[-1])
        products: Floats = stacked.T @ stacked
        return products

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


def unstructured(pooled: VarianceComponents, notes: Notes) -> Unstructured:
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
    if averaged.nobs != cells.nobs:
        each = " and ".join([subject.label, *(variable.label for variable in within)])
        note = (
            f"The {counted(cells.nobs, 'case')} were averaged to {averaged.nobs:,}: one for each "
            f"{each}, as in R's afex."
        )
        notes.add(method_note(note))
    transformed = [v.label for v in cells.predictors if not (cells.is_factor(v) or v.is_bare)]
    if transformed and np.ptp(plot_sizes(pooled.fits, position)):
        notes.warn(
            StatisticalWarning,
            f"The mean behind {listing(transformed)} is that of the rows, so a subject with more "
            "rows counts more in it. Compute it as a column first.",
        )
    return Unstructured(StratumFits(model, ErrorStrata(units, errors)), averaged, "unstructured")


def _subject_stratum(pooled: VarianceComponents) -> int:
    cells, strata = pooled.cells, pooled.fits.strata
    if (first := pooled.subject_stratum) is None:
        raise _refusal(
            "one kind of subject, in which the rest of Error() is nested, and more subjects than "
            "the terms between them have df",
            "For crossed random factors, leave out cov_type",
        )
    known = {
        name for v in (*strata.terms[first].variables, *cells.predictors) for name in v.columns
    }
    others = [position for position in pooled.random if first < position < len(strata.groups)]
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
