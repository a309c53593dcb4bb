"""The summary of `catanova`."""

from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from catformula.categorical.deviance import is_logit_at_hand, tabulate_deviance
from catformula.categorical.tau import (
    adjusted_tau_of_cells,
    adjusted_tau_of_model,
    standard_error,
    tau_interval,
    tau_of_model,
)
from catformula.core.cache import remembered
from catformula.core.guesses import FEW_VALUES
from catformula.core.level_order import describe_order, is_plainly_ordered
from catformula.core.notes import method_note, tip
from catformula.core.thresholds import (
    NOTABLE_BIAS,
    RARE_LEVEL,
    ROUNDING,
    SIGNIFICANCE_LEVEL,
)
from catformula.core.types import AnovaType
from catformula.data.cells import CountCells
from catformula.display.noted_table import notes_of
from catformula.display.numbers import format_name, format_number, format_pvalue
from catformula.display.summary import Summary, Table, join_summaries
from catformula.errors import DesignError, LimitError, counted, listing
from catformula.inference.analysis import CountAnalysis
from catformula.inference.rows import METHOD, Row
from catformula.linear.nesting import lacking_pairs
from catformula.results.notes import numeric_factors, summarize_fit
from catformula.results.rows import overall_row, total_row
from catformula.results.tables import ANOVA_TYPES, anova
from catformula.results.terms import label_terms


@remembered
def summarize_catanova(analysis: CountAnalysis, type: AnovaType, effect_sizes: bool) -> Summary:
    """Lay out tau, its decomposition, and the footnotes that the table needs."""
    cells, table, total = analysis.cells, anova(analysis, type, effect_sizes), total_row(analysis)
    values = {
        **{name: total[name] for name in ("tau", "C", "df", "pvalue", "pvalue_robust")},
        "tau_model": tau_of_model(analysis),
        "tau_adj": adjusted_tau_of_cells(analysis),
        "tau_se": standard_error(analysis, analysis.model.between_cells),
        "n_cells": cells.n_cells,
        "tau_model_adj": adjusted_tau_of_model(analysis),
        "tau_conf_int": tau_interval(analysis, "total"),
        "tau_model_conf_int": tau_interval(analysis, "model"),
        "type": type,
        "ordered": analysis.response.is_ordered,
        "pvalue_methods": table.attrs[METHOD],
    }
    facts = [("Response", _describe_response(analysis)), *_headline(analysis, values)]
    out_of_range = _range_notes(analysis)
    notes = [
        *notes_of(table),
        *scale_notes(analysis, table, type),
        *out_of_range,
        *(_chance_notes(analysis, table) if effect_sizes else ()),
        *(_pair_notes(analysis) if effect_sizes or out_of_range else ()),
        *_order_notes(analysis),
        *many_levels_notes(cells),
    ]
    tables = [Table("anova", f"Decomposition of tau ({ANOVA_TYPES[type]})", table)]
    return join_summaries(
        "Analysis of variation of a categorical response (CATANOVA)",
        summarize_fit(
            analysis,
            f" in {counted(cells.n_cells, 'cell')}",
            function="catanova",
            type=type,
            ordered=list(cells.levels) if analysis.response.is_ordered else None,
        ),
        Summary("", facts, tables, notes, values, partial(_count_table, cells)),
    )


