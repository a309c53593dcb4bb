"""From a tally of raw columns to the formula's variables: missing values and transforms."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from catformula.core.factor import Factor, check_distinct_labels, describe_lookalikes, encode
from catformula.core.guesses import EXCEL_ERRORS
from catformula.core.notes import Notes
from catformula.core.types import Bools, Floats
from catformula.core.value_codes import describe_codes
from catformula.data.cells import Predictor, Sample, Score
from catformula.data.study import Study
from catformula.data.subsets import tally_subset, without_outside_levels
from catformula.data.survey.cluster_design import ClusterDesign, read_clusters
from catformula.data.survey.replicate_design import ReplicateDesign, read_replicates
from catformula.data.tally import (
    FIRST_MISSING,
    NOT_FINITE,
    OUTSIDE,
    UNDECIDED,
    WEIGHTLESS,
    Request,
    Tally,
)
from catformula.data.variable_labels import find_labels
from catformula.errors import DataError, DataWarning, counted, listing
from catformula.formula.error_terms import unit_variables
from catformula.formula.evaluate import Evaluator, stray_code_notes, tolerates_missing
from catformula.formula.terms import Variable
from catformula.formula.values import ScoreColumns, as_design_columns, as_numbers

_MOST_LEVELS_COMPARED = 1000


class NoRowsError(DataError):
    """Every row is left out."""


@dataclass(frozen=True)
class CompleteCases:
    """The usable entries of a tally, with the variables computed on them.

    `whole` is the source's full tally, and `kept` marks the usable entries in it.
    """

    tally: Tally
    whole: Tally
    kept: Bools
    values: dict[Variable, Predictor]
    evaluator: Evaluator
    sample: Sample
    design: ClusterDesign | ReplicateDesign | None


def complete_cases(
    study: Study,
    request: Request,
    variables: Sequence[Variable],
    *,
    numbers_are_scores: bool,
    keep_unused_levels: bool = False,
) -> CompleteCases:
    """Tally the source, apply the rule for missing values, and compute the `variables`."""
    whole, design = tally_with_design(study, request, keep_unused_levels)
    return complete_entries(
        study, request, whole, design, variables, numbers_are_scores, keep_unused_levels
    )


def tally_with_design(
    study: Study, request: Request, keep_unused_levels: bool
) -> tuple[Tally, ClusterDesign | ReplicateDesign | None]:
    """Tally the source, and read any survey's design from all its rows."""
    whole = tally_subset(study.source, request, study.subset)
    design: ClusterDesign | ReplicateDesign | None = None
    if study.survey and study.replicates:
        design, whole = read_replicates(study.survey, request, whole)
    elif study.survey and not study.has_only_subjects:
        design = read_clusters(study.survey, request, whole)
    if study.subset:
        whole = without_outside_levels(whole, is_for_table=keep_unused_levels)
    return whole, design


def complete_entries(
    study: Study,
    request: Request,
    whole: Tally,
    design: ClusterDesign | ReplicateDesign | None,
    variables: Sequence[Variable],
    numbers_are_scores: bool,
    keep_unused_levels: bool,
) -> CompleteCases:
    """Do the work of `complete_cases` on a tally, which may have more columns than are needed."""
    exclusions = _Exclusions(study, whole)
    for position, column in enumerate(request.value_columns):
        exclusions.drop(column, whole.status == FIRST_MISSING + position)
    _drop_incomplete(study, whole, variables, exclusions, numbers_are_scores)

    # Transforms learn from the complete rows only, as they would after data.dropna().
    complete = exclusions.kept()
    tally, evaluator = whole.take(complete), Evaluator(request.formula)
    values = {}
    for variable in variables:
        is_slope = numbers_are_scores and variable not in study.formula.error_variables
        value = _compute(variable, tally, evaluator, is_slope, exclusions.notes)
        if isinstance(value, Factor):
            if study.missing == "level":
                value = value.with_missing_level()
            is_missing = np.zeros_like(complete)
            is_missing[complete] = value.is_missing
            exclusions.drop(variable.name, is_missing)
        values[variable] = value

    kept = exclusions.kept()
    exclusions.note_lost_subjects()
    tally, remains, design = whole.take(kept), kept[complete], design and design.of(kept)
    if study.survey and study.has_only_subjects:
        design = read_clusters(study.survey, request, tally)
    shares = design.weigh(tally.sums["weight"]) if design else tally.sums["cases"]
    if request.measure and (tally.status == NOT_FINITE).any():
        raise _not_finite(request.measure, tally.sums["rows"][tally.status == NOT_FINITE].sum())
    for variable, value in values.items():
        value = value if remains.all() else value.take(remains)
        if isinstance(value, Factor):
            value = value if keep_unused_levels else value.without_unused_levels()
            _check_levels(variable, value, exclusions.notes)
        else:
            reference = _reference(variable, value.matrix, tally, shares, evaluator)
            raw_levels = _raw_levels(variable, value.key, tally)
            value = replace(value, reference=reference, raw_levels=raw_levels)
        values[variable] = value
        exclusions.notes.warn(DataWarning, *stray_code_notes(variable, tally.keys))
    return CompleteCases(tally, whole, kept, values, evaluator, exclusions.sample(), design)


