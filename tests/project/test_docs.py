"""Run what the README, the docs, the docstrings and the examples show."""

import doctest
import inspect
import re
import runpy
import shlex
import shutil
import sys
from pathlib import Path

import pytest

import catformula as cf
from catformula.cli import main
from catformula.core import limits
from tests.helpers import prose
from tests.project import public_surface

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MADE_UP = ["two_way", "field_trial", "repeated_measures", "survey"]
PUBLISHED = [
    ("move", "1301.128", 6),
    ("kenton", "588.2211", 0),
    ("va_deaths", "-13.995", 3),
    ("tea", "0.014286", 0),
    ("doctors", "0.75", 2),
]
CALLABLES = public_surface.callables()
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL
    )


def run_examples(text, name):
    session = doctest.DocTestParser().get_doctest(text, {}, name, name, 0)
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    return runner.run(session)


@each_page
@pytest.mark.filterwarnings("ignore::catformula.CatformulaWarning")
def test_python_gives_the_output_shown(page):
    assert not blocks(page, "python"), "Write examples as pycon blocks, so that they are checked."
    assert run_examples("\n".join(blocks(page, "pycon")), page.name).failed == 0


@pytest.mark.parametrize("name", CALLABLES)
def test_each_function_and_method_has_an_example_that_runs_on_its_own(name):
    outcome = run_examples(inspect.getdoc(CALLABLES[name]), name)
    assert outcome.failed == 0 < outcome.attempted


@pytest.mark.parametrize("name", CALLABLES)
def test_docstrings_point_to_real_names_and_to_the_bibliography(name):
    def section(title):
        found = re.search(rf"{title}\n-+\n(.*?)\n\n", inspect.getdoc(CALLABLES[name]), re.DOTALL)
        return prose(found[1]) if found else ""

    known = {line.split("(")[0] for line in public_surface.surface()}
    owner = name[: name.rfind(".") + 1]
    for other in filter(None, section("See Also").split(", ")):
        assert (other.removeprefix("catformula.") if "." in other else owner + other) in known
    bibliography = prose((ROOT / "docs/bibliography.md").read_text("utf-8"))
    assert all(entry.strip() in bibliography for entry in section("References").split("- "))


@each_page
def test_commands_run_and_print_what_is_shown(page, capsys):
    printout = ""
    for block in blocks(page, "sh"):
        for command in re.findall(r"(?:^|/bin/)catformula (.*)", block, re.MULTILINE):
            assert main(shlex.split(command)) == 0
            printout += capsys.readouterr().out
    assert all(shown in printout for shown in blocks(page, "output"))


@each_page
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_files_that_the_guide_for_contributors_names_exist():
    page = (ROOT / "docs" / "contributing.md").read_text("utf-8")
    names = re.findall(r"`(\w+/[\w/]*(?:\.py)?)`", page)
    assert len(names) > 30
    homes = [ROOT / "catformula", ROOT / "tests"]
    assert [
        n for n in names if not ((ROOT / n).exists() or any(any(h.rglob(n)) for h in homes))
    ] == []


def test_the_index_has_every_public_name_and_every_method_of_a_fit():
    listed = set(re.findall(r"`([\w.]+)`", (ROOT / "docs/api.md").read_text("utf-8")))
    methods = {
        x.split(".")[1] for x in CALLABLES if x.startswith(("AovResults", "CatanovaResults"))
    }
    assert {*(f"cf.{name}" for name in public_surface.public_objects()), *methods} <= listed


def test_the_designs_of_public_surveys_can_be_stated():
    page = (ROOT / "docs" / "surveys.md").read_text("utf-8")
    designs = [
        eval(f"cf.Survey({text})", {"cf": cf}) for text in re.findall("`(weights=.*?)`", page)
    ]
    assert len(designs) == 5
    for design in (design for design in designs if design.replicates):
        assert not re.search(design.replicates, design.weights)


def test_every_limit_is_documented():
    page = (ROOT / "docs" / "limits.md").read_text("utf-8")
    known = [value for value in vars(limits).values() if isinstance(value, limits.Limit)]
    assert sorted(re.findall(r"^\|[^|]+\| ([\d,]+) \|", page, re.MULTILINE)) == sorted(
        f"{limit.most:,}" for limit in known
    )


@pytest.mark.parametrize(
    ("script", "published", "n_figures"),
    PUBLISHED,
)
def test_examples_print_the_published_figure_beside_ours(
    script, published, n_figures, capsys, monkeypatch
):
    monkeypatch.setattr(sys, "argv", [script])
    runpy.run_path(f"examples/{script}.py", run_name="__main__")
    printout = capsys.readouterr().out
    assert all(word in printout for word in ("published", "ours", published))
    assert len(list(Path("figures").glob("*.png"))) == n_figures


@pytest.mark.parametrize("script", MADE_UP)
@pytest.mark.filterwarnings("ignore:.*under the header")
def test_examples_on_made_up_data_say_so_and_reach_a_result(script, capsys):
    module = runpy.run_path(f"examples/{script}.py", run_name="__main__")
    assert "made up" in module["__doc__"]
    assert "pvalue" in capsys.readouterr().out


def test_the_studies_reach_the_conclusions_that_they_write(capsys):
    study = runpy.run_path("examples/repeated_measures.py")
    assert study["table"]["pvalue_gg"]["patient:week", "arm:week"] < 0.05
    assert study["trends"]["lower"].iloc[0] > 0 < study["pairs"]["lower"].iloc[-1]
    trial = runpy.run_path("examples/field_trial.py")
    assert (trial["fit"].anova()["pvalue"].dropna() < 0.05).tolist() == [True, True, False]
    assert trial["gains"]["lower"].max() > 0
    assert capsys.readouterr().out.count("For the paper") == 2


def test_the_example_on_a_real_survey_reaches_its_conclusion(capsys):
    module = runpy.run_path("examples/election.py", run_name="__main__")
    # The conclusion's words rest on these two results.
    assert module["fit"].terms[-2:] == ["self_at:Clin_at", "self_at:Dole_at"]
    assert module["terms"]["tau_adj"].idxmax() == "self_at"
    assert "After allowing for chance" in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*under the header")
def test_the_gallery_is_current(monkeypatch):
    monkeypatch.setattr(sys, "argv", ["gallery"])
    runpy.run_path("examples/gallery.py", run_name="__main__")
    assert Path("gallery.md").read_text("utf-8") == (ROOT / "docs/gallery.md").read_text("utf-8")


def test_no_example_is_left_out():
    assert len(list((ROOT / "examples").glob("*.py"))) == len(
        [*PUBLISHED, *MADE_UP, "election", "gallery"]
    )
