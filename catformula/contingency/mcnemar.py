"""Tests of paired answers: McNemar's, Bowker's, and Stuart and Maxwell's."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.sparse import csgraph

from catformula.contingency.arguments import (
    as_factor_variable,
    study_if_formula,
    tabulate_two_way,
)
from catformula.contingency.exact.multinomial import least_tied
from catformula.contingency.results import TableTest
from catformula.contingency.table import CountTable, are_whole, as_square, require_whole
from catformula.contingency.typed_counts import read_table
from catformula.core import limits
from catformula.core.habits import explains_keywords
from catformula.core.notes import Notes, method_note
from catformula.core.options import check_choice, check_flag
from catformula.core.thresholds import FEW_DISCORDANT_PAIRS
from catformula.core.types import Env, Floats, Missing
from catformula.data.study import Study
from catformula.display.numbers import format_number
from catformula.display.summary import Summary, Table
from catformula.errors import (
    DataError,
    DataWarning,
    OptionError,
    StatisticalWarning,
    counted,
    listing,
)
from catformula.inference.distributions.tails import chi2_tail


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class McNemarResults(TableTest):
    """The result of `mcnemar_test`: a `HypothesisTest` with its table.

    Attributes
    ----------
    exact : bool
        Whether the p-value is exact.
    n_discordant : float
        The number of pairs whose two answers differ.
    """

    exact: bool
    n_discordant: float

    def summary(self) -> Summary:
        """Lay out the test, the table, and the share of each level on each side."""
        counts = self._table.counts[0]
        margins = np.array([counts.sum(axis=1), counts.sum(axis=0)]) / counts.sum()
        shares = pd.DataFrame(margins, list(self._table.names), self._table.columns.rename("level"))
        return self._summary_with(
            facts=[("Discordant pairs", format_number(self.n_discordant))],
            values={"exact": self.exact, "n_discordant": self.n_discordant},
            tables=[Table("margins", "Share of each level", shares, True)],
        )


@explains_keywords
def mcnemar_test(
    table: Any,
    data: Any = None,
    *,
    freq: Any = None,
    missing: Missing = "drop",
    subset: Any = None,
    env: Env = None,
    marginal: bool = False,
    exact: bool | None = None,
    correction: bool = False,
) -> McNemarResults:
    """Test for a change between two answers of the same cases, or of matched pairs.

    This is McNemar's test for two levels, and Bowker's test of symmetry for more.

    Parameters
    ----------
    table, data, freq, missing, subset, env
        As in `chisq_test`, with one case for each pair: ``"after ~ before"``. Rows and columns
        are matched by label, or by position in an array. With a row for each answer, name the two
        times and the pairs: ``"answer ~ time | id"``.
    marginal : bool
        Test only that each level is as common on both sides, by Stuart and Maxwell's test.
    exact : bool, optional
        Take the p-value from the binomial distribution, not from chi-square. By default that is
        done with fewer than 25 discordant pairs. Stuart and Maxwell's test has no exact form.
    correction : bool
        Use chi-square with the continuity correction on a 2 x 2 table, as R does by default.

    Returns
    -------
    McNemarResults

    See Also
    --------
    association, cmh_test

    References
    ----------
    - McNemar (1947), "Note on the sampling error of the difference between correlated proportions
      or percentages".
    - Agresti (2002), "Categorical Data Analysis".

    Examples
    --------
    >>> import catformula as cf
    >>> round(cf.mcnemar_test([[20, 1], [7, 12]]).pvalue, 4)
    0.0703
    """
    check_flag("marginal", marginal)
    check_flag("correction", correction)
    check_choice("exact", exact, (None, False, True))
    if exact and correction:
        raise OptionError("An exact p-value needs no continuity correction. Choose one.")
    study = study_if_formula(table, data, freq, missing, subset, env, allow_strata=True)
    square = as_square(read_table(table) if study is None else _tabulate(study), "A paired test")
    counts = square.counts[0]
    square.require_observed(counts.T > 0)  # A cell is compared only with the opposite one.
    if len(counts) < 2 or not counts.any():
        raise DataError("A paired test needs some pairs, and at least two levels.")
    square.warn_of_fractions()
    notes = square.notes
    has_two_levels = int((counts + counts.T).any(axis=0).sum()) <= 2
    is_marginal = marginal and not has_two_levels  # with two levels the tests are the same
    if exact and is_marginal:
        raise OptionError(
            "Stuart and Maxwell's test has no exact form. Leave out exact or marginal."
        )
    if correction and not has_two_levels:
        notes.add("The continuity correction applies to 2 x 2 tables only, so none was made.")
    is_corrected = correction and has_two_levels

    totals, gaps = _opposite_cells(counts)
    if exact is None:
        is_possible = are_whole(counts) and not (is_marginal or is_corrected)
        exact = bool(is_possible and totals.sum() < FEW_DISCORDANT_PAIRS)
    if is_marginal:
        statistic, df = _stuart_maxwell(counts)
    else:
        statistic, df = float(np.sum(np.maximum(gaps - is_corrected, 0) ** 2 / totals)), len(totals)
    if exact:
        require_whole(counts, "An exact test")
    pvalue = 1.0 if not df else _exact_pvalue(totals, gaps) if exact else chi2_tail(statistic, df)
    _warn_of_few_pairs(totals.sum(), exact or is_corrected, notes)
    if 0 < df < (len(counts) - 1) * (1 if is_marginal else len(counts) / 2):
        notes.add(
            method_note(
                "The degrees of freedom leave out the changes that no pair made either way."
            )
        )

    name = "McNemar's test" if has_two_levels else "Bowker's test of symmetry"
    null = "{} and {} have the same distribution"
    if is_marginal:
        name = "Stuart-Maxwell test of marginal homogeneity"
    elif not has_two_levels:
        null = "Between {} and {}, each change is as likely as its reverse"
    return McNemarResults(
        method=name + (", exact" if exact else ", corrected" if is_corrected else ""),
        null_hypothesis=null.format(*square.names),
        statistic_name="X2",
        statistic=statistic,
        df=df,
        pvalue=pvalue,
        notes=tuple(notes),
        exact=bool(exact),
        n_discordant=int(totals.sum()) if are_whole(totals) else float(totals.sum()),
        _table=square,
    )


def _tabulate(study: Study) -> CountTable:
    """Cross the two answers, whether they are in two columns or in two rows of each pair."""
    if not study.formula.strata:
        return tabulate_two_way(study, allow_scores=True)
    formula = replace(study.formula, strata=tuple(map(as_factor_variable, study.formula.strata)))
    long = tabulate_two_way(replace(study, formula=formula), allow_scores=True).without_empty(0)
    (time, _), pair, n_answers = long.names, long.stratum_name, long.counts.sum(axis=2)
    if len(long.rows) != 2:
        raise DataError(
            f"A paired test compares two levels of {time}, but it has {len(long.rows)}. Choose two "
            f"with subset=, or compare all by catanova with Error({pair})."
        )
    if len(repeated := long.strata_where((n_answers > 1).any(axis=1))):
        raise DataError(
            f"Each {pair} must have one answer at each {time}, but {listing(repeated)} has more. "
            f"Check the labels of {pair}, or use catanova with Error({pair})."
        )
    if len(single := long.strata_where((n_answers == 0).any(axis=1))):
        long.notes.warn(DataWarning, f"Left out {pair} {listing(single)}, with only one answer.")
    first, second = long.counts.transpose(1, 0, 2)
    rows, columns = (long.columns.rename(f"{time} = {level}") for level in long.rows)
    pairs = replace(long, counts=(first.T @ second)[np.newaxis], rows=rows, columns=columns)
    sample = long.sample and replace(long.sample, ruled_out=None)
    return replace(pairs, strata=None, keys=long.keys[1:] * 2, sample=sample)


def _opposite_cells(counts: Floats) -> tuple[Floats, Floats]:
    """Give the sum and the absolute difference of cells (i, j) and (j, i), unless both are 0."""
    above = np.triu(counts + counts.T, 1) > 0
    return (counts + counts.T)[above], np.abs(counts - counts.T)[above]


def _stuart_maxwell(counts: Floats) -> tuple[float, int]:
    """Compare the margins. statsmodels' version fails where a level has no discordant pair."""
    changes = counts - np.diag(np.diag(counts))
    links, shifts = changes + changes.T, changes.sum(axis=1) - changes.sum(axis=0)
    # Within each set of levels that discordant pairs connect, the marginal differences sum to zero.
    # One level of each set is dropped, so that the covariance is not singular.
    _, sets = csgraph.connected_components(links > 0)
    free = np.delete(np.arange(len(counts)), np.unique(sets, return_index=True)[1])
    covariance = (np.diag(links.sum(axis=1)) - links)[np.ix_(free, free)]
    return float(shifts[free] @ np.linalg.solve(covariance, shifts[free])), len(free)


