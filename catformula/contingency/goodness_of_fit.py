"""The test of one variable's counts against given probabilities."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from catformula.contingency.arguments import is_formula, study_if_formula, table_argument, tabulate
from catformula.contingency.by_level import values_by_level
from catformula.contingency.exact.multinomial import exact_pvalue, pearson, simulated_pvalue
from catformula.contingency.results import TableTest
from catformula.contingency.table import CountTable, are_whole, require_whole
from catformula.contingency.typed_counts import read_counts
from catformula.core.factor import find_level, natural_key
from catformula.core.guesses import CODE_REPEATS, PROBABILITY_ROUNDING
from catformula.core.habits import explains_keywords
from catformula.core.level_order import Scores, by_label
from catformula.core.notes import method_note
from catformula.core.options import check_choice, check_flag, check_whole
from catformula.core.thresholds import AMPLE_COUNT
from catformula.core.types import Env, Floats, Missing
from catformula.core.value_codes import says_no_answer
from catformula.display.summary import Summary, Table
from catformula.errors import (
    DataError,
    DataWarning,
    FormulaError,
    OptionError,
    StatisticalWarning,
    listing,
)
from catformula.inference.distributions.tails import chi2_tail


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class GofResults(TableTest):
    """The result of `gof_test`: a `HypothesisTest` with the expected counts.

    Attributes
    ----------
    exact : bool
        Whether the p-value is the exact multinomial one.
    """

    exact: bool
    _expected: Floats

    @property
    def observed(self) -> pd.Series:
        """The counts that were tested."""
        return self._table.frame()["count"]

    @property
    def expected(self) -> pd.Series:
        """The counts expected under the null hypothesis."""
        return pd.Series(self._expected, self._table.rows.copy(), name="expected", copy=True)

    @property
    def residuals(self) -> pd.Series:
        """Pearson's residuals, whose squares add up to the statistic."""
        return ((self.observed - self.expected) / np.sqrt(self.expected)).rename("residual")

    def summary(self) -> Summary:
        """Lay out the test, the counts and their residuals."""
        return self._summary_with(
            values={"exact": self.exact},
            tables=[
                Table("expected", "Expected counts", self.expected.to_frame(), True),
                Table("residuals", "Pearson residuals", self.residuals.to_frame(), True),
            ],
        )


@explains_keywords
def gof_test(
    table: Any = None,
    data: Any = None,
    *,
    p: Scores | str = None,
    freq: Any = None,
    missing: Missing = "drop",
    subset: Any = None,
    env: Env = None,
    ddof: int = 0,
    exact: bool | None = None,
    simulate: bool = False,
    n_resamples: int = 9999,
    seed: int | None = 0,
    counts: Any = None,
) -> GofResults:
    """Test whether one variable's levels have the given probabilities, by Pearson's statistic.

    Parameters
    ----------
    table : list, dict, Series, frame, path or str
        A count for each level; or a formula, ``"~ A"`` or ``"count ~ A"``.
    data, freq, missing, subset, env
        With a formula, as in `catanova`. After plain counts, the second argument is `p`.
    p : list, dict, Series or str, optional
        The probabilities, by label or in the order of the levels; by default equal. They are
        rescaled to add up to 1, so ratios such as 1:2:1 will do. A column of `data`, or its name,
        gives each row's level its probability.
    ddof : int
        The number of parameters that were estimated from these counts to get `p`.
    exact : bool, optional
        Take the p-value from the multinomial distribution, not from chi-square. By default that
        is done if an expected count is below 5. If the exact sum would take too long, the
        p-value is simulated, with a warning.
    simulate : bool
        Take the p-value from random counts.
    n_resamples, seed
        As in `chisq_test`.
    counts : optional
        Another name for `table`.

    Returns
    -------
    GofResults

    See Also
    --------
    chisq_test, proportions

    References
    ----------
    - Owen, "Lecture 14: Categorical data".

    Examples
    --------
    >>> import catformula as cf
    >>> round(cf.gof_test([34, 50, 16], p=[1, 2, 1]).pvalue, 5)
    0.03916
    """
    table = table_argument(table, counts=counts)
    check_choice("exact", exact, (None, False, True))
    check_flag("simulate", simulate)
    check_whole("n_resamples", n_resamples)
    check_whole("ddof", ddof, least=0)
    if exact and simulate:
        raise OptionError("A p-value is either exact or simulated. Choose one.")
    if ddof and (exact or simulate):
        raise OptionError("With ddof, p is only an estimate, so leave out exact and simulate.")
    if p is None and not is_formula(table, data) and not isinstance(data, pd.DataFrame):
        p, data = data, None
    study = study_if_formula(table, data, freq, missing, subset, env)
    loaded = _read_counts(table) if study is None else tabulate(study, 1)
    if not loaded.is_one_way:
        raise FormulaError("Name one variable, as in '~ A' or 'count ~ A'.")
    p = p if study is None else values_by_level(study, "p", p, loaded)
    weights = _read_weights(p, loaded.rows)
    _check_weights(p, weights, loaded)
    loaded, weights = _without_impossible(loaded, weights)
    observed, notes = loaded.counts.ravel(), loaded.notes
    if unused := [x for x in loaded.rows[observed == 0] if p is None and says_no_answer(x)]:
        notes.warn(
            DataWarning,
            f"No case has {listing(unused)}, but the test expects as many there as at any level. "
            "If that marks a missing answer, read the file with na=, or list the others in "
            "factor(x, levels=).",
        )
    expected = observed.sum() * (weights / weights.sum())
    if (df := len(observed) - 1 - ddof) < 1:
        raise OptionError(f"ddof={ddof} leaves no degrees of freedom among {len(observed)} levels.")
    loaded.warn_of_fractions()
    statistic, is_small = float(pearson(observed, expected)), expected.min() < AMPLE_COUNT
    if exact is None:
        exact = bool(is_small and not (simulate or ddof) and are_whole(observed))
    if exact or simulate:
        require_whole(observed, "An exact or simulated p-value")
    pvalue = exact_pvalue(observed, expected) if exact else None
    if exact and pvalue is None:
        exact, simulate = False, True
        notes.warn(
            StatisticalWarning,
            "The table is too large for the exact sum, so the p-value is simulated.",
        )
    if simulate:
        pvalue = simulated_pvalue(observed, expected, n_resamples, seed)
    elif is_small and not exact:
        notes.warn(
            StatisticalWarning,
            f"The least expected count is {expected.min():.3g}, so the chi-square p-value may be "
            "off. Pool rare levels" + ("." if ddof else ", or use gof_test(exact=True)."),
        )

    name = "the variable" if loaded.rows.name is None else loaded.rows.name
    return GofResults(
        method=("Exact" if exact else "Chi-square") + " test of goodness of fit",
        null_hypothesis=f"The levels of {name} "
        + ("are equally likely" if p is None else "have the given probabilities"),
        statistic_name="X2",
        statistic=statistic,
        df=df,
        pvalue=chi2_tail(statistic, df) if pvalue is None else pvalue,
        n_resamples=n_resamples if simulate else None,
        notes=tuple(notes),
        exact=bool(exact),
        _table=loaded,
        _expected=expected,
    )


