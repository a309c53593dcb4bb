"""Pearson's chi-square test and the likelihood-ratio (G) test."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, cast

import numpy as np
import pandas as pd
from scipy import special

from catformula.contingency.arguments import count_outcomes, load_two_way, table_of
from catformula.contingency.design_effects import of_pearson_statistic, with_design_effects
from catformula.contingency.goodness_of_fit import gof_test
from catformula.contingency.results import TableTest, mosaic_chart
from catformula.contingency.table import CountTable, require_whole
from catformula.contingency.typed_counts import is_one_way
from catformula.core.habits import explains_keywords
from catformula.core.level_order import Scores
from catformula.core.options import check_choice, check_flag
from catformula.core.thresholds import AMPLE_COUNT
from catformula.core.types import Env, Floats, Missing
from catformula.data.cells import CountCells
from catformula.data.study import open_study
from catformula.data.survey.checks import check_clusters
from catformula.data.survey.design import Survey
from catformula.display.numbers import format_number
from catformula.display.summary import Chart, Summary, Table
from catformula.errors import FormulaError, OptionError, StatisticalWarning
from catformula.formula.parse import BAR_IN_TABLE
from catformula.inference.distributions.tails import chi2_tail, f_tail
from catformula.inference.random_tables import simulate_pvalue

Sampling = Literal["independence", "homogeneity"]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ChiSquareResults(TableTest):
    """The result of `chisq_test` or `g_test`: a `HypothesisTest` with the table's residuals.

    Attributes
    ----------
    deff : float or None
        Under a survey, the mean design effect. `adjusted_residuals` allow for it, and the counts
        are sums of weights, scaled to the number of cases.
    """

    deff: float | None = None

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
        shares = self._table.counts[0] / self._table.counts[0].sum()
        spreads = np.outer(1 - shares.sum(axis=1), 1 - shares.sum(axis=0))
        return self.residuals / np.sqrt(spreads * (self.deff or 1))

    @property
    def cramers_v(self) -> float:
        """Cramér's V, from the uncorrected Pearson statistic."""
        counts = self._table.counts[0]
        pearson = np.sum(self.residuals.to_numpy() ** 2)
        return float(np.sqrt(pearson / counts.sum() / (min(counts.shape) - 1)))

    def summary(self) -> Summary:
        """Lay out the test, the table and its residuals."""
        return self._summary_with(
            facts=[
                ("Cramer's V", format_number(self.cramers_v, 4)),
                *([("Design effect", format_number(self.deff, 4))] if self.deff else []),
            ],
            values={"cramers_v": self.cramers_v, "deff": self.deff},
            tables=[
                Table("expected", "Expected counts", self.expected, True),
                Table("adjusted_residuals", "Adjusted residuals", self.adjusted_residuals, True),
            ],
        )

    def _findings(self) -> list[Chart]:
        return [mosaic_chart(self._table)]


@explains_keywords
def chisq_test(
    table: Any,
    data: Any = None,
    *,
    freq: Any = None,
    missing: Missing = "drop",
    subset: Any = None,
    env: Env = None,
    correction: bool = False,
    sampling: Sampling = "independence",
    simulate: bool = False,
    n_resamples: int = 9999,
    seed: int | None = 0,
    survey: Survey | None = None,
    p: Scores | str = None,
) -> ChiSquareResults:
    """Run Pearson's chi-square test on a two-way table, or on one variable's counts.

    Parameters
    ----------
    table : frame, array, path or str
        Counts; or a formula, ``"~ A + B"``, ``"count ~ A + B"`` or ``"B ~ A"``, each with A down.
        Empty rows and columns are dropped with a warning.
    data, freq, missing, subset, env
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
    survey : Survey, optional
        With a formula: give Rao and Scott's F test, as R's svychisq does.
    p : list, dict, Series or str, optional
        The probabilities of one variable's levels, as in `gof_test`.

    Returns
    -------
    ChiSquareResults
        For one variable, the result of ``gof_test(..., exact=False)``.

    See Also
    --------
    g_test, fisher_test, association, mosaic_plot

    References
    ----------
    - Owen, "Lecture 14: Categorical data".
    - Rao and Scott (1984), "On chi-squared tests for multiway contingency tables with cell
      proportions estimated from survey data".

    Examples
    --------
    >>> import catformula as cf
    >>> round(cf.chisq_test([[75, 25], [80, 20]]).statistic, 5)
    0.71685
    """
    check_flag("simulate", simulate)
    # A second column, as in R's chisq.test(x, y), must not be taken for probabilities.
    if p is not None or (is_one_way(table) and data is None):
        if correction or survey or sampling != "independence":
            raise OptionError("correction, sampling and survey apply to a two-way table only.")
        rows: dict[str, Any] = {"freq": freq, "missing": missing, "subset": subset, "env": env}
        draws: dict[str, Any] = {"simulate": simulate, "n_resamples": n_resamples, "seed": seed}
        # Typed as the two-way result, so that callers with a table need not narrow a union.
        return cast(ChiSquareResults, gof_test(table, data, p=p, exact=False, **rows, **draws))
    if survey is not None:
        if correction or simulate:
            raise OptionError("Neither correction nor simulate can follow a survey design.")
        options = {"freq": freq, "subset": subset, "env": env, "survey": survey}
        study = open_study(table, data, missing=missing, bar_advice=BAR_IN_TABLE, **options)
        return rao_scott_test(count_outcomes(study, 2, keep_unused_levels=False))
    loaded = load_two_way(table, data, freq, missing, subset, env)
    return _run(loaded, _PEARSON, correction, sampling, n_resamples if simulate else None, seed)


