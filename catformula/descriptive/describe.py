"""`describe`: means and percentages by groups, as in the first table of a paper."""

from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import pandas as pd

from catformula.core import limits
from catformula.core.factor import Factor
from catformula.core.grouping import group_by
from catformula.core.guesses import FEW_VALUES, MANY_VALUES
from catformula.core.habits import explains_keywords
from catformula.core.level_order import find_order
from catformula.core.options import check_alpha, check_flag
from catformula.core.progress import with_progress
from catformula.core.rounding import without_noise
from catformula.core.thresholds import ROUNDING, SMALL_BASE
from catformula.core.types import Env, Missing
from catformula.core.value_codes import is_mostly_unlabelled
from catformula.data.cells import Cells, key_of
from catformula.data.collect import with_scaled_weights
from catformula.data.complete_cases import CompleteCases, NoRowsError
from catformula.data.description import summarize_data
from catformula.data.plausibility import is_continuous
from catformula.data.separate_cases import SeparateCases
from catformula.data.study import Study, open_study
from catformula.data.survey.design import Survey
from catformula.descriptive.layout import EVERYONE
from catformula.descriptive.results import Description, make_description
from catformula.descriptive.statistics import (
    TEST_COLUMNS,
    GroupStatistics,
    of_categories,
    of_numbers,
)
from catformula.errors import DataError, counted, gathered_warnings, listing
from catformula.formula.parse import is_dotted
from catformula.formula.syntax import Call
from catformula.formula.terms import Term, Variable

_MOST_LISTED = 20


@explains_keywords
def describe(
    formula: str,
    data: Any,
    *,
    freq: Any = None,
    missing: Missing = "drop",
    subset: Any = None,
    env: Env = None,
    survey: Survey | None = None,
    test: bool = False,
    alpha: float = 0.05,
) -> Description:
    """Give the means of numbers and the percentages of categories, by groupings side by side.

    Each variable uses its own complete cases, and the data is read once.

    Parameters
    ----------
    formula : str
        Such as ``"age + smoker ~ 1 + arm + site"``. The variables are on the left, where ``.``
        is every other column and ``factor(x)`` makes numbers categories. Each term on the right is
        a grouping: ``a:b`` crosses two, and ``1`` is everyone.
    data, freq, missing, subset, env, survey
        As in `catanova`.
    test : bool
        Test each variable by each grouping: numbers by Welch's test, and categories by the
        chi-square test. If an expected count is below 5, a 2 x 2 table gets Fisher's test, and a
        larger one a simulated p-value. Under a survey the tests are Rao and Scott's.
    alpha : float
        One minus the confidence level.

    Returns
    -------
    Description

    See Also
    --------
    codebook, xtabs, proportions

    Examples
    --------
    >>> import catformula as cf
    >>> first = cf.describe("Sales ~ Design", cf.datasets.load("kenton"))
    >>> first.table["sd"].round(2).tolist()
    [2.3, 3.65, 2.65, 3.96]
    """
    check_flag("test", test)
    check_alpha(alpha)
    options = {"freq": freq, "missing": missing, "subset": subset, "env": env, "survey": survey}
    study = open_study(formula, data, is_description=True, **options)
    with gathered_warnings() as warned:
        describer = _Describer(study, alpha, test)
        for variable in with_progress(study.formula.described, "Describing", "variables"):
            describer.add(variable)
    return describer.finish(list(warned))


@dataclass(frozen=True)
class _Grouping:
    """A term on the right: its variables' cases, and its groups in order with their sizes."""

    term: Term
    parts: list[CompleteCases]
    sizes: pd.Series

    @property
    def name(self) -> str:
        """What the column ``by`` calls it."""
        return ":".join(variable.name for variable in self.term.variables) or EVERYONE

    @property
    def groups(self) -> list[Any]:
        """What the column ``group`` calls each group."""
        return [":".join(map(str, x)) if isinstance(x, tuple) else x for x in self.sizes.index]


