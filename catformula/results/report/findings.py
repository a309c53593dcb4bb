"""Choose what the report of a fit shows to a lay reader, and what goes in its technical part."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from catformula.core.level_order import levels_along_line
from catformula.core.progress import with_progress
from catformula.core.thresholds import SIGNIFICANCE_LEVEL
from catformula.core.types import AnovaType, Floats
from catformula.display.formats import MOST_COLUMNS
from catformula.display.noted_table import notes_of
from catformula.display.numbers import describe_pvalue, format_name, reported_pvalue
from catformula.display.panels import Breakdown, TermBars
from catformula.display.report import Findings, Part, Section
from catformula.display.summary import Chart, Table
from catformula.errors import DesignError, LimitError, counted
from catformula.formula.terms import Term
from catformula.inference.counts.adjusted_tau import adjust
from catformula.inference.covariance.base import Covariance, ratio
from catformula.linear.nesting import lacking_pairs
from catformula.results.means import emmeans
from catformula.results.plots import draw_means
from catformula.results.pooling import pooling_notes_of
from catformula.results.report import opening
from catformula.results.report.opening import ByTerm, significant
from catformula.results.report.sentences import describe_gap, name_term, title_term
from catformula.results.report.views import Gap, View, clearest_gap, view_of
from catformula.results.tables import importance, interactions

# The lay reader's part is to fit three printed pages. Its length is counted in rows of a table.
_MOST_LINES, _LINES_BESIDE_TABLE, _LINES_PER_INCH, _LETTERS_PER_LINE = 140, 5, 5, 100
_MOST_ROWS_SHOWN, _MOST_RANKED = 12, 30
_MOST_UNPROVEN = 3  # the terms that are shown when none is significant
_MOST_COMPARED, _MOST_PAIRS_COMPARED, _MOST_LINES_DRAWN = 6, 18, 6
# TermBars the terms by importance takes time proportional to the cube of the number of columns for
# each order of entry. So the report skips it if a design has both many columns and many terms.
_MOST_COLUMNS_RANKED, _FEW_TERMS = 400, 7
# The search for interactions stops at this much of `_work_of`, which takes about ten seconds.
_MOST_WORK = 2e8


@dataclass(frozen=True)
class Evidence:
    """What a kind of fit brings to its report.

    Attributes
    ----------
    overall
        The p-value of all the terms together.
    pvalues_of
        Gives the terms' p-values in a table of some type.
    shares
        Gives each term's share of the variation, corrected for chance.
    compare
        Tabulates the differences between a view's levels.
    cautions
        What may make the conclusions wrong.
    picture_of
        Gives a chart of a view, if this kind of fit has one.
    base
        What the data consists of, if that is not just its cases.
    """

    overall: float
    pvalues_of: Callable[[AnovaType], dict[Term, float]]
    shares: Callable[[], pd.Series]
    compare: Callable[[View], Table]
    cautions: Sequence[str]
    picture_of: Callable[[View], Chart | None] = lambda _: None
    base: str = ""


@dataclass(frozen=True)
class _Effect:
    """A term that the report shows, and what it says of it."""

    title: str
    pvalue: float
    sentence: str
    view: View | None = None
    gap: Gap | None = None


def find(covariance: Covariance, type: AnovaType, evidence: Evidence) -> Findings:
    """Say which terms matter and how, from the most important down."""
    cells, pvalues = covariance.model.cells, evidence.pvalues_of(type)
    name = cells.sample.labels.brief(cells.formula.response_name)
    findings = Findings(f"What predicts {format_name(name)}")
    shares, explained = _shares(covariance, evidence, findings)
    ranks = shares or {term: -np.nan_to_num(pvalue, nan=1) for term, pvalue in pvalues.items()}
    pvalues = {term: pvalues[term] for term in sorted(pvalues, key=lambda term: -ranks[term])}
    matter, added = significant(pvalues), _find_interactions(covariance, list(pvalues), findings)
    pairs = [*(t for t in matter if len(t.variables) == 2 and _is_crossed(covariance, t)), *added]
    # The strongest interaction comes early, since it qualifies the main effects.
    shown = [*matter[:1], *pairs[:1], *matter, *pairs]
    shown = shown or [term for term in pvalues if len(term.variables) == 1][:_MOST_UNPROVEN]
    effects = [
        _examine(covariance, term, {**pvalues, **added}[term])
        for term in with_progress(dict.fromkeys(shown), "Reporting", "terms")
    ]
    quoted = [effect.sentence * bool(effect.gap) for effect in effects[:2]]
    if pairs:
        place = int(shown[0] != pairs[0])
        quoted[place] = (
            f"{opening.describe_interactions(covariance, pairs)} {quoted[place]}".strip()
        )
    paragraphs = [
        opening.describe_fit(
            covariance, evidence.base, evidence.overall, explained, bool(matter or added)
        ),
        opening.describe_terms(covariance, pvalues, shares, type),
        *quoted,
    ]
    findings.opening += filter(None, paragraphs)
    if len(pvalues) > 1:
        findings.ranking = _ranking(covariance, pvalues, shares, type)
    findings.key = opening.describe_tables(covariance, [x.view.table for x in effects if x.view])
    credited = shares if shares and evidence.overall < SIGNIFICANCE_LEVEL else {}
    findings.cautions[:0] = [
        *opening.cautions_on_data(covariance),
        *evidence.cautions,
        *opening.cautions_on_terms(covariance, pvalues, evidence.pvalues_of(2), credited),
    ]
    _compare_levels(effects[:_MOST_COMPARED], evidence, findings)
    _lay_out(effects, evidence, findings)
    findings.cautions.append(opening.CAUSES)
    return findings


def adjusted_shares(covariance: Covariance) -> pd.Series:
    """Give each term's importance, corrected for chance, as a share of the variation."""
    shares = importance(covariance, adjusted=True, seed=0)
    shares *= ratio(covariance.size_unit, covariance.total_sum_sq)
    return shares


