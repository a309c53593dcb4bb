"""The sums of squares of a numeric response, and the tests of its terms."""

import numpy as np
import pandas as pd

from catformula.core.options import check_flag
from catformula.core.types import AnovaType
from catformula.data.cells import MeanCells
from catformula.errors import DesignError
from catformula.inference.constant_variance import ConstantVariance
from catformula.inference.covariance import Row, ratio
from catformula.inference.hypothesis import HypothesisTest
from catformula.linear.model import Comparison
from catformula.numeric.additivity import tukey_additivity
from catformula.results.tables import ComparisonTables


class SumsOfSquares(ComparisonTables):
    """The tables of `aov`, whose rows measure a comparison by its sum of squares."""

    _closing_labels = ("Residual", "Model", "Total")
    _size_name, _pvalue_name = "sum_sq", "pvalue"
    _covariance: ConstantVariance
    _cells: MeanCells

    @property
    def df_model(self) -> int:
        """The degrees of freedom of all the terms together."""
        return self._model.full.space.rank - self._model.has_intercept

    @property
    def df_resid(self) -> float:
        """The number of cases minus the rank of the design."""
        return self._covariance.df_resid

    @property
    def ssr(self) -> float:
        """The residual sum of squares."""
        return self._covariance.ssr

    @property
    def scale(self) -> float:
        """The residual mean square; NaN with no residual degrees of freedom."""
        return self._covariance.scale

    @property
    def rsquared(self) -> float:
        """The share of the sum of squares that the model explains."""
        return ratio(self._overall["sum_sq"], self._total_sum_sq)

    @property
    def rsquared_adj(self) -> float:
        """`rsquared` adjusted for the degrees of freedom."""
        return 1 - ratio(self.scale * (self.df_model + self.df_resid), self._total_sum_sq)

    @property
    def fvalue(self) -> float:
        """The F statistic of all the terms together."""
        return self._overall["F"]

    @property
    def f_pvalue(self) -> float:
        """The p-value of `fvalue`."""
        return self._overall["pvalue"]

    def anova(self, type: AnovaType = 1, *, effect_sizes: bool = False) -> pd.DataFrame:
        """Test each term.

        Parameters
        ----------
        type : {1, 2, 3}
            Test a term given the terms before it (1), given those that do not contain it (2),
            or by its equally weighted marginal means (3). None depends on the coding.
        effect_sizes : bool
            Add ``eta_sq``, ``partial_eta_sq`` and ``omega_sq``. The last can be negative. With
            ``Error()``, ``generalized_eta_sq`` takes its place.

        Returns
        -------
        pandas.DataFrame
            A row for each term, and ``Residual``. With ``Error()`` it is indexed by ``stratum``
            and ``term``, and each stratum closes with its own ``Residual``.

        Raises
        ------
        DesignError
            For type 3, if an interaction has an empty cell.
        """
        check_flag("effect_sizes", effect_sizes)
        table = super().anova(type)
        if effect_sizes:
            sum_sq, total = table["sum_sq"].iloc[:-1], self._total_sum_sq
            table["eta_sq"] = sum_sq / total
            table["partial_eta_sq"] = sum_sq / (sum_sq + self.ssr)
            table["omega_sq"] = (sum_sq - table["df"].iloc[:-1] * self.scale) / (total + self.scale)
        return table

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
            If the model leaves no room for that predictor.
        """
        self._covariance.require_independent_cases("Tukey's test")
        if self._covariance.description:
            raise DesignError("Tukey's test assumes one variance. Fit without cov_type to run it.")
        return tukey_additivity(self._model, self.ssr, self.df_resid)

    @property
    def _total_sum_sq(self) -> float:
        return self._overall["sum_sq"] + self.ssr

    def _reported_overall(self, type: AnovaType) -> tuple[float, str]:
        """Give the p-value of all the terms that a conclusion should rest on, and any remark."""
        return self.f_pvalue, ""

    def _closing_rows(self) -> dict[str, Row]:
        residual = {"df": self.df_resid, "sum_sq": self.ssr, "mean_sq": self.scale}
        no_test = self._covariance.test(self._model.compare(*[self._model.full.blocks] * 2))
        return {"Residual": residual | dict.fromkeys(no_test, np.nan)}

    def _size(self, sum_sq: float) -> float:
        return sum_sq

    def _measure(self, comparison: Comparison) -> Row:
        mean_sq = ratio(comparison.sum_sq, comparison.df)
        return {"df": comparison.df, "sum_sq": comparison.sum_sq, "mean_sq": mean_sq}
