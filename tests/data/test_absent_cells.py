"""Absent, missing and zero are three things."""

import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats

import catformula as cf
from tests.helpers import expand, printed, prose, random_rows

# ---- A missing value in a formula


@pytest.mark.parametrize(
    ("variable", "level"),
    [("is.na(ticked)", True), ("ifelse(is.na(ticked), 'no', 'yes')", "no")],
)
@pytest.mark.parametrize("missing", ["drop", "raise", "level"])
def test_a_variable_can_have_a_value_where_its_column_has_none(case, variable, level, missing):
    shares = cf.proportions(f"~ {variable}", case("ticked"), missing=missing)
    assert shares.loc[level, ["estimate", "cases"]].tolist() == [0.6, 20]


@pytest.fixture
def gaps():
    data = random_rows(0)
    return data.assign(x=data["x"].mask(data.index % 5 == 0), w=data["w"].mask(data.index % 7 == 0))


@pytest.mark.parametrize(
    ("variable", "column"),
    [
        ("is.na(x)", lambda d: d.x.isna()),
        ("np.isnan(x)", lambda d: d.x.isna()),
        ("np.isfinite(x)", lambda d: d.x.notna()),
        ("ifelse(is.na(x), 0, x)", lambda d: d.x.fillna(0)),
        ("ifelse(is.na(x), mean(x), x)", lambda d: d.x.fillna(d.x.mean())),
        ("ifelse(b == 'b0', x, 2)", lambda d: d.x.where(d.b == "b0", 2)),
        ("np.fmax(x, w)", lambda d: np.fmax(d.x, d.w)),
        ("I(x > 0 | w > 1)", lambda d: d.x.astype("Float64").gt(0) | d.w.astype("Float64").gt(1)),
    ],
)
def test_a_variable_equals_the_column_computed_beforehand(gaps, variable, column):
    data = gaps.assign(v=column(gaps))
    for formula in ("y ~ a + {}", "{} ~ a + y"):
        ours, expected = (cf.aov(formula.format(v), data) for v in (variable, "v"))
        assert ours.nobs == data["v"].count()
        np.testing.assert_allclose(ours.anova(), expected.anova())
        np.testing.assert_allclose(ours.emmeans("a")["estimate"], expected.emmeans("a")["estimate"])
        np.testing.assert_allclose(ours.predict(data), expected.predict(data))


def test_another_use_of_the_column_still_drops_its_rows(gaps):
    assert cf.aov("y ~ x + is.na(w)", gaps).nobs == gaps["x"].count()
    assert cf.aov("y ~ I(x^2) + is.na(x)", gaps).nobs == gaps["x"].count()


@pytest.mark.parametrize("ids", [float, str])
def test_missing_subjects_are_never_one_level(ids):
    data = random_rows(1, 60).assign(id=np.repeat(range(20), 3))
    data["id"] = data["id"].astype(ids).mask(data.index < 6)
    assert cf.catanova("r ~ b + Error(id)", data, missing="level").nobs == 54
    assert cf.aov("y ~ 1 + Error(id)", data, missing="level").nobs == 54


# ---- Cells that a subset rules out


@pytest.mark.parametrize("form", ["counts", "cases", "no diagonal", "factors", "with another"])
def test_cells_that_the_subset_rules_out_are_structural_zeros(case, form):
    moves = case("moves")
    formula, data, subset = {
        "counts": ("n ~ frm + to", moves, "frm != to"),
        "cases": ("~ frm + to", expand(moves, "n"), "frm != to"),
        "no diagonal": ("n ~ frm + to", moves.query("frm != to"), "!(frm == to)"),
        "factors": ("n ~ factor(frm) + relevel(to, 'C')", moves, "frm != to"),
        "with another": ("n ~ frm + to", moves.assign(year=1), "year == 1 & frm != to"),
    }[form]
    fit = cf.loglin(formula, data, subset=subset)
    assert (fit.statistic, fit.df) == (printed("0.5930"), 5)
    assert "leave out 4 structural zeros" in prose(fit)


def test_structural_zeros_agree_with_a_poisson_model_of_the_other_cells():
    table = cf.long_counts(cf.xtabs("~ a + b + c", random_rows(2, 900)))
    fit = cf.loglin("count ~ a + b + c + a:c", table, subset="a != 'a0' | b != 'b1'")
    kept = table.query("a != 'a0' or b != 'b1'")
    formulas = ["1", "a", "a + b", "a + b + c", "a + b + c + a:c"]
    models = [smf.glm(f"count ~ {x}", kept, family=sm.families.Poisson()).fit() for x in formulas]
    deviances = [model.deviance for model in models]
    assert fit.df == models[-1].df_resid
    np.testing.assert_allclose(fit.anova()["G2"], [*-np.diff(deviances), deviances[-1]])


def test_a_mask_that_leaves_out_whole_cells_rules_them_out(case):
    moves = case("moves")
    for data, formula in [(moves, "n ~ frm + to"), (expand(moves, "n"), "~ frm + to")]:
        mask = data["frm"] != data["to"]
        with pytest.warns(cf.DataWarning, match="4 structural zeros"):
            assert cf.loglin(formula, data, subset=mask).statistic == printed("0.5930")
        with pytest.warns(cf.StatisticalWarning, match="cannot treat it as observed"):
            cf.chisq_test(formula, data, subset=mask)


