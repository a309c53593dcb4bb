"""Marginal means: the model's predictions for some levels, averaged over the other factors."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any, get_args

import numpy as np
import pandas as pd
from scipy import sparse

from catformula.core import limits
from catformula.core.factor import Factor
from catformula.core.grouping import group_by
from catformula.core.notes import method_note
from catformula.core.options import check_choice, position_of
from catformula.core.types import Floats, Ints, Mix
from catformula.data.cells import Cells, Predictor, Score
from catformula.display.noted_table import notes_of, with_notes
from catformula.errors import OptionError, listing, suggestion
from catformula.formula.terms import Variable
from catformula.formula.values import as_design_columns
from catformula.linear.model import LinearModel
from catformula.linear.nesting import level_grid, with_parents


@dataclass(frozen=True)
class Family:
    """Some rows of a grid, within which comparisons are made; `key` holds their ``by`` levels."""

    key: tuple[Any, ...]
    levels: pd.Index
    rows: Floats

    def pairs(self, control: Any = None) -> tuple[Ints, Ints, pd.MultiIndex]:
        """Pair each level with each earlier one, or with a control."""
        return pair_levels(self.levels, control)

    def combine(self, weights: Floats) -> Floats:
        """Take weighted sums of the rows. A NaN row affects only the sums that use it."""
        return sparse.csr_array(weights) @ self.rows


@dataclass(frozen=True)
class ReferenceGrid:
    """Design rows whose predictions are marginal means. The ``by`` levels lead the index.

    `cases` has the number of cases at each row's levels. If the rows average equally over any
    factor, `at_sample_mix` makes the same grid with proportional weights. `note` says how they are
    averaged, and `cautions` are the notes that every table of these means shows.
    """

    factors: tuple[Variable, ...]
    index: pd.Index
    n_by: int
    rows: Floats
    cases: Floats
    note: str
    at_sample_mix: Callable[[], "ReferenceGrid"] | None
    cautions: Sequence[str] = ()

    @property
    def by_names(self) -> list[str]:
        """The names of the variables that distinguish the families."""
        return list(self.index.names[: self.n_by])

    @property
    def families(self) -> list[Family]:
        """The means at each combination of the ``by`` levels."""
        if not self.n_by:
            return [Family((), self.index, self.rows)]
        members: dict[tuple[Any, ...], list[int]] = {}
        for position, label in enumerate(self.index):
            members.setdefault(label[: self.n_by], []).append(position)
        levels = self.index.droplevel(list(range(self.n_by)))
        return [Family(key, levels[rows], self.rows[rows]) for key, rows in members.items()]

    def stack(self, tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
        """Join a table for each family, under its ``by`` levels, and keep all their notes."""
        if not self.n_by:
            return tables[0]
        keys = [family.key for family in self.families]
        inner = [[row if t.index.nlevels > 1 else (row,) for row in t.index] for t in tables]
        labels = [(*key, *row) for key, rows in zip(keys, inner, strict=True) for row in rows]
        index = pd.MultiIndex.from_tuples(labels, names=[*self.by_names, *tables[0].index.names])
        joined = pd.concat([table for table in tables if len(table)] or tables).set_axis(index)
        return with_notes(joined, *(note for table in tables for note in notes_of(table)))


def reference_grid(
    model: LinearModel,
    factors: Sequence[Variable],
    by: Sequence[Variable],
    at: Any,
    mix: Mix,
    held: Mapping[Variable, Score] | None = None,
) -> ReferenceGrid:
    """Average the model's predictions over the factors that are not named.

    A covariate with several values in `at` splits the means into families, as `by` does. The scores
    in `held` replace the model's own, to give them other reference values.
    """
    check_choice("weights", mix, get_args(Mix))
    cells = model.cells
    values, chosen = _read_at(model, at)
    for score in (variable for variable in by if not cells.is_factor(variable)):
        if not set(score.columns) & set(values):
            raise OptionError(
                f"{score.label} is numeric, so name the values to compare at: "
                f"at={{{score.columns[0]!r}: [...]}}."
            )
    named = {name for variable in by for name in variable.columns}
    varied = [name for name in values if len(values[name]) > 1 or name in named]
    leading = with_parents(model, [v for v in by if cells.is_factor(v)])
    leading = with_parents(model, [*(v for v in chosen if v not in (*factors, *leading)), *leading])
    if both := [variable.label for variable in factors if variable in leading]:
        raise OptionError(f"{listing(both)} cannot be both compared and held fixed.")

    fixed = with_parents(model, (*leading, *factors))
    groups = cells.group(fixed)
    sizes = pd.Series(groups.sum(cells.cases), cells.labels(fixed, groups.keys))
    frames, rows, cases = [], [], []
    for point in product(*values.values()):
        setting = dict(zip(values, point, strict=True))
        scores = {**(held or {}), **_scores_at(model, setting)}
        labels, found = _marginal_rows(model, fixed, scores, mix)
        frame = labels.to_frame(index=False).iloc[:, : len(fixed)]
        is_kept = np.ones(len(frame), dtype=bool)
        for variable, levels in chosen.items():
            is_kept &= frame[variable.name].isin(levels).to_numpy()
        for name in reversed(varied):
            frame.insert(0, name, setting[name], allow_duplicates=True)
        frames.append(frame[is_kept])
        rows.append(found[is_kept])
        cases.append(sizes.reindex(labels, fill_value=0).to_numpy()[is_kept])
    if varied or chosen:
        stacked = pd.concat(frames)
        labels = (
            pd.MultiIndex.from_frame(stacked)
            if stacked.shape[1] > 1
            else pd.Index(stacked.iloc[:, 0])
        )
    averaged = [v for v in cells.predictors if cells.is_factor(v) and v not in fixed]
    remake = partial(reference_grid, model, factors, by, at, "proportional", held)
    return ReferenceGrid(
        tuple(factors),
        labels,
        len(varied) + len(leading),
        np.vstack(rows),
        np.concatenate(cases),
        _describe(model, averaged, mix, values, varied),
        remake if averaged and mix == "equal" else None,
    )


def rows_of_cells(cells: Cells, index: pd.Index, bands: Mapping[str, Factor]) -> Ints:
    """Find each cell's row in an index of factors and `bands`; -1 if it has none."""
    known = {**{v.name: cells.key(v) for v in cells.factors}, **bands}
    grouping = group_by([known[name] for name in index.names], cells.n_cells)
    labels = [key.levels.take(key.codes) for key in grouping.keys]
    found = index.get_indexer(pd.MultiIndex.from_arrays(labels) if len(labels) > 1 else labels[0])
    return found[grouping.ids]


