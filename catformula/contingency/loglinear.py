"""Hierarchical log-linear models of a table, and the mosaic plot of their residuals."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations
from string import ascii_uppercase
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from catformula.contingency.arguments import (
    collect_table_cells,
    count_outcomes,
    study_if_formula,
    table_argument,
    table_of,
    tabulate,
    without_unchosen,
)
from catformula.contingency.design_effects import with_design_effects
from catformula.contingency.poisson_fit import PoissonFit, check_size, fit_poisson
from catformula.contingency.results import TableTest, draw_two_way
from catformula.contingency.table import CountTable
from catformula.contingency.typed_counts import read_table, refuse_weighted
from catformula.core import limits
from catformula.core.columns import check_unique_names
from catformula.core.factor import Factor
from catformula.core.habits import explains_keywords
from catformula.core.notes import method_note
from catformula.core.options import check_choice
from catformula.core.thresholds import AMPLE_COUNT, MOST_SPARSE_SHARE, TINY_COUNT
from catformula.core.types import Env, Floats, Missing
from catformula.data.cells import Cells
from catformula.data.collect import collect_cases
from catformula.data.description import warn_of_dropped_rows
from catformula.data.study import Study
from catformula.data.survey.design import Survey
from catformula.display.noted_table import with_notes
from catformula.display.numbers import format_number, format_pvalue
from catformula.display.summary import Chart, Summary, Table
from catformula.errors import (
    DataError,
    DataWarning,
    FormulaError,
    OptionError,
    StatisticalWarning,
    counted,
    listing,
)
from catformula.formula.parse import Formula, parse_formula
from catformula.formula.terms import Term, Variable
from catformula.inference.distributions.tails import chi2_tail

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_ALL_ON_THE_RIGHT = "Put every variable on the right: '~ A * B + C', or 'count ~ A * B + C'."
_BAR_ADVICE = "A log-linear model has no '|'. For A and B independent given C, write ~ A*C + B*C."


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class LoglinResults(TableTest):
    """The result of `loglin`: a `HypothesisTest` of the model's fit, by G².

    A small p-value says that the model does not fit.
    """

    _factors: dict[Variable, Factor]
    _terms: tuple[Term, ...]
    _fit: PoissonFit

    @property
    def expected(self) -> pd.DataFrame:
        """The fitted counts, laid out as `xtabs` would."""
        return self._like(self._fit.expected, "expected")

    @property
    def residuals(self) -> pd.DataFrame:
        """Pearson's residuals; 0 in a cell that is fitted as zero."""
        expected = self._fit.expected
        spreads = np.sqrt(np.where(expected > 0, expected, 1))
        return self._like((self._table.counts.ravel() - expected) / spreads, "residual")

    @property
    def pearson(self) -> float:
        """Pearson's statistic for the same hypothesis."""
        return float(np.sum(self.residuals.to_numpy() ** 2))

    @property
    def pvalue_pearson(self) -> float:
        """The p-value of `pearson`, which is more reliable than G²'s at small expected counts."""
        return chi2_tail(self.pearson, self._fit.df)

    def anova(self, type: Literal[1, 2] = 1) -> pd.DataFrame:
        """Test each term by the reduction in G² when it is added.

        Parameters
        ----------
        type : {1, 2}
            Add each term to those before it; or to all the others that do not contain it.

        Returns
        -------
        pandas.DataFrame
            Columns ``df``, ``G2`` and ``pvalue``. The last row, ``Residual``, is the model's fit.

        See Also
        --------
        catformula.loglin

        Examples
        --------
        >>> import catformula as cf
        >>> move = cf.datasets.load("move")
        >>> fit = cf.loglin("count ~ Race*Move + Gender*Move", move)
        >>> fit.anova(2)["G2"].round(1).tolist()
        [22.4, 655.3, 0.1, 22.1, 987.3, 496.1]
        """
        check_choice("type", type, (1, 2))
        terms, rows = self._terms, []

        @cache
        def fit_of(kept: frozenset[Term]) -> PoissonFit:
            own = [term for term in terms if term in kept]
            if len(own) == len(terms):
                return self._fit
            return _fit_terms(self._table, self._factors, own)

        for position, term in enumerate(terms):
            others = [other for other in terms if other != term and not other.contains(term)]
            given = frozenset(terms[:position] if type == 1 else others)
            smaller, larger = fit_of(given), fit_of(given | {term})
            rows.append((larger.df_beyond(smaller), max(smaller.deviance - larger.deviance, 0)))
        rows.append((self._fit.df, self.statistic))
        labels = pd.Index([*(term.label for term in terms), "Residual"], name="term")
        table = pd.DataFrame(
            [(df, g, chi2_tail(g, df)) for df, g in rows], labels, ["df", "G2", "pvalue"]
        )
        notes = [
            "Each term is added to "
            + (
                "those above it, and ignores those below. For a test given them, use type=2."
                if type == 1
                else "all the others that do not contain it."
            ),
            "A main effect tests only whether a variable's levels are equally common.",
        ]
        return with_notes(table, *map(method_note, notes), *_describe_sparse(self._fit))

    def summary(self) -> Summary:
        """Lay out the test, the table, the fitted counts and the residuals."""
        pearson = f"{format_number(self.pearson, 7)}, p-value {format_pvalue(self.pvalue_pearson)}"
        margins = [term.label for term in _margins(self._terms)]
        return self._summary_with(
            facts=[("Pearson's X2", pearson), ("Fitted margins", ", ".join(margins))],
            values={name: getattr(self, name) for name in ("pearson", "pvalue_pearson")},
            tables=[
                Table("expected", "Expected counts", self.expected, True),
                Table("residuals", "Pearson residuals", self.residuals, True),
            ],
        )

    def _findings(self) -> list[Chart]:
        if self._table.is_one_way:
            return []
        return [Chart("The counts, shaded by the model's residuals", self._draw)]

    def _like(self, values: Floats, name: str) -> pd.DataFrame:
        frame = self._table.like(values)
        return frame.set_axis([name], axis="columns") if self._table.is_one_way else frame

    def _draw(self, ax: "Axes | None") -> "Axes":
        from catformula.display.plots.mosaic import draw_mosaic

        if self._table.is_one_way:
            raise OptionError("A mosaic needs a model of at least two variables.")
        model = " + ".join(term.label for term in _margins(self._terms))
        counts = self._table.labels.on_axes(self.observed)
        return draw_mosaic(counts, self.residuals.to_numpy(), ax, model, self._table.design_effects)


