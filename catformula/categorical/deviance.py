"""The rows of an ANOVA table as likelihood-ratio tests between multinomial logit models."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from catformula.core.progress import with_progress
from catformula.core.types import Floats
from catformula.data.cells import CountCells
from catformula.errors import listing
from catformula.inference.logit import deviance, fit_logit
from catformula.inference.tails import AMPLE_COUNT, chi2_tail
from catformula.linear.factorization import Fit
from catformula.linear.model import Comparison

_AS_ZERO = 1e-6
_MOST_SHARE_SPARSE = 0.2


@dataclass(frozen=True)
class DevianceTable:
    """The tests, and the rows whose chi-square p-value is doubtful."""

    frame: pd.DataFrame
    sparse: list[str]
    separated: list[str]

    @property
    def notes(self) -> list[str]:
        """What a reader should know of the doubtful rows."""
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


def tabulate_deviance(cells: CountCells, comparisons: Mapping[str, Comparison]) -> DevianceTable:
    """Refit both models of each comparison on the logit scale."""

    @cache
    def expected_under(fit: Fit) -> Floats:
        return fit_logit(fit, cells.counts)

    rows, sparse, separated = [], [], []
    for label, comparison in with_progress(comparisons.items(), "Logit models", "rows"):
        smaller, larger = expected_under(comparison.smaller), expected_under(comparison.larger)
        df = comparison.df * (len(cells.levels) - 1)
        drop = deviance(cells.counts, smaller) - deviance(cells.counts, larger)
        statistic = max(drop, 0.0) if df else 0.0
        rows.append({"df": df, "G2": statistic, "pvalue": chi2_tail(statistic, df)})
        if df and _is_sparse(comparison, smaller):
            sparse.append(label)
        is_saturated = comparison.larger.space.rank == cells.n_cells
        if df and (smaller if is_saturated else larger).min() < _AS_ZERO:
            separated.append(label)
    frame = pd.DataFrame(rows, pd.Index(list(comparisons), name="term"))
    return DevianceTable(frame, sparse, separated)


def _is_sparse(comparison: Comparison, expected: Floats) -> bool:
    """Apply Cochran's rule to the counts behind each of the larger model's fitted values."""
    pooled = expected / comparison.larger.space.leverage[:, np.newaxis]
    pooled[expected < _AS_ZERO] = np.inf  # that is separation, which has its own note
    weights = np.maximum(comparison.leverage, 0)
    share = np.average(np.mean(pooled < AMPLE_COUNT - 1e-9, axis=1), weights=weights)
    return bool(share > _MOST_SHARE_SPARSE or pooled[weights > 1e-12].min() < 1 - 1e-9)
