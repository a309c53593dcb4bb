"""`proportions`: each level's share, with a score interval."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.stats.proportion import proportion_confint

from catformula.contingency.arguments import count_outcomes, is_formula, table_of, without_unchosen
from catformula.contingency.results import with_counts
from catformula.contingency.typed_counts import read_counts
from catformula.core.habits import explains_keywords
from catformula.core.notes import method_note
from catformula.core.options import check_alpha, check_flag
from catformula.core.rounding import without_noise
from catformula.core.thresholds import NEGLIGIBLE
from catformula.core.types import Env, Floats, Missing
from catformula.data.absent_cells import warn_of_ruled_out_responses
from catformula.data.cells import CountCells, cross_labels
from catformula.data.description import with_data_notes
from catformula.data.study import Study, open_study
from catformula.data.survey.design import Survey
from catformula.data.survey.sums import SurveySums
from catformula.display.noted_table import ALPHA, MEASURE, notes_of, with_notes
from catformula.display.summary import Summary, Table
from catformula.errors import DataError, OptionError
from catformula.formula.terms import cross
from catformula.inference.analysis import analyse, sampling_of
from catformula.inference.combinations import Combinations
from catformula.linear.model import LinearModel


@explains_keywords
def proportions(
    table: Any,
    data: Any = None,
    *,
    freq: Any = None,
    missing: Missing = "drop",
    subset: Any = None,
    env: Env = None,
    survey: Survey | None = None,
    alpha: float = 0.05,
    totals: bool = False,
) -> pd.DataFrame:
    """Estimate each level's proportion, with Wilson's score interval.

    Parameters
    ----------
    table : list, Series, frame or str
        The counts of one variable; a table with a row for each group; or a formula, ``"~ y"`` or
        ``"y ~ group"``.
    data, freq, missing, subset, env, survey
        With a formula, as in `catanova`. Under a survey the intervals are those of its `emmeans`.
    alpha : float
        One minus the confidence level.
    totals : bool
        Under a survey, add ``total``, the estimated count in the population, and ``total_se``.

    Returns
    -------
    pandas.DataFrame
        A row for each group and level: ``estimate``, ``se``, ``lower`` and ``upper``; and then
        ``count`` and ``cases``, or under a survey ``df``, ``cases`` and ``deff``.

    See Also
    --------
    xtabs, describe, CatanovaResults.emmeans

    References
    ----------
    - Wilson (1927), "Probable inference, the law of succession, and statistical inference".
    - Brown, Cai and DasGupta (2001), "Interval estimation for a binomial proportion".

    Examples
    --------
    >>> import catformula as cf
    >>> cf.proportions({"yes": 0, "no": 30}).loc["yes", ["lower", "upper"]].round(3).tolist()
    [0.0, 0.114]
    """
    _check_options(alpha, totals, survey)
    if is_formula(table, data):
        options = {"freq": freq, "subset": subset, "env": env, "survey": survey}
        study = open_study(table, data, missing=missing, **options)
        cells = _count(study)
        return with_data_notes(tabulate_proportions(cells, alpha, totals), cells.sample)
    if (
        any(argument is not None for argument in (data, freq, subset, env, survey))
        or missing != "drop"
    ):
        raise OptionError("data, freq, missing, subset, env and survey go with a formula.")
    loaded = read_counts(table)
    loaded.warn_of_fractions()
    if len(loaded.columns) == 1:
        result = _wilson(loaded.counts[0].T, loaded.rows, alpha)
    else:
        result = _wilson(loaded.counts[0], cross_labels(*loaded.sides), alpha)
    return with_notes(result, *loaded.notes)


def summarize_proportions(
    formula: str,
    data: Any,
    *,
    alpha: float = 0.05,
    totals: bool = False,
    survey: Survey | None = None,
    **rows: Any,
) -> Summary:
    """Lay out the proportions with the data that they come from, for the command."""
    _check_options(alpha, totals, survey)
    cells = _count(open_study(formula, data, survey=survey, **rows))
    table = tabulate_proportions(cells, alpha, totals)
    tables = [Table("proportions", f"Proportions, with {100 * (1 - alpha):g}% intervals", table)]
    summary = Summary("Proportions", [], tables, notes_of(table), {"alpha": alpha})
    return with_counts(summary, table_of(cells))


def _check_options(alpha: float, totals: bool, survey: Survey | None) -> None:
    check_alpha(alpha)
    check_flag("totals", totals)
    if totals and survey is None:
        raise OptionError(
            "totals estimates the counts in a population, so it needs the sampling weights: "
            "survey=cf.Survey(weights=...) (--survey-weights). The sample's are in 'count'."
        )


def _count(study: Study) -> CountCells:
    # Any number of grouping variables is allowed, so their number cannot show that the left side
    # holds counts.
    cells = count_outcomes(study, math.inf, keep_unused_levels=study.survey is None)
    warn_of_ruled_out_responses(cells)
    return without_unchosen(cells)


def tabulate_proportions(cells: CountCells, alpha: float, totals: bool) -> pd.DataFrame:
    """Give the table of `proportions` for cases that are already counted."""
    index = cross_labels(cells.index, cells.levels) if cells.predictors else cells.levels
    if cells.survey is None:
        return _wilson(cells.counts, index, alpha)
    table = _under_survey(cells, index, alpha)
    return _with_totals(table, cells, cells.survey) if totals else table


def _wilson(counts: Floats, index: pd.Index, alpha: float) -> pd.DataFrame:
    cases = np.repeat(counts.sum(axis=1), counts.shape[1])
    if not cases.all():
        raise DataError("A group has no cases, so it has no proportions. Leave that row out.")
    counts = counts.ravel()
    shares, (lower, upper) = counts / cases, proportion_confint(counts, cases, alpha, "wilson")
    columns = {
        "estimate": shares,
        "se": np.sqrt(shares * (1 - shares) / cases),
        "lower": np.where(counts > 0, lower, 0),
        "upper": np.where(counts < cases, upper, 1),
    }
    table = pd.DataFrame({**columns, "count": counts, "cases": cases}, index)
    table.attrs = {MEASURE: "proportion", ALPHA: alpha}
    return table


def _under_survey(cells: CountCells, index: pd.Index, alpha: float) -> pd.DataFrame:
    if len(cells.levels) < 2:
        raise DataError(f"{cells.levels.name} has only one level in the rows used.")
    terms = (cross(cells.formula.terms),) if cells.predictors else ()
    cells = replace(cells, formula=replace(cells.formula, terms=terms, intercept=not terms))
    model = LinearModel(cells, cells.weight, cells.profiles, 0.0, "treatment")
    analysis = analyse(model, sampling_of(cells))
    estimates = Combinations.of_rows(analysis, model.design.sparse(cells.predictors, cells.n_cells))
    table = pd.DataFrame(estimates.columns(estimates.limits(alpha), with_df=True), index).drop(
        columns="estimable"
    )
    table["estimate"] = cells.profiles.ravel()
    table[["lower", "upper"]] = table[["lower", "upper"]].clip(0, 1)
    table["cases"] = np.repeat(cells.cases, len(cells.levels))
    simple = table["estimate"] * (1 - table["estimate"]) / table["cases"]
    table["deff"] = table["se"] ** 2 / simple.where(simple > 0)
    table.attrs = {MEASURE: "proportion", ALPHA: alpha}
    notes = [*analysis.notes, *estimates.notes]
    if not simple.all():
        notes.append(method_note("deff is NaN for a proportion of 0 or 1."))
    return with_notes(table, *notes)


def _with_totals(table: pd.DataFrame, cells: CountCells, sums: SurveySums) -> pd.DataFrame:
    totals = cells.counts.ravel() * sums.scale
    variances = without_noise(sums.total_variances(), NEGLIGIBLE * cells.counts**2).ravel()
    errors = np.sqrt(np.maximum(variances, 0)) * sums.scale
    errors[totals == 0] = np.nan  # An empty cell shows nothing of how much its total could vary.
    notes: list[str] = []
    if not totals.all():
        notes.append(method_note("total_se is NaN where there are no cases."))
    design = cells.sample.design
    if design and not (design.survey.weights or design.survey.fpc):
        notes.append("The design has no weights, so the totals are only those of the sample.")
    if cells.sample.rows_dropped:
        notes.append(
            "The totals leave out the part of the population that the dropped rows stand for."
        )
    return with_notes(table.assign(total=totals, total_se=errors), *notes_of(table), *notes)