def _read_counts(counts: Any) -> CountTable:
    table = read_counts(counts)
    frame = table.like(table.counts)
    frame = frame.T if len(frame) == 1 < frame.shape[1] else frame
    if frame.shape[1] != 1:
        raise DataError(
            f"Goodness of fit takes one count for each level, but the table is {len(frame)} x "
            f"{frame.shape[1]}. If a column holds the labels, give a formula: 'count ~ A'. For a "
            "two-way table use chisq_test."
        )
    if isinstance(frame.index, pd.RangeIndex) and len(frame) > CODE_REPEATS * frame.nunique().sum():
        table.notes.warn(
            DataWarning,
            f"These {len(frame)} numbers were taken as the counts of {len(frame)} levels. If each "
            "is one case's code, give a formula and the data: ('~ A', data).",
        )
    column = frame.to_numpy()[np.newaxis]
    return CountTable(column, frame.index, pd.Index(["count"]), is_one_way=True, notes=table.notes)


def _read_weights(p: Any, levels: pd.Index) -> Floats:
    if p is None:
        return np.ones(len(levels))
    named = list(p.keys()) if isinstance(p, Mapping | pd.Series) else []
    unseen = [label for label in named if find_level(label, levels) is None]
    if unseen and len(named) == len(levels) + len(unseen):
        raise OptionError(
            f"p names {listing(unseen)}, but the levels are {listing(levels)}. A level with no "
            "case needs a count of 0, or a place in factor(A, levels=c('a', 'b', 'c'))."
        )
    if (found := by_label("p", p, levels)) is not None:
        if lacking := [level for i, level in enumerate(levels) if i not in found]:
            raise OptionError(f"p lacks {listing(lacking)}. Give each level a probability.")
        p = [found[position] for position in range(len(levels))]
    try:
        weights = np.array(p, dtype=float)
    except (TypeError, ValueError):
        weights = np.empty(0)
    if weights.shape != levels.shape:
        raise OptionError(
            f"p must be {len(levels)} numbers, one for each level: a dict by label, or a list in "
            f"the order {listing(levels)}."
        )
    for position in np.flatnonzero(~(np.isfinite(weights) & (weights >= 0)))[:1]:
        raise OptionError(
            f"p gives {weights[position]:g} to the level {listing([levels[position]])}. A "
            "probability cannot be negative, infinite or missing."
        )
    return weights


def _check_weights(p: Any, weights: Floats, table: CountTable) -> None:
    levels, notes, total = table.rows, table.notes, weights.sum()
    if p is not None and total > 0 and not np.isclose(total, 1):
        note = f"p adds up to {total:g}, and was rescaled to add up to 1."
        if weights.max() < 1 and abs(total - 1) > PROBABILITY_ROUNDING:
            notes.warn(DataWarning, f"{note} Check that no level or digit is missing.")
        else:
            notes.add(method_note(note))
    is_sorted = levels.inferred_type == "string" and list(levels) == sorted(levels, key=natural_key)
    if table.formula and is_sorted and np.ptp(weights) and by_label("p", p, levels) is None:
        notes.warn(
            DataWarning,
            f"p was matched to the levels in alphabetical order: {listing(levels)}. To be sure of "
            f"the match, give it by label, as in p={{{levels[0]!r}: {weights[0]:g}, ...}}.",
        )


def _without_impossible(table: CountTable, weights: Floats) -> tuple[CountTable, Floats]:
    is_possible, has_cases = weights > 0, table.counts.ravel() > 0
    if len(refuting := table.rows[has_cases & ~is_possible]):
        raise DataError(
            f"p gives {listing(refuting)} a probability of 0, yet it has cases, which refutes p "
            "without a test. Give it a probability, or leave it out."
        )
    if is_possible.sum() < 2 or not has_cases.any():
        raise DataError(
            "Goodness of fit needs some cases, and at least two levels that can occur. A level "
            "with no case needs a count of 0, or a place in factor(A, levels=c('a', 'b'))."
        )
    if not is_possible.all():
        impossible = listing(table.rows[~is_possible])
        table.notes.add(f"Left out {impossible}, with a probability of 0 and no case.")
    return table.take(0, np.flatnonzero(is_possible)), weights[is_possible]
