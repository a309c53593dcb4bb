"""The result of `aov`."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from catformula import _limits
from catformula._hypothesis import HypothesisTest
from catformula._options import check_alpha, check_choice, check_flag
from catformula._typing import Floats
from catformula.data.cells import MeanCells
from catformula.display.aov_summary import summarize_aov
from catformula.display.document import Chart, Summary
from catformula.errors import DesignError
from catformula.linear.marginal import level_pairs, marginal_rows
from catformula.linear.model import Comparison, LinearModel
from catformula.linear.results import LinearResults, Row
from catformula.numeric.additivity import tukey_additivity
from catformula.numeric.comparisons import ADJUSTMENTS, adjust_family, t_multiplier, t_pvalues
from catformula.numeric.effects import effect_rows
from catformula.numeric.fitted import FittedMeans
from catformula.numeric.meanings import list_coefficients
from catformula.numeric.plots import charts_of
from catformula.numeric.rows import RowAccess


class AovResults(LinearResults, FittedMeans):
    """A linear model of a numeric response. Made by `aov`.

    Its ANOVA tables have the columns ``df``, ``sum_sq``, ``mean_sq``, ``F`` and ``pvalue``, and
    close with ``Residual``. Results by row cover the rows used, under the caller's index.
    """

    _closing_labels = ("Residual", "Model", "Total")
    _size_name = "sum_sq"

    def __init__(self, cells: MeanCells, model: LinearModel, rows: RowAccess) -> None:
        super().__init__(model)
        self._cells, self._rows = cells, rows

    @property
    def df_model(self) -> int:
        """The degrees of freedom of all the terms together."""
        return self._model.full.space.rank - self._model.has_intercept

    @property
    def df_resid(self) -> float:
        """The number of cases less the rank of the design."""
        return max(self.nobs - self._model.full.space.rank, 0)

    @cached_property
    def ssr(self) -> float:
        """The residual sum of squares."""
        return float(self._cells.within.sum()) + self._model.lack_of_fit.sum_sq

    @property
    def scale(self) -> float:
        """The residual mean square; NaN with no residual degrees of freedom."""
        return self.ssr / self.df_resid if self.df_resid else np.nan

    @property
    def rsquared(self) -> float:
        """The share of the sum of squares that the model explains."""
        return _ratio(self._overall["sum_sq"], self._total_sum_sq)

    @property
    def rsquared_adj(self) -> float:
        """`rsquared` adjusted for the degrees of freedom."""
        return 1 - _ratio(self.scale * (self.df_model + self.df_resid), self._total_sum_sq)

    @property
    def fvalue(self) -> float:
        """The F statistic of all the terms together."""
        return self._overall["F"]

    @property
    def f_pvalue(self) -> float:
        """The p-value of `fvalue`."""
        return self._overall["pvalue"]

    @property
    def params(self) -> pd.Series:
        """The coefficients; NaN for a column that is aliased with earlier ones."""
        return pd.Series(self._model.coefficients.values[:, 0], self._model.design.names)

    @property
    def bse(self) -> pd.Series:
        """The standard errors of `params`."""
        coefficients = self._model.coefficients
        errors = coefficients.spread(self._errors(coefficients.root))
        return pd.Series(errors, self._model.design.names)

    @property
    def tvalues(self) -> pd.Series:
        """`params` over `bse`."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-values of `tvalues`."""
        return pd.Series(
            t_pvalues(self.tvalues.to_numpy(), self.df_resid), self._model.design.names
        )

    @property
    def leverage(self) -> pd.Series:
        """The diagonal of the hat matrix; under ``freq``, that of each case in the row."""
        per_weight = self._rows.spread(
            self._model.full.space.leverage / self._cells.weight, "leverage"
        )
        weights = self._rows.used().weights
        return per_weight if weights is None else per_weight * weights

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
        """
        check_alpha(alpha)
        margin = t_multiplier(alpha, self.df_resid) * self.bse
        return pd.DataFrame({0: self.params - margin, 1: self.params + margin})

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
        """
        check_alpha(alpha)
        names, estimates, whitened, meanings = list_coefficients(self._model)
        multiplier = t_multiplier(alpha, self.df_resid)
        table = self._estimates(estimates, self._errors(whitened), multiplier, pd.Index(names))
        table["t"] = table["estimate"] / table["se"]
        table["pvalue"] = t_pvalues(table["t"].to_numpy(), self.df_resid)
        table["meaning"] = meanings
        return table

    def anova(self, type: int = 1, *, effect_sizes: bool = False) -> pd.DataFrame:
        """Test each term.

        Parameters
        ----------
        type : {1, 2, 3}
            Test a term given the terms before it (1), given those that do not contain it (2),
            or by its equally weighted marginal means (3). None depends on the coding.
        effect_sizes : bool
            Add ``eta_sq``, ``partial_eta_sq`` and ``omega_sq``. The last can be negative.

        Returns
        -------
        pandas.DataFrame
            A row for each term, and ``Residual``.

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

    def predict(self, new: Any = None) -> pd.Series:
        """Predict the response, on its scale in the formula.

        Parameters
        ----------
        new : frame or dict, optional
            Values of the predictors' columns. By default, the rows used.

        Returns
        -------
        pandas.Series
            With the index of `new`; NaN for a row that is incomplete or cannot be estimated.
        """
        if new is None:
            return self.fittedvalues
        predictions, index = self._predict(new)
        return pd.Series(predictions[:, 0], index, name="fitted")

    def emmeans(self, term: str, *, alpha: float = 0.05) -> pd.DataFrame:
        """Estimate each level's mean, averaged equally over the other factors.

        Covariates are held at their means.

        Parameters
        ----------
        term : str
            A factor, or several joined by ``:``.
        alpha : float
            One minus the confidence level.

        Returns
        -------
        pandas.DataFrame
            Columns ``estimate``, ``se``, ``lower``, ``upper`` and ``estimable``.
        """
        check_alpha(alpha)
        labels, rows = marginal_rows(self._model, self._factor_term(term, "emmeans").variables)
        return self._estimates(*self._combine(rows), t_multiplier(alpha, self.df_resid), labels)

    def pairwise(self, term: str, adjust: str = "tukey", *, alpha: float = 0.05) -> pd.DataFrame:
        """Compare each two of the means that `emmeans` gives.

        Parameters
        ----------
        term : str
            A factor, or several joined by ``:``.
        adjust : {"tukey", "holm", "bonferroni", "none"}
            The adjustment of the p-values and intervals. Holm's intervals are Bonferroni's.
        alpha : float
            One minus the confidence level.

        Returns
        -------
        pandas.DataFrame
            The mean of ``level`` less that of ``versus``, with the columns of `emmeans`, ``t``
            and ``pvalue``.
        """
        check_choice("adjust", adjust, ADJUSTMENTS)
        check_alpha(alpha)
        labels, rows = marginal_rows(self._model, self._factor_term(term, "pairwise").variables)
        later, earlier, index = level_pairs(labels)
        estimates, errors = self._combine(rows[later] - rows[earlier])
        with np.errstate(divide="ignore", invalid="ignore"):
            tvalues = estimates / errors
        pvalues, multiplier = adjust_family(tvalues, len(labels), self.df_resid, adjust, alpha)
        return self._estimates(estimates, errors, multiplier, index).assign(
            t=tvalues, pvalue=pvalues
        )

    def model_tables(self, *, se: bool = False, alpha: float = 0.05) -> dict[str, Any]:
        """Give the effects of each term that is made of factors.

        They average zero over the cases, and depend on neither the coding nor the terms' order.
        An effect that is confounded with another term's is NaN.

        Parameters
        ----------
        se : bool
            Give frames with the columns of `emmeans` in place of Series.
        alpha : float
            One minus the confidence level.

        Returns
        -------
        dict
            From each term's label to its effects.
        """
        check_flag("se", se)
        check_alpha(alpha)
        multiplier, tables = t_multiplier(alpha, self.df_resid), {}
        for term, effect in effect_rows(self._model).items():
            table = self._estimates(*self._combine(effect.rows), multiplier, effect.labels)
            tables[self._label([term])] = table if se else table["estimate"].rename(term.label)
        return tables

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
        return tukey_additivity(self._model, self.ssr, self.df_resid)

    def model_matrix(self) -> pd.DataFrame:
        """Give the design matrix under the fit's coding.

        Returns
        -------
        pandas.DataFrame
            A row for each row used, and a column for each of `params`.
        """
        rows, design = self._rows.used(), self._model.design
        _limits.DESIGN_ENTRIES.check(len(rows.index) * len(design.names), "The matrix would have")
        matrix = design.dense(self._cells.predictors, self.n_cells)
        return pd.DataFrame(matrix[rows.groups], rows.index, design.names)

    def to_statsmodels(self) -> Any:
        """Refit on the rows with statsmodels, for its diagnostics.

        Aliased columns are left out, and rows are repeated as ``freq`` says.

        Returns
        -------
        statsmodels.regression.linear_model.RegressionResults
            Of OLS, or of WLS if the fit has weights.
        """
        if not self._model.full.space.rank:
            raise DesignError("Every column of the design is zero, so there is nothing to refit.")
        _limits.DESIGN_ENTRIES.check(self.nobs * len(self.params), "The expanded rows would have")
        matrix = self.model_matrix().iloc[:, self._model.coefficients.kept]
        return self._rows.refit(matrix, self._cells.formula.response_name)

    def summary(self, type: int = 1, *, effect_sizes: bool = False) -> Summary:
        """Lay out the data used, the ANOVA table, the coefficients and the footnotes.

        Parameters
        ----------
        type, effect_sizes
            As in `anova`.

        Returns
        -------
        Summary
        """
        table = self.anova(type, effect_sizes=effect_sizes)
        total = {"df": self.df_model + self.df_resid, "sum_sq": self._total_sum_sq}
        overall = self._table({"Model": self._overall}), self._table({"Total": total})
        table = pd.concat([table.iloc[:-1], overall[0], table.iloc[-1:], overall[1]])[table.columns]
        return summarize_aov(
            self, self._cells, type, table, has_intercept=self._model.has_intercept
        )

    def _charts(self, type: int = 1, *, effect_sizes: bool = False) -> list[Chart]:
        return charts_of(self)

    @cached_property
    def _fitted(self) -> Floats:
        model = self._model
        return model.unweighted(model.full)[:, 0] + (model.shift - self._cells.shift)

    @cached_property
    def _overall(self) -> Row:
        return self._row(self._model.effect(self._model.terms))

    @property
    def _total_sum_sq(self) -> float:
        return self._overall["sum_sq"] + self.ssr

    def _closing_rows(self) -> dict[str, Row]:
        residual = {"df": self.df_resid, "sum_sq": self.ssr, "mean_sq": self.scale}
        return {"Residual": {**residual, "F": np.nan, "pvalue": np.nan}}

    def _size(self, sum_sq: float) -> float:
        return sum_sq

    def _row(self, comparison: Comparison) -> Row:
        mean_sq = _ratio(comparison.sum_sq, comparison.df)
        statistic = _ratio(mean_sq, self.scale)
        is_test = not np.isnan(statistic)
        return {
            "df": comparison.df,
            "sum_sq": comparison.sum_sq,
            "mean_sq": mean_sq,
            "F": statistic,
            "pvalue": float(special.fdtrc(comparison.df, self.df_resid, statistic))
            if is_test
            else np.nan,
        }

    def _errors(self, whitened: Floats) -> Floats:
        errors: Floats = np.sqrt(self.scale) * np.linalg.norm(whitened, axis=1)
        return errors

    def _combine(self, rows: Floats) -> tuple[Floats, Floats]:
        """Estimate linear combinations of the coefficients, with their standard errors."""
        coefficients = self._model.coefficients
        return coefficients.estimate(rows)[:, 0], self._errors(coefficients.whiten(rows))


def _ratio(numerator: float, denominator: float) -> float:
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.divide(numerator, denominator))
