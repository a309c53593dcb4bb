"""apa, and the digits of an export."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import catformula as cf
from tests.helpers import prose, random_rows

ROWS = random_rows(4, 150).assign(town=np.arange(150) % 35)
SAMPLINGS = [{}, {"cov_type": "HC3"}, {"survey": cf.Survey(weights="w", cluster="town")}]


def pvalue_implied_by(text):
    """Recompute a p-value from the statistic and df that are written, as a reviewer would."""
    name, dfs, value = re.search(r"\b([Ft])\((.*?)\) = (-?[\d.]+)", text).groups()
    dfs, value = list(map(float, dfs.split(", "))), float(value)
    return stats.f.sf(value, *dfs) if name == "F" else 2 * stats.t.sf(abs(value), *dfs)


@pytest.mark.parametrize("options", SAMPLINGS)
@pytest.mark.parametrize(
    "call",
    [
        *("anova(2)", "decompose('b + c')", "interactions('none')", "simple_effects('b | c')"),
        *("pairwise('c', 'none')", "contrast('c', 'consecutive')", "coefficients()"),
    ],
)
def test_the_statistic_and_df_that_are_written_give_the_pvalue(call, options):
    table = eval(f"fit.{call}", {"fit": cf.aov("y ~ a + b * c", ROWS, **options)})
    texts, pvalues = cf.apa(table), table["pvalue"].dropna()
    assert texts.index.equals(pvalues.index)
    np.testing.assert_allclose(list(map(pvalue_implied_by, texts)), pvalues, atol=0.01)
    assert cf.apa(table.iloc[0]) == texts.iloc[0]


@pytest.mark.parametrize("cov_type", ["nonrobust", "unstructured"])
def test_repeated_measures_have_corrected_df(case, cov_type):
    fit = cf.aov("y ~ t + Error(id/t)", case("unequal_spread"), cov_type=cov_type)
    assert cf.apa(fit)["t"].startswith("F(2.06, 22.61) = 3.69, p = .040, ηp² = .25")
    assert cf.apa(fit.anova().loc["id:t"])["t"] == "F(2.06, 22.61) = 3.69, p = .040"
    assert (
        cf.apa(fit.anova().loc["id:t"][["F", "pvalue"]])["t"]
        == "F(3, 33) = 3.69, p = .022 (uncorrected)"
    )


def test_catanova_gets_its_robust_pvalue():
    fit = cf.catanova("r ~ c + b", ROWS)
    row = fit.anova().loc["c"]
    assert f"{row['pvalue']:.3f}" != f"{row['pvalue_robust']:.3f}"
    assert f"p = {row['pvalue_robust']:.3f} (robust)".replace("0.", ".") in cf.apa(fit)["c"]


def test_tests_and_ratios():
    tea = [[3, 1], [1, 3]]
    assert cf.apa(cf.fisher_test(tea, alternative="greater")) == (
        "OR = 9.00, p = .243 (Fisher's test, exact, one-sided)"
    )
    assert cf.apa(cf.chisq_test([[30, 10], [10, 30]])) == "χ²(1, N = 80) = 20.00, p < .001, V = .50"
    assert cf.apa(cf.gof_test([1, 5])) == "χ²(1, N = 6) = 2.67, p = .219 (exact)"
    # Woolf's limits are 9 times exp(-+1.96 sqrt(8 / 3)).
    assert cf.apa(cf.odds_ratio(tea)) == "OR = 9.00, 95% CI [0.37, 220.93]"
    welch = cf.welch_test("y ~ b", ROWS)
    assert pvalue_implied_by(cf.apa(welch)) == pytest.approx(welch.pvalue, abs=0.01)


def test_estimates_are_named_and_keep_their_digits_and_their_level(case):
    rows = case("poly")
    ratios = cf.aov("log10(c) ~ src + factor(dose)", rows).pairwise("src", back_transform=True)
    assert re.fullmatch(
        r"ratio = 1.20, 95% CI \[.*\], t\(30\) = .*, p = .011", cf.apa(ratios)["w", "u"]
    )
    assert "Tukey" in prose(cf.apa(ratios))
    means = cf.apa(cf.aov("I(c / 1000) ~ src", rows).emmeans("src", alpha=0.1))
    assert means["u"].startswith(f"M = {rows['c'][rows['src'] == 'u'].mean() / 1000:.5f}, 90% CI")


@pytest.mark.parametrize(
    "make",
    [
        lambda table: table.rename(index=str.upper),
        lambda table: table[["df", "F"]],
        lambda table: ROWS,
        lambda table: 0.05,
    ],
)
def test_what_cannot_be_written_is_refused(make):
    with pytest.raises(cf.DataError, match="apa takes"):
        cf.apa(make(cf.aov("y ~ a", ROWS).anova()))


def test_a_table_that_was_rounded_first_gets_no_false_pvalue():
    table = cf.aov("y ~ a + b", ROWS).anova()
    assert cf.apa(table.round(4)).equals(cf.apa(table))
    with pytest.raises(cf.DataError, match="already rounded"):
        cf.apa(table.round(2))
    with pytest.warns(cf.DataWarning, match="already rounded"):
        cf.format_table(table.round(2), digits=2)


def test_the_tests_of_a_description():
    texts = cf.apa(cf.describe("y + r ~ b", ROWS, test=True).tests)
    assert texts["y", "b"] == cf.apa(cf.welch_test("y ~ b", ROWS))
    assert texts["r", "b"] in cf.apa(cf.chisq_test("r ~ b", ROWS)).replace(", N = 150", "")


def test_digits_round_for_a_paper():
    table = pd.DataFrame(
        {"df": [1.0, 2, 3], "F": [1234.567, -0.001, np.nan], "pvalue_gg": [0.00099, 0.0404, 0.9999]}
    )
    assert (
        prose(cf.format_table(table, digits=2))
        == "df F pvalue_gg 0 1 1234.57 < .001 1 2 0.00 .040 2 3 > .999"
    )
    assert ".0404" in cf.format_table(table, digits=4)
    written = pd.read_csv(io.StringIO(cf.format_table(table, "csv", digits=1)))
    assert written["F"][0] == 1234.6
    assert written["pvalue_gg"].tolist() == ["< .001", "0.040", "> .999"]


@pytest.mark.parametrize("style", ["text", "markdown", "latex", "html", "csv"])
def test_every_export_rounds(kenton, style):
    fit = cf.aov("Sales ~ factor(Design)", kenton)
    summary = getattr(fit.summary(), f"to_{style}")(digits=1)
    for text in (summary, cf.format_table(fit.effect("Design"), style, digits=1)):
        assert all(x in text for x in ("588.2", " .001"))
        assert "588.22" not in text


@pytest.mark.parametrize("digits", [-1, 1.5, True, "2", 99])
def test_bad_digits_are_refused(digits):
    with pytest.raises(cf.OptionError, match="digits must be"):
        cf.format_table(ROWS, digits=digits)
