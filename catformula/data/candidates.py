"""The candidate predictors of `screen`, which are read in one pass and fitted one at a time."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from catformula.core.factor import Factor
from catformula.core.guesses import (
    CASES_FOR_EACH_VALUE,
    FEW_VALUES,
    MOST_UNBANDED_VALUES,
    N_BANDS,
    SERIAL_UNEVENNESS,
)
from catformula.core.notes import Notes
from catformula.core.types import Floats
from catformula.core.value_codes import is_mostly_unlabelled
from catformula.data.collect import count_request
from catformula.data.complete_cases import missing_error
from catformula.data.plausibility import (
    is_continuous,
    warn_of_listed_counts,
)
from catformula.data.study import Study
from catformula.data.subsets import tally_subset
from catformula.data.tally import USABLE, Request, Tally, merge
from catformula.errors import DataError
from catformula.formula.evaluate import tolerates_missing
from catformula.formula.terms import Term, Variable, cross


class _Tallied:
    """A `Source` that regroups an existing tally, so that the data is not read again."""

    is_in_memory = False

    def __init__(self, whole: Tally, name: str | None) -> None:
        self.whole, self.name = whole, name
        self.columns: list[str] = []
        self.incidental_columns: list[str] = []

    def tally(self, request: Request) -> Tally:
        keys = {name: self.whole.keys[name] for name in request.keys}
        return merge([replace(self.whole, keys=keys)])

    def can_measure(self, response: Variable) -> bool:
        return False

    def can_test(self, condition: Variable) -> bool:
        return False

    def all_rows(self, names: Sequence[str] | None = None) -> pd.DataFrame:
        return pd.DataFrame()


class Candidates:
    """The terms of a study, each to be fitted in a model with the `given` terms."""

    def __init__(self, study: Study, given: Collection[Term]) -> None:
        formula = study.formula
        self._tally = tally_subset(study.source, count_request(study), study.subset)
        self._cases = self._tally.sums["cases"] * (self._tally.status == USABLE)
        self.notes = Notes()
        warn_of_listed_counts(study, self._tally, self.notes)
        self.given = tuple(term for term in formula.terms if term in given)
        # The tally has already marked the rows outside the subset, so the subset's conditions need
        # not be tested again.
        self._study = replace(
            study,
            formula=replace(formula, terms=self.given),
            subset=study.subset and replace(study.subset, is_applied=True),
        )
        self._fixed = set(replace(self._study, subset=None).columns)
        held = {name for variable in cross(self.given).variables for name in variable.columns}
        self.terms = [
            term for term in formula.terms if term not in given and _bare_column(term) not in held
        ]
        needed = [name for v in formula.variables if not tolerates_missing(v) for name in v.columns]
        for name in needed if study.missing == "raise" else ():
            is_missing = self._tally.keys[name].is_missing & (self._cases > 0)
            if n_rows := self._tally.sums["rows"] @ is_missing:
                raise missing_error(name, n_rows)

    @property
    def baseline(self) -> Study:
        """The study of the given terms alone."""
        return self._with_keys({}, ())

    def study_of(self, term: Term) -> tuple[Study, str]:
        """Return the study of one candidate, and a label that says if it was cut into bands."""
        survey, column = self._study.survey, _bare_column(term)
        if column and survey and column == survey.cluster:
            raise DataError("It labels the clusters, so it has no test.")
        labels, banded = [], {}
        for variable in term.variables:
            labels.append(variable.label)
            is_free = variable.is_bare and variable.name not in self._fixed
            if is_free and (bands := _in_bands(self._tally.keys[variable.name], self._cases)):
                banded[variable.name] = bands
                labels[-1] += f" ({bands.n_levels} bands)"
        return self._with_keys(banded, (term,)), ":".join(labels)

    def _with_keys(self, changed: dict[str, Factor], added: tuple[Term, ...]) -> Study:
        study = replace(self._study, formula=replace(self._study.formula, terms=self.given + added))
        names = count_request(study).keys
        tally = replace(
            self._tally, keys={name: self._tally.keys[name] for name in names} | changed
        )
        return replace(study, source=_Tallied(tally, getattr(study.source, "name", None)))


def _bare_column(term: Term) -> str | None:
    first, *others = term.variables
    return first.name if first.is_bare and not others else None


def _in_bands(key: Factor, cases: Floats) -> Factor | None:
    """Cut a numeric column with many values into bands of roughly equal numbers of cases.

    Return None if the column can serve as a factor as it is. A column that is constant, or that
    looks like an ID or free text, raises a `DataError`.
    """
    counts = np.bincount(key.codes.astype(np.intp) + 1, cases, key.n_levels + 1)[1:]
    n_values, n_cases = np.count_nonzero(counts), counts.sum()
    if n_values < 2:
        raise DataError("There is only one value." if n_values else "There are no values.")
    used = key.with_levels(key.levels[counts > 0]) if n_values < key.n_levels else key
    counts, numbers = counts[counts > 0], _numbers_of(used)
    is_many = n_values > FEW_VALUES
    if numbers is None:
        if is_many and np.count_nonzero(counts <= 1) > n_values / 2:
            raise DataError("Most values occur only once, as in an ID or free text.")
        return None
    if is_many and counts.max() <= 1 and np.isfinite(numbers).all() and _are_serial(numbers):
        raise DataError("Its numbers run on like an ID's, each once. To screen it, use cut().")
    is_thin = is_many and n_values > min(MOST_UNBANDED_VALUES, n_cases / CASES_FOR_EACH_VALUE)
    if not (is_thin or is_continuous(used, n_cases)):
        return None
    # All the cases with one value go to the band of the middle one, so that ties stay together.
    order = np.argsort(numbers)
    middles = np.empty(n_values)
    middles[order] = (np.cumsum(counts[order]) - counts[order] / 2) / n_cases
    bands, codes = np.unique((middles * N_BANDS).astype(np.intp), return_inverse=True)
    return Factor(np.append(codes, -1)[used.codes], pd.RangeIndex(len(bands)))


def _are_serial(numbers: Floats) -> bool:
    """Tell whether numbers are whole and evenly spread over their range, unlike measurements."""
    places = (np.sort(numbers) - numbers.min()) / np.ptp(numbers)
    unevenness = np.abs(places - np.linspace(0, 1, len(numbers))).max()
    return bool(not np.any(numbers % 1) and unevenness < SERIAL_UNEVENNESS)


def _numbers_of(key: Factor) -> Floats | None:
    """Return a number for each level, to cut into bands, or None for a column of labels.

    Dates give their ranks. A variable with value labels gives its codes, if most of its values have
    no label.
    """
    if key.kind == "number":
        return np.asarray(key.levels, dtype=float)
    if key.levels.inferred_type in ("date", "datetime", "datetime64", "timedelta", "timedelta64"):
        # Adding a half keeps the ranks from being whole numbers, which would look like an ID.
        return np.argsort(key.levels.argsort()) + 0.5
    return key.scores if is_mostly_unlabelled(key) else None
