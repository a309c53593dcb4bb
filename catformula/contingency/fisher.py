"""Fisher's exact test."""

import math
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np
from scipy import special

from catformula.contingency.arguments import load_two_way
from catformula.contingency.exact.hypergeometric import Hypergeometric, log_table_probability
from catformula.contingency.exact.larger_tables import OverBudgetError, exact_pvalue
from catformula.contingency.measures.two_groups import sample_odds_ratio
from catformula.contingency.results import TableTest, describe_comparison, mosaic_chart
from catformula.contingency.table import CountTable, require_whole
from catformula.core.habits import explains_keywords
from catformula.core.notes import method_note
from catformula.core.options import check_choice, check_flag, check_whole
from catformula.core.types import Alternative, Env, Missing
from catformula.display.summary import Chart, Summary
from catformula.errors import OptionError, StatisticalWarning
from catformula.inference.random_tables import simulate_pvalue

_TWO_SIDED_RULES = {
    "probability": "Two-sided: the tables no more probable than this one, as in R.",
    "distance": "Two-sided: the tables at least as far from the expected count as this one.",
}


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class FisherResults(TableTest):
    """The result of `fisher_test`: a `HypothesisTest` with no degrees of freedom.

    Its statistic is the sample odds ratio of a 2 x 2 table, or the probability of a larger one.

    Attributes
    ----------
    alternative : str
        As it was given.
    mid_p : bool
        Whether `pvalue` is a mid-p-value.
    """

    alternative: str
    mid_p: bool = False

    @property
    def exact(self) -> bool:
        """False if the table was too large, and the p-value is simulated."""
        return self.n_resamples is None

    def summary(self) -> Summary:
        """Lay out the test and the table."""
        values = {"exact": self.exact, "alternative": self.alternative, "mid_p": self.mid_p}
        return self._summary_with(values=values)

    def _findings(self) -> list[Chart]:
        return [mosaic_chart(self._table)]


@explains_keywords
def fisher_test(
    table: Any,
    data: Any = None,
    *,
    freq: Any = None,
    missing: Missing = "drop",
    subset: Any = None,
    env: Env = None,
    alternative: Alternative = "two-sided",
    two_sided: Literal["probability", "distance"] = "probability",
    mid_p: bool = False,
    n_resamples: int = 49_999,
    seed: int | None = 0,
) -> FisherResults:
    """Run Fisher's exact test on a two-way table of any shape.

    A table larger than 2 x 2 that would take more than about two seconds gets a simulated
    p-value instead, with a warning and its standard error.

    Parameters
    ----------
    table, data, freq, missing, subset, env
        As in `chisq_test`.
    alternative : {"two-sided", "greater", "less"}
        For 2 x 2: "greater" is that the first count is larger than expected.
    two_sided : {"probability", "distance"}
        For 2 x 2: count the tables no more probable (R), or those at least as far from the
        expected count (Owen).
    mid_p : bool
        For 2 x 2: count only half the probability of the observed table. A two-sided mid-p-value
        is twice the smaller one-sided one.
    n_resamples : int
        The number of random tables, if they are needed.
    seed : int or None
        Their random seed; None for a fresh one.

    Returns
    -------
    FisherResults

    See Also
    --------
    chisq_test, odds_ratio

    References
    ----------
    - Fisher (1935), "The logic of inductive inference".
    - Owen, "Lecture 14: Categorical data".

    Examples
    --------
    >>> import catformula as cf
    >>> round(1 / cf.fisher_test([[4, 0], [0, 4]], alternative="greater").pvalue)
    70
    """
    check_choice("alternative", alternative, get_args(Alternative))
    check_choice("two_sided", two_sided, _TWO_SIDED_RULES)
    check_whole("n_resamples", n_resamples)
    check_flag("mid_p", mid_p)
    if mid_p and two_sided != "probability":
        raise OptionError("A two-sided mid-p-value doubles the smaller tail. Leave out two_sided.")
    loaded = load_two_way(table, data, freq, missing, subset, env)
    require_whole(loaded.counts, "An exact test")
    if loaded.counts.shape[1:] == (2, 2):
        outcome = _test_two_by_two(loaded, alternative, two_sided, mid_p)
    elif mid_p:
        raise OptionError("The mid-p-value is for 2 x 2 tables. For a larger one, leave out mid_p.")
    elif (alternative, two_sided) == ("two-sided", "probability"):
        outcome = _test_larger_table(loaded, n_resamples, seed)
    else:
        raise OptionError(
            "Only a 2 x 2 table has a direction. For a larger one, leave out alternative and "
            "two_sided."
        )
    return FisherResults(
        **{"method": "Fisher's exact test" + ", mid-p" * bool(mid_p), **outcome},
        null_hypothesis="{} and {} are independent, given both margins".format(*loaded.names),
        df=None,
        notes=tuple(loaded.notes),
        alternative=alternative,
        mid_p=mid_p,
        _table=loaded,
    )


def _test_two_by_two(
    table: CountTable, alternative: str, two_sided: str, mid_p: bool
) -> dict[str, Any]:
    counts = Hypergeometric(*map(int, table.counts.ravel()))
    if alternative != "two-sided":
        side = counts if alternative == "greater" else counts.mirrored()
        pvalue = side.mid_tail() if mid_p else side.upper_tail()
        note = f"One-sided: the alternative is that this odds ratio is {alternative} than 1."
    elif mid_p:
        pvalue = min(2 * counts.mid_tail(), 2 * counts.mirrored().mid_tail(), 1.0)
        note = "Two-sided: twice the smaller one-sided mid-p-value."
    else:
        by_distance = two_sided == "distance"
        pvalue = (
            counts.two_sided_by_distance() if by_distance else counts.two_sided_by_probability()
        )
        note = _TWO_SIDED_RULES[two_sided]
    table.notes.add(
        method_note(f"The odds ratio is that of {describe_comparison(table)}."), method_note(note)
    )
    return {
        "statistic_name": "Odds ratio",
        "statistic": sample_odds_ratio(table.counts[0]),
        "pvalue": pvalue,
    }


def _test_larger_table(table: CountTable, n_resamples: int, seed: int | None) -> dict[str, Any]:
    counts = table.counts[0]
    outcome = {
        "statistic_name": "Table's probability",
        "statistic": math.exp(log_table_probability(counts)),
    }
    try:
        return {**outcome, "pvalue": exact_pvalue(counts)}
    except OverBudgetError:
        pass
    # A less probable table has a larger sum of log factorials. The terms that are linear in the
    # counts have the same sum in every table with these margins. Subtracting them keeps the
    # statistic small, so that ties can be detected despite rounding error.
    expected = table.expected
    centres, slopes = special.gammaln(expected + 1), np.log(expected)

    def rarity(count: Any, row: int, column: int) -> Any:
        linear = centres[row, column] + slopes[row, column] * (count - expected[row, column])
        return special.gammaln(count + 1.0) - linear

    pvalue = simulate_pvalue(counts, rarity, n_resamples, seed)
    note = "The table is too large for the exact sum, so the p-value is simulated."
    table.notes.warn(StatisticalWarning, note)
    method = "Fisher's test, simulated"
    return {**outcome, "method": method, "pvalue": pvalue, "n_resamples": n_resamples}
