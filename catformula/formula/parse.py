"""Parse a formula: R's tokens go through patsy's parser, and come out as terms."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

from patsy import Origin, PatsyError
from patsy.infix_parser import Operator, infix_parse
from patsy.infix_parser import Token as PatsyToken

from catformula import _limits
from catformula.errors import error_at
from catformula.formula.names import DATA_LACKS, NameResolver
from catformula.formula.syntax import Call, Column, Node, parse_variable
from catformula.formula.terms import Term, TermExpander, Variable, cross
from catformula.formula.tokens import Token, TokenStream, spell

_PRECEDENCE = {"+": 100, "-": 100, "*": 200, "/": 200, "%in%": 250, ":": 300, "^": 500}
_OPERATORS = [
    *(Operator(symbol, 2, precedence) for symbol, precedence in _PRECEDENCE.items()),
    Operator("+", 1, 100),
    Operator("-", 1, 100),
]
_BRACKETS = {"(": PatsyToken.LPAREN, ")": PatsyToken.RPAREN}
_BAR_ADVICE = (
    "'|' names the strata in cmh_test() and simpson() only, once and outside brackets. "
    "Random effects are not supported; join predictors with '+'."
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
    """

    text: str
    response: Variable | None
    count_columns: dict[str, str]
    terms: tuple[Term, ...]
    intercept: bool
    strata: tuple[Variable, ...]
    respelt: dict[str, str]

    @property
    def predictors(self) -> tuple[Variable, ...]:
        """The variables of the terms, in order of appearance, and then the strata."""
        return tuple(dict.fromkeys(cross(self.terms).variables + self.strata))

    @property
    def variables(self) -> tuple[Variable, ...]:
        """The predictors, and then the response if there is one."""
        return (*self.predictors, self.response) if self.response else self.predictors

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
) -> Formula:
    """Parse `text` against the data's `columns`; ``.`` leaves out the `reserved` ones."""
    parser = _Parser(text, columns)
    response, count_columns = parser.read_left_side()
    on_left = set(response.columns if response else count_columns.values())
    others = [name for name in columns if name not in on_left and name not in reserved]
    terms, intercept = parser.read_terms(others)
    strata: tuple[Variable, ...] = ()
    if allow_strata and parser.stream.accept("|"):
        in_terms = {name for variable in cross(terms).variables for name in variable.columns}
        strata = cross(parser.read_terms([n for n in others if n not in in_terms])[0]).variables
    parser.require_end()

    formula = Formula(text, response, count_columns, terms, intercept, strata, parser.names.respelt)
    for variable in formula.predictors:
        if variable == response or (variable.is_bare and variable.name in count_columns.values()):
            message = f"{variable.label} is the response, so it cannot also be a predictor."
            raise error_at(text, variable.node.span, message)
    return formula


def parse_terms(text: str, formula: Formula) -> tuple[Term, ...]:
    """Parse terms such as ``"a + b:c"`` that are made of the predictors of `formula`."""
    predictors = formula.predictors
    columns = list(dict.fromkeys(name for variable in predictors for name in variable.columns))
    parser = _Parser(text, columns, "The model has no variable")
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


class _Parser:
    def __init__(self, text: str, columns: Sequence[str], lacks: str = DATA_LACKS) -> None:
        self.text = text
        self.stream = TokenStream(text)
        self.names = NameResolver(text, columns, lacks)

    def read_left_side(self) -> tuple[Variable | None, dict[str, str]]:
        if self.stream.accept("~"):
            return None, {}
        first = self.stream.peek()
        node = parse_variable(self.stream) if first.kind in ("name", "backticked") else None
        end = self.stream.last_end
        if node is None or not self.stream.accept("~"):
            message = (
                "The left side must be one variable. Put arithmetic inside I(...), and a name "
                "with spaces or symbols in backticks."
                if "~" in self.text
                else "A formula needs a '~', as in 'y ~ a + b'."
            )
            raise self.stream.error(self.stream.peek(), message)
        if isinstance(node, Call) and node.function == "cbind":
            return None, self._count_columns(node)
        return self._variable(node, first, end), {}

    def read_terms(self, dot_columns: Sequence[str]) -> tuple[tuple[Term, ...], bool]:
        tokens: list[Any] = []
        depth = 0
        while (token := self.stream.peek()).kind != "end" and (token.kind != "|" or depth):
            depth += (token.kind == "(") - (token.kind == ")")
            follows_operand = bool(tokens) and tokens[-1].type in ("variables", "number")
            if follows_operand and token.kind in ("name", "backticked", "number"):
                message = (
                    "Expected an operator such as '+' here. A name that holds a space or "
                    "starts with a digit goes in backticks: `dose mg`."
                )
                raise self.stream.error(token, message)
            tokens.append(self._next_patsy_token(dot_columns))
        if not tokens:
            raise self.stream.error(token, "Expected a term here.")
        try:
            tree = infix_parse(tokens, _OPERATORS, ["variables", "number"])
        except PatsyError as error:
            message = error.message.replace("a noun", "a term")
            span = (error.origin.start, error.origin.end)
            raise error_at(self.text, span, f"{message[0].upper()}{message[1:]}.") from None
        _limits.FORMULA_NESTING.check(_right_depth(tree), "The formula has at least")
        return TermExpander(self.text).expand(tree)

    def require_end(self) -> None:
        if self.stream.peek().kind != "end":
            raise self.stream.error(self.stream.peek(), _BAR_ADVICE)

    def _next_patsy_token(self, dot_columns: Sequence[str]) -> Any:
        token = self.stream.peek()
        kind: Any = "variables"
        content: Any = None
        if token.kind == "name" and token.text == ".":
            self.stream.take()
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
                "|": _BAR_ADVICE,
                "~": "A formula has only one '~'.",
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
