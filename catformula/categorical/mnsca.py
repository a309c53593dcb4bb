"""Multiple non-symmetric correspondence analysis of one part of tau."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.spatial import distance

from catformula import _limits
from catformula._factor import find_level
from catformula._options import check_alpha, check_choice, check_flag, check_whole
from catformula._typing import Floats
from catformula.categorical import regions
from catformula.categorical.sampling import variance_profiles
from catformula.data.cells import CountCells
from catformula.display.catanova_summary import summarize_mnsca
from catformula.display.document import Chart, Printable, Summary
from catformula.errors import DataError, OptionError, listing
from catformula.linear.model import Comparison, LinearModel

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NEGLIGIBLE = 1e-10


class MnscaResults(Printable):
    """The axes of one part of tau. Made by `CatanovaResults.mnsca`.

    Each axis points towards the response level that lies farthest out on it; of levels equally
    far out, the first.

    Attributes
    ----------
    part : str
        What was mapped.
    """

    def __init__(
        self, cells: CountCells, model: LinearModel, comparison: Comparison, part: str
    ) -> None:
        self.part = part
        self._cells, self._model, self._comparison = cells, model, comparison
        self._masses = cells.cases[:, np.newaxis] / cells.nobs
        self._departures = model.unweighted(comparison.larger) - model.unweighted(
            comparison.smaller
        )
        _, values, axes = np.linalg.svd(
            np.sqrt(self._masses) * self._departures, full_matrices=False
        )
        most = min(comparison.df, len(cells.levels) - 1)
        n_axes = min(most, int(np.sum(values > _NEGLIGIBLE * values[0])))
        self._values, axes = values[:n_axes], axes[:n_axes]
        farthest = np.argmax(np.abs(axes) > np.abs(axes).max(axis=1, keepdims=True) - 1e-8, axis=1)
        self._axes = axes.T * np.sign(axes[np.arange(n_axes), farthest])
        self._points = self._departures @ self._axes
        self._names = pd.Index([f"Axis {number}" for number in range(1, n_axes + 1)])

    @property
    def singular_values(self) -> pd.Series:
        """One per axis. Their squares add up to the numerator of the part's tau."""
        return pd.Series(self._values, self._names, name="singular_value", copy=True)

    @property
    def explained(self) -> pd.Series:
        """Each axis's fraction of the part."""
        return pd.Series(self._values**2 / np.sum(self._values**2), self._names, name="explained")

    @property
    def response_coords(self) -> pd.DataFrame:
        """The principal coordinates of the response levels."""
        return self._by_axis(self._axes * self._values, self._cells.levels)

    @property
    def cell_coords(self) -> pd.DataFrame:
        """The principal coordinates of the cells."""
        return self._by_axis(self._points, self._cells.index)

    @property
    def response_contributions(self) -> pd.DataFrame:
        """Each response level's fraction of each axis."""
        return self._by_axis(self._axes**2, self._cells.levels)

    @property
    def cell_contributions(self) -> pd.DataFrame:
        """Each cell's fraction of each axis."""
        return self._by_axis(self._masses * (self._points / self._values) ** 2, self._cells.index)

    @property
    def response_cos2(self) -> pd.DataFrame:
        """Each axis's fraction of each response level; NaN for a level at the origin."""
        return self._by_axis(self._cos2(self._axes * self._values), self._cells.levels)

    @property
    def cell_cos2(self) -> pd.DataFrame:
        """Each axis's fraction of each cell; NaN for a cell at the origin."""
        return self._by_axis(self._cos2(self._points), self._cells.index)

    def circles(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give the paper's confidence circles, a rule of thumb; `ellipses` hold their level.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        pandas.DataFrame
            Each cell's ``radius``, and ``significant`` if on the first two axes its circle
            leaves out the origin.
        """
        check_alpha(alpha)
        radii = regions.circle_radii(self._cells, alpha)
        is_significant = np.linalg.norm(self._points[:, :2], axis=1) > radii
        return pd.DataFrame({"radius": radii, "significant": is_significant}, self._cells.index)

    def ellipses(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give each cell's confidence ellipse on the first two axes, taken as fixed.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        pandas.DataFrame
            ``semi_major``, ``semi_minor``, the major axis's ``angle`` in degrees from axis 1,
            and ``significant`` if the ellipse leaves out the origin. With one axis it is an
            interval of half-width ``semi_major``.
        """
        check_alpha(alpha)
        profiles = variance_profiles(self._cells, self._model)
        covariances = regions.point_covariances(
            self._comparison, profiles, self._cells.cases, self._axes[:, :2]
        )
        shapes = regions.ellipse_shapes(self._points[:, :2], covariances, alpha)
        return pd.DataFrame(shapes, self._cells.index)

    def distances(self, n_axes: int | None = None, squared: bool = False) -> pd.DataFrame:
        """Measure the distance between each two cells.

        Parameters
        ----------
        n_axes : int, optional
            Use the first so many axes; by default all.
        squared : bool
            Give squared distances.

        Returns
        -------
        pandas.DataFrame
        """
        check_flag("squared", squared)
        _limits.TABLE_ENTRIES.check(self._cells.n_cells**2, "The table of distances would have")
        points = self._points[:, self._first(n_axes)]
        matrix = distance.cdist(points, points, "sqeuclidean" if squared else "euclidean")
        return pd.DataFrame(matrix, self._cells.index, self._cells.index)

    def reconstruct(self, n_axes: int | None = None) -> pd.DataFrame:
        """Rebuild the cells' profiles: the overall profile plus the part.

        Parameters
        ----------
        n_axes : int, optional
            Use the first so many axes. With all, the total gives the observed profiles exactly,
            and the model the fitted ones.

        Returns
        -------
        pandas.DataFrame
        """
        first = self._first(n_axes)
        profiles = self._cells.overall + self._points[:, first] @ self._axes[:, first].T
        return pd.DataFrame(profiles, self._cells.index, self._cells.levels.copy())

    def project(self, profiles: Any) -> pd.DataFrame:
        """Place supplementary profiles on the axes, by their departure from the overall profile.

        Parameters
        ----------
        profiles : frame, Series, dict or array
            Counts or proportions of the response levels, one profile to a row. Labels are
            matched; an array goes by position.

        Returns
        -------
        pandas.DataFrame
        """
        table = _as_profile_table(profiles, self._cells.levels)
        proportions = table.to_numpy() / table.to_numpy().sum(axis=1, keepdims=True)
        return self._by_axis((proportions - self._cells.overall) @ self._axes, table.index)

    def plot(
        self,
        kind: str = "biplot",
        *,
        regions: str | None = None,
        only: str | None = None,
        alpha: float = 0.05,
        max_labels: int = 12,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw the first two axes; with one axis, a dot chart of it.

        Parameters
        ----------
        kind : {"biplot", "response", "cells", "scree"}
            Both kinds of point, one of them, or each axis's share.
        regions : {"circles", "ellipses"}, optional
            The confidence regions to draw around the cells.
        only : {"significant", "nonsignificant"}, optional
            Draw just the cells whose region leaves out, or holds, the origin.
        alpha : float
            One minus the regions' confidence level.
        max_labels : int
            Label at most so many points of each kind: those that contribute most.
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from catformula.display.plots.bars import draw_scree
        from catformula.display.plots.maps import MapContent, draw_map

        check_choice("kind", kind, ("biplot", "response", "cells", "scree"))
        check_choice("regions", regions, (None, "circles", "ellipses"))
        check_choice("only", only, (None, "significant", "nonsignificant"))
        check_whole("max_labels", max_labels, least=0)
        if (regions or only) and kind in ("response", "scree"):
            raise OptionError("regions and only apply to the cells: use kind='cells' or 'biplot'.")
        if only and not regions:
            raise OptionError("only needs regions='circles' or 'ellipses' to judge the cells by.")
        if kind == "scree":
            return draw_scree(self.explained, ax)

        shapes = None
        if regions:
            shapes = self.ellipses(alpha) if regions == "ellipses" else self.circles(alpha)
        content = MapContent(
            explained=self.explained,
            responses=None if kind == "cells" else self.response_coords,
            cells=None if kind == "response" else self.cell_coords,
            cell_inertia=np.sum(self._masses * self._points[:, :2] ** 2, axis=1),
            regions=shapes,
            is_shown=None
            if shapes is None or not only
            else shapes["significant"].to_numpy() == (only == "significant"),
        )
        return draw_map(content, max_labels, ax)

    def summary(self) -> Summary:
        """Lay out the axes and the coordinates.

        Returns
        -------
        Summary
        """
        return summarize_mnsca(self, self._cells)

    def _charts(self) -> list[Chart]:
        return [
            Chart("The map, with 95% ellipses", lambda ax: self.plot(regions="ellipses", ax=ax)),
            Chart("Each axis's share", lambda ax: self.plot("scree", ax=ax)),
        ]

    def _by_axis(self, values: Floats, index: pd.Index) -> pd.DataFrame:
        return pd.DataFrame(values, index.copy(), self._names.copy(), copy=True)

    def _first(self, n_axes: int | None) -> slice:
        if n_axes is not None:
            check_whole("n_axes", n_axes, least=0)
        return slice(n_axes)

    def _cos2(self, points: Floats) -> Floats:
        lengths = np.linalg.norm(points, axis=1, keepdims=True)
        return (points / np.where(lengths > _NEGLIGIBLE * self._values[0], lengths, np.nan)) ** 2


def _as_profile_table(profiles: Any, levels: pd.Index) -> pd.DataFrame:
    wanted = f"Give each profile one count or proportion for each of {listing(levels)}."
    try:
        if isinstance(profiles, Mapping):
            is_one = all(np.ndim(value) == 0 for value in profiles.values())
            profiles = pd.Series(profiles) if is_one else pd.DataFrame(profiles)
        if isinstance(profiles, pd.Series):
            profiles = profiles.to_frame().T
        if not isinstance(profiles, pd.DataFrame):
            profiles = pd.DataFrame(np.atleast_2d(profiles), columns=levels)
        table = profiles.astype(float)
    except (TypeError, ValueError) as error:
        raise DataError(f"Cannot read the profiles: {error}. {wanted}") from error
    positions = [find_level(label, table.columns) for label in levels]
    if None in positions or table.shape[1] != len(levels):
        raise DataError(f"The profiles have the levels {listing(table.columns)}. {wanted}")
    table = table.iloc[:, positions]
    if not (np.isfinite(table.to_numpy()).all() and (table.sum(axis="columns") > 0).all()):
        raise DataError(f"A profile is incomplete, or has no cases. {wanted}")
    return table
