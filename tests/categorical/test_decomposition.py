import numpy as np
import pandas as pd
import patsy
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import catformula as cf
from catformula.inference import profiles
from catformula.inference.counts import null_tables, robust_pvalue
from tests.helpers import (
    SMALL_LEVELS,
    SOLVER_PATHS,
    all_printed,
    expand,
    on_solver_path,
    projector,
    prose,
    random_rows,
)
from tests.inference import definitions

SIDES = ["a + b + c", "a * b + c", "a * b * c", "a / b + c", "a:b + c", "a * I(n) + c"]
designs = given(st.integers(0, 10_000), st.sampled_from(SIDES), st.sampled_from([15, 40, 300]))


@pytest.fixture(autouse=True)
def few_random_tables(monkeypatch):
    monkeypatch.setattr(null_tables, "FEWEST_DRAWS", 49)
    monkeypatch.setattr(null_tables, "MOST_DRAWS", 49)


def tables(fit):
    found = [fit.anova(1), fit.anova(2), fit.importance().to_frame()]
    try:
        return [*found, fit.anova(3)]
    except cf.DesignError:
        return found


def check_same_tables(first, second):
    for one, other in zip(tables(first), tables(second), strict=True):
        pd.testing.assert_frame_equal(one, other, rtol=1e-7, atol=1e-10)


@pytest.mark.slow
@SMALL_LEVELS
@settings(max_examples=60)
@designs
def test_the_parts_add_up_to_the_total(seed, side, n):
    rows = random_rows(seed, n).assign(count=2)
    fit = cf.catanova(f"r ~ {side}", rows, freq="count")
    for table in (fit.anova(), fit.decompose(fit.terms[1])):
        columns = table[["df", "tau", "C"]]
        np.testing.assert_allclose(columns.iloc[:-1].sum(), columns.loc["Total"])
    assert fit.importance().sum() == pytest.approx(fit.tau_model)


@pytest.mark.slow
@SMALL_LEVELS
@settings(max_examples=40)
@designs
@pytest.mark.filterwarnings("ignore:This looks like a table of counts")
def test_freq_equals_the_expanded_rows(seed, side, n):
    rows = random_rows(seed, n).assign(count=np.random.default_rng(seed).integers(0, 4, n))
    assume(rows.query("count > 0")["r"].nunique() > 1)
    check_same_tables(
        cf.catanova(f"r ~ {side}", rows, freq="count"), cf.catanova(f"r ~ {side}", expand(rows))
    )


@pytest.mark.slow
@settings(max_examples=40)
@designs
def test_row_order_level_order_and_coding_change_no_table(seed, side, n):
    rows, generator = random_rows(seed, n).assign(count=1), np.random.default_rng(seed)
    reordered = {
        k: pd.Categorical(rows[k], generator.permutation(rows[k].unique().tolist())) for k in "abcr"
    }
    shuffled = rows.assign(**reordered).sample(frac=1, random_state=seed)
    fit = cf.catanova(f"r ~ {side}", rows, freq="count")
    check_same_tables(fit, cf.catanova(f"r ~ {side}", shuffled, freq="count", contrasts="sum"))
    check_same_tables(fit, cf.catanova(f"r ~ 0 + {side}", shuffled, freq="count"))


@pytest.mark.parametrize("by_rows", [True, False])
@pytest.mark.parametrize(
    ("terms", "held"),
    [
        ("a", "1"),
        ("b", "a"),
        ("c", "a + b"),
        ("a:b", "a + b + c"),
        ("a:b:c", "a + b + c"),
        ("I(x)", "a + c"),
        ("a", "I(x)"),
    ],
)
@pytest.mark.parametrize("solver_path", SOLVER_PATHS)
def test_the_robust_pvalue_follows_its_definition(monkeypatch, solver_path, by_rows, terms, held):
    monkeypatch.setattr(profiles, "_rows_are_cheaper", lambda *_: by_rows)
    monkeypatch.setattr(robust_pvalue, "_are_ample", lambda *_: True)
    rows = random_rows(11, n=150, responses=4)
    with on_solver_path(solver_path):
        ours = cf.catanova("r ~ a + b + c + I(x)", rows).effect(terms, given=held)["pvalue_robust"]
    assert ours == pytest.approx(
        definitions.robust_pvalue(rows, "r", held, f"{held} + {terms}"), rel=1e-8, abs=0
    )


def test_both_pvalues_agree_for_the_total_of_a_binary_response():
    fit = cf.catanova("r ~ a + b", random_rows(1, n=2000, responses=2))
    assert fit.pvalue_robust == pytest.approx(fit.pvalue, rel=1e-10, abs=0)


@pytest.mark.parametrize(
    ("side", "count"), [("a", 1), ("a + b + c + d", 75), ("a * b", 6), ("a / b", 2)]
)
def test_the_number_of_decompositions(side, count):
    table = cf.catanova(f"r ~ {side}", random_rows(3, n=9000, levels=(2, 2, 2, 2))).decompositions()
    assert table.index.get_level_values(0).unique().tolist() == list(range(1, count + 1))


