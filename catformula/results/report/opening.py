"""The sentences of a report that concern the whole fit: its opening, its key and its cautions."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd

from catformula.core.thresholds import NOTABLE_SHARE, ROUNDING, SIGNIFICANCE_LEVEL
from catformula.core.types import AnovaType
from catformula.display.numbers import SMALL_MARK, describe_pvalue, format_name, format_percent
from catformula.errors import counted
from catformula.formula.terms import Term
from catformula.inference.adjustments import with_adjusted_pvalues
from catformula.inference.analysis import Analysis
from catformula.linear.comparisons import nested_models
from catformula.linear.model import LinearModel
from catformula.results.report.sentences import in_prose, in_words, name_term, title_term
from catformula.results.report.views import View
from catformula.results.terms import as_levels

ByTerm = Mapping[Term, float]
ALLOWING_FOR: dict[AnovaType, str] = {
    1: "the terms before it in the formula",
    2: "the others",
    3: "the others, with their levels weighted equally",
}
CAUSES = "An association shows a cause only if the predictor was assigned at random."
_MOST_SIZES_QUOTED, _MANY_TESTS = 3, 5


def significant(pvalues: ByTerm) -> list[Term]:
    """List the terms that pass their test, in the order given."""
    return [term for term, pvalue in pvalues.items() if pvalue < SIGNIFICANCE_LEVEL]


def firm_terms(pvalues: ByTerm) -> list[Term]:
    """List the terms that pass their test after Holm's adjustment for the number of tests."""
    table = with_adjusted_pvalues(
        pd.DataFrame({"pvalue": [*pvalues.values()]}, dtype=float), "holm"
    )
    return significant(dict(zip(pvalues, table["pvalue"], strict=True)))


def describe_fit(
    analysis: Analysis, base: str, pvalue: float, explained: float, is_any_found: bool
) -> str:
    """Say whether the predictors together are related to the response, and how strongly."""
    cells = analysis.model.cells
    brief, columns = cells.sample.labels.brief, {x for v in cells.predictors for x in v.columns}
    response, is_one = format_name(brief(cells.formula.response_name)), len(columns) == 1
    predictors = format_name(brief(*columns)) if is_one else f"the {len(columns)} predictors"
    cases = base or counted(cells.nobs, "case")
    if not columns:
        return f"The formula has no predictor of {response}. There are {cases}."
    if not analysis.model.has_intercept:
        return (
            f"The formula has no intercept, so it forces {response} to be zero where every term "
            "is zero. The tests below are against zero, and do not show that it is related to "
            f"{predictors}."
        )
    if np.isnan(pvalue):
        return (
            f"In these {cases}, it cannot be tested whether {response} is related to {predictors}."
        )
    if pvalue >= SIGNIFICANCE_LEVEL and is_any_found:
        return (
            f"In these {cases}, one test of the whole formula finds no relation to {response} "
            f"({describe_pvalue(pvalue)}), but a narrower test does."
        )
    if pvalue >= SIGNIFICANCE_LEVEL:
        together = "" if is_one else " taken together"
        return (
            f"These {cases} do not show that {response} is related to {predictors}{together} "
            f"({describe_pvalue(pvalue)}). That does not prove that it is unrelated."
        )
    found = f"In these {cases}, {response} is related to {predictors} ({describe_pvalue(pvalue)})."
    if np.isnan(explained):
        return found
    subject = "That accounts" if is_one else "Together they account"
    return (
        f"{found} {subject} for {_percent(explained)} of its variation, after allowing for chance."
    )


