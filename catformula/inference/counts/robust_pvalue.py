"""The p-values of C: the textbook one, and one that holds its level. See docs/methods.md."""

from dataclasses import replace

import numpy as np

from catformula.core.thresholds import (
    AMPLE_COUNT,
    ENOUGH_HITS,
    MOST_RANDOM_ENTRIES,
    NEGLIGIBLE,
    ROUNDING,
    SIGNIFICANCE_LEVEL,
    TOO_SMALL_TO_SIMULATE,
    USUAL_DRAWS,
)
from catformula.core.types import Floats, Ints
from catformula.inference.analysis import CountAnalysis
from catformula.inference.counts.null_tables import Arrangement, affordable_draws, draw_tables
from catformula.inference.distributions.tails import chi2_tail
from catformula.inference.null_law import NullLaw, null_law
from catformula.inference.profiles import fourth_cumulants, onto_simplex, variation
from catformula.inference.response import even_df
from catformula.inference.rows import LAW, METHOD, Row, ratio
from catformula.linear.model import Comparison

TWO_MOMENTS = "from two moments"
FOURTH_CUMULANT = "from two moments, corrected for few counts"
RAO_SCOTT = "from Rao and Scott's second-order correction"
SIMULATED = "simulated from up to {:,} tables"


def c_test(analysis: CountAnalysis, comparison: Comparison) -> Row:
    """Refer C to chi-square, and the sum of squares to its own null distribution."""
    law, response, sum_sq = null_law(analysis, comparison), analysis.response, comparison.sum_sq
    # Cumulative indicators are correlated, so they have fewer df than the levels' contrasts.
    n_contrasts = len(response.levels) - 1
    df = even_df(response, comparison.df) if response.is_ordered else comparison.df * n_contrasts
    textbook_mean = response.total_sum_sq * comparison.df / (analysis.cells.nobs - 1)
    if analysis.sampling.has_independent_cases:
        robust, method = _of_independent_cases(analysis, comparison, law)
        textbook = chi2_tail(df * ratio(sum_sq, textbook_mean), df)
        return {"pvalue": textbook, "pvalue_robust": robust, METHOD: method, LAW: law}
    return {
        "pvalue": chi2_tail(df * ratio(sum_sq, law.mean), df),
        "pvalue_robust": law.tail(sum_sq),
        "deff": ratio(law.mean, textbook_mean),
        METHOD: RAO_SCOTT,
        LAW: law,
    }


def _of_independent_cases(
    analysis: CountAnalysis, comparison: Comparison, law: NullLaw
) -> tuple[float, str]:
    """Find the p-value, by simulation if events are few and the table is small, and say how."""
    if np.isnan(law.mean):
        return np.nan, TWO_MOMENTS
    if comparison.sum_sq == 0:
        return 1.0, TWO_MOMENTS
    cells, profiles = analysis.cells, onto_simplex(analysis.fitted(comparison.smaller))
    if _are_ample(comparison, cells.cases, profiles):
        return law.tail(comparison.sum_sq), TWO_MOMENTS
    excess = comparison.leverage**2 @ (
        fourth_cumulants(profiles, analysis.model.coding) / cells.cases
    )
    df = ratio(law.df, 1 + law.df * ratio(max(excess, 0), 2 * law.mean**2))
    analytic = replace(law, df=df).tail(comparison.sum_sq)
    if not analytic >= TOO_SMALL_TO_SIMULATE:
        return analytic, FOURTH_CUMULANT
    used = _linked_cells(comparison)
    if not (most := affordable_draws(cells.counts[used], MOST_RANDOM_ENTRIES)):
        return analytic, FOURTH_CUMULANT
    hits, n_draws = _simulate(analysis, comparison, used, most)
    if not hits and analytic < 1 / (n_draws + 1):
        return analytic, FOURTH_CUMULANT
    return (hits + 1) / (n_draws + 1), SIMULATED.format(
        most if n_draws > USUAL_DRAWS else min(most, USUAL_DRAWS)
    )


