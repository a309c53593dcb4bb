"""`StrataResults`: the result of `aov` with ``Error()``."""

import numpy as np
import pandas as pd

from catformula.core.types import AnovaType, Floats
from catformula.display.noted_table import with_notes
from catformula.display.summary import Summary
from catformula.errors import DesignError
from catformula.inference.covariance.error_strata import VarianceComponents
from catformula.numeric.fitted_values import RowAccess
from catformula.numeric.results import AovResults
from catformula.numeric.strata import tables
from catformula.numeric.strata.checks import check_design, check_strata
from catformula.numeric.strata.findings import strata_evidence
from catformula.results.report.findings import Evidence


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

    def _evidence(self, type: AnovaType) -> Evidence:
        return strata_evidence(self._covariance, type, self._cautions)

    def _residuals_to_draw(self) -> tuple[Floats, Floats, Floats, None]:
        fits = self._covariance.fits
        units = fits.strata.units
        lowest = [fit for fit in fits.fits if fit.residuals @ fit.residuals > 1e-20 * fit.ssr > 0]
        if not lowest:
            raise DesignError("No stratum has residuals between its plots or subjects to draw.")
        residuals = lowest[-1].residuals / fits.strata.roots[:, 0]
        return units.mean + self._cells.shift - residuals, residuals, np.ones(len(residuals)), None
