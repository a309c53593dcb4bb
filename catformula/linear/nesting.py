"""How a model's factors are crossed, nested or confounded."""

from collections.abc import Collection, Sequence
from itertools import combinations, permutations

import numpy as np
import pandas as pd
from scipy import linalg

from catformula.core import limits
from catformula.core.cache import remembered
from catformula.core.factor import Factor
from catformula.core.grouping import group_by
from catformula.core.thresholds import ALIAS_TOLERANCE
from catformula.core.types import Floats, Mix
from catformula.formula.terms import Term, Variable
from catformula.linear.blocks import Block
from catformula.linear.design import INTERCEPT
from catformula.linear.model import LinearModel

_LEAST_ALIAS_SHARE = 1e-7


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


def is_crossed(model: LinearModel, term: Term) -> bool:
    """Tell an interaction from a main effect, and from a nested term such as that of ``a/b``."""
    return len(term.variables) > 1 and all(Term((v,)) in model.terms for v in term.variables)


def nested_in(model: LinearModel, term: Term) -> list[Variable]:
    """List the variables of a nested term that it is nested in: ``a`` for the term of ``a/b``."""
    if is_crossed(model, term):
        return []
    inner = [other for other in model.terms if term.contains(other)]
    outer = [v for v in term.variables if any(v in other.members for other in inner)]
    return outer if len(outer) < len(term.variables) else []


def lacking_pairs(model: LinearModel) -> list[Term]:
    """List the two-way interactions of the formula's main effects that no term holds."""
    mains = [term.variables[0] for term in model.terms if len(term.variables) == 1]
    held = [term.members for term in model.terms if len(term.variables) > 1]
    pairs = map(Term, combinations(mains, 2))
    return [pair for pair in pairs if not any(pair.members <= members for members in held)]


def hidden_nesting(model: LinearModel) -> list[tuple[Variable, Variable]]:
    """List each outer and inner factor that the data nests but the formula does not."""
    pairs = nested_in_the_data(model)
    return [(outer, inner) for outer, inner in pairs if outer not in parents_of(model, inner)]


def nested_in_the_data(
    model: LinearModel, also: Collection[Variable] = ()
) -> list[tuple[Variable, Variable]]:
    """List the pairs of an outer and an inner factor whose level determines the outer one's.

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
    model: LinearModel,
    factors: Sequence[Variable],
    fixed: Collection[Variable] = (),
    mix: Mix = "equal",
) -> tuple[dict[Variable, Factor], Floats]:
    """List every combination of levels that the design calls for, observed or not.

    A nested factor takes only the levels observed under its parents. Also return each combination's
    weight in an average over the factors that are not `fixed`. If that is proportional, those
    factors take only the combinations that the sample has.
    """
    factors = sorted(with_parents(model, factors), key=lambda v: len(parents_of(model, v)))
    free = (v for v in factors if not any(u in fixed for u in (v, *parents_of(model, v))))
    joint = tuple(free) if mix == "proportional" else ()
    steps = [(list[Variable](), joint)] * bool(joint)
    steps += [(parents_of(model, factor), (factor,)) for factor in factors if factor not in joint]
    grid: dict[Variable, Factor] = {}
    weights = np.ones(1)
    for parents, added in steps:
        keys, sizes = _observed_levels(model, (*parents, *added))
        # Number the combinations of the parents' levels in the same way in the observed levels,
        # which are sorted, and in the grid.
        both = [
            key.with_codes(np.append(key.codes, grid[parent].codes))
            for parent, key in zip(parents, keys, strict=False)
        ]
        families = group_by(both, len(sizes) + len(weights)).ids
        observed, wanted = np.split(families, [len(sizes)])
        first, last = (np.searchsorted(observed, wanted, side) for side in ("left", "right"))
        siblings = last - first
        limits.GRID_POINTS.check(siblings.sum(), "The factors have at least")
        rows = np.repeat(np.arange(len(weights)), siblings)
        places = np.arange(len(rows)) + (last - np.cumsum(siblings))[rows]
        grid = {v: key.take(rows) for v, key in grid.items()}
        grid |= {v: key.take(places) for v, key in zip(added, keys[len(parents) :], strict=True)}
        weights = weights[rows]
        if added[0] not in fixed:
            shares = sizes[places] if mix == "proportional" else np.ones(len(rows))
            weights = weights * shares / np.bincount(rows, shares)[rows]
    return grid, weights


@remembered
def _observed_levels(
    model: LinearModel, factors: tuple[Variable, ...]
) -> tuple[list[Factor], Floats]:
    """Give the combinations that occur, and the size of each in the sample's mix."""
    grouping = model.cells.group(factors)
    return grouping.keys, grouping.sum(sample_mix(model))


def sample_mix(model: LinearModel) -> Floats:
    """Give each cell's weight in an average over the sample: its cases, or its survey weight."""
    return model.weights if model.cells.sample.design else model.cells.cases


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


def list_aliases(model: LinearModel) -> pd.DataFrame:
    """List each term that loses columns to the terms before it, or to its empty cells."""
    # Sum coding separates an interaction from its lower-order terms, so only the terms that it is
    # really confounded with appear among its aliases.
    summed = model.with_sum_coding()
    design, coefficients = summed.design, summed.coefficients
    kept, lengths = coefficients.kept, coefficients.lengths
    owners = [
        piece.term for piece in design.pieces for _ in range(*piece.columns.indices(len(kept)))
    ]
    shares = np.zeros((len(kept), len(kept)))
    shares[np.ix_(kept, ~kept)] = coefficients.aliases * lengths[kept, np.newaxis] / lengths[~kept]

    rows = {}
    for term in model.terms:
        is_own = np.array([owner == term for owner in owners])
        is_partner = np.abs(shares[:, is_own & ~kept]).max(axis=1, initial=0) > _LEAST_ALIAS_SHARE
        partners = dict.fromkeys(owners[column] for column in np.flatnonzero(is_partner))
        causes = [other.label for other in partners if other != term and not term.contains(other)]
        if (is_own & ~kept).any() and not causes:
            causes = _causes_within_term(model, term)
        if causes:
            rows[term.label] = (int(np.sum(is_own & kept)), ", ".join(causes))
    table = pd.DataFrame(list(rows.values()), list(rows), ["df", "confounded_with"])
    return table.rename_axis("term")


def _causes_within_term(model: LinearModel, term: Term) -> list[str]:
    """Say why a term has aliased columns although no other term is confounded with it.

    Columns for combinations that nesting rules out need no explanation.
    """
    if len(empty_cells(model, term)):
        return ["its empty cells"]
    if not model.scores_of(term):
        return []
    return [":".join(factor.label for factor in model.factors_of(term)) or INTERCEPT]
