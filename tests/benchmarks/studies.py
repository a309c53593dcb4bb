"""Simulations for docs/calibration.md: sphericity, effect sizes, variances, clusters and ordering.

OPENBLAS_NUM_THREADS=1 python -m tests.benchmarks.studies
"""

import warnings

import numpy as np
import pandas as pd
from scipy import stats

import catformula as cf

# Each gives the covariance of five conditions, and the number of subjects in each of two groups.
REPEATED = {
    "Spherical, 20 subjects": (np.eye(5) + 1, 10),
    "A random walk, 20 subjects": (np.minimum.outer(np.arange(1, 6), np.arange(1, 6)), 10),
    "One condition 25 times as variable, 20 subjects": (np.diag([1, 1, 1, 1, 25]) + 1, 10),
    "The same, 60 subjects": (np.diag([1, 1, 1, 1, 25]) + 1, 30),
}


def sphericity_levels(covariance, n_each, n_samples):
    """Give the share of true nulls rejected: uncorrected, by GG, and by HF."""
    generator, n = np.random.default_rng(0), 2 * n_each
    layout = {"id": np.repeat(range(n), 5), "time": np.tile(range(5), n)}
    layout["grp"] = np.where(layout["id"] < n_each, "a", "b")
    pvalues = []
    for _ in range(n_samples):
        y = generator.multivariate_normal(np.zeros(5), covariance, n).ravel()
        fit = cf.aov("y ~ grp * time + Error(id/time)", {**layout, "y": y})
        plain = fit.anova().loc["id:time", "pvalue"].dropna()
        pvalues += list(np.column_stack([plain, fit.sphericity()[["pvalue_gg", "pvalue_hf"]]]))
    return np.mean(np.array(pvalues) < 0.05, axis=0)


def follow_up_levels(covariance, n_each, n_samples):
    """Compare the last condition with the first, where no condition has an effect.

    Give how often that is significant: with pooled errors, with those and no warning, and with
    separate errors. Then give how often Tukey's table of all the pairs warns, and how often the
    conditions differ within one group under separate errors.
    """
    generator, n = np.random.default_rng(1), 2 * n_each
    layout = {"id": np.repeat(range(n), 5), "time": np.tile(range(5), n)}
    layout["grp"] = np.where(layout["id"] < n_each, "a", "b")
    outcomes, last = [], {"last - first": {4: 1, 0: -1}}
    for _ in range(n_samples):
        rows = {**layout, "y": generator.multivariate_normal(np.zeros(5), covariance, n).ravel()}
        pooled, own = (
            cf.aov("y ~ grp * time + Error(id/time)", rows, cov_type=kind)
            for kind in ("nonrobust", "unstructured")
        )
        with warnings.catch_warnings(action="ignore"):
            tables = pooled.contrast("time", last), pooled.pairwise("time")
            separate = own.contrast("time", last), own.simple_effects("time | grp")
        rejects, *others = (table["pvalue"].iloc[0] < 0.05 for table in (tables[0], *separate))
        warns = [any("are pooled" in note for note in table.attrs["notes"]) for table in tables]
        outcomes.append([rejects, rejects and not warns[0], others[0], warns[1], others[1]])
    return np.mean(outcomes, axis=0)


def eta_squared_coverage(seed, n_samples):
    """Cover the partial eta-squared of a in a random design: plainly, by HC3, and in clusters."""
    generator = np.random.default_rng([2026, seed])
    shape = generator.integers(2, 5, 2)
    a, b = np.indices(shape).reshape(2, -1).repeat(generator.integers(5, 30), axis=1)
    truth, effects = generator.choice([0.02, 0.1, 0.3]), generator.normal(size=shape[0])
    effects = (effects - effects.mean()) / effects.std() * np.sqrt(truth / (1 - truth))
    rows = {"a": a.astype(str), "b": b.astype(str), "cluster": generator.permutation(len(a)) % 30}
    options, covered = [{}, {"cov_type": "HC3"}, {"survey": cf.Survey(cluster="cluster")}], []
    for _ in range(n_samples):
        rows["y"] = generator.normal(effects[a] + b)
        tables = (cf.aov("y ~ a * b", rows, **x).anova(2, effect_sizes=True) for x in options)
        covered.append([table["lower"]["a"] <= truth <= table["upper"]["a"] for table in tables])
    return np.mean(covered, axis=0)


