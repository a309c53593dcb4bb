"""`interactions`: each pair that the formula lacks, given its terms."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import integrate
from statsmodels.stats.multitest import multipletests

import catformula as cf
from tests.benchmarks.populations import skewed_shares
from tests.helpers import SMALL_LEVELS, all_printed, random_rows

PVALUES = ["pvalue", "pvalue_robust"]


def test_the_survey_of_marriages_has_the_values_of_r():
    rows = sm.datasets.fair.load_pandas().data
    table = cf.catanova("rate_marriage ~ yrs_married + religious + educ", rows).interactions()
    assert table["tau_adj"].index.tolist() == [
        "religious:educ",
        "yrs_married:religious",
        "yrs_married:educ",
    ]
    assert table["tau_adj"].tolist() == all_printed("0.0007168 0.0004138 -0.0002224")


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [{}, {"ordered": ["r0", "r1", "r2"]}, {"survey": cf.Survey(weights="w", cluster="town")}],
)
def test_a_row_is_that_of_the_larger_formula(options):
    rows = random_rows(0, n=600).assign(town=np.arange(600) % 40)
    fit = cf.catanova("r ~ a * b + c + I(x)", rows, **options)
    table = fit.interactions("none")
    assert set(table.index) == {"a:c", "b:c", "a:I(x)", "b:I(x)", "c:I(x)"}
    assert table["pvalue_robust"].is_monotonic_increasing
    for pair in table.index:
        larger = cf.catanova(f"{fit.formula} + {pair}", rows, **options)
        expected = larger.anova(2, effect_sizes=True).loc[pair]
        pd.testing.assert_series_equal(table.loc[pair], expected, rtol=1e-6)
    for name in PVALUES:
        holm = multipletests(table[name], method="holm")[1]
        np.testing.assert_allclose(fit.interactions()[name], holm)


@pytest.mark.parametrize(
    "options", [{"cov_type": "HC3", "weights": "w"}, {"survey": cf.Survey(weights="w")}]
)
def test_a_numeric_response_takes_its_error_from_the_larger_model(options):
    rows = random_rows(1)
    table = cf.aov("y ~ a + b + x", rows, **options).interactions("none")
    larger = cf.aov("y ~ a + b + x + a:x", rows, **options).anova(effect_sizes=True)
    pd.testing.assert_series_equal(table.loc["a:x"], larger.loc["a:x"])


def test_repeated_measures_test_a_pair_in_its_stratum():
    rows = pd.DataFrame({"id": np.repeat(range(12), 3), "t": list("uvw") * 12})
    rows = rows.assign(g=np.where(rows["id"] < 6, "p", "q"), y=np.sin(np.arange(36) ** 2))
    table = cf.aov("y ~ g + t + Error(id/t)", rows).interactions()
    larger = cf.aov("y ~ g * t + Error(id/t)", rows).anova(effect_sizes=True)
    assert table.loc["g:t"].to_dict() == pytest.approx(larger.loc["id:t", "g:t"].to_dict())


def test_the_real_pair_comes_first():
    generator = np.random.default_rng(0)
    rows = pd.DataFrame(generator.integers([2, 2, 25, 8, 3], size=(2000, 5)), columns=list("abcde"))
    rows["y"] = generator.random(2000) < 0.42 + 0.16 * (rows["a"] == rows["b"])
    table = cf.catanova("y ~ .", rows).interactions()
    assert table.index[table["pvalue_robust"] < 0.001].tolist() == [table.index[0]] == ["a:b"]
    assert "Holm's method" in repr(table)


def test_a_small_pvalue_allows_for_skewness_in_every_table():
    """The reference is the exact tail of the weighted chi-squares, by Imhof's integral."""
    shares, shift = np.array([0.5, 0.2, 0.1, 0.1, 0.1]), np.array([1, -1, 0, 0, 0])
    counts = np.array([2000 * shares + sign * 33 * shift for sign in (1, -1, -1, 1)])
    table = {"a": list("ppqq"), "b": list("uvuv"), **dict(zip("vwxyz", counts.T, strict=True))}
    fit = cf.catanova("cbind(v, w, x, y, z) ~ a + b", table)
    sizes = np.linalg.eigvalsh(np.diag(shares) - np.outer(shares, shares))
    sum_sq = 4 * 2 * 33**2 / 2000

    def integrand(u):
        angle = (np.arctan(sizes * u).sum() - sum_sq * u) / 2
        return np.sin(angle) / u / np.prod((1 + (sizes * u) ** 2) ** 0.25)

    exact = 0.5 + integrate.quad(integrand, 0, 1000, limit=2000)[0] / np.pi
    pvalue = fit.anova().loc["Interaction", "pvalue_robust"]
    assert pvalue == pytest.approx(exact, rel=0.25)
    for adjust in ("none", "holm"):
        assert fit.interactions(adjust)["pvalue_robust"].iloc[0] == pytest.approx(pvalue)
    rows = pd.DataFrame(table).melt(["a", "b"], var_name="answer", value_name="n")
    screened = cf.screen("answer ~ a:b", rows, given="a + b", freq="n")
    assert screened["pvalue_robust"].iloc[0] == pytest.approx(pvalue)


@SMALL_LEVELS
def test_a_pair_of_many_rare_levels_is_not_favoured():
    """Fitted profiles understate the variance most in the rare levels that such a row rests on."""
    generator, shares, pvalues = np.random.default_rng(0), skewed_shares(25, 1.5), []
    for _ in range(25):
        rows = {name: generator.choice(25, 3000, p=shares) for name in "ab"}
        fit = cf.catanova("y ~ a + b", rows | {"y": generator.integers(10, size=3000)})
        pvalues.append(fit.effect("a:b", given="a + b")["pvalue_robust"])
    assert 0.35 < np.mean(pvalues) < 0.7


def test_a_pair_that_adds_nothing_is_no_part_of_the_family():
    rows = random_rows(2).assign(d=lambda rows: rows["a"] == "a0")
    fit = cf.catanova("r ~ a + b + d", rows)
    table, plain = fit.interactions("bonferroni"), fit.interactions("none")
    assert table.index[-1] == "a:d"
    assert "No test for 'a:d'" in repr(table)
    np.testing.assert_allclose(table["pvalue"], np.minimum(2 * plain["pvalue"], 1))


@pytest.mark.parametrize(("function", "formula"), [(cf.catanova, "r ~ a * b"), (cf.aov, "y ~ a/b")])
def test_a_formula_that_lacks_no_pair(function, formula):
    fit = function(formula, random_rows(0))
    assert fit.interactions().empty
    assert list(fit.interactions().columns) == list(fit.anova(effect_sizes=True).columns)
    with pytest.raises(cf.OptionError, match="adjust must be one of"):
        fit.interactions("tukey")