def _drop_incomplete(
    study: Study,
    tally: Tally,
    variables: Sequence[Variable],
    exclusions: "_Exclusions",
    numbers_are_scores: bool,
) -> None:
    """Drop the entries in which a missing value in a column leaves a variable with no value.

    Under ``missing="level"`` a factor keeps them, unless it labels the subjects of ``Error()``.
    """
    trial, subjects = Evaluator(study.formula.text), unit_variables(study.formula.errors)
    # The variables that must be computed to tell come last, so that they see only usable rows.
    for variable in sorted(variables, key=tolerates_missing):
        gaps = {name: tally.keys[name].is_missing for name in variable.columns}
        if not any(is_missing.any() for is_missing in gaps.values()):
            continue
        is_lost = np.ones(len(tally.status), dtype=bool)
        can_be_level = study.missing == "level" and variable not in subjects
        if can_be_level or tolerates_missing(variable):
            kept = exclusions.kept()
            usable = tally.take(kept)
            value = trial.evaluate(variable, usable.keys, usable.sums["cases"])
            is_slope = numbers_are_scores and variable not in study.formula.error_variables
            if can_be_level and not _is_score(value, is_slope):
                continue
            is_lost[kept] = (
                value.is_missing
                if isinstance(value, Factor)
                else np.isnan(as_design_columns(value)).any(axis=1)
            )
            is_lost &= kept
        for name, is_missing in gaps.items():
            exclusions.drop(name, is_missing & is_lost)


def _is_score(value: Factor | Floats | ScoreColumns, numbers_are_scores: bool) -> bool:
    return not isinstance(value, Factor) or (numbers_are_scores and value.kind == "number")


class _Exclusions:
    """Records which entries of a tally are left out and why, and collects the notes on them."""

    def __init__(self, study: Study, tally: Tally) -> None:
        self._study, self._tally = study, tally
        self._outside = np.isin(tally.status, (OUTSIDE, UNDECIDED))
        has_cases = ((tally.sums["cases"] > 0) | (tally.status >= FIRST_MISSING)) & ~self._outside
        self._counted = (tally.status != WEIGHTLESS) & has_cases
        self._dropped = np.zeros_like(self._counted)
        self._columns: list[str] = []
        self.notes = Notes([*tally.notes, *study.formula.notes])
        for typed, column in study.formula.respelt.items():
            self.notes.add(f"{typed!r} was taken to be the column {column!r}.")
        if zeros := tally.sums["rows"][(tally.status == WEIGHTLESS) & has_cases].sum():
            self.notes.add(f"Left out, as in R: {counted(zeros, 'row')} of zero weight.")
        if undecided := self._rows(tally.status == UNDECIDED):
            self.notes.add(
                f"The subset's condition is missing in {counted(undecided, 'row')}, which it "
                "leaves out. To keep such rows, add '| is.na(column)'."
            )
        if tally.has_fractions:
            names = study.formula.count_columns.values() or [study.freq]
            self.notes.warn(
                DataWarning,
                f"The counts in {listing(names)} are not all whole numbers. Tests and intervals "
                "assume real counts of independent cases, so they do not hold for survey weights: "
                "give those as survey=cf.Survey(weights=...) (--survey-weights).",
            )

    def drop(self, name: str, is_missing: Bools) -> None:
        is_missing = is_missing & self._counted
        if not is_missing.any():
            return
        if self._study.missing == "raise":
            raise missing_error(name, self._rows(is_missing))
        self._dropped |= is_missing
        self._columns.append(name)

    def kept(self) -> Bools:
        kept: Bools = self._counted & ~self._dropped
        if kept.any():
            return kept
        if self._columns:
            cause = f"every row has a missing value in {listing(dict.fromkeys(self._columns))}"
        elif self._study.subset and len(kept) and self._outside.all():
            cause = f"no row meets the subset, {self._study.subset.text}"
        elif len(kept):
            multipliers = [self._study.freq, self._study.weights]
            names = self._study.formula.count_columns.values() or filter(None, multipliers)
            cause = f"every row has a zero in {listing(names)}"
        else:
            cause = "the data is empty"
        raise NoRowsError(f"No rows are left to analyse: {cause}.")

    def note_lost_subjects(self) -> None:
        for name in (name for v in self._study.formula.error_variables[:1] for name in v.columns):
            key = self._tally.keys[name]
            lost = np.setdiff1d(key.codes[self._dropped], key.codes[self.kept()])
            if len(lost := lost[lost >= 0]):
                note = f"Left out {name} {listing(key.levels[lost])}: no row is complete."
                self.notes.warn(DataWarning, note)

    def sample(self) -> Sample:
        return Sample(
            source=getattr(self._study.source, "name", None),
            rows_used=self._rows(self._counted & ~self._dropped),
            rows_dropped=self._rows(self._dropped),
            cases_dropped=float(self._tally.sums["cases"][self._dropped].sum()),
            incomplete_columns=tuple(dict.fromkeys(self._columns)),
            freq=self._study.freq,
            weights=self._study.weights,
            missing=self._study.missing,
            subset=self._study.subset.text if self._study.subset else None,
            rows_outside=self._rows(self._outside),
            notes=self.notes,
            notes_on_terms=Notes(self._study.formula.notes),
            labels=find_labels(self._study.formula, self._study.source),
        )

    def _rows(self, entries: Bools) -> int:
        return int(self._tally.sums["rows"][entries].sum())


