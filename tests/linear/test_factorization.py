"""Submodels that come from one factorization equal plain WLS fits of the rows, one by one."""

import io
import math
import pickle
from collections import Counter

import numpy as np
import pandas as pd
import patsy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg
from statsmodels.regression.linear_model import WLS

import catformula as cf
from catformula.core import progress
from catformula.inference.counts import proportion_errors, score_intervals
from catformula.linear.solvers import factorization
from catformula.results import rows as table_rows
from tests.benchmarks.questionnaire import questionnaire
from tests.helpers import SOLVER_PATHS, on_solver_path, random_rows
from tests.inference.definitions import rao_scott

pytestmark = pytest.mark.filterwarnings("ignore::catformula.CatformulaWarning")

# The data nests `inner` in a, and `copy` repeats b. With few rows, interactions have empty cells.
SIDES = [
    *("a + b + c + d + e", "(a + b + c)^2 + d", "a * b * c", "a / inner + b", "a + inner + c"),
    *("b + c + copy", "a * I(x) + c + I(n)", "I(x) + I(2 * x) + a:I(n) + d", "I(year) * b + c"),
]


def awkward_rows(seed, n):
    rows = random_rows(seed, n, levels=(3, 2, 4, 5, 3))
    return rows.assign(
        inner=rows["a"] + rows["e"], copy=rows["b"], year=2000 + rows["n"] + rows["x"]
    )


def by_wls(rows, terms, responses, weights):
    """Fit one submodel to the rows; give its rank and its residual sum of squares."""
    # Interactions go in as whole indicators, so that no order of the terms changes their span.
    parts = [np.asarray(patsy.dmatrix(f"0 + {term}", rows)) for term in terms]
    design = np.hstack([np.ones((len(rows), 1)), *parts])
    design = linalg.orth(design / np.maximum(np.linalg.norm(design, axis=0), 1), rcond=1e-11)
    return design.shape[1], sum(WLS(y, design, weights).fit().ssr for y in responses.T)


def check_table(table, size, scale, rows, terms, type, responses, weights):
    members = {term: set(term.split(":")) for term in terms}
    for position, term in enumerate(terms):
        others = [other for other in terms if not members[term] <= members[other]]
        held = terms[:position] if type == 1 else others
        (low, before), (high, after) = (
            by_wls(rows, model, responses, weights) for model in (held, [*held, term])
        )
        assert table.loc[term, "df"] == (high - low) * scale[0]
        assert table.loc[term, size] * scale[1] == pytest.approx(before - after, abs=1e-7)


def check_against_wls(rows, side, type):
    ones, weights = np.ones(len(rows)), rows["w"].to_numpy()
    indicators = pd.get_dummies(rows["r"]).to_numpy(float)
    steps = indicators[:, ::-1].cumsum(axis=1)[:, :-1] if indicators.shape[1] > 2 else indicators
    for options, responses, by in [
        ({}, indicators, ones),
        ({"ordered": True, "survey": cf.Survey(weights="w")}, steps, weights),
    ]:
        fit = cf.catanova(f"r ~ {side}", rows, **options)
        scale = indicators.shape[1] - 1, by_wls(rows, [], responses, by)[1]
        check_table(fit.anova(type), "tau", scale, rows, fit.terms, type, responses, by)
    fit, y = cf.aov(f"y ~ {side}", rows, weights="w"), rows[["y"]].to_numpy()
    check_table(fit.anova(type), "sum_sq", (1, 1), rows, fit.terms, type, y, weights)
    assert fit.ssr == pytest.approx(by_wls(rows, fit.terms, y, weights)[1], abs=1e-8)


@pytest.mark.slow
@settings(max_examples=15)
@given(
    st.integers(0, 10_000),
    st.sampled_from(SIDES),
    st.sampled_from([30, 80, 400]),
    st.sampled_from([1, 2]),
)
@pytest.mark.parametrize("solver_path", SOLVER_PATHS)
def test_tables_agree_with_plain_wls_fits(solver_path, seed, side, n, type):
    with on_solver_path(solver_path):
        check_against_wls(awkward_rows(seed, n), side, type)


@pytest.mark.slow
@pytest.mark.parametrize("extra", ["", " + town", " + a:c + inner + I(year)"])
def test_so_they_do_at_the_size_of_a_survey(extra):
    towns = np.random.default_rng(0).integers(130, size=2500)
    rows = awkward_rows(1, 2500).assign(town=[f"t{town}" for town in towns])
    check_against_wls(rows, "a + b + c + d + I(x)" + extra, 2)


@pytest.mark.parametrize("solver_path", SOLVER_PATHS)
def test_a_covariate_far_from_zero_keeps_its_digits(solver_path):
    rows = random_rows(4, n=500).assign(t=lambda rows: np.round(100 * rows["x"]))
    with on_solver_path(solver_path):
        near, far = (cf.aov("y ~ a + t + b", rows.assign(t=rows["t"] + s)) for s in (0, 1.7e9))
        pd.testing.assert_frame_equal(far.anova(2), near.anova(2), rtol=1e-6)