def describe_terms(
    analysis: Analysis,
    pvalues: ByTerm,
    shares: ByTerm | None,
    type: AnovaType,
    is_related: bool,
) -> str:
    """Say which terms matter. `pvalues` has them from the most important down."""
    model, matter = analysis.model, significant(pvalues)
    untested = [name_term(term, model) for term, pvalue in pvalues.items() if np.isnan(pvalue)]
    if len(pvalues) < 2 or len(untested) == len(pvalues) or not model.has_intercept:
        return ""
    opening = f"Allowing for {ALLOWING_FOR[type]},"
    if untested:
        opening += f" {in_words(untested)} cannot be tested. Of the rest,"
    names, n_tested = [name_term(term, model) for term in matter], len(pvalues) - len(untested)
    if not matter:
        return f"{opening} no one term is significant."
    if not is_related:
        return (
            f"{opening} the test is significant for {in_words(names)}, but among {n_tested} tests "
            "that can happen by chance."
        )
    if len(matter) == 1:
        return f"{opening} only {names[0]} is significant."
    how_many = f"{len(matter)} of the {n_tested}"
    if len(matter) == n_tested:
        how_many = "both" if len(matter) == 2 else f"all {len(matter)}"
    if not shares:
        return f"{opening} {how_many} terms are significant: {in_words(names)}."
    sized = [f"{name} ({_percent(shares[t])})" for name, t in zip(names, matter, strict=True)]
    first, *rest = sized[:_MOST_SIZES_QUOTED]
    return (
        f"{opening} {how_many} terms are significant. If terms that overlap share the credit, "
        f"{first} accounts for the most, followed by {in_words(rest)}."
    )


def describe_curves(model: LinearModel, curves: ByTerm, changed: ByTerm) -> str:
    """Name the covariates that need a curve, and give the verdicts that the curves change."""
    if not curves:
        return ""

    def named(terms: Collection[Term]) -> str:
        return in_words(name_term(term, model) for term in terms)

    gained = significant(changed)
    lost = [term for term in changed if term not in gained]
    verdicts = [
        f"{named(terms)} {'is' if len(terms) == 1 else 'are'} {verdict}"
        for terms, verdict in [(gained, "significant"), (lost, "not significant")]
        if terms
    ]
    text = f"The formula lacks a curve that the data shows in {named(curves)}."
    return f"{text} Allowing for that, {', and '.join(verdicts)}." if changed else text


def describe_interactions(analysis: Analysis, found: Sequence[Term]) -> str:
    """Name the first few pairs of predictors that interact."""
    brief = analysis.model.cells.sample.labels.brief
    pairs = [[format_name(brief(variable.name)) for variable in t.variables] for t in found]
    start = "The" if analysis.response.levels is None else "In percentage points, the"
    text = "{} effect of {} depends on {}".format(start, *pairs[0])
    if len(pairs) == 2:
        text += ", and that of {} on {}".format(*pairs[1])
    elif len(pairs) > 2:
        text += f", and {len(pairs) - 1} more pairs of predictors interact"
    return f"{text}."


def describe_tables(analysis: Analysis, views: Sequence[View], type: AnovaType) -> str:
    """Explain how to read the tables of means or shares."""
    cells, levels = analysis.model.cells, analysis.response.levels
    tables, is_grid = [view.table for view in views], levels is not None and len(levels) > 2
    is_adjusted = any(table.is_adjusted for table in tables)
    response = format_name(cells.sample.labels.brief(cells.formula.response_name))
    sentences = {
        f"A row gives the share of each level of {response}.": is_grid,
        "An adjusted figure is what the model expects if the other predictors were mixed at that "
        "level as they are in the whole sample.": is_adjusted,
        f"The p-values are of type {type}, so they need not test those figures.": type != 2
        and is_adjusted,
        "The observed share follows in brackets.": is_grid and is_adjusted,
        "Blue is above the share among all cases, and orange below.": is_grid,
        "Each sentence quotes the levels that differ most clearly.": True,
        "The figures are weighted, and the numbers of cases are not.": bool(
            cells.sample.weights or (cells.sample.design and cells.sample.design.survey.weights)
        ),
        "A numeric predictor is shown in bands.": any(view.n_banded for view in views),
        f"{SMALL_MARK} marks a level that is too small for a conclusion to rest on.": any(
            table.is_small.any() for table in tables
        ),
        "A dash stands for a figure that the data cannot give.": any(
            np.isnan([table.adjusted, table.observed]).any() for table in tables
        ),
        "The model adds effects up, so it can put a share below 0 or above 100%. That is shown as "
        "a bound, and a row need not add up exactly.": any(
            np.any(np.abs(x.adjusted - x.as_written(x.adjusted)) > ROUNDING) for x in tables
        ),
    }
    return " ".join(sentence for sentence, applies in sentences.items() if applies)


