"""Tables that compare nested models, to show what a larger model adds to a smaller one.

They include the ANOVA table, decompositions, trends, simple effects and the terms' importance.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from catformula.core.cache import remembered
from catformula.core.level_order import Scores, level_scores
from catformula.core.notes import Notes, method_note
from catformula.core.options import check_choice, check_flag
from catformula.core.progress import with_progress
from catformula.core.types import AnovaType, Floats
from catformula.display.noted_table import HAS_CORRECTION, ByLabel, with_notes
from catformula.display.numbers import (
    describe_pvalue,
    format_label,
    format_number,
    reported_pvalue,
)
from catformula.errors import DesignError, FormulaError, OptionError
from catformula.formula.terms import Term, Variable
from catformula.inference.adjustments import (
    ADJUSTMENTS,
    Adjustment,
    describe_adjusted_rows,
    with_adjusted_pvalues,
)
from catformula.inference.analysis import Analysis
from catformula.inference.combinations import Combinations
from catformula.inference.overfitting import chance_share, design_effects
from catformula.inference.rows import METHOD, NOT_COLUMNS, TEST_DF, Row
from catformula.linear.comparisons import (
    at_mean_scores,
    nested_models,
    polynomial_parts,
    terms_beside,
)
from catformula.linear.importance import Chance, Importance, average_over_orders
from catformula.linear.marginal_means import ReferenceGrid
from catformula.linear.model import Comparison
from catformula.linear.orderings import ordered_partitions
from catformula.results.effect_sizes import CORRECTED, added_row, with_effect_sizes
from catformula.results.means import with_comparison_notes
from catformula.results.notes import describe_gaps
from catformula.results.pooling import checks_pooling
from catformula.results.rows import (
    closing_rows,
    layout_of,
    notes_on_closing_rows,
    notes_on_rows,
    notes_on_tests,
    row_of,
    row_with_test,
)
from catformula.results.terms import (
    Terms,
    label_terms,
    read_added,
    read_factors,
    read_terms,
    refuse_repeats,
    term_labels,
)

ANOVA_TYPES: dict[AnovaType, str] = {
    1: "type 1: each term given those above it",
    2: "type 2: each term given all that do not contain it",
    3: "type 3: each term by its equally weighted means",
}


def anova(analysis: Analysis, type: AnovaType, effect_sizes: bool) -> pd.DataFrame:
    """Test each term, and add the rows that close the table, such as ``Residual`` or ``Total``."""
    check_flag("effect_sizes", effect_sizes)
    rows = term_rows(analysis, type)
    table = as_table(analysis, rows | closing_rows(analysis))
    if effect_sizes:
        table = with_effect_sizes(analysis, table, rows, term_comparisons(analysis, type))
    notes = anova_notes(analysis, type)
    return with_test_notes(analysis, table, *notes, *notes_on_closing_rows(analysis))


@checks_pooling
def effect(analysis: Analysis, terms: Terms, given: Terms | None, effect_sizes: bool) -> pd.Series:
    """Test what some terms add to a model that has the `given` terms."""
    added, held = read_added(analysis.model, terms, given)
    compared = {label_terms(analysis, added): analysis.model.effect(added, held)}
    return with_notes(_tabulate(analysis, compared, effect_sizes, is_closed=False).iloc[0])


@checks_pooling
def decompose(analysis: Analysis, blocks: Sequence[Terms], effect_sizes: bool) -> pd.DataFrame:
    """Enter blocks of terms in turn, and then any terms that are left."""
    model = analysis.model
    parsed = [read_terms(model, block, must_be_in_model=True) for block in blocks]
    refuse_repeats(parsed)
    rest = tuple(term for term in model.terms if not any(term in block for block in parsed))
    compared, entered = {}, list[Term]()
    for block in filter(None, [*parsed, rest]):
        compared[label_terms(analysis, block)] = model.effect(block, entered)
        entered += block
    return _tabulate(analysis, compared, effect_sizes, is_closed=True)


def decompositions(analysis: Analysis) -> pd.DataFrame:
    """List every `decompose` table in which no term precedes one that it contains."""
    block_row = cache(
        lambda block, entered: row_of(analysis, analysis.model.effect(block, entered))
    )
    closing, rows = closing_rows(analysis), {}
    partitions = ordered_partitions(analysis.model.terms)
    for number, partition in enumerate(with_progress(partitions, "Decomposing", "tables"), 1):
        entered: frozenset[Term] = frozenset()
        for block in partition:
            rows[number, label_terms(analysis, block)] = block_row(block, entered)
            entered = entered.union(block)
        rows |= {(number, label): row for label, row in closing.items()}
    index = pd.MultiIndex.from_tuples(list(rows), names=["decomposition", "term"])
    table = as_table(analysis, rows, index)
    return with_test_notes(analysis, table, *notes_on_closing_rows(analysis))


def interactions(
    analysis: Analysis, pairs: Sequence[Term], adjust: Adjustment
) -> pd.DataFrame | None:
    """Test what each of some two-way interactions adds to the formula; None if there are none."""
    check_choice("adjust", adjust, ADJUSTMENTS)
    if not pairs:
        return None
    rows = {x.label: added_row(analysis, x) for x in with_progress(pairs, "Testing", "pairs")}
    table = without_idle_corrections(as_table(analysis, rows))
    name = reported_pvalue(table.columns)
    table = table.sort_values([name, layout_of(analysis).adjusted_size], ascending=[True, False])
    notes: list[str] = [
        method_note(f"Each row is what that interaction alone adds to the formula. Report {name}.")
    ]
    notes.append(describe_adjusted_rows(adjust))
    notes += describe_gaps(table, name)
    table = with_adjusted_pvalues(table, adjust, table["df"].to_numpy() > 0)
    return with_notes(table, *notes, *analysis.notes, *notes_on_tests(analysis))


def importance(analysis: Analysis, adjusted: bool, seed: int | None) -> pd.Series:
    """Average what each term adds over all orders of entry."""
    analysis.sampling.require_one_slope("importance")
    check_flag("adjusted", adjusted)
    found = (_rank_terms if seed is None else _remembered_ranks)(analysis, seed, adjusted)
    index = pd.Index(term_labels(analysis), name="term")
    layout = layout_of(analysis)
    name = f"{layout.size}_adj" if adjusted else layout.size
    shares = pd.Series(found.sum_sq / layout.size_unit, index, float, name)
    if found.errors is None:
        return shares
    errors = (found.errors / layout.size_unit).tolist()
    shares.attrs = {"n_orders": found.n_orders, "se": dict(zip(index, errors, strict=True))}
    note = method_note(
        f"The orders of entry are too many to list, so {found.n_orders:,} were sampled. The "
        f"shares add up exactly, and their standard errors are at most {max(errors):.2g}, or "
        f"{100 * max(errors) / (abs(shares.sum()) or 1):.2g}% of their total."
    )
    return with_notes(shares, note)


@checks_pooling
def trend(
    analysis: Analysis, term: str, scores: Scores, degree: int, given: Terms | None
) -> pd.DataFrame:
    """Split an ordered factor's effect into orthogonal polynomials."""
    model, notes = analysis.model, Notes()
    factor = read_factors(model, term, "trend")
    if len(factor.variables) > 1:
        raise FormulaError(
            f"trend() takes one factor, not the interaction {factor.label}. For its polynomial "
            f"parts, call contrast({factor.label!r}, 'poly')."
        )
    held = terms_beside(model, factor) if given is None else read_terms(model, given or ())
    refuse_repeats([(factor,), held])
    (variable,) = factor.variables
    values = level_scores(variable.label, model.cells.key(variable), scores, notes)
    parts = polynomial_parts(model, factor, held, values, degree)
    table = as_table(analysis, {name: row_of(analysis, part) for name, part in parts.items()})
    return with_test_notes(analysis, with_notes(table, *notes))


