"""The columns and the closing rows of a table of tests, for each kind of response."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from catformula.core.cache import remembered
from catformula.core.notes import method_note
from catformula.core.thresholds import MOST_PARAMETERS_TESTED, SIGNIFICANCE_LEVEL
from catformula.display.numbers import format_label
from catformula.errors import counted, listing
from catformula.inference.analysis import (
    Analysis,
    CountAnalysis,
    StrataAnalysis,
    has_error_strata,
    is_categorical,
    is_numeric,
)
from catformula.inference.counts.robust_pvalue import RAO_SCOTT, TWO_MOMENTS, c_test
from catformula.inference.f_tests import f_test
from catformula.inference.rows import METHOD, Row, ratio
from catformula.inference.strata_rows import (
    covariates_of_several_slopes,
    row_in_strata,
    terms_on_unequal_plots,
)
from catformula.linear.model import Comparison


class TableLayout(NamedTuple):
    """What a table of tests calls its columns and its last rows.

    Attributes
    ----------
    statistic, pvalue, size, adjusted_size
        The columns of the statistic, the p-value to report, the size of an effect, and the size
        that rows are ranked by.
    closing_labels
        The labels that are reserved for the rows after the terms.
    size_unit
        What a sum of squares is divided by, to give its size.
    """

    statistic: str
    pvalue: str
    size: str
    adjusted_size: str
    closing_labels: tuple[str, ...]
    size_unit: float


def layout_of(analysis: Analysis) -> TableLayout:
    """Give the layout for the kind of response."""
    if is_categorical(analysis):
        total = analysis.response.total_sum_sq
        return TableLayout("C", "pvalue_robust", "tau", "tau_adj", ("Interaction", "Total"), total)
    return TableLayout(
        "F", "pvalue", "sum_sq", "partial_eta_sq", ("Residual", "Model", "Total"), 1.0
    )


def measure(analysis: Analysis, comparison: Comparison) -> Row:
    """Give the columns of a row that do not depend on how the cases were sampled."""
    sum_sq, df = comparison.sum_sq, comparison.df
    if not is_categorical(analysis):
        return {"df": df, "sum_sq": sum_sq, "mean_sq": ratio(sum_sq, df)}
    n_contrasts, tau = len(analysis.response.levels) - 1, analysis.response.tau_of(sum_sq)
    return {"df": n_contrasts * df, "tau": tau, "C": (analysis.cells.nobs - 1) * n_contrasts * tau}


def row_with_test(analysis: Analysis, comparison: Comparison, *, is_type_2: bool = False) -> Row:
    """Measure and test what a larger model adds to a smaller."""
    if is_numeric(analysis):
        return measure(analysis, comparison) | f_test(analysis, comparison, is_type_2=is_type_2)
    assert is_categorical(analysis)
    return measure(analysis, comparison) | c_test(analysis, comparison)


def row_of(analysis: Analysis, comparison: Comparison) -> Row:
    """Give the `row_with_test` of two models that are made of terms.

    The usual test relies on one set of coefficients. If a covariate has a slope in each of several
    error strata, the strata's parts are added up instead.
    """
    if has_error_strata(analysis) and covariates_of_several_slopes(fits := analysis.sampling.fits):
        pair = [fits.projector(fit) for fit in (comparison.smaller, comparison.larger)]
        if comparison.df and (row := row_in_strata(fits.fits, *pair)):
            return row
    return row_with_test(analysis, comparison)


@remembered
def overall_row(analysis: Analysis) -> Row:
    """Give the row of all the terms together."""
    return row_of(analysis, analysis.model.all_terms)


@remembered
def total_row(analysis: CountAnalysis) -> Row:
    """Give the row of all the cells."""
    return row_of(analysis, analysis.model.between_cells)


@remembered
def interaction_row(analysis: CountAnalysis) -> Row:
    """Give the row of what the cells explain beyond the formula."""
    return row_of(analysis, analysis.model.lack_of_fit)


def closing_rows(analysis: Analysis) -> dict[str, Row]:
    """Give the rows that follow the terms. Error strata have a residual each, and so none here."""
    model = analysis.model
    if is_categorical(analysis):
        interaction = {"Interaction": interaction_row(analysis)} if model.lack_of_fit.df else {}
        return {**interaction, "Total": total_row(analysis)}
    if has_error_strata(analysis):
        return {}
    assert is_numeric(analysis)
    response, no_test = analysis.response, f_test(analysis, model.compare(*[model.full.blocks] * 2))
    residual = {"df": response.df_resid, "sum_sq": response.ssr, "mean_sq": response.scale}
    return {"Residual": residual | dict.fromkeys(no_test, np.nan)}


def notes_on_tests(analysis: Analysis) -> list[str]:
    """Give the footnotes of every table of tests."""
    if analysis.sampling.has_independent_cases or has_error_strata(analysis):
        return []
    method = method_note(
        "The table's tests have Rao and Scott's second-order correction. Each takes its "
        "variance from the model without the term, so its p-value can be far larger than a "
        "coefficient's when the effect is strong and a few clusters carry much of the weight."
    )
    if analysis.cells.n_cells <= MOST_PARAMETERS_TESTED:
        return [method]
    most = counted(MOST_PARAMETERS_TESTED, "parameter")
    return [method_note(f"A row that needs more than {most} is not tested."), method]


def notes_on_closing_rows(analysis: Analysis) -> list[str]:
    """Give the footnote on the row ``Interaction``, if there is one."""
    if not (is_categorical(analysis) and analysis.model.lack_of_fit.df):
        return []
    note = "Interaction is what the cells explain beyond the formula's terms."
    if analysis.cells.are_thin:
        return [f"{note} With so few cases in a cell, it and Total are largely chance."]
    return [method_note(note)]


def notes_on_rows(analysis: Analysis, table: pd.DataFrame) -> list[str]:
    """Give the footnotes that a table of tests needs for the values in it."""
    if is_categorical(analysis):
        return _notes_on_robust_pvalues(table)
    return _notes_on_strata(analysis, table) if has_error_strata(analysis) else []


def _notes_on_robust_pvalues(table: pd.DataFrame) -> list[str]:
    """Say where the two p-values disagree, and how the robust ones allow for few counts."""
    notes = []
    textbook, robust = table["pvalue"], table["pvalue_robust"]
    disagree = ((textbook < SIGNIFICANCE_LEVEL) != (robust < SIGNIFICANCE_LEVEL)) & robust.notna()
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
        notes.append(method_note(" ".join([opening, *ways])))
    return notes


def _notes_on_strata(analysis: StrataAnalysis, table: pd.DataFrame) -> list[str]:
    """Say which rows are corrected, or else differ from those of the table by stratum."""
    if "df_gg" in table:
        note = "pvalue has Greenhouse and Geisser's correction: F has df_gg and df_resid df."
        return [method_note(note)] if (table["df_gg"] < table["df"]).any() else []
    fits = analysis.sampling.fits
    named = {name for label in table.index for name in str(label).split(" + ")}
    unequal = [term.label for term in terms_on_unequal_plots(fits) if term.label in named]
    if not unequal or covariates_of_several_slopes(fits):
        return []
    note = (
        f"The test of {listing(unequal)} allows for the unequal sizes of the subjects or plots, so "
        "it differs from that in anova()."
    )
    return [method_note(note)]
