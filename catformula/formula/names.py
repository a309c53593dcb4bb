"""Decide what each name in a formula means: a column, a constant or a function."""

import unicodedata
from collections.abc import Sequence

from catformula.errors import error_at, listing, suggestion
from catformula.formula.functions import CONSTANTS, FUNCTIONS
from catformula.formula.syntax import Call, Column, Constant, Node

DATA_LACKS = "The data has no column"

_UNSUPPORTED = {
    "Error": "Error() strata are not supported: every term is tested against the one residual. "
    "For repeated measures see statsmodels' AnovaRM or MixedLM.",
    "offset": "offset() is not supported. Subtract it from the response: I(y - x) ~ ...",
    "cbind": "cbind() can only be the whole left side of a formula.",
}


def matching_columns(name: str, columns: Sequence[str]) -> list[str]:
    """Find the column called `name`, or else those that differ from it only in letter case."""
    if name in columns:
        return [name]
    return [column for column in columns if _fold(column) == _fold(name)]


def no_such_column(name: str, columns: Sequence[str], lacks: str = DATA_LACKS) -> str:
    """Explain why `name` picks out no single column."""
    if matches := matching_columns(name, columns):
        return f"{name!r} could be any of the columns {listing(matches)}. Type its exact name."
    return f"{lacks} {name!r}. {suggestion(name, columns)}"


class NameResolver:
    """Rewrites a variable's tree so that every name is an actual column or a constant."""

    def __init__(self, formula: str, columns: Sequence[str], lacks: str) -> None:
        self._formula = formula
        self._lacks = lacks
        self._columns = columns
        self.respelt: dict[str, str] = {}

    def resolve_variable(self, node: Node) -> Node:
        """Resolve a whole variable, where a bare name can only be a column."""
        return self._find_column(node) if isinstance(node, Column) else self._resolve(node, False)

    def _resolve(self, node: Node, is_option: bool) -> Node:
        if isinstance(node, Call):
            return self._resolve_call(node)
        if isinstance(node, Constant):
            return node
        # In cut(x, 3, right=F) or C(x, Sum), a column called F or Sum is not what is meant.
        is_constant = node.name in CONSTANTS and (is_option or node.name not in self._columns)
        if is_constant and not node.is_quoted:
            return Constant(CONSTANTS[node.name], node.span)
        return self._find_column(node)

    def _resolve_call(self, call: Call) -> Node:
        if call.function == "Q":
            match call.arguments:
                case (Constant(value=str(name)),) if not call.options:
                    return self._find_column(Column(name, call.span))
            raise error_at(self._formula, call.span, 'Q() takes one quoted name: Q("dose mg").')
        if call.function not in FUNCTIONS:
            named = [name for name in FUNCTIONS if name[0].isalpha()]
            message = _UNSUPPORTED.get(call.function) or (
                f"A formula cannot call {call.function}(); compute that as a column first. "
                + suggestion(call.function, named)
            )
            raise error_at(self._formula, call.span, message)
        arguments = tuple(
            self._resolve(argument, call.function == "C" and position > 0)
            for position, argument in enumerate(call.arguments)
        )
        options = tuple((name, self._resolve(value, True)) for name, value in call.options)
        return Call(call.function, arguments, options, call.span)

    def _find_column(self, node: Column) -> Column:
        matches = matching_columns(node.name, self._columns)
        if len(matches) != 1:
            message = no_such_column(node.name, self._columns, self._lacks)
            raise error_at(self._formula, node.span, message)
        if matches[0] != node.name:
            self.respelt[node.name] = matches[0]
        return Column(matches[0], node.span)


def _fold(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()
