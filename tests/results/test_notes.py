"""A table shows the notes that concern it, and a warning has the class of its cause."""

import io
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

import catformula as cf
from catformula.core.notes import kind_of, method_note, tip
from catformula.display.noted_table import notes_of, with_notes
from catformula.display.summary import Summary, Table, with_table
from tests.helpers import prose, random_rows

ROWS = random_rows(3, 300).assign(size=lambda rows: np.exp(rows["y"]), town=np.arange(300) % 12)
GAPS = ROWS.assign(b=ROWS["b"].mask(ROWS.index < 4))
TOWNS = cf.Survey(cluster="town")
pytestmark = pytest.mark.filterwarnings("ignore::catformula.CatformulaWarning")


def pens():
    pen = np.repeat(range(6), [2, 9, 3, 12, 4, 2])
    noise = np.random.default_rng(0).normal(size=len(pen))
    rows = {"pen": pen, "diet": np.array(["u", "v"])[pen % 2], "y": pen + noise}
    return cf.aov("y ~ diet + Error(pen)", rows)


def uneven():
    spread = np.r_[np.linspace(-9, 15, 8), np.linspace(-1, 1, 60)]
    return cf.aov("y ~ g", {"g": ["a"] * 8 + ["b"] * 60, "y": spread})


def visits():
    scores = np.random.default_rng(0).normal(size=(20, 4)) * [1, 1, 1, 9]
    rows = {"id": np.repeat(range(20), 4), "time": list("pqrs") * 20, "y": scores.ravel()}
    return cf.aov("y ~ time + Error(id/time)", rows)


def sizes():
    return cf.aov("log(size) ~ a + b", ROWS)


def shares(**options):
    return cf.catanova("r ~ a + b", ROWS, **options)


TABLES = {
    "adjusted by Tukey": lambda: sizes().pairwise("a"),
    "adjusted by Holm": lambda: shares().pairwise("a"),
    "geometric means": lambda: sizes().emmeans("a", back_transform=True),
    "Averaged equally over the levels of b": lambda: shares().emmeans("a"),
    "not adjusted for the number": lambda: sizes().simple_effects("a", by="b"),
    "Interaction is what the cells explain": lambda: shares().anova(),
    "need not add up": lambda: sizes().anova(2),
    "few clusters": lambda: shares(survey=TOWNS).emmeans("a"),
    "There are few clusters": lambda: shares(survey=TOWNS).effect("a"),
    "second-order correction": lambda: cf.aov("y ~ a", ROWS, survey=TOWNS).anova(),
    "can be far too small": lambda: pens().anova(),
    "differs from that in anova": lambda: pens().decompose(),
    "variances differ": lambda: uneven().anova(),
    "enough to change": lambda: uneven().effect("g"),
    "games-howell": lambda: uneven().pairwise("g"),
    "Report it for repeated measures": lambda: visits().anova(),
    "With separate errors, the standard error": lambda: visits().coefficients(),
    "Left out 4 rows": lambda: cf.xtabs("~ a + b", GAPS),
    "Left out 4 rows with": lambda: cf.rtable("y ~ a + b", GAPS),
    "Left out 4 rows with a": lambda: cf.proportions("r ~ b", GAPS),
    "Left out 4 rows with a missing": lambda: cf.association("r ~ b", GAPS),
    "only alphabetical": lambda: cf.aov("y ~ g", ROWS.assign(g=list("pqr") * 100)).trend("g"),
}


@pytest.mark.parametrize(("note", "make"), TABLES.items(), ids=TABLES)
def test_a_note_is_shown_in_print_in_notebooks_and_in_exports(note, make):
    table = make()
    shown = [table, table.round(2)]
    shown += [cf.format_table(table, style) for style in ("text", "markdown", "latex", "html")]
    shown += [table._repr_html_()] if table.ndim == 2 else []
    assert all(note in prose(text) for text in shown)
    assert note not in prose(cf.format_table(table, notes=False))
    assert len(pd.read_csv(io.StringIO(cf.format_table(table, "csv")))) == len(table)