def _compute(
    variable: Variable,
    tally: Tally,
    evaluator: Evaluator,
    numbers_are_scores: bool,
    notes: Notes,
) -> Predictor:
    """Compute one variable as a factor or a score.

    A factor that is missing where its columns are not gives a warning. A score that is not finite
    is an error.
    """
    value = evaluator.evaluate(variable, tally.keys, tally.sums["cases"])
    has_inputs = ~np.any([tally.keys[name].is_missing for name in variable.columns], axis=0)
    if isinstance(value, Factor) and not _is_score(value, numbers_are_scores):
        if lost := tally.sums["rows"][value.is_missing & has_inputs].sum():
            notes.warn(
                DataWarning,
                f"{variable.label} has no level for the values in {counted(lost, 'row')}, so they "
                "count as missing. Widen its breaks or levels to keep them.",
            )
        return value

    for name in variable.columns:
        if tally.keys[name].scores is not None:
            notes.add(describe_codes(name, tally.keys[name]))
    matrix = as_design_columns(value)
    if rows := tally.sums["rows"][~np.isfinite(matrix).all(axis=1)].sum():
        raise _not_finite(variable, rows)
    argument = value.argument if isinstance(value, ScoreColumns) else value
    key = argument if isinstance(argument, Factor) else encode(argument)
    return Score(key, matrix, reference=np.empty(0))  # set once the rows used are known


def _reference(
    variable: Variable, matrix: Floats, tally: Tally, shares: Floats, evaluator: Evaluator
) -> Floats:
    """Find the value at which a score is held for marginal means.

    As in R's emmeans, a transformed score is evaluated at the means of its raw columns. Where that
    is not possible, its design columns are averaged. Both means are weighted by `shares`.
    """
    columns = {name: tally.keys[name] for name in variable.columns}
    has_means = all(x.kind == "number" and not x.is_missing.any() for x in columns.values())
    if has_means and not variable.is_bare and not evaluator.depends_on_levels(variable):
        means = {
            name: np.array([np.average(as_numbers(column), weights=shares)])
            for name, column in columns.items()
        }
        at_means: Floats = as_design_columns(evaluator.evaluate(variable, means))[0]
        if np.isfinite(at_means).all():
            return at_means
    return shares @ matrix / shares.sum()


def _raw_levels(variable: Variable, key: Factor, tally: Tally) -> Floats | None:
    """Invert a score of one numeric column, as is possible for ``log(x)`` but not ``abs(x)``."""
    column, *others = (tally.keys[name] for name in dict.fromkeys(variable.columns))
    if others or column.kind != "number" or column.is_missing.any():
        return None
    values, levels = as_numbers(column), np.full(key.n_levels, np.nan)
    levels[key.codes] = values
    return levels if np.array_equal(levels[key.codes], values) else None


def _check_levels(variable: Variable, factor: Factor, notes: Notes) -> None:
    check_distinct_labels(variable.name, factor.levels)
    if note := describe_lookalikes(variable.name, factor.levels[:_MOST_LEVELS_COMPARED]):
        notes.add(note)
    used = factor.without_unused_levels().levels[:_MOST_LEVELS_COMPARED]
    labels = [level.strip() for level in used if isinstance(level, str)]
    if suspects := [label for label in labels if not label or label in EXCEL_ERRORS]:
        what = "an empty string" if not suspects[0] else f"Excel's error {suspects[0]}"
        notes.warn(
            DataWarning,
            f"{variable.name!r} has {what} as a level. If it marks a missing value, replace it "
            "by None, or leave it out with subset=.",
        )


def missing_error(name: str, rows: float) -> DataError:
    """Build the error for a missing value under ``missing="raise"``."""
    return DataError(
        f"{name!r} is missing in {counted(rows, 'row')}. Fill them in, or pass missing='drop' to "
        "leave them out or missing='level' to keep them."
    )


def _not_finite(variable: Variable, rows: float) -> DataError:
    return DataError(
        f"{variable.label} is infinite or undefined in {counted(rows, 'row')}. Correct or drop "
        "those rows, or use a transform that suits every value (log1p allows zeros)."
    )
