"""Which two models a row compares: in an ANOVA table, a trend, or a test of two levels."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from catformula.core.options import check_choice, check_whole
from catformula.core.types import AnovaType, Floats
from catformula.data.cells import Score, describe_cell
from catformula.errors import DesignError, OptionError
from catformula.formula.terms import Term, Variable
from catformula.linear.blocks import Block, Blocks, row_products
from catformula.linear.codings import degree_name, orthogonal_polynomials
from catformula.linear.marginal_means import pair_levels
from catformula.linear.model import Comparison, LinearModel
from catformula.linear.nesting import empty_cells, own_contrasts, with_parents
from catformula.linear.solvers.sparse_solver import check_dense_size

_AS_CENTRED = 1e-8


def nested_models(model: LinearModel, type: AnovaType) -> dict[Term, tuple[Blocks, Blocks]]:
    """Give each term the smaller and the larger model of its test."""
    if hasattr(type, "anova") or hasattr(type, "ssr"):
        raise OptionError(
            "anova() does not compare two fits. Test the added terms on the larger fit: "
            "larger.effect('b + c', given='a')."
        )
    check_choice("type", type, (1, 2, 3))
    if type == 3:
        _refuse_empty_cells(model)
        whole = model.blocks(model.terms)
        return {term: (_without_own_part(model, term), whole) for term in model.terms}
    pairs = {}
    for position, term in enumerate(model.terms):
        given = model.terms[:position] if type == 1 else terms_beside(model, term)
        pairs[term] = (model.blocks(given), model.blocks((*given, term)))
    return pairs


def at_mean_scores(model: LinearModel) -> dict[Term, tuple[dict[Variable, float], Comparison]]:
    """Redo the type 3 tests that depend on a covariate's origin, with covariates at their means."""
    scores = {
        variable: score
        for variable, score in model.cells.predictors.items()
        if isinstance(score, Score)
        and score.matrix.shape[1] == 1
        and abs(score.reference[0]) > _AS_CENTRED * np.abs(score.matrix).max()
    }
    held = {
        term: {
            variable: float(scores[variable].reference[0])
            for outer in model.terms
            if outer.contains(term)
            for variable in outer.variables
            if variable in scores and variable not in term.members
        }
        for term in model.terms
    }
    if not any(held.values()):
        return {}
    moved = {
        v: replace(score, matrix=score.matrix - score.reference) for v, score in scores.items()
    }
    centred = model.with_predictors(moved)
    whole = centred.blocks(centred.terms)
    # If centring changes the fit, the origin is part of the model and cannot be moved.
    if not np.allclose(centred.full.weighted, model.full.weighted):
        return {}
    return {
        term: (means, centred.compare(_without_own_part(centred, term), whole))
        for term, means in held.items()
        if means
    }


def terms_beside(model: LinearModel, term: Term) -> tuple[Term, ...]:
    """List the other terms that do not contain `term`."""
    return tuple(other for other in model.terms if other != term and not other.contains(term))


def _without_own_part(model: LinearModel, term: Term) -> Blocks:
    """Drop `term`, and make the terms around it sum to zero so that they cannot replace it."""
    around = [other for other in model.terms if model.is_within(term, other)]
    apart = [other for other in model.terms if other != term and other not in around]
    coded = (_sum_coded(model, outer) for outer in around)
    return (*model.blocks(apart), *(block for block in coded if block.n_columns))


def _sum_coded(model: LinearModel, term: Term) -> Block:
    within = [model.block(inner) for inner in model.terms if model.is_within(inner, term)]
    block = model.block(term)
    contrasts, scores = own_contrasts(block, within), block.scores
    check_dense_size(contrasts.shape[1] * scores.shape[1], len(scores))
    return Block.of_scores(row_products(scores, contrasts[block.ids]))


def _refuse_empty_cells(model: LinearModel) -> None:
    for term in model.terms:
        empty = empty_cells(model, term)
        if len(empty):
            cell = describe_cell(empty.names, empty[0])
            more = f" (and {len(empty) - 1:,} more)" if len(empty) > 1 else ""
            raise DesignError(
                f"Type 3 compares means over all the cells of {term.label}, but the cell {cell} "
                f"is empty{more}. Use type 2, or drop the interaction."
            )


def polynomial_parts(
    model: LinearModel,
    term: Term,
    given: Sequence[Term],
    scores: Floats,
    degree: int,
) -> dict[str, Comparison]:
    """Enter each power of the scores in turn, and then the rest of the factor."""
    check_whole("degree", degree)
    factor = model.cells.key(term.variables[0])
    degree = min(degree, factor.n_levels - 1)
    polynomials = orthogonal_polynomials(scores, degree)[factor.codes]

    base = model.blocks(given)
    stages = {
        degree_name(power): (
            *base,
            Block.of_scores(polynomials[:, :power]),
        )
        for power in range(1, degree + 1)
    }
    whole = model.blocks((*given, term))
    if degree < factor.n_levels - 1:
        stages["higher"] = whole
    parts = {
        name: model.compare(smaller, larger)
        for (name, larger), smaller in zip(stages.items(), [base, *stages.values()], strict=False)
    }
    return {**parts, "Total": model.compare(base, whole)}


def merged_level_comparisons(
    model: LinearModel, term: Term, control: Any
) -> tuple[pd.MultiIndex, Iterator[Comparison]]:
    """Test each pair of levels by merging them.

    Each test is adjusted for the terms that neither contain `term` nor lie within it.
    """
    factors = with_parents(model, term.variables)
    term = Term(tuple(factors))
    grouping = model.cells.group(factors)
    later, earlier, index = pair_levels(model.cells.labels(factors, grouping.keys), control)
    others = model.blocks(
        other
        for other in model.terms
        if other != term and not other.contains(term) and not term.contains(other)
    )
    apart = (*others, model.block(term))

    def compare(dropped: int, kept: int) -> Comparison:
        ids = np.where(grouping.ids == dropped, kept, grouping.ids)
        merged = Block.of_groups(ids - (ids > dropped), grouping.n_groups - 1)
        return model.compare((*others, merged), apart)

    return index, map(compare, later, earlier)
