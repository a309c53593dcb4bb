"""Separate errors, effect sizes, one-sided comparisons, maps and descriptions, against R.

The packages are afex, emmeans, effectsize, multcomp, ca and survey.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import catformula as cf

STORED = json.loads(Path(__file__).with_name("writeup.json").read_text("utf-8"))
pytestmark = pytest.mark.filterwarnings("ignore:.* interacts with")


def each(key):
    return pytest.mark.parametrize("stored", STORED[key])


def check(ours, theirs, rtol=1e-8, atol=1e-12):
    np.testing.assert_allclose(ours, np.array(theirs, dtype=float), rtol=rtol, atol=atol)


def check_table(table, theirs, names=("estimate", "se", "lower", "upper", "pvalue"), **tolerances):
    for name in names:
        # Older versions of scipy find t's quantiles to about nine digits.
        least = {"atol": 1e-7} if name in ("lower", "upper") else {}
        # JSON has no infinity, so R's open limits are stored as null.
        check(table[name].replace([-np.inf, np.inf], np.nan), theirs[name], **least | tolerances)


def by_term(table, terms):
    table = table.droplevel("stratum") if table.index.nlevels > 1 else table
    places = [frozenset(label.split(":")) for label in table.index]
    return table.iloc[[places.index(frozenset(term.split(":"))) for term in terms]]


def check_sizes(table, theirs):
    table = by_term(table, theirs["term"])
    check(table["partial_eta_sq"], theirs["partial_eta_sq"])
    # effectsize stops omega-squared at 0.
    check(table["partial_omega_sq"].clip(lower=0), np.maximum(theirs["partial_omega_sq"], 0))
    # Its search for the limits can stop short, so an upper limit counts only if it is a solution.
    df_resid = table["df"] * table["F"] * (1 / table["partial_eta_sq"] - 1)
    ours, upper = table["upper"].to_numpy(), np.array(theirs["upper"])
    tails = [
        stats.ncf.cdf(table["F"], table["df"], df_resid, df_resid * x / (1 - x))
        for x in (ours, upper)
    ]
    check(tails[0][ours > 0], [0.025] * np.count_nonzero(ours))
    is_solved = np.isclose(tails[1], 0.025, atol=1e-3) | (upper == 0)
    assert np.count_nonzero(~is_solved) <= 1
    check(ours[is_solved], upper[is_solved], atol=2e-4)
    check(table["lower"], theirs["lower"], atol=2e-4)


def unstructured(stored, errors="id"):
    rows = pd.DataFrame(stored["rows"]).astype({"a": int})
    side = stored["side"].replace("a", "factor(a)")
    return cf.aov(f"y ~ {side} + Error({errors})", rows, cov_type="unstructured")


def reversed_pairs(table):
    return table.assign(estimate=-table["estimate"], lower=-table["upper"], upper=-table["lower"])


@each("repeated")
def test_the_corrected_table_and_its_sizes(stored):
    table = unstructured(stored).anova(3, effect_sizes=True)
    table = table.rename(index=lambda label: label.replace("factor(a)", "a"))
    theirs = stored["anova"]
    check_table(by_term(table, theirs["term"]), theirs, theirs.keys() - {"term"})
    check_sizes(table, stored["sizes"])


@each("repeated")
def test_each_estimate_has_its_own_error(stored):
    fit = unstructured(stored)
    check_table(fit.emmeans("a | g"), stored["means"], ("estimate", "se", "df", "lower", "upper"))
    # R finds Tukey's distribution to about four decimals.
    for term, name in [("a", "within"), ("g | a", "between")]:
        pairs = reversed_pairs(fit.pairwise(term))
        check_table(pairs, stored[name], ("estimate", "se", "df"))
        check_table(pairs, stored[name], atol=2e-4)
    check(fit.simple_effects("g | a")["pvalue"], stored["groups_at_each"], atol=2e-4, rtol=2e-3)


@each("repeated")
@pytest.mark.filterwarnings("ignore:.*only alphabetical")
def test_polynomial_contrasts_of_an_interaction(stored):
    table = unstructured(stored).contrast("g:a", ["consecutive", "poly"])
    check_table(table, stored["trends"])


def logged(stored):
    return cf.aov("log(y) ~ x + b + a", stored["rows"])


@each("comparisons")
def test_effect_sizes(stored):
    fit = logged(stored)
    check_sizes(fit.anova(effect_sizes=True), stored["sizes"])
    check(fit.pairwise("a", effect_sizes=True)["cohen_d"], stored["cohen_d"])


@each("comparisons")
@pytest.mark.parametrize("side", ["greater", "less"])
def test_one_sided_dunnett(stored, side):
    table, theirs = logged(stored).pairwise("a", "dunnett", alternative=side), stored[side]
    # multcomp integrates at random.
    check(table["pvalue"], theirs["pvalue"], atol=3e-5)
    check(table[["lower", "upper"]].replace([-np.inf, np.inf], np.nan), theirs["limits"], atol=2e-3)


@each("comparisons")
def test_other_one_sided_tests_and_ratios(stored):
    fit = logged(stored)
    for name, adjust, options in [
        ("holm", "holm", {"alternative": "greater"}),
        ("sidak", "sidak", {"alternative": "less"}),
        ("ratios", "bonferroni", {"back_transform": True}),
    ]:
        check_table(fit.pairwise("a", adjust, control="1", **options), stored[name])


@each("tables")
def test_correspondence_analysis(stored):
    result = cf.correspondence(stored["counts"])
    check(result.singular_values, stored["singular_values"])
    # Each axis may point either way.
    signs = np.sign(np.sum(result.cell_coords.to_numpy() * stored["rows"], axis=0))
    check(result.cell_coords * signs, stored["rows"], atol=1e-10)
    check(result.response_coords * signs, stored["columns"], atol=1e-10)
    check(np.linalg.norm(result.cell_coords, axis=1), stored["row_distances"])


@each("described")
def test_a_description_under_a_survey(stored):
    survey = cf.Survey(weights="w", cluster="town")
    result = cf.describe("y + r ~ g", stored["rows"], survey=survey, test=True)
    numbers, shares = (rows for _, rows in result.table.groupby("variable", sort=False))
    check(numbers["estimate"], stored["mean"])
    check(numbers["sd"], stored["sd"])
    # Our df are fewer than R's for a group that rests on few clusters.
    df = cf.aov("y ~ g", stored["rows"], survey=survey).emmeans("g")["df"].to_numpy()
    multiplier = stats.t.ppf(0.975, df)
    check((numbers["upper"] - numbers["estimate"]) / multiplier, stored["se"])
    check(shares["estimate"], np.ravel(stored["shares"]))
    check(result.tests["pvalue"]["r", "g"], stored["pvalue"])
