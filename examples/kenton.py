"""Reproduce Stein's "ANOVA as a Linear Model": one table under three codings."""

import pandas as pd

import catformula as cf

CODINGS = {
    "Cell means": ("0 + factor(Design)", "treatment", [14.6, 13.4, 19.5, 27.2]),
    "Treatment": ("factor(Design)", "treatment", [14.6, -1.2, 4.9, 12.6]),
    "Sum": ("factor(Design)", "sum", [18.675, -4.075, -5.275, 0.825, 8.525]),
}

kenton = cf.datasets.load("kenton")
for title, (side, contrasts, published) in CODINGS.items():
    fit = cf.aov(f"Sales ~ {side}", kenton, contrasts=contrasts)
    coefficients, anova = fit.coefficients(), fit.anova()
    table = pd.DataFrame(
        {
            "published": published,
            "ours": coefficients["estimate"],
            "meaning": coefficients["meaning"],
        }
    )
    table.loc["Sum of squares"] = [588.2211, anova["sum_sq"].iloc[0], "between designs, on 3 df"]
    table.loc["Residual"] = [158.2, fit.ssr, f"on {fit.df_resid} df"]
    table.loc["F"] = [18.591, fit.fvalue, f"p = {fit.f_pvalue:.4g}"]
    print(f"{title} coding\n{cf.format_table(table)}\n")

print("Stein's workaround on centred data shows 16 residual df; 15 is right.\n")
print(f"Tukey's comparisons\n{cf.format_table(fit.pairwise('Design'))}")
