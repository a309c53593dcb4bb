"""Choose what the report of a fit shows to a lay reader, and what goes in its technical part."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from catformula.core.labels import shortened
from catformula.core.level_order import levels_along_line
from catformula.core.progress import with_progress
from catformula.core.thresholds import SIGNIFICANCE_LEVEL
from catformula.core.types import AnovaType, Floats
from catformula.display.noted_table import notes_of
from catformula.display.numbers import format_name
from catformula.display.panels import Breakdown, TermBars
from catformula.display.report import Findings, Section, unless_impossible
from catformula.display.summary import Chart, Table
from catformula.errors import LimitError, counted
from catformula.formula.terms import Term
from catformula.inference.analysis import Analysis
from catformula.inference.overfitting import by_chance
from catformula.inference.rows import ratio
from catformula.linear.nesting import is_crossed
from catformula.results.means import emmeans
from catformula.results.pooling import pooling_notes_of
from catformula.results.report import opening
from catformula.results.report.gaps import clearest_gap
from catformula.results.report.lacking import (
    changed_by_curves,
    find_curves,
    find_interactions,
    worth_estimating,
)
from catformula.results.report.layout import Effect, lay_out
from catformula.results.report.opening import ByTerm, significant
from catformula.results.report.sentences import describe_gap, describe_no_gap, name_term, title_term
from catformula.results.report.views import View, view_of
from catformula.results.rows import layout_of
from catformula.results.tables import importance

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_RANKED = 30
_MOST_UNPROVEN = 3  # the terms that are shown when none is significant
_MOST_COMPARED, _MOST_PAIRS_COMPARED, _MOST_LINES_DRAWN = 6, 18, 6
# Ranking the terms by importance takes time proportional to the cube of the number of columns for
# each order of entry. So the report skips it if a design has both many columns and many terms.
_MOST_COLUMNS_RANKED, _FEW_TERMS = 400, 7
_OF_THE_SCALE = (
    "That may only reflect that a share cannot pass 0 or 100%: as log odds, the two effects may "
    "add up."
)


@dataclass(frozen=True)
class Evidence:
    """What a kind of fit brings to its report.

    Attributes
    ----------
    overall
        The p-value of all the terms together.
    pvalues_of
        Gives the terms' p-values in a table of some type, for this fit or a wider one.
    shares
        Gives each term's share of the variation, corrected for chance.
    compare
        Tabulates the differences between a view's levels.
    cautions
        What may make the conclusions wrong.
    picture_of
        Gives a chart of a view, if this kind of fit has one.
    vanishes_as_log_odds
        Tells whether an interaction is known not to be significant on the logit scale, in a fit
        that has it or lacks it.
    base
        What the data consists of, if that is not just its cases.
    """

    overall: float
    pvalues_of: Callable[[Any, AnovaType], dict[Term, float]]
    shares: Callable[[], pd.Series]
    compare: Callable[[View], Table]
    cautions: Sequence[str]
    picture_of: Callable[[View], Chart | None] = lambda _: None
    vanishes_as_log_odds: Callable[[Any, Term], bool] = lambda *_: False
    base: str = ""


def find(analysis: Analysis, type: AnovaType, evidence: Evidence) -> Findings:
    """Say which terms matter and how, from the most important down."""
    model, pvalues = analysis.model, evidence.pvalues_of(analysis, type)
    name = model.cells.sample.labels.brief(model.cells.formula.response_name)
    findings = Findings(f"What predicts {format_name(name)}")
    shares, explained = _shares(analysis, evidence, findings)
    ranks = shares or {term: -np.nan_to_num(pvalue, nan=1) for term, pvalue in pvalues.items()}
    pvalues = {term: pvalues[term] for term in sorted(pvalues, key=lambda term: -ranks[term])}
    curves, curved = find_curves(analysis, list(pvalues), findings)
    # A curve that is left out can pass for an interaction, so the search allows for the curves.
    added = find_interactions(analysis, curved, findings)
    estimated = {term: added[term] for term in worth_estimating(curved.model, list(added))}
    given_others = evidence.pvalues_of(analysis, 2)
    changed = (
        changed_by_curves(given_others, evidence.pvalues_of(curved, 2), curves) if curves else {}
    )
    effects = _examine_all(curved, _tests_shown(pvalues, curves, changed, estimated), evidence)
    effects, pairs = _in_order(curved, effects, evidence)
    unseen = [term for term in added if term not in estimated]

    is_found = bool(opening.firm_terms(pvalues) or curves or added)
    findings.opening.append(
        opening.describe_fit(analysis, evidence.base, evidence.overall, explained, is_found)
    )
    is_related = model.has_intercept and (is_found or evidence.overall < SIGNIFICANCE_LEVEL)
    terms = opening.describe_terms(analysis, pvalues, shares, type, is_related)
    paragraphs = [f"{terms} {opening.describe_curves(model, curves, changed)}".strip()]
    quotable = significant({term: effect.pvalue for term, effect in effects.items()})
    for term in quotable[:2] if is_related else []:
        lead = opening.describe_interactions(analysis, pairs + unseen) if term in pairs[:1] else ""
        sentence = effects[term].sentence if effects[term].gap else ""
        paragraphs.append(f"{lead} {sentence}".strip())
    findings.opening += filter(None, paragraphs)
    if len(pvalues) > 1:
        findings.ranking = _ranking(analysis, pvalues, shares, type)
    shown = list(effects.values())
    findings.key = opening.describe_tables(analysis, [x.view for x in shown if x.view], type)
    credited = shares if shares and evidence.overall < SIGNIFICANCE_LEVEL else {}
    findings.cautions[:0] = [
        *opening.cautions_on_data(analysis),
        *evidence.cautions,
        *opening.cautions_on_curves(model, curves),
        *opening.cautions_on_interactions(model, added, unseen),
        *opening.cautions_on_terms(analysis, pvalues, given_others, credited, [*curves, *changed]),
    ]
    _compare_levels(shown[:_MOST_COMPARED], evidence, findings)
    lay_out(shown, findings)
    findings.cautions.append(opening.CAUSES)
    return findings


def adjusted_shares(analysis: Analysis) -> pd.Series:
    """Give each term's importance, corrected for chance, as a share of the variation."""
    shares = importance(analysis, adjusted=True, seed=0)
    shares *= ratio(layout_of(analysis).size_unit, analysis.response.total_sum_sq)
    return shares


