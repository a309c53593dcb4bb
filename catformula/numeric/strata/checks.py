"""Check that the data has the design that an ``Error()`` term describes."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from catformula.core.grouping import group_by
from catformula.core.guesses import BLOCK_NAME, GROUP_NAME, SUBJECT_NAME
from catformula.core.notes import Notes
from catformula.core.types import Ints
from catformula.data.cells import MeanCells
from catformula.errors import DesignError, StatisticalWarning, listing
from catformula.formula.error_terms import bracket_advice
from catformula.formula.terms import Variable
from catformula.inference.analysis import StrataAnalysis
from catformula.inference.strata_rows import (
    plot_sizes,
    terms_in_several_strata,
    terms_on_unequal_plots,
    terms_tested_in,
)
from catformula.linear.error_strata import ErrorStrata, factors_within


def check_design(analysis: StrataAnalysis) -> None:
    """Raise an error if some subjects lack a condition, and warn of other faults in the design."""
    cells, strata = analysis.cells, analysis.sampling.fits.strata
    if not strata.df[:-1].any():
        raise DesignError(f"Error({strata.labels[0]}) has only one level. Leave the term out.")
    notes = []
    for term in range(len(strata.terms)):
        if within := factors_within(cells, strata, term):
            notes += _check_conditions(cells, strata, term, within)
    notes = (notes[:1] or _check_replicates(cells, strata)) + check_reuse(cells, strata)
    analysis.notes.warn(StatisticalWarning, *notes, *_check_split_terms(analysis))


def check_strata(analysis: StrataAnalysis) -> Notes:
    """Warn of the terms whose stratum has no residual, or plots of very different sizes."""
    strata, notes = analysis.sampling.fits.strata, Notes()
    remedy = bracket_advice(strata.terms) or (
        "Error() should name the units that a factor was applied to: for subjects within groups, "
        "write Error(group:id)."
    )
    for stratum, label in enumerate(strata.labels[: len(strata.groups)]):
        if not (terms := terms_tested_in(analysis.sampling.fits, stratum)):
            continue
        names, sizes = (
            listing(term.label for term in terms),
            plot_sizes(analysis.sampling.fits, stratum),
        )
        if stratum not in analysis.sampling.random:
            notes.warn(
                StatisticalWarning,
                f"There is no test of {names}, since the stratum {label} has no residual. {remedy}",
            )
        elif terms[0] in terms_on_unequal_plots(analysis.sampling.fits):
            notes.warn(
                StatisticalWarning,
                f"Each {label} has from {sizes.min():,.0f} to {sizes.max():,.0f} cases, so the "
                f"table's p-value of {names} can be far too small. effect() and pairwise() allow "
                "for the unequal sizes.",
            )
    return notes


def _check_split_terms(analysis: StrataAnalysis) -> list[str]:
    terms = [
        t
        for t in terms_in_several_strata(analysis.sampling.fits)
        if not analysis.model.scores_of(t)
    ]
    if not terms:
        return []
    units = analysis.sampling.fits.strata.labels[0]
    return [
        f"{listing(term.label for term in terms)} falls in several strata, since the levels "
        f"are not spread evenly over {units}. In an incomplete block "
        "design that is expected: read the lowest stratum, which emmeans also uses. Otherwise "
        "check the data, or use statsmodels' MixedLM."
    ]


def _check_conditions(
    cells: MeanCells, strata: ErrorStrata, term: int, within: Sequence[Variable]
) -> list[str]:
    units, block, unit = strata.units, strata.groups[term], strata.labels[term]
    conditions = cells.group(within)
    n_conditions, ids = conditions.n_groups, block.ids.astype(np.int64)
    pairs, positions = np.unique(
        ids * n_conditions + conditions.ids[units.cell], return_inverse=True
    )
    group, condition = np.divmod(pairs, n_conditions)
    is_complete = np.bincount(group) == n_conditions
    if not is_complete.any():  # incomplete or confounded blocks, as designed
        return []
    factors = " and ".join(variable.label for variable in within)
    if not is_complete.all():
        lacking = _names(strata, term, np.flatnonzero(~is_complete))
        missing = np.setdiff1d(np.arange(n_conditions), condition[group == np.argmin(is_complete)])
        example = cells.labels(within, conditions.keys)[missing[0]]
        raise DesignError(
            f"Each {unit} should have every level of {factors}, but {listing(lacking)} "
            f"{'does' if len(lacking) == 1 else 'do'} not: the first lacks {listing([example])}. "
            f"The strata would give wrong tests. {_leave_out(strata, term, lacking)}, or fit a "
            f"mixed model with statsmodels' MixedLM. If a label of {unit} is used again in another "
            f"group, write Error(group:{unit})."
        )
    counts = np.bincount(positions, units.cases).reshape(-1, n_conditions)
    shares = counts / counts.sum(axis=1, keepdims=True)
    is_odd = ~np.isclose(shares, np.median(shares, axis=0)).all(axis=1)
    if not is_odd.any():
        return []
    return [
        f"The levels of {factors} have other numbers of cases in {unit} "
        f"{listing(_names(strata, term, np.flatnonzero(is_odd)))} than in the rest, so the tests "
        f"are only approximate. Average to one row for each {unit} and level, or use "
        "statsmodels' MixedLM."
    ]


def _check_replicates(cells: MeanCells, strata: ErrorStrata) -> list[str]:
    """Warn if a factor is tested against the spread of a subject's repeated trials."""
    within = factors_within(cells, strata, len(strata.terms) - 1)
    if not within or strata.units.cases.max() <= 1:
        return []
    unit, factors = strata.terms[-1].label, [variable.label for variable in within]
    crossed = factors[0] if len(factors) == 1 else f"({' * '.join(factors)})"
    return [
        f"Some {unit} has several rows at one level of {' and '.join(factors)}, and the tests take "
        f"these as independent. If the effect can differ from one {unit} to another, the p-values "
        f"are far too small: add /{crossed} inside Error()."
    ]


