"""`CatanovaResults`: the result of `catanova`."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from catformula.categorical import deviance, proportions, resampling, tau
from catformula.categorical.findings import catanova_findings
from catformula.categorical.mnsca import MnscaResults, map_part
from catformula.categorical.plots import draw_tau
from catformula.categorical.proportions import by_level
from catformula.categorical.summary import summarize_catanova
from catformula.core.options import check_alpha, check_choice
from catformula.core.types import AnovaType, Mix
from catformula.display.report import Findings
from catformula.display.summary import Summary
from catformula.inference.adjustments import Adjustment
from catformula.inference.analysis import Analysis, CountAnalysis
from catformula.inference.combinations import Combinations
from catformula.inference.hypothesis import HypothesisTest
from catformula.results import means
from catformula.results.fit import FormulaFit
from catformula.results.notes import with_coefficient_note
from catformula.results.rows import measure, total_row
from catformula.results.terms import At, Terms, read_grid

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class CatanovaResults(FormulaFit):
    """The decomposition of Goodman and Kruskal's tau. Made by `catanova`.

    Its tables have the columns ``df``, ``tau``, ``C``, ``pvalue`` and ``pvalue_robust``. They
    close with ``Interaction`` (what the formula leaves out, if anything) and ``Total``. Under a
    survey they also have ``deff``.
    """

    _analysis: CountAnalysis

    def __init__(self, analysis: CountAnalysis) -> None:
        super().__init__(analysis)
        self._cells = analysis.cells

    # ---- Tau and its tests. FormulaFit has anova() and the other tables of tests.

    @property
    def tau(self) -> float:
        """The share of the response's variation that the full cross-classification explains."""
        return tau.tau_of_cells(self._analysis)

    @property
    def C(self) -> float:
        """Light and Margolin's statistic for `tau`."""
        return measure(self._analysis, self._model.between_cells)["C"]

    @property
    def df(self) -> int:
        """The degrees of freedom of `C`."""
        return int(measure(self._analysis, self._model.between_cells)["df"])

    @property
    def pvalue(self) -> float:
        """The textbook chi-square p-value of `C`."""
        return total_row(self._analysis)["pvalue"]

    @property
    def pvalue_robust(self) -> float:
        """The p-value of `C` that allows for unequal variances."""
        return total_row(self._analysis)["pvalue_robust"]

    @property
    def tau_model(self) -> float:
        """The part of `tau` that the formula's terms explain."""
        return tau.tau_of_model(self._analysis)

    @property
    def tau_model_adj(self) -> float:
        """`tau_model` corrected for chance, as adjusted R-squared is. It can be negative."""
        return tau.adjusted_tau_of_model(self._analysis)

    @property
    def tau_adj(self) -> float:
        """`tau` corrected for chance; NaN if too few cases share a cell to estimate it."""
        return tau.adjusted_tau_of_cells(self._analysis)

    @property
    def tau_se(self) -> float:
        """The standard error of `tau`, by the delta method."""
        return tau.standard_error(self._analysis, self._model.between_cells)

    def tau_conf_int(
        self,
        alpha: float = 0.05,
        *,
        method: Literal["noncentral", "wald"] = "noncentral",
        part: Literal["total", "model"] = "total",
    ) -> tuple[float, float]:
        """Give a confidence interval for the true tau.

        `tau` is biased upwards, so with many cells the whole interval can lie below it.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        method : {"noncentral", "wald"}
            Invert a noncentral chi-square distribution, which allows for the bias; or give the
            symmetric interval that other tools print, which does not.
        part : {"total", "model"}
            The tau of all the cells, or that of the formula's terms.

        Returns
        -------
        lower, upper : float
            They are 0 and 1 where `tau_adj` is NaN, since the data then rules out no value.

        See Also
        --------
        bootstrap

        Examples
        --------
        >>> import catformula as cf
        >>> move = cf.datasets.load("move")
        >>> fit = cf.catanova("Move ~ Race + Gender + Location", move, freq="count")
        >>> [round(limit, 3) for limit in fit.tau_conf_int(part="model")]
        [0.085, 0.106]
        """
        return tau.tau_interval(self._analysis, part, alpha, method)

    def partial_tau(self, terms: Terms, given: Terms | None = None) -> float:
        """Compute Gray and Williams' partial tau.

        Parameters
        ----------
        terms, given : str or list of str
            Predictors. Each side is taken as its full cross-classification.

        Returns
        -------
        float
            Of the variation that `given` leaves unexplained, the share that `terms` explain. It
            is NaN if `given` leaves none.

        See Also
        --------
        effect

        Examples
        --------
        >>> import catformula as cf
        >>> move = cf.datasets.load("move")
        >>> fit = cf.catanova("Move ~ Race + Gender + Location", move, freq="count")
        >>> round(fit.partial_tau("Race", given="Gender"), 4)
        0.005
        """
        return tau.partial_tau(self._analysis, terms, given)

    def deviance(self, type: AnovaType = 1) -> pd.DataFrame:
        """Test the rows of `anova` on the multinomial logit scale, by likelihood ratios.

        Tau treats effects as additive in proportions, so it is insensitive to changes in a rare
        response level. Here effects are additive in log odds, so the tripling of a rare level's
        proportion is a large effect. Any order of the levels is ignored.

        Parameters
        ----------
        type : {1, 2, 3}
            As in `anova`.

        Returns
        -------
        pandas.DataFrame
            Columns ``df``, ``G2`` and ``pvalue``.

        Warns
        -----
        StatisticalWarning
            If there is separation, or the counts are too small for the chi-square p-value.

        See Also
        --------
        anova, catformula.loglin

        References
        ----------
        - Agresti (2002), "Categorical Data Analysis".

        Examples
        --------
        >>> import catformula as cf
        >>> move = cf.datasets.load("move")
        >>> fit = cf.catanova("Move ~ Race + Gender + Location", move, freq="count")
        >>> fit.deviance()["G2"].round(1).to_dict()
        {'Race': 22.1, 'Gender': 1006.6, 'Location': 36.6, 'Interaction': 183.7, 'Total': 1249.0}
        """
        return deviance.deviance(self._analysis, type)

    def bootstrap(
        self,
        type: AnovaType = 1,
        *,
        n_resamples: int = 1999,
        alpha: float = 0.05,
        seed: int | None = 0,
    ) -> pd.DataFrame:
        """Give bootstrap intervals for the tau in each row of `anova`.

        Whole tables of counts are redrawn, so the cost does not depend on the number of cases.
        The intervals are percentiles, moved down for tau's bias and kept within [0, 1].

        Parameters
        ----------
        type : {1, 2, 3}
            As in `anova`.
        n_resamples : int
            The number of tables to draw.
        alpha : float
            One minus the confidence level.
        seed : int or None
            The random seed; None for a fresh one.

        Returns
        -------
        pandas.DataFrame
            Columns ``tau``, ``se``, ``lower`` and ``upper``.

        See Also
        --------
        tau_conf_int, permutation_test

        References
        ----------
        - Efron and Tibshirani (1993), "An Introduction to the Bootstrap".

        Examples
        --------
        >>> import catformula as cf
        >>> move = cf.datasets.load("move")
        >>> fit = cf.catanova("Move ~ Race + Gender + Location", move, freq="count")
        >>> fit.bootstrap(n_resamples=199).loc["Gender", ["lower", "upper"]].round(2).tolist()
        [0.08, 0.1]
        """
        return resampling.bootstrap(self._analysis, type, n_resamples, alpha, seed)

    def permutation_test(self, n_resamples: int = 9999, seed: int | None = 0) -> HypothesisTest:
        """Test the total against random tables with the observed margins.

        Parameters
        ----------
        n_resamples : int
            The number of tables to draw.
        seed : int or None
            The random seed; None for a fresh one.

        Returns
        -------
        HypothesisTest
            Its p-value is valid at any sample size.

        See Also
        --------
        bootstrap

        Examples
        --------
        >>> import catformula as cf
        >>> move = cf.datasets.load("move")
        >>> fit = cf.catanova("Move ~ Race + Gender + Location", move, freq="count")
        >>> fit.permutation_test(999).pvalue
        0.001
        """
        return resampling.permutation_test(self._analysis, n_resamples, seed)

    # ---- Proportions

    @property
    def counts(self) -> pd.DataFrame:
        """The table of counts: a row per cell and a column per response level.

        Under a survey they are sums of weights, scaled to add up to `nobs`.
        """
        return by_level(self._cells, self._cells.counts, self._cells.index)

    @property
    def observed(self) -> pd.DataFrame:
        """Each cell's observed proportions."""
        return by_level(self._cells, self._cells.profiles, self._cells.index)

    @property
    def fittedvalues(self) -> pd.DataFrame:
        """Each cell's fitted proportions. They can leave [0, 1], and are not clipped."""
        return by_level(self._cells, self._analysis.fitted(self._model.full), self._cells.index)

    @property
    def params(self) -> pd.DataFrame:
        """The coefficients for each response level; NaN for an aliased column."""
        values = self._model.coefficients.values
        return with_coefficient_note(by_level(self._cells, values, self._model.design.names))

    @property
    def bse(self) -> pd.DataFrame:
        """The standard errors of `params`."""
        errors = Combinations.of_coefficients(self._analysis).se
        return with_coefficient_note(by_level(self._cells, errors, self._model.design.names))

    @property
    def pvalues(self) -> pd.DataFrame:
        """The two-sided p-values of `params`, which agree with `conf_int`. None is adjusted."""
        pvalues = Combinations.of_coefficients(self._analysis).pvalues
        return with_coefficient_note(by_level(self._cells, pvalues, self._model.design.names))

    def conf_int(
        self, alpha: float = 0.05, *, method: Literal["score", "wald"] = "score"
    ) -> pd.DataFrame:
        """Give confidence intervals for `params`.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        method : {"score", "wald"}
            As in `emmeans`.

        Returns
        -------
        pandas.DataFrame
            Columns ``lower`` and ``upper``, indexed by response level and coefficient, as for
            statsmodels' MNLogit.

        See Also
        --------
        cov_params, contrast

        Examples
        --------
        >>> import catformula as cf
        >>> move = cf.datasets.load("move")
        >>> fit = cf.catanova("Move ~ Race + Gender + Location", move, freq="count")
        >>> fit.conf_int().xs("Stay").round(2)
                          lower  upper
        coefficient
        Intercept          0.34   0.38
        Race[T.White]      0.02   0.07
        Gender[T.Male]    -0.21  -0.16
        Location[T.West]   0.01   0.07
        """
        check_alpha(alpha)
        lower, upper = Combinations.of_coefficients(self._for_intervals(method)).limits(alpha)
        columns = {"lower": lower.T.ravel(), "upper": upper.T.ravel()}
        return with_coefficient_note(pd.DataFrame(columns, self._coefficient_index))

    def cov_params(self) -> pd.DataFrame:
        """Give the covariance matrix of `params`.

        Returns
        -------
        pandas.DataFrame
            Both axes are indexed by response level and coefficient. The matrix is singular, since
            the levels' proportions add up to 1.

        See Also
        --------
        conf_int

        Examples
        --------
        >>> import catformula as cf
        >>> move = cf.datasets.load("move")
        >>> fit = cf.catanova("Move ~ Race + Gender + Location", move, freq="count")
        >>> print(fit.cov_params().loc["Stay", "Stay"].iloc[0, 0].round(5))
        0.00013
        """
        index = self._coefficient_index
        matrix = Combinations.of_coefficients(self._analysis).matrix()
        return with_coefficient_note(pd.DataFrame(matrix, index, index))

    def predict(
        self, new: Any = None, *, interval: Literal["confidence"] | None = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Predict the proportions of the response levels.

        Parameters
        ----------
        new : frame or dict, optional
            Values of the predictors' columns. By default, the observed cells.
        interval : {"confidence"}, optional
            Give a row for each response level: ``estimate``, ``se``, ``lower`` and ``upper``.
        alpha : float
            One minus the confidence level.

        Returns
        -------
        pandas.DataFrame
            With the index of `new`; NaN for a row that is incomplete or cannot be estimated.

        See Also
        --------
        emmeans

        Examples
        --------
        >>> import catformula as cf
        >>> move = cf.datasets.load("move")
        >>> fit = cf.catanova("Move ~ Race + Gender + Location", move, freq="count")
        >>> fit.predict({"Race": ["White"], "Gender": ["Male"], "Location": ["East"]}).round(2)
        Move  Stay  To East  To West  Undecided
        0     0.22     0.12     0.56        0.1
        """
        check_choice("interval", interval, (None, "confidence"))
        check_alpha(alpha)
        if new is None and interval is None:
            return self.fittedvalues
        return proportions.predict_proportions(self._analysis, new, interval, alpha)

    def emmeans(
        self,
        term: Terms,
        *,
        by: Terms | None = None,
        at: At = None,
        weights: Mix = "equal",
        alpha: float = 0.05,
        method: Literal["score", "wald"] = "score",
    ) -> pd.DataFrame:
        """Estimate each level's proportions, averaged over the other factors.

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
        method : {"score", "wald"}
            Score intervals, which for one cell are Wilson's; or the symmetric ones that other
            tools print, which fail for rare levels.

        Returns
        -------
        pandas.DataFrame
            A row for each level and response level: ``estimate``, ``se``, ``lower``, ``upper``,
            ``estimable``, and the level's number of cases ``n``. An additive model's estimate can
            leave [0, 1], and is not clipped.

        See Also
        --------
        contrast, pairwise, catformula.proportions_plot

        References
        ----------
        - Searle, Speed and Milliken (1980), "Population marginal means in the linear model: an
          alternative to least squares means".
        - Newcombe (1998), "Interval estimation for the difference between independent proportions:
          comparison of eleven methods".

        Examples
        --------
        >>> import catformula as cf
        >>> move = cf.datasets.load("move")
        >>> fit = cf.catanova("Move ~ Race + Gender + Location", move, freq="count")
        >>> shares = fit.emmeans("Gender", weights="proportional")
        >>> shares.xs("Stay", level="Move")[["estimate", "lower", "upper"]].round(2)
                estimate  lower  upper
        Gender
        Female      0.39   0.37   0.41
        Male        0.21   0.19   0.22
        """
        grid = read_grid(self._analysis, "emmeans", term, by, at, weights)
        return means.emmeans(self._for_intervals(method), grid, alpha)

    def pairwise(
        self,
        term: Terms,
        adjust: Adjustment = "holm",
        *,
        by: Terms | None = None,
        at: At = None,
        weights: Mix = "equal",
        control: Any = None,
    ) -> pd.DataFrame:
        """Test each two levels of a term for equal profiles, given the other terms.

        By default it tests how much tau is lost by merging the two levels, leaving out the
        interactions that contain the term. With `by`, `at` or proportional `weights`, it tests
        that their `emmeans` are equal.

        Parameters
        ----------
        term, by, at, weights
            As in `emmeans`.
        adjust : {"holm", "bonferroni", "sidak", "bh", "none"}
            How both p-values are adjusted for the number of pairs, within each level of `by`.
        control : optional
            A level to compare each of the others with.

        Returns
        -------
        pandas.DataFrame
            Indexed by ``level`` and ``versus``, with the columns of `anova`.

        See Also
        --------
        letters, contrast

        References
        ----------
        - Holm (1979), "A simple sequentially rejective multiple test procedure".

        Examples
        --------
        >>> import catformula as cf
        >>> move = cf.datasets.load("move")
        >>> fit = cf.catanova("Move ~ Race + Gender + Location", move, freq="count")
        >>> fit.pairwise("Gender")[["df", "tau"]].round(3)
                      df    tau
        level versus
        Male  Female   3  0.093
        """
        return proportions.pairwise(self._analysis, term, adjust, by, at, weights, control)

    def letters(
        self,
        term: Terms,
        *,
        by: Terms | None = None,
        at: At = None,
        weights: Mix = "equal",
        adjust: Adjustment = "holm",
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Give `emmeans` with letters: levels that share one are not shown to differ in profile.

        Parameters
        ----------
        term, by, at, weights
            As in `emmeans`.
        adjust : {"holm", "bonferroni", "sidak", "bh", "none"}
            As in `pairwise`.
        alpha : float
            The level of the comparisons, and one minus the confidence level.

        Returns
        -------
        pandas.DataFrame
            The letters compare whole profiles of the marginal means, by ``pvalue_robust``. That
            is not the default test of `pairwise`, and the two can disagree where factors interact.
            To compare the proportions of one response level, use `contrast`.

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
        >>> move = cf.datasets.load("move")
        >>> fit = cf.catanova("Move ~ Race + Gender + Location", move, freq="count")
        >>> fit.letters("Gender").xs("Stay", level="Move")["letters"].to_dict()
        {'Female': 'b', 'Male': 'a'}
        """
        grid = means.grid_to_compare(self._analysis, "letters", term, by, at, weights)
        return proportions.letters(self._analysis, grid, adjust, alpha)

    def to_statsmodels(self, level: Any) -> Any:
        """Give statsmodels' WLS fit of one response level's proportion in the cells.

        It carries the covariance of `cov_params`, so its standard errors and tests are based on
        the individual cases. Its R-squared and residuals describe the cells. Aliased columns are
        left out.

        Parameters
        ----------
        level
            A level of the response.

        Returns
        -------
        statsmodels.regression.linear_model.RegressionResults

        See Also
        --------
        cov_params

        Examples
        --------
        >>> import catformula as cf
        >>> move = cf.datasets.load("move")
        >>> fit = cf.catanova("Move ~ Race + Gender + Location", move, freq="count")
        >>> print(fit.to_statsmodels("Stay").params["Gender[T.Male]"].round(3))
        -0.185
        """
        return proportions.level_in_statsmodels(self._analysis, level)

    # ---- Maps, the plot and the summary

    def mnsca(self, part: str = "total", *, given: Terms | None = None) -> MnscaResults:
        """Map one part of tau by multiple non-symmetric correspondence analysis.

        Parameters
        ----------
        part : str
            ``"total"``, ``"model"``, ``"interaction"``, or terms. Put backticks around a
            predictor that has one of those three names.
        given : str or list of str, optional
            What terms are adjusted for; by default the terms before them, as in ``anova()``.

        Returns
        -------
        MnscaResults

        Raises
        ------
        DesignError
            If the part is zero.

        See Also
        --------
        catformula.MnscaResults, catformula.correspondence

        References
        ----------
        - D'Ambra and Lauro (1989), "Non symmetrical analysis of three way contingency tables".
        - D'Ambra, Crisci and Sarnacchiaro (2015), "A generalized analysis of the dependence
          structure by means of ANOVA".

        Examples
        --------
        >>> import catformula as cf
        >>> move = cf.datasets.load("move")
        >>> fit = cf.catanova("Move ~ Race + Gender + Location", move, freq="count")
        >>> fit.mnsca("interaction").explained.round(2).tolist()
        [0.95, 0.04, 0.01]
        """
        return map_part(self._analysis, part, given)

    def plot(self, type: AnovaType = 1, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the rows of `anova` as a bar chart.

        Where `summary` would show ``tau_adj``, that is drawn, with its interval. In that case,
        unless the interval of ``Interaction`` lies above zero, one bar for all the terms together
        replaces the bars of ``Interaction`` and ``Total``.

        Parameters
        ----------
        type : {1, 2, 3}
            As in `anova`.
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.axes.Axes

        See Also
        --------
        catformula.proportions_plot, mnsca

        Examples
        --------
        >>> import catformula as cf
        >>> move = cf.datasets.load("move")
        >>> fit = cf.catanova("Move ~ Race + Gender + Location", move, freq="count")
        >>> ax = fit.plot(2)
        """
        return draw_tau(self._analysis, type, ax=ax)

    def summary(self, type: AnovaType = 1, *, effect_sizes: bool | None = None) -> Summary:
        """Lay out the data used, tau, the table and its footnotes.

        Parameters
        ----------
        type : {1, 2, 3}
            As in `anova`.
        effect_sizes : bool, optional
            As in `anova`. By default they are shown if the cells have few cases on average, or if
            chance may be what makes a row the largest.

        Returns
        -------
        Summary

        See Also
        --------
        report, anova

        Examples
        --------
        >>> import catformula as cf
        >>> move = cf.datasets.load("move")
        >>> fit = cf.catanova("Move ~ Race + Gender + Location", move, freq="count")
        >>> print(fit.summary(2))
        Analysis of variation of a categorical response (CATANOVA)
        ...
        """
        check_choice("effect_sizes", effect_sizes, (None, False, True))
        if effect_sizes is None:
            effect_sizes = tau.needs_chance_correction(self._analysis, type)
        # The summary is cached, so the user gets a copy.
        return replace(summarize_catanova(self._analysis, type, effect_sizes))

    def _findings(self, type: AnovaType = 2, *, effect_sizes: bool | None = None) -> Findings:
        return catanova_findings(self._analysis, type)

    def _for_intervals(self, method: str) -> Analysis:
        check_choice("method", method, ("score", "wald"))
        return replace(self._analysis, is_wald=True) if method == "wald" else self._analysis

    @property
    def _coefficient_index(self) -> pd.MultiIndex:
        names = pd.Index(self._model.design.names, name="coefficient")
        return pd.MultiIndex.from_product([self._cells.levels, names])