def observed_means(model: LinearModel, rows: Ints, n_rows: int) -> Floats:
    """Give the unadjusted mean of each response column in each row; NaN for a row with no cell."""
    weights, *totals = (
        np.bincount(rows + 1, model.weights * column, n_rows + 1)[1:]
        for column in (1, *model.responses.T)
    )
    return np.transpose(totals / np.where(weights > 0, weights, np.nan)) + model.shift


def pair_levels(levels: pd.Index, control: Any) -> tuple[Ints, Ints, pd.MultiIndex]:
    """Pair each level with each earlier one, or with the control if one is named."""
    return level_pairs(
        levels, None if control is None else level_position("control", control, levels)
    )


def level_position(option: str, label: Any, levels: pd.Index) -> int:
    """Find a level's position.

    A level of an interaction is given as a tuple, or as its parts joined by a colon.
    """
    return position_of(option, _joined(label), [_joined(level) for level in levels])


def _joined(label: Any) -> Any:
    return ":".join(map(str, label)) if isinstance(label, tuple) else label


def _read_at(
    model: LinearModel, at: Any
) -> tuple[dict[str, list[float]], dict[Variable, list[Any]]]:
    """Split `at` into the values of covariates' columns, and the chosen levels of factors."""
    if not isinstance(at, Mapping | None):
        raise OptionError(f"at must be a dict, such as {{'x': 10}}, not {at!r}.")
    cells, values, chosen = model.cells, {}, {}
    factors = [variable for variable in cells.predictors if cells.is_factor(variable)]
    columns = [name for v in cells.predictors if v not in factors for name in v.columns]
    for name, given in (at or {}).items():
        given = list(dict.fromkeys(given if np.ndim(given) else [given]))
        owners = [v for v in factors if name == v.name or v.columns == [name]]
        if not given or (name in columns and owners):
            raise OptionError(
                f"at cannot set {name!r}: give it a value, and one role in the model."
            )
        if name in columns:
            if not all(isinstance(x, int | float | np.number) and np.isfinite(x) for x in given):
                raise OptionError(f"at[{name!r}] must be one number or several, not {given!r}.")
            values[name] = given
        elif len(owners) == 1:
            levels = cells.key(owners[0]).levels
            chosen[owners[0]] = [levels[position_of(f"at[{name!r}]", x, levels)] for x in given]
        else:
            known = dict.fromkeys([*columns, *(factor.name for factor in factors)])
            raise OptionError(
                f"at names {name!r}, which is no predictor. {suggestion(name, known)}"
            )
    return values, chosen


