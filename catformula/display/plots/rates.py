"""The plot that makes Simpson's paradox visible."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from catformula.display.plots.style import (
    COLOURS,
    add_legend,
    axes_for,
    axis_name,
    line_style,
    name_axes,
    set_ticks,
    slant_for,
)

_LARGEST_AREA = 700
_MOST_STRATA_NAMED = 20


def draw_rates(
    rates: pd.DataFrame, sizes: pd.DataFrame, pooled: pd.Series, title: str, ax: Axes | None
) -> Axes:
    """Draw each stratum's line, with discs whose areas show what pulls the pooled line."""
    ax = axes_for(ax, (6.4, 4.6))
    x = np.arange(rates.shape[1])
    areas = _LARGEST_AREA * sizes.to_numpy() / sizes.to_numpy().max()
    entries = []
    for number, (stratum, row) in enumerate(rates.iterrows()):
        style = {**line_style(number), "color": COLOURS[number % (len(COLOURS) - 1)]}
        (line,) = ax.plot(x, row, **style)
        ax.scatter(
            x, row, areas[number], color=style["color"], alpha=0.25, linewidths=0, clip_on=False
        )
        entries.append((line, stratum))
    (line,) = ax.plot(
        x, pooled, color="black", linestyle="--", linewidth=2.2, marker="o", markerfacecolor="white"
    )
    named = entries if len(entries) <= _MOST_STRATA_NAMED else []
    add_legend(ax, [*named, (line, "Pooled")], axis_name(rates.index))
    set_ticks(ax.xaxis, x, list(rates.columns), **slant_for(list(rates.columns)))
    ax.margins(x=0.15, y=0.09)
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    name_axes(ax, f"{rates.columns.name} (a disc's area is its number of cases)", title)
    return ax
