"""Bring a formula, its data and the options together."""

import os
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from catformula.core import limits
from catformula.core.columns import column_called
from catformula.core.grouping import group_by
from catformula.core.options import check_choice
from catformula.core.types import Env, Missing
from catformula.data.sources.files import FileSource, scan_data
from catformula.data.sources.frames import ArrowSource, DaskSource, FrameSource, frame_from_columns
from catformula.data.subsets import Subset, read_subset
from catformula.data.survey.design import COLUMN_FIELDS, Survey, grouping_columns
from catformula.data.survey.replicate_design import find_replicates
from catformula.data.tally import Request, Source, has_dot
from catformula.errors import DataError, FormulaError, OptionError
from catformula.formula.environment import check_env
from catformula.formula.error_terms import outermost_terms
from catformula.formula.parse import BAR_IN_GROUPS, Formula, parse_description, parse_formula


@dataclass(frozen=True)
class Study:
    """A parsed formula, the source of its columns, and how the rows are to be counted.

    `replicates` gives each of the survey's columns of replicate weights its scale.
    """

    formula: Formula
    source: Source
    freq: str | None
    weights: str | None
    missing: Missing
    subset: Subset | None
    survey: Survey | None = None
    replicates: dict[str, float] = field(default_factory=dict)

    @property
    def has_only_subjects(self) -> bool:
        """Whether `survey` only stands for an ``Error()``, and is no sample of a population.

        Rows that are left out are then no part of the design.
        """
        survey = self.survey or Survey()
        return bool(self.formula.errors) and not (survey.weights or survey.strata or survey.fpc)

    @property
    def columns(self) -> list[str]:
        """Every column that the analysis reads, each once."""
        names = [name for variable in self.formula.variables for name in variable.columns]
        names += self.formula.count_columns.values()
        names += filter(None, [self.freq, self.weights])
        names += self.subset.columns if self.subset else []
        return list(dict.fromkeys([*names, *grouping_columns(self.survey), *self.replicates]))


def open_study(
    formula: str,
    data: Any,
    *,
    freq: Any,
    missing: Missing,
    subset: Any = None,
    env: Env = None,
    weights: Any = None,
    survey: Survey | None = None,
    allow_strata: bool = False,
    allow_errors: bool = False,
    most_terms: limits.Limit = limits.TERMS,
    bar_advice: str = BAR_IN_GROUPS,
    is_description: bool = False,
) -> Study:
    """Check the arguments that every formula function takes, and build the `Study`."""
    check_choice("missing", missing, ("drop", "raise", "level"))
    if not isinstance(formula, str):
        raise FormulaError(
            f"The formula comes first, and must be a string such as 'y ~ a + b', not a "
            f"{type(formula).__name__}."
        )
    checked_env, source = check_env(env), open_source(data)
    freq_column = find_column(source, "freq", freq)
    if survey is not None and weights is not None:
        raise OptionError(
            "weights= holds precision weights. Put sampling weights in Survey(weights=) "
            "(--survey-weights on the command line)."
        )
    survey = _resolved(survey, source)
    weights_column = survey.weights if survey else find_column(source, "weights", weights)
    reserved = {freq_column, weights_column, *(getattr(x, "name", None) for x in (freq, weights))}
    replicates = find_replicates(survey, source.columns) if survey else {}
    reserved.update(grouping_columns(survey), replicates)
    if has_dot(formula):  # finding a file's columns of totals can take a pass over it
        reserved.update(source.incidental_columns)

    def parse() -> Formula:
        unlisted = [name for name in source.columns if name in reserved]
        if is_description:
            return parse_description(formula, source.columns, reserved=unlisted, env=checked_env)
        return parse_formula(
            formula,
            source.columns,
            reserved=unlisted,
            allow_strata=allow_strata,
            allow_errors=allow_errors,
            env=checked_env,
            most_terms=most_terms,
            bar_advice=bar_advice,
        )

    parsed = parse()
    if has_dot(formula) and parsed.errors:
        source = for_several_passes(source, None)
        reserved.update(_unit_columns(parsed, source))
        parsed = parse()
    if survey and survey.strata in parsed.passed_over:
        # Unlike weights and clusters, the strata are often a predictor of interest.
        note = f"'.' leaves out the survey's strata, {survey.strata!r}. To analyse them, name them."
        parsed = replace(parsed, notes=(*parsed.notes, note))
    rows = read_subset(subset, source, checked_env)
    return Study(parsed, source, freq_column, weights_column, missing, rows, survey, replicates)


def open_source(data: Any) -> Source:
    """Wrap the ``data`` argument in the `Source` for its type."""
    if isinstance(data, pd.DataFrame):
        return FrameSource(data)
    if isinstance(data, Mapping):
        return FrameSource(frame_from_columns(data))
    if isinstance(data, FileSource):
        return data
    if isinstance(data, str | os.PathLike):
        return scan_data(data)
    if _is_instance(data, "pyarrow", "Table"):
        return ArrowSource(data)
    if _is_instance(data, "dask.dataframe", "DataFrame"):
        return DaskSource(data)
    from catformula.data.sources.engines import EngineSource

    if (source := EngineSource.wrap(data)) is not None:
        return source
    raise DataError(
        "data must be a pandas frame, a dict of columns, a file's path, or a Polars, PyArrow, "
        f"DuckDB, Dask or Spark frame, not {type(data).__name__}."
    )


def for_several_passes(source: Source, names: Sequence[str] | None) -> Source:
    """Hold the named columns of a stream in memory, or all of them. Other sources need nothing."""
    return FrameSource(source.all_rows(names)) if getattr(source, "is_stream", False) else source


def _unit_columns(formula: Formula, source: Source) -> list[str]:
    """List the columns of ``Error()`` that label subjects or plots, which '.' leaves out.

    They are the finest column of an outermost term, and any whose levels each lie in one such unit.
    The others are groups or conditions.
    """
    names = tuple(dict.fromkeys(name for v in formula.error_variables for name in v.columns))
    tally = source.tally(Request(formula.text, names, labels=names))

    def n_groups(*columns: str) -> int:
        return group_by([tally.keys[name] for name in columns], len(tally.status)).n_groups

    outermost = (
        [x for v in t.variables for x in v.columns] for t in outermost_terms(formula.errors)
    )
    units = [max(reversed(columns), key=n_groups) for columns in outermost]
    return [x for x in names if any(n_groups(x, unit) == n_groups(x) for unit in units)]


def _is_instance(data: Any, module: str, name: str) -> bool:
    """Test for an optional library's class without importing the library."""
    return isinstance(data, getattr(sys.modules.get(module), name, ()))


def _resolved(survey: Survey | None, source: Source) -> Survey | None:
    """Return the survey with each of its column names matched to a column of the data."""
    if survey is None:
        return None
    if not isinstance(survey, Survey):
        raise OptionError(
            "survey must be a Survey, such as cf.Survey(weights='wt', cluster='town')."
        )
    found: dict[str, Any] = {f: find_column(source, f, getattr(survey, f)) for f in COLUMN_FIELDS}
    return replace(survey, **found)


def find_column(source: Source, option: str, value: Any) -> str | None:
    """Resolve an option such as `freq`, which is a name or a Series, to the name of a column."""
    if value is None:
        return None
    if isinstance(value, str | int):
        return column_called(option, value, source.columns)
    if not isinstance(source, FrameSource):
        raise OptionError(f"Unless the data is a pandas frame, {option} must be a column's name.")
    name = f"({option})"
    source.attach(name, value)
    return name