@explains_keywords
def g_test(
    table: Any,
    data: Any = None,
    *,
    freq: Any = None,
    missing: Missing = "drop",
    subset: Any = None,
    env: Env = None,
    correction: bool = False,
    sampling: Sampling = "independence",
    simulate: bool = False,
    n_resamples: int = 9999,
    seed: int | None = 0,
) -> ChiSquareResults:
    """Run the likelihood-ratio test on a two-way table.

    Parameters
    ----------
    table, data, freq, missing, subset, env
        As in `chisq_test`.
    correction, sampling, simulate, n_resamples, seed
        As in `chisq_test`.

    Returns
    -------
    ChiSquareResults

    See Also
    --------
    chisq_test, loglin

    References
    ----------
    - Agresti (2002), "Categorical Data Analysis".

    Examples
    --------
    >>> import catformula as cf
    >>> round(cf.g_test([[75, 25], [80, 20]]).pvalue, 3)
    0.397
    """
    check_flag("simulate", simulate)
    loaded = load_two_way(table, data, freq, missing, subset, env)
    return _run(loaded, _LIKELIHOOD, correction, sampling, n_resamples if simulate else None, seed)


@dataclass(frozen=True)
class _Statistic:
    method: str
    name: str
    entry: Callable[[Any, Any], Floats]


_PEARSON = _Statistic(
    "Pearson's chi-square test",
    "X2",
    lambda observed, expected: (observed - expected) ** 2 / expected,
)
# kl_div adds expected minus observed to each entry. Those terms sum to zero, and they keep every
# entry from being negative, so the sum suffers no cancellation error.
_LIKELIHOOD = _Statistic(
    "Likelihood-ratio test", "G", lambda observed, expected: 2 * special.kl_div(observed, expected)
)


def _run(
    table: CountTable,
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
    counts, expected = table.counts[0], table.expected
    df = (counts.shape[0] - 1) * (counts.shape[1] - 1)
    method, notes = f"{kind.method} of {sampling}", table.notes
    if correction and df == 1:
        counts = counts - np.clip(counts - expected, -0.5, 0.5)
        method += ", with Yates's correction"
    elif correction:
        notes.add("Yates's correction applies to 2 x 2 tables only, so none was made.")
    statistic = float(kind.entry(counts, expected).sum())

    if n_resamples is not None:
        require_whole(table.counts, "A simulated p-value")
        pvalue = simulate_pvalue(
            counts,
            lambda observed, *entry: kind.entry(observed, expected[entry]),
            n_resamples,
            seed,
        )
    else:
        pvalue = chi2_tail(statistic, df)
        if n_small := np.count_nonzero(expected < AMPLE_COUNT):
            notes.warn(
                StatisticalWarning,
                f"{n_small} of {expected.size} expected counts are below {AMPLE_COUNT} (the "
                f"least is {expected.min():.3g}), so the chi-square p-value may be off. Use "
                "fisher_test, or simulate=True.",
            )
    table.warn_of_fractions()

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
        notes=tuple(notes),
        _table=table,
    )


def rao_scott_test(cells: CountCells) -> ChiSquareResults:
    """Test that a survey's cells have one profile."""
    if len(cells.predictors) != 1 or min(cells.counts.shape) < 2 or cells.survey is None:
        raise FormulaError("The test needs two variables of two or more levels each: 'B ~ A'.")
    table = table_of(cells)
    table.require_observed()
    total, df = of_pearson_statistic(cells, cells.survey)
    statistic, df_resid = float(np.sum(table.residuals**2)) / total, df * cells.survey.df
    notes = table.notes
    notes.add(*check_clusters(cells, cells.survey))
    if (table.expected * cells.nobs / cells.survey.squares.sum() < AMPLE_COUNT).any():
        notes.warn(
            StatisticalWarning,
            f"Some effective expected counts are below {AMPLE_COUNT}, so the p-value may be off.",
        )
    return ChiSquareResults(
        method="Pearson's chi-square test, with Rao and Scott's correction",
        null_hypothesis="{} and {} are independent".format(*table.names),
        statistic_name="F",
        statistic=statistic,
        df=df,
        df_resid=df_resid,
        pvalue=f_tail(statistic, df, df_resid),
        notes=tuple(notes),
        deff=total / np.prod(np.array(cells.counts.shape) - 1).item(),
        _table=with_design_effects(table, cells),
    )
