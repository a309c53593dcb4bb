"""The marginal means of `aov`, their pairwise comparisons, and their letters."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from catformula.core.notes import method_note
from catformula.core.options import check_choice, check_flag
from catformula.core.types import Floats
from catformula.display.noted_table import MEASURE, with_notes
from catformula.display.numbers import format_number
from catformula.inference.adjustments import ADJUSTMENTS
from catformula.inference.analysis import NumericAnalysis
from catformula.inference.combinations import Combinations
from catformula.inference.rows import TEST_DF
from catformula.inference.sampling.independent import CellVariances
from catformula.linear.marginal_means import Family, ReferenceGrid
from catformula.numeric.goodness import residual_sd
from catformula.results.back_transform import as_original_means
from catformula.results.means import Testing, adjusted_tests, as_comparisons, emmeans, with_letters
from catformula.results.pooling import checks_pooling, pooling_notes

_ADJUSTMENTS = ("tukey", "dunnett", "scheffe", "games-howell", *ADJUSTMENTS)


def marginal_means(
    analysis: NumericAnalysis, grid: ReferenceGrid, alpha: float, back_transform: bool
) -> pd.DataFrame:
    """Tabulate a grid's marginal means, back-transformed to the original scale if asked."""
    check_flag("back_transform", back_transform)
    table = emmeans(analysis, grid, alpha)
    return as_original_means(analysis, table) if back_transform else table


@checks_pooling
def pairwise(
    analysis: NumericAnalysis,
    grid: ReferenceGrid,
    testing: Testing,
    control: Any = None,
    effect_sizes: bool = False,
) -> pd.DataFrame:
    """Compare each pair of means, or each mean with a control, within each level of ``by``."""
    check_flag("effect_sizes", effect_sizes)
    table = _all_pairs(analysis, grid, testing, control)
    if not (analysis.sampling.has_varying_df or testing.adjust == "games-howell"):
        del table["df"]
        table.attrs[TEST_DF] = float(analysis.response.df_resid)
    table.attrs[MEASURE] = "difference"
    if effect_sizes:
        table = _with_cohen_d(analysis, table)
    return as_comparisons(analysis, table, grid, testing)


def letters(
    analysis: NumericAnalysis,
    grid: ReferenceGrid,
    adjust: str,
    alpha: float,
    back_transform: bool,
) -> pd.DataFrame:
    """Give a grid's means with the letters of their comparisons."""

    def pvalues_of(family: Family) -> Floats:
        return _pairs(analysis, family, testing, None)["pvalue"].to_numpy()

    check_choice("adjust", adjust, [name for name in _ADJUSTMENTS if name != "dunnett"])
    means, testing = marginal_means(analysis, grid, alpha, back_transform), Testing(adjust, alpha)
    return with_notes(
        with_letters(analysis, grid, means, pvalues_of, adjust, alpha),
        method_note(f"Levels that share a letter are not shown to differ at {alpha:.3g}."),
        *pooling_notes(analysis, partial(_all_pairs, grid=grid, testing=testing)),
    )


def _all_pairs(
    analysis: NumericAnalysis, grid: ReferenceGrid, testing: Testing, control: Any = None
) -> pd.DataFrame:
    return grid.stack([_pairs(analysis, family, testing, control) for family in grid.families])


def _pairs(
    analysis: NumericAnalysis, family: Family, testing: Testing, control: Any
) -> pd.DataFrame:
    check_choice("adjust", testing.adjust, _ADJUSTMENTS)
    if testing.adjust == "games-howell":
        analysis.sampling.require_independent_cases("Games and Howell's method")
        analysis = replace(analysis, sampling=CellVariances(analysis.cells))
    if testing.adjust == "dunnett" and control is None:
        control = family.levels[0]
    later, earlier, index = family.pairs(control)
    pairs = Combinations.of_rows(analysis, family.rows[later] - family.rows[earlier])
    return adjusted_tests(pairs, index, testing, len(family.levels))


def _with_cohen_d(analysis: NumericAnalysis, table: pd.DataFrame) -> pd.DataFrame:
    unit = residual_sd(analysis) or np.nan
    note = method_note(
        f"cohen_d is the difference over {format_number(unit, 4)}, the standard deviation of "
        f"{analysis.cells.formula.response_name} among cases that have the same predictors."
    )
    return with_notes(table.assign(cohen_d=table["estimate"] / unit), note)
