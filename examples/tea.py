"""Fisher's tea tasting, as in Owen's "Lecture 14: Categorical data"."""

import catformula as cf

tea = cf.datasets.load("tea")
test = cf.fisher_test("Guess ~ Poured", tea, freq="count", alternative="greater")
print(test)
print(f"\nOne-sided p-value: published 1/70 = {1 / 70:.6f}, ours {test.pvalue:.6f}")
for rule in ("distance", "probability"):
    two_sided = cf.fisher_test("Guess ~ Poured", tea, freq="count", two_sided=rule)
    print(f"Two-sided, by {rule}: {two_sided.pvalue:.6f}")
