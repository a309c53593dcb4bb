"""What a categorical response adds to a fit's report."""

from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, cast

import pandas as pd

from catformula.categorical.deviance import is_logit_at_hand, likelihood_ratio_pvalue
from catformula.categorical.mnsca import draw_levels_of
from catformula.categorical.proportions import compare_profiles
from catformula.categorical.summary import many_levels_notes, scale_notes
from catformula.core.labels import shortened
from catformula.core.thresholds import SIGNIFICANCE_LEVEL
from catformula.core.types import AnovaType
from catformula.display.numbers import describe_pvalue
from catformula.display.report import Findings, Section
from catformula.display.summary import Chart, Table
from catformula.errors import DesignError, LimitError
from catformula.formula.terms import Term, Variable
from catformula.inference.analysis import CountAnalysis
from catformula.inference.combinations import Combinations
from catformula.linear.comparisons import nested_models
from catformula.linear.marginal_means import Family
from catformula.results.report.findings import Evidence, adjusted_shares, find
from catformula.results.report.opening import significant
from catformula.results.report.views import View
from catformula.results.rows import interaction_row, overall_row
from catformula.results.tables import anova, term_pvalues

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LEVELS_MAPPED, _MOST_FACTORS_MAPPED, _MOST_BARS = 24, 4, 12


def catanova_findings(analysis: CountAnalysis, type: AnovaType) -> Findings:
    """Say which predictors matter, and how the response's shares differ between their levels."""
    evidence = Evidence(
        overall_row(analysis)["pvalue_robust"],
        term_pvalues,
        partial(adjusted_shares, analysis),
        _compare,
        [
            *_remainder_notes(analysis),
            *scale_notes(analysis, anova(analysis, type, False), type),
            *many_levels_notes(analysis.cells),
        ],
        _diverging_bars,
        _vanishes_as_log_odds,
    )
    findings = find(analysis, type, evidence)
    findings.details += _map(analysis, term_pvalues(analysis, type))
    return findings


def _remainder_notes(analysis: CountAnalysis) -> list[str]:
    model = analysis.model
    if analysis.cells.are_thin or not model.lack_of_fit.df:
        return []
    if not (pvalue := interaction_row(analysis)["pvalue_robust"]) < SIGNIFICANCE_LEVEL:
        return []
    return [
        f"Combinations of the predictors differ more than the formula allows for "
        f"({describe_pvalue(pvalue)}), so the figures for one predictor are averages that hide "
        "differences."
    ]


def _vanishes_as_log_odds(analysis: CountAnalysis, term: Term) -> bool:
    if is_logit_at_hand(analysis) and term not in analysis.model.terms:
        analysis = analysis.with_term(term)
    if is_logit_at_hand(analysis):
        with suppress(DesignError, LimitError):
            model = analysis.model
            comparison = model.compare(*nested_models(model, 2)[term])
            return likelihood_ratio_pvalue(analysis, comparison) >= SIGNIFICANCE_LEVEL
    return False


def _compare(view: View) -> Table:
    table = view.grid.stack([_differences(view, family) for family in view.grid.families])
    return Table("", "Level minus versus, in percentage points, with Holm's adjustment", table)


def _differences(view: View, family: Family) -> pd.DataFrame:
    """Give each pair's difference in every share, and the test that they are all zero."""
    analysis = cast(CountAnalysis, view.analysis)
    later, earlier, index = family.pairs()
    values = Combinations.of_rows(analysis, family.rows[later] - family.rows[earlier]).values
    table = pd.DataFrame((100 * values).round(1), index, analysis.cells.levels.astype(str))
    tests = compare_profiles(analysis, family, "holm", None)
    return pd.concat([table, tests["pvalue_robust"]], axis="columns").rename_axis(columns=None)


def _diverging_bars(view: View) -> Chart | None:
    analysis, table = cast(CountAnalysis, view.analysis), view.table
    is_plain = table.index.nlevels == 1 and len(table.index) <= _MOST_BARS
    if not (analysis.response.is_ordered and is_plain and (table.adjusted >= 0).all()):
        return None
    if table.is_small.any():
        return None
    shares = pd.DataFrame(table.adjusted, table.index, table.columns)
    across = analysis.cells.sample.labels.title(analysis.cells.levels.name)
    down = shortened(table.index.name)
    draw = partial(_draw_bars, shares.rename_axis(index=down, columns=across))
    height = max(1.1 + 0.3 * len(table.index), 0.8 + 0.21 * len(table.overall))
    return Chart("The adjusted shares, from the middle of the scale", draw, height)


def _draw_bars(shares: pd.DataFrame, *, ax: "Axes") -> "Axes":
    from catformula.display.plots.bars import draw_diverging

    return draw_diverging(shares, "Adjusted share", ax)


def _map(analysis: CountAnalysis, pvalues: dict[Term, float]) -> list[Section]:
    """Map the levels of the most significant factors, if the response has two axes to show."""
    cells, factors, n_levels = analysis.cells, list[Variable](), 0
    terms = sorted(significant(pvalues), key=pvalues.__getitem__)
    for variable, *others in (term.variables for term in terms):
        size = cells.key(variable).n_levels
        if not others and cells.is_factor(variable) and n_levels + size <= _MOST_LEVELS_MAPPED:
            factors, n_levels = [*factors, variable], n_levels + size
    if len(cells.levels) < 3 or analysis.response.is_ordered or n_levels < 3:
        return []
    caption = (
        "The further a level lies in the direction of an answer's line, the more common that "
        "answer is there. These positions are not adjusted for the other predictors."
    )
    draw = partial(draw_levels_of, analysis, factors[:_MOST_FACTORS_MAPPED])
    return [Section("A map of the levels and the answers", [Chart(caption, draw, 4.4)])]
