"""`Factor`, a column as integer codes and levels, and the functions that make and join factors.

Every layer sees a column in this form. The matching, sorting and checking of labels is here too.
"""

import heapq
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from catformula.core.guesses import OFF_SCALE
from catformula.core.rounding import widen_floats
from catformula.core.types import Bools, Floats, Ints
from catformula.errors import DataError, DataWarning, listing, warn

MISSING_LEVEL = "(missing)"

# "number", "text" and "logical" levels are sorted; the other kinds keep the order that they were
# given. The order of a "dictionary" reflects only how the values were stored, so it is not taken as
# the order of a scale.
Kind = Literal["number", "text", "logical", "dictionary", "category", "ordered"]

DECLARED_KINDS = ("dictionary", "category", "ordered")

_BLOCK_ROWS = 1 << 20
_MOST_LABELS_SORTED = 100_000
_NUMBER_IN_TEXT = re.compile(r"((?:^-)?[0-9]+(?:\.[0-9]+)?)")


@dataclass(frozen=True)
class Contrast:
    """A coding scheme, with its reference level, omitted level or scores."""

    name: str
    setting: Any = None


@dataclass(frozen=True)
class Factor:
    """Positions in `levels`, with -1 for a missing value.

    `scores` holds the number that each level stands for, where the data says: the codes behind
    the value labels of an SPSS or Stata variable. Arithmetic uses them.

    `all_levels` holds the levels from before any empty ones were dropped, since those keep their
    places on a scale.
    """

    codes: Ints
    levels: pd.Index
    kind: Kind = "category"
    contrast: Contrast | None = None
    scores: Floats | None = None
    all_levels: pd.Index | None = None

    @property
    def n_levels(self) -> int:
        """The number of levels, used or not."""
        return len(self.levels)

    @property
    def is_missing(self) -> Bools:
        """Which entries are missing."""
        return self.codes < 0

    def take(self, rows: Ints | Bools) -> Self:
        """Select entries."""
        return replace(self, codes=self.codes[rows])

    def with_codes(self, codes: Ints) -> Self:
        """Make a factor with the same levels and new codes."""
        return replace(self, codes=codes)

    def spread(self, level_values: Any) -> Floats:
        """Expand one value per level to one per entry, with NaN for a missing entry."""
        values: Floats = np.append(np.asarray(level_values, dtype=float), np.nan)[self.codes]
        return values

    def with_levels(self, levels: pd.Index) -> Self:
        """Recode to other levels; a value that is not among them becomes missing."""
        positions = levels.astype(object).get_indexer(self.levels.astype(object))
        scores = None
        if self.scores is not None and np.count_nonzero(positions >= 0) == len(levels):
            scores = np.empty(len(levels))
            scores[positions[positions >= 0]] = self.scores[positions >= 0]
        return replace(self, codes=_recode(self.codes, positions), levels=levels, scores=scores)

    def narrowed_to(self, levels: pd.Index) -> Self:
        """Recode to some of the levels, and remember the others in `all_levels`."""
        return replace(self.with_levels(levels), all_levels=self._all_levels)

    def without_unused_levels(self) -> Self:
        """Drop the levels that no entry has."""
        is_used = np.zeros(self.n_levels + 1, dtype=bool)
        is_used[self.codes] = True
        if is_used[:-1].all():
            return self
        codes = _recode(self.codes, np.cumsum(is_used[:-1]) - 1)
        scores = None if self.scores is None else self.scores[is_used[:-1]]
        levels = self.levels[is_used[:-1]]
        return replace(self, codes=codes, levels=levels, scores=scores, all_levels=self._all_levels)

    def with_missing_level(self) -> Self:
        """Make the missing entries a last level of their own."""
        if not self.is_missing.any():
            return self
        if MISSING_LEVEL in self.levels:
            raise DataError(f"A level is already called {MISSING_LEVEL!r}. Rename it first.")
        codes = np.where(self.is_missing, self.n_levels, self.codes.astype(np.intp))
        levels = pd.Index([*self.levels, MISSING_LEVEL], dtype=object, tupleize_cols=False)
        return replace(self, codes=codes, levels=levels, kind="category", scores=None)

    @property
    def _all_levels(self) -> pd.Index:
        return self.levels if self.all_levels is None else self.all_levels


