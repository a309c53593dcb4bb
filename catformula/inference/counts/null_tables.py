"""Random tables from a fitted model, which do not depend on any label or order."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from catformula.core.thresholds import FEWEST_DRAWS, MOST_DRAWS, ROUNDING
from catformula.core.types import Floats, Ints
from catformula.inference.profiles import onto_simplex
from catformula.linear.solvers.subspace import Subspace

_TABLES_AT_ONCE, _ENTRIES_AT_ONCE = 500, 200_000


@dataclass(frozen=True)
class Arrangement:
    """An order of a table's cells and response levels that follows from its numbers alone.

    Two tables that differ only in their labels, or in the order of their rows or terms, then get
    the same random draws.
    """

    counts: Floats
    coding: Floats
    spaces: Sequence[Subspace]

    @cached_property
    def kinds(self) -> Ints:
        """Number the cells and then the levels, giving one number to those that look alike."""
        return self._refined(np.repeat([0, 1], self.counts.shape))

    @cached_property
    def order(self) -> tuple[Ints, Ints]:
        """The positions of the cells, and of the levels, in that order."""
        kinds, n_cells = self.kinds, len(self.counts)
        while (sizes := np.bincount(kinds)).max() > 1:
            # Which of some like members goes first does not matter, but it can tell others apart.
            members = np.flatnonzero(kinds == np.argmax(sizes > 1))
            marks = np.zeros(len(kinds))
            marks[members[0]] = 1
            finer = self._refined(_split(kinds, marks))
            if finer.max() == kinds.max() + 1:  # It told none apart, so neither will the others.
                marks[members] = np.arange(len(members))
                finer = self._refined(_split(kinds, marks))
            kinds = finer
        return np.argsort(kinds[:n_cells]), np.argsort(kinds[n_cells:])

    def _refined(self, kinds: Ints) -> Ints:
        """Split each kind by its ties to the other kinds, until no more can be split.

        Each kind gets a random tag, and each member a hash of the tags that the counts, the coding
        and the models tie it to. The cosines, roots and pi serve only to keep unlike sums apart.
        """
        tags, gram = np.random.default_rng(0).random(len(kinds)), self.coding @ self.coding.T
        links = np.cos(self.counts)
        while kinds.max() < len(kinds) - 1:
            cells, levels = np.split(tags[kinds], [len(links)])
            down = links @ levels
            for space in self.spaces:
                down = np.pi * down + space.project(cells) + np.sqrt(space.leverage + 1)
            across = cells @ links + gram @ levels + np.sqrt(np.diag(gram) + 1)
            if (finer := _split(kinds, np.append(down, across))).max() == kinds.max():
                break
            kinds = finer
        return kinds


def _split(kinds: Ints, values: Floats) -> Ints:
    """Split each kind by any values that differ beyond rounding, and number the parts in order."""
    order = np.lexsort([values, kinds])
    is_new = (np.diff(kinds[order]) > 0) | (np.diff(values[order]) > ROUNDING)
    return np.append(0, np.cumsum(is_new))[np.argsort(order)]


def affordable_draws(counts: Floats, budget: int) -> int:
    """Count the tables that a `budget` of entries allows; 0 if too few, or the counts not whole."""
    n_draws = min(budget // counts.size, MOST_DRAWS)
    return n_draws if n_draws >= FEWEST_DRAWS and not np.any(counts % 1) else 0


def draw_tables(table: Arrangement, profiles: Floats, n_draws: int) -> Iterator[Floats]:
    """Draw batches of sample proportions, indexed by cell, table and response level."""
    down, across = table.order
    counts = table.counts[np.ix_(down, across)].astype(np.int64)
    # The counts are the seed, so that the samples of one design do not all share one error.
    generator = np.random.default_rng(counts.ravel().astype(np.uint32))
    # The probabilities are rounded so that the solver's rounding error cannot change the draws.
    probabilities = onto_simplex(profiles[down][:, across].round(9))[:, np.newaxis]
    sizes = counts.sum(axis=1, keepdims=True)
    step = max(1, min(_TABLES_AT_ONCE, _ENTRIES_AT_ONCE // profiles.size))
    for start in range(-1, n_draws, step):  # so that a p-value's divisor is a round number
        size = min(start + step, n_draws) - max(start, 0)
        drawn = generator.multinomial(sizes, probabilities, (len(sizes), size))
        yield (drawn / sizes[:, :, np.newaxis])[np.argsort(down)][:, :, np.argsort(across)]
