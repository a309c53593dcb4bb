"""Parse and label the terms that are passed to a fit's methods, and build their reference grids."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from catformula.core.guesses import FEW_VALUES
from catformula.core.notes import Notes
from catformula.core.types import Mix
from catformula.errors import DesignError, FormulaError, OptionError, StatisticalWarning
from catformula.formula.parse import parse_terms, split_at_bar
from catformula.formula.terms import Term, Variable, cross
from catformula.formula.tokens import spell
from catformula.inference.analysis import Analysis
from catformula.linear.bands import bands_of
from catformula.linear.marginal_means import ReferenceGrid, reference_grid
from catformula.linear.model import LinearModel
from catformula.linear.nesting import hidden_nesting
from catformula.results.notes import small_level_notes
from catformula.results.rows import layout_of

Terms: TypeAlias = str | Sequence[str]
At: TypeAlias = Mapping[str, Any] | None
# R's emmeans takes the kind of comparison on the left, as in "pairwise ~ a".
_EMMEANS_METHOD = re.compile(r"\s*[\w.]+\s*~\s*(.*)")


def term_texts(terms: Terms) -> list[str]:
    """Turn an argument that names terms, as one string or several, into a list of strings.

    A leading ``~``, as R's emmeans has it, is left out.
    """
    texts = [terms] if isinstance(terms, str) or not isinstance(terms, Iterable) else list(terms)
    if not all(isinstance(text, str) for text in texts):
        raise OptionError(f"Name terms as text, such as 'a + b', not as {terms!r}.")
    return [text.replace("~", " ", 1) if text.lstrip()[:1] == "~" else text for text in texts]


def label_terms(analysis: Analysis, terms: Iterable[Term]) -> str:
    """Label the table row of some terms.

    A label that would be mistaken for one of the table's closing rows, such as ``Total``, is put in
    backticks.
    """
    label = " + ".join(term.label for term in terms)
    return f"`{label}`" if label in layout_of(analysis).closing_labels else label


def term_labels(analysis: Analysis) -> list[str]:
    """Label each of the formula's terms."""
    return [label_terms(analysis, [term]) for term in analysis.model.terms]


def read_terms(
    model: LinearModel, terms: Terms, *, must_be_in_model: bool = False
) -> tuple[Term, ...]:
    """Parse terms that are made of the formula's variables."""
    formula = model.cells.formula
    texts = term_texts(terms)
    parsed = tuple(dict.fromkeys(term for text in texts for term in parse_terms(text, formula)))
    for term in parsed:
        if must_be_in_model and term not in formula.terms:
            raise FormulaError(
                f"{term.label} is not a term of {formula.text!r}. Add it to the formula, or "
                "test it with effect()."
            )
    return parsed


def read_added(
    model: LinearModel, terms: Terms, given: Terms | None
) -> tuple[tuple[Term, ...], tuple[Term, ...]]:
    """Parse the terms to test, and those that they are adjusted for."""
    added, held = read_terms(model, terms), read_terms(model, given or ())
    refuse_repeats([added, held])
    return added, held


def as_levels(model: LinearModel, score: Variable) -> str:
    """Write the term that makes a factor of a score: of each value if they are few, or of bands.

    The bands have about equal numbers of cases. Those of ``cut(x, 4)`` have equal widths, so one of
    them can hold nearly all the cases of a skewed covariate.
    """
    column, *others = dict.fromkeys(score.columns)
    name = score.expression if others else spell(column)
    if model.cells.key(score).n_levels <= FEW_VALUES:
        return f"factor({name})"
    try:
        bands = bands_of(model.cells, score)
    except DesignError:
        return f"cut({name}, 4)"
    breaks = ", ".join(_short_number(*ends) for ends in bands.breaks)
    return f"cut({name if bands.name == column else score.expression}, c(-Inf, {breaks}, Inf))"


def _short_number(least: float, beyond: float) -> str:
    """Write a number with few digits that is at least `least`, and is below `beyond`."""
    if least % 1:
        for digits in range(1, 17):
            if least <= (rounded := float(f"{least / 2 + beyond / 2:.{digits}g}")) < beyond:
                return np.format_float_positional(rounded + 0.0, trim="-")
    return np.format_float_positional(least + 0.0, trim="-")


def read_factors(model: LinearModel, text: Terms, method: str) -> Term:
    """Parse one term whose levels are to be compared."""
    terms = read_terms(model, text)
    # As in R's emmeans, a list of factors and "~ a + b" both mean their combinations.
    if terms and (not isinstance(text, str) or text.lstrip().startswith("~")):
        terms = (cross(terms),)
    # "a * b" names the same levels as its highest term, "a:b".
    if not terms or not all(terms[-1].contains(term) for term in terms[:-1]):
        raise FormulaError(f"{method}() takes one term, such as 'a' or 'a:b', not {text!r}.")
    for score in model.scores_of(terms[-1]):
        raise FormulaError(
            f"{method}() compares the levels of factors, but {score.label} is numeric in this "
            f"model. Fit it as {as_levels(model, score)}, or read its slope in params."
        )
    return terms[-1]


def read_grid(
    analysis: Analysis,
    method: str,
    term: Terms,
    by: Terms | None = None,
    at: At = None,
    mix: Mix = "equal",
) -> ReferenceGrid:
    """Build the reference grid for the marginal means of a term such as ``"a | b"``.

    It warns of anything that may make those means unreliable, and keeps the warnings in the grid's
    `cautions`, so that every table made from the grid shows them.
    """
    model, cautions = analysis.model, Notes()
    if isinstance(term, str) and (asked := _EMMEANS_METHOD.match(term)):
        raise FormulaError(
            f"Name only the factors here. For the comparisons, call pairwise({asked[1]!r}), or "
            "contrast()."
        )
    term, within = split_at_bar(term) if isinstance(term, str) else (term, None)
    if within is not None and by is not None:
        raise OptionError("Name the grouping once: after '|', or as by=.")
    factors = read_factors(model, term, method).variables
    held = cross(read_terms(model, within if within is not None else by or ())).variables
    grid = reference_grid(model, factors, held, at, mix)
    if np.isnan(model.coefficients.estimate(grid.rows)).any():
        for outer, inner in hidden_nesting(model)[:1]:
            cautions.warn(
                StatisticalWarning,
                f"Some means cannot be estimated: each {inner.label} lies within one "
                f"{outer.label}, but the formula crosses them. Write {outer.label}/{inner.label}.",
            )
    names = {*grid.by_names, *(at or ())}
    named = [v for v in model.cells.predictors if v in factors or v.name in names]
    cautions.add(*analysis.notes, *small_level_notes(model.cells, named))
    return replace(grid, cautions=cautions)


def refuse_repeats(blocks: Sequence[Sequence[Term]]) -> None:
    """Raise an error if a term is named more than once in these blocks of terms."""
    seen: set[Term] = set()
    for term in (term for block in blocks for term in block):
        if term in seen:
            raise FormulaError(f"{term.label} is named twice. Name each term once.")
        seen.add(term)
