"""Parse a formula, a list of terms or a subset's condition.

The text is split into tokens by R's rules, and patsy's infix parser builds the tree of terms.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from patsy import Origin, PatsyError
from patsy.infix_parser import Operator, infix_parse
from patsy.infix_parser import Token as PatsyToken

from catformula.core import limits
from catformula.core.columns import DATA_LACKS
from catformula.errors import error_at
from catformula.formula.functions import COMPARISONS
from catformula.formula.names import NameResolver
from catformula.formula.syntax import Call, Column, Node, parse_expression, parse_variable, walk
from catformula.formula.terms import Term, TermExpander, Variable, cross
from catformula.formula.tokens import Token, TokenStream, spell

_PRECEDENCE = {"+": 100, "-": 100, "*": 200, "/": 200, "%in%": 250, ":": 300, "^": 500}
_OPERATORS = [
    *(Operator(symbol, 2, precedence) for symbol, precedence in _PRECEDENCE.items()),
    Operator("+", 1, 100),
    Operator("-", 1, 100),
]
_BRACKETS = {"(": PatsyToken.LPAREN, ")": PatsyToken.RPAREN}

# What a user may mean by a '|' that cannot stand where it does, by the kind of function.
BAR_IN_GROUPS = (
    "This function has no use for '|'. For each combination of two factors, write a * b. For one "
    "level of b, pass subset=."
)
BAR_IN_TABLE = (
    "This function has no strata to name after '|'. To hold a third variable fixed, use cmh_test, "
    "odds_ratio or simpson. To analyse one of its levels, pass subset=."
)
BAR_IN_MODEL = (
    "A model's formula has no '|'. Random effects are written with Error(): for (1 | id), write "
    "+ Error(id), and for random slopes see statsmodels' MixedLM. To compare the levels of a "
    "within each b, fit a * b and call pairwise('a | b')."
)
_BAR_OF_STRATA = "'|' names the strata of a table, once and outside brackets: y ~ g | s + t."
_BAR_IN_TERMS = (
    "'|' has no meaning here. Adjust for other terms with given=. Results within the levels of b "
    "come from emmeans, pairwise, contrast and simple_effects, as in 'a | b'."
)
_BAR_IN_DESCRIPTION = (
    "describe has no '|'. Write the groupings after '~': a + b for each in turn, or a:b for their "
    "combinations."
)

_ONE_TILDE = "A formula has only one '~', and terms named on their own have none."
_CONDITION_ADVICE = (
    "Expected the end of the condition here. Compare with ==, join with & or |, negate with !, "
    "and list values as x %in% c('a', 'b'). Put a name with spaces in backticks."
)


@dataclass(frozen=True)
class Formula:
    """A formula whose names are all columns of the data.

    Attributes
    ----------
    text
        The formula as typed.
    response
        The left side, unless it is absent or a ``cbind()``.
    count_columns
        For ``cbind()``, each response level with the column that counts it.
    terms
        The right side, in R's order.
    intercept
        False after ``0 +`` or ``- 1``.
    strata
        The variables after ``|``.
    respelt
        Names that were typed in another letter case, with their columns.
    env
        The entries of the caller's ``env`` that the formula names.
    notes
        Notes on parts of the formula that may not mean what they seem to.
    passed_over
        The reserved columns that a ``.`` left out, and that the formula does not name.
    errors
        The terms inside ``Error()``.
    described
        The variables on the left of a formula for `describe`.
    """

    text: str
    response: Variable | None
    count_columns: dict[str, str]
    terms: tuple[Term, ...]
    intercept: bool
    strata: tuple[Variable, ...]
    respelt: dict[str, str]
    env: dict[str, Any]
    notes: tuple[str, ...]
    passed_over: frozenset[str]
    errors: tuple[Term, ...] = ()
    described: tuple[Variable, ...] = ()

    @property
    def predictors(self) -> tuple[Variable, ...]:
        """The variables of the terms, in order of appearance, and then the strata."""
        return tuple(dict.fromkeys(cross(self.terms).variables + self.strata))

    @property
    def variables(self) -> tuple[Variable, ...]:
        """The predictors and the variables of ``Error()``, and then any on the left."""
        right = tuple(dict.fromkeys(self.predictors + self.error_variables + self.described))
        return (*right, self.response) if self.response else right

    @property
    def error_variables(self) -> tuple[Variable, ...]:
        """The variables inside ``Error()``, which are factors whatever their dtype."""
        return cross(self.errors).variables

    @property
    def response_name(self) -> str:
        """What to call the response in a table."""
        return self.response.name if self.response else "response"


def parse_formula(
    text: str,
    columns: Sequence[str],
    *,
    reserved: Collection[str] = (),
    allow_strata: bool = False,
    allow_errors: bool = False,
    env: Mapping[str, Any] | None = None,
    most_terms: limits.Limit = limits.TERMS,
    bar_advice: str = BAR_IN_GROUPS,
) -> Formula:
    """Parse `text` against the data's `columns`; ``.`` leaves out the `reserved` ones."""
    parser = _Parser(text, columns, env or {}, _BAR_OF_STRATA if allow_strata else bar_advice)
    response, count_columns = parser.read_left_side()
    on_left = set(response.columns if response else count_columns.values())
    others = [name for name in columns if name not in on_left and name not in reserved]
    parser.errors, parser.most_terms = () if allow_errors else None, most_terms
    terms, intercept = parser.read_terms(others)
    strata: tuple[Variable, ...] = ()
    if allow_strata and parser.stream.accept("|"):
        in_terms = {name for variable in cross(terms).variables for name in variable.columns}
        strata = cross(parser.read_terms([n for n in others if n not in in_terms])[0]).variables
    parser.require_end()

    found = parser.names.respelt, parser.names.taken_from_env, tuple(dict.fromkeys(parser.notes))
    sides = response, count_columns, terms, intercept, strata
    formula = Formula(text, *sides, *found, parser.passed_over(reserved), parser.errors or ())
    for variable in formula.predictors + formula.error_variables:
        if variable == response or (variable.is_bare and variable.name in count_columns.values()):
            message = f"{variable.label} is the response, so it cannot also be a predictor."
            raise error_at(text, variable.node.span, message)
    return formula


