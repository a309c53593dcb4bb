"""The mosaic plot."""

import textwrap
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch, Rectangle
from matplotlib.transforms import ScaledTranslation

from catformula.core import limits
from catformula.core.types import Floats, Ints
from catformula.display.numbers import format_label
from catformula.display.plots.style import AS_TYPED, add_legend, axes_for, wrapped

_CUTS = (-4, -2, 2, 4)
_SHADES = {
    "below -4": "#D55E00",
    "-4 to -2": "#F2BF96",
    "-2 to 2": "#EBEBEB",
    "2 to 4": "#A3CBE5",
    "above 4": "#0072B2",
}
_ALL_GAPS = 0.05
_LABEL_COLUMNS, _MODEL_COLUMNS, _TITLE_COLUMNS = 18, 24, 44
# These are a letter's width and a line's height, as multiples of the font size.
_LETTER, _LINE = 0.6, 1.25
_LARGEST_FONT, _SMALLEST_FONT, _LEADER = 10, 5, 16  # in points
# This share of the axes is assumed to be left for the tiles, after the labels and the legend.
_LEFT_OVER = 0.7


class _Tile(NamedTuple):
    """A part of the unit square, its entries of the table, and its level of each split so far."""

    entries: Ints
    path: tuple[int, ...]
    corner: Floats
    size: Floats


def draw_mosaic(
    counts: pd.DataFrame,
    residuals: Floats,
    ax: Axes | None,
    model: str | None = None,
    design_effects: Floats | None = None,
) -> Axes:
    """Split the width and the height in turn by each variable, those down the table first.

    Under a survey, each residual is divided by the root of its design effect.
    """
    title = ["Pearson residual"]
    if model:
        title.append(textwrap.fill(f"under {format_label(model)}", _MODEL_COLUMNS))
    if design_effects is not None:
        residuals = residuals.ravel() / np.sqrt(design_effects)
        title.append("allowing for the design")
    limits.TILES.check(counts.size, "The mosaic would have")
    ax = axes_for(ax)
    codes, labels, names = _variables(counts)
    values = counts.to_numpy(dtype=float).ravel()
    # An empty part is split no further, so it stands for all its entries.
    layers = [[_Tile(np.arange(len(values)), (), np.zeros(2), np.ones(2))]]
    for own in codes:
        layers.append([part for tile in layers[-1] for part in _split(tile, own, values)])
    for tile in layers[-1]:
        residual = residuals.ravel()[tile.entries].min()
        _draw_tile(ax, tile, list(_SHADES.values())[int(np.searchsorted(_CUTS, residual))])

    ax.set(xlim=(-0.005, 1.005), ylim=(1.01, -0.01))
    ax.spines[:].set_visible(False)
    ax.tick_params(length=0)
    far_side = None
    for direction, depths in [
        (0, [0]),
        (1, [1]),
        (0, range(2, len(codes), 2)),
        (1, range(3, len(codes), 2)),
    ]:
        if not depths:
            continue
        axis: Any = ax.yaxis if direction else ax.xaxis
        if depths[0] > 1:
            frame: Any = ax.secondary_yaxis("right") if direction else ax.secondary_xaxis("top")
            frame.spines[:].set_visible(False)
            frame.tick_params(length=0)
            axis, far_side = (frame.yaxis, frame) if direction else (frame.xaxis, None)
        tiles = _along_edge(layers[depths[-1] + 1], direction, is_far=depths[0] == 3)
        texts = [tuple(labels[depth][tile.path[depth]] for depth in depths) for tile in tiles]
        centres = np.array([tile.corner[direction] + tile.size[direction] / 2 for tile in tiles])
        points = ax.bbox.size[direction] * 72 / ax.figure.dpi * _LEFT_OVER
        places = _label(axis, centres, texts, points)
        strays = [
            (place, centres[i])
            for i, place in places.items()
            if abs(place - centres[i]) > (tiles[i].size[direction] + _ALL_GAPS / len(tiles)) / 2
        ]
        _lead_to_tiles(ax, axis, strays, is_far=depths[0] > 1)
        named = tuple(names[depth] for depth in depths if names[depth] is not None)
        axis.set_label_text(wrapped(named, _TITLE_COLUMNS), **AS_TYPED)
    _add_key(ax, "\n".join(title), far_side)
    return ax


def _variables(counts: pd.DataFrame) -> tuple[list[Ints], list[list[Any]], list[Any]]:
    """Give each variable's code in each entry, its labels, and its name."""
    codes, labels = [], []
    for axis, positions in zip(counts.axes, np.indices(counts.shape).reshape(2, -1), strict=True):
        if axis.has_duplicates:  # rows that are labelled alike are still separate rows
            codes.append(positions)
            labels.append((list(axis), axis.name))
            continue
        for depth, name in enumerate(axis.names):
            own, levels = pd.factorize(axis.get_level_values(depth), use_na_sentinel=False)
            codes.append(own[positions])
            labels.append((list(levels), name))
    return codes, [levels for levels, _ in labels], [name for _, name in labels]


def _split(tile: _Tile, codes: Ints, values: Floats) -> Iterator[_Tile]:
    """Divide a tile in proportion to the counts at each level of the next variable."""
    if not values[tile.entries].any():
        yield tile._replace(path=(*tile.path, -1))
        return
    direction = len(tile.path) % 2
    levels, members = np.unique(codes[tile.entries], return_inverse=True)
    totals = np.bincount(members, values[tile.entries])
    lengths = totals / totals.sum() * (1 - _ALL_GAPS)
    starts = np.cumsum(lengths) - lengths + np.linspace(0, _ALL_GAPS, len(levels))
    for member, level in enumerate(levels):
        corner, size = tile.corner.copy(), tile.size.copy()
        corner[direction] += starts[member] * size[direction]
        size[direction] *= lengths[member]
        yield _Tile(tile.entries[members == member], (*tile.path, level), corner, size)


