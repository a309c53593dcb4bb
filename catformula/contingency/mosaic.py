"""`mosaic_plot`: compute the residuals that shade it."""

from typing import TYPE_CHECKING, Any

from catformula import _limits
from catformula._typing import Missing
from catformula.contingency.two_way import TwoWay, load_two_way
from catformula.data.crosstab import warn_of_dropped_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def mosaic_plot(
    table: Any,
    data: Any = None,
    *,
    freq: Any = None,
    missing: Missing = "drop",
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw a tile for each count, with that area, shaded by its Pearson residual.

    Each row of the table is a strip, divided by the columns. With more than two variables, the
    strips are the combinations of all but the last.

    Parameters
    ----------
    table, data, freq, missing
        As in `chisq_test`.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes
    """
    loaded = load_two_way(table, data, freq, missing, any_variables=True)
    if loaded.sample:
        warn_of_dropped_rows(loaded.sample)
    return draw_two_way(loaded, ax)


def draw_two_way(table: TwoWay, ax: "Axes | None") -> "Axes":
    """Draw the mosaic of a table that is already loaded."""
    from catformula.display.plots.mosaic import draw_mosaic

    _limits.TILES.check(table.frame.size, "The mosaic would have")
    return draw_mosaic(table.frame, table.residuals, ax)
