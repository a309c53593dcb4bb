"""What `aov` prints."""

from functools import partial

import pandas as pd

from catformula.core.cache import remembered
from catformula.core.notes import Notes
from catformula.core.thresholds import SIGNIFICANCE_LEVEL
from catformula.core.types import AnovaType
from catformula.data.cells import MeanCells
from catformula.display.noted_table import notes_of
from catformula.display.numbers import format_number
from catformula.display.summary import Summary, Table, join_summaries
from catformula.errors import DesignError, LimitError
from catformula.inference.covariance.constant_variance import ConstantVariance
from catformula.numeric.assumptions import checked_anova
from catformula.numeric.coefficients import coefficient_table
from catformula.results.notes import summarize_fit
from catformula.results.tables import ANOVA_TYPES, as_table

MOST_ROWS_LISTED = 60


@remembered
def summarize_aov(covariance: ConstantVariance, type: AnovaType, effect_sizes: bool) -> Summary:
    """Lay out the ANOVA table and the coefficients."""
    table, overall = checked_anova(covariance, type, effect_sizes), covariance.overall
    notes = Notes(notes_of(table))
    total = {"df": covariance.df_model + covariance.df_resid, "sum_sq": covariance.total_sum_sq}
    model_row, total_row = (as_table(covariance, r) for r in ({"Model": overall}, {"Total": total}))
    table = pd.concat([table.iloc[:-1], model_row, table.iloc[-1:], total_row])[table.columns]
    tables = [Table("anova", f"Analysis of variance ({ANOVA_TYPES[type]})", table)]
    tables += _coefficient_table(covariance, notes)

    names = ("df_model", "df_resid", "rsquared", "rsquared_adj", "scale")
    values = {name: getattr(covariance, name) for name in names}
    values |= {"fvalue": overall["F"], "f_pvalue": overall["pvalue"]}
    values |= {"type": type, "cov_type": covariance.name, "coefficients": None}
    rsquared, adjusted = (format_number(values[name], 4) for name in ("rsquared", "rsquared_adj"))
    spread, df = format_number(covariance.scale**0.5), format_number(covariance.df_resid)
    facts = [
        ("R-squared", f"{rsquared} (adjusted {adjusted})"),
        ("Residual SD", f"{spread} on {df} df"),
    ]
    if covariance.description:
        facts.append(("Covariance", covariance.description))
    settings = {"contrasts": covariance.model.contrasts, "cov_type": covariance.name}
    return join_summaries(
        "Analysis of variance",
        summarize_fit(covariance, function="aov", type=type, **settings),
        Summary("", facts, tables, notes, values, partial(cell_table, covariance.cells)),
    )


def _coefficient_table(covariance: ConstantVariance, notes: Notes) -> list[Table]:
    if covariance.df_model > MOST_ROWS_LISTED:
        notes.add("The coefficients are too many to list here; coefficients() has them.")
        return []
    try:
        table = coefficient_table(covariance, SIGNIFICANCE_LEVEL).rename_axis("coefficient")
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
