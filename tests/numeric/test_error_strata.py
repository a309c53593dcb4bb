import json
import pickle
import re
from itertools import product

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.formula.api import mixedlm

import catformula as cf
from catformula.cli import main
from tests.helpers import all_printed, prose

MIXED = "y ~ grp*time + Error(id)"


def layout(seed=0, **sizes):
    rows = pd.DataFrame(list(product(*map(range, sizes.values()))), columns=list(sizes))
    generator = np.random.default_rng(seed)
    first = rows.iloc[:, 0]
    return rows.assign(
        y=2 * generator.normal(size=len(rows))[first] + generator.normal(size=len(rows))
    )


@pytest.mark.parametrize("error", ["id", "id/time", "grp:id"])
def test_repeated_measures(case, error):
    table = cf.aov(f"y ~ grp*time + Error({error})", case("repeated")).anova()
    assert table["F"].dropna().tolist() == all_printed("1.706 18.997 1.753")
    assert table["df"].tolist() == [1, 4, 2, 2, 8]
    assert table.index.names == ["stratum", "term"]


def test_numbers_inside_error_are_factors_and_counts_are_cases():
    rows = layout(id=5, time=3)
    table = cf.aov("y ~ time + Error(id/time)", rows).anova()
    assert table["df"].tolist() == [4, 2, 8]
    doubled = cf.aov("y ~ time + Error(id/time)", pd.concat([rows, rows])).anova()
    pd.testing.assert_frame_equal(
        cf.aov("y ~ time + Error(id/time)", rows.assign(n=2), freq="n").anova(), doubled
    )


def test_components_equal_reml_when_balanced_and_follow_the_textbook_when_not():
    rows = layout(id=8, time=4)
    variances = cf.aov("y ~ factor(time) + Error(id)", rows).variance_components()["variance"]
    reml = mixedlm("y ~ C(time)", rows, groups="id").fit()
    assert variances.tolist() == pytest.approx([reml.cov_re.iloc[0, 0], reml.scale], rel=1e-3)
    rows = rows.drop([0, 1, 5, 30])
    sizes, between, within = (
        rows.groupby("id").size(),
        *cf.aov("y ~ factor(id)", rows).anova()["mean_sq"],
    )
    typical = (len(rows) - sizes @ sizes / len(rows)) / 7
    variances = cf.aov("y ~ 1 + Error(id)", rows).variance_components()["variance"]
    assert variances.tolist() == pytest.approx([(between - within) / typical, within])


def test_a_negative_component_is_shown_and_noted():
    fit = cf.aov("y ~ 1 + Error(id)", {"id": list("aabbcc"), "y": [1, 5, 2, 4, 0, 6.3]})
    assert fit.variance_components().loc["id", "variance"] < 0
    assert "estimated below 0" in prose(fit)


def test_simple_effects_and_other_tables_use_the_right_strata(case):
    fit = cf.aov(MIXED, case("repeated"))
    table = fit.anova()
    between, within = table.xs("Residual", level="term")["mean_sq"]
    pooled = (between + 2 * within) / 3
    df = pooled**2 / ((between / 3) ** 2 / 4 + (2 * within / 3) ** 2 / 8)
    effects = fit.simple_effects("grp", by="time")
    np.testing.assert_allclose(effects["F"], effects["mean_sq"] / pooled)
    np.testing.assert_allclose(effects["df_resid"], df)
    assert fit.simple_effects("time | grp")["df_resid"].tolist() == [8, 8]
    assert fit.effect("grp")["pvalue"] == pytest.approx(table.loc[("id", "grp"), "pvalue"])
    assert fit.trend("time").loc["Total", "F"] == pytest.approx(table.loc[("Within", "time"), "F"])
    assert fit.contrast("grp", [-1, 1])["t"].item() ** 2 == pytest.approx(table["F"].iloc[0])
    assert len(pickle.loads(pickle.dumps(fit)).predict(interval="confidence")) == 18


def test_a_subject_who_lacks_a_condition_is_named(case):
    rows = case("repeated").drop(4)
    with pytest.raises(
        cf.DesignError, match="'s2' does not: the first lacks 't2'.*MixedLM"
    ) as caught:
        cf.aov(MIXED, rows)
    subset = str(caught.value).split('"')[1]
    assert cf.aov(MIXED, rows, subset=subset).nobs == 15


def test_a_subject_with_no_complete_row_is_named(case):
    rows = case("repeated")
    with pytest.warns(cf.CatformulaWarning, match="Left out id 's3'"):
        cf.aov(MIXED, rows.assign(y=rows["y"].mask(rows["id"] == "s3")))


@pytest.mark.parametrize(("group", "error"), [("grp", "id"), ("diet", "id/time")])
def test_ids_that_are_reused_across_groups(case, group, error):
    rows = case("repeated").replace({"id": {"s4": "s1", "s5": "s2", "s6": "s3"}})
    rows = rows.rename(columns={"grp": group})
    with pytest.warns(cf.CatformulaWarning, match=rf"such as 's1'.*Error\({group}:id\)"):
        cf.aov(f"y ~ {group}*time + Error({error})", rows)
    assert cf.aov(f"y ~ {group}*time + Error({group}:id)", rows).anova()["df"].iloc[1] == 4


