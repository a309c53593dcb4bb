"""Cells that have no count, and must not pass for observed zeros.

Either the count is missing, or the subset rules the cell out, which makes it a structural zero.
"""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from catformula.core.factor import Factor
from catformula.core.grouping import group_by
from catformula.core.guesses import LEAST_ROWS_RULED_OUT
from catformula.core.thresholds import MOST_COMBINATIONS_TRIED
from catformula.core.types import Bools, Floats
from catformula.data.cells import Cells, CountCells, RuledOut, describe_cell, key_of
from catformula.data.complete_cases import CompleteCases
from catformula.data.study import Study
from catformula.data.subsets import selects_by_count
from catformula.data.tally import FIRST_MISSING, OUTSIDE, UNDECIDED, USABLE, WEIGHTLESS, Request
from catformula.errors import DataError, DataWarning, StatisticalWarning, counted, listing
from catformula.formula.evaluate import Evaluator, is_local
from catformula.formula.terms import Variable
from catformula.formula.tokens import spell


def check_missing_counts(study: Study, request: Request, complete: CompleteCases) -> None:
    """Refuse a missing count that would make its cell a zero, and warn of any other."""
    whole, counts = (
        complete.whole,
        [*filter(None, [study.freq]), *study.formula.count_columns.values()],
    )
    is_blank = np.isin(
        whole.status, [FIRST_MISSING + request.value_columns.index(x) for x in counts]
    )
    # A condition on the counts alone is undecided just where they are missing.
    if study.subset and study.subset.columns == [study.freq]:
        is_blank |= whole.status == UNDECIDED
    if not is_blank.any():
        return
    keys = {name: whole.keys[name] for name in _columns_of(_tabulated(study))}
    is_known = np.isin(whole.status, (USABLE, WEIGHTLESS))

    def are_observed(names: Sequence[str]) -> Bools:
        grouping = group_by([keys[name] for name in names], len(is_blank))
        return (grouping.sum(is_known.astype(float)) > 0)[grouping.ids]

    # A cell is not read as zero if the analysis loses its whole group, or one of its levels.
    margins = [[name] for name in keys] if len(keys) > 1 else []
    if study.formula.response or study.formula.count_columns:
        margins = [_columns_of(study.formula.predictors)]
    is_zero = is_blank & ~are_observed(list(keys))
    for is_kept in (*map(are_observed, margins), *(~key.is_missing for key in keys.values())):
        is_zero &= is_kept
    problem = f"A count in {listing(counts)} is missing"
    for entry in np.flatnonzero(is_zero)[:1]:
        cell = describe_cell(keys, [key.levels[key.codes[entry]] for key in keys.values()])
        remedy = "Fill it in, with 0 if there were no cases."
        if study.freq in study.source.columns:
            remedy += f" loglin can leave the cell out: subset='!is.na({spell(str(study.freq))})'."
        raise DataError(f"{problem} in the cell {cell}, and a blank is not 0. {remedy}")
    rows = counted(whole.sums["rows"][is_blank].sum(), "row")
    complete.sample.notes.warn(DataWarning, f"{problem} in {rows}, whose cases are left out.")


def find_ruled_out(study: Study, complete: CompleteCases) -> RuledOut | None:
    """Find the cells that the subset rules out, and note them."""
    if study.subset is None or len(_tabulated(study)) < 2:
        return None
    columns, conditions = set(_columns_of(_tabulated(study))), study.subset.conditions
    own = [c for c in conditions if is_local(c) and columns.issuperset(c.columns)]
    found = _by_conditions(study, complete, [c for c in own if len(c.columns) > 1])
    is_open = found is None and len(own) < len(conditions)
    if is_open and not selects_by_count(study.subset, study.source, study.freq):
        found = _by_rows(study, complete)
    if found is not None:
        complete.sample.notes.add(f"{describe_ruled_out(found.cells)} Their zeros are structural.")
    return found


def describe_ruled_out(cells: pd.MultiIndex) -> str:
    """Say that the subset rules out some cells, and name the first."""
    example = describe_cell(cells.names, cells[0])
    return f"The subset rules out {counted(len(cells), 'cell')}, such as {example}."


