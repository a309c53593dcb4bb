"""The response: which columns are explained, and how a case varies about a fitted value."""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pandas as pd

from catformula.core.types import Floats
from catformula.data.cells import CountCells
from catformula.inference.profiles import variation


@dataclass(frozen=True)
class Number:
    """A numeric response, whose cases have one variance unless the sampling measures theirs.

    Attributes
    ----------
    total_sum_sq, weight
        The sum of squares of the cases about the model with no terms, and their total weight.
    ssr, df_resid
        The residual that estimates the variance. With ``Error()`` it is the lowest stratum's.
    """

    total_sum_sq: float
    weight: float
    ssr: float
    df_resid: float

    levels = None
    # One column has one variance, so its sums of squares are plain chi-squares.
    relative_variances = np.ones(1)

    @property
    def scale(self) -> float:
        """The residual mean square."""
        return float(self.ssr / self.df_resid) if self.df_resid else np.nan

    @property
    def standard_deviations(self) -> Floats:
        """The standard deviation of the response, over all the cases."""
        return np.sqrt([self.total_sum_sq / self.weight])


@dataclass(frozen=True, eq=False)
class Categories:
    """A categorical response: the indicators of its levels, which vary as multinomials.

    Sums of squares are those of the indicators times `coding`. For a rating it accumulates them.
    """

    cells: CountCells
    coding: Floats

    @property
    def levels(self) -> pd.Index:
        """The levels, which each get an estimate of their own."""
        return self.cells.levels

    @property
    def is_ordered(self) -> bool:
        """Whether it is coded by cumulative indicators, one fewer than its levels."""
        return self.coding.shape[1] < len(self.coding)

    @cached_property
    def total_sum_sq(self) -> float:
        """The variation of the response, times the number of cases."""
        return self.cells.nobs * float(variation(self.cells.overall, self.coding))

    @property
    def standard_deviations(self) -> Floats:
        """The standard deviation of each level's indicator, over all the cases."""
        return np.sqrt(self.cells.overall * (1 - self.cells.overall))

    @cached_property
    def relative_variances(self) -> Floats:
        """The share of the variation that lies along each principal axis of the coded columns."""
        overall, coding = self.cells.overall, self.coding
        sizes = np.linalg.eigvalsh(
            coding.T @ (np.diag(overall) - np.outer(overall, overall)) @ coding
        )[1 - len(overall) :]
        return sizes / sizes.sum()

    def tau_of(self, sum_sq: float) -> float:
        """Give a sum of squares as a share of the total."""
        return min(sum_sq / self.total_sum_sq, 1.0)


Response: TypeAlias = Number | Categories


def even_df(response: Response, df: int) -> float:
    """Give the df of the sum of squares of `df` design columns, if all the cases varied alike."""
    return df / float(np.sum(response.relative_variances**2))
