"""The table by error stratum: each term's mean square over the residual one there, as in R."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from catformula.core.cache import remembered
from catformula.core.thresholds import UNEQUAL_PLOTS_RATIO
from catformula.core.types import AnovaType, Floats
from catformula.formula.terms import Term
from catformula.inference.rows import Row, f_ratio, f_row
from catformula.inference.sphericity import Sphericity, find_sphericity
from catformula.linear.comparisons import nested_models
from catformula.linear.error_strata import StratumFit, StratumFits

NO_TEST = f_row(np.nan, np.nan, np.nan)
NO_DF: Row = {"df": 0, "sum_sq": 0.0, "mean_sq": np.nan, **NO_TEST}


class StratumRow(NamedTuple):
    """A term's row in one stratum. The stratum's residual has no term."""

    stratum: int
    term: Term | None
    columns: Row


@remembered
def rows_by_stratum(fits: StratumFits, type: AnovaType) -> list[StratumRow]:
    """Test each term in each stratum where it has a part, and then give the residual."""
    model, rows = fits.model, []
    projectors = {
        term: [fits.projector(model.fit(blocks)) for blocks in pair]
        for term, pair in nested_models(model, type).items()
    }
    for stratum, fit in enumerate(fits.fits):
        for term, pair in projectors.items():
            if columns := row_in_strata([fit], *pair):
                del columns["df_resid"]  # The stratum's last row shows it.
                rows.append(StratumRow(stratum, term, columns))
        if fit.df_resid:
            df_resid = int(fit.df_resid) if fit.df_resid % 1 == 0 else fit.df_resid
            residual = {"df": df_resid, "sum_sq": fit.ssr, "mean_sq": fit.mean_sq}
            rows.append(StratumRow(stratum, None, residual | NO_TEST))
    return rows


def rows_with_every_term(fits: StratumFits, type: AnovaType) -> list[StratumRow]:
    """Add to `rows_by_stratum` a row of 0 df for each term that adds nothing in any stratum.

    The row goes in the lowest stratum in which the term alone would have a part.
    """
    model, rows = fits.model, list(rows_by_stratum(fits, type))
    tested = {row.term for row in rows}
    for term in (term for term in model.terms if term not in tested):
        alone = model.effect([term], filter(term.contains, model.terms))
        pair = [fits.projector(fit) for fit in (alone.smaller, alone.larger)]
        own = [i for i, fit in enumerate(fits.fits) if fit.compare(*pair)[0]]
        rows.append(StratumRow(max(own, default=rows[-1].stratum), term, NO_DF))
    places = {term: place for place, term in enumerate([*model.terms, None])}
    return sorted(rows, key=lambda row: (row.stratum, places[row.term]))


def row_in_strata(fits: Sequence[StratumFit], smaller: Floats, larger: Floats) -> Row | None:
    """Test each stratum's part of a comparison against its own residual; None if none has one."""
    parts = [(fit, *fit.compare(smaller, larger)) for fit in fits]
    if not (parts := [(fit, df, sum_sq) for fit, df, sum_sq in parts if df]):
        return None
    df, sum_sq = sum(part[1] for part in parts), sum(part[2] for part in parts)
    statistic = sum(f_ratio(own / df, fit.mean_sq) for fit, _, own in parts)
    df_resid = min(fit.df_resid for fit, *_ in parts)
    test = f_row(statistic, df, df_resid) | {"df_resid": df_resid}
    return {"df": df, "sum_sq": sum_sq, "mean_sq": sum_sq / df, **test}


def terms_in_several_strata(fits: StratumFits) -> list[Term]:
    """List the terms with a contrast on which more than one stratum has information."""
    if (
        sum(len(fit.response) for fit in [fits.grand_mean, *fits.fits])
        == fits.model.full.space.rank
    ):
        return []
    terms = [row.term for row in rows_by_stratum(fits, 1)]
    return [term for term in fits.model.terms if terms.count(term) > 1]


def covariates_of_several_slopes(fits: StratumFits) -> list[Term]:
    """List the covariates that vary in several strata, and so have a slope in each."""
    return [term for term in terms_in_several_strata(fits) if fits.model.scores_of(term)]


def terms_tested_in(fits: StratumFits, stratum: int) -> list[Term]:
    """List the terms for which this is the lowest stratum."""
    lowest = {row.term: row.stratum for row in rows_by_stratum(fits, 1) if row.term}
    return [term for term, own in lowest.items() if own == stratum]


def plot_sizes(fits: StratumFits, stratum: int) -> Floats:
    """Count the cases of each subject or plot of a stratum."""
    return np.bincount(fits.strata.groups[stratum].ids, fits.strata.units.cases).astype(float)


@remembered
def terms_on_unequal_plots(fits: StratumFits) -> list[Term]:
    """List the terms whose plots differ so much in size that their stratum's F test fails."""
    sizes = {i: plot_sizes(fits, i) for i, fit in enumerate(fits.fits[:-1]) if fit.df_resid > 0}
    unequal = (i for i, own in sizes.items() if own.max() >= UNEQUAL_PLOTS_RATIO * own.min())
    return [term for stratum in unequal for term in terms_tested_in(fits, stratum)]


@remembered
def sphericity(fits: StratumFits, stratum: int, term: Term | None) -> Sphericity | None:
    """Measure the sphericity of a row, if it is tested within subjects."""
    return find_sphericity(fits, stratum, term) if term else None


def sphericities(fits: StratumFits, type: AnovaType) -> list[tuple[StratumRow, Sphericity]]:
    """List the rows that are tested within subjects, each with its sphericity."""
    rows = rows_by_stratum(fits, type)
    return [(row, found) for row in rows if (found := sphericity(fits, row.stratum, row.term))]
