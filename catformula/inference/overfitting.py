"""What a model explains by chance, and so what its residuals lack. See docs/methods.md."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from catformula.core.cache import remembered, remembered_while_in_use
from catformula.core.thresholds import LEAST_RESIDUAL_SHARE, NEGLIGIBLE
from catformula.core.types import Floats
from catformula.errors import DesignError
from catformula.inference.analysis import Analysis, CountAnalysis, has_error_strata, is_categorical
from catformula.inference.profiles import distances, variation
from catformula.inference.response import even_df
from catformula.inference.rows import ratio
from catformula.inference.sampling.spread import Spread
from catformula.linear.blocks import Blocks
from catformula.linear.model import Comparison
from catformula.linear.solvers.basis import MOST_HELD
from catformula.linear.solvers.factorization import Fit
from catformula.linear.solvers.matrices import as_dense, row_dots, scale_columns, scale_rows
from catformula.linear.solvers.subspace import Subspace


class ByChance(NamedTuple):
    """A model's share of the total sum of squares, and how much of that is chance.

    Attributes
    ----------
    chance, unbiased
        The manual's c and c': the estimate to report, and the one from each cell's own variance.
        Both are NaN if no residual is left to measure chance by.
    df
        The degrees of freedom behind `unbiased`.
    doubt
        How much too large `unbiased` may be, if cells of one case lack more fit than the others.
    """

    explained: float
    chance: float
    unbiased: float
    df: float
    doubt: float = 0.0

    @property
    def adjusted(self) -> float:
        """The share that is explained, corrected as R-squared is adjusted."""
        return self.explained - self.chance


def beyond_noise(bias: float, error: float) -> float:
    """Keep none of a bias within one standard `error`, and all of it from two, with no jump.

    This is the firm threshold of Gao and Bruce. It leaves the textbook value of an ordinary design
    exactly as it is.
    """
    return float(np.sign(bias) * np.clip(2 * (abs(bias) - error), 0, abs(bias)))


@remembered
def by_chance(analysis: Analysis, blocks: Blocks) -> ByChance:
    """Estimate what a model would explain if the response did not depend on it."""
    if has_error_strata(analysis):
        raise DesignError(
            "With Error() there is no one residual to correct for chance by. Use importance(), or "
            "anova(effect_sizes=True)."
        )
    model, n, total = analysis.model, analysis.cells.nobs, analysis.response.total_sum_sq
    whole = model.compare(model.blocks(()), blocks)
    if not (whole.df and total):
        return ByChance(0.0, 0.0, 0.0, n)
    explained, spare = min(whole.sum_sq / total, 1), n - whole.larger.space.rank
    if spare <= 0:
        return ByChance(explained, np.nan, np.nan, 0)
    pooled = (1 - explained) * whole.df / spare
    if analysis.sampling.has_independent_cases and not is_categorical(analysis):
        return ByChance(explained, pooled, pooled, spare)
    of_survey, unbiased, doubt, df = _measure(analysis, whole)
    textbook = pooled if analysis.sampling.has_independent_cases else of_survey / total
    error = 2 * (1 - explained) * np.sqrt(explained / n)
    chance = textbook + beyond_noise(unbiased / total - textbook, error)
    return ByChance(explained, chance, unbiased / total, df, doubt / total)


def chance_share(analysis: Analysis, blocks: Blocks) -> float:
    """Give the share of the total that a model would explain if no term had any effect."""
    explained, chance, *_ = by_chance(analysis, blocks)
    if 1 - explained + chance <= NEGLIGIBLE:  # A perfect fit leaves no residuals to measure it by.
        start = analysis.model.has_intercept
        return (analysis.model.fit(blocks).space.rank - start) / (analysis.cells.nobs - start)
    return chance / (1 - explained + chance)


def design_effects(analysis: Analysis, comparisons: Iterable[Comparison]) -> Floats:
    """Give each comparison's null mean sum of squares per df, up to a common factor."""
    if analysis.sampling.has_independent_cases:
        return np.array([1.0 for _ in comparisons])
    fit, effects = _with_residuals(analysis, analysis.model.full), []
    spread = _restored(analysis, fit)[0]
    for comparison in comparisons:
        spaces = comparison.smaller.space, comparison.larger.space
        before, after = map(sum, _null_means(analysis, spread, fit.space, spaces))
        effects.append(max(after - before, 0) / max(comparison.df, 1))
    return np.array(effects)


def _can_fit_across_cells(analysis: Analysis, space: Subspace) -> bool:
    """Tell whether a model can fit a cluster's variation in ways that no one cell shows."""
    is_partial = 1 < space.rank < analysis.cells.n_cells
    sampling = analysis.sampling
    return is_partial and sampling.sums.own is None and bool(sampling.unsampled.any())


