"""`StrataResults`: the result of `aov` with ``Error()``."""

import numpy as np
import pandas as pd

from catformula.core.notes import method_note
from catformula.core.types import AnovaType, Floats
from catformula.display.noted_table import with_notes
from catformula.display.summary import Summary
from catformula.errors import DataWarning, DesignError, warn
from catformula.inference.analysis import StrataAnalysis
from catformula.numeric.fitted_values import RowAccess
from catformula.numeric.results import AovResults
from catformula.numeric.strata import tables
from catformula.numeric.strata.checks import check_design, check_strata
from catformula.numeric.strata.findings import strata_evidence
from catformula.results.report.findings import Evidence


class StrataResults(AovResults):
    """An `AovResults` whose terms are each tested in their own error stratum.

    It adds no public member. Its sampling, a `VarianceComponents`, makes the inherited tests and
    intervals allow for the strata.
    """

    _analysis: StrataAnalysis

    def __init__(self, analysis: StrataAnalysis, rows: RowAccess) -> None:
        super().__init__(analysis, rows)
        check_design(analysis)
        self._cautions = check_strata(analysis)

    def sphericity(self, type: AnovaType = 1) -> pd.DataFrame:
        """Test and correct for a lack of sphericity. See `AovResults.sphericity`."""
        table = tables.sphericity_table(self._analysis, type)
        if table.empty:
            raise DesignError(
                " ".join(tables.pooled_error_notes(self._analysis))
                or "No factor has a stratum of its own within subjects, so there is no "
                "sphericity to test. For repeated measures, write Error(id/time)."
            )
        note = method_note(
            "Mauchly's test is NaN for a term of two levels, or with too few subjects."
        )
        notes = [note] if table["mauchly_pvalue"].hasnans else []
        return with_notes(table.droplevel("stratum"), *notes)

    def variance_components(self) -> pd.DataFrame:
        """Estimate the variance that each stratum adds. See `AovResults.variance_components`."""
        return tables.variance_components(self._analysis)

    def summary(self, type: AnovaType = 1, *, effect_sizes: bool = False) -> Summary:
        """Lay out the strata, the corrected tests and the variance components."""
        return tables.summarize_strata(self._analysis, self._anova(type, effect_sizes), type)

    def _anova(self, type: AnovaType, effect_sizes: bool) -> pd.DataFrame:
        return tables.anova_by_stratum(self._analysis, type, effect_sizes, self._cautions)

    def _evidence(self, type: AnovaType) -> Evidence:
        return strata_evidence(self._analysis, type, self._cautions)

    def _residuals_to_draw(self) -> tuple[Floats, Floats, Floats, None]:
        fits = self._analysis.sampling.fits
        units = fits.strata.units
        if units.within.any():  # The lowest stratum then holds the rows within each unit too.
            if self._rows.is_available:
                rows, means = self._rows.used(), units.mean + self._cells.shift
                fitted = (means - fits.fits[-1].residuals / fits.strata.roots[:, 0])[rows.units]
                cases = np.ones(len(fitted)) if rows.freq is None else rows.freq
                return fitted, np.asarray(rows.response) - fitted, cases, None
            warn(
                DataWarning,
                "This fit holds no rows, so the plot shows the residuals of the means in each "
                "subject or plot. For those of the lowest stratum, fit a pandas frame.",
            )
        lowest = [fit for fit in fits.fits if fit.residuals @ fit.residuals > 1e-20 * fit.ssr > 0]
        if not lowest:
            raise DesignError("No stratum has residuals between its plots or subjects to draw.")
        residuals = lowest[-1].residuals / fits.strata.roots[:, 0]
        return units.mean + self._cells.shift - residuals, residuals, np.ones(len(residuals)), None
