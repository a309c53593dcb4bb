"""Random tables, for tests whose counts are too small for the chi-square approximation."""

from collections.abc import Callable

import numpy as np

from catformula.core import limits
from catformula.core.options import check_whole, seeded_generator
from catformula.core.progress import progress_bar
from catformula.core.types import Floats, Ints

_RESAMPLES_AT_ONCE = 20_000
# Statistics that agree to this relative tolerance count as tied, so that rounding error cannot
# break a tie.
_RELATIVE_TIE = 1e-11


def simulate_pvalue(
    table: Floats,
    score: Callable[[Ints, int, int], Floats],
    n_resamples: int,
    seed: int | None,
    *,
    are_columns_ordered: bool = False,
) -> float:
    """Estimate how often a random table with these margins scores as high as `table`.

    The statistic must be a sum of ``score(counts, row, column)`` over the entries, so that no
    table need be stored. scipy's sampler is not used since it allocates one float per case. Rows
    and columns are drawn in the order of their totals, so that no label changes the result.
    """
    check_whole("n_resamples", n_resamples)
    limits.RESAMPLED_CASES.check(table.sum(), "Random tables would hold")
    # Each entry also costs a fixed overhead, worth about a hundred draws.
    limits.RESAMPLED_ENTRIES.check(table.size * (n_resamples + 100), "The simulation would draw")
    rows, columns = np.argsort(table.sum(axis=1)).tolist(), list(range(table.shape[1]))
    if not are_columns_ordered:
        columns = np.argsort(table.sum(axis=0)).tolist()
    generator, counts = seeded_generator(seed), table[np.ix_(rows, columns)].astype(np.int64)
    terms = [score(np.array([x]), rows[i], columns[j])[0] for (i, j), x in np.ndenumerate(counts)]
    threshold = sum(terms) - _RELATIVE_TIE * np.abs(terms).sum()

    hits = 0
    with progress_bar(n_resamples * len(counts), "Resampling", "rows") as bar:
        for start in range(0, n_resamples, _RESAMPLES_AT_ONCE):
            size = min(_RESAMPLES_AT_ONCE, n_resamples - start)
            unused = np.tile(counts.sum(axis=0)[:, np.newaxis], size)
            statistics = np.zeros(size)
            for row, row_total in zip(rows, counts.sum(axis=1), strict=True):
                wanted, later = np.full(size, row_total), unused.sum(axis=0)
                for column, available in zip(columns, unused, strict=True):
                    later -= available
                    drawn = generator.hypergeometric(available, later, wanted)
                    statistics += score(drawn, row, column)
                    wanted -= drawn
                    available -= drawn
                bar.update(size)
            hits += int((statistics >= threshold).sum())
    return (hits + 1) / (n_resamples + 1)
