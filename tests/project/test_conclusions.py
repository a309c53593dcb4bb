"""Inputs whose numbers are right, but would lead a reader to a wrong conclusion."""

import numpy as np
import pandas as pd
import pytest

import catformula as cf
from tests.helpers import all_printed, prose, random_rows


def trend_of(levels, **options):
    """The response is the square of each level's place, so only that order leaves no cubic."""
    rows = pd.DataFrame({"g": levels, "y": [place**2 for place in range(len(levels))]})
    return cf.aov("y ~ factor(g)", rows.iloc[::-1]).trend("g", **options)


@pytest.mark.parametrize(
    "scores",
    [None, {"high": 3, "low": 1, "medium": 2}, pd.Series([1, 2, 3], ["low", "medium", "high"])],
)
def test_words_are_scored_by_their_meaning(case, scores):
    table = cf.aov("y ~ dose", case("trend_words")).trend("dose", scores=scores)
    assert table["sum_sq"].iloc[:2].tolist() == pytest.approx([72, 0])
    assert "low < medium < high" in repr(table)
    assert "low &lt; medium" in table._repr_html_()


@pytest.mark.parametrize(
    "levels",
    [
        "<18|18-34|35-64|65+",
        "Under 18|18 to 24|25 to 64|65 or older",
        "Less than $10,000|$10,000 - $49,999|$50,000 - $99,999|Over $100,000",
        "<10k|10-20k|20k-50k|>50k",
        "None|1 time|2-3 times|more than 3 times",
        "(-Inf,-5]|(-5,-1]|(-1,10]|(10,Inf]",
        "1. Poor|2. So-so|3. Nice|10. Best",
        "week 2|week 4|week 8|week 12",
        "Strongly disagree|Disagree|Neither agree nor disagree|Agree|Strongly Agree",
        "very_dissatisfied|somewhat_dissatisfied|neutral|very_satisfied",
        "Never|Rarely|Sometimes|Often|Always",
        "Not at all important|Slightly important|Very important|Extremely important",
        "Poor|Fair|Good|Excellent",
        "Jan|Feb|Mar|Apr",
        "(80,120]|(120,140]|(140,1e+03]|(1e+03,Inf]",
        "1e-6|1e-4|1e-2|1",
        "0|(0,100]|(100,500]|>500",
        "2019/9/30|2019/12/1|2020/1/15|2020/2/1",
        ".5 mg|1 mg|2 mg|10 mg",
        "Under 500|500-999|1 000-2 499|2 500+",
        "0 times|1 time|2 or 3 times|12 or more times",
        "5 thru 9|10 thru 24|25 thru 64|65+",
        "$1-2 million|$2-5 million|$5-10 million|$10+ million",
        "8:00|9:00|10:30|13:00",
        "2019 Q4|2020 Q1|2020 Q2|2020 Q10",
        "Q8 2020|Q9 2020|Q10 2020|Q11 2020",
    ],
)
@pytest.mark.filterwarnings("ignore:.*are spaced otherwise")
def test_bands_and_scales_are_put_in_order(levels):
    table = trend_of(levels.split("|"))
    assert table.loc["cubic", "sum_sq"] == pytest.approx(0, abs=1e-12)
    assert levels.replace("|", " < ") in table.attrs["notes"][0]


@pytest.mark.parametrize(
    "levels",
    [
        "Under $100k|$100k-$500k|$500k-$1M|Over $1M",
        "Under $500,000|$500,000 to $999,999|$1 million or more",
        "Under 500|500-999|1.000-2.499|2.500+",
        "1/4|1/2|3/4|1",
        "1/8|1/4|1/2",
        "10:30|12:00|1:30|3:00",
        "12 pm|1 pm|2 pm",
        "0,25|0,5|0,75",
        "500-999|1.000-1.999|2.000-2.999",
        "12-2019|1-2020|2-2020",
        "50k|900k|1.2M",
        "Q4 2019|Q1 2020|Q2 2020|Q1 2021",
        "12/1/2019|1/15/2020|2/1/2020",
    ],
)
def test_numbers_that_do_not_give_the_order_are_not_trusted(levels):
    with pytest.warns(cf.CatformulaWarning, match="only alphabetical"):
        cf.catanova(
            "y ~ g", {"g": levels.split("|") * 2, "y": [0, 1] * (levels.count("|") + 1)}
        ).trend("g")