@contextmanager
def unless_impossible(notes: list[str], what: str) -> Iterator[None]:
    """Let a report go on without a part that the design or a limit rules out."""
    try:
        yield
    except (DesignError, LimitError) as error:
        notes.append(f"Not shown: {what}. {error}")


def _shares(
    covariance: Covariance, evidence: Evidence, findings: Findings
) -> tuple[ByTerm | None, float]:
    """Give each term's share of the variation, and that of all together; None or NaN if unknown."""
    model, explained = covariance.model, np.nan
    with unless_impossible(findings.cautions, "the importance of each term"):
        if len(model.terms) > _FEW_TERMS and model.full.space.basis.width > _MOST_COLUMNS_RANKED:
            plain = ratio(model.all_terms.sum_sq, covariance.total_sum_sq)
            explained = adjust(plain, covariance.chance_share(model.full.blocks))
            raise LimitError("The model is too large to rank its terms here. Call importance().")
        shares = evidence.shares()
        if np.isfinite(shares).all():
            table = Table("", "", shares.sort_values(ascending=False).to_frame("share"))
            title = "Importance: what each term adds, averaged over the orders of entry"
            findings.details.append(Section(title, [table], " ".join(notes_of(shares))))
            return dict(zip(model.terms, shares, strict=True)), shares.sum()
    return None, explained


def _ranking(
    covariance: Covariance, pvalues: ByTerm, shares: ByTerm | None, type: AnovaType
) -> TermBars:
    terms, labels = list(pvalues)[:_MOST_RANKED], covariance.model.cells.sample.labels
    caption = f"Each p-value tests a term allowing for {opening.ALLOWING_FOR[type]} (type {type})."
    if shares:
        caption = f"Importance: each term's share of the variation, corrected for chance. {caption}"
    caption += " Grey terms are not significant." * (significant(pvalues) != list(pvalues))
    if len(terms) < len(pvalues):
        caption += f" The technical tables have {counted(len(pvalues) - len(terms), 'more term')}."
    tests: Floats = np.array([pvalues[term] for term in terms])
    sizes = np.array([shares[term] for term in terms]) if shares else None
    names = [title_term(term, labels) for term in terms]
    return TermBars(names, sizes, tests, tests < SIGNIFICANCE_LEVEL, caption)


