"""`catanova`: a formula in, the decomposition of tau out."""

from typing import Any

from catformula._options import check_choice
from catformula._typing import Missing
from catformula.categorical.results import CatanovaResults
from catformula.data.collect import collect_counts
from catformula.data.study import open_study
from catformula.errors import DataError, FormulaError, listing
from catformula.linear.design import CODINGS
from catformula.linear.model import LinearModel


def catanova(
    formula: str,
    data: Any,
    *,
    freq: Any = None,
    missing: Missing = "drop",
    contrasts: str = "treatment",
) -> CatanovaResults:
    """Analyse the variation of a categorical response.

    Parameters
    ----------
    formula : str
        Such as ``"Move ~ Race + Gender"`` or ``"cbind(Stay, Go) ~ Race"``. A bare predictor is
        a factor whatever its dtype; ``I(x)`` or ``poly(x, k)`` makes it a score.
    data : frame, dict or path
        A pandas, Polars, PyArrow, DuckDB, Dask or Spark frame, a dict of columns, or a file.
    freq : str, Series or array, optional
        The number of cases in each row. The result equals that of the expanded rows.
    missing : {"drop", "raise", "level"}
        Leave out incomplete rows, refuse them, or make "missing" a category.
    contrasts : {"treatment", "sum", "helmert", "diff", "poly"}
        The coding of `params`. No table of effects depends on it.

    Returns
    -------
    CatanovaResults

    Examples
    --------
    >>> import catformula as cf
    >>> move = cf.datasets.load("move")
    >>> fit = cf.catanova("Move ~ Race + Gender + Location", move, freq="count")
    >>> round(fit.tau, 6), fit.df
    (0.112239, 21)
    """
    check_choice("contrasts", contrasts, CODINGS)
    study = open_study(formula, data, freq=freq, missing=missing)
    if not study.formula.terms:
        raise FormulaError("Name at least one predictor on the right of '~'.")
    cells = collect_counts(study)
    if len(cells.levels) < 2:
        raise DataError(
            f"The response {cells.levels.name!r} has only one level, {listing(cells.levels)}, in "
            "the rows used. There is no variation to explain: check the column and any filter."
        )
    if cells.n_cells < 2:
        names = listing(variable.name for variable in cells.predictors)
        raise DataError(f"There are no groups to compare: all rows used have one value of {names}.")
    if cells.nobs <= 1:
        raise DataError(
            f"The counts add up to {cells.nobs:g}, so they look like proportions. Give the "
            "numbers of cases."
        )
    model = LinearModel(cells, cells.cases, cells.profiles, 0.0, contrasts)
    if not model.has_intercept:
        raise FormulaError(
            "Tau measures departures from the overall proportions, so a model of scores alone "
            "needs its intercept. Remove '0 +' or '- 1'."
        )
    return CatanovaResults(cells, model)
