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
from catformula.core.notes import Notes
from catformula.core.options import check_choice, check_flag
from catformula.core.progress import with_progress
from catformula.core.types import AnovaType, Floats
from catformula.display.noted_table import HAS_CORRECTION, with_notes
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
from catformula.inference.covariance.base import METHOD, TEST_DF, Covariance, Row
from catformula.inference.covariance.repeated_measures import CORRECTED
from catformula.inference.estimates import Estimates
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
from catformula.results.means import with_comparison_notes
from catformula.results.notes import describe_gaps
from catformula.results.pooling import checks_pooling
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


def anova(covariance: Covariance, type: AnovaType, effect_sizes: bool) -> pd.DataFrame:
    """Test each term, and add the rows that close the table, such as ``Residual`` or ``Total``."""
    check_flag("effect_sizes", effect_sizes)
    rows = term_rows(covariance, type)
    table = as_table(covariance, rows | covariance.closing_rows())
    if effect_sizes:
        table = covariance.with_effect_sizes(table, term_comparisons(covariance, type))
    notes = anova_notes(covariance, type)
    return with_test_notes(covariance, table, *notes, *covariance.notes_on_closing_rows)


@checks_pooling
def effect(
    covariance: Covariance, terms: Terms, given: Terms | None, effect_sizes: bool
) -> pd.Series:
    """Test what some terms add to a model that has the `given` terms."""
    added, held = read_added(covariance.model, terms, given)
    compared = {label_terms(covariance, added): covariance.model.effect(added, held)}
    return with_notes(_tabulate(covariance, compared, effect_sizes, is_closed=False).iloc[0])


@checks_pooling
def decompose(covariance: Covariance, blocks: Sequence[Terms], effect_sizes: bool) -> pd.DataFrame:
    """Enter blocks of terms in turn, and then any terms that are left."""
    model = covariance.model
    parsed = [read_terms(model, block, must_be_in_model=True) for block in blocks]
    refuse_repeats(parsed)
    rest = tuple(term for term in model.terms if not any(term in block for block in parsed))
    compared, entered = {}, list[Term]()
    for block in filter(None, [*parsed, rest]):
        compared[label_terms(covariance, block)] = model.effect(block, entered)
        entered += block
    return _tabulate(covariance, compared, effect_sizes, is_closed=True)


def decompositions(covariance: Covariance) -> pd.DataFrame:
    """List every `decompose` table in which no term precedes one that it contains."""
    row_of = cache(lambda block, entered: covariance.row(covariance.model.effect(block, entered)))
    closing, rows = covariance.closing_rows(), {}
    partitions = ordered_partitions(covariance.model.terms)
    for number, partition in enumerate(with_progress(partitions, "Decomposing", "tables"), 1):
        entered: frozenset[Term] = frozenset()
        for block in partition:
            rows[number, label_terms(covariance, block)] = row_of(block, entered)
            entered = entered.union(block)
        rows |= {(number, label): row for label, row in closing.items()}
    index = pd.MultiIndex.from_tuples(list(rows), names=["decomposition", "term"])
    table = as_table(covariance, rows, index)
    return with_test_notes(covariance, table, *covariance.notes_on_closing_rows)


def interactions(
    covariance: Covariance, pairs: Sequence[Term], adjust: Adjustment
) -> pd.DataFrame | None:
    """Test what each of some two-way interactions adds to the formula; None if there are none."""
    check_choice("adjust", adjust, ADJUSTMENTS)
    if not pairs:
        return None
    rows = {x.label: _added_row(covariance, x) for x in with_progress(pairs, "Testing", "pairs")}
    if adjust != "none":
        rows = {label: covariance.for_many_tests(row) for label, row in rows.items()}
    table = without_idle_corrections(as_table(covariance, rows))
    name = reported_pvalue(table.columns)
    table = table.sort_values([name, covariance.adjusted_size_name], ascending=[True, False])
    notes = [f"Each row is what that interaction alone adds to the formula. Report {name}."]
    notes.append(describe_adjusted_rows(adjust))
    notes += describe_gaps(table, name)
    table = with_adjusted_pvalues(table, adjust, table["df"].to_numpy() > 0)
    return with_notes(table, *notes, *covariance.notes, *covariance.notes_on_tests)


