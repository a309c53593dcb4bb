"""The base class for how the cases were sampled, which all tests and estimates depend on.

A new way of sampling is a subclass in a file of its own. Every table of nested models then takes
its tests from `Covariance.test`, and every linear estimate its errors from `Covariance.matrix`.
Subclass `ConstantVariance` for a numeric response or `Multinomial` for a categorical one, since
those two say what a table's columns are.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd

from catformula.core.notes import Notes
from catformula.core.thresholds import SINGULAR
from catformula.core.types import Bools, Floats
from catformula.errors import DesignError
from catformula.formula.terms import Term
from catformula.inference.distributions.tails import f_tail
from catformula.linear.blocks import Blocks
from catformula.linear.model import Comparison, LinearModel
from catformula.linear.solvers.matrices import row_dots

Row: TypeAlias = dict[str, Any]
# The labels of some rows, each with the comparison behind it.
Compared: TypeAlias = Iterable[tuple[str, Comparison]]
# Takes each estimate's multiplier, and gives how far below and above the estimate its limits lie.
Margins: TypeAlias = Callable[[Floats], tuple[Floats, Floats]]
ModelChange: TypeAlias = Callable[[LinearModel], LinearModel]
# A row may say under this key how its p-value was found. That is kept beside the table.
METHOD = "method"
# Under this key a row has the two df of its F distribution. They too are kept beside the table.
TEST_DF = "test_df"
_MOST_PRODUCTS = 1e10


class Covariance(ABC):
    """The sampling covariance of a model's cells.

    Linear combinations of the coefficients are passed as rows, whitened: in coordinates where X'WX
    is the identity, so that a badly scaled design costs no digits.

    Attributes
    ----------
    name, description
        What to call it in JSON and in a summary. The default covariance has no description.
    sampling
        How the cases were sampled, for an error message.
    has_independent_cases, has_one_variance
        What a method may assume. Clusters, sampling weights and ``Error()`` rule out the first.
    has_varying_df
        Whether estimates differ in their degrees of freedom, so that tables should show them.
    statistic_name, pvalue_name, size_name, adjusted_size_name
        The columns of a table of tests that hold its statistic, the p-value to report, the size
        of an effect, and the size that rows are ranked by.
    closing_labels
        The labels that are reserved for the rows after the terms, such as ``Total``.
    notes
        The footnotes that concern every test and interval.
    """

    name = "nonrobust"
    description: str | None = None
    sampling = "independent cases."
    has_independent_cases = True
    has_one_variance = False
    has_varying_df = False
    statistic_name: str
    pvalue_name: str
    size_name: str
    adjusted_size_name: str
    closing_labels: tuple[str, ...]

    def __init__(self, model: LinearModel) -> None:
        self.model, self.notes = model, Notes(model.cells.sample.notes_on_terms)

    # ---- The response

    @property
    def response_levels(self) -> pd.Index | None:
        """The levels that each get an estimate of their own; None for a numeric response."""
        return None

    @property
    @abstractmethod
    def standard_deviations(self) -> Floats:
        """The standard deviation of each response column, over all the cases."""

    @property
    @abstractmethod
    def total_sum_sq(self) -> float:
        """The sum of squares of the cases, about the model with no terms."""

    @property
    def size_unit(self) -> float:
        """What a table divides a sum of squares by, to give its effect size."""
        return 1.0

    @cached_property
    def noise_variance(self) -> float:
        """The largest variance of one case that is rounding error, and so counts as zero."""
        return self.model.noise / self.model.cells.nobs

    # ---- Tests of what a larger model adds to a smaller

    def row(self, comparison: Comparison) -> Row:
        """Give a comparison's row in a table."""
        return self.measure(comparison) | self.test(comparison)

    @cached_property
    def overall(self) -> Row:
        """The row of all the terms together."""
        return self.row(self.model.all_terms)

    @abstractmethod
    def measure(self, comparison: Comparison) -> Row:
        """Give the columns of a row that do not depend on how the cases were sampled."""

    @abstractmethod
    def test(self, comparison: Comparison) -> Row:
        """Test what a larger model adds to a smaller; give the columns of a table's row."""

    def test_of_type_2(self, comparison: Comparison) -> Row:
        """Test a term for a table of type 2."""
        return self.test(comparison)

    @abstractmethod
    def closing_rows(self) -> dict[str, Row]:
        """Give the rows that follow the terms."""

    @abstractmethod
    def with_effect_sizes(self, table: pd.DataFrame, comparisons: Compared) -> pd.DataFrame:
        """Add the columns of effect sizes. The closing rows have no `comparisons`."""

    @abstractmethod
    def added_row(self, term: Term) -> Row:
        """Test what a term would add to the formula, and give its effect sizes."""

    @abstractmethod
    def refit(self, change: ModelChange) -> Self:
        """Make the same covariance for a changed model of the same cells."""

    def with_term(self, term: Term) -> Self:
        """Make the same covariance for a model with one more term."""
        return self.refit(lambda model: model.with_term(term))

    def wald(self, effects: Floats, matrix: Floats) -> float:
        """Give Wald's statistic for orthonormal effects; NaN if some direction has no variance."""
        if not np.isfinite(matrix).all():
            return np.nan
        sizes, axes = np.linalg.eigh(matrix)
        if sizes[0] <= self.noise_variance + SINGULAR * sizes[-1]:
            return np.nan
        return float(np.sum((effects @ axes) ** 2 / sizes))

    def for_many_tests(self, row: Row) -> Row:
        """Prepare a row's p-value for a multiplicity adjustment, which needs an accurate tail."""
        return row

    def chance_share(self, blocks: Blocks) -> float:
        """Give the share of the total sum of squares that a model would explain by chance."""
        model = self.model
        rank, start = model.fit(blocks).space.rank, model.has_intercept
        return ratio(rank - start, model.cells.nobs - start)

    def design_effects(self, comparisons: Iterable[Comparison]) -> Floats:
        """Give each comparison's null mean sum of squares per df, up to a common factor."""
        return np.array([1.0 for _ in comparisons])

    @property
    def notes_on_tests(self) -> list[str]:
        """The footnotes of every table of tests."""
        return []

    @property
    def notes_on_closing_rows(self) -> list[str]:
        """The footnotes of a table that has the `closing_rows`."""
        return []

    def notes_on_rows(self, table: pd.DataFrame) -> list[str]:
        """Give the footnotes that a table of `row`s needs for the values in it."""
        return []

    # ---- Estimates of linear combinations of the coefficients

    @abstractmethod
    def matrix(self, whitened: Floats) -> Floats:
        """Give the covariances of some combinations, for each response column in turn."""

    @abstractmethod
    def variances(self, whitened: Floats) -> Floats:
        """Give the diagonal of `matrix`: a row per combination, a column per response column."""

    def df(self, whitened: Floats) -> Floats:
        """Give the degrees of freedom of each combination's variance."""
        return np.full(len(whitened), np.inf)

    def are_exact(self, whitened: Floats) -> Bools:
        """Mark the combinations for which a variance of zero gives an interval of no width.

        For the others it shows only that the sample cannot measure the error.
        """
        return np.all(whitened == 0, axis=1)

    def joint_df(self, whitened: Floats) -> float:
        """Give the denominator degrees of freedom of a test of several combinations."""
        return float(self.df(whitened).min())

    def wald_f(self, statistic: float, whitened: Floats) -> tuple[float, float]:
        """Turn Wald's statistic of some combinations into F and its denominator df."""
        return statistic / len(whitened), self.joint_df(whitened)

    def margins(self, whitened: Floats, errors: Floats) -> Margins:
        """Make the function from multipliers, such as t values, to the margins of error."""
        return symmetric_margins(errors)

    def statistics(self, values: Floats, errors: Floats, margins: Margins) -> Floats:
        """Give each test statistic: the multiplier at which a confidence limit equals zero."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.abs(values) / errors

    def for_wald_intervals(self) -> "Covariance":
        """Give the covariance whose limits are symmetric, as other tools print them."""
        return self

    def within_bounds(self, estimates: pd.DataFrame) -> pd.DataFrame:
        """Keep the limits of some means within the values that the response can take."""
        return estimates

    @property
    def separate_errors(self) -> "Covariance | None":
        """The covariance to check this one's answers against, if it pools errors unasked."""
        return None

    @property
    def is_far_from_spherical(self) -> bool:
        """Whether it pools errors unasked although they seem to differ much."""
        return False

    # ---- What a method may require

    def require_independent_cases(self, method: str) -> None:
        """Refuse a method that knows nothing of clusters or sampling weights, if there are any."""
        if not self.has_independent_cases:
            raise DesignError(
                f"{method} assumes independent cases, so it cannot follow {self.sampling}"
            )

    def require_one_slope(self, what: str) -> None:  # noqa: B027
        """Refuse to give `what` if some covariate has several slopes, as under ``Error()``."""


