"""An analysis: a model of the cells, with its response, its sampling and its link.

The three parts do not know each other. This module alone puts them together, and each method is a
plain function of the result.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Generic, Self, TypeAlias, TypeGuard, TypeVar

import numpy as np

from catformula.core.notes import Notes
from catformula.core.types import Floats
from catformula.data.cells import CountCells, MeanCells
from catformula.data.survey.checks import check_clusters
from catformula.data.survey.replicate_sums import ReplicateSums
from catformula.formula.terms import Term
from catformula.inference.link import Identity
from catformula.inference.response import Categories, Number, Response
from catformula.inference.sampling.base import ModelChange, Residuals, Sampling
from catformula.inference.sampling.error_strata import VarianceComponents
from catformula.inference.sampling.independent import Independent
from catformula.inference.sampling.replicates import Replicates
from catformula.inference.sampling.survey import SurveyDesign
from catformula.linear.model import LinearModel
from catformula.linear.solvers.factorization import Fit

C_co = TypeVar("C_co", bound=CountCells | MeanCells, covariant=True)
R_co = TypeVar("R_co", bound=Response, covariant=True)
S_co = TypeVar("S_co", bound=Sampling, covariant=True)


@dataclass(frozen=True, eq=False)
class AnalysisOf(Generic[C_co, R_co, S_co]):
    """Everything that a test or an interval is a function of. Make it with `analyse`.

    Attributes
    ----------
    notes
        The footnotes that concern every test and interval.
    is_wald
        Whether proportions get symmetric limits and no allowance for rare levels, as other tools
        print them.
    """

    cells: C_co
    model: LinearModel
    response: R_co
    sampling: S_co
    link: Identity
    notes: Notes
    is_wald: bool = False

    def refit(self, change: ModelChange) -> Self:
        """Analyse a changed model of the same cells."""
        sampling, model = self.sampling.refit(self.model, change)
        response: Any = _response_of(model, sampling)
        return replace(self, model=model, response=response, sampling=sampling)

    def with_term(self, term: Term) -> Self:
        """Analyse the model that has one more term."""
        return self.refit(lambda model: model.with_term(term))

    def fitted(self, fit: Fit) -> Floats:
        """Give a submodel's values in each cell, from the same origin as the cells' sums."""
        fitted = self.link.fitted(self.model, fit)
        if isinstance(self.cells, MeanCells):
            # A model with no intercept has added the shift back to the response.
            return fitted + (self.model.shift - self.cells.shift)
        return fitted

    def residuals(self, fit: Fit) -> Residuals:
        """Give a submodel's residuals in the coded columns, for the sampling to measure."""
        return Residuals(self.model, self.fitted(fit), self.model.coding)

    @property
    def has_one_variance(self) -> bool:
        """Whether every error comes from the residual mean square."""
        return self.sampling.assumes_variance and isinstance(self.response, Number)

    @cached_property
    def noise_variance(self) -> float:
        """The largest variance of one case that is rounding error, and so counts as zero."""
        model, noise = self.model, self.model.noise
        if share := self.sampling.cancellation:
            between = float(np.sum(model.weights @ model.responses**2))
            noise += share * (self.response.total_sum_sq + between)
        return noise / self.cells.nobs


Analysis: TypeAlias = AnalysisOf[CountCells | MeanCells, Response, Sampling]
CountAnalysis: TypeAlias = AnalysisOf[CountCells, Categories, Sampling]
NumericAnalysis: TypeAlias = AnalysisOf[MeanCells, Number, Sampling]
StrataAnalysis: TypeAlias = AnalysisOf[MeanCells, Number, VarianceComponents]


def analyse(model: LinearModel, sampling: Sampling) -> AnalysisOf[Any, Any, Any]:
    """Put the parts together, and warn if a survey's cases lie in too few clusters."""
    cells = sampling.cells
    notes = Notes(cells.sample.notes_on_terms)
    if cells.survey:
        notes.add(*check_clusters(cells, cells.survey))
    return AnalysisOf(cells, model, _response_of(model, sampling), sampling, Identity(), notes)


def sampling_of(cells: CountCells | MeanCells) -> Sampling:
    """Choose the sampling that the cells were collected under."""
    if cells.survey is None:
        return Independent(cells)
    return Replicates(cells) if isinstance(cells.survey, ReplicateSums) else SurveyDesign(cells)


def is_categorical(analysis: Analysis) -> TypeGuard[CountAnalysis]:
    """Tell whether the response is categorical."""
    return isinstance(analysis.response, Categories)


def is_numeric(analysis: Analysis) -> TypeGuard[NumericAnalysis]:
    """Tell whether the response is numeric."""
    return isinstance(analysis.response, Number)


def has_error_strata(analysis: Analysis) -> TypeGuard[StrataAnalysis]:
    """Tell whether a numeric response has ``Error()`` strata."""
    return isinstance(analysis.sampling, VarianceComponents)


def _response_of(model: LinearModel, sampling: Sampling) -> Response:
    cells, weight = sampling.cells, float(model.weights.sum())
    if isinstance(cells, CountCells):
        return Categories(cells, model.coding)
    if isinstance(sampling, VarianceComponents):
        fits = sampling.fits.fits
        total = sum(fit.ssr + float(fit.response @ fit.response) for fit in fits)
        residuals = [(fit.ssr, float(fit.df_resid)) for fit in fits if fit.df_resid > 0]
        return Number(total, weight, *(residuals[-1] if residuals else (0.0, 0)))
    ssr = float(cells.within.sum()) + model.lack_of_fit.sum_sq
    df_resid = max(cells.nobs - model.full.space.rank, 0)
    return Number(model.all_terms.sum_sq + ssr, weight, ssr, df_resid)
