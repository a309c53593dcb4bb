"""The formulas of docs/methods.md, followed to the letter on the rows, as independent checks."""

import numpy as np
import pandas as pd
import patsy
from scipy import linalg, stats

from tests.helpers import projector


def three_moment_tail(ratio, df, columns, design_df=np.inf, weights=None):
    """Give the p-value of a sum of squares that is `ratio` times its null mean."""
    sizes = np.linalg.eigvalsh(np.cov(columns.T, aweights=weights))
    skew = sizes.sum() * np.sum(sizes**3) / np.sum(sizes**2) ** 2

    def tail(x, df):
        return (
            stats.chi2.sf(x * df, df) if np.isinf(design_df) else stats.f.sf(x, df, df * design_df)
        )

    plain = tail(ratio, df)
    return max(plain, tail(1 + skew * (ratio - 1), df / skew**2)) if ratio > 1 else plain


def robust_pvalue(rows, response, smaller, larger, counts=None):
    """Give the p-value of independent cases with ample counts. A row stands for `counts` cases."""
    counts = np.ones(len(rows)) if counts is None else np.asarray(counts, dtype=float)
    y, roots = pd.get_dummies(rows[response]).to_numpy(float), np.sqrt(counts)[:, np.newaxis]
    small, large = (projector(patsy.dmatrix(side, rows) * roots) for side in (smaller, larger))
    fitted = np.clip(small @ (y * roots) / roots, 0, None)
    fitted /= fitted.sum(axis=1, keepdims=True)
    hat = large - small
    kept = 1 - np.diag(hat) @ (np.diag(small) / counts) / np.trace(hat)
    covariances = np.array([np.diag(f) - np.outer(f, f) for f in fitted]) / kept
    mean = np.diag(hat) @ np.trace(covariances, axis1=1, axis2=2)
    df = mean**2 / np.sum(hat**2 * np.einsum("cab,dab->cd", covariances, covariances))
    return three_moment_tail(np.sum((hat @ (y * roots)) ** 2) / mean, df, y, weights=counts)


def rao_scott(rows, response, smaller, larger, weights, cluster=None, strata=None):
    """Give a row's tau, C, deff and two p-values, in a design that needs no safeguard."""
    n, w = len(rows), rows[weights].to_numpy() / rows[weights].mean()
    y, roots = pd.get_dummies(rows[response]).to_numpy(float), np.sqrt(w)[:, np.newaxis]
    small, large = (projector(patsy.dmatrix(side, rows) * roots) for side in (smaller, larger))
    directions = linalg.orth(large - small, rcond=1e-8)
    parts = np.einsum("ik,ia->ika", directions, y * roots - small @ (y * roots)).reshape(n, -1)
    keys = [rows[strata] if strata else np.zeros(n), rows[cluster] if cluster else np.arange(n)]
    totals = pd.DataFrame(parts).groupby(keys).sum()
    by_stratum = totals.groupby(level=0)
    sizes = by_stratum.transform("size").to_numpy()[:, np.newaxis]
    centred = (totals - by_stratum.transform("mean")).to_numpy() * np.sqrt(sizes / (sizes - 1))
    variance, design_df = centred.T @ centred, len(totals) - by_stratum.ngroups

    sum_sq, mean = np.sum(parts.sum(axis=0) ** 2), np.trace(variance)
    overall = np.cov(y.T, aweights=w, bias=True)
    tau, df = sum_sq / n / np.trace(overall), directions.shape[1] * (y.shape[1] - 1)
    statistic = (n - 1) * (y.shape[1] - 1) * tau
    deff = statistic * mean / df / sum_sq
    robust = three_moment_tail(sum_sq / mean, mean**2 / np.sum(variance**2), y, design_df, w)
    return [tau, statistic, deff, stats.chi2.sf(statistic / deff, df), robust]
