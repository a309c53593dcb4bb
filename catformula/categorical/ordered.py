"""An ordered response: its order, and the cumulative indicators that stand for it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from catformula.core.factor import Factor, find_level
from catformula.core.level_order import direction_of, require_order
from catformula.core.notes import Notes
from catformula.core.types import Floats, Ints
from catformula.errors import DataError, OptionError, listing


def check_ordered(ordered: Any) -> None:
    """Check that `ordered` is True, False, or a list of two or more distinct levels."""
    if isinstance(ordered, bool | np.bool_):
        return
    is_list = isinstance(ordered, Sequence | np.ndarray | pd.Index) and not isinstance(ordered, str)
    if not is_list or len(set(map(str, ordered))) != len(ordered) or len(ordered) < 2:
        raise OptionError(
            "ordered must be True, False, or a list of the response's levels from lowest to "
            "highest, each named once."
        )


def response_order(name: str, response: Factor, ordered: Any, notes: Notes) -> Ints:
    """Give the positions of the response's levels, from the lowest to the highest."""
    if isinstance(ordered, bool | np.bool_):
        example = "ordered=['low', 'middle', 'high'] (--levels low middle high)"
        return np.argsort(require_order(name, response, notes, example).ranks)
    places = [find_level(level, ordered) for level in response.levels]
    if unplaced := [
        level for level, place in zip(response.levels, places, strict=True) if place is None
    ]:
        raise DataError(
            f"The order lacks {listing(unplaced)}. Add it, or if it has no place on the scale, "
            f"leave it out with subset={f'{name} != {str(unplaced[0])!r}'!r}."
        )
    return np.argsort(np.array(places))


def is_ordered(ordered: Any) -> bool:
    """Tell whether the `ordered` argument asks for an ordered analysis, by True or by a list."""
    return bool(np.ndim(ordered) or ordered)


def cumulative_coding(n_levels: int) -> Floats:
    """Make the matrix that codes each response level by its cumulative indicators.

    There is a column for each level but the lowest, which is 1 for that level and those above it.
    With two levels the order makes no difference, so the matrix is the identity.
    """
    return np.tri(n_levels, n_levels - 1, -1) if n_levels > 2 else np.eye(n_levels)


def coded_labels(levels: pd.Index, coding: Floats) -> pd.Index:
    """Name the columns of a response coding: the levels, or steps such as "Agree or higher"."""
    if coding.shape[1] == len(levels):
        return levels
    onward = "lower" if direction_of(levels) < 0 else "higher"
    labels = [*(f"{level} or {onward}" for level in levels[1:-1]), str(levels[-1])]
    return pd.Index(labels, name=levels.name)
