"""The test of linear-by-linear association in an ordered table, within strata or not."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from catformula.contingency.arguments import study_if_formula, table_to_test
from catformula.contingency.by_level import values_by_level
from catformula.contingency.results import TableTest
from catformula.contingency.table import CountTable, is_informative
from catformula.core.factor import find_level
from catformula.core.habits import explains_keywords
from catformula.core.level_order import Scores, level_scores
from catformula.core.thresholds import LEAST_POOLED_COUNT
from catformula.core.types import Env, Floats, Missing
from catformula.display.numbers import format_number
from catformula.display.summary import Summary
from catformula.errors import DataError, DataWarning, OptionError, StatisticalWarning, listing
from catformula.inference.distributions.tails import chi2_tail


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class TrendResults(TableTest):
    """The result of `trend_test`: a `HypothesisTest` with its table.

    Attributes
    ----------
    correlation : float
        The correlation of the row and column scores, within any strata. Its sign is the direction
        of the trend.
    """

    correlation: float

    def summary(self) -> Summary:
        """Lay out the test, the correlation and the table."""
        return self._summary_with(
            facts=[("Correlation", format_number(self.correlation, 4))],
            values={"correlation": self.correlation},
        )


@explains_keywords
def trend_test(
    table: Any,
    data: Any = None,
    *,
    freq: Any = None,
    missing: Missing = "drop",
    subset: Any = None,
    env: Env = None,
    scores: Scores | str | Mapping[str, Scores] = None,
) -> TrendResults:
    """Test for a linear trend between two ordered variables, by (n - 1) times r squared.

    Where one has two levels this is Cochran and Armitage's test, and with strata it is Mantel's.
    The footnotes show each order, and how it was found.

    Parameters
    ----------
    table, data, freq, missing, subset, env
        As in `chisq_test`, or with strata as in `cmh_test`: ``"Outcome ~ Dose | Stratum"``.
    scores : list, dict, Series or str, optional
        A number for each level, by label or in order, for the variable whose levels they match.
        For both variables, a dict of these by the variables' names, or by ``"row"`` and
        ``"column"``. A column of `data`, or its name, scores each row's level. By default,
        numeric levels are scored by their values, and others 1, 2, 3 in order, where an empty
        level keeps its place.

    Returns
    -------
    TrendResults

    See Also
    --------
    CatanovaResults.trend, association

    References
    ----------
    - Armitage (1955), "Tests for linear trends in proportions and frequencies".

    Examples
    --------
    >>> import catformula as cf
    >>> round(cf.trend_test([[18, 2], [15, 5], [9, 11]], scores=[0, 1, 3]).statistic, 3)
    9.833
    """
    study = study_if_formula(table, data, freq, missing, subset, env, allow_strata=True)
    loaded = table_to_test(table, study, allow_strata=True)
    loaded.require_variation()
    # As in a model's trend(), the user's scores need not include the unused levels.
    if study is not None:
        scores = values_by_level(study, "scores", scores, loaded)
        given = _scores_by_side(loaded, scores)
        loaded = loaded.without_empty(*(i for i in (0, 1) if not _fits(given[i], loaded.sides[i])))
    notes = loaded.notes
    values = [
        level_scores(loaded.names[side], loaded.factor(side), own, notes)
        for side, own in enumerate(_scores_by_side(loaded, scores))
    ]
    is_used = is_informative(loaded.counts)
    if not is_used.any():
        raise DataError(
            "In no stratum of more than one case do both {!r} and {!r} vary, so there is nothing "
            "to test. Give raw counts, in coarser strata.".format(*loaded.names)
        )
    if not is_used.all():
        notes.warn(
            DataWarning,
            f"The strata {listing(loaded.strata_where(~is_used))} carry no information, since one "
            "variable is fixed in them.",
        )
    statistic, correlation, effective_count = _linear_by_linear(loaded.counts[is_used], *values)
    loaded.warn_of_fractions()
    if effective_count < LEAST_POOLED_COUNT:
        notes.warn(
            StatisticalWarning,
            "The trend rests on very few cases, so the chi-square p-value may be off. Pool rare "
            "levels at the ends of the scale, or use fisher_test.",
        )

    method, within = "Linear-by-linear association test", ""
    if loaded.strata is not None:
        method, within = "Mantel's test of trend", f" within each {loaded.stratum_name}"
    elif 2 in loaded.counts.shape[1:]:
        method = "Cochran-Armitage test of trend"
    return TrendResults(
        method=method,
        null_hypothesis="{} and {} are independent{}, against a linear trend".format(
            *loaded.names, within
        ),
        statistic_name="M2",
        statistic=statistic,
        df=1,
        pvalue=chi2_tail(statistic, 1),
        notes=tuple(notes),
        correlation=correlation,
        _table=loaded,
    )


def _linear_by_linear(
    counts: Floats, row_scores: Floats, column_scores: Floats
) -> tuple[float, float, float]:
    """Compute the statistic, the correlation within strata, and an effective count.

    A small effective count means that the chi-square approximation is unreliable.
    """
    sizes = counts.sum(axis=(1, 2))
    centred, squares, fourths = [], [], []
    for margins, scores in ((counts.sum(axis=2), row_scores), (counts.sum(axis=1), column_scores)):
        unit = (scores - scores.min()) / np.ptp(scores)
        centred.append(unit - (margins @ unit / sizes)[:, np.newaxis])
        squares.append(np.sum(margins * centred[-1] ** 2, axis=1))
        fourths.append(np.sum(margins * centred[-1] ** 4, axis=1))
    product = np.einsum("kij,ki,kj->", counts, *centred)
    variance = np.sum(squares[0] * squares[1] / (sizes - 1))
    correlation = product / np.sqrt(squares[0].sum() * squares[1].sum())
    # For a rare row and a rare column, this is the count that is expected where they meet.
    effective_count = variance**2 / np.sum(fourths[0] * fourths[1] / sizes)
    return float(product**2 / variance), float(np.clip(correlation, -1, 1)), float(effective_count)


def _scores_by_side(table: CountTable, scores: Any) -> list[Any]:
    by_side: list[Any] = [None, None]
    if isinstance(scores, Mapping) and not all(map(np.isscalar, scores.values())):
        sides = {"row": 0, "column": 1} | {name: side for side, name in enumerate(table.names)}
        for name, own in scores.items():
            if name not in sides or by_side[sides[name]] is not None:
                raise OptionError(
                    f"In scores, {name!r} is not a variable, or is named twice. The variables are "
                    f"{listing(table.names)}."
                )
            by_side[sides[name]] = own
    elif scores is not None:
        fitting = [side for side, levels in enumerate(table.sides) if _fits(scores, levels)]
        if len(fitting) == 2 and len(table.rows) > 2:
            raise OptionError(
                "These scores fit both variables. Say whose they are, as in "
                "scores={{{!r}: ..., {!r}: ...}}.".format(*table.names)
            )
        # Scores that match neither variable go to the one with more levels, so that the error
        # message names the variable that was more likely meant.
        by_side[fitting[0] if fitting else int(len(table.columns) > len(table.rows))] = scores
    return by_side


def _fits(scores: Any, levels: pd.Index) -> bool:
    is_labelled = isinstance(scores, Mapping | pd.Series) and not isinstance(
        scores.keys(), pd.RangeIndex
    )
    if is_labelled and any(find_level(label, levels) is None for label, _ in scores.items()):
        return False
    return hasattr(scores, "__len__") and len(scores) == len(levels)
