"""Correspondence maps."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Ellipse

from catformula.core.labels import shortened
from catformula.core.thresholds import FEWEST_CASES
from catformula.core.types import Bools, Floats, Ints
from catformula.display.numbers import SMALL_MARK, format_label
from catformula.display.plots.labels import PointLabels
from catformula.display.plots.style import (
    COLOURS,
    GUIDE,
    MARKERS,
    MOST_VECTOR_POINTS,
    add_legend,
    axes_for,
    axis_name,
    name_axes,
    set_ticks,
)
from catformula.errors import counted

_MARGIN = 0.1
_FEWEST_ROWS = 24
_LONGEST_LABEL = 48  # a longer one would bury the map, so it is left to the legend


@dataclass(frozen=True)
class MapContent:
    """What a map shows. `regions` is a table of confidence circles or ellipses.

    If `paths` is given, `cells` holds the predictors' levels, and each path lists the positions of
    levels to join with a line. A point that `is_small` rests on few cases, so it is marked and does
    not set the scale.
    """

    explained: pd.Series
    responses: pd.DataFrame | None
    cells: pd.DataFrame | None
    cell_inertia: Floats
    is_small: Bools
    regions: pd.DataFrame | None
    is_shown: Bools | None
    paths: Sequence[Ints] | None = None

    def symbols(self) -> "_Symbols":
        """Choose the points' colours and markers."""
        index = pd.Index([]) if self.cells is None else self.cells.index
        if self.paths is None:
            return _Symbols(index)
        codes, names = pd.factorize(index.get_level_values(0))
        return _Symbols.of_kinds(codes, names)

    def cells_by_importance(self) -> np.ndarray:
        """List the positions of the cells to draw, those that contribute most first."""
        if self.cells is None:
            return np.empty(0, dtype=int)
        order = np.argsort(-self.cell_inertia, kind="stable")
        is_shown = ~self.is_beyond if self.is_shown is None else self.is_shown & ~self.is_beyond
        return order[is_shown[order]]

    @cached_property
    def is_beyond(self) -> Bools:
        """Which small points lie outside the range of the others."""
        if self.cells is None or self.is_small.all():
            return np.zeros(len(self.is_small), dtype=bool)
        points = self.cells.to_numpy()[:, :2]
        firm = [np.zeros_like(points[:1]), points[~self.is_small]]
        firm += [] if self.responses is None else [self.responses.to_numpy()[:, :2]]
        low, high = np.vstack(firm).min(axis=0), np.vstack(firm).max(axis=0)
        return np.any((points < low) | (points > high), axis=1)

    @property
    def remark(self) -> str:
        """What to say of the small points under the map."""
        if self.cells is None or not self.is_small.any():
            return ""
        remarks = [f"{SMALL_MARK} From a level with fewer than {FEWEST_CASES} cases."]
        remarks *= bool(np.any(self.is_small & ~self.is_beyond))
        if n_beyond := self.is_beyond.sum():
            remarks.append(f"Off the map: {counted(n_beyond, 'point')} of levels with few cases.")
        return "\n".join(remarks)

    def label_of(self, position: int) -> Any:
        """Label a cell; or a level, with its predictor if another predictor has that level too."""
        assert self.cells is not None
        label = self.cells.index[position]
        if self.paths is not None:
            is_shared = list(self.cells.index.get_level_values(1)).count(label[1]) > 1
            label = (
                f"{shortened(str(label[0]), 24)}: {format_label(label[1])}"
                if is_shared
                else label[1]
            )
        return self.marked(label, position)

    def marked(self, label: Any, position: int) -> Any:
        """Mark the label of a small point."""
        return f"{format_label(label)} {SMALL_MARK}" if self.is_small[position] else label

    def is_resized(self, cell: int) -> bool:
        """Tell whether a cell's ellipse was scaled to agree with its test."""
        regions = self.regions
        return regions is not None and "resized" in regions and bool(regions["resized"].iloc[cell])

    def shapes(self) -> Floats:
        """Give each cell's two semi-axes and angle, which are zero if there are no regions."""
        if self.regions is None:
            return np.zeros((len(self.cell_inertia), 3))
        if "radius" in self.regions:
            return self.regions["radius"].to_numpy()[:, np.newaxis] * [1, 1, 0]
        return self.regions[["semi_major", "semi_minor", "angle"]].to_numpy()


