from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import catformula as cf
from catformula.inference.distributions.studentized_range import (
    studentized_range_quantile,
    studentized_range_tail,
)
from tests.helpers import SMALL_LEVELS, all_printed, expand, printed, prose, random_rows


def test_freq_counts_cases_and_weights_do_not(case):
    table = cf.aov("y ~ g", case("freq"), freq="n").anova()
    assert table["df"].tolist() == [1, 39]
    assert table.loc["g", ["sum_sq", "F", "pvalue"]].tolist() == all_printed(
        "4.883856 8.565049 0.005690012"
    )
    assert cf.aov("y ~ g", case("freq"), weights="n").df_resid == 4
    with pytest.warns(cf.CatformulaWarning, match="freq='n'"):
        cf.aov("y ~ g", case("freq"))


@pytest.mark.parametrize("side", ["a * b", "0 + a * b", "C(a, Helmert) * C(b, Sum)"])
@pytest.mark.parametrize("contrasts", ["treatment", "sum"])
def test_type_3_under_any_coding(case, side, contrasts):
    table = cf.aov(f"y ~ {side}", case("unbalanced"), contrasts=contrasts).anova(3)
    assert table["sum_sq"].tolist() == all_printed("40.421053 106.736842 30.947368 9.500000")
    assert table["df"].tolist() == [1, 1, 1, 7]


def test_type_1_keeps_the_written_order(case):
    table = cf.aov("y ~ x + a", case("unbalanced")).anova()
    assert table["sum_sq"].tolist()[:2] == all_printed("192.328068 6.687016")
    assert table.loc["a", "pvalue"] == printed("0.338875")


def test_cell_means_test_equal_means(case):
    row = cf.aov("y ~ 0 + a", case("unbalanced")).anova().loc["a"]
    assert (row["df"], row["pvalue"]) == (1, printed("0.040896"))


def test_emmeans_weigh_cells_equally(case):
    assert cf.aov("y ~ a * b", case("unbalanced")).emmeans("b")[
        "estimate"
    ].tolist() == pytest.approx([5.25, 11.75])


@pytest.mark.parametrize("seed", range(4))
def test_an_empty_cell(case, seed):
    fit = cf.aov("y ~ a * b", case("empty_cell").sample(frac=1, random_state=seed))
    assert fit.anova().loc["a:b", ["df", "sum_sq", "pvalue"]].tolist() == all_printed(
        "1 6.125000 0.225096"
    )
    assert fit.anova(2)["sum_sq"].tolist()[:2] == all_printed("21.458333 55.125000")
    with pytest.raises(cf.DesignError, match="a = r, b = u is empty"):
        fit.anova(3)
    assert fit.emmeans("a")["estimable"].to_dict() == {"p": True, "q": True, "r": False}
    assert fit.coefficients()["meaning"].iloc[-1] == "aliased with earlier columns"
    assert "Aliased, and so not estimated: 'a[T.r]:b[T.v]'" in prose(fit)


@SMALL_LEVELS
def test_type_3_of_a_nested_design_tests_the_means_of_the_nested_cells():
    rows = random_rows(1).query("not (a == 'a0' and c == 'c3')").assign(u=lambda d: d["a"] + d["c"])
    fit = cf.aov("y ~ a / u", rows)
    cells = rows.groupby(["a", "u"])["y"].agg(["mean", "size"])
    means = cells["mean"].groupby("a").mean()
    weights = cells.groupby("a").size() ** 2 / (1 / cells["size"]).groupby("a").sum()
    expected = weights @ (means - np.average(means, weights=weights)) ** 2
    assert fit.anova(3).loc["a", "sum_sq"] == pytest.approx(expected)
    np.testing.assert_allclose(fit.emmeans("a")["estimate"], means)
    np.testing.assert_allclose(fit.emmeans("u")["estimate"], cells["mean"])


def test_codes_are_a_slope_with_a_note(case):
    fit = cf.aov("y ~ code", case("oneway"))
    assert fit.params["code"] == pytest.approx(
        np.polyfit(case("oneway")["code"], case("oneway")["y"], 1)[0]
    )
    assert "write factor(code)" in prose(fit)


