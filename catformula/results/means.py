"""Tables of linear combinations of the coefficients: marginal means, contrasts and predictions.

This module also makes compact letter displays, and the notes and warnings that go with comparisons
of means.
"""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from string import ascii_letters
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from catformula.core.labels import with_titles
from catformula.core.notes import Notes, method_note
from catformula.core.options import check_alpha, check_choice, check_flag
from catformula.core.thresholds import NEGLIGIBLE, NOTABLE_MIX_GAP, SIGNIFICANCE_LEVEL
from catformula.core.types import Alternative, Floats, Mix
from catformula.data.cells import cross_labels
from catformula.display.noted_table import ALPHA, ALTERNATIVE, MEASURE, with_notes
from catformula.errors import DesignError, StatisticalWarning, counted
from catformula.formula.terms import Term, Variable
from catformula.inference.adjustments import ADJUSTMENTS, adjust_family, describe_adjustment
from catformula.inference.analysis import Analysis, is_categorical
from catformula.inference.combinations import Combinations
from catformula.linear.comparisons import terms_beside
from catformula.linear.contrast_weights import contrast_weights
from catformula.linear.marginal_means import Family, ReferenceGrid
from catformula.linear.nesting import parents_of
from catformula.linear.new_data import design_rows
from catformula.results.back_transform import as_ratios
from catformula.results.pooling import checks_pooling
from catformula.results.rows import layout_of, row_of
from catformula.results.terms import At, Terms, read_grid

Weights: TypeAlias = Mapping[Any, float] | Sequence[float] | pd.Series
Contrasts: TypeAlias = (
    str | Sequence[str] | Mapping[Any, Weights] | Sequence[Weights] | Weights | pd.DataFrame
)


@dataclass(frozen=True)
class Testing:
    """How a family of comparisons is to be tested, and on which scale it is shown."""

    adjust: str
    alpha: float
    alternative: Alternative = "two-sided"
    back_transform: bool = False


