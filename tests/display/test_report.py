"""What a fit's report tells a lay reader. Expected figures come from statsmodels or by hand."""

import html
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.datasets import fair

import catformula as cf
from catformula.cli import main
from catformula.display.numbers import describe_pvalue, format_percent
from catformula.results.report import lacking
from tests.benchmarks.questionnaire import questionnaire
from tests.helpers import SMALL_LEVELS, random_rows

ROWS = random_rows(2, 300).assign(town=np.arange(300) % 40)
ROWS["r"] = ROWS["r"].mask((ROWS["a"] == "a2") & (ROWS["x"] > 0), "r0")
VISITS = pd.DataFrame({"id": np.arange(60) // 3, "time": [1, 2, 3] * 20, "y": ROWS["y"][:60]})
VISITS["arm"] = np.where(VISITS["id"] % 2, "drug", "placebo")
VISITS["y"] += 3 * VISITS["time"] * (VISITS["arm"] == "drug")
FITS = {
    "nominal": lambda: cf.catanova("r ~ a + b", ROWS),
    "ordered": lambda: cf.catanova("r ~ a + b", ROWS, ordered=["r0", "r1", "r2"]),
    "survey": lambda: cf.catanova("r ~ a + b", ROWS, survey=cf.Survey(weights="w", cluster="town")),
    "score": lambda: cf.catanova("r ~ a + I(x)", ROWS),
    "numeric": lambda: cf.aov("y ~ a * b + x", ROWS),
    "nested": lambda: cf.aov("y ~ b/a", ROWS),
    "repeated": lambda: cf.aov("y ~ arm * time + Error(id/time)", VISITS, cov_type="unstructured"),
}


def text_of(markup):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", markup)).split())


class Report:
    def __init__(self, path):
        self.lay, self.technical = path.read_text("utf-8").split("<body>")[1].split("<details>")
        self.text = text_of(self.lay)
        self.opening = " ".join(map(text_of, re.findall('<p class="opening">.*', self.lay)))
        sections = re.findall(r"<section>\n<h3>(.*?) \(p .*?</h3>(.*?)</section>", self.lay, re.S)
        self.sections = {html.unescape(title): body for title, body in sections}
        self.ranking = rows_of(self.lay.split("<h2>")[0])

    def table(self, title):
        return rows_of(self.sections[title])


def rows_of(markup):
    rows = re.findall(r"<tr.*?</tr>", markup)
    return [list(map(text_of, re.findall(r"<t[hd].*?</t[hd]>", row))) for row in rows]


@pytest.fixture
def report(tmp_path):
    return lambda fit, **options: Report(fit.report(tmp_path / "report.html", **options))


def counts(yes, no, **predictors):
    table = {"yes": yes, "no": no, **predictors}
    return cf.catanova(f"cbind(no, yes) ~ {' + '.join(predictors)}", table)


@pytest.mark.parametrize("fit", FITS.values(), ids=FITS)
def test_every_kind_of_fit_opens_with_sentences_and_a_ranking(report, fit):
    page = report(fit := fit())
    assert re.match(r"In these \d+ .* is related to the \d predictors \(p < 0.001\)", page.opening)
    assert " against " in page.opening
    assert len(page.ranking) == len(fit.terms)
    assert not re.search(r"\de-\d|pvalue|nan", page.text)
    assert "(type 2: each term given all that do not contain it)" in page.technical


def test_the_ranking_is_corrected_for_chance_and_tests_each_term_given_the_others(report):
    # With orthogonal factors, each share is what the term adds to adjusted R-squared.
    rows = pd.DataFrame({"a": np.arange(240) % 2, "noise": np.arange(240) // 4}).astype(str)
    rows["y"] = 0.7 * (rows["a"] == "1") + np.random.default_rng(3).normal(size=240)
    a, noise, both = (smf.ols(f"y ~ {x}", rows).fit() for x in ("a", "noise", "a + noise"))
    assert noise.rsquared > a.rsquared
    share = (a.rsquared_adj + both.rsquared_adj - noise.rsquared_adj) / 2
    page = report(cf.aov("y ~ noise + a", rows))
    assert page.ranking[0] == ["a", "", f"{share:.1%}", "p < 0.001"]
    assert page.ranking[1][-1] == f"p = {both.compare_f_test(a)[1]:.3f}"
    assert f"account for {both.rsquared_adj:.1%} of its variation" in page.opening
    assert list(page.sections) == ["a"]


def test_a_proxy_that_enters_first_is_not_said_to_matter(report):
    rows = ROWS.assign(proxy=ROWS["a"].where(np.arange(300) % 4 > 0, ROWS["a"][::-1].to_numpy()))
    fit = cf.aov("y ~ proxy + a", rows)
    assert "only a is significant" in (page := report(fit)).opening
    assert "The chart credits proxy" in page.text
    sequential = report(fit, type=1)
    assert "the terms before it in the formula, both terms are" in sequential.opening
    assert "(type 2), it changes for proxy" in sequential.text


@pytest.mark.parametrize(("flags", "printed", "reported"), [([], 1, 2), (["--type", "3"], 3, 3)])
def test_the_commands_report_has_its_own_default_type(tmp_path, capsys, flags, printed, reported):
    path = tmp_path / "a.html"
    formula = ["catanova", "Move ~ Race + Gender", "--dataset", "move", "--emmeans", "Race"]
    assert main([*formula, "--report", str(path), *flags]) == 0
    assert f"(type {printed}:" in capsys.readouterr().out
    assert f"(type {reported}:" in Report(path).technical
    assert "Marginal means of Race" in Report(path).technical


def test_shares_are_at_the_samples_mix_with_their_bases_and_the_observed(report):
    data = fair.load_pandas().data.assign(any=lambda d: (d["affairs"] > 0).astype(int))
    theirs = smf.ols("any ~ C(age) + C(yrs_married)", data).fit()
    page = report(cf.catanova("any ~ age + yrs_married", data))
    for row, (age, group) in zip(page.table("age")[1:], data.groupby("age"), strict=False):
        adjusted = theirs.predict(data.assign(age=age)).mean()
        assert row[:2] == [str(age), f"{len(group):,}"]
        assert row[2].startswith(f"{adjusted:.0%} (")
        assert row[3] == f"{group['any'].mean():.0%}"
    assert page.table("age")[-1][-2] == f"{data['any'].mean():.0%}"
    assert "The observed figures go the other way" in page.sections["age"]


def test_weights_change_the_shares_and_not_the_bases(report):
    page = report(cf.catanova("r ~ a", ROWS, survey=cf.Survey(weights="w")))
    shares = pd.crosstab(ROWS["a"], ROWS["r"], ROWS["w"], aggfunc="sum", normalize="index")
    bases = ROWS["a"].value_counts()
    expected = [[a, str(bases[a]), *(f"{x:.0%}" for x in row)] for a, row in shares.iterrows()]
    assert page.table("a")[1:-1] == expected
    assert "The figures are weighted" in page.text


def test_a_covariate_is_shown_in_bands_with_their_observed_means(report):
    rows = ROWS.assign(z=np.arange(300.0) + 1, y=ROWS["y"] + np.log(np.arange(300) + 1))
    theirs, page = smf.ols("y ~ a + np.log(z)", rows).fit(), report(cf.aov("y ~ a + log(z)", rows))
    for row, start in zip(page.table("log(z)")[1:-1], range(0, 300, 60), strict=True):
        band = rows[start : start + 60]
        everyone = rows[["a"]].merge(band[["z"]], how="cross")
        assert row[:2] == [f"{start + 1} to {start + 60}", "60"]
        assert row[2].startswith(f"{theirs.predict(everyone).mean():.2f} (")
        assert row[3] == f"{band['y'].mean():.2f}"
    assert "where z is 241 to 300 (60 cases), against" in page.opening


def test_a_curve_in_the_formula_is_averaged_over_the_cases(report):
    rows = ROWS.assign(y=ROWS["y"] + 5 * ROWS["x"] ** 2)
    theirs = smf.ols("y ~ a + x + I(x**2)", rows).fit()
    page = report(cf.aov("y ~ a + x + I(x^2)", rows))
    for level, _, figures, *_ in page.table("a")[1:-1]:
        expected = theirs.predict(rows.assign(a=level)).mean()
        assert float(figures.split()[0]) == pytest.approx(expected, abs=0.051)
    assert len(page.sections) == 2
    assert "related to the 2 predictors" in page.opening


def test_a_slope_that_reverses_the_observed_trend_says_so(report):
    x = np.random.default_rng(1).normal(size=(3, 400))
    rows = {"z": x[0], "x": x[0] + 0.5 * x[1], "y": 3 * x[0] - (x[0] + 0.5 * x[1]) + x[2]}
    assert "observed figures go the other way" in report(cf.aov("y ~ x + z", rows)).sections["x"]


def test_a_curve_that_the_formula_lacks_is_shown_and_passes_for_nothing_else(report):
    generator = np.random.default_rng(0)
    x = np.repeat(np.arange(-2.0, 3), 200)
    rows = pd.DataFrame({"x": x, "z": x + generator.normal(size=1000)})
    rows["y"] = x**2 + generator.uniform(size=1000)
    fit = cf.aov("y ~ x + z", rows)
    assert fit.interactions().loc["x:z", "pvalue"] < 0.001
    page = report(fit)
    assert "lacks a curve that the data shows in x." in page.opening
    assert list(page.sections) == ["x, as a curve"]
    quoted = re.findall(r"([\d.]+) where (?:x|it) is (-?\d) ", page.opening)
    assert {int(x) for _, x in quoted} == {-2, 0, 2}
    assert all(float(mean) == pytest.approx(int(x) ** 2 + 0.5, abs=0.1) for mean, x in quoted)


def test_a_curve_follows_its_bands_and_names_the_verdict_that_it_changes(report):
    x = np.arange(500.0)
    rows = pd.DataFrame({"x": x, "band": x // 100})
    is_dip = rows["band"] == 1
    generator = np.random.default_rng(0)
    rows["proxy"] = np.where(generator.random(500) < 0.3 + 0.5 * is_dip, "u", "v")
    rows["y"] = x / 100 - 3 * is_dip + generator.normal(size=500)
    theirs = smf.ols("y ~ x + I(x**2) + C(band) + proxy", rows).fit()
    assert theirs.pvalues["proxy[T.v]"] > 0.05
    page = report(cf.aov("y ~ x + proxy", rows))
    assert "Allowing for that, proxy is not significant." in page.opening
    assert "where proxy is" not in page.opening
    assert "may be only chance" in page.sections["proxy, allowing for the curve"]
    for row, (_, band) in zip(page.table("x")[1:-1], rows.groupby("band"), strict=True):
        everyone = rows[["proxy"]].merge(band[["x", "band"]], how="cross")
        assert row[2].startswith(f"{theirs.predict(everyone).mean():.2f} (")


def treated_by_severity():
    """The treatment helps, but is given to the severe cases, whose harm levels off."""
    generator = np.random.default_rng(0)
    nodes = generator.geometric(0.2, 2000) * (generator.random(2000) < 0.5)
    is_treated = generator.random(2000) < np.where(nodes > 0, 0.7, 0.1)
    harm = 3.0 * (nodes > 0) - is_treated + generator.normal(size=2000)
    return pd.DataFrame({"n of nodes": nodes, "drug": np.where(is_treated, "yes", "no"), "y": harm})


def test_every_table_allows_for_a_curve(report):
    fit = cf.aov("y ~ `n of nodes` + drug", treated_by_severity())
    assert fit.params.filter(like="drug").item() > 0
    untreated, treated = (float(row[2].split()[0]) for row in report(fit).table("drug")[1:-1])
    assert treated - untreated == pytest.approx(-1, abs=0.2)


def test_the_bands_that_the_report_advises_are_its_own(report):
    rows = treated_by_severity()
    page = report(cf.aov("y ~ `n of nodes` + drug", rows))
    advice = re.search(r"cut\(.*Inf\)\)", page.text)[0]
    sizes = [int(row[1].replace(",", "")) for row in page.table("n of nodes")[1:-1]]
    breaks = [-np.inf, *map(float, re.findall(r"\d+", advice)), np.inf]
    assert pd.cut(rows["n of nodes"], breaks).value_counts(sort=False).tolist() == sizes
    fit = cf.aov(f"y ~ {advice} + drug", rows)
    assert fit.params.filter(like="drug").item() == pytest.approx(-1, abs=0.2)


@pytest.mark.parametrize("shape", ["poly(x, 2)", "x + I(x^2)"])
def test_a_curve_in_the_formula_is_checked_too(report, shape):
    x = np.arange(500.0)
    steps = np.array([0, 3, 0, 3, 0])
    y = steps[x.astype(int) // 100] + np.random.default_rng(0).normal(size=500) / 10
    page = report(cf.aov(f"y ~ {shape}", {"x": x, "y": y}))
    assert "lacks a curve" in page.opening
    assert "write cut(x, c(-Inf, 99, 199, 299, 399, Inf)) in" in page.text
    (title,) = page.sections
    means = [float(row[2].split()[0]) for row in page.table(title)[1:-1]]
    assert means == pytest.approx(steps, abs=0.05)


def test_an_interaction_with_a_covariate_follows_its_bands(report):
    rows = pd.DataFrame({"x": np.arange(600.0), "a": np.tile(["p", "q"], 300)})
    rows["band"] = rows["x"] // 200
    rows["y"] = np.random.default_rng(0).normal(size=600)
    rows["y"] += np.where(rows["a"] == "q", 2, -2) * (rows["band"] == 0)
    theirs, page = smf.ols("y ~ a * (x + C(band))", rows).fit(), report(cf.aov("y ~ a + x", rows))
    expected = [
        theirs.predict(band.assign(a=level)).mean()
        for _, band in rows.groupby("band")
        for level in "pq"
    ]
    shown = [float(row[-3].split()[0]) for row in page.table("a × x")[1:-1]]
    assert shown == pytest.approx(expected, abs=0.0051)


def test_a_straight_line_is_not_said_to_turn(report):
    # The lowest value has few cases, so the sentence starts from the next.
    x = np.repeat([0, 0.1, 5], [12, 500, 500])
    page = report(cf.aov("y ~ x", {"x": x, "y": x + np.random.default_rng(0).normal(size=1012)}))
    assert re.findall(r"where (?:x|it) is ([\d.]+) ", page.opening) == ["5", "0.1"]


def test_an_outlying_value_is_small_and_is_not_quoted(report):
    rows = {"claims": [0, 1, 2, 40], "no": [700, 10, 8, 1], "yes": [200, 16, 18, 0]}
    page = report(cf.catanova("cbind(no, yes) ~ I(claims)", rows))
    assert page.table("claims, as a curve")[-2][:2] == ["40 †", "1"]
    assert "is 40" not in page.text


def test_an_interaction_that_vanishes_as_log_odds_is_no_headline(report):
    # The odds are 1:81, 1:9, 1:9 and 1:1, so the odds ratio of each predictor is constant.
    page = report(counts([10, 80, 80, 400], [810, 720, 720, 400], a=list("ppqq"), b=list("uvuv")))
    assert "depends on" not in page.opening
    assert "as log odds, the two effects may add up" in page.sections["a × b"]


def test_the_extremes_of_many_levels_are_not_quoted_on_chance(report):
    # The levels vary a little more than chance allows, but no two differ clearly.
    yes = np.tile([14, 26], 20)
    page = report(counts(yes, 40 - yes, age=np.arange(20, 60)))
    assert "No single comparison is clear enough" in page.sections["age"]
    assert "age is a factor with 40 levels" in page.text


def test_one_chance_finding_among_many_does_not_overrule_the_overall_test(report):
    generator = np.random.default_rng(6)
    rows = pd.DataFrame(generator.choice(["u", "v"], (300, 15))).add_prefix("q")
    rows["y"] = generator.normal(size=300)
    theirs = smf.ols(f"y ~ {' + '.join(rows.columns[:-1])}", rows).fit()
    assert 0.05 / 15 < theirs.pvalues[1:].min() < 0.05 < theirs.f_pvalue
    page = report(cf.aov("y ~ .", rows))
    assert "do not show that y is related" in page.opening
    assert page.opening.endswith("among 15 tests that can happen by chance.")


def test_a_fit_with_no_intercept_claims_no_relation(report):
    page = report(cf.aov("y ~ 0 + w", ROWS))
    assert "do not show that it is related" in page.opening
    assert "%" not in page.opening


def test_terms_that_cannot_be_tested_are_not_called_chance(report):
    page = report(cf.aov("y ~ a + twin", ROWS.assign(twin=ROWS["a"].str.upper())))
    assert "chance." not in page.text.split("In detail")[1]
    assert "These differences cannot be tested" in page.text


def test_a_nested_term_is_compared_within_one_parent(report):
    rows = pd.DataFrame({"g": list("pq") * 40, "k": list("uuvv") * 20})
    rows["y"] = 10 * (rows["g"] == "q") + (rows["k"] == "v") + np.arange(80) // 4 % 2
    page = report(cf.aov("y ~ g/k", rows))
    assert "k within g" in page.opening
    assert len(set(re.findall(r'g is "(.)" and k', page.opening))) == 1


def test_an_interaction_of_three_factors_gets_a_sentence(report):
    codes = np.array(list(np.ndindex(2, 2, 2)) * 10)
    rows = pd.DataFrame(codes.astype(str), columns=list("abc"))
    rows["y"] = 4 * (codes.sum(axis=1) % 2) + np.arange(80) // 8 % 2
    assert re.search("these are [04].50 and [04].50", report(cf.aov("y ~ a * b * c", rows)).opening)


def test_a_group_of_one_subject_is_small_however_often_it_is_measured(report):
    rows = pd.DataFrame({"id": np.arange(21 * 12) // 12})
    rows["g"] = np.array(list("pqr"))[rows["id"] // 10]
    rows["y"] = ROWS["y"][: len(rows)] + 20 * (rows["g"] == "r")
    page = report(cf.aov("y ~ g + Error(id)", rows))
    assert page.table("g")[-2][:2] == ["r †", "12"]
    assert '"r"' not in page.text


def test_answers_follow_their_scale_though_the_analysis_ignores_it(report):
    rows = {"g": list("uuuvvv"), "r": ["Fair", "Good", "Poor"] * 2, "n": [20, 70, 10, 20, 10, 70]}
    header, first, *_ = report(cf.catanova("r ~ g", rows, freq="n")).table("g")
    assert (header[2:], first[2:]) == (["Poor", "Fair", "Good"], ["10%", "20%", "70%"])


def test_an_amount_has_no_bad_end_to_colour_red():
    table = pd.DataFrame([[40, 40, 20], [10, 40, 50]], columns=["None", "Mild", "Severe"])
    rows = table.assign(g=["u", "v"]).melt("g", var_name="pain")
    colours = []
    for levels in (list(table), ["ash", "elm", "oak"]):
        renamed = rows.replace(dict(zip(table, levels, strict=True)))
        fit = cf.catanova("pain ~ g", renamed, freq="value", ordered=levels)
        colours.append([x.get_facecolor() for x in cf.proportions_plot(fit, "g").patches])
    assert colours[0] == colours[1]


def test_an_interaction_that_the_formula_lacks_is_fitted_and_shown(report, move, move_fit):
    page = report(move_fit)
    found = move_fit.interactions().query("pvalue_robust < 0.05").index
    assert {x.replace(":", " × ") for x in found} == {x for x in page.sections if "×" in x}
    assert "the effect of Gender depends on Location, and 2 more pairs" in page.opening
    cases = move.loc[move.index.repeat(move["count"])].astype(object)
    cases["stays"] = (cases["Move"] == "Stay").astype(int)
    theirs = smf.ols("stays ~ Race + Gender * Location", cases).fit()
    east, west = (
        theirs.predict(cases.assign(Gender="Male", Location=x)).mean() for x in ("East", "West")
    )
    assert f'"Stay" is {west:.0%} if Location is "West" and {east:.0%} if it is' in page.opening


def test_a_pure_interaction_is_not_called_no_relation(report):
    page = report(counts([70, 30, 30, 70], [30, 70, 70, 30], a=list("ppqq"), b=list("uvuv")))
    assert "do not show" not in page.opening
    assert "the effect of a depends on b" in page.opening


def test_a_long_search_tests_the_most_promising_interaction_and_counts_them_all(
    report, monkeypatch
):
    monkeypatch.setattr(lacking, "_MOST_WORK", 0)
    generator = np.random.default_rng(0)
    rows = pd.DataFrame(generator.integers(2, size=(400, 4)), columns=list("abcd"))
    rows["y"] = rows.eval("3 * a + 2 * b + 0.7 * (c == d)") + generator.normal(size=400)
    terms = "a + b + C(c) + d"
    pvalue = smf.ols(f"y ~ {terms} + c:d", rows).fit().pvalues["c:d"]
    page = report(cf.aov("y ~ a + b + factor(c) + d", rows))
    assert "only the 1 most promising of the 6 possible interactions" in page.text
    assert [title for title in page.sections if "×" in title] == ["c × d"]
    (row,) = (row for row in rows_of(page.technical) if row[0] == "factor(c):d")
    assert float(row[1]) == pytest.approx(6 * pvalue, rel=1e-3)


def test_interactions_that_there_is_no_time_to_estimate_are_named(report, move_fit, monkeypatch):
    monkeypatch.setattr(lacking, "_COST_OF_MEANS", np.inf)
    page = report(move_fit)
    assert [title for title in page.sections if "×" in title] == ["Gender × Location"]
    assert "have no table: Race × " in page.text


def test_without_an_effect_the_report_claims_no_direction(report):
    page = report(counts([20, 19], [20, 21], g=["u", "v"]))
    assert "do not show that" in page.opening
    assert "may be only chance" in page.sections["g"]
    assert "against" not in page.text


@SMALL_LEVELS
def test_a_small_level_is_marked_and_is_the_subject_of_no_sentence(report):
    page = report(counts([60, 40, 0, 3], [40, 60, 2, 0], g=["left", "right", "tiny", "wee"]))
    assert '60% where g is "left" (100 cases), against 40% where it is "right"' in page.opening
    assert [row[0] for row in page.table("g")[1:-1]] == ["left", "right", "tiny †", "wee †"]


@SMALL_LEVELS
def test_an_effect_of_small_levels_alone_is_not_put_on_the_large_ones(report):
    page = report(counts([51, 49, 9, 9], [449, 451, 0, 0], g=list("pqrs")))
    assert "against" not in page.text
    assert "may come from the levels with few cases" in page.sections["g"]


def test_no_share_is_stated_below_zero_or_above_one(report):
    fit = counts([0, 0, 20, 390], [400, 20, 0, 10], a=list("pqpq"), b=list("uuvv"))
    assert (fit.emmeans("a:b")["estimate"] < 0).any()
    page = report(fit)
    figures = re.findall(r"(-?[\d.]+)%", page.text + text_of(page.technical))
    assert all(0 <= float(figure) <= 100 for figure in figures)
    assert not re.search(r"-\d", " ".join(re.findall("<li>.*", page.technical)))


@pytest.mark.parametrize(
    ("share", "text"),
    [
        (-0.019, "<1%"),
        (0, "0%"),
        (0.004, "<1%"),
        (0.006, "1%"),
        (0.997, ">99%"),
        (1, "100%"),
        (1.2, ">99%"),
    ],
)
def test_percentages(share, text):
    assert format_percent(share) == text


@pytest.mark.parametrize(
    ("pvalue", "text"),
    [(0, "p < 0.001"), (0.001, "p = 0.001"), (0.04996, "p = 0.04996"), (0.0504, "p = 0.050")],
)
def test_pvalues_in_prose(pvalue, text):
    assert describe_pvalue(pvalue) == text


@pytest.mark.parametrize("step", [1, -1])
def test_a_scale_is_described_and_coloured_by_its_words(report, step):
    levels = ["Poor", "Fair", "Good", "Excellent"]
    table = pd.DataFrame([[40, 40, 10, 10], [10, 10, 40, 40]], columns=levels).assign(g=["u", "v"])
    fit = cf.catanova(f"cbind({', '.join(levels)}) ~ g", table, ordered=levels[::step])
    answers = " or ".join(['"Good"', '"Excellent"'][::step])
    assert f'The share of {answers} is 80% where g is "v"' in report(fit).opening
    assert (" < " if step == 1 else " > ").join(levels[::step]) in str(fit)
    assert ("Good or higher" if step == 1 else "Good or lower") in fit.mnsca().response_coords.index
    legend = cf.proportions_plot(fit, "g").get_legend()
    redness = {
        text.get_text(): np.subtract(*patch.get_facecolor()[0:3:2])
        for text, patch in zip(legend.get_texts(), legend.get_patches(), strict=True)
    }
    assert redness["Poor"] > 0 > redness["Excellent"]


def test_only_ordered_levels_are_joined_by_lines(report):
    assert "<img" in report(FITS["repeated"]()).sections["arm × time"]
    named = VISITS.assign(time=VISITS["time"].map({1: "oak", 2: "elm", 3: "ash"}))
    assert "<img" not in report(cf.aov("y ~ arm * time", named)).lay


def test_repeated_measures_count_observations_and_lose_their_own_chance(report):
    page = report(fit := FITS["repeated"]())
    table = fit.anova()
    net = table["sum_sq"]["id", "arm"] - table["mean_sq"]["id", "Residual"]
    assert page.ranking[0][:3] == ["arm", "", f"{net / table['sum_sq'].sum():.1%}"]
    assert "In these 60 observations of 20 units (id)" in page.opening


def test_many_terms_leave_their_tables_to_the_technical_part(report, monkeypatch):
    monkeypatch.setattr(lacking, "_MOST_WORK", 0)
    rows, side = questionnaire(2000, 11)
    rows["y"] = rows.filter(like="x").apply(lambda x: x.cat.codes).sum(axis="columns") + rows["w"]
    page = report(cf.aov(f"y ~ {side}", rows))
    assert 3 < len(page.sections) < 11
    assert page.technical.count('class="panel"') == 11 - len(page.sections)


def test_a_long_and_wide_table_is_abridged_and_given_whole_later(report):
    g, r = np.divmod(np.arange(20 * 14), 14)
    rows = pd.DataFrame({"g": g, "r": r, "n": 5 + 60 * ((g == 17) & (r == 13))})
    page = report(cf.catanova("r ~ g", rows, freq="n"))
    assert f"r = 13 is {65 / 130:.0%} where g is 17" in page.opening
    header, *shown, _ = page.table("g")
    assert (len(shown), len(header[2:])) == (12, 12)
    assert next(row for row in shown if row[0] == "17")[-1] == "50%"
    whole = rows_of("".join(re.findall(r'<table class="panel.*?</table>', page.technical, re.S)))
    assert sum(len(row[2:]) for row in whole if row[0].isdigit()) == 20 * 14


def test_the_technical_tables_put_the_pvalues_first_and_print_when_folded(report, move_fit):
    technical = report(move_fit).technical
    assert rows_of(technical)[0] == ["term", "pvalue_robust", "pvalue", "df", "tau", "C"]
    assert technical.startswith("<summary>Technical tables</summary></details>")
