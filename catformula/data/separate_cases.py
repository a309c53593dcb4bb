"""Many variables from one pass over the data, each with its own complete cases."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from catformula.data.cells import key_of
from catformula.data.collect import count_request
from catformula.data.complete_cases import CompleteCases, complete_entries, tally_with_design
from catformula.data.plausibility import warn_of_listed_counts
from catformula.data.study import Study
from catformula.formula.terms import Variable


class SeparateCases:
    """One tally of all a study's columns, on which each variable is computed once.

    So a grouping such as ``cut(age, 3)`` has the same levels beside every variable.

    Attributes
    ----------
    everyone
        The cases before any variable leaves some out.
    """

    def __init__(self, study: Study) -> None:
        self._study, self._request = study, count_request(study)
        self._whole, self._design = tally_with_design(study, self._request, True)
        self.everyone = self.of(None)
        warn_of_listed_counts(study, self._whole, self.everyone.sample.notes)

    def of(self, variable: Variable | None, *, is_grouping: bool = False) -> CompleteCases:
        """Compute one variable on its complete cases. Bare numbers are levels in a grouping."""
        variables = [variable] if variable else []
        keys = {name: self._whole.keys[name] for v in variables for name in v.columns}
        whole = replace(self._whole, keys=keys)
        return complete_entries(
            self._study, self._request, whole, self._design, variables, not is_grouping, True
        )

    def together(self, parts: Sequence[CompleteCases]) -> CompleteCases | None:
        """Join some variables, on the cases that are complete in all; None if there are none."""
        kept = np.all([part.kept for part in (self.everyone, *parts)], axis=0)
        if not kept.any():
            return None
        values = {v: x.take(kept[part.kept]) for part in parts for v, x in part.values.items()}
        for variable in self._study.formula.predictors:
            if variable in values:
                values[variable] = key_of(values[variable]).without_unused_levels()
        tally = replace(self._whole, keys={}).take(kept)
        design = self._design and self._design.of(kept)
        return replace(self.everyone, tally=tally, kept=kept, values=values, design=design)
