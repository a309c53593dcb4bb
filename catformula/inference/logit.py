"""Multinomial logit fits of a model's cells."""

import numpy as np
from scipy import linalg, special
from statsmodels.genmod.families import Binomial
from statsmodels.genmod.generalized_linear_model import GLM

from catformula.core import limits
from catformula.core.types import Floats
from catformula.errors import DesignError
from catformula.linear.factorization import Fit

_MOST_STEPS = 200
_TOLERANCE = 1e-12


def fit_logit(fit: Fit, counts: Floats) -> Floats:
    """Find the expected counts under the logit model with the same columns as a linear one."""
    cases = counts.sum(axis=1, keepdims=True)
    if fit.space.rank == len(counts):
        return counts
    for block in fit.blocks:
        if block.is_grouping and block.n_groups == fit.space.rank:  # the groups' own proportions
            totals = np.column_stack([np.bincount(block.ids, column) for column in counts.T])
            return cases * (totals / totals.sum(axis=1, keepdims=True))[block.ids]

    limits.DENSE_COLUMNS.check(fit.space.rank * (counts.shape[1] - 1), "The logit model would have")
    design = fit.space.whole_basis().dense() / np.sqrt(cases)
    # statsmodels' GLM takes two levels only, and warns of a zero count or an exact fit.
    if counts.shape[1] == 2 and counts.all():
        logits = np.log(counts[:, :1] / counts[:, 1:])
        if (
            np.abs(design @ (design.T @ (cases * logits)) - logits).max() * (counts / cases).min()
            > 1e-5
        ):
            chances = GLM(counts, design, Binomial()).fit(tol=1e-10).fittedvalues
            return cases * np.column_stack([chances, 1 - chances])
    return _by_newton(design, counts)


def deviance(counts: Floats, expected: Floats) -> float:
    """Compute the likelihood-ratio statistic of some expected counts."""
    return 2 * float(special.kl_div(counts, expected).sum())


def _by_newton(design: Floats, counts: Floats) -> Floats:
    """Take damped steps. Under separation the logits diverge, but the deviance still converges."""
    cases, n_free = counts.sum(axis=1, keepdims=True), counts.shape[1] - 1
    logits = np.tile(np.log(counts.sum(axis=0)), (len(counts), 1))
    expected = cases * special.softmax(logits, axis=1)
    for _ in range(_MOST_STEPS):
        parts = [design * column[:, np.newaxis] for column in expected.T[:n_free]]
        stacked = np.hstack(parts)
        information = linalg.block_diag(*(design.T @ part for part in parts))
        information -= stacked.T @ (stacked / cases)
        information[np.diag_indices_from(information)] += 1e-14
        score = (design.T @ (counts - expected)[:, :n_free]).T.ravel()
        step = np.linalg.solve(information, score)
        current = deviance(counts, expected)
        if abs(step @ score) <= _TOLERANCE * (100 + current):
            return expected
        move = np.column_stack([design @ step.reshape(n_free, -1).T, np.zeros(len(counts))])
        for length in 0.5 ** np.arange(40):
            expected = cases * special.softmax(logits + length * move, axis=1)
            if deviance(counts, expected) < current:
                logits = logits + length * move
                break
        else:  # no step helps, so what is left is rounding error
            return cases * special.softmax(logits, axis=1)
    raise DesignError("The logit model did not converge. Pool rare levels, or drop a term.")
