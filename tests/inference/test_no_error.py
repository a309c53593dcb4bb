"""Nothing is tested on rounding noise or on no degrees of freedom."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import catformula as cf
from tests.helpers import SMALL_LEVELS, prose, random_rows

DESIGN = cf.Survey(weights="w", cluster="psu", strata="st")
ISLE = {"subset": "area == 'isle'", "survey": DESIGN}


@pytest.mark.parametrize(("scale", "origin"), [(1, 0), (0.1, 0), (1e-9, 0), (0.7, 1e6)])
@pytest.mark.parametrize(
    ("options", "adjust"),
    [
        ({}, "games-howell"),
        ({"cov_type": "HC3"}, "tukey"),
        ({"cov_type": "HC0"}, "holm"),
        ({"survey": cf.Survey(weights="w")}, "tukey"),
        ({"survey": cf.Survey(weights="w", cluster="c")}, "scheffe"),
    ],
)
def test_two_constant_groups_have_no_test(case, options, adjust, scale, origin):
    data = case("constant_groups").assign(w=np.linspace(1, 2, 20), c=np.arange(20) % 4)
    fit = cf.aov("y ~ g", data.assign(y=data["y"] * scale + origin), **options)
    pairs = fit.pairwise("g", adjust)
    assert pairs.loc[("k5", "k2"), ["estimate", "se"]].tolist() == [0, 0]
    assert pairs.loc[("k4", "k2"), "estimate"] == pytest.approx(4 * scale)
    untested = pairs.loc[[("k5", "k2"), ("k4", "k2"), ("k5", "k4")]]
    assert untested[["t", "pvalue", "lower", "upper"]].isna().all(axis=None)
    assert pairs.drop(untested.index)["pvalue"].notna().all()
    assert "no test and no interval" in prose(pairs)


def test_letters_warn_that_untested_pairs_share_one(case):
    with pytest.warns(cf.StatisticalWarning, match="no test for 3 pairs"):
        cf.aov("y ~ g", case("constant_groups")).letters("g", adjust="games-howell")


def test_a_constant_group_is_still_compared_with_one_that_varies(case):
    data = case("constant_groups")
    pair = cf.aov("y ~ g", data).pairwise("g", "games-howell").loc[("k2", "k1")]
    expected = stats.ttest_1samp([7, 8, 8, 9], 5)
    assert [pair["t"], pair["df"]] == pytest.approx([-expected.statistic, 3])


def test_a_difference_in_the_last_digit_is_no_variation():
    data = pd.DataFrame({"g": [*"aaabbb"], "y": [0.3, 0.1 + 0.2, 0.3, *[0.1 + 0.2] * 3]})
    table = cf.aov("y ~ g", data).anova()
    assert table["sum_sq"].tolist() == [0, 0]
    assert np.isnan(table.loc["g", "pvalue"])
    with pytest.raises(cf.DataError, match="no variation"):
        cf.welch_test("y ~ g", data)


def test_a_small_spread_beside_large_differences_is_still_tested():
    y = np.array([1e6, 1e6, 1e6, 0, 0, 0]) + np.array([-1, 0, 1, -2, 0, 2]) * 1e-4
    fit = cf.aov("y ~ g", {"g": [*"aaabbb"], "y": y})
    assert fit.pairwise("g", "games-howell")["se"].item() == pytest.approx(
        1e-4 * np.sqrt(5 / 3), rel=1e-5
    )


@pytest.mark.parametrize("rest", ["", " + Error(id/t)"])
def test_a_perfect_fit_has_no_tests(rest):
    data = pd.DataFrame({"id": np.repeat(range(6), 3), "t": [*"abc"] * 6})
    table = cf.aov(f"y ~ t{rest}", data.assign(y=[0.1, 0.7, 0.3] * 6)).anova()
    assert table[["F", "pvalue"]].isna().all(axis=None)
    assert "No test for 't': nothing measures the error" in prose(table)


def test_cases_in_one_cluster_leave_no_degrees_of_freedom(case):
    data = case("one_cluster")
    isle = data[data["area"] == "isle"]
    with pytest.warns(cf.StatisticalWarning, match="single cluster.* 0 df"):
        shares = cf.proportions("~ ans", data, **ISLE)
    with pytest.warns(cf.StatisticalWarning, match="single cluster.* 0 df"):
        mean = cf.aov("y ~ 1", data, **ISLE).coefficients()
    yes = np.average(isle["ans"] == "yes", weights=isle["w"])
    assert shares.loc["yes", "estimate"] == pytest.approx(yes)
    assert mean["estimate"].item() == pytest.approx(np.average(isle["y"], weights=isle["w"]))
    for table in (shares, mean):
        assert (table["df"] == 0).all()
        assert table[["se", "lower", "upper"]].isna().all(axis=None)
    assert np.isnan(mean["pvalue"].item())


@pytest.mark.parametrize(("fit", "formula"), [(cf.aov, "y ~ sex"), (cf.catanova, "ans ~ sex")])
def test_cases_in_one_cluster_have_no_table_of_tests(case, fit, formula):
    with pytest.warns(cf.StatisticalWarning, match="0 df"):
        table = fit(formula, case("one_cluster"), **ISLE).anova()
    assert table.filter(like="pvalue").isna().all(axis=None)


def test_only_the_level_that_lies_in_one_cluster_loses_its_interval(case):
    with pytest.warns(cf.StatisticalWarning, match="'isle' lies in a single cluster"):
        means = cf.aov("y ~ area", case("one_cluster"), survey=DESIGN).emmeans("area")
    assert means.loc["isle", "df"] == 0
    assert means["lower"].isna().tolist() == [True, False, False]


def test_perfect_prediction_under_error(case):
    fit = cf.catanova("c ~ a + Error(id)", case("perfect"))
    assert fit.tau == pytest.approx(1)
    assert "tau 1.000000" in prose(fit)


@SMALL_LEVELS
def test_a_small_group_has_its_own_df_under_weights_alone(case):
    data = case("small_group")
    means = cf.aov("y ~ g", data, survey=cf.Survey(weights="w")).emmeans("g")
    weights = data.loc[data["g"] == "small", "w"]
    assert means["df"].tolist() == [299, round(weights.sum() ** 2 / (weights**2).sum()) - 1]


@SMALL_LEVELS
@pytest.mark.parametrize("seed", range(4))
def test_weights_alone_agree_with_a_cluster_for_each_case(seed):
    data = random_rows(seed, 90, (5, 2)).assign(row=range(90))
    alone, clustered = cf.Survey(weights="w"), cf.Survey(weights="w", cluster="row")
    for fit, formula in [(cf.aov, "y ~ a + b"), (cf.catanova, "r ~ a + b")]:
        fits = [fit(formula, data, survey=survey) for survey in (alone, clustered)]
        pd.testing.assert_frame_equal(*(own.emmeans("a") for own in fits))
        pd.testing.assert_frame_equal(*(own.contrast("a", "consecutive") for own in fits))


def test_a_population_that_is_nearly_all_sampled_has_a_narrow_interval(case):
    row = cf.proportions("~ ans", case("fpc"), survey=cf.Survey(fpc="N")).loc["yes"]
    assert [row["lower"], row["upper"]] == pytest.approx([0.278, 0.32], abs=0.004)


def test_a_stratum_that_was_sampled_in_full_is_known_exactly():
    data = random_rows(0, 60, (2,))
    data["N"] = np.where(data["a"] == "a0", (data["a"] == "a0").sum(), 1000)
    survey = cf.Survey(strata="a", fpc="N")
    for table in (
        cf.aov("y ~ a", data, survey=survey).emmeans("a"),
        cf.proportions("r ~ a", data, survey=survey),
    ):
        widths = table["upper"] - table["lower"]
        assert np.all(widths["a0"] == 0)
        assert np.all(widths["a1"] > 0)


def test_a_term_that_adds_nothing_in_any_stratum_keeps_its_row(case):
    table = cf.aov("y ~ treated + src*rate + Error(blk)", case("augmented")).anova(2)
    assert list(table.loc["Within"].index) == ["treated", "src", "rate", "src:rate", "Residual"]
    assert table.loc["Within", "df"].tolist() == [0, 1, 2, 2, 18]
    assert "No test for 'treated': with 0 df" in prose(table)


def test_under_error_a_term_beyond_the_formula_is_refused(case):
    fit = cf.aov("y ~ factor(arm) + session + Error(id/session)", case("row_id"))
    with pytest.raises(cf.DesignError, match="Add the term to the formula"):
        fit.effect("arm:session", given="arm + session")


def test_values_that_differ_by_rounding_are_tied():
    data = {"g": [*"aaaabbbb"] * 2, "y": [0.1 + 0.2] * 4 + [0.3] * 4 + [1.0] * 8}
    assert cf.kruskal_test("y ~ g", data).pvalue == pytest.approx(1)


@SMALL_LEVELS
def test_a_single_case_is_not_compared_as_if_it_had_no_error():
    data = {"g": ["solo", *"uv" * 30], "y": [1, *[-1, 0, 1] * 20], "w": [1] * 61}
    pairs = cf.aov("y ~ g", data, survey=cf.Survey(weights="w")).pairwise("g")
    assert pairs["df"].tolist() == [0, 0, 60]
    assert pairs["pvalue"].isna().tolist() == [True, True, False]


def test_tau_in_one_cluster_has_no_estimate_beyond_chance(case):
    with pytest.warns(cf.StatisticalWarning, match="0 df"):
        fit = cf.catanova("ans ~ sex", case("one_cluster"), **ISLE)
    assert fit.tau_conf_int() == (0, 1)
    assert np.isnan([fit.tau_adj, fit.tau_se]).all()
    assert "cannot be estimated" in prose(fit)
