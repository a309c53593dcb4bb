"""Simpson's paradox, as in Owen's "Lecture 14: Categorical data". Figures go in ./figures."""

from pathlib import Path

import pandas as pd

import catformula as cf

FORMULA = "Outcome ~ Doctor | Condition"

doctors = cf.datasets.load("doctors")
result = cf.simpson(FORMULA, doctors, freq="count")
print(result, cf.cmh_test(FORMULA, doctors, freq="count"), sep="\n\n")

ours = pd.concat([result.rates, result.pooled.to_frame().T]).stack()
published = [25 / 50, 0 / 10, 50 / 50, 80 / 90, 75 / 100, 80 / 100]
print(f"\nSurvival\n{cf.format_table(pd.DataFrame({'published': published, 'ours': ours}))}")

folder = Path("figures")
folder.mkdir(exist_ok=True)
result.plot().figure.savefig(folder / "doctors_rates.png", dpi=150)
mosaic = cf.mosaic_plot("Outcome ~ Condition + Doctor", doctors, freq="count")
mosaic.figure.savefig(folder / "doctors_mosaic.png", dpi=150)
