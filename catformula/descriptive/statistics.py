"""The statistics of one variable in the groups of one grouping, and their test."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from catformula.contingency.chisquare import chisq_test, rao_scott_test
from catformula.contingency.fisher import fisher_test
from catformula.contingency.proportions import tabulate_proportions
from catformula.contingency.table import are_whole
from catformula.core.factor import Factor
from catformula.core.grouping import group_by
from catformula.core.thresholds import AMPLE_COUNT
from catformula.core.types import Floats
from catformula.data.cells import CountCells, MeanCells, key_of
from catformula.data.collect import average_cells, count_cells
from catformula.data.complete_cases import CompleteCases
from catformula.data.study import Study
from catformula.data.survey.checks import check_clusters
from catformula.errors import DataError
from catformula.formula.terms import Term, Variable
from catformula.inference.analysis import Analysis, analyse, sampling_of
from catformula.inference.combinations import Combinations
from catformula.inference.distributions.tails import f_tail, t_multiplier
from catformula.inference.hypothesis import HypothesisTest
from catformula.inference.rows import TEST_DF
from catformula.linear.model import LinearModel
from catformula.numeric.groups import welch
from catformula.results.rows import overall_row

TEST_COLUMNS = ["method", "statistic", "df", "df_resid", "pvalue"]


@dataclass(frozen=True)
class GroupStatistics:
    """What is known of a variable in the groups where it has cases.

    Attributes
    ----------
    cells
        The groups.
    columns
        ``n``, ``estimate``, ``sd``, ``lower`` and ``upper``, each by group and level. A number has
        one level.
    test
        Runs the test that the groups are alike, and gives its `TEST_COLUMNS`.
    """

    cells: CountCells | MeanCells
    columns: dict[str, Floats]
    test: Callable[[], tuple[Any, ...]]

    @property
    def effective_cases(self) -> Floats:
        """Each group's cases, or under a survey Kish's effective number."""
        cells = self.cells
        return cells.weight**2 / cells.survey.squares if cells.survey else cells.cases


def of_numbers(
    study: Study, complete: CompleteCases, variable: Variable, alpha: float
) -> GroupStatistics:
    """Find each group's mean, standard deviation and t interval."""
    cells = average_cells(study, complete, variable)
    df = np.where(cells.cases > 1, cells.cases - 1, np.nan)
    variances = cells.within / cells.weight * cells.cases / df
    if cells.survey:
        model = LinearModel(cells, cells.weight, cells.mean[:, None], cells.shift, "treatment")
        analysis = analyse(model, sampling_of(cells))
        cells.sample.notes.add(*analysis.notes)
        means = Combinations.of_rows(analysis, model.design.sparse(cells.predictors, cells.n_cells))
        (lower, upper), test = means.limits(alpha), partial(_survey_f_test, analysis)
    else:
        errors = np.sqrt(np.where(variances > 0, variances, np.nan) / cells.cases)
        margins = t_multiplier(alpha, np.nan_to_num(df)) * errors
        lower, upper = cells.means - margins, cells.means + margins
        test = partial(_welch_test, cells, variances)
    columns = {"n": cells.cases, "estimate": cells.means, "sd": np.sqrt(variances)}
    columns |= {"lower": lower, "upper": upper}
    return GroupStatistics(cells, {name: x.reshape(-1, 1) for name, x in columns.items()}, test)


def of_categories(
    study: Study, complete: CompleteCases, variable: Variable, alpha: float
) -> GroupStatistics:
    """Find each level's count, proportion and score interval in each group."""
    key = key_of(complete.values[variable])
    cells = count_cells(study, complete, keep_unused_levels=not study.survey)
    shape = cells.n_cells, key.n_levels
    groups = group_by([key_of(complete.values[v]) for v in cells.predictors], len(key.codes))
    places = groups.ids.astype(np.intp) * key.n_levels + key.codes
    counts = np.bincount(places, complete.tally.sums["cases"], math.prod(shape)).reshape(shape)
    columns = {"n": counts.astype(float), "estimate": counts / cells.cases[:, np.newaxis]}
    columns |= {name: np.full(shape, np.nan) for name in ("sd", "lower", "upper")}
    # A survey's errors need two levels that have cases, and cover only those that do.
    if len(cells.levels) > 1 or not cells.survey:
        table = tabulate_proportions(cells, alpha, totals=False)
        counted = key.levels.get_indexer(cells.levels)
        for name in ("estimate", "lower", "upper"):
            columns[name][:, counted] = table[name].to_numpy().reshape(cells.n_cells, -1)
        cells.sample.notes.add(*(check_clusters(cells, cells.survey) if cells.survey else ()))
    return GroupStatistics(cells, columns, partial(_test_of_counts, cells))


def _survey_f_test(analysis: Analysis) -> tuple[Any, ...]:
    row = overall_row(analysis)
    return "Rao and Scott's F test", row["F"], *row[TEST_DF], row["pvalue"]


def _welch_test(cells: MeanCells, variances: Floats) -> tuple[Any, ...]:
    if not np.all(variances > 0):
        raise DataError("a group has one case or no variation")
    statistic, df_resid = welch(cells.cases, cells.mean, variances)
    df = cells.n_cells - 1
    return "Welch's test", statistic, df, df_resid, f_tail(statistic, df, df_resid)


def _test_of_counts(cells: CountCells) -> tuple[Any, ...]:
    """Run the chi-square test, or if some expected counts are small, one that allows for that."""
    counts = cells.counts[:, cells.counts.any(axis=0)]
    if counts.shape[1] < 2:
        raise DataError("all the cases have one level")
    least_expected = counts.sum(axis=1).min() * counts.sum(axis=0).min() / counts.sum()
    test: HypothesisTest
    if cells.survey:
        method, test = "Rao and Scott's F test", rao_scott_test(_as_one_factor(cells))
    elif least_expected >= AMPLE_COUNT or not are_whole(counts):
        method, test = "Pearson's chi-square test", chisq_test(counts)
    elif counts.size == 4:
        method, test = "Fisher's exact test", fisher_test(counts)
    else:
        method, test = "Pearson's chi-square test, simulated", chisq_test(counts, simulate=True)
    return method, test.statistic, test.df or np.nan, test.df_resid or np.nan, test.pvalue


def _as_one_factor(cells: CountCells) -> CountCells:
    """Make the combinations of a grouping's factors the levels of its first."""
    first = next(iter(cells.predictors))
    combined = Factor(np.arange(cells.n_cells), pd.RangeIndex(cells.n_cells))
    formula = replace(cells.formula, terms=(Term((first,)),))
    return replace(cells, formula=formula, predictors={first: combined})
