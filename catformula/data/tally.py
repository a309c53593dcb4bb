"""What a source of data is asked for, and what it gives back: sums for each distinct row."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol, Self

import numpy as np
import pandas as pd

from catformula.core.columns import join
from catformula.core.factor import Factor, concatenate
from catformula.core.grouping import group_by
from catformula.core.types import Bools, Floats, Ints
from catformula.errors import DataError
from catformula.formula.terms import Variable

_DOT = re.compile(r"(?<![\w.])\.(?![\w.])")

# A row's status is WEIGHTLESS if its count or weight is zero, and NOT_FINITE if its numeric
# response is infinite or undefined. It is OUTSIDE if it fails the subset's condition, and UNDECIDED
# if that condition is missing. FIRST_MISSING + i means that it has a missing value in
# `Request.value_columns[i]`.
USABLE, WEIGHTLESS, NOT_FINITE, UNDECIDED, OUTSIDE, FIRST_MISSING = range(6)
# The matrices of `Tally.sums` that have a column for each replicate.
DEPARTURES = ("departures", "departures_y")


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
    labels
        The key columns that are used only as factors, and so may mix words with numbers.
    lists
        The columns of multi-select answers, which are text even if they look like numbers.
    freq, weights
        The columns of case counts and of precision weights.
    count_columns
        The columns of a ``cbind()``.
    measure
        A numeric response that can be computed row by row.
    keep_rows
        Whether a source that holds its rows in memory should say which group each is in.
    subset, conditions
        The subset's text, and those of its conditions that the source is to test. In a row that
        does not meet them, every value counts as zero.
    is_survey
        Whether the weights are sampling weights. Their squares are then added up too, and a row
        outside the subset keeps its count, since it is still part of the design.
    replicates
        The columns of replicate weights, each with its scale.
    has_signed_replicates
        Whether those may be negative, as some of the Census Bureau's successive differences are.
    """

    formula: str
    keys: tuple[str, ...]
    freq: str | None = None
    weights: str | None = None
    count_columns: tuple[str, ...] = ()
    measure: Variable | None = None
    keep_rows: bool = False
    subset: str = ""
    conditions: tuple[Variable, ...] = ()
    labels: tuple[str, ...] = ()
    lists: tuple[str, ...] = ()
    is_survey: bool = False
    replicates: dict[str, float] = field(default_factory=dict)
    has_signed_replicates: bool = False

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
    def zeroed_outside(self) -> list[str]:
        """The value columns that count as zero in a row outside the subset."""
        return [
            name for name in self.value_columns if not (self.is_survey and name in self.multipliers)
        ]

    @property
    def columns(self) -> list[str]:
        """Every column that is read."""
        tested = [name for condition in self.conditions for name in condition.columns]
        return list(dict.fromkeys([*self.keys, *self.value_columns, *tested, *self.replicates]))

    def not_numeric(self, column: str, content: str) -> NotNumericError:
        """Build the error for a value column that holds `content`."""
        if column in self.multipliers or column in self.replicates:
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
        is_signed = self.has_signed_replicates and column in self.replicates
        is_negative = lowest < 0 and not is_signed
        if is_negative or lowest == -np.inf or highest == np.inf:
            problem = f"negative ({lowest:g})" if is_negative else "infinite"
            raise DataError(
                f"One of the {self._role(column)} in column {column!r} is {problem}. "
                "Each must be zero or a positive number: correct or drop that row."
            )

    def _role(self, column: str) -> str:
        if column in self.replicates:
            return "replicate weights"
        return "weights" if column == self.weights else "counts"


@dataclass(frozen=True)
class Rows:
    """The data's original rows, for results that have one value per row.

    `groups` holds each row's entry in the tally or, once the cells are formed, its cell. With
    ``Error()``, `units` holds its place in the cells' `Units`.
    """

    index: pd.Index
    groups: Ints
    response: Floats | None
    freq: Floats | None
    weights: Floats | None
    units: Ints | None = field(default=None, kw_only=True)


