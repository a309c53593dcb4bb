"""A design that is factorized once, and the submodels that are fitted from that factorization.

A submodel is then a least-squares problem with a row for each column of the design, not each cell.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self
from weakref import WeakKeyDictionary

import numpy as np

from catformula.core.cache import remembered
from catformula.core.factor import Contrast
from catformula.core.thresholds import ALIAS_TOLERANCE
from catformula.core.types import Floats
from catformula.errors import LimitError
from catformula.linear.blocks import Block, Blocks, outermost
from catformula.linear.design import Design
from catformula.linear.solvers.matrices import as_dense
from catformula.linear.solvers.sparse_solver import (
    column_batches,
    is_absorbed,
    largest_grouping,
    solve_sparsely,
)
from catformula.linear.solvers.subspace import Subspace
from catformula.linear.solvers.triangle import span
from catformula.linear.solvers.wls import is_ordinary, solve_by_wls

# A factor with more groups than this is absorbed as group means, and not expanded into dummies. The
# limit is lower for refits, where fewer fits share the cost of a factorization.
_MOST_EXPANDED, _MOST_EXPANDED_IN_REFITS = 100, 16


@dataclass(frozen=True, eq=False)
class Fit:
    """The least-squares fit of a model.

    Attributes
    ----------
    blocks, space
        The model, and what it spans.
    whole
        The space of the factorization that it was taken from, which has the same groups.
    effects, group_means
        The fitted values: their coordinates in the basis of `whole`, and their part in the groups.
    """

    blocks: Blocks
    space: Subspace
    whole: Subspace
    effects: Floats
    group_means: Floats | None = None

    @cached_property
    def weighted(self) -> Floats:
        """The fitted values times the square roots of the weights."""
        fitted = self.whole.basis @ self.effects
        # Sums over the few columns of a response are much faster in this layout.
        return np.asfortranarray(fitted if self.group_means is None else fitted + self.group_means)

    def part(self, blocks: Blocks, rotation: Floats) -> Self:
        """Fit the submodel made of the absorbed groups and the `rotation` of the other columns."""
        space = replace(self.whole, basis=self.whole.basis.part(rotation))
        effects = rotation @ (rotation.T @ self.effects)
        return replace(self, blocks=blocks, space=space, effects=effects)


class Factorization:
    """A model's fit, and the coordinates of blocks in the basis of that fit."""

    def __init__(
        self, fit: Fit, absorbed: Block | None, weights: Floats, known: Mapping[Block, Floats]
    ) -> None:
        self.fit, self._absorbed, self._weights = fit, absorbed, weights
        self._known = WeakKeyDictionary({block: (found, True) for block, found in known.items()})

    def columns(self, blocks: Blocks) -> Floats:
        """Give the coordinates of some blocks' unit columns."""
        return np.hstack([self.fit.effects[:, :0], *(self._resolve(block)[0] for block in blocks)])

    def submodel(self, blocks: Blocks) -> Fit | None:
        """Fit some blocks, which must include any that is absorbed.

        The result is None if they do not lie within the factorized model.
        """
        if blocks == self.fit.blocks:
            return self.fit
        if not all(self._resolve(block)[1] for block in blocks):
            return None
        return self.fit.part(blocks, span(self.columns(blocks)))

    def _resolve(self, block: Block) -> tuple[Floats, bool]:
        """Give a block's coordinates, and tell whether it lies wholly within the model's space."""
        if block not in self._known:
            space, parts, is_within = self.fit.space, [self.fit.effects[:, :0]], True
            if not (is_absorbed(block, self._absorbed) or space.absorbs_every_cell):
                columns = block.unit_columns(self._weights)
                for batch in column_batches(np.arange(columns.shape[1]), columns.shape[0]):
                    coordinates, rest = space.resolve(as_dense(columns[:, batch]))
                    parts.append(coordinates)
                    is_within &= bool(np.linalg.norm(rest, axis=0).max() <= ALIAS_TOLERANCE)
            self._known[block] = np.hstack(parts), is_within
        return self._known[block]


class Submodels:
    """Fits any blocks to some responses, from a factorization of the whole design if it can.

    Parameters
    ----------
    terms
        The blocks of all the formula's terms.
    constant
        The block of the intercept.
    has_intercept
        Whether the formula's model spans it.
    weights, responses
        The cells' weights and responses.
    is_refit
        Whether this is one of thousands of fits, which cannot afford patsy and WLS.
    """

    def __init__(
        self,
        terms: Blocks,
        constant: Block,
        has_intercept: bool,
        weights: Floats,
        responses: Floats,
        *,
        is_refit: bool = False,
    ) -> None:
        self._terms, self._constant = terms, constant
        self._start = (constant,) * has_intercept
        self._weights, self._responses, self._is_refit = weights, responses, is_refit
        self._most_expanded = (
            min(_MOST_EXPANDED_IN_REFITS, len(weights) - 1) if is_refit else _MOST_EXPANDED
        )

    def absorbs(self, block: Block) -> bool:
        """Tell whether a block is absorbed, in a model that has no larger one."""
        return block.is_grouping and block.n_groups > self._most_expanded

    def fit(self, blocks: Blocks) -> Fit:
        """Fit a model. One that goes beyond the formula is factorized afresh."""
        if self._constant not in blocks and any(block.is_grouping for block in blocks):
            blocks = (self._constant, *blocks)
        absorbed, fit = largest_grouping(list(filter(self.absorbs, blocks))), None
        if absorbed is None or absorbed in self._terms:
            with suppress(LimitError):  # The submodel may be within the size limits by itself.
                fit = self.factorization(absorbed).submodel(blocks)
        return fit or self.factorize(blocks, absorbed).fit

    @remembered
    def factorization(self, absorbed: Block | None) -> Factorization:
        """Factorize all the terms that can be in a submodel which absorbs `absorbed`, if any."""
        most = absorbed.n_groups if absorbed else self._most_expanded
        terms = [b for b in self._terms if b.n_groups <= most or not b.is_grouping]
        return self.factorize((*self._start, *outermost(terms)), absorbed)

    def factorize(self, blocks: Blocks, absorbed: Block | None) -> Factorization:
        """Factorize any blocks, by the solver that suits their size."""
        weights, responses = self._weights, self._responses
        width = sum(block.n_dummies for block in blocks)
        if not self._is_refit and is_ordinary(len(weights), width):
            # Always treatment coding, so that no table can depend on the user's.
            matrix = Design(blocks, lambda _: Contrast("treatment")).dense()
            solution = solve_by_wls(matrix, weights, responses)
            space = Subspace(None, solution.basis)
            return Factorization(Fit(blocks, space, space, solution.effects), None, weights, {})
        space, known = solve_sparsely(blocks, absorbed, weights)
        weighted = responses * np.sqrt(weights)[:, np.newaxis]
        if space.absorbs_every_cell:
            fit = Fit(blocks, space, space, weighted[:0], weighted)
        else:
            means = space.groups.project(weighted) if space.groups else None
            fit = Fit(blocks, space, space, space.resolve(weighted)[0], means)
        return Factorization(fit, absorbed, weights, known)