def test_a_declared_order_wins_unless_it_is_just_sorted():
    levels = ["seed", "leaf", "bud", "flower"]
    assert trend_of(pd.Categorical(levels, levels)).loc["cubic", "sum_sq"] == pytest.approx(0)
    sorted_by_pandas = pd.Categorical(["none", "low", "medium", "high"])
    assert "none < low < medium < high" in repr(trend_of(sorted_by_pandas))


@pytest.mark.parametrize(
    ("levels", "message"),
    [
        (["seed", "leaf", "bud"], "bud < leaf < seed, but it is only alphabetical"),
        (["6 months", "1 year", "2 years"], "only alphabetical"),
        (pd.Categorical(["low", "medium", "high"], ["medium", "high", "low"]), "suggest low < med"),
        (["Disagree", "Neutral", "Agree", "Don't know"], "Don't know\" has no place"),
    ],
)
def test_a_questionable_order_draws_a_warning(levels, message):
    with pytest.warns(cf.CatformulaWarning, match=message):
        trend_of(levels)


@pytest.mark.parametrize(
    ("scores", "message"),
    [({"low": 1, "medium": 2}, "lacks 'high'"), ({"lo": 1}, "'lo' is not a level")],
)
def test_bad_scores(scores, message):
    with pytest.raises(cf.OptionError, match=message):
        trend_of(["low", "medium", "high"], scores=scores)


def test_type_3_says_that_it_tests_at_a_covariates_zero(case):
    fit = cf.aov("y ~ g*age", case("ancova"))
    assert [fit.anova(3).loc["g", "pvalue"]] == all_printed("0.8805")
    assert "at age = 0" in prose(fit.summary(3))
    assert "g has F 39.43" in prose(fit.summary(3))
    assert "Type 3 tests" not in prose(cf.aov("y ~ g*center(age)", case("ancova")).summary(3))
    assert "a has C" in prose(cf.catanova("r ~ a * I(n)", random_rows(0)).summary(3))


def test_zero_and_one_coding(case):
    with pytest.warns(cf.CatformulaWarning, match="event=1, versus=0, which gives 3.0"):
        ratio = cf.risk_ratio("ill ~ exposed", case("rr01"))
    assert [ratio.estimate] == all_printed("1.286")
    assert cf.risk_ratio(
        "ill ~ exposed", case("rr01"), event=1, versus=0
    ).estimate == pytest.approx(3)
    assert not cf.odds_ratio("ill ~ exposed", case("rr01")).summary().notes  # it is the same


def test_hidden_nesting(case):
    with pytest.warns(cf.CatformulaWarning, match="Write region/farm"):
        cf.aov("y ~ region + farm", case("nested_codes")).emmeans("region")
    means = cf.aov("y ~ region/farm", case("nested_codes")).emmeans("region")
    assert means["estimate"].tolist() == all_printed("6.25 9.833333")


@pytest.mark.parametrize("side", ["x + x^2", "x + x*x", "x + x:x"])
def test_a_square_that_vanishes(case, side):
    fit = cf.aov(f"y ~ {side}", case("power"))
    assert fit.terms == ["x"]
    assert "I(x^2)" in prose(fit)


def test_comparing_the_levels_of_a_factor_that_interacts():
    cells = {"a": list("ppqq"), "b": list("uvuv"), "Y": [720, 20, 450, 50], "N": [180, 80, 450, 50]}
    with pytest.warns(cf.CatformulaWarning, match="a interacts with b.*by='b'.*contrast"):
        cf.catanova("cbind(Y, N) ~ a*b", cells).pairwise("a")


def test_cases_with_a_measurement_are_not_taken_for_a_table_of_counts():
    rows = random_rows(0, n=200)[["r", "x"]].assign(kids=np.arange(200) % 5)
    assert "table of counts" not in prose(cf.catanova("r ~ cut(x, 3)", rows))
