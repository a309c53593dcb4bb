import json
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.proportion import proportion_confint

import catformula as cf
from catformula.cli import main
from catformula.data.survey import cluster_sums
from tests.helpers import all_printed, expand, prose, random_rows
from tests.inference.definitions import rao_scott

DESIGN = cf.Survey(weights="wt", cluster="town", strata="stratum")
FORMULA = "mode ~ area + age"
ROWS = random_rows(1, n=900).assign(town=lambda rows: rows.index % 45, id=lambda rows: rows.index)


@pytest.fixture
def fit(case):
    return cf.catanova(FORMULA, case("clustered"), survey=DESIGN)


def test_the_table_follows_rao_and_scotts_definitions(fit, case):
    sides = [
        ("1", "area"),
        ("area", "area + age"),
        ("area + age", "area * age"),
        ("1", "area * age"),
    ]
    expected = [rao_scott(case("clustered"), "mode", *x, "wt", "town", "stratum") for x in sides]
    table = fit.anova()[["tau", "C", "deff", "pvalue", "pvalue_robust"]]
    np.testing.assert_allclose(table, expected, rtol=1e-9)


def test_the_values_of_svyglm_and_svychisq(fit, case):
    """These are from R's survey package, with svydesign(~town, strata=~stratum, weights=~wt)."""
    assert fit.bse["bus"].tolist() == all_printed("0.084925 0.104766 0.096149")
    test = cf.chisq_test("mode ~ area", case("clustered"), survey=DESIGN)
    found = [test.statistic, test.df, test.df_resid, test.pvalue]
    assert found == all_printed("0.1025432 1.965486 39.309723 0.899781")


def test_the_summary_states_the_design(fit, case):
    weights, text = case("clustered")["wt"], prose(pickle.loads(pickle.dumps(fit)))
    assert "24 clusters ('town'), 4 strata ('stratum'), 20 design df" in text
    assert f"effective sample size {weights.sum() ** 2 / (weights @ weights):.0f}" in text
    assert "There are few clusters" in text


def test_weights_passed_as_freq_draw_a_warning(case):
    test = cf.chisq_test("vote ~ grp", case("survey_weights"), survey=cf.Survey(weights="wt"))
    assert [test.statistic, test.pvalue] == all_printed("1.7529 0.1893")  # R's svychisq
    for name in ("wt", "expansion"):
        with pytest.warns(cf.CatformulaWarning, match="survey=cf.Survey"):
            cf.catanova(
                "vote ~ grp", case("survey_weights").rename(columns={"wt": name}), freq=name
            )


def results(rows, survey, **options):
    fit = cf.catanova("r ~ a + b", rows, survey=survey, ordered=True, **options)
    numeric = cf.aov("y ~ a * b", rows, survey=survey, **options)
    others = pd.DataFrame([[fit.tau_se, *fit.tau_conf_int(), fit.tau_adj]])
    return (
        fit.anova(2),
        fit.bse,
        fit.mnsca().ellipses(),
        numeric.anova(),
        numeric.emmeans("a"),
        others,
    )


def check_same(first, second):
    for one, other in zip(first, second, strict=True):
        pd.testing.assert_frame_equal(one, other, rtol=1e-7, check_dtype=False)


@pytest.mark.parametrize("survey", [cf.Survey(weights="w"), cf.Survey(weights="w", cluster="town")])
def test_neither_the_weights_scale_nor_counting_nor_sparse_sums_matter(survey, monkeypatch):
    expected = results(expand(ROWS, "n"), survey)
    check_same(results(ROWS.assign(w=ROWS["w"] * 1234.5), survey, freq="n"), expected)
    monkeypatch.setattr(cluster_sums, "_MOST_DENSE_ENTRIES", 0)
    check_same(results(ROWS, survey, freq="n"), expected)


def test_weights_alone_equal_a_cluster_for_each_case_but_keep_no_entry_for_it():
    alone = cf.Survey(weights="w", strata="c")
    check_same(results(ROWS, alone)[:5], results(ROWS, replace(alone, cluster="id"))[:5])
    assert len(pickle.dumps(cf.catanova("r ~ a", pd.concat([ROWS] * 30), survey=alone))) < 20_000


def test_counts_in_columns_and_a_response_that_is_grouped_by():
    survey, wide = cf.Survey(weights="w"), ROWS.join(pd.get_dummies(ROWS["r"], dtype=int))
    fits = (cf.catanova(f"{left} ~ a", wide, survey=survey) for left in ("r", "cbind(r0, r1, r2)"))
    pd.testing.assert_frame_equal(*(fit.anova() for fit in fits))
    fits = (cf.aov(f"{left} ~ a", ROWS, survey=survey) for left in ("y", "center(y)"))
    pd.testing.assert_frame_equal(*(fit.anova() for fit in fits))


