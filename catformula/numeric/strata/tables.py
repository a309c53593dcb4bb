"""The tables of `aov` when the formula has an ``Error()`` term, and its summary."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from catformula.core.cache import remembered
from catformula.core.options import check_flag
from catformula.core.types import AnovaType
from catformula.data.cells import MeanCells
from catformula.display.noted_table import notes_of, with_notes
from catformula.display.summary import Summary, Table, join_summaries
from catformula.errors import LimitError, listing
from catformula.inference.covariance.error_strata import StratumRow, VarianceComponents
from catformula.inference.distributions.tails import f_tail
from catformula.linear.comparisons import nested_models
from catformula.linear.error_strata import ErrorStrata, factors_within
from catformula.numeric.summary import cell_table
from catformula.results.notes import describe_gaps, numeric_factors, summarize_fit
from catformula.results.tables import ANOVA_TYPES, anova_notes, as_table, without_idle_corrections
from catformula.results.terms import label_terms

_SPHERICITY = ["mauchly_pvalue", "eps_gg", "pvalue_gg", "eps_hf", "pvalue_hf"]


def anova_by_stratum(
    covariance: VarianceComponents, type: AnovaType, effect_sizes: bool, cautions: Sequence[str]
) -> pd.DataFrame:
    """Test each term in every stratum where it has degrees of freedom.

    `cautions` are the notes from `check_strata`.
    """
    check_flag("effect_sizes", effect_sizes)
    rows = {
        _label(covariance, row): covariance.table_row(row, effect_sizes)
        for row in covariance.rows_with_every_term(type)
    }
    table = without_idle_corrections(as_table(covariance, rows, _index(rows)))
    untested = describe_gaps(table.droplevel("stratum"), "pvalue")
    notes = [*covariance.notes, *anova_notes(covariance, type), *untested, *cautions]
    if covariates := covariance.covariates_of_several_slopes:
        notes.append(f"{listing(t.label for t in covariates)} has its own slope in each stratum.")
    if covariance.is_corrected:
        notes += pooled_error_notes(covariance)
    if "pvalue_gg" in table:
        notes.append(
            "pvalue_gg has Greenhouse and Geisser's correction, with df_gg and df_resid_gg. Report "
            "it for repeated measures."
            + " If the conditions were randomized, declare cov_type='spherical' and report pvalue."
            * (not covariance.is_declared)
        )
    return with_notes(table, *notes, *(_size_notes(covariance, table) if effect_sizes else ()))


def _size_notes(covariance: VarianceComponents, table: pd.DataFrame) -> list[str]:
    notes = ["lower and upper are limits of partial_eta_sq, with no correction for sphericity."]
    notes *= "pvalue_gg" in table
    if covariance.fits.strata.units.cases.max() > 1:
        notes.append(
            "generalized_eta_sq counts the variation among the rows of one subject and condition "
            "as error. cov_type='unstructured' averages those rows first, as R's afex does, which "
            "gives a larger value."
        )
    return notes


def sphericity_table(covariance: VarianceComponents, type: AnovaType) -> pd.DataFrame:
    """Give Mauchly's test and both corrections, for each row that is tested within subjects."""
    rows = {}
    for row, found in covariance.sphericities(type):
        df = np.array([row.columns["df"], covariance.fits.fits[row.stratum].df_resid])
        gg, hf = (f_tail(row.columns["F"], *(df * eps)) for eps in (found.eps_gg, found.eps_hf))
        rows[_label(covariance, row)] = [found.mauchly_pvalue, found.eps_gg, gg, found.eps_hf, hf]
    return pd.DataFrame(list(rows.values()), _index(rows), _SPHERICITY, dtype=float)


def pooled_error_notes(covariance: VarianceComponents) -> list[str]:
    """Write a note if several within-subject factors share one error term.

    No correction for sphericity then allows for their errors being different.
    """
    cells, strata = covariance.cells, covariance.fits.strata
    within = factors_within(cells, strata, 0)
    n_units = strata.groups[0].n_groups * cells.group(within).n_groups
    has_own_strata = np.count_nonzero(strata.df) >= 2 ** len(within)
    if has_own_strata or len(within) < 2 or n_units != len(strata.roots):
        return []
    names = [variable.label for variable in within]
    return [
        f"Terms of {' and '.join(names)} share one error term, and no correction for sphericity "
        f"allows for that. For repeated measures write "
        f"Error({strata.labels[0]}/({' * '.join(names)}))."
    ]


