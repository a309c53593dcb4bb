"""From cases to a table of counts, and back."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from catformula.contingency.arguments import tabulate
from catformula.contingency.typed_counts import STRUCTURAL, WEIGHTED, read_table
from catformula.core.columns import check_unique_names
from catformula.core.habits import explains_keywords
from catformula.core.options import check_choice, check_flag
from catformula.core.types import Env, Missing
from catformula.data.description import with_data_notes
from catformula.data.study import open_study
from catformula.data.survey.design import Survey
from catformula.errors import DataError, OptionError

MARGIN = "Total"


@explains_keywords
def xtabs(
    formula: str,
    data: Any,
    *,
    freq: Any = None,
    missing: Missing = "drop",
    subset: Any = None,
    env: Env = None,
    survey: Survey | None = None,
    margins: bool = False,
    proportions: Literal["rows", "columns", "all"] | None = None,
) -> pd.DataFrame:
    """Cross-tabulate any number of variables.

    Parameters
    ----------
    formula : str
        ``"~ A + B"``; or ``"count ~ A + B"`` as in R; or ``"Outcome ~ A"`` with a text column or
        ``cbind()`` on the left, which then goes across.
    data, freq, missing, subset, env
        As in `catanova`.
    survey : Survey, optional
        Add up its weights, which estimates the counts in the population.
    margins : bool
        Add a ``Total`` row and column.
    proportions : {"rows", "columns", "all"}, optional
        Divide the counts so that each row, each column, or the whole table adds up to 1.

    Returns
    -------
    pandas.DataFrame
        The last variable across and the others down.

    See Also
    --------
    proportions, long_counts, chisq_test

    Examples
    --------
    >>> import catformula as cf
    >>> cf.xtabs("count ~ Doctor + Outcome", cf.datasets.load("doctors")).values.tolist()
    [[75, 25], [80, 20]]
    """
    check_choice("proportions", proportions, (None, "rows", "columns", "all"))
    check_flag("margins", margins)
    options = {"freq": freq, "subset": subset, "env": env, "survey": survey}
    counts = tabulate(open_study(formula, data, missing=missing, **options), 1, only_chosen=True)
    # Sums of weights stay floats, even if they happen to be whole.
    table = counts.like(counts.counts) if survey else counts.frame()
    result = _with_margins(table, counts.is_one_way) if margins else table
    if proportions is not None:
        result = _as_proportions(result, table, proportions, counts.is_one_way)
    if survey:
        result.attrs[WEIGHTED] = True
    if counts.ruled_out().any():
        result.attrs[STRUCTURAL] = True
    return with_data_notes(result, counts.sample) if counts.sample else result


@explains_keywords
def long_counts(
    table: Any, *, names: Sequence[str] | None = None, count: str = "count"
) -> pd.DataFrame:
    """Turn a table into one row per cell, ready for ``catanova(..., freq="count")``.

    Parameters
    ----------
    table : frame, array or path
        Counts, with any number of variables down and across. Margins are left out.
    names : list of str, optional
        The variables' names, those down the table first. By default the axes' own names, or
        ``row`` and ``column``.
    count : str
        The name of the column of counts.

    Returns
    -------
    pandas.DataFrame
        The variables are Categoricals in the table's order.

    See Also
    --------
    xtabs

    Examples
    --------
    >>> import catformula as cf
    >>> cf.long_counts([[75, 25], [80, 20]], names=["doctor", "died"])
      doctor died  count
    0      1    1     75
    1      1    2     25
    2      2    1     80
    3      2    2     20
    """
    frame = read_table(table).frame()
    down, across = frame.index.to_frame(index=False), frame.columns.to_frame(index=False)
    own = [*_axis_names(frame.index, "row"), *_axis_names(frame.columns, "column")]
    if names is not None and (isinstance(names, str) or len(names) != len(own)):
        raise OptionError(f"names must be a list of {len(own)} names, one for each variable.")
    names = own if names is None else list(names)
    check_unique_names([*names, count])
    labels = [np.repeat(down.iloc[:, i].to_numpy(), len(across)) for i in range(down.shape[1])]
    labels += [np.tile(across.iloc[:, i].to_numpy(), len(down)) for i in range(across.shape[1])]
    columns = {
        name: pd.Categorical(values, pd.Series(values).dropna().unique())
        for name, values in zip(names, labels, strict=True)
    }
    return pd.DataFrame({**columns, count: frame.to_numpy().ravel()})


def _as_proportions(
    result: pd.DataFrame, table: pd.DataFrame, proportions: str, is_one_way: bool
) -> pd.DataFrame:
    """Divide `result`, which may have margins, by the totals of `table`, which has none."""
    if proportions == "all" or is_one_way:
        shares = result / table.to_numpy().sum()
        return shares.set_axis(["proportion"], axis="columns") if is_one_way else shares
    body = (
        result.iloc[: len(table)] if proportions == "columns" else result.iloc[:, : table.shape[1]]
    )
    axis = 0 if proportions == "columns" else 1
    return result.div(body.sum(axis=axis), axis=1 - axis)


def _with_margins(table: pd.DataFrame, is_one_way: bool) -> pd.DataFrame:
    if MARGIN in list(table.columns) or MARGIN in list(table.index.get_level_values(0)):
        raise DataError(f"A level is called {MARGIN!r}, as the margins would be. Rename it.")
    values, across = table.to_numpy(), list(table.columns)
    if not is_one_way:
        values, across = np.column_stack([values, values.sum(axis=1)]), [*across, MARGIN]
    depth = table.index.nlevels
    down = pd.Index([*table.index, (MARGIN, *[""] * (depth - 1)) if depth > 1 else MARGIN])
    return pd.DataFrame(
        np.vstack([values, values.sum(axis=0)]),
        down.set_names(table.index.names),
        pd.Index(across, name=table.columns.name),
    )


def _axis_names(axis: pd.Index, default: str) -> list[str]:
    suffixes = [""] if axis.nlevels == 1 else range(1, axis.nlevels + 1)
    return [
        default + str(i) if n is None else str(n) for n, i in zip(axis.names, suffixes, strict=True)
    ]
