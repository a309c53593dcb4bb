"""`interaction_plot`, `pairwise_plot` and the plotting helpers that `catanova` and `aov` share."""

from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from catformula.core import limits
from catformula.core.habits import explains_keywords
from catformula.core.labels import titles_of
from catformula.core.level_order import find_order, levels_along_line
from catformula.core.options import check_alpha, check_flag, position_of
from catformula.core.types import Floats, Ints, Mix
from catformula.data.tally import Rows
from catformula.display.noted_table import MEASURE
from catformula.display.numbers import describe_row
from catformula.errors import DataError, OptionError
from catformula.formula.terms import Variable
from catformula.inference.adjustments import MeansAdjustment
from catformula.inference.analysis import Analysis
from catformula.linear.marginal_means import ReferenceGrid, observed_means, rows_of_cells
from catformula.linear.model import LinearModel
from catformula.results.fit import FormulaFit, analysis_of
from catformula.results.means import emmeans, gap_to_sample_mix
from catformula.results.terms import At, Terms, read_grid

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@explains_keywords
def interaction_plot(
    fit: FormulaFit,
    term: Terms,
    *,
    by: Terms | None = None,
    at: At = None,
    weights: Mix = "equal",
    level: Any = None,
    alpha: float = 0.05,
    points: bool = False,
    letters: bool | MeansAdjustment = False,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw a factor's marginal means with their intervals, in a line for each level of another.

    The levels are in the order of `trend`. If the formula lacks the interaction, the fitted lines
    are necessarily parallel, so the observed means are drawn beside them.

    Parameters
    ----------
    fit : AovResults or CatanovaResults
        The fit.
    term, by, at, weights
        As in ``emmeans``. Without `by` there is one line.
    level : optional
        For a categorical response, the level whose proportion is drawn; by default the last.
    alpha : float
        One minus the confidence level.
    points : bool
        Draw each case's value of a numeric response, not adjusted for any other term.
    letters : bool or str
        Write the fit's ``letters`` over the means, which compare those of one line. A string
        names their adjustment.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    proportions_plot, pairwise_plot, box_plot

    Examples
    --------
    >>> import catformula as cf
    >>> fit = cf.aov("Rate ~ Age + Gender", cf.datasets.load("va_deaths"))
    >>> ax = cf.interaction_plot(fit, "Age", by="Gender")
    """
    from catformula.display.plots.intervals import draw_interaction

    if (analysis := analysis_of(fit)) is None:
        raise DataError(
            f"interaction_plot takes the result of aov or catanova, not {type(fit).__name__}."
        )
    check_flag("points", points)
    rows = fit._responses() if points else None  # noqa: SLF001
    options = {"by": by, "at": at, "weights": weights, "alpha": alpha}
    if isinstance(letters, str):
        options["adjust"] = letters
    else:
        check_flag("letters", letters)
    if letters and (levels := analysis.response.levels) is not None and len(levels) > 2:
        raise OptionError(
            "The letters compare whole profiles, and this plot shows one level of the response. "
            "Read them in letters(), or fit that level alone, as in I(y == 'yes')."
        )
    lettered = cast(Any, fit).letters(term, **options) if letters else None
    model, grid = analysis.model, read_grid(analysis, "interaction_plot", term, by, at, weights)
    limits.TILES.check(len(grid.index), "The plot would have")
    table = emmeans(analysis, grid, alpha) if lettered is None else lettered
    labels, column = model.cells.sample.labels, 0
    name = labels.title(model.cells.formula.response_name)
    title, levels = f"Mean {name}", analysis.response.levels
    if levels is not None:
        column = len(levels) - 1 if level is None else position_of("level", level, levels)
        table, title = (
            table.iloc[column :: len(levels)].droplevel(-1),
            f"Proportion of {name} = {levels[column]}",
        )
    elif level is not None:
        raise OptionError("level names a level of a categorical response. This one is numeric.")
    table = table.assign(
        **_observed(model, grid, column) if rows is None else _points(model, grid, rows)
    )
    table = in_level_order(model, table)
    inner = table.index.droplevel(list(range(grid.n_by))) if grid.n_by else table.index
    keys = [label[: grid.n_by] if grid.n_by else () for label in table.index]
    across = in_level_order(model, pd.DataFrame(index=inner.unique())).index
    lines = {
        key: table.set_axis(inner)[[row_key == key for row_key in keys]].reindex(across)
        for key in dict.fromkeys(keys)
    }
    what = ("Means" if levels is None else "Proportions") + (" on one line" if grid.n_by else "")
    remark = f"{what} that share a letter are not shown to differ" if lettered is not None else ""
    titles = (
        labels.titles(inner.names),
        f"{title} ({100 * (1 - alpha):g}% intervals)",
        labels.titles(grid.by_names),
    )
    # Several lines let the eye compare slopes, but one would only suggest an order.
    is_joined = len(lines) > 1 or len(levels_along_line(model.cells.key(grid.factors[-1]))) > 0
    ax = draw_interaction(lines, titles, remark, levels is not None, is_joined, ax)
    return with_mix_title(ax, analysis, grid, weights)


@explains_keywords
def pairwise_plot(table: pd.DataFrame, *, alpha: float = 0.05, ax: "Axes | None" = None) -> "Axes":
    """Draw each comparison with its interval, against no effect.

    Parameters
    ----------
    table : pandas.DataFrame
        A table from ``pairwise`` or ``contrast``, or the ``comparisons`` of a ratio. Ratios are
        drawn on a log scale. Comparisons of whole profiles have no interval, so their tau is drawn.
    alpha : float
        The level below which a p-value is marked as significant.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    AovResults.pairwise, interaction_plot

    Examples
    --------
    >>> import catformula as cf
    >>> fit = cf.aov("Sales ~ factor(Design)", cf.datasets.load("kenton"))
    >>> ax = cf.pairwise_plot(fit.pairwise("factor(Design)"))
    """
    from catformula.display.plots import intervals

    check_alpha(alpha)
    columns = set(table.columns) if isinstance(table, pd.DataFrame) and len(table) else set()
    measure = str(getattr(table, "attrs", {}).get(MEASURE, "estimate"))
    is_ratio = measure.endswith("ratio")
    if columns >= {"tau", "pvalue_robust"}:
        title, link = "tau that is lost by merging the two levels", " vs "
        table = table.assign(
            estimate=table["tau"], lower=0, upper=table["tau"], pvalue=table["pvalue_robust"]
        )
    elif columns >= {"estimate", "lower", "upper"} and (
        "pvalue" in columns or table.index.names[-1] == "versus"
    ):
        title = f"{measure.capitalize()}, with its interval"
        link = " / " if is_ratio else " \N{MINUS SIGN} "
    else:
        raise DataError(
            "pairwise_plot takes the table that pairwise() or contrast() gives, or the comparisons "
            "of a ratio."
        )
    limits.TILES.check(len(table), "The plot would have")
    if "pvalue" in table:
        is_tested, differs = table["pvalue"].notna(), table["pvalue"] < alpha
    else:
        is_tested = table["lower"].notna()
        differs = (table["lower"] > is_ratio) | (table["upper"] < is_ratio)
    verdicts = np.select(
        [differs, is_tested], [intervals.SIGNIFICANT, intervals.NOT_SIGNIFICANT], intervals.UNTESTED
    )
    names = [*map(titles_of(table).title, table.index.names[:-2]), *table.index.names[-2:]]
    labels = [describe_row(names, row, link) for row in table.index]
    return intervals.draw_comparisons(table.assign(verdict=verdicts), labels, title, is_ratio, ax)


def times_drawn(cases: Floats) -> Ints:
    """Give each value a point for each of its cases, and at least one."""
    repeats = np.maximum(np.round(cases), 1)
    limits.POINTS.check(repeats.sum(), "The plot would have")
    return repeats.astype(np.intp)


def with_mix_title(ax: "Axes", analysis: Analysis, grid: ReferenceGrid, weights: Mix) -> "Axes":
    """Title a plot with how the other factors were weighted, if a reader could be misled."""
    if weights == "proportional":
        ax.set_title("At the sample's mix of the other factors", loc="left", fontsize="small")
    elif gap_to_sample_mix(analysis, grid):
        title = "The other factors' levels count equally, unlike in the sample"
        ax.set_title(title, loc="left", fontsize="small")
    return ax


def in_level_order(model: LinearModel, table: pd.DataFrame) -> pd.DataFrame:
    """Sort a table by the order of each predictor's levels. Other labels stay as they come."""
    cells, ranks = model.cells, []
    keys = {v.name: cells.key(v) for v in cells.predictors if cells.is_factor(v)}
    for position, name in enumerate(table.index.names):
        labels = table.index.get_level_values(position)
        known = find_order(keys[name]).in_order if name in keys else labels.unique()
        ranks.append(known.get_indexer(labels))
    return table.iloc[np.lexsort(ranks[::-1])]


def _observed(model: LinearModel, grid: ReferenceGrid, column: int) -> dict[str, Any]:
    """Give the observed means to draw, unless a term of the model has all the grid's factors."""
    factors = set(_factors_of(model, grid))
    if len(factors) < grid.index.nlevels or any(factors <= term.members for term in model.terms):
        return {}
    rows = rows_of_cells(model.cells, grid.index, {})
    return {"observed": observed_means(model, rows, len(grid.index))[:, column]}


def _points(model: LinearModel, grid: ReferenceGrid, rows: Rows) -> dict[str, Any]:
    """Give the values of the cases at each point of a grid."""
    if len(_factors_of(model, grid)) < grid.index.nlevels:
        raise OptionError(
            "No case belongs to a line at a covariate's value. Leave out points or at."
        )
    repeats = times_drawn(np.ones(len(rows.groups)) if rows.freq is None else rows.freq)
    places = rows_of_cells(model.cells, grid.index, {})
    values, owners = np.asarray(rows.response).repeat(repeats), places[rows.groups].repeat(repeats)
    return {"points": pd.Series([values[owners == i] for i in range(len(grid.index))], grid.index)}


def _factors_of(model: LinearModel, grid: ReferenceGrid) -> list[Variable]:
    cells = model.cells
    by_name = {v.name: v for v in cells.predictors if cells.is_factor(v)}
    return [by_name[name] for name in grid.index.names if name in by_name]
