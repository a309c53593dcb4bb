"""Match a column of the data, given as ``p`` or ``scores``, to the levels of a table."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from catformula.contingency.arguments import as_factor_variable
from catformula.contingency.table import CountTable
from catformula.core.factor import find_level
from catformula.data.collect import collect_cases
from catformula.data.sources.frames import FrameSource
from catformula.data.study import Study, find_column
from catformula.errors import DataWarning, OptionError, warnings_to
from catformula.formula.syntax import Column
from catformula.formula.terms import Term, Variable


def values_by_level(study: Study, option: str, given: Any, table: CountTable) -> Any:
    """Read an option as a dict by level, if it is one of the data's columns.

    That is a column's name, or a Series that has the data's index. Its values go by row, and not in
    the order of the levels. Anything else is returned as it is.
    """
    if isinstance(given, str) or _is_column(study, given, table):
        found = _by_row(study, str(find_column(study.source, option, given)), table)
        if found is None:
            raise OptionError(f"The column given as {option} must have one value for each level.")
        return found
    if given is not None and not isinstance(given, Mapping | pd.Series):
        _warn_of_copied_column(study, option, given, table)
    return given


def _is_column(study: Study, given: Any, table: CountTable) -> bool:
    source = study.source
    if not (isinstance(given, pd.Series) and isinstance(source, FrameSource)):
        return False
    if not source.has_index(given.index):
        return False
    # Levels such as 0, 1 and 2 can be the rows' labels too. Then only its name shows a column.
    fits = (all(find_level(x, side) is not None for x in given.index) for side in table.sides)
    return given.name in source.columns or not any(fits)


def _by_row(study: Study, name: str, table: CountTable) -> dict[Any, Any] | None:
    """Give a column's value for each level of the first variable that determines it."""
    column = as_factor_variable(Variable(Column(name, (0, 0)), name))
    blank = replace(study.formula, response=None, count_columns={}, strata=())
    for variable in (v for v in study.formula.variables if v.name in table.names):
        pair = replace(study, formula=replace(blank, terms=(Term((variable, column)),)), freq=None)
        with warnings_to(lambda *_: None):  # The tally of the table has issued any warning.
            cells = collect_cases(pair)
        if len(found := dict(cells.index.tolist())) == cells.n_cells:
            return found
    return None


def _warn_of_copied_column(study: Study, option: str, given: Any, table: CountTable) -> None:
    """Warn of a list that equals a column whose rows are not in the order of the levels."""
    values = np.ravel(np.asarray(given, dtype=object)).tolist()
    if not (table.sample and table.sample.rows_used == len(values) and study.source.is_in_memory):
        return
    for name, column in study.source.all_rows().items():
        is_copy = name not in study.columns and column.tolist() == values
        if is_copy and list((_by_row(study, str(name), table) or {}).values()) != values:
            table.notes.warn(
                DataWarning,
                f"{option} equals the column {name!r}, but a list goes by the order of the levels, "
                f"and the rows are in another. To go by row, give {option}={name!r}.",
            )
