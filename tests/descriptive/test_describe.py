"""describe, against pandas and scipy."""

import io
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.oneway import anova_oneway
from statsmodels.stats.proportion import proportion_confint

import catformula as cf
from catformula.cli import main
from tests.helpers import all_printed, expand, prose, random_rows
from tests.replicate_weights import with_replicates

ROWS = random_rows(5, 240)
GAPS = ROWS.assign(
    y=ROWS["y"].mask(ROWS.index % 7 == 0),
    r=ROWS["r"].mask(ROWS.index % 5 == 0),
    b=ROWS["b"].mask(ROWS.index < 6),
)
PATIENTS = Path(__file__).parents[2] / "examples" / "patients.csv"


def part(result, variable, by):
    table = result.table
    return table[(table["variable"] == variable) & (table["by"] == by)]


def test_the_textbook_example(kenton):
    table = cf.describe("Sales ~ Design", kenton).table
    assert " ".join(table.columns[:9]) == "variable level by group n estimate sd lower upper"
    assert table["sd"].tolist() == all_printed("2.302173 3.646917 2.645751 3.962323")
    assert table[["group", "n"]].to_numpy().tolist() == [[1, 5], [2, 5], [3, 4], [4, 5]]


@pytest.mark.parametrize(("by", "keys"), [("a", "a"), ("b", "b"), ("a:b", ["a", "b"])])
def test_each_variable_uses_its_own_complete_cases(by, keys):
    result, groups = cf.describe("y + r + x ~ a + b + a:b", GAPS, alpha=0.1), GAPS.groupby(keys)
    for name in "yx":
        ours, theirs = (
            part(result, name, by),
            groups[name].agg(["count", "mean", "std", "sem", "size"]),
        )
        np.testing.assert_allclose(ours[["n", "estimate", "sd"]], theirs[["count", "mean", "std"]])
        limits = stats.t.interval(0.9, theirs["count"] - 1, theirs["mean"], theirs["sem"])
        np.testing.assert_allclose(ours[["lower", "upper"]].T, limits)
        assert ours["missing"].tolist() == (theirs["size"] - theirs["count"]).tolist()
    ours, counts = (
        part(result, "r", by),
        groups["r"].value_counts().unstack(fill_value=0).to_numpy(),
    )
    counts, bases = counts.ravel(), counts.sum(axis=1).repeat(3)
    np.testing.assert_allclose(ours[["n", "base", "estimate"]].T, [counts, bases, counts / bases])
    wilson = proportion_confint(counts, bases, 0.1, "wilson")
    np.testing.assert_allclose(ours[["lower", "upper"]].T, wilson, atol=1e-12)
    assert ours["small_base"].tolist() == (bases < 30).tolist()
    assert "b is missing for 6 cases" in prose(result)


@pytest.mark.parametrize(
    ("formula", "groupings"),
    [("y ~ 1", ["1"]), ("~ y", ["1"]), ("y ~ a", ["a"]), ("y ~ b + 1 + a", ["1", "b", "a"])],
)
def test_everyone_is_a_grouping_only_if_asked_for(formula, groupings):
    assert cf.describe(formula, ROWS).table["by"].unique().tolist() == groupings


def test_a_grouping_is_cut_once_for_all_the_variables():
    rows = ROWS.assign(y=ROWS["y"].where(ROWS["x"] < 0))
    result = cf.describe("y + w ~ cut(x, 3)", rows)
    bands = rows.groupby(pd.cut(rows["x"], 3), observed=True)
    assert result.table["n"].tolist() == [*bands["y"].count(), *bands["w"].count()]
    assert np.isnan(result.table["estimate"][2])


def test_counts_subsets_and_files_give_what_the_rows_would(tmp_path):
    GAPS.to_csv(tmp_path / "rows.csv", index=False)
    formula = "log(w) + y + r + I(x > 0) ~ 1 + a:b"
    ours = cf.describe(formula, tmp_path / "rows.csv", freq="n", subset="c != 'c0'", test=True)
    theirs = cf.describe(formula, expand(GAPS[GAPS["c"] != "c0"], "n"), test=True)
    pd.testing.assert_frame_equal(ours.table, theirs.table)
    pd.testing.assert_frame_equal(ours.tests, theirs.tests)


