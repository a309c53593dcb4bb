"""What a numeric response adds to a fit's report."""

from collections.abc import Callable
from functools import partial
from typing import Any, cast

from catformula.core.thresholds import SIGNIFICANCE_LEVEL
from catformula.core.types import AnovaType
from catformula.display.report import Findings, Section
from catformula.display.summary import Chart, Table
from catformula.inference.analysis import NumericAnalysis
from catformula.numeric.assumptions import assumption_notes
from catformula.numeric.means import pairwise
from catformula.results.means import Testing
from catformula.results.report.findings import Evidence, adjusted_shares, find
from catformula.results.report.views import View
from catformula.results.rows import overall_row
from catformula.results.tables import term_pvalues


def aov_evidence(analysis: NumericAnalysis, type: AnovaType) -> Evidence:
    """Gather the tests, sizes and cautions of a fit with one residual."""
    return Evidence(
        overall_row(analysis)["pvalue"],
        term_pvalues,
        partial(adjusted_shares, analysis),
        compare_means,
        assumption_notes(analysis, type),
    )


def aov_findings(
    analysis: NumericAnalysis,
    type: AnovaType,
    evidence: Evidence,
    draw_residuals: Callable[..., Any] | None,
) -> Findings:
    """Say which predictors matter, and how the mean differs between their levels."""
    findings = find(analysis, type, evidence)
    if draw_residuals and analysis.response.df_resid:
        caption = "Look for a curve, a funnel, or points far off the normal line"
        findings.details.append(Section("Residuals", [Chart(caption, draw_residuals, 2.7, 2)]))
    return findings


def compare_means(view: View) -> Table:
    """Compare each two means of a view."""
    analysis = cast(NumericAnalysis, view.analysis)
    table = pairwise(analysis, view.grid, Testing("tukey", SIGNIFICANCE_LEVEL))
    title = "Level minus versus, with Tukey's adjustment"
    return Table("", title, table[["estimate", "lower", "upper", "pvalue"]])
