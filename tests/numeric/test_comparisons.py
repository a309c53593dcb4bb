import json
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import catformula as cf
from catformula.cli import main
from catformula.inference.distributions.dunnett import LargestT
from tests.helpers import all_printed, expand, printed, prose, random_rows

ROWS = random_rows(5)


def test_pairs_within_levels(case):
    table = cf.aov("y ~ soil*feed", case("simple_effects")).pairwise("feed | soil")
    assert table.index.names == ["soil", "level", "versus"]
    assert table["pvalue"].tolist() == all_printed("0.1358 0.0008 0.0581 0.3928 0.0035 0.0581")


def test_unequal_variances(case):
    test, fit = cf.welch_test("y ~ g", case("welch")), cf.aov("y ~ g", case("welch"))
    assert [test.statistic, test.df_resid, test.pvalue] == all_printed("2.1959 7.2032 0.18")
    assert fit.pairwise("g", "games-howell")["pvalue"].tolist() == all_printed("0.141 0.592 0.696")
    assert fit.f_pvalue == printed("0.037")
    assert "enough to change the conclusion at 5%. Allowing for that, g has p = 0.18" in prose(fit)
    robust = cf.aov("y ~ g", case("welch"), cov_type="HC3")
    assert "Covariance HC3" in prose(robust)
    assert "change the conclusion" not in prose(robust) + prose(cf.aov("y ~ a + b", ROWS))


@pytest.mark.parametrize("test", [cf.welch_test, cf.levene_test, cf.bartlett_test, cf.kruskal_test])
def test_freq_equals_the_expanded_rows(test):
    rows = ROWS.assign(y=ROWS["y"].round(1))
    counted, expanded = test("y ~ a", rows, freq="n"), test("y ~ a", expand(rows, "n"))
    assert [counted.statistic, counted.pvalue] == pytest.approx(
        [expanded.statistic, expanded.pvalue]
    )
    assert json.loads(counted.summary().to_json())["nobs"] == rows["n"].sum()
    with pytest.raises(cf.FormulaError, match="compares groups"):
        test("y ~ a + b", rows)


def test_robust_covariances_need_only_the_cells():
    fits = (
        cf.aov("y ~ a * b", ROWS, freq="n", cov_type="HC3"),
        cf.aov("y ~ a * b", expand(ROWS, "n"), cov_type="HC3"),
    )
    pd.testing.assert_frame_equal(fits[0].anova(2), fits[1].anova(2), check_dtype=False)


def test_a_case_that_is_fitted_exactly_does_not_claim_no_variance():
    fit = cf.aov("y ~ 0 + g", {"g": list("aaabbbc"), "y": [1, 2, 3, 4, 6, 8, 9]}, cov_type="HC3")
    assert fit.bse["g[c]"] == pytest.approx(np.sqrt(10 / 4))
    assert "fits 1 case exactly" in prose(fit)


def test_kruskal_ranks_ratings_by_their_scale():
    words = np.array(["never", "sometimes", "often", "always"])
    test = cf.kruskal_test("r ~ a", ROWS.assign(r=words[ROWS["n"] - 1]))
    expected = stats.kruskal(*(group for _, group in ROWS.groupby("a")["n"]))
    assert test.statistic == pytest.approx(expected.statistic)
    with pytest.raises(cf.DataError, match="order of r is not known"):
        cf.kruskal_test("r ~ a", ROWS.assign(r=words[ROWS["n"] - 1] + ROWS["b"]))


@pytest.mark.parametrize(
    "weights",
    [
        {"c1": {"a2": 1, "a0": -1}},
        {"c1": [-1, 0, 1]},
        {"c1": pd.Series({"a2": 1, "a0": -1})},
        {"a0": -1, "a2": 1},
        [-1, 0, 1],
        np.array([[-1, 0, 1]]),
        pd.DataFrame({"a2": [1], "a0": [-1]}, ["c1"]),
    ],
)
def test_ways_to_write_a_contrast(weights):
    means = ROWS.groupby("a")["y"].mean()
    table = cf.aov("y ~ a", ROWS).contrast("a", weights)
    assert table["estimate"].to_dict() == {"c1": pytest.approx(means["a2"] - means["a0"])}


def test_a_contrast_of_an_interaction_is_its_coefficient():
    fit = cf.aov("y ~ a * b", ROWS)
    weights = {("a0", "b0"): 1, "a0:b1": -1, "a1:b0": -1, ("a1", "b1"): 1}
    row = fit.contrast("a:b", {"difference of differences": weights}).iloc[0]
    name = "a[T.a1]:b[T.b1]"
    assert [row["estimate"], row["pvalue"]] == pytest.approx([fit.params[name], fit.pvalues[name]])


