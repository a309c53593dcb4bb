"""cov_type under Error(): separate errors, declared sphericity, and the default's warning."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.anova import AnovaRM

import catformula as cf
from tests.helpers import all_printed, printed, prose

FORMULA = "y ~ t + Error(id/t)"
CORRECTED = ["df_gg", "df_resid_gg", "pvalue_gg"]


@pytest.fixture
def rows(case):
    return case("unequal_spread")


@pytest.fixture
def wide(rows):
    return rows.pivot(index="id", columns="t", values="y")


@pytest.fixture
def separate(rows):
    return cf.aov(FORMULA, rows, cov_type="unstructured")


def test_pairs_are_paired_t_tests(separate, wide):
    pairs = separate.pairwise("t", "none")
    assert pairs["pvalue"][[(3, 0), (3, 2)]].tolist() == all_printed("0.0263 0.0759")
    for (later, earlier), row in pairs.iterrows():
        theirs = stats.ttest_rel(wide[later], wide[earlier])
        assert row[["t", "df", "pvalue"]].tolist() == pytest.approx([theirs[0], 11, theirs[1]])
    np.testing.assert_allclose(separate.emmeans("t")["se"], wide.sem())


def test_trends_are_one_sample_t_tests(separate, wide):
    linear = stats.ttest_1samp(wide @ [-3, -1, 1, 3], 0)
    assert separate.trend("t")["pvalue"]["linear"] == pytest.approx(linear.pvalue)


def test_a_test_of_several_df_is_the_corrected_one_everywhere(separate):
    row = separate.anova().loc["id:t", "t"]
    assert row[CORRECTED].tolist() == all_printed("2.06 22.61 0.040")
    assert separate.effect("t")[["df_gg", "df_resid", "pvalue"]].tolist() == pytest.approx(
        row[CORRECTED].tolist()
    )
    assert separate.f_pvalue == pytest.approx(row["pvalue_gg"])


def test_the_wald_test_is_hotellings(separate, wide):
    differences = wide.diff(axis="columns").iloc[:, 1:]
    square = 12 * differences.mean() @ np.linalg.solve(differences.cov(), differences.mean())
    test = separate.f_test(np.eye(4)[1:])
    assert (test.fvalue, test.df_denom) == pytest.approx((square * 9 / 33, 9))


def test_the_corrections_go_wherever_the_table_goes(rows):
    fit = cf.aov(FORMULA, rows)
    plain = AnovaRM(rows, "y", "id", ["t"]).fit().anova_table["Pr > F"].item()
    assert fit.anova().loc[("id:t", "t"), "pvalue"] == pytest.approx(plain)
    for style in ("text", "markdown", "latex", "html", "csv"):
        assert all(x in cf.format_table(fit.anova(), style, digits=2) for x in ("22.61", ".040"))
    row = json.loads(fit.summary().to_json())["anova"][1]
    assert [row[name] for name in CORRECTED] == all_printed("2.06 22.61 0.040")


def test_an_interaction_that_the_formula_lacks_is_corrected_too(rows):
    rows["g"] = np.where(rows["id"] < 6, "p", "q")
    added = cf.aov("y ~ g + t + Error(id/t)", rows).interactions()
    whole = cf.aov("y ~ g * t + Error(id/t)", rows).sphericity()
    assert added["pvalue_gg"]["g:t"] == pytest.approx(whole["pvalue_gg"]["g:t"])
    assert "Report pvalue_gg" in prose(added)


def test_two_conditions_need_no_correction_and_no_warning(rows):
    fit = cf.aov(FORMULA, rows, subset="t %in% c(0, 3)")
    assert "pvalue_gg" not in fit.anova()
    assert fit.pairwise("t")["pvalue"].item() == printed("0.0263")


@pytest.mark.parametrize(
    "call",
    [
        lambda fit: fit.pairwise("t", "none"),
        lambda fit: fit.letters("t", adjust="none"),
        lambda fit: fit.contrast("t", "consecutive"),
    ],
)
def test_the_default_warns_although_mauchlys_test_does_not_reject(rows, call):
    fit, declared = (cf.aov(FORMULA, rows, cov_type=x) for x in ("nonrobust", "spherical"))
    assert fit.sphericity()["mauchly_pvalue"].item() > 0.1
    with pytest.warns(cf.StatisticalWarning, match=r"has p = 0\.076 and not p = 0\.017"):
        table = call(fit)
    pd.testing.assert_frame_equal(table, call(declared))


def test_the_default_is_silent_where_separate_errors_agree():
    generator = np.random.default_rng(0)
    rows = {"id": np.repeat(range(60), 3), "t": np.tile(range(3), 60)}
    rows["y"] = generator.normal(size=60)[rows["id"]] + generator.normal(rows["t"])
    fit = cf.aov(FORMULA, rows)
    assert "pooled" not in prose([fit.pairwise("t"), fit.emmeans("t"), fit.trend("t")])


def test_declared_sphericity_is_not_corrected(rows):
    fit = cf.aov(FORMULA, rows, cov_type="spherical")
    assert "_gg" not in prose(fit)
    assert cf.apa(fit)["t"].startswith("F(3, 33) = 3.69, p = .022")
    assert fit.sphericity()["pvalue_gg"].item() == printed("0.040")


def test_trials_are_averaged_first_and_the_default_says_that_it_does_not(rows, separate):
    trials = pd.concat([rows.assign(y=rows["y"] + step) for step in (-1, 1)])
    uneven = pd.concat([trials, rows.head(5)])
    averaged = cf.aov(FORMULA, uneven, cov_type="unstructured").anova(effect_sizes=True)
    pd.testing.assert_frame_equal(averaged, separate.anova(effect_sizes=True))
    assert "101 cases were averaged to 48" in prose(averaged)

    whole = cf.aov(FORMULA, trials).anova(effect_sizes=True)
    sums = whole["sum_sq"]
    assert whole["generalized_eta_sq"].max() == pytest.approx(sums["id:t", "t"] / sums.sum())
    assert "counts the variation among the rows of one subject" in prose(whole)


def test_a_covariate_that_the_conditions_lack_stays_in_their_error(rows, wide):
    rows = rows.assign(x=rows["id"].map(wide[3]), g=rows["id"] % 2 == 0)
    fit = cf.aov("y ~ x + g * t + Error(id/t)", rows, cov_type="unstructured")
    changes = (wide[3] - wide[0]).groupby(wide.index % 2 == 0)
    theirs = stats.ttest_ind(changes.get_group(True), changes.get_group(False))
    ours = fit.contrast("g:t", "pairwise").loc["(True - False):(3 - 0)"]
    assert ours[["t", "df"]].tolist() == pytest.approx([theirs.statistic, 10])
    assert fit.effect("g:t", "x + g + t")["pvalue"] == pytest.approx(
        fit.anova()["pvalue_gg"].iloc[-2]
    )
    assert fit.pairwise("g")["df"].item() == 9


def test_a_wald_test_of_one_combination_is_its_t_test(rows):
    fit = cf.aov("y ~ I(id < 5) * t + Error(id/t)", rows, cov_type="unstructured")
    weights = np.arange(8.0)
    assert fit.f_test(weights).pvalue == pytest.approx(fit.t_test(weights).pvalue)


def test_a_covariate_is_held_at_the_mean_of_the_subjects(rows):
    rows["x"] = rows["id"] ** 2
    uneven = pd.concat([rows, rows[rows["id"] > 8]])
    means = [
        cf.aov("y ~ x * t + Error(id/t)", x, cov_type="unstructured").emmeans("t")
        for x in (rows, uneven)
    ]
    pd.testing.assert_frame_equal(*means)
    with pytest.warns(cf.StatisticalWarning, match="is that of the rows"):
        cf.aov("y ~ center(x) * t + Error(id/t)", uneven, cov_type="unstructured")


def two_factors():
    rows = pd.MultiIndex.from_product(
        [range(10), list("pqr"), list("uvw")], names=["id", "a", "b"]
    ).to_frame(False)
    spreads = rows["b"].map({"u": 1, "v": 1, "w": 5})
    return rows.assign(y=np.random.default_rng(0).normal(0, spreads))


def test_a_term_that_spans_two_strata_is_corrected_in_each():
    nested, crossed = (
        cf.aov(f"y ~ {x} + Error(id/(a * b))", two_factors()) for x in ("a / b", "a * b")
    )
    np.testing.assert_allclose(nested.anova()[CORRECTED], crossed.anova()[CORRECTED])


@pytest.mark.parametrize("errors", ["id", "id/a/b", "id/(a * b)"])
def test_separate_errors_do_not_depend_on_how_the_strata_are_written(errors):
    ours = cf.aov(f"y ~ factor(a) * b + Error({errors})", two_factors(), cov_type="unstructured")
    whole = cf.aov("y ~ a * b + Error(id/(a * b))", two_factors())
    np.testing.assert_allclose(ours.anova(), whole.anova())


@pytest.mark.parametrize("errors", ["id", "id/a/b"])
def test_factors_that_share_an_error_get_a_note(errors):
    table = cf.aov(f"y ~ a * b + Error({errors})", two_factors()).anova()
    assert "write Error(id/(a * b))" in prose(table)


def test_subjects_within_larger_units_are_judged_by_their_own_sphericity():
    generator = np.random.default_rng(0)
    rows = pd.MultiIndex.from_product([range(4), range(10), range(3)], names=["school", "id", "t"])
    rows = rows.to_frame(False).assign(y=generator.normal(0, np.tile([1, 1, 9], 40)))
    formula = "y ~ t + Error(school/id/t)"
    assert "pooled" not in prose(cf.aov(formula, rows, subset="t < 2").pairwise("t"))
    with pytest.warns(cf.StatisticalWarning, match="far from spherical"):
        cf.aov(formula, rows).pairwise("t")
    with pytest.raises(cf.DesignError, match="vary within each id too"):
        cf.aov(formula, rows, cov_type="unstructured")


def test_a_wald_test_with_no_residual_has_no_pvalue(rows):
    with pytest.warns(cf.StatisticalWarning, match="has no residual"):
        fit = cf.aov("y ~ I(id < 1) * t + Error(id/t)", rows, subset="id < 2")
    assert np.isnan(fit.f_test(np.eye(8)[1:]).pvalue)


def test_a_constant_difference_has_no_test(rows, wide):
    rows.loc[rows["t"] == 1, "y"] = wide[0].to_numpy() + 0.1
    pairs = cf.aov(FORMULA, rows, cov_type="unstructured").pairwise("t", "none")
    assert pairs["pvalue"].isna().tolist() == [True] + [False] * 5


def test_the_fit_pickles(separate):
    pd.testing.assert_frame_equal(
        pickle.loads(pickle.dumps(separate)).pairwise("t"), separate.pairwise("t")
    )


@pytest.mark.parametrize(
    ("formula", "subset", "message"),
    [
        ("y ~ factor(t)", None, r"\+ Error\(id/time\)"),
        ("y ~ t + Error(id)", None, "t varies. If it names the conditions, make it a factor"),
        (FORMULA, "id != 2 | t != 1", "'2' does not"),
        (FORMULA, "id %% 4 != t", "For incomplete blocks"),
        ("y ~ 1 + Error(id + t)", None, "one kind of subject"),
    ],
)
def test_what_has_no_separate_errors_is_refused(rows, formula, subset, message):
    with pytest.raises(cf.CatformulaError, match=message):
        cf.aov(formula, rows, subset=subset, cov_type="unstructured")


def test_wide_data_is_shown_the_melt(wide):
    data = wide.add_prefix("t").reset_index().assign(group="p")
    with pytest.raises(cf.FormulaError, match=r"data\.melt") as caught:
        cf.aov("cbind(t0, t1, t2, t3) ~ 1", data)
    long = eval(str(caught.value).split("first: ")[1].split(", where")[0])
    assert cf.aov("y ~ time + Error(id/time)", long).anova()["F"].max() == printed("3.69")
    with pytest.raises(cf.FormulaError, match=r"data\.melt"):
        cf.aov("score ~ time + Error(id/time)", data)