def encode(values: Any) -> Factor:
    """Turn a pandas column or an array of any dtype into a `Factor`, without changing it."""
    column = values if isinstance(values, pd.Series) else pd.Series(values, copy=False)
    if isinstance(column.dtype, pd.CategoricalDtype):
        kind: Kind = "ordered" if column.dtype.ordered else "category"
        return Factor(column.array.codes, column.dtype.categories, kind)

    # factorize returns 8-byte codes, which could take more memory than the column itself, so the
    # column is encoded in blocks.
    blocks = []
    for start in range(0, max(len(column), 1), _BLOCK_ROWS):
        try:
            codes, distinct = pd.factorize(_hashable(column.array[start : start + _BLOCK_ROWS]))
        except (TypeError, NotImplementedError) as error:
            raise DataError(
                f"Column {column.name!r} holds values that cannot be levels, such as lists. "
                "Give each row one label or number."
            ) from error
        blocks.append(Factor(codes.astype(_code_type(len(distinct))), _plain(distinct), "text"))
    return concatenate(blocks)


def concatenate(parts: Sequence[Factor]) -> Factor:
    """Join factors end to end, uniting their levels."""
    positions: Ints
    if len(parts) == 1:
        positions, levels = np.arange(parts[0].n_levels), parts[0].levels
    else:
        every_level = [part.levels for part in parts if part.n_levels] or [parts[0].levels]
        positions, levels = pd.factorize(_append(every_level, parts[0].kind))
    kind = parts[0].kind
    if kind not in DECLARED_KINDS:
        kind, levels, ranks = _sort_levels(levels)
        positions = ranks[positions]
    ends = np.cumsum([part.n_levels for part in parts])
    positions = positions.astype(_code_type(len(levels)))
    codes = [
        _recode(part.codes, positions[end - part.n_levels : end])
        for part, end in zip(parts, ends, strict=True)
    ]
    scores = parts[0].scores if len(parts) == 1 and kind in DECLARED_KINDS else None
    return Factor(np.concatenate(codes), levels, kind, scores=scores)


def is_level(level: object, label: object) -> bool:
    """Tell whether a label names a level: by its value, or as Python or R would print either."""
    if isinstance(level, str) == isinstance(label, str):
        return bool(level == label)
    value, text = (label, level) if isinstance(level, str) else (level, label)
    in_r = (
        str(value).upper() if isinstance(value, bool | np.bool_) else str(value).removesuffix(".0")
    )
    return text in (str(value), in_r)


def find_level(label: object, levels: Iterable[object]) -> int | None:
    """Find the position of the level that a label names."""
    return next((i for i, level in enumerate(levels) if is_level(level, label)), None)


def natural_key(label: object) -> tuple[Any, ...]:
    """Sort labels as a person would: ``2`` before ``10``, and regardless of letter case."""
    pieces = _NUMBER_IN_TEXT.split(str(label).casefold())
    return [float(piece) if i % 2 else piece for i, piece in enumerate(pieces)], str(label)


def plain_words(label: object) -> str:
    """Reduce a label to its words, in lower case and with no punctuation."""
    text = re.sub(r"['’.!]", "", str(label).casefold())
    return " ".join(re.sub(r"[-_,]", " ", text).split())


def is_off_scale(level: object) -> bool:
    """Tell whether a level is an answer, such as "Don't know", that has no place on a scale."""
    words = re.sub(r"^\(?\d+\s*[)=:]?\s+", "", plain_words(level))
    return words in OFF_SCALE or any(part.strip() in OFF_SCALE for part in words.split("/"))


def describe_lookalikes(name: str, labels: Iterable[object]) -> str | None:
    """Name the labels that are probably one label typed in two ways, if there are any."""
    spellings: dict[str, list[str]] = {}
    for label in labels:
        if isinstance(label, str):
            words = unicodedata.normalize("NFKC", label).casefold().split()
            spellings.setdefault(" ".join(words).removesuffix("."), []).append(label)
    alike = [label for group in spellings.values() if len(group) > 1 for label in group]
    if not alike:
        return None
    return (
        f"These labels of {name!r} differ only in letter case, spacing or a final period, and were "
        f"kept apart: {listing(alike)}. If they mean the same, spell them alike."
    )


def check_distinct_labels(name: str, levels: pd.Index) -> None:
    """Refuse levels that differ but print alike, such as ``1`` and ``'1'``."""
    if levels.dtype == object and levels.inferred_type != "string":
        labels = pd.Index([str(level) for level in levels], dtype=object)
        if labels.has_duplicates:
            raise DataError(
                f"{name!r} holds {listing(labels[labels.duplicated()])} both as text and as "
                "another type. Convert the column to one type, as with astype(str)."
            )


def _append(levels: Sequence[pd.Index], kind: Kind) -> pd.Index:
    """Concatenate several sets of levels.

    Undeclared levels of different dtypes are joined as objects, because casting them to a common
    dtype could make distinct values equal.
    """
    if kind in DECLARED_KINDS:
        return levels[0].append(list(levels[1:]))
    is_mixed = len({part.dtype for part in levels}) > 1
    joined = np.concatenate(
        [np.asarray(part, dtype=object if is_mixed else None) for part in levels]
    )
    return pd.Index(joined, dtype=joined.dtype)


