"""The tables of `aov` when the formula has an ``Error()`` term, and its summary."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from catformula.core.cache import remembered
from catformula.core.notes import method_note
from catformula.core.options import check_flag
from catformula.core.thresholds import SIGNIFICANCE_LEVEL
from catformula.core.types import AnovaType
from catformula.data.cells import MeanCells
from catformula.display.noted_table import notes_of, with_notes
from catformula.display.summary import Summary, Table, join_summaries
from catformula.errors import LimitError, listing
from catformula.inference.analysis import StrataAnalysis
from catformula.inference.distributions.tails import f_tail
from catformula.inference.strata_rows import (
    StratumRow,
    covariates_of_several_slopes,
    rows_by_stratum,
    rows_with_every_term,
    sphericities,
    terms_on_unequal_plots,
)
from catformula.linear.comparisons import nested_models
from catformula.linear.error_strata import ErrorStrata, factors_within
from catformula.numeric.goodness import df_model, rsquared
from catformula.numeric.summary import cell_table
from catformula.results.effect_sizes import stratum_row
from catformula.results.notes import describe_gaps, numeric_factors, summarize_fit
from catformula.results.rows import row_of
from catformula.results.tables import ANOVA_TYPES, anova_notes, as_table, without_idle_corrections
from catformula.results.terms import label_terms

_SPHERICITY = ["mauchly_pvalue", "eps_gg", "pvalue_gg", "eps_hf", "pvalue_hf"]


def anova_by_stratum(
    analysis: StrataAnalysis, type: AnovaType, effect_sizes: bool, cautions: Sequence[str]
) -> pd.DataFrame:
    """Test each term in every stratum where it has degrees of freedom.

    `cautions` are the notes from `check_strata`.
    """
    check_flag("effect_sizes", effect_sizes)
    rows = {
        _label(analysis, row): stratum_row(analysis, row, effect_sizes)
        for row in rows_with_every_term(analysis.sampling.fits, type)
    }
    table = without_idle_corrections(as_table(analysis, rows, _index(rows)))
    untested = describe_gaps(table.droplevel("stratum"), "pvalue")
    notes = [*analysis.notes, *anova_notes(analysis, type), *untested, *cautions]
    if covariates := covariates_of_several_slopes(analysis.sampling.fits):
        notes.append(
            method_note(
                f"{listing(t.label for t in covariates)} has its own slope in each stratum."
            )
        )
    if analysis.sampling.is_corrected:
        notes += pooled_error_notes(analysis)
    if "pvalue_gg" in table:
        note = (
            "pvalue_gg has Greenhouse and Geisser's correction, with df_gg and df_resid_gg. Report "
            "it for repeated measures."
        )
        if not analysis.sampling.is_declared:
            note += (
                " If the conditions were randomized, declare cov_type='spherical' and report "
                "pvalue."
            )
        # A reader who takes the wrong column is misled only if the two disagree.
        is_found = table[["pvalue", "pvalue_gg"]].dropna() < SIGNIFICANCE_LEVEL
        agree = is_found["pvalue"].equals(is_found["pvalue_gg"])
        notes.append(method_note(note) if agree else note)
    return with_notes(table, *notes, *(_size_notes(analysis, table) if effect_sizes else ()))


def _size_notes(analysis: StrataAnalysis, table: pd.DataFrame) -> list[str]:
    note = "lower and upper are limits of partial_eta_sq, with no correction for sphericity."
    notes = [note] if "pvalue_gg" in table else []
    if analysis.sampling.fits.strata.units.cases.max() > 1:
        notes.append(
            method_note(
                "generalized_eta_sq counts the variation among the rows of one subject and "
                "condition as error. cov_type='unstructured' averages those rows first, as R's "
                "afex does, which gives a larger value."
            )
        )
    return notes


def sphericity_table(analysis: StrataAnalysis, type: AnovaType) -> pd.DataFrame:
    """Give Mauchly's test and both corrections, for each row that is tested within subjects."""
    rows = {}
    for row, found in sphericities(analysis.sampling.fits, type):
        df = np.array([row.columns["df"], analysis.sampling.fits.fits[row.stratum].df_resid])
        gg, hf = (f_tail(row.columns["F"], *(df * eps)) for eps in (found.eps_gg, found.eps_hf))
        rows[_label(analysis, row)] = [found.mauchly_pvalue, found.eps_gg, gg, found.eps_hf, hf]
    return pd.DataFrame(list(rows.values()), _index(rows), _SPHERICITY, dtype=float)


