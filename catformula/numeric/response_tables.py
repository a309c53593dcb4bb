"""Response tables: a mean for each combination of the predictors, and its profile plot."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from catformula.core.habits import explains_keywords
from catformula.core.labels import titles_of, with_titles
from catformula.core.options import check_flag
from catformula.core.types import Env, Floats, Missing
from catformula.data.cells import Cells, cross_tabulate
from catformula.data.collect import collect_means
from catformula.data.description import with_data_notes
from catformula.data.study import open_study
from catformula.errors import DataError, OptionError

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@explains_keywords
def rtable(
    formula: Any,
    data: Any = None,
    *,
    freq: Any = None,
    weights: Any = None,
    missing: Missing = "drop",
    subset: Any = None,
    env: Env = None,
) -> pd.DataFrame:
    """Tabulate the mean response.

    Parameters
    ----------
    formula : str or fit
        Such as ``"Rate ~ Age + Gender"``; every predictor is a factor. Given a fit instead,
        return its table of fitted values.
    data, freq, weights, missing, subset, env
        As in `aov`.

    Returns
    -------
    pandas.DataFrame
        The last predictor across and the others down, with NaN in an empty cell.

    See Also
    --------
    profile_plot, backfit, xtabs

    References
    ----------
    - Minka, "Response tables".

    Examples
    --------
    >>> import catformula as cf
    >>> table = cf.rtable("Rate ~ Age + Gender", cf.datasets.load("va_deaths"))
    >>> table.loc["50-54"].round(2).tolist()
    [8.55, 13.55]
    """
    if hasattr(formula, "rtable"):
        if any(argument is not None for argument in (data, freq, weights, subset, env)):
            raise OptionError("A fit already has its data. Give rtable() the fit alone.")
        return formula.rtable()
    study = open_study(
        formula, data, freq=freq, weights=weights, missing=missing, subset=subset, env=env
    )
    cells = collect_means(study, numbers_are_scores=False)
    return with_data_notes(response_table(cells, cells.means), cells.sample)


def profile_plot(
    table: pd.DataFrame, standardize: bool = False, *, ax: "Axes | None" = None
) -> "Axes":
    """Draw each row of a response table against the column means.

    The columns are sorted and spaced by their means, so an additive table gives straight
    parallel lines. With empty cells the means are taken from an additive fit.

    Parameters
    ----------
    table : pandas.DataFrame
        A response table, as from `rtable`. Transpose it to swap the variables.
    standardize : bool
        Subtract the column means, so that an additive table gives horizontal lines.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    rtable, effects_plot

    References
    ----------
    - Minka, "Response tables".

    Examples
    --------
    >>> import catformula as cf
    >>> deaths = cf.datasets.load("va_deaths")
    >>> ax = cf.profile_plot(cf.rtable("Rate ~ Gender + Age", deaths))
    """
    from catformula.display.plots.lines import draw_profiles

    check_flag("standardize", standardize)
    try:
        labels = titles_of(table)
        response = labels.title(getattr(table, "attrs", {}).get("response", "Mean response"))
        table = (
            pd.DataFrame(table).astype(float).dropna(how="all").dropna(how="all", axis="columns")
        )
    except (TypeError, ValueError) as error:
        raise DataError("profile_plot takes a frame of numbers, such as rtable() gives.") from error
    if table.shape[1] < 2 or np.isinf(table.to_numpy()).any():
        raise DataError("A profile plot needs at least two columns of finite numbers.")
    means = _column_means(table.to_numpy())
    order = np.argsort(means, kind="stable")
    table, means = table.iloc[:, order], means[order]
    if standardize:
        table, response = table - means, f"{response} minus the column mean"
    return draw_profiles(labels.on_axes(table), means, response, ax)


def response_table(cells: Cells, values: Floats) -> pd.DataFrame:
    """Lay out one value per cell, and remember the response's name for plots."""
    name = cells.formula.response_name
    keys = {variable.name: cells.key(variable) for variable in cells.predictors}
    table = cross_tabulate(keys, values, np.nan, name)
    table.attrs["response"] = name
    return with_titles(table, cells.sample.labels)


def _column_means(values: np.ndarray) -> np.ndarray:
    """Estimate the column means from an additive fit of rows and columns.

    These differ from the plain column means only if some cells are empty.
    """
    present = 1.0 - np.isnan(values)
    centring = np.diag(present.sum(axis=0)) - present.T / present.sum(axis=1) @ present
    departures = np.nansum(values - np.nanmean(values, axis=1, keepdims=True), axis=0)
    effects: np.ndarray = np.linalg.lstsq(centring, departures, rcond=1e-10)[0]
    return effects + np.mean(np.nanmean(values - effects, axis=1))
