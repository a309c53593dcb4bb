"""The rows used by `aov` or `backfit`, and their fitted values, residuals and effects plot."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from catformula.core.options import check_choice
from catformula.core.types import Floats
from catformula.data.cells import MeanCells
from catformula.data.collect import collect_means
from catformula.data.sources.frames import FrameSource
from catformula.data.study import Study
from catformula.data.tally import Rows
from catformula.errors import DataError
from catformula.numeric.groups import box_of
from catformula.numeric.response_tables import response_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class RowAccess:
    """The rows that a fit used. Those of an in-memory engine are fetched on first use."""

    def __init__(self, study: Study, cells: MeanCells, *, numbers_are_scores: bool = True) -> None:
        self._rows = cells.rows
        self._study = study if cells.rows is None and study.source.is_in_memory else None
        self._numbers_are_scores = numbers_are_scores

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_study": None}

    @property
    def is_available(self) -> bool:
        """Whether there are rows to give results for."""
        return self._rows is not None or self._study is not None

    def used(self) -> Rows:
        """Get the rows that were not dropped."""
        if self._rows is None and self._study is not None:
            self._rows = self._fetch(self._study)
        rows = self._rows
        if rows is None:
            raise DataError(
                "This fit holds only the cells, since its rows stayed in their engine or file. "
                "For results by row, fit a pandas frame; or use predict() or rtable()."
            )
        is_used = rows.groups >= 0
        columns = (rows.response, rows.freq, rows.weights)
        units = None if rows.units is None else rows.units[is_used]
        kept = (None if column is None else column[is_used] for column in columns)
        return Rows(rows.index[is_used], rows.groups[is_used], *kept, units=units)

    def spread(self, cell_values: Floats, name: str) -> pd.Series:
        """Give each row its cell's value."""
        rows = self.used()
        return pd.Series(cell_values[rows.groups], rows.index, name=name)

    def _fetch(self, study: Study) -> Rows | None:
        local = replace(study, source=FrameSource(study.source.all_rows(study.columns)))
        return collect_means(local, numbers_are_scores=self._numbers_are_scores).rows


@dataclass(frozen=True)
class FittedMeans:
    """The cells' fitted means, with access to the rows that lie in each cell.

    `means` omits ``cells.shift``, the constant that was subtracted from the response for accuracy.
    """

    cells: MeanCells
    rows: RowAccess
    means: Floats

    def values(self) -> pd.Series:
        """Give each row's fitted value."""
        return self.rows.spread(self.means + self.cells.shift, "fitted")

    def residuals(self) -> pd.Series:
        """Give each row's response minus its fitted value."""
        rows = self.rows.used()
        residuals = (np.asarray(rows.response) - self.cells.shift) - self.means[rows.groups]
        return pd.Series(residuals, rows.index, name="resid")

    def table(self, kind: str) -> pd.DataFrame:
        """Tabulate the cells' fitted or observed means, or their differences."""
        check_choice("kind", kind, ("fitted", "observed", "residual"))
        cells = self.cells
        if kind == "observed":
            return response_table(cells, cells.means)
        values = self.means + cells.shift if kind == "fitted" else cells.mean - self.means
        return response_table(cells, values)

    def draw_effects(self, effects: dict[str, pd.DataFrame], ax: "Axes | None") -> "Axes":
        """Draw effects beside the residuals of the cases, or of the cells if there are no rows."""
        from catformula.display.plots.boxes import draw_effects

        if self.rows.is_available:
            values, label, freq = self.residuals().to_numpy(), "Residuals", self.rows.used().freq
        else:
            values, label, freq = self.table("residual").to_numpy().ravel(), "Cell residuals", None
            values = values[~np.isnan(values)]
        box = box_of(values, np.ones_like(values) if freq is None else freq)
        title = self.cells.sample.labels.title
        named = [(title(name), table) for name, table in effects.items()]
        return draw_effects(named, box, label, title(self.cells.formula.response_name), ax)
