"""The rules of Error() that aov and catanova share."""

import numpy as np
import pandas as pd
import pytest

import catformula as cf
from tests.helpers import printed, prose


@pytest.fixture
def sessions(case):
    data = case("row_id")
    return data.assign(high=data["y"] > data["y"].median())


@pytest.fixture
def crossed():
    index = pd.MultiIndex.from_product([range(12), [*"pq"], [*"uv"]], names=["id", "a", "b"])
    y = np.random.default_rng(0).normal(size=48)
    return index.to_frame(index=False).assign(y=y, high=y > 0)


@pytest.mark.parametrize(("fit", "response"), [(cf.aov, "y"), (cf.catanova, "high")])
def test_a_unit_within_which_the_factor_never_varies_is_refused(sessions, fit, response):
    with pytest.raises(cf.DesignError, match="session never varies within row"):
        fit(f"{response} ~ factor(arm)*session + Error(row/session)", sessions)


def test_a_factor_between_subjects_beside_one_within_gives_a_warning(sessions):
    with pytest.warns(cf.DataWarning, match="arm never varies within id"):
        table = cf.aov("y ~ arm*session + Error(id/(arm*session))", sessions).anova()
    assert table.loc[("id", "arm"), "pvalue"] == printed("0.0016")


def test_every_table_says_that_codes_are_fitted_as_a_slope(sessions):
    fit = cf.aov("y ~ arm*session + Error(id/session)", sessions)
    assert fit.anova(3).loc[("id", "arm"), "pvalue"] == printed("0.96")
    plain = cf.aov("y ~ arm", sessions)
    for table in (fit.anova(3), fit.effect("arm"), plain.anova(), plain.coefficients()):
        assert "arm is fitted as a slope" in prose(table)
    table = cf.aov("y ~ factor(arm)*session + Error(id/session)", sessions).anova(3)
    assert table.loc[("id", "factor(arm)"), "pvalue"] == printed("0.0016")


@pytest.mark.parametrize("right", [". + Error(id)", "Error(id/(a*b)) + .", ". - id + Error(id)"])
def test_the_subjects_stay_out_of_the_dot(crossed, right):
    assert cf.aov(f"y ~ {right}", crossed.drop(columns="high")).terms == ["a", "b"]
    assert cf.catanova(f"high ~ {right}", crossed.drop(columns="y")).terms == ["a", "b"]


def test_people_who_are_left_out_are_no_part_of_the_design(crossed):
    formula = "high ~ a + b + Error(id)"
    expected = cf.catanova(formula, crossed.query("id < 9"))
    with pytest.warns(cf.DataWarning, match="Left out id"):
        incomplete = cf.catanova(formula, crossed.assign(a=crossed["a"].where(crossed["id"] < 9)))
    for fit in (cf.catanova(formula, crossed, subset="id < 9"), incomplete):
        pd.testing.assert_frame_equal(fit.anova(), expected.anova())
        pd.testing.assert_frame_equal(fit.emmeans("a"), expected.emmeans("a"))
        assert "9 clusters" in prose(fit)


def test_factors_without_brackets_get_advice(crossed):
    advice = r"in brackets: Error\(id/\(a \* b\)\)"
    with pytest.warns(cf.StatisticalWarning, match=advice):
        cf.aov("y ~ a*b + Error(id/a*b)", crossed)
    with pytest.raises(cf.FormulaError, match=advice):
        cf.catanova("high ~ a*b + Error(id/a*b)", crossed)


@pytest.mark.parametrize(("fit", "response"), [(cf.aov, "y"), (cf.catanova, "high")])
def test_a_factor_that_only_error_names_is_not_tested(crossed, fit, response):
    note = "b is named only in Error(), so it is not tested"
    assert note in prose(fit(f"{response} ~ a + Error(id/(a*b))", crossed).anova())
    assert "not tested" not in prose(fit(f"{response} ~ a*b + Error(id/(a*b))", crossed))


def test_the_labels_of_plots_are_no_untested_factor(crossed):
    data = crossed.assign(plot=(crossed["a"] == "p") ^ (crossed["id"] % 2 == 0))
    assert "not tested" not in prose(cf.aov("y ~ a*b + Error(id/plot)", data))


@pytest.mark.parametrize(
    ("error", "terms"), [("id:g", ["a", "b", "g"]), ("g:id", ["a", "b", "g"]), ("g/id", ["a", "b"])]
)
def test_nested_subjects_stay_out_of_the_dot(crossed, error, terms):
    data = crossed.drop(columns="high").assign(g=np.where(crossed["id"] < 6, "x", "z"))
    assert cf.aov(f"y ~ . + Error({error})", data).terms == terms
