"""Reproduce Minka's "Response tables". Figures are saved in ./figures."""

from pathlib import Path

import pandas as pd

import catformula as cf

FORMULA = "Rate ~ Age + Gender"
TABLES = {
    "observed": [8.55, 13.55, 12.65, 21.2, 19.8, 31.95, 33, 47.8, 52.15, 68.55],
    "fitted": [5.36, 16.74, 11.235, 22.615, 20.185, 31.565, 34.71, 46.09, 54.66, 66.04],
    "residual": [3.19, -3.19, 1.415, -1.415, -0.385, 0.385, -1.71, 1.71, -2.51, 2.51],
}
EFFECTS = [-19.87, -13.995, -5.045, 9.48, 29.43, -5.69, 5.69]

deaths = cf.datasets.load("va_deaths")
fit = cf.aov(FORMULA, deaths)
for kind, published in TABLES.items():
    table = pd.DataFrame({"published": published, "ours": fit.rtable(kind).stack()})
    print(f"The {kind} table\n{cf.format_table(table)}\n")

effects = {
    "published": EFFECTS,
    "ours": pd.concat(fit.model_tables()),
    "by backfitting": pd.concat(cf.backfit(FORMULA, deaths).model_tables()),
}
print(f"Effects\n{cf.format_table(pd.DataFrame(effects))}\n")
print(fit.additivity_test())

folder = Path("figures")
folder.mkdir(exist_ok=True)
by_age = cf.rtable(FORMULA, deaths).T
cf.profile_plot(by_age).figure.savefig(folder / "deaths_profiles.png", dpi=150)
cf.profile_plot(by_age, standardize=True).figure.savefig(
    folder / "deaths_standardized.png", dpi=150
)
cf.effects_plot(fit, se=True).figure.savefig(folder / "deaths_effects.png", dpi=150)