@pytest.mark.parametrize("make", TABLES.values(), ids=TABLES)
def test_a_table_with_notes_equals_a_plain_one(make):
    table = make()
    plain = pd.DataFrame(table) if table.ndim == 2 else pd.Series(table)
    same = pd.testing.assert_frame_equal if table.ndim == 2 else pd.testing.assert_series_equal
    same(table, plain)
    same(plain, table)
    assert "[1]" not in repr(plain)


def test_a_pickled_table_needs_only_pandas_and_keeps_its_notes():
    table = sizes().pairwise("a")
    stored = pickle.dumps(table)
    assert b"catformula" not in stored
    assert cf.format_table(pickle.loads(stored)) == cf.format_table(table)


def test_small_levels_are_named_only_under_the_means_of_their_factor():
    fit = cf.aov("y ~ a + g", ROWS.assign(g=np.where(ROWS.index < 3, "rare", "usual")))
    assert "'rare' of g" in prose(fit.emmeans("g"))
    assert "'rare' of g" not in prose(fit.emmeans("a"))


def test_a_label_in_a_note_stays_text():
    rows = ROWS.assign(g=np.where(ROWS.index < 3, "<b>$1_$", "usual"))
    table = cf.aov("y ~ g", rows).emmeans("g")
    for page in (table._repr_html_(), cf.format_table(table, "html")):
        assert "<b>" not in page
        assert "&lt;b&gt;" in page.partition("mathjax_ignore")[2]
    assert r"\$1\_\$" in cf.format_table(table, "latex").partition("enumerate")[2]


def test_editing_the_notes_of_a_table_changes_no_other():
    fit = shares(survey=TOWNS)
    before = str(fit), repr(fit.anova()), repr(fit.emmeans("a"))
    for notes in (fit.summary().notes, fit.anova().attrs["notes"], fit.emmeans("a").attrs["notes"]):
        notes.clear()
    assert (str(fit), repr(fit.anova()), repr(fit.emmeans("a"))) == before


def test_each_class_of_warning_can_be_silenced_alone(tmp_path):
    path = tmp_path / "poll.csv"
    path.write_text("A poll\n\ng,r,n\nu,no,3\nu,yes,1.5\nv,no,2\nv,yes,4\n")
    classes = [cf.ReaderWarning, cf.DataWarning, cf.StatisticalWarning]
    for silenced in classes:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            warnings.simplefilter("ignore", silenced)
            result = cf.chisq_test("r ~ g", path, freq="n")
        assert [warning.category for warning in caught] == [c for c in classes if c is not silenced]
        assert len(result.summary().notes) == 3
    assert all(issubclass(category, cf.CatformulaWarning) for category in classes)


@pytest.mark.parametrize(
    ("function", "formula"),
    [
        *((name, "r ~ .") for name in ("catanova", "screen", "chisq_test", "proportions")),
        *((name, "~ .") for name in ("describe", "xtabs")),
    ],
)
def test_a_dot_says_once_that_it_leaves_out_the_strata(function, formula):
    rows, survey = random_rows(0)[["r", "a", "b"]], cf.Survey(strata="b")
    result = getattr(cf, function)(formula, rows, survey=survey)
    assert prose(result).count("'.' leaves out the survey's strata, 'b'") == 1


@pytest.mark.parametrize(
    ("formula", "is_noted"),
    [
        ("vote ~ .", True),
        ("vote ~ a + .", True),
        ("vote ~ . + I(a == 't')", True),
        ("vote ~ . + t", False),
        ("vote ~ . + T", False),
        ("vote ~ . + factor(t)", False),
        ("vote ~ . - t", False),
        ("vote ~ `a . b`", False),
    ],
)
def test_the_note_on_the_strata_needs_a_dot_and_no_mention_of_them(formula, is_noted):
    rows = random_rows(0).rename(columns={"r": "vote", "b": "t"})[["vote", "a", "t"]]
    rows["a"] = rows["a"].astype(str).replace(str(rows["a"].iloc[0]), "t")
    rows["a . b"] = rows["a"].to_numpy()[::-1]
    with warnings.catch_warnings(action="ignore", category=cf.CatformulaWarning):
        fit = cf.catanova(formula, rows, survey=cf.Survey(strata="t"))
        assert ("leaves out the survey's strata" in prose(fit)) == is_noted


