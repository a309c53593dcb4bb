"""`AovResults`: the result of `aov`."""

from dataclasses import replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from catformula.core.options import check_alpha, check_choice, check_flag
from catformula.core.types import Alternative, AnovaType, Floats, Mix
from catformula.data.tally import Rows
from catformula.display.noted_table import with_notes
from catformula.display.report import Findings
from catformula.display.summary import Summary
from catformula.errors import DesignError
from catformula.inference.adjustments import MeansAdjustment
from catformula.inference.analysis import NumericAnalysis
from catformula.inference.combinations import Combinations
from catformula.inference.hypothesis import HypothesisTest
from catformula.linear.nesting import list_aliases
from catformula.numeric import effects, means, statsmodels_api
from catformula.numeric.assumptions import checked_anova, notes_on_errors, tukey_additivity
from catformula.numeric.coefficients import coefficient_table
from catformula.numeric.findings import aov_evidence, aov_findings
from catformula.numeric.fitted_values import FittedMeans, RowAccess
from catformula.numeric.goodness import df_model, rsquared, rsquared_adj
from catformula.numeric.response_tables import response_table
from catformula.numeric.statsmodels_api import ModelView
from catformula.numeric.summary import summarize_aov
from catformula.results.fit import FormulaFit
from catformula.results.means import Testing, grid_to_compare, predict
from catformula.results.notes import with_coefficient_note
from catformula.results.report.findings import Evidence
from catformula.results.rows import overall_row
from catformula.results.terms import At, Terms, read_grid


