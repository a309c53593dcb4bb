"""`effects_plot` and `box_plot`: compute what is drawn, and hand it to the display layer."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from catformula.core import limits
from catformula.core.habits import explains_keywords
from catformula.core.level_order import find_order
from catformula.core.options import check_flag
from catformula.core.types import Env, Missing
from catformula.data.description import warn_of_dropped_rows
from catformula.data.study import open_study
from catformula.errors import DataError, FormulaError, OptionError, StatisticalWarning, warn
from catformula.formula.terms import cross
from catformula.numeric.backfitting import BackfitResults
from catformula.numeric.groups import box_of, group_values
from catformula.numeric.results import AovResults
from catformula.results.plots import times_drawn

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def effects_plot(
    fit: AovResults | BackfitResults, se: bool | float = False, *, ax: "Axes | None" = None
) -> "Axes":
    """Draw each term's effects beside a box plot of the residuals, on one scale.

    Parameters
    ----------
    fit : AovResults or BackfitResults
        A fit with at least one factor.
    se : bool or float
        Add 95% intervals (True), or intervals of so many standard errors.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    profile_plot, AovResults.model_tables

    References
    ----------
    - Minka, "Response tables".

    Examples
    --------
    >>> import catformula as cf
    >>> fit = cf.aov("Rate ~ Age + Gender", cf.datasets.load("va_deaths"))
    >>> ax = cf.effects_plot(fit, se=True)
    """
    if not isinstance(fit, AovResults | BackfitResults):
        raise DataError(
            f"effects_plot takes the result of aov or backfit, not {type(fit).__name__}."
        )
    if not isinstance(se, bool | int | float | np.number) or not 0 <= se < np.inf:
        raise OptionError(f"se must be True, False or a positive z value, not {se!r}.")
    if se:
        if isinstance(fit, BackfitResults):
            raise OptionError("backfit gives no standard errors. For intervals, fit with aov.")
        tables = fit.model_tables(se=True)
        for table in tables.values() if se is not True else ():
            table["lower"] = table["estimate"] - se * table["se"]
            table["upper"] = table["estimate"] + se * table["se"]
    else:
        tables = {
            name: effects.to_frame("estimate") for name, effects in fit.model_tables().items()
        }
    if not tables:
        raise DataError("The model has no factor whose effects could be drawn.")
    if any(table["estimate"].isna().any() for table in tables.values()):
        note = "Effects that are confounded with another term's are left out of the plot."
        warn(StatisticalWarning, note)
    return fit._fitted.draw_effects(tables, ax)  # noqa: SLF001


@explains_keywords
def box_plot(
    formula: str,
    data: Any,
    *,
    freq: Any = None,
    missing: Missing = "drop",
    subset: Any = None,
    env: Env = None,
    points: bool = False,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw a box plot of a numeric response in each group.

    The whiskers reach the last value within 1.5 box lengths. Levels are in the order of `trend`.

    Parameters
    ----------
    formula : str
        ``"y ~ a"``; or ``"y ~ a * b"``, where the second factor sets the colour.
    data, freq, missing, subset, env
        As in `aov`.
    points : bool
        Draw every case too.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    interaction_plot

    Examples
    --------
    >>> import catformula as cf
    >>> kenton = cf.datasets.load("kenton")
    >>> ax = cf.box_plot("Sales ~ Design", kenton, points=True)
    """
    from catformula.display.plots.boxes import draw_boxes

    check_flag("points", points)
    study = open_study(formula, data, freq=freq, missing=missing, subset=subset, env=env)
    if not 1 <= len(study.formula.predictors) <= 2:
        raise FormulaError(
            "A box plot takes one factor or two. Join others with interaction(b, c)."
        )
    crossed = replace(study.formula, terms=(cross(study.formula.terms),))
    groups, grouping, values = group_values(replace(study, formula=crossed))
    warn_of_dropped_rows(groups.cells.sample)
    limits.TILES.check(grouping.n_groups, "The plot would have")
    boxes = [box_of(values[i] + groups.shift, groups.cells.cases[i]) for i in grouping.members()]
    if points:
        repeats = times_drawn(groups.cells.cases)
        for box, members in zip(boxes, grouping.members(), strict=True):
            box["points"] = (values[members] + groups.shift).repeat(repeats[members])
    orders = [find_order(key) for key in grouping.keys]
    codes = [order.ranks[key.codes] for order, key in zip(orders, grouping.keys, strict=True)]
    title = groups.cells.sample.labels.title
    labels = pd.MultiIndex(
        [order.in_order for order in orders], codes, names=list(map(title, groups.labels.names))
    )
    return draw_boxes(boxes, labels, title(study.formula.response_name), ax)
