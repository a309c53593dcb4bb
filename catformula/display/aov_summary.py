"""The summaries of `aov` and `backfit`."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from catformula.display.document import Summary, Table
from catformula.display.numbers import format_number
from catformula.display.sample_summary import (
    ANOVA_TYPES,
    data_values,
    describe_aliased_terms,
    describe_data,
    settings_of,
)
from catformula.errors import DesignError, LimitError, listing

if TYPE_CHECKING:
    from catformula.data.cells import MeanCells
    from catformula.numeric.backfitting import BackfitResults
    from catformula.numeric.results import AovResults

_FIELDS = ("df_model", "df_resid", "rsquared", "rsquared_adj", "scale", "fvalue", "f_pvalue")
_MOST_ROWS_LISTED = 60


def summarize_aov(
    fit: "AovResults", cells: "MeanCells", type: int, table: pd.DataFrame, *, has_intercept: bool
) -> Summary:
    """Lay out the ANOVA table and the coefficients."""
    sample = cells.sample
    facts = [
        *describe_data(fit.formula, sample, fit.nobs),
        (
            "R-squared",
            f"{format_number(fit.rsquared, 4)} (adjusted {format_number(fit.rsquared_adj, 4)})",
        ),
        ("Residual SD", f"{format_number(fit.scale**0.5)} on {format_number(fit.df_resid)} df"),
    ]
    terms = table.loc[fit.terms]
    notes = [*sample.notes, *describe_aliased_terms(terms.index[terms["df"] == 0])]
    if not fit.df_resid:
        notes.append(
            "There are no residual degrees of freedom, so there are sums of squares but no tests. "
            "Drop the highest interaction to use it as the error."
        )
    elif fit.ssr <= 1e-20 * table.loc["Total", "sum_sq"]:
        notes.append("The fit is perfect, so the tests mean nothing.")
    if not has_intercept:
        notes.append(
            "With no intercept, sums of squares and R-squared are about zero, not the mean."
        )
    if type != 1 and len(terms) > 1:
        notes.append(f"Rows of type {type} need not add up to the model's.")

    tables = [Table("anova", f"Analysis of variance ({ANOVA_TYPES[type]})", table)]
    tables += _coefficient_table(fit, notes)
    values = {name: getattr(fit, name) for name in _FIELDS}
    return Summary(
        "Analysis of variance",
        facts,
        tables,
        notes,
        data_values(fit.formula, sample, fit.nobs) | values | {"type": type, "coefficients": None},
        partial(_cell_table, cells),
        settings_of(fit.formula, sample, function="aov", type=type, contrasts=fit.contrasts),
    )


def summarize_backfit(fit: "BackfitResults", cells: "MeanCells", doubts: Sequence[str]) -> Summary:
    """Lay out the effects, and how the algorithm ended."""
    formula, sample = cells.formula.text, cells.sample
    ending = "converged" if fit.converged else "not converged"
    facts = [
        *describe_data(formula, sample, cells.nobs),
        ("Overall mean", format_number(fit.mean, 7)),
        ("Iterations", f"{fit.iterations:,} ({ending})"),
    ]
    effects = pd.concat(fit.model_tables(), names=["term", "level"]).to_frame("estimate")
    notes = [*sample.notes, *doubts]
    if len(effects) > _MOST_ROWS_LISTED:
        notes.append(
            f"Only the first {_MOST_ROWS_LISTED} effects are listed; model_tables() has all."
        )
    values = {name: getattr(fit, name) for name in ("mean", "iterations", "converged", "connected")}
    return Summary(
        "Additive effects, by backfitting",
        facts,
        [Table("effects", "Effects", effects.head(_MOST_ROWS_LISTED))],
        notes,
        data_values(formula, sample, cells.nobs) | values,
        partial(_cell_table, cells),
        settings_of(formula, sample, function="backfit"),
    )


def _coefficient_table(fit: "AovResults", notes: list[str]) -> list[Table]:
    if fit.df_model > _MOST_ROWS_LISTED:
        notes.append("The coefficients are too many to list here; coefficients() has them.")
        return []
    try:
        table = fit.coefficients().rename_axis("coefficient")
    except (DesignError, LimitError) as error:
        notes.append(f"The coefficients are not listed. {error}")
        return []
    if len(aliased := table.index[~table["estimable"]]):
        notes.append(
            f"Aliased, and so not estimated: {listing(aliased)}. The other coefficients are those "
            "of the model without these columns; emmeans() gives what can be estimated."
        )
    shown = table[table["estimable"]] if len(table) > _MOST_ROWS_LISTED else table
    return [
        Table("coefficients", "Coefficients", shown[["estimate", "se", "t", "pvalue", "meaning"]])
    ]


def _cell_table(cells: "MeanCells") -> Table:
    frame = pd.DataFrame({"cases": cells.cases, "mean": cells.means}, cells.index)
    return Table("cells", f"The data: mean of {cells.formula.response_name}", frame)