def power_of_ordering(shift, n_samples):
    """Three groups of 100 on five equally common levels, a step of `shift` log odds apart."""
    generator, cuts = np.random.default_rng(0), np.log([1 / 4, 2 / 3, 3 / 2, 4])
    below = 1 / (1 + np.exp(shift * np.arange(-1, 2)[:, np.newaxis] - cuts))
    profiles, pvalues = np.diff(below, prepend=0, append=1), []
    for _ in range(n_samples):
        table = pd.DataFrame(generator.multinomial(100, profiles), columns=list("vwxyz")).assign(
            g=list("abc")
        )
        fits = (cf.catanova("cbind(v, w, x, y, z) ~ g", table, ordered=o) for o in (False, True))
        pvalues.append([fit.pvalue_robust for fit in fits])
    return np.mean(np.array(pvalues) < 0.05, axis=0)


def unequal_variance_levels(seed, n_samples):
    """Test a null factor a before a strong b, in a random design: plainly, and by HC3."""
    generator = np.random.default_rng([2017, seed])
    sizes = np.outer(*(generator.integers(2, 7, generator.integers(2, 5)) for _ in "ab"))
    a, b = (np.repeat(side.ravel(), sizes.ravel()) for side in np.indices(sizes.shape))
    spread = generator.uniform(1, 4, sizes.shape)[a, b]
    pvalues = []
    for _ in range(n_samples):
        rows = {"a": a.astype(str), "b": b.astype(str), "y": generator.normal(10 * b, spread)}
        fits = (cf.aov("y ~ a + b", rows, cov_type=kind) for kind in ("nonrobust", "HC3"))
        pvalues.append([fit.effect("a")["pvalue"] for fit in fits])
    return np.mean(np.array(pvalues) < 0.05, axis=0)


def cluster_coverage(seed, n_samples):
    """Cover the mean of a group that has 3 to 12 of the clusters: on the design df, and on ours."""
    generator = np.random.default_rng([2018, seed])
    n_clusters, n_own = generator.integers(30, 100), generator.integers(3, 13)
    cluster = np.repeat(range(n_clusters), generator.integers(5, 30, n_clusters))
    multiplier, covered = stats.t.ppf(0.975, n_clusters - 1), []
    for _ in range(n_samples):
        y = generator.normal(generator.normal(size=n_clusters)[cluster])
        rows = {"g": cluster < n_own, "cluster": cluster, "y": y}
        mean = cf.aov("y ~ g", rows, survey=cf.Survey(cluster="cluster")).emmeans("g").loc[True]
        margins = multiplier * mean["se"], mean["upper"] - mean["estimate"]
        covered.append([abs(mean["estimate"]) < margin for margin in margins])
    return np.mean(covered, axis=0)


def as_row(name, rates):
    return f"| {name} | {' | '.join(f'{rate:.1%}' for rate in rates)} |"


if __name__ == "__main__":
    print("| Covariance | Uncorrected | Greenhouse-Geisser | Huynh-Feldt |\n|---|---|---|---|")
    for name, setting in REPEATED.items():
        print(as_row(name, sphericity_levels(*setting, 800)), flush=True)
    print("\n| Covariance | Pooled | Pooled, unwarned | Separate | Warns | Simple effect |")
    print("|---" * 6 + "|")
    for name, setting in REPEATED.items():
        print(as_row(name, follow_up_levels(*setting, 1000)), flush=True)
    print("\n| Over 20 designs | Plain | HC3 | Clusters |\n|---|---|---|---|")
    rates = [eta_squared_coverage(seed, 400) for seed in range(20)]
    print(as_row("Median", np.median(rates, axis=0)), as_row("Lowest", np.min(rates, 0)), sep="\n")
    print("\n| Over 20 designs | Plain | HC3 |\n|---|---|---|")
    rates = [unequal_variance_levels(seed, 1000) for seed in range(20)]
    print(as_row("Median", np.median(rates, axis=0)), as_row("Highest", np.max(rates, 0)), sep="\n")
    print("\n| Over 20 designs | On the design df | On ours |\n|---|---|---|")
    rates = [cluster_coverage(seed, 1000) for seed in range(20)]
    print(as_row("Median", np.median(rates, axis=0)), as_row("Lowest", np.min(rates, 0)), sep="\n")
    print("\n| Step between groups, in log odds | Nominal | Ordered |\n|---|---|---|")
    for step in (0, 0.2, 0.35, 0.5):
        print(as_row(step, power_of_ordering(step, 1000)), flush=True)