def _headline(analysis: CountAnalysis, values: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Write the summary's opening facts about tau and its test.

    They describe the full cross-classification. But if its cells have so few cases that its tau is
    mostly chance, and the model is not saturated, they describe the model's tau first.
    """
    tau, tau_adj, interval = values["tau"], values["tau_adj"], values["tau_conf_int"]
    adjusted, spread = format_number(tau_adj, 4), _describe_interval(interval)
    total = f"{tau:.6f} ({spread}; adjusted {adjusted})"
    if np.isnan(tau_adj):
        total = f"{tau:.6f}, but {_shortage(analysis)}, so its true value cannot be estimated"
    elif tau > interval[1]:
        # An estimate above its interval looks like a mistake, so the interval is put with tau_adj.
        total = f"{tau:.6f} (adjusted for chance {adjusted}, {spread})"
    cells, tau_model = analysis.cells, values["tau_model"]
    has_remainder = bool(analysis.model.lack_of_fit.df)
    if has_remainder and cells.are_thin:
        adjusted = format_number(values["tau_model_adj"], 4)
        spread = _describe_interval(values["tau_model_conf_int"])
        test = _describe_test(overall_row(analysis))
        return [
            ("tau_model", f"{tau_model:.6f} (adjusted {adjusted}, {spread})"),
            ("Meaning", _meaning(analysis, "The model", tau_model, values["tau_model_adj"])),
            ("C", f"{test}, in the test of the formula's terms together"),
            (
                "Cells",
                f"They hold {cells.nobs / cells.n_cells:.1f} cases on average, so the rows "
                f"Interaction and Total are largely chance. The total tau is {total}",
            ),
        ]
    facts = [
        ("tau", total),
        ("Meaning", _meaning(analysis, "Knowing the predictors", tau, tau_adj)),
        ("C", _describe_test(total_row(analysis)) + _describe_total_test(analysis)),
    ]
    if has_remainder:
        facts.append(("tau_model", f"{tau_model:.6f}, from the formula's terms alone"))
    return facts


def _describe_total_test(analysis: CountAnalysis) -> str:
    """Write a remark that tells the test of all the cells from that of the formula's terms.

    It gives the p-value of the latter. It is empty if the two are the same test, or if both are
    significant.
    """
    if not analysis.model.lack_of_fit.df:
        return ""
    of_cells, of_terms = (row(analysis)["pvalue_robust"] for row in (total_row, overall_row))
    if of_cells < SIGNIFICANCE_LEVEL and of_terms < SIGNIFICANCE_LEVEL:
        return ""
    return (
        ", in the test of all the cells; that of the formula's terms together has the robust "
        f"p-value {format_pvalue(of_terms)}"
    )


def _shortage(analysis: CountAnalysis) -> str:
    design = analysis.cells.sample.design
    units = (
        "clusters" if design and (design.survey.cluster or design.survey.replicates) else "cases"
    )
    return f"too few {units} share a cell"


def _describe_interval(limits: tuple[float, float]) -> str:
    return f"95% interval {limits[0]:.4f} to {limits[1]:.4f}"


def _describe_share(tau: float, adjusted: float) -> str:
    """Write tau as a percentage, using the corrected value if it is notably smaller."""
    if tau - adjusted < NOTABLE_BIAS:
        return f"{tau:.1%}"
    return f"{max(adjusted, 0):.1%}, after allowing for chance"


def _meaning(analysis: CountAnalysis, subject: str, tau: float, adjusted: float) -> str:
    if np.isnan(adjusted):
        if analysis.cells.nobs > analysis.model.full.space.rank:
            return "In this data, tau cannot be told from chance"
        return "With one case for each parameter, tau is 1 whatever the data"
    name = format_name(analysis.cells.levels.name)
    aim = (
        f"ordinal variation of {name}"
        if analysis.response.is_ordered
        else f"errors in guessing {name}"
    )
    return f"{subject} cuts the {aim} by {_describe_share(tau, adjusted)}"


def _describe_test(row: Row) -> str:
    return (
        f"{format_number(row['C'], 7)} on {row['df']:,} df, p-value "
        f"{format_pvalue(row['pvalue'])} (robust {format_pvalue(row['pvalue_robust'])})"
    )


def _count_table(cells: CountCells) -> Table:
    counts = pd.DataFrame(cells.counts, cells.index, cells.levels)
    if cells.survey:
        title = f"The data: weighted counts of {cells.levels.name}, scaled to the number of cases"
        return Table("counts", title, counts.round(1))
    return Table("counts", f"The data: counts of {cells.levels.name}", counts)


def _chance_notes(analysis: CountAnalysis, table: pd.DataFrame) -> list[str]:
    note = (
        "Judge sizes by tau_adj, whose 95% interval runs from lower to upper. tau includes chance, "
        "which grows with a row's df."
    )
    doubts = ""
    if len(unknown := table.index[table["tau_adj"].isna()]):
        doubts += f" The size of {listing(unknown)} cannot be estimated: {_shortage(analysis)}."
    if "Interaction" in table.index.difference(unknown) and not table.loc["Interaction", "lower"]:
        doubts += " Interaction may be all chance."
    return [note + doubts if doubts else method_note(note)]


def _pair_notes(analysis: CountAnalysis) -> list[str]:
    note = tip("To find whether any two predictors interact, call interactions() (--interactions).")
    return [note] if lacking_pairs(analysis.model) else []


def scale_notes(analysis: CountAnalysis, table: pd.DataFrame, type: AnovaType) -> list[str]:
    """Write notes on the rows where tests on the logit scale lead to a different conclusion."""
    cells, model = analysis.cells, analysis.model
    interactions = [
        "Interaction",
        *(label_terms(analysis, [t]) for t in model.terms if len(t.variables) > 1),
    ]
    is_interaction = table.index.isin(interactions)
    is_found = table["pvalue_robust"].to_numpy() < SIGNIFICANCE_LEVEL
    rare = cells.levels[cells.overall < RARE_LEVEL] if len(cells.levels) > 2 else []
    may_differ = is_interaction | (~is_found & bool(len(rare)))
    if not (may_differ.any() and is_logit_at_hand(analysis)):
        return []
    with suppress(DesignError, LimitError):
        logit = tabulate_deviance(analysis, type)
        pvalues, notes = logit.frame["pvalue"].to_numpy(), []
        if (lost := is_interaction & is_found & (pvalues >= SIGNIFICANCE_LEVEL)).any():
            notes.append(
                f"{listing(table.index[lost])} depends on the scale: the effects do not add up as "
                "proportions, but they may as log odds. See deviance()."
            )
        missed = (
            may_differ
            & ~is_found
            & (pvalues < SIGNIFICANCE_LEVEL)
            & ~table.index.isin(logit.sparse)
        )
        if missed.any():
            cause = (
                f" Tau barely sees a change in a rare level: {listing(rare)}." if len(rare) else ""
            )
            notes.append(
                f"On the logit scale {listing(table.index[missed])} is significant at 5%.{cause} "
                "See deviance()."
            )
        return notes
    return []


def _describe_response(analysis: CountAnalysis) -> str:
    levels = analysis.cells.levels
    if analysis.response.is_ordered:
        return f"{levels.name}, in the order {describe_order(levels)}"
    return f"{levels.name}, with {len(levels)} levels: {listing(levels)}"


def _order_notes(analysis: CountAnalysis) -> list[str]:
    if analysis.response.is_ordered or not is_plainly_ordered(analysis.cells.response):
        return []
    return [
        tip(
            f"{analysis.cells.levels.name} looks ordered, but this analysis ignores the order. "
            "Pass ordered=True (--ordered) for more power to find a shift."
        )
    ]


def many_levels_notes(cells: CountCells) -> list[str]:
    """Point out a column of numbers, such as age, that has become a factor of many levels."""
    return [
        f"{variable.label} is a factor with {n_levels} levels. For a slope write "
        f"I({variable.label}), and for bands cut({variable.label}, 4)."
        for variable in numeric_factors(cells)
        if (n_levels := cells.key(variable).n_levels) > FEW_VALUES
    ]


def _range_notes(analysis: CountAnalysis) -> list[str]:
    fitted = analysis.fitted(analysis.model.full)
    outside = int(np.sum((np.abs(fitted - 0.5) > 0.5 + ROUNDING).any(axis=1)))
    if not outside:
        return []
    return [
        f"Fitted proportions lie outside [0, 1] in {counted(outside, 'cell')}, by up to "
        f"{np.abs(fitted - 0.5).max() - 0.5:.3g}, and are not clipped."
    ]
