"""Write numbers and labels for people to read."""

import math
import re
from collections.abc import Collection, Sequence
from itertools import count
from typing import Any

import numpy as np
import pandas as pd

from catformula.core.thresholds import NEGLIGIBLE, SIGNIFICANCE_LEVEL
from catformula.core.types import Floats

SMALL_MARK = "\N{DAGGER}"  # follows the label of a level with few cases
_SMALLEST_PVALUE = 1e-300
ALREADY_ROUNDED = (
    "The table is already rounded, so its p-values cannot be written to three decimals. Pass it "
    "without round()."
)


class Figures(str):
    """Numbers that are already text, such as ``12 (40.0%)``. Tables align them as numbers."""


def format_number(value: float | None, digits: int = 6) -> str:
    """Format a number to `digits` significant digits, or in full if it is whole."""
    if value is None or math.isnan(value):
        return "undefined"
    if math.isinf(value):
        return "infinite" if value > 0 else "-infinite"
    return (
        f"{value:,.0f}"
        if float(value).is_integer() and abs(value) < 1e15
        else f"{value:.{digits}g}"
    )


def format_pvalue(value: float) -> str:
    """Write a p-value; one that underflowed is not claimed to be zero."""
    if math.isnan(value):
        return "undefined"
    return f"< {_SMALLEST_PVALUE:g}" if value < _SMALLEST_PVALUE else f"{value:#.4g}"


def describe_pvalue(value: float) -> str:
    """Write a p-value for a sentence: ``p = 0.040`` or ``p < 0.001``."""
    if math.isnan(value):
        return "no test"
    if value < 0.001:
        return "p < 0.001"
    # Rounding must not make a significant p-value look like one that is not.
    decimals = next(
        d for d in count(3) if value >= SIGNIFICANCE_LEVEL or round(value, d) < SIGNIFICANCE_LEVEL
    )
    return f"p = {value:.{decimals}f}"


def format_percent(share: float, decimals: int = 0) -> str:
    """Write a share as a percentage that never lies outside 0 to 100%.

    One that would round to either end, or that a linear model puts beyond it, is given as a bound.
    """
    step = 10.0 ** -(decimals + 2)
    if abs(share - 0.5) < 0.5 - step / 2 or min(abs(share), abs(share - 1)) < NEGLIGIBLE:
        return f"{share:z.{decimals}%}"
    return f"<{step:.{decimals}%}" if share < 0.5 else f">{1 - step:.{decimals}%}"


def rounded_pvalue(value: float, digits: int = 3) -> str:
    """Write a p-value as a journal does: ``.040``, ``< .001`` or ``> .999``."""
    least = 10.0**-digits
    sign = "< " if value < least else "> " if value > 1 - least else ""
    return sign + without_leading_zero(min(max(value, least), 1 - least), digits)


def without_leading_zero(value: float, digits: int) -> str:
    """Write a number that cannot exceed 1 as a journal does: ``.25``."""
    return re.sub(r"^(-?)0\.", r"\1.", f"{value:z.{digits}f}")


def reported_pvalue(names: Collection[Any]) -> str:
    """Choose, among a table's columns, the p-value that a conclusion should rest on."""
    return next((name for name in ("pvalue_robust", "pvalue_gg") if name in names), "pvalue")


def format_columns(frame: pd.DataFrame, digits: int | None = None) -> list[list[str]]:
    """Write each column with its decimal points aligned; a missing entry is blank.

    With `digits`, the numbers are rounded for a paper.
    """
    is_numeric = all(dtype.kind in "iuf" for dtype in frame.dtypes)
    if frame.columns.name is None or not is_numeric:
        return [_format_column(name, column, digits) for name, column in frame.items()]
    # The columns are the levels of a variable, so all entries are on one scale.
    values = frame.to_numpy(dtype=float, na_value=np.nan)
    entries = _format_column(None, pd.Series(values.ravel()), digits)
    return [entries[start :: frame.shape[1]] for start in range(frame.shape[1])]


def _format_column(name: Any, column: pd.Series, digits: int | None) -> list[str]:
    if column.dtype.kind not in "iuf":
        return ["" if pd.isna(value) else format_label(value) for value in column]
    values = column.to_numpy(dtype=float, na_value=np.nan)
    if digits is not None:
        return _rounded(name, values, digits)
    if str(name).startswith("pvalue"):
        return ["" if math.isnan(value) else format_pvalue(value) for value in values]
    finite = values[np.isfinite(values)]
    largest = float(np.abs(finite).max(initial=0))
    if largest >= 1e12 or 0 < largest < 1e-3:
        return ["" if math.isnan(value) else f"{value:.6g}" for value in values]
    most = int(np.clip(7 - len(f"{largest:.0f}"), 2, 6))
    decimals = next(
        d for d in range(most + 1) if d == most or np.all(finite.round(d) == finite.round(most))
    )

    def write(value: float) -> str:
        if math.isnan(value):
            return ""
        would_lose_digits = abs(value) < 10.0 ** (2 - most) and value != round(value, decimals)
        return f"{value:.3g}" if would_lose_digits else f"{value:z.{decimals}f}"

    return [write(value) for value in values]


def _rounded(name: Any, values: Floats, digits: int) -> list[str]:
    if is_pvalue_name(name):
        return ["" if math.isnan(x) else rounded_pvalue(x, max(digits, 3)) for x in values]
    # Counts and degrees of freedom stay whole.
    decimals = digits if np.any(values[np.isfinite(values)] % 1) else 0
    return ["" if math.isnan(value) else f"{value:z.{decimals}f}" for value in values]


def has_rounded_pvalues(table: pd.DataFrame) -> bool:
    """Tell whether a table of tests was rounded to two decimals, so that .004 has become 0."""
    numbers = table.select_dtypes("float")
    pvalues = numbers.loc[:, list(map(is_pvalue_name, numbers.columns))].to_numpy()
    values = np.nan_to_num(numbers.to_numpy(), posinf=0, neginf=0)
    return bool(np.any(pvalues < 1) and np.array_equal(values, values.round(2)))


def is_pvalue_name(name: Any) -> bool:
    """Tell whether a column holds p-values."""
    return "pvalue" in str(name).split("_")


def format_label(label: Any) -> str:
    """Format a label on one line, with any control character shown as its escape sequence."""
    text = ", ".join(map(format_label, label)) if isinstance(label, tuple) else str(label)
    if text.isprintable():
        return text
    return "".join(repr(c)[1:-1] if _is_control(c) else c for c in text)


def describe_row(names: Sequence[Any], label: Any, link: str) -> str:
    """Name a table's row. A pair of levels is joined by `link`, after any levels of ``by``."""
    if list(names[-2:]) != ["level", "versus"]:
        return format_label(label)
    within = map("{} = {}".format, names, map(format_label, label[:-2]))
    return ": ".join([*within, link.join(map(format_label, label[-2:]))])


def _is_control(character: str) -> bool:
    code = ord(character)
    moves_text = 0x2028 <= code <= 0x202E or 0x2066 <= code <= 0x2069
    return (
        code < 0x20
        or 0x7F <= code < 0xA0
        or moves_text
        or 0xD800 <= code < 0xE000
        or code in (0xFFFE, 0xFFFF)
    )


def format_name(name: object) -> str:
    """Quote a name of several words, such as a survey's question, for use in a sentence."""
    return f'"{name}"' if " " in str(name) else str(name)
