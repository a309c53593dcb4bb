"""`correspondence`: ordinary correspondence analysis, as MNSCA under another coding."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from catformula.categorical.catanova import fit_cells
from catformula.categorical.mnsca import MnscaResults
from catformula.contingency.arguments import count_outcomes, study_if_formula, table_of
from catformula.contingency.table import CountTable
from catformula.contingency.typed_counts import read_table
from catformula.core.habits import explains_keywords
from catformula.core.types import Env, Floats, Missing
from catformula.data.absent_cells import warn_of_ruled_out_responses
from catformula.data.cells import CountCells
from catformula.data.collect import collect_counts
from catformula.data.study import open_study
from catformula.data.survey.design import Survey
from catformula.display.numbers import format_label, format_number
from catformula.display.summary import Summary
from catformula.errors import DataError, DesignError, FormulaError, listing, warnings_to
from catformula.formula.terms import cross
from catformula.formula.tokens import spell


class _Correspondence(MnscaResults):
    """The map of a table whose columns are each divided by the root of their proportion."""

    def _heading(self) -> Summary:
        inertia = float(np.sum(self.singular_values**2))
        facts = [("Inertia", f"{format_number(inertia, 4)}, Pearson's chi-square over the cases")]
        return Summary("Correspondence analysis", facts, _values={"inertia": inertia})

    @property
    def _response_scales(self) -> Floats:
        return np.diag(self._model.coding)


@explains_keywords
def correspondence(
    table: Any,
    data: Any = None,
    *,
    freq: Any = None,
    missing: Missing = "drop",
    subset: Any = None,
    env: Env = None,
    survey: Survey | None = None,
) -> MnscaResults:
    """Map a table of counts by ordinary correspondence analysis.

    It decomposes Pearson's chi-square, where `CatanovaResults.mnsca` decomposes tau. So it treats
    rows and columns alike, and gives a rare column more weight.

    Parameters
    ----------
    table : frame, array, path or str
        Counts, or a formula as in `chisq_test`. In ``"y ~ a + b"`` the rows are the combinations
        of a and b.
    data, freq, missing, subset, env, survey
        With a formula, as in `catanova`.

    Returns
    -------
    MnscaResults
        Its cells are the table's rows, and its response levels the columns. Both are in principal
        coordinates, and shares are those of the inertia.

    See Also
    --------
    CatanovaResults.mnsca, chisq_test

    References
    ----------
    - Greenacre (2007), "Correspondence Analysis in Practice".

    Examples
    --------
    >>> import catformula as cf
    >>> move = cf.datasets.load("move")
    >>> result = cf.correspondence("Move ~ Race + Gender", move, freq="count")
    >>> result.singular_values.round(4).tolist()
    [0.4622, 0.0642, 0.014]
    """
    study = study_if_formula(table, data, freq, missing, subset, env, survey=survey)
    cells = (
        count_outcomes(study, 2, keep_unused_levels=False)
        if study
        else _count_table(read_table(table))
    )
    if not cells.predictors:
        raise FormulaError("Name two variables or more: 'B ~ A', '~ A + B' or 'count ~ A + B'.")
    table_of(cells).require_variation()
    warn_of_ruled_out_responses(cells)
    terms = (cross(cells.formula.terms),)
    cells = replace(cells, formula=replace(cells.formula, terms=terms, intercept=True))
    analysis = fit_cells(cells, "treatment", np.diag(cells.overall**-0.5))
    if not (whole := analysis.model.between_cells).sum_sq:
        raise DesignError("All the rows have the same profile, so there is nothing to map.")
    return _Correspondence(analysis, whole, "total")


def _count_table(table: CountTable) -> CountCells:
    """Count a typed-in table as if it were long data, so that it gets the same cells."""
    table = table.without_empty(0, 1)
    table.require_variation()
    for side in (side for side in table.sides if side.has_duplicates):
        raise DataError(f"{listing(side[side.duplicated()])} labels two rows or columns.")
    rows, columns = (
        pd.Categorical.from_codes(codes.ravel(), _plain_labels(side))
        for codes, side in zip(np.indices(table.counts[0].shape), table.sides, strict=True)
    )
    row, column = table.names if len(set(table.names)) == 2 else ("row", "column")
    long, formula = pd.DataFrame({row: rows, column: columns}), f"{spell(column)} ~ {spell(row)}"
    # The checks for a formula's mistakes do not apply, and the table has made its own.
    with warnings_to(lambda *_: None):
        cells = collect_counts(open_study(formula, long, freq=table.counts.ravel(), missing="drop"))
    table.warn_of_fractions()
    sample = replace(cells.sample, freq=None, notes=table.notes)
    return replace(cells, formula=replace(cells.formula, text=""), sample=sample)


def _plain_labels(side: pd.Index) -> pd.Index:
    return pd.Index(list(map(format_label, side) if side.nlevels > 1 else side))
