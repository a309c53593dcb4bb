"""The rows of an ANOVA table as likelihood-ratio tests between multinomial logit models."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from scipy import linalg, special
from statsmodels.genmod.families import Binomial
from statsmodels.genmod.generalized_linear_model import GLM

from catformula.categorical.tau import comparisons_of_table
from catformula.core import limits
from catformula.core.notes import Notes
from catformula.core.progress import with_progress
from catformula.core.thresholds import (
    AMPLE_COUNT,
    MOST_LOGIT_WORK,
    MOST_SPARSE_SHARE,
    NEGLIGIBLE,
    ROUNDING,
    SEPARATED_COUNT,
    TINY_COUNT,
)
from catformula.core.types import AnovaType, Floats
from catformula.display.noted_table import with_notes
from catformula.errors import DesignError, StatisticalWarning, listing
from catformula.inference.analysis import CountAnalysis
from catformula.inference.distributions.tails import chi2_tail
from catformula.linear.model import Comparison
from catformula.linear.solvers.factorization import Fit
from catformula.results.notes import describe_gaps

_MOST_STEPS = 200
_TOLERANCE = 1e-12


@dataclass(frozen=True)
class DevianceTable:
    """The likelihood-ratio tests, and the labels of the rows whose p-values are unreliable.

    `sparse` lists the rows with small expected counts, and `separated` those where a fitted
    proportion tends to zero.
    """

    frame: pd.DataFrame
    sparse: list[str]
    separated: list[str]

    @property
    def notes(self) -> list[str]:
        """The footnotes that explain the unreliable rows."""
        notes = []
        if self.separated:
            notes.append(
                f"Separation in {listing(self.separated)}: zero counts drive some fitted "
                "proportions to 0, and their logits to infinity. G2 is the limit that the fits "
                "approach, and df still counts those logits."
            )
        if self.sparse:
            notes.append(
                f"Many expected counts are below {AMPLE_COUNT} for {listing(self.sparse)}, so the "
                "chi-square p-value of G2 can be far too small or too large. Pool rare levels, or "
                "rely on pvalue_robust."
            )
        return notes


def deviance(analysis: CountAnalysis, type: AnovaType) -> pd.DataFrame:
    """Give the table of likelihood-ratio tests, and warn of its unreliable rows."""
    analysis.sampling.require_independent_cases("The likelihood-ratio test")
    table, notes = tabulate_deviance(analysis, type), Notes()
    notes.warn(StatisticalWarning, *table.notes)
    return with_notes(table.frame, *notes, *describe_gaps(table.frame, "pvalue"))


def tabulate_deviance(analysis: CountAnalysis, type: AnovaType) -> DevianceTable:
    """Refit both models of each row of the ANOVA table on the logit scale."""
    cells, comparisons = analysis.cells, comparisons_of_table(analysis, type)

    @cache
    def expected_under(fit: Fit) -> Floats:
        return _fit_logit(fit, cells.counts)

    rows, sparse, separated = [], [], []
    for label, comparison in with_progress(comparisons.items(), "Logit models", "rows"):
        smaller, larger = expected_under(comparison.smaller), expected_under(comparison.larger)
        rows.append(_row(cells.counts, comparison, smaller, larger))
        if comparison.df and _is_sparse(comparison, smaller):
            sparse.append(label)
        is_saturated = comparison.larger.space.rank == cells.n_cells
        if comparison.df and (smaller if is_saturated else larger).min() < SEPARATED_COUNT:
            separated.append(label)
    frame = pd.DataFrame(rows, pd.Index(list(comparisons), name="term"))
    return DevianceTable(frame, sparse, separated)


def is_logit_at_hand(analysis: CountAnalysis) -> bool:
    """Tell whether logit models suit a fit, and are quick enough to fit unasked."""
    cells = analysis.cells
    work = cells.n_cells * (analysis.model.full.space.rank * len(cells.levels)) ** 2
    return work <= MOST_LOGIT_WORK and not (cells.survey or analysis.response.is_ordered)


def likelihood_ratio_pvalue(analysis: CountAnalysis, comparison: Comparison) -> float:
    """Test one comparison on the logit scale."""
    counts = analysis.cells.counts
    smaller, larger = (_fit_logit(fit, counts) for fit in (comparison.smaller, comparison.larger))
    return float(_row(counts, comparison, smaller, larger)["pvalue"])


def _row(
    counts: Floats, comparison: Comparison, smaller: Floats, larger: Floats
) -> dict[str, float]:
    """Test the expected counts of the smaller model against those of the larger."""
    df = comparison.df * (counts.shape[1] - 1)
    statistic = max(_deviance(counts, smaller) - _deviance(counts, larger), 0.0) if df else 0.0
    return {"df": df, "G2": statistic, "pvalue": chi2_tail(statistic, df)}


def _is_sparse(comparison: Comparison, expected: Floats) -> bool:
    """Apply Cochran's rule for small expected counts to the smaller model's `expected` counts.

    Each fitted value of the larger model pools several cells, so a cell's expected counts are first
    divided by its leverage in that model. Cells are weighted by their leverage in the comparison.
    """
    pooled = expected / comparison.larger.space.leverage[:, np.newaxis]
    # An expected count of zero is separation, which is reported in a separate note.
    pooled[expected < SEPARATED_COUNT] = np.inf
    weights = np.maximum(comparison.leverage, 0)
    share = np.average(np.mean(pooled < AMPLE_COUNT - ROUNDING, axis=1), weights=weights)
    return bool(
        share > MOST_SPARSE_SHARE or pooled[weights > NEGLIGIBLE].min() < TINY_COUNT - ROUNDING
    )


def _fit_logit(fit: Fit, counts: Floats) -> Floats:
    """Find the expected counts under the logit model with the same columns as a linear one."""
    cases = counts.sum(axis=1, keepdims=True)
    if fit.space.rank == len(counts):
        return counts
    for block in fit.blocks:
        # If the model just divides the cells into groups, it fits each group's observed
        # proportions.
        if block.is_grouping and block.n_groups == fit.space.rank:
            totals = np.column_stack([np.bincount(block.ids, column) for column in counts.T])
            return cases * (totals / totals.sum(axis=1, keepdims=True))[block.ids]

    limits.DENSE_COLUMNS.check(fit.space.rank * (counts.shape[1] - 1), "The logit model would have")
    design = fit.space.whole_basis().dense() / np.sqrt(cases)
    # statsmodels' GLM handles only two response levels, and it warns if a count is zero or the
    # model fits the observed logits exactly. Those cases go to our Newton solver instead.
    if counts.shape[1] == 2 and counts.all():
        logits = np.log(counts[:, :1] / counts[:, 1:])
        if (
            np.abs(design @ (design.T @ (cases * logits)) - logits).max() * (counts / cases).min()
            > 1e-5
        ):
            probabilities = GLM(counts, design, Binomial()).fit(tol=1e-10).fittedvalues
            return cases * np.column_stack([probabilities, 1 - probabilities])
    return _by_newton(design, counts)


def _deviance(counts: Floats, expected: Floats) -> float:
    """Compute the likelihood-ratio statistic of some expected counts."""
    return 2 * float(special.kl_div(counts, expected).sum())


def _by_newton(design: Floats, counts: Floats) -> Floats:
    """Find a multinomial logit model's expected counts by Newton's method with step halving.

    Convergence is judged by the deviance, which converges even when separation makes the logits
    diverge.
    """
    cases, n_free = counts.sum(axis=1, keepdims=True), counts.shape[1] - 1
    logits = np.tile(np.log(counts.sum(axis=0)), (len(counts), 1))
    expected = cases * special.softmax(logits, axis=1)
    for _ in range(_MOST_STEPS):
        parts = [design * column[:, np.newaxis] for column in expected.T[:n_free]]
        stacked = np.hstack(parts)
        information = linalg.block_diag(*(design.T @ part for part in parts))
        information -= stacked.T @ (stacked / cases)
        information[np.diag_indices_from(information)] += 1e-14
        score = (design.T @ (counts - expected)[:, :n_free]).T.ravel()
        step = np.linalg.solve(information, score)
        current = _deviance(counts, expected)
        if abs(step @ score) <= _TOLERANCE * (100 + current):
            return expected
        move = np.column_stack([design @ step.reshape(n_free, -1).T, np.zeros(len(counts))])
        for length in 0.5 ** np.arange(40):
            expected = cases * special.softmax(logits + length * move, axis=1)
            if _deviance(counts, expected) < current:
                logits = logits + length * move
                break
        else:  # No step lowers the deviance, so the fit has converged to within rounding error.
            return cases * special.softmax(logits, axis=1)
    raise DesignError("The logit model did not converge. Pool rare levels, or drop a term.")
