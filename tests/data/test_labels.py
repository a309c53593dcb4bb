"""Variable labels and value labels, from the file to the tables, plots and report."""

import html
import json
import pickle

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from matplotlib.text import Text

import catformula as cf
from tests.helpers import prose, random_rows

LABELS = {"r": "Vote <cast> for $1 or $2", "a": "Party that one feels closest to", "y": "Warmth"}
VALUES = {
    "r": {-9: "Refused", 1: "Red", 2: "Green", 3: "Blue", 4: "Purple"},
    "a": {1: "Left", 2: "Centre", 3: "Right", 8: "Don't know"},
}
RAW = random_rows(2, n=400)
ROWS = RAW.assign(**{x: RAW[x].str[1].astype(int) + 1 for x in "ra"})[["r", "a", "b", "y"]]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("labels") / "poll.sav"
    pyreadstat.write_sav(ROWS, str(path), column_labels=LABELS, variable_value_labels=VALUES)
    return path


def labels_in(result):
    return json.loads(result.summary().to_json()).get("labels")


@pytest.mark.parametrize(
    "write", [pyreadstat.write_sav, pyreadstat.write_dta, pyreadstat.write_xport]
)
def test_labels_reach_the_summary_from_a_path_and_from_a_frame(write, tmp_path):
    path = tmp_path / f"poll.{write.__name__[-3:]}"
    write(ROWS, str(path), column_labels=LABELS | {"b": "B"})
    for data in (path, cf.read_data(path).query("y > -9")):
        fit = pickle.loads(pickle.dumps(cf.catanova("r ~ a + b", data)))
        assert labels_in(fit) == {"r": LABELS["r"], "a": LABELS["a"]}
        assert f"a {LABELS['a']}" in prose(fit)
        assert fit.anova().index[:2].tolist() == ["a", "b"]
    assert labels_in(cf.catanova("r ~ a", ROWS)) is None


@pytest.mark.filterwarnings("ignore:Skipped")
def test_the_question_rows_of_exports(case_path, tmp_path):
    qualtrics = case_path("files/multi_select")
    expected = ["Response ID", "Which apply? Tick all", "Would you return?"]
    for data in (qualtrics, cf.scan_data(qualtrics, skip_rows=[2, 4])):
        assert cf.codebook(data)["label"].tolist() == expected
    (monkey := tmp_path / "a.csv").write_text(
        "ID,Own a bike?,Why?,\n,Response,Cost,Health\n1,Yes,Cost,\n2,No,,Health\n3,Yes,Cost,\n"
    )
    assert cf.codebook(monkey)["label"].tolist() == ["", "", "Why? - Cost", ""]
    (plain := tmp_path / "b.csv").write_text("x,g\n1,a\n2,b\n3,a\n4,b\n")
    assert not cf.codebook(cf.scan_data(plain, skip_rows=[2]))["label"].any()


@pytest.mark.parametrize(
    ("draw", "columns"),
    [
        (lambda d: cf.proportions_plot(cf.catanova("r ~ a + b", d), "a"), "ra"),
        (lambda d: cf.proportions_plot(cf.catanova("r ~ a", d, ordered=True), "a"), "ra"),
        (lambda d: cf.interaction_plot(cf.aov("y ~ factor(a) * b", d), "b | a"), "ya"),
        (lambda d: cf.catanova("r ~ a * b", d).plot(), "ra"),
        (lambda d: cf.catanova("r ~ a + b", d).mnsca().plot(), "a"),
        (lambda d: cf.catanova("r ~ a + b", d).mnsca().plot("levels"), "a"),
        (lambda d: cf.mosaic_plot("r ~ a", d), "ra"),
        (lambda d: cf.mosaic_plot("~ a + b + r", d, model="~ a + b + r"), "ra"),
        (lambda d: cf.box_plot("y ~ a", d), "ya"),
        (lambda d: cf.effects_plot(cf.aov("y ~ a + b", d)), "ya"),
        (lambda d: cf.profile_plot(cf.rtable("y ~ a + b", d)), "ya"),
        (lambda d: cf.simpson("r ~ b | a", d, event="Red").plot(), "ra"),
    ],
)
def test_labels_reach_the_plots(path, draw, columns):
    text = prose(" ".join(text.get_text() for text in draw(path).figure.findobj(Text)))
    assert [name for name in columns if LABELS[name] not in text] == []


