"""The cells, with one entry for each observed combination of the predictors.

The module also has the record of which data was used, and helpers that lay out cells as tables.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, TypeAlias

import numpy as np
import pandas as pd

from catformula.core import limits
from catformula.core.factor import Factor
from catformula.core.grouping import Grouping, group_by
from catformula.core.labels import Labels
from catformula.core.notes import Notes
from catformula.core.thresholds import THIN_CELL
from catformula.core.types import Bools, Floats, Ints
from catformula.data.survey.design import Survey
from catformula.data.survey.sums import SurveySums
from catformula.data.tally import Rows
from catformula.formula.evaluate import Evaluator
from catformula.formula.parse import Formula
from catformula.formula.terms import Variable


@dataclass(frozen=True)
class Score:
    """A numeric predictor.

    Attributes
    ----------
    key
        The distinct values that tell cells apart.
    matrix
        Its design columns: one, or several for ``poly()``.
    reference
        The design columns evaluated at the mean of the raw column, or else their own means.
        Marginal means are taken at this point.
    raw_levels
        The value of the raw column at each level of `key`, if the key determines it.
    """

    key: Factor
    matrix: Floats
    reference: Floats
    raw_levels: Floats | None = None

    def take(self, rows: Ints | Bools) -> Self:
        """Select entries."""
        return replace(self, key=self.key.take(rows), matrix=self.matrix[rows])


Predictor: TypeAlias = Factor | Score


def key_of(predictor: Predictor) -> Factor:
    """Get a predictor's distinct values, whether it is a factor or a score."""
    return predictor if isinstance(predictor, Factor) else predictor.key


@dataclass(frozen=True)
class DesignFacts:
    """What a summary reports about a survey's design.

    `units` describes its clusters and strata or its replicates, and `counts` numbers them.
    `effective_size` is Kish's effective sample size, which depends only on the weights.
    """

    survey: Survey
    units: str
    counts: Mapping[str, int | None]
    df: float
    cases: float
    effective_size: float


@dataclass(frozen=True)
class RuledOut:
    """The combinations of some variables' levels that a subset rules out.

    Their counts are structural zeros: they are absent, and were not observed to be zero. If the
    subset's condition does not name those variables, this is inferred and not `is_certain`.
    """

    cells: pd.MultiIndex
    is_certain: bool


@dataclass(frozen=True)
class Sample:
    """Which data an analysis used, and what a reader should know about it.

    `notes_on_terms` say how the formula's terms were read, so every table of a fit shows them.
    """

    source: str | None
    rows_used: int
    rows_dropped: int
    cases_dropped: float
    incomplete_columns: tuple[str, ...]
    freq: str | None
    weights: str | None
    missing: str
    subset: str | None
    rows_outside: int
    notes: Notes
    notes_on_terms: Notes
    labels: Labels
    design: DesignFacts | None = None
    ruled_out: RuledOut | None = None


@dataclass(frozen=True)
class Cells:
    """The observed cells, in the order of the predictors' levels, and the cases in each."""

    formula: Formula
    evaluator: Evaluator
    predictors: dict[Variable, Predictor]
    cases: Floats
    sample: Sample

    @property
    def n_cells(self) -> int:
        """The number of observed cells."""
        return len(self.cases)

    @cached_property
    def nobs(self) -> float:
        """The number of cases: an int, unless the counts are fractional."""
        total = float(self.cases.sum())
        return int(total) if total.is_integer() else total

    @property
    def index(self) -> pd.Index:
        """The cells' labels; a new object each time, since a user may rename it."""
        return self.labels(list(self.predictors), [self.key(v) for v in self.predictors])

    def key(self, variable: Variable) -> Factor:
        """Get the distinct values of one of the predictors."""
        return key_of(self.predictors[variable])

    def is_factor(self, variable: Variable) -> bool:
        """Tell whether a predictor is a factor rather than a score."""
        return isinstance(self.predictors[variable], Factor)

    @property
    def factors(self) -> list[Variable]:
        """The predictors that are factors."""
        return list(filter(self.is_factor, self.predictors))

    def sharing_columns(self, variable: Variable) -> list[Variable]:
        """List the predictors that read any of a variable's columns, itself included."""
        return [v for v in self.predictors if not set(v.columns).isdisjoint(variable.columns)]

    def group(self, variables: Sequence[Variable]) -> Grouping:
        """Group the cells by some of the predictors."""
        return group_by([self.key(variable) for variable in variables], self.n_cells)

    @staticmethod
    def labels(variables: Sequence[Variable], keys: Sequence[Factor]) -> pd.Index:
        """Make an index from the levels of some predictors."""
        names = [variable.name for variable in variables]
        if not keys:
            return pd.Index(["all"])
        if len(keys) == 1:
            return keys[0].levels.take(keys[0].codes).rename(names[0])
        levels, codes = [key.levels for key in keys], [key.codes for key in keys]
        return pd.MultiIndex(levels, codes, names=names, verify_integrity=False)


