"""Estimates with their intervals: along lines, or in rows."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from catformula.core.types import Floats
from catformula.display.plots.style import (
    COLOURS,
    GUIDE,
    add_legend,
    axes_for,
    draw_points,
    line_style,
    name_axes,
    set_row_labels,
    set_ticks,
    size_for_rows,
    slant_for,
)

SIGNIFICANT, NOT_SIGNIFICANT, UNTESTED = "Significant", "Not significant", "No test"
_VERDICTS = {
    SIGNIFICANT: ("o", COLOURS[0], COLOURS[0]),
    NOT_SIGNIFICANT: ("o", "0.45", "white"),
    UNTESTED: ("x", "0.45", "0.45"),
}


def draw_interaction(
    lines: Mapping[Any, pd.DataFrame],
    titles: tuple[str, str, str],
    remark: str,
    is_share: bool,
    is_joined: bool,
    ax: Axes | None,
) -> Axes:
    """Draw each table's estimates across its levels, on a line if they are to be joined.

    A column ``observed`` gets hollow points, ``points`` has the cases' values, and ``letters`` go
    above the intervals.
    """
    ax, entries = axes_for(ax, (6.4, 4.2)), []
    levels = list(next(iter(lines.values())).index)
    is_busy = not {"points", "letters"}.isdisjoint(next(iter(lines.values())))
    shifts = _dodges(len(lines), 0.18 if is_busy else 0.07)
    for number, ((label, table), shift) in enumerate(zip(lines.items(), shifts, strict=True)):
        style, x = line_style(number), np.arange(len(levels)) + shift
        if "points" in table:
            points: Any = [own if isinstance(own, np.ndarray) else [] for own in table["points"]]
            width = min(0.14, 0.6 / len(lines))
            draw_points(
                ax, x.repeat(list(map(len, points))), np.concatenate(points), width, style["color"]
            )
        if "letters" in table:
            _draw_letters(ax, x, table, style["color"])
        ax.vlines(x, table["lower"], table["upper"], color=style["color"], linewidth=1)
        (line,) = ax.plot(x, table["estimate"], **style, linestyle="-" if is_joined else "none")
        entries.append((line, label))
        if "observed" in table:
            ax.plot(x, table["observed"], **style, linestyle="none", markerfacecolor="white")
    if "observed" in table:
        hollow = Line2D([], [], color="0.3", marker="o", markerfacecolor="white", linestyle="none")
        entries.append((hollow, "Observed"))
    if len(entries) > 1:
        add_legend(ax, entries, titles[2])
    set_ticks(ax.xaxis, np.arange(len(levels)), levels, **slant_for(levels))
    ax.set_xlim(-0.5, len(levels) - 0.5)
    if is_share:
        ax.yaxis.set_major_formatter(_as_percent)
    name_axes(ax, *titles[:2], remark)
    return ax


def _draw_letters(ax: Axes, x: Floats, table: pd.DataFrame, colour: str) -> None:
    for place, row in zip(x, table.to_dict("records"), strict=True):
        if not np.isnan(row["estimate"]):
            top = np.nanmax([row["estimate"], row["upper"], *np.ravel(row.get("points", []))])
            ax.annotate(
                row["letters"],
                (place, top),
                (0, 3),
                textcoords="offset points",
                ha="center",
                va="bottom",
                color=colour,
            )
    ax.margins(y=0.1)


def draw_proportions(
    series: Mapping[Any, pd.DataFrame], titles: tuple[str, str, str], ax: Axes | None
) -> Axes:
    """Draw a band for each level, with a point and an interval for each table."""
    levels = list(next(iter(series.values())).index)
    ax, entries = axes_for(ax, size_for_rows(levels, 0.14 + 0.09 * len(series))), []
    for number, ((label, table), shift) in enumerate(
        zip(series.items(), _dodges(len(series), 0.2), strict=True)
    ):
        style, y = line_style(number), np.arange(len(levels)) + shift
        ax.hlines(y, table["lower"], table["upper"], color=style["color"], linewidth=1.2)
        entries.append((ax.plot(table["estimate"], y, **style, linestyle="none")[0], label))
    for row in range(1, len(levels), 2):
        ax.axhspan(row - 0.5, row + 0.5, color="0.95", linewidth=0, zorder=0)
    ax.set_xlim(left=min(0, *(table["lower"].min() for table in series.values())))
    ax.xaxis.set_major_formatter(_as_percent)
    set_row_labels(ax, levels)
    add_legend(ax, entries, titles[2])
    name_axes(ax, *titles[:2])
    return ax


def draw_comparisons(
    table: pd.DataFrame, labels: Sequence[str], title: str, is_ratio: bool, ax: Axes | None
) -> Axes:
    """Draw each row's estimate and interval against no effect, marked by its ``verdict``.

    Ratios get a log scale. An interval that has no end runs off the axis, with an arrowhead.
    """
    ax, y, null = axes_for(ax, size_for_rows(labels, 0.27)), np.arange(len(table)), int(is_ratio)
    values = table[["estimate", "lower", "upper"]].to_numpy(float)
    ax.axvline(null, **GUIDE)
    if is_ratio:
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter(lambda value, _: f"{value:g}")
        ax.xaxis.set_minor_formatter(NullFormatter())
    edges = _edges(values, is_ratio)
    if is_ratio and edges[1] / edges[0] < 1e3:
        is_narrow = edges[1] / edges[0] < 5
        ax.xaxis.set_major_locator(MaxNLocator(7) if is_narrow else LogLocator(subs=(1, 2, 5)))
    estimates, lower, upper = values.clip(*edges).T
    entries = []
    for verdict, (marker, colour, face) in _VERDICTS.items():
        if (rows := (table["verdict"] == verdict).to_numpy() & ~np.isnan(estimates)).any():
            ax.hlines(y[rows], lower[rows], upper[rows], colour)
            (points,) = ax.plot(
                estimates[rows], y[rows], marker, color=colour, markerfacecolor=face
            )
            entries.append((points, verdict))
            for edge, limits, head in zip(edges, (lower, upper), "<>", strict=True):
                if (ends := y[rows & (limits == edge)]).size:
                    ax.plot(np.full(len(ends), edge), ends, head, color=colour, clip_on=False)
    for row in y[np.isnan(estimates)]:
        ax.annotate(
            "not estimable",
            (null, row),
            (4, 0),
            textcoords="offset points",
            va="center",
            color="0.45",
            fontsize="small",
        )
    ax.set_xlim(*edges)
    set_row_labels(ax, labels)
    add_legend(ax, entries)
    name_axes(ax, title)
    return ax


def _edges(values: Floats, is_ratio: bool) -> Floats:
    """Choose an axis's ends, a little beyond every finite value and that of no effect."""
    with np.errstate(divide="ignore"):
        scaled = np.log(values) if is_ratio else values
    finite = np.append(scaled[np.isfinite(scaled)], 0)
    room = (0.2 if np.isinf(scaled).any() else 0.05) * (np.ptp(finite) or 1)
    edges = np.array([finite.min() - room, finite.max() + room])
    return np.exp(edges) if is_ratio else edges


def _as_percent(share: float, _position: Any) -> str:
    return f"{round(100 * share, 6):g}%"


def _dodges(count: int, step: float) -> np.ndarray:
    """Set series side by side, so that their intervals do not cover each other."""
    return (np.arange(count) - (count - 1) / 2) * min(step, 0.75 / count)