def test_missing_values_can_be_a_level_or_an_error():
    table = cf.describe("r + y ~ b", GAPS, missing="level").table
    assert table.groupby("variable")["n"].sum().to_dict() == {"r": 240, "y": GAPS["y"].count()}
    assert "(missing)" in set(table["level"]) & set(table["group"])
    with pytest.raises(cf.DataError, match="'r' is missing in 48 rows"):
        cf.describe("r ~ a", GAPS, missing="raise")


def test_the_tests_are_welchs_and_pearsons_or_fishers():
    tests = cf.describe("y + r ~ a", GAPS, test=True).tests
    welch = anova_oneway([x.dropna() for _, x in GAPS.groupby("a")["y"]], use_var="unequal")
    pearson = stats.chi2_contingency(pd.crosstab(GAPS["a"], GAPS["r"]))
    assert tests["pvalue"].tolist() == pytest.approx([welch.pvalue, pearson.pvalue])
    few = ROWS.head(16)
    tests = cf.describe("I(x > 0) + r ~ b", few, test=True).tests
    fisher = stats.fisher_exact(pd.crosstab(few["b"], few["x"] > 0))
    assert tests["pvalue"].iloc[0] == pytest.approx(fisher.pvalue)
    assert tests["method"].tolist() == [
        "Fisher's exact test",
        "Pearson's chi-square test, simulated",
    ]


def test_a_variable_with_no_test_does_not_stop_the_others():
    result = cf.describe("same + label + y ~ a", ROWS.assign(same=2.5, label="u"), test=True)
    assert result.tests["pvalue"].isna().tolist() == [True, True, False]
    assert "No test of label by a: all the cases have one level" in prose(result)


def test_replicate_weights_give_the_limits_and_tests_of_the_other_functions():
    rows, survey = with_replicates(GAPS.assign(id=np.arange(240) % 40), "jackknife", cluster="id")
    result = cf.describe("y + r ~ a", rows, survey=survey, test=True)
    fit, names = cf.aov("y ~ a", rows, survey=survey), ["estimate", "lower", "upper"]
    np.testing.assert_allclose(part(result, "y", "a")[names], fit.emmeans("a")[names])
    with pytest.warns(cf.DataWarning, match="Left out 48 rows"):
        shares = cf.proportions("r ~ a", rows, survey=survey)
    np.testing.assert_allclose(part(result, "r", "a")[names], shares[names])
    assert part(result, "r", "a")["n"].sum() == 192
    assert result.tests["pvalue"]["y", "a"] == pytest.approx(fit.f_pvalue)


def test_unequal_weights_make_a_base_small():
    rows = ROWS.assign(w=np.where(ROWS.index < 5, 50, 1))
    assert cf.describe("y ~ 1", rows, survey=cf.Survey(weights="w")).table["small_base"].item()


def test_the_dot_leaves_out_groupings_weights_and_ids():
    rows = ROWS.assign(id=[f"p{i}" for i in range(240)], blank=None)
    result = cf.describe(". - x ~ a + cut(y, 2)", rows, survey=cf.Survey(weights="w"))
    assert result.table["variable"].unique().tolist() == ["b", "c", "r", "n"]
    assert "categories: 'id', 'blank'" in prose(result)
    assert "write factor(n)" in prose(result)


def test_it_prints_wide_and_exports_like_a_summary():
    rows = {"g": list("ppq"), "y": [1.0, 2.0, None], "r": ["<b>", "a_b", "<b>"]}
    result = cf.describe("y + r ~ 1 + g", rows)
    assert result.wide().to_numpy().tolist() == [
        *(["1.500 (0.707)", "1.500 (0.707)", ""], ["2†", "2†", "0"], ["1", "0", "1"]),
        *(["2 (66.7%)", "1 (50.0%)", "1 (100.0%)"], ["1 (33.3%)", "1 (50.0%)", "0 (0.0%)"]),
        ["3†", "2†", "1†"],
    ]
    assert "1.5 (0.7)" in result.to_markdown(digits=1)
    assert r"a\_b" in result.to_latex()
    assert "<b>" not in result.summary().to_html()
    assert pd.read_csv(io.StringIO(result.to_csv()))["n"].tolist() == [2, 2, 0, 2, 1, 1, 1, 1, 0]
    assert json.loads(result.to_json())["table"][0]["estimate"] == 1.5
    assert str(pickle.loads(pickle.dumps(result))) == str(result)