def importance(covariance: Covariance, adjusted: bool, seed: int | None) -> pd.Series:
    """Average what each term adds over all orders of entry."""
    covariance.require_one_slope("importance")
    check_flag("adjusted", adjusted)
    found = (_rank_terms if seed is None else _remembered_ranks)(covariance, seed, adjusted)
    index = pd.Index(term_labels(covariance), name="term")
    name = covariance.size_name + "_adj" * adjusted
    shares = pd.Series(found.sum_sq / covariance.size_unit, index, float, name)
    if found.errors is None:
        return shares
    errors = (found.errors / covariance.size_unit).tolist()
    shares.attrs = {"n_orders": found.n_orders, "se": dict(zip(index, errors, strict=True))}
    note = (
        f"The orders of entry are too many to list, so {found.n_orders:,} were sampled. The "
        f"shares add up exactly, and their standard errors are at most {max(errors):.2g}, or "
        f"{100 * max(errors) / (abs(shares.sum()) or 1):.2g}% of their total."
    )
    return with_notes(shares, note)


@checks_pooling
def trend(
    covariance: Covariance, term: str, scores: Scores, degree: int, given: Terms | None
) -> pd.DataFrame:
    """Split an ordered factor's effect into orthogonal polynomials."""
    model, notes = covariance.model, Notes()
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
    table = as_table(covariance, {name: covariance.row(part) for name, part in parts.items()})
    return with_test_notes(covariance, with_notes(table, *notes))


@checks_pooling
def simple_effects(covariance: Covariance, grid: ReferenceGrid) -> pd.DataFrame:
    """Test that a grid's marginal means are equal, within each level of ``by``."""
    if not grid.n_by:
        raise OptionError("simple_effects needs the levels to test within: by='b', or 'a | b'.")
    rows = {}
    for family in with_progress(grid.families, "Testing", "levels"):
        differences = np.diff(family.rows, axis=0)
        if np.isnan(covariance.model.coefficients.estimate(differences)).any():
            later, earlier, _ = family.pairs()
            differences = family.rows[later] - family.rows[earlier]
        rows[family.key] = joint_test(covariance, differences)
    index = pd.MultiIndex.from_tuples(list(rows), names=grid.by_names)
    table = as_table(covariance, rows, index if grid.n_by > 1 else index.get_level_values(0))
    return with_test_notes(covariance, with_comparison_notes(table, grid, "none"))


def joint_test(covariance: Covariance, rows: Floats) -> Row:
    """Give the table row for the joint test that some combinations of the coefficients are zero.

    Combinations that cannot be estimated are left out of the hypothesis.
    """
    estimates = Estimates.of_rows(covariance, rows)
    known = estimates.take(np.flatnonzero(~np.isnan(estimates.values[:, 0])))
    comparison = covariance.model.constrain(known.independent().whitened)
    return covariance.measure(comparison) | covariance.test(comparison)


@remembered
def term_rows(covariance: Covariance, type: AnovaType) -> dict[str, Row]:
    """Give each term's row in an ANOVA table of the given type."""
    test = covariance.test_of_type_2 if type == 2 else covariance.test
    comparisons = term_comparisons(covariance, type)
    return {label: covariance.measure(each) | test(each) for label, each in comparisons}


def term_comparisons(covariance: Covariance, type: AnovaType) -> Iterator[tuple[str, Comparison]]:
    """Yield each term's label and its comparison of two nested models.

    They are made one at a time to save memory, since each may hold a value for every cell.
    """
    pairs = nested_models(covariance.model, type)
    for term, pair in with_progress(pairs.items(), "Testing", "terms"):
        yield label_terms(covariance, [term]), covariance.model.compare(*pair)


