"""Every figure that Minka prints in "Response tables", and his algorithm."""

import numpy as np
import pandas as pd
import pytest

import catformula as cf
from tests.helpers import all_printed, prose, random_rows

FORMULA = "Rate ~ Age + Gender"
both_fits = pytest.mark.parametrize("analyse", [cf.aov, cf.backfit])


def test_the_response_table(deaths):
    table = cf.rtable(FORMULA, deaths)
    assert (table.index.name, table.columns.name, table.columns.tolist()) == (
        "Age",
        "Gender",
        ["Female", "Male"],
    )
    np.testing.assert_allclose(
        table.T, [[8.55, 12.65, 19.8, 33, 52.15], [13.55, 21.2, 31.95, 47.8, 68.55]]
    )


@both_fits
def test_effects(deaths, analyse):
    tables = analyse(FORMULA, deaths).model_tables()
    assert tables["Age"].tolist() == all_printed("-19.870 -13.995 -5.045 9.480 29.430")
    assert tables["Gender"].to_dict() == pytest.approx({"Female": -5.69, "Male": 5.69})


@both_fits
def test_fitted_and_residual_tables(deaths, analyse):
    fit, observed = analyse(FORMULA, deaths), cf.rtable(FORMULA, deaths)
    fitted = [[5.36, 11.235, 20.185, 34.71, 54.66], [16.74, 22.615, 31.565, 46.09, 66.04]]
    female = np.array([3.19, 1.415, -0.385, -1.71, -2.51])
    np.testing.assert_allclose(cf.rtable(fit).T, fitted)
    np.testing.assert_allclose((observed - fit.rtable()).T, [female, -female])
    pd.testing.assert_frame_equal(fit.rtable("residual"), observed - fit.rtable())
    pd.testing.assert_frame_equal(fit.rtable("observed"), observed)


def test_sums_of_squares(deaths):
    assert cf.aov(FORMULA, deaths).anova()["sum_sq"].tolist() == all_printed(
        "6288.497 647.522 289.173"
    )


@both_fits
def test_unbalanced_effects_average_zero_over_the_cases(kenton, analyse):
    effects = analyse("Sales ~ factor(Design)", kenton).model_tables()["factor(Design)"]
    assert effects.tolist() == all_printed("-4.031579 -5.231579 0.868421 8.568421")


def test_balanced_effects_and_their_errors(deaths):
    fit = cf.aov("Rate ~ Age * Gender", deaths)
    tables, means = fit.model_tables(se=True), cf.rtable(FORMULA, deaths).to_numpy()
    interaction = means - means.mean(axis=0) - means.mean(axis=1, keepdims=True) + means.mean()
    np.testing.assert_allclose(tables["Age:Gender"]["estimate"].unstack(), interaction)
    for term, df in (("Age", 4), ("Gender", 1), ("Age:Gender", 4)):
        np.testing.assert_allclose(tables[term]["se"], np.sqrt(fit.scale * df / 20))


@pytest.mark.parametrize("side", ["a * c + b", "c * b * a", "a / c"])
def test_unbalanced_effects_rebuild_the_fit_and_vanish_over_their_margins(side):
    rows = random_rows(1, n=400)
    fit = cf.aov(f"y ~ {side}", rows)
    tables, rebuilt = fit.model_tables(), np.full(len(rows), rows["y"].mean())
    for term, effects in tables.items():
        names = term.split(":")
        by_row = rows.join(effects.rename("effect"), on=names if len(names) > 1 else term)["effect"]
        rebuilt += by_row
        for inner in (t.split(":") for t in tables if set(t.split(":")) < set(names)):
            np.testing.assert_allclose(
                by_row.groupby([rows[k] for k in inner]).sum().dropna(), 0, atol=1e-9
            )
    np.testing.assert_allclose(rebuilt, fit.fittedvalues)


def test_effects_depend_on_neither_order_nor_coding():
    rows = random_rows(2)
    first = cf.aov("y ~ x + a * b", rows).model_tables(se=True)
    second = cf.aov("y ~ 0 + b + a + a:b + scale(x)", rows, contrasts="sum").model_tables(se=True)
    assert list(first) == ["a", "b", "a:b"]
    for term, table in first.items():
        pd.testing.assert_frame_equal(table, second[term])


def test_backfitting_agrees_with_least_squares():
    rows = random_rows(3, n=70, levels=(3, 4, 5, 2))
    options = {"freq": "n", "weights": "w"}
    fit, exact = (
        cf.backfit("y ~ a + b + c + d", rows, **options),
        cf.aov("y ~ a + b + c + d", rows, **options),
    )
    assert (fit.converged, fit.connected) == (True, True)
    assert 2 < fit.iterations < 200
    assert f"{fit.iterations} (converged)" in prose(fit)
    pd.testing.assert_series_equal(fit.resid, exact.resid, atol=1e-8)
    for term, effects in exact.model_tables().items():
        pd.testing.assert_series_equal(fit.model_tables()[term], effects, atol=1e-8)


def test_backfitting_says_when_it_has_not_converged():
    with pytest.warns(cf.CatformulaWarning, match="not converged in 2 iterations"):
        assert not cf.backfit("y ~ a + b + c", random_rows(3, n=40), max_iter=2).converged


@pytest.mark.parametrize(
    "columns",
    [
        {"a": "ppqqrrss", "b": "uvuvwxwx"},
        {
            "a": "ppqqppqq",
            "b": "uvuvuvuv",
            "c": "kllmkllm",
        },  # c is a + b, though each two are linked
    ],
)
def test_a_disconnected_design_is_flagged(columns):
    rows = pd.DataFrame({name: list(text) for name, text in columns.items()}).assign(
        y=[1, 4, 2, 8, 5, 7, 3, 9]
    )
    with pytest.warns(cf.CatformulaWarning, match="disconnected"):
        fit = cf.backfit("y ~ .", rows)
    exact = cf.aov("y ~ .", rows)
    np.testing.assert_allclose(fit.fittedvalues, exact.fittedvalues)
    assert exact.model_tables()["a"].isna().all()


def test_backfit_takes_only_a_sum_of_factors():
    for side in ("a * b", "a + I(x)"):
        with pytest.raises(cf.FormulaError, match="use aov"):
            cf.backfit(f"y ~ {side}", random_rows(0))


def test_tables_of_other_shapes(deaths, case):
    three_way = cf.rtable("Rate ~ Age + Gender + Residence", deaths)
    assert three_way.loc[("70-74", "Male"), "Urban"] == pytest.approx(71.1)
    assert cf.rtable("Rate ~ Gender", deaths)["Rate"].tolist() == pytest.approx([25.23, 36.61])
    assert np.isnan(cf.rtable("y ~ a + b", case("empty_cell")).loc["r", "u"])
    with pytest.warns(cf.CatformulaWarning, match="Left out 2 rows"):
        cf.rtable("y ~ g", case("missing"))
