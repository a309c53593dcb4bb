"""Arithmetic on the left, splines, ranks, contrast matrices and the caller's own names."""

import pickle
from fractions import Fraction

import numpy as np
import pandas as pd
import patsy
import patsy.builtins
import pytest
from scipy import stats
from statsmodels.formula.api import ols

import catformula as cf
from tests.helpers import SMALL_LEVELS, expand, random_rows

ROWS = random_rows(8)
CASES = expand(ROWS, "n")


def box_cox(y, lam):
    return (y**lam - 1) / lam


@pytest.mark.parametrize(
    ("left", "values"),
    [
        ("1/w", 1 / ROWS["w"]),
        ("-y", -ROWS["y"]),
        ("(y + x) / 2", (ROWS["y"] + ROWS["x"]) / 2),
        ("w^2", ROWS["w"] ** 2),
        ("100 * log(w)", 100 * np.log(ROWS["w"])),
        ("bc(w, lam)", stats.boxcox(ROWS["w"], 0.5)),
    ],
)
def test_arithmetic_on_the_left(left, values):
    fit = cf.aov(f"{left} ~ a", ROWS, env={"bc": box_cox, "lam": 0.5})
    np.testing.assert_allclose(fit.params, ols("v ~ a", ROWS.assign(v=values)).fit().params)


def test_a_sum_of_counts_on_the_left_points_to_cbind():
    with pytest.raises(cf.FormulaError, match=r"cbind\(a, b\)"):
        cf.catanova("n + w ~ a", ROWS)


@pytest.mark.parametrize("ties", ["average", "min", "max"])
def test_rank_counts_each_case(ties):
    fit = cf.aov(f"rank(x, ties.method='{ties}') ~ a", ROWS, freq="n")
    ranked = CASES.assign(v=stats.rankdata(CASES["x"], ties))
    np.testing.assert_allclose(fit.params, ols("v ~ a", ranked).fit().params)


@SMALL_LEVELS
def test_interaction_has_rs_labels_and_order():
    fit = cf.aov("y ~ 0 + interaction(a, b)", ROWS)
    means = ROWS.groupby(["b", "a"])["y"].mean()
    assert fit.params.index.tolist() == [f"interaction(a, b)[{a}.{b}]" for b, a in means.index]
    np.testing.assert_allclose(fit.params, means)
    assert fit.predict({"a": "a2", "b": "b1"})[0] == pytest.approx(means["b1", "a2"])
    with pytest.raises(cf.FormulaError, match=r"both called '1\.1\.1'"):
        cf.aov("y ~ interaction(a, b)", {"y": [1, 2], "a": ["1.1", "1"], "b": ["1", "1.1"]})


@pytest.mark.parametrize(
    "spline",
    [
        "bs(x, df=5)",
        "bs(x, knots=[-1, 0.5], degree=2)",
        "cr(x, df=4, constraints='center')",
        "cr(x, df=5) - 1",
    ],
)
def test_splines_are_patsys_on_the_expanded_rows(spline):
    fit, theirs = cf.aov(f"y ~ {spline}", ROWS, freq="n"), ols(f"y ~ {spline}", CASES).fit()
    np.testing.assert_allclose(fit.params, theirs.params, atol=1e-9)
    new = pd.DataFrame({"x": [-0.3, 1.01]})
    np.testing.assert_allclose(fit.predict(new), theirs.predict(new))
    assert not fit.coefficients()["meaning"].str.contains("degree [0-9] of").any()


def test_a_b_spline_does_not_extrapolate():
    with pytest.raises(cf.FormulaError, match="Widen it"):
        cf.aov("y ~ bs(x, df=4)", ROWS).predict({"x": 50})


@SMALL_LEVELS
def test_contr_sdif_gives_successive_differences():
    means = ROWS.groupby("c")["y"].mean()
    np.testing.assert_allclose(cf.aov("y ~ C(c, contr.sdif)", ROWS).params[1:], np.diff(means))


MATRIX = [[2, 0], [-1, 1], [-1, -1]]