def _are_ample(comparison: Comparison, cases: Floats, profiles: Floats) -> bool:
    """Tell whether each fitted value expects enough cases outside the commonest level.

    A fitted value rests on its cell's number of cases divided by its leverage.
    """
    needed = AMPLE_COUNT * (1 - ROUNDING) * (comparison.smaller_leverage + comparison.leverage)
    is_short = cases * (1 - profiles.max(axis=1)) < needed
    return not np.any(is_short & (comparison.leverage > NEGLIGIBLE))


def _without_overfit(analysis: CountAnalysis, fitted: Floats, rank: int) -> Floats:
    """Shrink fitted profiles towards the overall one, by the share of their tau that is chance."""
    cells, departures = analysis.cells, fitted - analysis.cells.overall
    explained = cells.cases @ np.sum((departures @ analysis.model.coding) ** 2, axis=1)
    chance = (analysis.response.total_sum_sq - explained) * (rank - 1) / (cells.nobs - rank)
    real_share = 1 - chance / explained if explained > chance else 0
    return onto_simplex(cells.overall + departures * real_share)


def _linked_cells(comparison: Comparison) -> Ints:
    """List the cells in the comparison, and those that affect the smaller model's fit to them."""
    is_involved = comparison.leverage > NEGLIGIBLE
    if is_involved.all():
        return np.arange(len(is_involved))
    probe = is_involved * np.random.default_rng(0).uniform(1, 2, len(is_involved))
    projection = np.abs(comparison.smaller.space.project(probe))
    return np.flatnonzero(is_involved | (projection > NEGLIGIBLE))


def _simulate(
    analysis: CountAnalysis, comparison: Comparison, used: Ints, most: int
) -> tuple[int, int]:
    """Count the simulated tables that are as extreme as the observed one, and all valid draws.

    A table's statistic is its sum of squares divided by the null mean of that sum, which is found
    by refitting the smaller model to the table.
    """
    coding, roots = analysis.model.coding, analysis.model.root_weights[used]
    smaller, larger = (fit.space.take(used) for fit in (comparison.smaller, comparison.larger))
    leverage, hits, n_draws, n_tried = comparison.leverage[used], 0, 0, 0
    fitted = analysis.fitted(comparison.smaller)
    observed = comparison.sum_sq / (leverage @ variation(onto_simplex(fitted[used]), coding))
    profiles = _without_overfit(analysis, fitted, comparison.smaller.space.rank)[used]
    table = Arrangement(analysis.cells.counts[used], coding, (smaller, larger))
    for drawn in draw_tables(table, profiles, most):
        # Clipping negative proportions has moved the profiles off the smaller model. They are
        # subtracted so that this departure does not count as sampling noise.
        noise = (drawn - profiles[:, np.newaxis]) @ coding
        weighted = noise.reshape(len(used), -1) * roots
        by_column = larger.squared_lengths(weighted) - smaller.squared_lengths(weighted)
        sum_sq = by_column.reshape(noise.shape[1:]).sum(axis=1)
        refitted = smaller.project(drawn.reshape(len(used), -1) * roots) / roots
        means = leverage @ variation(onto_simplex(refitted.reshape(drawn.shape)), coding)
        # Only tables with some variation count, since the observed table has some.
        is_varied = means > NEGLIGIBLE
        hits += int(np.sum(is_varied & (sum_sq >= observed * (1 - ROUNDING) * means)))
        n_draws += int(is_varied.sum())
        n_tried += len(means)
        if (hits >= ENOUGH_HITS or n_tried >= USUAL_DRAWS) and not _is_close(hits, n_draws):
            break
    return hits, n_draws


def _is_close(hits: int, n_draws: int) -> bool:
    """Tell whether a simulated p-value is within three standard errors of the usual level."""
    expected = SIGNIFICANCE_LEVEL * n_draws
    return (hits - expected) ** 2 < 9 * expected * (1 - SIGNIFICANCE_LEVEL)