@dataclass(frozen=True)
class Tally:
    """One entry for each distinct combination of the key columns and the status.

    Attributes
    ----------
    keys, status
        What the entries were grouped by.
    sums
        The totals of each entry, by name. ``rows`` and ``cases`` count those, and ``weight`` is the
        sum of freq times weights. A ``cbind()`` adds the matrix ``counts``. For a survey,
        ``square`` is the sum of freq times squared weights, and ``square_counts``, ``square_y`` and
        ``square_yy`` are the sums of the counts, the shifted measure and its square, each weighted
        in that way. With d for freq times a replicate's weight minus the full sample's, the matrix
        ``departures`` has the sums of d for each replicate. ``departures_y`` has those of d times
        the shifted measure, or times each column of counts in turn. ``square_departures`` is the
        sum of freq times the variance of each row's weight over the replicates.
    mean, within
        The mean of the numeric response (`Request.measure`) minus `shift`, and its sum of squares
        about that mean.
    shift
        A typical value of the response. It is subtracted so that no precision is lost when the
        response is large compared with its spread.
    has_fractions
        Whether any count is not a whole number.
    rows
        Each row's entry, if that was asked for and the source can tell.
    notes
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
    notes: tuple[str, ...] = ()

    def shifted(self, shift: float) -> Self:
        """Re-express the means and sums relative to a new `shift`."""
        if self.mean is None:
            return self
        sums, move = dict(self.sums), self.shift - shift
        if "square_y" in sums:
            sums["square_yy"] = sums["square_yy"] + move * (
                2 * sums["square_y"] + move * sums["square"]
            )
            sums["square_y"] = sums["square_y"] + move * sums["square"]
        if "departures_y" in sums and move:
            sums["departures_y"] = sums["departures_y"] + move * sums["departures"]
        return replace(self, sums=sums, mean=self.mean + move, shift=shift)

    def take(self, keep: Bools) -> Self:
        """Select entries. `rows` is not updated, so it still refers to the old entries."""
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

    def can_test(self, condition: Variable) -> bool:
        """Tell whether the source itself can test a condition that depends on one row at a time."""

    def all_rows(self, names: Sequence[str] | None = None) -> pd.DataFrame:
        """Fetch the named columns. With no names, fetch all that can be read, with no notes."""


def has_dot(formula: str) -> bool:
    """Tell whether a formula may contain '.', the only way to use a column without naming it."""
    return bool(_DOT.search(formula))


def status_factor(status: Ints) -> Factor:
    """Wrap statuses so that they can be grouped by."""
    return Factor(status, pd.RangeIndex(int(status.max(initial=0)) + 1))


def merge(tallies: Sequence[Tally]) -> Tally:
    """Combine the tallies of one or more batches, pooling entries of equal keys and status."""
    shift = next((t.shift for t in tallies if (t.status == USABLE).any()), 0.0)
    tallies = [tally.shifted(shift) for tally in tallies]
    first = tallies[0]
    keys = [concatenate([tally.keys[name] for tally in tallies]) for name in first.keys]
    status = np.concatenate([tally.status for tally in tallies])
    grouping = group_by([*keys, status_factor(status)], len(status))
    parts = {name: join([t.sums[name] for t in tallies], name) for name in first.sums}
    merged = Tally(
        keys=dict(zip(first.keys, grouping.keys, strict=False)),
        status=grouping.keys[-1].codes,
        sums={name: grouping.sum(part) for name, part in parts.items()},
        has_fractions=any(tally.has_fractions for tally in tallies),
        notes=first.notes,
    )
    if len(tallies) == 1 and first.rows is not None:
        merged = replace(merged, rows=replace(first.rows, groups=grouping.ids[first.rows.groups]))
    if first.mean is None:
        return merged
    means = np.concatenate([t.mean for t in tallies if t.mean is not None])
    within = np.concatenate([t.within for t in tallies if t.within is not None])
    _, mean, between = grouping.pool(means, parts["weight"])
    return replace(merged, mean=mean, within=between + grouping.sum(within), shift=shift)
