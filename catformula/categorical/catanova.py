"""`catanova`, and the steps of its fit that `screen` also uses."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from catformula.categorical.ordered import (
    check_ordered,
    cumulative_coding,
    is_ordered,
    response_order,
)
from catformula.categorical.results import CatanovaResults
from catformula.core.habits import explains_keywords
from catformula.core.options import check_choice
from catformula.core.types import Coding, Env, Floats, Missing
from catformula.data.absent_cells import warn_of_ruled_out_responses
from catformula.data.cells import CountCells
from catformula.data.collect import collect_counts
from catformula.data.study import Study, open_study
from catformula.data.survey.design import Survey
from catformula.errors import DataError, FormulaError, OptionError, listing
from catformula.formula.error_terms import bracket_advice
from catformula.formula.parse import BAR_IN_MODEL
from catformula.inference.analysis import CountAnalysis, analyse, sampling_of
from catformula.linear.codings import CODINGS
from catformula.linear.model import LinearModel
from catformula.results.notes import warn_of_small_levels


@explains_keywords
def catanova(
    formula: str,
    data: Any,
    *,
    freq: Any = None,
    missing: Missing = "drop",
    subset: Any = None,
    env: Env = None,
    contrasts: Coding = "treatment",
    ordered: bool | Sequence[Any] = False,
    survey: Survey | None = None,
) -> CatanovaResults:
    """Analyse the variation of a categorical response.

    Parameters
    ----------
    formula : str
        Such as ``"Move ~ Race + Gender"`` or ``"cbind(Stay, Go) ~ Race"``. A bare predictor is
        a factor whatever its dtype; ``I(x)`` or ``poly(x, k)`` makes it a numeric covariate. Add
        ``Error(id)`` for repeated answers from the same person.
    data : frame, dict or path
        A pandas, Polars, PyArrow, DuckDB, Dask or Spark frame, a dict of columns, or a file.
    freq : str, Series or array, optional
        The number of cases in each row. The result equals that of the expanded rows.
    missing : {"drop", "raise", "level"}
        Leave out incomplete rows, refuse them, or make "missing" a category.
    subset : str or mask, optional
        The rows to use: a condition such as ``"age >= 18 & wave == 2"``, or for a pandas frame
        True or False for each row.
    env : dict, optional
        Your own functions and constants, for the formula and `subset` to name.
    contrasts : {"treatment", "sum", "helmert", "diff", "poly"}
        The coding of `params`. No table of effects depends on it.
    ordered : bool or list
        Analyse an ordered response, such as a rating, by its cumulative indicators. True finds the
        order as `trend` does; a list gives the levels from lowest to highest.
    survey : Survey, optional
        The sample's weights, clusters and strata. Every test and interval then follows them.

    Returns
    -------
    CatanovaResults

    See Also
    --------
    screen, aov, Survey

    References
    ----------
    - Light and Margolin (1971), "An analysis of variance for categorical data".
    - Anderson and Landis (1980), "CATANOVA for multidimensional contingency tables: nominal scale
      response".
    - D'Ambra, Crisci and Sarnacchiaro (2015), "A generalized analysis of the dependence structure
      by means of ANOVA".

    Examples
    --------
    >>> import catformula as cf
    >>> move = cf.datasets.load("move")
    >>> fit = cf.catanova("Move ~ Race + Gender + Location", move, freq="count")
    >>> round(fit.tau, 6), fit.df
    (0.112239, 21)
    """
    check_choice("contrasts", contrasts, CODINGS)
    check_ordered(ordered)
    study = open_study(
        formula,
        data,
        freq=freq,
        missing=missing,
        subset=subset,
        env=env,
        survey=survey,
        allow_errors=True,
        bar_advice=BAR_IN_MODEL,
    )
    analysis = fit_study(prepared(study), contrasts, ordered)
    warn_of_small_levels(analysis.cells)
    return CatanovaResults(analysis)


def prepared(study: Study) -> Study:
    """Require a predictor, and read any ``Error()`` as a survey's clusters."""
    study = _errors_as_clusters(study)
    if not study.formula.terms:
        raise FormulaError("Name at least one predictor on the right of '~'.")
    return study


def fit_study(study: Study, contrasts: Coding, ordered: bool | Sequence[Any]) -> CountAnalysis:
    """Count the cases in their cells, and fit the formula under their sampling."""
    cells = collect_counts(study)
    if cells.n_cells < 2 <= len(cells.levels):
        names = listing(variable.name for variable in cells.predictors)
        raise DataError(f"There are no groups to compare: all rows used have one value of {names}.")
    cells = check_response(cells, ordered)
    warn_of_ruled_out_responses(cells)
    coding = cumulative_coding(len(cells.levels)) if is_ordered(ordered) else None
    return fit_cells(cells, contrasts, coding)


def fit_cells(cells: CountCells, contrasts: Coding, coding: Floats | None) -> CountAnalysis:
    """Fit the formula to the cells' profiles, under a coding of the response."""
    model = LinearModel(cells, cells.weight, cells.profiles, 0.0, contrasts, coding)
    if not model.has_intercept:
        raise FormulaError(
            "Tau measures departures from the overall proportions, so a model of scores alone "
            "needs its intercept. Remove '0 +' or '- 1'."
        )
    return analyse(model, sampling_of(cells))


def check_response(cells: CountCells, ordered: bool | Sequence[Any]) -> CountCells:
    """Check that the response varies and has counts, not proportions; sort it if it is ordered."""
    if len(cells.levels) < 2:
        raise DataError(
            f"The response {cells.levels.name!r} has only one level, {listing(cells.levels)}, in "
            "the rows used. There is no variation to explain: check the column and any filter."
        )
    if cells.nobs <= 1:
        raise DataError(
            f"The counts add up to {cells.nobs:g}, so they look like proportions. Give the "
            "numbers of cases."
        )
    if not is_ordered(ordered):
        return cells
    response = cells.formula.response
    name = response.label if response else "the response"
    # The columns of a cbind() are in the order written.
    declared = cells.response if response else replace(cells.response, kind="ordered")
    return cells.in_order(response_order(name, declared, ordered, cells.sample.notes))


def _errors_as_clusters(study: Study) -> Study:
    """Read ``Error(id)`` as a survey whose clusters are the people."""
    formula, survey = study.formula, study.survey or Survey()
    if not formula.errors:
        return study
    # Clustering by person allows for any dependence among that person's answers, so Error(id/time)
    # gives the same analysis as Error(id).
    person, *others = formula.errors
    is_one_column = len(person.variables) == 1 and person.variables[0].is_bare
    if not is_one_column or not all(term.contains(person) for term in others):
        raise FormulaError(
            "In catanova, Error() takes one column that labels each person or cluster: Error(id). "
            + (
                bracket_advice(formula.errors)
                or "If labels are reused across groups, make a column that is unique."
            )
        )
    if survey.replicates:
        raise OptionError(
            "Replicate weights already allow for the dependence among a person's answers, if all "
            "those rows have the same weights. Leave out Error()."
        )
    if survey.cluster:
        raise OptionError(
            "Error() and Survey(cluster=) both name clusters. Keep the outer one: it allows for "
            "any dependence within it."
        )
    return replace(study, survey=replace(survey, cluster=person.variables[0].name))
