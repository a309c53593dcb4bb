"""What all plots share: axes, colours, markers, and text that is drawn as typed."""

import textwrap
from collections.abc import Sequence
from typing import Any, cast

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from catformula.core.types import Floats
from catformula.display.numbers import format_label
from catformula.errors import OptionError

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
MOST_VECTOR_POINTS = 2000  # more would make an SVG or a PDF slow to open
GUIDE: dict[str, Any] = {"color": "0.7", "linewidth": 0.7, "zorder": 0.5}
# Without these, matplotlib reads a label such as $5-$10 as mathematics.
AS_TYPED: dict[str, Any] = {"parse_math": False, "usetex": False}
OUR_FIGURE = "catformula"  # marks a figure that may be resized, since the caller did not make it

_TICK_WIDTH, _LEGEND_WIDTH = 32, 24
_UPRIGHT_WIDTH, _MOST_UPRIGHT = 16, 10
_LEAST_SHARE, _MOST_INCHES = 0.55, 30
_LINE_INCHES, _MARGIN_INCHES, _LETTERS_PER_INCH = 0.16, 0.5, 12


def axes_for(ax: Axes | None, size: tuple[float, float] = (7.0, 4.8)) -> Axes:
    """Use the caller's axes, or open a figure."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=size, layout="constrained")[1]
        ax.figure.set_gid(OUR_FIGURE)
    elif not isinstance(ax, Axes):
        raise OptionError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def name_axes(ax: Axes, x: Any = "", y: Any = "", remark: str = "") -> None:
    """Finish a plot by titling its axes. A `remark` goes on a line of its own, under the plot."""
    ax.set_xlabel(wrapped(x, 70) + f"\n{remark}" * bool(remark), **AS_TYPED)
    # On a low figure the title needs shorter lines, or its ends would be cut off.
    inches = ax.figure.bbox.height / ax.figure.dpi - _MARGIN_INCHES
    ax.set_ylabel(wrapped(y, min(max(int(inches * _LETTERS_PER_INCH), 12), 34)), **AS_TYPED)
    if ax.figure.get_gid() == OUR_FIGURE:
        _make_room(ax)


def set_ticks(
    axis: Any, positions: Any, labels: Sequence[Any], width: int = _TICK_WIDTH, **style: Any
) -> None:
    """Label positions on an axis."""
    axis.set_ticks(positions, [wrapped(label, width) for label in labels], **AS_TYPED, **style)


def slant_for(labels: Sequence[Any]) -> dict[str, Any]:
    """Slant the labels of a horizontal axis if they would not fit side by side.

    Slanted labels of several lines would run into each other, so those are set in narrow columns.
    """
    longest = max((len(format_label(label)) for label in labels), default=0)
    if longest > _TICK_WIDTH:
        is_few = len(labels) <= _MOST_UPRIGHT
        return {"fontsize": "small", **({"width": _UPRIGHT_WIDTH} if is_few else {"rotation": 90})}
    is_crowded = longest * len(labels) > 60
    return {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}


def set_row_labels(ax: Axes, labels: Sequence[Any]) -> None:
    """Label rows from the top down."""
    width = _row_width(labels)
    size = "small" if len(labels) > 12 or width > _TICK_WIDTH else None
    set_ticks(ax.yaxis, range(len(labels)), labels, width, fontsize=size)
    ax.set_ylim(len(labels) - 0.5, -0.5)


def size_for_rows(labels: Sequence[Any], inches_each: float) -> tuple[float, float]:
    """Size a figure for rows with these labels, so that the longest fits too."""
    width = _row_width(labels)
    n_lines = 1 + max((wrapped(label, width).count("\n") for label in labels), default=0)
    height = 1.1 + len(labels) * max(inches_each, 0.06 + _LINE_INCHES * n_lines)
    return 7.0 + (width - _TICK_WIDTH) / 16, min(max(height, 2.2), _MOST_INCHES)


def add_legend(ax: Axes, entries: Sequence[tuple[Artist, Any]], title: Any = None) -> None:
    """Add a legend beside the axes, and narrow them to fit it if there is no layout engine."""
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "frameon": False}
    # The texts are set afterwards, since matplotlib drops a label that starts with "_".
    handles = [handle for handle, _ in entries]
    legend = ax.legend(handles, ["-"] * len(entries), fontsize="small", alignment="left", **place)
    for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
        text.set(text=wrapped(label, _LEGEND_WIDTH), **AS_TYPED)
    if title:
        legend.set_title(wrapped(title, _LEGEND_WIDTH))
        legend.get_title().set(fontsize="small", **AS_TYPED)
    if ax.figure.get_layout_engine() is None:
        box, share = ax.get_position(), legend.get_window_extent().width / ax.bbox.width
        ax.set_position((box.x0, box.y0, box.width * max(0.97 - share, 0.45), box.height))
        ax.set_in_layout(True)  # so that a later tight_layout() still moves it


def draw_points(ax: Axes, x: Floats, y: Floats, width: float, colour: str) -> None:
    """Draw cases faintly, spread sideways within `width` so that equal ones can be told apart."""
    jitter = np.random.default_rng(0).uniform(-width / 2, width / 2, len(x))
    ax.plot(
        x + jitter,
        y,
        linestyle="none",
        marker="o",
        markersize=4 if len(x) < 300 else 2.5,
        markeredgewidth=0,
        color=colour,
        alpha=0.45 if len(x) < 300 else 0.2,
        rasterized=len(x) > MOST_VECTOR_POINTS,
    )


def axis_name(index: Any) -> str:
    """Name the variables of a pandas index."""
    return ", ".join(str(name) for name in index.names if name is not None)


def line_style(number: int) -> dict[str, Any]:
    """Style one of several lines, so that they differ in grey print too."""
    return {
        "color": COLOURS[number % len(COLOURS)],
        "marker": MARKERS[number % len(MARKERS)],
        "markersize": 5,
        "linewidth": 1.4,
    }


def _make_room(ax: Axes) -> None:
    """Enlarge the figure if its labels and its legend would leave little of it for the plot."""
    figure = cast(Figure, ax.figure)
    size, legend = figure.get_size_inches(), ax.get_legend()
    whole = ax.get_tightbbox(bbox_extra_artists=[], for_layout_only=True) or ax.bbox
    margins = np.subtract(whole.size, ax.bbox.size) / figure.dpi + 0.1
    beside = np.divide(legend.get_window_extent().size if legend else (0, 0), figure.dpi)
    columns = [x for x in ax.get_xticklabels() if "\n" in x.get_text()]
    widest = max((x.get_window_extent().width for x in columns), default=0) / figure.dpi
    plot = np.maximum(_LEAST_SHARE * size, (1.1 * widest * len(ax.get_xticks()), beside[1]))
    figure.set_size_inches(*np.clip(plot + margins + (beside[0], 0), size, _MOST_INCHES))


def _row_width(labels: Sequence[Any]) -> int:
    """Give long labels longer lines, in place of many short ones."""
    is_long = any(len(format_label(label)) > 2 * _TICK_WIDTH for label in labels)
    return 52 if is_long else _TICK_WIDTH


def wrapped(label: Any, width: int) -> str:
    """Break a long label into lines."""
    text = format_label(label)
    return text if len(text) <= width else textwrap.fill(text, width, break_on_hyphens=False)
