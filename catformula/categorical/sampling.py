"""Standard errors and intervals under multinomial sampling."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from catformula._options import check_whole, seeded_generator
from catformula._progress import progress_bar
from catformula._typing import Floats
from catformula.categorical.robust import onto_simplex
from catformula.data.cells import CountCells
from catformula.linear.model import Blocks, LinearModel
from catformula.linear.subspace import span

SMALL_CELL = 5


def tau_standard_error(cells: CountCells) -> float:
    """Apply the delta method to the multiple tau."""
    joint = cells.counts / cells.nobs
    within, overall = float(np.sum(joint * cells.profiles)), float(cells.overall @ cells.overall)
    within_slope = 2 * cells.profiles - np.sum(cells.profiles**2, axis=1, keepdims=True)
    gradient = (within_slope * (1 - overall) - 2 * cells.overall * (1 - within)) / (
        1 - overall
    ) ** 2
    centred = gradient - np.sum(joint * gradient)
    return float(np.sqrt(np.sum(joint * centred**2) / cells.nobs))


def variance_profiles(cells: CountCells, model: LinearModel) -> Floats:
    """Choose the proportions from which each cell's sampling variance is computed.

    They are the observed ones, except in a small cell, whose own would often claim no variance
    at all. It takes the fitted ones, or as far as those are its own, the overall ones.
    """
    is_small = cells.cases[:, np.newaxis] < SMALL_CELL
    if not is_small.any():
        return cells.profiles
    leverage = model.full.space.leverage[:, np.newaxis]
    borrowed = (1 - leverage) * onto_simplex(
        model.unweighted(model.full)
    ) + leverage * cells.overall
    return np.where(is_small, borrowed, cells.profiles)


def standard_errors(cells: CountCells, model: LinearModel, whitened: Floats) -> Floats:
    """Find the standard errors of linear combinations, for each response level."""
    profiles = variance_profiles(cells, model)
    matrix = model.design.sparse(cells.predictors, cells.n_cells)
    matrix = matrix[:, np.flatnonzero(model.coefficients.kept)]
    variances = np.empty((len(whitened), len(cells.levels)))
    if matrix.shape[0] * matrix.shape[1] * len(whitened) < 1e10:
        # Each estimate is a weighted sum of the cells, and this way loses no digits.
        directions = model.coefficients.root @ whitened.T
        spread = (cells.cases[:, np.newaxis] * profiles * (1 - profiles)).T
        for row, direction in enumerate(directions.T):
            variances[row] = spread @ (matrix @ direction) ** 2
    else:
        directions = whitened @ model.coefficients.root.T
        for level, proportion in enumerate(profiles.T):
            spread = cells.cases * proportion * (1 - proportion)
            middle = matrix.T @ sparse.csr_array(matrix * spread[:, np.newaxis])
            variances[:, level] = np.sum((directions @ middle) * directions, axis=1)
    return np.sqrt(np.maximum(variances, 0))


def bootstrap_taus(
    cells: CountCells, pairs: Sequence[tuple[Blocks, Blocks]], n_resamples: int, seed: int | None
) -> Floats:
    """Redraw the table of counts, and find the tau between each pair of nested models."""
    check_whole("n_resamples", n_resamples)
    generator = seeded_generator(seed)
    probabilities = cells.counts.ravel() / cells.nobs
    models = {blocks for pair in pairs for blocks in pair}
    taus = np.full((n_resamples, len(pairs)), np.nan)
    with progress_bar(n_resamples, "Resampling", "tables") as bar:
        for resample in taus:
            counts = generator.multinomial(round(cells.nobs), probabilities).reshape(
                cells.counts.shape
            )
            cases = counts.sum(axis=1).astype(float)
            total = cases.sum() - np.sum(counts.sum(axis=0).astype(float) ** 2) / cases.sum()
            weighted = counts / np.sqrt(np.maximum(cases, 1))[:, np.newaxis]
            fits = {blocks: span(blocks, cases).project(weighted) for blocks in models}
            if np.count_nonzero(counts.any(axis=0)) > 1:  # with one level, tau is undefined
                resample[:] = [np.sum((fits[b] - fits[a]) ** 2) / total for a, b in pairs]
            bar.update()
    return taus


def bootstrap_table(taus: Floats, draws: Floats, alpha: float) -> pd.DataFrame:
    """Summarize the resampled taus."""
    resamples = pd.DataFrame(draws)
    # An estimate lies above the truth by its bias, and a resample above the estimate by as much.
    shift = 2 * (resamples.mean() - taus)
    lower, upper = ((resamples.quantile(q) - shift).clip(0, 1) for q in (alpha / 2, 1 - alpha / 2))
    return pd.DataFrame({"tau": taus, "se": resamples.std(), "lower": lower, "upper": upper})
