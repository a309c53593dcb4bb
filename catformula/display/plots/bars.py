"""Bar charts: the decomposition of tau, the scree plot, and diverging bars."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator, PercentFormatter

from catformula.core.guesses import VALUED_SCALES
from catformula.core.level_order import direction_of, middle_of_scale
from catformula.display.plots.style import (
    COLOURS,
    add_legend,
    axes_for,
    axis_name,
    name_axes,
    set_row_labels,
    size_for_rows,
)

ALL_TERMS = "All terms"

_MOST_BARS_LABELLED = 12
_NARROWEST_LABELLED = 0.06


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
    set_row_labels(ax, list(taus.index))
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


def draw_diverging(shares: pd.DataFrame, title: str, ax: Axes | None) -> Axes:
    """Stack each row's proportions, with the middle of the columns' scale at zero."""
    middle = middle_of_scale(shares.columns)
    # Red reads as bad, so it is used only where the words say which end is the bad one.
    direction = direction_of(shares.columns, VALUED_SCALES)
    palette = colormaps[{1: "RdBu", -1: "RdBu_r", 0: "PuOr_r"}[direction]]
    ax, n_levels = axes_for(ax, size_for_rows(list(shares.index), 0.42)), shares.shape[1]
    offsets = np.arange(n_levels) - middle
    places = 0.5 + offsets / (2 * np.abs(offsets).max() + 1)
    left = -shares.to_numpy() @ np.where(np.isclose(places, 0.5), 0.5, places < 0.5)
    rows, entries = np.arange(len(shares)), []
    ends = np.nanmin(left), np.nanmax(left + shares.to_numpy().sum(axis=1))
    for (label, column), place in zip(shares.items(), places, strict=True):
        colour = "0.85" if np.isclose(place, 0.5) else palette(place)
        bars = ax.barh(rows, column, 0.7, left=left, color=colour, edgecolor="white", linewidth=0.6)
        ink = "white" if abs(place - 0.5) > 0.3 else "black"
        for row in rows[column >= _NARROWEST_LABELLED * (ends[1] - ends[0])]:
            centre, text = left[row] + column.iloc[row] / 2, f"{100 * column.iloc[row]:.0f}"
            ax.text(centre, row, text, ha="center", va="center", color=ink, fontsize="x-small")
        left = left + column.to_numpy()
        entries.append((bars[0], label))
    ax.axvline(0, color="0.3", linewidth=0.8, zorder=0.5)
    ax.set_xlim(ends[0] - 0.03, ends[1] + 0.03)
    ax.xaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{abs(share):.0%}"))
    set_row_labels(ax, list(shares.index))
    add_legend(ax, entries, shares.columns.name)
    name_axes(ax, title, axis_name(shares.index))
    return ax