class _Describer:
    """Collects the rows, the tests and the notes of one variable after another."""

    def __init__(self, study: Study, alpha: float, test: bool) -> None:
        self._study, self._alpha, self._test = study, alpha, test
        self._cases = SeparateCases(study)
        self._notes = self._cases.everyone.sample.notes
        terms = [Term(())] * study.formula.intercept + list(study.formula.terms)
        factors = {v: self._factor(v) for v in study.formula.predictors}
        self._groupings = [self._grouping(t, [factors[v] for v in t.variables]) for t in terms]
        self._rows: list[pd.DataFrame] = []
        self._tests: dict[tuple[str, str], tuple[Any, ...]] = {}
        self._scales: dict[str, Factor] = {}
        self._may_be_codes: list[str] = []
        self._skipped: list[str] = []

    def add(self, variable: Variable) -> None:
        """Describe a variable by every grouping."""
        own = self._read(variable)
        value = own.values[variable] if own else None
        is_long = isinstance(value, Factor) and value.without_unused_levels().n_levels > MANY_VALUES
        if is_long and variable.is_bare and is_mostly_unlabelled(cast(Factor, value)):
            # A file labels only the special values of a quantity, such as 99 for a refusal.
            self.add(Variable(Call("I", (variable.node,), (), variable.node.span), variable.name))
        elif (is_long or own is None) and is_dotted(variable, self._study.formula.text):
            self._skipped.append(variable.name)
        else:
            self._add_rows(variable, own)

    def finish(self, warned: list[str]) -> Description:
        """Put the rows together under a description of the data."""
        if self._skipped:
            self._notes.add(
                f"'.' leaves out the columns that have no values, or over {MANY_VALUES} "
                f"categories: {listing(self._skipped, _MOST_LISTED)}. Name one to see it."
            )
        if not self._rows:
            raise DataError(f"There is nothing to describe. {self._notes[-1]}")
        if codes := self._may_be_codes:
            self._notes.add(
                f"These are described as numbers, but hold only a few whole ones: "
                f"{listing(codes, _MOST_LISTED)}. For percentages, write factor({codes[0]})."
            )
        self._notes.add(*warned)
        everyone = with_scaled_weights(self._cases.everyone)[0]
        nobs, formula = everyone.tally.sums["cases"].sum(), self._study.formula.text
        data = summarize_data(formula, everyone.sample, nobs, function="describe")
        index = pd.MultiIndex.from_tuples(list(self._tests), names=["variable", "by"])
        tests = pd.DataFrame(self._tests.values(), index, TEST_COLUMNS)
        table = pd.concat(self._rows, ignore_index=True)
        return make_description(data, table, tests, self._scales, everyone.sample, self._alpha)

    def _read(self, variable: Variable) -> CompleteCases | None:
        """Compute a variable, with any levels as they are to be shown; None if it has no values."""
        try:
            own = self._cases.of(variable)
        except NoRowsError:
            return None
        value = own.values[variable]
        if isinstance(value, Factor):
            # As in xtabs, the value labels that no one chose are left out.
            is_labelled = variable.is_bare and value.scores is not None
            shown = _in_order(value.without_unused_levels() if is_labelled else value)
            return replace(own, values={variable: shown})
        if variable.is_bare and _may_be_codes(value.key, own.tally.sums["cases"].sum()):
            self._may_be_codes.append(variable.label)
        return own

    def _add_rows(self, variable: Variable, own: CompleteCases | None) -> None:
        levels = pd.Index([None])
        if own and isinstance(value := own.values[variable], Factor):
            levels, self._scales[variable.name] = value.levels, value.take(np.arange(0))
        self._notes.add(*own.sample.notes if own else [f"{variable.name} has no values."])
        for grouping in self._groupings:
            found = self._statistics(variable, own, grouping) if own else None
            self._rows.append(_tidy_rows(variable.name, levels, grouping, found))
            if self._test and grouping.term.variables:
                self._tests[variable.name, grouping.name] = self._run_test(
                    variable, grouping, found
                )

    def _factor(self, variable: Variable) -> CompleteCases:
        complete = self._cases.of(variable, is_grouping=True)
        key, cases = key_of(complete.values[variable]), complete.tally.sums["cases"].sum()
        if is_continuous(key, cases):
            raise DataError(
                f"The grouping {variable.label} looks continuous: it has {key.n_levels:,} distinct "
                f"numbers. Write cut({variable.label}, 4), or describe it on the left of '~'."
            )
        self._notes.add(*complete.sample.notes)
        return replace(complete, values={variable: _in_order(key)})

    def _grouping(self, term: Term, parts: list[CompleteCases]) -> _Grouping:
        if (complete := self._cases.together(parts)) is None:
            raise DataError(f"No row has a value in every variable of {term.label}.")
        cases = complete.tally.sums["cases"]
        groups = group_by([key_of(complete.values[v]) for v in term.variables], len(cases))
        limits.DESCRIBED_GROUPS.check(groups.n_groups, f"{term.label} has")
        if lost := self._cases.everyone.tally.sums["cases"].sum() - cases.sum():
            self._notes.add(
                f"{term.label} is missing for {counted(lost, 'case')}, which its groups leave out."
            )
        sizes = pd.Series(groups.sum(cases), Cells.labels(term.variables, groups.keys))
        return _Grouping(term, parts, sizes)

    def _statistics(
        self, variable: Variable, own: CompleteCases, grouping: _Grouping
    ) -> GroupStatistics | None:
        if (complete := self._cases.together([own, *grouping.parts])) is None:
            return None
        terms = (grouping.term,) if grouping.term.variables else ()
        formula = replace(self._study.formula, response=variable, terms=terms, intercept=True)
        find = of_categories if variable.name in self._scales else of_numbers
        return find(replace(self._study, formula=formula), complete, variable, self._alpha)

    def _run_test(
        self, variable: Variable, grouping: _Grouping, found: GroupStatistics | None
    ) -> tuple[Any, ...]:
        try:
            if found is None or found.cells.n_cells < 2:
                raise DataError("fewer than two groups have cases")
            return found.test()
        except DataError as error:
            self._notes.add(f"No test of {variable.name} by {grouping.name}: {error}.")
            return None, *[np.nan] * 4


