"""The row that a test gives, and the ratios in it."""

from typing import Any, TypeAlias

import numpy as np

from catformula.inference.distributions.tails import f_tail

Row: TypeAlias = dict[str, Any]
# Under these keys a row has what is no column of a table: how its p-value was found, the two df of
# its F distribution, and the null law of its sum of squares.
METHOD, TEST_DF, LAW = "method", "test_df", "law"
NOT_COLUMNS = (METHOD, TEST_DF, LAW)


def ratio(numerator: Any, denominator: Any) -> float:
    """Divide, giving infinity or NaN where the denominator is zero."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.divide(numerator, denominator))


def f_ratio(mean_sq: float, error: float) -> float:
    """Divide a mean square by its error. An error of zero gives no test, and so NaN."""
    return float(mean_sq / error) if error > 0 else np.nan


def f_row(statistic: float, df: float, df_resid: float) -> Row:
    """Give the columns of an F test."""
    return {"F": statistic, "pvalue": f_tail(statistic, df, df_resid), TEST_DF: (df, df_resid)}
