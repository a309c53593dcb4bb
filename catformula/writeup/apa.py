"""`apa`: write a result as a journal wants it."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from catformula.contingency.chisquare import ChiSquareResults
from catformula.contingency.fisher import FisherResults
from catformula.contingency.ratios import RatioResults
from catformula.contingency.results import TableTest
from catformula.core.habits import explains_keywords
from catformula.core.notes import method_note
from catformula.core.thresholds import SIGNIFICANCE_LEVEL
from catformula.display.noted_table import (
    ALPHA,
    ALTERNATIVE,
    HAS_CORRECTION,
    MEASURE,
    WordySeries,
    notes_of,
    with_notes,
)
from catformula.display.numbers import (
    ALREADY_ROUNDED,
    format_label,
    format_number,
    has_rounded_pvalues,
    reported_pvalue,
    rounded_pvalue,
    without_leading_zero,
)
from catformula.errors import DataError
from catformula.inference.hypothesis import HypothesisTest
from catformula.inference.rows import TEST_DF, Row
from catformula.results.fit import FormulaFit

_SYMBOLS = {"X2": "χ²", "CMH": "χ²", "G": "G²", "G2": "G²", "K2": "K²", "M2": "M²"}
_MEASURES = {
    "mean": "M",
    "coefficient": "b",
    "odds ratio": "OR",
    "conditional odds ratio": "OR",
    "risk ratio": "RR",
    "risk difference": "RD",
}
_NO_TEST = "no test"
_TAKES = (
    "apa takes a test, a ratio, the fit of aov or catanova, or one of their tables of tests or "
    "estimates, such as fit.anova(3) or fit.pairwise('a')"
)


@explains_keywords
def apa(result: Any) -> Any:
    """Write a result in the style of the American Psychological Association.

    A test has its corrected degrees of freedom and p-value where they apply. For `catanova` the
    p-value is the robust one.

    Parameters
    ----------
    result
        A test, a ratio, a fit, or a table of tests or estimates or one of its rows. A fit stands
        for its ``anova(effect_sizes=True)``, which is of type 1.

    Returns
    -------
    str or pandas.Series
        A string for a test or a row. For a fit or a table, a Series of strings by row, which
        prints the table's notes.

    See Also
    --------
    format_table

    Examples
    --------
    >>> import catformula as cf
    >>> fit = cf.aov("Sales ~ factor(Design)", cf.datasets.load("kenton"))
    >>> cf.apa(fit)["factor(Design)"]
    'F(3, 15) = 18.59, p < .001, ηp² = .79, 95% CI [.50, .88]'
    >>> cf.apa(cf.chisq_test([[75, 25], [80, 20]]))
    'χ²(1, N = 200) = 0.72, p = .397, V = .06'
    """
    if isinstance(result, HypothesisTest):
        return _of_test(result)
    if isinstance(result, RatioResults):
        texts = _of_table(result.comparisons)
        return texts if len(texts) > 1 else texts.iloc[0]
    if isinstance(result, FormulaFit):
        return _of_fit(result)
    if isinstance(result, pd.DataFrame):
        return _of_table(result)
    if isinstance(result, pd.Series):
        row = result.to_frame().T.infer_objects()
        row.attrs = result.attrs
        return next(iter(_of_table(row)), _NO_TEST)
    raise DataError(f"{_TAKES}, not {type(result).__name__}.")


def _of_test(test: HypothesisTest) -> str:
    exact = ["exact"] if getattr(test, "exact", False) else []
    remarks = ["simulated"] if test.n_resamples else exact
    if isinstance(test, FisherResults):
        remarks = ["Fisher's test", *remarks]
        if test.mid_p:
            remarks.append("mid-p")
        if test.alternative != "two-sided":
            remarks.append("one-sided")
        odds = [f"OR = {_number(test.statistic)}"] if test.observed.size == 4 else []
        return ", ".join([*odds, _pvalue(test.pvalue, remarks)])
    dfs = [_df(df) for df in (test.df, test.df_resid) if df is not None]
    if isinstance(test, TableTest) and test.df_resid is None:
        dfs.append(f"N = {format_number(float(test.observed.to_numpy().sum()))}")
    parts = [_statistic(test.statistic_name, dfs, test.statistic), _pvalue(test.pvalue, remarks)]
    if isinstance(test, ChiSquareResults):
        parts.append(f"V = {without_leading_zero(test.cramers_v, 2)}")
    return _NO_TEST if math.isnan(test.pvalue) else ", ".join(parts)


def _of_fit(fit: FormulaFit) -> pd.Series:
    table = fit.anova(effect_sizes=True)
    if len(fit.terms) > 1:
        table = with_notes(
            table,
            method_note(
                "Each term is tested given those before it. For another type, pass its table, such "
                "as fit.anova(3, effect_sizes=True)."
            ),
        )
    return _of_table(table)


def _of_table(table: pd.DataFrame) -> pd.Series:
    if has_rounded_pvalues(table):
        raise DataError(ALREADY_ROUNDED)
    if "F" in table:
        table = table[table.index.get_level_values(-1) != "Residual"]
    attrs, index = table.attrs, table.index
    texts = [_of_row(x, row, attrs) for x, row in zip(index, table.to_dict("records"), strict=True)]
    if index.names[0] == "stratum" and index.nlevels == 2 and index.droplevel(0).is_unique:
        index = index.droplevel(0)
    written = WordySeries(texts, index, dtype=object, name="apa")
    written.attrs = with_notes(written, *notes_of(table)).attrs
    return written


def _of_row(label: Any, row: Row, attrs: Mapping[str, Any]) -> str:
    try:
        if "estimate" in row:
            return ", ".join(_of_estimate(row, attrs))
        if math.isnan(row[reported_pvalue(row)]):
            return _NO_TEST
        if "F" in row:
            return ", ".join([*_of_f_test(label, row, attrs), *_eta_squared(row)])
        if "G2" in row:
            return f"{_statistic('G2', [_df(row['df'])], row['G2'])}, {_pvalue(row['pvalue'])}"
        if "C" in row:
            return ", ".join(_of_tau(row))
        return _of_described_test(row)
    except KeyError as error:
        raise DataError(
            f"{_TAKES}. This one lacks {error.args[0]!r}. If it is such a table, pass it with all "
            "its columns, and with its rows' labels as the index."
        ) from None


def _of_described_test(row: Row) -> str:
    dfs = [_df(df) for df in (row["df"], row["df_resid"]) if not math.isnan(df)]
    remarks = [word for word in ("exact", "simulated") if word in row["method"]]
    statistic = [_statistic("F" if len(dfs) > 1 else "X2", dfs, row["statistic"])] if dfs else []
    return ", ".join([*statistic, _pvalue(row["pvalue"], remarks)])


def _of_f_test(label: Any, row: Row, attrs: Mapping[str, Any]) -> list[str]:
    name = reported_pvalue(row)
    dfs = [row["df_gg"], row["df_resid_gg"]] if name == "pvalue_gg" else _test_df(label, attrs)
    remarks = ["uncorrected"] if name == "pvalue" and HAS_CORRECTION in attrs else []
    return [_statistic("F", list(map(_df, dfs)), row["F"]), _pvalue(row[name], remarks)]


def _test_df(label: Any, attrs: Mapping[str, Any]) -> list[float]:
    """Look a row's df up by its label, which may have lost its outer levels to a selection."""
    known: dict[str, list[float]] = attrs.get(TEST_DF, {})
    text = format_label(label)
    keys = [text] if text in known else [key for key in known if key.endswith(f", {text}")]
    if len(keys) != 1:
        raise KeyError(f"the residual df of {text}")
    return known[keys[0]]


