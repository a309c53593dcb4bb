"""What the report of `aov` says beyond its summary."""

from collections.abc import Callable
from functools import partial
from typing import Any

from catformula.core.types import AnovaType
from catformula.display.numbers import format_number
from catformula.display.summary import Chart, Findings, Table
from catformula.numeric.means import MeanEstimates
from catformula.results.findings import (
    LEVEL,
    View,
    choose_views,
    describe_extremes,
    start_findings,
    term_pvalues,
    unless_impossible,
)
from catformula.results.plots import in_level_order, interaction_plot


def aov_findings(
    fit: MeanEstimates, type: AnovaType, draw_residuals: Callable[..., Any] | None
) -> Findings:
    """Choose the tables and plots that show which predictors matter, and in which direction."""
    pvalues = term_pvalues(fit, type)
    size = f"They explain {fit.rsquared:.1%} of its sum of squares."
    findings = start_findings(fit, fit._reported_overall(type), size, pvalues, type)
    for view in choose_views(fit, pvalues, findings):
        with unless_impossible(findings, f"the means by {view.title}"):
            _add_means(fit, view, findings)
    if draw_residuals and fit.df_resid:
        caption = "Residuals. Look for a curve, a funnel, or points far off the normal line"
        findings.cautions.append(Chart(caption, draw_residuals, 2.7, n_axes=2))
    return findings


def _add_means(fit: MeanEstimates, view: View, findings: Findings) -> None:
    grid = fit._grid("report", view.text, None, None)
    unsorted = fit._means(grid, LEVEL)
    means = in_level_order(fit, unsorted)
    title = f"Marginal means by {view.title}"
    if view.is_significant:
        write = partial(format_number, digits=4)
        extremes = describe_extremes("The mean", unsorted["estimate"], grid.cases, write)
        findings.direction.extend(extremes)
    caption = f"{title}. {grid.note}"
    findings.direction.append(
        Chart(caption, partial(interaction_plot, fit, view.drawn), 3 if view.by else 2.6)
    )
    findings.direction.append(Table("emmeans", title, means[["estimate", "se", "lower", "upper"]]))
    if view.is_compared:
        table = grid.stack([fit._pairs(family, "tukey", None, LEVEL) for family in grid.families])
        title = f"Comparisons of {view.title}, adjusted by Tukey's method"
        findings.direction.append(
            Table("pairwise", title, table[["estimate", "lower", "upper", "pvalue"]])
        )