def _hashable(array: Any) -> Any:
    """Give factorize the form of a column that it handles fastest."""
    if isinstance(array, pd.arrays.NumpyExtensionArray):
        plain = np.asarray(array)
        return widen_floats(plain) if plain.dtype == np.float16 else plain
    return array


def _plain(distinct: Any) -> pd.Index:
    """Put distinct values in an index with a NumPy dtype, whatever backed the column."""
    if distinct.dtype.kind == "f":
        return pd.Index(widen_floats(np.asarray(distinct)))
    if distinct.dtype.kind in "biu":
        return pd.Index(np.asarray(distinct))
    return pd.Index(np.asarray(pd.Series(distinct).astype(object)), dtype=object)


def _sort_levels(levels: pd.Index) -> tuple[Kind, pd.Index, Ints]:
    """Return the levels' kind, the sorted levels, and each old level's new position."""
    content = pd.api.types.infer_dtype(levels, skipna=False)
    # Nullable and Arrow floats can hold a NaN that is not their own missing value.
    present = np.flatnonzero(levels.notna())
    kind: Kind = "text"
    if content in ("integer", "floating", "mixed-integer-float", "decimal", "boolean"):
        kind = "logical" if content == "boolean" else "number"
        values = np.asarray(levels)[present]
        if values.dtype == object:
            values = _as_numbers(values.tolist(), content)
        if values.dtype.kind == "f" and np.all(
            (np.abs(values) < 2**53) & (values == values.round())
        ):
            values = values.astype(np.int64)
        order = np.argsort(values)
    # This is probably an ID column. Skip the slow sort, so that it can be refused quickly.
    elif len(present) > _MOST_LABELS_SORTED:
        values, order = np.asarray(levels, dtype=object)[present], np.arange(len(present))
    else:
        values = np.asarray(levels, dtype=object)[present]
        is_time = content.startswith(("date", "time", "period", "interval"))
        keys = list(values) if is_time else [natural_key(value) for value in values]
        order = np.array(sorted(range(len(keys)), key=keys.__getitem__), dtype=np.intp)
    ranks = np.full(len(levels), -1)
    ranks[present[order]] = np.arange(len(order))
    return kind, pd.Index(values[order], dtype=values.dtype), ranks


def _as_numbers(values: list[Any], content: str) -> Any:
    """Give numbers a NumPy dtype, unless that would merge or change large whole ones."""
    if content == "decimal" and all(value.is_finite() and value == int(value) for value in values):
        values, content = list(map(int, values)), "integer"
    numbers = np.array(values, dtype=float if content == "decimal" else None)
    is_exact = numbers.dtype.kind != "f" or (content != "integer" and pd.Index(numbers).is_unique)
    return numbers if is_exact or not values else np.array(values, dtype=object)


def _recode(codes: Ints, positions: Ints) -> Ints:
    recoded: Ints = np.append(positions, positions.dtype.type(-1)).take(codes)
    return recoded


def _code_type(n_levels: int) -> np.dtype[Any]:
    return np.min_scalar_type(-n_levels - 1)


def join_factors(parts: Sequence[Factor], name: str) -> Factor:
    """Join factors end to end; ordered ones keep the order of every part."""
    joined = concatenate(parts)
    return in_common_order(joined, [part.levels for part in parts], name)


def in_common_order(factor: Factor, orders: Sequence[pd.Index], name: str) -> Factor:
    """Put the levels of an ordered factor in the order that agrees with all the `orders`."""
    if factor.kind != "ordered" or all(order.equals(factor.levels) for order in orders):
        return factor
    sorter: TopologicalSorter[int] = TopologicalSorter(dict.fromkeys(range(factor.n_levels), ()))
    for order in orders:
        for lower, higher in pairwise(factor.levels.get_indexer(order).tolist()):
            sorter.add(higher, lower)
    try:
        sorter.prepare()
    except CycleError as error:
        raise DataError(
            f"The chunks of {name!r} order the levels {listing(factor.levels[error.args[1][1:]])} "
            "in different ways. Give every chunk the same order."
        ) from None
    ready: list[int] = []
    positions, is_settled = [], True
    while sorter.is_active():
        for position in sorter.get_ready():
            heapq.heappush(ready, position)
        is_settled &= len(ready) == 1
        positions.append(heapq.heappop(ready))
        sorter.done(positions[-1])
    if not is_settled:
        warn(
            DataWarning,
            f"The chunks of {name!r} list different levels, which leaves their order open. It was "
            f"taken to be {listing(factor.levels[positions])}. State it with ordered(x, levels=).",
        )
    return factor.with_levels(factor.levels[positions])
