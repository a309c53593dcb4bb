"""`aov`: the analysis of variance of a numeric response."""

from typing import Any, Literal, TypeAlias, get_args

from catformula.core.habits import explains_keywords
from catformula.core.notes import Notes, method_note
from catformula.core.options import check_choice
from catformula.core.types import Coding, Env, Missing
from catformula.data.cells import MeanCells
from catformula.data.collect import collect_means
from catformula.data.study import Study, open_study
from catformula.data.survey.design import Survey
from catformula.errors import FormulaError, OptionError, StatisticalWarning, counted, warnings_to
from catformula.formula.parse import BAR_IN_MODEL
from catformula.inference.analysis import StrataAnalysis, analyse, sampling_of
from catformula.inference.sampling.error_strata import VarianceComponents
from catformula.inference.sampling.independent import Heteroscedastic
from catformula.inference.sampling.repeated_measures import unstructured
from catformula.linear.codings import CODINGS
from catformula.linear.error_strata import ErrorStrata, StratumFits
from catformula.linear.model import LinearModel
from catformula.numeric.fitted_values import RowAccess
from catformula.numeric.results import AovResults
from catformula.numeric.strata.checks import check_design, check_reuse
from catformula.numeric.strata.results import StrataResults
from catformula.results.notes import warn_of_small_levels

CovType: TypeAlias = Literal["nonrobust", "HC0", "HC1", "HC2", "HC3", "unstructured", "spherical"]
_WITH_ERROR = ("unstructured", "spherical")


@explains_keywords
def aov(
    formula: str,
    data: Any,
    *,
    freq: Any = None,
    weights: Any = None,
    missing: Missing = "drop",
    subset: Any = None,
    env: Env = None,
    contrasts: Coding = "treatment",
    cov_type: CovType = "nonrobust",
    survey: Survey | None = None,
) -> AovResults:
    """Fit a linear model to a numeric response, as R's ``aov`` and ``lm`` do.

    Parameters
    ----------
    formula : str
        Such as ``"log(y) ~ a * b + x"``. A bare numeric predictor is a slope; ``factor(x)``
        makes it a factor. Add ``Error(id/time)`` or ``Error(block/plot)`` for repeated measures
        and split plots.
    data : frame, dict or path
        A pandas, Polars, PyArrow, DuckDB, Dask or Spark frame, a dict of columns, or a file.
    freq : str, Series or array, optional
        The number of cases in each row. The result equals that of the expanded rows.
    weights : str, Series or array, optional
        Precision weights, which leave the degrees of freedom as they are.
    missing : {"drop", "raise", "level"}
        Leave out incomplete rows, refuse them, or make "missing" a level of each factor.
    subset : str or mask, optional
        The rows to use: a condition such as ``"age >= 18 & wave == 2"``, or for a pandas frame
        True or False for each row.
    env : dict, optional
        Your own functions and constants, for the formula and `subset` to name.
    contrasts : {"treatment", "sum", "helmert", "diff", "poly"}
        The coding of `params`. No ANOVA table depends on it.
    cov_type : {"nonrobust", "HC0", "HC1", "HC2", "HC3", "unstructured", "spherical"}
        With an HC type, every error, test and interval allows for unequal variances. Prefer
        "HC3" in small samples. The last two go with ``Error()``. "unstructured" suits repeated
        measures: each estimate takes its own error, as in R's afex and the paired t test.
        "spherical" declares that the conditions were randomized within each unit, so errors are
        pooled and nothing is corrected.
    survey : Survey, optional
        The sample's weights, clusters and strata. Every test and interval then follows them.

    Returns
    -------
    AovResults

    See Also
    --------
    catanova, welch_test, backfit

    References
    ----------
    - Chambers and Hastie (1992), "Statistical Models in S".
    - Stein, "ANOVA as a Linear Model".
    - MacKinnon and White (1985), "Some heteroskedasticity-consistent covariance matrix estimators
      with improved finite sample properties".

    Examples
    --------
    >>> import catformula as cf
    >>> fit = cf.aov("Sales ~ factor(Design)", cf.datasets.load("kenton"))
    >>> fit.params.round(1).tolist()
    [14.6, -1.2, 4.9, 12.6]
    """
    check_choice("contrasts", contrasts, CODINGS)
    check_choice("cov_type", cov_type, get_args(CovType))
    study = open_study(
        formula,
        data,
        freq=freq,
        weights=weights,
        missing=missing,
        subset=subset,
        env=env,
        survey=survey,
        allow_errors=True,
        bar_advice=BAR_IN_MODEL,
    )
    if not (study.formula.terms or study.formula.intercept):
        raise FormulaError("The model is empty. Name a predictor on the right of '~', or write 1.")
    _check_sampling(study, cov_type)

    cells = collect_means(study)
    model = LinearModel(cells, cells.weight, cells.mean[:, None], cells.shift, contrasts)
    rows = RowAccess(study, cells)
    warn_of_small_levels(cells)
    if cells.units:
        if not model.has_intercept:
            raise FormulaError("Error() strata need the intercept. Remove '0 +' or '- 1'.")
        fits = StratumFits(model, ErrorStrata(cells.units, study.formula.errors))
        return StrataResults(_of_strata(fits, cells, cov_type), rows)
    if cov_type == "nonrobust":
        return AovResults(analyse(model, sampling_of(cells)), rows)
    sampling = Heteroscedastic(cells, cov_type, rows.used() if study.weights else None)
    analysis = analyse(model, sampling)
    if analysis.response.df_resid and (n_exact := sampling.count_exact_fits(model)):
        note = (
            f"The model fits {counted(n_exact, 'case')} exactly, such as one alone in its group. "
            "These take the residual mean square as their variance."
        )
        analysis.notes.add(method_note(note))
    return AovResults(analysis, rows)


def _check_sampling(study: Study, cov_type: CovType) -> None:
    """Refuse two accounts of how the cases were sampled that do not go together."""
    errors = study.formula.errors
    if study.survey and (errors or cov_type != "nonrobust"):
        raise OptionError(
            "A survey design already allows for unequal variances and for dependence within its "
            "clusters. Leave out cov_type and Error(), and name the subjects as Survey(cluster=)."
        )
    if errors and (study.weights or cov_type.startswith("HC")):
        raise OptionError(
            "Error() strata go with neither weights nor an HC cov_type. For conditions of unequal "
            "variances pass cov_type='unstructured', and for groups see statsmodels' MixedLM."
        )
    if not errors and cov_type in _WITH_ERROR:
        raise OptionError(
            f"cov_type={cov_type!r} describes the rows of one subject or plot. Name those in the "
            "formula, as in + Error(id/time)."
        )


def _of_strata(fits: StratumFits, cells: MeanCells, cov_type: CovType) -> StrataAnalysis:
    sampling = VarianceComponents(fits, cells, cov_type)
    pooled = analyse(sampling.model, sampling)
    if cov_type != "unstructured":
        return pooled
    # This names any subject who lacks a condition. Averaging settles what it would only warn of.
    with warnings_to(lambda *_: None):
        check_design(pooled)
    separate = unstructured(sampling, notes := Notes())
    analysis = analyse(separate.model, separate)
    analysis.notes.add(*notes)
    analysis.notes.warn(StatisticalWarning, *check_reuse(cells, fits.strata))
    return analysis
