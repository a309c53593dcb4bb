"""Inference on tau from random tables: the bootstrap, and the permutation test."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from catformula.categorical.tau import comparisons_of_table
from catformula.core.options import check_alpha, check_whole, seeded_generator
from catformula.core.progress import progress_bar
from catformula.core.types import AnovaType, Floats, Ints
from catformula.data.cells import CountCells
from catformula.errors import DataError
from catformula.inference.analysis import CountAnalysis
from catformula.inference.counts.null_tables import Arrangement
from catformula.inference.hypothesis import HypothesisTest
from catformula.inference.profiles import variation
from catformula.inference.random_tables import simulate_pvalue
from catformula.linear.blocks import Blocks
from catformula.linear.model import Comparison, LinearModel
from catformula.results.rows import measure


def bootstrap(
    analysis: CountAnalysis, type: AnovaType, n_resamples: int, alpha: float, seed: int | None
) -> pd.DataFrame:
    """Give an interval for the tau in each row of the ANOVA table."""
    cells, model = analysis.cells, analysis.model
    check_alpha(alpha)
    _require_whole_counts(analysis, "The bootstrap")
    comparisons = comparisons_of_table(analysis, type)
    pairs = [(c.smaller.blocks, c.larger.blocks) for c in comparisons.values()]
    taus = np.array([analysis.response.tau_of(c.sum_sq) for c in comparisons.values()])
    noise = [_expected_noise(cells, c, model.coding) for c in comparisons.values()]
    draws = _bootstrap_taus(cells, model, pairs, n_resamples, seed)
    table = _bootstrap_table(taus, np.array(noise) / analysis.response.total_sum_sq, draws, alpha)
    return table.set_axis(pd.Index(list(comparisons), name="term"))


def permutation_test(analysis: CountAnalysis, n_resamples: int, seed: int | None) -> HypothesisTest:
    """Test the total against random tables with the observed margins."""
    cells, model = analysis.cells, analysis.model
    total = measure(analysis, model.between_cells)
    _require_whole_counts(analysis, "A permutation test")
    cases, overall, coding = cells.cases, cells.overall, model.coding

    row: dict[int, Floats] = {}

    def score(count: Ints, cell: int, level: int) -> Floats:
        """Give one entry's contribution to the sum of squares between the cells.

        An ordered response needs a cell's whole row of counts. So the deviations are stored as they
        arrive, and the cell's whole contribution is returned at its last response level.
        """
        row[level] = count - cases[cell] * overall[level]
        if len(row) < len(overall):
            return np.zeros(len(count))
        deviations = np.array([row.pop(level) for level in range(len(overall))])
        return np.sum((coding.T @ deviations) ** 2, axis=0) / cases[cell]

    pvalue = simulate_pvalue(
        cells.counts, score, n_resamples, seed, are_columns_ordered=analysis.response.is_ordered
    )
    return HypothesisTest(
        method="Permutation test of tau",
        null_hypothesis=f"{cells.levels.name} has the same distribution in every cell",
        statistic_name="C",
        statistic=total["C"],
        df=int(total["df"]),
        pvalue=pvalue,
        n_resamples=n_resamples,
    )


def _require_whole_counts(analysis: CountAnalysis, method: str) -> None:
    analysis.sampling.require_independent_cases(method)
    if np.any(analysis.cells.counts % 1):
        raise DataError(f"{method} redraws whole cases, but the counts are not whole numbers.")


def _bootstrap_taus(
    cells: CountCells,
    model: LinearModel,
    pairs: Sequence[tuple[Blocks, Blocks]],
    n_resamples: int,
    seed: int | None,
) -> Floats:
    """Redraw the table of counts, and find the tau between each pair of nested models."""
    check_whole("n_resamples", n_resamples)
    generator = seeded_generator(seed)
    coding, models = model.coding, {blocks for pair in pairs for blocks in pair}
    # The whole model cannot tell apart the cells of an interaction, but the terms within it can.
    inner = [term for term in model.terms if any(x.contains(term) for x in model.terms)]
    inner.sort(key=lambda term: sorted(variable.label for variable in term.variables))
    spaces = [model.full.space, *(model.fit(model.blocks([term])).space for term in inner)]
    down, across = Arrangement(cells.counts, coding, spaces).order
    probabilities = cells.counts[np.ix_(down, across)].ravel() / cells.nobs
    counts = np.empty_like(cells.counts)
    taus = np.full((n_resamples, len(pairs)), np.nan)
    with progress_bar(n_resamples, "Resampling", "tables") as bar:
        for resample in taus:
            drawn = generator.multinomial(round(cells.nobs), probabilities)
            counts[np.ix_(down, across)] = drawn.reshape(counts.shape)
            cases = counts.sum(axis=1)
            total = cases.sum() * variation(counts.sum(axis=0) / cases.sum(), coding)
            means = counts @ coding / np.maximum(cases, 1)[:, np.newaxis]
            submodels = model.submodels_of(cases, means, is_refit=True)
            fits = {blocks: submodels.fit(blocks).weighted for blocks in models}
            # Tau is undefined, and stays NaN, if the resample has only one response level.
            if np.count_nonzero(counts.any(axis=0)) > 1:
                resample[:] = [np.sum((fits[b] - fits[a]) ** 2) / total for a, b in pairs]
            bar.update()
    return taus


def _expected_noise(cells: CountCells, comparison: Comparison, coding: Floats) -> float:
    """Estimate the upward bias that sampling error gives a comparison's sum of squares.

    It is the sum over cells of leverage times the variation within the cell. A cell with one case
    cannot estimate its variation, so that of the whole sample is used.
    """
    within_cell = variation(cells.profiles, coding) * cells.cases / np.maximum(cells.cases - 1, 1)
    return float(
        comparison.leverage
        @ np.where(cells.cases > 1, within_cell, variation(cells.overall, coding))
    )


def _bootstrap_table(taus: Floats, biases: Floats, draws: Floats, alpha: float) -> pd.DataFrame:
    """Summarize the resampled taus."""
    resamples = pd.DataFrame(draws)
    # Tau is biased upwards, and the resamples are biased upwards again relative to the estimate.
    # The percentiles are moved down by both biases.
    shift = biases + resamples.mean() - taus
    lower, upper = ((resamples.quantile(q) - shift).clip(0, 1) for q in (alpha / 2, 1 - alpha / 2))
    return pd.DataFrame({"tau": taus, "se": resamples.std(), "lower": lower, "upper": upper})
