"""A formula's linear model on the cells, and comparisons between its submodels."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from catformula.core import limits
from catformula.core.factor import Contrast, Factor
from catformula.core.progress import with_progress
from catformula.core.rounding import rounding_variance
from catformula.core.types import Floats
from catformula.data.cells import Cells, Predictor
from catformula.formula.terms import Term, Variable
from catformula.linear.blocks import Block, Blocks, outermost
from catformula.linear.coefficients import Coefficients, fit_coefficients
from catformula.linear.design import Design
from catformula.linear.solvers.basis import MOST_HELD, Basis
from catformula.linear.solvers.factorization import Fit, Submodels
from catformula.linear.solvers.sparse_solver import absorbed_span, check_dense_size
from catformula.linear.solvers.subspace import Subspace
from catformula.linear.solvers.triangle import complement


@dataclass(frozen=True, eq=False)
class Comparison:
    """What a larger model adds to a smaller one that it contains."""

    smaller: Fit
    larger: Fit
    df: int
    sum_sq: float

    @cached_property
    def directions(self) -> Basis:
        """An orthonormal basis of what is added."""
        return self.larger.space.beyond(self.smaller.space)

    @property
    def shares_groups(self) -> bool:
        """Whether both models absorb the same groups, so that `directions` are cheap."""
        return self.larger.space.absorbs_as(self.smaller.space)

    @cached_property
    def leverage(self) -> Floats:
        """The diagonal of the difference between the two projectors."""
        if self.shares_groups:
            return self.directions.leverage
        return self.larger.space.leverage - self.smaller.space.leverage

    @property
    def smaller_leverage(self) -> Floats:
        """The diagonal of the smaller model's projector."""
        self.share_leverage()
        return self.smaller.space.leverage

    def share_leverage(self) -> None:
        """Find one model's leverage from the other's, since a wide model's own takes long.

        In a table of type 1 the smaller model's is known from the row above. In one of type 2 the
        larger model is mostly the whole one.
        """
        smaller, larger = self.smaller.space, self.larger.space
        if larger is self.larger.whole and not smaller.knows_leverage:
            smaller.learn_leverage(np.maximum(larger.leverage - self.leverage, 0))
        elif not larger.knows_leverage:
            larger.learn_leverage(smaller.leverage + self.leverage)