def parse_description(
    text: str, columns: Sequence[str], *, reserved: Collection[str], env: Mapping[str, Any]
) -> Formula:
    """Parse ``x + y ~ a + b:c``, which has variables on the left and groupings on the right.

    Its `intercept` says whether everyone is a grouping too. With no left side, the variables are
    those on the right. A ``.`` can stand only among the variables.
    """
    parser = _Parser(text, columns, env, _BAR_IN_DESCRIPTION)
    parser.most_terms = limits.SCREENED_TERMS
    is_one_sided = bool(parser.stream.accept("~"))
    start = parser.stream.peek().span[0]
    left, _ = parser.read_terms([name for name in columns if name not in reserved], is_left=True)
    terms: tuple[Term, ...] = ()
    for_everyone = True
    if not is_one_sided and parser.stream.accept("~"):
        terms, _ = parser.read_terms(())
        for_everyone = parser.names_intercept
    parser.require_end()
    if not (terms or for_everyone):
        message = "Name the groupings on the right of '~', or write 1 for everyone."
        raise error_at(text, (text.rindex("~"), len(text)), message)
    for term in (term for term in left if len(term.variables) > 1):
        message = f"Join the variables to describe with '+'. For {term.label} write interaction()."
        raise error_at(text, term.variables[0].node.span, message)

    grouping = {name for variable in cross(terms).variables for name in variable.columns}
    described = [
        v for v in cross(left).variables if not (is_dotted(v, text) and v.name in grouping)
    ]
    for variable in cross(terms).members.intersection(described):
        message = f"{variable.label} cannot be both described and a grouping."
        raise error_at(text, variable.node.span, message)
    if not described:
        raise error_at(text, (start, start + 1), "Name a variable to describe, as in 'age ~ arm'.")
    found = parser.names.respelt, parser.names.taken_from_env, ()
    passed_over = parser.passed_over(reserved)
    return Formula(
        text, None, {}, terms, for_everyone, (), *found, passed_over, described=tuple(described)
    )


def is_dotted(variable: Variable, text: str) -> bool:
    """Tell whether a variable came from the formula's ``.``, and was not named."""
    return variable.is_bare and text[slice(*variable.node.span)] == "."