def test_aov_of_an_indicator_has_the_test_of_catanova():
    survey, rows = cf.Survey(weights="w", cluster="town"), ROWS.assign(z=ROWS["r"] == "r0")
    numeric, categorical = (
        f("z ~ a + b", rows, survey=survey).anova() for f in (cf.aov, cf.catanova)
    )
    np.testing.assert_allclose(numeric["pvalue"][:2], categorical["pvalue_robust"][:2])


def test_tau_se_agrees_with_the_jackknife():
    survey = cf.Survey(weights="w", cluster="town")
    taus = [
        cf.catanova("r ~ a", ROWS[ROWS["town"] != town], survey=survey).tau for town in range(45)
    ]
    assert cf.catanova("r ~ a", ROWS, survey=survey).tau_se == pytest.approx(
        np.sqrt(44 * np.var(taus)), rel=0.03
    )


def test_error_names_the_clusters():
    expected = cf.catanova("r ~ a + b", ROWS, survey=cf.Survey(cluster="town")).anova()
    for error in ("town", "town/b"):
        pd.testing.assert_frame_equal(
            cf.catanova(f"r ~ a + b + Error({error})", ROWS).anova(), expected
        )


def test_a_level_that_a_group_lacks_still_has_an_interval():
    rows = ROWS[(ROWS["a"] != "a0") | (ROWS["r"] != "r2")]
    row = cf.catanova("r ~ a + Error(town)", rows).emmeans("a").loc["a0", "r2"]
    assert row["estimate"] == row["lower"] == 0 < row["se"] < row["upper"]


@pytest.mark.parametrize(
    "call",
    [
        lambda fit: fit.bootstrap(),
        lambda fit: fit.permutation_test(),
        lambda fit: fit.deviance(),
        lambda fit: fit.mnsca().circles(),
        lambda _: cf.aov("y ~ a", ROWS, survey=cf.Survey(weights="w")).pairwise(
            "a", "games-howell"
        ),
        lambda _: cf.aov("y ~ a", ROWS, survey=cf.Survey(weights="w")).to_statsmodels(),
        lambda _: cf.aov("y ~ a + b", ROWS, survey=cf.Survey(weights="w")).additivity_test(),
        lambda _: cf.fisher_test("r ~ a", ROWS, survey=cf.Survey(weights="w")),
    ],
)
def test_a_method_that_cannot_follow_the_design_refuses(fit, call):
    with pytest.raises(cf.CatformulaError, match="cannot follow a survey"):
        call(fit)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.assign(wt=d["wt"].mask(d.index == 3)), "'wt' is missing in 1 row"),
        (lambda d: d.assign(town=d["town"].mask(d.index == 3)), "'town' is missing in 1 row"),
        (lambda d: d.assign(wt=d["wt"].mask(d.index == 3, -1)), "negative"),
        (
            lambda d: d.assign(town=d["town"].mask(d["stratum"] == "s2", "t")),
            "'s2'.*single_cluster=",
        ),
    ],
)
def test_bad_designs_are_explained(case, change, message):
    with pytest.raises(cf.DataError, match=message):
        cf.catanova(FORMULA, change(case("clustered")), survey=DESIGN)


def test_the_command_takes_a_design(case, case_path, capsys):
    flags = ["--survey-weights", "wt", "--cluster", "town", "--strata", "stratum", "--json"]
    assert main(["catanova", FORMULA, str(case_path("clustered")), *flags]) == 0
    content = json.loads(capsys.readouterr().out)
    deff = rao_scott(case("clustered"), "mode", "1", "area", "wt", "town", "stratum")[2]
    assert content["anova"][0]["deff"] == pytest.approx(deff)
    assert content["survey"]["df"] == 24 - 4  # the clusters less the strata


def test_proportions_have_wilsons_intervals(doctors):
    table = cf.proportions("Outcome ~ Doctor", doctors, freq="count", alpha=0.1)
    expected = proportion_confint([75, 25, 80, 20], 100, 0.1, "wilson")
    np.testing.assert_allclose(table[["lower", "upper"]].T, expected)
    typed = cf.proportions(cf.xtabs("Outcome ~ Doctor", doctors, freq="count"), alpha=0.1)
    np.testing.assert_allclose(typed, table)
    np.testing.assert_allclose(
        cf.proportions([155, 45]), cf.proportions("~ Outcome", doctors, freq="count")
    )
    assert cf.proportions("~ r", ROWS, survey=cf.Survey(weights="w"))[
        "estimate"
    ].tolist() == pytest.approx(ROWS.groupby("r")["w"].sum() / ROWS["w"].sum())


