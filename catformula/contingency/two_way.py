"""The two-way table that a test works on, from a table or from a formula with data."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from catformula._typing import Floats, Missing
from catformula.contingency.typed import are_whole, as_count_frame
from catformula.contingency.xtabs import tabulate
from catformula.data.cells import Sample
from catformula.data.study import open_study
from catformula.errors import DataError, FormulaError, OptionError, listing, warn


@dataclass(frozen=True)
class TwoWay:
    """Counts with no empty row or column; `formula` and `sample` are set if a formula made them."""

    frame: pd.DataFrame
    notes: tuple[str, ...]
    formula: str | None
    sample: Sample | None

    @property
    def counts(self) -> Floats:
        """The counts, as floats so that no product overflows."""
        counts: Floats = self.frame.to_numpy(dtype=float, copy=True)
        return counts

    @property
    def expected(self) -> Floats:
        """The counts expected under independence."""
        counts = self.counts
        expected: Floats = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
        return expected

    @property
    def residuals(self) -> Floats:
        """Pearson's residuals."""
        expected = self.expected
        return (self.counts - expected) / np.sqrt(expected)

    @property
    def names(self) -> tuple[str, str]:
        """What the rows and the columns are called."""
        return _axis_name(self.frame.index, "row"), _axis_name(self.frame.columns, "column")

    def like(self, values: Floats) -> pd.DataFrame:
        """Label values as the counts are."""
        return pd.DataFrame(values, self.frame.index, self.frame.columns)

    def require_whole(self, method: str) -> None:
        """Refuse counts that are not numbers of cases."""
        if not are_whole(self.counts):
            raise DataError(
                f"{method} counts the ways to arrange whole cases, so it needs whole numbers "
                "(below 9e15). Give the raw counts, not weights or percentages."
            )


def load_two_way(
    table: Any, data: Any, freq: Any, missing: Missing, *, any_variables: bool = False
) -> TwoWay:
    """Read the arguments that every two-way function takes."""
    formula = sample = None
    notes: list[str] = []
    if isinstance(table, str) and (
        data is not None or ("~" in table and not os.path.exists(table))
    ):
        study = open_study(table, data, freq=freq, missing=missing)
        frame, sample = tabulate(study, least_variables=2)
        formula = table
        if frame.columns.name is None or (frame.index.nlevels > 1 and not any_variables):
            raise FormulaError(
                "A two-way table needs two variables: '~ A + B', 'count ~ A + B' or 'B ~ A'. For "
                "a third use cmh_test, with 'B ~ A | Stratum'."
            )
    elif data is not None or freq is not None or missing != "drop":
        raise OptionError("data, freq and missing go with a formula. A table needs none of them.")
    else:
        frame, notes = as_count_frame(table)

    for axis, name in enumerate(("row", "column")):
        is_empty = frame.to_numpy().sum(axis=1 - axis) == 0
        if is_empty.any() and not is_empty.all():
            notes.append(f"Dropped the empty {name} {listing(frame.axes[axis][is_empty])}.")
            warn(notes[-1])
        frame = frame.take(np.flatnonzero(~is_empty), axis=axis)
    if min(frame.shape) < 2:
        raise DataError(
            "An association needs at least two rows and two columns that hold cases, but this "
            f"table has {frame.shape[0]} and {frame.shape[1]}."
        )
    return TwoWay(frame, tuple(notes), formula, sample)


def _axis_name(axis: pd.Index, default: str) -> str:
    return " by ".join(str(name) for name in axis.names if name is not None) or default