def _eta_squared(row: Row) -> list[str]:
    parts = []
    if "partial_eta_sq" in row:
        parts += [f"ηp² = {without_leading_zero(row['partial_eta_sq'], 2)}", *_size_limits(row, 2)]
    if "generalized_eta_sq" in row:
        parts.append(f"ηG² = {without_leading_zero(row['generalized_eta_sq'], 2)}")
    return parts


def _of_tau(row: Row) -> list[str]:
    parts = [_statistic("C", [_df(row["df"])], row["C"]), _pvalue(row["pvalue_robust"], ["robust"])]
    parts.append(f"τ = {without_leading_zero(row['tau'], 3)}")
    if not math.isnan(row.get("tau_adj", math.nan)):
        parts += [f"adjusted τ = {without_leading_zero(row['tau_adj'], 3)}", *_size_limits(row, 3)]
    return parts


def _size_limits(row: Row, decimals: int) -> list[str]:
    if math.isnan(row.get("lower", math.nan)):
        return []
    limits = [without_leading_zero(row[name], decimals) for name in ("lower", "upper")]
    return [_interval(limits, SIGNIFICANCE_LEVEL)]


def _of_estimate(row: Row, attrs: Mapping[str, Any]) -> list[str]:
    if math.isnan(row["estimate"]):
        return ["not estimable"]
    values, measure = (
        [row[name] for name in ("estimate", "lower", "upper")],
        attrs.get(MEASURE, "estimate"),
    )
    # An estimate gets more than two decimals if its nearer limit would otherwise look the same.
    gap = min(
        (abs(x - values[0]) for x in values[1:] if 0 < abs(x - values[0]) < math.inf), default=1
    )
    estimate, *limits = (_number(x, max(2, 1 - math.floor(math.log10(gap)))) for x in values)
    parts = [f"{_MEASURES.get(measure, measure)} = {estimate}"]
    if not math.isnan(row["lower"]):
        parts.append(_interval(limits, attrs.get(ALPHA)))
    if not math.isnan(row.get("pvalue", math.nan)):
        if "t" in row:
            parts.append(_statistic("t", [_df(row.get("df") or attrs[TEST_DF])], row["t"]))
        parts.append(_pvalue(row["pvalue"], ["one-sided"] if ALTERNATIVE in attrs else []))
    if not math.isnan(row.get("cohen_d", math.nan)):
        parts.append(f"d = {_number(row['cohen_d'])}")
    return parts


def _statistic(name: str, dfs: list[str], value: float) -> str:
    brackets = f"({', '.join(dfs)})" if dfs else ""
    return f"{_SYMBOLS.get(name, name)}{brackets} = {_number(value)}"


def _pvalue(value: float, remarks: Sequence[str] = ()) -> str:
    text = rounded_pvalue(value)
    text = f"p = {text}" if text[0] == "." else f"p {text}"
    return f"{text} ({', '.join(remarks)})" if remarks else text


def _interval(limits: list[str], alpha: float | None) -> str:
    level = "" if alpha is None else f"{100 * (1 - alpha):g}% "
    return f"{level}CI [{', '.join(limits)}]"


def _df(value: float) -> str:
    return _number(value).removesuffix(".00")


def _number(value: float, decimals: int = 2) -> str:
    return f"{value:z.{decimals}f}".replace("inf", "∞")
