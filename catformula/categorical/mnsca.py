"""Multiple non-symmetric correspondence analysis of one part of tau."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from scipy import special
from scipy.spatial import distance

from catformula.categorical.ordered import coded_labels
from catformula.core import limits
from catformula.core.factor import find_level
from catformula.core.level_order import find_order, levels_along_line
from catformula.core.notes import method_note
from catformula.core.options import check_alpha, check_choice, check_flag, check_whole
from catformula.core.thresholds import ELLIPSE_CLEARANCE, NEGLIGIBLE
from catformula.core.types import Bools, Floats, Ints
from catformula.data.cells import CountCells
from catformula.data.description import summarize_data
from catformula.display.printable import Printable
from catformula.display.summary import Chart, Summary, Table, join_summaries
from catformula.errors import DataError, DesignError, OptionError, listing
from catformula.formula.terms import Variable
from catformula.inference.analysis import CountAnalysis
from catformula.inference.counts.cell_departures import cell_pvalues, point_covariances
from catformula.inference.profiles import variation
from catformula.linear.model import Comparison
from catformula.results.notes import are_small
from catformula.results.rows import layout_of
from catformula.results.terms import Terms, label_terms, read_terms, refuse_repeats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHORTEST_AXIS = 1e-10
_MOST_CELLS_LISTED = 40
_MOST_LEVELS_LABELLED = 60


class MnscaResults(Printable):
    """The correspondence analysis of one part of tau. Made by `CatanovaResults.mnsca`.

    The sign of each axis is chosen so that the response level farthest from the origin on it is
    positive; in a tie, the first such level. For an ordered response the points are the steps of
    the scale, such as "Agree or higher".

    Attributes
    ----------
    part : str
        The part of tau that was analysed: "total", "model", "interaction", or some terms.
    """

    def __init__(self, analysis: CountAnalysis, comparison: Comparison, part: str) -> None:
        self.part, cells = part, analysis.cells
        self._cells, self._analysis, self._comparison = cells, analysis, comparison
        self._model = model = analysis.model
        self._masses = cells.weight[:, np.newaxis] / cells.nobs
        larger, smaller = map(model.unweighted, (comparison.larger, comparison.smaller))
        self._departures = (larger - smaller) @ model.coding
        self._columns = coded_labels(cells.levels, model.coding)
        _, values, axes = np.linalg.svd(
            np.sqrt(self._masses) * self._departures, full_matrices=False
        )
        most = min(comparison.df, len(cells.levels) - 1)
        n_axes = min(most, int(np.sum(values > _SHORTEST_AXIS * values[0])))
        self._values, axes = values[:n_axes], axes[:n_axes]
        reaches = np.abs(axes * self._response_scales)
        farthest = np.argmax(reaches > reaches.max(axis=1, keepdims=True) - 1e-8, axis=1)
        self._axes = axes.T * np.sign(axes[np.arange(n_axes), farthest])
        self._points = self._departures @ self._axes
        self._names = pd.Index([f"Axis {number}" for number in range(1, n_axes + 1)])

    @property
    def singular_values(self) -> pd.Series:
        """The singular value of each axis. Their squares sum to the numerator of the part's tau."""
        return pd.Series(self._values, self._names, name="singular_value", copy=True)

    @property
    def explained(self) -> pd.Series:
        """The fraction of the part's tau that each axis accounts for."""
        return pd.Series(self._values**2 / np.sum(self._values**2), self._names, name="explained")

    @property
    def response_coords(self) -> pd.DataFrame:
        """The principal coordinates of the response levels."""
        points = self._axes * self._values * self._response_scales[:, np.newaxis]
        return self._by_axis(points, self._columns)

    @property
    def cell_coords(self) -> pd.DataFrame:
        """The principal coordinates of the cells."""
        return self._by_axis(self._points, self._cells.index)

    @property
    def level_coords(self) -> pd.DataFrame:
        """The coordinates of each level of each factor: the weighted mean of its cells."""
        coords = _level_points(self._cells, self._cells.factors, self._points)[0]
        return coords.set_axis(self._names.copy(), axis="columns")

    @property
    def response_contributions(self) -> pd.DataFrame:
        """The fraction of each axis's inertia that each response level contributes."""
        return self._by_axis(self._axes**2, self._columns)

    @property
    def cell_contributions(self) -> pd.DataFrame:
        """The fraction of each axis's inertia that each cell contributes."""
        return self._by_axis(self._masses * (self._points / self._values) ** 2, self._cells.index)

    @property
    def response_cos2(self) -> pd.DataFrame:
        """The squared cosine of each response level with each axis; NaN if at the origin."""
        return self._by_axis(self._cos2(self._axes * self._values), self._columns)

    @property
    def cell_cos2(self) -> pd.DataFrame:
        """The squared cosine of each cell with each axis; NaN for a cell at the origin."""
        return self._by_axis(self._cos2(self._points), self._cells.index)

    def circles(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give the confidence circles of D'Ambra, Crisci and Sarnacchiaro.

        They are only a rule of thumb. Unlike them, `ellipses` keep their confidence level.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        pandas.DataFrame
            Each cell's ``radius``, and ``significant`` if on the first two axes its circle
            leaves out the origin.

        See Also
        --------
        ellipses

        References
        ----------
        - D'Ambra, Crisci and Sarnacchiaro (2015), "A generalized analysis of the dependence
          structure by means of ANOVA".

        Examples
        --------
        >>> import catformula as cf
        >>> move = cf.datasets.load("move")
        >>> fit = cf.catanova("Move ~ Race + Gender + Location", move, freq="count")
        >>> result = fit.mnsca()
        >>> print(result.circles()["significant"].sum())
        8
        """
        check_alpha(alpha)
        self._analysis.sampling.require_independent_cases("The paper's circle, unlike an ellipse,")
        radii = _circle_radii(self._cells, self._model.coding, alpha)
        is_significant = np.linalg.norm(self._points[:, :2], axis=1) > radii
        return pd.DataFrame({"radius": radii, "significant": is_significant}, self._cells.index)

    def ellipses(self, alpha: float = 0.05) -> pd.DataFrame:
        """Test each cell against no effect, and give its confidence ellipse on the first two axes.

        The test looks in all dimensions, since the axes were chosen from the data. An ellipse
        leaves out the origin exactly when its cell is significant.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        pandas.DataFrame
            ``semi_major``, ``semi_minor``, the major axis's ``angle`` in degrees from axis 1,
            ``significant`` and ``pvalue``. ``resized`` marks an ellipse that was scaled to agree
            with the test, mostly because the cell departs along a later axis. With one axis the
            region is an interval of half-width ``semi_major``.

        See Also
        --------
        circles, plot

        Examples
        --------
        >>> import catformula as cf
        >>> move = cf.datasets.load("move")
        >>> fit = cf.catanova("Move ~ Race + Gender + Location", move, freq="count")
        >>> result = fit.mnsca()
        >>> print(result.ellipses()["significant"].sum())
        8
        """
        check_alpha(alpha)
        squared_radius = special.chdtri(len(self._cells.levels) - 1, alpha)
        covariances = squared_radius * point_covariances(
            self._analysis, self._comparison, self._model.coding @ self._axes[:, :2], squared_radius
        )
        is_significant = self._pvalues < alpha
        shapes, is_resized = _ellipse_shapes(self._points[:, :2], covariances, is_significant)
        tests = {"significant": is_significant, "pvalue": self._pvalues, "resized": is_resized}
        return pd.DataFrame(shapes | tests, self._cells.index, copy=True)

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

        See Also
        --------
        reconstruct

        References
        ----------
        - D'Ambra, Crisci and Sarnacchiaro (2015), "A generalized analysis of the dependence
          structure by means of ANOVA".

        Examples
        --------
        >>> import catformula as cf
        >>> move = cf.datasets.load("move")
        >>> fit = cf.catanova("Move ~ Race + Gender + Location", move, freq="count")
        >>> result = fit.mnsca()
        >>> print(result.distances(2).iloc[0, 1].round(3))
        0.051
        """
        check_flag("squared", squared)
        limits.TABLE_ENTRIES.check(self._cells.n_cells**2, "The table of distances would have")
        points = self._points[:, self._first(n_axes)]
        matrix = distance.cdist(points, points, "sqeuclidean" if squared else "euclidean")
        return pd.DataFrame(matrix, self._cells.index, self._cells.index)

    def reconstruct(self, n_axes: int | None = None) -> pd.DataFrame:
        """Rebuild each cell's profile as the overall profile plus its departure on the axes.

        Parameters
        ----------
        n_axes : int, optional
            Use the first so many axes. With all, the total gives the observed profiles exactly,
            and the model the fitted ones.

        Returns
        -------
        pandas.DataFrame

        See Also
        --------
        project

        References
        ----------
        - D'Ambra, Crisci and Sarnacchiaro (2015), "A generalized analysis of the dependence
          structure by means of ANOVA".

        Examples
        --------
        >>> import catformula as cf
        >>> move = cf.datasets.load("move")
        >>> fit = cf.catanova("Move ~ Race + Gender + Location", move, freq="count")
        >>> result = fit.mnsca()
        >>> result.reconstruct(1).iloc[0].round(2).to_dict()
        {'Stay': 0.39, 'To East': 0.34, 'To West': 0.16, 'Undecided': 0.11}
        """
        first = self._first(n_axes)
        coding = self._model.coding
        # A profile's departures from the overall profile sum to zero, so they can be recovered from
        # the coded columns even when those are one fewer than the levels.
        decoding = np.linalg.pinv(coding - coding.mean(axis=0))
        profiles = self._cells.overall + self._points[:, first] @ self._axes[:, first].T @ decoding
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

        See Also
        --------
        reconstruct

        Examples
        --------
        >>> import catformula as cf
        >>> move = cf.datasets.load("move")
        >>> fit = cf.catanova("Move ~ Race + Gender + Location", move, freq="count")
        >>> result = fit.mnsca()
        >>> result.project([[25, 25, 40, 10]]).round(2)
           Axis 1  Axis 2  Axis 3
        0    0.05   -0.05   -0.01
        """
        table = _as_profile_table(profiles, self._cells.levels)
        proportions = table.to_numpy() / table.to_numpy().sum(axis=1, keepdims=True)
        return self._by_axis(
            (proportions - self._cells.overall) @ self._model.coding @ self._axes, table.index
        )

    def plot(
        self,
        kind: Literal["biplot", "response", "cells", "levels", "scree"] = "biplot",
        *,
        regions: Literal["circles", "ellipses"] | None = None,
        only: Literal["significant", "nonsignificant"] | None = None,
        alpha: float = 0.05,
        max_labels: int = 12,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw the first two axes; with one axis, a dot chart of it.

        Parameters
        ----------
        kind : {"biplot", "response", "cells", "levels", "scree"}
            Draw the response levels and the cells together ("biplot"), either of them alone, or
            each axis's share of tau ("scree"). "levels" draws `level_coords` in place of the
            cells, labels them all, and joins those that have an order. A small level is marked
            with a dagger. It does not set the scale, and is not drawn if it lies beyond it.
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

        See Also
        --------
        ellipses

        Examples
        --------
        >>> import catformula as cf
        >>> move = cf.datasets.load("move")
        >>> fit = cf.catanova("Move ~ Race + Gender + Location", move, freq="count")
        >>> result = fit.mnsca()
        >>> ax = result.plot(regions="ellipses")
        """
        from catformula.display.plots.bars import draw_scree
        from catformula.display.plots.maps import MapContent, draw_map

        check_choice("kind", kind, ("biplot", "response", "cells", "levels", "scree"))
        check_choice("regions", regions, (None, "circles", "ellipses"))
        check_choice("only", only, (None, "significant", "nonsignificant"))
        check_whole("max_labels", max_labels, least=0)
        if (regions or only) and kind in ("response", "levels", "scree"):
            raise OptionError("regions and only apply to the cells: use kind='cells' or 'biplot'.")
        if only and not regions:
            raise OptionError("only needs regions='circles' or 'ellipses' to judge the cells by.")
        if kind == "scree":
            return draw_scree(self.explained, ax)
        if kind == "levels":
            return self._draw_levels(self._cells.factors, max_labels, ax)

        shapes = None
        if regions:
            shapes = self.ellipses(alpha) if regions == "ellipses" else self.circles(alpha)
        content = MapContent(
            explained=self.explained,
            responses=None if kind == "cells" else self.response_coords,
            cells=None
            if kind == "response"
            else self._cells.sample.labels.on_axes(self.cell_coords),
            cell_inertia=np.sum(self._masses * self._points[:, :2] ** 2, axis=1),
            is_small=_in_small_levels(self._cells),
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
        axes = pd.concat([self.singular_values, self.explained], axis="columns").rename_axis("axis")
        points = self.cell_coords.iloc[:, :2]
        notes: list[str] = []
        if len(axes) > 2:
            notes.append(method_note("Only the first two axes are listed."))
        if len(points) > _MOST_CELLS_LISTED:
            notes.append(
                f"Only the first {_MOST_CELLS_LISTED} cells are listed; cell_coords has all."
            )
        tables = [
            Table("axes", "Axes", axes),
            Table("response_coords", "Response levels", self.response_coords.iloc[:, :2], True),
            Table("cell_coords", "Cells", points.head(_MOST_CELLS_LISTED), True),
        ]
        cells, heading = self._cells, self._heading()
        return join_summaries(
            heading.title,
            summarize_data(cells.formula.text or None, cells.sample, cells.nobs, part=self.part),
            heading,
            Summary("", [], tables, notes),
        )

    def _draw_levels(
        self, factors: Sequence[Variable], max_labels: int, ax: "Axes | None"
    ) -> "Axes":
        from catformula.display.plots.maps import MapContent, draw_map

        coords, paths, is_small = _level_points(self._cells, factors, self._points)
        inertia = np.sum(coords.to_numpy()[:, :2] ** 2, axis=1)
        if inertia.max(initial=0) <= (_SHORTEST_AXIS * self._values[0]) ** 2:
            raise DesignError("No factor's levels differ on average in this part. Draw the cells.")
        content = MapContent(
            self.explained, self.response_coords, coords, inertia, is_small, None, None, paths
        )
        return draw_map(content, max(max_labels, _MOST_LEVELS_LABELLED), ax)

    def _heading(self) -> Summary:
        title = "Multiple non-symmetric correspondence analysis (MNSCA)"
        return Summary(title, [("Part", self.part)], _values={"part": self.part})

    @property
    def _response_scales(self) -> Floats:
        """What each response level's coordinates are multiplied by."""
        return np.ones(len(self._columns))

    def _findings(self) -> list[Chart]:
        return [
            Chart("The map, with 95% ellipses", lambda ax: self.plot(regions="ellipses", ax=ax)),
            Chart("Each axis's share", lambda ax: self.plot("scree", ax=ax)),
        ]

    @cached_property
    def _pvalues(self) -> Floats:
        return cell_pvalues(self._analysis, self._comparison)

    def _by_axis(self, values: Floats, index: pd.Index) -> pd.DataFrame:
        return pd.DataFrame(values, index.copy(), self._names.copy(), copy=True)

    def _first(self, n_axes: int | None) -> slice:
        if n_axes is not None:
            check_whole("n_axes", n_axes, least=0)
        return slice(n_axes)

    def _cos2(self, points: Floats) -> Floats:
        lengths = np.linalg.norm(points, axis=1, keepdims=True)
        return (points / np.where(lengths > _SHORTEST_AXIS * self._values[0], lengths, np.nan)) ** 2


def map_part(analysis: CountAnalysis, part: str, given: Terms | None) -> MnscaResults:
    """Find the comparison of models that `part` names, and run its correspondence analysis."""
    model = analysis.model
    whole = {
        "total": lambda: model.between_cells,
        "model": lambda: model.all_terms,
        "interaction": lambda: model.lack_of_fit,
    }
    name = part.lower() if part in layout_of(analysis).closing_labels else part
    if isinstance(name, str) and name in whole:
        if given is not None:
            raise OptionError(f"given applies to the map of a term, not to {part!r}.")
        comparison = whole[name]()
    else:
        terms = read_terms(model, part, must_be_in_model=given is None)
        first = min(map(model.terms.index, terms), default=0) if given is None else 0
        held = model.terms[:first] if given is None else read_terms(model, given or ())
        refuse_repeats([terms, held])
        comparison = model.effect(terms, held)
        name = label_terms(analysis, terms)
        name += f" given {label_terms(analysis, held)}" if held else ""
    if comparison.sum_sq == 0:
        raise DesignError(f"The part {part!r} is zero, so there is nothing to map.")
    return MnscaResults(analysis, comparison, name)


def draw_levels_of(analysis: CountAnalysis, factors: Sequence[Variable], *, ax: "Axes") -> "Axes":
    """Draw some factors' levels on the map of the formula's terms."""
    return map_part(analysis, "model", None)._draw_levels(factors, 0, ax)  # noqa: SLF001


def _in_small_levels(cells: CountCells) -> Bools:
    """Mark the cells that belong to a small level of some factor."""
    keys = map(cells.key, cells.factors)
    marks = [are_small(np.bincount(key.codes, cells.cases))[key.codes] for key in keys]
    return np.any([np.zeros(cells.n_cells, dtype=bool), *marks], axis=0)


def _circle_radii(cells: CountCells, coding: Floats, alpha: float) -> Floats:
    """Apply equation 5 of D'Ambra, Crisci and Sarnacchiaro."""
    scale = cells.cases / cells.nobs * (cells.nobs - 1) * (len(cells.levels) - 1)
    radii: Floats = np.sqrt(special.chdtri(2, alpha) * variation(cells.overall, coding) / scale)
    return radii


def _ellipse_shapes(
    points: Floats, covariances: Floats, is_significant: Bools
) -> tuple[dict[str, Floats], Bools]:
    """Describe each point's region, and mark those resized to agree with the cell's test.

    `covariances` are already multiplied by the squared radius. On one axis a region is an interval.
    """
    n_axes = points.shape[1]
    variances, directions = np.linalg.eigh(covariances)
    half_lengths = np.sqrt(np.maximum(variances, 0))
    offsets = np.einsum("ca,cab->cb", points, directions)
    distances = np.linalg.norm(offsets / np.maximum(half_lengths, NEGLIGIBLE), axis=1)
    is_resized = (distances > 1) != is_significant
    factors = distances * np.where(is_significant, 1 - ELLIPSE_CLEARANCE, 1 + ELLIPSE_CLEARANCE)
    half_lengths *= np.where(is_resized, factors, 1)[:, np.newaxis]
    major = directions[:, :, -1]
    shapes = {
        "semi_major": half_lengths[:, -1],
        "semi_minor": half_lengths[:, 0] * (n_axes - 1),
        "angle": np.degrees(np.arctan2(major[:, -1] * (n_axes - 1), major[:, 0])) % 180,
    }
    return shapes, is_resized


def _level_points(
    cells: CountCells, factors: Sequence[Variable], points: Floats
) -> tuple[pd.DataFrame, list[Ints], Bools]:
    """Average the cells' coordinates within each level of each factor.

    The second result lists, for each factor with three or more ordered levels, the rows that the
    plot joins by a line. The third marks the small levels.
    """
    labels: list[tuple[str, Any]] = []
    paths: list[Ints] = []
    rows = [np.empty((0, points.shape[1]))]
    is_small: list[bool] = []
    for variable in factors:
        grouping, order = cells.group([variable]), find_order(cells.key(variable))
        means = (
            grouping.sum(points * cells.weight[:, np.newaxis])
            / grouping.sum(cells.weight)[:, np.newaxis]
        )
        small = are_small(grouping.sum(cells.cases))[np.argsort(order.ranks)]
        joined = np.flatnonzero(
            order.in_order.isin(levels_along_line(cells.key(variable))) & ~small
        )
        if len(joined) > 2:
            paths.append(len(labels) + joined)
        is_small.extend(small)
        labels += [(cells.sample.labels.title(variable.name), level) for level in order.in_order]
        rows.append(means[np.argsort(order.ranks)])
    index = pd.MultiIndex.from_tuples(labels, names=["predictor", "level"])
    return pd.DataFrame(np.vstack(rows), index), paths, np.array(is_small, dtype=bool)


def _as_profile_table(profiles: Any, levels: pd.Index) -> pd.DataFrame:
    """Read counts or proportions of the response levels, one profile to a row."""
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