def test_unequal_replication_is_named(case):
    with pytest.warns(cf.CatformulaWarning) as caught:
        cf.aov(MIXED, case("repeated").iloc[[*range(18), 3]])
    assert "in id 's2' than in the rest" in str(caught[0].message)
    assert "falls in several strata" in str(caught[1].message)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: cf.aov("y ~ time + (1 | id)", d), r"write \+ Error\(id\)"),
        (lambda d: cf.aov("y ~ time * Error(id)", d), "term of its own"),
        (lambda d: cf.aov("y ~ Error(id):time", d), "term of their own"),
        (lambda d: cf.aov("y ~ Error(id) + Error(time)", d), "one Error"),
        (lambda d: cf.rtable(MIXED, d), "in aov and catanova"),
        (lambda d: cf.aov(MIXED, d, cov_type="HC3"), "neither weights nor an HC cov_type"),
        (lambda d: cf.aov(MIXED, d).pairwise("grp", "games-howell"), "MixedLM"),
        (lambda d: cf.aov(MIXED, d).to_statsmodels(), "MixedLM"),
        (lambda d: cf.aov(MIXED, d).aic, "MixedLM"),
        (lambda d: cf.aov("y ~ time", d).sphericity(), "Error"),
        (lambda d: cf.aov("y ~ grp + Error(id)", d).sphericity(), "no sphericity to test"),
    ],
)
def test_what_has_no_sound_answer_is_refused(case, call, message):
    with pytest.raises(cf.CatformulaError, match=message):
        call(case("repeated"))


def test_two_factors_that_share_an_error_term_are_pointed_out():
    fit = cf.aov("y ~ a * b + Error(id)", layout(id=6, a=2, b=3).astype({"a": str, "b": str}))
    assert "write Error(id/(a * b))" in prose(fit)


def test_a_plain_model_with_a_nested_factor_points_to_error(case):
    assert "write Error(id)" in prose(cf.aov("y ~ grp*time + id", case("repeated")))


def test_the_command_carries_the_strata(case_path, tmp_path, capsys):
    report = tmp_path / "report.html"
    assert main(["aov", MIXED, str(case_path("repeated")), "--json", "--report", str(report)]) == 0
    content = json.loads(capsys.readouterr().out)
    assert [row["stratum"] for row in content["anova"]] == ["id"] * 2 + ["Within"] * 3
    assert content["anova"][2]["pvalue_gg"] == content["sphericity"][0]["pvalue_gg"]
    assert "Variance components" in report.read_text("utf-8")


def test_the_summary_says_that_error_made_a_number_a_factor():
    rows = layout(id=6, dose=4)
    assert "dose is a factor, not a slope" in prose(cf.aov("y ~ dose + Error(id/dose)", rows))
    assert "not a slope" not in prose(cf.aov("y ~ dose + Error(id)", rows))


def crossed(**levels):
    rows = pd.DataFrame(product(*levels.values()), columns=list(levels))
    return rows.assign(y=np.random.default_rng(0).normal(size=len(rows)))


@pytest.mark.parametrize(
    ("formula", "rows", "message"),
    [
        (
            "y ~ a + Error(pen)",
            crossed(pen=[0] * 9 + [1, 2, 3], r=[0, 1]).assign(a=lambda d: d["pen"] > 1),
            "Each pen has from 2 to 18 cases",
        ),
        ("y ~ t + Error(id)", crossed(id=range(5), t="uvw", trial=range(3)), "add /t inside Error"),
        (
            "y ~ group * t + Error(unit/t)",
            crossed(group="ab", unit=range(4), t="uvw"),
            "write Error.group:unit",
        ),
        ("y ~ g + Error(g/unit)", crossed(g="ab", unit=range(4), r=[0, 1]), "no test of 'g'"),
    ],
)
def test_a_table_that_would_mislead_comes_with_a_warning(formula, rows, message):
    with pytest.warns(cf.CatformulaWarning, match=message):
        fit = cf.aov(formula, rows)
    assert re.search(message, prose(fit))


def test_a_numbered_subject_that_is_fitted_as_a_slope_points_to_error():
    rows = crossed(id=range(6), t="uvw").assign(grp=lambda d: np.where(d["id"] < 3, "a", "b"))
    assert "write Error(id)" in prose(cf.aov("y ~ grp * t + id", rows))


def test_without_sphericity_the_report_and_the_comparisons_say_so(tmp_path):
    rows = crossed(id=range(12), t=range(8))
    slopes = 3 * np.linspace(-1, 1, 12) + 0.9
    rows["y"] += slopes[rows["id"]] * (rows["t"] - 3.5)
    fit = cf.aov("y ~ t + Error(id/t)", rows)
    corrected = fit.sphericity().loc["t", "pvalue_gg"]
    assert fit.anova().loc[("id:t", "t"), "pvalue"] < 0.05 < corrected
    with pytest.warns(cf.CatformulaWarning, match="errors are pooled"):
        page = fit.report(tmp_path / "report.html").read_text("utf-8")
    assert f"do not show that y is related to t (p = {corrected:.3f})" in page
    assert "correction for repeated measures changes a conclusion" in page
    assert "may be only chance" in page
    for method in (fit.trend, fit.pairwise, fit.emmeans):
        with pytest.warns(cf.CatformulaWarning, match="errors are pooled"):
            method("t")