class AovResults(FormulaFit):
    """A linear model of a numeric response. Made by `aov`.

    Its ANOVA tables have the columns ``df``, ``sum_sq``, ``mean_sq``, ``F`` and ``pvalue``, and
    close with ``Residual``. Results by row cover the rows used, and keep the data's index.
    """

    _analysis: NumericAnalysis

    def __init__(self, analysis: NumericAnalysis, rows: RowAccess) -> None:
        super().__init__(analysis)
        self._cells, self._rows = analysis.cells, rows

    # ---- Sums of squares and their tests. FormulaFit has anova() and the other tables of tests.

    @property
    def df_model(self) -> int:
        """The degrees of freedom of all the terms together."""
        return df_model(self._analysis)

    @property
    def df_resid(self) -> float:
        """The number of cases minus the rank of the design."""
        return self._analysis.response.df_resid

    @property
    def ssr(self) -> float:
        """The residual sum of squares."""
        return self._analysis.response.ssr

    @property
    def scale(self) -> float:
        """The residual mean square; NaN with no residual degrees of freedom."""
        return self._analysis.response.scale

    @property
    def rsquared(self) -> float:
        """The share of the sum of squares that the model explains."""
        return rsquared(self._analysis)

    @property
    def rsquared_adj(self) -> float:
        """`rsquared` adjusted for the degrees of freedom."""
        return rsquared_adj(self._analysis)

    @property
    def fvalue(self) -> float:
        """The F statistic of all the terms together."""
        return overall_row(self._analysis)["F"]

    @property
    def f_pvalue(self) -> float:
        """The p-value of `fvalue`."""
        return overall_row(self._analysis)["pvalue"]

    def sphericity(self, type: AnovaType = 1) -> pd.DataFrame:
        """Test whether repeated measures are spherical, and correct their p-values if not.

        Parameters
        ----------
        type : {1, 2, 3}
            As in `anova`.

        Returns
        -------
        pandas.DataFrame
            For each within-subject term: ``mauchly_pvalue`` (NaN for a term of two levels),
            Greenhouse and Geisser's ``eps_gg`` and ``pvalue_gg``, and Huynh and Feldt's ``eps_hf``
            (at most 1) and ``pvalue_hf``.

        Raises
        ------
        DesignError
            If the formula has no ``Error()``, or no term is measured within subjects.

        See Also
        --------
        anova

        References
        ----------
        - Greenhouse and Geisser (1959), "On methods in the analysis of profile data".
        - Huynh and Feldt (1976), "Estimation of the Box correction for degrees of freedom from
          sample data in randomized block and split-plot designs".

        Examples
        --------
        >>> import catformula as cf
        >>> visits = {"id": [1, 2, 3, 4] * 3, "week": [0] * 4 + [2] * 4 + [4] * 4}
        >>> visits["pain"] = [6, 7, 5, 8, 5, 7, 3, 6, 2, 6, 3, 3]
        >>> fit = cf.aov("pain ~ week + Error(id/week)", visits)
        >>> fit.sphericity()[["eps_gg", "pvalue_gg"]].round(3)
              eps_gg  pvalue_gg
        term
        week   0.706      0.037
        """
        raise DesignError("Sphericity is about repeated measures. Add them: + Error(id/time).")

    def variance_components(self) -> pd.DataFrame:
        """Estimate the variance that each error stratum adds, from the expected mean squares.

        Returns
        -------
        pandas.DataFrame
            A row for each stratum, with its ``variance`` and ``sd``. A negative estimate is shown.

        Raises
        ------
        DesignError
            If the formula has no ``Error()``.

        See Also
        --------
        sphericity

        Examples
        --------
        >>> import catformula as cf
        >>> visits = {"id": [1, 2, 3, 4] * 3, "week": [0] * 4 + [2] * 4 + [4] * 4}
        >>> visits["pain"] = [6, 7, 5, 8, 5, 7, 3, 6, 2, 6, 3, 3]
        >>> fit = cf.aov("pain ~ week + Error(id/week)", visits)
        >>> fit.variance_components().round(2)
                 variance    sd
        stratum
        id           1.44  1.20
        id:week      1.08  1.04
        """
        raise DesignError("The model has one variance, scale. Name random factors in + Error(...).")

    def additivity_test(self) -> HypothesisTest:
        """Run Tukey's one-degree-of-freedom test, which needs no replicates.

        Returns
        -------
        HypothesisTest
            The F test of the squared fitted values as one more predictor.

        Raises
        ------
        DesignError
            If that predictor is aliased with the model's terms, or no residual would be left to
            test it against.

        See Also
        --------
        interactions, catformula.profile_plot

        References
        ----------
        - Tukey (1949), "One degree of freedom for non-additivity".

        Examples
        --------
        >>> import catformula as cf
        >>> fit = cf.aov("Rate ~ Age + Gender", cf.datasets.load("va_deaths"))
        >>> round(fit.additivity_test().statistic, 2)
        4.53
        """
        return tukey_additivity(self._analysis)

    # ---- Marginal means and effects

    def emmeans(
        self,
        term: Terms,
        *,
        by: Terms | None = None,
        at: At = None,
        weights: Mix = "equal",
        alpha: float = 0.05,
        back_transform: bool = False,
    ) -> pd.DataFrame:
        """Estimate each level's mean, averaged over the other factors.

        Parameters
        ----------
        term : str or list of str
            A factor, or several in a list or joined by ``:``. ``"a | b"`` and ``"~ a | b"`` mean
            the same as ``by="b"``.
        by : str or list of str, optional
            Factors within whose levels the results are given. They lead the index.
        at : dict, optional
            Values for covariates in place of their means, such as ``{"age": 40}``; several values
            act as `by` does. For a factor, the levels to keep.
        weights : {"equal", "proportional"}
            Average over the other factors' levels equally, or as they are mixed in the sample,
            which suits a survey. The table prints a note if the two differ much.
        alpha : float
            One minus the confidence level.
        back_transform : bool
            Back-transform the means and their limits, if the formula takes a log or a square root
            of the response.

        Returns
        -------
        pandas.DataFrame
            Columns ``estimate``, ``se``, ``lower``, ``upper``, ``estimable``, and the level's
            number of cases ``n``.

        See Also
        --------
        pairwise, contrast, catformula.interaction_plot

        References
        ----------
        - Searle, Speed and Milliken (1980), "Population marginal means in the linear model: an
          alternative to least squares means".

        Examples
        --------
        >>> import catformula as cf
        >>> fit = cf.aov("Sales ~ factor(Design)", cf.datasets.load("kenton"))
        >>> fit.emmeans("factor(Design)")[["estimate", "lower", "upper"]].round(1)
                        estimate  lower  upper
        factor(Design)
        1                   14.6   11.5   17.7
        2                   13.4   10.3   16.5
        3                   19.5   16.0   23.0
        4                   27.2   24.1   30.3
        """
        grid = read_grid(self._analysis, "emmeans", term, by, at, weights)
        return self._with_cautions(
            means.marginal_means(self._analysis, grid, alpha, back_transform)
        )

    def pairwise(
        self,
        term: Terms,
        adjust: MeansAdjustment = "tukey",
        *,
        by: Terms | None = None,
        at: At = None,
        weights: Mix = "equal",
        control: Any = None,
        alpha: float = 0.05,
        alternative: Alternative = "two-sided",
        back_transform: bool = False,
        effect_sizes: bool = False,
    ) -> pd.DataFrame:
        """Compare each two of the means that `emmeans` gives, or each with a control.

        Parameters
        ----------
        term, by, at, weights
            As in `emmeans`.
        adjust : str
            The adjustment of the p-values and intervals, within each level of `by`: "tukey",
            "dunnett", "scheffe", "games-howell", "holm", "bonferroni", "sidak", "bh" or "none".
            The intervals of "holm" and "bh" are Bonferroni's. "fdr" and "fdr_bh" mean "bh", and
            "lsd" means "none".
        control : optional
            The level to compare the others with. For "dunnett" it is the first by default.
        alpha : float
            One minus the confidence level.
        alternative : {"two-sided", "greater", "less"}
            With "greater", test that the difference is above zero, and give only a lower limit.
            Tukey's, Scheffe's and Games and Howell's methods have no one-sided form.
        back_transform : bool
            If the formula takes a log of the response, give ratios of geometric means.
        effect_sizes : bool
            Add ``cohen_d``: the difference over the residual standard deviation. With ``Error()``
            that is the root of the sum of the variance components.

        Returns
        -------
        pandas.DataFrame
            The mean of ``level`` minus that of ``versus``, with ``estimate``, ``se``, ``lower``,
            ``upper``, ``estimable``, ``t`` and ``pvalue``.

        See Also
        --------
        letters, contrast, catformula.pairwise_plot

        References
        ----------
        - Tukey (1949), "Comparing individual means in the analysis of variance".
        - Dunnett (1955), "A multiple comparison procedure for comparing several treatments with a
          control".
        - Games and Howell (1976), "Pairwise multiple comparison procedures with unequal n's and/or
          variances: a Monte Carlo study".
        - Cohen (1988), "Statistical Power Analysis for the Behavioral Sciences".

        Examples
        --------
        >>> import catformula as cf
        >>> fit = cf.aov("Sales ~ factor(Design)", cf.datasets.load("kenton"))
        >>> pairs = fit.pairwise("factor(Design)", "dunnett", control=1)
        >>> pairs[["estimate", "lower", "upper"]].round(1)
                      estimate  lower  upper
        level versus
        2     1           -1.2   -6.6    4.2
        3     1            4.9   -0.8   10.6
        4     1           12.6    7.2   18.0
        """
        grid = grid_to_compare(self._analysis, "pairwise", term, by, at, weights)
        testing = Testing(adjust, alpha, alternative, back_transform)
        table = means.pairwise(self._analysis, grid, testing, control, effect_sizes)
        return table if adjust == "games-howell" else self._with_cautions(table)

    def letters(
        self,
        term: Terms,
        *,
        by: Terms | None = None,
        at: At = None,
        weights: Mix = "equal",
        adjust: MeansAdjustment = "tukey",
        alpha: float = 0.05,
        back_transform: bool = False,
    ) -> pd.DataFrame:
        """Give `emmeans` with letters: levels that share one are not shown to differ.

        Parameters
        ----------
        term, by, at, weights, back_transform
            As in `emmeans`.
        adjust : str
            As in `pairwise`, except "dunnett".
        alpha : float
            The level of the comparisons, and one minus the confidence level.

        Returns
        -------
        pandas.DataFrame
            The letters run from the lowest mean, within each level of `by`.

        See Also
        --------
        pairwise, emmeans

        References
        ----------
        - Piepho (2004), "An algorithm for a letter-based representation of all-pairwise
          comparisons".

        Examples
        --------
        >>> import catformula as cf
        >>> fit = cf.aov("Sales ~ factor(Design)", cf.datasets.load("kenton"))
        >>> fit.letters("factor(Design)")["letters"].to_dict()
        {1: 'a', 2: 'a', 3: 'a', 4: 'b'}
        """
        grid = grid_to_compare(self._analysis, "letters", term, by, at, weights)
        table = means.letters(self._analysis, grid, adjust, alpha, back_transform)
        return table if adjust == "games-howell" else self._with_cautions(table)

    def model_tables(self, *, se: bool = False, alpha: float = 0.05) -> dict[str, Any]:
        """Give the effects of each term that is made of factors.

        They average zero over the cases, and depend on neither the coding nor the terms' order.
        An effect that is confounded with another term's is NaN.

        Parameters
        ----------
        se : bool
            Give frames with standard errors and intervals, as in `emmeans`, in place of Series.
        alpha : float
            One minus the confidence level.

        Returns
        -------
        dict
            From each term's label to its effects.

        See Also
        --------
        catformula.effects_plot, coefficients

        References
        ----------
        - Minka, "Response tables".

        Examples
        --------
        >>> import catformula as cf
        >>> fit = cf.aov("Rate ~ Age + Gender", cf.datasets.load("va_deaths"))
        >>> fit.model_tables()["Gender"].round(2).to_dict()
        {'Female': -5.69, 'Male': 5.69}
        """
        return effects.model_tables(self._analysis, se, alpha)

    def aliases(self) -> pd.DataFrame:
        """List the terms that are wholly or partly confounded with the terms before them.

        Returns
        -------
        pandas.DataFrame
            For each such term, the ``df`` that it has left and what it is ``confounded_with``.
            Empty if there is none.

        See Also
        --------
        coefficients

        Examples
        --------
        >>> import catformula as cf
        >>> runs = {"a": list("ppqq"), "b": list("uvuv"), "c": list("xyyx"), "y": [3, 5, 4, 9]}
        >>> cf.aov("y ~ a * b + c", runs).aliases()
              df confounded_with
        term
        a:b    0               c
        """
        return list_aliases(self._model)

    # ---- Coefficients, by the names that statsmodels gives them

    @property
    def params(self) -> pd.Series:
        """The coefficients; NaN for a column that is aliased with earlier ones."""
        return self._by_coefficient(self._model.coefficients.values[:, 0])

    @property
    def bse(self) -> pd.Series:
        """The standard errors of `params`."""
        return self._by_coefficient(self._coefficients.se[:, 0])

    @property
    def tvalues(self) -> pd.Series:
        """`params` over `bse`."""
        return self._by_coefficient(self._coefficients.tvalues[:, 0])

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-values of `tvalues`."""
        return self._by_coefficient(self._coefficients.pvalues[:, 0])

    def cov_params(self) -> pd.DataFrame:
        """Give the covariance matrix of `params`.

        Returns
        -------
        pandas.DataFrame
            NaN for an aliased column.

        See Also
        --------
        conf_int

        Examples
        --------
        >>> import catformula as cf
        >>> fit = cf.aov("Rate ~ Age + Gender", cf.datasets.load("va_deaths"))
        >>> print(fit.cov_params().loc["Intercept", "Intercept"].round(2))
        6.2
        """
        names = self._model.design.names
        return with_coefficient_note(pd.DataFrame(self._coefficients.matrix(), names, names))

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Give confidence intervals for `params`.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        pandas.DataFrame
            The lower and upper limits in the columns 0 and 1, as in statsmodels.

        See Also
        --------
        coefficients

        Examples
        --------
        >>> import catformula as cf
        >>> fit = cf.aov("Rate ~ Age + Gender", cf.datasets.load("va_deaths"))
        >>> fit.conf_int().loc["Gender[T.Male]"].round(2).tolist()
        [7.02, 15.74]
        """
        check_alpha(alpha)
        limits = np.hstack(self._coefficients.limits(alpha))
        return with_coefficient_note(pd.DataFrame(limits, self._model.design.names))

    def coefficients(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the coefficients, and say what each means under its coding.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        pandas.DataFrame
            Columns ``estimate``, ``se``, ``lower``, ``upper``, ``estimable`` (False if aliased),
            ``t``, ``pvalue`` and ``meaning``. A sum-coded factor has a row more than in
            `params`, for the effect implied for its omitted level.

        See Also
        --------
        model_tables, emmeans

        References
        ----------
        - Stein, "ANOVA as a Linear Model".

        Examples
        --------
        >>> import catformula as cf
        >>> fit = cf.aov("Sales ~ factor(Design)", cf.datasets.load("kenton"))
        >>> fit.coefficients()[["estimate", "meaning"]].round(1)
                             estimate                      meaning
        Intercept                14.6  mean, at factor(Design) = 1
        factor(Design)[T.2]      -1.2                    2 minus 1
        factor(Design)[T.3]       4.9                    3 minus 1
        factor(Design)[T.4]      12.6                    4 minus 1
        """
        return self._with_cautions(coefficient_table(self._analysis, alpha))

    def t_test(self, r_matrix: Any, *, use_t: bool = True) -> Any:
        """Test linear hypotheses about `params`, each on its own, as statsmodels does.

        Parameters
        ----------
        r_matrix : str, array or tuple
            Such as ``"a[T.q] = a[T.r], x = 0"``; or rows of weights for `params`; or those rows
            and the values that they are tested against.
        use_t : bool
            False refers the statistics to the normal distribution.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults

        See Also
        --------
        f_test, contrast

        Examples
        --------
        >>> import catformula as cf
        >>> fit = cf.aov("Rate ~ Age + Gender", cf.datasets.load("va_deaths"))
        >>> fit.t_test("Gender[T.Male] = 10").effect.round(2).tolist()
        [11.38]
        """
        check_flag("use_t", use_t)
        return statsmodels_api.t_test(self._analysis, r_matrix, use_t)

    def f_test(self, r_matrix: Any) -> Any:
        """Test linear hypotheses about `params` together, by F.

        Parameters
        ----------
        r_matrix : str, array or tuple
            As in `t_test`.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults

        See Also
        --------
        t_test, wald_test, effect

        Examples
        --------
        >>> import catformula as cf
        >>> fit = cf.aov("Rate ~ Age + Gender", cf.datasets.load("va_deaths"))
        >>> print(round(fit.f_test("Gender[T.Male] = 0").fvalue, 2))
        31.35
        """
        return self.wald_test(r_matrix)

    def wald_test(self, r_matrix: Any, *, use_f: bool = True, scalar: Literal[True] = True) -> Any:
        """Test linear hypotheses about `params` together, by F or by chi-square.

        Parameters
        ----------
        r_matrix : str, array or tuple
            As in `t_test`.
        use_f : bool
            False refers the statistic to chi-square.
        scalar : True
            Accepted for statsmodels' sake: the statistic is always a scalar.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults

        See Also
        --------
        f_test

        Examples
        --------
        >>> import catformula as cf
        >>> fit = cf.aov("Rate ~ Age + Gender", cf.datasets.load("va_deaths"))
        >>> print(round(fit.wald_test("Gender[T.Male] = 0").pvalue, 4))
        0.0001
        """
        check_flag("use_f", use_f)
        check_choice("scalar", scalar, (True,))
        return statsmodels_api.wald_test(self._analysis, r_matrix, use_f)

    # ---- Fitted values and predictions

    @property
    def fittedvalues(self) -> pd.Series:
        """Each row's fitted value."""
        return self._fitted.values()

    @property
    def resid(self) -> pd.Series:
        """Each row's response minus its fitted value."""
        return self._fitted.residuals()

    def rtable(self, kind: Literal["fitted", "observed", "residual"] = "fitted") -> pd.DataFrame:
        """Tabulate the cells, as `catformula.rtable` does.

        Parameters
        ----------
        kind : {"fitted", "observed", "residual"}
            The fitted means, the observed cell means, or observed minus fitted.

        Returns
        -------
        pandas.DataFrame
            NaN in an empty cell.

        See Also
        --------
        model_tables, catformula.profile_plot

        References
        ----------
        - Minka, "Response tables".

        Examples
        --------
        >>> import catformula as cf
        >>> fit = cf.aov("Rate ~ Age + Gender", cf.datasets.load("va_deaths"))
        >>> fit.rtable().T.round(1)
        Age     50-54  55-59  60-64  65-69  70-74
        Gender
        Female    5.4   11.2   20.2   34.7   54.7
        Male     16.7   22.6   31.6   46.1   66.0
        """
        # Observed means must not go through _fitted, which raises an error if a covariate has a
        # different slope in each Error() stratum.
        if kind == "observed":
            return response_table(self._cells, self._cells.means)
        return self._fitted.table(kind)

    @property
    def leverage(self) -> pd.Series:
        """The diagonal of the hat matrix; under ``freq``, that of each case in the row."""
        self._analysis.sampling.require_independent_cases("Leverage")
        per_weight = self._rows.spread(
            self._model.full.space.leverage / self._cells.weight, "leverage"
        )
        weights = self._rows.used().weights
        return per_weight if weights is None else per_weight * weights

    def predict(
        self,
        new: Any = None,
        *,
        interval: Literal["confidence", "prediction"] | None = None,
        alpha: float = 0.05,
    ) -> pd.Series | pd.DataFrame:
        """Predict the response, on its scale in the formula.

        Parameters
        ----------
        new : frame or dict, optional
            Values of the predictors' columns. By default, the rows used.
        interval : {"confidence", "prediction"}, optional
            Add limits for the mean, or for one new case.
        alpha : float
            One minus the confidence level.

        Returns
        -------
        pandas.Series or pandas.DataFrame
            With the index of `new`; NaN for a row that is incomplete or cannot be estimated. With
            `interval`, the columns are ``estimate``, its ``se``, ``lower`` and ``upper``.

        See Also
        --------
        emmeans, get_prediction

        Examples
        --------
        >>> import catformula as cf
        >>> fit = cf.aov("Sales ~ factor(Design)", cf.datasets.load("kenton"))
        >>> new_store = fit.predict({"Design": [4]}, interval="prediction")
        >>> new_store[["estimate", "lower", "upper"]].round(1)
           estimate  lower  upper
        0      27.2   19.6   34.8
        """
        check_choice("interval", interval, (None, "confidence", "prediction"))
        check_alpha(alpha)
        if interval is None and new is None:
            return self.fittedvalues
        if interval is not None:
            is_for_cases = interval == "prediction"
            return statsmodels_api.prediction_limits(
                self._analysis, self._rows, new, alpha, is_for_cases=is_for_cases
            )
        estimates, index, notes = predict(self._analysis, new)
        return with_notes(pd.Series(estimates.values[:, 0], index, name="fitted"), *notes)

    # ---- What statsmodels' users and tools look for

    def get_prediction(self, new: Any = None, *, weights: Any = None) -> Any:
        """Predict with standard errors, as statsmodels does.

        Parameters
        ----------
        new : frame or dict, optional
            Values of the predictors' columns. By default, the rows used.
        weights : float or array, optional
            The precision weights of the new cases; by default 1, or those of the rows used.

        Returns
        -------
        statsmodels.regression.linear_model.PredictionResults
            Its ``summary_frame()`` has confidence and prediction intervals.

        See Also
        --------
        predict

        Examples
        --------
        >>> import catformula as cf
        >>> fit = cf.aov("Sales ~ factor(Design)", cf.datasets.load("kenton"))
        >>> fit.get_prediction({"Design": [4]}).conf_int().round(1).tolist()
        [[24.1, 30.3]]
        """
        analysis = self._analysis
        analysis.sampling.require_independent_cases("get_prediction(), unlike predict(),")
        return statsmodels_api.prediction(analysis, self._rows, new, weights, is_for_cases=False)[0]

    @property
    def model(self) -> ModelView:
        """As in statsmodels: ``endog``, ``exog``, ``endog_names``, ``exog_names``, ``formula``."""
        names = self._cells.formula.response_name, list(self._model.design.names)
        return ModelView(self.formula, *names, self._rows, self._model)

    @property
    def llf(self) -> float:
        """The normal log-likelihood."""
        return statsmodels_api.log_likelihood(self._analysis, self._rows)

    @property
    def aic(self) -> float:
        """Akaike's information criterion.

        As in statsmodels, the residual variance is not counted as a parameter, so R's value is
        larger by 2.
        """
        return 2 * (self._model.full.space.rank - self.llf)

    @property
    def bic(self) -> float:
        """Schwarz's criterion, which counts the parameters as `aic` does."""
        return float(np.log(self.nobs)) * self._model.full.space.rank - 2 * self.llf

    def get_influence(self) -> Any:
        """Measure each case's influence, with statsmodels.

        Rows are repeated as ``freq`` says. With weights, the measures are those of the weighted
        problem, as in R.

        Returns
        -------
        statsmodels.stats.outliers_influence.OLSInfluence

        See Also
        --------
        plot

        Examples
        --------
        >>> import catformula as cf
        >>> fit = cf.aov("Sales ~ factor(Design)", cf.datasets.load("kenton"))
        >>> print(fit.get_influence().cooks_distance[0].max().round(2))
        0.25
        """
        return statsmodels_api.influence(self._analysis, self._rows)

    def model_matrix(self) -> pd.DataFrame:
        """Give the design matrix under the fit's coding.

        Returns
        -------
        pandas.DataFrame
            A row for each row used, and a column for each of `params`.

        See Also
        --------
        to_statsmodels

        Examples
        --------
        >>> import catformula as cf
        >>> fit = cf.aov("Sales ~ factor(Design)", cf.datasets.load("kenton"))
        >>> fit.model_matrix().shape
        (19, 4)
        """
        return statsmodels_api.model_matrix(self._model, self._rows)

    def to_statsmodels(self) -> Any:
        """Refit on the rows with statsmodels, for its diagnostics.

        Aliased columns are left out, and rows are repeated as ``freq`` says. Its ``predict`` and
        ``get_prediction`` take raw columns or rows of the design.

        Returns
        -------
        statsmodels.regression.linear_model.RegressionResults
            Of OLS, or of WLS if the fit has weights.

        See Also
        --------
        model_matrix

        Examples
        --------
        >>> import catformula as cf
        >>> fit = cf.aov("Sales ~ factor(Design)", cf.datasets.load("kenton"))
        >>> print(fit.to_statsmodels().rsquared.round(3))
        0.788
        """
        return statsmodels_api.refit(self._analysis, self._rows)

    # ---- The plot and the summary

    def plot(self, *, ax: Any = None) -> Any:
        """Draw residual diagnostics: against fitted values, normal Q-Q, spread, and leverage.

        Of very many rows, 4,000 are drawn: the extremes, and an even spread of the rest. With
        ``Error()`` the residuals are those of the lowest stratum.

        Parameters
        ----------
        ax : matplotlib.axes.Axes or an array of them, optional
            Where to draw. Fewer axes get the first panels.

        Returns
        -------
        matplotlib.axes.Axes or an array of them

        See Also
        --------
        catformula.box_plot, catformula.levene_test

        Examples
        --------
        >>> import catformula as cf
        >>> fit = cf.aov("Sales ~ factor(Design)", cf.datasets.load("kenton"))
        >>> axes = fit.plot()
        """
        from catformula.display.plots.residuals import draw_panels
        from catformula.numeric.residual_panels import residual_panels

        if not self.df_resid:
            raise DesignError("The model has no residual degrees of freedom, so nothing to draw.")
        return draw_panels(residual_panels(*self._residuals_to_draw()), ax)

    def summary(self, type: AnovaType = 1, *, effect_sizes: bool = False) -> Summary:
        """Lay out the data used, the ANOVA table, the coefficients and the footnotes.

        Parameters
        ----------
        type, effect_sizes
            As in `anova`.

        Returns
        -------
        Summary

        See Also
        --------
        report, anova

        Examples
        --------
        >>> import catformula as cf
        >>> fit = cf.aov("Sales ~ factor(Design)", cf.datasets.load("kenton"))
        >>> print(fit.summary())
        Analysis of variance
        ...
        """
        # The summary is cached, so the user gets a copy.
        return replace(summarize_aov(self._analysis, type, effect_sizes))

    def _anova(self, type: AnovaType, effect_sizes: bool) -> pd.DataFrame:
        return checked_anova(self._analysis, type, effect_sizes)

    def _responses(self) -> Rows:
        return self._rows.used()

    def _with_cautions(self, table: Any) -> Any:
        return with_notes(table, *notes_on_errors(self._analysis, 1))

    def _findings(self, type: AnovaType = 2, *, effect_sizes: bool = False) -> Findings:
        draw = self.plot if self._rows.is_available else None
        return aov_findings(self._analysis, type, self._evidence(type), draw)

    def _evidence(self, type: AnovaType) -> Evidence:
        return aov_evidence(self._analysis, type)

    def _residuals_to_draw(self) -> tuple[Floats, Floats, Floats, Floats | None]:
        """Give the fitted values, weighted residuals, numbers of cases and leverages to plot.

        The leverages are None unless the cases are independent.
        """
        rows, residuals = self._rows.used(), self.resid.to_numpy()
        cases = np.ones(len(residuals)) if rows.freq is None else rows.freq
        # Unlike precision weights, a survey's sampling weights say nothing about a case's variance,
        # so its residuals are not scaled by them.
        if not self._analysis.sampling.has_independent_cases:
            return self.fittedvalues.to_numpy(), residuals, cases, None
        weighted = residuals if rows.weights is None else residuals * np.sqrt(rows.weights)
        return self.fittedvalues.to_numpy(), weighted, cases, self.leverage.to_numpy()

    def _by_coefficient(self, values: Floats) -> pd.Series:
        return with_coefficient_note(pd.Series(values, self._model.design.names))

    @property
    def _coefficients(self) -> Combinations:
        return Combinations.of_coefficients(self._analysis)

    @cached_property
    def _fitted(self) -> FittedMeans:
        self._analysis.sampling.require_one_slope("set of fitted values")
        model = self._model
        fitted = model.unweighted(model.full)[:, 0] + (model.shift - self._cells.shift)
        return FittedMeans(self._cells, self._rows, fitted)
