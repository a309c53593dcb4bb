"""A formula's linear model on the cells, and comparisons between its submodels."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce
from typing import Any

import numpy as np

from catformula import _limits
from catformula._typing import Floats
from catformula.data.cells import Cells, Score
from catformula.formula.terms import Term, Variable
from catformula.linear.coefficients import Coefficients, fit_coefficients
from catformula.linear.design import Design
from catformula.linear.subspace import Block, Subspace, check_dense_size, row_products, span

# Below this share of the response's sum of squares, what remains is rounding error.
_NEGLIGIBLE = 1e-28
_CACHED_ENTRIES = 1 << 22

Blocks = tuple[Block, ...]


@dataclass(frozen=True)
class Fit:
    """A submodel, and its fitted values times the square roots of the weights."""

    space: Subspace
    weighted: Floats


@dataclass(frozen=True)
class Comparison:
    """What a larger model adds to a smaller one that it contains."""

    smaller: Fit
    larger: Fit
    df: int
    sum_sq: float


class LinearModel:
    """Weighted least squares of one or several response columns on the cells.

    Parameters
    ----------
    cells
        The cells and their formula.
    weights
        Each cell's weight.
    responses
        One row per cell, less `shift`.
    shift
        A constant taken off the responses.
    contrasts
        The coding of the factors that do not state their own.
    """

    def __init__(
        self, cells: Cells, weights: Floats, responses: Floats, shift: float, contrasts: str
    ) -> None:
        self._arguments = (cells, weights, responses, shift, contrasts)
        self.cells, self.weights, self.contrasts = cells, weights, contrasts
        self.terms = cells.formula.terms
        self._blocks: dict[Term, Block] = {}
        self.constant = Block(np.zeros(cells.n_cells, dtype=np.intp), 1)
        self.saturated = Block(np.arange(cells.n_cells), cells.n_cells)
        dense_width = self._check_size()
        self.has_intercept = cells.formula.intercept or self._spans_constant()
        if not self.has_intercept:
            responses, shift = responses + shift, 0.0
        self.responses, self.shift = responses, shift
        self._all_blocks = self.blocks(self.terms)
        self.root_weights = np.sqrt(weights)[:, np.newaxis]
        self._weighted = responses * self.root_weights
        self._noise = _NEGLIGIBLE * float(np.sum(self._weighted**2))
        entries = cells.n_cells * (dense_width + responses.shape[1])
        self._recent_fit = lru_cache(max(2, _CACHED_ENTRIES // entries))(self._fit)

    def __reduce__(self) -> tuple[Any, ...]:
        # patsy's design objects cannot be pickled, and all that is cached can be made again.
        return LinearModel, self._arguments

    @cached_property
    def design(self) -> Design:
        """The coded design, which only coefficients need."""
        return Design(self.cells, self.contrasts)

    @cached_property
    def coefficients(self) -> Coefficients:
        """The coefficients of the formula's model."""
        rank = self.full.space.rank
        return fit_coefficients(self.design, self.weights, self.responses, self.shift, rank)

    @cached_property
    def full(self) -> Fit:
        """The fit of the formula's model."""
        return self._fit(self._all_blocks)

    def fit(self, blocks: Blocks) -> Fit:
        """Fit a submodel, or recall it; a large model keeps only its latest few."""
        return self.full if blocks == self._all_blocks else self._recent_fit(blocks)

    def unweighted(self, fit: Fit) -> Floats:
        """Get a fit's values for each cell, less `shift`."""
        return fit.weighted / self.root_weights

    def factors_of(self, term: Term) -> tuple[Variable, ...]:
        """List the term's factors."""
        return tuple(variable for variable in term.variables if self.cells.is_factor(variable))

    def scores_of(self, term: Term) -> frozenset[Variable]:
        """List the term's numeric variables."""
        return term.members.difference(self.factors_of(term))

    def is_within(self, inner: Term, outer: Term) -> bool:
        """Tell whether the columns of `outer` span those of a lower-order term."""
        return outer.contains(inner) and self.scores_of(inner) == self.scores_of(outer)

    def block(self, term: Term) -> Block:
        """Get a term's columns, with an indicator for every observed combination of levels."""
        if term not in self._blocks:
            grouping = self.cells.group(self.factors_of(term))
            matrices = [score.matrix for score in self._scores(term)]
            scores = reduce(row_products, matrices) if matrices else None
            self._blocks[term] = Block(grouping.ids, grouping.n_groups, scores)
        return self._blocks[term]

    def blocks(self, terms: Iterable[Term]) -> Blocks:
        """Get blocks that span the intercept, if there is one, and `terms`.

        Indicators span the same space as any coding, so no sum of squares depends on the coding.
        """
        chosen = set(terms)
        ordered = [term for term in self.terms if term in chosen]
        ordered += sorted(chosen.difference(ordered), key=lambda term: term.label)
        needed = (self.block(term) for term in self._outermost(ordered))
        return (*[self.constant] * self.has_intercept, *needed)

    def compare(self, smaller: Blocks, larger: Blocks) -> Comparison:
        """Measure what the `larger` model adds to the `smaller`."""
        small, large = self.fit(smaller), self.fit(larger)
        df = large.space.rank - small.space.rank
        sum_sq = float(np.sum((large.weighted - small.weighted) ** 2))
        return Comparison(small, large, df, sum_sq if df and sum_sq > self._noise else 0.0)

    def effect(self, terms: Iterable[Term], given: Iterable[Term] = ()) -> Comparison:
        """Measure what `terms` add to the terms `given`."""
        given = tuple(given)
        return self.compare(self.blocks(given), self.blocks((*given, *terms)))

    def between_cells(self) -> Comparison:
        """Measure what the cells' own means add to a model with no terms."""
        return self.compare(self.blocks(()), (self.saturated,))

    @cached_property
    def lack_of_fit(self) -> Comparison:
        """What the cells' own means add to the formula's model."""
        return self.compare(self._all_blocks, (self.saturated,))

    def _fit(self, blocks: Blocks) -> Fit:
        space = span(blocks, self.weights)
        return Fit(space, space.project(self._weighted))

    def _scores(self, term: Term) -> list[Score]:
        predictors = (self.cells.predictors[variable] for variable in term.variables)
        return [predictor for predictor in predictors if isinstance(predictor, Score)]

    def _outermost(self, terms: Iterable[Term]) -> list[Term]:
        terms = list(terms)
        return [t for t in terms if not any(self.is_within(t, other) for other in terms)]

    def _spans_constant(self) -> bool:
        if any(not self.scores_of(term) for term in self.terms):
            return True
        blocks = [self.block(term) for term in self.terms]  # such as dummies coded by hand
        return span([self.constant, *blocks], self.weights).rank == span(blocks, self.weights).rank

    def _check_size(self) -> int:
        """Refuse too large a design before building it; return the number of dense columns."""
        widths: dict[Term, int] = {}
        absorbed = 0
        for term in self._outermost(self.terms):
            if scores := self._scores(term):
                groups = self.cells.group(self.factors_of(term)).n_groups
                widths[term] = groups * math.prod(score.matrix.shape[1] for score in scores)
            else:
                widths[term] = self.block(term).n_groups
                absorbed = max(absorbed, widths[term])
        widest = max(widths, key=widths.__getitem__, default=None)
        if widest is not None:
            subject = f"The model, whose largest term is {widest.label}, has"
            _limits.DESIGN_COLUMNS.check(sum(widths.values()), subject)
        dense_width = sum(widths.values()) - absorbed
        if absorbed < self.cells.n_cells:
            check_dense_size(self.cells.n_cells, dense_width)
        return dense_width
