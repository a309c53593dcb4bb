"""A field trial, from the raw file to the written result. The data is made up.

It is a split plot in blocks: irrigation went to whole plots, and varieties to their parts.
"""

from pathlib import Path

import catformula as cf

field = Path(__file__).with_name("field.csv")

print("1. The harvests, by each treatment.")
print(cf.format_table(cf.describe("harvest ~ irrigation + variety", field).wide(digits=1)))

print("\n2. Both treatments were assigned at random, so the errors of each stratum are pooled.")
formula = "harvest ~ irrigation * variety + Error(block/irrigation)"
fit = cf.aov(formula, field, cov_type="spherical")
print(cf.format_table(fit.anova(), digits=2))

print("\n3. No interaction shows, so compare the varieties over all the plots.")
means = fit.letters("variety")
print(cf.format_table(means[["estimate", "se", "letters"]], digits=1))
ax = cf.interaction_plot(fit, "variety", points=True, letters=True)
ax.figure.savefig("harvest.png", dpi=150)

print("\n4. Does any new variety beat the standard, A?")
gains = fit.pairwise("variety", "dunnett", control="A", alternative="greater")
print(cf.format_table(gains[["estimate", "lower", "pvalue"]], digits=2))

print("\n5. For the paper.")
tests, best = cf.apa(fit), gains["estimate"].idxmax()
print(f"Irrigation changed the harvest, {tests['irrigation']}.")
print(f"The varieties differed in harvest, {tests['variety']}.")
print(f"There was no clear sign that this depends on irrigation, {tests['irrigation:variety']}.")
print(f"Variety {best[0]} beat the standard by Dunnett's test, {cf.apa(gains)[best]}.")
