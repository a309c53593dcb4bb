"""The design effects of a table's departures from a model, under a survey."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from catformula.contingency.poisson_fit import PoissonFit
from catformula.contingency.table import CountTable
from catformula.core import limits
from catformula.core.thresholds import NEGLIGIBLE, ROUNDING
from catformula.core.types import Floats, Ints
from catformula.data.cells import CountCells
from catformula.data.survey.sums import SurveySums
from catformula.errors import DesignError
from catformula.inference.analysis import sampling_of
from catformula.inference.sampling.base import Contributions, Sampling


def with_design_effects(
    table: CountTable, cells: CountCells, fit: PoissonFit | None = None
) -> CountTable:
    """Give the table of a survey's cells the design effects of a model's residuals.

    With no `fit`, the model is that rows and columns are independent, and the rows are the cells.
    """
    places = np.arange(table.counts.size).reshape(table.counts.shape[1:])
    if fit is None:
        levels = np.indices(places.shape).reshape(2, -1)
        design: Floats = np.hstack([np.eye(own.max() + 1)[own] for own in levels])
        expected = table.expected.ravel()
    else:
        design, expected = fit.design, fit.expected
        places = places[table.rows.get_indexer(cells.index)]
    return replace(
        table, design_effects=_of_residuals(sampling_of(cells), expected, design, places)
    )


def _of_residuals(sampling: Sampling, expected: Floats, design: Floats, places: Ints) -> Floats:
    """Give the design effect of each residual of a log-linear model.

    `expected` and `design` have a row for each entry of the table, and `places` gives the entry of
    each cell and response level. An entry's own effect is noisy, and small where it has few cases,
    so none is taken to be less than their mean.
    """
    limits.DENSE_COLUMNS.check(
        len(expected), "Under a survey, the residuals' covariance would have"
    )
    roots = np.sqrt(expected)
    fitted = linalg.orth(design * roots[:, np.newaxis])
    inverses = np.divide(1, roots, out=np.zeros_like(roots), where=roots > 0)
    # To first order, Pearson's residuals are this matrix times the counts.
    gradients = (np.eye(len(roots)) - fitted @ fitted.T) * inverses
    simple = gradients**2 @ expected
    covariance, df = sampling.covariance(Contributions(gradients[:, places]))
    actual = np.diag(covariance)
    is_free = simple > ROUNDING
    if not is_free.any():
        return np.ones(len(expected))
    if not (df and actual.sum() > NEGLIGIBLE):
        raise _no_variance()
    return np.maximum(actual / np.where(is_free, simple, np.inf), actual.sum() / simple.sum())


def of_pearson_statistic(cells: CountCells, sums: SurveySums) -> tuple[float, float]:
    """Give the sum of the generalized design effects of Pearson's statistic, and its df."""
    joint = cells.counts / cells.nobs
    limits.DENSE_COLUMNS.check(joint.size, "The test's covariance would have")
    centred = [np.eye(size)[:, 1:] - 1 / size for size in joint.shape]
    contrasts = np.kron(*centred)
    inverses = np.divide(1, joint, out=np.zeros_like(joint), where=joint > 0).ravel()
    gradients = contrasts.T * inverses
    simple = gradients @ contrasts / cells.nobs
    gradients -= (gradients @ joint.ravel())[:, np.newaxis]
    # These are means, which each replicate takes over its own total weight.
    sampling = sampling_of(replace(cells, survey=replace(sums, signs=sums.signs_of_means)))
    actual, _ = sampling.covariance(Contributions(gradients.reshape(-1, *joint.shape) / cells.nobs))
    effects = np.linalg.pinv(simple, hermitian=True) @ actual
    if not (sums.df and np.trace(effects) > NEGLIGIBLE):
        raise _no_variance()
    return float(np.trace(effects)), float(np.trace(effects) ** 2 / np.sum(effects * effects.T))


def _no_variance() -> DesignError:
    return DesignError(
        "The design shows no sampling variance for this table, as when each group is a single "
        "cluster. It needs several clusters in each group."
    )