@pytest.mark.parametrize("n_levels", [2, 3, 12])
def test_a_dominant_cluster_gives_a_row_no_more_df_than_it_has(n_levels):
    generator = np.random.default_rng(0)
    town, g = np.minimum(np.arange(600) // 20, 14), generator.integers(n_levels, size=600)
    rows = pd.DataFrame({"town": town, "g": g, "y": g + generator.normal(size=600)})
    rows["y"] += 2 * g * (town == 14)  # which holds over half of the cases
    row = cf.aov("y ~ factor(g)", rows, survey=cf.Survey(cluster="town")).anova().iloc[0]
    df = n_levels - 1
    assert row["pvalue"] >= stats.f.sf(row["F"], df, df * 14) * (1 - 1e-9)
    if df == 1:
        assert row["pvalue"] == pytest.approx(stats.f.sf(row["F"], 1, 14))


def test_keywords_of_svydesign_get_our_spelling():
    with pytest.raises(TypeError, match=r"Survey\(\) got .* Write cluster="):
        cf.Survey(ids="town")


def test_an_estimate_that_rests_on_few_clusters_has_their_df():
    rows = random_rows(2, n=800).assign(town=lambda rows: rows.index % 40)
    rows["coast"], survey = rows["town"] < 4, cf.Survey(cluster="town")
    means = cf.aov("y ~ coast", rows, survey=survey).emmeans("coast")
    assert means["df"].tolist() == [39, 3]
    margins = stats.t.ppf(0.975, [39, 3]) * means["se"]
    np.testing.assert_allclose(means["upper"] - means["estimate"], margins)
    fit = cf.catanova("r ~ coast", rows, survey=survey)
    assert set(fit.emmeans("coast").loc[True, "df"]) == {3}
    assert set(fit.emmeans("coast", method="wald")["df"]) == {39}
    assert fit.tau_conf_int(method="wald")[1] == pytest.approx(
        fit.tau + stats.t.ppf(0.975, 39) * fit.tau_se
    )


@pytest.mark.parametrize(
    "subset", ["area == 'city'", "stratum != 's1'", "wt > mean(wt) - 1e9 & area == 'city'"]
)
def test_a_subset_that_empties_clusters_keeps_them_in_the_design(case, subset):
    rows = case("clustered")
    inside = rows["area"] == "city" if "area" in subset else rows["stratum"] != "s1"
    # Rows with no answer count towards the design too.
    blanked = cf.catanova("mode ~ age", rows.assign(mode=rows["mode"].where(inside)), survey=DESIGN)
    fit = cf.catanova("mode ~ age", rows, survey=DESIGN, subset=subset)
    check_same([fit.anova(), fit.bse], [blanked.anova(), blanked.bse])


def test_svychisq_of_a_domain(case):
    test = cf.chisq_test("mode ~ age", case("clustered"), survey=DESIGN, subset="area == 'city'")
    found = [test.statistic, test.df, test.df_resid, test.pvalue]
    assert found == all_printed("3.3867 1.5963 12.7707 0.0742")  # R's svychisq


@pytest.mark.parametrize("function", [cf.catanova, cf.aov, cf.chisq_test, cf.proportions])
def test_a_group_in_one_cluster_is_named(function):
    rows = ROWS.assign(
        arm=np.where(ROWS["town"] == 0, "pilot", ROWS["a"]), r=ROWS["y"] > ROWS["y"].median()
    )
    with pytest.warns(cf.CatformulaWarning, match="In arm, 'pilot' lies in a single cluster"):
        function("r ~ arm", rows, survey=cf.Survey(cluster="town"))


def test_a_census_has_no_sampling_variance(case):
    rows, survey = case("clustered"), replace(DESIGN, fpc="towns")
    with pytest.raises(cf.DataError, match="every cluster of the population was taken"):
        cf.chisq_test("mode ~ age", rows.assign(towns=6), survey=survey)
    rows["towns"] = np.where(rows["stratum"] == "s1", 6, 60)
    shares = cf.proportions("mode ~ stratum", rows, survey=survey)
    np.testing.assert_allclose(shares.loc["s1", "se"], 0, atol=1e-12)
    assert (shares.loc["s2", "se"] > 0.01).all()


@pytest.mark.parametrize("function", [cf.chisq_test, cf.odds_ratio, cf.proportions, cf.loglin])
def test_a_table_of_weights_is_not_taken_for_counts(case, function):
    table = cf.xtabs("~ area + age", case("clustered"), survey=DESIGN)
    with pytest.raises(cf.DesignError, match="sums of survey weights"):
        function(table)
    with pytest.raises(cf.DesignError, match="sums of survey weights"):
        cf.cmh_test([table, table])
    with pytest.raises(cf.DesignError, match="sums of survey weights"):
        cf.loglin([table, table])


def test_shares_that_the_strata_fix_have_no_error(case):
    shares = cf.proportions("~ stratum", case("clustered"), survey=cf.Survey(strata="stratum"))
    np.testing.assert_allclose(shares["se"], 0, atol=1e-8)


def test_a_covariate_is_held_at_its_weighted_mean():
    fit = cf.aov("y ~ a + x", ROWS, survey=cf.Survey(weights="w"))
    held = fit.emmeans("a", at={"x": np.average(ROWS["x"], weights=ROWS["w"])})
    np.testing.assert_allclose(fit.emmeans("a")["estimate"], held["estimate"])