@pytest.mark.parametrize("solver_path", SOLVER_PATHS)
@pytest.mark.parametrize("offset", [20240100, 10**8])
def test_a_date_that_is_aliased_with_its_wave_adds_no_column_of_rounding_error(solver_path, offset):
    rows = random_rows(0).assign(day=lambda rows: rows["a"].str[1].astype(int))
    near = cf.aov("y ~ day + a + c + b", rows)
    with on_solver_path(solver_path):
        far = cf.aov("y ~ day + a + c + b", rows.assign(day=rows["day"] + offset))
        found = far.anova(1), far.anova(2), far.importance().to_frame()
        assert far.params.isna().sum() == 1
    assert found[1]["df"].tolist() == [0, 1, 3, 1, 193]
    expected = near.anova(1), near.anova(2), near.importance().to_frame()
    for ours, theirs in zip(found, expected, strict=True):
        pd.testing.assert_frame_equal(ours, theirs, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("solver_path", SOLVER_PATHS)
def test_a_column_at_the_edge_of_being_aliased_costs_no_other_term_a_df(solver_path):
    rows = random_rows(1)
    for spread in np.geomspace(2, 12, 25):
        with on_solver_path(solver_path):
            fit = cf.aov("y ~ poly(t, 4, raw=TRUE) + c", rows.assign(t=2000 + spread * rows["x"]))
            assert [fit.anova(type).loc["c", "df"] for type in (1, 2)] == [3, 3]


@pytest.mark.parametrize("solver_path", SOLVER_PATHS)
def test_what_is_exactly_zero_stays_zero(solver_path):
    rows = random_rows(6, n=3000, levels=(7, 6, 5, 4))
    rows["y"] = 0.3 * rows["a"].str[1].astype(int) + 1.7 * (rows["b"] == "b1")
    with on_solver_path(solver_path):
        table = cf.aov("y ~ a + b + c + d", rows).anova()
    assert table.loc[["c", "d"], "sum_sq"].tolist() == [0, 0]
    assert table.loc["Residual", "sum_sq"] < 1e-24


@pytest.mark.slow
@pytest.mark.parametrize("solver_path", SOLVER_PATHS)
@pytest.mark.parametrize("cluster", [None, "town"])
def test_the_surveys_test_of_the_interaction_follows_its_definition(solver_path, cluster):
    """Form Rao and Scott's V from every case's contribution, as docs/methods.md gives it."""
    rows = random_rows(2, n=1500, levels=(2, 2, 3)).assign(town=lambda rows: rows.index % 300)
    rows["stratum"] = rows["town"] % 3
    expected = rao_scott(rows, "r", "a + b + c", "a * b * c", "w", cluster, "stratum")[-1]
    survey = cf.Survey(weights="w", strata="stratum", cluster=cluster)
    with on_solver_path(solver_path):
        table = cf.catanova("r ~ a + b + c", rows, survey=survey).anova()
    assert table.loc["Interaction", "pvalue_robust"] == pytest.approx(expected, rel=1e-8)


@pytest.fixture
def count(monkeypatch):
    """Count the calls of some functions, by the name of each."""
    calls = Counter()

    def watch(owner, name):
        original = getattr(owner, name)

        def counted(*arguments, **options):
            calls[name] += 1
            return original(*arguments, **options)

        monkeypatch.setattr(owner, name, counted)
        return calls

    return watch


def test_one_factorization_serves_every_table(count):
    rows, side = questionnaire(8000, 8)
    calls = count(factorization.Submodels, "factorize")
    fit = cf.catanova(f"r ~ {side}", rows)
    tables = [*map(fit.anova, (1, 2, 3)), fit.decompose("x3 + x4"), fit.importance()]
    tables += [fit.trend("x2"), fit.pairwise("x1"), fit.emmeans("x0"), fit.params]
    assert all(len(table) for table in tables)
    assert calls["factorize"] == 2  # the design, and the cells' own means


@pytest.mark.parametrize("survey", [None, cf.Survey(weights="w")])
def test_printing_and_reporting_test_no_row_twice(count, tmp_path, survey):
    rows, side = questionnaire(600, 4, n_levels=3)
    fit = cf.catanova(f"r ~ {side}", rows.assign(r=rows["r"].to_numpy()[::-1]), survey=survey)
    calls = count(table_rows, "c_test")
    text = str(fit)
    assert calls["c_test"] == 4 + 3  # the terms; the model, Interaction and Total
    table = fit.anova()
    table.iloc[:] = 0
    fit.summary().notes.clear()
    assert str(fit) == text
    assert "Technical tables" in fit.report(tmp_path / "a.html").read_text()
    # The report adds type 2, six interactions, and for each significant term the pairs of its
    # levels and, if it has over three, the gap that it quotes.
    matter = fit.anova(2).loc[fit.terms].query("pvalue_robust < 0.05").index
    n_pairs = sum(math.comb(rows[name].nunique(), 2) for name in matter)
    n_picked = sum(rows[name].nunique() > 3 for name in matter)
    assert calls["c_test"] == 4 + 3 + 4 + 6 + n_pairs + n_picked
    assert str(pickle.loads(pickle.dumps(fit))) == text


def test_a_contrasts_search_adds_up_the_cells_once(count):
    rows, side = questionnaire(600, 3)
    fit = cf.catanova(f"r ~ {side}", rows, survey=cf.Survey(weights="w"))
    count(proportion_errors, "_expected_effects")
    calls = count(score_intervals.ScoreMargins, "__init__")
    assert fit.contrast("x1", "consecutive")["pvalue"].notna().all()
    assert calls == {"_expected_effects": 1, "__init__": 1}


@pytest.mark.parametrize("is_terminal", [True, False])
def test_slow_work_shows_its_progress_on_a_terminal_only(monkeypatch, tmp_path, is_terminal):
    screen = io.StringIO()
    screen.isatty = lambda: is_terminal
    monkeypatch.setattr("sys.stderr", screen)
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    rows, side = questionnaire(500, 3)
    fit = cf.catanova(f"r ~ {side}", rows)
    fit.report(tmp_path / "a.html")
    fit.decompositions()
    for step in ("Testing", "Importance", "Comparing", "Drawing", "Decomposing"):
        assert (step in screen.getvalue()) == is_terminal
