"""How levels get their scores, probabilities and contrast weights."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import catformula as cf
from tests.helpers import expand, printed, prose, random_rows

DOSES = ["none", "low", "medium", "high"]


@pytest.mark.filterwarnings("ignore:Dropped the empty row")
@pytest.mark.parametrize("form", ["declared", "no rows", "words", "ordered()", "typed in"])
def test_an_empty_level_keeps_its_place(case, form):
    words = case("trend_empty")
    declared = words.assign(dose=pd.Categorical(words["dose"], DOSES, ordered=True))
    arguments = {
        "declared": ("n ~ dose + ae", declared),
        "no rows": ("ae ~ dose", expand(declared, "n")),
        "words": ("n ~ dose + ae", words),
        "ordered()": (f"ae ~ ordered(dose, levels={DOSES})", expand(words, "n")),
        "typed in": (cf.xtabs("n ~ dose + ae", declared),),
    }[form]
    assert cf.trend_test(*arguments).pvalue == printed("0.0267")


def test_a_model_scores_an_empty_level_as_the_test_of_a_table_does(case):
    data = expand(case("trend_empty"), "n")
    data = data.assign(dose=pd.Categorical(data["dose"], DOSES, True), y=data["ae"] == "yes")
    assert cf.catanova("ae ~ dose", data).trend("dose").loc["linear", "pvalue"] == printed("0.0267")
    fit, scores = cf.aov("y ~ dose", data), {"none": 1, "low": 2, "high": 4}
    linear = fit.trend("dose", scores=scores).loc["linear", "pvalue"]
    assert fit.trend("dose").loc["linear", "pvalue"] == pytest.approx(linear)
    assert fit.contrast("dose", "poly").loc["linear", "pvalue"] == pytest.approx(linear)
    closed_up = cf.catanova("ae ~ factor(dose)", data).trend("dose")
    assert closed_up.loc["linear", "pvalue"] == printed("0.0365")


def test_an_empty_level_that_is_off_the_scale_has_no_place():
    levels = ["low", "Don't know", "middle", "high"]
    data = random_rows(0).assign(
        q=lambda d: d["a"].map({"a0": "low", "a1": "middle", "a2": "high"})
    )
    data["q"] = pd.Categorical(data["q"], levels, ordered=True)
    assert "scored 1, 2, 3." in prose(cf.aov("y ~ q", data).trend("q"))


def test_doses_with_units_warn_of_their_spacing(case):
    data, scores = case("dose_mg"), {"0 mg": 0, "10 mg": 10, "20 mg": 20, "200 mg": 200}
    with pytest.warns(cf.DataWarning) as caught:
        assert cf.trend_test("ae ~ dose", data, freq="n").pvalue == printed("0.019")
    assert f"scores={scores}" in str(caught[0].message)
    assert cf.trend_test("ae ~ dose", data, freq="n", scores=scores).pvalue == printed("0.00253")
    fit = cf.catanova("ae ~ dose", data, freq="n")
    for call in (lambda: fit.trend("dose"), lambda: fit.contrast("dose", "poly")):
        with pytest.warns(cf.DataWarning, match="spaced otherwise"):
            call()


@pytest.mark.parametrize("labels", [["0 mg", "10 mg", "20 mg"], ["<5", "5-20", "100+"]])
def test_even_doses_and_bands_need_no_warning(labels):
    table = pd.DataFrame([[5, 35], [9, 31], [14, 26]], labels)
    assert "scored 1, 2, 3" in prose(cf.trend_test(table))


def test_scores_can_be_a_column(case):
    data = case("dose_mg").iloc[::-1].reset_index(drop=True)
    data["mg"] = data["dose"].str.removesuffix(" mg").astype(int)
    for scores in ("mg", data["mg"]):
        test = cf.trend_test("ae ~ dose", data, freq="n", scores=scores)
        assert test.pvalue == printed("0.00253")


@pytest.mark.parametrize("form", ["name", "column", "sorted", "computed"])
def test_probabilities_from_a_column_go_by_row(case, form):
    data = case("blood")
    p = {
        "name": "exp",
        "column": data["exp"],
        "sorted": data["exp"].sort_values(),
        "computed": (data["exp"] * 100).rename(None),
    }[form]
    assert cf.gof_test("obs ~ bt", data, p=p).statistic == printed("1.2026")
    with pytest.warns(cf.StatisticalWarning, match="least expected count"):
        assert cf.chisq_test("obs ~ bt", data, p=p).statistic == printed("1.2026")


def test_a_column_of_probabilities_goes_by_row_though_its_index_is_the_levels():
    data = pd.DataFrame({"k": [2, 0, 1], "n": [50, 20, 30], "p": [0.5, 0.25, 0.25]})
    expected = stats.chisquare([50, 20, 30], [50, 25, 25]).statistic
    assert cf.gof_test("n ~ k", data, p=data["p"]).statistic == pytest.approx(expected)
    with pytest.raises(cf.OptionError, match="one value for each level"):
        cf.gof_test("n ~ k", data.assign(k=[0, 0, 1]), p="p")


@pytest.mark.parametrize(
    "ends",
    [("1 - Not at all", "5 - Very much"), ("1 (low)", "5 (high)"), ("Worst 1", "5 Best")],
)
def test_a_scale_with_only_its_ends_labelled(case, ends, tmp_path):
    data = case("scale_ends")
    numbers = data.assign(q=data["q"].str[0].astype(int))
    data["q"] = data["q"].replace(dict(zip(["1 - Not at all", "5 - Very much"], ends, strict=True)))
    data.to_csv(tmp_path / "ends.csv", index=False)
    for given in (data, tmp_path / "ends.csv"):
        fit = cf.catanova("q ~ g", given, ordered=True)
        assert fit.tau == pytest.approx(cf.catanova("q ~ g", numbers, ordered=True).tau)
        assert f"{ends[0]} < 2 < 3 < 4 < {ends[1]}" in prose(fit)


def test_a_list_of_weights_shows_which_level_got_which():
    table = cf.aov("y ~ a", random_rows(0)).contrast("a", {"ends": [-1, 0, 1]})
    assert "The weights of 'ends' are -1 a0, +1 a2." in prose(table)


def test_a_list_of_weights_on_an_interaction_warns_that_the_order_is_not_rs():
    data = random_rows(0)
    fit, means = cf.aov("y ~ a * b", data), data.groupby(["a", "b"])["y"].mean()
    with pytest.warns(cf.DataWarning, match="In R's emmeans the first does"):
        table = fit.contrast("a:b", {"c": np.array([1, -1, 0, 0, 0, 0])})
    assert "+1 a0:b0, -1 a0:b1" in prose(table)
    by_label = fit.contrast("a:b", {"c": {"a0:b0": 1, "a0:b1": -1}})
    expected = pytest.approx(means["a0", "b0"] - means["a0", "b1"])
    assert table["estimate"].item() == by_label["estimate"].item() == expected


def test_letters_and_pairwise_say_what_they_compare(case):
    fit = cf.catanova("cbind(yes, no) ~ a*b", case("letters"))
    assert "They compare the proportions shown here" in prose(fit.letters("a"))
    assert "if the two levels are merged" in prose(fit.pairwise("a"))


@pytest.mark.parametrize(
    "labels", [["0 mg/m2", "10 mg/m2", "200 mg/m2"], ["placebo", "10 mg", "200 mg"]]
)
def test_other_uneven_doses_warn_too(labels):
    table = pd.DataFrame([[5, 35], [9, 31], [14, 26]], pd.CategoricalIndex(labels, labels, True))
    with pytest.warns(cf.DataWarning, match=f"{labels[0]}': 0, .*': 200}}"):
        cf.trend_test(table)


def test_a_level_that_the_subset_leaves_out_keeps_its_place(case):
    test = cf.trend_test("n ~ dose + ae", case("trend_empty"), subset="dose != 'medium'")
    assert test.pvalue == printed("0.0267")


def test_a_list_that_is_a_column_in_another_order_gives_a_warning():
    data = {"mg": [10, 0, 200, 20], "f": [16, 29, 17, 19], "m": [28, 37, 26, 28]}
    with pytest.warns(cf.DataWarning, match="To go by row, give p='m'"):
        cf.gof_test("f ~ mg", data, p=data["m"])
    in_order = pd.DataFrame(data).sort_values("mg")
    by_list = cf.gof_test("f ~ mg", in_order, p=in_order["m"].tolist())
    assert by_list.statistic == pytest.approx(cf.gof_test("f ~ mg", data, p="m").statistic)


def test_a_series_of_weights_with_numbers_for_labels_goes_by_label():
    fit, weights = cf.aov("y ~ factor(n)", random_rows(0)), {4: 3, 3: 1, 2: -1, 1: -3}
    by_series = fit.contrast("n", pd.Series(weights.values(), pd.RangeIndex(4, 0, -1)))
    assert by_series["estimate"].item() == fit.contrast("n", weights)["estimate"].item()