@explains_keywords
def loglin(
    table: Any = None,
    data: Any = None,
    *,
    freq: Any = None,
    missing: Missing = "drop",
    subset: Any = None,
    env: Env = None,
    model: str | None = None,
    formula: Any = None,
) -> LoglinResults:
    """Fit a hierarchical log-linear model to a table, and test its fit.

    Cells that are fitted as zero, as under a zero margin, are left out of the degrees of freedom.
    So are the cells that `subset` rules out, which are structural zeros.

    Parameters
    ----------
    table : str, frame or array
        The model, with the counts or nothing on the left. ``"~ A + B + C"`` is mutual
        independence, ``"~ A*B + C"`` joint independence, ``"~ A*C + B*C"`` independence given C,
        and ``"~ (A + B + C)^2"`` homogeneous association. Or a table of counts, with `model`.
    data, freq, missing, subset, env
        With a formula, as in `catanova`.
    model : str, optional
        With a table, the model in the names of its axes; by default mutual independence. Axes
        with no names are A, B, C and so on.
    formula : optional
        Another name for `table`.

    Returns
    -------
    LoglinResults

    See Also
    --------
    mosaic_plot, cmh_test, catanova

    References
    ----------
    - Agresti (2002), "Categorical Data Analysis".

    Examples
    --------
    >>> import catformula as cf
    >>> cf.loglin("count ~ Race*Move + Gender*Move", cf.datasets.load("move")).null_hypothesis
    'Race and Gender are independent given Move'
    """
    table = table_argument(table, formula=formula)
    study = study_if_formula(table, data, freq, missing, subset, env, bar_advice=_BAR_ADVICE)
    if study is None:
        return _fit_model(*_with_model(_read_array(table), model), is_tested=True)
    if model is not None:
        raise OptionError("model goes with a table. With data, the formula is the model.")
    return _fit_model(
        table_of(collect_table_cells(study, 1, _collect)), study.formula, is_tested=True
    )