def _with_residuals(analysis: Analysis, fit: Fit) -> Fit:
    """Choose the fit whose residuals measure a model's chance.

    It is the model's own, unless that fits each cluster's mean and so leaves nothing to measure
    their variation by. Then it is the overall mean, and all that variation counts as chance.
    """
    if not _can_fit_across_cells(analysis, fit.space):
        return fit
    fitted = np.average(_cluster_leverage(analysis, fit.space), weights=analysis.cells.weight)
    return (
        fit if 1 - fitted > LEAST_RESIDUAL_SHARE else analysis.model.fit(analysis.model.blocks(()))
    )


def _fitted_across_cells(
    analysis: Analysis, fitted: Subspace, space: Subspace, scores: Iterable[Any]
) -> float:
    """Estimate the variance along a space that the `fitted` model took across its clusters' cells.

    A factor such as region is constant within clusters, so it absorbs much of their variation even
    if each cell has little leverage. `scores` are the residuals' coordinates in the space.
    """
    if not _can_fit_across_cells(analysis, fitted):
        return 0.0
    sampling, weight = analysis.sampling, analysis.cells.weight
    signs, of_sizes = _cluster_weights(analysis, space)
    of_cases = sampling.squares / weight @ space.leverage
    if (excess := float(np.sum(signs @ of_sizes**2) - of_cases)) <= 0:
        return 0.0
    emphasis = weight * _cluster_leverage(analysis, space)
    in_all = np.average(_cluster_leverage(analysis, fitted), weights=emphasis)
    in_cells = np.average(sampling.unit_shares * fitted.leverage, weights=emphasis)
    # This is the variance along those of the space's directions that follow the clusters.
    overlap = sum(_trace_of_product(of_sizes, signs, part, sampling.sums.signs) for part in scores)
    between = excess * ratio(overlap, _trace_of_product(of_sizes, signs, of_sizes, signs))
    across_cells = max(float(in_all - in_cells), 0)
    return max(between, 0) * across_cells / max(float(1 - in_all), LEAST_RESIDUAL_SHARE)