def _find_interactions(covariance: Covariance, ranked: list[Term], findings: Findings) -> ByTerm:
    """Give the adjusted p-values of the significant interactions that the formula lacks.

    If there are too many to test, the pairs of the most important predictors come first.
    """
    lacking = lacking_pairs(covariance.model)
    lacking.sort(key=lambda pair: max(ranked.index(Term((v,))) for v in pair.variables))
    pairs, work = list[Term](), 0.0
    for pair in lacking:
        if work + (cost := _work_of(covariance, pair)) <= _MOST_WORK:
            pairs, work = [*pairs, pair], work + cost
    if len(pairs) < len(lacking):
        findings.cautions.append(
            f"To save time, only {len(pairs):,} of the {len(lacking):,} pairs of predictors were "
            "tested for an interaction, the most important first. interactions() tests them all."
        )
    with unless_impossible(findings.cautions, "the interactions"):
        if (table := interactions(covariance, pairs, "holm")) is not None:
            part = Table("", "", table.head(_MOST_RANKED))
            title = f"The strongest {len(part.frame)} of " * (len(part.frame) < len(table))
            title += f"{counted(len(table), 'interaction')} that the formula lacks"
            findings.details.append(Section(title, [part], notes_of(table)[1]))
            by_label = {pair.label: pair for pair in pairs}
            pvalues = table[reported_pvalue(table.columns)]
            return {by_label[x]: p for x, p in pvalues.items() if p < SIGNIFICANCE_LEVEL}
    return {}


def _work_of(covariance: Covariance, pair: Term) -> float:
    """Estimate the cost of testing an interaction: a pass over the cells, and a factorization."""
    model = covariance.model
    added = math.prod(model.cells.key(v).n_levels for v in model.factors_of(pair))
    width = model.full.space.basis.width + added
    return width * (model.cells.n_cells + width**2 / 400)


def _is_crossed(covariance: Covariance, term: Term) -> bool:
    """Tell an interaction from a main effect, and from a nested factor such as ``a/b``."""
    parts = [Term((variable,)) for variable in term.variables]
    return len(parts) > 1 and all(part in covariance.model.terms for part in parts)


def _examine(covariance: Covariance, term: Term, pvalue: float) -> _Effect:
    model, reasons = covariance.model, list[str]()
    title = title_term(term, model.cells.sample.labels)
    with unless_impossible(
        reasons, f"the figures for {name_term(term, model.cells.sample.labels)}"
    ):
        view = view_of(covariance, term)
        if not pvalue < SIGNIFICANCE_LEVEL:
            view = replace(view, table=replace(view.table, is_shaded=False))
            return _Effect(title, pvalue, "These differences may be only chance.", view)
        if gap := clearest_gap(view, is_interaction=_is_crossed(covariance, term)):
            return _Effect(title, pvalue, describe_gap(view, gap), view, gap)
        sentence = "No single comparison is clear enough to quote."
        if view.table.is_small.any():
            sentence += " The effect may come from the levels with few cases."
        return _Effect(title, pvalue, sentence, view)
    return _Effect(title, pvalue, reasons[0])


def _compare_levels(effects: Sequence[_Effect], evidence: Evidence, findings: Findings) -> None:
    """Add the pairwise comparisons of the significant factors to the technical part."""
    for effect in effects:
        if not (effect.view and effect.view.grid.factors):
            continue
        grid = effect.view.grid
        means = emmeans(effect.view.covariance, grid, SIGNIFICANCE_LEVEL)
        pooling = pooling_notes_of(notes_of(means))
        n_pairs = sum(math.comb(len(family.levels), 2) for family in grid.families)
        if effect.pvalue < SIGNIFICANCE_LEVEL and n_pairs <= _MOST_PAIRS_COMPARED:
            with unless_impossible(findings.cautions, f"the comparisons for {effect.title}"):
                table = evidence.compare(effect.view)
                findings.details.append(Section(f"Comparisons for {effect.title}", [table]))
                pooling = pooling_notes_of(notes_of(table.frame)) or pooling
        findings.cautions += pooling[: not pooling_notes_of(findings.cautions)]


