"""Minka's alternating algorithm for additive effects, with no design matrix."""

from collections.abc import Sequence
from functools import partial
from itertools import combinations
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from catformula.core.factor import Factor
from catformula.core.habits import explains_keywords
from catformula.core.notes import Notes
from catformula.core.options import check_whole
from catformula.core.types import Env, Floats, Missing
from catformula.data.cells import MeanCells
from catformula.data.collect import collect_means
from catformula.data.description import summarize_data
from catformula.data.study import open_study
from catformula.display.numbers import format_number
from catformula.display.printable import Printable
from catformula.display.summary import Chart, Summary, Table, join_summaries
from catformula.errors import FormulaError, OptionError, StatisticalWarning, counted
from catformula.numeric.fitted_values import FittedMeans, RowAccess
from catformula.numeric.response_tables import profile_plot
from catformula.numeric.summary import MOST_ROWS_LISTED, cell_table

_MOST_LEVELS_CHARTED = 40


@explains_keywords
def backfit(
    formula: str,
    data: Any,
    *,
    freq: Any = None,
    weights: Any = None,
    missing: Missing = "drop",
    subset: Any = None,
    env: Env = None,
    tol: float = 1e-10,
    max_iter: int = 10_000,
) -> "BackfitResults":
    """Fit additive effects by updating one factor at a time, as in Minka's "Response tables".

    Parameters
    ----------
    formula : str
        A sum of factors, such as ``"Rate ~ Age + Gender"``. A bare predictor is a factor.
    data, freq, weights, missing, subset, env
        As in `aov`.
    tol : float
        Stop when the estimated error in the effects is below this fraction of the largest
        deviation of a cell mean from the overall mean.
    max_iter : int
        The most passes over the factors.

    Returns
    -------
    BackfitResults

    Warns
    -----
    StatisticalWarning
        If it has not converged, or the design is disconnected.

    See Also
    --------
    aov, rtable, effects_plot

    References
    ----------
    - Minka, "Response tables".

    Examples
    --------
    >>> import catformula as cf
    >>> fit = cf.backfit("Rate ~ Age + Gender", cf.datasets.load("va_deaths"))
    >>> fit.model_tables()["Gender"].round(2).to_dict()
    {'Female': -5.69, 'Male': 5.69}
    """
    check_whole("max_iter", max_iter)
    if not (isinstance(tol, float | int) and tol > 0):
        raise OptionError(f"tol must be a positive number, not {tol!r}.")
    study = open_study(
        formula, data, freq=freq, weights=weights, missing=missing, subset=subset, env=env
    )
    cells = collect_means(study, numbers_are_scores=False)
    for term in study.formula.terms:
        if len(term.variables) > 1 or not cells.is_factor(term.variables[0]):
            raise FormulaError(f"backfit takes a sum of factors. For {term.label}, use aov.")
    if not study.formula.terms:
        raise FormulaError("Name at least one factor on the right of '~'.")
    return BackfitResults(cells, RowAccess(study, cells, numbers_are_scores=False), tol, max_iter)


