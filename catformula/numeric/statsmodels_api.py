"""What `aov` gives in statsmodels' forms: Wald tests, predictions, the likelihood and refits."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy
from statsmodels.regression.linear_model import PredictionResults
from statsmodels.stats.contrast import ContrastResults

from catformula.core import limits
from catformula.core.notes import Notes
from catformula.core.types import Floats
from catformula.display.noted_table import ALPHA, with_notes
from catformula.errors import DataError, DesignError, OptionError, StatisticalWarning, listing
from catformula.inference.analysis import Analysis, NumericAnalysis
from catformula.inference.combinations import Combinations, usual_df, wald_f, wald_statistic
from catformula.linear.model import LinearModel
from catformula.numeric.fitted_values import RowAccess
from catformula.results.means import predict
from catformula.results.pooling import checks_pooling
from catformula.results.to_statsmodels import NoFormulaError, fit_in_statsmodels, with_covariance


@dataclass(frozen=True)
class ModelView:
    """What statsmodels' tools read from a result's ``model``."""

    formula: str
    endog_names: str
    exog_names: list[str]
    _rows: RowAccess
    _model: LinearModel

    @property
    def endog(self) -> Floats:
        """The response in the rows used."""
        return np.asarray(self._rows.used().response)

    @property
    def exog(self) -> Floats:
        """The design of the rows used."""
        return model_matrix(self._model, self._rows).to_numpy()

    @property
    def data(self) -> Any:
        """Raise an error, since statsmodels' tools look here for a patsy formula."""
        raise NoFormulaError


def t_test(analysis: Analysis, hypotheses: Any, use_t: bool) -> Any:
    """Test each hypothesis on its own."""
    estimates, departures = _estimate(analysis, hypotheses)
    df = estimates.df if np.ptp(estimates.df) else estimates.df[0]
    errors = estimates.se_for_intervals
    shared = {"effect": estimates.values[:, 0], "sd": errors[:, 0], "df_denom": df}
    if use_t:
        return ContrastResults(t=departures.tvalues[:, 0], **shared)
    return ContrastResults(statistic=departures.tvalues[:, 0], distribution="norm", **shared)


def wald_test(analysis: Analysis, hypotheses: Any, use_f: bool) -> Any:
    """Test the hypotheses together."""
    departures = _estimate(analysis, hypotheses)[1].independent()
    values, df = departures.values[:, 0], len(departures.values)
    if not df:
        raise OptionError("The hypotheses put no weight on any coefficient.")
    statistic = wald_statistic(analysis, values, departures.matrix())
    if use_f:
        fvalue, df_resid = wald_f(analysis, statistic, departures.whitened)
        return ContrastResults(F=fvalue, df_num=df, df_denom=df_resid)
    options = {"distribution": "chi2", "dist_args": (df,), "df_denom": df}
    return ContrastResults(chi2=statistic, statistic=statistic, **options)


def prediction(
    analysis: NumericAnalysis, rows: RowAccess, new: Any, weights: Any, *, is_for_cases: bool
) -> tuple[Any, Notes]:
    """Predict the rows of `new`, or the rows used in the fit if it is None.

    `weights` are the precision weights of the new cases. `is_for_cases` says that the caller wants
    prediction intervals for single cases, which need stronger assumptions than those for means.
    """
    estimates, index, notes = predict(analysis, new)
    chosen: Any = slice(None)
    if new is None:
        used = rows.used()
        index, chosen = used.index, used.groups
        weights = used.weights if weights is None else weights
    if is_for_cases:
        analysis.sampling.require_independent_cases("A prediction interval")
        if not analysis.has_one_variance or (analysis.cells.sample.weights and weights is None):
            notes.warn(
                StatisticalWarning,
                "The cases' variances differ, but each new case is given the residual mean "
                "square as its own. To say otherwise, use get_prediction(new, weights=).",
            )
    notes.add(*estimates.notes)
    parts = (estimates.values, estimates.se_for_intervals, estimates.df)
    means, errors, df = (part[chosen] for part in parts)
    variance = analysis.response.scale / _new_weights(weights, len(index))
    if not analysis.sampling.has_varying_df:
        df = usual_df(analysis)
    return PredictionResults(means[:, 0], errors[:, 0] ** 2, variance, df, "t", index), notes


@checks_pooling
def prediction_limits(
    analysis: NumericAnalysis, rows: RowAccess, new: Any, alpha: float, *, is_for_cases: bool
) -> pd.DataFrame:
    """Tabulate a `prediction` with its limits."""
    result, notes = prediction(analysis, rows, new, None, is_for_cases=is_for_cases)
    lower, upper = result.conf_int(is_for_cases, alpha).T
    columns = {"estimate": result.predicted_mean, "se": result.se_mean}
    table = pd.DataFrame(columns | {"lower": lower, "upper": upper}, result.row_labels)
    table.attrs[ALPHA] = alpha
    return with_notes(table, *notes, *analysis.notes)


