"""Mauchly's test, and the epsilons of Greenhouse and Geisser and of Huynh and Feldt."""

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import linalg

from catformula.core.grouping import group_by
from catformula.core.types import Floats
from catformula.formula.terms import Term
from catformula.inference.distributions.tails import chi2_tail
from catformula.linear.blocks import is_coarser
from catformula.linear.error_strata import StratumFits, factors_within


@dataclass(frozen=True)
class Sphericity:
    """How far the within-subject contrasts are from having equal variances and no correlation."""

    mauchly_pvalue: float
    eps_gg: float
    eps_hf: float


def find_sphericity(fits: StratumFits, stratum: int, term: Term) -> Sphericity | None:
    """Measure a term's sphericity.

    The result is None unless the stratum is exactly the interaction of the subjects with some
    within-subject factors, of which the term has one. Every subject must also have equally many
    cases in every condition, and the stratum some residual variation.
    """
    cells, strata, fit = fits.model.cells, fits.strata, fits.fits[stratum]
    units = strata.units
    for position in reversed(range(stratum)):
        subjects = strata.groups[position]
        within = factors_within(cells, strata, position)
        if stratum < len(strata.groups):
            if not is_coarser(subjects, strata.groups[stratum]):
                continue
            # The contrasts are the stratum's own, since a term such as a/b can span several.
            finer = factors_within(cells, strata, stratum)
            within = [variable for variable in within if variable not in finer]
        if term.members.isdisjoint(within):
            continue
        keys = [cells.key(variable).take(units.cell) for variable in within]
        conditions, sizes = group_by(keys, len(units.cell)), [key.n_levels for key in keys]
        n_contrasts = math.prod(size - 1 for size in sizes)
        if strata.df[
            stratum
        ] != subjects.n_groups * n_contrasts or conditions.n_groups != math.prod(sizes):
            continue
        places = subjects.ids.astype(np.intp) * conditions.n_groups + conditions.ids
        cases = np.bincount(places, units.cases, subjects.n_groups * conditions.n_groups)
        if np.allclose(cases, cases[0]) and fit.df_resid and fit.ssr:
            residuals = np.bincount(places, fit.residuals * strata.roots[:, 0])
            contrasts = reduce(np.kron, [linalg.helmert(size).T for size in sizes])
            scores = residuals.reshape(subjects.n_groups, -1) @ contrasts
            return _measure(scores.T @ scores, fit.df_resid / n_contrasts)
    return None


def _measure(products: Floats, df: float) -> Sphericity:
    size = len(products)
    if size == 1:
        return Sphericity(np.nan, 1.0, 1.0)
    values = np.linalg.eigvalsh(products) * size / np.trace(products)
    eps_gg = float(size / np.sum(values**2))
    denominator = df - size * eps_gg
    eps_hf = ((df + 1) * size * eps_gg - 2) / (size * denominator) if denominator > 1e-9 else 1.0
    return Sphericity(_mauchly(values, df), eps_gg, float(np.clip(eps_hf, eps_gg, 1)))


def _mauchly(values: Floats, df: float) -> float:
    """Find the p-value of Mauchly's test, from Box's expansion up to its second term.

    `values` are the eigenvalues of the contrasts' covariance, divided by their mean.
    """
    p = len(values)
    if df < p or values[0] <= 1e-12:
        return np.nan
    scaled_df = df - (2 * p**2 + p + 2) / (6 * p)
    second = (
        (p + 2)
        * (p - 1)
        * (p - 2)
        * (2 * p**3 + 6 * p**2 + 3 * p + 2)
        / (288 * (p * scaled_df) ** 2)
    )
    statistic, n_free = -scaled_df * float(np.log(values).sum()), p * (p + 1) / 2 - 1
    first = chi2_tail(statistic, n_free)
    return min(first + second * (chi2_tail(statistic, n_free + 4) - first), 1.0)
