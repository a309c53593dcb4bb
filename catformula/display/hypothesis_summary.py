"""The summary of any test."""

from typing import TYPE_CHECKING

from catformula.display.document import Summary
from catformula.display.numbers import format_number, format_pvalue

if TYPE_CHECKING:
    from catformula._hypothesis import HypothesisTest

_FIELDS = (
    "method",
    "null_hypothesis",
    "statistic",
    "df",
    "df_resid",
    "pvalue",
    "pvalue_se",
    "n_resamples",
)


def summarize_test(test: "HypothesisTest") -> Summary:
    """State the hypothesis, the statistic and the p-value."""
    pvalue = format_pvalue(test.pvalue)
    if test.n_resamples:
        pvalue += (
            f", simulated from {test.n_resamples:,} tables (standard error {test.pvalue_se:.2g})"
        )
    facts = [
        ("Null hypothesis", test.null_hypothesis),
        (test.statistic_name, describe_statistic(test)),
        ("p-value", pvalue),
    ]
    return Summary(
        test.method, facts, [], test.notes, {name: getattr(test, name) for name in _FIELDS}
    )


def describe_statistic(test: "HypothesisTest") -> str:
    """Write the statistic with its degrees of freedom."""
    dfs = [format_number(df) for df in (test.df, test.df_resid) if df is not None]
    return format_number(test.statistic, 7) + (f" on {' and '.join(dfs)} df" if dfs else "")