def _in_order(factor: Factor) -> Factor:
    return factor.with_levels(find_order(factor).in_order)


def _may_be_codes(key: Factor, cases: float) -> bool:
    return key.levels.dtype.kind in "iu" and 1 < key.n_levels <= min(FEW_VALUES, cases / 2)


def _tidy_rows(
    name: str, levels: pd.Index, grouping: _Grouping, found: GroupStatistics | None
) -> pd.DataFrame:
    """Give a row for each group and level. A group in which the variable has no cases gets NaN."""
    sizes = grouping.sizes.to_numpy()
    shape = len(sizes), len(levels)
    columns = {"n": np.zeros(shape)}
    columns |= {name: np.full(shape, np.nan) for name in ("estimate", "sd", "lower", "upper")}
    bases, effective = np.zeros((2, len(sizes)))
    if found:
        present = grouping.sizes.index.get_indexer(found.cells.index)
        bases[present], effective[present] = found.cells.cases, found.effective_cases
        for column, values in found.columns.items():
            columns[column][present] = values
    by_group = {"base": bases, "missing": without_noise(sizes - bases, ROUNDING * sizes)}
    return pd.DataFrame(
        {
            "variable": name,
            "level": pd.Series(levels.tolist() * len(sizes), dtype=object),
            "by": grouping.name,
            "group": pd.Series(grouping.groups, dtype=object)
            .repeat(len(levels))
            .reset_index(drop=True),
            **{column: values.ravel() for column, values in columns.items()},
            **{column: values.repeat(len(levels)) for column, values in by_group.items()},
            "small_base": (effective < SMALL_BASE - ROUNDING).repeat(len(levels)),
        }
    )