@explains_keywords
def mosaic_plot(
    table: Any,
    data: Any = None,
    *,
    freq: Any = None,
    missing: Missing = "drop",
    subset: Any = None,
    env: Env = None,
    survey: Survey | None = None,
    model: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw a tile for each count, with that area, shaded by its Pearson residual.

    The first variable splits the width, the second the height of each strip, the third the width
    of each of those tiles, and so on.

    Parameters
    ----------
    table, data, freq, missing, subset, env
        As in `chisq_test`, with any number of variables. Or the result of `loglin` alone.
    survey : Survey, optional
        With a formula: size the tiles by the weights, and divide each residual by the root of its
        design effect.
    model : str, optional
        The log-linear model whose residuals shade the tiles, such as ``"~ A*C + B*C"``. By
        default, that the last variable is independent of all the others.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    loglin, chisq_test

    References
    ----------
    - Friendly (1994), "Mosaic displays for multi-way contingency tables".

    Examples
    --------
    >>> import catformula as cf
    >>> move = cf.datasets.load("move")
    >>> ax = cf.mosaic_plot("Move ~ Gender", move, freq="count")
    """
    if isinstance(table, LoglinResults):
        if missing != "drop" or any(
            x is not None for x in (data, freq, subset, env, survey, model)
        ):
            raise OptionError("A fitted model has its own table. Give only ax with it.")
        return table._draw(ax)  # noqa: SLF001
    rows = (freq, missing, subset, env)
    study, cells = study_if_formula(table, data, *rows, survey=survey, bar_advice=_BAR_ADVICE), None
    if study is None or survey is None:
        loaded = read_table(table) if study is None else tabulate(study, 2, only_chosen=True)
    else:
        cells = count_outcomes(study, 2, keep_unused_levels=False)
        loaded = table_of(cells)
    if loaded.is_one_way:
        raise FormulaError("A mosaic needs at least two variables, as in '~ A + B' or 'B ~ A'.")
    loaded = loaded.without_empty(0, 1)
    loaded.require_variation()
    if loaded.sample:
        warn_of_dropped_rows(loaded.sample)
    if model is None:
        loaded.require_observed()
        return draw_two_way(with_design_effects(loaded, cells) if cells else loaded, ax)
    fit = _fit_model(*_with_model(loaded, model), is_tested=False)
    if cells:
        fit = replace(fit, _table=with_design_effects(fit._table, cells, fit._fit))  # noqa: SLF001
    return mosaic_plot(fit, ax=ax)


def _collect(study: Study) -> Cells:
    """Count the cases by the variables on the right, which must all be factors."""
    formula = study.formula
    if formula.response and study.freq is None:
        raise FormulaError(f"{formula.response.label} does not hold counts. {_ALL_ON_THE_RIGHT}")
    if formula.response or formula.count_columns or not formula.terms:
        raise FormulaError(_ALL_ON_THE_RIGHT)
    cells = without_unchosen(collect_cases(study))
    if scores := [v.label for v in cells.predictors if not cells.is_factor(v)]:
        raise FormulaError(
            f"{scores[0]} is a score, and this model takes only factors. Write factor(...) for one "
            "level for each value, or use trend_test."
        )
    sizes = {v: cells.key(v).without_unused_levels().n_levels for v in cells.predictors}
    check_size(sizes, _with_relatives(formula))
    return cells


def _read_array(table: Any) -> CountTable:
    """Read a table or an array of counts with any number of dimensions."""
    refuse_weighted(table)
    if isinstance(table, list | tuple | np.ndarray) and np.array(table, object).ndim > 2:
        array = np.array(table, object)
        down = pd.MultiIndex.from_product([range(1, n + 1) for n in array.shape[:-1]])
        flat = array.reshape(-1, array.shape[-1]).tolist()
        table = pd.DataFrame(flat, down, range(1, array.shape[-1] + 1))
    return read_table(table)


def _with_model(table: CountTable, model: str | None) -> tuple[CountTable, Formula]:
    """Read a model in the names of a table's axes. Those with no name are A, B, C and so on."""
    if table.rows.has_duplicates or table.columns.has_duplicates:
        raise DataError("Two rows or two columns have the same labels. Add them up, or rename one.")
    given = [*table.rows.names, *table.columns.names]
    names = [ascii_uppercase[i % 26] if name is None else str(name) for i, name in enumerate(given)]
    check_unique_names(names)
    if not isinstance(model, str | None):
        raise FormulaError(f"model must be a formula in {listing(names)}, such as '~ A * B + C'.")
    formula = parse_formula("~ ." if model is None else model, names)
    named = {variable.name for variable in formula.predictors if variable.is_bare}
    has_left_side = formula.response or formula.count_columns
    if has_left_side or not len(named) == len(formula.predictors) == len(names):
        raise FormulaError(
            f"The model must have no left side, and name each of {listing(names)} as it stands, "
            "as in '~ A * B + C'."
        )
    depth = table.rows.nlevels
    rows, columns = table.rows.set_names(names[:depth]), table.columns.set_names(names[depth:])
    return replace(table, rows=rows, columns=columns), formula


def _unfold(table: CountTable) -> dict[str, Factor]:
    """Give each variable's level in each of a table's cells."""
    factors, positions = {}, np.indices(table.counts.shape[1:]).reshape(2, -1)
    for side, own in zip(table.sides[: 1 if table.is_one_way else 2], positions, strict=False):
        for depth, name in enumerate(side.names):
            codes, labels = pd.factorize(side.get_level_values(depth), use_na_sentinel=False)
            is_categorical = isinstance(labels, pd.CategoricalIndex)
            factors[name] = Factor(codes[own], pd.Index(list(labels)) if is_categorical else labels)
    return factors


def _crossed(table: CountTable) -> CountTable:
    """Rebuild a table as the full cross-classification of the levels that have cases."""
    has_cases = table.counts.ravel() > 0
    factors = {name: factor.take(has_cases) for name, factor in _unfold(table).items()}
    for name, factor in factors.items():
        factors[name] = used = factor.without_unused_levels()
        if used.n_levels < 2:
            raise DataError(f"{name!r} has cases at fewer than two levels. Leave it out.")
        if len(empty := factor.levels[~factor.levels.isin(used.levels)]):
            table.notes.warn(DataWarning, f"Dropped {name}'s empty level {listing(empty)}.")
    crossed = CountTable.of_factors(factors, table.counts.ravel()[has_cases])
    return replace(crossed, formula=table.formula, sample=table.sample, notes=table.notes)


def _fit_model(table: CountTable, formula: Formula, *, is_tested: bool) -> LoglinResults:
    """Fit a table's model. Warn of an unreliable p-value only if the caller is to see it."""
    terms, table = _with_relatives(formula), _crossed(table)
    variables = {variable.name: variable for variable in formula.predictors}
    factors = {variables[name]: factor for name, factor in _unfold(table).items()}
    check_size({variable: factor.n_levels for variable, factor in factors.items()}, terms)
    fit, notes = _fit_terms(table, factors, terms), table.notes
    if n_ruled_out := int(table.ruled_out().sum()):
        _describe_structural_zeros(table, n_ruled_out)
    if n_zero := int(np.sum(fit.expected == 0)) - n_ruled_out:
        notes.add(
            f"The zeros in the table make the model fit {counted(n_zero, 'cell')} as exactly 0. "
            "The degrees of freedom count only the other cells, and the parameters they determine."
        )
    if not fit.df:
        notes.add("The model fits every count exactly, so its fit has no test. See anova().")
    elif is_tested:
        table.warn_of_fractions()
        notes.warn(StatisticalWarning, *_describe_sparse(fit))
    return LoglinResults(
        method="Log-linear model",
        null_hypothesis=_describe_model(_margins(terms))
        + ", in the cells that the subset allows" * bool(n_ruled_out),
        statistic_name="G2",
        statistic=fit.deviance,
        df=fit.df,
        pvalue=chi2_tail(fit.deviance, fit.df),
        notes=tuple(notes),
        _table=table,
        _factors=factors,
        _terms=terms,
        _fit=fit,
    )


def _fit_terms(
    table: CountTable, factors: dict[Variable, Factor], terms: Sequence[Term]
) -> PoissonFit:
    return fit_poisson(table.counts.ravel(), factors, terms, ~table.ruled_out().ravel())


def _describe_structural_zeros(table: CountTable, n_cells: int) -> None:
    note = f"The fit and its degrees of freedom leave out {counted(n_cells, 'structural zero')}."
    if table.sample and table.sample.ruled_out and not table.sample.ruled_out.is_certain:
        table.notes.warn(
            DataWarning,
            f"{note} They are the cells that the subset empties. If they are observed zeros, "
            "select the rows of the data first, and give no subset.",
        )
    else:
        table.notes.add(note)


def _with_relatives(formula: Formula) -> tuple[Term, ...]:
    """Add the lower-order terms that an interaction brings with it."""
    terms = dict.fromkeys(formula.terms)
    for term in formula.terms:
        for degree in range(1, len(term.variables)):
            terms |= dict.fromkeys(map(Term, combinations(term.variables, degree)))
            limits.TERMS.check(len(terms), "With its lower-order terms, the model has at least")
    return tuple(sorted(terms, key=lambda term: len(term.variables)))


def _describe_sparse(fit: PoissonFit) -> list[str]:
    expected = fit.expected[fit.expected > 0]
    is_small = expected < AMPLE_COUNT
    if expected.min() >= TINY_COUNT and is_small.mean() <= MOST_SPARSE_SHARE:
        return []
    return [
        f"{is_small.sum()} of {len(expected)} expected counts are below {AMPLE_COUNT} (the "
        f"least is {expected.min():.3g}), so the chi-square p-value of the fit may be off. Pool "
        "rare levels, or use cmh_test for independence within strata."
    ]


def _margins(terms: Sequence[Term]) -> list[Term]:
    """Keep the terms that no other contains, which determine the model."""
    highest = [term for term in terms if not any(other.contains(term) for other in terms)]
    return sorted(highest, key=lambda term: -len(term.variables))


def _describe_model(margins: list[Term]) -> str:
    variables = list(dict.fromkeys(variable for term in margins for variable in term.variables))
    if len(margins) == 1:
        return "The model is saturated, and restricts nothing"
    shared = [v for v in variables if all(v in term.members for term in margins)]
    parts = [[v for v in term.variables if v not in shared] for term in margins]
    if sum(map(len, parts)) + len(shared) == len(variables):
        names = _join([_name(part) for part in parts])
        given = f" given {_join([variable.name for variable in shared])}" if shared else ""
        return f"{names} are {'mutually ' * (len(parts) > 2)}independent{given}"
    if set(margins) == set(map(Term, combinations(variables, 2))):
        return "No pair's association depends on the rest (homogeneous association)"
    return f"There is no association beyond {_join([term.label for term in margins])}"


def _name(variables: list[Variable]) -> str:
    names = ", ".join(variable.name for variable in variables)
    return names if len(variables) == 1 else f"({names})"


def _join(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