def check_reuse(cells: MeanCells, strata: ErrorStrata) -> list[str]:
    """Warn if different subjects in different groups seem to share the same ID.

    IDs that are reused in groups of equal size give data that looks just like a split plot. So the
    warning needs two of three signs: the unit is named like a subject; ``Error()`` lists other
    within-subject factors but not this one; and this factor is named like a group.
    """
    subject = strata.terms[0].variables[-1]
    if BLOCK_NAME.fullmatch(subject.name):
        return []
    is_subject = bool(SUBJECT_NAME.fullmatch(subject.name))
    listed = {variable for term in strata.terms for variable in term.variables}
    columns = {name for variable in listed for name in variable.columns}
    unlisted = [v for v in factors_within(cells, strata, 0) if columns.isdisjoint(v.columns)]
    lists_conditions = any(
        variable in cells.predictors for variable in listed - strata.terms[0].members
    )
    for variable in unlisted:
        if is_subject + lists_conditions + bool(GROUP_NAME.fullmatch(variable.name)) > 1:
            unit, group = strata.labels[0], variable.label
            return [
                f"The same {unit}, such as {listing(_names(strata, 0, np.arange(1)))}, occurs at "
                f"several levels of {group}, so {group} is tested within subjects. If these are "
                f"different subjects who share labels, write Error({group}:{unit}). If they are "
                f"the same, list {group} in Error({unit}/({group} * ...))."
            ]
    return []


def _names(strata: ErrorStrata, term: int, groups: Ints) -> list[str]:
    factors = [strata.units.factors[variable] for variable in strata.terms[term].variables]
    keys = group_by(factors, len(strata.roots)).keys
    labels = pd.MultiIndex.from_arrays([key.levels.take(key.codes[groups]) for key in keys])
    return [":".join(map(str, label)) for label in labels]


def _leave_out(strata: ErrorStrata, term: int, names: Sequence[str]) -> str:
    if len(strata.terms[term].variables) > 1 or len(names) > 8:
        return "Leave those out"
    condition = f"!({strata.labels[term]} %in% c({', '.join(map(repr, names))}))"
    return f"Leave those out with subset={condition!r}"
