"""Tally a pandas frame."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from catformula._factor import encode
from catformula._grouping import group_by
from catformula._typing import Floats, Ints
from catformula.data.tally import (
    FIRST_GAP,
    NOT_FINITE,
    USABLE,
    WEIGHTLESS,
    Request,
    Rows,
    Tally,
    check_unique_names,
    status_factor,
)
from catformula.errors import DataError, listing
from catformula.formula.evaluate import Evaluator, is_row_wise
from catformula.formula.terms import Variable
from catformula.formula.values import as_numbers

_NUMERIC_CONTENT = ("integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty")
_SHIFT_SAMPLE = 1001


class FrameSource:
    """A pandas frame. It is only read, never changed."""

    is_in_memory = True

    def __init__(self, frame: pd.DataFrame) -> None:
        self.columns = [str(name) for name in frame.columns]
        check_unique_names(self.columns)
        self._frame = frame
        self._attached: dict[str, pd.Series] = {}
        # A named index is as good as a column.
        names = list(frame.index.names)
        self.incidental_columns = [
            name
            for name in names
            if isinstance(name, str) and [*names, *self.columns].count(name) == 1
        ]
        self.columns += self.incidental_columns

    def attach(self, name: str, values: Any) -> None:
        """Make a Series (aligned by index) or an array available under `name`."""
        index = self._frame.index
        if isinstance(values, pd.Series) and not values.index.equals(index):
            if values.index.has_duplicates or not index.isin(values.index).all():
                raise DataError(
                    f"The Series given as {name} cannot be aligned with the data: its index must "
                    "hold each of the data's row labels once. To go by position, use .to_numpy()."
                )
            values = values.reindex(index)
        if np.shape(values) != (len(index),):
            raise DataError(
                f"The values given as {name} must be a column's name, or one number for each of "
                f"the {len(index):,} rows."
            )
        self._attached[name] = pd.Series(values)

    def column(self, name: str) -> pd.Series:
        """Get a column by the name that formulas know it by."""
        if name in self._attached:
            return self._attached[name]
        if name in self.incidental_columns:
            return pd.Series(self._frame.index.get_level_values(name), self._frame.index)
        return self._frame[self._frame.columns[self.columns.index(name)]]

    def can_measure(self, response: Variable) -> bool:
        """Tell whether the response needs one row at a time and no more."""
        return is_row_wise(response)

    def all_rows(self, names: Sequence[str] | None = None) -> pd.DataFrame:
        """Return the named columns, or all of them."""
        columns = {
            name: self.column(name).array for name in self.columns if names is None or name in names
        }
        return pd.DataFrame(columns, self._frame.index)

    def tally(self, request: Request) -> Tally:
        """Group and add up the rows."""
        n_rows = len(self._frame)
        values = {
            name: _numbers(self.column(name), name, request) for name in request.value_columns
        }
        measure = None
        if request.measure:
            measure = as_numbers(Evaluator(request.formula).evaluate(request.measure, values))
        status = _find_status(request, values, measure)
        factors = [encode(self.column(name)) for name in request.keys]
        if status is not None:
            factors.append(status_factor(status))
            values = {name: np.nan_to_num(column) for name, column in values.items()}
        grouping = group_by(factors, n_rows)

        freq, weights = values.get(request.freq or ""), values.get(request.weights or "")
        weight = freq if weights is None else weights if freq is None else freq * weights
        sums = {"rows": grouping.sum(None), "cases": grouping.sum(freq)}
        sums["weight"] = sums["cases"] if weights is None else grouping.sum(weight)
        if request.count_columns:
            counts = np.column_stack([values[name] for name in request.count_columns])
            sums["counts"] = grouping.sum(counts if freq is None else counts * freq[:, None])
            sums["cases"] = sums["weight"] = sums["counts"].sum(axis=1)
        counted = [values[name] for name in (request.freq, *request.count_columns) if name]
        tally = Tally(
            keys=dict(zip(request.keys, grouping.keys, strict=False)),
            status=np.zeros(grouping.n_groups, int) if status is None else grouping.keys[-1].codes,
            sums=sums,
            has_fractions=any(bool(np.any(column != np.rint(column))) for column in counted),
        )
        if measure is not None:
            usable = measure if status is None else measure[status == USABLE]
            shift = float(np.median(usable[:_SHIFT_SAMPLE])) if len(usable) else 0.0
            centred = measure - shift
            if status is not None:
                centred[status != USABLE] = 0
            _, mean, within = grouping.pool(centred, weight)
            tally = replace(tally, mean=mean, within=within, shift=shift)
        if request.keep_rows:
            # Copies, so that a later change to the caller's frame changes no result.
            kept = [
                None if column is None else column.copy() for column in (measure, freq, weights)
            ]
            tally = replace(tally, rows=Rows(self._frame.index, grouping.ids, *kept))
        return tally


def frame_from_columns(columns: Mapping[Any, Any]) -> pd.DataFrame:
    """Make a frame from a dict of columns."""
    try:
        return pd.DataFrame(dict(columns))
    except (ValueError, TypeError) as error:
        raise DataError(
            f"The dict cannot be read as columns: {error}. Give each column as a list, an array "
            "or a Series, all of one length."
        ) from error


def is_numeric(column: pd.Series) -> bool:
    """Tell whether a column holds numbers, whatever its dtype."""
    if column.dtype.kind in "biuf":
        return True
    if isinstance(column.dtype, pd.CategoricalDtype):
        return False
    return pd.api.types.infer_dtype(column, skipna=True) in _NUMERIC_CONTENT


def _numbers(column: pd.Series, name: str, request: Request) -> Floats:
    if not is_numeric(column) and column.notna().any():
        present = column.dropna().head(_SHIFT_SAMPLE * 1000).astype(object)
        words = present[pd.to_numeric(present.astype(str), errors="coerce").isna()]
        kind = "categories" if isinstance(column.dtype, pd.CategoricalDtype) else "text"
        examples = (words if len(words) else present).astype(str).unique()[:3]
        raise request.not_numeric(name, f"{kind} such as {listing(examples)}")
    if not (isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf"):
        if column.dtype.kind not in "biuf":
            column = column.astype(object).where(column.notna(), np.nan)
        column = column.to_numpy(dtype=float, na_value=np.nan)
    values = np.asarray(column, dtype=float)
    if name in request.multipliers:
        request.check_range(
            name, np.fmin.reduce(values, initial=0), np.fmax.reduce(values, initial=0)
        )
    return values


def _find_status(
    request: Request, values: dict[str, Floats], measure: Floats | None
) -> Ints | None:
    """Give each row its status, or return None if all are usable. Later reasons win."""
    reasons = [] if measure is None else [(NOT_FINITE, ~np.isfinite(measure))]
    reasons += [(FIRST_GAP + i, np.isnan(column)) for i, column in enumerate(values.values())]
    reasons += [(WEIGHTLESS, values[name] == 0) for name in (request.freq, request.weights) if name]
    status = None
    for code, applies in reasons:
        if applies.any():
            status = np.zeros(len(applies), dtype=np.int16) if status is None else status
            status[applies] = code
    return status