class _Symbols:
    """The colour, marker and fill of each point.

    Each of the three encodes the first predictor not yet encoded whose levels it can tell apart.
    """

    def __init__(self, index: pd.Index) -> None:
        self.codes = np.zeros((len(index), 3), dtype=int)
        self.legend: list[tuple[Line2D, str]] = []
        levels = index.levels if isinstance(index, pd.MultiIndex) else [index]
        unused = list(range(index.nlevels))
        for channel, capacity in enumerate((len(COLOURS), len(MARKERS), 2)):
            level = next((i for i in unused if 1 < len(levels[i]) <= capacity), None)
            if level is not None:
                unused.remove(level)
                self.codes[:, channel] = levels[level].get_indexer(index.get_level_values(level))
                for code, label in enumerate(levels[level]):
                    style = self.style(np.eye(3, dtype=int)[channel] * code, is_grey=channel > 0)
                    self.legend.append((Line2D([], [], **style), f"{index.names[level]}: {label}"))
        self.tells_cells_apart = not unused

    @classmethod
    def of_kinds(cls, codes: Ints, names: pd.Index) -> "_Symbols":
        symbols = cls(pd.Index([]))
        styles = np.column_stack(
            [np.arange(len(names)) % n for n in (len(COLOURS), len(MARKERS), 1)]
        )
        symbols.codes = styles[codes]
        symbols.legend = [
            (Line2D([], [], **cls.style(s)), n) for s, n in zip(styles, names, strict=True)
        ]
        return symbols

    @staticmethod
    def style(codes: Any, *, is_grey: bool = False) -> dict[str, Any]:
        colour = "0.3" if is_grey else COLOURS[codes[0]]
        face = "white" if codes[2] else colour
        return {
            "color": colour,
            "marker": MARKERS[codes[1]],
            "markerfacecolor": face,
            "linestyle": "none",
        }

    def draw(self, ax: Axes, cells: np.ndarray, x: Floats, y: Floats) -> None:
        for codes in np.unique(self.codes[cells], axis=0):
            alike = (self.codes[cells] == codes).all(axis=1)
            ax.plot(
                x[alike],
                y[alike],
                markersize=6 if len(x) < 60 else 4,
                zorder=2.5,
                rasterized=len(x) > MOST_VECTOR_POINTS,
                **self.style(codes),
            )


def draw_map(content: MapContent, max_labels: int, ax: Axes | None) -> Axes:
    """Draw the first two axes to one scale, or the only axis as a dot chart."""
    if len(content.explained) == 1:
        return _draw_one_axis(content, max_labels, ax)
    ax = axes_for(ax)
    ax.axhline(0, **GUIDE)
    ax.axvline(0, **GUIDE)
    shown = content.cells_by_importance()
    responses = (
        np.empty((0, 2)) if content.responses is None else content.responses.to_numpy()[:, :2]
    )
    points = np.empty((0, 2)) if content.cells is None else content.cells.to_numpy()[shown, :2]
    shapes = content.shapes()[shown]
    labels = PointLabels(ax, np.vstack([responses, points]))

    if content.responses is not None:
        for point in responses:
            ax.plot(*np.column_stack([(0, 0), point]), color="0.35", linewidth=0.9, zorder=1.5)
        ax.plot(*responses.T, linestyle="none", marker="D", color="black", markersize=4, zorder=2.5)
        for i in np.argsort(-np.sum(responses**2, axis=1), kind="stable")[:max_labels]:
            labels.add(responses[i], content.responses.index[i], fontweight="bold", fontsize=9)
    if content.cells is not None:
        symbols = content.symbols()
        for path in content.paths or ():
            colour = COLOURS[symbols.codes[path[0], 0]]
            ax.plot(*content.cells.to_numpy()[path, :2].T, color=colour, linewidth=1, zorder=1.6)
        symbols.draw(ax, shown, points[:, 0], points[:, 1])
        for cell, point in zip(shown[:max_labels], points, strict=False):
            label = content.label_of(cell)
            if not (symbols.tells_cells_apart and len(format_label(label)) > _LONGEST_LABEL):
                labels.add(point, label, color="0.15")
        if content.regions is not None:
            for cell, point, (major, minor, angle) in zip(shown, points, shapes, strict=True):
                colour = COLOURS[symbols.codes[cell, 0]]
                outline = {"fill": False, "edgecolor": colour, "linewidth": 0.8, "alpha": 0.8}
                outline["linestyle"] = "dashed" if content.is_resized(cell) else "solid"
                ax.add_patch(Ellipse(tuple(point), 2 * major, 2 * minor, angle=angle, **outline))
        if symbols.legend:
            add_legend(ax, symbols.legend)
        _explain_if_empty(ax, shown)

    radii = shapes[:, :1] * ~content.is_small[shown, np.newaxis]
    _frame(ax, np.vstack([[0, 0], responses, points - radii, points + radii]))
    first, second = (f"{axis} ({share:.1%})" for axis, share in content.explained.iloc[:2].items())
    name_axes(ax, first, second, content.remark)
    return ax


