"""Each test here fails if one safeguard of docs/methods.md is switched off."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import catformula as cf

pytestmark = pytest.mark.filterwarnings("ignore::catformula.CatformulaWarning")
slow = pytest.mark.slow
WEIGHTS, TOWNS = cf.Survey(weights="w"), cf.Survey(cluster="town")


def counted(events, sizes, **options):
    """Fit groups with these numbers of events."""
    events, sizes = np.array(events), np.broadcast_to(sizes, len(events))
    rows = {"g": np.tile(np.arange(len(events)), 2), "y": np.repeat([True, False], len(events))}
    rows |= {"n": np.append(events, sizes - events), "w": np.ones(2 * len(events))}
    return cf.catanova("y ~ factor(g)", rows, freq="n", **options)


def rate(n_samples, outcome):
    generator = np.random.default_rng(37)
    return np.mean([outcome(generator) for _ in range(n_samples)], axis=0)


# ---- Tests


def test_few_events_are_simulated():
    """Moments alone give 0.025, and reject a true null 10% of the time with groups of 1 and 20."""
    events = np.indices((11, 101)).reshape(2, -1)[:, 1:-1]
    overall, sizes = events.sum(axis=0) / 110, np.array([[10], [100]])
    statistics = np.sum((events - sizes * overall) ** 2 / sizes, axis=0) / overall / (1 - overall)
    chances = stats.binom.pmf(events, sizes, 1 / 110).prod(axis=0)
    observed = statistics[np.all(events == [[1], [0]], axis=0)]
    exact = chances[statistics >= observed * (1 - 1e-9)].sum() / chances.sum()
    assert counted([1, 0], [10, 100]).pvalue_robust == pytest.approx(exact, abs=0.005)


@slow
def test_tables_are_simulated_from_a_fit_that_is_shrunk():
    """Tables from the overfitted proportions themselves make the interaction look real."""

    def rejects(generator):
        rows = {x: generator.integers(8, size=150).astype(str) for x in "abcd"}
        fit = cf.catanova("y ~ a + b + c + d", rows | {"y": generator.integers(4, size=150)})
        return fit.effect("a:b:c:d", given=fit.terms)["pvalue_robust"] < 0.05

    assert rate(60, rejects) < 0.1


@slow
def test_a_table_too_large_to_simulate_has_the_fourth_cumulant():
    """Two moments alone miss that a rare event in a lone case is a large term by itself."""

    def rejects(generator):
        g = np.append(np.arange(30), np.full(2970, 30))
        rows = {"g": g.astype(str), "x": generator.random(3000), "y": generator.random(3000) < 0.03}
        return cf.catanova("y ~ I(x) + g", rows).effect("g", "I(x)")["pvalue_robust"] < 0.05

    assert rate(200, rejects) < 0.1


def test_under_a_survey_a_group_without_events_is_not_significant_by_that_alone():
    """At a rate of 3%, two in five groups of 30 have none. Their residuals show no variance."""
    fit = counted([0, 30], [30, 1000], survey=WEIGHTS)
    assert fit.pvalue_robust == pytest.approx(
        stats.chi2_contingency([[0, 30], [30, 970]], False).pvalue, rel=0.1
    )
    assert not fit.mnsca().ellipses()["significant"].any()


@slow
def test_a_survey_test_allows_for_what_the_smaller_model_fits():
    """The residuals of 60 columns lack a fifth of the variance."""

    def rejects(generator):
        rows = {x: generator.integers(30, size=300).astype(str) for x in "abc"}
        rows |= {"y": generator.integers(4, size=300), "w": np.ones(300)}
        fit = cf.catanova("y ~ a + b + c", rows, survey=WEIGHTS)
        return fit.effect("c", "a + b")["pvalue_robust"] < 0.05

    assert rate(100, rejects) < 0.1


@slow
def test_a_survey_test_allows_for_a_factor_that_is_constant_within_clusters():
    """Twenty regions take a third of the variance between 60 towns, though no cell has leverage."""
    town = np.arange(900) // 15

    def rejects(generator):
        rows = {"y": generator.normal(size=60)[town], "x": generator.random(900), "town": town}
        rows |= {x: (generator.permutation(60) % 20).astype(str)[town] for x in "ab"}
        return cf.aov("y ~ x + a + b", rows, survey=TOWNS).effect("b", "x + a")["pvalue"] < 0.05

    assert rate(150, rejects) < 0.1


@slow
def test_a_survey_test_of_many_df_keeps_its_power():
    """With each cluster's own square in the variance, the p-values gather near one half."""

    def pvalue(generator):
        rows = {"g": generator.integers(30, size=900), "y": generator.integers(4, size=900)}
        return cf.catanova(
            "y ~ factor(g)", rows | {"town": np.arange(900) // 30}, survey=TOWNS
        ).pvalue_robust

    assert 0.12 < rate(150, lambda generator: pvalue(generator) < 0.2) < 0.3


@slow
def test_the_cells_of_a_map_are_simulated_if_counts_are_few():
    """Pearson's statistic on chi-square flags nearly every small cell that has a rare answer."""

    def flagged(generator):
        fit = counted(generator.binomial([3] * 40 + [400], 0.04), [3] * 40 + [400])
        return fit.mnsca().ellipses()["significant"].mean()

    assert rate(30, flagged) < 0.065


def test_a_cell_whose_fitted_share_is_zero_still_has_a_test():
    """Pearson's statistic would divide by that share."""
    table = {"a": list("ppqq"), "b": list("uvuv"), "yes": [0, 0, 1, 9], "no": [10, 10, 9, 1]}
    pvalues = cf.catanova("cbind(yes, no) ~ a + b", table).mnsca("interaction").ellipses()["pvalue"]
    assert pvalues.between(0, 0.05, "neither").all()


# ---- Intervals of tau


def test_the_upper_limit_allows_for_a_small_group_that_varies_more():
    """One event in 30 is no surprise at a rate of 13%, and then tau is 0.077."""
    assert stats.binom.cdf(1, 30, 0.13) > 0.05
    assert counted([1, 2], [30, 1000]).tau_conf_int()[1] > 0.077


@slow
def test_the_lower_limit_takes_each_cells_own_variance():
    """The small levels of g vary most, which a strong x hides from the model's pooled variance."""
    g = np.append(np.arange(120) // 3, np.full(5880, 40))

    def covered(generator):
        x = np.where(
            g < 40, "middle", generator.choice(["low", "middle", "high"], 6000, p=[0.4, 0.2, 0.4])
        )
        y = generator.random(6000) < pd.Series(x).map({"low": 0.05, "middle": 0.5, "high": 0.95})
        fit = cf.catanova("y ~ x + g", {"x": x, "g": g.astype(str), "y": y})
        return fit.effect("g", "x", effect_sizes=True)["lower"] == 0

    assert rate(80, covered) > 0.92


@slow
def test_the_total_allows_for_more_lack_of_fit_in_lone_cells():
    """The rarer a cell, the more it departs from the formula, as in real surveys."""
    generator = np.random.default_rng(0)
    sizes = 1 / np.arange(1, 1601)
    shares = sizes / sizes.sum()
    rates = 0.5 + generator.choice([-0.5, 0.5], 1600) * np.minimum(np.arange(1600) / 400, 1) ** 0.5
    truth = shares @ (rates - shares @ rates) ** 2 / (shares @ rates) / (1 - shares @ rates)
    a, b = np.divmod(generator.permutation(1600), 40)

    def covered(generator):
        cell = generator.choice(1600, 3000, p=shares)
        rows = {"a": a[cell].astype(str), "b": b[cell].astype(str)}
        fit = cf.catanova("y ~ a + b", rows | {"y": generator.random(3000) < rates[cell]})
        return fit.tau_conf_int()[1] > truth

    assert rate(60, covered) > 0.9


def test_the_slope_of_the_variance_does_not_vanish_with_the_estimate():
    """The delta method sees no variance in a small group that has no events."""
    assert stats.binom.pmf(0, 10, 0.2) > 0.1  # Tau would then be 0.012.
    assert counted([0, 40], [10, 1000]).tau_conf_int()[1] > 0.005


# ---- Intervals of proportions


def test_a_small_cell_takes_its_variance_from_the_fit():
    """Lone cases never vary about their own proportion."""
    generator = np.random.default_rng(0)
    rows = {"g": np.arange(400) % 2, "x": generator.random(400), "y": generator.random(400) < 0.5}
    means = cf.catanova("y ~ g + I(x)", rows).emmeans("g")
    np.testing.assert_allclose(means["se"], np.sqrt(0.25 / 200), rtol=0.03)
    # Their observed p (1 - p) is 0 too, so the limits rest on the correction for its bias.
    np.testing.assert_allclose(means["upper"] - means["lower"], 3.92 * means["se"], rtol=0.05)


def test_after_one_rare_event_the_near_limit_is_poissons():
    """Wilson's limit is 3.5 times as high."""
    lower = counted([1, 50], [200, 100]).emmeans("g").loc[(0, True), "lower"]
    assert lower == pytest.approx(-np.log(0.95) / 200, rel=0.01)


def test_events_that_are_not_rare_keep_wilsons_interval():
    """Poisson's limit on one side would make an even split lopsided."""
    row = counted([3, 50], [6, 100]).emmeans("g").loc[(0, True)]
    expected = stats.binomtest(3, 6).proportion_ci(method="wilson")
    assert [row["lower"], row["upper"]] == pytest.approx(list(expected))


def test_a_share_in_few_clusters_has_the_t_interval_of_their_means():
    """The design's own error, which is R's, is too small by the root of 3 / 4 for four clusters."""
    town, events = np.arange(40), np.tile([470, 490, 510, 530], 10)
    rows = {"town": np.tile(town, 2), "g": np.tile(town < 4, 2), "y": np.repeat([1, 0], 40)}
    rows["n"] = np.append(events, 1000 - events)
    row = cf.catanova("y ~ g", rows, freq="n", survey=TOWNS).emmeans("g").loc[(True, 1)]
    margin = stats.t.ppf(0.975, 3) * stats.sem(events[:4] / 1000)
    assert row["upper"] - row["estimate"] == pytest.approx(margin, rel=0.02)


def test_a_share_without_events_has_the_design_effect_of_the_other_groups():
    """Each town answers alike, so no event in 20 towns is like none in 20 cases, and not in 200."""
    town = np.arange(600) // 10
    rows = {"town": town, "g": town < 20, "y": (town >= 20) & (town % 4 == 0)}
    upper = cf.catanova("y ~ g", rows, survey=TOWNS).emmeans("g").loc[(True, True), "upper"]
    assert upper > 1 - 0.05 ** (1 / 20)


def test_a_comparison_with_a_level_in_one_cluster_has_no_test():
    """Its error would be that of the other 199 clusters alone, a fourteenth of the true one."""
    town = np.arange(600) // 3
    rows = {"town": town, "g": town == 0, "y": np.sin(town**2.0)}
    assert cf.aov("y ~ g", rows, survey=TOWNS).pairwise("g")["pvalue"].isna().all()


# ---- A term with a level for each cluster


def schools(generator):
    school = np.arange(300) // 5
    rows = {"town": school, "school": school.astype(str), "a": generator.choice(list("pqr"), 300)}
    return rows | {"y": generator.integers(3, size=300)}


def test_what_a_level_for_each_cluster_explains_counts_as_chance():
    """Its residuals show nothing of the variation between clusters, and its plain tau is 0.2."""
    fit = cf.catanova("y ~ a + school", schools(np.random.default_rng(0)), survey=TOWNS)
    row = fit.anova(2, effect_sizes=True).loc["school"]
    assert row["lower"] == 0
    assert abs(row["tau_adj"]) < 0.02


def test_a_level_for_each_cluster_takes_no_variance_from_a_term_within_them():
    """These cases are independent, so the design effect is 1."""

    def deff(generator):
        return cf.aov("y ~ school + a", schools(generator), survey=TOWNS).anova().loc["a", "deff"]

    assert rate(20, deff) == pytest.approx(1, abs=0.12)
