"""Measures of association that ignore order, and helpers that the ordinal measures share.

The asymmetric measures predict the column from the row. Each measure here is biased upwards and far
from normal near 0, so none gets a symmetric interval.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from catformula.core.thresholds import CONTENDING_ERRORS, NEGLIGIBLE
from catformula.core.types import Bools, Floats
from catformula.data.collect import collect_counts
from catformula.data.study import open_study
from catformula.errors import warnings_to
from catformula.inference.analysis import analyse, sampling_of
from catformula.inference.counts.adjusted_tau import adjusted_tau, plain_tau
from catformula.inference.distributions.tails import normal_multiplier
from catformula.inference.distributions.tau import AdjustedTau, variance_slope
from catformula.inference.null_law import null_law
from catformula.linear.model import LinearModel

_LARGE_EXPECTED, _LONGEST_SUM = 20, 70


class Measured(NamedTuple):
    """An estimate, its large-sample standard error, and its confidence limits."""

    estimate: float
    se: float
    lower: float
    upper: float


Measurer = Callable[[Floats, float], Measured]


def delta_variance(counts: Floats, gradient: Floats) -> float:
    """Find the delta-method variance of a function of the cell proportions, from its gradient."""
    deviations = gradient - np.average(gradient, weights=counts)
    return float(np.average(deviations**2, weights=counts) / counts.sum())


def allowing_for_empty_cells(measure: Measurer) -> Measurer:
    """Widen a measure's interval to cover that of the table with pseudo-counts added.

    Empty cells make a standard error too small, and at the extremes zero. The pseudo-counts are
    spread evenly over the cells. They total z²/2, which is what Agresti and Coull add to each
    outcome of a proportion.
    """

    @functools.wraps(measure)
    def widened(counts: Floats, alpha: float) -> Measured:
        own = measure(counts, alpha)
        smoothed = measure(counts + normal_multiplier(alpha) ** 2 / 2 / counts.size, alpha)
        return own._replace(
            lower=min(own.lower, smoothed.lower), upper=max(own.upper, smoothed.upper)
        )

    return widened


@allowing_for_empty_cells
def cramers_v(counts: Floats, alpha: float) -> Measured:
    """Compute Cramér's V, the square root of Pearson's statistic over its maximum."""
    n, (joint, rows, columns) = counts.sum(), _shares(counts)
    most, ratios = min(counts.shape) - 1, joint / (rows * columns)
    square = min(float(np.sum(rows * columns * (ratios - 1) ** 2)) / most, 1.0)
    by_row, by_column = (np.sum(joint * ratios, axis=axis, keepdims=True) for axis in (1, 0))
    variance = delta_variance(counts, (2 * ratios - by_row / rows - by_column / columns) / most)

    df = (counts.shape[0] - 1) * (counts.shape[1] - 1)
    null_variance = max(_null_variance_of_pearson(counts), 2 * df) / (n * most) ** 2
    bias = df / (n - 1) / most
    slope = variance_slope(square, variance, bias, 4 / (n * most))
    lower, upper = AdjustedTau.of_measure(square, bias, null_variance, slope).interval(alpha)
    se = math.sqrt(variance / square) / 2 if square > NEGLIGIBLE**2 else math.nan
    return Measured(math.sqrt(square), se, math.sqrt(lower), math.sqrt(upper))


def tau(counts: Floats, alpha: float) -> Measured:
    """Give Goodman and Kruskal's tau, with the interval that `catanova` gives it."""
    rows, columns = np.indices(counts.shape).reshape(2, -1)
    entries = {"row": pd.Categorical(rows), "column": pd.Categorical(columns), "n": counts.ravel()}
    with warnings_to(lambda *_: None):  # The caller has checked the table, in the user's terms.
        cells = collect_counts(open_study("column ~ row", entries, freq="n", missing="drop"))
    model = LinearModel(cells, cells.weight, cells.profiles, 0.0, "treatment")
    analysis = analyse(model, sampling_of(cells))
    plain = plain_tau(analysis, model.all_terms)
    adjusted = adjusted_tau(analysis, model.all_terms, null_law(analysis, model.all_terms))
    return Measured(plain.values.item(), plain.se.item(), *adjusted.interval(alpha))


@allowing_for_empty_cells
def theil_u(counts: Floats, alpha: float) -> Measured:
    """Compute Theil's U, the share of the columns' entropy that the rows explain."""
    n, (joint, rows, columns) = counts.sum(), _shares(counts)
    entropy = float(special.entr(columns).sum())
    estimate = float(np.clip(special.kl_div(joint, rows * columns).sum() / entropy, 0, 1))
    log_ratios = np.log(np.where(joint > 0, joint / (rows * columns), 1))
    variance = delta_variance(counts, (log_ratios + estimate * np.log(columns)) / entropy)

    df, unit = (counts.shape[0] - 1) * (counts.shape[1] - 1), 1 / (2 * n * entropy)
    null_mean = _null_mean_of_g(counts)
    null_variance = 2 * max(null_mean**2 / df, null_mean) * unit**2
    slope = variance_slope(estimate, variance, null_mean * unit, 4 * unit)
    adjusted = AdjustedTau.of_measure(estimate, null_mean * unit, null_variance, slope)
    return Measured(estimate, math.sqrt(variance), *adjusted.interval(alpha))


