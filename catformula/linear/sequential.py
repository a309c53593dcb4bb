"""What the terms explain as they enter one by one, from the design's factor alone."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from catformula.core.memory import remembered
from catformula.core.types import Bools, Floats, Ints
from catformula.linear.factorization import Factorization
from catformula.linear.model import LinearModel
from catformula.linear.triangle import independent_columns, triangular_factor


class SequentialFits:
    """One QR of the factor's columns, in a given order, yields the gain of every term in it.

    Terms go by their positions in the formula. `contains` says which (down) contains which.
    """

    def __init__(self, model: LinearModel, contains: Bools) -> None:
        self._model, self._contains = model, contains
        self._blocks = [model.block(term) for term in model.terms]
        self._sizes = [block.n_groups * model.submodels.absorbs(block) for block in self._blocks]

    def explained(self, order: Sequence[int] | Ints) -> Floats:
        """Give a row of the sum of squares and the df so far, after each term.

        No term may come before one that it contains.
        """
        # Each time that a still larger factor enters, another factorization takes over.
        absorbed: list[int | None] = []
        largest, size = None, 0
        for term in order:
            if self._sizes[term] > size:
                largest, size = term, self._sizes[term]
            absorbed.append(largest)
        parts, end = [], 0
        for largest, run in groupby(absorbed):
            start, end = end, end + len(list(run))
            parts.append(self._explained(order[:end], largest)[start:])
        return np.concatenate(parts)

    def _explained(self, order: Sequence[int] | Ints, absorbed: int | None) -> Floats:
        constant, responses, of_groups = self._start(absorbed)
        columns = [constant, *(self._own_columns(term, absorbed) for term in order)]
        owners = np.repeat(np.arange(len(columns)), [part.shape[1] for part in columns])
        triangle = triangular_factor(np.hstack([*columns, responses]))
        design, effects = np.hsplit(triangle, [len(owners)])
        if not (kept := independent_columns(design)).all():
            owners = owners[kept]
            effects = triangular_factor(np.hstack([design[:, kept], effects]))[:, len(owners) :]
        squares = np.sum(effects[: len(owners)] ** 2, axis=1)
        gains = np.array([np.bincount(owners, each, len(columns)) for each in (squares, None)])
        return of_groups + np.cumsum(gains.T[1:], axis=0)

    @remembered
    def _start(self, absorbed: int | None) -> tuple[Floats, Floats, Floats]:
        """Give the coordinates of any constant and of the responses, and the groups' own gain."""
        model, factorization = self._model, self._factorization(absorbed)
        responses = factorization.fit.effects @ model.coding
        constant = factorization.columns((model.constant,) * model.has_intercept)
        groups = model.effect([] if absorbed is None else [model.terms[absorbed]])
        return constant, responses, np.array([groups.sum_sq, groups.df])

    @remembered
    def _own_columns(self, term: int, absorbed: int | None) -> Floats:
        """Leave out what the terms within this one span, since they have always entered."""
        inner = np.flatnonzero(self._contains[term]).tolist()
        within = (self._own_columns(other, absorbed) for other in inner)
        earlier = np.hstack([self._start(absorbed)[0], *within])
        columns = self._factorization(absorbed).columns((self._blocks[term],))
        kept = independent_columns(triangular_factor(np.hstack([earlier, columns])))
        return columns[:, kept[earlier.shape[1] :]]

    def _factorization(self, absorbed: int | None) -> Factorization:
        return self._model.submodels.factorization(
            None if absorbed is None else self._blocks[absorbed]
        )
