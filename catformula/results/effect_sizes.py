"""The columns of effect sizes: tau corrected for chance, or the forms of eta-squared."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from catformula.core.cache import remembered
from catformula.core.thresholds import SIGNIFICANCE_LEVEL
from catformula.errors import DesignError
from catformula.formula.terms import Term
from catformula.inference.analysis import (
    Analysis,
    CountAnalysis,
    NumericAnalysis,
    StrataAnalysis,
    has_error_strata,
    is_categorical,
    is_numeric,
)
from catformula.inference.counts.adjusted_tau import adjusted_tau
from catformula.inference.distributions.noncentral_f import noncentrality_limits
from catformula.inference.distributions.tails import f_tail
from catformula.inference.distributions.tau import AdjustedTau
from catformula.inference.null_law import null_law
from catformula.inference.rows import LAW, TEST_DF, Row, ratio
from catformula.inference.strata_rows import NO_DF, StratumRow, rows_by_stratum, sphericity
from catformula.linear.model import Comparison
from catformula.results.rows import closing_rows, row_of

TAU_SIZES = ["tau_adj", "lower", "upper"]
CORRECTED = ["df_gg", "df_resid_gg", "pvalue_gg"]


def with_effect_sizes(
    analysis: Analysis,
    table: pd.DataFrame,
    rows: Mapping[str, Row],
    comparisons: Iterable[tuple[str, Comparison]],
) -> pd.DataFrame:
    """Add the columns of effect sizes. The closing rows are not among `rows` and `comparisons`."""
    if has_error_strata(analysis):
        raise DesignError(
            "With Error(), an effect size belongs to a term in a stratum. Use "
            "anova(effect_sizes=True)."
        )
    if is_numeric(analysis):
        every = {**rows, **closing_rows(analysis)}
        sizes = pd.DataFrame([_eta_sizes(analysis, every[x]) for x in table.index], table.index)
        return table.assign(**sizes.mask(pd.Series(table.index == "Residual", table.index), axis=0))
    assert is_categorical(analysis)
    adjusted = {label: adjusted_tau(analysis, x, rows[label][LAW]) for label, x in comparisons}
    closing = {"Total": "between_cells", "Interaction": "lack_of_fit"}
    found = [
        _tau_sizes(adjusted.get(x) or adjusted_part(analysis, closing[x])) for x in table.index
    ]
    return table.assign(**{name: [row[name] for row in found] for name in TAU_SIZES})


@remembered
def adjusted_part(analysis: CountAnalysis, part: str) -> AdjustedTau:
    """Correct the tau of the model's "all_terms", "lack_of_fit" or "between_cells"."""
    model = analysis.model
    if part == "between_cells" and not model.lack_of_fit.df:
        return adjusted_part(analysis, "all_terms")
    comparison = getattr(model, part)
    return adjusted_tau(analysis, comparison, null_law(analysis, comparison))


def row_with_tau_sizes(analysis: CountAnalysis, comparison: Comparison) -> Row:
    """Give a comparison's row, with its tau corrected for chance."""
    row = row_of(analysis, comparison)
    return row | _tau_sizes(adjusted_tau(analysis, comparison, row[LAW]))


@remembered
def added_row(analysis: Analysis, term: Term) -> Row:
    """Test what a term would add to the formula, and give its effect sizes.

    A numeric response is tested against the residual of the model that has the term, as in R's
    add1, and under ``Error()`` in the lowest stratum where the term has a part.
    """
    terms = analysis.model.terms
    if is_categorical(analysis):
        return row_with_tau_sizes(analysis, analysis.model.effect([term], terms))
    larger = analysis.with_term(term)
    if has_error_strata(larger):
        rows = [row for row in rows_by_stratum(larger.sampling.fits, 1) if row.term == term]
        return stratum_row(larger, rows[-1] if rows else StratumRow(0, None, NO_DF), True)
    assert is_numeric(larger)
    row = row_of(larger, larger.model.effect([term], terms))
    return row | _eta_sizes(larger, row)


def stratum_row(analysis: StrataAnalysis, row: StratumRow, effect_sizes: bool) -> Row:
    """Give all the columns of a row of the table by stratum."""
    columns = row.columns
    if analysis.sampling.is_corrected:  # A row that needs no correction repeats its own test.
        found = sphericity(analysis.sampling.fits, row.stratum, row.term)
        df, df_resid = (x * (found.eps_gg if found else 1) for x in columns[TEST_DF])
        corrected = df, df_resid, f_tail(columns["F"], df, df_resid)
        columns = columns | dict(zip(CORRECTED, corrected, strict=True))
    return columns | _eta_sizes_in_stratum(analysis, row) if effect_sizes else columns


def _tau_sizes(adjusted: AdjustedTau) -> Row:
    values = adjusted.value, *adjusted.interval(SIGNIFICANCE_LEVEL)
    return dict(zip(TAU_SIZES, values, strict=True))


def _eta_sizes(analysis: NumericAnalysis, row: Row) -> Row:
    response, sum_sq = analysis.response, row["sum_sq"]
    total, scale = response.total_sum_sq, response.scale
    beyond_chance = sum_sq - row["df"] * scale
    return {
        "eta_sq": ratio(sum_sq, total),
        "partial_eta_sq": ratio(sum_sq, sum_sq + response.ssr),
        "omega_sq": ratio(beyond_chance, total + scale),
        "partial_omega_sq": ratio(beyond_chance, beyond_chance + analysis.cells.nobs * scale),
        **_partial_eta_limits(row, response.ssr),
    }


def _eta_sizes_in_stratum(analysis: StrataAnalysis, row: StratumRow) -> Row:
    fits, sum_sq = analysis.sampling.fits.fits, row.columns["sum_sq"] if row.term else np.nan
    own, top = fits[row.stratum], fits[min(analysis.sampling.random, default=row.stratum)]
    # Omega-squared counts the variation between the subjects too, as R's effectsize does.
    errors = top.ssr + top.mean_sq + (0 if own is top else own.ssr)
    return {
        "eta_sq": ratio(sum_sq, analysis.response.total_sum_sq),
        "partial_eta_sq": ratio(sum_sq, sum_sq + own.ssr),
        "generalized_eta_sq": ratio(sum_sq, sum_sq + sum(fit.ssr for fit in fits)),
        "partial_omega_sq": ratio(sum_sq - row.columns["df"] * own.mean_sq, sum_sq + errors),
        **_partial_eta_limits(row.columns, own.ssr),
    }


def _partial_eta_limits(row: Row, ssr: float) -> Row:
    """Give the 95% limits of a row's partial eta-squared, from the noncentrality of its test."""
    if np.isnan(row["pvalue"]) or not ssr:
        return {"lower": np.nan, "upper": np.nan}
    df, df_resid = row[TEST_DF]
    limits = np.array(noncentrality_limits(row["F"], df, df_resid, SIGNIFICANCE_LEVEL))
    # With one variance, a unit of noncentrality is worth the residual mean square.
    true_sums = limits * (row["sum_sq"] / (row["F"] * df) if row["F"] else 0.0)
    lower, upper = true_sums / (true_sums + ssr)
    return {"lower": float(lower), "upper": float(upper)}