@remembered_while_in_use
def _cluster_leverage(analysis: Analysis, space: Subspace) -> Floats:
    """Add up the clusters' squared shares of each fitted value: 1 / K for a level in K clusters."""
    signs, rows = _cluster_weights(analysis, space)
    if rows.shape[0] > rows.shape[1]:
        # Only the sum of the rows' products matters, and its eigenvectors are fewer.
        signs, axes = np.linalg.eigh(as_dense(rows.T @ scale_rows(rows, signs)))
        rows = axes.T
    step = max(1, MOST_HELD // analysis.cells.n_cells)
    batches = (slice(start, start + step) for start in range(0, len(signs), step))
    squares = sum(space.expand(as_dense(rows[some]).T) ** 2 @ signs[some] for some in batches)
    return squares / analysis.cells.weight


def _cluster_weights(analysis: Analysis, space: Subspace) -> tuple[Floats, Any]:
    """Give the groups' signs for an infinite population, and the coordinates of their weights."""
    sampling = analysis.sampling
    signs = sampling.sums.signs / np.average(sampling.unsampled, weights=analysis.cells.weight)
    sizes = scale_columns(sampling.sums.weights, 1 / np.sqrt(analysis.cells.weight))
    return signs, space.coordinates(sizes)


def _trace_of_product(first: Any, first_signs: Floats, second: Any, second_signs: Floats) -> float:
    """Give trace(A B), where each matrix adds up the signed outer products of some rows."""
    if first.shape[0] <= first.shape[1]:
        return float(first_signs @ (first @ second.T) ** 2 @ second_signs)
    products = first.T @ scale_rows(first, first_signs), second.T @ scale_rows(second, second_signs)
    return float((products[0] * products[1]).sum())


def _measure(analysis: Analysis, whole: Comparison) -> tuple[float, float, float, float]:
    """Estimate from the residuals the sum of squares that a model explains by chance.

    Returns a survey's textbook estimate, the unbiased one, its doubt and its df. See `ByChance`.
    """
    sampling, space, origin = analysis.sampling, whole.larger.space, whole.smaller.space
    source = _with_residuals(analysis, whole.larger)
    spread, kept = _restored(analysis, source)
    # A cell that is fitted exactly has no residual, so the others stand in for it. Those of few
    # cases and much leverage are the most like it.
    is_seen, leverage = kept > 0, space.leverage
    donors = np.where(is_seen, leverage**2 * sampling.unit_shares, 0)
    if not donors.sum() > 0:
        return np.nan, np.nan, 0, 0
    donors /= donors.sum()
    counted = (leverage + leverage[~is_seen].sum() * donors)[is_seen]
    df = counted.sum() ** 2 / (counted**2 @ (sampling.unit_shares[is_seen] / kept[is_seen]))

    (of_origin, _), (of_model, lost) = _null_means(analysis, spread, source.space, (origin, space))
    seen, lost = of_model - of_origin, min(lost, whole.sum_sq)
    error = abs(seen) * np.sqrt(ratio(2, even_df(analysis.response, whole.df) * sampling.df))
    textbook, unbiased, doubt = seen + beyond_noise(lost, error), seen + lost, 0.0
    is_of_cells = is_categorical(analysis) and space.rank == analysis.cells.n_cells
    if is_of_cells or not is_seen.all():
        noise, added = spread.cell_traces(), leverage - origin.leverage
        sizes = sampling.squares / analysis.cells.weight * sampling.unsampled
        unseen = ratio(donors @ noise, donors @ sizes or 1) * float((added * sizes)[~is_seen].sum())
        textbook, unbiased = textbook + unseen, unbiased + unseen
        if is_categorical(analysis) and is_of_cells:
            of_cells, doubt = _of_cells(analysis, noise * kept, donors)
            unbiased = seen + float(added @ (of_cells - noise))
    return max(textbook, 0), max(unbiased, 0), doubt, df


def _restored(analysis: Analysis, fit: Fit) -> tuple[Spread, Floats]:
    """Scale a model's residuals up as in HC2, and give the share of each cell's that was left."""
    kept = 1 - analysis.sampling.unit_shares * fit.space.leverage
    kept[kept < LEAST_RESIDUAL_SHARE] = 0
    factors = 1 / np.sqrt(np.where(kept > 0, kept, np.inf) * analysis.cells.weight)
    return analysis.sampling.spread(analysis.residuals(fit)).scaled(factors), kept


def _null_means(
    analysis: Analysis, spread: Spread, fitted: Subspace, spaces: Sequence[Subspace]
) -> list[tuple[float, float]]:
    """Give the variance of a model's residuals along each space, and what the model took of it."""
    spread.check_size(max(space.basis.width for space in spaces))
    by_column = [[space.coordinates(totals) for space in spaces] for totals in spread.totals()]
    of_cases, means = spread.own_variances.sum(axis=0), []
    for position, space in enumerate(spaces):
        scores = [column[position] for column in by_column]
        mean = np.sum(of_cases * space.leverage) + sum(np.sum(spread.signs @ x**2) for x in scores)
        means.append((float(mean), _fitted_across_cells(analysis, fitted, space, scores)))
    return means


def _of_cells(analysis: CountAnalysis, measured: Floats, donors: Floats) -> tuple[Floats, float]:
    """Estimate the noise in each cell's own proportions, as a sum of squares, and the doubt.

    `measured` is what the sampling finds in the residuals about those proportions. A cell that
    several units share needs no more. A lone one has only its residual from the formula, which
    holds lack of fit too. That is measured in the `donors`, and taken off. The doubt allows for
    lack of fit that grows as cells get smaller, in proportion to a unit's share of its cell.
    """
    is_shared = donors > 0
    cells, sampling, coding = analysis.cells, analysis.sampling, analysis.response.coding
    observed, noise = variation(cells.profiles, coding), measured / cells.weight
    if sums := cells.survey:
        # Under unequal weights only the estimate for independent cases is unbiased, so it is
        # multiplied by the cell's design effect.
        independent = row_dots(sums.square_totals, distances(cells.profiles, coding))
        effects = sums.standardized(measured * cells.weight) / np.maximum(independent, NEGLIGIBLE)
        noise = observed * effects / sampling.effective_cases
        noise /= np.maximum(1 - sums.weight_variances, LEAST_RESIDUAL_SHARE)
    else:
        noise /= np.where(is_shared, 1 - sampling.unit_shares, 1)
    full = analysis.model.full
    kept = 1 - sampling.unit_shares * full.space.leverage
    about_fit = row_dots(cells.profiles, distances(analysis.fitted(full), coding))
    about_fit /= np.maximum(kept, LEAST_RESIDUAL_SHARE)
    within = donors @ (observed + noise)
    lack_of_fit, is_exact = donors @ about_fit - within, kept < LEAST_RESIDUAL_SHARE
    of_lone = np.where(is_exact, within, about_fit - lack_of_fit) - observed
    weights = cells.weight * sampling.unsampled
    further = max(float(lack_of_fit), 0) * (1 / (donors @ sampling.unit_shares) - 1)
    return weights * np.where(is_shared, noise, of_lone), further * weights[~is_shared].sum()
