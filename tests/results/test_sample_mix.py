"""Marginal means at the sample's own mix, and the levels that are too small to trust."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import catformula as cf
from catformula.cli import main
from tests.benchmarks.questionnaire import questionnaire
from tests.helpers import all_printed, expand, prose, random_rows

MIX = {"weights": "proportional"}


@pytest.fixture(scope="module")
def votes():
    return cf.catanova("vote ~ selfLR + educ", sm.datasets.anes96.load_pandas().data)


def test_the_election_study_has_the_values_of_r(votes):
    equal, mixed = (votes.emmeans("educ", **mix).xs(1, level="vote") for mix in ({}, MIX))
    assert equal["estimate"].tolist() == all_printed(
        "0.1490678 0.2049453 0.3190729 0.3587253 0.3741312 0.4295617 0.4475019"
    )
    assert mixed["estimate"].tolist() == all_printed(
        "0.1979854 0.2538629 0.3679905 0.4076429 0.4230488 0.4784793 0.4964195"
    )
    counts = sm.datasets.anes96.load_pandas().data["educ"].value_counts().sort_index()
    assert equal["n"].tolist() == mixed["n"].tolist() == counts.tolist()


def test_a_factor_called_n_keeps_its_name():
    rows = random_rows(0)
    table = cf.aov("y ~ n", rows.assign(n=rows["a"])).letters("n").reset_index()
    assert table.set_index("n")["n_cases"].to_dict() == rows["a"].value_counts().to_dict()


def test_a_note_is_in_sight_where_the_two_differ_much(votes, kenton):
    for table in (votes.emmeans("educ"), votes.letters("educ")):
        assert "differs by 0.0489" in prose(repr(table))
        assert "proportional" in table._repr_html_()
    assert "count equally" in cf.interaction_plot(votes, "educ").get_title("left")
    assert "far from" not in repr(votes.emmeans("educ", **MIX))
    assert "far from" not in repr(cf.aov("Sales ~ factor(Design)", kenton).emmeans("Design"))


@pytest.mark.parametrize("survey", [None, cf.Survey(weights="w")])
def test_a_mean_is_the_average_prediction_with_everyone_at_that_level(survey):
    rows, side = questionnaire(1500, 25)
    fit = cf.catanova(f"r ~ {side} + x0:x1 + x1:x2", rows, survey=survey)
    means = fit.emmeans("x1", **MIX)["estimate"].unstack()
    for level in means.index:
        predictions = fit.predict(rows.assign(x1=level))
        expected = np.average(predictions, axis=0, weights=rows["w"] if survey else None)
        np.testing.assert_allclose(means.loc[level], expected)


def test_a_nested_factor_keeps_the_mix_within_its_parent():
    rows = random_rows(1, n=500).assign(u=lambda rows: rows["a"] + rows["b"])
    fit = cf.aov("y ~ c + a / u", rows)
    expected = [
        fit.predict(group[["a", "u"]].merge(rows[["c"]], how="cross")).mean()
        for _, group in rows.groupby("a")
    ]
    assert fit.emmeans("a", **MIX)["estimate"].tolist() == pytest.approx(expected)


def test_every_method_takes_the_same_means():
    rows = random_rows(0, n=500)
    rows["y"] += 2 * (rows["a"] == "a0") * (rows["c"] == "c0")
    fit = cf.aov("y ~ a * c + a * b", rows, freq="n")
    means = fit.emmeans("a | b", **MIX)
    assert means["n"].tolist() == rows.groupby(["b", "a"])["n"].sum().tolist()
    expanded = cf.aov(fit.formula, expand(rows, "n")).emmeans("a | b", **MIX)
    pd.testing.assert_frame_equal(means, expanded)
    first = means.loc["b0", "estimate"].to_numpy()
    contrast = fit.contrast("a | b", [-1, 1, 0], **MIX).iloc[0]
    assert contrast["estimate"] == pytest.approx(first[1] - first[0])
    with pytest.warns(cf.CatformulaWarning, match="a interacts with c"):
        pairs, letters = fit.pairwise("a | b", **MIX), fit.letters("a | b", **MIX)
    assert pairs["estimate"].iloc[0] == pytest.approx(contrast["estimate"])
    assert letters["estimate"].tolist() == means["estimate"].tolist()
    within = fit.simple_effects("a", by="b", at={"a": ["a0", "a1"]}, **MIX)
    assert within["F"].iloc[0] == pytest.approx(contrast["t"] ** 2)
    drawn = [line.get_ydata() for line in cf.interaction_plot(fit, "a | b", **MIX).lines]
    assert any(len(y) == 3 and np.allclose(np.asarray(y, float), first) for y in drawn)


@pytest.mark.filterwarnings("ignore:a interacts")
def test_profiles_are_compared_at_the_mix():
    """The two levels of a differ only in the rare level of b."""
    table = {"a": list("ppqq"), "b": list("uvuv"), "Y": [450, 5, 450, 35], "N": [450, 35, 450, 5]}
    fit = cf.catanova("cbind(Y, N) ~ a * b", table)
    assert fit.letters("a")["letters"].nunique() == 2
    assert fit.letters("a", **MIX)["letters"].nunique() == 1
    assert fit.pairwise("a", **MIX)["pvalue_robust"].iloc[0] > 0.05
    assert "sample's mix" in cf.proportions_plot(fit, "a", **MIX).get_title("left")
    with pytest.raises(cf.OptionError, match="weights must be one of 'equal', 'proportional'"):
        fit.pairwise("a", weights="cells")


def test_the_command(capsys, move_fit):
    flags = ["--emmeans", "Race", "--proportional", "--interactions", "--effect-sizes", "--json"]
    assert main(["catanova", move_fit.formula, "--dataset", "move", *flags]) == 0
    content = json.loads(capsys.readouterr().out)
    means = move_fit.emmeans("Race", **MIX)["estimate"].tolist()
    assert [row["estimate"] for row in content["emmeans"]] == pytest.approx(means)
    assert [row["term"] for row in content["interactions"]] == list(move_fit.interactions().index)
    assert content["anova"][-1]["tau_adj"] == content["tau_adj"]


@pytest.fixture
def parties():
    sizes = {"Left": 120, "Right": 150, "Centre": 10, "Pirates": 2, "Monarchists": 9}
    rows = pd.DataFrame({"party": np.repeat(list(sizes), list(sizes.values()))})
    luck = np.random.default_rng(0).random(len(rows))
    probability = rows["party"].map({"Left": 0.7, "Pirates": 1, "Monarchists": 0}).fillna(0.4)
    return rows.assign(y=(luck < probability).astype(int))


@pytest.mark.parametrize("function", [cf.catanova, cf.aov])
def test_small_levels_are_named_and_are_not_the_extremes(function, parties, tmp_path):
    message = r"'Monarchists', 'Pirates' of party. Pool them, as in lump\(party, min=10\)"
    with pytest.warns(cf.CatformulaWarning, match=message):
        fit = function("y ~ party", parties)
    assert "lump(party" in prose(fit)
    page = prose(fit.report(tmp_path / "out.html").read_text("utf-8"))
    extremes = page[page.index(" where party is") :].split("</p>")[0]
    assert "Left" in extremes
    assert "Monarchists" not in extremes


def test_lump_pools_the_small_levels(parties):
    counts = parties.groupby(["party", "y"]).size().reset_index(name="count")
    pooled = parties.replace({"party": {"Pirates": "Other", "Monarchists": "Other"}})
    for fit in (
        cf.catanova("y ~ lump(party)", parties),
        cf.catanova("y ~ lump(party, min=10)", counts, freq="count"),
    ):
        assert fit.counts.index.tolist() == ["Centre", "Left", "Right", "Other"]
        assert fit.emmeans("party")["n"].iloc[-1] == 11
        assert fit.tau == pytest.approx(cf.catanova("y ~ party", pooled).tau)
        new = fit.predict({"party": ["Pirates", "Left"]})
        np.testing.assert_allclose(new, fit.observed.loc[["Other", "Left"]])


def test_lump_joins_a_level_of_that_name_and_keeps_what_is_missing():
    rows = {"g": [1] * 12 + [2] * 12 + [3, None], "h": ["Other"] * 12 + ["x"] * 13 + ["y"]}
    with pytest.warns(cf.CatformulaWarning, match="1 row"):
        by_number = cf.xtabs("~ lump(g, 2, other='rare')", rows)
    assert np.ravel(by_number).tolist() == [12, 12, 1]
    assert cf.xtabs("~ lump(h)", rows).squeeze().to_dict() == {"x": 13, "Other": 13}
    with pytest.raises(cf.FormulaError, match="min must be a whole number"):
        cf.xtabs("~ lump(h, 0.1)", rows)
