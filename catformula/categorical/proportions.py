"""The proportions of `catanova`: predictions, comparisons of levels, and statsmodels refits."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from catformula.core import limits
from catformula.core.notes import method_note
from catformula.core.options import check_choice, position_of
from catformula.core.progress import with_progress
from catformula.core.types import Floats, Mix
from catformula.data.cells import CountCells
from catformula.display.noted_table import ByLabel, with_notes
from catformula.formula.parse import split_at_bar
from catformula.inference.adjustments import (
    ADJUSTMENTS,
    Adjustment,
    describe_adjustment,
    with_adjusted_pvalues,
)
from catformula.inference.analysis import CountAnalysis
from catformula.inference.combinations import Combinations
from catformula.inference.rows import METHOD, Row
from catformula.linear.comparisons import merged_level_comparisons
from catformula.linear.marginal_means import Family, ReferenceGrid
from catformula.results.means import (
    check_interactions,
    emmeans,
    grid_to_compare,
    intervals,
    predict,
    with_comparison_notes,
    with_letters,
)
from catformula.results.notes import small_level_notes
from catformula.results.rows import row_of
from catformula.results.tables import as_table, joint_test, with_test_notes
from catformula.results.terms import At, Terms, read_factors
from catformula.results.to_statsmodels import fit_in_statsmodels, with_covariance


def by_level(cells: CountCells, values: Floats, index: Any) -> pd.DataFrame:
    """Label values that have a column for each level of the response."""
    return pd.DataFrame(values, index=index, columns=cells.levels.copy(), copy=True)


def predict_proportions(
    analysis: CountAnalysis, new: Any, interval: str | None, alpha: float
) -> pd.DataFrame:
    """Predict the proportion of each response level.

    The table has a column for each response level, or with `interval` a row for each.
    """
    estimates, index, notes = predict(analysis, new)
    if interval is None:
        table = by_level(analysis.cells, estimates.values, index)
    else:
        table = intervals(estimates, index, alpha)[["estimate", "se", "lower", "upper"]]
        notes.add(*analysis.notes)
    return with_notes(table, *notes)


def pairwise(
    analysis: CountAnalysis,
    term: Terms,
    adjust: Adjustment,
    by: Terms | None,
    at: At,
    weights: Mix,
    control: Any,
) -> pd.DataFrame:
    """Test each two levels of a term for equal profiles."""
    check_choice("adjust", adjust, ADJUSTMENTS)
    is_within = by is not None or (isinstance(term, str) and split_at_bar(term)[1])
    if not is_within and at is None and isinstance(weights, str) and weights == "equal":
        return _merged_pairs(analysis, term, adjust, control)
    grid = grid_to_compare(analysis, "pairwise", term, by, at, weights)
    tables = [compare_profiles(analysis, family, adjust, control) for family in grid.families]
    table = grid.stack(tables)
    methods = [method for part in tables for method in part.attrs[METHOD].values()]
    table.attrs[METHOD] = ByLabel(zip(table.index, methods, strict=True))
    return with_test_notes(analysis, with_comparison_notes(table, grid, adjust))


def letters(
    analysis: CountAnalysis, grid: ReferenceGrid, adjust: Adjustment, alpha: float
) -> pd.DataFrame:
    """Give a grid's proportions, with letters that compare whole profiles."""

    def pvalues_of(family: Family) -> Floats:
        return compare_profiles(analysis, family, adjust, None)["pvalue_robust"].to_numpy()

    check_choice("adjust", adjust, ADJUSTMENTS)
    means = emmeans(analysis, grid, alpha)
    return with_notes(
        with_letters(analysis, grid, means, pvalues_of, adjust, alpha),
        method_note(
            f"Levels that share a letter are not shown to differ at {alpha:.3g}. The letters "
            f"compare whole profiles, not one level of {analysis.cells.levels.name}; contrast() "
            "does that. They compare the proportions shown here, while pairwise() by default "
            "merges two levels and so weights the other factors by their cases. The two can "
            "disagree."
        ),
    )


def compare_profiles(
    analysis: CountAnalysis, family: Family, adjust: str, control: Any
) -> pd.DataFrame:
    """Test that each two marginal means of a family are equal in every proportion."""
    later, earlier, index = family.pairs(control)
    differences = (family.rows[later] - family.rows[earlier])[:, np.newaxis]
    rows = (joint_test(analysis, difference) for difference in differences)
    return _adjusted_table(analysis, rows, index, adjust)


def level_in_statsmodels(analysis: CountAnalysis, level: Any) -> Any:
    """Fit one level's proportion in the cells by statsmodels' WLS, with our covariance."""
    cells, model = analysis.cells, analysis.model
    position, names = position_of("level", level, cells.levels), model.design.names
    limits.DESIGN_ENTRIES.check(cells.n_cells * len(names), "The matrix would have")
    matrix = pd.DataFrame(model.design.dense(), cells.index, names)
    name = str(cells.levels[position])
    response = pd.Series(cells.profiles[:, position], cells.index, name=name, copy=True)
    result = fit_in_statsmodels(model, response, matrix, model.weights)
    coefficients = Combinations.of_coefficients(analysis)
    of_level = position * len(names) + np.flatnonzero(model.coefficients.kept)
    return with_covariance(
        result,
        coefficients.matrix()[np.ix_(of_level, of_level)],
        "multinomial" if analysis.sampling.has_independent_cases else analysis.sampling.name,
        coefficients.df.min(),
    )


def _merged_pairs(analysis: CountAnalysis, term: Terms, adjust: str, control: Any) -> pd.DataFrame:
    """Test each pair of levels by how much the model's tau falls when the two are merged."""
    model = analysis.model
    factor = read_factors(model, term, "pairwise")
    cautions = check_interactions(analysis, factor.variables)
    cautions.add(*small_level_notes(model.cells, factor.variables))
    index, comparisons = merged_level_comparisons(model, factor, control)
    table = _adjusted_table(analysis, map(partial(row_of, analysis), comparisons), index, adjust)
    if len(model.cells.predictors) > len(factor.variables):
        cautions.insert(
            0,
            method_note(
                "Each row tests what the model loses if the two levels are merged, which weights "
                "the other factors by their cases. letters() compares marginal means, so it can "
                "disagree."
            ),
        )
    table = with_notes(table, *describe_adjustment(adjust, "", has_intervals=False), *cautions)
    return with_test_notes(analysis, table)


def _adjusted_table(
    analysis: CountAnalysis, rows: Iterable[Row], index: pd.Index, adjust: str
) -> pd.DataFrame:
    labelled = dict(zip(with_progress(index, "Comparing", "pairs"), rows, strict=True))
    return with_adjusted_pvalues(as_table(analysis, labelled, index), adjust)
