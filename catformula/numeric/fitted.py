"""What `aov` and `backfit` have in common: a fitted mean for each cell."""

from abc import ABC, abstractmethod
from typing import Any

import pandas as pd

from catformula._options import check_choice
from catformula._typing import Floats
from catformula.data.cells import MeanCells
from catformula.numeric.rows import RowAccess
from catformula.numeric.tables import response_table


class FittedMeans(ABC):
    """Fitted means, by row and as a table."""

    _cells: MeanCells
    _rows: RowAccess

    @property
    @abstractmethod
    def _fitted(self) -> Floats:
        """Each cell's fitted mean, less the cells' shift."""

    @abstractmethod
    def model_tables(self) -> dict[str, Any]:
        """Give the effects of each term."""

    @property
    def fittedvalues(self) -> pd.Series:
        """Each row's fitted value."""
        return self._rows.spread(self._fitted + self._cells.shift, "fitted")

    @property
    def resid(self) -> pd.Series:
        """Each row's response less its fitted value."""
        return self._rows.residuals(self._fitted, self._cells.shift)

    def rtable(self, kind: str = "fitted") -> pd.DataFrame:
        """Tabulate the cells, as `catformula.rtable` does.

        Parameters
        ----------
        kind : {"fitted", "observed", "residual"}
            The model's means, the cells' own, or the second less the first.

        Returns
        -------
        pandas.DataFrame
            NaN in an empty cell.
        """
        cells = self._cells
        values = {
            "fitted": self._fitted + cells.shift,
            "observed": cells.means,
            "residual": cells.mean - self._fitted,
        }
        check_choice("kind", kind, values)
        return response_table(cells, values[kind])
