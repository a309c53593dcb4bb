"""How a model's factors are crossed or nested, and what each term adds to those within it."""

from collections.abc import Collection, Sequence
from itertools import permutations

import numpy as np
import pandas as pd
from scipy import linalg

from catformula.core import limits
from catformula.core.factor import Factor
from catformula.core.grouping import group_by
from catformula.core.memory import remembered
from catformula.core.types import Floats
from catformula.formula.terms import Term, Variable
from catformula.linear.blocks import Block
from catformula.linear.model import LinearModel
from catformula.linear.triangle import ALIAS_TOLERANCE


@remembered
def parents_of(model: LinearModel, variable: Variable) -> list[Variable]:
    """List the factors that `variable` is nested in: the formula never has it without them."""
    own_terms = [term for term in model.terms if variable in term.members]
    other_terms = [term for term in model.terms if variable not in term.members]
    return [
        factor
        for factor in model.factors_of(own_terms[0])
        if all(factor in term.members for term in own_terms)
        and any(factor in term.members for term in other_terms)
    ]


def with_parents(model: LinearModel, factors: Sequence[Variable]) -> list[Variable]:
    """Put before each factor those that it is nested in."""
    return list(
        dict.fromkeys(v for factor in factors for v in (*parents_of(model, factor), factor))
    )


def hidden_nesting(model: LinearModel) -> list[tuple[Variable, Variable]]:
    """List each outer and inner factor that the data nests but the formula does not."""
    pairs = nested_in_the_data(model)
    return [(outer, inner) for outer, inner in pairs if outer not in parents_of(model, inner)]


def nested_in_the_data(
    model: LinearModel, also: Collection[Variable] = ()
) -> list[tuple[Variable, Variable]]:
    """List each outer and inner factor such that the inner one's level gives the outer's.

    The covariates in `also` count as factors, unless each of their values has only one case.
    """
    cells = model.cells
    sizes = {v: cells.key(v).n_levels for v in cells.predictors if cells.is_factor(v)}
    sizes |= {v: n for v in also if (n := cells.key(v).n_levels) < cells.nobs}
    return [
        (outer, inner)
        for outer, inner in permutations(sizes, 2)
        if 1 < sizes[outer] < sizes[inner] == cells.group([outer, inner]).n_groups
    ]


def level_grid(
    model: LinearModel, factors: Sequence[Variable], fixed: Collection[Variable] = ()
) -> tuple[dict[Variable, Factor], Floats]:
    """List every combination of levels that the design calls for, observed or not.

    A nested factor takes only the levels seen under its parents. Also return each
    combination's weight in an equal-weight average over the factors that are not `fixed`.
    """
    factors = sorted(with_parents(model, factors), key=lambda v: len(parents_of(model, v)))
    grid: dict[Variable, Factor] = {}
    weights = np.ones(1)
    for factor in factors:
        parents = parents_of(model, factor)
        *above, own = _observed_levels(model, (*parents, factor))
        # Number the parents' combinations alike in the levels seen, which are sorted, and the grid.
        both = [
            key.with_codes(np.append(key.codes, grid[parent].codes))
            for parent, key in zip(parents, above, strict=True)
        ]
        families = group_by(both, len(own.codes) + len(weights)).ids
        seen, wanted = np.split(families, [len(own.codes)])
        first, last = (np.searchsorted(seen, wanted, side) for side in ("left", "right"))
        siblings = last - first
        limits.GRID_POINTS.check(siblings.sum(), "The factors have at least")
        rows = np.repeat(np.arange(len(weights)), siblings)
        places = np.arange(len(rows)) + (last - np.cumsum(siblings))[rows]
        grid = {v: key.take(rows) for v, key in grid.items()} | {factor: own.take(places)}
        weights = weights[rows] if factor in fixed else weights[rows] / siblings[rows]
    return grid, weights


@remembered
def _observed_levels(model: LinearModel, factors: tuple[Variable, ...]) -> list[Factor]:
    return model.cells.group(factors).keys


def empty_cells(model: LinearModel, term: Term) -> pd.Index:
    """Find the combinations of the term's levels that the design calls for but lacks."""
    factors = model.factors_of(term)
    if len(factors) < 2:
        return pd.Index([])
    grid, _ = level_grid(model, factors)
    wanted = model.cells.labels(factors, [grid[factor] for factor in factors])
    return wanted[~wanted.isin(model.cells.labels(factors, model.cells.group(factors).keys))]


def own_contrasts(block: Block, within: Sequence[Block], weights: Floats | None = None) -> Floats:
    """Find the contrasts among a block's groups that sum to zero over every block `within` it.

    With no `weights` for the cells the groups count equally, which is sum coding.
    """
    limits.DENSE_COLUMNS.check(block.n_groups, "The term has")
    cell_of_group = np.empty(block.n_groups, dtype=np.intp)
    cell_of_group[block.ids] = np.arange(len(block.ids))
    totals = np.ones(block.n_groups) if weights is None else np.bincount(block.ids, weights)
    margins = [inner.ids[cell_of_group] == np.arange(inner.n_groups)[:, None] for inner in within]
    constraints = np.vstack([np.zeros(block.n_groups), *margins]).astype(float)
    contrasts: Floats = linalg.null_space(constraints, rcond=ALIAS_TOLERANCE)
    return contrasts * (totals.min() / totals)[:, np.newaxis]
