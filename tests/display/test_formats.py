import csv
import io
import json
import os
import pickle
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

import catformula as cf
from tests.helpers import printed, prose, random_rows

NASTY = [
    '<script>alert("x")</script>',
    "=1+2",
    r"50% & $x_1$ \input{a}",
    "a|b\n*c* [d](e)",
    "\x1b[31m日本",
]


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def strict_json(text):
    return json.loads(text, parse_constant=pytest.fail)


RESULTS = {
    "catanova": lambda d: cf.catanova("r ~ `<b>` + b", d),
    "mnsca": lambda d: cf.catanova("r ~ `<b>` + b", d).mnsca(),
    "aov": lambda d: cf.aov("y ~ `<b>` + b", d),
    "backfit": lambda d: cf.backfit("y ~ `<b>` + b", d),
    "chisq": lambda d: cf.chisq_test("r ~ `<b>`", d),
    "fisher": lambda d: cf.fisher_test("b ~ `<b>`", d),
    "cmh": lambda d: cf.cmh_test("r ~ b | `<b>`", d),
    "simpson": lambda d: cf.simpson("r ~ b | `<b>`", d),
}


@pytest.fixture
def nasty_rows():
    rows = random_rows(0, n=400, levels=(5, 2))
    return rows.assign(a=rows["a"].map(lambda label: NASTY[int(label[1])])).rename(
        columns={"a": "<b>"}
    )


@pytest.mark.filterwarnings("ignore::catformula.CatformulaWarning")
@pytest.mark.parametrize("analyse", RESULTS.values(), ids=RESULTS)
def test_users_text_stays_text(tmp_path, nasty_rows, analyse):
    result = analyse(nasty_rows)
    report = Page(result.report(tmp_path / "report.html").read_text("utf-8"))
    assert not {"script", "b"} & (report.tags | Page(result._repr_html_()).tags)
    assert NASTY[0] in report.text
    assert f"catformula {cf.__version__}" in report.text
    assert all(link.startswith("data:image/svg+xml") for link in report.links)
    summary = pickle.loads(pickle.dumps(result.summary()))
    assert str(pickle.loads(pickle.dumps(result))) == str(summary)
    assert "\x1b" not in str(summary)
    assert "<" not in summary.to_markdown()
    assert r"\input" not in summary.to_latex()
    assert strict_json(summary.to_json())["nobs"] == 400
    assert not any(
        field.startswith("=") for row in csv.reader(io.StringIO(summary.to_csv())) for field in row
    )


def test_each_format_of_a_table():
    table = pd.DataFrame(
        {"df": [1, 20], "F": [-1.25, np.nan], "pvalue": [1e-30, 0.5]},
        pd.Index(["a_b|c", "-1 & [x]"], name="term"),
    )
    assert cf.format_table(table).splitlines() == [
        "term      df      F     pvalue",
        "a_b|c      1  -1.25  1.000e-30",
        "-1 & [x]  20            0.5000",
    ]
    assert cf.format_table(table, "markdown").splitlines() == [
        "| term           |  df |     F |    pvalue |",
        "| -------------- | --: | ----: | --------: |",
        r"| a_b\|c         |   1 | -1.25 | 1.000e-30 |",
        r"| -1 &amp; \[x\] |  20 |       |    0.5000 |",
    ]
    assert cf.format_table(table, "csv").splitlines() == [
        '"term","df","F","pvalue"',
        '"a_b|c",1,-1.25,1e-30',
        '"\'-1 & [x]",20,"",0.5',
    ]
    latex = [" ".join(line.split()) for line in cf.format_table(table, "latex").splitlines()]
    assert latex[0] == r"\begin{tabular}{lrrr}"
    assert latex[4:6] == [
        r"a\_b\textbar{}c & 1 & -1.25 & 1.000e-30 \\",
        r"-1 \& {[}x{]} & 20 & & 0.5000 \\",
    ]


def test_small_values_beside_large_ones_are_not_shown_as_zero():
    assert cf.format_table(pd.Series([12345.678, 3e-7], name="x")).split()[-1] == "3e-07"
    assert cf.format_table(pd.Series([1e9, 3e-7], name="estimate")).split()[-1] == "3e-07"


def test_the_summary_says_what_a_reader_needs(move_fit):
    text = prose(move_fit)
    for phrase in (
        "4,518 cases in 8 cells",
        "0.112239",
        "guessing Move by 11.2%",
        "Interaction 12 0.016223 219.832 2.571e-40",
    ):
        assert phrase in text
    assert "<table>" in move_fit._repr_html_()


def test_json_has_no_nan_or_infinity(deaths, doctors):
    content = strict_json(cf.aov("Rate ~ Age + Gender", deaths).summary().to_json())
    assert content["anova"][3] == {
        "term": "Residual",
        "df": 14,
        "sum_sq": printed("289.173"),
        "mean_sq": pytest.approx(289.173 / 14),
        "F": None,
        "pvalue": None,
    }
    test = cf.cmh_test("Outcome ~ Doctor | Condition", doctors, freq="count")
    assert strict_json(test.summary().to_json())["odds_ratio"] == "Infinity"


def test_a_failed_write_leaves_the_old_file_whole(tmp_path, move_fit, monkeypatch):
    path = tmp_path / "report.html"
    path.write_text("the old report")

    def fill_the_disk(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", fill_the_disk)
    with pytest.raises(cf.DataError, match="No space left"):
        move_fit.report(path)
    assert [entry.read_text() for entry in tmp_path.iterdir()] == ["the old report"]
    for impossible in (tmp_path, tmp_path / "absent" / "report.html", path / "report.html"):
        with pytest.raises(cf.DataError, match="Cannot write"):
            move_fit.report(impossible)
