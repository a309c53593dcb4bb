"""Look for what a formula lacks: a curve in a covariate, or an interaction."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence

import numpy as np

from catformula.core.thresholds import SIGNIFICANCE_LEVEL
from catformula.core.types import Floats
from catformula.data.cells import Score
from catformula.display.noted_table import notes_of
from catformula.display.numbers import is_pvalue_name, reported_pvalue
from catformula.display.report import Findings, Section, unless_impossible
from catformula.display.summary import Table
from catformula.errors import DesignError, counted
from catformula.formula.terms import Term, Variable
from catformula.inference.analysis import Analysis
from catformula.linear.bands import bands_of, derived_score
from catformula.linear.model import LinearModel
from catformula.linear.nesting import lacking_pairs
from catformula.results.effect_sizes import added_row
from catformula.results.tables import interactions

_MOST_LISTED = 30
# Each search stops at this much of `_work_of`, which takes about a second on a large sample.
# Estimating an interaction's means costs several times as much as testing it.
_MOST_WORK, _COST_OF_MEANS = 2.5e7, 4


def find_curves(
    analysis: Analysis, ranked: Sequence[Term], findings: Findings
) -> tuple[dict[Term, float], Analysis]:
    """Find the covariates that a curve improves on, and fit the model that has those curves.

    The p-values have Holm's adjustment.
    """
    model, curves, slopes = analysis.model, {}, dict[Term, Term]()
    if not model.has_intercept:
        return {}, analysis
    for term in (term for term in ranked if len(term.variables) == 1):
        # Terms such as x and I(x^2) share one curve.
        is_new = not any(shares_quantity(term, other) for other in slopes.values())
        if is_new and (bends := _bends_of(model, term.variables[0])) is not None:
            curve, score = derived_score(model.cells, term.variables[0], "curve", bends)
            curves[curve], slopes[Term((curve,))] = score, term
    if not curves:
        return {}, analysis
    wider = analysis.refit(lambda model: model.with_predictors(curves))
    found: dict[Term, float] = {}
    for term, pvalue in _search(wider, list(slopes), "curve", findings).items():
        # One curve can pass for another, so each must also add to the stronger ones.
        if not found or _adds(wider, term):
            wider, found[slopes[term]] = wider.with_term(term), pvalue
    return found, wider if found else analysis


def shares_quantity(term: Term, covariate: Term) -> bool:
    """Tell whether a term is made of just the columns that a covariate is."""
    mine, theirs = ({x for v in t.variables for x in v.columns} for t in (term, covariate))
    return mine == theirs


def changed_by_curves(
    before: Mapping[Term, float], after: Mapping[Term, float], curves: Collection[Term]
) -> dict[Term, float]:
    """Give the new p-values of the other terms whose verdicts change once the curves are fitted."""
    return {
        term: after[term]
        for term, pvalue in before.items()
        if (pvalue < SIGNIFICANCE_LEVEL) != (after[term] < SIGNIFICANCE_LEVEL)
        and not any(shares_quantity(term, curve) for curve in curves)
    }


def find_interactions(
    analysis: Analysis, fitted: Analysis, findings: Findings
) -> dict[Term, float]:
    """Find the interactions that the formula lacks and that add to the `fitted` model."""
    model, pairs = fitted.model, lacking_pairs(analysis.model)
    if len(_affordable(model, pairs, _MOST_WORK)) < len(pairs):
        pairs.sort(key=_promise_of(fitted), reverse=True)
    return _search(fitted, pairs, "interaction", findings)


def worth_estimating(model: LinearModel, added: Sequence[Term]) -> list[Term]:
    """List the first few interactions that were found, whose means there is time to estimate."""
    return _affordable(model, added, _MOST_WORK / _COST_OF_MEANS)


def _promise_of(analysis: Analysis) -> Callable[[Term], float]:
    """Make a quick rough test of a term: how far the residuals follow it, in standard errors."""
    model = analysis.model
    residuals = (model.responses - analysis.link.fitted(model, model.full)) @ model.coding
    weighted = np.asfortranarray(residuals * model.weights[:, np.newaxis])
    variance = (analysis.response.total_sum_sq - model.all_terms.sum_sq) / model.cells.nobs

    def promise(term: Term) -> float:
        factors, totals, weights = model.factors_of(term), weighted, model.weights
        for score in (model.cells.predictors[variable] for variable in term.variables):
            if isinstance(score, Score):
                centred = score.matrix[:, 0] - np.average(score.matrix[:, 0], weights=model.weights)
                totals, weights = totals * centred[:, np.newaxis], weights * centred**2
        groups = model.cells.group(factors)
        sizes = groups.sum(weights)
        sum_sq = np.sum(groups.sum(totals)[sizes > 0] ** 2 / sizes[sizes > 0, np.newaxis])
        df = max(math.prod(model.cells.key(v).n_levels - 1 for v in factors), 1)
        return float(sum_sq - df * variance) / math.sqrt(df)

    return promise


def _adds(analysis: Analysis, term: Term) -> bool:
    row = added_row(analysis, term)
    return bool(row[reported_pvalue(row)] < SIGNIFICANCE_LEVEL)


def _bends_of(model: LinearModel, variable: Variable) -> Floats | None:
    """Give the columns that free a covariate's table to follow the data, if it has a table.

    They are a step for each band, and for a plain slope also its square.
    """
    score = model.cells.predictors[variable]
    if not isinstance(score, Score) or score.key.n_levels < 3 or not np.ptp(score.matrix):
        return None
    try:
        bands = bands_of(model.cells, variable)
    except DesignError:
        return None
    if score.matrix.shape[1] > 1 or len(bands.scores) > 1:
        return bands.steps
    square = ((score.matrix - score.matrix.mean()) / score.matrix.std()) ** 2
    return np.hstack([square, bands.steps])


def _search(
    analysis: Analysis, lacking: Sequence[Term], kind: str, findings: Findings
) -> dict[Term, float]:
    """Test terms in turn while time allows, and give the adjusted p-values that are significant."""
    terms = _affordable(analysis.model, lacking, _MOST_WORK)
    if is_cut := len(terms) < len(lacking):
        remedy = " interactions() tests them all." if kind == "interaction" else ""
        findings.cautions.append(
            f"To save time, only the {len(terms):,} most promising of the {len(lacking):,} "
            f"possible {kind}s had a full test.{remedy}"
        )
    table = None
    with unless_impossible(findings.cautions, f"the {kind}s"):
        table = interactions(analysis, terms, "bonferroni" if is_cut else "holm")
    if table is None:
        return {}
    # The terms were picked from among all those that are lacking, so all of them count.
    names = list(filter(is_pvalue_name, table.columns))
    table[names] = np.minimum(table[names] * (len(lacking) / len(terms)), 1)
    part = Table("", "", table.head(_MOST_LISTED))
    title = f"The strongest {len(part.frame)} of " if len(part.frame) < len(lacking) else ""
    title += f"{counted(len(lacking), kind)} that the formula lacks"
    remark = f"Each row is what that {kind} alone adds. {notes_of(table)[1]}"
    findings.details.append(Section(title, [part], remark))
    by_label = {term.label: term for term in terms}
    pvalues = table[reported_pvalue(table.columns)]
    return {by_label[x]: p for x, p in pvalues.items() if p < SIGNIFICANCE_LEVEL}


def _affordable(model: LinearModel, terms: Sequence[Term], budget: float) -> list[Term]:
    """Take terms in turn while their work is within a budget. The first is always taken."""
    chosen = list[Term]()
    for term in terms:
        if (cost := _work_of(model, term)) <= budget or not chosen:
            chosen, budget = [*chosen, term], budget - cost
    return chosen


def _work_of(model: LinearModel, term: Term) -> float:
    """Estimate the cost of testing a term: a pass over the cells, and a factorization."""
    added = math.prod(model.cells.key(v).n_levels for v in model.factors_of(term))
    width = model.full.space.basis.width + added
    return width * (model.cells.n_cells + width**2 / 400)
