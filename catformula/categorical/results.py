"""The result of `catanova`."""

from catformula.categorical.findings import catanova_findings
from catformula.categorical.maps import TauMaps
from catformula.categorical.summary import summarize_catanova
from catformula.core.options import check_choice
from catformula.core.types import AnovaType
from catformula.display.summary import Findings, Summary


class CatanovaResults(TauMaps):
    """The decomposition of Goodman and Kruskal's tau. Made by `catanova`.

    Its tables have the columns ``df``, ``tau``, ``C``, ``pvalue`` and ``pvalue_robust``. They
    close with ``Interaction`` (what the formula leaves out, if anything) and ``Total``. Under a
    survey they also have ``deff``.
    """

    def summary(self, type: AnovaType = 1, *, effect_sizes: bool | None = None) -> Summary:
        """Lay out the data used, tau, the table and its footnotes.

        Parameters
        ----------
        type : {1, 2, 3}
            As in `anova`.
        effect_sizes : bool, optional
            As in `anova`. By default they are shown if the cells are thin, or if chance may be
            what makes a row the largest.

        Returns
        -------
        Summary
        """
        check_choice("effect_sizes", effect_sizes, (None, False, True))
        if effect_sizes is None:
            effect_sizes = self._is_swayed_by_chance(type)
        return summarize_catanova(self, type, effect_sizes)._copy()

    def _findings(self, type: AnovaType = 1, *, effect_sizes: bool | None = None) -> Findings:
        return catanova_findings(self, type)
