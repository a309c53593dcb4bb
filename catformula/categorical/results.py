"""The result of `catanova`."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from catformula._hypothesis import HypothesisTest
from catformula._options import check_alpha, check_choice
from catformula._pvalues import adjust_pvalues, chi2_tail, normal_multiplier
from catformula._random_tables import simulate_pvalue
from catformula._typing import Floats
from catformula.categorical import sampling
from catformula.categorical.diagnostics import diagnose
from catformula.categorical.mnsca import MnscaResults
from catformula.categorical.pairwise import merged_level_comparisons
from catformula.categorical.robust import robust_pvalue
from catformula.data.cells import CountCells
from catformula.data.crosstab import cross_labels
from catformula.display.catanova_summary import summarize_catanova
from catformula.display.document import Chart, Summary
from catformula.errors import DataError, DesignError, OptionError
from catformula.formula.terms import cross
from catformula.linear.anova_types import nested_models
from catformula.linear.marginal import marginal_rows
from catformula.linear.model import Comparison, LinearModel
from catformula.linear.results import LinearResults, Row, Terms

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class CatanovaResults(LinearResults):
    """The decomposition of Goodman and Kruskal's tau. Made by `catanova`.

    Its tables have the columns ``df``, ``tau``, ``C``, ``pvalue`` and ``pvalue_robust``. They
    close with ``Interaction`` (what the formula leaves out, if anything) and ``Total``.
    """

    _closing_labels = ("Interaction", "Total")
    _size_name = "tau"

    def __init__(self, cells: CountCells, model: LinearModel) -> None:
        super().__init__(model)
        self._cells = cells
        self._variation = float(cells.nobs * (cells.overall @ (1 - cells.overall)))

    @property
    def tau(self) -> float:
        """The share of the response's variation that the full cross-classification explains."""
        return self._total["tau"]

    @property
    def C(self) -> float:
        """Light and Margolin's statistic for `tau`."""
        return self._total["C"]

    @property
    def df(self) -> int:
        """The degrees of freedom of `C`."""
        return int(self._total["df"])

    @property
    def pvalue(self) -> float:
        """The textbook chi-square p-value of `C`."""
        return self._total["pvalue"]

    @property
    def pvalue_robust(self) -> float:
        """The p-value of `C` that allows for unequal variances."""
        return self._total["pvalue_robust"]

    @property
    def tau_model(self) -> float:
        """The part of `tau` that the formula's terms explain."""
        return self._size(self._model.effect(self._model.terms).sum_sq)

    @property
    def tau_adj(self) -> float:
        """`tau` less its bias, as adjusted R-squared; NaN with one case per cell."""
        spare = self.nobs - self.n_cells
        return 1 - (1 - self.tau) * (self.nobs - 1) / spare if spare > 0 else np.nan

    @property
    def tau_se(self) -> float:
        """The standard error of `tau`, by the delta method."""
        return sampling.tau_standard_error(self._cells)

    @property
    def counts(self) -> pd.DataFrame:
        """The table of counts: a row per cell and a column per response level."""
        return self._by_level(self._cells.counts, self._cells.index)

    @property
    def observed(self) -> pd.DataFrame:
        """Each cell's observed proportions."""
        return self._by_level(self._cells.profiles, self._cells.index)

    @property
    def fittedvalues(self) -> pd.DataFrame:
        """Each cell's fitted proportions. They can leave [0, 1], and are not clipped."""
        return self._by_level(self._model.unweighted(self._model.full), self._cells.index)

    @property
    def params(self) -> pd.DataFrame:
        """The coefficients for each response level; NaN for an aliased column."""
        return self._by_level(self._model.coefficients.values, self._model.design.names)

    @property
    def bse(self) -> pd.DataFrame:
        """The standard errors of `params`, from the multinomial covariance of each cell."""
        coefficients = self._model.coefficients
        errors = sampling.standard_errors(self._cells, self._model, coefficients.root)
        return self._by_level(coefficients.spread(errors), self._model.design.names)

    def tau_conf_int(self, alpha: float = 0.05) -> tuple[float, float]:
        """Give the Wald interval for `tau`, kept within [0, 1].

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        lower, upper : float
        """
        check_alpha(alpha)
        margin = normal_multiplier(alpha) * self.tau_se
        return max(self.tau - margin, 0.0), min(self.tau + margin, 1.0)

    def partial_tau(self, terms: Terms, given: Terms | None = None) -> float:
        """Compute Gray and Williams' partial tau.

        Parameters
        ----------
        terms, given : str or list of str
            Predictors. Each side is taken as its full cross-classification.

        Returns
        -------
        float
            The share that `terms` explain of the variation that `given` leaves; NaN if it
            leaves none.
        """
        added, held = self._parse(terms), self._parse(given or ())
        self._refuse_repeats([added, held])
        before, after = (self._cross_tau(cross(side).variables) for side in (held, held + added))
        return (
            max(after - before, 0) / (1 - before) if not np.isclose(before, 1, 0, 1e-12) else np.nan
        )

    def predict(self, new: Any = None) -> pd.DataFrame:
        """Predict the proportions of the response levels.

        Parameters
        ----------
        new : frame or dict, optional
            Values of the predictors' columns. By default, the observed cells.

        Returns
        -------
        pandas.DataFrame
            With the index of `new`; NaN for a row that is incomplete or cannot be estimated.
        """
        return self.fittedvalues if new is None else self._by_level(*self._predict(new))

    def emmeans(self, term: str, *, alpha: float = 0.05) -> pd.DataFrame:
        """Estimate each level's proportions, averaged equally over the other factors.

        Parameters
        ----------
        term : str
            A factor, or several joined by ``:``.
        alpha : float
            One minus the confidence level.

        Returns
        -------
        pandas.DataFrame
            A row for each level and response level: ``estimate``, ``se``, ``lower``, ``upper``
            and ``estimable``. Neither estimates nor intervals are clipped to [0, 1].
        """
        check_alpha(alpha)
        model = self._model
        labels, rows = marginal_rows(model, self._factor_term(term, "emmeans").variables)
        estimates = model.coefficients.estimate(rows).ravel()
        errors = sampling.standard_errors(self._cells, model, model.coefficients.whiten(rows))
        index = cross_labels(labels, self._cells.levels)
        return self._estimates(estimates, errors.ravel(), normal_multiplier(alpha), index)

    def pairwise(self, term: str, *, adjust: str = "holm") -> pd.DataFrame:
        """Test each two levels of a term for equal profiles, given the other terms.

        Parameters
        ----------
        term : str
            A factor, or several joined by ``:``. Interactions that contain it are left out.
        adjust : {"holm", "bonferroni", "none"}
            How both p-values are adjusted for the number of pairs.

        Returns
        -------
        pandas.DataFrame
            Indexed by ``level`` and ``versus``, with the columns of `anova`.
        """
        check_choice("adjust", adjust, ("holm", "bonferroni", "none"))
        index, comparisons = merged_level_comparisons(
            self._model, self._factor_term(term, "pairwise")
        )
        table = pd.DataFrame([self._row(c) for c in comparisons], index, list(self._total))
        for column in ("pvalue", "pvalue_robust"):
            table[column] = adjust_pvalues(table[column].to_numpy(float), adjust)
        return table

    def bootstrap(
        self, type: int = 1, *, n_resamples: int = 1999, alpha: float = 0.05, seed: int | None = 0
    ) -> pd.DataFrame:
        """Give bootstrap intervals for the tau in each row of `anova`.

        Whole tables of counts are redrawn, so the cost does not depend on the number of cases.
        The intervals are percentiles, moved down for tau's bias and kept within [0, 1].

        Parameters
        ----------
        type : {1, 2, 3}
            As in `anova`.
        n_resamples : int
            The number of tables to draw.
        alpha : float
            One minus the confidence level.
        seed : int or None
            The random seed; None for a fresh one.

        Returns
        -------
        pandas.DataFrame
            Columns ``tau``, ``se``, ``lower`` and ``upper``.
        """
        check_alpha(alpha)
        self._require_whole_counts("The bootstrap")
        model = self._model
        pairs = {self._label([term]): pair for term, pair in nested_models(model, type).items()}
        if model.lack_of_fit.df:
            pairs["Interaction"] = (model.blocks(model.terms), (model.saturated,))
        pairs["Total"] = (model.blocks(()), (model.saturated,))
        taus = np.array([self._size(model.compare(*pair).sum_sq) for pair in pairs.values()])
        draws = sampling.bootstrap_taus(self._cells, list(pairs.values()), n_resamples, seed)
        return sampling.bootstrap_table(taus, draws, alpha).set_axis(
            pd.Index(list(pairs), name="term")
        )

    def permutation_test(self, n_resamples: int = 9999, seed: int | None = 0) -> HypothesisTest:
        """Test the total against random tables with the observed margins.

        Parameters
        ----------
        n_resamples : int
            The number of tables to draw.
        seed : int or None
            The random seed; None for a fresh one.

        Returns
        -------
        HypothesisTest
            Its p-value holds at any sample size.
        """
        self._require_whole_counts("A permutation test")
        cases, overall = self._cells.cases, self._cells.overall
        pvalue = simulate_pvalue(
            self._cells.counts,
            lambda count, cell, level: (count - cases[cell] * overall[level]) ** 2 / cases[cell],
            n_resamples,
            seed,
        )
        return HypothesisTest(
            method="Permutation test of tau",
            null_hypothesis=f"{self._cells.levels.name} has the same distribution in every cell",
            statistic_name="C",
            statistic=self.C,
            df=self.df,
            pvalue=pvalue,
            n_resamples=n_resamples,
        )

    def mnsca(self, part: str = "total", *, given: Terms | None = None) -> MnscaResults:
        """Map one part of tau by multiple non-symmetric correspondence analysis.

        Parameters
        ----------
        part : str
            ``"total"``, ``"model"``, ``"interaction"``, or terms. Put backticks around a
            predictor that has one of those three names.
        given : str or list of str, optional
            What terms are adjusted for; by default the terms before them, as in ``anova()``.

        Returns
        -------
        MnscaResults

        Raises
        ------
        DesignError
            If the part is zero.
        """
        model = self._model
        whole = {
            "total": lambda: model.between_cells(),
            "model": lambda: model.effect(model.terms),
            "interaction": lambda: model.lack_of_fit,
        }
        name = part.lower() if part in self._closing_labels else part
        if isinstance(name, str) and name in whole:
            if given is not None:
                raise OptionError(f"given applies to the map of a term, not to {part!r}.")
            comparison = whole[name]()
        else:
            terms = self._parse(part, must_be_in_model=given is None)
            first = min(map(model.terms.index, terms), default=0) if given is None else 0
            held = model.terms[:first] if given is None else self._parse(given or ())
            self._refuse_repeats([terms, held])
            comparison = model.effect(terms, held)
            name = self._label(terms) + (f" given {self._label(held)}" if held else "")
        if comparison.sum_sq == 0:
            raise DesignError(f"The part {part!r} is zero, so there is nothing to map.")
        return MnscaResults(self._cells, model, comparison, name)

    def plot(self, type: int = 1, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the rows of `anova` as a bar chart.

        Parameters
        ----------
        type : {1, 2, 3}
            As in `anova`.
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from catformula.display.plots.bars import draw_decomposition

        table = self.anova(type)
        return draw_decomposition(
            table["tau"], table["tau"] / (self.tau or 1), self._cells.levels.name, ax
        )

    def summary(self, type: int = 1) -> Summary:
        """Lay out the data used, tau, the table and its footnotes.

        Parameters
        ----------
        type : {1, 2, 3}
            As in `anova`.

        Returns
        -------
        Summary
        """
        return summarize_catanova(self, self._cells, type, diagnose(self._cells, self._model))

    def _charts(self, type: int = 1) -> list[Chart]:
        charts = [Chart("The decomposition of tau", lambda ax: self.plot(type, ax=ax))]
        if self.tau > 0:
            charts.append(Chart("The map of the total", lambda ax: self.mnsca().plot(ax=ax)))
        return charts

    @cached_property
    def _total(self) -> Row:
        return self._row(self._model.between_cells())

    @cached_property
    def _interaction(self) -> Row:
        return self._row(self._model.lack_of_fit)

    def _closing_rows(self) -> dict[str, Row]:
        interaction = {"Interaction": self._interaction} if self._model.lack_of_fit.df else {}
        return {**interaction, "Total": self._total}

    def _size(self, sum_sq: float) -> float:
        return min(sum_sq / self._variation, 1.0)

    def _row(self, comparison: Comparison) -> Row:
        n_contrasts = len(self._cells.levels) - 1
        tau = self._size(comparison.sum_sq)
        df, statistic = n_contrasts * comparison.df, (self.nobs - 1) * n_contrasts * tau
        fitted = self._model.unweighted(comparison.smaller)
        return {
            "df": df,
            "tau": tau,
            "C": statistic,
            "pvalue": chi2_tail(statistic, df),
            "pvalue_robust": robust_pvalue(comparison, fitted, self.nobs),
        }

    def _cross_tau(self, variables: Any) -> float:
        grouping = self._cells.group(variables)
        counts, cases = grouping.sum(self._cells.counts), grouping.sum(self._cells.cases)
        departures = counts / cases[:, np.newaxis] - self._cells.overall
        return self._size(float(cases @ np.sum(departures**2, axis=1)))

    def _by_level(self, values: Floats, index: Any) -> pd.DataFrame:
        return pd.DataFrame(values, index=index, columns=self._cells.levels.copy(), copy=True)

    def _require_whole_counts(self, method: str) -> None:
        if np.any(self._cells.counts % 1):
            raise DataError(f"{method} redraws whole cases, but the counts are not whole numbers.")
