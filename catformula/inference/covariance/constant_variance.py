"""Independent cases with one variance: the F and t tests of ordinary ANOVA."""

from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from catformula.core.thresholds import SIGNIFICANCE_LEVEL
from catformula.core.types import Floats
from catformula.data.cells import MeanCells
from catformula.display.numbers import format_label
from catformula.formula.terms import Term
from catformula.inference.covariance.base import (
    TEST_DF,
    Compared,
    Covariance,
    ModelChange,
    Row,
    f_ratio,
    f_row,
    ratio,
)
from catformula.inference.distributions.noncentral_f import noncentrality_limits
from catformula.linear.model import Comparison, LinearModel


class ConstantVariance(Covariance):
    """The variance is the residual mean square of the formula's model.

    The other covariances of a numeric response derive from this one, and keep its columns.
    """

    has_one_variance = True
    statistic_name, pvalue_name = "F", "pvalue"
    size_name, adjusted_size_name = "sum_sq", "partial_eta_sq"
    closing_labels = ("Residual", "Model", "Total")

    def __init__(self, model: LinearModel, cells: MeanCells) -> None:
        super().__init__(model)
        self.cells = cells

    def refit(self, change: ModelChange) -> Self:
        """Make the same covariance for a changed model of the same cells."""
        return type(self)(change(self.model), self.cells)

    @property
    def df_model(self) -> int:
        """The degrees of freedom of all the terms together."""
        return self.model.full.space.rank - self.model.has_intercept

    @property
    def df_resid(self) -> float:
        """The number of cases minus the rank of the design."""
        return max(self.cells.nobs - self.model.full.space.rank, 0)

    @cached_property
    def ssr(self) -> float:
        """The residual sum of squares."""
        return float(self.cells.within.sum()) + self.model.lack_of_fit.sum_sq

    @property
    def total_sum_sq(self) -> float:
        """The sum of squares of the cases, about the model with no terms."""
        return self.model.all_terms.sum_sq + self.ssr

    @property
    def scale(self) -> float:
        """The residual mean square."""
        return self.ssr / self.df_resid if self.df_resid else np.nan

    @property
    def residual_sd(self) -> float:
        """The standard deviation of one case about its fitted mean: the unit of Cohen's d."""
        # The scale is the variance at a weight of 1, which may be far from any case's.
        return float(np.sqrt(self.scale * self.cells.nobs / self.cells.weight.sum()))

    @property
    def rsquared(self) -> float:
        """The share of the sum of squares that the model explains."""
        return ratio(self.overall["sum_sq"], self.total_sum_sq)

    @property
    def rsquared_adj(self) -> float:
        """`rsquared` adjusted for the degrees of freedom."""
        return 1 - ratio(self.scale * (self.df_model + self.df_resid), self.total_sum_sq)

    @property
    def standard_deviations(self) -> Floats:
        """The standard deviation of the response, over all the cases."""
        return np.sqrt([self.total_sum_sq / self.model.weights.sum()])

    def measure(self, comparison: Comparison) -> Row:
        """Give a comparison's df, sum of squares and mean square."""
        mean_sq = ratio(comparison.sum_sq, comparison.df)
        return {"df": comparison.df, "sum_sq": comparison.sum_sq, "mean_sq": mean_sq}

    def closing_rows(self) -> dict[str, Row]:
        """Give the residual, with NaN in the columns of a test."""
        residual = {"df": self.df_resid, "sum_sq": self.ssr, "mean_sq": self.scale}
        no_test = self.test(self.model.compare(*[self.model.full.blocks] * 2))
        return {"Residual": residual | dict.fromkeys(no_test, np.nan)}

    def with_effect_sizes(self, table: pd.DataFrame, comparisons: Compared) -> pd.DataFrame:
        """Add eta-squared and omega-squared, their partial forms, and an interval."""
        test_df = table.attrs[TEST_DF]
        rows = [
            self.effect_sizes({**row, TEST_DF: test_df.get(format_label(label))})
            for label, row in table.iterrows()
        ]
        sizes = pd.DataFrame(rows, table.index)
        return table.assign(**sizes.mask(pd.Series(table.index == "Residual", table.index), axis=0))

    def effect_sizes(self, row: Row) -> Row:
        """Give the effect sizes of one row."""
        total, scale, sum_sq = self.total_sum_sq, self.scale, row["sum_sq"]
        beyond_chance = sum_sq - row["df"] * scale
        return {
            "eta_sq": ratio(sum_sq, total),
            "partial_eta_sq": ratio(sum_sq, sum_sq + self.ssr),
            "omega_sq": ratio(beyond_chance, total + scale),
            "partial_omega_sq": ratio(beyond_chance, beyond_chance + self.cells.nobs * scale),
            **partial_eta_limits(row, self.ssr),
        }

    def added_row(self, term: Term) -> Row:
        """Test an added term against the residual of the model that has it, as R's add1 does."""
        larger = self.with_term(term)
        row = larger.row(larger.model.effect([term], self.model.terms))
        return row | larger.effect_sizes(row)

    def test(self, comparison: Comparison) -> Row:
        """Divide the mean square by the residual one."""
        statistic = f_ratio(ratio(comparison.sum_sq, comparison.df), self.scale)
        return f_row(statistic, comparison.df, self.df_resid)

    def matrix(self, whitened: Floats) -> Floats:
        """Scale the combinations' inner products."""
        return self.scale * whitened @ whitened.T

    def variances(self, whitened: Floats) -> Floats:
        """Scale the combinations' squared lengths."""
        return self.scale * np.sum(whitened**2, axis=1, keepdims=True)

    def df(self, whitened: Floats) -> Floats:
        """Give the residual degrees of freedom."""
        return np.full(len(whitened), self.df_resid, dtype=float)


def partial_eta_limits(row: Row, ssr: float) -> Row:
    """Give the 95% limits of a row's partial eta-squared, from the noncentrality of its test."""
    if np.isnan(row["pvalue"]) or not ssr:
        return {"lower": np.nan, "upper": np.nan}
    df, df_resid = row[TEST_DF]
    limits = np.array(noncentrality_limits(row["F"], df, df_resid, SIGNIFICANCE_LEVEL))
    # With one variance, a unit of noncentrality is worth the residual mean square.
    true_sums = limits * (row["sum_sq"] / (row["F"] * df) if row["F"] else 0.0)
    lower, upper = true_sums / (true_sums + ssr)
    return {"lower": float(lower), "upper": float(upper)}
