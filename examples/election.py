"""From many columns to a conclusion on who meant to vote for Dole in 1996.

The data is from the American National Election Studies. It is in the public domain, and comes with
statsmodels.
"""

import pandas as pd
import statsmodels.api as sm

import catformula as cf

survey = sm.datasets.anes96.load_pandas().data.drop(columns=["PID", "logpopul"])
survey["vote"] = survey["vote"].map({0: "Clinton", 1: "Dole"})
# People placed themselves and both candidates on a scale from 1 (left) to 7 (right).
for name in ("self", "Clin", "Dole"):
    scale = survey.pop(f"{name}LR")
    survey[f"{name}_at"] = pd.cut(scale, [0, 3, 4, 7], labels=["left", "centre", "right"])
SHOWN = ["df", "tau_adj", "lower", "upper", "pvalue_robust"]

print("1. Which columns predict the vote, each on its own?")
print(cf.format_table(cf.screen("vote ~ .", survey)[SHOWN]))

print("\n2. What does each add to the others, and how do they share the credit?")
fit = cf.catanova("vote ~ self_at + Clin_at + Dole_at + income + educ", survey)
terms = fit.anova(2, effect_sizes=True).loc[fit.terms, SHOWN]
print(cf.format_table(terms.assign(importance=fit.importance(adjusted=True))))

print("\n3. Do any two interact? Add the strongest pair, until none is significant.")
while (pairs := fit.interactions())["pvalue_robust"].iloc[0] < 0.05:
    print(cf.format_table(pairs[SHOWN].head(1)))
    fit = cf.catanova(f"{fit.formula} + {pairs.index[0]}", survey)

print("\n4. What share chose Dole, at the sample's mix of the other predictors?")
shares = fit.emmeans("self_at | Dole_at", weights="proportional").xs("Dole", level="vote")
print(cf.format_table(shares[["estimate", "lower", "upper", "n"]]))

lower, upper = fit.tau_conf_int(part="model")
usual = shares.loc["right", "estimate"]
print(
    f"\n5. After allowing for chance, the model explains {fit.tau_model_adj:.0%} of the variation "
    f"in the vote (95% interval {lower:.0%} to {upper:.0%}). People's own position matters most, "
    f"and how depends on where they place the candidates. Among those who place Dole on the "
    f"right, he gets {usual['right']:.0%} of the right and {usual['left']:.0%} of the left, other "
    "things being equal."
)
