"""The summary of the data, and the notes that `catanova` and `aov` share."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from catformula.core.notes import Notes
from catformula.core.thresholds import FEWEST_CASES, SMALL_LEVEL_RATIO
from catformula.core.types import Bools, Floats, Ints
from catformula.data.cells import Cells
from catformula.data.description import summarize_data
from catformula.display.noted_table import with_notes
from catformula.display.numbers import format_label
from catformula.display.summary import Summary, join_summaries
from catformula.errors import StatisticalWarning, listing
from catformula.formula.syntax import Call
from catformula.formula.terms import Variable
from catformula.inference.analysis import Analysis
from catformula.results.rows import notes_on_tests

_MOST_FACTORS_NAMED = 5


def summarize_fit(analysis: Analysis, detail: str = "", **settings: Any) -> Summary:
    """Make the part of a fit's summary that describes its data, formula and sampling design."""
    cells = analysis.model.cells
    data = summarize_data(cells.formula.text, cells.sample, cells.nobs, detail, **settings)
    notes = [*analysis.notes, *notes_on_tests(analysis)]
    return join_summaries(
        "", data, Summary("", notes=notes + small_level_notes(cells, cells.predictors))
    )


def with_coefficient_note(table: pd.DataFrame | pd.Series) -> pd.DataFrame | pd.Series:
    """Explain any NaN in a table of coefficients, or of their covariances."""
    note = (
        "A coefficient is NaN if its column is aliased with earlier ones. Its error or its test is "
        "also NaN if the cases do not vary or leave no degrees of freedom."
    )
    return with_notes(table, note) if table.isna().any(axis=None) else table


def describe_gaps(table: pd.DataFrame, pvalue_name: str) -> list[str]:
    """Say why some rows of a table of tests have no p-value, or some other number is NaN."""
    is_term = table.index.get_level_values(-1) != "Residual"
    is_gap = table.isna().to_numpy() & is_term[:, np.newaxis]
    lacks_test, has_df = is_gap[:, table.columns.get_loc(pvalue_name)], table["df"].to_numpy() > 0
    reasons = {
        "with 0 df, a term has one level or adds nothing to those that it is adjusted for": ~has_df,
        "nothing measures the error, as when the cases do not vary or leave no df": has_df,
    }
    notes = [
        f"No test for {listing(map(format_label, rows))}: {reason}."
        for reason, applies in reasons.items()
        if len(rows := table.index[lacks_test & applies])
    ]
    if len(gaps := table.columns[is_gap[~lacks_test].any(axis=0)]):
        notes.append(
            f"Some of {listing(gaps)} are NaN, since too little variation is left to estimate them."
        )
    return notes


def are_small(cases: Floats | Ints) -> Bools:
    """Mark the levels that have few cases, but only if the levels are very unequal in size.

    A small experiment with groups of similar sizes therefore has no level marked.
    """
    is_uneven = cases.min(where=cases > 0, initial=cases.max()) * SMALL_LEVEL_RATIO <= cases.max()
    return (cases > 0) & (cases < FEWEST_CASES) & is_uneven


def warn_of_small_levels(cells: Cells) -> None:
    """Warn of the levels that have so few cases that their estimates are mostly noise."""
    Notes().warn(StatisticalWarning, *small_level_notes(cells, cells.predictors))


def small_level_notes(cells: Cells, variables: Iterable[Variable]) -> list[str]:
    """Write a note that names these variables' small levels, if they have any."""
    keys = {v: cells.key(v) for v in variables if cells.is_factor(v)}
    sizes = {v: np.bincount(key.codes, cells.cases, key.n_levels) for v, key in keys.items()}
    small = {v: keys[v].levels[are_small(n)] for v, n in sizes.items() if are_small(n).any()}
    if not small:
        return []
    named = [f"{listing(levels, 5)} of {v.label}" for v, levels in small.items()]
    if (n_more := len(named) - _MOST_FACTORS_NAMED) > 0:
        named[-n_more:] = [f"and some of {listing(v.label for v in list(small)[-n_more:])}"]
    is_pooled = (isinstance(v.node, Call) and v.node.function == "lump" for v in small)
    unpooled = [v for v, is_done in zip(small, is_pooled, strict=True) if not is_done]
    remedy = (
        f"Pool them, as in lump({unpooled[0].label}, min={FEWEST_CASES})"
        if unpooled
        else "Raise min= in lump()"
    )
    return [
        f"These levels have fewer than {FEWEST_CASES} cases, so chance alone can make them the "
        f"highest or the lowest: {'; '.join(named)}. {remedy}; join them to their neighbours by "
        "cut() or factor(labels=); or leave them out with subset=."
    ]


def numeric_factors(cells: Cells) -> list[Variable]:
    """List the numeric columns that appear untransformed in the formula but act as factors."""
    bare = (v for v in cells.predictors if v.is_bare and cells.is_factor(v))
    return [v for v in bare if cells.key(v).levels.dtype.kind in "iuf"]