def parse_terms(text: str, formula: Formula) -> tuple[Term, ...]:
    """Parse terms such as ``"a + b:c"`` that are made of the predictors of `formula`."""
    predictors = formula.predictors
    columns = list(dict.fromkeys(name for variable in predictors for name in variable.columns))
    parser = _Parser(text, columns, formula.env, _BAR_IN_TERMS, "The model has no variable")
    terms, _ = parser.read_terms(columns)
    parser.require_end()

    def find(variable: Variable) -> Variable:
        # "Design" may stand for factor(Design) where nothing else is made from that column.
        matches = [known for known in predictors if known == variable] or [
            known for known in predictors if variable.is_bare and known.columns == variable.columns
        ]
        if len(matches) != 1:
            known_labels = ", ".join(known.label for known in predictors)
            message = f"The model has no variable {variable.label}. It has {known_labels}."
            raise error_at(text, variable.node.span, message)
        return matches[0]

    found = (Term(tuple(dict.fromkeys(map(find, term.variables)))) for term in terms)
    return tuple(dict.fromkeys(found))


def split_at_bar(text: str) -> tuple[str, str | None]:
    """Split ``"a | b"`` at the bar that is outside any bracket or quotation, if there is one."""
    stream, depth = TokenStream(text), 0
    while (token := stream.take()).kind != "end":
        depth += (token.kind == "(") - (token.kind == ")")
        if token.kind == "|" and not depth:
            return text[: token.span[0]], text[token.span[1] :]
    return text, None


def parse_condition(text: str, columns: Sequence[str], env: Mapping[str, Any]) -> Node:
    """Parse an expression such as ``"age >= 18 & wave == 2"``."""
    parser = _Parser(text, columns, env, _CONDITION_ADVICE)
    node = parse_expression(parser.stream)
    if (token := parser.stream.peek()).kind != "end":
        raise parser.stream.error(token, _CONDITION_ADVICE)
    for part in walk(node):
        if _is_comparison(part) and isinstance(part, Call):
            left = part.arguments[0]
            if _is_comparison(left) and left.span[0] == part.span[0]:
                raise error_at(text, part.span, "Join two comparisons with '&': 1 < x & x < 5.")
    return parser.names.resolve_variable(node)


def _is_comparison(node: Node) -> bool:
    return isinstance(node, Call) and node.function in COMPARISONS


