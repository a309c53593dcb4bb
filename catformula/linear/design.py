"""The coded design matrix, from patsy: dense for ordinary models, sparse for large ones."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
import patsy
from patsy.categorical import C
from scipy import sparse

from catformula import _limits
from catformula._factor import Contrast, Factor
from catformula._typing import Floats
from catformula.data.cells import Cells, Predictor, Score
from catformula.errors import FormulaError
from catformula.formula.terms import Term, Variable

CODINGS = ("treatment", "sum", "helmert", "diff", "poly")
INTERCEPT = "Intercept"


@dataclass(frozen=True)
class Piece:
    """Adjacent columns of one term: the product of a coding for each of some variables.

    A factor's coding has a row for each level; a score's is None.
    """

    term: Term
    codings: dict[Variable, Floats | None]
    columns: slice


class Design:
    """The columns of a formula's model under a coding, in the order of its terms."""

    def __init__(self, cells: Cells, contrasts: str) -> None:
        self.cells = cells
        terms = [*[Term(())] * cells.formula.intercept, *cells.formula.terms]
        least_width = sum(math.prod(_least_width(cells, v) for v in t.variables) for t in terms)
        _limits.DENSE_COLUMNS.check(least_width, "A table of coefficients would have at least")

        self.contrasts = {
            variable: predictor.contrast or Contrast(contrasts)
            for variable, predictor in cells.predictors.items()
            if isinstance(predictor, Factor)
        }
        self._lookups = {v: patsy.LookupFactor(_label(v)) for v in cells.predictors}
        patsy_terms = {t: patsy.Term([self._lookups[v] for v in t.variables]) for t in terms}
        first_cell = self._as_patsy_data(
            {v: p.take(np.arange(1)) for v, p in cells.predictors.items()}
        )
        for variable, contrast in self.contrasts.items():
            coding = _AsInR(_patsy_contrast(variable, cells.key(variable), contrast))
            first_cell[_label(variable)] = C(first_cell[_label(variable)], coding)
        (self._info,) = patsy.design_matrix_builders(
            [list(patsy_terms.values())], lambda: iter([first_cell]), patsy.EvalEnvironment([])
        )

        # patsy moves the terms with scores to the end; put its columns back in R's order.
        positions = np.arange(len(self._info.column_names))
        slices = [self._info.term_slices[term] for term in patsy_terms.values()]
        self._order = np.concatenate([positions[:0], *(positions[part] for part in slices)])
        self.names = [self._info.column_names[position] for position in self._order]
        self.pieces = self._list_pieces(patsy_terms)

    def dense(self, predictors: Mapping[Variable, Predictor], n_rows: int) -> Floats:
        """Have patsy build the matrix."""
        if not predictors or not n_rows:
            return np.ones((n_rows, len(self.names)))
        keep_all = patsy.NAAction(NA_types=[])
        data = self._as_patsy_data(predictors)
        (matrix,) = patsy.build_design_matrices([self._info], data, NA_action=keep_all)
        return np.asarray(matrix)[:, self._order]

    def sparse(self, predictors: Mapping[Variable, Predictor], n_rows: int) -> Any:
        """Build the same matrix without storing its zeros."""
        parts = [self.sparse_piece(piece, predictors, n_rows) for piece in self.pieces]
        return sparse.csr_array(sparse.hstack(parts))

    def sparse_piece(
        self, piece: Piece, predictors: Mapping[Variable, Predictor], n_rows: int
    ) -> Any:
        """Build the columns of one piece."""
        parts = [sparse.csr_array(np.ones((n_rows, 1)))]
        for variable, coding in piece.codings.items():
            predictor = predictors[variable]
            if isinstance(predictor, Score):
                parts.append(sparse.csr_array(predictor.matrix))
            else:
                rows = sparse.csr_array(coding)
                entries = np.diff(rows.indptr)[predictor.codes].sum()
                _limits.DESIGN_ENTRIES.check(entries, f"Under its coding, {variable.label} takes")
                parts.append(rows[predictor.codes])
        return reduce(_sparse_row_products, parts)

    def _list_pieces(self, patsy_terms: dict[Term, Any]) -> list[Piece]:
        variable_of = {lookup: variable for variable, lookup in self._lookups.items()}
        pieces, start = [], 0
        for term, patsy_term in patsy_terms.items():
            for part in self._info.term_codings[patsy_term]:
                matrices = {lookup: c.matrix for lookup, c in part.contrast_matrices.items()}
                codings = {variable_of[lookup]: matrices.get(lookup) for lookup in part.factors}
                pieces.append(Piece(term, codings, slice(start, start + part.num_columns)))
                start += part.num_columns
        return pieces

    def _as_patsy_data(self, predictors: Mapping[Variable, Predictor]) -> dict[str, Any]:
        """Hand patsy finished columns, so that it evaluates no text."""
        return {
            _label(variable): predictor.matrix
            if isinstance(predictor, Score)
            else pd.Categorical.from_codes(predictor.codes, [str(x) for x in predictor.levels])
            for variable, predictor in predictors.items()
        }


class _AsInR:
    """A patsy coding that falls back on indicators where all of a factor's columns are needed.

    So ``0 + a`` gives cell means under any coding; patsy's own would give a mean and contrasts.
    """

    def __init__(self, coding: Any) -> None:
        self.code_without_intercept = coding.code_without_intercept
        self.code_with_intercept = patsy.Treatment().code_with_intercept


def _label(variable: Variable) -> str:
    return f"`{INTERCEPT}`" if variable.label == INTERCEPT else variable.label


def _least_width(cells: Cells, variable: Variable) -> int:
    predictor = cells.predictors[variable]
    return predictor.matrix.shape[1] if isinstance(predictor, Score) else predictor.n_levels - 1


def _patsy_contrast(variable: Variable, factor: Factor, contrast: Contrast) -> Any:
    if factor.n_levels == 1:
        return patsy.Treatment()
    if contrast.name in ("helmert", "diff"):
        return patsy.Helmert() if contrast.name == "helmert" else patsy.Diff()
    if contrast.name == "poly":
        if (
            contrast.setting
            and not len(set(contrast.setting)) == len(contrast.setting) == factor.n_levels
        ):
            raise FormulaError(f"{variable.label} needs {factor.n_levels} scores that all differ.")
        return patsy.Poly(contrast.setting)
    position = None
    if contrast.setting is not None:
        if contrast.setting not in list(factor.levels):
            raise FormulaError(
                f"No usable row has the level {contrast.setting!r} that {variable.label} names. "
                "Choose another."
            )
        position = list(factor.levels).index(contrast.setting)
    return patsy.Treatment(position) if contrast.name == "treatment" else patsy.Sum(position)


def _sparse_row_products(left: Any, right: Any) -> Any:
    """Multiply every column of `left` with every column of `right`; left varies fastest."""
    n_rows, shape = left.shape[0], (left.shape[0], left.shape[1] * right.shape[1])
    _limits.DESIGN_ENTRIES.check(
        np.diff(left.indptr) @ np.diff(right.indptr).astype(float), "The design has"
    )
    row_of_entry = np.repeat(np.arange(n_rows), np.diff(left.indptr))
    paired = right[row_of_entry].tocoo()  # for each entry of left, its row of right
    values = paired.data * left.data[paired.row]
    columns = paired.col.astype(np.int64) * left.shape[1] + left.indices[paired.row]
    return sparse.csr_array((values, (row_of_entry[paired.row], columns)), shape=shape)