def cautions_on_curves(model: LinearModel, curves: ByTerm) -> list[str]:
    """Say which numbers allow for the curves that the formula lacks, and how to mend it."""
    if not curves:
        return []
    (first,) = next(iter(curves)).variables
    is_slope = model.block(Term((first,))).n_columns == len(model.cells.sharing_columns(first)) == 1
    cubic = f"poly({first.expression}, 3) or " if is_slope else ""
    return [
        "The adjusted figures allow for a curve in "
        f"{in_words(name_term(term, model) for term in curves)}, but the chart and its p-values do "
        f"not. To mend that, write {cubic}{as_levels(model, first)} in the formula."
    ]


def cautions_on_interactions(
    model: LinearModel, added: Collection[Term], unseen: Sequence[Term]
) -> list[str]:
    """Say how the `added` interactions were tested, and name those that have no table."""
    names = in_words(title_term(term, model.cells.sample.labels) for term in unseen)
    cautions = {
        "Each interaction was added to the formula on its own, so where predictors overlap, one "
        "may only echo another.": len(added) > 1,
        f"To save time, these significant interactions have no table: {names}.": bool(unseen),
    }
    return [caution for caution, applies in cautions.items() if applies]


def cautions_on_terms(
    analysis: Analysis,
    pvalues: ByTerm,
    given_others: ByTerm,
    shares: ByTerm,
    settled: Collection[Term],
) -> list[str]:
    """Say how the list of significant terms could mislead.

    The terms that the test of a curve has `settled` need no caution on their strength.
    """
    model, matter = analysis.model, significant(pvalues)

    def named(terms: Sequence[Term]) -> str:
        return in_words(name_term(term, model) for term in terms)

    cautions = []
    if changed := [t for t in pvalues if (t in matter) != (given_others[t] < SIGNIFICANCE_LEVEL)]:
        cautions.append(
            "The conclusion depends on the type of test. With each term tested given the others "
            f"(type 2), it changes for {named(changed)}."
        )
    if untested := [term for term, pvalue in pvalues.items() if np.isnan(pvalue)]:
        cautions.append(
            f"There is no test of {named(untested)}, as happens when predictors carry the same "
            "information, or nothing is left to measure the error. See the technical notes."
        )
    firm = firm_terms(pvalues) if len(pvalues) >= _MANY_TESTS else matter
    if weak := [term for term in matter if term not in (*firm, *settled)]:
        cautions.append(
            f"Among {len(pvalues)} tests, some can pass by chance. With Holm's adjustment for "
            f"that, the evidence falls short for {named(weak)}."
        )
    least = NOTABLE_SHARE * sum(shares.values())
    unproven = (term for term in pvalues if term not in (*matter, *untested, *settled))
    if hidden := [t for t in unproven if shares.get(t, 0) > least > 0 and _overlaps(model, t)]:
        cautions.append(
            f"The chart credits {named(hidden)} with part of the variation, though the test does "
            "not show an effect. Predictors that overlap can hide each other."
        )
    return cautions


def _overlaps(model: LinearModel, term: Term) -> bool:
    """Tell whether the other terms take over half of what a term explains without them."""
    alone = model.effect([term], filter(term.contains, model.terms))
    return alone.sum_sq > 2 * model.compare(*nested_models(model, 2)[term]).sum_sq


def cautions_on_data(analysis: Analysis) -> list[str]:
    """Say which cases are left out, and pass on the notes that concern every number."""
    sample, cautions = analysis.model.cells.sample, []
    if sample.subset:
        cautions.append(f"The analysis covers only the cases with {sample.subset}.")
    if sample.rows_dropped:
        dropped = counted(sample.cases_dropped or sample.rows_dropped, "case")
        names = (format_name(sample.labels.brief(name)) for name in sample.incomplete_columns)
        columns = in_words(names, "or")
        cautions.append(f"The analysis leaves out {dropped} with a missing value in {columns}.")
    return [*cautions, *sample.notes, *analysis.notes]


def _percent(share: float) -> str:
    return in_prose(format_percent(max(share, 1e-6), 1))
