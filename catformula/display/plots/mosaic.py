"""The mosaic plot."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch, Rectangle

from catformula._typing import Floats
from catformula.display.plots.style import (
    add_legend,
    axes_for,
    axis_name,
    name_axes,
    set_ticks,
    slant_for,
)

_CUTS = (-4, -2, 2, 4)
_SHADES = {
    "below -4": "#D55E00",
    "-4 to -2": "#F2BF96",
    "-2 to 2": "#EBEBEB",
    "2 to 4": "#A3CBE5",
    "above 4": "#0072B2",
}
_ALL_GAPS = 0.05
_LABEL_ROOM = 0.045


def draw_mosaic(counts: pd.DataFrame, residuals: Floats, ax: Axes | None) -> Axes:
    """Draw a vertical strip for each row of the table, divided from the top by its columns."""
    ax = axes_for(ax)
    values, shades = counts.to_numpy(dtype=float), list(_SHADES.values())
    lefts, widths = _divide(values.sum(axis=1))
    for row, (left, width) in enumerate(zip(lefts, widths, strict=True)):
        for top, height, residual in zip(*_divide(values[row]), residuals[row], strict=True):
            shade = shades[int(np.searchsorted(_CUTS, residual))]
            ax.add_patch(
                Rectangle(
                    (left, top), width, height, facecolor=shade, edgecolor="0.3", linewidth=0.6
                )
            )
            if not height:  # an empty cell has no area to shade
                ax.plot(
                    left + width / 2,
                    top,
                    "o",
                    color=shade,
                    markeredgecolor="0.3",
                    markersize=5,
                    clip_on=False,
                )

    tops, heights = _divide(values[0])
    across, down = _spread(lefts + widths / 2), _spread(tops + heights / 2)
    style: dict[str, Any] = slant_for(list(counts.index))
    longest = max(len(str(label)) for label in counts.index)
    if not style and np.diff(across).min() < 0.017 * longest:
        style = {"rotation": 90}
    set_ticks(ax.xaxis, across, list(counts.index), **style)
    set_ticks(ax.yaxis, down, list(counts.columns))
    ax.set(xlim=(-0.005, 1.005), ylim=(1.01, -0.01))
    ax.spines[:].set_visible(False)
    ax.tick_params(length=0)
    name_axes(ax, axis_name(counts.index), axis_name(counts.columns))
    key = [(Patch(facecolor=shade, edgecolor="0.3"), label) for label, shade in _SHADES.items()]
    add_legend(ax, key[::-1], "Pearson residual")
    return ax


def _divide(counts: Floats) -> tuple[Floats, Floats]:
    """Split the unit interval in proportion to `counts`: the starts and the lengths."""
    lengths = counts / counts.sum() * (1 - _ALL_GAPS)
    return np.cumsum(lengths) - lengths + np.linspace(0, _ALL_GAPS, len(counts)), lengths


def _spread(centres: Floats) -> Floats:
    """Move labels apart where their tiles are too thin to hold them."""
    room = min(_LABEL_ROOM, 1 / len(centres)) * np.arange(len(centres))
    pushed = np.maximum.accumulate(centres - room)
    spread: Floats = np.minimum(pushed, 1 - room[-1]) + room
    return spread
