"""A stack of two-way tables, one for each stratum."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from catformula import _limits
from catformula._typing import Bools, Floats
from catformula.data.cells import Sample
from catformula.data.collect import collect_counts
from catformula.data.crosstab import cross_labels
from catformula.data.study import Study
from catformula.errors import DataError, FormulaError


@dataclass(frozen=True)
class Strata:
    """Counts by stratum, group and outcome, and the labels of each."""

    counts: Floats
    strata: pd.Index
    groups: pd.Index
    outcomes: pd.Index
    formula: str | None = None
    sample: Sample | None = None

    @property
    def stratum_name(self) -> str:
        """What the strata are called."""
        return " by ".join(map(str, self.strata.names))

    def frame(self) -> pd.DataFrame:
        """Stack the tables."""
        flat = self.counts.reshape(-1, len(self.outcomes))
        return pd.DataFrame(flat, cross_labels(self.strata, self.groups), self.outcomes)


def load_strata(study: Study) -> Strata:
    """Tabulate ``Outcome ~ Group | Stratum``; several strata variables are crossed."""
    formula = study.formula
    if len(formula.terms) != 1 or len(formula.terms[0].variables) != 1 or not formula.strata:
        raise FormulaError("Write the formula as 'Outcome ~ Group | Stratum', with one group.")
    (group,) = formula.terms[0].variables
    if group in formula.strata:
        raise FormulaError(f"{group.label} cannot be both the group and a stratum.")
    cells = collect_counts(study)
    groups, strata = cells.key(group), cells.group(formula.strata)
    if min(groups.n_levels, len(cells.levels)) < 2:
        name = group.name if groups.n_levels < 2 else formula.response_name
        raise DataError(
            f"{name!r} has only one level in the rows used, so nothing can be compared."
        )
    shape = (strata.n_groups, groups.n_levels, len(cells.levels))
    _limits.TABLE_ENTRIES.check(np.prod(shape, dtype=float), "The tables would have")
    counts = np.zeros(shape)
    counts[strata.ids, groups.codes] = cells.counts
    labels = (
        cells.labels(formula.strata, strata.keys),
        groups.levels.rename(group.name),
        cells.levels,
    )
    return Strata(counts, *labels, formula.text, cells.sample)


def is_informative(counts: Floats) -> Bools:
    """Mark the strata in which both the group and the outcome vary."""
    varies = [np.count_nonzero(counts.sum(axis=axis), axis=1) > 1 for axis in (1, 2)]
    informative: Bools = varies[0] & varies[1] & (counts.sum(axis=(1, 2)) > 1)
    return informative
