"""The maps and the bar chart of a decomposition of tau."""

from typing import TYPE_CHECKING

import pandas as pd

from catformula.categorical.mnsca import MnscaResults
from catformula.categorical.proportions import ProportionEstimates
from catformula.categorical.tau import EFFECT_SIZES
from catformula.core.types import AnovaType
from catformula.errors import DesignError, OptionError
from catformula.results.fit import Terms
from catformula.results.notes import ANOVA_TYPES

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class TauMaps(ProportionEstimates):
    """A fit whose parts can be drawn."""

    def mnsca(self, part: str = "total", *, given: Terms | None = None) -> MnscaResults:
        """Map one part of tau by multiple non-symmetric correspondence analysis.

        Parameters
        ----------
        part : str
            ``"total"``, ``"model"``, ``"interaction"``, or terms. Put backticks around a
            predictor that has one of those three names.
        given : str or list of str, optional
            What terms are adjusted for; by default the terms before them, as in ``anova()``.

        Returns
        -------
        MnscaResults

        Raises
        ------
        DesignError
            If the part is zero.
        """
        model = self._model
        whole = {
            "total": lambda: model.between_cells,
            "model": lambda: model.all_terms,
            "interaction": lambda: model.lack_of_fit,
        }
        name = part.lower() if part in self._closing_labels else part
        if isinstance(name, str) and name in whole:
            if given is not None:
                raise OptionError(f"given applies to the map of a term, not to {part!r}.")
            comparison = whole[name]()
        else:
            terms = self._parse(part, must_be_in_model=given is None)
            first = min(map(model.terms.index, terms), default=0) if given is None else 0
            held = model.terms[:first] if given is None else self._parse(given or ())
            self._refuse_repeats([terms, held])
            comparison = model.effect(terms, held)
            name = self._label(terms) + (f" given {self._label(held)}" if held else "")
        if comparison.sum_sq == 0:
            raise DesignError(f"The part {part!r} is zero, so there is nothing to map.")
        return MnscaResults(self._cells, self._covariance, comparison, name)

    def plot(self, type: AnovaType = 1, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the rows of `anova` as a bar chart.

        Where `summary` would show ``tau_adj``, that is drawn, with its interval. If chance can
        then explain ``Interaction``, a bar of all the terms takes its place and that of ``Total``.

        Parameters
        ----------
        type : {1, 2, 3}
            As in `anova`.
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from catformula.display.plots.bars import ALL_TERMS, draw_decomposition

        name = self._cells.levels.name
        if not self._is_swayed_by_chance(type):
            return draw_decomposition(self.anova(type)["tau"], name, ax)
        sizes = self.anova(type, effect_sizes=True)[EFFECT_SIZES]
        is_interaction_found = "Interaction" in sizes.index and sizes["lower"]["Interaction"] > 0
        if not is_interaction_found:
            of_model = [[self.tau_model_adj, *self.tau_conf_int(part="model")]]
            sizes = pd.concat(
                [sizes.loc[self.terms], pd.DataFrame(of_model, [ALL_TERMS], EFFECT_SIZES)]
            )
        ax = draw_decomposition(sizes["tau_adj"], name, ax, sizes[["lower", "upper"]])
        if len(self.terms) > 1:
            ax.set_title(ANOVA_TYPES[type].capitalize(), loc="left", fontsize="small")
        return ax