class LinearModel:
    """Weighted least squares of one or several response columns on the cells.

    Parameters
    ----------
    cells
        The cells and their formula.
    weights
        Each cell's weight.
    responses
        One row per cell, with `shift` already subtracted.
    shift
        A constant taken off the responses.
    contrasts
        The coding of the factors that do not state their own.
    coding
        Sums of squares are those of the responses times this matrix; by default, of the responses.
    """

    def __init__(
        self,
        cells: Cells,
        weights: Floats,
        responses: Floats,
        shift: float,
        contrasts: str,
        coding: Floats | None = None,
    ) -> None:
        self._arguments = (cells, weights, responses, shift, contrasts, coding)
        self.coding = np.eye(responses.shape[1]) if coding is None else coding
        self.cells, self.weights, self.contrasts = cells, weights, contrasts
        self.terms = cells.formula.terms
        self._blocks: dict[Term, Block] = {}
        self.constant = Block({}, np.zeros(cells.n_cells, dtype=np.intp), 1)
        self.saturated = Block.of_groups(np.arange(cells.n_cells), cells.n_cells)
        self._check_size()
        self.has_intercept = cells.formula.intercept or self._spans_constant()
        if not self.has_intercept:
            responses, shift = responses + shift, 0.0
        self.responses, self.shift = responses, shift
        self._all_blocks = self.blocks(self.terms)
        self.root_weights = np.sqrt(weights)[:, np.newaxis]
        # A sum of squares that is no larger than this is rounding error.
        self.noise = float(np.sum(weights @ rounding_variance(responses, shift)))
        self._fits_in_use: WeakValueDictionary[Blocks, Fit] = WeakValueDictionary()
        self.submodels = self.submodels_of(weights, responses)

    def __reduce__(self) -> tuple[Any, ...]:
        # patsy's design objects cannot be pickled, and all that is cached can be made again.
        return LinearModel, self._arguments

    def submodels_of(
        self, weights: Floats, responses: Floats, *, is_refit: bool = False
    ) -> Submodels:
        """Prepare to fit any subset of the terms, with the given cell weights and responses."""
        terms = tuple(map(self.block, self.terms))
        return Submodels(
            terms, self.constant, self.has_intercept, weights, responses, is_refit=is_refit
        )

    def with_predictors(self, changed: Mapping[Variable, Predictor]) -> "LinearModel":
        """Make the same model with other values for some predictors."""
        cells = replace(self.cells, predictors={**self.cells.predictors, **changed})
        return LinearModel(cells, *self._arguments[1:])

    def with_term(self, term: Term) -> "LinearModel":
        """Make the model that has one more term, of the same predictors."""
        cells = replace(self.cells, formula=replace(self.cells.formula, terms=(*self.terms, term)))
        return LinearModel(cells, *self._arguments[1:])

    def with_responses(self, responses: Floats) -> "LinearModel":
        """Make the same model of other values, which are given minus the same shift."""
        return LinearModel(self.cells, self.weights, responses, self.shift, self.contrasts)

    def with_sum_coding(self) -> "LinearModel":
        """Make the same model with every factor sum-coded, whatever coding it states."""
        factors = {v: x for v, x in self.cells.predictors.items() if isinstance(x, Factor)}
        return self.with_predictors(
            {v: replace(x, contrast=Contrast("sum")) for v, x in factors.items()}
        )

    @cached_property
    def design(self) -> Design:
        """The formula's design under the user's coding, which only coefficients depend on."""
        constant = [self.constant] if self.cells.formula.intercept else []
        blocks = (*constant, *map(self.block, self.terms))
        least_width = sum(
            math.prod(
                x.n_levels - 1 if isinstance(x, Factor) else x.shape[1] for x in b.values.values()
            )
            for b in blocks
        )
        limits.DENSE_COLUMNS.check(least_width, "A table of coefficients would have at least")
        return Design(blocks, lambda factor: factor.contrast or Contrast(self.contrasts))

    @cached_property
    def coefficients(self) -> Coefficients:
        """The coefficients of the formula's model."""
        return fit_coefficients(
            self.design, self.full.space, self.weights, self.responses, self.shift
        )

    def cell_shares(self, whitened: Floats) -> Iterator[Floats]:
        """Give the weight of each cell's total (rows) in each combination (columns), in batches."""
        step = max(1, MOST_HELD // 2 // self.cells.n_cells)
        for start in with_progress(range(0, len(whitened), step), "Estimating", "batches"):
            yield self.coefficients.basis @ whitened[start : start + step].T / self.root_weights

    @cached_property
    def full(self) -> Fit:
        """The fit of the formula's model."""
        return self.submodels.fit(self._all_blocks)

    def fit(self, blocks: Blocks) -> Fit:
        """Fit a submodel, or recall it if it is still in use."""
        if blocks == self._all_blocks:
            return self.full
        if (fit := self._fits_in_use.get(blocks)) is None:
            fit = self._fits_in_use[blocks] = self.submodels.fit(blocks)
        return fit

    def unweighted(self, fit: Fit) -> Floats:
        """Get a fit's values for each cell, minus `shift`."""
        return fit.weighted / self.root_weights

    def factors_of(self, term: Term) -> tuple[Variable, ...]:
        """List the term's factors."""
        return tuple(variable for variable in term.variables if self.cells.is_factor(variable))

    def scores_of(self, term: Term) -> frozenset[Variable]:
        """List the term's numeric variables."""
        return term.members.difference(self.factors_of(term))

    def is_within(self, inner: Term, outer: Term) -> bool:
        """Tell whether the columns of `outer` span those of a lower-order term."""
        return self.block(inner).is_within(self.block(outer))

    def block(self, term: Term) -> Block:
        """Get a term's values on the cells."""
        if term not in self._blocks:
            predictors = {variable: self.cells.predictors[variable] for variable in term.variables}
            self._blocks[term] = Block.of(predictors, self.cells.n_cells)
        return self._blocks[term]

    def blocks(self, terms: Iterable[Term]) -> Blocks:
        """Get the submodel of the intercept, if there is one, and `terms`."""
        chosen = set(terms)
        ordered = [term for term in self.terms if term in chosen]
        ordered += sorted(chosen.difference(ordered), key=lambda term: term.label)
        constant = [self.constant] if self.has_intercept else []
        return (*constant, *outermost(list(map(self.block, ordered))))

    def compare(self, smaller: Blocks, larger: Blocks) -> Comparison:
        """Measure what the `larger` model adds to the `smaller`."""
        return self._compare_fits(self.fit(smaller), self.fit(larger))

    def constrain(self, whitened: Floats) -> Comparison:
        """Compare the formula's model with that in which some orthonormal combinations are zero."""
        whole = self._whitened_fit
        return self._compare_fits(whole.part((), complement(whitened.T)), whole)

    def effect(self, terms: Iterable[Term], given: Iterable[Term] = ()) -> Comparison:
        """Measure what `terms` add to the terms `given`."""
        given = tuple(given)
        return self.compare(self.blocks(given), self.blocks((*given, *terms)))

    @cached_property
    def all_terms(self) -> Comparison:
        """What the formula's terms add to a model with none."""
        return self.effect(self.terms)

    @cached_property
    def between_cells(self) -> Comparison:
        """What the cells' own means add to a model with no terms."""
        return self._compare_fits(self.fit(self.blocks(())), self._cell_means)

    @cached_property
    def lack_of_fit(self) -> Comparison:
        """What the cells' own means add to the formula's model."""
        return self._compare_fits(self.full, self._cell_means)

    @cached_property
    def _cell_means(self) -> Fit:
        fit = self.submodels.factorize((self.saturated,), self.saturated).fit
        self._fits_in_use[fit.blocks] = fit
        return fit

    @cached_property
    def _whitened_fit(self) -> Fit:
        """The formula's fit, in the whitened coordinates that linear combinations use."""
        space = Subspace(None, self.coefficients.basis)
        return Fit(self._all_blocks, space, space, space.resolve(self.full.weighted)[0])

    def _compare_fits(self, small: Fit, large: Fit) -> Comparison:
        df = large.space.rank - small.space.rank
        is_alike = small.whole is large.whole
        gain = large.effects - small.effects if is_alike else large.weighted - small.weighted
        sum_sq = float(np.sum((gain @ self.coding) ** 2))
        return Comparison(small, large, df, sum_sq if df and sum_sq > self.noise else 0.0)

    def _spans_constant(self) -> bool:
        if any(not self.scores_of(term) for term in self.terms):
            return True
        # Numeric columns can span the constant too, as dummies that were coded by hand do.
        blocks = [self.block(term) for term in self.terms]
        without = absorbed_span(blocks, self.weights)
        return absorbed_span([self.constant, *blocks], self.weights).rank == without.rank

    def _check_size(self) -> None:
        """Refuse too large a design before building it."""
        blocks = outermost(list(map(self.block, self.terms)))
        width = sum(block.n_columns for block in blocks)
        if blocks:
            widest = max(blocks, key=lambda block: block.n_columns)
            subject = f"The model, whose largest term is {widest.term.label}, has"
            limits.DESIGN_COLUMNS.check(width, subject)
        absorbed = max((block.n_groups for block in blocks if block.is_grouping), default=0)
        if absorbed < self.cells.n_cells:
            check_dense_size(width - absorbed)
