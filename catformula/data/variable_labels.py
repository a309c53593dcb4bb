"""Find what to call a formula's variables and terms, from the labels of their columns."""

from collections import Counter
from collections.abc import Iterable

from catformula.core.labels import LONGEST_TITLE, Labels, shortened
from catformula.data.tally import Source
from catformula.formula.functions import FACTOR_FUNCTIONS
from catformula.formula.parse import Formula
from catformula.formula.syntax import Call, Column
from catformula.formula.terms import Variable

_SAME_QUANTITY = {*FACTOR_FUNCTIONS, "cut", "I", "poly"}
_LONGEST_IN_SENTENCE = 160


def find_labels(formula: Formula, source: Source) -> Labels:
    """Label each variable that is made from one labelled column, and each term that has one."""
    columns = [name for variable in formula.variables for name in variable.columns]
    of_columns = labels_of(source, [*columns, *formula.count_columns.values()])
    n_sharing, texts = Counter(map(shortened, of_columns.values())), {}
    for variable in formula.variables:
        name, *others = dict.fromkeys(variable.columns)
        if name in of_columns and not others:
            label = of_columns[name]
            is_clear = _is_plain(variable) and n_sharing[shortened(label)] == 1
            texts[variable] = label if is_clear else f"{label}: {variable.name}"
    of_terms = {name: text for v, text in texts.items() for name in (v.name, v.label)}
    for term in (term for term in formula.terms if term.members & texts.keys()):
        parts = [texts.get(variable, variable.name) for variable in term.variables]
        if len(parts) > 1:  # Cutting the whole title could remove one of its variables.
            parts = [shortened(part, LONGEST_TITLE // len(parts) - 2) for part in parts]
        of_terms[term.label] = " \N{MULTIPLICATION SIGN} ".join(parts)
    in_brief = {name: shortened(label, _LONGEST_IN_SENTENCE) for name, label in of_columns.items()}
    n_named = Counter(in_brief.values())
    in_brief = {name: label for name, label in in_brief.items() if n_named[label] == 1}
    for variable in formula.variables:
        if _is_plain(variable) and columns.count(name := variable.columns[0]) == 1:
            in_brief[variable.name] = in_brief.get(name, name)
            continue
        code = variable.name if variable.is_bare else variable.expression
        name, *others = dict.fromkeys(variable.columns)
        is_labelled = name in of_columns and not others and not variable.is_bare
        label = shortened(of_columns[name], _LONGEST_IN_SENTENCE) if is_labelled else ""
        in_brief.setdefault(variable.name, f"{label} ({code})" if label else code)
    return Labels(of_columns, of_terms, in_brief)


def _is_plain(variable: Variable) -> bool:
    """Tell whether a variable measures just what its column does."""
    node = variable.node
    return variable.is_bare or (
        isinstance(node, Call)
        and node.function in _SAME_QUANTITY
        and Column in map(type, node.arguments[:1])
    )


def labels_of(source: Source, names: Iterable[str]) -> dict[str, str]:
    """Give the variable labels of those columns that have one. Only files and frames have any."""
    labels = getattr(source, "labels", {})
    return {name: labels[name] for name in names if name in labels}
