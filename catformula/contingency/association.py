"""`association`: choose the measures that suit a table, and say what each one means."""

from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd

from catformula.contingency.arguments import load_table
from catformula.contingency.measures import nominal, ordinal
from catformula.contingency.measures.nominal import Measured
from catformula.contingency.measures.ordinal import with_interval
from catformula.contingency.results import with_counts
from catformula.contingency.table import CountTable, as_square, has_one_set_of_levels
from catformula.core import limits
from catformula.core.factor import MISSING_LEVEL
from catformula.core.habits import explains_keywords
from catformula.core.level_order import LevelOrder, find_order, level_scores
from catformula.core.notes import Note, Notes, by_kind, kind_of, method_note, tip
from catformula.core.options import check_alpha, check_choice
from catformula.core.types import Env, Missing
from catformula.data.description import warn_of_dropped_rows
from catformula.display.noted_table import ALPHA, notes_of, with_notes
from catformula.display.summary import Summary, Table
from catformula.errors import DataError, DataWarning, listing

Weights = Literal["linear", "quadratic"] | None

_NOMINAL = {
    "cramers_v": nominal.cramers_v,
    "tau": nominal.tau,
    "lambda": nominal.lambda_,
    "theil_u": nominal.theil_u,
}
_ORDINAL = {
    "gamma": ordinal.gamma,
    "tau_b": ordinal.tau_b,
    "somers_d": ordinal.somers_d,
}
_POWERS = {"linear": 1, "quadratic": 2}


@explains_keywords
def association(
    table: Any,
    data: Any = None,
    *,
    freq: Any = None,
    missing: Missing = "drop",
    subset: Any = None,
    env: Env = None,
    weights: Weights = None,
    alpha: float = 0.05,
) -> pd.DataFrame:
    """Measure how strongly two variables are associated.

    The asymmetric measures (tau, lambda, Theil's U and Somers' D) say how well the rows predict
    the columns, so in ``"B ~ A"`` how well A predicts B.

    Parameters
    ----------
    table, data, freq, missing, subset, env
        As in `chisq_test`.
    weights : {"linear", "quadratic"}, optional
        Make ``kappa`` a weighted kappa, in which a disagreement costs the distance between the
        two levels, or its square.
    alpha : float
        One minus the confidence level.

    Returns
    -------
    pandas.DataFrame
        Columns ``estimate``, ``se``, ``lower`` and ``upper``. Rows ``cramers_v``, ``tau``,
        ``lambda`` and ``theil_u``; if both orders are known, ``gamma``, ``tau_b`` and
        ``somers_d``; and if both variables have the same levels, ``kappa``.

    See Also
    --------
    chisq_test, catanova

    References
    ----------
    - Goodman and Kruskal (1954), "Measures of association for cross classifications".
    - Agresti (2002), "Categorical Data Analysis".

    Examples
    --------
    >>> import catformula as cf
    >>> round(float(cf.association([[20, 5], [10, 15]]).loc["kappa", "estimate"]), 3)
    0.4
    """
    loaded = load_table(table, data, freq, missing, subset, env)
    if loaded.sample:
        warn_of_dropped_rows(loaded.sample)
    return with_notes(
        _measure(loaded, weights, alpha), *(loaded.sample.notes if loaded.sample else ())
    )


def summarize_association(
    formula: str,
    data: Any,
    *,
    freq: Any,
    missing: Missing,
    subset: Any,
    weights: Weights = None,
    alpha: float = 0.05,
) -> Summary:
    """Lay out the measures with their table, for the command."""
    loaded = load_table(formula, data, freq, missing, subset, None)
    measures = _measure(loaded, weights, alpha)
    tables = [Table("measures", "Measures", measures)]
    summary = Summary("Association", [], tables, notes_of(measures), {"alpha": alpha})
    return with_counts(summary, loaded)