@pytest.mark.parametrize(
    ("coding", "given"),
    [
        ("[[2, 0], [-1, 1], [-1, -1]]", None),
        ("cbind(first=c(2, -1, -1), second=c(0, 1, -1))", None),
        ("matrix(c(2, -1, -1, 0, 1, -1), ncol=2)", None),
        ("M", np.array(MATRIX)),
        ("M", pd.DataFrame(MATRIX, ["a0", "a1", "a2"], ["first", "second"])[::-1]),
        ("M", patsy.ContrastMatrix(MATRIX, ["[first]", "[second]"])),
    ],
)
def test_a_contrast_matrix(coding, given):
    fit = cf.aov(f"y ~ C(a, {coding})", ROWS, env={"M": given})
    np.testing.assert_allclose(fit.params, ols(f"y ~ C(a, {MATRIX})", ROWS).fit().params)
    assert fit.params.index[1].endswith(("[custom0]", "[first]"))
    assert fit.coefficients()["meaning"].iloc[1] == "0.3333 a0 - 0.1667 a1 - 0.1667 a2"


def test_too_few_contrasts_are_completed_as_in_r():
    fit = cf.aov("y ~ C(a, c(2, -1, -1))", ROWS)
    np.testing.assert_allclose(fit.params[:2], ols(f"y ~ C(a, {MATRIX})", ROWS).fit().params[:2])
    assert fit.df_model == 2


@pytest.mark.parametrize(
    ("coding", "message"),
    [("c(1, -1)", "has 2 rows"), ("c(1, 1, 1)", "at most 2 columns"), ("3", "or a matrix")],
)
def test_bad_contrast_matrices(coding, message):
    with pytest.raises(cf.FormulaError, match=message):
        cf.aov(f"y ~ C(a, {coding})", ROWS)


def test_polynomial_coding_is_exact_at_high_degree():
    n = 60
    x = [Fraction(2 * i - n + 1, 2) for i in range(n)]
    exact = [[Fraction(1)] * n, x]
    for k in range(1, n - 1):  # the recurrence of the discrete Chebyshev polynomials
        step = Fraction(k * k * (n * n - k * k), 4 * (4 * k * k - 1))
        exact.append([t * p - step * q for t, p, q in zip(x, exact[-1], exact[-2], strict=True)])
    expected = np.array(exact[1:], dtype=float).T
    fit = cf.aov("y ~ C(g, Poly)", {"g": range(n), "y": np.sin(np.arange(n))})
    ours = fit.model_matrix().iloc[:, 1:]
    np.testing.assert_allclose(ours, expected / np.linalg.norm(expected, axis=0), atol=1e-12)
    assert [name[10:] for name in ours.columns[:4]] == [".Linear", ".Quadratic", ".Cubic", "^4"]


def test_own_functions_serve_prediction_terms_and_pickles():
    env = {"side": lambda x, at: np.where(x > at, "high", "low"), "edge": 0.2, "bc": box_cox}
    fit = cf.aov("y ~ side(x, at=edge) + bc(w, 2)", ROWS, env=env)
    theirs = ols("y ~ I(x <= 0.2) + I((w**2 - 1) / 2)", ROWS).fit()
    np.testing.assert_allclose(fit.predict(ROWS[:5]), theirs.predict(ROWS[:5]))
    copy = pickle.loads(pickle.dumps(fit))
    expected = theirs.tvalues.iloc[1] ** 2
    assert copy.effect("side(x, at=edge)", given="bc(w, 2)")["F"] == pytest.approx(expected)
    with pytest.raises(cf.FormulaError, match="could not be pickled"):
        copy.predict(ROWS)


@pytest.mark.parametrize(
    "function",
    [lambda x: x - x.mean(), lambda x: x / x.max(), lambda x: pd.qcut(x, 3), stats.rankdata],
)
def test_a_function_of_the_whole_column_is_refused(function):
    with pytest.raises(cf.FormulaError, match="depends on the other rows"):
        cf.aov("y ~ f(x)", ROWS, env={"f": function})


def test_columns_come_before_env_and_nothing_else_is_looked_up():
    fit = cf.aov(
        "y ~ I(x * w) + C(a, Sum)", ROWS, env={"w": 0, "Sum": patsy.Sum, "C": patsy.builtins.C}
    )
    np.testing.assert_allclose(fit.fittedvalues, ols("y ~ x:w + a", ROWS).fit().fittedvalues)
    with pytest.raises(cf.FormulaError, match="env={'box_cox'"):
        cf.aov("y ~ box_cox(w, 2)", ROWS)
    with pytest.raises(cf.FormulaError, match="put a variable in the data"):
        cf.aov("y ~ z", ROWS, env={"z": ROWS["x"]})
    with pytest.raises(cf.OptionError, match="env must be a dict"):
        cf.aov("y ~ x", ROWS, env=1)
