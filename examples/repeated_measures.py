"""A repeated-measures study, from the raw file to the written result. The data is made up.

Two arms of patients rate their pain at four visits. The file has a row for each patient.
"""

from pathlib import Path

import catformula as cf

patients = cf.read_data(Path(__file__).with_name("patients.csv"))
weeks = ["week0", "week2", "week4", "week6"]

print("1. Who took part? Two patients missed their last visits.")
first = cf.describe("age + sex + week0 + week6 ~ 1 + arm", patients)
print(cf.format_table(first.wide()))

print("\n2. Those who came to every visit get a row for each. The arms differ in size: type 3.")
completers = patients.dropna(subset=weeks)
visits = completers.melt(["patient", "arm"], weeks, "week", "pain")
fit = cf.aov("pain ~ arm * week + Error(patient/week)", visits, cov_type="unstructured")
table = fit.anova(3, effect_sizes=True)
print(cf.format_table(table.filter(regex="^F|_gg|general"), digits=2))

print("\n3. The effect of the drug depends on the week, so compare the arms at each visit.")
pairs = fit.pairwise("arm | week", effect_sizes=True)
print(cf.format_table(pairs[["estimate", "lower", "upper", "pvalue", "cohen_d"]], digits=2))
trends = fit.contrast("arm:week", ["pairwise", "poly"])

ax = cf.interaction_plot(fit, "week", by="arm", points=True)
ax.figure.savefig("pain.png", dpi=150)

print("\n4. For the paper.")
print(f"Of {len(patients)} patients, {len(completers)} came to every visit.")
print(f"The arms changed differently over time, {cf.apa(table)['arm:week']}.")
print(f"Pain fell faster on the drug: for the linear trends, {cf.apa(trends).iloc[0]}.")
print(f"By week 6 it was higher on placebo, {cf.apa(pairs).iloc[-1]}.")