def _measure(table: CountTable, weights: Weights, alpha: float) -> pd.DataFrame:
    check_choice("weights", weights, (None, *_POWERS))
    check_alpha(alpha)
    table.require_variation()
    limits.RESPONSE_LEVELS.check(len(table.columns), f"{table.names[1]!r} has")
    if table.counts.sum() < 2:
        raise DataError("Intervals need the numbers of cases. Give counts, not proportions.")
    used = table.without_empty(0, 1)
    table.warn_of_fractions()
    notes = table.notes
    rows = {name: measure(used.counts[0], alpha) for name, measure in _NOMINAL.items()}
    rows |= _ordinal_rows(used, alpha)
    asymmetric = [name for name in ("tau", "lambda", "theil_u", "somers_d") if name in rows]
    notes.insert(
        0,
        method_note(
            f"{', '.join(asymmetric[:-1])} and {asymmetric[-1]} measure how well {table.names[0]} "
            f"predicts {table.names[1]}. The others are symmetric."
        ),
    )
    if weights or has_one_set_of_levels(table):
        rows["kappa"] = _kappa(table, weights, alpha)
    elif len(table.rows) == len(table.columns):
        table.notes.add(
            method_note("There is no kappa, since the rows and the columns have different labels.")
        )
    table.notes.add(
        method_note(
            f"The {100 * (1 - alpha):g}% intervals are not estimate ± z se. The first four "
            "measures are biased upwards and their intervals allow for it, so one can lie below "
            "its estimate."
        )
    )
    index = pd.Index(list(rows), name="measure")
    measures = pd.DataFrame(list(rows.values()), index)
    if len(lacking := index[measures["se"].isna()]):
        notes.add(f"The se of {listing(lacking)} is NaN: it is undefined at a tie or an extreme.")
    measures.attrs[ALPHA] = alpha
    return with_notes(measures, *notes)


def _ordinal_rows(table: CountTable, alpha: float) -> dict[str, Measured]:
    orders = {side: find_order(table.factor(side)) for side in (0, 1)}
    for side, order in orders.items():
        if obstacle := _why_unordered(table.names[side], order):
            note = f"There are no ordinal measures, since {obstacle}"
            table.notes.add(note if order.is_known else tip(note))
            return {}
    for side, order in orders.items():
        shown = f"The order of {table.names[side]} is {order} ({order.source})"
        if order.caveat:
            table.notes.warn(DataWarning, f"{shown}, but {order.caveat}.")
        else:
            table.notes.add(method_note(f"{shown}."))
        table = table.take(side, np.argsort(order.ranks))
    return {
        name: with_interval(signed, table.counts[0], alpha) for name, signed in _ORDINAL.items()
    }


def _why_unordered(name: str, order: LevelOrder) -> str | None:
    if apart := order.off_scale or [level for level in order.levels if level == MISSING_LEVEL]:
        return f"{listing(apart)} has no place in the order of {name}. Leave it out with subset=."
    if not order.is_known:
        return (
            f"the order of {name} is not known. If it has one, declare it, as in "
            f"ordered({name}, levels=c('low', 'high')), or with an ordered Categorical."
        )
    return None


def _kappa(table: CountTable, weights: Weights, alpha: float) -> Measured:
    square = as_square(table, "Kappa")
    is_used = square.counts[0].any(axis=0) | square.counts[0].any(axis=1)
    if weights is None:
        penalties = 1 - np.eye(len(is_used))
    else:
        # An unused level still counts in the distances between levels, unless it is an answer such
        # as "Don't know" that has no place on the scale.
        off_scale = find_order(square.factor(0)).off_scale
        kept = np.flatnonzero(is_used | ~square.rows.isin(off_scale))
        square, is_used = square.take(0, kept).take(1, kept), is_used[kept]
        order = find_order(square.factor(0))
        if len(kept) > 2 and (obstacle := _why_unordered(table.names[0], order)):
            raise DataError(f"Weighted kappa needs ordered levels, but {obstacle}")
        of_scores = Notes()
        scores = level_scores("the ratings", square.factor(0), None, of_scores)
        penalties = np.abs(np.subtract.outer(scores, scores)) ** _POWERS[weights]
        note = f"kappa has {weights} weights. {' '.join(of_scores)}"
        table.notes.add(Note(note, kind_of(by_kind(of_scores)[0])))
    used = np.ix_(is_used, is_used)
    signed = partial(ordinal.kappa, penalties[used])
    return with_interval(signed, square.counts[0][used], alpha)