def test_too_many_decompositions_are_refused():
    fit = cf.catanova("r ~ (a + b + c + d + e + f)^2", random_rows(3, levels=(2,) * 6))
    with pytest.raises(cf.LimitError, match="decompositions; the limit is 5,000"):
        fit.decompositions()


def test_coefficients_under_each_coding(case):
    def params(side, **options):
        return cf.catanova(f"r ~ {side}", case("cat_response"), freq="n", **options).params

    assert params("g").columns.tolist() == ["maybe", "no", "yes"]
    assert params("g").loc["Intercept"].tolist() == all_printed("0.250000 0.666667 0.083333")
    assert params("g").loc["g[T.b]"].tolist() == all_printed("0.057692 -0.512821 0.455128")
    a, b = np.array([3, 8, 1]) / 12, np.array([4, 2, 7]) / 13
    np.testing.assert_allclose(params("g", contrasts="sum"), [(a + b) / 2, (a - b) / 2])
    np.testing.assert_allclose(params("g - 1", contrasts="sum"), [a, b])


def test_fitted_values_and_predictions_are_least_squares_on_the_cases():
    rows = random_rows(4)
    fit = cf.catanova("r ~ a + b + poly(x, 2)", rows)
    expected = projector(patsy.dmatrix("a + b + x + I(x**2)", rows)) @ pd.get_dummies(
        rows["r"]
    ).to_numpy(float)
    np.testing.assert_allclose(fit.predict(rows), expected, atol=1e-12)
    by_cell = fit.fittedvalues.loc[pd.MultiIndex.from_frame(rows[["a", "b", "x"]])]
    np.testing.assert_allclose(by_cell, expected, atol=1e-12)


def test_predicting_where_the_data_cannot_tell(move):
    fit = cf.catanova(
        "Move ~ Race * Gender", move.query("Race == 'Black' or Gender == 'Male'"), freq="count"
    )
    new = pd.DataFrame({"Race": ["Black", "White", None], "Gender": "Female"}, index=list("pqr"))
    with pytest.warns(cf.CatformulaWarning, match="NaN for 1 row"):
        assert fit.predict(new)["Stay"].isna().to_dict() == {"p": False, "q": True, "r": True}
    with pytest.raises(cf.DataError, match="no level 'Other'"):
        fit.predict({"Race": "Other", "Gender": "Male"})
    with pytest.raises(cf.DataError, match="no column 'Gender'"):
        fit.predict({"Race": ["Black"]})


@pytest.mark.slow
@pytest.mark.parametrize("contrasts", ["treatment", "sum", "helmert"])
@pytest.mark.parametrize("side", ["a * b * c", "a * poly(x, 2) + c", "0 + a + b", "a / c"])
@pytest.mark.parametrize("solver_path", list(SOLVER_PATHS)[1:])
def test_the_solver_paths_for_large_designs_agree_with_wls(side, contrasts, solver_path):
    def results():
        fit = cf.catanova(f"r ~ {side}", random_rows(5, n=60), contrasts=contrasts)
        return fit.params, fit.bse, fit.emmeans("a")

    with on_solver_path(solver_path):
        found = results()
    for ours, theirs in zip(found, results(), strict=True):
        pd.testing.assert_frame_equal(ours, theirs, rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.effect("Rase"), "Did you mean 'Race'"),
        (lambda fit: fit.effect("Race", given="Race"), "named twice"),
        (lambda fit: fit.effect(3), "as text"),
        (lambda fit: fit.decompose("Race", "Race + Gender"), "named twice"),
        (lambda fit: fit.decompose("Race:Gender"), "not a term of"),
        (lambda fit: fit.anova(4), "one of 1, 2, 3"),
        (lambda fit: fit.emmeans("Race + Gender"), "takes one term"),
        (lambda fit: fit.tau_conf_int(95), "between 0 and 1"),
    ],
    ids=range(8),
)
def test_bad_requests_are_explained(move_fit, call, message):
    with pytest.raises(cf.CatformulaError, match=message):
        call(move_fit)


def test_scores_alone_need_an_intercept():
    with pytest.raises(cf.FormulaError, match="intercept"):
        cf.catanova("r ~ 0 + I(x)", random_rows(0))


def test_footnotes_appear_only_where_they_are_needed(move_fit):
    table = pd.DataFrame(
        {"a": list("ppqq"), "b": list("uvuv"), "yes": [0, 1, 1, 19], "no": [20, 19, 19, 1]}
    )
    text = prose(cf.catanova("cbind(yes, no) ~ a + b", table))
    assert text.count("Some counts are small") == 1
    assert "outside [0, 1] in 1 cell" in text
    rare = pd.DataFrame(
        {
            "g": list("pq"),
            "x": [113, 87],
            "y": [87, 113],
            "z": [1, 1],
            "w": [1, 1],
            "v": [1, 1],
            "u": [1, 1],
        }
    )
    rare[["x", "y"]] = [[109, 91], [91, 109]]
    assert "disagree at 5% for 'g', 'Total'" in prose(
        cf.catanova("cbind(x, y, z, w, v, u) ~ g", rare)
    )
    assert len(move_fit.summary().notes) == 1
