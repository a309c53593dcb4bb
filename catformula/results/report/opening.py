"""The sentences of a report that concern the whole fit: its opening, its key and its cautions."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from catformula.core.thresholds import FEWEST_CASES, NOTABLE_SHARE, ROUNDING, SIGNIFICANCE_LEVEL
from catformula.core.types import AnovaType
from catformula.display.numbers import SMALL_MARK, describe_pvalue, format_name, format_percent
from catformula.display.panels import Breakdown
from catformula.errors import counted
from catformula.formula.terms import Term
from catformula.inference.adjustments import with_adjusted_pvalues
from catformula.inference.covariance.base import Covariance
from catformula.results.report.sentences import in_prose, in_words, name_term

ByTerm = Mapping[Term, float]
ALLOWING_FOR: dict[AnovaType, str] = {
    1: "the terms before it in the formula",
    2: "the others",
    3: "the others",
}
CAUSES = "An association shows a cause only if the predictor was assigned at random."
_MOST_SIZES_QUOTED, _MANY_TESTS = 3, 5


def significant(pvalues: ByTerm) -> list[Term]:
    """List the terms that pass their test, in the order given."""
    return [term for term, pvalue in pvalues.items() if pvalue < SIGNIFICANCE_LEVEL]


def describe_fit(
    covariance: Covariance, base: str, pvalue: float, explained: float, is_any_found: bool
) -> str:
    """Say whether the predictors together are related to the response, and how strongly."""
    cells = covariance.model.cells
    brief, is_one = cells.sample.labels.brief, len(cells.predictors) == 1
    response = format_name(brief(cells.formula.response_name))
    predictors = f"the {len(cells.predictors)} predictors"
    if is_one:
        predictors = format_name(brief(next(iter(cells.predictors)).name))
    cases = base or counted(cells.nobs, "case")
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
        return (
            f"These {cases} do not show that {response} is related to {predictors}"
            f"{' taken together' * (not is_one)} ({describe_pvalue(pvalue)}). That does not prove "
            "that it is unrelated."
        )
    found = f"In these {cases}, {response} is related to {predictors} ({describe_pvalue(pvalue)})."
    if np.isnan(explained):
        return found
    subject = "That accounts" if is_one else "Together they account"
    return (
        f"{found} {subject} for {_percent(explained)} of its variation, after allowing for chance."
    )


def describe_terms(
    covariance: Covariance, pvalues: ByTerm, shares: ByTerm | None, type: AnovaType
) -> str:
    """Say which terms matter. `pvalues` has them from the most important down."""
    labels, matter = covariance.model.cells.sample.labels, significant(pvalues)
    if len(pvalues) < 2 or np.isnan(list(pvalues.values())).all():
        return ""
    opening = f"Allowing for {ALLOWING_FOR[type]},"
    if not matter:
        return f"{opening} no one term is significant."
    names = [name_term(term, labels) for term in matter]
    if shares and len(matter) > 1:
        names = [f"{name} ({_percent(shares[t])})" for name, t in zip(names, matter, strict=True)]
    if len(matter) == 1:
        return f"{opening} only {names[0]} is significant."
    how_many = f"{len(matter)} of the {len(pvalues)}"
    if len(matter) == len(pvalues):
        how_many = "both" if len(matter) == 2 else f"all {len(matter)}"
    if not shares:
        return f"{opening} {how_many} terms are significant: {in_words(names)}."
    first, *rest = names[:_MOST_SIZES_QUOTED]
    return (
        f"{opening} {how_many} terms are significant. Of these, {first} accounts for the most, "
        f"followed by {in_words(rest)}."
    )


def describe_interactions(covariance: Covariance, found: Sequence[Term]) -> str:
    """Name the first few pairs of predictors that interact."""
    brief = covariance.model.cells.sample.labels.brief
    pairs = [[format_name(brief(variable.name)) for variable in t.variables] for t in found]
    text = "The effect of {} depends on {}".format(*pairs[0])
    if len(pairs) == 2:
        text += ", and that of {} on {}".format(*pairs[1])
    elif len(pairs) > 2:
        text += f", and {len(pairs) - 1} more pairs of predictors interact"
    return f"{text}."


def describe_tables(covariance: Covariance, tables: Sequence[Breakdown]) -> str:
    """Explain how to read the tables of means or shares."""
    cells, levels = covariance.model.cells, covariance.response_levels
    is_grid = levels is not None and len(levels) > 2
    response = format_name(cells.sample.labels.brief(cells.formula.response_name))
    sentences = {
        f"A row gives the share of each level of {response}.": is_grid,
        "An adjusted figure is what the model expects if the other predictors were mixed at that "
        "level as they are in the whole sample.": len(cells.predictors) > 1,
        "The observed share follows in brackets.": is_grid and len(cells.predictors) > 1,
        "Blue is above the share among all cases, and orange below.": is_grid,
        "Each sentence quotes the levels that differ most clearly.": True,
        "The figures are weighted, and the numbers of cases are not.": bool(
            cells.sample.weights or (cells.sample.design and cells.sample.design.survey.weights)
        ),
        "A numeric predictor is shown at its 10th, 50th and 90th percentiles.": any(
            table.cases is None for table in tables
        ),
        f"{SMALL_MARK} marks a level with fewer than {FEWEST_CASES} cases, on which no conclusion "
        "rests.": any(table.is_small.any() for table in tables),
        "The model can put the share of a very rare answer below zero. It is then shown as a "
        "bound, so a row need not add up exactly.": levels is not None
        and any(np.any(table.adjusted < -ROUNDING) for table in tables),
    }
    return " ".join(sentence for sentence, applies in sentences.items() if applies)


def cautions_on_terms(
    covariance: Covariance, pvalues: ByTerm, given_others: ByTerm, shares: ByTerm
) -> list[str]:
    """Say how the list of significant terms could mislead."""
    labels, matter = covariance.model.cells.sample.labels, significant(pvalues)

    def named(terms: Sequence[Term]) -> str:
        return in_words(name_term(term, labels) for term in terms)

    cautions = []
    if changed := [t for t in pvalues if (t in matter) != (given_others[t] < SIGNIFICANCE_LEVEL)]:
        cautions.append(
            "The conclusion depends on the type of test. With each term tested given the others "
            f"(type 2), it changes for {named(changed)}."
        )
    if untested := [term for term, pvalue in pvalues.items() if np.isnan(pvalue)]:
        cautions.append(f"There is no test of {named(untested)}. The technical notes say why.")
    if len(pvalues) >= _MANY_TESTS:
        table = with_adjusted_pvalues(pd.DataFrame({"pvalue": list(pvalues.values())}), "holm")
        firm = significant(dict(zip(pvalues, table["pvalue"], strict=True)))
        if weak := [term for term in matter if term not in firm]:
            cautions.append(
                f"Among {len(pvalues)} tests, some can pass by chance. With Holm's adjustment for "
                f"that, the evidence falls short for {named(weak)}."
            )
    least = NOTABLE_SHARE * sum(shares.values())
    if hidden := [
        t for t in pvalues if t not in (*matter, *untested) and shares.get(t, 0) > least > 0
    ]:
        cautions.append(
            f"The chart credits {named(hidden)} with part of the variation, though the test shows "
            "no effect. Predictors that overlap share the credit, and can hide each other."
        )
    return cautions


def cautions_on_data(covariance: Covariance) -> list[str]:
    """Say which cases are left out, and pass on the notes that concern every number."""
    sample, cautions = covariance.model.cells.sample, []
    if sample.subset:
        cautions.append(f"The analysis covers only the cases with {sample.subset}.")
    if sample.rows_dropped:
        dropped = counted(sample.cases_dropped or sample.rows_dropped, "case")
        names = (format_name(sample.labels.brief(name)) for name in sample.incomplete_columns)
        columns = in_words(names, "or")
        cautions.append(f"The analysis leaves out {dropped} with a missing value in {columns}.")
    return [*cautions, *sample.notes, *covariance.notes]


def _percent(share: float) -> str:
    return in_prose(format_percent(max(share, 1e-6), 1))