@checks_pooling
def emmeans(analysis: Analysis, grid: ReferenceGrid, alpha: float) -> pd.DataFrame:
    """Tabulate a grid's marginal means, with their numbers of cases."""
    table = intervals(Combinations.of_rows(analysis, grid.rows), grid.index, alpha)
    cases = np.repeat(grid.cases, len(table) // len(grid.cases))
    name = "n_cases" if "n" in table.index.names else "n"  # so that reset_index() works
    table[name] = cases if np.any(cases % 1) else cases.astype(np.int64)
    table.attrs[MEASURE] = "mean" if analysis.response.levels is None else "proportion"
    notes = [grid.note] if grid.note else []
    if gap := gap_to_sample_mix(analysis, grid):
        notes.append(
            f"Equal weights are far from this sample's mix, at which an estimate differs by "
            f"{gap:.3g}. To describe the sample or its population, pass weights='proportional' "
            "(--proportional)."
        )
    return with_notes(table, *notes, *grid.cautions)


@checks_pooling
def contrast(
    analysis: Analysis, grid: ReferenceGrid, contrasts: Contrasts, testing: Testing
) -> pd.DataFrame:
    """Estimate and test weighted sums of a grid's means, within each level of ``by``."""
    check_choice("adjust", testing.adjust, (*ADJUSTMENTS, "scheffe"))
    cells = analysis.model.cells
    factors = {variable.name: cells.key(variable) for variable in grid.factors}
    tables, notes = [], Notes()
    for family in grid.families:
        names, multipliers = contrast_weights(contrasts, family, factors, notes)
        estimates = Combinations.of_rows(analysis, family.combine(multipliers))
        index = pd.Index(names, name="contrast", dtype=object, tupleize_cols=False)
        tables.append(adjusted_tests(estimates, index, testing, len(family.levels)))
    return as_comparisons(analysis, with_notes(grid.stack(tables), *notes), grid, testing)


def as_comparisons(
    analysis: Analysis, table: pd.DataFrame, grid: ReferenceGrid, testing: Testing
) -> pd.DataFrame:
    """Put a table of `adjusted_tests` on the scale that was asked for, and add its notes."""
    check_flag("back_transform", testing.back_transform)
    if testing.back_transform:
        table = as_ratios(analysis, table)
    if testing.alternative != "two-sided":
        null = 1 if testing.back_transform else 0
        table.attrs[ALTERNATIVE] = testing.alternative
        note = method_note(
            f"The tests and intervals are one-sided: the alternative is that the true value is "
            f"{testing.alternative} than {null}."
        )
        table = with_notes(table, note)
    table.attrs[ALPHA] = testing.alpha
    table = with_titles(table, analysis.model.cells.sample.labels)
    return with_comparison_notes(table, grid, testing.adjust, has_intervals=True)


def with_letters(
    analysis: Analysis,
    grid: ReferenceGrid,
    means: pd.DataFrame,
    pvalues_of: Callable[[Family], Floats],
    adjust: str,
    alpha: float,
) -> pd.DataFrame:
    """Add a compact letter display to a table of means, separately for each level of ``by``.

    The letters start from the lowest mean. For a categorical response, that is the lowest
    proportion of its first level.
    """
    letters, notes = [], Notes()
    for family in grid.families:
        values = Combinations.of_rows(analysis, family.rows).values[:, 0]
        order = [int(i) for i in np.argsort(values, kind="stable") if not np.isnan(values[i])]
        later, earlier, _ = family.pairs()
        pvalues = pvalues_of(family) if len(later) else np.zeros(0)
        if len(order) > 1 and np.isnan(pvalues).all():
            raise DesignError(
                "No two levels can be tested, so there are no letters. Drop the highest "
                "interaction to use it as the error."
            )
        is_estimable = ~np.isnan(values[later] + values[earlier])
        if untested := int(np.sum(np.isnan(pvalues) & is_estimable)):
            notes.warn(
                StatisticalWarning,
                f"There is no test for {counted(untested, 'pair')} of levels, which share a letter "
                "however far apart they are. pairwise() shows which.",
            )
        differs = pvalues < alpha
        found = _compact_letters(order, zip(later[differs], earlier[differs], strict=True))
        letters += [found.get(level, "") for level in range(len(values))]
    table = means.assign(letters=np.repeat(letters, len(means) // len(letters)))
    table = table[[*means.columns[:-1], "letters", means.columns[-1]]]
    return with_comparison_notes(with_notes(table, *notes), grid, adjust)


def predict(analysis: Analysis, new: Any) -> tuple[Combinations, pd.Index, Notes]:
    """Estimate the mean response at the rows of `new`, or in the observed cells if it is None."""
    analysis.sampling.require_one_slope("prediction")
    model, notes = analysis.model, Notes()
    if new is None:
        rows = model.design.sparse(model.cells.predictors, model.cells.n_cells)
        return Combinations.of_rows(analysis, rows), model.cells.index, notes
    rows, is_complete, index = design_rows(model, new)
    estimates = Combinations.of_rows(analysis, rows)
    if unknown := np.isnan(estimates.values[is_complete, 0]).sum():
        notes.warn(
            StatisticalWarning,
            f"The prediction is NaN for {counted(unknown, 'row')} that the data cannot "
            "estimate, such as an empty cell of an interaction.",
        )
    estimates.values[~is_complete] = np.nan
    return estimates, index, notes


def intervals(means: Combinations, index: pd.Index, alpha: float) -> pd.DataFrame:
    """Tabulate estimated means of the response, with their intervals."""
    check_alpha(alpha)
    analysis = means.analysis
    table = pd.DataFrame(
        means.columns(means.limits(alpha), with_df=analysis.sampling.has_varying_df),
        _labels(analysis, index),
    )
    table.attrs[ALPHA] = alpha
    has_bounds = is_categorical(analysis) and not analysis.is_wald
    return with_notes(_within_bounds(table) if has_bounds else table, *means.notes)


def adjusted_tests(
    family: Combinations, index: pd.Index, testing: Testing, n_means: int
) -> pd.DataFrame:
    """Tabulate a family of estimates with their adjusted tests and intervals."""
    check_alpha(testing.alpha)
    pvalues, limits = adjust_family(
        family, testing.adjust, testing.alpha, n_means, testing.alternative
    )
    tests = {"pvalue": pvalues.ravel()}
    # Only a numeric response has a t statistic. A proportion is tested by a score test.
    if family.analysis.response.levels is None:
        tests = {"t": family.tvalues.ravel(), **tests, "df": family.df}
    columns = family.columns(limits, with_df=family.analysis.sampling.has_varying_df)
    table = pd.DataFrame(columns | tests, _labels(family.analysis, index))
    return with_notes(table, *family.notes)


def gap_to_sample_mix(analysis: Analysis, grid: ReferenceGrid) -> float:
    """Find the largest change in a marginal mean if proportional weights replaced equal ones.

    The result is 0 if no change is notable compared with the response's standard deviation.
    """
    if grid.at_sample_mix is None:
        return 0.0
    estimate, spreads = analysis.model.coefficients.estimate, analysis.response.standard_deviations
    gaps = np.nan_to_num(np.abs(estimate(grid.rows) - estimate(grid.at_sample_mix().rows)))
    return float(gaps.max()) if np.any((gaps > NOTABLE_MIX_GAP * spreads) & (spreads > 0)) else 0.0


def grid_to_compare(
    analysis: Analysis, method: str, term: Terms, by: Terms | None, at: At, mix: Mix
) -> ReferenceGrid:
    """Build the grid for comparing a term's levels, and warn if it is in an interaction."""
    grid = read_grid(analysis, method, term, by, at, mix)
    notes = check_interactions(analysis, grid.factors, [*grid.by_names, *(at or ())])
    return replace(grid, cautions=[*notes, *grid.cautions])


def check_interactions(
    analysis: Analysis, factors: Sequence[Variable], held: Collection[str] = ()
) -> Notes:
    """Warn if the factors interact significantly with a variable that is not held fixed.

    `held` names the variables that ``by`` or ``at`` fixes. The comparison averages over any other
    variable, which can hide differences that depend on it.
    """
    model, compared, notes = analysis.model, Term(tuple(factors)), Notes()
    for outer in (term for term in model.terms if term.contains(compared)):
        others = [v for v in outer.variables if v not in factors]
        free = [v for v in others if v.name not in held and not set(v.columns) <= set(held)]
        if not free or any(compared.members & set(parents_of(model, v)) for v in others):
            continue
        row = row_of(analysis, model.effect([outer], terms_beside(model, outer)))
        if row[layout_of(analysis).pvalue] < SIGNIFICANCE_LEVEL:
            name, within = free[0].label, f"at={{{free[0].columns[0]!r}: [...]}}"
            within = f"by={name!r}" if model.cells.is_factor(free[0]) else within
            notes.warn(
                StatisticalWarning,
                f"{compared.label} interacts with {name}, so an overall comparison of its "
                f"levels can mislead. Compare them with {within}, or use contrast().",
            )
            break
    return notes


def with_comparison_notes(
    table: pd.DataFrame, grid: ReferenceGrid, adjust: str, *, has_intervals: bool = False
) -> pd.DataFrame:
    """Add notes on how the means were averaged and the tests adjusted, and the grid's cautions."""
    within = f" within each {' and '.join(grid.by_names)}" if grid.n_by else ""
    adjustment = describe_adjustment(adjust, within, has_intervals=has_intervals)
    return with_notes(table, *filter(None, [grid.note]), *adjustment, *grid.cautions)


def _within_bounds(estimates: pd.DataFrame) -> pd.DataFrame:
    """Keep the limits of a proportion within [0, 1], unless the estimate itself is outside."""
    is_inside = estimates["estimate"].between(-NEGLIGIBLE, 1 + NEGLIGIBLE)
    for name in ("estimate", "lower", "upper"):
        values = estimates[name].mask(estimates[name].abs() < NEGLIGIBLE, 0)
        estimates[name] = values.mask(is_inside, values.clip(0, 1))
    return estimates


def _labels(analysis: Analysis, index: pd.Index) -> pd.Index:
    """Label a table of estimates. A categorical response has a row for each of its levels."""
    levels = analysis.response.levels
    return index if levels is None else cross_labels(index, levels)


def _compact_letters(order: Sequence[int], differing: Iterable[tuple[int, int]]) -> dict[int, str]:
    """Give two levels a common letter exactly when they do not differ significantly.

    Each letter stands for a set of levels, starting from one set of them all. A pair that differs
    splits every set that holds both into two sets, each without one of the pair. A set that lies
    within another is then dropped. The first level in `order` gets "a".
    """
    sets = {frozenset(order)}
    for pair in differing:
        whole = {members for members in sets if members.issuperset(pair)}
        parts = {members - {level} for members in whole for level in pair}
        sets -= whole
        sets |= {part for part in parts if not any(part < other for other in sets | parts)}
        if len(sets) > 20 * len(ascii_letters):
            break
    if len(sets) > len(ascii_letters):
        raise DesignError("The display would need more than 52 letters. Read pairwise() instead.")
    place = {level: position for position, level in enumerate(order)}
    ranked = sorted(sets, key=lambda members: sorted(map(place.__getitem__, members)))
    return {
        level: "".join(
            x for x, members in zip(ascii_letters, ranked, strict=False) if level in members
        )
        for level in order
    }