def _exact_pvalue(totals: Floats, gaps: Floats) -> float:
    """Find the probability of a statistic at least as large as the observed one.

    Under the null hypothesis, each discordant pair is equally likely to go either way.
    """
    threshold = least_tied(float(np.sum(gaps**2 / totals)))
    *others, largest = np.sort(totals)
    sums, probabilities = np.zeros(1), np.ones(1)
    for total in others:
        limits.EXACT_TERMS.check(len(sums) * (total + 1), "The test would need at least")
        one_way = np.arange(total + 1)
        every_sum = np.add.outer(sums, (2 * one_way - total) ** 2 / total).ravel()
        sums, merged = np.unique(every_sum.round(12), return_inverse=True)
        products = np.outer(probabilities, stats.binom.pmf(one_way, total, 0.5)).ravel()
        probabilities = np.bincount(merged, products).astype(float)
    needed = np.sqrt(np.maximum(threshold - sums, 0) * largest)
    # With one pair of cells, use the observed difference itself. In a huge table, the tolerance for
    # ties could otherwise admit a smaller difference.
    if not others:
        needed = gaps
    tails = 2 * stats.binom.cdf(np.floor((largest - needed) / 2), largest, 0.5)
    return min(float(probabilities @ np.minimum(tails, 1)), 1.0)


def _warn_of_few_pairs(n_discordant: float, allows_for_few: bool, notes: Notes) -> None:
    if not n_discordant:
        note = "The two answers agree in every pair, so there is no change to test."
        notes.warn(StatisticalWarning, note)
    elif n_discordant < FEW_DISCORDANT_PAIRS and not allows_for_few:
        pairs = counted(n_discordant, "discordant pair")
        notes.warn(StatisticalWarning, f"With only {pairs}, the chi-square p-value may be off.")
