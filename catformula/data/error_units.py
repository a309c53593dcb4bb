"""Check the variables of ``Error()`` against the data, for `aov` and `catanova` alike."""

from catformula.core.grouping import group_by
from catformula.data.cells import key_of
from catformula.data.complete_cases import CompleteCases
from catformula.errors import DataWarning, DesignError
from catformula.formula.error_terms import outermost_terms
from catformula.formula.parse import Formula
from catformula.formula.terms import Term, Variable


def check_error_units(formula: Formula, complete: CompleteCases) -> None:
    """Check that the factors which ``Error()`` nests in a unit vary within it, and are tested."""
    for unit in outermost_terms(formula.errors):
        inner = [term for term in formula.errors if term.contains(unit)]
        named = [v for v in formula.error_variables if Term((*unit.variables, v)) in inner]
        named = [v for v in named if key_of(complete.values[v]).n_levels > 1]
        fixed = [v for v in named if not _varies(v, unit, complete)]
        if fixed:
            problem = (
                f"{' and '.join(v.label for v in fixed)} never varies within {unit.label}, though "
                "Error() nests it there. Name the column that labels each subject, with one label "
                "for all of a subject's rows. Leave a factor between subjects out of Error()."
            )
            # If another factor does vary, the unit may be right, and then so are the tests.
            if fixed == named:
                raise DesignError(problem)
            complete.sample.notes.warn(DataWarning, problem)
        for variable in (v for v in named if v not in fixed):
            if _is_untested(variable, unit, formula, complete):
                complete.sample.notes_on_terms.add(
                    f"{variable.label} is named only in Error(), so it is not tested. To test it, "
                    "add it to the formula's terms too."
                )


def _is_untested(variable: Variable, unit: Term, formula: Formula, complete: CompleteCases) -> bool:
    """Tell whether a variable is a factor that the model lacks, and not a label for plots.

    A plot has a label of its own, or has some predictor applied to it.
    """
    plot = Term((*unit.variables, variable))
    has_own_label = not any(_varies(v, Term((variable,)), complete) for v in unit.variables)
    return not has_own_label and not any(
        set(variable.columns) <= set(predictor.columns)
        or (_varies(predictor, unit, complete) and not _varies(predictor, plot, complete))
        for predictor in formula.predictors
    )


def _varies(variable: Variable, within: Term, complete: CompleteCases) -> bool:
    keys = [key_of(complete.values[v]) for v in (*within.variables, variable)]
    n_entries = len(complete.tally.status)
    return group_by(keys, n_entries).n_groups > group_by(keys[:-1], n_entries).n_groups
