"""What the terms inside ``Error()`` say about the design."""

from collections.abc import Sequence

from catformula.formula.terms import Term, Variable, cross


def outermost_terms(errors: Sequence[Term]) -> list[Term]:
    """List the terms that are not nested in another, such as ``id`` in ``Error(id/time)``."""
    return [term for term in errors if not any(map(term.contains, errors))]


def unit_variables(errors: Sequence[Term]) -> list[Variable]:
    """List the variables that label the subjects or blocks: ``id`` in ``Error(group:id/time)``."""
    return [term.variables[-1] for term in outermost_terms(errors)]


def bracket_advice(errors: Sequence[Term]) -> str:
    """Advise brackets if a factor is crossed with the subjects, as in ``Error(id/a*b)``."""
    unit, *crossed = outermost_terms(errors)
    if not any(cross([unit, term]) in errors for term in crossed):
        return ""
    factors = " * ".join(v.label for v in _in_order(errors) if v not in unit.members)
    return (
        "In Error(), as in R, id/a*b means (id/a)*b. To nest every factor in the subjects, put "
        f"them in brackets: Error({unit.label}/({factors}))."
    )


def melt_advice(columns: Sequence[str] = ("t1", "t2", "t3")) -> str:
    """Show how to turn repeated measures that have a column each into rows."""
    return (
        "Repeated measures need one row for each subject and condition. If each condition is a "
        f"column, reshape first: data.melt(['id', 'group'], {list(columns)!r}, 'time', 'y'), where "
        "the first list has the columns to keep. Then fit y ~ group * time + Error(id/time)."
    )


def _in_order(errors: Sequence[Term]) -> list[Variable]:
    return sorted(cross(errors).variables, key=lambda variable: variable.node.span)