def pooled_error_notes(analysis: StrataAnalysis) -> list[str]:
    """Write a note if several within-subject factors share one error term.

    No correction for sphericity then allows for their errors being different.
    """
    cells, strata = analysis.cells, analysis.sampling.fits.strata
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


def variance_components(analysis: StrataAnalysis) -> pd.DataFrame:
    """Tabulate the variance that each stratum adds."""
    strata = analysis.sampling.fits.strata
    variances = np.full(len(strata.labels), np.nan)
    variances[analysis.sampling.random] = analysis.sampling.components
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
def corrected_pvalues(analysis: StrataAnalysis, type: AnovaType) -> pd.Series:
    """Correct the p-values of the table by stratum, for the conclusions of a report.

    Within-subject terms get Greenhouse and Geisser's correction. A term whose plots are very
    unequal in size is tested from the variance components instead. A covariate that has a slope in
    several strata gets the smallest of its p-values, with Bonferroni's adjustment.
    """
    model, pvalues = analysis.model, uncorrected_pvalues(analysis, type)
    if analysis.sampling.is_corrected:
        pvalues.update(sphericity_table(analysis, type)["pvalue_gg"])
    labels = pvalues.index.get_level_values("term")
    for term, pair in nested_models(model, type).items():
        is_term = labels == label_terms(analysis, [term])
        if term in terms_on_unequal_plots(analysis.sampling.fits):
            pvalues[is_term] = row_of(analysis, model.compare(*pair))["pvalue"]
        elif model.scores_of(term):
            pvalues[is_term] = min(pvalues[is_term].min() * is_term.sum(), 1)
    return pvalues


def uncorrected_pvalues(analysis: StrataAnalysis, type: AnovaType) -> pd.Series:
    """Give the p-values of the table by stratum."""
    rows = {
        _label(analysis, r): r.columns["pvalue"]
        for r in rows_by_stratum(analysis.sampling.fits, type)
    }
    return pd.Series(list(rows.values()), _index(rows), float)


def summarize_strata(analysis: StrataAnalysis, table: pd.DataFrame, type: AnovaType) -> Summary:
    """Lay out the table by stratum, the corrected tests and the variance components."""
    cells, notes = analysis.cells, notes_of(table)
    tables = [Table("anova", f"Analysis of variance ({ANOVA_TYPES[type]})", table)]
    notes += [
        method_note(
            f"{variable.label} is a factor, not a slope, because Error() names it. "
            f"trend({variable.label!r}) tests its linear part."
        )
        for variable in numeric_factors(cells)
        if cells.key(variable).n_levels > 2
    ]
    if "pvalue_gg" in table:
        corrections = sphericity_table(analysis, type).droplevel("stratum")
        tables.append(Table("sphericity", "Sphericity", corrections[corrections["eps_gg"] < 1]))
    try:
        components = variance_components(analysis)
        tables.append(Table("variance_components", "Variance components", components))
        notes += notes_of(components)
    except LimitError as error:
        notes.append(f"The variance components are not listed. {error}")
    values: dict[str, Any] = {
        "df_model": df_model(analysis),
        "rsquared": rsquared(analysis),
        "type": type,
        "cov_type": analysis.sampling.name,
    }
    values["strata"] = list(table.index.unique("stratum"))
    facts = [("Design", _describe_design(cells, analysis.sampling.fits.strata))]
    if analysis.sampling.description:
        facts.append(("Covariance", analysis.sampling.description))
    return join_summaries(
        "Analysis of variance with error strata",
        summarize_fit(analysis, function="aov", type=type, cov_type=analysis.sampling.name),
        Summary("", facts, tables, notes, values, partial(cell_table, cells)),
    )


def _describe_design(cells: MeanCells, strata: ErrorStrata) -> str:
    within = factors_within(cells, strata, 0)
    between = [v for v in cells.predictors if cells.is_factor(v) and v not in within]
    parts = [f"{strata.labels[0]} has {strata.groups[0].n_groups:,} levels."]
    for place, factors in [("Between", between), ("Within", within)]:
        parts += [f"{place} them: {', '.join(v.label for v in factors)}."] if factors else []
    return " ".join(parts)


def _label(analysis: StrataAnalysis, row: StratumRow) -> tuple[str, str]:
    term = label_terms(analysis, [row.term]) if row.term else "Residual"
    return analysis.sampling.fits.strata.labels[row.stratum], term


def _index(labels: Iterable[tuple[str, str]]) -> pd.MultiIndex:
    return pd.MultiIndex.from_tuples(list(labels), names=["stratum", "term"])