def variance_components(covariance: VarianceComponents) -> pd.DataFrame:
    """Tabulate the variance that each stratum adds."""
    strata = covariance.fits.strata
    variances = np.full(len(strata.labels), np.nan)
    variances[covariance.random] = covariance.components
    table = pd.DataFrame({"variance": variances}, pd.Index(strata.labels, name="stratum"))
    table, notes = table[strata.df > 0], []
    if len(unknown := table.index[table["variance"].isna()]):
        notes.append(f"The variance of {listing(unknown)} cannot be estimated: it has no residual.")
    if len(negative := table.index[table["variance"] < 0]):
        notes.append(
            f"The variance of {listing(negative)} is estimated below 0, which suggests that "
            "it is small or zero. It is shown and used as it is, as the F tests do."
        )
    return with_notes(table.assign(sd=np.sqrt(table["variance"].where(lambda x: x >= 0))), *notes)


@remembered
def corrected_pvalues(covariance: VarianceComponents, type: AnovaType) -> pd.Series:
    """Correct the p-values of the table by stratum, for the conclusions of a report.

    Within-subject terms get Greenhouse and Geisser's correction. A term whose plots are very
    unequal in size is tested from the variance components instead. A covariate that has a slope in
    several strata gets the smallest of its p-values, with Bonferroni's adjustment.
    """
    model, pvalues = covariance.model, uncorrected_pvalues(covariance, type)
    if covariance.is_corrected:
        pvalues.update(sphericity_table(covariance, type)["pvalue_gg"])
    labels = pvalues.index.get_level_values("term")
    for term, pair in nested_models(model, type).items():
        is_term = labels == label_terms(covariance, [term])
        if term in covariance.terms_on_unequal_plots:
            pvalues[is_term] = covariance.row(model.compare(*pair))["pvalue"]
        elif model.scores_of(term):
            pvalues[is_term] = min(pvalues[is_term].min() * is_term.sum(), 1)
    return pvalues


def uncorrected_pvalues(covariance: VarianceComponents, type: AnovaType) -> pd.Series:
    """Give the p-values of the table by stratum."""
    rows = {_label(covariance, r): r.columns["pvalue"] for r in covariance.rows_by_stratum(type)}
    return pd.Series(list(rows.values()), _index(rows), float)


def summarize_strata(
    covariance: VarianceComponents, table: pd.DataFrame, type: AnovaType
) -> Summary:
    """Lay out the table by stratum, the corrected tests and the variance components."""
    cells, notes = covariance.cells, notes_of(table)
    tables = [Table("anova", f"Analysis of variance ({ANOVA_TYPES[type]})", table)]
    notes += [
        f"{variable.label} is a factor, not a slope, because Error() names it. "
        f"trend({variable.label!r}) tests its linear part."
        for variable in numeric_factors(cells)
        if cells.key(variable).n_levels > 2
    ]
    if "pvalue_gg" in table:
        corrections = sphericity_table(covariance, type).droplevel("stratum")
        tables.append(Table("sphericity", "Sphericity", corrections[corrections["eps_gg"] < 1]))
    try:
        components = variance_components(covariance)
        tables.append(Table("variance_components", "Variance components", components))
        notes += notes_of(components)
    except LimitError as error:
        notes.append(f"The variance components are not listed. {error}")
    values: dict[str, Any] = {
        "df_model": covariance.df_model,
        "rsquared": covariance.rsquared,
        "type": type,
        "cov_type": covariance.name,
    }
    values["strata"] = list(table.index.unique("stratum"))
    facts = [("Design", _describe_design(cells, covariance.fits.strata))]
    if covariance.description:
        facts.append(("Covariance", covariance.description))
    return join_summaries(
        "Analysis of variance with error strata",
        summarize_fit(covariance, function="aov", type=type, cov_type=covariance.name),
        Summary("", facts, tables, notes, values, partial(cell_table, cells)),
    )


def _describe_design(cells: MeanCells, strata: ErrorStrata) -> str:
    within = factors_within(cells, strata, 0)
    between = [v for v in cells.predictors if cells.is_factor(v) and v not in within]
    parts = [f"{strata.labels[0]} has {strata.groups[0].n_groups:,} levels."]
    for place, factors in [("Between", between), ("Within", within)]:
        parts += [f"{place} them: {', '.join(v.label for v in factors)}."] if factors else []
    return " ".join(parts)


def _label(covariance: VarianceComponents, row: StratumRow) -> tuple[str, str]:
    term = label_terms(covariance, [row.term]) if row.term else "Residual"
    return covariance.fits.strata.labels[row.stratum], term


def _index(labels: Iterable[tuple[str, str]]) -> pd.MultiIndex:
    return pd.MultiIndex.from_tuples(list(labels), names=["stratum", "term"])
