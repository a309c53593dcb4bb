"""What a source of data is asked for, and what it gives back: sums for each distinct row."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np
import pandas as pd

from catformula._factor import Factor, concatenate
from catformula._grouping import group_by
from catformula._typing import Bools, Floats, Ints
from catformula.errors import DataError, listing
from catformula.formula.terms import Variable

COUNT_NAME = re.compile(r"n|num(ber)?|cases|(.*[ _.])?(counts?|freq(uency)?)", re.IGNORECASE)

# A row's status. From FIRST_GAP on, it tells which of the request's value columns is missing.
USABLE, WEIGHTLESS, NOT_FINITE, FIRST_GAP = 0, 1, 2, 3


class NotNumericError(DataError):
    """A column that must hold numbers holds something else."""


@dataclass(frozen=True)
class Request:
    """The columns to group by, and those to add up.

    Attributes
    ----------
    formula
        The formula's text, for messages.
    keys
        The columns to group by.
    freq, weights
        The columns of case counts and of precision weights.
    count_columns
        The columns of a ``cbind()``.
    measure
        A numeric response that can be computed row by row.
    keep_rows
        Whether a source that holds its rows in memory should say which group each is in.
    """

    formula: str
    keys: tuple[str, ...]
    freq: str | None = None
    weights: str | None = None
    count_columns: tuple[str, ...] = ()
    measure: Variable | None = None
    keep_rows: bool = False

    @property
    def multipliers(self) -> list[str]:
        """The columns of counts and weights, none of which may be negative."""
        named = [name for name in (self.freq, self.weights) if name is not None]
        return [*named, *self.count_columns]

    @property
    def value_columns(self) -> list[str]:
        """The columns that must hold numbers."""
        measured = self.measure.columns if self.measure else []
        return list(dict.fromkeys([*self.multipliers, *measured]))

    @property
    def columns(self) -> list[str]:
        """Every column that is read."""
        return list(dict.fromkeys([*self.keys, *self.value_columns]))

    def not_numeric(self, column: str, content: str) -> NotNumericError:
        """Build the error for a value column that holds `content`."""
        if column in self.multipliers:
            return NotNumericError(
                f"The {self._role(column)} in column {column!r} must be numbers, but it holds "
                f"{content}. Convert it, or name another column."
            )
        return NotNumericError(
            f"The response column {column!r} must hold numbers, but it holds {content}. "
            "For a categorical response use catanova."
        )

    def check_range(self, column: str, lowest: float, highest: float) -> None:
        """Refuse negative or infinite counts and weights."""
        if lowest < 0 or highest == np.inf:
            problem = f"negative ({lowest:g})" if lowest < 0 else "infinite"
            raise DataError(
                f"One of the {self._role(column)} in column {column!r} is {problem}. "
                "Each must be zero or a positive number: correct or drop that row."
            )

    def _role(self, column: str) -> str:
        return "weights" if column == self.weights else "counts"


@dataclass(frozen=True)
class Rows:
    """The caller's rows, for results that have one value per row."""

    index: pd.Index
    groups: Ints
    response: Floats | None
    freq: Floats | None
    weights: Floats | None


@dataclass(frozen=True)
class Tally:
    """One entry for each distinct combination of the key columns and the status.

    Attributes
    ----------
    keys, status
        What the entries were grouped by.
    sums
        Totals by name: ``rows`` and ``cases``; ``counts`` (a matrix) for a ``cbind()``; and
        ``weight``, the sum of freq times weights.
    mean, within
        The measure's mean less `shift`, and its sum of squares about that mean.
    shift
        A typical value of the measure, taken off so that its spread keeps its digits.
    has_fractions
        Whether any count is not a whole number.
    rows
        Each row's entry, if that was asked for and the source can tell.
    notices
        What the source left out or changed.
    """

    keys: dict[str, Factor]
    status: Ints
    sums: dict[str, Floats]
    mean: Floats | None = None
    within: Floats | None = None
    shift: float = 0.0
    has_fractions: bool = False
    rows: Rows | None = None
    notices: tuple[str, ...] = ()

    def take(self, keep: Bools) -> Self:
        """Select entries; `rows` still refers to the old ones."""
        if keep.all():
            return self
        return replace(
            self,
            keys={name: factor.take(keep) for name, factor in self.keys.items()},
            status=self.status[keep],
            sums={name: totals[keep] for name, totals in self.sums.items()},
            mean=None if self.mean is None else self.mean[keep],
            within=None if self.within is None else self.within[keep],
        )


class Source(Protocol):
    """Anything whose rows can be tallied."""

    columns: list[str]

    def tally(self, request: Request) -> Tally:
        """Group and add up the rows."""

    @property
    def incidental_columns(self) -> list[str]:
        """The columns, such as row names, that are used only if a formula names them."""

    @property
    def is_in_memory(self) -> bool:
        """Whether fetching the rows would cost no more than a copy."""

    def can_measure(self, response: Variable) -> bool:
        """Tell whether the source can compute a numeric response row by row."""

    def all_rows(self, names: Sequence[str] | None = None) -> pd.DataFrame:
        """Fetch the named columns. With no names, fetch them all for a look, doubting none."""


def check_unique_names(names: Sequence[str]) -> None:
    """Refuse a table in which two columns have one name."""
    if len(set(names)) < len(names):
        index = pd.Index(names)
        raise DataError(
            f"More than one column is called {listing(index[index.duplicated()].unique())}. "
            "Give each column a name of its own."
        )


def status_factor(status: Ints) -> Factor:
    """Wrap statuses so that they can be grouped by."""
    return Factor(status, pd.RangeIndex(int(status.max(initial=0)) + 1))


def merge(tallies: Sequence[Tally]) -> Tally:
    """Combine the tallies of several batches of rows."""
    first = tallies[0]
    keys = [concatenate([tally.keys[name] for tally in tallies]) for name in first.keys]
    status = np.concatenate([tally.status for tally in tallies])
    grouping = group_by([*keys, status_factor(status)], len(status))
    parts = {name: np.concatenate([t.sums[name] for t in tallies]) for name in first.sums}
    merged = Tally(
        keys=dict(zip(first.keys, grouping.keys, strict=False)),
        status=grouping.keys[-1].codes,
        sums={name: grouping.sum(part) for name, part in parts.items()},
        has_fractions=any(tally.has_fractions for tally in tallies),
    )
    if first.mean is None:
        return merged
    shift = next((t.shift for t in tallies if (t.status == USABLE).any()), 0.0)
    means = np.concatenate([t.mean + (t.shift - shift) for t in tallies if t.mean is not None])
    within = np.concatenate([t.within for t in tallies if t.within is not None])
    _, mean, between = grouping.pool(means, parts["weight"])
    return replace(merged, mean=mean, within=between + grouping.sum(within), shift=shift)
