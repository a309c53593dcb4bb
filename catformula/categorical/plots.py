"""The plots of `catanova`: a predictor's adjusted proportions, and the decomposition of tau."""

from typing import TYPE_CHECKING, Literal

import pandas as pd

from catformula.categorical.tau import adjusted_tau_of_model, needs_chance_correction, tau_interval
from catformula.core import limits
from catformula.core.habits import explains_keywords
from catformula.core.labels import Labels
from catformula.core.options import check_choice
from catformula.core.types import AnovaType, Mix
from catformula.errors import DataError, DesignError
from catformula.inference.analysis import CountAnalysis, is_categorical
from catformula.results.effect_sizes import TAU_SIZES
from catformula.results.fit import FormulaFit, analysis_of
from catformula.results.means import emmeans
from catformula.results.plots import in_level_order, with_mix_title
from catformula.results.tables import ANOVA_TYPES, anova
from catformula.results.terms import At, Terms, read_grid, term_labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@explains_keywords
def proportions_plot(
    fit: FormulaFit,
    term: Terms,
    *,
    by: Terms | None = None,
    at: At = None,
    weights: Mix = "equal",
    kind: Literal["intervals", "diverging"] | None = None,
    alpha: float = 0.05,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the adjusted proportions of each level of a predictor.

    Parameters
    ----------
    fit : CatanovaResults
        The fit.
    term, by, at, weights
        As in ``emmeans``.
    kind : {"intervals", "diverging"}, optional
        Points with intervals, or bars that spread from the middle of the scale. By default an
        ordered fit gets bars, unless an estimate is negative or unknown.
    alpha : float
        One minus the confidence level.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    CatanovaResults.emmeans, interaction_plot

    Examples
    --------
    >>> import catformula as cf
    >>> move = cf.datasets.load("move")
    >>> fit = cf.catanova("Move ~ Race + Gender + Location", move, freq="count")
    >>> ax = cf.proportions_plot(fit, "Gender", weights="proportional")
    """
    from catformula.display.plots.bars import draw_diverging
    from catformula.display.plots.intervals import draw_proportions

    analysis = analysis_of(fit)
    if not (analysis and is_categorical(analysis)):
        raise DataError(f"proportions_plot takes the result of catanova, not {type(fit).__name__}.")
    check_choice("kind", kind, (None, "intervals", "diverging"))
    grid = read_grid(analysis, "proportions_plot", term, by, at, weights)
    table, levels = emmeans(analysis, grid, alpha), analysis.cells.levels
    limits.TILES.check(len(table), "The plot would have")
    series = {
        level: in_level_order(analysis.model, table.iloc[position :: len(levels)].droplevel(-1))
        for position, level in enumerate(levels)
    }
    labels = analysis.cells.sample.labels
    are_shares = bool((table["estimate"] >= 0).all())
    if kind == "diverging" and not are_shares:
        raise DesignError(
            "A bar cannot show an estimate that is negative or unknown. Use kind='intervals'."
        )
    if kind == "diverging" or (kind is None and analysis.response.is_ordered and are_shares):
        shares = pd.DataFrame(
            {level: level_table["estimate"] for level, level_table in series.items()}
        )
        title = "Adjusted proportion, from the middle of the scale"
        ax = draw_diverging(
            labels.on_axes(shares.rename_axis(columns=levels.name)),
            title,
            ax,
        )
    else:
        title = f"Adjusted proportion, with its {100 * (1 - alpha):g}% interval"
        titles = title, labels.titles(table.index.names[:-1]), labels.title(levels.name)
        ax = draw_proportions(series, titles, ax)
    return with_mix_title(ax, analysis, grid, weights)


def draw_tau(analysis: CountAnalysis, type: AnovaType, *, ax: "Axes | None") -> "Axes":
    """Draw the rows of the ANOVA table as a bar chart."""
    from catformula.display.plots.bars import ALL_TERMS, draw_decomposition

    title, terms = analysis.cells.sample.labels.title, term_labels(analysis)
    name = title(analysis.cells.levels.name)
    if not needs_chance_correction(analysis, type):
        return draw_decomposition(anova(analysis, type, False)["tau"].rename(index=title), name, ax)
    sizes = anova(analysis, type, effect_sizes=True)[TAU_SIZES]
    is_interaction_found = "Interaction" in sizes.index and sizes["lower"]["Interaction"] > 0
    if not is_interaction_found:
        of_model = [[adjusted_tau_of_model(analysis), *tau_interval(analysis, "model")]]
        sizes = pd.concat([sizes.loc[terms], pd.DataFrame(of_model, [ALL_TERMS], TAU_SIZES)])
    sizes = sizes.rename(index=title)
    ax = draw_decomposition(sizes["tau_adj"], name, ax, sizes[["lower", "upper"]])
    if len(terms) > 1:
        ax.set_title(ANOVA_TYPES[type].capitalize(), loc="left", fontsize="small")
    return ax


def bar_inches(labels: Labels) -> float:
    """Give the height of a term's row in a report's bar chart. A label can take two lines."""
    return 0.38 if labels.of_terms else 0.28
