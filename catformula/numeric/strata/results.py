"""`StrataResults`: the result of `aov` with ``Error()``."""

import numpy as np
import pandas as pd

from catformula.core.thresholds import SIGNIFICANCE_LEVEL
from catformula.core.types import AnovaType, Floats
from catformula.display.noted_table import with_notes
from catformula.display.numbers import format_pvalue
from catformula.display.summary import Summary
from catformula.errors import DesignError
from catformula.formula.terms import Term
from catformula.inference.covariance.error_strata import VarianceComponents
from catformula.numeric.fitted_values import RowAccess
from catformula.numeric.results import AovResults
from catformula.numeric.strata import tables
from catformula.numeric.strata.checks import check_design, check_strata


class StrataResults(AovResults):
    """An `AovResults` whose terms are each tested in their own error stratum.

    It adds no public member. Its covariance, a `VarianceComponents`, makes the inherited tests and
    intervals allow for the strata.
    """

    _covariance: VarianceComponents

    def __init__(self, covariance: VarianceComponents, rows: RowAccess) -> None:
        super().__init__(covariance, rows)
        check_design(covariance)
        self._cautions = check_strata(covariance)

    def sphericity(self, type: AnovaType = 1) -> pd.DataFrame:
        """Test and correct for a lack of sphericity. See `AovResults.sphericity`."""
        table = tables.sphericity_table(self._covariance, type)
        if table.empty:
            raise DesignError(
                " ".join(tables.pooled_error_notes(self._covariance))
                or "No factor has a stratum of its own within subjects, so there is no "
                "sphericity to test. For repeated measures, write Error(id/time)."
            )
        note = "Mauchly's test is NaN for a term of two levels, or with too few subjects."
        return with_notes(table.droplevel("stratum"), *[note] * table["mauchly_pvalue"].hasnans)

    def variance_components(self) -> pd.DataFrame:
        """Estimate the variance that each stratum adds. See `AovResults.variance_components`."""
        return tables.variance_components(self._covariance)

    def summary(self, type: AnovaType = 1, *, effect_sizes: bool = False) -> Summary:
        """Lay out the strata, the corrected tests and the variance components."""
        return tables.summarize_strata(self._covariance, self._anova(type, effect_sizes), type)

    def _anova(self, type: AnovaType, effect_sizes: bool) -> pd.DataFrame:
        return tables.anova_by_stratum(self._covariance, type, effect_sizes, self._cautions)

    def _term_pvalues(self, type: AnovaType) -> dict[Term, float]:
        """Take each term's corrected p-value in its lowest stratum."""
        pvalues = tables.corrected_pvalues(self._covariance, type)
        lowest = dict(zip(pvalues.index.get_level_values("term"), pvalues, strict=True))
        labelled = zip(self._model.terms, self.terms, strict=True)
        return {term: lowest.get(label, 1.0) for term, label in labelled}

    def _overall_test(self, type: AnovaType) -> tuple[float, str]:
        """Give the p-value of all the terms together, and any remark on how it was found.

        The overall F test is used unless some term's p-value needs a correction. The result is then
        the smallest corrected p-value times the number of terms, by Bonferroni's rule.
        """
        plain = tables.uncorrected_pvalues(self._covariance, type)
        corrected = tables.corrected_pvalues(self._covariance, type)
        if plain.equals(corrected):
            return super()._overall_test(type)
        n_terms, how = len(self.terms), ", from the corrected tests of the terms"
        pvalue, uncorrected = (min(n_terms * x.min(), 1.0) for x in (corrected, plain))
        is_changed = uncorrected < SIGNIFICANCE_LEVEL <= pvalue
        if is_changed and not (
            self._covariance.is_declared or self._covariance.terms_on_unequal_plots
        ):
            how += f"; if the conditions were randomized, use {format_pvalue(uncorrected)}"
        return pvalue, how

    def _residuals_to_draw(self) -> tuple[Floats, Floats, Floats, None]:
        fits = self._covariance.fits
        units = fits.strata.units
        lowest = [fit for fit in fits.fits if fit.residuals @ fit.residuals > 1e-20 * fit.ssr > 0]
        if not lowest:
            raise DesignError("No stratum has residuals between its plots or subjects to draw.")
        residuals = lowest[-1].residuals / fits.strata.roots[:, 0]
        return units.mean + self._cells.shift - residuals, residuals, np.ones(len(residuals)), None