def log_likelihood(analysis: NumericAnalysis, rows: RowAccess) -> float:
    """Give the normal log-likelihood."""
    analysis.sampling.require_independent_cases("The likelihood")
    nobs, log_weights = analysis.cells.nobs, 0.0
    if analysis.cells.sample.weights:
        used = rows.used()
        cases = 1 if used.freq is None else used.freq
        log_weights = np.sum(np.log(np.asarray(used.weights)) * cases)
    with np.errstate(divide="ignore"):
        return (
            float(log_weights - nobs * (np.log(2 * np.pi * analysis.response.ssr / nobs) + 1)) / 2
        )


def model_matrix(model: LinearModel, rows: RowAccess) -> pd.DataFrame:
    """Give the design of the rows used."""
    used, design = rows.used(), model.design
    limits.DESIGN_ENTRIES.check(len(used.index) * len(design.names), "The matrix would have")
    return pd.DataFrame(design.dense()[used.groups], used.index, design.names)


def influence(analysis: NumericAnalysis, rows: RowAccess) -> Any:
    """Measure each case's influence, after scaling each row by the square root of its weight."""
    analysis.sampling.require_independent_cases("Influence")
    if not analysis.response.ssr:
        raise DesignError("The fit is perfect, so there are no residuals to measure influence by.")
    response, matrix, weights = _cases(analysis.model, rows)
    if weights is not None:
        response, matrix = response * np.sqrt(weights), matrix.mul(np.sqrt(weights), axis=0)
    return fit_in_statsmodels(analysis.model, response, matrix, None).get_influence()


def refit(analysis: NumericAnalysis, rows: RowAccess) -> Any:
    """Refit on the cases, and give the result our covariance if it is not the usual one."""
    analysis.sampling.require_independent_cases("An OLS or WLS result")
    model = analysis.model
    result = fit_in_statsmodels(model, *_cases(model, rows))
    if analysis.has_one_variance:
        return result
    kept = Combinations.of_coefficients(analysis).take(np.flatnonzero(model.coefficients.kept))
    return with_covariance(result, kept.matrix(), analysis.sampling.name, kept.df.min())


def _cases(model: LinearModel, rows: RowAccess) -> tuple[pd.Series, pd.DataFrame, Floats | None]:
    """Give the response, the design and the weights, with a row for each case."""
    used, cells = rows.used(), model.cells
    if used.freq is not None and np.any(used.freq % 1):
        raise DataError("Rows cannot be repeated by fractional counts. Pass them as weights.")
    n_entries = cells.nobs * len(model.design.names)
    limits.DESIGN_ENTRIES.check(n_entries, "The expanded rows would have")
    cases = np.arange(len(used.index)).repeat(1 if used.freq is None else used.freq.astype(int))
    response = pd.Series(used.response, used.index, name=cells.formula.response_name)
    weights = None if used.weights is None else used.weights[cases]
    return response.iloc[cases], model_matrix(model, rows).iloc[cases], weights


def _new_weights(weights: Any, n_rows: int) -> Floats:
    try:
        values = np.broadcast_to(np.asarray(1 if weights is None else weights, dtype=float), n_rows)
    except (TypeError, ValueError):
        values = np.zeros(1)
    if not np.all(values > 0):
        raise OptionError(f"weights must be one positive number, or one for each of {n_rows} rows.")
    return values


def _estimate(analysis: Analysis, hypotheses: Any) -> tuple[Combinations, Combinations]:
    """Estimate the left side of each hypothesis, and its difference from the right side."""
    names, coefficients = analysis.model.design.names, analysis.model.coefficients
    try:
        constraint = patsy.DesignInfo(names).linear_constraint(hypotheses)
    except (patsy.PatsyError, ValueError, TypeError) as error:
        raise OptionError(
            f"Cannot read the hypotheses: {getattr(error, 'message', error)}. Write them with the "
            f"names {listing(names)}, or give {len(names)} weights for each."
        ) from None
    rows, kept = constraint.coefs, coefficients.kept
    estimates = Combinations.of_rows(analysis, rows)
    # A hypothesis that gives no weight to any aliased column is read as one about params as they
    # are shown, that is, about the model without those columns. So it always has an estimate.
    on_kept = ~rows[:, ~kept].any(axis=1)
    estimates.values[on_kept] = rows[on_kept][:, kept] @ coefficients.values[kept]
    if np.isnan(estimates.values).any():
        aliased = listing(np.array(names)[~kept])
        raise DesignError(f"The data cannot estimate this: {aliased} are aliased. See aliases().")
    return estimates, Combinations(
        analysis, estimates.values - constraint.constants, estimates.whitened
    )