def test_ordered_contrasts_follow_the_scale(case):
    fit = cf.aov("y ~ dose", case("trend_words"))
    assert fit.contrast("dose", "consecutive").index.tolist() == ["medium - low", "high - medium"]
    np.testing.assert_allclose(
        fit.contrast("dose", "poly")["t"] ** 2, fit.trend("dose")["F"][:2], atol=1e-9
    )


def test_what_an_empty_cell_hides_is_marked(case):
    fit = cf.aov("y ~ a * b", case("empty_cell"))
    assert fit.contrast("a", [[-1, 1, 0], [-1, 0, 1]])["estimable"].tolist() == [True, False]
    assert sorted(fit.simple_effects("a | b")["df"]) == [1, 2]
    assert fit.letters("a")["letters"].iloc[2] == ""
    assert fit.pairwise("a", "dunnett")["pvalue"].isna().tolist() == [False, True]
    assert fit.aliases().to_dict("index") == {
        "a:b": {"df": 1, "confounded_with": "its empty cells"}
    }


def test_aliases_of_a_confounded_design():
    rows = pd.DataFrame(list(product("01", repeat=4)), columns=["replicate", "N", "P", "K"])
    half = (rows[["N", "P", "K"]].astype(int).sum(axis=1) % 2).astype(str)
    rows = rows.assign(block=rows["replicate"] + half, y=np.sin(np.arange(16)))
    table = cf.aov("y ~ block + N * P * K", rows).aliases()
    assert table.to_dict("index") == {"N:P:K": {"df": 0, "confounded_with": "block"}}


def test_nested_levels_are_compared_within_their_parents(case):
    fit = cf.aov("y ~ region/farm", case("nested_codes"))
    assert fit.aliases().empty
    effects = fit.simple_effects("farm | region")
    assert effects["sum_sq"].sum() == pytest.approx(fit.anova().loc["region:farm", "sum_sq"])


def test_at_reaches_transformed_covariates_and_factors():
    fit = cf.aov("y ~ a * poly(x, 2) + log(w) + b", ROWS)
    means = fit.emmeans("a", at={"x": 1, "w": 2, "b": "b1"})
    new = {"a": ["a0", "a1", "a2"], "x": [1] * 3, "w": [2] * 3, "b": ["b1"] * 3}
    np.testing.assert_allclose(
        means[["estimate", "se"]], fit.predict(new, interval="confidence").iloc[:, :2]
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.contrast("a", {"c": {"a9": 1}}), "'a9' is not a level"),
        (lambda fit: fit.contrast("a", {"c": [1, -1]}), "needs 3 numbers"),
        (lambda fit: fit.contrast("a", [0, 0, 0]), "Every weight"),
        (lambda fit: fit.contrast("a", "helmert"), "no contrasts called"),
        (lambda fit: fit.contrast("a:b", ["poly"]), "one for each of"),
        (lambda fit: fit.emmeans("a | b", by="b"), "once"),
        (lambda fit: fit.emmeans("a | a"), "both compared and held"),
        (lambda fit: fit.emmeans("a | x"), "name the values"),
        (lambda fit: fit.emmeans("a", at={"z": 1}), "no predictor"),
        (lambda fit: fit.emmeans("a", at={"x": "high"}), "must be one number"),
        (lambda fit: fit.emmeans("a", back_transform=True), "undoes a log"),
        (lambda fit: fit.pairwise("a", control="none"), "not a level"),
        (lambda fit: fit.pairwise("a", "games-howell"), "only one case"),
        (lambda fit: fit.simple_effects("a"), "levels to test within"),
    ],
)
def test_bad_requests_are_explained(call, message):
    with pytest.raises(cf.CatformulaError, match=message):
        call(cf.aov("y ~ a + b + x", ROWS))


def test_dunnett_far_into_the_tail_and_for_awkward_correlations():
    assert LargestT(np.eye(1)).tail(12, 30) == pytest.approx(2 * stats.t.sf(12, 30), rel=1e-6)
    independent = -np.expm1(4 * np.log1p(-2 * stats.norm.sf(9)))
    assert LargestT(np.eye(4)).tail(9, 1e10) == pytest.approx(independent, rel=1e-5)
    pair = np.array([[1, 0.8], [0.8, 1]])  # two independent pairs are far from one factor
    inside = stats.multivariate_normal(cov=pair).cdf([2.3, 2.3], lower_limit=[-2.3, -2.3])
    assert LargestT(np.kron(np.eye(2), pair)).tail(2.3, 1e10) == pytest.approx(
        1 - inside**2, abs=1e-4
    )