@checks_pooling
def simple_effects(analysis: Analysis, grid: ReferenceGrid) -> pd.DataFrame:
    """Test that a grid's marginal means are equal, within each level of ``by``."""
    if not grid.n_by:
        raise OptionError("simple_effects needs the levels to test within: by='b', or 'a | b'.")
    rows = {}
    for family in with_progress(grid.families, "Testing", "levels"):
        differences = np.diff(family.rows, axis=0)
        if np.isnan(analysis.model.coefficients.estimate(differences)).any():
            later, earlier, _ = family.pairs()
            differences = family.rows[later] - family.rows[earlier]
        rows[family.key] = joint_test(analysis, differences)
    index = pd.MultiIndex.from_tuples(list(rows), names=grid.by_names)
    table = as_table(analysis, rows, index if grid.n_by > 1 else index.get_level_values(0))
    return with_test_notes(analysis, with_comparison_notes(table, grid, "none"))


def joint_test(analysis: Analysis, rows: Floats) -> Row:
    """Give the table row for the joint test that some combinations of the coefficients are zero.

    Combinations that cannot be estimated are left out of the hypothesis.
    """
    estimates = Combinations.of_rows(analysis, rows)
    known = estimates.take(np.flatnonzero(~np.isnan(estimates.values[:, 0])))
    comparison = analysis.model.constrain(known.independent().whitened)
    return row_with_test(analysis, comparison)


@remembered
def term_rows(analysis: Analysis, type: AnovaType) -> dict[str, Row]:
    """Give each term's row in an ANOVA table of the given type."""
    comparisons = term_comparisons(analysis, type)
    return {
        label: row_with_test(analysis, each, is_type_2=type == 2) for label, each in comparisons
    }


def term_comparisons(analysis: Analysis, type: AnovaType) -> Iterator[tuple[str, Comparison]]:
    """Yield each term's label and its comparison of two nested models.

    They are made one at a time to save memory, since each may hold a value for every cell.
    """
    pairs = nested_models(analysis.model, type)
    for term, pair in with_progress(pairs.items(), "Testing", "terms"):
        yield label_terms(analysis, [term]), analysis.model.compare(*pair)


