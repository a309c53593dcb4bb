"""The null distribution of Pearson's statistic in a one-way table: exact, or simulated."""

import numpy as np
from scipy import stats

from catformula.core import limits
from catformula.core.options import seeded_generator
from catformula.core.thresholds import MOST_PARTIAL_TABLES, ROUNDING
from catformula.core.types import Floats

_COUNTS_AT_ONCE = 1_000_000


def pearson(counts: Floats, expected: Floats) -> Floats:
    """Compute Pearson's statistic along the last axis."""
    return np.sum((counts - expected) ** 2 / expected, axis=-1)


def least_tied(statistic: float) -> float:
    """Find the smallest value that counts as tied with a statistic, allowing for rounding error."""
    return statistic - ROUNDING * max(statistic, 1)


def exact_pvalue(counts: Floats, expected: Floats) -> float | None:
    """Sum the probabilities of the tables whose statistic is at least as large as this one's.

    Return None if there are too many to list. The levels are filled in one at a time, each count
    being binomial given the cases that are left. A count that is extreme enough makes the statistic
    reach the observed one whatever the later counts are. Such counts are added as two binomial
    tails, and only the others are carried on to the next level.
    """
    threshold, ascending = least_tied(float(pearson(counts, expected))), np.sort(expected)
    later = np.cumsum(ascending[::-1])[::-1][1:]
    left, so_far, probabilities = np.array([counts.sum()]), np.zeros(1), np.ones(1)
    pvalue, work = 0.0, 0.0
    for level, (mean, mean_later) in enumerate(zip(ascending, later, strict=False), 1):
        share = mean / (mean + mean_later)
        shortfall = threshold - so_far - (left - mean - mean_later) ** 2 / (mean + mean_later)
        half_width = np.sqrt(np.maximum(shortfall, 0) * share * mean_later)
        low = np.maximum(np.floor(left * share - half_width) + 1, 0)
        high = np.maximum(np.minimum(np.ceil(left * share + half_width) - 1, left), low - 1)
        tails = stats.binom.cdf(low - 1, left, share) + stats.binom.sf(high, left, share)
        pvalue += float(probabilities @ tails)

        widths = (high - low + 1).astype(np.int64)
        if level == len(later) or not widths.any():
            break
        if (work := work + widths.sum()) > MOST_PARTIAL_TABLES:
            return None
        parents = np.repeat(np.arange(len(left)), widths)
        drawn = low[parents] + np.arange(len(parents)) - (np.cumsum(widths) - widths)[parents]
        probabilities = probabilities[parents] * stats.binom.pmf(drawn, left[parents], share)
        left, so_far = left[parents] - drawn, so_far[parents] + (drawn - mean) ** 2 / mean
        # Partial tables with the same number of cases left and the same partial statistic have the
        # same completions, so they are merged.
        keys = left + 1j * np.round(so_far, 12)
        _, first, merged = np.unique(keys, return_index=True, return_inverse=True)
        left, so_far, probabilities = (
            left[first],
            so_far[first],
            np.bincount(merged, probabilities).astype(float),
        )
    return min(pvalue, 1.0)


def simulated_pvalue(counts: Floats, expected: Floats, n_resamples: int, seed: int | None) -> float:
    """Estimate the same p-value from random tables."""
    limits.RESAMPLED_ENTRIES.check(len(counts) * n_resamples, "The simulation would draw")
    generator, threshold = seeded_generator(seed), least_tied(float(pearson(counts, expected)))
    hits, at_once = 0, max(_COUNTS_AT_ONCE // len(counts), 1)
    expected = np.sort(expected)  # so that the order of the levels does not change the draws
    for start in range(0, n_resamples, at_once):
        size = min(at_once, n_resamples - start)
        drawn = generator.multinomial(int(counts.sum()), expected / expected.sum(), size)
        hits += int(np.sum(pearson(drawn.astype(float), expected) >= threshold))
    return (hits + 1) / (n_resamples + 1)