@pytest.mark.parametrize("format", ["text", "markdown", "latex", "csv", "json"])
def test_the_command_reaches_means_and_pairs(case_path, capsys, format):
    asked = [
        "--emmeans",
        "feed",
        "--pairwise",
        "feed|soil",
        "--adjust",
        "tukey",
        "--format",
        format,
    ]
    assert main(["aov", "y ~ soil*feed", str(case_path("simple_effects")), *asked]) == 0
    printout = capsys.readouterr().out
    assert "0.135" in printout
    if format == "json":
        assert set(json.loads(printout)["pairwise"][0]) >= {"soil", "level", "versus", "pvalue"}
        assert len(json.loads(printout)["emmeans"]) == 3


def test_a_variable_named_as_a_column_stays_apart_in_json(tmp_path, capsys):
    ROWS.rename(columns={"b": "level", "r": "se"}).to_csv(tmp_path / "rows.csv", index=False)
    asked = ["--pairwise", "a|level", "--emmeans", "a", "--json"]
    assert main(["catanova", "se ~ a + level", str(tmp_path / "rows.csv"), *asked]) == 0
    content = json.loads(capsys.readouterr().out)
    assert (content["pairwise"][0]["`level`"], content["emmeans"][0]["`se`"]) == ("b0", "r0")


def test_a_wald_test_inside_a_significant_interaction_is_not_blamed_on_the_variances():
    """Here car's type 2 test of soil has p = 0.20, only because it takes the interaction as 0."""
    plants = cf.read_data(Path(__file__).parents[2] / "examples" / "plants.csv")
    assert "variances differ" not in prose(cf.aov("height ~ feed * soil", plants))
    robust = cf.aov("height ~ feed * soil", plants, cov_type="HC3")
    assert robust.anova(2).loc["soil", "pvalue"] == pytest.approx(0.201239, abs=1e-6)
    assert "assumption of no interaction" in prose(robust.summary(2))
    assert "assumption of no interaction" not in prose(robust.summary(3))


def test_a_robust_test_of_an_early_term_is_not_moved_by_a_later_ones_effect():
    rows = pd.DataFrame(product("pq", "uv", np.linspace(-1.5, 1.5, 20)), columns=["a", "b", "e"])
    rows["y"] = 10 * (rows["b"] == "v") + rows["e"] * (1 + 2 * (rows["a"] + rows["b"] == "pu"))
    assert "variances differ" not in prose(cf.aov("y ~ a + b", rows))
    rows["y"] += 0.5 * (rows["a"] == "q")
    theirs = smf.ols("y ~ a + b", rows).fit(cov_type="HC3").tvalues["a[T.q]"] ** 2
    assert cf.aov("y ~ a + b", rows, cov_type="HC3").anova().loc["a", "F"] == pytest.approx(theirs)


def test_a_robust_trend_is_not_moved_by_a_curve():
    rows = pd.DataFrame(product([1, 2, 3], np.linspace(-1, 1, 15)), columns=["dose", "e"])
    rows["y"] = 5 * (rows["dose"] == 2) + rows["e"] * rows["dose"] + 0.1 * rows["dose"]
    fit = cf.aov("y ~ factor(dose)", rows, cov_type="HC3")
    slope = fit.contrast("factor(dose)", [-1, 0, 1])["t"].iloc[0]
    assert fit.trend("factor(dose)").loc["linear", "F"] == pytest.approx(slope**2)


def test_there_are_no_letters_without_tests():
    fit = cf.aov("y ~ a", {"a": list("pqr"), "y": [1, 50, 100]})
    with pytest.raises(cf.DesignError, match="no letters"):
        fit.letters("a")


def test_polynomial_contrasts_share_one_scale():
    days = np.repeat([0, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 21], 2)
    fit = cf.aov("y ~ factor(day)", {"day": days, "y": np.sin(np.arange(24))})
    # With weights of unit length and groups of two, each variance is half the residual one.
    np.testing.assert_allclose(fit.contrast("factor(day)", "poly")["se"] ** 2, fit.scale / 2)


def test_only_a_table_of_type_2_takes_an_interaction_as_zero():
    rows = pd.DataFrame(product([-1, 1], "uv", np.linspace(-1, 1, 20)), columns=["a", "b", "e"])
    rows["y"] = (
        np.where(rows["b"] == "u", rows["a"] + 3 * rows["e"], rows["e"] - rows["a"])
        + 0.1 * rows["a"]
    )
    fit = cf.aov("y ~ b * factor(a)", rows, cov_type="HC3")
    found = [
        *fit.trend("factor(a)")["F"],
        fit.effect("factor(a)", given="b")["F"],
        fit.anova().loc["factor(a)", "F"],
    ]
    np.testing.assert_allclose(found, fit.anova(3).loc["factor(a)", "F"])