def _shares(
    analysis: Analysis, evidence: Evidence, findings: Findings
) -> tuple[ByTerm | None, float]:
    """Give each term's share of the variation, and that of all together; None or NaN if unknown."""
    model, explained = analysis.model, np.nan
    with unless_impossible(findings.cautions, "the importance of each term"):
        if len(model.terms) > _FEW_TERMS and model.full.space.basis.width > _MOST_COLUMNS_RANKED:
            explained = by_chance(analysis, model.full.blocks).adjusted
            raise LimitError("The model is too large to rank its terms here. Call importance().")
        shares = evidence.shares()
        if np.isfinite(shares).all():
            table = Table("", "", shares.sort_values(ascending=False).to_frame("share"))
            title = "Importance: what each term adds, averaged over the orders of entry"
            findings.details.append(Section(title, [table], " ".join(notes_of(shares))))
            return dict(zip(model.terms, shares, strict=True)), shares.sum()
    return None, explained


def _ranking(
    analysis: Analysis, pvalues: ByTerm, shares: ByTerm | None, type: AnovaType
) -> TermBars:
    terms, labels = list(pvalues)[:_MOST_RANKED], analysis.model.cells.sample.labels
    tests: Floats = np.array([pvalues[term] for term in terms])
    caption = f"Each p-value tests a term allowing for {opening.ALLOWING_FOR[type]} (type {type})."
    if shares:
        caption = (
            "Importance: each term's share of the variation, corrected for chance. Terms that "
            f"overlap share the credit. {caption}"
        )
    if any(tests >= SIGNIFICANCE_LEVEL):
        caption += " Grey terms are not significant."
    if len(terms) < len(pvalues):
        caption += f" The technical tables have {counted(len(pvalues) - len(terms), 'more term')}."
    sizes = np.array([shares[term] for term in terms]) if shares else None
    names = [title_term(term, labels) for term in terms]
    return TermBars(names, sizes, tests, tests >= SIGNIFICANCE_LEVEL, caption)


def _tests_shown(
    pvalues: ByTerm, curves: ByTerm, changed: ByTerm, added: ByTerm
) -> dict[Term, tuple[float, str]]:
    """Choose the terms that matter, or failing those the first few.

    Each gets the p-value of its heading, and what the heading says of that test.
    """
    shown = {}
    for term, pvalue in pvalues.items():
        if term in changed:
            shown[term] = (
                changed[term],
                ", allowing for the curve" + ("s" if len(curves) > 1 else ""),
            )
        elif pvalue < SIGNIFICANCE_LEVEL:
            shown[term] = pvalue, ""
        elif term in curves:
            shown[term] = curves[term], ", as a curve"
    shown |= {term: (pvalue, "") for term, pvalue in added.items()}
    mains = [term for term in pvalues if len(term.variables) == 1]
    return shown or {term: (pvalues[term], "") for term in mains[:_MOST_UNPROVEN]}


def _examine_all(
    analysis: Analysis, shown: Mapping[Term, tuple[float, str]], evidence: Evidence
) -> dict[Term, Effect]:
    effects, seen = {}, set()
    for term, (pvalue, remark) in with_progress(shown.items(), "Reporting", "terms"):
        # Terms such as x and I(x^2) have the same table.
        quantities = frozenset(
            v if analysis.model.cells.is_factor(v) else frozenset(v.columns) for v in term.variables
        )
        if quantities not in seen:
            seen.add(quantities)
            effect = _examine(analysis, term, pvalue, evidence)
            effects[term] = replace(effect, title=effect.title + remark)
    return effects