def _lay_out(effects: Sequence[_Effect], evidence: Evidence, findings: Findings) -> None:
    """Fill the lay reader's pages with the effects in turn, and put the rest in the details."""
    texts = [findings.title, *findings.opening, findings.key, *findings.cautions]
    room = _MOST_LINES - sum(map(_lines_of, texts))
    room -= sum(map(_lines_of, findings.ranking.names)) if findings.ranking else 0
    whole, is_full = [], False
    for effect in effects:
        parts: list[Part] = [effect.sentence]
        table = effect.view and effect.view.table
        section = Section(f"{effect.title} ({describe_pvalue(effect.pvalue)})", parts)
        short = _abridged(table, effect.gap) if table else None
        needed = _LINES_BESIDE_TABLE + sum(map(_lines_of, [section.title, effect.sentence, short]))
        is_full = is_full or needed > room
        if is_full or short is not table:
            whole.append(replace(section, parts=[*parts, table] if table else parts))
        if not is_full:
            room -= needed
            remark = "The technical part has the whole table." * (short is not table)
            findings.sections.append(replace(section, remark=remark))
            parts += filter(None, [short])
    for effect, section in zip(effects, findings.sections, strict=False):
        chart = effect.view and (_line_chart(effect.view) or evidence.picture_of(effect.view))
        if chart and effect.gap and _lines_of(chart) < room:
            section.parts.insert(1, chart)
            room -= _lines_of(chart)
    if is_full:
        n_more = len(effects) - len(findings.sections)
        findings.key += f" The technical part has the tables of {counted(n_more, 'more term')}."
    findings.details[:0] = whole


def _lines_of(part: Part | None) -> float:
    """Estimate the printed height of a part."""
    if isinstance(part, Breakdown):
        # The labels have less room in a table of many columns, and its figures can take two lines.
        is_wide = part.is_wide
        letters = np.array([len(str(label)) for label in part.index]) * (5 if is_wide else 3)
        return np.maximum(np.ceil(letters / _LETTERS_PER_LINE), 1 + is_wide).sum() + 2 * is_wide
    if isinstance(part, Chart):
        return part.height * _LINES_PER_INCH + 2
    return math.ceil(len(part) / _LETTERS_PER_LINE) if isinstance(part, str) else 0


def _abridged(table: Breakdown, gap: Gap | None) -> Breakdown:
    """Cut a long or wide table down to what its sentence quotes and its largest levels."""
    n_rows, n_columns = table.adjusted.shape
    if n_rows <= _MOST_ROWS_SHOWN + 2 and n_columns <= MOST_COLUMNS:
        return table
    sizes, shares = np.zeros(n_rows) if table.cases is None else table.cases.copy(), table.overall
    n_shown = n_rows if n_rows <= _MOST_ROWS_SHOWN + 2 else _MOST_ROWS_SHOWN
    if gap:
        if table.index.nlevels > 1 and n_shown < n_rows:
            # An interaction is clearest in the two outer levels that the sentence compares.
            outer = table.index.get_level_values(0)
            is_quoted = outer.isin(outer[gap.rows])
            sizes, n_shown = np.where(is_quoted, sizes, -1), min(n_shown, is_quoted.sum())
        sizes[gap.rows], shares = np.inf, shares + gap.columns
    rows, columns = (
        np.sort(np.argsort(-keys, kind="stable")[:most])
        for keys, most in [(sizes, n_shown), (shares, MOST_COLUMNS)]
    )
    return table.take(rows, columns)


def _line_chart(view: View) -> Chart | None:
    """Draw an interaction as lines, if one of its two factors has an order for them to follow."""
    cells, table = view.covariance.model.cells, view.table
    is_drawable = table.cases is not None and not table.is_small.any()
    if len(view.variables) != 2 or not is_drawable or table.adjusted.shape[1] > 2:
        return None
    if table.columns is not None and np.any(np.abs(table.adjusted - 0.5) > 0.5):
        return None
    for across, by in (view.variables, view.variables[::-1]):
        is_path = len(levels_along_line(cells.key(across))) == cells.key(across).n_levels
        if is_path and cells.key(by).n_levels <= _MOST_LINES_DRAWN:
            term = f"{across.label} | {by.label}"
            draw = partial(draw_means, view.covariance, term, weights="proportional")
            return Chart("The adjusted figures, with their 95% intervals", draw, 2.8)
    return None