class _Parser:
    def __init__(
        self,
        text: str,
        columns: Sequence[str],
        env: Mapping[str, Any],
        bar_advice: str,
        lacks: str = DATA_LACKS,
    ) -> None:
        self.text, self.bar_advice = text, bar_advice
        self.notes: list[str] = []
        self.errors: tuple[Term, ...] | None = None  # None where Error() is not allowed
        self.most_terms = limits.TERMS
        self.names_intercept = False  # Whether the terms that were read last have a "1 +".
        self.has_dot = False
        self.stream = TokenStream(text)
        self.names = NameResolver(text, columns, lacks, env)

    def read_left_side(self) -> tuple[Variable | None, dict[str, str]]:
        if self.stream.accept("~"):
            return None, {}
        first = self.stream.peek()
        node = parse_expression(self.stream) if "~" in self.text else None
        end = self.stream.last_end
        if node is None or not self.stream.accept("~"):
            message = (
                "The left side must be one variable, or arithmetic such as 1/y. Put a name with "
                "spaces or symbols in backticks."
                if "~" in self.text
                else "A formula needs a '~', as in 'y ~ a + b'."
            )
            raise self.stream.error(self.stream.peek(), message)
        if isinstance(node, Call) and node.function == "cbind":
            return None, self._count_columns(node)
        return self._variable(node, first, end), {}

    def read_terms(
        self, dot_columns: Sequence[str], *, is_bracketed: bool = False, is_left: bool = False
    ) -> tuple[tuple[Term, ...], bool]:
        tokens: list[Any] = []
        depth = 0
        while (token := self.stream.peek()).kind != "end" and (token.kind != "|" or depth):
            depth += (token.kind == "(") - (token.kind == ")")
            if (depth < 0 and is_bracketed) or (is_left and token.kind == "~"):
                break
            follows_operand = bool(tokens) and tokens[-1].type in ("variables", "number")
            if follows_operand and token.kind in ("name", "backticked", "number"):
                message = (
                    "Expected an operator such as '+' here. A name that holds a space or "
                    "starts with a digit goes in backticks: `dose mg`."
                )
                raise self.stream.error(token, message)
            is_error = (token.kind, token.text, self.stream.peek(1).kind) == ("name", "Error", "(")
            is_added = not (depth or is_bracketed) and (not tokens or tokens[-1].type == "+")
            if is_error and is_added and self.errors is not None:
                tokens.append(self._read_errors())
            else:
                tokens.append(self._next_patsy_token(dot_columns))
        if not tokens:
            raise self.stream.error(token, "Expected a term here.")
        try:
            tree = infix_parse(tokens, _OPERATORS, ["variables", "number"])
        except PatsyError as error:
            message = error.message.replace("a noun", "a term")
            span = (error.origin.start, error.origin.end)
            raise error_at(self.text, span, f"{message[0].upper()}{message[1:]}.") from None
        limits.FORMULA_NESTING.check(_right_depth(tree), "The formula has at least")
        expander = TermExpander(self.text, self.most_terms)
        expanded = expander.expand(tree)
        self.notes += expander.notes
        self.names_intercept = expander.names_intercept
        return expanded

    def passed_over(self, reserved: Collection[str]) -> frozenset[str]:
        return frozenset(reserved if self.has_dot else ()) - self.names.named

    def require_end(self) -> None:
        if self.stream.peek().kind != "end":
            token = self.stream.peek()
            raise self.stream.error(token, _ONE_TILDE if token.kind == "~" else self.bar_advice)

    def _read_errors(self) -> Any:
        """Read ``Error(...)`` into `errors`, and return a placeholder token that adds no terms."""
        first, _ = self.stream.take(), self.stream.take()
        if self.errors:
            raise self.stream.error(
                first, "A formula has one Error(). Join its terms: Error(a + b)."
            )
        self.errors, _ = self.read_terms((), is_bracketed=True)
        if not (self.errors and self.stream.accept(")")) or self.stream.peek().kind not in (
            "+",
            "-",
            "end",
        ):
            message = "Write the subjects or plots as a term of their own: + Error(id/time)."
            raise self.stream.error(first, message)
        return PatsyToken("variables", Origin(self.text, first.span[0], self.stream.last_end), [])

    def _next_patsy_token(self, dot_columns: Sequence[str]) -> Any:
        token = self.stream.peek()
        kind: Any = "variables"
        content: Any = None
        if token.kind == "name" and token.text == ".":
            self.stream.take()
            self.has_dot = True
            content = [Variable(Column(name, token.span), spell(name)) for name in dot_columns]
        elif token.kind in ("name", "backticked"):
            node = parse_variable(self.stream)
            content = [self._variable(node, token, self.stream.last_end)]
        elif token.kind == "number":
            kind, content = "number", float(self.stream.take().text.rstrip("L"))
        elif token.kind in _PRECEDENCE or token.kind in _BRACKETS:
            kind = _BRACKETS.get(self.stream.take().kind, token.kind)
        else:
            advice = {
                "|": self.bar_advice,
                "~": _ONE_TILDE,
                "string": "Quote a column's name with backticks: `dose mg`.",
            }
            fallback = f"{token.text!r} has no meaning between terms. Put arithmetic inside I(...)."
            raise self.stream.error(token, advice.get(token.kind, fallback))
        return PatsyToken(kind, Origin(self.text, token.span[0], self.stream.last_end), content)

    def _variable(self, node: Node, first: Token, end: int) -> Variable:
        variable = Variable(self.names.resolve_variable(node), self.text[first.span[0] : end])
        if not variable.columns:
            raise error_at(self.text, node.span, "A variable must use a column of the data.")
        return variable

    def _count_columns(self, call: Call) -> dict[str, str]:
        count_columns: dict[str, str] = {}
        entries = [*(("", node) for node in call.arguments), *call.options]
        for level, node in sorted(entries, key=lambda entry: entry[1].span):
            column = self.names.resolve_variable(node)
            if not isinstance(column, Column):
                message = "cbind() takes columns of counts. Compute this as a column first."
                raise error_at(self.text, node.span, message)
            if (level or column.name) in count_columns or column.name in count_columns.values():
                raise error_at(self.text, node.span, "cbind() already has this level or column.")
            count_columns[level or column.name] = column.name
        if len(count_columns) < 2:
            message = "cbind() needs one count column for each response level, so at least two."
            raise error_at(self.text, call.span, message)
        return count_columns


def _right_depth(tree: Any) -> int:
    """Measure how deeply expanding the tree will recurse."""
    deepest, pending = 0, [(tree, 0)]
    while pending:
        node, depth = pending.pop()
        deepest = max(deepest, depth)
        pending += [(child, depth + (child is node.args[-1])) for child in node.args]
    return deepest
