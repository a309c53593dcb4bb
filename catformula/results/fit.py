"""`FormulaFit`: the members that the results of `catanova` and `aov` share."""

from pathlib import Path
from typing import Any

import pandas as pd

from catformula.core.level_order import Scores
from catformula.core.types import Alternative, AnovaType, FilePath, Mix
from catformula.data.tally import Rows
from catformula.display.noted_table import with_notes
from catformula.display.printable import Printable
from catformula.errors import OptionError
from catformula.inference.adjustments import Adjustment, ContrastAdjustment
from catformula.inference.analysis import Analysis
from catformula.linear.nesting import lacking_pairs
from catformula.results import means, tables
from catformula.results.means import Contrasts
from catformula.results.terms import At, Terms, read_grid, term_labels


class FormulaFit(Printable):
    """The base class of the results of `catanova` and `aov`.

    It holds an `Analysis`: the model fitted to the cells, with its response, sampling and link.
    The methods delegate to the functions in `tables` and `means`.
    """

    def __init__(self, analysis: Analysis) -> None:
        self._analysis, self._model = analysis, analysis.model

    @property
    def formula(self) -> str:
        """The formula as typed."""
        return self._model.cells.formula.text

    @property
    def terms(self) -> list[str]:
        """The terms' labels, in R's order."""
        return term_labels(self._analysis)

    @property
    def contrasts(self) -> str:
        """The coding of the factors that do not state their own."""
        return self._model.contrasts

    @property
    def nobs(self) -> float:
        """The number of cases used."""
        return self._model.cells.nobs

    @property
    def n_cells(self) -> int:
        """The number of observed combinations of the predictors."""
        return self._model.cells.n_cells

    def anova(self, type: AnovaType = 1, *, effect_sizes: bool = False) -> pd.DataFrame:
        """Test each term.

        Parameters
        ----------
        type : {1, 2, 3}
            Test a term given the terms before it (1), given those that do not contain it (2),
            or by its equally weighted marginal means (3). No type depends on the coding. They can
            also be written "I", "II" and "III".
        effect_sizes : bool
            For `catanova`, add ``tau_adj``, which is corrected for chance and can be negative,
            and its 95% interval, ``lower`` and ``upper``. For `aov`, add ``eta_sq``,
            ``partial_eta_sq`` with its 95% interval, and ``omega_sq`` and ``partial_omega_sq``,
            which can be negative. With ``Error()``, ``generalized_eta_sq`` takes the place of
            ``omega_sq``.

        Returns
        -------
        pandas.DataFrame
            A row for each term, and then the closing rows: ``Residual`` for `aov`, or ``Total``
            and any ``Interaction`` for `catanova`. For `aov` with ``Error()`` it is indexed by
            ``stratum`` and ``term``, and each stratum closes with its own ``Residual``. If a test
            needs a correction for sphericity, it has ``df_gg``, ``df_resid_gg`` and ``pvalue_gg``.

        Raises
        ------
        DesignError
            For type 3, if an interaction has an empty cell.

        See Also
        --------
        effect, decompose, importance

        References
        ----------
        - D'Ambra, Crisci and Sarnacchiaro (2015), "A generalized analysis of the dependence
          structure by means of ANOVA".
        - Olejnik and Algina (2003), "Generalized eta and omega squared statistics: measures of
          effect size for some common research designs".
        - Steiger (2004), "Beyond the F test: effect size confidence intervals and tests of close
          fit in the analysis of variance and contrast analysis".

        Examples
        --------
        >>> import catformula as cf
        >>> move = cf.datasets.load("move")
        >>> fit = cf.catanova("Move ~ Race + Gender + Location", move, freq="count")
        >>> fit.anova(2)[["df", "tau", "C"]].round(3)
                     df    tau         C
        term
        Race          3  0.003    37.146
        Gender        3  0.093  1266.857
        Location      3  0.003    40.992
        Interaction  12  0.016   219.832
        Total        21  0.112  1520.957
        """
        return self._anova(type, effect_sizes)

    def effect(
        self, terms: Terms, given: Terms | None = None, *, effect_sizes: bool = False
    ) -> pd.Series:
        """Test what some terms add to a model that has the `given` terms.

        Parameters
        ----------
        terms, given : str or list of str
            Terms made of the formula's variables, such as ``"Gender + Location"``.
        effect_sizes : bool
            As in `anova`.

        Returns
        -------
        pandas.Series
            One row, with the fields of `anova`.

        See Also
        --------
        anova, decompose

        Examples
        --------
        >>> import catformula as cf
        >>> move = cf.datasets.load("move")
        >>> fit = cf.catanova("Move ~ Race + Gender + Location", move, freq="count")
        >>> print(fit.effect("Race", given="Gender")["C"].round(2))
        44.59
        """
        return self._with_cautions(tables.effect(self._analysis, terms, given, effect_sizes))

    def decompose(self, *blocks: Terms, effect_sizes: bool = False) -> pd.DataFrame:
        """Enter blocks of terms in turn, each given those before it.

        Parameters
        ----------
        *blocks : str or list of str
            The formula's terms. Any that are not named enter last, as one more block.
        effect_sizes : bool
            As in `anova`.

        Returns
        -------
        pandas.DataFrame
            A row for each block, and then the closing rows of `anova`.

        See Also
        --------
        decompositions, effect

        References
        ----------
        - D'Ambra, Crisci and Sarnacchiaro (2015), "A generalized analysis of the dependence
          structure by means of ANOVA".

        Examples
        --------
        >>> import catformula as cf
        >>> move = cf.datasets.load("move")
        >>> fit = cf.catanova("Move ~ Race + Gender + Location", move, freq="count")
        >>> fit.decompose("Location", "Race + Gender")["tau"].round(4).to_dict()
        {'Location': 0.0004, 'Race + Gender': 0.0956, 'Interaction': 0.0162, 'Total': 0.1122}
        """
        return self._with_cautions(tables.decompose(self._analysis, blocks, effect_sizes))

    def decompositions(self) -> pd.DataFrame:
        """List every `decompose` table in which no term precedes one that it contains.

        Returns
        -------
        pandas.DataFrame
            Indexed by the table's number, from 1, and the row's label.

        See Also
        --------
        decompose, importance

        References
        ----------
        - D'Ambra, Crisci and Sarnacchiaro (2015), "A generalized analysis of the dependence
          structure by means of ANOVA".

        Examples
        --------
        >>> import catformula as cf
        >>> move = cf.datasets.load("move")
        >>> fit = cf.catanova("Move ~ Race + Gender + Location", move, freq="count")
        >>> fit.decompositions().index.get_level_values("decomposition").nunique()
        13
        """
        return self._with_cautions(tables.decompositions(self._analysis))

    def interactions(self, adjust: Adjustment = "holm") -> pd.DataFrame:
        """Test each two-way interaction that the formula lacks, given all its terms: R's add1.

        Parameters
        ----------
        adjust : {"holm", "bonferroni", "sidak", "bh", "none"}
            How the p-values are adjusted for the number of pairs. The intervals are not.

        Returns
        -------
        pandas.DataFrame
            Rows such as ``a:b``, the smallest p-value first, with the columns of
            ``anova(effect_sizes=True)``. It is empty if the formula lacks no pair.

        See Also
        --------
        simple_effects, effect

        References
        ----------
        - Holm (1979), "A simple sequentially rejective multiple test procedure".

        Examples
        --------
        >>> import catformula as cf
        >>> move = cf.datasets.load("move")
        >>> fit = cf.catanova("Move ~ Race + Gender + Location", move, freq="count")
        >>> fit.interactions()["tau_adj"].round(4).to_dict()
        {'Gender:Location': 0.0085, 'Race:Location': 0.0012, 'Race:Gender': 0.0009}
        """
        pairs = lacking_pairs(self._model)
        if (table := tables.interactions(self._analysis, pairs, adjust)) is not None:
            return table
        table = self.anova(effect_sizes=True)[:0].set_axis(pd.Index([], name="term"))
        del table.attrs["notes"]
        return with_notes(table, "The formula lacks no interaction of two main effects.")

    def importance(self, *, adjusted: bool = False, seed: int | None = 0) -> pd.Series:
        """Average what each term adds over all orders of entry, an interaction after its parts.

        Past 5,000 submodels, as with 13 main effects, the average is over a sample of the orders.

        Parameters
        ----------
        adjusted : bool
            Correct each submodel for chance, so that many levels alone make no term important.
            A share can then be negative.
        seed : int or None
            The random seed for sampling the orders; None for a fresh one.

        Returns
        -------
        pandas.Series
            Shares that add up to the model's tau, or to its sum of squares. Adjusted ones add up
            to `tau_model_adj`, or to adjusted R-squared times the total sum of squares. Sampled
            ones print a note, and have ``attrs["n_orders"]`` and each term's standard error in
            ``attrs["se"]``.

        See Also
        --------
        anova, decompositions

        References
        ----------
        - Grömping (2007), "Estimators of relative importance in linear regression based on variance
          decomposition".

        Examples
        --------
        >>> import catformula as cf
        >>> move = cf.datasets.load("move")
        >>> fit = cf.catanova("Move ~ Race + Gender + Location", move, freq="count")
        >>> fit.importance(adjusted=True).round(3).to_dict()
        {'Race': 0.002, 'Gender': 0.092, 'Location': 0.002}
        """
        return tables.importance(self._analysis, adjusted, seed)

    def trend(
        self,
        term: str,
        *,
        scores: Scores = None,
        degree: int = 3,
        given: Terms | None = None,
    ) -> pd.DataFrame:
        """Split an ordered factor's effect into orthogonal polynomials.

        Parameters
        ----------
        term : str
            One factor.
        scores : dict, Series or list, optional
            A number for each level: by label, or as a list in the order of `emmeans`. By default
            numeric levels are their own scores. Other levels are scored 1, 2, ... in their
            declared order, or in the order of the ranges or rating scale that their labels name.
        degree : int
            The highest degree with a row of its own.
        given : str or list of str, optional
            The terms to adjust for; by default all that do not contain the factor.

        Returns
        -------
        pandas.DataFrame
            Rows ``linear``, ``quadratic``, ..., ``higher`` and ``Total``, with the columns of
            `anova`. It prints the order that was used.

        Warns
        -----
        DataWarning
            If that order is only alphabetical.

        See Also
        --------
        contrast, catformula.trend_test

        Examples
        --------
        >>> import catformula as cf
        >>> fit = cf.aov("Rate ~ Age + Gender", cf.datasets.load("va_deaths"))
        >>> fit.trend("Age", degree=2)["F"].round(1).to_dict()
        {'linear': 288.6, 'quadratic': 15.7, 'higher': 0.1, 'Total': 76.1}
        """
        return self._with_cautions(tables.trend(self._analysis, term, scores, degree, given))

    def simple_effects(
        self, term: Terms, *, by: Terms | None = None, at: At = None, weights: Mix = "equal"
    ) -> pd.DataFrame:
        """Test a factor at each level of another, against the error of the whole model.

        Parameters
        ----------
        term, by, at, weights
            As in `emmeans`, whose means are tested for being equal. `by` or ``"a | b"`` is needed.

        Returns
        -------
        pandas.DataFrame
            A row for each level of `by`, with the columns of `anova`. The p-values are not
            adjusted. A level with an empty cell has fewer degrees of freedom.

        See Also
        --------
        pairwise, interactions

        Examples
        --------
        >>> import catformula as cf
        >>> fit = cf.aov("Rate ~ Age + Gender * Residence", cf.datasets.load("va_deaths"))
        >>> fit.simple_effects("Gender | Residence")["F"].round(1).to_dict()
        {'Rural': 12.3, 'Urban': 49.7}
        """
        grid = read_grid(self._analysis, "simple_effects", term, by, at, weights)
        return self._with_cautions(tables.simple_effects(self._analysis, grid))

    def contrast(
        self,
        term: Terms,
        contrasts: Contrasts,
        *,
        by: Terms | None = None,
        at: At = None,
        weights: Mix = "equal",
        adjust: ContrastAdjustment = "none",
        alpha: float = 0.05,
        alternative: Alternative = "two-sided",
        back_transform: bool = False,
    ) -> pd.DataFrame:
        """Estimate and test weighted sums of the means that `emmeans` gives.

        For a categorical response, each contrast is made for each level's proportion.

        Parameters
        ----------
        term, by, at, weights
            As in `emmeans`.
        contrasts : dict or {"poly", "consecutive", "pairwise"}
            From each contrast's name to its weights: ``{"low": -1, "high": 1}`` by label, or a
            list in the order of `emmeans`. A level of an interaction is a tuple, or
            ``"dry:low"``. The named kinds take the levels in the order of `trend`. For an
            interaction they give the products of its factors' contrasts, and a list such as
            ``["pairwise", "poly"]`` names a kind for each factor.
        adjust : {"none", "holm", "bonferroni", "sidak", "bh", "scheffe"}
            The adjustment for the number of contrasts, within each level of `by`.
        alpha : float
            One minus the confidence level.
        alternative : {"two-sided", "greater", "less"}
            With "greater", test that the contrast is above zero, and give only a lower limit.
        back_transform : bool
            If the formula takes a log of the response, give ratios of geometric means.

        Returns
        -------
        pandas.DataFrame
            Indexed by ``contrast``, with ``estimate``, ``se``, ``lower``, ``upper``, ``estimable``
            and ``pvalue``. A numeric response also has ``t`` and ``df``.

        See Also
        --------
        emmeans, pairwise

        Examples
        --------
        >>> import catformula as cf
        >>> fit = cf.aov("Sales ~ factor(Design)", cf.datasets.load("kenton"))
        >>> weights = {"4 - 1": {4: 1, 1: -1}}
        >>> fit.contrast("factor(Design)", weights)[["estimate", "lower", "upper"]].round(1)
                  estimate  lower  upper
        contrast
        4 - 1         12.6    8.2   17.0
        """
        grid = read_grid(self._analysis, "contrast", term, by, at, weights)
        testing = means.Testing(adjust, alpha, alternative, back_transform)
        return self._with_cautions(means.contrast(self._analysis, grid, contrasts, testing))

    def report(self, path: FilePath, *, type: AnovaType = 2, **options: Any) -> Path:
        """Write one self-contained HTML page that says what the fit found, in plain words.

        It ranks the predictors, shows the shares or means for the terms that matter and for the
        interactions that `interactions` finds, and ends with the technical tables.

        Parameters
        ----------
        path : str or path
            The file. If writing fails, a file that is already there stays whole.
        type : {1, 2, 3}
            As in `anova`. By default each term is tested given the others.
        **options
            The other options of `summary`.

        Returns
        -------
        pathlib.Path

        See Also
        --------
        summary

        Examples
        --------
        >>> import catformula as cf
        >>> move = cf.datasets.load("move")
        >>> fit = cf.catanova("Move ~ Race + Gender + Location", move, freq="count")
        >>> fit.report("move.html").name
        'move.html'
        """
        return super().report(path, type=type, **options)

    def _anova(self, type: AnovaType, effect_sizes: bool) -> pd.DataFrame:
        return tables.anova(self._analysis, type, effect_sizes)

    def _responses(self) -> Rows:
        """Give the rows that were used, for a plot of their values."""
        raise OptionError("points are the values of a numeric response. This one is categorical.")

    def _with_cautions(self, table: Any) -> Any:
        """Add what a check of the fit's assumptions has to say about any of its tables."""
        return table


def analysis_of(fit: object) -> Analysis | None:
    """Return a fit's analysis, or None if the object is not a fit.

    This lets functions that take a fit, such as the plots, reach the private attribute.
    """
    return fit._analysis if isinstance(fit, FormulaFit) else None  # noqa: SLF001