def exact_sum_of_squares(values):
    exact = [Fraction(value) for value in values]
    return float(sum(value**2 for value in exact) - sum(exact) ** 2 / len(exact))


@pytest.mark.parametrize("offsets", [(1e9, 1e9, 1e9), (0, 1e9, -1e9)])
def test_a_mean_far_larger_than_the_spread(offsets):
    rows = random_rows(2, n=3000)
    rows["y"] += rows["a"].map(dict(zip(["a0", "a1", "a2"], offsets, strict=True))).astype(float)
    within = rows.groupby("a")["y"].agg(exact_sum_of_squares).sum()
    fit = cf.aov("y ~ a", rows)
    assert fit.ssr == pytest.approx(within, rel=1e-8)
    assert fit.anova().loc["a", "sum_sq"] == pytest.approx(
        exact_sum_of_squares(rows["y"]) - within, rel=1e-10
    )


def test_a_large_mean_leaves_differences_their_digits():
    rows = random_rows(2).assign(y=lambda d: (d["y"] * 1024).round() / 1024)
    near, far = (cf.aov("y ~ 0 + a * b + x", d) for d in (rows, rows.assign(y=rows["y"] + 2.0**33)))
    pd.testing.assert_frame_equal(far.pairwise("a"), near.pairwise("a"), rtol=1e-10)
    pd.testing.assert_series_equal(far.resid, near.resid, rtol=1e-10)
    pd.testing.assert_series_equal(far.model_tables()["a"], near.model_tables()["a"], rtol=1e-10)


def test_a_covariate_far_from_zero_is_not_aliased():
    rows = random_rows(3).assign(x=lambda d: (d["x"] * 100).round())
    near, far = (cf.aov("y ~ a * x", d) for d in (rows, rows.assign(x=rows["x"] + 1.7e9)))
    pd.testing.assert_frame_equal(far.anova(), near.anova(), rtol=1e-6)
    assert far.bse["x"] == pytest.approx(near.bse["x"], rel=1e-6)


@pytest.mark.parametrize("side", ["a * b + x", "0 + x + w", "1", "a:x"])
def test_attributes_are_those_of_statsmodels(side):
    rows = random_rows(4).set_axis([f"row{i}" for i in range(200, 0, -1)])
    rows.loc["row7", "y"] = np.nan
    fit, theirs = (
        cf.aov(f"y ~ {side}", rows, weights="w"),
        smf.wls(f"y ~ {side}", rows, weights=rows["w"]).fit(),
    )
    for name in ("params", "bse", "tvalues", "pvalues", "fittedvalues", "resid"):
        pd.testing.assert_series_equal(
            getattr(fit, name), getattr(theirs, name), check_names=False, check_like=True
        )
    for name in ("nobs", "df_resid", "df_model", "ssr", "scale", "rsquared", "rsquared_adj"):
        assert getattr(fit, name) == pytest.approx(getattr(theirs, name), abs=1e-12)
    pd.testing.assert_frame_equal(fit.conf_int(0.1), theirs.conf_int(0.1), check_like=True)
    pd.testing.assert_series_equal(fit.to_statsmodels().bse, fit.bse)
    assert "Residual" in str(fit)


def test_to_statsmodels_expands_the_rows_and_drops_aliased_columns(case):
    rows = case("empty_cell").assign(n=[1, 2] * 5)
    fit = cf.aov("y ~ a * b", rows, freq="n")
    theirs = fit.to_statsmodels()
    assert (theirs.nobs, theirs.df_resid) == (15, 10)
    pd.testing.assert_series_equal(theirs.params, fit.params.dropna())
    np.testing.assert_allclose(
        theirs.get_influence().hat_matrix_diag, fit.leverage.repeat(rows["n"])
    )
    np.testing.assert_allclose(fit.anova(), cf.aov("y ~ a * b", expand(rows, "n")).anova())


