"""The summaries of `catanova` and of its maps."""

from functools import partial
from typing import TYPE_CHECKING

import pandas as pd

from catformula.display.document import Summary, Table
from catformula.display.numbers import format_number, format_pvalue
from catformula.display.sample_summary import (
    ANOVA_TYPES,
    data_values,
    describe_aliased_terms,
    describe_data,
    settings_of,
)
from catformula.errors import counted, listing

if TYPE_CHECKING:
    from catformula.categorical.diagnostics import Diagnostics
    from catformula.categorical.mnsca import MnscaResults
    from catformula.categorical.results import CatanovaResults
    from catformula.data.cells import CountCells

_FIELDS = ("tau", "C", "df", "pvalue", "pvalue_robust", "tau_model", "tau_adj", "tau_se", "n_cells")
_MOST_CELLS_LISTED = 40


def summarize_catanova(
    fit: "CatanovaResults", cells: "CountCells", type: int, diagnostics: "Diagnostics"
) -> Summary:
    """Lay out tau, its decomposition, and the footnotes that the table needs."""
    table, response, sample = fit.anova(type), cells.levels.name, cells.sample
    lower, upper = fit.tau_conf_int()
    facts = [
        *describe_data(fit.formula, sample, fit.nobs, f" in {counted(fit.n_cells, 'cell')}"),
        ("Response", f"{response}, with {len(cells.levels)} levels: {listing(cells.levels)}"),
        (
            "tau",
            f"{fit.tau:.6f} (95% interval {lower:.4f} to {upper:.4f}; adjusted "
            f"{format_number(fit.tau_adj, 4)})",
        ),
        ("Meaning", f"Knowing the cell cuts the errors in guessing {response} by {fit.tau:.1%}"),
        (
            "C",
            f"{format_number(fit.C, 7)} on {fit.df:,} df, p-value {format_pvalue(fit.pvalue)} "
            f"(robust {format_pvalue(fit.pvalue_robust)})",
        ),
    ]
    values = {name: getattr(fit, name) for name in _FIELDS}
    values |= {"tau_conf_int": [lower, upper], "type": type}
    return Summary(
        "Analysis of variation of a categorical response (CATANOVA)",
        facts,
        [Table("anova", f"Decomposition of tau ({ANOVA_TYPES[type]})", table)],
        [*sample.notes, *_table_notes(table, type), *_data_notes(diagnostics, fit.n_cells)],
        data_values(fit.formula, sample, fit.nobs) | values,
        partial(_count_table, fit),
        settings_of(fit.formula, sample, function="catanova", type=type),
    )


def summarize_mnsca(result: "MnscaResults", cells: "CountCells") -> Summary:
    """Lay out the axes, and the points on the first two."""
    axes = pd.concat([result.singular_values, result.explained], axis="columns").rename_axis("axis")
    points = result.cell_coords.iloc[:, :2]
    notes = ["Only the first two axes are listed."] if len(axes) > 2 else []
    if len(points) > _MOST_CELLS_LISTED:
        notes.append(f"Only the first {_MOST_CELLS_LISTED} cells are listed; cell_coords has all.")
    tables = [
        Table("axes", "Axes", axes),
        Table("response_coords", "Response levels", result.response_coords.iloc[:, :2], True),
        Table("cell_coords", "Cells", points.head(_MOST_CELLS_LISTED), True),
    ]
    formula, sample = cells.formula.text, cells.sample
    return Summary(
        "Multiple non-symmetric correspondence analysis (MNSCA)",
        [*describe_data(formula, sample, cells.nobs), ("Part", result.part)],
        tables,
        [*sample.notes, *notes],
        data_values(formula, sample, cells.nobs) | {"part": result.part},
        _settings=settings_of(formula, sample, part=result.part),
    )


def _count_table(fit: "CatanovaResults") -> Table:
    return Table("counts", f"The data: counts of {fit.counts.columns.name}", fit.counts)


def _table_notes(table: pd.DataFrame, type: int) -> list[str]:
    notes = describe_aliased_terms(table.index[table["df"] == 0])
    if "Interaction" in table.index:
        notes.append("Interaction is what the cells explain beyond the formula's terms.")
    if type != 1:
        notes.append(f"Rows of type {type} need not add up to the total.")
    textbook, robust = table["pvalue"], table["pvalue_robust"]
    disagree = ((textbook < 0.05) != (robust < 0.05)) & robust.notna()
    if disagree.any():
        notes.append(
            f"The two p-values disagree at 5% for {listing(table.index[disagree])}. Report "
            "pvalue_robust: pvalue assumes that every response contrast has the same variance in "
            "every cell."
        )
    return notes


def _data_notes(diagnostics: "Diagnostics", n_cells: int) -> list[str]:
    notes = []
    sparse = []
    if diagnostics.small_cells:
        sparse.append(
            f"{diagnostics.small_cells:,} of {n_cells:,} cells have fewer than "
            f"{diagnostics.cell_threshold} cases"
        )
    if diagnostics.low_expected > 0.2:
        sparse.append(f"{diagnostics.low_expected:.0%} of the expected counts are below 5")
    if sparse:
        notes.append(
            f"Sparse cells: {', and '.join(sparse)}. Tau is then biased upwards, and p-values and "
            "intervals are rough. Compare the adjusted tau, and test the total with "
            "permutation_test()."
        )
    if diagnostics.lopsided_cells:
        notes.append(
            f"In {counted(diagnostics.lopsided_cells, 'cell')}, fewer than 2 cases are expected "
            "outside the commonest response level. Even pvalue_robust can then reject too often or "
            "too seldom: pool cells, or use permutation_test()."
        )
    if diagnostics.cells_outside:
        lowest, highest = diagnostics.fitted_range
        notes.append(
            "Fitted proportions lie outside [0, 1] in "
            f"{counted(diagnostics.cells_outside, 'cell')} "
            f"(they range from {lowest:.3g} to {highest:.3g}), and are not clipped. The effects "
            "are not additive there: consider an interaction."
        )
    return notes
