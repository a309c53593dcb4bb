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
from catformula.inference.covariance.error_strata import VarianceComponents
from catformula.numeric.findings import compare_means
from catformula.numeric.strata.tables import (
    corrected_pvalues,
    pooled_error_notes,
    uncorrected_pvalues,
)
from catformula.results.report.findings import Evidence
from catformula.results.tables import importance
from catformula.results.terms import term_labels


def strata_evidence(
    covariance: VarianceComponents, type: AnovaType, cautions: Sequence[str]
) -> Evidence:
    """Gather the corrected tests. `cautions` are the notes from `check_strata`.

    The overall F test is used unless some term's p-value needs a correction. The overall p-value is
    then the smallest corrected one times the number of terms, by Bonferroni's rule.
    """
    plain, corrected = uncorrected_pvalues(covariance, type), corrected_pvalues(covariance, type)
    overall, notes = covariance.overall["pvalue"], [*cautions]
    if covariance.is_corrected:
        notes += pooled_error_notes(covariance)
    if not plain.equals(corrected):
        overall, uncorrected = (
            min(len(covariance.model.terms) * x.min(), 1.0) for x in (corrected, plain)
        )
        before, after = np.append(plain, uncorrected), np.append(corrected, overall)
        is_changed = np.any((before < SIGNIFICANCE_LEVEL) & (after >= SIGNIFICANCE_LEVEL))
        if is_changed and not (covariance.is_declared or covariance.terms_on_unequal_plots):
            notes.append(
                "Greenhouse and Geisser's correction for repeated measures changes a conclusion. "
                f"Without it the overall test has {describe_pvalue(uncorrected)}. If the "
                "conditions were randomized within each unit, declare cov_type='spherical'."
            )
    strata, shares = covariance.fits.strata, partial(_shares, covariance)
    units = f"{counted(strata.groups[0].n_groups, 'unit')} ({strata.labels[0]})"
    base = f"{counted(covariance.cells.nobs, 'observation')} of {units}"
    return Evidence(overall, _term_pvalues, shares, compare_means, notes, base=base)


def _term_pvalues(covariance: VarianceComponents, type: AnovaType) -> dict[Term, float]:
    """Take each term's corrected p-value in its lowest stratum."""
    pvalues = corrected_pvalues(covariance, type)
    lowest = dict(zip(pvalues.index.get_level_values("term"), pvalues, strict=True))
    labelled = zip(covariance.model.terms, term_labels(covariance), strict=True)
    return {term: lowest.get(label, 1.0) for term, label in labelled}


def _shares(covariance: VarianceComponents) -> pd.Series:
    """Take from each term's importance what its df would explain by chance in its own strata."""
    sums = importance(covariance, adjusted=False, seed=0)
    rows = [row for row in covariance.rows_by_stratum(1) if row.term]
    for row in rows:
        chance = row.columns["df"] * covariance.fits.fits[row.stratum].mean_sq
        sums.iloc[covariance.model.terms.index(row.term)] -= chance
    sums /= covariance.total_sum_sq
    return sums
