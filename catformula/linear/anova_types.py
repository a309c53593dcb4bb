"""Which two models each row of an ANOVA table compares."""

from dataclasses import replace

from catformula._options import check_choice
from catformula.errors import DesignError
from catformula.formula.terms import Term
from catformula.linear.model import Blocks, LinearModel
from catformula.linear.structure import empty_cells, own_contrasts
from catformula.linear.subspace import Block


def nested_models(model: LinearModel, type: int) -> dict[Term, tuple[Blocks, Blocks]]:
    """Give each term the smaller and the larger model of its test."""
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


def terms_beside(model: LinearModel, term: Term) -> tuple[Term, ...]:
    """List the other terms that do not contain `term`."""
    return tuple(other for other in model.terms if other != term and not other.contains(term))


def _without_own_part(model: LinearModel, term: Term) -> Blocks:
    """Drop `term`, and make the terms around it sum to zero so that they cannot replace it."""
    around = [other for other in model.terms if model.is_within(term, other)]
    apart = [other for other in model.terms if other != term and other not in around]
    return (*model.blocks(apart), *(_sum_coded(model, outer) for outer in around))


def _sum_coded(model: LinearModel, term: Term) -> Block:
    within = [model.block(inner) for inner in model.terms if model.is_within(inner, term)]
    block = model.block(term)
    return replace(block, contrasts=own_contrasts(block, within))


def _refuse_empty_cells(model: LinearModel) -> None:
    for term in model.terms:
        empty = empty_cells(model, term)
        if len(empty):
            cell = ", ".join(f"{n} = {v}" for n, v in zip(empty.names, empty[0], strict=True))
            more = f" (and {len(empty) - 1:,} more)" if len(empty) > 1 else ""
            raise DesignError(
                f"Type 3 compares means over all the cells of {term.label}, but the cell {cell} "
                f"is empty{more}. Use type 2, or drop the interaction."
            )
