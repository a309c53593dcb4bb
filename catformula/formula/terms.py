"""Variables, terms, and R's algebra of terms on the tree that patsy parses."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from catformula.core import limits
from catformula.errors import FormulaError, error_at
from catformula.formula.syntax import Column, Node, columns_in


@dataclass(frozen=True)
class Variable:
    """A column or a function of columns. Two spellings of one variable are equal."""

    node: Node
    label: str = field(compare=False)

    @cached_property
    def columns(self) -> list[str]:
        """The columns that the variable reads."""
        return columns_in(self.node)

    @property
    def is_bare(self) -> bool:
        """Whether the variable is just a column."""
        return isinstance(self.node, Column)

    @property
    def name(self) -> str:
        """What to call the variable on a table's axis: a column's own name, with no backticks."""
        return self.node.name if isinstance(self.node, Column) else self.label

    @property
    def expression(self) -> str:
        """The variable as typed, without an ``I()`` around it."""
        is_shielded = self.label.startswith("I(") and self.label.endswith(")")
        return self.label[2:-1] if is_shielded else self.label


@dataclass(frozen=True, eq=False)
class Term:
    """A product of variables. ``a:b`` equals ``b:a``, but each keeps its spelling."""

    variables: tuple[Variable, ...]

    @cached_property
    def members(self) -> frozenset[Variable]:
        """The variables, in no order."""
        return frozenset(self.variables)

    @property
    def label(self) -> str:
        """The term as typed."""
        return ":".join(variable.label for variable in self.variables)

    def contains(self, other: "Term") -> bool:
        """Tell whether `other` is a lower-order relative of this term."""
        return other.members < self.members

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Term) and self.members == other.members

    def __hash__(self) -> int:
        return hash(self.members)


def cross(terms: Iterable[Term]) -> Term:
    """Multiply terms into one."""
    return Term(tuple(dict.fromkeys(variable for term in terms for variable in term.variables)))


# During expansion, a term is a tuple of variable numbers in the order written. Its key is the set
# of those numbers, so that a:b and b:a are the same term.
_TermSet = dict[frozenset[int], tuple[int, ...]]


class TermExpander:
    """Expands a parse tree into terms.

    patsy's own evaluator has no ``%in%`` or ``.``, and would build every term of a huge power
    before a limit could refuse it.
    """

    def __init__(self, formula: str, most_terms: limits.Limit) -> None:
        self._formula, self._most_terms = formula, most_terms
        self._numbers: dict[Variable, int] = {}
        self._products = 0
        self.notes: list[str] = []
        self.names_intercept = False

    def expand(self, tree: Any) -> tuple[tuple[Term, ...], bool]:
        """Return the terms in R's order (by degree, then as written), and the intercept."""
        terms, intercept = self._evaluate(tree)
        variables, self.names_intercept = list(self._numbers), intercept is True
        ordered = sorted(terms.values(), key=len)
        expanded = tuple(Term(tuple(variables[number] for number in term)) for term in ordered)
        return expanded, intercept is not False

    def _evaluate(self, tree: Any) -> tuple[_TermSet, bool | None]:
        # A long sum is a deep tree, so its left side is walked in a loop.
        spine = []
        while len(tree.args) == 2:
            spine.append(tree)
            tree = tree.args[0]
        terms, intercept = self._evaluate_operand(tree)
        for node in reversed(spine):
            if node.type in ("+", "-"):
                terms, intercept = self._add(terms, intercept, node)
            elif intercept is not None:
                raise self._error(node.args[0], "0 and 1 can only be added or subtracted.")
            else:
                terms = self._multiply(terms, node)
            self._most_terms.check(len(terms), "The formula expands to at least")
        return terms, intercept

    def _evaluate_operand(self, node: Any) -> tuple[_TermSet, bool | None]:
        if node.type == "variables":
            self._most_terms.check(len(node.token.extra), "The formula expands to at least")
            numbers = [self._numbers.setdefault(v, len(self._numbers)) for v in node.token.extra]
            return {frozenset([number]): (number,) for number in numbers}, None
        if node.type == "number":
            if node.token.extra not in (0, 1):
                raise self._error(node, "A number is not a term. For arithmetic use I(...).")
            return {}, node.token.extra == 1
        return self._add({}, None, node)

    def _add(
        self, terms: _TermSet, intercept: bool | None, node: Any
    ) -> tuple[_TermSet, bool | None]:
        right, stated = self._evaluate(node.args[-1])
        if stated is not None:
            intercept = stated == (node.type == "+")
        if node.type == "+":
            return _union(terms, right), intercept
        return {key: term for key, term in terms.items() if key not in right}, intercept

    def _multiply(self, left: _TermSet, node: Any) -> _TermSet:
        if node.type == "^":
            terms = self._raise_to_power(left, node.args[1])
            if len(left) == 1 and node.args[1].token.extra > 1:
                self._note_power(left, int(node.args[1].token.extra))
            return terms
        right, intercept = self._evaluate(node.args[1])
        if intercept is not None:
            raise self._error(node.args[1], "0 and 1 can only be added or subtracted.")
        if node.type in (":", "*") and len(left) == 1 and left.keys() == right.keys():
            self._note_power(left, 2)
        if node.type == ":":
            return self._interact(left, right)
        if node.type == "*":
            return _union(_union(left, right), self._interact(left, right))
        if node.type == "/":
            return _union(left, self._interact(_product(left), right))
        nested = self._interact(left, _product(right))
        return {key: tuple(sorted(key)) for key in nested}

    def _raise_to_power(self, base: _TermSet, exponent: Any) -> _TermSet:
        power = exponent.token.extra if exponent.type == "number" else 0.0
        if power < 1 or not power.is_integer():
            raise self._error(
                exponent, "'^' crosses terms and needs a whole number. For a power use I(x^2)."
            )
        terms = base
        for _ in range(int(min(power, len(base))) - 1):
            terms = _union(terms, self._interact(terms, base))
        return terms

    def _note_power(self, base: _TermSet, power: int) -> None:
        (term,) = base.values()
        label = ":".join(list(self._numbers)[number].label for number in term)
        self.notes.append(
            f"In a formula, {label} crossed with itself is just {label}, as in R. For its power "
            f"write I({label}^{power})."
        )

    def _interact(self, left: _TermSet, right: _TermSet) -> _TermSet:
        self._products += len(left) * len(right)
        limits.TERM_PRODUCTS.check(self._products, "Expanding the formula takes at least")
        products: _TermSet = {}
        for left_key, left_term in left.items():
            for right_key, right_term in right.items():
                if (key := left_key | right_key) not in products:
                    products[key] = tuple(dict.fromkeys(left_term + right_term))
            self._most_terms.check(len(products), "The formula expands to at least")
        return products

    def _error(self, node: Any, message: str) -> FormulaError:
        return error_at(self._formula, (node.origin.start, node.origin.end), message)


def _union(first: _TermSet, second: _TermSet) -> _TermSet:
    return first | {key: term for key, term in second.items() if key not in first}


def _product(terms: _TermSet) -> _TermSet:
    numbers = tuple(dict.fromkeys(number for term in terms.values() for number in term))
    return {frozenset(numbers): numbers} if numbers else {}