def lambda_(counts: Floats, alpha: float) -> Measured:
    """Compute lambda, the share of errors in predicting the column that knowing the row avoids.

    That is one minus a ratio of paired error rates, which gets Bonett and Price's interval.
    Predicting by the largest of several similar counts understates the errors, so each limit is
    moved outwards by an estimate of that selection bias.
    """
    n, totals = counts.sum(), counts.sum(axis=0)
    levels, mode = np.arange(len(totals)), int(totals.argmax())
    guesses = np.where(counts[:, mode] == counts.max(axis=1), mode, counts.argmax(axis=1))
    errors, blind_errors = n - counts.max(axis=1).sum(), n - totals[mode]
    ratio = float(errors / blind_errors)
    gradient = (ratio * (levels != mode) - (levels != guesses[:, np.newaxis])) * n / blind_errors
    se = math.sqrt(delta_variance(counts, gradient)) if ratio < 1 else math.nan

    # Count the discordant cases, which one of the two predictions (with and without the row) gets
    # right and the other wrong, in every row where the two could differ.
    rivals = np.delete(counts, mode, axis=1).max(axis=1)
    may_differ = _contends(rivals, counts[:, mode]) | (_selection_bias(totals[np.newaxis]) > 0)
    discordant = float(np.sum((rivals + counts[:, mode])[may_differ]))
    debiased = (
        min(errors + _selection_bias(counts), n),
        min(blind_errors + _selection_bias(totals[np.newaxis]), n),
    )
    least = 1 / _largest_ratio(debiased[1], errors, discordant, n, alpha)
    most = _largest_ratio(debiased[0], blind_errors, discordant, n, alpha)
    return Measured(1 - ratio, se, max(1 - most, 0.0), 1 - least)


def _shares(counts: Floats) -> tuple[Floats, Floats, Floats]:
    joint = counts / counts.sum()
    return joint, joint.sum(axis=1, keepdims=True), joint.sum(axis=0, keepdims=True)


def _null_variance_of_pearson(counts: Floats) -> float:
    """Give Haldane's exact null variance of Pearson's statistic, given the margins.

    Rare levels can make it exceed the chi-square variance, which is twice the df.
    """
    if (n := counts.sum()) <= 3:
        return 0.0
    margins = counts.sum(axis=1), counts.sum(axis=0)
    sizes = np.array([(len(m) - 1) * (n - len(m)) / (n - 1) for m in margins])
    unevenness = np.array([(n * np.sum(1 / m) - len(m) ** 2) / (n - 2) for m in margins])
    return float(2 * n / (n - 3) * np.prod(sizes - unevenness) + n**2 / (n - 1) * unevenness.prod())


def _null_mean_of_g(counts: Floats) -> float:
    """Find the null mean of G given the margins, which in a sparse table is far from the df."""
    n = np.ceil(counts.sum())
    (rows, n_rows), (columns, n_columns) = (
        np.unique(np.clip(counts.sum(axis=axis).round(), 1, n - 1), return_counts=True)
        for axis in (1, 0)
    )
    row, column = np.meshgrid(rows, columns, indexing="ij")
    expected = row * column / n
    means = (1 - row / n) * (1 - column / n) * n / (n - 1)
    is_small = expected < _LARGE_EXPECTED
    row, column, expected = (x[is_small, np.newaxis] for x in (row, column, expected))
    observed = np.maximum(row + column - n, 0) + np.arange(_LONGEST_SUM)
    ratios = np.maximum(row - observed, 0) * np.maximum(column - observed, 0)
    ratios /= (observed + 1) * (n - row - column + observed + 1)
    probabilities = np.cumprod(np.hstack([np.ones_like(row), ratios[:, :-1]]), axis=1)
    means[is_small] = (
        2
        * np.sum(probabilities * special.kl_div(observed, expected), 1)
        / probabilities.sum(axis=1)
    )
    return float(n_rows @ means @ n_columns)


def _contends(counts: Floats, largest: Floats) -> Bools:
    return largest - counts <= CONTENDING_ERRORS * np.sqrt(largest + counts)


def _selection_bias(counts: Floats) -> float:
    """Estimate the upward bias of each row's largest count, summed over the rows.

    The counts that are close to a row's largest are taken to have the same mean. The bias is then
    the expected maximum of that many standard normal variables, times the counts' standard
    deviation.
    """
    is_rival = _contends(counts, counts.max(axis=1, keepdims=True))
    n_rivals = is_rival.sum(axis=1)
    largest_normal = special.ndtri((n_rivals - 0.375) / (n_rivals + 0.25))  # Blom's approximation
    return float(largest_normal @ np.sqrt(np.sum(counts * is_rival, axis=1) / n_rivals))


def _largest_ratio(above: float, below: float, discordant: float, n: float, alpha: float) -> float:
    """Give Bonett and Price's upper limit for a ratio of two counts among the same cases."""
    if not below:
        return math.inf
    counts = np.array([above, below])
    apart = np.sqrt((1 - (counts + 1) / (n + 2)) / (counts + 1)).sum()
    z = normal_multiplier(alpha) * math.sqrt((discordant + 2) / np.prod(counts + 1)) / apart
    centres, margins = 2 * counts + z**2, z * np.sqrt(z**2 + 4 * counts * (1 - counts / n))
    return float((centres[0] + margins[0]) / (centres[1] - margins[1]))
