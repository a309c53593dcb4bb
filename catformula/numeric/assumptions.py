"""Check what `aov`'s table assumes: one variance, independent cases, and effects that add up."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from catformula.core.cache import remembered
from catformula.core.guesses import SUBJECT_NAME
from catformula.core.rounding import without_noise
from catformula.core.thresholds import (
    MOST_COLUMNS_CHECKED,
    MOST_ENTRIES_CHECKED,
    NEGLIGIBLE,
    SIGNIFICANCE_LEVEL,
    UNEQUAL_VARIANCE_LEVEL,
)
from catformula.core.types import AnovaType
from catformula.display.noted_table import with_notes
from catformula.display.numbers import describe_pvalue, format_number
from catformula.errors import DesignError
from catformula.formula.terms import Term
from catformula.inference.analysis import NumericAnalysis
from catformula.inference.distributions.tails import chi2_tail, f_tail
from catformula.inference.f_tests import f_test
from catformula.inference.hypothesis import HypothesisTest
from catformula.inference.rows import f_ratio
from catformula.inference.sampling.independent import Heteroscedastic
from catformula.linear.blocks import Block
from catformula.linear.comparisons import nested_models
from catformula.linear.model import LinearModel
from catformula.linear.nesting import nested_in_the_data
from catformula.numeric.groups import bartlett, welch
from catformula.results.tables import anova, term_pvalues
from catformula.results.terms import label_terms


def checked_anova(analysis: NumericAnalysis, type: AnovaType, effect_sizes: bool) -> pd.DataFrame:
    """Give the ANOVA table, with a note on each assumption that the data appears to violate."""
    return with_notes(anova(analysis, type, effect_sizes), *assumption_notes(analysis, type))


@remembered
def notes_on_errors(analysis: NumericAnalysis, type: AnovaType) -> list[str]:
    """Say if the residual variance looks like the wrong error, which concerns every table."""
    if not analysis.sampling.has_independent_cases:
        return []
    unequal = _variance_notes(analysis, type) if analysis.has_one_variance else []
    return unequal + _nesting_notes(analysis.model)


def assumption_notes(analysis: NumericAnalysis, type: AnovaType) -> list[str]:
    """Write a note on each assumption that the data appears to violate."""
    is_robust = analysis.sampling.has_independent_cases and not analysis.has_one_variance
    notes = _robust_table_notes(analysis, type) if is_robust else []
    notes += notes_on_errors(analysis, type)
    if not analysis.response.df_resid:
        notes.append(
            "There are no residual degrees of freedom, so there are sums of squares but no tests. "
            "Drop the highest interaction to use it as the error."
        )
    elif not analysis.response.ssr and analysis.sampling.has_independent_cases:
        notes.append("The fit is perfect, so there is no error to test the terms against.")
    if not analysis.model.has_intercept:
        notes.append(
            "With no intercept, sums of squares and R-squared are about zero, not the mean."
        )
    return notes


def _nesting_notes(model: LinearModel) -> list[str]:
    # A numeric subject ID is fitted as a slope and not as a factor, so it can be recognised only by
    # its name.
    ids = [v for v in model.cells.predictors if SUBJECT_NAME.fullmatch(v.name)]
    for outer, inner in nested_in_the_data(model, ids)[:1]:
        return [
            f"Each {inner.label} lies within one {outer.label}. If the levels of {inner.label} are "
            f"subjects or plots, write Error({inner.label}): otherwise {outer.label} is tested "
            "against the wrong residual, and its p-value can be far too small."
        ]
    return []


def _variance_notes(analysis: NumericAnalysis, type: AnovaType) -> list[str]:
    """Write a note if allowing for unequal variances changes whether a term is significant.

    The terms are tested again only if Bartlett's test finds that the groups' variances differ. A
    one-way design is retested by Welch's test, and any other with the HC3 covariance.
    """
    cells, model = analysis.cells, analysis.model
    rank = model.full.space.rank
    is_small = rank <= MOST_COLUMNS_CHECKED and rank * cells.n_cells <= MOST_ENTRIES_CHECKED
    if cells.sample.weights or not is_small or not analysis.response.df_resid:
        return []
    grouping = cells.group([v for v in cells.predictors if cells.is_factor(v)])
    residuals = model.responses[:, 0] - model.unweighted(model.full)[:, 0]
    cases, _, squares = grouping.pool(residuals, cells.cases)
    squares, is_usable = squares + grouping.sum(cells.within), cases > 1
    variances = np.maximum(
        squares[is_usable] / (cases[is_usable] - 1), 1e-12 * analysis.response.scale
    )
    if len(variances) < 2 or not analysis.response.scale > 0:
        return []
    if (
        chi2_tail(bartlett(cases[is_usable] - 1, variances), len(variances) - 1)
        >= UNEQUAL_VARIANCE_LEVEL
    ):
        return []

    if len(model.terms) == 1 and rank == len(variances) == cells.n_cells:
        statistic, df_resid = welch(cases, cells.mean, variances)
        robust_pvalues = [f_tail(statistic, rank - 1, df_resid)]
        remedy = "Use welch_test, and pairwise(adjust='games-howell')"
    else:
        robust = replace(analysis, sampling=Heteroscedastic(cells, "HC3", None))
        test = partial(f_test, robust, is_type_2=type == 2)
        pairs = nested_models(model, type).values()
        robust_pvalues = [test(model.compare(*pair))["pvalue"] for pair in pairs]
        remedy = "Fit with cov_type='HC3'"
    pvalues = term_pvalues(analysis, type)
    inside = _inside_an_interaction(pvalues, type)
    changed = [
        f"{label_terms(analysis, [term])} has {describe_pvalue(pvalue)}"
        for term, pvalue in zip(model.terms, robust_pvalues, strict=True)
        if not (np.isnan(pvalue) or term in inside)
        and (pvalue < SIGNIFICANCE_LEVEL) != (pvalues[term] < SIGNIFICANCE_LEVEL)
    ]
    if not changed:
        return []
    least, most = (format_number(float(f"{x**0.5:.3g}")) for x in (min(variances), max(variances)))
    return [
        f"The groups' variances differ (standard deviations from {least} to {most}), "
        f"enough to change the conclusion at 5%. Allowing for that, "
        f"{' and '.join(changed)}. {remedy}."
    ]


def _robust_table_notes(analysis: NumericAnalysis, type: AnovaType) -> list[str]:
    """Say which tests under a robust covariance rest on an interaction that is not zero."""
    inside = _inside_an_interaction(term_pvalues(analysis, type), type)
    terms = [label_terms(analysis, [term]) for term in inside]
    if not terms:
        return []
    return [
        f"With cov_type, a table of type {type} tests {' and '.join(terms)} on the assumption of "
        "no interaction, but an interaction is significant. Use type 3, or simple_effects()."
    ]


def _inside_an_interaction(pvalues: dict[Term, float], type: AnovaType) -> list[Term]:
    """List the terms that a significant interaction contains, if the table is of type 2.

    The type 2 Wald test of such a term assumes that the interaction is zero.
    """
    found = [term for term, pvalue in pvalues.items() if type == 2 and pvalue < SIGNIFICANCE_LEVEL]
    return [term for term in pvalues if any(term.members < other.members for other in found)]


def tukey_additivity(analysis: NumericAnalysis) -> HypothesisTest:
    """Run Tukey's test of additivity, which adds the squared fitted values as a predictor."""
    analysis.sampling.require_independent_cases("Tukey's test")
    if not analysis.has_one_variance:
        raise DesignError("Tukey's test assumes one variance. Fit without cov_type to run it.")
    model, ssr, df_resid = analysis.model, analysis.response.ssr, analysis.response.df_resid
    blocks = model.blocks(model.terms)
    curved = model.compare(blocks, (*blocks, Block.of_scores(model.unweighted(model.full) ** 2)))
    has_effects = model.effect(model.terms).sum_sq > 0
    if not (has_effects and curved.df and df_resid > 1 and ssr):
        raise DesignError(
            "Tukey's test needs a model of two or more terms that have effects, without their "
            "interaction, and residuals with at least two degrees of freedom."
        )
    remaining = float(without_noise(np.array(ssr - curved.sum_sq), NEGLIGIBLE * ssr))
    statistic = f_ratio(curved.sum_sq, remaining / (df_resid - 1))
    note = (
        "The effects do not add up: their product fits exactly, which leaves no error for a test."
    )
    return HypothesisTest(
        method="Tukey's test of additivity",
        null_hypothesis=f"The terms' effects on {model.cells.formula.response_name} add up",
        statistic_name="F",
        statistic=statistic,
        df=1,
        df_resid=df_resid - 1,
        pvalue=f_tail(statistic, 1, df_resid - 1),
        notes=() if remaining else (note,),
    )