@dataclass(frozen=True)
class CountCells(Cells):
    """Cells of a categorical response, with the count of each response level.

    For a survey the counts are sums of weights, scaled to add up to the number of cases. `response`
    is a factor of length zero, which only carries the levels, their kind and any scores.
    """

    counts: Floats
    response: Factor
    survey: SurveySums | None = None

    @property
    def levels(self) -> pd.Index:
        """The response's levels."""
        return self.response.levels.rename(self.formula.response_name)

    @cached_property
    def weight(self) -> Floats:
        """Each cell's total of `counts`, which is its number of cases except in a survey."""
        return self.cases if self.survey is None else self.counts.sum(axis=1)

    def in_order(self, positions: Ints) -> Self:
        """Rearrange the response's levels."""
        response = self.response.with_levels(self.response.levels[positions])
        survey = self.survey and self.survey.in_order(positions)
        return replace(self, counts=self.counts[:, positions], response=response, survey=survey)

    @property
    def are_thin(self) -> bool:
        """Whether the cells have so few cases that chance alone gives them a tau of about 0.1."""
        return self.nobs < THIN_CELL * self.n_cells

    @cached_property
    def profiles(self) -> Floats:
        """Each cell's proportions over the response levels."""
        return self.counts / self.weight[:, np.newaxis]

    @cached_property
    def overall(self) -> Floats:
        """The proportions of the response levels among all cases."""
        proportions: Floats = self.counts.sum(axis=0) / self.nobs
        return proportions


@dataclass(frozen=True)
class Units:
    """The cells, subdivided by the variables of ``Error()``.

    Each unit has the position of its cell, its levels of those variables, its number of cases, and
    the mean and within-unit sum of squares of the shifted response.
    """

    cell: Ints
    factors: dict[Variable, Factor]
    cases: Floats
    mean: Floats
    within: Floats


@dataclass(frozen=True)
class MeanCells(Cells):
    """Cells of a numeric response.

    Each cell has a total `weight`, a `mean` from which `shift` has been subtracted, and a `within`
    sum of squares about that mean. If the source keeps its rows, `rows` maps each of them to its
    cell, with -1 for a dropped row.
    """

    weight: Floats
    mean: Floats
    within: Floats
    shift: float
    rows: Rows | None
    units: Units | None = None
    survey: SurveySums | None = None

    @property
    def means(self) -> Floats:
        """The cell means on the response's own scale."""
        return self.mean + self.shift


def cross_tabulate(
    keys: Mapping[str, Factor], values: Floats, fill: float, value_name: str
) -> pd.DataFrame:
    """Lay out `values` as a table, with the last key as columns and the other keys as rows.

    A single key gives the rows, and the only column is then called `value_name`.
    """
    shape = [key.n_levels for key in keys.values()]
    limits.TABLE_ENTRIES.check(math.prod(shape), "The table would have")
    array = np.full(shape, fill)
    array[tuple(key.codes for key in keys.values()) or ...] = values if keys else values[0]
    down, across = table_axes(keys, value_name)
    return pd.DataFrame(array.reshape(len(down), len(across)), down, across)


def table_axes(keys: Mapping[str, Factor], value_name: str) -> tuple[pd.Index, pd.Index]:
    """Label the rows and the columns of `cross_tabulate`."""
    axes = [key.levels.rename(name) for name, key in keys.items()]
    across = axes.pop() if len(axes) > 1 else pd.Index([value_name])
    down = pd.MultiIndex.from_product(axes) if len(axes) > 1 else (axes or [pd.Index(["all"])])[0]
    return down, across


def cross_labels(outer: pd.Index, inner: pd.Index) -> pd.MultiIndex:
    """Pair every label of `outer`, which may have several levels, with every one of `inner`."""
    outer, inner = outer.repeat(len(inner)), inner.take(np.tile(np.arange(len(inner)), len(outer)))
    parts = [index.get_level_values(i) for index in (outer, inner) for i in range(index.nlevels)]
    return pd.MultiIndex.from_arrays(parts)


def describe_cell(names: Iterable[str], levels: Iterable[object]) -> str:
    """Name a cell by each variable's level."""
    return ", ".join(f"{name} = {level}" for name, level in zip(names, levels, strict=True))