def warn_of_ruled_out_responses(cells: CountCells) -> None:
    """Warn if the subset rules out a level of the response in some groups only."""
    ruled_out, response = cells.sample.ruled_out, cells.formula.response_name
    if ruled_out is None or response not in ruled_out.cells.names:
        return
    groups = ruled_out.cells.to_frame(index=False).drop(columns=response)
    observed = cells.index.to_frame(index=False)[list(groups)]
    is_observed = pd.MultiIndex.from_frame(groups).isin(pd.MultiIndex.from_frame(observed))
    if is_observed.any():
        cells.sample.notes.warn(
            StatisticalWarning,
            f"{describe_ruled_out(ruled_out.cells[is_observed])} Such a cell is a structural zero, "
            "and this method cannot treat it as observed: the subset alone makes the groups "
            "differ. Use loglin, which leaves it out.",
        )


def _by_conditions(
    study: Study, complete: CompleteCases, conditions: Sequence[Variable]
) -> RuledOut | None:
    """Try the conditions on every combination of their columns' values."""
    named = set(_columns_of(conditions))
    variables = [v for v in _tabulated(study) if named.intersection(v.columns)]
    keys = {name: complete.tally.keys[name] for name in _columns_of(variables)}
    used = [np.unique(key.codes) for key in keys.values()]
    if (
        study.subset is None
        or len(variables) < 2
        or math.prod(map(len, used)) > MOST_COMBINATIONS_TRIED
    ):
        return None
    codes = dict(zip(keys, np.meshgrid(*used, indexing="ij"), strict=True))
    grid = {name: key.with_codes(codes[name].ravel()) for name, key in keys.items()}
    truths = [Evaluator(study.subset.text).test(condition, grid) == 1 for condition in conditions]
    cells, share_allowed = _cells_of(grid, np.all(truths, axis=0), variables, complete)
    return RuledOut(cells[share_allowed == 0], True) if np.any(share_allowed == 0) else None


def _by_rows(study: Study, complete: CompleteCases) -> RuledOut | None:
    """Infer the cells from the rows that were left out, as a mask requires.

    The subset must keep or leave out whole cells of a table that is at least half full. In thinner
    data that happens by chance.
    """
    whole, variables = complete.whole, _tabulated(study)
    is_outside = whole.status == OUTSIDE
    n_cells = math.prod(key_of(complete.values[v]).n_levels for v in variables)
    has_enough = study.freq or whole.sums["rows"][is_outside].sum() >= LEAST_ROWS_RULED_OUT
    if not has_enough or n_cells > 2 * len(is_outside):
        return None
    cells, share_allowed = _cells_of(whole.keys, ~is_outside, variables, complete)
    is_out = share_allowed == 0
    is_split = ~is_out & (share_allowed < 1)
    return RuledOut(cells[is_out], False) if is_out.any() and not is_split.any() else None


def _cells_of(
    rows: Mapping[str, Factor],
    is_allowed: Bools,
    variables: Sequence[Variable],
    complete: CompleteCases,
) -> tuple[pd.MultiIndex, Floats]:
    """Group rows of raw values into cells, and give the share of each cell's that is allowed.

    A row is passed over if its values give some variable a level that no case has.
    """
    levels = [_levels_at(rows, variable, complete) for variable in variables]
    is_known = ~np.any([factor.is_missing for factor in levels], axis=0)
    grouping = group_by([factor.take(is_known) for factor in levels], int(is_known.sum()))
    shares = grouping.sum(is_allowed[is_known].astype(float)) / grouping.sum(None)
    return Cells.labels(variables, grouping.keys), shares


def _levels_at(rows: Mapping[str, Factor], variable: Variable, complete: CompleteCases) -> Factor:
    """Give each row the level that the variable has in the cases with the same raw values."""
    known, keys = key_of(complete.values[variable]), complete.tally.keys
    joined = [keys[x].with_codes(np.append(keys[x].codes, rows[x].codes)) for x in variable.columns]
    grouping = group_by(joined, len(joined[0].codes))
    of_cases, of_rows = np.split(grouping.ids, [len(known.codes)])
    codes = np.full(grouping.n_groups, -1)
    codes[of_cases] = known.codes
    return known.with_codes(codes[of_rows])


def _tabulated(study: Study) -> list[Variable]:
    return [*study.formula.predictors, *filter(None, [study.formula.response])]


def _columns_of(variables: Iterable[Variable]) -> list[str]:
    return list(dict.fromkeys(name for variable in variables for name in variable.columns))
