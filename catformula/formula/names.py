"""Decide what each name in a formula means: a column, a constant or a function."""

from collections.abc import Mapping, Sequence
from typing import Any

from catformula.core.columns import matching_columns, no_such_column
from catformula.errors import error_at, suggestion
from catformula.formula.environment import UserFunction, as_formula_value
from catformula.formula.error_terms import melt_advice
from catformula.formula.functions import CONSTANTS, FUNCTIONS, USER_CALL
from catformula.formula.syntax import Call, Column, Constant, Node, Span, columns_in

_UNSUPPORTED = {
    "Error": "Error() can only be added as a term of its own, in aov and catanova: "
    "y ~ a + Error(id).",
    "offset": "offset() is not supported. Subtract it from the response: I(y - x) ~ ...",
}


class NameResolver:
    """Rewrites a variable's tree so that every name is an actual column or a constant."""

    def __init__(
        self, formula: str, columns: Sequence[str], lacks: str, env: Mapping[str, Any]
    ) -> None:
        self._env = env
        self.taken_from_env: dict[str, Any] = {}
        self._formula = formula
        self._lacks = lacks
        self._columns = columns
        self.respelt: dict[str, str] = {}
        self.named: set[str] = set()

    def resolve_variable(self, node: Node) -> Node:
        """Resolve a whole variable, where a bare name can only be a column."""
        return self._find_column(node) if isinstance(node, Column) else self._resolve(node, False)

    def _resolve(self, node: Node, is_option: bool) -> Node:
        if isinstance(node, Call):
            return self._resolve_call(node)
        if isinstance(node, Constant):
            return node
        # In cut(x, 3, right=F) or C(x, Sum), a column called F or Sum is not what is meant.
        if not node.is_quoted and (is_option or node.name not in self._columns):
            if self._is_user_defined(node.name):
                return self._from_env(node.name, node.span)
            if node.name in CONSTANTS:
                return Constant(CONSTANTS[node.name], node.span)
        return self._find_column(node)

    def _is_user_defined(self, name: str) -> bool:
        """Tell whether ``env`` defines the name, ignoring patsy's versions of our functions."""
        is_patsys = str(getattr(self._env.get(name), "__module__", "")).startswith("patsy")
        return name in self._env and not (is_patsys and name in FUNCTIONS)

    def _from_env(self, name: str, span: Span) -> Constant:
        try:
            value = self.taken_from_env[name] = as_formula_value(name, self._env[name])
        except (TypeError, ValueError) as error:
            raise error_at(self._formula, span, f"Cannot use env[{name!r}]: {error}.") from None
        return Constant(value, span)

    def _resolve_call(self, call: Call) -> Node:
        if call.function == "Q":
            match call.arguments:
                case (Constant(value=str(name)),) if not call.options:
                    return self._find_column(Column(name, call.span))
            raise error_at(self._formula, call.span, 'Q() takes one quoted name: Q("dose mg").')
        env_value = self._env.get(call.function) if self._is_user_defined(call.function) else None
        is_user_call = callable(env_value) or isinstance(env_value, UserFunction)
        if not is_user_call and call.function not in FUNCTIONS:
            named = [name for name in FUNCTIONS if name[0].isalpha()]
            message = _UNSUPPORTED.get(call.function) or (
                f"A formula cannot call {call.function}(); compute that as a column first, or "
                f"pass a function of one row at a time as env={{{call.function!r}: ...}}. "
                + suggestion(call.function, named)
            )
            raise error_at(self._formula, call.span, message)
        arguments = tuple(
            self._resolve(argument, call.function == "C" and position > 0)
            for position, argument in enumerate(call.arguments)
        )
        options = tuple(
            (name, self._resolve(value, not is_user_call)) for name, value in call.options
        )
        if is_user_call:
            arguments = (self._from_env(call.function, call.span), *arguments)
        resolved = Call(USER_CALL if is_user_call else call.function, arguments, options, call.span)
        if resolved.function == "cbind" and columns_in(resolved):
            message = "cbind() of columns can only be the whole left side of a formula."
            raise error_at(self._formula, call.span, message)
        return resolved

    def _find_column(self, node: Column) -> Column:
        matches = matching_columns(node.name, self._columns)
        if len(matches) != 1:
            message = no_such_column(node.name, self._columns, self._lacks)
            if node.name in self._env:
                message += " env holds constants and functions; put a variable in the data."
            elif "Error(" in self._formula and "Did you mean" not in message:
                message += f" {melt_advice()}"
            raise error_at(self._formula, node.span, message)
        if matches[0] != node.name:
            self.respelt[node.name] = matches[0]
        self.named.add(matches[0])
        return Column(matches[0], node.span)
