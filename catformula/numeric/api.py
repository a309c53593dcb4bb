"""`aov`: the analysis of variance of a numeric response."""

from typing import Any

from catformula._options import check_choice
from catformula._typing import Missing
from catformula.data.collect import collect_means
from catformula.data.study import open_study
from catformula.errors import FormulaError
from catformula.linear.design import CODINGS
from catformula.linear.model import LinearModel
from catformula.numeric.results import AovResults
from catformula.numeric.rows import RowAccess


def aov(
    formula: str,
    data: Any,
    *,
    freq: Any = None,
    weights: Any = None,
    missing: Missing = "drop",
    contrasts: str = "treatment",
) -> AovResults:
    """Fit a linear model to a numeric response, as R's ``aov`` and ``lm`` do.

    Parameters
    ----------
    formula : str
        Such as ``"log(y) ~ a * b + x"``. A bare numeric predictor is a slope; ``factor(x)``
        makes it a factor.
    data : frame, dict or path
        A pandas, Polars, PyArrow, DuckDB, Dask or Spark frame, a dict of columns, or a file.
    freq : str, Series or array, optional
        The number of cases in each row. The result equals that of the expanded rows.
    weights : str, Series or array, optional
        Precision weights, which leave the degrees of freedom as they are.
    missing : {"drop", "raise", "level"}
        Leave out incomplete rows, refuse them, or make "missing" a level of each factor.
    contrasts : {"treatment", "sum", "helmert", "diff", "poly"}
        The coding of `params`. No ANOVA table depends on it.

    Returns
    -------
    AovResults

    Examples
    --------
    >>> import catformula as cf
    >>> fit = cf.aov("Sales ~ factor(Design)", cf.datasets.load("kenton"))
    >>> fit.params.round(1).tolist()
    [14.6, -1.2, 4.9, 12.6]
    """
    check_choice("contrasts", contrasts, CODINGS)
    study = open_study(formula, data, freq=freq, weights=weights, missing=missing)
    if not (study.formula.terms or study.formula.intercept):
        raise FormulaError("The model is empty. Name a predictor on the right of '~', or write 1.")
    cells = collect_means(study)
    model = LinearModel(cells, cells.weight, cells.mean[:, None], cells.shift, contrasts)
    return AovResults(cells, model, RowAccess(study, cells))