def term_pvalues(analysis: Analysis, type: AnovaType) -> dict[Term, float]:
    """Give each term the p-value that a conclusion should rest on."""
    pvalues = (row[layout_of(analysis).pvalue] for row in term_rows(analysis, type).values())
    return dict(zip(analysis.model.terms, pvalues, strict=True))


def as_table(
    analysis: Analysis, rows: Mapping[Any, Row], index: pd.Index | None = None
) -> pd.DataFrame:
    """Put labelled rows in a frame, and record what is behind each p-value in ``attrs``."""
    first = next(iter(rows.values())) if rows else row_of(analysis, analysis.model.effect(()))
    names = [name for name in first if name not in NOT_COLUMNS]
    columns = {name: np.array([row[name] for row in rows.values()]) for name in names}
    table = pd.DataFrame(columns, pd.Index(list(rows), name="term") if index is None else index)
    if METHOD in first:
        table.attrs[METHOD] = ByLabel((label, row[METHOD]) for label, row in rows.items())
    if TEST_DF in first:
        # Text keys and plain numbers let pandas write the attrs to a file.
        tested = {format_label(x): row for x, row in rows.items() if not np.isnan(row["pvalue"])}
        table.attrs[TEST_DF] = {x: list(map(float, row[TEST_DF])) for x, row in tested.items()}
    return table


def without_idle_corrections(table: pd.DataFrame) -> pd.DataFrame:
    """Drop the columns that correct for a lack of sphericity, if they change no row's test."""
    if "pvalue_gg" in table and (table["df_gg"] < table["df"]).any():
        table.attrs[HAS_CORRECTION] = True
        return table
    return table.drop(columns=CORRECTED, errors="ignore")


def with_test_notes(analysis: Analysis, table: pd.DataFrame, *notes: str) -> pd.DataFrame:
    """Attach `notes` to a table of tests, together with the analysis's notes on such tables."""
    general = [*analysis.notes, *notes_on_tests(analysis)]
    on_rows = [*describe_gaps(table, layout_of(analysis).pvalue), *notes_on_rows(analysis, table)]
    return with_notes(table, *general, *notes, *on_rows)


def anova_notes(analysis: Analysis, type: AnovaType) -> list[str]:
    """Write the notes on an ANOVA table's type."""
    notes = []
    if type != 1 and len(analysis.model.terms) > 1:
        notes.append(
            method_note(f"In a table of type {type}, the terms need not add up to their total.")
        )
    return notes + (_covariate_notes(analysis) if type == 3 else [])


def _tabulate(
    analysis: Analysis,
    compared: Mapping[str, Comparison],
    effect_sizes: bool,
    *,
    is_closed: bool,
) -> pd.DataFrame:
    check_flag("effect_sizes", effect_sizes)
    rows = {label: row_of(analysis, comparison) for label, comparison in compared.items()}
    table = as_table(analysis, rows | closing_rows(analysis) if is_closed else rows)
    notes = notes_on_closing_rows(analysis) if is_closed else []
    if effect_sizes:
        table = with_effect_sizes(analysis, table, rows, compared.items())
    return with_test_notes(analysis, table, *notes)


@remembered
def _covariate_notes(analysis: Analysis) -> list[str]:
    """Write a note that repeats the type 3 tests with the covariates at their means.

    The table tests a term that interacts with a covariate where that covariate is zero, which may
    be far from the data.
    """
    tests, scores, layout = [], dict[Variable, float](), layout_of(analysis)
    for term, (held, comparison) in at_mean_scores(analysis.model).items():
        row, name = row_of(analysis, comparison), layout.statistic
        tests.append(
            f"{term.label} has {name} {format_number(row[name], 4)} and "
            f"{describe_pvalue(row[layout.pvalue])}"
        )
        scores |= held
    if not tests:
        return []
    zeros = " and ".join(f"{score.label} = 0" for score in scores)
    means = ", ".join(f"{score.label} = {mean:.4g}" for score, mean in scores.items())
    return [
        f"Type 3 tests a term at {zeros} if they interact. At the mean ({means}), "
        f"{'; '.join(tests)}. To get that in the table, fit center({next(iter(scores)).label})."
    ]


def _rank_terms(analysis: Analysis, seed: int | None, adjusted: bool) -> Importance:
    return average_over_orders(analysis.model, seed, _chance(analysis) if adjusted else None)


_remembered_ranks = remembered(_rank_terms)


def _chance(analysis: Analysis) -> Chance:
    model = analysis.model
    if not (share := chance_share(analysis, model.full.blocks)) < 1:
        raise DesignError(
            "The model has a parameter for each case or cluster, so nothing is left to tell its "
            "terms from chance. Drop the highest interaction, or pool levels."
        )
    alone = [model.effect([t], filter(t.contains, model.terms)) for t in model.terms]
    df = np.array([comparison.df for comparison in alone], dtype=float)
    return Chance(analysis.response.total_sum_sq, share, df, design_effects(analysis, alone))
