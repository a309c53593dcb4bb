"""What the results of `catanova` and `aov` have in common: tables of nested comparisons."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from catformula._typing import Floats
from catformula.data.new_data import predictors_for
from catformula.display.document import Printable
from catformula.errors import FormulaError, OptionError, counted, warn
from catformula.formula.parse import parse_terms
from catformula.formula.terms import Term
from catformula.linear.anova_types import nested_models, terms_beside
from catformula.linear.model import Comparison, LinearModel
from catformula.linear.orderings import average_over_orders, ordered_partitions
from catformula.linear.trend import polynomial_parts

Row: TypeAlias = dict[str, float]
Terms: TypeAlias = str | Sequence[str]


class LinearResults(Printable):
    """A fitted formula. A subclass says what a row of its tables holds."""

    _closing_labels: tuple[str, ...]
    _size_name: str

    def __init__(self, model: LinearModel) -> None:
        self._model = model

    @property
    def formula(self) -> str:
        """The formula as typed."""
        return self._model.cells.formula.text

    @property
    def terms(self) -> list[str]:
        """The terms' labels, in R's order."""
        return [self._label([term]) for term in self._model.terms]

    @property
    def contrasts(self) -> str:
        """The coding of the factors that do not state their own."""
        return self._model.contrasts

    @property
    def nobs(self) -> float:
        """The number of cases used."""
        return self._model.cells.nobs

    @property
    def n_cells(self) -> int:
        """The number of observed combinations of the predictors."""
        return self._model.cells.n_cells

    def anova(self, type: int = 1) -> pd.DataFrame:
        """Test each term.

        Parameters
        ----------
        type : {1, 2, 3}
            Test a term given the terms before it (1), given those that do not contain it (2),
            or by its equally weighted marginal means (3). None depends on the coding.

        Returns
        -------
        pandas.DataFrame
            A row for each term, and then the closing rows.

        Raises
        ------
        DesignError
            For type 3, if an interaction has an empty cell.
        """
        rows = {
            self._label([term]): self._row(self._model.compare(*pair))
            for term, pair in nested_models(self._model, type).items()
        }
        return self._table(rows | self._closing_rows())

    def effect(self, terms: Terms, given: Terms | None = None) -> pd.Series:
        """Test what some terms add to others.

        Parameters
        ----------
        terms, given : str or list of str
            Terms made of the formula's variables, such as ``"Gender + Location"``.

        Returns
        -------
        pandas.Series
            One row, with the fields of `anova`.
        """
        added, held = self._parse(terms), self._parse(given or ())
        self._refuse_repeats([added, held])
        return pd.Series(self._row(self._model.effect(added, held)), name=self._label(added))

    def decompose(self, *blocks: Terms) -> pd.DataFrame:
        """Enter blocks of terms in turn, each given those before it.

        Parameters
        ----------
        *blocks : str or list of str
            The formula's terms. Any that are not named enter last, as one more block.

        Returns
        -------
        pandas.DataFrame
            A row for each block, and then the closing rows of `anova`.
        """
        parsed = [self._parse(block, must_be_in_model=True) for block in blocks]
        self._refuse_repeats(parsed)
        rest = tuple(term for term in self._model.terms if not any(term in b for b in parsed))
        rows, entered = {}, list[Term]()
        for block in filter(None, [*parsed, rest]):
            rows[self._label(block)] = self._row(self._model.effect(block, entered))
            entered += block
        return self._table(rows | self._closing_rows())

    def decompositions(self) -> pd.DataFrame:
        """List every `decompose` table in which no term precedes one that it contains.

        Returns
        -------
        pandas.DataFrame
            Indexed by the table's number, from 1, and the row's label.
        """
        row_of = cache(lambda block, entered: self._row(self._model.effect(block, entered)))
        closing, rows = self._closing_rows(), {}
        for number, partition in enumerate(ordered_partitions(self._model.terms), 1):
            entered: frozenset[Term] = frozenset()
            for block in partition:
                rows[number, self._label(block)] = row_of(block, entered)
                entered = entered.union(block)
            rows |= {(number, label): row for label, row in closing.items()}
        index = pd.MultiIndex.from_tuples(list(rows), names=["decomposition", "term"])
        return pd.DataFrame(list(rows.values()), index=index)

    def importance(self) -> pd.Series:
        """Average what each term adds over all orders of entry, an interaction after its parts.

        Returns
        -------
        pandas.Series
            Shares that add up to the model's tau, or to its sum of squares.
        """
        model = self._model
        shares = average_over_orders(model.terms, lambda t: self._size(model.effect(t).sum_sq))
        index = pd.Index(self.terms, name="term")
        return pd.Series(list(shares.values()), index=index, name=self._size_name, dtype=float)

    def trend(
        self,
        term: str,
        *,
        scores: Sequence[float] | None = None,
        degree: int = 3,
        given: Terms | None = None,
    ) -> pd.DataFrame:
        """Split an ordered factor's effect into orthogonal polynomials.

        Parameters
        ----------
        term : str
            One factor.
        scores : list of float, optional
            A number for each level, in their order. By default numeric levels score as
            themselves, and others as 1, 2, ...
        degree : int
            The highest degree with a row of its own.
        given : str or list of str, optional
            The terms to adjust for; by default all that do not contain the factor.

        Returns
        -------
        pandas.DataFrame
            Rows ``linear``, ``quadratic``, ..., ``higher`` and ``Total``, with the columns of
            `anova`.
        """
        factor = self._factor_term(term, "trend")
        if len(factor.variables) > 1:
            raise FormulaError(f"trend() takes one factor, not the interaction {factor.label}.")
        held = terms_beside(self._model, factor) if given is None else self._parse(given or ())
        self._refuse_repeats([(factor,), held])
        parts = polynomial_parts(self._model, factor, held, scores, degree)
        return self._table({name: self._row(part) for name, part in parts.items()})

    @abstractmethod
    def _row(self, comparison: Comparison) -> Row:
        """Turn a comparison into a row of a table."""

    @abstractmethod
    def _closing_rows(self) -> dict[str, Row]:
        """Give the rows that follow the terms."""

    @abstractmethod
    def _size(self, sum_sq: float) -> float:
        """Put a sum of squares on the scale that the tables use."""

    def _table(self, rows: dict[str, Row]) -> pd.DataFrame:
        columns = {
            name: np.array([row[name] for row in rows.values()])
            for name in next(iter(rows.values()))
        }
        return pd.DataFrame(columns, index=pd.Index(list(rows), name="term"))

    def _label(self, terms: Iterable[Term]) -> str:
        label = " + ".join(term.label for term in terms)
        return f"`{label}`" if label in self._closing_labels else label

    def _parse(self, terms: Terms, *, must_be_in_model: bool = False) -> tuple[Term, ...]:
        texts = [terms] if isinstance(terms, str) else terms
        if not isinstance(texts, Iterable) or not all(isinstance(text, str) for text in texts):
            raise OptionError(f"Name terms as text, such as 'a + b', not as {terms!r}.")
        formula = self._model.cells.formula
        parsed = tuple(dict.fromkeys(term for text in texts for term in parse_terms(text, formula)))
        for term in parsed:
            if must_be_in_model and term not in formula.terms:
                raise FormulaError(
                    f"{term.label} is not a term of {self.formula!r}. Add it to the formula, or "
                    "test it with effect()."
                )
        return parsed

    def _one_term(self, text: str, method: str) -> Term:
        terms = self._parse(text)
        # "a * b" names the same levels as its highest term, "a:b".
        if not terms or not all(terms[-1].contains(term) for term in terms[:-1]):
            raise FormulaError(f"{method}() takes one term, such as 'a' or 'a:b', not {text!r}.")
        return terms[-1]

    def _factor_term(self, text: str, method: str) -> Term:
        term = self._one_term(text, method)
        for score in self._model.scores_of(term):
            raise FormulaError(
                f"{method}() compares the levels of factors, but {score.label} is numeric in this "
                f"model. Fit it as factor({score.columns[0]}), or read its slope in params."
            )
        return term

    def _refuse_repeats(self, blocks: Sequence[Sequence[Term]]) -> None:
        seen: set[Term] = set()
        for term in (term for block in blocks for term in block):
            if term in seen:
                raise FormulaError(f"{term.label} is named twice. Name each term once.")
            seen.add(term)

    def _predict(self, new: Any) -> tuple[Floats, pd.Index]:
        model = self._model
        predictors, is_complete, index = predictors_for(model.cells, new)
        rows = model.design.sparse(predictors, int(is_complete.sum()))
        predictions = np.full((len(index), model.responses.shape[1]), np.nan)
        predictions[is_complete] = model.coefficients.estimate(rows)
        if unknown := np.isnan(predictions[is_complete, 0]).sum():
            warn(
                f"The prediction is NaN for {counted(unknown, 'row')} that the data cannot "
                "estimate, such as an empty cell of an interaction."
            )
        return predictions, index

    @staticmethod
    def _estimates(
        estimates: Floats, errors: Floats, multiplier: float, index: pd.Index
    ) -> pd.DataFrame:
        is_estimable = ~np.isnan(estimates)
        errors = np.where(is_estimable, errors, np.nan)
        columns = {
            "estimate": estimates,
            "se": errors,
            "lower": estimates - multiplier * errors,
            "upper": estimates + multiplier * errors,
            "estimable": is_estimable,
        }
        return pd.DataFrame(columns, index=index)
