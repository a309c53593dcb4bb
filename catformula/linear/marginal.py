"""Marginal means: the model's predictions averaged over the other factors."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from catformula.core import limits
from catformula.core.factor import Factor
from catformula.core.grouping import group_by
from catformula.core.types import Floats, Ints, Mix
from catformula.data.cells import Predictor, Score
from catformula.formula.terms import Variable
from catformula.linear.model import LinearModel
from catformula.linear.nesting import level_grid, with_parents


def marginal_rows(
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
        level = labels.get_indexer(cells.labels(targets, [grid[target] for target in targets]))
        entries = (weights, (level, np.arange(len(weights))))
        average = sparse.csr_array(entries, shape=(len(labels), len(weights)))
        predictors = at_reference({**cells.predictors, **moved}, grid, len(weights))
        rows[:, piece.columns] = (
            average @ design.sparse_piece(piece, predictors, len(weights))
        ).toarray()
        # Weight is lost where the parents of a nested factor have an empty cell.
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