class BackfitResults(Printable):
    """Additive effects found by `backfit`.

    Attributes
    ----------
    mean : float
        The overall mean.
    iterations : int
        The passes made over the factors.
    converged : bool
        Whether the effects converged within `max_iter` passes.
    connected : bool
        False if, in the observed cells, some factor's effects are confounded with another's.
    """

    def __init__(self, cells: MeanCells, rows: RowAccess, tol: float, max_iter: int) -> None:
        self._cells = cells
        factors = [cells.key(variable) for variable in cells.predictors]
        centre = float(np.average(cells.mean, weights=cells.weight))
        self.mean = centre + cells.shift
        self._effects = [np.zeros(factor.n_levels) for factor in factors]
        residuals = cells.mean - centre
        target = tol * float(np.abs(residuals).max())
        self.iterations, self.converged = _alternate(
            factors, cells.weight, residuals, self._effects, target, max_iter
        )
        self._fitted = FittedMeans(cells, rows, cells.mean - residuals)
        self.connected = _is_connected(factors, cells.weight, max_iter)

        self._notes = Notes()
        if not self.converged:
            self._notes.warn(
                StatisticalWarning,
                f"Backfitting has not converged in {counted(max_iter, 'iteration')}. Raise "
                "max_iter, or use aov.",
            )
        if not self.connected:
            self._notes.warn(
                StatisticalWarning,
                "The design is disconnected: the cells cannot tell some factor's effects from "
                "another's. The fitted values hold, but the effects are one solution of many.",
            )

    @property
    def fittedvalues(self) -> pd.Series:
        """Each row's fitted value."""
        return self._fitted.values()

    @property
    def resid(self) -> pd.Series:
        """Each row's response minus its fitted value."""
        return self._fitted.residuals()

    def rtable(self, kind: Literal["fitted", "observed", "residual"] = "fitted") -> pd.DataFrame:
        """Tabulate the cells, as `catformula.rtable` does.

        Parameters
        ----------
        kind : {"fitted", "observed", "residual"}
            The fitted means, the observed cell means, or observed minus fitted.

        Returns
        -------
        pandas.DataFrame
            NaN in an empty cell.

        See Also
        --------
        catformula.profile_plot

        Examples
        --------
        >>> import catformula as cf
        >>> fit = cf.backfit("Rate ~ Age + Gender", cf.datasets.load("va_deaths"))
        >>> fit.rtable().T.round(1)
        Age     50-54  55-59  60-64  65-69  70-74
        Gender
        Female    5.4   11.2   20.2   34.7   54.7
        Male     16.7   22.6   31.6   46.1   66.0
        """
        return self._fitted.table(kind)

    def model_tables(self) -> dict[str, pd.Series]:
        """Give each factor's effects, which average zero over the cases.

        Returns
        -------
        dict
            From each factor's label to a Series.

        See Also
        --------
        catformula.effects_plot

        Examples
        --------
        >>> import catformula as cf
        >>> fit = cf.backfit("Rate ~ Age + Gender", cf.datasets.load("va_deaths"))
        >>> fit.model_tables()["Gender"].round(2).to_dict()
        {'Female': -5.69, 'Male': 5.69}
        """
        return {
            variable.label: pd.Series(
                effects,
                self._cells.key(variable).levels.rename(variable.name),
                name=variable.label,
                copy=True,
            )
            for variable, effects in zip(self._cells.predictors, self._effects, strict=True)
        }

    def summary(self) -> Summary:
        """Lay out the data used and the effects.

        Returns
        -------
        Summary
        """
        cells = self._cells
        ending = "converged" if self.converged else "not converged"
        facts = [
            ("Overall mean", format_number(self.mean, 7)),
            ("Iterations", f"{self.iterations:,} ({ending})"),
        ]
        effects = pd.concat(self.model_tables(), names=["term", "level"]).to_frame("estimate")
        notes = list(self._notes)
        if len(effects) > MOST_ROWS_LISTED:
            notes.append(
                f"Only the first {MOST_ROWS_LISTED} effects are listed; model_tables() has all."
            )
        values = {
            name: getattr(self, name) for name in ("mean", "iterations", "converged", "connected")
        }
        tables = [Table("effects", "Effects", effects.head(MOST_ROWS_LISTED))]
        return join_summaries(
            "Additive effects, by backfitting",
            summarize_data(cells.formula.text, cells.sample, cells.nobs, function="backfit"),
            Summary("", facts, tables, notes, values, partial(cell_table, cells)),
        )

    def _findings(self) -> list[Chart]:
        sizes = [len(effects) for effects in self._effects]
        if max(sizes) > _MOST_LEVELS_CHARTED:
            return []
        effects = {
            name: values.to_frame("estimate") for name, values in self.model_tables().items()
        }
        charts = [Chart("Effects and residuals", partial(self._fitted.draw_effects, effects))]
        if len(sizes) == 2 and min(sizes) > 1:
            table = self.rtable("observed")
            table = table.T if len(table) > table.shape[1] else table
            charts.append(Chart("Observed means", partial(profile_plot, table)))
        return charts


def _alternate(
    factors: Sequence[Factor],
    weights: Floats,
    residuals: Floats,
    effects: Sequence[Floats],
    target: float,
    max_iter: int,
) -> tuple[int, bool]:
    """Move each level's mean residual into its effect, factor by factor, until convergence.

    `residuals` and `effects` are updated in place. The results are the number of passes, and
    whether they converged.
    """
    totals = [np.bincount(factor.codes, weights) for factor in factors]
    previous, rounding = np.inf, 4 * np.finfo(float).eps * np.abs(residuals).max()
    for iteration in range(1, max_iter + 1):
        change = 0.0
        for factor, total, effect in zip(factors, totals, effects, strict=True):
            step = np.bincount(factor.codes, weights * residuals) / total
            effect += step
            residuals -= step[factor.codes]
            change = max(change, float(np.abs(step).max()))
        # The steps shrink geometrically, so the remaining error is about change / (1 - rate), where
        # rate = change / previous. A small step alone would not show convergence.
        if change <= max(target * (1 - change / previous), rounding):
            return iteration, True
        previous = change
    return max_iter, False


def _is_connected(factors: Sequence[Factor], weights: Floats, max_iter: int) -> bool:
    for first, second in combinations(factors, 2):
        size = first.n_levels + second.n_levels
        edges = (first.codes, second.codes.astype(np.intp) + first.n_levels)
        graph = sparse.coo_matrix((np.ones(len(weights)), edges), shape=(size, size))
        if connected_components(graph, directed=False)[0] > 1:
            return False
    if len(factors) < 3:
        return True
    # Three or more factors can be confounded even though every pair is connected. To detect that,
    # start from random effects and backfit a response of zeros. If the effects are identifiable,
    # each factor's effects converge to a constant.
    generator = np.random.default_rng(0)
    effects = [generator.normal(size=factor.n_levels) for factor in factors]
    residuals = -np.sum([e[f.codes] for f, e in zip(factors, effects, strict=True)], axis=0)
    _, has_settled = _alternate(factors, weights, residuals, effects, 1e-9, max_iter)
    return not has_settled or all(np.ptp(effect) < 1e-6 for effect in effects)