def _frame(ax: Axes, points: Floats) -> None:
    """Set equal scales, with room around the points for their labels."""
    low, high = points.min(axis=0), points.max(axis=0)
    longest = float(np.max(high - low)) or 1.0
    half = (high - low) / 2 + _MARGIN * longest
    ax.update_datalim([(low + high) / 2 - half, (low + high) / 2 + half])
    ax.margins(0)
    # Equal scales are reached by widening the limits, since shrinking the box would make a layout
    # engine cut off the titles. With shared axes, matplotlib can only shrink the box.
    is_shared = (
        ax.get_shared_x_axes().get_siblings(ax)[1:] or ax.get_shared_y_axes().get_siblings(ax)[1:]
    )
    ax.set_aspect("equal", adjustable="box" if is_shared else "datalim")


def _draw_one_axis(content: MapContent, max_labels: int, ax: Axes | None) -> Axes:
    candidates = content.cells_by_importance()
    shown, labels = candidates[: max(max_labels, _FEWEST_ROWS)], list[Any]()
    n_responses = 0 if content.responses is None else len(content.responses)
    ax = axes_for(ax, (7.0, 1.4 + 0.28 * (len(shown) + n_responses)))
    ax.axvline(0, **GUIDE)
    if content.cells is not None:
        positions = content.cells.to_numpy()[:, 0]
        keys = positions[shown] if content.paths is None else -shown  # levels keep their order
        shown = shown[np.argsort(keys, kind="stable")]
        symbols, rows = content.symbols(), np.arange(len(shown), dtype=float)
        radii = content.shapes()[shown, 0]
        colours = [COLOURS[code] for code in symbols.codes[shown, 0]]
        ax.hlines(rows, positions[shown] - radii, positions[shown] + radii, colors=colours)
        symbols.draw(ax, shown, positions[shown], rows)
        labels += map(content.marked, content.cells.index[shown], shown)
        _explain_if_empty(ax, shown)
    if content.responses is not None:
        rows = np.arange(n_responses, dtype=float) + len(labels)
        ax.hlines(rows, 0, content.responses.iloc[:, 0], color="0.35", linewidth=0.9)
        ax.plot(
            content.responses.iloc[:, 0],
            rows,
            linestyle="none",
            marker="D",
            color="black",
            markersize=4,
        )
        labels += [f"{content.responses.index.name}: {level}" for level in content.responses.index]
    set_ticks(ax.yaxis, np.arange(len(labels)), labels, fontsize="small")
    ax.set_ylim(-0.7, max(len(labels), 1) - 0.3)
    ax.grid(axis="y", color="0.93", zorder=0)
    rows_are = (
        "" if content.cells is None or content.paths is not None else axis_name(content.cells.index)
    )
    if len(shown) < len(candidates):
        rows_are += f" ({len(shown)} of {len(candidates):,} cells)"
    name_axes(ax, f"Axis 1 ({content.explained.iloc[0]:.1%})", rows_are, content.remark)
    return ax


def _explain_if_empty(ax: Axes, shown: np.ndarray) -> None:
    if not len(shown):
        ax.set_title("No cell meets the condition", fontsize="medium")