def _draw_tile(ax: Axes, tile: _Tile, shade: str) -> None:
    (left, top), (width, height) = tile.corner, tile.size
    ax.add_patch(
        Rectangle(
            (left, top),
            width,
            height,
            facecolor=shade,
            edgecolor="0.3",
            linewidth=0.6,
            clip_on=False,
            in_layout=False,
        )
    )
    if not tile.size.all():  # an empty cell has no area to shade
        centre = tile.corner + tile.size / 2
        ax.plot(*centre, "o", color=shade, markeredgecolor="0.3", markersize=5, clip_on=False)


def _along_edge(tiles: list[_Tile], direction: int, is_far: bool) -> list[_Tile]:
    """Pick the tiles along the top or the left edge, or the right if `is_far`; skip empty ones."""
    tiles = [tile for tile in tiles if -1 not in tile.path]
    for depth in range(1 - direction, len(tiles[0].path), 2):
        outermost = {t.path[:depth]: t.path[depth] for t in (tiles if is_far else tiles[::-1])}
        tiles = [tile for tile in tiles if tile.path[depth] == outermost[tile.path[:depth]]]
    return tiles


def _label(axis: Any, centres: Floats, labels: Sequence[Any], points: float) -> dict[int, float]:
    """Label one side, `points` long, in the largest font that fits; turn the labels if need be.

    Give the place of each label that is drawn, by the position of its tile.
    """
    lines = [textwrap.wrap(format_label(label), _LABEL_COLUMNS) or [""] for label in labels]
    widths = np.array([max(map(len, own)) + 1 for own in lines]) * _LETTER / points
    needs = np.array([len(own) + 0.1 for own in lines]) * _LINE / points
    is_level = np.all(np.diff(centres) >= (widths[1:] + widths[:-1]) / 2 * _LARGEST_FONT * 0.8)
    if axis.axis_name == "x" and is_level:
        needs = widths * 0.8
    size = float(np.clip(1 / needs.sum(), _SMALLEST_FONT, _LARGEST_FONT))
    # If the labels do not fit even in the smallest font, only some tiles are labelled.
    step = int(np.ceil(needs.sum() * size - 1e-9))
    places = _spread(centres[::step], needs[::step] * size)
    axis.set_ticks(
        places,
        ["\n".join(own) for own in lines[::step]],
        fontsize=size,
        rotation=90 if axis.axis_name == "x" and not is_level else 0,
        **AS_TYPED,
    )
    return dict(zip(range(0, len(centres), step), places, strict=True))


def _lead_to_tiles(
    ax: Axes, axis: Any, strays: Sequence[tuple[float, float]], is_far: bool
) -> None:
    """Draw a line from each label that lies beside another tile to the centre of its own."""
    if not strays:
        return
    axis.set_tick_params(pad=_LEADER + 2)
    order = 1 if axis.axis_name == "x" else -1
    edge = ax.get_xaxis_transform() if order == 1 else ax.get_yaxis_transform()
    outward = (0, (1 if is_far else -1) * _LEADER / 72)[::order]
    beyond = edge + ScaledTranslation(outward[0], outward[1], ax.figure.dpi_scale_trans)
    line = {"arrowstyle": "-", "color": "0.3", "linewidth": 0.6, "shrinkA": 0, "shrinkB": 0}
    for place, centre in strays:
        tile, label = ((x, float(is_far))[::order] for x in (centre, place))
        ax.annotate("", tile, label, edge, beyond, line, annotation_clip=False)  # type: ignore[arg-type]


def _spread(centres: Floats, needs: Floats) -> Floats:
    """Move labels apart where their tiles are too thin to hold them."""
    offsets = (np.cumsum(needs) - (needs + needs[0]) / 2) / max(needs.sum(), 1)
    pushed = np.maximum.accumulate(centres - offsets)
    spread: Floats = np.minimum(pushed, 1 - offsets[-1]) + offsets
    return spread


def _add_key(ax: Axes, title: str, far_side: Any) -> None:
    """Put the legend to the right of the tiles and their labels, within the axes' space."""
    figure: Any = ax.figure
    place = ax.get_position()
    key = [(Patch(facecolor=shade, edgecolor="0.3"), label) for label, shade in _SHADES.items()]
    add_legend(ax, key[::-1], "Pearson residual")
    legend: Any = ax.get_legend()
    legend.get_title().set_text(title)
    offset = 0.0 if far_side is None else max(far_side.get_tightbbox().x1 - ax.bbox.x1, 0)
    shift = ScaledTranslation(offset / figure.dpi, 0, figure.dpi_scale_trans)
    legend.set(loc="upper left", frame_on=False)
    legend.set_bbox_to_anchor((1, 1), ax.transAxes + shift)
    # Without a layout engine, the axes must be narrowed to make space for the legend.
    if figure.get_layout_engine() is None:
        needed = (legend.get_window_extent().x1 - ax.bbox.x1) / figure.bbox.width
        ax.set_position(
            (place.x0, place.y0, max(place.width - needed, place.width / 3), place.height)
        )
        ax.set_in_layout(True)
