"""Tau for all the cells and for the model, their intervals, and partial tau.

This module also judges whether chance inflates tau enough that corrected values should be shown.
"""

import numpy as np

from catformula.core.options import check_alpha, check_choice
from catformula.core.thresholds import NEGLIGIBLE, SIGNIFICANCE_LEVEL
from catformula.core.types import AnovaType
from catformula.formula.terms import Term, cross
from catformula.inference.counts.adjusted_tau import adjust
from catformula.inference.covariance.multinomial import Multinomial
from catformula.inference.distributions.tails import t_multiplier
from catformula.linear.model import Comparison
from catformula.results.tables import anova, term_comparisons
from catformula.results.terms import Terms, read_added


def tau_of_cells(covariance: Multinomial) -> float:
    """Give the tau of the full cross-classification."""
    return covariance.tau_of(covariance.model.between_cells.sum_sq)


def tau_of_model(covariance: Multinomial) -> float:
    """Give the tau of the formula's terms."""
    return covariance.tau_of(covariance.model.all_terms.sum_sq)


def adjusted_tau_of_cells(covariance: Multinomial) -> float:
    """Correct `tau_of_cells` for chance."""
    return covariance.adjusted_cells[0].value


def adjusted_tau_of_model(covariance: Multinomial) -> float:
    """Correct `tau_of_model` for chance."""
    return adjust(tau_of_model(covariance), covariance.chance_share(covariance.model.full.blocks))


def standard_error(covariance: Multinomial, comparison: Comparison) -> float:
    """Give the standard error of a comparison's tau."""
    return float(np.sqrt(covariance.tau_variance(comparison)))


def tau_interval(
    covariance: Multinomial,
    part: str,
    alpha: float = SIGNIFICANCE_LEVEL,
    method: str = "noncentral",
) -> tuple[float, float]:
    """Give a confidence interval for the tau of the "total" or of the "model"."""
    check_alpha(alpha)
    check_choice("method", method, ("noncentral", "wald"))
    check_choice("part", part, ("total", "model"))
    model, is_total = covariance.model, part == "total"
    if method == "noncentral":
        adjusted = covariance.adjusted_cells[0] if is_total else covariance.adjusted_model
        return adjusted.interval(alpha)
    comparison = model.between_cells if is_total else model.all_terms
    multiplier = t_multiplier(alpha, covariance.df(np.zeros((1, model.full.space.rank))))[0]
    margin = float(multiplier * standard_error(covariance, comparison))
    tau = covariance.tau_of(comparison.sum_sq)
    return max(tau - margin, 0.0), min(tau + margin, 1.0)


def partial_tau(covariance: Multinomial, terms: Terms, given: Terms | None) -> float:
    """Compute Gray and Williams' partial tau."""
    added, held = read_added(covariance.model, terms, given)
    before, after = (_crossed_tau(covariance, cross(side)) for side in (held, held + added))
    return np.nan if abs(before - 1) <= NEGLIGIBLE else max(after - before, 0) / (1 - before)


def comparisons_of_table(covariance: Multinomial, type: AnovaType) -> dict[str, Comparison]:
    """Give the comparison behind each row of the ANOVA table."""
    model = covariance.model
    interaction = {"Interaction": model.lack_of_fit} if model.lack_of_fit.df else {}
    return {**dict(term_comparisons(covariance, type)), **interaction, "Total": model.between_cells}


def needs_chance_correction(covariance: Multinomial, type: AnovaType) -> bool:
    """Tell whether the uncorrected taus could mislead, so that ``tau_adj`` should be shown.

    That is so if the cells have few cases on average. It is also so if subtracting the tau expected
    by chance would more than halve the largest row of the table, or put it below the second
    largest.
    """
    cells = covariance.cells
    if cells.are_thin:
        return True
    rows = anova(covariance, type, False).drop("Total").sort_values("tau", ascending=False)
    first, runner_up = rows.iloc[0], rows["tau"].iloc[1:2].sum()
    chance = first["df"] / (cells.nobs - 1) / (len(cells.levels) - 1)
    chance *= np.nan_to_num(first.get("deff", 1), nan=1)
    return bool(first["tau"] - chance < max(chance, runner_up))


def _crossed_tau(covariance: Multinomial, term: Term) -> float:
    cells, grouping = covariance.cells, covariance.cells.group(term.variables)
    counts, cases = grouping.sum(cells.counts), grouping.sum(cells.weight)
    departures = (counts / cases[:, np.newaxis] - cells.overall) @ covariance.model.coding
    return covariance.tau_of(float(cases @ np.sum(departures**2, axis=1)))