@pytest.mark.parametrize(
    "method",
    [cf.chisq_test, cf.g_test, cf.fisher_test, cf.trend_test, cf.association, cf.mosaic_plot],
)
def test_other_methods_refuse_a_structural_zero(case, method):
    with pytest.raises(cf.DesignError, match="4 cells, such as frm = A, to = A.* Use loglin"):
        method("n ~ frm + to", case("moves"), subset="frm != to")


@pytest.mark.parametrize("method", [cf.catanova, cf.proportions])
def test_a_response_level_that_is_ruled_out_in_some_groups(case, method):
    with pytest.warns(cf.StatisticalWarning, match="cannot treat it as observed"):
        method("to ~ frm", case("moves"), freq="n", subset="frm != to")


def test_ruled_out_cells_that_a_method_does_not_use_are_harmless(case, doctors):
    moves = case("moves")
    paired = [cf.mcnemar_test("n ~ frm + to", moves, subset=x) for x in (None, "frm != to")]
    assert paired[0].pvalue == paired[1].pvalue
    with pytest.raises(cf.DesignError, match="structural"):
        cf.mcnemar_test("n ~ frm + to", moves, subset="frm != 'A' | to != 'B'")
    assert "structural" in prose(cf.xtabs("n ~ frm + to", moves, subset="frm != to"))
    data = random_rows(0)
    fit = cf.catanova("r ~ a + b", data, subset="a != 'a0' | b != 'b1'")
    assert fit.nobs == len(data.query("a != 'a0' or b != 'b1'"))


@pytest.mark.parametrize("subset", ["n > 0", "year == 1"])
def test_a_cell_that_is_merely_empty_is_an_observed_zero(case, subset):
    moves = case("moves").assign(year=1)
    moves.loc[1, "n"] = 0
    data = pd.concat([moves.query("n > 0"), case("moves").assign(year=2)], ignore_index=True)
    fit = cf.loglin("n ~ frm + to", moves if subset == "n > 0" else data, subset=subset)
    expected = stats.chi2_contingency(moves["n"].to_numpy().reshape(4, 4), lambda_=0)
    assert (fit.statistic, fit.df) == (pytest.approx(expected.statistic), 9)


# ---- A blank count


@pytest.mark.parametrize(
    "call",
    [
        lambda data: cf.chisq_test("n ~ a + b", data),
        lambda data: cf.fisher_test("b ~ a", data, freq="n"),
        lambda data: cf.xtabs("n ~ a + b", data),
        lambda data: cf.loglin("n ~ a + b", data),
        lambda data: cf.proportions("b ~ a", data, freq="n"),
        lambda data: cf.catanova("b ~ a", data, freq="n"),
        lambda data: cf.odds_ratio("b ~ a", data, freq="n"),
    ],
)
def test_a_blank_count_is_not_zero(case, case_path, call):
    for data in (case("blank_count"), case_path("blank_count")):
        with pytest.raises(cf.DataError, match="missing in the cell a = y, b = v"):
            call(data)


def test_a_blank_count_of_one_variable():
    with pytest.raises(cf.DataError, match="in the cell a = z"):
        cf.gof_test("n ~ a", {"a": [*"xyz"], "n": [30, 40, None]})


def test_a_blank_count_that_leaves_no_zero_gives_a_warning():
    data = pd.read_csv(io.StringIO("a,b,n\nx,u,20\nx,v,22\nx,v,\ny,u,19\ny,v,25\nz,u,\nz,v,"))
    with pytest.warns(cf.DataWarning, match="'n' is missing in 3 rows"):
        assert cf.catanova("b ~ a", data, freq="n").nobs == 86


def test_loglin_can_leave_out_a_blank_count(case):
    moves = case("moves")
    moves["n"] = moves["n"].mask(moves["frm"] == moves["to"])
    with pytest.warns(cf.DataWarning, match="structural"):
        fit = cf.loglin("n ~ frm + to", moves, subset="!is.na(n)")
    assert fit.statistic == printed("0.5930")


def test_a_condition_on_the_counts_does_not_hide_a_blank(case):
    with pytest.raises(cf.DataError, match="a blank is not 0"):
        cf.chisq_test("n ~ a + b", case("blank_count"), subset="n > 0")


def test_a_blank_among_columns_of_counts_gives_a_warning():
    data = {"g": [*"abc"], "yes": [10, 20, None], "no": [15, 9, 30]}
    with pytest.warns(cf.DataWarning, match="missing in 1 row, whose cases are left out"):
        assert cf.catanova("cbind(yes, no) ~ g", data).nobs == 54


def test_a_mask_that_leaves_out_only_zeros_rules_nothing_out(case):
    moves = case("moves")
    moves.loc[1, "n"] = 0
    assert cf.loglin("n ~ frm + to", moves, subset=moves["n"] > 0).df == 9


def test_structural_zeros_are_not_lost_on_the_way(case):
    options = {"freq": "n", "subset": "frm != to"}
    with pytest.warns(cf.StatisticalWarning, match="cannot treat it as observed"):
        cf.screen("to ~ frm", case("moves"), **options)
    table = cf.xtabs("to ~ frm", case("moves"), **options)
    with pytest.warns(cf.StatisticalWarning, match="structural zeros"):
        cf.loglin(table)
