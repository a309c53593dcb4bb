"""Tau for all the cells and for the model, their intervals, and partial tau.

This module also judges whether chance inflates tau enough that corrected values should be shown.
"""

import numpy as np

from catformula.core.options import check_alpha, check_choice
from catformula.core.thresholds import NEGLIGIBLE, SIGNIFICANCE_LEVEL
from catformula.core.types import AnovaType
from catformula.formula.terms import Term, cross
from catformula.inference.analysis import CountAnalysis
from catformula.inference.counts.adjusted_tau import plain_tau
from catformula.inference.overfitting import by_chance
from catformula.linear.model import Comparison
from catformula.results.effect_sizes import adjusted_part
from catformula.results.tables import anova, term_comparisons
from catformula.results.terms import Terms, read_added


def tau_of_cells(analysis: CountAnalysis) -> float:
    """Give the tau of the full cross-classification."""
    return analysis.response.tau_of(analysis.model.between_cells.sum_sq)


def tau_of_model(analysis: CountAnalysis) -> float:
    """Give the tau of the formula's terms."""
    return analysis.response.tau_of(analysis.model.all_terms.sum_sq)


def adjusted_tau_of_cells(analysis: CountAnalysis) -> float:
    """Correct `tau_of_cells` for chance."""
    return adjusted_part(analysis, "between_cells").value


def adjusted_tau_of_model(analysis: CountAnalysis) -> float:
    """Correct `tau_of_model` for chance."""
    return by_chance(analysis, analysis.model.full.blocks).adjusted


def standard_error(analysis: CountAnalysis, comparison: Comparison) -> float:
    """Give the standard error of a comparison's tau."""
    return float(plain_tau(analysis, comparison).se[0, 0])


def tau_interval(
    analysis: CountAnalysis,
    part: str,
    alpha: float = SIGNIFICANCE_LEVEL,
    method: str = "noncentral",
) -> tuple[float, float]:
    """Give a confidence interval for the tau of the "total" or of the "model"."""
    check_alpha(alpha)
    check_choice("method", method, ("noncentral", "wald"))
    check_choice("part", part, ("total", "model"))
    name = "between_cells" if part == "total" else "all_terms"
    if method == "noncentral":
        return adjusted_part(analysis, name).interval(alpha)
    lower, upper = np.clip(plain_tau(analysis, getattr(analysis.model, name)).limits(alpha), 0, 1)
    return lower.item(), upper.item()


def partial_tau(analysis: CountAnalysis, terms: Terms, given: Terms | None) -> float:
    """Compute Gray and Williams' partial tau."""
    added, held = read_added(analysis.model, terms, given)
    before, after = (_crossed_tau(analysis, cross(side)) for side in (held, held + added))
    return np.nan if abs(before - 1) <= NEGLIGIBLE else max(after - before, 0) / (1 - before)


def comparisons_of_table(analysis: CountAnalysis, type: AnovaType) -> dict[str, Comparison]:
    """Give the comparison behind each row of the ANOVA table."""
    model = analysis.model
    interaction = {"Interaction": model.lack_of_fit} if model.lack_of_fit.df else {}
    return {**dict(term_comparisons(analysis, type)), **interaction, "Total": model.between_cells}


def needs_chance_correction(analysis: CountAnalysis, type: AnovaType) -> bool:
    """Tell whether the uncorrected taus could mislead, so that ``tau_adj`` should be shown.

    That is so if the cells have few cases on average. It is also so if subtracting the tau expected
    by chance would more than halve the largest row of the table, or put it below the second
    largest.
    """
    cells = analysis.cells
    if cells.are_thin:
        return True
    rows = anova(analysis, type, False).drop("Total").sort_values("tau", ascending=False)
    first, runner_up = rows.iloc[0], rows["tau"].iloc[1:2].sum()
    chance = first["df"] / (cells.nobs - 1) / (len(cells.levels) - 1)
    chance *= np.nan_to_num(first.get("deff", 1), nan=1)
    return bool(first["tau"] - chance < max(chance, runner_up))


def _crossed_tau(analysis: CountAnalysis, term: Term) -> float:
    cells, grouping = analysis.cells, analysis.cells.group(term.variables)
    counts, cases = grouping.sum(cells.counts), grouping.sum(cells.weight)
    departures = (counts / cases[:, np.newaxis] - cells.overall) @ analysis.model.coding
    return analysis.response.tau_of(float(cases @ np.sum(departures**2, axis=1)))
