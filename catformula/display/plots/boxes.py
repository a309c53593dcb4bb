"""Plots with boxes: those of several groups, and Minka's effects plot."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba

from catformula.display.plots.labels import PointLabels
from catformula.display.plots.style import (
    COLOURS,
    GUIDE,
    MOST_VECTOR_POINTS,
    add_legend,
    axes_for,
    draw_points,
    name_axes,
    set_ticks,
    slant_for,
)

_MOST_LABELS = 12
_MOST_INTERACTION_LABELS = 4


def draw_boxes(
    boxes: Sequence[dict[str, Any]], labels: pd.MultiIndex, response: str, ax: Axes | None
) -> Axes:
    """Draw a box for each label. The first level goes across, and a second sets the colour.

    A box that has ``points`` shows those in place of its outliers.
    """
    ax = axes_for(ax, (6.4, 4.2))
    across, n_colours = labels.levels[0], len(labels.levels[1]) if labels.nlevels > 1 else 1
    shades = labels.codes[1] if labels.nlevels > 1 else np.zeros(len(boxes), dtype=int)
    width = min(0.8 / n_colours, 0.55)
    is_dense = sum(len(box["fliers"]) for box in boxes) > MOST_VECTOR_POINTS
    places = labels.codes[0] + (shades - (n_colours - 1) / 2) * width
    has_points = "points" in boxes[0]
    drawn = ax.bxp(
        boxes,
        places,
        showfliers=not has_points,
        widths=0.85 * width,
        patch_artist=True,
        manage_ticks=False,
        showcaps=False,
        medianprops={"color": "black"},
        flierprops={"markersize": 3, "rasterized": is_dense},
    )
    if has_points:
        points = [box["points"] for box in boxes]
        x = places.repeat(list(map(len, points)))
        draw_points(ax, x, np.concatenate(points), 0.5 * width, "black")
    for patch, shade in zip(drawn["boxes"], shades, strict=True):
        patch.set_facecolor(to_rgba(COLOURS[shade % len(COLOURS)], 0.55))
    if labels.nlevels > 1:
        patches = dict(sorted(zip(shades, drawn["boxes"], strict=True), key=lambda pair: pair[0]))
        add_legend(
            ax, [(patch, labels.levels[1][i]) for i, patch in patches.items()], labels.names[1]
        )
    set_ticks(ax.xaxis, np.arange(len(across)), list(across), **slant_for(list(across)))
    ax.set_xlim(-0.6, len(across) - 0.4)
    name_axes(ax, labels.names[0], response)
    return ax


def draw_effects(
    tables: Sequence[tuple[str, pd.DataFrame]],
    box: dict[str, Any],
    box_label: str,
    response: Any,
    ax: Axes | None,
) -> Axes:
    """Draw a column of effects for each term, and a box plot beside them."""
    ax = axes_for(ax)
    ax.axhline(0, **GUIDE)
    named, points = [], []
    for column, (_, table) in enumerate(tables):
        table, colour = table.dropna(subset="estimate"), COLOURS[column % len(COLOURS)]
        x = np.full(len(table), float(column))
        if "lower" in table:
            if len(table) > 1:  # side by side, or the intervals would cover each other
                x += np.linspace(-1, 1, len(table)) * min(0.045 * len(table), 0.3)
            ax.vlines(x, table["lower"], table["upper"], color=colour, linewidth=1.2)
        elif len(table):
            ax.vlines(
                column,
                table["estimate"].min(),
                table["estimate"].max(),
                color=colour,
                linewidth=0.8,
            )
        ax.plot(x, table["estimate"], linestyle="none", marker="o", markersize=5, color=colour)
        placed = list(zip(x, table["estimate"], strict=True))
        largest = np.argsort(-table["estimate"].abs().to_numpy(), kind="stable")
        largest = largest[: _MOST_LABELS if table.index.nlevels == 1 else _MOST_INTERACTION_LABELS]
        named += [(placed[i], table.index[i]) for i in largest]
        points += placed
    labels = PointLabels(ax, np.array(points).reshape(-1, 2))
    for point, label in named:
        labels.add(point, label, fontsize=9)

    outliers = {"markersize": 3, "rasterized": len(box["fliers"]) > MOST_VECTOR_POINTS}
    ax.bxp(
        [box],
        [len(tables)],
        widths=0.3,
        manage_ticks=False,
        medianprops={"color": "black"},
        flierprops=outliers,
    )
    names = [*(name for name, _ in tables), box_label]
    set_ticks(ax.xaxis, np.arange(len(names)), names, **slant_for(names))
    ax.set_xlim(-0.6, len(tables) + 0.5)
    ax.margins(y=0.08)
    name_axes(ax, y=f"Effect on {response}")
    return ax
