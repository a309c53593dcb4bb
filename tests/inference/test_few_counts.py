"""Tests and intervals where cells are small or outcomes are rare."""

import json
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.proportion import proportion_confint

import catformula as cf
from tests.helpers import SMALL_LEVELS, prose, random_rows


def binary(events, sizes):
    events = np.asarray(events)
    table = {"g": [f"g{i}" for i in range(len(events))], "yes": events, "no": sizes - events}
    return cf.catanova("cbind(yes, no) ~ g", table)


def test_one_cell_has_wilsons_interval():
    events, sizes = [0, 30, 10, 12], np.array([30, 100, 20, 12])
    fit = binary(events, sizes)
    means = fit.emmeans("g", alpha=0.1).xs("yes", level=1)
    expected = proportion_confint(events, sizes, 0.1, "wilson")
    np.testing.assert_allclose(means[["lower", "upper"]].T, expected, atol=1e-12)
    assert (means["se"] > 0).all()
    assert (fit.bse > 0).all(axis=None)
    wald = fit.emmeans("g", method="wald").iloc[0]
    assert wald[["se", "lower", "upper"]].tolist() == pytest.approx([0, 0, 0], abs=1e-12)


@pytest.mark.parametrize("n", [10, 15, 30, 100, 400])
def test_the_exact_coverage_of_one_cell(n):
    means = binary(range(n + 1), n).emmeans("g")
    lower, upper = means.xs("yes", level=1)[["lower", "upper"]].to_numpy().T
    np.testing.assert_allclose(1 - lower, means.xs("no", level=1)["upper"], atol=1e-12)
    assert (lower >= 0).all() & (upper <= 1).all() & (upper > lower).all()
    truths = np.linspace(0.0002, 0.9998, 2000)[:, np.newaxis]
    probabilities = stats.binom.pmf(np.arange(n + 1), n, truths)
    coverage = np.sum(probabilities * ((lower <= truths) & (truths <= upper)), axis=1)
    assert coverage.min() >= 0.91
    assert np.mean(coverage >= 0.92) > 0.98


def test_many_like_cells_get_about_the_interval_of_their_pooled_cases():
    events = np.random.default_rng(0).binomial(10, 0.03, 100)
    table = pd.DataFrame(product("pq", range(50)), columns=["a", "b"])
    fit = cf.catanova("cbind(y, n) ~ a * b", table.assign(y=events, n=10 - events))
    pooled = proportion_confint(events[:50].sum(), 500, method="wilson")
    assert fit.emmeans("a").iloc[0][["lower", "upper"]].tolist() == pytest.approx(pooled, rel=0.05)


def test_the_tau_interval_allows_for_bias_and_is_never_empty():
    fit = binary(np.random.default_rng(1).binomial(200, 0.4, 24), 200)
    assert fit.tau_conf_int()[0] == 0 < fit.tau_conf_int(method="wald")[0]
    lower, upper = binary([10, 10], 20).tau_conf_int()
    assert lower == 0 < upper
    assert binary([0, 1, 1, 0], 1).tau_conf_int() == (0, 1)


def test_the_simulated_pvalue_approaches_the_enumerated_one():
    sizes, events = np.array([3, 6, 25]), np.array([2, 1, 2])

    def statistic(counts):
        rate = counts.sum(axis=-1, keepdims=True) / sizes.sum()
        return np.sum((counts - sizes * rate) ** 2 / (sizes * rate * (1 - rate)), axis=-1)

    tables = np.array(list(product(*map(range, sizes + 1))))[1:-1]
    probabilities = stats.binom.pmf(tables, sizes, events.sum() / sizes.sum()).prod(axis=1)
    exact = probabilities[statistic(tables) >= statistic(events) - 1e-9].sum() / probabilities.sum()
    fit = binary(events, sizes)
    assert fit.pvalue_robust == pytest.approx(exact, abs=3 * np.sqrt(exact / 5000))
    assert fit.anova().attrs["method"]["Total"].startswith("simulated from up to")
    assert "For 'g', 'Total' it is simulated from up to" in prose(fit)
    assert "simulated" in json.loads(fit.summary().to_json())["pvalue_methods"]["g"]


