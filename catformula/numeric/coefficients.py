"""The table of `aov`'s coefficients, and what each estimates under its coding."""

from dataclasses import dataclass
from itertools import compress, pairwise, product

import numpy as np
import pandas as pd

from catformula.core.notes import Notes
from catformula.core.options import check_alpha
from catformula.core.types import Floats
from catformula.display.noted_table import ALPHA, MEASURE, with_notes
from catformula.errors import listing
from catformula.formula.terms import Term, Variable
from catformula.inference.analysis import Analysis
from catformula.inference.combinations import Combinations
from catformula.inference.rows import TEST_DF
from catformula.linear.design import Design, Piece
from catformula.results.pooling import checks_pooling

_ALIASED = "aliased with earlier columns"
_ENTANGLED = "no meaning alone: it takes up part of an aliased column"


@dataclass(frozen=True)
class _Implied:
    """The effect of the level that sum coding omits, to be listed after column `after`."""

    name: str
    after: int
    row: Floats
    meaning: str


@checks_pooling
def coefficient_table(analysis: Analysis, alpha: float) -> pd.DataFrame:
    """Tabulate the coefficients with their tests and their meanings."""
    check_alpha(alpha)
    names, estimates, meanings = _list_coefficients(analysis)
    columns = estimates.columns(estimates.limits(alpha), with_df=analysis.sampling.has_varying_df)
    table = pd.DataFrame(columns, names)
    table = table.assign(
        t=estimates.tvalues[:, 0], pvalue=estimates.pvalues[:, 0], meaning=meanings
    )
    table.attrs = {MEASURE: "coefficient", ALPHA: alpha}
    if not analysis.sampling.has_varying_df:
        table.attrs[TEST_DF] = float(estimates.df[0])
    notes = Notes(analysis.notes)
    notes.add(*estimates.take(np.flatnonzero(table["estimable"])).notes)
    if len(aliased := table.index[~table["estimable"]]):
        notes.add(
            f"Aliased, and so not estimated: {listing(aliased)}. The other coefficients are those "
            "of the model without these columns; see aliases(), and emmeans() for what can be "
            "estimated."
        )
    return with_notes(table, *notes)


def _list_coefficients(analysis: Analysis) -> tuple[list[str], Combinations, list[str]]:
    """Give each coefficient's name, estimate and meaning, implied ones included."""
    design, coefficients = analysis.model.design, analysis.model.coefficients
    names, meanings = list(design.names), _describe_columns(design)
    estimates, whitened = coefficients.values[:, 0], coefficients.spread(coefficients.root)
    rows = np.eye(len(names))
    for implied in reversed(_implied_effects(design)):
        parts, position = np.flatnonzero(implied.row), implied.after + 1
        names.insert(position, implied.name)
        meanings.insert(position, implied.meaning)
        estimates = np.insert(estimates, position, implied.row[parts] @ estimates[parts])
        whitened = np.insert(whitened, position, implied.row[parts] @ whitened[parts], axis=0)
        rows = np.insert(rows, position, implied.row, axis=0)
    # Leaving aliased columns out changes the meaning of those that they were aliased with.
    for position in np.flatnonzero(np.isnan(coefficients.estimate(rows)[:, 0])).tolist():
        meanings[position] = _ALIASED if np.isnan(estimates[position]) else _ENTANGLED
    return (
        names,
        Combinations(analysis, estimates[:, np.newaxis], np.nan_to_num(whitened)),
        meanings,
    )


def _describe_columns(design: Design) -> list[str]:
    """Say in words what each column's coefficient is."""
    meanings = []
    for piece in design.pieces:
        phrases = [_phrases(design, piece, variable) for variable in piece.codings]
        for combination in product(*reversed(phrases)):
            meanings.append(_sentence(design, piece, combination[::-1]))
    return meanings


def _implied_effects(design: Design) -> list[_Implied]:
    """List the omitted level of each sum-coded main effect: minus the sum of the others."""
    implied = []
    for piece in design.pieces:
        for variable, coding in piece.codings.items():
            is_sum_coded = _is_reduced(coding) and design.contrasts[variable].name == "sum"
            if coding is not None and coding.size and is_sum_coded and len(piece.codings) == 1:
                omitted = int(np.argmin(coding.sum(axis=1)))
                level = _levels(design, variable)[omitted]
                row = np.zeros(len(design.names))
                row[piece.columns] = coding[omitted]
                meaning = f"implied: {_sentence(design, piece, (_deviation(level),))}"
                name = f"{variable.label}[S.{level}]"
                implied.append(_Implied(name, piece.columns.stop - 1, row, meaning))
    return implied