def test_the_command_and_its_report(tmp_path, capsys):
    page = tmp_path / "first.html"
    assert (
        main(["describe", "age + staff ~ arm", str(PATIENTS), "--test", "--report", str(page)]) == 0
    )
    assert "Welch's test: age" in capsys.readouterr().out
    assert all(x in page.read_text("utf-8") for x in ("mean (SD)", "<figure>"))


def test_items_are_drawn_on_one_scale_although_some_lack_a_level():
    rows = {"p": ["Agree", "Neutral", "Don't know", "Agree"], "q": ["Disagree", "Neutral"] * 2}
    ax = cf.describe("~ p + q", rows).plot()
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [
        "Disagree",
        "Neutral",
        "Agree",
    ]
    bars = [(bar.get_x(), bar.get_width()) for bar in ax.patches]
    expected = [(-0.125, 0), (-0.75, 0.5), (-0.125, 0.25), (-0.25, 0.5), (0.125, 0.5), (0.25, 0)]
    np.testing.assert_allclose(bars, expected)


@pytest.mark.parametrize(
    ("answers", "left_edge"),
    [
        (["Disagree", "Neutral", "Agree", "Strongly agree"], -0.375),
        (["Disagree", "Agree", "Strongly agree", "Agree"], -0.25),
        (["Strongly agree", "Agree", "Disagree", "Agree"], -0.25),
    ],
)
def test_agreement_is_on_the_right_although_no_one_chose_one_end(answers, left_edge):
    assert cf.describe("~ q", {"q": answers}).plot().patches[0].get_x() == left_edge


def test_a_quantity_with_a_few_value_labels_gets_its_mean(tmp_path):
    ages = pd.DataFrame({"age": np.arange(20, 60).repeat(2)})
    ages.to_stata(
        tmp_path / "ages.dta", write_index=False, value_labels={"age": {59: "59 or more"}}
    )
    with pytest.warns(cf.ReaderWarning, match="Only some values"):
        table = cf.describe("~ .", tmp_path / "ages.dta").table
    assert table[["variable", "estimate"]].to_numpy().tolist() == [["age", 39.5]]


def test_a_variable_with_no_values_has_a_base_of_zero():
    result = cf.describe("y + x ~ a", ROWS.assign(y=np.nan), test=True)
    assert result.table["base"].tolist() == [0, 0, 0, *ROWS.groupby("a").size()]
    assert "y has no values" in prose(result)
    assert '"x","a","Welch' in result.to_csv()


def test_items_without_one_scale_are_not_drawn_together():
    result = cf.describe("sex + staff + relief ~ 1 + arm", PATIENTS)
    with pytest.raises(cf.DataError, match="not one scale"):
        result.plot()
    assert len(result.plot(["staff", "relief"], by="arm").get_yticklabels()) == 4


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("r ~ x", "looks continuous"),
        ("a ~ a + b", "both described and a grouping"),
        ("a:b ~ c", "Join the variables"),
        ("r ~ .", "Name the groupings"),
        ("1 ~ a", "Name a variable"),
        ("r ~ a ~ b", "only one '~'"),
        ("poly(x, 2) ~ a", "one column of numbers"),
    ],
)
def test_mistakes_are_explained(formula, message):
    with pytest.raises(cf.CatformulaError, match=message):
        cf.describe(formula, ROWS)


def test_forgotten_counts_are_noticed(move):
    with pytest.warns(cf.DataWarning, match="freq='count'"):
        cf.describe("Move ~ Race", move)
