"""The facts about a table that decide how far its tests can be trusted."""

from dataclasses import dataclass

import numpy as np

from catformula.data.cells import CountCells
from catformula.linear.model import LinearModel

CALIBRATED_CELL = 30
_FEW_EVENTS = 2
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Diagnostics:
    """Counts of the cells and entries that need a footnote.

    Attributes
    ----------
    small_cells
        Cells with fewer than `CALIBRATED_CELL` cases.
    low_expected
        The share of the table's entries whose expected count is below 5.
    lopsided_cells
        Cells that expect fewer than 2 cases outside their commonest response level.
    cells_outside
        Cells with a fitted proportion outside [0, 1].
    fitted_range
        The lowest and the highest fitted proportion.
    """

    small_cells: int
    low_expected: float
    lopsided_cells: int
    cells_outside: int
    fitted_range: tuple[float, float]
    cell_threshold: int = CALIBRATED_CELL


def diagnose(cells: CountCells, model: LinearModel) -> Diagnostics:
    """Look for sparse cells, and for fitted proportions that are not proportions."""
    fitted = model.unweighted(model.full)
    commonest = np.maximum(fitted.max(axis=1), cells.overall.max())
    return Diagnostics(
        lopsided_cells=int(np.sum(cells.cases * (1 - commonest) < _FEW_EVENTS)),
        small_cells=int(np.sum(cells.cases < CALIBRATED_CELL)),
        low_expected=float(np.mean(np.outer(cells.cases, cells.overall) < 5)),
        cells_outside=int(np.sum((np.abs(fitted - 0.5) > 0.5 + _ROUNDING).any(axis=1))),
        fitted_range=(float(fitted.min()), float(fitted.max())),
    )
