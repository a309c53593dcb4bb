"""The summaries of the tests and ratios of contingency tables."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from catformula.display.document import Summary, Table
from catformula.display.hypothesis_summary import describe_statistic, summarize_test
from catformula.display.numbers import format_number, format_pvalue
from catformula.display.sample_summary import data_values, describe_data, settings_of

if TYPE_CHECKING:
    from catformula.contingency.chisquare import ChiSquareResults
    from catformula.contingency.cmh import CmhResults
    from catformula.contingency.fisher import FisherResults
    from catformula.contingency.ratios import RatioResults
    from catformula.contingency.strata import Strata
    from catformula.contingency.two_way import TwoWay
    from catformula.data.cells import Sample


def summarize_chi_square(test: "ChiSquareResults", table: "TwoWay") -> Summary:
    """Add the expected counts, the residuals and Cramér's V to the test."""
    return with_counts(
        summarize_test(test),
        table.frame,
        table.formula,
        table.sample,
        facts=[("Cramer's V", format_number(test.cramers_v, 4))],
        values={"cramers_v": test.cramers_v},
        tables=[
            Table("expected", "Expected counts", test.expected, True),
            Table("adjusted_residuals", "Adjusted residuals", test.adjusted_residuals, True),
        ],
    )


def summarize_fisher(test: "FisherResults", table: "TwoWay") -> Summary:
    """Add the table to the test."""
    values = {"exact": test.exact, "alternative": test.alternative}
    return with_counts(
        summarize_test(test), table.frame, table.formula, table.sample, values=values
    )


def summarize_cmh(test: "CmhResults", strata: "Strata") -> Summary:
    """Add the common odds ratio and its homogeneity to the test."""
    facts = []
    if test.odds_ratio is not None:
        interval = "" if test.lower is None else f" ({_describe_interval(test)})"
        facts.append(("Common odds ratio", format_number(test.odds_ratio) + interval))
    values = {name: getattr(test, name) for name in ("odds_ratio", "lower", "upper", "homogeneity")}
    if (other := test.homogeneity) is not None:
        outcome = f"{describe_statistic(other)}, p-value {format_pvalue(other.pvalue)}"
        facts.append(("Its homogeneity", f"{outcome} ({other.method})"))
        values["homogeneity"] = {
            "statistic": other.statistic,
            "df": other.df,
            "pvalue": other.pvalue,
        }
    return with_counts(
        summarize_test(test),
        test.observed,
        strata.formula,
        strata.sample,
        facts=facts,
        values=values,
    )


def summarize_ratio(ratio: "RatioResults", table: "TwoWay", comparison: str) -> Summary:
    """State a ratio, and which levels it compares."""
    facts = [
        ("Of", comparison),
        (
            ratio.measure,
            f"{format_number(ratio.estimate)} ({_describe_interval(ratio)}; {ratio.method})",
        ),
    ]
    names = ("measure", "estimate", "lower", "upper", "alpha", "method", "event", "level", "versus")
    values = {name: getattr(ratio, name) for name in names}
    return with_counts(
        Summary(ratio.measure, facts, [], table.notes, values),
        table.frame,
        table.formula,
        table.sample,
    )


def with_counts(
    summary: Summary,
    counts: pd.DataFrame,
    formula: str | None,
    sample: "Sample | None",
    *,
    facts: Sequence[tuple[str, str]] = (),
    values: Mapping[str, Any] | None = None,
    tables: Sequence[Table] = (),
) -> Summary:
    """Surround a summary with the data that it came from, and further results."""
    nobs = float(counts.to_numpy().sum())
    title = "Counts" if counts.columns.name is None else f"Counts of {counts.columns.name}"
    return replace(
        summary,
        _facts=[*describe_data(formula, sample, nobs), *summary._facts, *facts],
        _tables=[Table("observed", title, counts, True), *summary._tables, *tables],
        notes=[*(sample.notes if sample else ()), *summary.notes],
        _values={**data_values(formula, sample, nobs), **summary._values, **(values or {})},
        _settings=settings_of(formula, sample, method=summary.title),
    )


def _describe_interval(result: "CmhResults | RatioResults") -> str:
    limits = f"{format_number(result.lower, 4)} to {format_number(result.upper, 4)}"
    return f"{100 * (1 - result.alpha):g}% interval {limits}"


def summarize_counts(counts: pd.DataFrame, formula: str, sample: "Sample") -> Summary:
    """Show a table that is not tested."""
    return with_counts(Summary("Contingency table", [], [], [], {}), counts, formula, sample)


def combine_strata_summaries(cmh: Summary, simpson: Summary) -> Summary:
    """Show the test within strata together with what collapsing them would do."""
    return replace(
        simpson,
        title=f"{cmh.title}, and the effect of collapsing",
        _facts=list((dict(cmh._facts) | dict(simpson._facts)).items()),
        notes=list(dict.fromkeys([*cmh.notes, *simpson.notes])),
        _values={**cmh._values, **simpson._values},
        _settings={**simpson._settings, "method": f"{cmh.title}; {simpson.title}"},
    )