def test_zero_weights_cost_degrees_of_freedom(kenton):
    fit = cf.aov("Sales ~ factor(Design)", kenton, weights=[0, 0] + [1] * 17)
    pd.testing.assert_frame_equal(fit.anova(), cf.aov(fit.formula, kenton[2:]).anova())
    assert "2 rows of zero weight" in prose(fit)


def test_effect_sizes(deaths):
    row = cf.aov("Rate ~ Age + Gender", deaths).anova(effect_sizes=True).loc["Gender"]
    gender, residual, total = 647.522, 289.173, 7225.192
    assert row["eta_sq"] == pytest.approx(gender / total)
    assert row["partial_eta_sq"] == pytest.approx(gender / (gender + residual))
    assert row["omega_sq"] == pytest.approx((gender - residual / 14) / (total + residual / 14))


def test_effect_decompose_and_importance(case):
    fit = cf.aov("y ~ x + a", case("unbalanced"))
    assert fit.effect("a", given="x")["pvalue"] == printed("0.338875")
    a_first = cf.aov("y ~ a + x", case("unbalanced")).anova()
    pd.testing.assert_frame_equal(fit.decompose("a", "x"), a_first)
    assert fit.importance()["x"] == pytest.approx((192.328068 + a_first.loc["x", "sum_sq"]) / 2)


def test_with_no_residual_df_sums_of_squares_still_print(deaths):
    fit = cf.aov("Rate ~ Age * Gender * Residence", deaths)
    assert fit.anova().loc["Age", "sum_sq"] == printed("6288.497")
    assert fit.anova()["pvalue"].isna().all()
    assert fit.pairwise("Gender")["pvalue"].isna().all()
    assert "6288.497" in prose(fit)
    assert "no residual degrees of freedom" in prose(fit)


def test_a_constant_response_has_no_test():
    fit = cf.aov("y ~ a + x", random_rows(0).assign(y=0.1))
    assert fit.anova()["F"].isna().all()
    assert "no error to test the terms against" in prose(fit)


@pytest.mark.parametrize(
    ("side", "name", "meaning"),
    [
        ("a * b", "a[T.a1]", "a1 minus a0, at b = b0"),
        ("a + b", "a[T.a1]", "a1 minus a0"),
        ("a + x", "Intercept", "mean, at a = a0, at x = 0"),
        ("0 + a", "a[a2]", "mean at a2"),
        ("a / x", "a[a1]:x", "slope of x at a1"),
        ("a * C(b, Sum)", "a[T.a1]", "a1 minus a0, averaged over C(b, Sum)"),
        ("relevel(a, 'a2')", "relevel(a, 'a2')[T.a0]", "a0 minus a2"),
        ("C(a, Diff)", "Intercept", "mean, averaged over C(a, Diff)"),
        ("C(a, Diff)", "C(a, Diff)[D.a1]", "a2 minus a1"),
        ("C(a, Helmert)", "C(a, Helmert)[H.a2]", "(a2 minus the mean of the earlier levels) / 3"),
    ],
)
def test_each_coefficient_says_what_it_means(side, name, meaning):
    assert cf.aov(f"y ~ {side}", random_rows(0)).coefficients().loc[name, "meaning"] == meaning


def test_those_meanings_are_true():
    rows = random_rows(0)
    a0, a1, a2 = rows.groupby("a")["y"].mean()
    assert cf.aov("y ~ C(a, Diff)", rows).params.tolist() == pytest.approx(
        [(a0 + a1 + a2) / 3, a1 - a0, a2 - a1]
    )
    assert cf.aov("y ~ C(a, Helmert)", rows).params.iloc[2] == pytest.approx(
        (a2 - (a0 + a1) / 2) / 3
    )


def test_tukeys_test_of_additivity(deaths):
    means = cf.rtable("Rate ~ Age + Gender", deaths)
    test = cf.aov("y ~ Age + Gender", means.stack().rename("y").reset_index()).additivity_test()
    table = means.to_numpy()
    rows, columns = table.mean(axis=1) - table.mean(), table.mean(axis=0) - table.mean()
    curvature = (rows @ table @ columns) ** 2 / (rows @ rows * (columns @ columns))
    residual = np.sum((table - table.mean() - rows[:, None] - columns) ** 2)
    statistic = curvature / ((residual - curvature) / 3)
    assert (test.statistic, test.df, test.df_resid) == (pytest.approx(statistic), 1, 3)
    assert test.pvalue == pytest.approx(stats.f.sf(statistic, 1, 3))
    with pytest.raises(cf.DesignError, match="two or more terms"):
        cf.aov("Rate ~ Age", deaths).additivity_test()


