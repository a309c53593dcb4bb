"""The tests and sizes that the report of a fit with ``Error()`` rests on."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from catformula.core.thresholds import SIGNIFICANCE_LEVEL
from catformula.core.types import AnovaType
from catformula.display.numbers import describe_pvalue
from catformula.errors import counted
from catformula.formula.terms import Term
from catformula.inference.analysis import StrataAnalysis
from catformula.inference.strata_rows import rows_by_stratum, terms_on_unequal_plots
from catformula.numeric.findings import compare_means
from catformula.numeric.strata.tables import (
    corrected_pvalues,
    pooled_error_notes,
    uncorrected_pvalues,
)
from catformula.results.report.findings import Evidence
from catformula.results.rows import overall_row
from catformula.results.tables import importance
from catformula.results.terms import term_labels


def strata_evidence(analysis: StrataAnalysis, type: AnovaType, cautions: Sequence[str]) -> Evidence:
    """Gather the corrected tests. `cautions` are the notes from `check_strata`.

    The overall F test is used unless some term's p-value needs a correction. The overall p-value is
    then the smallest corrected one times the number of terms, by Bonferroni's rule.
    """
    plain, corrected = uncorrected_pvalues(analysis, type), corrected_pvalues(analysis, type)
    overall, notes = overall_row(analysis)["pvalue"], [*cautions]
    if analysis.sampling.is_corrected:
        notes += pooled_error_notes(analysis)
    if not plain.equals(corrected):
        overall, uncorrected = (
            min(len(analysis.model.terms) * x.min(), 1.0) for x in (corrected, plain)
        )
        before, after = np.append(plain, uncorrected), np.append(corrected, overall)
        is_changed = np.any((before < SIGNIFICANCE_LEVEL) & (after >= SIGNIFICANCE_LEVEL))
        if is_changed and not (
            analysis.sampling.is_declared or terms_on_unequal_plots(analysis.sampling.fits)
        ):
            notes.append(
                "Greenhouse and Geisser's correction for repeated measures changes a conclusion. "
                f"Without it the overall test has {describe_pvalue(uncorrected)}. If the "
                "conditions were randomized within each unit, declare cov_type='spherical'."
            )
    strata, shares = analysis.sampling.fits.strata, partial(_shares, analysis)
    units = f"{counted(strata.groups[0].n_groups, 'unit')} ({strata.labels[0]})"
    base = f"{counted(analysis.cells.nobs, 'observation')} of {units}"
    return Evidence(overall, _term_pvalues, shares, compare_means, notes, base=base)


def _term_pvalues(analysis: StrataAnalysis, type: AnovaType) -> dict[Term, float]:
    """Take each term's corrected p-value in its lowest stratum."""
    pvalues = corrected_pvalues(analysis, type)
    lowest = dict(zip(pvalues.index.get_level_values("term"), pvalues, strict=True))
    labelled = zip(analysis.model.terms, term_labels(analysis), strict=True)
    return {term: lowest.get(label, 1.0) for term, label in labelled}


def _shares(analysis: StrataAnalysis) -> pd.Series:
    """Take from each term's importance what its df would explain by chance in its own strata."""
    sums = importance(analysis, adjusted=False, seed=0)
    rows = [row for row in rows_by_stratum(analysis.sampling.fits, 1) if row.term]
    for row in rows:
        chance = row.columns["df"] * analysis.sampling.fits.fits[row.stratum].mean_sq
        sums.iloc[analysis.model.terms.index(row.term)] -= chance
    sums /= analysis.response.total_sum_sq
    return sums