def term_pvalues(covariance: Covariance, type: AnovaType) -> dict[Term, float]:
    """Give each term the p-value that a conclusion should rest on."""
    pvalues = (row[covariance.pvalue_name] for row in term_rows(covariance, type).values())
    return dict(zip(covariance.model.terms, pvalues, strict=True))


def as_table(
    covariance: Covariance, rows: Mapping[Any, Row], index: pd.Index | None = None
) -> pd.DataFrame:
    """Put labelled rows in a frame, and record what is behind each p-value in ``attrs``."""
    first = next(iter(rows.values())) if rows else covariance.row(covariance.model.effect(()))
    names = [name for name in first if name not in (METHOD, TEST_DF)]
    columns = {name: np.array([row[name] for row in rows.values()]) for name in names}
    table = pd.DataFrame(columns, pd.Index(list(rows), name="term") if index is None else index)
    if METHOD in first:
        table.attrs[METHOD] = {label: row[METHOD] for label, row in rows.items()}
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


def with_test_notes(covariance: Covariance, table: pd.DataFrame, *notes: str) -> pd.DataFrame:
    """Attach `notes` to a table of tests, together with the covariance's notes on such tables."""
    general = [*covariance.notes, *covariance.notes_on_tests]
    on_rows = [*describe_gaps(table, covariance.pvalue_name), *covariance.notes_on_rows(table)]
    return with_notes(table, *general, *notes, *on_rows)


def anova_notes(covariance: Covariance, type: AnovaType) -> list[str]:
    """Write the notes on an ANOVA table's type."""
    notes = []
    if type != 1 and len(covariance.model.terms) > 1:
        notes.append(f"In a table of type {type}, the terms need not add up to their total.")
    return notes + (_covariate_notes(covariance) if type == 3 else [])


@remembered
def _added_row(covariance: Covariance, term: Term) -> Row:
    return covariance.added_row(term)


def _tabulate(
    covariance: Covariance,
    compared: Mapping[str, Comparison],
    effect_sizes: bool,
    *,
    is_closed: bool,
) -> pd.DataFrame:
    check_flag("effect_sizes", effect_sizes)
    rows = {label: covariance.row(comparison) for label, comparison in compared.items()}
    table = as_table(covariance, rows | covariance.closing_rows() if is_closed else rows)
    notes = covariance.notes_on_closing_rows if is_closed else []
    if effect_sizes:
        table = covariance.with_effect_sizes(table, compared.items())
    return with_test_notes(covariance, table, *notes)


@remembered
def _covariate_notes(covariance: Covariance) -> list[str]:
    """Write a note that repeats the type 3 tests with the covariates at their means.

    The table tests a term that interacts with a covariate where that covariate is zero, which may
    be far from the data.
    """
    tests, scores = [], dict[Variable, float]()
    for term, (held, comparison) in at_mean_scores(covariance.model).items():
        row, name = covariance.row(comparison), covariance.statistic_name
        tests.append(
            f"{term.label} has {name} {format_number(row[name], 4)} and "
            f"{describe_pvalue(row[covariance.pvalue_name])}"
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


def _rank_terms(covariance: Covariance, seed: int | None, adjusted: bool) -> Importance:
    return average_over_orders(covariance.model, seed, _chance(covariance) if adjusted else None)


_remembered_ranks = remembered(_rank_terms)


def _chance(covariance: Covariance) -> Chance:
    model = covariance.model
    if not (share := covariance.chance_share(model.full.blocks)) < 1:
        raise DesignError(
            "The model has a parameter for each case, so nothing is left to tell its terms "
            "from chance. Drop the highest interaction, or pool levels."
        )
    alone = [model.effect([t], filter(t.contains, model.terms)) for t in model.terms]
    df = np.array([comparison.df for comparison in alone], dtype=float)
    return Chance(covariance.total_sum_sq, share, df, covariance.design_effects(alone))
