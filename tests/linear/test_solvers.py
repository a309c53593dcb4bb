"""Tables come from statsmodels' WLS on patsy's designs, and the sparse solver agrees."""

import numpy as np
import pandas as pd
import patsy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from statsmodels.regression.linear_model import WLS

import catformula as cf
from catformula.cli import main
from catformula.linear.solvers import factorization
from tests.helpers import SOLVER_PATHS, on_solver_path, printed, random_rows

MOVE = "Move ~ Race + Gender + Location"
SIDES = [
    *("a + b + c", "a * b + c", "a * b * c", "a / b + c", "a:b + a:c", "0 + a + b"),
    *("a * I(n) + c", "a + poly(n, 2):b", "a + b + I(n) + I(2 * n)"),
]


def test_the_main_job_fits_its_design_by_wls_on_patsys_columns(monkeypatch, capsys):
    coded, fitted = [], []
    build, fit = patsy.build_design_matrices, WLS.fit

    def record_design(*arguments, **options):
        matrices = build(*arguments, **options)
        coded.append(np.asarray(matrices[0]))
        return matrices

    def record_fit(self, *arguments, **options):
        fitted.append(self.exog)
        return fit(self, *arguments, **options)

    monkeypatch.setattr(patsy, "build_design_matrices", record_design)
    monkeypatch.setattr(WLS, "fit", record_fit)
    monkeypatch.setattr(factorization, "solve_sparsely", None)
    assert main(["catanova", MOVE, "--dataset", "move"]) == 0
    assert "1520.957" in capsys.readouterr().out
    assert [matrix.shape for matrix in fitted] == [(8, 4), (8, 8)]
    for matrix, dummies in zip(fitted, coded, strict=True):
        np.testing.assert_array_equal(matrix > 0, dummies)


def test_tau_f_and_the_map_are_computed_from_those_fits(monkeypatch, move, kenton):
    fit = WLS.fit

    def halve(self, *arguments, **options):
        return fit(WLS(self.endog / 2, self.exog, self.weights), *arguments, **options)

    monkeypatch.setattr(WLS, "fit", halve)
    halved = cf.catanova(MOVE, move, freq="count")
    assert 4 * halved.tau == printed("0.112239")
    assert 2 * halved.mnsca().singular_values.iloc[0] == printed("0.269150")
    assert 4 * cf.aov("Sales ~ factor(Design)", kenton).anova()["sum_sq"].iloc[0] == printed(
        "588.2211"
    )


def every_table(analyse, formula, rows, **options):
    fit = analyse(formula, rows, freq="count", **options)
    tables = [fit.anova(1), fit.anova(2), fit.importance().to_frame(), fit.effect("a").to_frame()]
    for method in (lambda: fit.anova(3), lambda: fit.trend("a"), lambda: fit.pairwise("a")):
        try:
            tables.append(method())
        except cf.DesignError:
            tables.append(pd.DataFrame())
    if analyse is cf.catanova:
        tables.append(fit.mnsca("model").distances(squared=True))
    return tables


@pytest.mark.slow
@settings(max_examples=10)
@given(st.integers(0, 10_000), st.sampled_from(SIDES), st.sampled_from([25, 60, 300]))
@pytest.mark.filterwarnings("ignore::catformula.CatformulaWarning")
@pytest.mark.parametrize("solver_path", list(SOLVER_PATHS)[1:])
def test_the_sparse_solver_agrees_with_wls(solver_path, seed, side, n):
    rows = random_rows(seed, n).assign(count=40, town=np.arange(n) % 12)
    fits = [(cf.catanova, "r", {}), (cf.aov, "y", {"weights": "w"})]
    if n > 100:  # with a case or two in a cell, a design's variance is only rounding error
        fits += [
            (cf.catanova, "r", {"survey": cf.Survey(weights="w"), "ordered": True}),
            (cf.aov, "y", {"survey": cf.Survey(weights="w", cluster="town")}),
        ]
    for analyse, response, options in fits:
        by_wls = every_table(analyse, f"{response} ~ {side}", rows, **options)
        with on_solver_path(solver_path):
            tuned = every_table(analyse, f"{response} ~ {side}", rows, **options)
        for one, other in zip(by_wls, tuned, strict=True):
            pd.testing.assert_frame_equal(one, other, rtol=1e-7, atol=1e-10)


def test_a_covariate_that_barely_varies_is_still_fitted():
    x = np.arange(6.0)
    fit = cf.aov("y ~ t", {"t": 1.7e9 + x, "y": x + (x % 3 == 1)})
    assert fit.params["t"] == pytest.approx(1, rel=1e-5)
    assert fit.anova()["sum_sq"].tolist() == pytest.approx([17.5, 4 / 3], rel=1e-5)
