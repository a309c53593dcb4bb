"""Reproduce D'Ambra, Crisci and Sarnacchiaro's Tables 4 to 8 and Figures 1 to 6.

The paper is "A generalized analysis of the dependence structure by means of ANOVA" (2015).
docs/misprints.md explains where it differs from the data. Figures are saved in ./figures.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import pyplot

import catformula as cf

# The term that enters first, and the C values that the paper prints for it and for the rest.
TABLES = {
    "Table 4": ("Race + Gender + Location", [1301.128]),
    "Table 5 (the paper says Race where the data say Location)": ("Location", [6.009, 1295.119]),
    "Table 6": ("Gender", [1215.541, 85.587]),
    "Table 7 (the paper says Location where the data say Race)": ("Race", [26.886, 1274.242]),
}
TABLE_8 = [
    [0.103],
    [0.552, 0.651],
    [0.455, 0.552, 0.103],
    [0.093, 0.195, 0.461, 0.366],
    [0.017, 0.093, 0.559, 0.461, 0.103],
    [0.644, 0.743, 0.093, 0.195, 0.552, 0.651],
    [0.546, 0.644, 0.017, 0.093, 0.455, 0.552, 0.103],
]

move = cf.datasets.load("move")
for column in ("Race", "Gender", "Location", "Move"):  # the paper's order of levels
    move[column] = pd.Categorical(move[column], move[column].unique())
fit = cf.catanova("Move ~ Race + Gender + Location", move, freq="count")

for title, (first, published) in TABLES.items():
    table = fit.decompose(first).rename(columns={"C": "C, ours"})
    table.insert(2, "C, published", [*published, 219.834, 1520.692])
    print(f"{title}\n{cf.format_table(table.drop(columns='tau'))}\n")
print("The published total transposes two digits: the paper's text has 1520.962.\n")

distances = fit.mnsca("model").distances(n_axes=2)
names = [".".join(level[0] for level in cell) for cell in distances.index]
below = np.tril_indices(len(names), -1)
pairs = [f"{names[row]} to {names[column]}" for row, column in zip(*below, strict=True)]
table = pd.DataFrame(
    {"published": np.concatenate(TABLE_8), "ours": distances.to_numpy()[below]}, pairs
)
print(f"Table 8 (distances on two axes, though headed squared)\n{cf.format_table(table)}")

folder = Path("figures")
folder.mkdir(exist_ok=True)
for number, part in ((1, "total"), (3, "model"), (5, "interaction")):
    result = fit.mnsca(part)
    figure, (left, right) = pyplot.subplots(1, 2, figsize=(12, 4.8), layout="constrained")
    result.plot("response", ax=left)
    result.plot("cells", ax=right)
    figure.savefig(folder / f"move_figure_{number}.png", dpi=150)

    only = "nonsignificant" if part == "interaction" else None
    ax = result.plot("cells", regions="circles", only=only)
    ax.figure.savefig(folder / f"move_figure_{number + 1}.png", dpi=150)
print(f"\nFigures 1 to 6 are in {folder}/.")