def _levels(design: Design, variable: Variable) -> list[object]:
    values = design.values[variable]
    return [] if isinstance(values, np.ndarray) else list(values.levels)


def _is_reduced(coding: Floats | None) -> bool:
    return coding is not None and coding.shape[1] < coding.shape[0]


def _deviation(level: object) -> str:
    return f"{level} minus the mean of the levels"


def _phrases(design: Design, piece: Piece, variable: Variable) -> list[str]:
    """Describe each of the columns that one variable contributes to a `Piece` of the design."""
    values, coding = design.values[variable], piece.codings[variable]
    if isinstance(values, np.ndarray) or coding is None:
        width = values.shape[1] if isinstance(values, np.ndarray) else 1
        if width == 1:
            return [f"slope of {variable.label}"]
        part = "degree" if getattr(variable.node, "function", None) == "poly" else "column"
        return [f"{part} {number} of {variable.label}" for number in range(1, width + 1)]
    levels, name = _levels(design, variable), design.contrasts[variable].name
    if not _is_reduced(coding):
        return [f"at {level}" for level in levels]
    if name == "treatment":
        reference = levels[int(np.argmin(coding.sum(axis=1)))]
        return [f"{level} minus {reference}" for level in levels if level != reference]

    return {
        "sum": lambda: [_deviation(levels[i]) for i in np.argmax(coding, axis=0)],
        "diff": lambda: [f"{b} minus {a}" for a, b in pairwise(levels)],
        "helmert": lambda: [
            f"({level} minus the mean of the earlier levels) / {i}"
            for i, level in enumerate(levels[1:], 2)
        ],
        "poly": lambda: [f"degree {i} trend over {variable.label}" for i in range(1, len(levels))],
        "own": lambda: [_weighted_sum(row, levels) for row in _estimated_weights(coding)],
    }[name]()


def _estimated_weights(coding: Floats) -> Floats:
    """Find what each column of a coding estimates, as weights on the levels' means."""
    return np.linalg.inv(np.column_stack([np.ones(len(coding)), coding]))[1:]


def _weighted_sum(weights: Floats, levels: list[object]) -> str:
    parts = [
        f"{'-' if weight < 0 else '+'} {abs(weight):.4g} {level}"
        for weight, level in zip(weights, levels, strict=True)
        if abs(weight) > 1e-12 * np.abs(weights).max()
    ]
    return " ".join(parts).removeprefix("+ ")


def _sentence(design: Design, piece: Piece, phrases: tuple[str, ...]) -> str:
    """Join a column's phrases, and say at what values of other variables they hold."""
    is_place = [c is not None and not _is_reduced(c) for c in piece.codings.values()]
    places = list(compress(phrases, is_place))
    changes = list(compress(phrases, (not flag for flag in is_place)))
    if len(changes) > 1:
        head = " by ".join(f"({change})" for change in changes)
    else:
        head = changes[0] if changes else "mean"
    # If another piece of the design multiplies this one's contrasts and slopes by a further
    # variable, the coefficient applies only at that variable's baseline, which must be stated.
    term = Term(tuple(piece.codings))
    held = {
        variable: None
        for other in design.pieces
        if other is not piece and _modifies(term, piece, other)
        for variable in other.codings
        if variable not in term.members
    }
    return ", ".join([" ".join([head, *places]), *(_baseline(design, v) for v in held)])


def _modifies(term: Term, piece: Piece, other: Piece) -> bool:
    needed = {v for v, coding in piece.codings.items() if coding is None or _is_reduced(coding)}
    return needed <= set(other.codings) and not set(other.codings) <= term.members


def _baseline(design: Design, variable: Variable) -> str:
    if variable not in design.contrasts:
        return f"at {variable.label} = 0"
    contrast = design.contrasts[variable]
    if contrast.name != "treatment":
        return f"averaged over {variable.label}"
    reference = _levels(design, variable)[0] if contrast.setting is None else contrast.setting
    return f"at {variable.label} = {reference}"