def _scores_at(model: LinearModel, setting: Mapping[str, float]) -> dict[Variable, Score]:
    """Move the reference of each score that reads a column in `setting`."""
    cells, moved = model.cells, {}
    scores = {v: score for v, score in cells.predictors.items() if isinstance(score, Score)}
    means = {v.name: score.reference[0] for v, score in scores.items() if v.is_bare}
    known = {name: np.array([value], dtype=float) for name, value in {**means, **setting}.items()}
    for variable, score in scores.items():
        if not set(variable.columns) & set(setting):
            continue
        if lacking := [name for name in variable.columns if name not in known]:
            raise OptionError(f"{variable.label} also needs a value for {listing(lacking)} in at.")
        reference = as_design_columns(cells.evaluator.evaluate(variable, known))[0]
        if not np.isfinite(reference).all():
            raise OptionError(f"{variable.label} is infinite or undefined at {dict(setting)}.")
        moved[variable] = replace(score, reference=reference)
    return moved


def _describe(
    model: LinearModel,
    averaged: Sequence[Variable],
    mix: Mix,
    values: Mapping[str, list[float]],
    varied: list[str],
) -> str:
    cells = model.cells
    names = ", ".join(variable.label for variable in averaged)
    columns = dict.fromkeys(
        n for v in cells.predictors if not cells.is_factor(v) for n in v.columns
    )
    held = [
        f"{name} at {values[name][0]:g}" if name in values else f"{name} at its mean"
        for name in columns
        if name not in varied
    ]
    how = {
        "equal": f"Averaged equally over the levels of {names}.",
        "proportional": f"Averaged over the levels of {names}, as they are mixed in the sample.",
    }
    sentences = [how[mix]] if averaged else []
    if held:
        sentences.append(f"With {', '.join(held)}.")
    return method_note(" ".join(sentences))


def _marginal_rows(
    model: LinearModel, factors: Sequence[Variable], moved: Mapping[Variable, Score], mix: Mix
) -> tuple[pd.Index, Floats]:
    """Give each level of `factors` the design row whose prediction is its marginal mean.

    Each term is averaged over its own factors only, so the grid of all factors is never built.
    The scores in `moved` have another reference value than their mean.
    """
    design, cells = model.design, model.cells
    targets = with_parents(model, factors)
    combinations, weights = level_grid(model, targets, targets)
    keys = group_by([combinations[target] for target in targets], len(weights)).keys
    labels = cells.labels(targets, keys)
    limits.DESIGN_ENTRIES.check(len(labels) * len(design.names), "The marginal means would take")

    rows = np.zeros((len(labels), len(design.names)))
    for piece in design.pieces:
        own = [variable for variable in piece.codings if cells.is_factor(variable)]
        grid, weights = level_grid(model, [*targets, *own], targets, mix)
        own_labels = cells.labels(targets, [grid[target] for target in targets])
        level = np.broadcast_to(labels.get_indexer(own_labels), len(weights))
        entries = (weights, (level, np.arange(len(weights))))
        average = sparse.csr_array(entries, shape=(len(labels), len(weights)))
        predictors = at_reference({**cells.predictors, **moved}, grid, len(weights))
        rows[:, piece.columns] = (
            average @ design.sparse_piece(piece, predictors, len(weights))
        ).toarray()
        # The weights add up to less than 1 where the parents of a nested factor have an empty cell,
        # and such a mean cannot be estimated.
        rows[~np.isclose(average.sum(axis=1), 1)] = np.nan
    return labels, rows


def at_reference(
    predictors: Mapping[Variable, Predictor], factors: Mapping[Variable, Factor], n_rows: int
) -> dict[Variable, Predictor]:
    """Complete rows of factor levels with every score at its reference value."""
    scores = {
        variable: replace(score, matrix=np.tile(score.reference, (n_rows, 1)))
        for variable, score in predictors.items()
        if isinstance(score, Score)
    }
    return {**factors, **scores}


def level_pairs(labels: pd.Index, control: int | None = None) -> tuple[Ints, Ints, pd.MultiIndex]:
    """Pair each level with each earlier one, in the order of R's TukeyHSD; or with a control."""
    n_pairs = len(labels) * (len(labels) - 1) / 2 if control is None else len(labels) - 1
    limits.COMPARISONS.check(n_pairs, f"{len(labels):,} levels make")
    if control is None:
        earlier, later = np.triu_indices(len(labels), 1)
    else:
        earlier, later = (
            np.full(len(labels) - 1, control),
            np.delete(np.arange(len(labels)), control),
        )
    if isinstance(labels, pd.MultiIndex):
        labels = pd.Index([":".join(map(str, label)) for label in labels])
    index = pd.MultiIndex.from_arrays([labels[later], labels[earlier]], names=["level", "versus"])
    return later, earlier, index
