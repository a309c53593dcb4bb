"""Bring estimates back from a log or a square root of the response."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from catformula.core.notes import method_note
from catformula.display.noted_table import MEASURE, with_notes
from catformula.errors import OptionError
from catformula.formula.syntax import Call, Column, Constant, Node
from catformula.inference.analysis import Analysis

_BASES = {"log": math.e, "log1p": math.e, "log2": 2.0, "log10": 10.0}


class _Transform(NamedTuple):
    """A response's transform: of a column plus `shift`, the log with this `rate`, or the root."""

    label: str
    shift: float
    rate: float | None


def as_original_means(analysis: Analysis, table: pd.DataFrame) -> pd.DataFrame:
    """Back-transform a table of means, and their standard errors by the delta method."""
    label, shift, rate = _find_transform(analysis)
    if rate is None:
        means = _changed(table, lambda x: x.clip(lower=0) ** 2 - shift, lambda x: 2 * x.abs())
    else:
        means = _changed(
            table, lambda x: np.exp(rate * x) - shift, lambda x: rate * np.exp(rate * x)
        )
    kind = means.attrs[MEASURE] = "squared mean root" if rate is None else "geometric mean"
    return with_notes(
        means,
        method_note(f"Brought back from {label}, so these are {kind}s, not arithmetic means."),
    )


def as_ratios(analysis: Analysis, table: pd.DataFrame) -> pd.DataFrame:
    """Turn a table of differences between mean logs into ratios. The tests stay as they are."""
    label, shift, rate = _find_transform(analysis)
    if rate is None:
        raise OptionError(
            f"A difference in {label} has no meaning on the original scale: only a log turns it "
            "into a ratio. Compare on this scale, and back-transform the means with emmeans()."
        )
    ratios = _changed(table, lambda x: np.exp(rate * x), lambda x: rate * np.exp(rate * x))
    ratios.attrs[MEASURE] = "ratio"
    plus = f" of the response plus {shift:g}" if shift else ""
    return with_notes(
        ratios,
        method_note(
            f"Brought back from {label}, so these are ratios of geometric means{plus}. Each is "
            "tested against 1."
        ),
    )


def _changed(
    table: pd.DataFrame, inverse: Callable[[Any], Any], slope: Callable[[Any], Any]
) -> pd.DataFrame:
    with np.errstate(over="ignore"):
        changed = {name: inverse(table[name]) for name in ("estimate", "lower", "upper")}
        return table.assign(**changed, se=table["se"] * slope(table["estimate"]))


def _find_transform(analysis: Analysis) -> _Transform:
    formula = analysis.model.cells.formula
    is_numeric = analysis.response.levels is None
    node = _unwrapped(formula.response.node) if formula.response and is_numeric else None
    if isinstance(node, Call) and node.arguments:
        name, shift = node.function.removeprefix("np."), _shift(node.arguments[0])
        others = [*node.arguments[1:], *(value for _, value in node.options)]
        bases = [other.value for other in others if isinstance(other, Constant)]
        if shift is not None and name == "sqrt":
            return _Transform(formula.response_name, shift, None)
        is_log = name in _BASES and len(bases) == len(others)
        # A base below 1 would turn the order of the means round.
        if shift is not None and is_log and (rate := math.log([*bases, _BASES[name]][0])) > 0:
            return _Transform(formula.response_name, shift + (name == "log1p"), rate)
    raise OptionError(
        "back_transform undoes a log or a square root in the formula, such as log(y), log(y + 1) "
        f"or sqrt(y). The response here is {formula.response_name}."
    )


def _unwrapped(node: Node) -> Node:
    return (
        _unwrapped(node.arguments[0]) if isinstance(node, Call) and node.function == "I" else node
    )


def _shift(node: Node) -> float | None:
    """Find the constant that is added to a column; None for anything else."""
    match _unwrapped(node):
        case Column():
            return 0.0
        case Call("+", (Column(), Constant(float(shift)))) | Call(
            "+", (Constant(float(shift)), Column())
        ):
            return shift
        case Call("-", (Column(), Constant(float(shift)))):
            return -shift
    return None
