"""Tally a Polars, PyArrow, DuckDB, Dask or Spark frame in its own engine, through narwhals."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from operator import add, mul
from typing import Any, Self

import narwhals as nw
import numpy as np
import pandas as pd

from catformula import _limits
from catformula._factor import Factor, encode
from catformula.data.engine_expressions import translate
from catformula.data.tally import (
    FIRST_GAP,
    NOT_FINITE,
    USABLE,
    WEIGHTLESS,
    Request,
    Tally,
    check_unique_names,
    merge,
)
from catformula.formula.terms import Variable

_SHIFT_SAMPLE = 1001
# One pass finds a sum of squares as a difference. If that cancels to less than this share of
# its terms, the pass is repeated about nearer centres.
_LEAST_SHARE_KEPT = 1e-5
_MOST_PASSES = 4


class EngineSource:
    """A frame whose rows stay in their engine; only the groups come back."""

    def __init__(self, frame: Any) -> None:
        self._frame = frame
        self.incidental_columns: list[str] = []
        self._schema = frame.collect_schema()
        self.columns = [str(name) for name in self._schema.names()]

    @classmethod
    def wrap(cls, data: Any) -> Self | None:
        """Wrap `data`, or return None if it is not a frame of any engine."""
        if nw.dependencies.is_pyarrow_table(data):
            check_unique_names(data.column_names)
            data = data.unify_dictionaries()
        elif nw.dependencies.is_dask_dataframe(data):
            check_unique_names([str(name) for name in data.columns])
            data = data.rename(columns=str)
        elif nw.dependencies.is_pyspark_dataframe(data):
            check_unique_names([str(name) for name in data.columns])
        with warnings.catch_warnings():
            # Our dask extra installs the package that this asks for; it is not needed yet.
            warnings.filterwarnings("ignore", "Dask support is moving", FutureWarning)
            frame = nw.from_native(data, pass_through=True)
        if not isinstance(frame, nw.DataFrame | nw.LazyFrame):
            return None
        return cls(frame)

    @property
    def is_in_memory(self) -> bool:
        """Whether the rows are already in this process."""
        return isinstance(self._frame, nw.DataFrame)

    def all_rows(self, names: Sequence[str] | None = None) -> pd.DataFrame:
        """Fetch the named columns, or all of them."""
        names = self.columns if names is None else names
        selected = self._select(names)
        fetched = _collect(selected)
        return pd.DataFrame(
            {name: self._to_pandas(fetched[f"c{i}"], name) for i, name in enumerate(names)}
        )

    def can_measure(self, response: Variable) -> bool:
        """Tell whether the engines have the functions that the response calls."""
        columns = {name: nw.col(name) for name in response.columns}
        return translate(response.node, columns) is not None

    def tally(self, request: Request) -> Tally:
        """Group and add up the rows in the engine."""
        rows = self._prepare(request)
        if request.measure is None:
            return self._aggregate(rows, request)[0]
        sample = _collect(rows.filter(nw.col("status") == USABLE).select("y").head(_SHIFT_SAMPLE))
        shift = float(np.median(sample["y"].to_numpy())) if len(sample) else 0.0
        rows = rows.with_columns(y=_where(nw.col("status") == USABLE, nw.col("y") - shift, 0.0))
        step = None
        for _ in range(_MOST_PASSES):
            tally, squares = self._aggregate(rows, request, step)
            assert tally.within is not None
            if tally.within.sum() >= _LEAST_SHARE_KEPT * squares:
                break
            # Centres on a finer grid split each group into parts, which merge() then pools.
            spread = np.sqrt(squares / tally.sums["weight"].sum())
            step = 2.0 ** np.floor(np.log2(spread * np.sqrt(_LEAST_SHARE_KEPT)))
        return replace(tally, shift=shift)

    def _select(self, names: Sequence[str]) -> Any:
        """Select columns as c0, c1, ...: Spark fails on dots, and it and DuckDB fold case."""
        frame, positions = self._frame, [self.columns.index(name) for name in names]
        neutral = [f"source{position}" for position in range(len(self.columns))]
        if frame.implementation.is_spark_like():
            frame = nw.from_native(frame.to_native().toDF(*neutral))
        elif frame.implementation.is_duckdb():
            aliased = ", ".join(f"#{i + 1} AS {name}" for i, name in enumerate(neutral))
            frame = nw.from_native(frame.to_native().project(aliased))
        else:
            frame = frame.rename(dict(zip(self.columns, neutral, strict=True)))
        selected = frame.select(**{f"c{i}": nw.col(neutral[p]) for i, p in enumerate(positions)})
        return selected.lazy()

    def _prepare(self, request: Request) -> Any:
        """Give each row its keys (k0, ...), its values as floats (v0, ...), its status and y."""
        raw = {name: nw.col(f"c{i}") for i, name in enumerate(request.columns)}
        for name in request.value_columns:
            if not (self._schema[name].is_numeric() or self._schema[name] == nw.Boolean):
                raise request.not_numeric(name, f"values of type {self._schema[name]}")
        rows = self._select(request.columns).select(
            **{f"k{i}": raw[name] for i, name in enumerate(request.keys)},
            # Casting first keeps sums of 32-bit counts from wrapping or turning into decimals.
            **{f"v{i}": raw[name].cast(nw.Float64) for i, name in enumerate(request.value_columns)},
        )
        values = {name: nw.col(f"v{i}") for i, name in enumerate(request.value_columns)}
        reasons = []
        if request.measure:
            rows = rows.with_columns(y=translate(request.measure.node, values))
            reasons.append(
                (
                    NOT_FINITE,
                    _is_missing(nw.col("y")) | (nw.col("y").fill_null(0.0).abs() == np.inf),
                )
            )
        reasons += [(FIRST_GAP + i, _is_missing(value)) for i, value in enumerate(values.values())]
        reasons += [
            (WEIGHTLESS, values[n].fill_null(1.0) == 0)
            for n in (request.freq, request.weights)
            if n
        ]
        rows = rows.with_columns(status=nw.lit(USABLE, nw.Int32))
        for code, applies in reasons:
            rows = rows.with_columns(
                status=_where(applies, nw.lit(code, nw.Int32), nw.col("status"))
            )
        filled = {f"v{i}": _where(_is_missing(v), 0.0, v) for i, v in enumerate(values.values())}
        return rows.with_columns(**filled, one=nw.lit(1.0, nw.Float64))

    def _aggregate(
        self, rows: Any, request: Request, step: float | None = None
    ) -> tuple[Tally, float]:
        """Make one pass. Also return the sum of squares that the within-sums were taken from."""
        values = {name: nw.col(f"v{i}") for i, name in enumerate(request.value_columns)}
        freq = values.get(request.freq or "", nw.col("one"))
        weight = reduce(mul, [values[name] for name in [request.weights] if name], freq)
        counted = [values[name] for name in (request.freq, *request.count_columns) if name]
        # Products are computed beforehand: PyArrow and Dask cannot do so inside an aggregation.
        summed = {"rows": nw.col("one"), "cases": freq, "weight": weight}
        summed |= {f"n{i}": values[name] * freq for i, name in enumerate(request.count_columns)}
        if counted:
            summed["fractions"] = reduce(add, [(count - count.round()).abs() for count in counted])
        groups = [*(f"k{i}" for i in range(len(request.keys))), "status"]
        if request.measure:
            centre = nw.col("one") * 0.0 if step is None else (nw.col("y") / step).round() * step
            rows, groups = rows.with_columns(centre=centre), [*groups, "centre"]
            deviation = nw.col("y") - nw.col("centre")
            summed |= {"first": weight * deviation, "second": weight * deviation * deviation}
        extremes = {
            f"{end}{i}": getattr(values[name], end)()
            for i, name in enumerate(request.multipliers)
            for end in ("min", "max")
        }
        totals = {f"sum_{name}": nw.col(name).sum() for name in summed}
        grouped = rows.with_columns(**summed).group_by(groups).agg(**totals, **extremes)
        result = _collect(grouped.head(_limits.ENGINE_GROUPS.most + 1))
        _limits.ENGINE_GROUPS.check(len(result), "The engine found at least")
        return self._to_tally(result, request)

    def _to_tally(self, result: Any, request: Request) -> tuple[Tally, float]:
        def numbers(name: str) -> Any:
            return np.asarray(result[name].to_numpy(), dtype=float)

        for i, name in enumerate(request.multipliers):
            lowest, highest = numbers(f"min{i}").min(initial=0), numbers(f"max{i}").max(initial=0)
            request.check_range(name, lowest, highest)
        sums = {name: numbers(f"sum_{name}") for name in ("rows", "cases", "weight")}
        if request.count_columns:
            counts = [numbers(f"sum_n{i}") for i in range(len(request.count_columns))]
            sums["counts"] = np.column_stack(counts)
            sums["cases"] = sums["weight"] = sums["counts"].sum(axis=1)
        keys: dict[str, Factor] = {
            name: encode(self._to_pandas(result[f"k{i}"], name))
            for i, name in enumerate(request.keys)
        }
        has_fractions = "sum_fractions" in result.columns and numbers("sum_fractions").any()
        tally = Tally(keys, numbers("status").astype(int), sums, has_fractions=bool(has_fractions))
        squares = 0.0
        if request.measure:
            offset = numbers("sum_first") / np.where(sums["weight"] > 0, sums["weight"], 1)
            second = np.where(sums["rows"] > 1, numbers("sum_second"), 0)
            within = np.maximum(second - sums["weight"] * offset**2, 0)
            tally = replace(tally, mean=numbers("centre") + offset, within=within)
            squares = float(second.sum())
        # Merging joins NaN with null, which only pandas and Dask treat alike.
        return merge([tally]), squares

    def _to_pandas(self, series: Any, name: str) -> pd.Series:
        """Convert a fetched column, restoring the order of a type that declares its levels."""
        column = pd.Series(series.to_list(), dtype=object, name=name)
        declared = self._declared_type(name)
        if declared is not None:
            return column.astype(declared)
        return column.infer_objects() if self._schema[name].is_numeric() else column

    def _declared_type(self, name: str) -> pd.CategoricalDtype | None:
        dtype, native = self._schema[name], self._frame.to_native()
        if dtype not in (nw.Enum, nw.Categorical):
            return None
        if nw.dependencies.is_dask_dataframe(native):
            column = native[name]
            return column.dtype if column.cat.known else None
        if nw.dependencies.is_pyarrow_table(native):
            column = native[name]
            levels = column.chunk(0).dictionary.drop_null().to_pylist() if column.num_chunks else []
            return pd.CategoricalDtype(levels, ordered=column.type.ordered)
        return pd.CategoricalDtype(list(dtype.categories), True) if dtype == nw.Enum else None


def _collect(frame: Any) -> Any:
    if frame.implementation.is_polars():
        return frame.collect(engine="streaming")
    return frame.collect()


def _is_missing(value: nw.Expr) -> nw.Expr:
    return value.is_null() | value.fill_null(0.0).is_nan()


def _where(condition: nw.Expr, then: Any, otherwise: Any) -> nw.Expr:
    return nw.when(condition).then(then).otherwise(otherwise)
