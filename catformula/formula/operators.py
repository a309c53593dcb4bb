"""Arithmetic, comparisons and the other entry-by-entry functions of a formula."""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from catformula.core.factor import Factor, encode, find_level, is_level
from catformula.errors import listing
from catformula.formula.codings import NestedList
from catformula.formula.values import as_constants, as_logical, as_numbers, is_column

_LONGEST_SEQUENCE = 10_000


def on_numbers(function: Callable[..., Any], least: int, most: int) -> Callable[..., Any]:
    """Adapt a NumPy function that takes from `least` to `most` numeric arguments."""

    def apply(*arguments: Any) -> Any:
        if not least <= len(arguments) <= most:
            raise ValueError(f"it cannot take {len(arguments)} arguments")
        has_column = any(map(is_column, arguments))
        if has_column and any(isinstance(argument, tuple) for argument in arguments):
            raise ValueError("a column cannot be combined with a list of constants")
        numbers = [as_numbers(argument) for argument in arguments]
        result = np.asarray(function(*numbers))
        if result.dtype == bool:
            return as_logical(result, np.isnan(sum(map(np.abs, numbers))))
        if has_column:
            return result.astype(float)
        return tuple(result.tolist()) if result.ndim else float(result)

    return apply


def comparison(compare: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """Make a comparison that works on labels as well as on numbers."""

    def apply(left: Any, right: Any) -> Any:
        if isinstance(left, str) and isinstance(right, Factor):
            return comparison(lambda a, b: compare(b, a))(right, left)
        if not (isinstance(left, Factor) and (isinstance(right, str) or _has_labels(right))):
            return on_numbers(compare, 2, 2)(left, right)
        if isinstance(right, str) and left.levels.inferred_type in ("date", "datetime"):
            times = [pd.Timestamp(level) for level in left.levels]
            truths = [compare(time, pd.Timestamp(right, tz=time.tz)) for time in times]
            return as_logical(left.spread(truths) == 1, left.is_missing)
        is_equality = compare(0, 1) == compare(1, 0)
        if isinstance(right, Factor) and is_equality:
            truth = compare(_labels_of(left), _labels_of(right))
            return as_logical(truth, left.is_missing | right.is_missing)
        if is_equality:
            return as_logical(compare(is_in(left, right).codes, 1), left.is_missing)
        if isinstance(right, Factor) and right.scores is not None:
            return on_numbers(compare, 2, 2)(left, right)
        if left.kind == "ordered" and (position := find_level(right, left.levels)) is not None:
            return as_logical(compare(left.codes, position), left.is_missing)
        raise ValueError(f"the labels {listing(left.levels, 3)} can only be compared by == and !=")

    return apply


def connective(deciding: bool) -> Callable[[Any, Any], Any]:
    """Make the operator ``&`` (if `deciding` is False) or ``|`` (if it is True).

    As in R, if either side equals `deciding`, so does the result, even if the other side is
    missing.
    """

    def apply(left: Any, right: Any) -> Any:
        sides = np.array(np.broadcast_arrays(as_numbers(left), as_numbers(right)))
        is_decided = np.any(((sides != 0) == deciding) & ~np.isnan(sides), axis=0)
        return as_logical(is_decided == deciding, np.isnan(sides).any(axis=0) & ~is_decided)

    return apply


def is_missing(x: Any) -> Any:
    """Evaluate ``is.na()``."""
    return as_logical(x.is_missing if isinstance(x, Factor) else np.isnan(as_numbers(x)), False)


def is_finite(x: Any) -> Any:
    """Evaluate ``np.isfinite()``, which is false for a missing value."""
    return as_logical(np.isfinite(as_numbers(x)), False)


def is_in(x: Any, choices: Any) -> Any:
    """Evaluate ``x %in% c(...)``."""
    wanted = as_constants(choices)
    column = x if isinstance(x, Factor) else encode(as_numbers(x))
    hits = [any(is_level(level, choice) for choice in wanted) for level in column.levels]
    if column.scores is not None:
        hits = [
            hit or code in wanted for hit, code in zip(hits, column.scores.tolist(), strict=True)
        ]
    return as_logical(column.spread(hits) == 1, column.is_missing)


def ifelse(test: Any, yes: Any, no: Any) -> Any:
    """Choose between two values, entry by entry."""
    if not is_column(test) or isinstance(yes, tuple) or isinstance(no, tuple):
        raise ValueError("it needs a condition on a column, and two single values or columns")
    condition = as_numbers(test)
    # If one branch is a number and the other has value labels, the codes behind the labels are
    # used.
    is_arithmetic = all(_has_numbers(value) for value in (yes, no)) and not (
        _has_labels(yes) and _has_labels(no)
    )
    if not is_arithmetic:
        labels = np.where(condition != 0, _labels_of(yes), _labels_of(no))
        return encode(np.where(np.isnan(condition), None, labels))
    chosen = np.where(condition != 0, as_numbers(yes), as_numbers(no))
    return np.where(np.isnan(condition), np.nan, chosen)


def log(x: Any, base: Any = math.e) -> Any:
    """Take the logarithm, natural by default."""
    return on_numbers(lambda value, root: np.log(value) / np.log(root), 2, 2)(x, base)


def round_to(x: Any, digits: Any = 0) -> Any:
    """Round to a number of decimal places."""
    (places,) = as_constants(digits)
    return on_numbers(lambda value: np.round(value, operator.index(places)), 1, 1)(x)


def combine(*items: Any) -> tuple[Any, ...]:
    """Evaluate ``c(...)``."""
    flat = tuple(constant for item in items for constant in as_constants(item))
    if not items or not all(isinstance(item, tuple) for item in items):
        return flat
    nested = NestedList(flat)
    nested.rows = items
    return nested


def sequence(start: Any, to: Any, by: Any = None) -> tuple[float, ...]:
    """Evaluate ``seq(start, to, by)`` and ``start:to``."""
    if is_column(start) or is_column(to):
        raise ValueError("inside a function, ':' and seq() make a range of constants")
    step = float(np.sign(to - start) or 1) if by is None else float(by)
    if step == 0 or not 0 <= (to - start) / step <= _LONGEST_SEQUENCE:
        raise ValueError(f"a range must reach its end within {_LONGEST_SEQUENCE:,} steps")
    steps = np.arange(int((to - start) / step + 1e-10) + 1)
    return tuple((start + step * steps).round(12).tolist())


def _has_labels(value: Any) -> bool:
    return isinstance(value, Factor) and value.levels.dtype.kind not in "biuf"


def _has_numbers(value: Any) -> bool:
    return value.scores is not None if _has_labels(value) else not isinstance(value, str)


def _labels_of(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        value = encode(value)
    if not isinstance(value, Factor):
        return np.array(str(as_constants(value)[0]), dtype=object)
    return np.array([*map(str, value.levels), None], dtype=object)[value.codes]
