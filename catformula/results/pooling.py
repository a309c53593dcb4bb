"""Warn where pooled errors and separate ones give clearly different answers."""

import functools
from collections.abc import Callable, Iterable
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd
from scipy import special

from catformula.core.cache import remembered
from catformula.core.notes import Notes
from catformula.core.thresholds import (
    CHANGED_ERROR_RATIO,
    CHANGED_PVALUE_RATIO,
    LEAST_EPSILON,
    SIGNIFICANCE_LEVEL,
)
from catformula.core.types import Bools, Floats
from catformula.display.noted_table import with_notes
from catformula.display.numbers import describe_pvalue, describe_row
from catformula.errors import DesignError, LimitError, StatisticalWarning, warnings_to
from catformula.inference.analysis import Analysis, StrataAnalysis, analyse, has_error_strata
from catformula.inference.combinations import Combinations
from catformula.inference.sampling.repeated_measures import unstructured
from catformula.inference.strata_rows import sphericities

Tabulate = TypeVar("Tabulate", bound=Callable[..., Any])
_OPENING = "These errors are pooled over the conditions, which assumes sphericity."
_IF_RANDOMIZED = "If the conditions were randomized within each unit, declare cov_type='spherical'."


def checks_pooling(tabulate: Tabulate) -> Tabulate:
    """Add `pooling_notes` to the table of a function whose first argument is an analysis."""

    @functools.wraps(tabulate)
    def checked(analysis: Analysis, *arguments: Any, **options: Any) -> Any:
        table = tabulate(analysis, *arguments, **options)
        notes = pooling_notes(analysis, lambda x: tabulate(x, *arguments, **options), table)
        return with_notes(table, *notes) if notes else table

    return cast(Tabulate, checked)


def pooling_notes(
    analysis: Analysis,
    tabulate: Callable[[Any], pd.DataFrame],
    table: pd.DataFrame | None = None,
) -> Notes:
    """Make a table again with separate errors, and warn of the row that changes most.

    `table` is the one with pooled errors, if the caller has it.
    """
    notes = Notes()
    if not has_error_strata(analysis) or analysis.sampling.is_declared:
        return notes
    if (separate := _with_separate_errors(analysis)) is None:
        if any(x.eps_hf < LEAST_EPSILON for _, x in sphericities(analysis.sampling.fits, 1)):
            notes.warn(
                StatisticalWarning,
                f"{_OPENING} The data is far from spherical, so those of conditions can be far too "
                "small or too large. For repeated measures in this design, see statsmodels' "
                f"MixedLM. {_IF_RANDOMIZED}",
            )
        return notes
    with warnings_to(lambda *_: None):
        pooled, own = tabulate(analysis) if table is None else table, tabulate(separate)
    pooled, own = (x.to_frame().T if isinstance(x, pd.Series) else x for x in (pooled, own))
    if change := _changed_test(pooled, own) or _changed_error(pooled, own, separate):
        notes.warn(
            StatisticalWarning,
            f"{_OPENING} With separate errors, {change}. For repeated measures, fit with "
            f"cov_type='unstructured'. {_IF_RANDOMIZED}",
        )
    return notes


def pooling_notes_of(notes: Iterable[str]) -> list[str]:
    """Pick the `pooling_notes` out of some notes."""
    return [note for note in notes if note.startswith(_OPENING)]


@remembered
def _with_separate_errors(analysis: StrataAnalysis) -> StrataAnalysis | None:
    """Analyse the data as unstructured, if the design allows it and has several conditions."""
    try:
        with warnings_to(lambda *_: None):  # They would be about a fit that no one asked for.
            sampling = unstructured(analysis.sampling, Notes())
    except (DesignError, LimitError):
        return None
    return analyse(sampling.model, sampling) if sampling.n_conditions > 1 else None


def _changed_test(pooled: pd.DataFrame, own: pd.DataFrame) -> str | None:
    """Describe a test that is significant with only one of the errors, and not narrowly."""
    if "pvalue" not in pooled:
        return None
    before, after = pooled["pvalue"].to_numpy(), own["pvalue"].to_numpy()
    is_reversed = (before < SIGNIFICANCE_LEVEL) != (after < SIGNIFICANCE_LEVEL)
    if (row := _furthest(before, after, is_reversed, CHANGED_PVALUE_RATIO)) is None:
        return None
    return (
        f"{_name(pooled, row)} has {describe_pvalue(after[row])} and not "
        f"{describe_pvalue(before[row])}"
    )


def _changed_error(pooled: pd.DataFrame, own: pd.DataFrame, separate: Analysis) -> str | None:
    """Describe a standard error that changes much, and by more than its own df would explain."""
    if "se" not in pooled or pooled.empty:
        return None
    before, after = pooled["se"].to_numpy(), own["se"].to_numpy()
    df = Combinations(separate, np.ones((1, 1)), np.ones((1, separate.model.full.space.rank))).df[0]
    level = SIGNIFICANCE_LEVEL / 2 / len(pooled)
    least, most = np.sqrt(special.chdtri(df, [1 - level, level]) / df)
    is_beyond_chance = (after < least * before) | (after > most * before)
    if (row := _furthest(before, after, is_beyond_chance, CHANGED_ERROR_RATIO)) is None:
        return None
    return (
        f"the standard error of {_name(pooled, row)} is {after[row]:.3g} and not {before[row]:.3g}"
    )


def _furthest(before: Floats, after: Floats, is_candidate: Bools, least: float) -> int | None:
    """Find the candidate whose two values have the largest ratio, if that is at least `least`."""
    with np.errstate(divide="ignore", invalid="ignore"):
        gaps = np.nan_to_num(np.abs(np.log(after / before))) * is_candidate
    return int(gaps.argmax()) if gaps.max(initial=0) >= np.log(least) else None


def _name(table: pd.DataFrame, row: int) -> str:
    return repr(describe_row(table.index.names, table.index[row], " minus "))