def _in_order(
    analysis: Analysis, effects: dict[Term, Effect], evidence: Evidence
) -> tuple[dict[Term, Effect], list[Term]]:
    """Order the effects, and list the two-way interactions that the opening may name.

    The strongest of those comes second, since it qualifies the main effects. Any that may be due to
    the scale come last.
    """
    model = analysis.model
    pairs = [term for term in effects if len(term.variables) == 2 and is_crossed(model, term)]
    doubtful = {
        pair: replace(effects[pair], sentence=f"{effects[pair].sentence} {_OF_THE_SCALE}")
        for pair in pairs[:_MOST_COMPARED]
        if effects[pair].view and evidence.vanishes_as_log_odds(analysis, pair)
    }
    pairs, firm = ([term for term in terms if term not in doubtful] for terms in (pairs, effects))
    return {term: effects[term] for term in [*firm[:1], *pairs[:1], *firm]} | doubtful, pairs


def _examine(analysis: Analysis, term: Term, pvalue: float, evidence: Evidence) -> Effect:
    model, reasons = analysis.model, list[str]()
    title = title_term(term, model.cells.sample.labels)
    with unless_impossible(reasons, f"the figures for {name_term(term, model)}"):
        view = view_of(analysis, term)
        if not pvalue < SIGNIFICANCE_LEVEL:
            view = replace(view, table=replace(view.table, is_shaded=False))
            verdict = "cannot be tested" if np.isnan(pvalue) else "may be only chance"
            return Effect(title, pvalue, f"These differences {verdict}.", view)
        if gap := clearest_gap(view):
            chart = _line_chart(view) or evidence.picture_of(view)
            return Effect(title, pvalue, describe_gap(view, gap), view, gap, chart)
        return Effect(title, pvalue, describe_no_gap(view.table), view)
    return Effect(title, pvalue, reasons[0])


def _compare_levels(effects: Sequence[Effect], evidence: Evidence, findings: Findings) -> None:
    """Add the pairwise comparisons of the significant factors to the technical part."""
    for effect in effects:
        if not (effect.view and effect.view.grid.factors):
            continue
        analysis, grid, pooling = effect.view.analysis, effect.view.grid, []
        if analysis.model.cells.formula.errors:
            pooling = pooling_notes_of(notes_of(emmeans(analysis, grid, SIGNIFICANCE_LEVEL)))
        n_pairs = sum(math.comb(len(family.levels), 2) for family in grid.families)
        if effect.pvalue < SIGNIFICANCE_LEVEL and n_pairs <= _MOST_PAIRS_COMPARED:
            with unless_impossible(findings.cautions, f"the comparisons for {effect.title}"):
                table = evidence.compare(effect.view)
                findings.details.append(Section(f"Comparisons for {effect.title}", [table]))
                pooling = pooling_notes_of(notes_of(table.frame)) or pooling
        findings.cautions += pooling[: not pooling_notes_of(findings.cautions)]


def _line_chart(view: View) -> Chart | None:
    """Draw an interaction as lines, if one of its two variables has an order for them to follow."""
    cells, table = view.analysis.model.cells, view.table
    is_in_range = np.array_equal(table.adjusted, table.as_written(table.adjusted))
    is_drawable = is_in_range and not table.is_small.any() and table.adjusted.shape[1] <= 2
    if table.index.nlevels != 2 or not is_drawable:
        return None
    keys = {v.name: cells.key(v) for v in cells.factors}
    for across, name in enumerate(view.grid.index.names):
        is_path = (
            across < view.n_banded or len(levels_along_line(keys[name])) == keys[name].n_levels
        )
        if is_path and len(table.index.unique(1 - across)) <= _MOST_LINES_DRAWN:
            what = f"Mean {cells.sample.labels.title(cells.formula.response_name)}"
            what = what if table.columns is None else f"Share of {table.columns[-1]}"
            draw = partial(_draw_lines, table, across, what)
            return Chart("The adjusted figures, with their 95% intervals", draw, 2.8)
    return None


def _draw_lines(table: Breakdown, across: int, what: str, *, ax: "Axes") -> "Axes":
    from catformula.display.plots.intervals import draw_interaction

    columns = {"estimate": table.adjusted, "lower": table.lower, "upper": table.upper}
    frame = pd.DataFrame({k: table.as_written(x[:, -1]) for k, x in columns.items()}, table.index)
    lines = {
        level: frame.xs(level, level=1 - across).reindex(table.index.unique(across))
        for level in table.index.unique(1 - across)
    }
    x_title, legend = (shortened(table.index.names[i]) for i in (across, 1 - across))
    return draw_interaction(lines, (x_title, what, legend), "", table.columns is not None, True, ax)
