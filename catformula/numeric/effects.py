"""Tables of effects: the fitted means split into parts that average zero over the cases.

An interaction's effects average zero within every level of each term that it contains. The main
effects are those of Minka's response tables. No table depends on the order of the terms or on the
coding.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from catformula.core.options import check_alpha, check_flag
from catformula.core.rounding import without_noise
from catformula.core.thresholds import NEGLIGIBLE, ROUNDING
from catformula.core.types import Floats
from catformula.display.noted_table import with_notes
from catformula.formula.terms import Term
from catformula.inference.analysis import Analysis
from catformula.inference.combinations import Combinations
from catformula.linear.marginal_means import at_reference
from catformula.linear.model import LinearModel
from catformula.linear.nesting import own_contrasts
from catformula.linear.solvers.matrices import group_indicators
from catformula.results.means import intervals
from catformula.results.pooling import checks_pooling
from catformula.results.terms import label_terms


@dataclass(frozen=True)
class _EffectRows:
    """A term's levels, and their effects as combinations of the coefficients; NaN if undefined."""

    labels: pd.Index
    rows: Floats


def model_tables(analysis: Analysis, se: bool, alpha: float) -> dict[str, Any]:
    """Give the effects of each term that is made of factors, with standard errors if `se`."""
    check_flag("se", se)
    check_alpha(alpha)
    tables = {}
    for term, effect in _effect_rows(analysis.model).items():
        name = label_terms(analysis, [term])
        if se:
            tables[name] = _with_errors(analysis, effect, alpha)
        else:
            values = Combinations.of_rows(analysis, effect.rows).values[:, 0]
            tables[name] = pd.Series(values, effect.labels, name=term.label)
    return tables


@checks_pooling
def _with_errors(analysis: Analysis, effect: _EffectRows, alpha: float) -> pd.DataFrame:
    table = intervals(Combinations.of_rows(analysis, effect.rows), effect.labels, alpha)
    return with_notes(table, *analysis.notes)


def _effect_rows(model: LinearModel) -> dict[Term, _EffectRows]:
    """Express the effects of each term that is made of factors, with covariates at their means."""
    cells = model.cells
    # A term such as a:x makes the means depend on a, even if a is not a term itself.
    parts = list(dict.fromkeys([Term(()), *(Term(model.factors_of(t)) for t in model.terms)]))
    blocks = [model.block(part) for part in parts]
    contrasts = [
        own_contrasts(block, [model.block(p) for p in parts if part.contains(p)], model.weights)
        for part, block in zip(parts, blocks, strict=True)
    ]
    indicators = sparse.hstack(
        [group_indicators(block.ids, block.n_groups, np.ones(cells.n_cells)) for block in blocks],
        "csr",
    )
    weighted = sparse.csr_array(indicators.multiply(model.weights[:, np.newaxis])).T
    factors = {v: cells.key(v) for v in cells.predictors if cells.is_factor(v)}
    means = model.design.sparse(
        at_reference(cells.predictors, factors, cells.n_cells), cells.n_cells
    )

    # Regress the fitted means on columns that satisfy the sum-to-zero constraints. The means enter
    # as rows of the design and not as numbers, so each effect comes out as a linear combination of
    # the model's coefficients, from which its standard error follows.
    coding = linalg.block_diag(*contrasts)
    gram = coding.T @ ((weighted @ indicators) @ coding)
    coding, gram = (
        coding / np.sqrt(np.diag(gram)),
        gram / np.sqrt(np.outer(np.diag(gram), np.diag(gram))),
    )
    values, vectors = np.linalg.eigh(gram)
    is_null = values < ROUNDING * values[-1]
    solved = coding @ vectors[:, ~is_null] / np.sqrt(values[~is_null])
    rows = solved @ (solved.T @ (weighted @ means).toarray())
    # An effect that the constraints fix at zero must not keep its rounding error.
    rows = without_noise(rows, NEGLIGIBLE * np.abs(rows).max(axis=0))
    is_confounded = np.abs(coding @ vectors[:, is_null]).sum(axis=1) > 1e-6 * np.abs(coding).sum(
        axis=1
    )
    rows[is_confounded] = np.nan

    ends = np.cumsum([block.n_groups for block in blocks])
    by_part = dict(zip(parts, np.split(rows, ends[:-1]), strict=True))
    return {
        term: _EffectRows(
            cells.labels(term.variables, cells.group(term.variables).keys), by_part[term]
        )
        for term in model.terms
        if not model.scores_of(term)
    }