def test_a_narrow_terminal_hides_no_pvalue(monkeypatch):
    monkeypatch.setenv("COLUMNS", "60")
    table = cf.catanova("r ~ a + b", random_rows(0)).anova(2, effect_sizes=True)
    with pd.option_context("display.max_columns", 0):
        assert "..." in repr(pd.DataFrame(table))
        assert "..." not in repr(table)


def test_a_table_says_when_its_total_is_largely_chance():
    rows = random_rows(0)
    assert "largely chance" in prose(cf.apa(cf.catanova("r ~ a + I(x)", rows)))
    assert "largely chance" not in prose(cf.apa(cf.catanova("r ~ a + b", rows)))


@pytest.mark.parametrize(
    ("score", "start", "sizes"),
    [
        ("k", "factor(k)", [50] * 4),
        ("size", "cut(size, c(", [40] * 5),
        ("log(size)", "cut(size, c(", [40] * 5),
        ("I(x * size)", "cut(x * size, c(", [40] * 5),
    ],
)
def test_the_remedy_for_comparing_a_slope_gives_levels_of_equal_size(score, start, sizes):
    rows = random_rows(0).assign(k=[1, 2, 3, 4] * 50, size=np.exp(np.arange(200) / 9 - 12))
    with pytest.raises(cf.FormulaError) as error:
        cf.aov(f"y ~ {score}", rows).emmeans(score)
    remedy = str(error.value).split("Fit it as ")[1].split(", or read")[0]
    assert remedy.startswith(start)
    assert cf.describe(f"y ~ {remedy}", rows).table["n"].tolist() == sizes


def kinds(notes):
    return [(kind_of(note), " ".join(note.split()[:3])) for note in notes]


@pytest.mark.parametrize("is_pickled", [False, True])
def test_a_summary_gives_cautions_then_methods_then_tips(is_pickled):
    results = [
        shares(survey=TOWNS),
        cf.aov("y ~ a + b", ROWS, survey=TOWNS),
        cf.fisher_test([[3, 1, 0], [1, 3, 0]]),
    ]
    catanova, aov, fisher = pickle.loads(pickle.dumps(results)) if is_pickled else results
    assert kinds(catanova.summary(2, effect_sizes=True).notes) == [
        ("caution", "There are few"),
        ("caution", "Judge sizes by"),  # It adds that Interaction may be all chance.
        ("method", "The table's tests"),
        ("method", "In a table"),
        ("method", "Interaction is what"),
        ("tip", "To find whether"),
    ]
    assert kinds(aov.summary(2).notes) == [
        ("caution", "There are few"),
        ("method", "The table's tests"),
        ("method", "In a table"),
    ]
    assert kinds(fisher.summary().notes) == [
        ("caution", "Dropped the empty"),
        ("method", "The odds ratio"),
        ("method", "Two-sided: the tables"),
    ]


def test_a_table_keeps_the_kinds_beside_plain_text():
    means = shares(survey=TOWNS).emmeans("a")
    stored = pickle.dumps(means)
    assert b"catformula" not in stored
    for table in (means, means.round(2), pickle.loads(stored), cf.apa(means)):
        assert [type(note) for note in table.attrs["notes"]] == [str, str]
        assert kinds(notes_of(table)) == [
            ("method", "Averaged equally over"),
            ("caution", "There are few"),
        ]


@pytest.mark.parametrize(
    ("last", "kind"), [(tip("B."), "tip"), (method_note("B."), "method"), ("B.", "caution")]
)
def test_joined_notes_take_the_most_serious_kind(last, kind):
    table = Table("terms", "Terms", with_notes(pd.DataFrame({"x": [1]}), tip("A."), last))
    assert kinds(with_table(Summary(""), table).notes) == [(kind, "Terms: A. B.")]


def test_an_adjustment_is_a_method_and_its_absence_a_caution():
    for adjust, kind in [("holm", "method"), ("none", "caution")]:
        assert kinds(notes_of(sizes().pairwise("a", adjust=adjust))) == [
            ("method", "Averaged equally over"),
            (kind, "The p-values are"),
        ]
