"""Draw every plot, and write the page that shows them: python examples/gallery.py docs.

The commuters, the patients and the plants are made up.
"""

# ruff: noqa: D400, D401  (each docstring is a heading of the page)

import inspect
import sys
from pathlib import Path

import numpy as np
from matplotlib import pyplot
from statsmodels.datasets import anes96

import catformula as cf

HERE = Path(__file__).parent
move, doctors = cf.datasets.load("move"), cf.datasets.load("doctors")
deaths, plants = cf.datasets.load("va_deaths"), cf.read_data(HERE / "plants.csv")
answers = cf.read_data(HERE / "commuters.csv").query('Rating != "Don\'t know"')
patients = cf.read_data(HERE / "patients.csv")

moves = cf.catanova("Move ~ Race + Gender + Location", move, freq="count")
ratings = cf.catanova("Rating ~ Mode + Age", answers, ordered=True)
parties = cf.catanova("PID ~ selfLR + ClinLR + income + educ", anes96.load_pandas().data)
heights = cf.aov("height ~ feed * soil", plants)
rates = cf.aov("Rate ~ Age + Gender", deaths)


def decomposition() -> object:
    """How much does each term explain?"""
    return moves.plot()


def corrected() -> object:
    """How much does each explain beyond chance, when the cells are thin?"""
    return parties.plot(2)


def proportions() -> object:
    """Which answers does each group give?"""
    return cf.proportions_plot(moves, "Gender")


def diverging() -> object:
    """Which groups give higher ratings?"""
    return cf.proportions_plot(ratings, "Mode")


def items() -> object:
    """How do several ratings compare?"""
    return cf.describe("relief + staff + waiting ~ arm", patients).plot()


def cells() -> object:
    """Which cells stand out, and towards which answers?"""
    return moves.mnsca().plot(regions="ellipses")


def levels() -> object:
    """Where does each level lie, when there are too many cells to label?"""
    return ratings.mnsca().plot("levels")


def boxes() -> object:
    """How is a number spread in each group?"""
    return cf.box_plot("height ~ feed + soil", plants)


def interaction() -> object:
    """Does one factor's effect depend on another?"""
    return cf.interaction_plot(heights, "feed", by="soil")


def letters() -> object:
    """Where do the cases lie, and which means differ?"""
    return cf.interaction_plot(heights, "feed", by="soil", points=True, letters=True)


def pairs() -> object:
    """Which levels differ?"""
    return cf.pairwise_plot(heights.pairwise("feed", by="soil"))


def diagnostics() -> object:
    """Do the residuals suit the model?"""
    return heights.plot()


def effects() -> object:
    """How large are the effects beside the residuals?"""
    return cf.effects_plot(rates, se=True)


def profiles() -> object:
    """Is a table of means additive?"""
    return cf.profile_plot(rates.rtable("observed").T)


def mosaic() -> object:
    """Which counts depart from independence?"""
    return cf.mosaic_plot("Outcome ~ Condition + Doctor", doctors, freq="count")


def simpson() -> object:
    """Does a third variable reverse a comparison?"""
    return cf.simpson("Outcome ~ Doctor | Condition", doctors, freq="count").plot()


PLOTS = [
    *(decomposition, corrected, proportions, diverging, items, cells, levels, boxes, interaction),
    *(letters, pairs, diagnostics, effects, profiles, mosaic, simpson),
]
OPENING = """# Gallery

Find your question, and copy the call under it. Every plot takes `ax=` and returns matplotlib axes,
so `ax.figure.savefig("plot.pdf")` saves it. [examples/gallery.py](../examples/gallery.py) fits the
models and writes this page. The ratings and the heights are made up.
"""

if __name__ == "__main__":
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
    (folder / "gallery").mkdir(parents=True, exist_ok=True)
    sections = [OPENING]
    for plot in PLOTS:
        image, call = f"gallery/{plot.__name__}.png", inspect.getsource(plot).split("return ")[1]
        np.ravel(plot())[0].figure.savefig(folder / image, dpi=100, metadata={"Software": None})
        pyplot.close()
        sections.append(f"## {plot.__doc__}\n\n    {call}\n![{plot.__doc__}]({image})\n")
    (folder / "gallery.md").write_text("\n".join(sections), "utf-8")
