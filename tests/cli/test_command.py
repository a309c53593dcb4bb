import json
import os
import subprocess
import sys

import pytest

import catformula as cf
from catformula.cli import commands, main
from tests.helpers import printed

MOVE = "Move ~ Race + Gender + Location"
DOCTORS = ["table", "Outcome ~ Doctor | Condition", "--dataset", "doctors"]
COMMAND = [sys.executable, "-m", "catformula"]


@pytest.fixture
def run(capsys):
    def call(*arguments):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return call


@pytest.fixture
def as_json(run):
    return lambda *arguments: json.loads(run(*arguments, "--json")[1], parse_constant=pytest.fail)


def test_catanova(run, as_json, move, tmp_path):
    assert "1520.957" in run("catanova", MOVE, "--dataset", "move")[1]
    move.to_csv(tmp_path / "move.csv", index=False)
    content = as_json("catanova", MOVE, "--freq", "count", tmp_path / "move.csv", "--type", 2)
    assert [content[key] for key in ("tau", "C", "df", "nobs")] == [
        printed("0.112239"),
        printed("1520.9572"),
        21,
        4518,
    ]
    assert content["anova"][0]["C"] == printed("37.1461")


def test_aov(as_json, case_path):
    content = as_json(
        "aov",
        "Sales ~ factor(Design)",
        "--dataset",
        "kenton",
        "--contrasts",
        "sum",
        "--effect-sizes",
    )
    assert content["coefficients"][-1]["estimate"] == pytest.approx(8.525)
    assert content["anova"][0]["eta_sq"] == pytest.approx(588.2211 / 746.4211)
    assert as_json("aov", "y ~ g", case_path("freq"), "--weights", "n")["df_resid"] == 4
    assert as_json("aov", "y ~ g", case_path("na_levels"), "--na", "")["fvalue"] == printed("156.9")


def test_table(as_json):
    both = as_json(*DOCTORS)
    assert (both["statistic"], both["reversed"]) == (printed("14.233"), True)
    assert as_json("table", "count ~ Doctor + Outcome", "--dataset", "doctors")[
        "statistic"
    ] == printed("0.71685")
    tea = as_json(
        "table",
        "Guess ~ Poured",
        "--dataset",
        "tea",
        "--test",
        "fisher",
        "--alternative",
        "greater",
    )
    assert (tea["pvalue"], tea["exact"]) == (pytest.approx(1 / 70), True)
    assert as_json("table", "count ~ Doctor", "--dataset", "doctors")["observed"]["data"] == [
        [100],
        [100],
    ]
    assert as_json("table", "Outcome ~ Doctor", "--dataset", "doctors", "--test", "simpson")[
        "reversing"
    ] == ["Condition"]


def test_datasets_are_listed_with_their_sources(run):
    text = run("datasets")[1]
    assert all(word in text for word in ("Sarnacchiaro", "Kutner", "Molyneaux", "Owen"))
    assert all(cf.datasets.load(name).attrs["source"] for name in cf.datasets.catalog().index)


@pytest.mark.parametrize(
    "arguments",
    [
        ["catanova", MOVE, "--dataset", "move"],
        ["aov", "Rate ~ Age + Gender", "--dataset", "va_deaths"],
        DOCTORS,
    ],
)
def test_reports_and_formats(run, tmp_path, arguments):
    status, printout, _ = run(*arguments, "--report", tmp_path / "out.html", "--format", "latex")
    page = (tmp_path / "out.html").read_text("utf-8")
    assert (status, r"\toprule" in printout) == (0, True)
    assert all(
        part in page for part in (arguments[1], "<table>", "<img", f"the data set {arguments[3]}")
    )


def test_notices_go_to_standard_error(run, case_path):
    status, printout, notices = run("aov", "y ~ g", case_path("na_levels"), "--json")
    assert (status, json.loads(printout)["rows_dropped"]) == (0, 3)
    assert notices.startswith("catformula: notice: NA was read as missing")
    assert notices.count("\n") == 1


def test_csv_leaves_its_footnotes_on_standard_error(run, case_path):
    _, printout, notices = run("aov", "y ~ g", case_path("missing"), "--format", "csv")
    assert printout.startswith('"term","df"')
    assert "Dropped 2 rows" in notices


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["catanova", "Move ~ Rase", "--dataset", "move"], "Did you mean 'Race'"),
        (["catanova", MOVE, "--dataset", "moove"], "Did you mean 'move'"),
        (["catanova", MOVE, "absent.csv"], "no file"),
        (["catanova", MOVE], "either a FILE"),
        (["catanova", "Move", "~", "Race", "x.csv"], "in quotes"),
        (["aov", MOVE, "--dataset", "move"], "use catanova"),
        ([*DOCTORS, "--simulate"], "does not apply"),
        ([*DOCTORS, "--sep", ";"], "do not apply"),
        (["aov", "y ~ g", __file__, "--report", __file__], "the data file itself"),
    ],
    ids=range(9),
)
def test_bad_input_exits_2(run, arguments, message):
    status, printout, errors = run(*arguments)
    assert (status, printout) == (2, "")
    assert message in errors


def test_help_and_version_import_nothing_numeric():
    for flag, expected in (("--help", "examples:"), ("--version", cf.__version__)):
        done = subprocess.run(
            [sys.executable, "-X", "importtime", *COMMAND[1:], flag],
            capture_output=True,
            text=True,
            check=True,
        )
        assert expected in done.stdout
        assert not any(library in done.stderr for library in ("numpy", "pandas", "scipy", "patsy"))


def test_a_pipe_in_and_an_ascii_terminal_out():
    done = subprocess.run(
        [*COMMAND, "table", "~ g", "-"],
        input="g,h\nZürich,1\n".encode(),
        capture_output=True,
        check=True,
        env={**os.environ, "PYTHONIOENCODING": "ascii"},
    )
    assert rb"Z\xfcrich" in done.stdout


def test_a_closed_pipe_ends_quietly():
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*COMMAND, "datasets"], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


def test_ctrl_c_ends_quietly(run, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(commands, "run", interrupt)
    assert run("datasets") == (130, "", "")