def test_the_simulation_ignores_the_order_of_rows_and_levels():
    rows = random_rows(3, n=50)
    turned = rows[::-1].astype({k: pd.CategoricalDtype(sorted(set(rows[k]))[::-1]) for k in "abr"})
    tables = [cf.catanova("r ~ a + b", data).anova() for data in (rows, turned)]
    assert "simulated" in tables[0].attrs["method"]["Interaction"]
    pd.testing.assert_frame_equal(*tables)


@SMALL_LEVELS
def test_a_very_small_pvalue_is_analytic_with_the_fourth_cumulant():
    sizes, events = np.array([8, 8, 300]), np.array([8, 7, 6])
    fit, n, p = binary(events, sizes), sizes.sum(), events.sum() / sizes.sum()
    spread, leverage = p * (1 - p), 1 - sizes / n
    sum_sq, mean = np.sum(sizes * (events / sizes - p) ** 2), 2 * spread * n / (n - 1)
    half_variance = mean**2 / 2 + spread * (1 - 6 * spread) * np.sum(leverage**2 / sizes) / 2
    expected = stats.chi2.sf(sum_sq * mean / half_variance, mean**2 / half_variance)
    assert fit.pvalue_robust == pytest.approx(expected, rel=1e-9, abs=0)
    assert "corrected for few counts" in prose(fit)


def test_ample_groups_keep_two_moments_however_thin_the_cells():
    table = cf.catanova("r ~ a + I(x)", random_rows(0, n=900)).anova()
    assert table.attrs["method"]["a"] == "from two moments"


@SMALL_LEVELS
def test_a_small_cell_with_no_events_is_not_flagged():
    assert not binary([0, 30], np.array([5, 100])).mnsca().ellipses()["significant"].any()


def test_a_cells_test_is_pearsons_in_all_dimensions():
    counts = np.random.default_rng(2).integers(150, 220, (5, 6))
    result = cf.catanova("column ~ row", cf.long_counts(counts), freq="count").mnsca()
    expected = [stats.chi2_contingency([row, counts.sum(axis=0) - row]).pvalue for row in counts]
    np.testing.assert_allclose(result.ellipses()["pvalue"], expected)


@pytest.mark.parametrize("seed", range(4))
def test_the_picture_agrees_with_the_flag(seed):
    result = cf.catanova("r ~ a + c", random_rows(seed, n=260, responses=7)).mnsca()
    table, ax = result.ellipses(), result.plot("cells", regions="ellipses")
    assert table["significant"].equals(table["pvalue"] < 0.05)
    drawn = {patch.center: patch for patch in ax.patches}
    for point, (_, cell) in zip(
        result.cell_coords.to_numpy()[:, :2], table.iterrows(), strict=True
    ):
        patch = drawn[tuple(point)]
        distance = np.hypot(*patch.get_patch_transform().inverted().transform((0, 0)))
        assert (distance > 1, patch.get_linestyle() == "dashed") == (
            cell["significant"],
            cell["resized"],
        )


@pytest.mark.parametrize("slope", [0, 3])
def test_with_a_continuous_score_the_summary_leads_with_the_model(slope):
    generator = np.random.default_rng(slope)
    x = generator.normal(size=200)
    y = slope * x + generator.logistic(size=200) > 0
    fit = cf.catanova("y ~ I(x)", {"x": x, "y": y})
    text, r_squared = prose(fit), np.corrcoef(x, y)[0, 1] ** 2
    assert fit.tau == pytest.approx(1)
    assert text.index(f"tau_model {r_squared:.6f}") < text.index("The total tau is 1.000000")
    assert "100.0%" not in text
    assert f"{199 * r_squared:.7g} on 1 df" in text


def test_a_number_that_became_many_levels_is_pointed_out():
    rows = random_rows(0, 600).assign(age=lambda rows: 20 + rows.index % 30)
    assert "age is a factor with 30 levels" in prose(cf.catanova("r ~ age", rows))
    assert "is a factor with" not in prose(cf.catanova("r ~ factor(age)", rows))
