import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import catformula as cf
from tests.helpers import expand, random_rows

TRANSFORMS = [
    "poly(x, 3)",
    "poly(x, 2, raw=TRUE)",
    "scale(x)",
    "cut(x, 3)",
    "cut(x, quantile(x, 0:4/4), include.lowest=TRUE)",
    "I(x - np.mean(x))",
    "I(x > median(x))",
    "standardize(x) + center(w)",
    "relevel(factor(a), ref='a2')",
    "factor(a, labels=c('p', 'q', 'q'))",
    "as.numeric(factor(c))",
    "I(a %in% c('a0', 'a2'))",
    "ifelse(a == 'a1', 'one', b)",
    "np.log(w) + exp(x) + sqrt(w)",
]


@pytest.mark.parametrize("side", TRANSFORMS)
def test_transforms_respect_freq(side):
    rows = random_rows(4)
    counted, expanded = (
        cf.aov(f"y ~ {side}", rows, freq="n"),
        cf.aov(f"y ~ {side}", expand(rows, "n")),
    )
    pd.testing.assert_frame_equal(counted.coefficients(), expanded.coefficients())


@pytest.mark.parametrize("side", TRANSFORMS)
def test_transforms_are_remembered_for_predict_even_through_a_pickle(side):
    rows = random_rows(4)
    fit = cf.aov(f"y ~ {side}", rows)
    few = rows.iloc[[7, 3]]
    np.testing.assert_allclose(
        pickle.loads(pickle.dumps(fit)).predict(few), fit.fittedvalues[few.index]
    )


@pytest.mark.parametrize(
    "side",
    [
        "C(c, Sum)",
        "C(c, Sum(omit='c1'))",
        "C(c, Treatment('c2'))",
        "C(c, Treatment(reference=1))",
        "C(c, Helmert)",
        "C(c, Diff)",
        "C(c, Poly)",
        "C(c, Poly([1, 2, 5, 9]))",
        "C(c, levels=['c3', 'c1', 'c0', 'c2'])",
        "C(a, Sum) * C(b, Sum) + np.power(w, 2)",
        "Q('x') + standardize(w)",
    ],
)
def test_patsy_spellings_mean_what_they_do_in_statsmodels(side):
    rows = random_rows(5)
    ours, theirs = cf.aov(f"y ~ {side}", rows).params, smf.ols(f"y ~ {side}", rows).fit().params
    np.testing.assert_allclose(ours[theirs.index], theirs)


def test_a_transformed_response_can_learn_from_the_data():
    rows = random_rows(6)
    cases = expand(rows, "n")
    scaled = cases.assign(y=(cases["y"] - cases["y"].mean()) / cases["y"].std())
    fit = cf.aov("scale(y) ~ a", rows, freq="n")
    pd.testing.assert_frame_equal(fit.anova(), cf.aov("y ~ a", scaled).anova())
    np.testing.assert_allclose((fit.resid + fit.fittedvalues).repeat(rows["n"]), scaled["y"])


def test_values_that_a_transform_loses_are_reported():
    rows = pd.DataFrame({"x": [0, 1, 2, 3, 4, 5], "y": [1.0, 2, 4, 3, 6, 5]})
    with pytest.warns(cf.CatformulaWarning, match="no level for the values in 1 row"):
        assert cf.aov("y ~ cut(x, c(0, 2, 5))", rows).nobs == 5
    for text in ("y ~ log(x)", "log(x) ~ y", "y ~ sqrt(x - 1)"):
        with pytest.raises(cf.DataError, match="infinite or undefined in 1 row"):
            cf.aov(text, rows)


def test_an_ordered_categorical_scores_by_position():
    rows = random_rows(7)
    order = ["c2", "c0", "c3", "c1"]
    rows["c"] = pd.Categorical(rows["c"], order, ordered=True)
    by_hand = cf.aov("y ~ k", rows.assign(k=rows["c"].cat.codes + 1))
    fit = cf.aov("y ~ I(c)", rows)
    np.testing.assert_allclose(fit.params, by_hand.params)
    assert fit.predict({"c": "c3"}).item() == pytest.approx(by_hand.predict({"k": 3}).item())
    assert cf.xtabs("~ I(c >= 'c3')", rows).loc[True, "count"] == rows["c"].isin(order[2:]).sum()


@pytest.mark.parametrize(
    ("side", "params"),
    [
        ('I(dose %in% c("0.5", "1"))', [10, -6.5]),
        ('I(dose == "1")', [5.75, -0.25]),
        ('I(flag != "FALSE")', [19 / 3, -4 / 3]),
        ('factor(dose, levels=c("2", "1", "0.5"))', [10, -4.5, -8.5]),
        ('relevel(factor(dose), ref="1")', [5.5, -4, 4.5]),
    ],
)
def test_a_quoted_level_is_matched_as_r_prints_it(side, params):
    rows = {"dose": [0.5, 0.5, 1, 1, 2, 2], "flag": [True, False] * 3, "y": [1, 2, 5, 6, 9, 11]}
    assert cf.aov(f"y ~ {side}", rows).params.tolist() == pytest.approx(params)


@pytest.mark.parametrize("side", ["as.numeric(k)", "as.numeric(m)", "I(o > 'lo')", "poly(o, 2)"])
def test_new_data_is_read_with_the_types_of_the_fit(side):
    plain = pd.DataFrame(
        {"k": [10, 20, 40] * 2, "o": ["lo", "mid", "hi"] * 2, "y": [1, 2, 4, 2, 3, 7]}
    )
    ordered = pd.CategoricalDtype(["lo", "mid", "hi"], ordered=True)
    fit = cf.aov(f"y ~ {side}", plain.assign(m=plain["k"]).astype({"k": "category", "o": ordered}))
    new = plain.assign(m=pd.Categorical(plain["k"]), o=pd.Categorical(plain["o"], ordered=True))
    np.testing.assert_allclose(fit.predict(new), fit.fittedvalues)
