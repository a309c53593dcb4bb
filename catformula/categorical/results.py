"""The result of `catanova`."""

from catformula.categorical.findings import catanova_findings
from catformula.categorical.maps import TauMaps
from catformula.categorical.summary import summarize_catanova
from catformula.core.types import AnovaType
from catformula.display.summary import Findings, Summary


class CatanovaResults(TauMaps):
    """The decomposition of Goodman and Kruskal's tau. Made by `catanova`.

    Its tables have the columns ``df``, ``tau``, ``C``, ``pvalue`` and ``pvalue_robust``. They
    close with ``Interaction`` (what the formula leaves out, if anything) and ``Total``. Under a
    survey they also have ``deff``.
    """

    def summary(self, type: AnovaType = 1) -> Summary:
        """Lay out the data used, tau, the table and its footnotes.

        Parameters
        ----------
        type : {1, 2, 3}
            As in `anova`.

        Returns
        -------
        Summary
        """
        return summarize_catanova(self, type)._copy()

    def _findings(self, type: AnovaType = 1) -> Findings:
        return catanova_findings(self, type)