def with_a_covariate_of_two_slopes(seed=7):
    generator = np.random.default_rng(seed)
    rows = pd.DataFrame(
        [(i, "pq"[i % 2], t) for i in range(30) for t in range(4)], columns=["id", "g", "t"]
    )
    level = generator.normal(size=30)[rows["id"]]
    rows["x"] = level + 0.5 * generator.normal(size=120)
    rows["y"] = 2 * level + 0.5 * generator.normal(size=30)[rows["id"]] + generator.normal(size=120)
    return rows.assign(x=rows["x"] + 50)


@pytest.mark.parametrize("side", ["x + g", "x * g"])
def test_groups_are_adjusted_by_the_slope_between_subjects(side):
    rows = with_a_covariate_of_two_slopes()
    means = (
        rows.groupby(["id", "g"], as_index=False).mean().assign(x=lambda d: d["x"] - d["x"].mean())
    )
    theirs = smf.ols(f"y ~ {side}", means).fit()
    pair = cf.aov(f"y ~ {side} + t + Error(id/t)", rows).contrast("g", [-1, 1]).iloc[0]
    expected = [theirs.params["g[T.q]"], theirs.bse["g[T.q]"], theirs.df_resid]
    np.testing.assert_allclose(pair[["estimate", "se", "df"]].astype(float), expected)


def test_the_report_counts_a_covariate_in_every_stratum(tmp_path):
    fit = cf.aov("y ~ x + g + t + Error(id/t)", with_a_covariate_of_two_slopes())
    page = fit.report(tmp_path / "report.html", type=2).read_text("utf-8")
    assert "only x is significant" in page
    assert "Not shown: the importance" in page


def test_the_report_allows_for_pens_of_unequal_sizes(tmp_path):
    rows = pd.DataFrame({"pen": np.repeat(range(8), [30, 30, 3, 3, 3, 3, 3, 3])})
    rows["a"] = rows["pen"] % 2 == 1
    rows["y"] = np.array([-2, 2, 1, -1, 1, -1, 0, 0])[rows["pen"]] + np.resize(
        [-1, 0, 1], len(rows)
    )
    with pytest.warns(cf.CatformulaWarning, match="from 3 to 30 cases"):
        fit = cf.aov("y ~ a + Error(pen)", rows)
    assert fit.anova().loc[("pen", "a"), "pvalue"] < 0.05 < fit.effect("a")["pvalue"]
    assert "do not show that y is related to a" in fit.report(tmp_path / "report.html").read_text(
        "utf-8"
    )


def test_a_report_gives_the_uncorrected_test_for_randomized_blocks(tmp_path):
    rows = crossed(block=range(3), water="uv", genotype=range(6))
    rows["y"] += 1.5 * (rows["genotype"] == 1)
    fit = cf.aov("y ~ water * factor(genotype) + Error(block/water)", rows)
    uncorrected = 3 * fit.anova()["pvalue"].min()
    with pytest.warns(cf.StatisticalWarning, match="errors are pooled"):
        page = fit.report(tmp_path / "report.html").read_text("utf-8")
    assert f"Without it the overall test has p = {uncorrected:.3f}" in page
    assert "With separate errors, " in page

    declared = cf.aov(fit.formula, rows, cov_type="spherical")
    page = declared.report(tmp_path / "report.html").read_text("utf-8")
    assert f"to y (p = {declared.f_pvalue:.3f})" in page
    assert "Greenhouse" not in page


def test_a_curve_in_time_leaves_the_adjustment_between_subjects_as_it_is():
    rows = with_a_covariate_of_two_slopes().assign(w=lambda d: np.sin(d["id"]))
    theirs = smf.ols("y ~ g + x + w", rows.groupby(["id", "g"], as_index=False).mean()).fit()
    fit = cf.aov("y ~ g + factor(t) * w + x + Error(id)", rows)
    assert fit.contrast("g", [-1, 1])["estimate"].iloc[0] == pytest.approx(theirs.params["g[T.q]"])


def test_with_two_slopes_effects_agree_with_the_table_and_predictions_are_refused():
    rows = with_a_covariate_of_two_slopes()
    fit = cf.aov("y ~ g + x + t + Error(id/t)", rows)
    for type, given in [(1, None), (2, "x + t")]:
        expected = fit.anova(type).loc[("id", "g"), ["sum_sq", "F", "pvalue"]]
        np.testing.assert_allclose(fit.effect("g", given)[expected.index], expected)
    assert fit.f_pvalue < 1e-6
    for call in (
        lambda: fit.predict(rows),
        lambda: fit.predict(interval="confidence"),
        lambda: fit.resid,
    ):
        with pytest.raises(cf.DesignError, match="as two covariates"):
            call()
