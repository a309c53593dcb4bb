"""What `aov` prints."""

from functools import partial
from typing import Any

import pandas as pd

from catformula.core.cache import remembered
from catformula.core.notes import Notes, tip
from catformula.core.thresholds import SIGNIFICANCE_LEVEL
from catformula.core.types import AnovaType
from catformula.data.cells import MeanCells
from catformula.display.noted_table import notes_of
from catformula.display.numbers import format_number
from catformula.display.summary import Summary, Table, join_summaries
from catformula.errors import DesignError, LimitError
from catformula.inference.analysis import NumericAnalysis
from catformula.numeric.assumptions import checked_anova
from catformula.numeric.coefficients import coefficient_table
from catformula.numeric.goodness import df_model, rsquared, rsquared_adj
from catformula.results.notes import summarize_fit
from catformula.results.rows import overall_row
from catformula.results.tables import ANOVA_TYPES, as_table

MOST_ROWS_LISTED = 60


@remembered
def summarize_aov(analysis: NumericAnalysis, type: AnovaType, effect_sizes: bool) -> Summary:
    """Lay out the ANOVA table and the coefficients."""
    table, overall = checked_anova(analysis, type, effect_sizes), overall_row(analysis)
    notes, response = Notes(notes_of(table)), analysis.response
    total = {"df": df_model(analysis) + response.df_resid, "sum_sq": response.total_sum_sq}
    model_row, total_row = (as_table(analysis, r) for r in ({"Model": overall}, {"Total": total}))
    table = pd.concat([table.iloc[:-1], model_row, table.iloc[-1:], total_row])[table.columns]
    tables = [Table("anova", f"Analysis of variance ({ANOVA_TYPES[type]})", table)]
    tables += _coefficient_table(analysis, notes)

    values: dict[str, Any] = {"df_model": df_model(analysis), "df_resid": response.df_resid}
    values |= {"rsquared": rsquared(analysis), "rsquared_adj": rsquared_adj(analysis)}
    values |= {"scale": response.scale}
    values |= {"fvalue": overall["F"], "f_pvalue": overall["pvalue"]}
    values |= {"type": type, "cov_type": analysis.sampling.name, "coefficients": None}
    plain, adjusted = (format_number(values[name], 4) for name in ("rsquared", "rsquared_adj"))
    spread, df = format_number(response.scale**0.5), format_number(response.df_resid)
    facts = [
        ("R-squared", f"{plain} (adjusted {adjusted})"),
        ("Residual SD", f"{spread} on {df} df"),
    ]
    if analysis.sampling.description:
        facts.append(("Covariance", analysis.sampling.description))
    settings = {"contrasts": analysis.model.contrasts, "cov_type": analysis.sampling.name}
    return join_summaries(
        "Analysis of variance",
        summarize_fit(analysis, function="aov", type=type, **settings),
        Summary("", facts, tables, notes, values, partial(cell_table, analysis.cells)),
    )


def _coefficient_table(analysis: NumericAnalysis, notes: Notes) -> list[Table]:
    if df_model(analysis) > MOST_ROWS_LISTED:
        notes.add(tip("The coefficients are too many to list here; coefficients() has them."))
        return []
    try:
        table = coefficient_table(analysis, SIGNIFICANCE_LEVEL).rename_axis("coefficient")
    except (DesignError, LimitError) as error:
        notes.add(f"The coefficients are not listed. {error}")
        return []
    notes.add(*notes_of(table))
    shown = table[table["estimable"]] if len(table) > MOST_ROWS_LISTED else table
    return [
        Table("coefficients", "Coefficients", shown[["estimate", "se", "t", "pvalue", "meaning"]])
    ]


def cell_table(cells: MeanCells) -> Table:
    """List the cells' sizes and means, for a report."""
    frame = pd.DataFrame({"cases": cells.cases, "mean": cells.means}, cells.index)
    return Table("cells", f"The data: mean of {cells.formula.response_name}", frame)
