"""The strata of an ``Error()`` term, and a model's least squares within each."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from catformula.core import limits
from catformula.core.rounding import rounding_variance
from catformula.core.thresholds import STRATUM_TOLERANCE
from catformula.core.types import Floats
from catformula.data.cells import Cells, Score, Units
from catformula.formula.terms import Term, Variable
from catformula.linear.blocks import Block, is_coarser
from catformula.linear.model import LinearModel
from catformula.linear.solvers.factorization import Fit
from catformula.linear.solvers.sparse_solver import absorbed_span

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
        """The multiple of each error term's variance in each stratum's expected sum of squares.

        There is a row for each stratum and a column for each error term.
        """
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
        """Tell whether the projections onto the groupings commute, by trying a random vector."""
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
    """Find the dimension that orthogonal groupings span, by inclusion and exclusion."""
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


@dataclass(frozen=True)
class StratumFit:
    """One stratum, reduced to the directions in which the model has a part there.

    Attributes
    ----------
    basis
        An orthonormal basis of those directions, with a row for each unit. A unit is a cell split
        by the variables of ``Error()``.
    design, response
        The coordinates in that basis of the model's whitened columns and of the response.
    residuals
        The model's residuals in this stratum, one for each unit.
    noise
        The largest sum of squares that is rounding error.
    """

    basis: Floats
    design: Floats
    response: Floats
    residuals: Floats
    df_resid: float
    ssr: float
    noise: float

    @property
    def mean_sq(self) -> float:
        """The residual mean square; NaN with no degrees of freedom."""
        return self.ssr / self.df_resid if self.df_resid else np.nan

    def compare(self, smaller: Floats, larger: Floats) -> tuple[int, float]:
        """Give the df and the sum of squares between two submodels, given as projectors."""
        low, high = (_column_space(self.design @ projector) for projector in (smaller, larger))
        gain = high @ (high.T @ self.response) - low @ (low.T @ self.response)
        df = high.shape[1] - low.shape[1]
        return df, float(gain @ gain) if df and gain @ gain > self.noise else 0.0


class StratumFits:
    """The fits in the grand mean and in each stratum, and the estimates that they give together."""

    def __init__(self, model: LinearModel, strata: ErrorStrata) -> None:
        self.model, self.strata = model, strata
        units, rank = strata.units, model.full.space.rank
        limits.DESIGN_ENTRIES.check(
            len(units.cases) * rank * len(strata.labels), "The strata would take"
        )
        self.whitened_cells: Floats = model.coefficients.basis.dense() / model.root_weights
        columns = np.column_stack([self.whitened_cells[units.cell], units.mean]) * strata.roots
        noise = float(units.cases @ rounding_variance(units.mean, model.shift))
        within = [0.0] * len(strata.labels) + [float(units.within.sum())]
        parts = zip(strata.split(columns), [1.0, *strata.df], within, strict=True)
        self.grand_mean, *self.fits = (_fit(*part, noise) for part in parts)

    def projector(self, fit: Fit) -> Floats:
        """Express a submodel in the whitened coordinates of the formula's model."""
        basis = self.whitened_cells * self.model.root_weights
        return basis.T @ fit.space.project(basis)

    @cached_property
    def estimator(self) -> Floats:
        """The weights that turn the units into whitened coefficients.

        Each direction is estimated in the lowest stratum that has information on it, so an
        incomplete block design gets its intra-block estimates. As in the table, a covariate
        adjusts each stratum's directions by its own slope there.
        """
        rank = self.whitened_cells.shape[1]
        unknown, weights = np.eye(rank), np.zeros((rank, len(self.strata.roots)))
        for fit in reversed([self.grand_mean, *self.fits]):
            if fit.design.size and unknown.size:
                left, sizes, right = np.linalg.svd(fit.design @ unknown)
                n_new = int(np.sum(sizes > STRATUM_TOLERANCE))
                solver = unknown @ (right[:n_new].T / sizes[:n_new]) @ left[:, :n_new].T
                slopes = fit.design @ self._covariates_beyond(unknown)
                weights += _allowing_for(solver, left[:, :n_new], slopes) @ (
                    fit.basis.T - fit.design @ weights
                )
                unknown = unknown @ right[n_new:].T
        return weights

    def _covariates_beyond(self, unknown: Floats) -> Floats:
        """Give the directions of the covariates that a lower stratum has estimated."""
        return self._covariates[:, np.linalg.norm(unknown.T @ self._covariates, axis=0) < 1 - 1e-9]

    @cached_property
    def _covariates(self) -> Floats:
        """The unit directions of the covariates' columns, taken about their reference values."""
        model, cells = self.model, self.model.cells
        held = {
            variable: replace(value, matrix=np.tile(value.reference, (cells.n_cells, 1)))
            for variable, value in cells.predictors.items()
            if isinstance(value, Score)
        }
        if not held:
            return np.empty((self.whitened_cells.shape[1], 0))
        at_reference = model.design.sparse({**cells.predictors, **held}, cells.n_cells)
        columns = model.design.sparse(cells.predictors, cells.n_cells) - at_reference
        directions = (self.whitened_cells.T * model.weights) @ columns
        lengths = np.linalg.norm(directions, axis=0)
        return directions[:, lengths > 0] / lengths[lengths > 0]

    def fitted_cells(self) -> Floats:
        """Give the cell means that those estimates predict."""
        response = self.strata.units.mean[:, np.newaxis] * self.strata.roots
        return self.whitened_cells @ (self.estimator @ response)


def _allowing_for(solver: Floats, own: Floats, others: Floats) -> Floats:
    """Adjust a least-squares solver for the `own` columns so that it also allows for `others`.

    Any of the `others` that is aliased with `own` and the earlier ones is left out.
    """
    kept, apart = others[:, :0], others[:, :0]
    for column in others.T:
        trial = np.column_stack([kept, column])
        wider = _column_space(trial - own @ (own.T @ trial))
        if wider.shape[1] == trial.shape[1]:
            kept, apart = trial, wider
    return solver - solver @ kept @ np.linalg.solve(apart.T @ kept, apart.T)


def _fit(part: Floats, df: float, within: float, noise: float) -> StratumFit:
    design, response = part[:, :-1], part[:, -1]
    basis = _column_space(design)
    along = basis.T @ response
    residuals, df_resid = response - basis @ along, df - basis.shape[1]
    ssr = float(residuals @ residuals) + within
    if ssr <= noise:
        ssr = 0.0
    return StratumFit(basis, basis.T @ design, along, residuals, df_resid, ssr, noise)


def _column_space(columns: Floats) -> Floats:
    if np.linalg.norm(columns) <= STRATUM_TOLERANCE:
        return columns[:, :0]
    left, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return left[:, sizes > STRATUM_TOLERANCE]


def factors_within(cells: Cells, strata: ErrorStrata, term: int) -> list[Variable]:
    """List the model's factors that vary within the groups of one error term."""
    cell, n_units = strata.units.cell, len(strata.units.cell)
    return [
        variable
        for variable in filter(cells.is_factor, cells.predictors)
        if not is_coarser(
            Block.of({variable: cells.key(variable).take(cell)}, n_units), strata.groups[term]
        )
    ]