@pytest.mark.parametrize("df", [1, 2.5, 15, 300, 5e4, 1e9])
def test_the_studentized_range_of_two_means_is_t_far_into_the_tail(df):
    for statistic in (0.1, 2, 6, 15, 40):
        expected = 2 * stats.t.sf(statistic / np.sqrt(2), df)
        assert studentized_range_tail(statistic, 2, df) == pytest.approx(expected, rel=1e-9, abs=0)


@pytest.mark.parametrize(("n_means", "df"), [(3, 1), (4, 15), (10, 3), (100, 200)])
def test_the_studentized_range_agrees_with_scipy(n_means, df):
    for alpha in (0.9, 0.05, 1e-3):
        critical = studentized_range_quantile(alpha, n_means, df)
        assert stats.studentized_range.sf(critical, n_means, df) == pytest.approx(alpha, rel=1e-7)


@pytest.mark.filterwarnings("ignore:.*has no level for")
@pytest.mark.parametrize(
    ("side", "missing"),
    [("a + scale(x) + z", "level"), ("factor(a, levels=c('p', 'q')) + x", "drop")],
)
def test_dropped_rows_do_not_move_a_covariates_mean(side, missing):
    rows = pd.DataFrame(
        {
            "a": list("ppprqqqr"),
            "x": [1, 2, 3, 100, 2, 3, 5, 100],
            "z": [1, 3, 2, None, 5, 4, 7, None],
            "y": [1, 2, 4, 9, 5, 6, 9, 9],
        }
    )
    fit, complete = (
        cf.aov(f"y ~ {side}", rows, missing=missing),
        cf.aov(f"y ~ {side}", rows.dropna()),
    )
    pd.testing.assert_frame_equal(fit.emmeans("a"), complete.emmeans("a"))
    pd.testing.assert_series_equal(fit.params, complete.params)


def test_what_is_estimable_depends_on_no_origin_or_unit():
    confounded = {
        "a": list("AABBCC"),
        "t": 1.7e9 + np.array([0, 0, 60, 60, 180, 180]),
        "y": [1, 2, 4, 5, 9, 10],
    }
    assert not cf.aov("y ~ a + t", confounded).emmeans("a")["estimable"].any()
    flat = {"a": list("AABBB"), "x": 1e-15 * np.array([0, 0, 1, 2, 3]), "y": [1, 2, 4, 5, 9]}
    assert cf.aov("y ~ a / x", flat).emmeans("a")["estimable"].tolist() == [False, True]


def test_no_meaning_is_claimed_that_aliasing_has_changed():
    rows = {
        "a": ["at home"] * 4 + ["work"] * 4,
        "b": list("ppqqrrss"),
        "y": [1, 2, 3, 4, 10, 11, 17, 18],
    }
    meanings = cf.aov("y ~ a / b", rows).coefficients()["meaning"]
    assert meanings["a[at home]:b[T.q]"] == "q minus p at at home"
    assert meanings[["a[T.work]", "a[work]:b[T.r]"]].str.startswith("no meaning alone").all()


def test_rounding_error_is_not_tested_for_additivity():
    y = [-0.4, 0, -0.6, 1, 0, -0.9, 0.8, 0.1, 0.4, 0.9, -0.2, -1.1]
    with pytest.raises(cf.DesignError, match="have effects"):
        cf.aov(
            "y ~ a + b", {"a": list("ppppqqqqrrrr"), "b": list("tuvw") * 3, "y": y}
        ).additivity_test()


def test_a_missing_level_has_no_place_in_a_trend(case):
    with pytest.raises(cf.OptionError, match="no place in the order"):
        cf.aov("y ~ factor(k)", case("missing"), missing="level").trend("k")
