"""Bring a formula, its data and the options together."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from catformula._options import check_choice
from catformula._typing import Missing
from catformula.data.files.source import FileSource, scan_data
from catformula.data.frames import FrameSource, frame_from_columns
from catformula.data.tally import Source
from catformula.errors import DataError, FormulaError, OptionError
from catformula.formula.names import matching_columns, no_such_column
from catformula.formula.parse import Formula, parse_formula


@dataclass(frozen=True)
class Study:
    """A parsed formula, the source of its columns, and how the rows are to be counted."""

    formula: Formula
    source: Source
    freq: str | None
    weights: str | None
    missing: Missing

    @property
    def columns(self) -> list[str]:
        """Every column that the analysis reads, each once."""
        names = [name for variable in self.formula.variables for name in variable.columns]
        names += self.formula.count_columns.values()
        names += filter(None, [self.freq, self.weights])
        return list(dict.fromkeys(names))


def open_study(
    formula: str,
    data: Any,
    *,
    freq: Any,
    missing: Missing,
    weights: Any = None,
    allow_strata: bool = False,
) -> Study:
    """Check the arguments that every formula function takes."""
    check_choice("missing", missing, ("drop", "raise", "level"))
    if not isinstance(formula, str):
        raise FormulaError(
            f"The formula comes first, and must be a string such as 'y ~ a + b', not a "
            f"{type(formula).__name__}."
        )
    source = open_source(data)
    freq_column = _find_column(source, "freq", freq)
    weights_column = _find_column(source, "weights", weights)
    reserved = {freq_column, weights_column, *(getattr(x, "name", None) for x in (freq, weights))}
    reserved.update(source.incidental_columns)
    parsed = parse_formula(
        formula,
        source.columns,
        reserved=[name for name in source.columns if name in reserved],
        allow_strata=allow_strata,
    )
    return Study(parsed, source, freq_column, weights_column, missing)


def open_source(data: Any) -> Source:
    """Wrap whatever was given as data."""
    if isinstance(data, pd.DataFrame):
        return FrameSource(data)
    if isinstance(data, Mapping):
        return FrameSource(frame_from_columns(data))
    if isinstance(data, FileSource):
        return data
    if isinstance(data, str | os.PathLike):
        return scan_data(data)
    from catformula.data.engines import EngineSource  # narwhals loads only when it is needed

    if (source := EngineSource.wrap(data)) is not None:
        return source
    raise DataError(
        "data must be a pandas frame, a dict of columns, a file's path, or a Polars, PyArrow, "
        f"DuckDB, Dask or Spark frame, not {type(data).__name__}."
    )


def _find_column(source: Source, option: str, value: Any) -> str | None:
    """Resolve `freq` or `weights` to the name of a column."""
    if value is None:
        return None
    if isinstance(value, str | int):
        matches = matching_columns(str(value), source.columns)
        if len(matches) != 1:
            raise DataError(f"{option}={value!r}: {no_such_column(str(value), source.columns)}")
        return matches[0]
    if not isinstance(source, FrameSource):
        raise OptionError(f"Unless the data is a pandas frame, {option} must be a column's name.")
    name = f"({option})"
    source.attach(name, value)
    return name
