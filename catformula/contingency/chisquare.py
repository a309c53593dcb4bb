"""Pearson's chi-square test and the likelihood-ratio (G) test."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from catformula._options import check_choice, check_flag
from catformula._pvalues import chi2_tail
from catformula._random_tables import simulate_pvalue
from catformula._typing import Floats, Missing
from catformula.contingency.results import TwoWayTest
from catformula.contingency.two_way import TwoWay, load_two_way
from catformula.display.document import Summary
from catformula.display.table_summaries import summarize_chi_square
from catformula.errors import OptionError, warn

_SMALL_EXPECTED = 5


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ChiSquareResults(TwoWayTest):
    """The result of `chisq_test` or `g_test`: a `HypothesisTest` with the table's residuals."""

    @property
    def expected(self) -> pd.DataFrame:
        """The counts expected under the null hypothesis."""
        return self._table.like(self._table.expected)

    @property
    def residuals(self) -> pd.DataFrame:
        """Pearson's residuals, whose squares add up to the uncorrected statistic."""
        return self._table.like(self._table.residuals)

    @property
    def adjusted_residuals(self) -> pd.DataFrame:
        """The residuals over their standard errors, near standard normal under the null."""
        shares = self._table.counts / self._table.counts.sum()
        return self.residuals / np.sqrt(np.outer(1 - shares.sum(axis=1), 1 - shares.sum(axis=0)))

    @property
    def cramers_v(self) -> float:
        """Cramér's V, from the uncorrected Pearson statistic."""
        counts = self._table.counts
        pearson = np.sum(self.residuals.to_numpy() ** 2)
        return float(np.sqrt(pearson / counts.sum() / (min(counts.shape) - 1)))

    def summary(self) -> Summary:
        """Lay out the test, the table and its residuals."""
        return summarize_chi_square(self, self._table)


def chisq_test(
    table: Any,
    data: Any = None,
    *,
    freq: Any = None,
    missing: Missing = "drop",
    correction: bool = False,
    sampling: str = "independence",
    simulate: bool = False,
    n_resamples: int = 9999,
    seed: int | None = 0,
) -> ChiSquareResults:
    """Run Pearson's chi-square test on a two-way table.

    Parameters
    ----------
    table : frame, array, path or str
        Counts; or a formula, ``"~ A + B"``, ``"count ~ A + B"`` or ``"B ~ A"``, each with A down.
        Empty rows and columns are dropped with a warning.
    data, freq, missing
        With a formula, as in `catanova`.
    correction : bool
        Apply Yates's continuity correction to a 2 x 2 table.
    sampling : {"independence", "homogeneity"}
        One sample classified twice, or one sample for each row. Only the wording differs.
    simulate : bool
        Take the p-value from random tables with the same margins.
    n_resamples : int
        The number of those tables.
    seed : int or None
        Their random seed; None for a fresh one.

    Returns
    -------
    ChiSquareResults

    Examples
    --------
    >>> import catformula as cf
    >>> round(cf.chisq_test([[75, 25], [80, 20]]).statistic, 5)
    0.71685
    """
    check_flag("simulate", simulate)
    loaded = load_two_way(table, data, freq, missing)
    return _run(loaded, _PEARSON, correction, sampling, n_resamples if simulate else None, seed)


def g_test(
    table: Any,
    data: Any = None,
    *,
    freq: Any = None,
    missing: Missing = "drop",
    correction: bool = False,
    sampling: str = "independence",
    simulate: bool = False,
    n_resamples: int = 9999,
    seed: int | None = 0,
) -> ChiSquareResults:
    """Run the likelihood-ratio test on a two-way table.

    Parameters
    ----------
    table, data, freq, missing, correction, sampling, simulate, n_resamples, seed
        As in `chisq_test`.

    Returns
    -------
    ChiSquareResults
    """
    check_flag("simulate", simulate)
    loaded = load_two_way(table, data, freq, missing)
    return _run(loaded, _LIKELIHOOD, correction, sampling, n_resamples if simulate else None, seed)


@dataclass(frozen=True)
class _Statistic:
    method: str
    name: str
    entry: Callable[[Any, Any], Floats]


_PEARSON = _Statistic("Pearson's chi-square test", "X2", lambda seen, due: (seen - due) ** 2 / due)
# kl_div adds (due - seen), which sums to zero and keeps each entry positive, so nothing cancels.
_LIKELIHOOD = _Statistic(
    "Likelihood-ratio test", "G", lambda seen, due: 2 * special.kl_div(seen, due)
)


def _run(
    table: TwoWay,
    kind: _Statistic,
    correction: bool,
    sampling: str,
    n_resamples: int | None,
    seed: int | None,
) -> ChiSquareResults:
    check_choice("sampling", sampling, ("independence", "homogeneity"))
    check_flag("correction", correction)
    if correction and n_resamples is not None:
        raise OptionError("A simulated p-value needs no continuity correction. Choose one.")
    counts, expected = table.counts, table.expected
    df = (counts.shape[0] - 1) * (counts.shape[1] - 1)
    method, notes, doubts = f"{kind.method} of {sampling}", list(table.notes), []
    if correction and df == 1:
        counts -= np.clip(counts - expected, -0.5, 0.5)
        method += ", with Yates's correction"
    elif correction:
        notes.append("Yates's correction applies to 2 x 2 tables only, so none was made.")
    statistic = float(kind.entry(counts, expected).sum())

    if n_resamples is not None:
        table.require_whole("A simulated p-value")
        pvalue = simulate_pvalue(
            counts, lambda seen, *entry: kind.entry(seen, expected[entry]), n_resamples, seed
        )
    else:
        pvalue = chi2_tail(statistic, df)
        if n_small := np.count_nonzero(expected < _SMALL_EXPECTED):
            doubts.append(
                f"{n_small} of {expected.size} expected counts are below {_SMALL_EXPECTED} (the "
                f"least is {expected.min():.3g}), so the chi-square p-value may be off. Use "
                "fisher_test, or simulate=True."
            )
    if table.sample is None and np.any(table.counts % 1):
        doubts.append("The counts are not all whole numbers, but the test assumes real counts.")
    for doubt in doubts:
        warn(doubt)

    rows, columns = table.names
    return ChiSquareResults(
        method=method,
        null_hypothesis=f"{rows} and {columns} are independent"
        if sampling == "independence"
        else f"The distribution of {columns} is the same for every {rows} (homogeneity)",
        statistic_name=kind.name,
        statistic=statistic,
        df=df,
        pvalue=pvalue,
        n_resamples=n_resamples,
        notes=(*notes, *doubts),
        _table=table,
    )
