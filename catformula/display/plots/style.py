"""What all plots share: axes, colours, markers, and text that is drawn as typed."""

from collections.abc import Sequence
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes

from catformula.display.numbers import format_label
from catformula.errors import OptionError

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
MOST_VECTOR_POINTS = 2000  # more would make an SVG or a PDF slow to open
GUIDE: dict[str, Any] = {"color": "0.7", "linewidth": 0.7, "zorder": 0.5}
# Without these, matplotlib reads a label such as $5-$10 as mathematics.
AS_TYPED: dict[str, Any] = {"parse_math": False, "usetex": False}


def axes_for(ax: Axes | None, size: tuple[float, float] = (7.0, 4.8)) -> Axes:
    """Use the caller's axes, or open a figure."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=size, layout="constrained")[1]
    elif not isinstance(ax, Axes):
        raise OptionError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def name_axes(ax: Axes, x: Any = "", y: Any = "") -> None:
    """Title the two axes."""
    ax.set_xlabel(format_label(x), **AS_TYPED)
    ax.set_ylabel(format_label(y), **AS_TYPED)


def set_ticks(axis: Any, positions: Any, labels: Sequence[Any], **style: Any) -> None:
    """Label positions on an axis."""
    axis.set_ticks(positions, [format_label(label) for label in labels], **AS_TYPED, **style)


def slant_for(labels: Sequence[Any]) -> dict[str, Any]:
    """Slant the labels of a horizontal axis if they would not fit side by side."""
    longest = max((len(format_label(label)) for label in labels), default=0)
    is_crowded = longest * len(labels) > 60
    return {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}


def add_legend(ax: Axes, entries: Sequence[tuple[Artist, Any]], title: Any = None) -> None:
    """Add a legend: beside the axes if the figure will make room for it, else inside."""
    place: dict[str, Any] = {"loc": "best"}
    if ax.figure.get_layout_engine() is not None:
        place = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "frameon": False}
    # The texts are set afterwards, since matplotlib drops a label that starts with "_".
    handles = [handle for handle, _ in entries]
    legend = ax.legend(handles, ["-"] * len(entries), fontsize="small", alignment="left", **place)
    for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
        text.set(text=format_label(label), **AS_TYPED)
    if title:
        legend.set_title(format_label(title))
        legend.get_title().set(fontsize="small", **AS_TYPED)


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
