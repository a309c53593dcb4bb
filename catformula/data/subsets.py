"""``subset=``: which rows an analysis uses."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from catformula.core.factor import DECLARED_KINDS, Factor
from catformula.core.notes import Notes
from catformula.core.types import Bools
from catformula.data.sources.frames import FrameSource
from catformula.data.tally import OUTSIDE, UNDECIDED, USABLE, Request, Source, Tally, merge
from catformula.errors import DataWarning, OptionError
from catformula.formula.evaluate import Evaluator, is_local, stray_code_notes, tolerates_missing
from catformula.formula.parse import parse_condition
from catformula.formula.syntax import Call, Column, Node
from catformula.formula.terms import Variable

_MASK = "(subset)"


@dataclass(frozen=True)
class Subset:
    """Conditions that must all hold; `text` is how the user wrote them.

    If it `is_applied`, the source has already marked the rows that are outside it.
    """

    text: str
    conditions: tuple[Variable, ...]
    is_applied: bool = False

    @property
    def columns(self) -> list[str]:
        """The columns that the conditions read."""
        return [name for condition in self.conditions for name in condition.columns]


def read_subset(subset: Any, source: Source, env: Mapping[str, Any]) -> Subset | None:
    """Parse the ``subset`` argument: an expression, or a mask of a pandas frame's rows."""
    if subset is None:
        return None
    if isinstance(subset, str):
        parts = _conjuncts(parse_condition(subset, source.columns, env))
        return Subset(subset, tuple(Variable(part, subset[slice(*part.span)]) for part in parts))
    if not isinstance(source, FrameSource):
        raise OptionError(
            "Unless the data is a pandas frame, subset must be an expression, such as "
            "'age >= 18 & wave == 2'."
        )
    if np.ndim(subset) != 1 or pd.api.types.infer_dtype(subset, skipna=True) != "boolean":
        raise OptionError(
            "subset must be an expression such as 'age >= 18', or True or False for each row. To "
            "choose rows by position or label, pass data.iloc[rows] or data.loc[rows]."
        )
    source.attach(_MASK, subset)
    return Subset("a mask", (Variable(Column(_MASK, (0, 0)), "the mask"),))


def tally_subset(source: Source, request: Request, subset: Subset | None) -> Tally:
    """Tally the source, marking the rows that the subset leaves out by their status.

    The source tests the conditions that it is able to. For each other condition, the rows are also
    grouped by its columns and it is tested here on the groups, so that it means the same on every
    engine.
    """
    if subset is None or subset.is_applied:
        return source.tally(request)
    # As in R, a statistic such as mean(x) in a condition is computed from all the rows. If any
    # condition has one, the source must not exclude any rows beforehand.
    is_tested_early = all(map(is_local, subset.conditions))
    early = [c for c in subset.conditions if is_tested_early and source.can_test(c)]
    late = [condition for condition in subset.conditions if condition not in early]
    keys = dict.fromkeys([*request.keys, *(name for c in late for name in c.columns)])
    tally = source.tally(
        replace(request, keys=tuple(keys), subset=subset.text, conditions=tuple(early))
    )
    status = tally.status.copy()
    for condition in late if len(status) else ():
        truth = Evaluator(subset.text).test(condition, tally.keys, tally.sums["cases"])
        status[np.isnan(truth) & (status != OUTSIDE)] = UNDECIDED
        status[truth == 0] = OUTSIDE
    inside = {name: tally.keys[name].take(status == USABLE) for c in late for name in c.columns}
    notes = Notes(tally.notes)
    notes.warn(DataWarning, *(note for c in late for note in stray_code_notes(c, inside)))
    own = {name: tally.keys[name] for name in request.keys}
    tally = replace(tally, keys=own, status=status, notes=tuple(notes))
    return merge([tally]) if late else tally


def selects_by_count(subset: Subset, source: Source, freq: str | None) -> bool:
    """Tell whether a subset, such as ``n > 0``, leaves out rows for their observed counts."""
    if freq and isinstance(source, FrameSource) and subset.columns == [_MASK]:
        is_outside = ~source.column(_MASK).to_numpy(dtype=bool, na_value=False)
        return bool(source.column(freq).iloc[is_outside].isin([0]).all())
    return any(freq in c.columns and not tolerates_missing(c) for c in subset.conditions)


def without_outside_levels(tally: Tally, *, is_for_table: bool) -> Tally:
    """Remove the levels that occur only in rows outside the subset.

    A column with declared levels keeps them all, because their positions may be used as scores.
    With `is_for_table`, where unused levels would be shown, it loses them too.
    """
    is_inside = ~np.isin(tally.status, (OUTSIDE, UNDECIDED))
    keys = {
        name: _inside(key, is_inside) if is_for_table or key.kind not in DECLARED_KINDS else key
        for name, key in tally.keys.items()
    }
    return replace(tally, keys=keys)


def _conjuncts(node: Node) -> Iterator[Node]:
    if isinstance(node, Call) and node.function == "&":
        parts: Sequence[Node] = node.arguments
        yield from (conjunct for part in parts for conjunct in _conjuncts(part))
    else:
        yield node


def _inside(key: Factor, is_inside: Bools) -> Factor:
    only_outside = np.setdiff1d(key.codes[~is_inside], key.codes[is_inside])
    lost = only_outside[only_outside >= 0]
    return key.narrowed_to(key.levels.delete(lost)) if len(lost) else key
