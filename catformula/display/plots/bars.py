"""Bar charts: the decomposition of tau, and the scree plot."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from catformula.display.plots.style import COLOURS, axes_for, name_axes, set_ticks

ALL_TERMS = "All terms"

_MOST_BARS_LABELLED = 12


def draw_decomposition(
    taus: pd.Series, response: Any, ax: Axes | None, limits: pd.DataFrame | None = None
) -> Axes:
    """Draw a labelled bar for each row of the table. Corrected taus come with their `limits`."""
    ax, places = axes_for(ax, (7.0, 1.2 + 0.42 * len(taus))), np.arange(len(taus))
    closing = {"Total": "0.45", ALL_TERMS: "0.45", "Interaction": COLOURS[4]}
    colours = [closing.get(row, COLOURS[0]) for row in taus.index]
    ends = taus.clip(lower=0).fillna(0)
    ax.barh(places, ends, height=0.62, color=colours)
    title = f"tau: the share of the variation in {response} that is explained"
    if limits is not None:
        ax.hlines(places, limits["lower"], limits["upper"], color="black", linewidth=1.2)
        ends = np.maximum(ends, limits["upper"])
        title = f"tau_adj: the share of the variation in {response} that is explained, "
        title += "corrected for chance, with its 95% interval"
    decimals = max(2, 2 - int(np.floor(np.log10(ends.max() or 1))))
    for place, tau, end in zip(places, taus, ends, strict=True):
        label = "unknown" if np.isnan(tau) else f"{tau:z.{decimals}f}"
        ax.annotate(
            label, (end, place), (3, 0), textcoords="offset points", va="center", fontsize="small"
        )
    set_ticks(ax.yaxis, places, list(taus.index))
    ax.set(xlim=(0, 1.14 * (ends.max() or 1)), ylim=(len(taus) - 0.4, -0.6))
    name_axes(ax, title)
    return ax


def draw_scree(explained: pd.Series, ax: Axes | None) -> Axes:
    """Draw each axis's share."""
    ax = axes_for(ax, (5.0, 3.6))
    bars = ax.bar(np.arange(1, len(explained) + 1), explained, width=0.62, color=COLOURS[0])
    if len(explained) <= _MOST_BARS_LABELLED:
        ax.bar_label(bars, [f"{share:.1%}" for share in explained], padding=2, fontsize="small")
    ax.set(xlim=(0.4, len(explained) + 0.6), ylim=(0, 1.1 * explained.max()))
    ax.xaxis.set_major_locator(MaxNLocator(_MOST_BARS_LABELLED, integer=True, min_n_ticks=1))
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    name_axes(ax, "Axis", "Share explained")
    return ax
