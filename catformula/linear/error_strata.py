"""The strata of an ``Error()`` term: orthogonal parts of the space of the units.

A unit is a cell of the model within one subject or plot. Each stratum is what one error term's
group means add to those of the terms before it, so no subject needs a dummy column.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from catformula.core import limits
from catformula.core.types import Floats
from catformula.data.cells import Units
from catformula.formula.terms import Term
from catformula.linear.blocks import Block, is_coarser
from catformula.linear.sparse_solver import absorbed_span

WITHIN = "Within"

_ENTRIES_AT_ONCE = 1 << 21


class ErrorStrata:
    """The strata in R's order, ending with what varies within the last error term's groups.

    Attributes
    ----------
    labels, df
        Each stratum's name and dimension, which may be 0.
    groups
        The grouping of the units by each error term.
    """

    def __init__(self, units: Units, terms: Sequence[Term]) -> None:
        self.units, self.terms = units, tuple(terms)
        self.roots = np.sqrt(units.cases)[:, np.newaxis]
        n_units = len(units.cases)
        self.groups = [Block.of({v: units.factors[v] for v in t.variables}, n_units) for t in terms]
        blocks = [Block.of({}, n_units), *self.groups]
        self._spaces = [absorbed_span([block], units.cases) for block in blocks]
        self.is_orthogonal = self._do_commute()
        if self.is_orthogonal:
            ranks = [_joint_rank(blocks[: end + 1]) for end in range(len(blocks))]
        else:
            prefixes = (_finest(blocks[: end + 1]) for end in range(len(blocks)))
            self._spaces = [absorbed_span(prefix, units.cases) for prefix in prefixes]
            ranks = [space.rank for space in self._spaces]
        self.labels = [*(term.label for term in terms), WITHIN]
        self.df: Floats = np.diff([*ranks, units.cases.sum()])

    def split(self, weighted: Floats) -> Iterator[Floats]:
        """Give the part of some columns in the grand mean, and then in each stratum."""
        rest = weighted
        for space in self._spaces:
            part = space.project(rest)
            rest = rest - part
            yield part
        yield rest

    def totals(self, term: int, weighted: Floats) -> Floats:
        """Add columns up over the cases of each group of one error term."""
        return self._indicators(term).T @ weighted

    @cached_property
    def traces(self) -> Floats:
        """What each error term's variance (across) adds to each stratum's sum of squares (down)."""
        return np.column_stack([self._traces_of(term) for term in range(len(self.groups))])

    def _traces_of(self, term: int) -> Floats:
        indicators, n_units = self._indicators(term), len(self.roots)
        sizes = np.bincount(self.groups[term].ids, self.units.cases)
        if self.is_orthogonal and np.allclose(sizes, sizes[0]):  # a stratum is wholly in or out
            probe = indicators @ np.random.default_rng(0).normal(size=(len(sizes), 1))
            lengths = _squared_lengths(self.split, probe)
            return sizes[0] * self.df * (lengths > 1e-18 * lengths.sum())
        limits.DESIGN_ENTRIES.check(n_units * len(sizes), "Groups of unequal sizes would take")
        step = max(1, _ENTRIES_AT_ONCE // n_units)
        parts = (
            indicators[:, start : start + step].toarray() for start in range(0, len(sizes), step)
        )
        return np.sum([_squared_lengths(self.split, part) for part in parts], axis=0)

    def _indicators(self, term: int) -> sparse.csc_array:
        ids = self.groups[term].ids
        return sparse.csc_array((self.roots[:, 0], (np.arange(len(ids)), ids)))

    def _do_commute(self) -> bool:
        """Tell whether taking group means in either order gives the same, on any one vector."""
        probe = np.random.default_rng(0).normal(size=len(self.roots))
        return all(
            np.allclose(
                a.project(b.project(probe)), b.project(a.project(probe)), rtol=0, atol=1e-10
            )
            for a, b in combinations(self._spaces[1:], 2)
        )


def _squared_lengths(split: Callable[[Floats], Iterator[Floats]], columns: Floats) -> Floats:
    return np.array([np.sum(part**2) for part in split(columns)][1:])


def _finest(blocks: Sequence[Block]) -> list[Block]:
    """Leave out the groupings that another one refines."""
    kept: list[Block] = []
    for block in sorted(blocks, key=lambda block: -block.n_groups):
        if not any(is_coarser(block, finer) for finer in kept):
            kept.append(block)
    return kept


def _joint_rank(blocks: Sequence[Block]) -> int:
    """Find the dimension that orthogonal groupings span, by taking off what they share."""
    first, *others = _finest(blocks)
    if not others:
        return first.n_groups
    shared = [_common_grouping(first, other) for other in others]
    return first.n_groups + _joint_rank(others) - _joint_rank(shared)


def _common_grouping(first: Block, second: Block) -> Block:
    """Find the finest grouping that both refine."""
    size = first.n_groups + second.n_groups
    edges = (first.ids.astype(np.int32), second.ids.astype(np.int32) + first.n_groups)
    graph = sparse.coo_matrix((np.ones(len(first.ids)), edges), shape=(size, size))
    n_groups, labels = connected_components(graph, directed=False)
    return Block.of_groups(labels[first.ids], n_groups)