def symmetric_margins(errors: Floats) -> Margins:
    """Give Wald's margins."""
    return lambda multipliers: (by_row(multipliers) * errors,) * 2


def by_row(multipliers: Floats) -> Floats:
    """Reshape one multiplier per estimate into a column, so that it applies to every response."""
    return multipliers if multipliers.ndim == 2 else multipliers[:, np.newaxis]


def ratio(numerator: float, denominator: float) -> float:
    """Divide, giving infinity or NaN where the denominator is zero."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.divide(numerator, denominator))


def f_ratio(mean_sq: float, error: float) -> float:
    """Divide a mean square by its error. An error of zero gives no test, and so NaN."""
    return float(mean_sq / error) if error > 0 else np.nan


def f_row(statistic: float, df: float, df_resid: float) -> Row:
    """Give the columns of an F test."""
    return {"F": statistic, "pvalue": f_tail(statistic, df, df_resid), TEST_DF: (df, df_resid)}


def sandwich_variances(model: LinearModel, whitened: Floats, spreads: Floats) -> Floats:
    """Give each combination's variance, from the variances of the cells' totals in `spreads`.

    An estimate is a weighted sum of the cells' totals. If the cells are independent, its variance
    is therefore a weighted sum of theirs. The result has a column for each column of `spreads`.
    """
    # The direct sum is preferred where it is affordable, since it loses no digits to cancellation.
    if len(spreads) * whitened.size < _MOST_PRODUCTS:
        parts = [(shares**2).T @ spreads for shares in model.cell_shares(whitened)]
        return np.vstack([np.empty((0, spreads.shape[1])), *parts])
    middles = model.coefficients.basis.grams(spreads.T / model.weights)
    variances = [row_dots(whitened @ middle, whitened) for middle in middles]
    return np.maximum(np.column_stack(variances), 0)