def test_labels_reach_the_report_and_screen_as_text(path, tmp_path):
    page = cf.catanova("r ~ a + b", path).report(tmp_path / "a.html").read_text("utf-8")
    assert html.escape(f'"{LABELS["r"]}" is related to') in page
    assert f"<h3>{html.escape(LABELS['a'])} (p" in page
    assert "<cast>" not in page
    assert cf.screen("r ~ .", path)["label"].tolist() == [LABELS["a"], "Warmth", ""]


def test_long_or_shared_labels_stay_distinct_in_a_plot(tmp_path):
    opening = (
        "Thinking about the last twelve months, how satisfied have you been with each of these"
    )
    labels = {"a": f"{opening} - Price", "b": f"{opening} - Staff", "c": "Same", "n": "Same"}
    pyreadstat.write_sav(RAW, str(path := tmp_path / "a.sav"), column_labels=labels)
    ticks = [
        prose(x.get_text()) for x in cf.catanova("r ~ a + b + c + n", path).plot().get_yticklabels()
    ]
    assert [tick.split()[-1] for tick in ticks[:4]] == ["Price", "Staff", "c", "n"]
    assert max(map(len, ticks)) <= 82


@pytest.mark.parametrize("load", [lambda path: path, cf.read_data])
def test_factor_takes_the_codes_of_value_labels(path, load):
    def counts(variable):
        return cf.xtabs(f"~ {variable}", load(path))["count"].to_dict()

    n = ROWS["a"].value_counts()
    relabelled = counts("factor(a, levels=c(3, 2, 1), labels=c('out', 'in', 'out'))")
    assert relabelled == {"out": n[1] + n[3], "in": n[2]}
    assert list(counts("factor(a, levels=c(3, 'Centre', 1, 8))").items()) == [
        *(("Right", n[3]), ("Centre", n[2]), ("Left", n[1]), ("Don't know", 0))
    ]


def test_labels_that_no_one_chose_are_left_out_of_tables(path):
    expected = pd.crosstab(ROWS["a"], ROWS["r"])
    for formula in ("r ~ a", "~ a + r"):
        table = cf.xtabs(formula, path)
        np.testing.assert_array_equal(table, expected)
        assert "Not shown, with no cases: 'Refused', 'Purple' of r." in table.attrs["notes"]
    assert cf.proportions("~ r", path).index.tolist() == ["Red", "Green", "Blue"]
    assert cf.xtabs("~ a + r", path, survey=cf.Survey()).shape == (3, 3)
    for test in (cf.chisq_test("r ~ a", path), cf.loglin("~ a + r", path)):
        assert test.df == 4


def test_a_test_of_fit_warns_that_it_counts_an_unused_missing_code(path):
    with pytest.warns(cf.DataWarning, match="No case has 'Refused'"):
        assert cf.gof_test("~ r", path).df == 4
    assert cf.gof_test("~ r", cf.scan_data(path, na=["Refused"])).df == 3


def test_numbers_that_are_the_labels_of_other_codes(tmp_path):
    rows, labels = pd.DataFrame({"kids": [1, 2, 2, 3, 3, 3]}), {1: "0", 2: "1", 3: "2 or more"}
    pyreadstat.write_sav(
        rows, str(path := tmp_path / "a.sav"), variable_value_labels={"kids": labels}
    )
    with pytest.warns(cf.DataWarning):
        assert cf.xtabs("~ factor(kids, levels=c(1, 2))", path)["count"].tolist() == [2, 0]
    assert cf.xtabs("~ factor(I(kids), levels=1:3)", path)["count"].tolist() == [1, 2, 3]
    with pytest.warns(cf.ReaderWarning, match="label of its code 2. It was taken as the code"):
        assert cf.read_data(path, na=[1])["kids"].isna().tolist() == [True] + [False] * 5


def test_a_code_that_the_file_declares_missing_is_no_level(tmp_path):
    rows, labels = pd.DataFrame({"q": [1, 2, 1, 2, 9]}), {1: "Yes", 2: "No", 9: "Refused"}
    sav, dta = tmp_path / "a.sav", tmp_path / "a.dta"
    pyreadstat.write_sav(
        rows, str(sav), variable_value_labels={"q": labels}, missing_ranges={"q": [9]}
    )
    rows, labels = rows.astype(object).replace(9, "a"), {1: "Yes", 2: "No", "a": "Refused"}
    pyreadstat.write_dta(
        rows, str(dta), variable_value_labels={"q": labels}, missing_user_values={"q": ["a"]}
    )
    for path in (sav, dta):
        read = cf.read_data(path, na={"q": ["Refused"]})["q"]
        assert (
            read.cat.categories.tolist()
            == cf.read_data(path)["q"].cat.categories.tolist()
            == ["Yes", "No"]
        )
        assert read.isna().sum() == 1
