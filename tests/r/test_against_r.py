"""Compare with R's stored answers; make_reference.R writes them."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import catformula as cf
from catformula.formula.parse import parse_formula
from tests.helpers import SMALL_LEVELS

pytestmark = SMALL_LEVELS

REFERENCE = json.loads((Path(__file__).parent / "reference.json").read_text())


def each(kind):
    cases = [
        pytest.param(stored, id=str(number), marks=[pytest.mark.slow] * (number >= 30))
        for number, stored in enumerate(REFERENCE[kind])
    ]
    return pytest.mark.parametrize("stored", cases)


def numbers(values):
    array = np.array(values, dtype=object)
    return np.where(array == "NA", np.nan, array).astype(float)


def check(ours, theirs, rtol=1e-8, atol=1e-11):
    np.testing.assert_allclose(np.asarray(ours, dtype=float), numbers(theirs), rtol, atol)


def fit_numeric(stored, **options):
    rows = pd.DataFrame(stored["rows"])
    counted = {name: column for name, column in (("freq", "n"), ("weights", "w")) if column in rows}
    return cf.aov(f"y ~ {stored['side']}", rows, **counted, **options)


def test_the_reference_is_large_and_varied():
    designs = REFERENCE["designs"]
    assert REFERENCE["versions"]["R"].startswith("R version")
    assert len(designs) >= 100
    assert sum("3" not in design["numeric"]["anova"] for design in designs) >= 15
    assert sum({"n", "w"} <= set(design["rows"]) for design in designs) >= 15


@each("designs")
def test_lm(stored):
    fit, answers = fit_numeric(stored), stored["numeric"]
    assert [set(t.split(":")) for t in fit.terms] == [set(t.split(":")) for t in answers["terms"]]
    check([fit.rsquared, fit.rsquared_adj], [answers["rsquared"], answers["rsquared_adj"]])
    check(fit.fittedvalues[:8], answers["fitted"])
    check(fit.predict(pd.DataFrame(stored["rows"]).head(8)), answers["fitted"])
    check(fit.leverage[:8], answers["leverage"])
    for coding, coded in answers["coded"].items():
        recoded = fit_numeric(stored, contrasts=coding)
        check(recoded.params, coded["params"])
        check(recoded.bse, coded["bse"])


@each("designs")
def test_anova_and_car(stored):
    fit = fit_numeric(stored)
    for type, columns in stored["numeric"]["anova"].items():
        for name, values in columns.items():
            check(fit.anova(int(type))[name], values, atol=0 if name == "pvalue" else 1e-11)


@each("designs")
@pytest.mark.filterwarnings("ignore:a interacts")
def test_emmeans(stored):
    fit, answers = fit_numeric(stored), stored["numeric"]
    means = fit.emmeans("a")[["estimate", "se", "lower", "upper"]]
    check(means.T, list(answers["emmeans"].values()))
    for adjust, pairs in answers["pairs"].items():
        ours = fit.pairwise("a", adjust=adjust)
        # emmeans subtracts the later level from the earlier; we follow TukeyHSD.
        check(-ours["estimate"], pairs["estimate"])
        check(ours["se"], pairs["SE"])
        # R's qtukey is documented as accurate to 4 decimals, and its ptukey to about 8.
        is_tukey = adjust == "tukey"
        check(-ours["upper"], pairs["lower.CL"], atol=1e-4 if is_tukey else 1e-10)
        check(ours["pvalue"], pairs["p.value"], atol=1e-8 if is_tukey else 0)


def test_tukey_hsd():
    one_way = [design for design in REFERENCE["designs"] if "hsd" in design["numeric"]]
    assert one_way
    for stored in one_way:
        ours, theirs = fit_numeric(stored).pairwise("a"), stored["numeric"]["hsd"]
        check(ours["estimate"], theirs["diff"])
        check(ours[["lower", "upper"]].T, [theirs["lwr"], theirs["upr"]], atol=1e-4)
        check(ours["pvalue"], theirs["p adj"], atol=1e-8)


@each("designs")
def test_lm_on_indicators_and_vegan(stored):
    rows, answers = pd.DataFrame(stored["rows"]), stored["categorical"]
    fit = cf.catanova(f"r ~ {stored['side']}", rows, freq="n" if "n" in rows else None)
    for type, columns in answers["anova"].items():
        for name, values in columns.items():
            check(fit.anova(int(type)).loc[fit.terms, name], values)
    check(fit.tau_model, answers["tau_model"])
    check(fit.mnsca("model").singular_values, answers["singular_values"])


@each("tables")
@pytest.mark.filterwarnings("ignore:.*expected counts are below")
def test_chisq_test_and_vcd(stored):
    test = cf.chisq_test(stored["counts"])
    check([test.statistic, test.pvalue], [stored["statistic"], stored["pvalue"]], atol=0)
    check(test.residuals, stored["residuals"])
    check(test.adjusted_residuals, stored["adjusted"])
    check(test.cramers_v, stored["cramers_v"])
    check(cf.chisq_test(stored["counts"], correction=True).pvalue, stored["corrected"], atol=0)
    check(cf.g_test(stored["counts"]).statistic, stored["g"])


@each("tables")
def test_fisher_test(stored):
    counts = stored["counts"]
    check(cf.fisher_test(counts).pvalue, stored["fisher"], atol=0)
    if "less" in stored:
        for side in ("less", "greater"):
            check(cf.fisher_test(counts, alternative=side).pvalue, stored[side], atol=0)
        ratio = cf.odds_ratio(counts, kind="conditional")
        # R finds each of these, or its inverse if that is smaller, to an absolute 1.2e-4.
        ours, theirs = (
            np.array([ratio.estimate, ratio.lower, ratio.upper]),
            numbers(stored["conditional"]),
        )
        check(np.arctan(ours), np.arctan(theirs), atol=1.3e-4)
    if "woolf" in stored:
        check([cf.odds_ratio(counts).lower, cf.odds_ratio(counts).upper], stored["woolf"])


@each("strata")
def test_mantelhaen_test(stored):
    test = cf.cmh_test(np.array(stored["counts"]))
    check(
        [test.statistic, test.df, test.pvalue], [stored[k] for k in ("statistic", "df", "pvalue")]
    )
    check(cf.cmh_test(np.array(stored["counts"]), correction=True).pvalue, stored["corrected"])
    if "odds_ratio" in stored:
        check([test.odds_ratio, test.lower, test.upper], stored["odds_ratio"])


@pytest.mark.parametrize(("side", "stored"), REFERENCE["term_orders"].items())
def test_terms(side, stored):
    formula = parse_formula(f"y ~ {side}", list("yabcd"))
    assert [term.label for term in formula.terms] == stored["terms"]
    assert formula.intercept == stored["intercept"]


@pytest.fixture
def counted_x():
    """R's values of x, as a table of counts, so that the transforms must respect freq."""
    values, first, counts = np.unique(
        REFERENCE["transforms"]["x"], return_index=True, return_counts=True
    )
    return pd.DataFrame({"x": values, "n": counts, "y": np.sqrt(values)}, index=first)


@pytest.mark.parametrize(("call", "labels"), REFERENCE["transforms"]["cuts"].items())
def test_cut(counted_x, call, labels):
    table = cf.xtabs(f"n ~ {call}", counted_x)["count"]
    unpadded = pd.Series(labels).str.replace(" ", "")  # R writes (4, Inf]
    assert table[table > 0].to_dict() == unpadded.value_counts().to_dict()


@pytest.mark.parametrize(("call", "values"), REFERENCE["transforms"]["scores"].items())
def test_scores(counted_x, call, values):
    matrix = cf.aov(f"y ~ {call}", counted_x, freq="n").model_matrix()
    check(matrix[call], np.array(values)[counted_x.index])


def test_poly_and_its_predictions(counted_x):
    stored, fit = REFERENCE["transforms"], cf.aov("y ~ poly(x, 3)", counted_x, freq="n")
    check(fit.model_matrix().iloc[:, 1:], np.array(stored["poly"])[counted_x.index], atol=1e-8)
    expected = fit.params.iloc[0] + np.array(stored["poly_new"]) @ fit.params.iloc[1:]
    check(fit.predict({"x": stored["new"]}), expected, atol=1e-8)
