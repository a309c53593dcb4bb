"""Replicate weights: the reference values, the clusters that they stand for, and bad designs."""

import json
import pickle
import re
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import catformula as cf
from catformula.cli import main
from tests.helpers import SOLVER_PATHS, all_printed, expand, on_solver_path, prose, random_rows
from tests.replicate_weights import METHODS, with_replicates

FAY = cf.Survey(weights="w", replicates="^rep", method="brr", fay=0.5)
ROWS = random_rows(1, n=900).assign(town=lambda d: d.index % 60, region=lambda d: d.index % 30)
CLUSTERS = cf.Survey(weights="w", cluster="town", strata="region")


def replicated(method, rows=ROWS):
    generator = np.random.default_rng(0)
    return with_replicates(rows, method, cluster="town", strata="region", generator=generator)


def test_the_values_of_r(case):
    """These are from svymean, svytotal, svyglm and svychisq, with type="Fay", rho=0.5, mse=TRUE."""
    rows = case("replicates")
    shares = cf.proportions("~ heating", rows, survey=FAY, totals=True)
    columns = ["estimate", "se", "total", "total_se", "df"]
    assert shares.loc["gas", columns].tolist() == all_printed("0.38558 0.0595 3739 591.03 15")
    assert shares.loc["oil", columns].tolist() == all_printed("0.32763 0.0412 3177 415.24 15")
    fit = cf.catanova("heating ~ home + age", rows, survey=FAY)
    assert fit.bse["gas"].tolist() == all_printed("0.07209806 0.08952315 0.10233196")
    test = cf.chisq_test("heating ~ home", rows, survey=FAY)
    found = [test.statistic, test.df, test.df_resid, test.pvalue]
    assert found == all_printed("3.1101 1.9715 29.573 0.0601")


def test_the_summary_states_the_design(case):
    fit = pickle.loads(pickle.dumps(cf.catanova("heating ~ .", case("replicates"), survey=FAY)))
    assert list(fit.terms) == ["home", "age"]
    assert "16 replicates ('rep1' to 'rep16'; brr, Fay's factor 0.5, scale 0.25)" in prose(fit)
    assert "give the tests only 15 df" in prose(fit)
    assert json.loads(fit.summary().to_json())["survey"]["replicates"] == 16


@pytest.mark.parametrize("method", ["jackknife", "brr"])
def test_a_jackknife_or_a_balanced_set_gives_the_tests_of_its_clusters(method):
    rows, survey = replicated(method)

    def results(design):
        fit = cf.catanova("r ~ a + b", rows, survey=design, ordered=True)
        return (
            fit.anova(2).loc[["a", "b"], ["deff", "pvalue", "pvalue_robust"]],
            cf.aov("y ~ a * b", rows, survey=design).anova(),
            fit.mnsca().ellipses(),
            cf.proportions("r ~ a", rows, survey=design, totals=True)[["total", "total_se"]],
            pd.DataFrame([[fit.tau_se]]),
        )

    for ours, expected in zip(results(survey), results(CLUSTERS), strict=True):
        pd.testing.assert_frame_equal(ours, expected, rtol=1e-7)


@pytest.mark.parametrize("path", SOLVER_PATHS)
@pytest.mark.parametrize("method", METHODS)
def test_errors_are_the_spread_of_the_refits(method, path):
    rows, survey = replicated(method)
    names = list(rows.filter(regex="^rep"))
    scale = {"jackknife": 0.5, "brr": 4 / 32, "sdr": 4 / 64, "bootstrap": 1 / 63}[method]
    design = pd.get_dummies(rows[["a", "b", "x"]], drop_first=True, dtype=float)
    design = np.column_stack([np.ones(len(rows)), design.drop(columns="x"), design["x"]])

    def refit(name):
        roots = np.sqrt(rows[[name]].to_numpy())
        return np.linalg.lstsq(design * roots, rows["y"] * roots[:, 0], rcond=None)[0]

    departures = np.array([refit(name) for name in names]) - refit("w")
    with on_solver_path(path):
        fit = cf.aov("y ~ a + b + x", rows, survey=survey)
        np.testing.assert_allclose(fit.cov_params(), scale * departures.T @ departures, atol=1e-12)


def test_a_replicate_that_leaves_out_a_group_adds_nothing_to_its_error():
    rows = ROWS.assign(g=np.where(ROWS["town"].isin([0, 1, 3]), "few", "rest"), z=ROWS["r"] == "r0")
    rows, survey = with_replicates(rows, "brr", cluster="town", strata="region", fay=0)
    few = rows[rows["g"] == "few"]
    weights = few.filter(regex="^rep").loc[:, lambda table: table.any()]
    means = few["z"] @ weights / weights.sum()
    assert len(means) < 32
    expected = np.sqrt(np.sum((means - np.average(few["z"], weights=few["w"])) ** 2) / 32)
    found = cf.proportions("z ~ g", rows, survey=survey).loc[("few", True)]
    assert (found["se"], found["df"]) == (pytest.approx(expected), 2)


def test_counts_and_the_scale_of_the_weights_do_not_matter():
    rows, survey = replicated("brr", ROWS.join(pd.get_dummies(ROWS["r"], dtype=int)))
    scaled = rows.assign(**rows.filter(regex="^(w|rep)") * 1234.5)
    expected = cf.catanova("r ~ a + b", expand(rows, "n"), survey=survey)
    for left in ("r", "cbind(r0, r1, r2)"):
        fit = cf.catanova(f"{left} ~ a + b", scaled, survey=survey, freq="n")
        pd.testing.assert_frame_equal(*(x.anova(effect_sizes=True) for x in (fit, expected)))
        np.testing.assert_allclose(fit.bse, expected.bse)
    errors = (cf.aov(f"{left} ~ a + b", rows, survey=survey).bse for left in ("y", "center(y)"))
    assert next(errors)[1:].tolist() == pytest.approx(next(errors)[1:].tolist())


def test_screen_and_a_file_in_batches_follow_the_design(tmp_path, monkeypatch):
    rows, survey = replicated("sdr")
    table = cf.screen("r ~ a + b", rows, survey=survey)
    expected = cf.catanova("r ~ b", rows, survey=survey).anova()
    assert table.loc["b", "deff"] == pytest.approx(expected.loc["b", "deff"])
    monkeypatch.setattr("catformula.files.parquet._BATCH_ROWS", 100)
    monkeypatch.setattr("catformula.data.sources.files._MOST_ROWS_HELD", 150)
    rows.to_parquet(path := tmp_path / "rows.parquet")
    np.testing.assert_allclose(*(cf.aov("y ~ a + b", x, survey=survey).bse for x in (path, rows)))


@pytest.mark.parametrize("method", METHODS)
def test_a_level_in_one_cluster_is_found_through_the_replicates(method):
    rows, survey = replicated(method, ROWS.assign(g=np.where(ROWS["town"] == 7, "lone", ROWS["b"])))
    with pytest.warns(cf.StatisticalWarning, match="'lone' lies in a single cluster"):
        means = cf.aov("y ~ g", rows, survey=survey).emmeans("g")
    assert means["lower"].isna().tolist() == [False, False, True]
    with pytest.warns(cf.StatisticalWarning, match="lie in a single cluster"):
        fit = cf.aov("y ~ a", rows, survey=survey, subset="town == 7")
    assert fit.anova()["pvalue"].isna().all()


@pytest.mark.parametrize("method", METHODS)
def test_chance_allows_for_a_factor_that_is_constant_within_clusters(method):
    """With half as many levels as clusters, plain residuals would miss half of the chance."""
    generator, taus = np.random.default_rng(3), []
    for _ in range(20):
        answers, levels = generator.integers(2, size=60), generator.permutation(60) % 30
        rows = ROWS.assign(r=answers[ROWS["town"]], g=levels[ROWS["town"]].astype(str), w=1.0)
        rows, survey = replicated(method, rows)
        with warnings.catch_warnings(action="ignore", category=cf.StatisticalWarning):
            fit = cf.catanova("r ~ g + b", rows, survey=survey)
        taus.append([fit.tau_model, fit.tau_model_adj])
    plain, adjusted = np.mean(taus, axis=0)
    assert plain > 0.4
    assert abs(adjusted) < 0.1


@pytest.mark.filterwarnings("ignore::catformula.CatformulaWarning")
@pytest.mark.parametrize("method", METHODS)
def test_thin_cells_of_unequal_weights_have_the_corrected_tau_of_the_weights_alone(method):
    generator = np.random.default_rng(4)
    rows = random_rows(4, 3000, (12, 12, 12)).assign(
        w=generator.lognormal(0, 0.7, 3000), id=range(3000)
    )
    rows, survey = with_replicates(rows, method, cluster="id", generator=generator)
    fits = (cf.catanova("r ~ a + b + c", rows, survey=x) for x in (survey, cf.Survey(weights="w")))
    assert next(fits).tau_adj == pytest.approx(next(fits).tau_adj, abs=0.015)


def calibrated(towns):
    """Put some towns in a group, and adjust each replicate to the groups' total weights."""
    rows, survey = replicated(
        "brr", ROWS.assign(g=np.where(ROWS["town"].isin(towns), "few", "rest"))
    )
    totals = rows.filter(regex="^(w|rep)").groupby(rows["g"]).transform("sum")
    return rows.assign(**rows[list(totals)] / totals * totals[["w"]].to_numpy()), survey


def test_calibration_does_not_hide_that_a_group_has_few_clusters():
    rows, survey = calibrated([0])
    with pytest.warns(cf.StatisticalWarning, match="'few' lies in a single cluster, or in a part"):
        assert cf.aov("y ~ g", rows, survey=survey).pairwise("g")["pvalue"].isna().all()
    with pytest.warns(cf.StatisticalWarning, match="'few' lies in a single cluster"):
        assert cf.proportions("r ~ g", rows, survey=survey).loc["few", "lower"].isna().all()
    rows, survey = calibrated([0, 1])
    with pytest.warns(cf.StatisticalWarning, match="weights of 'few' less than the others'"):
        cf.catanova("r ~ g", rows, survey=survey)
    rows, survey = calibrated(range(15))
    assert not cf.catanova("r ~ g", rows, survey=survey).anova().isna().any(axis=None)


@pytest.mark.filterwarnings("ignore:Some effective expected counts")
def test_a_whole_sample_keeps_the_stated_df_though_its_clusters_are_unequal():
    rows, survey = replicated("jackknife", ROWS.assign(w=ROWS["w"] * (1 + 20 * (ROWS["town"] < 4))))
    test = cf.chisq_test("r ~ b", rows, survey=survey)
    assert test.df_resid == pytest.approx(30 * test.df)


def test_a_difference_has_the_df_of_the_side_with_few_clusters():
    rows, survey = replicated("brr", ROWS.assign(g=ROWS["town"].isin([0, 1, 3]), w=1.0))
    for design in (survey, CLUSTERS):
        # By Satterthwaite's rule, (1/3 + 1/57)^2 / (1/3^3 + 1/57^3) is 3.3 clusters.
        assert cf.aov("y ~ g", rows, survey=design).pairwise("g")["df"].tolist() == [2]


def test_the_overall_pvalue_of_statsmodels_has_the_design_df(case):
    result = cf.catanova("heating ~ home + age", case("replicates"), survey=FAY).to_statsmodels(
        "gas"
    )
    assert result.f_pvalue == pytest.approx(stats.f.sf(result.fvalue, 2, 15))


def test_the_command_counts_cases_and_not_weights(case_path, capsys):
    assert main(["table", "~ heating", str(case_path("replicates")), "--survey-weights", "w"]) == 0
    text = prose(capsys.readouterr().out)
    assert "180 cases" in text
    assert "Sums of weights heating count gas 3739" in text


def test_the_columns_can_be_listed_and_the_constant_stated(case):
    rows, names = case("replicates"), [f"REP{i}" for i in range(1, 17)]
    expected = cf.proportions("~ heating", rows, survey=FAY)
    for design in (
        {"replicates": pd.Index(names), "method": "brr", "fay": 0.5},
        {"replicates": "rep|w", "scale": 0.25},
        {"replicates": names, "method": "jackknife", "scale": np.full(16, 0.25)},
        {"replicates": names, "method": "sdr"},
    ):
        found = cf.proportions("~ heating", rows, survey=cf.Survey(weights="w", **design))
        pd.testing.assert_frame_equal(found, expected)
    assert set(cf.proportions("~ heating", rows, survey=replace(FAY, df=9))["df"]) == {9}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cluster": "town"}, "either replicates= or cluster="),
        ({"strata": "region"}, "either replicates= or strata="),
        ({"weights": None}, "name its column of weights too"),
        ({"method": None, "fay": None}, "Say how the replicates were made"),
        ({"method": "sdr"}, "fay= goes with method='brr'"),
        ({"method": "Fay"}, "Write method='brr' with fay="),
        ({"method": "JKn", "fay": None}, "Write method='jackknife' with scale="),
        ({"method": "half"}, "method must be one of"),
        ({"fay": 50}, "below 1"),
        ({"scale": -1}, "positive number"),
        ({"df": 0}, "at least 1"),
        ({"replicates": "rep["}, "not a regular expression"),
        ({"replicates": np.ones((3, 2))}, "takes the columns' names"),
        ({"replicates": None}, "method= goes with"),
        ({"repweights": "^rep"}, "as replicates="),
        ({"brrweight": "rep*"}, "as replicates=, with method='brr'"),
        ({"type": "BRR"}, "Write method="),
        ({"rho": 0.5}, "Write fay="),
        ({"rscales": 1}, "Write scale="),
        ({"dof": 9}, "Write df="),
    ],
)
def test_a_design_that_cannot_be(options, message):
    with pytest.raises(cf.OptionError, match=message):
        cf.Survey(**{"weights": "w", "replicates": "^rep", "method": "brr", "fay": 0.5} | options)


def with_value(rows, name, value):
    return rows.assign(**{name: rows[name].mask(rows.index == 3, value)})


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (None, {"replicates": "^REP"}, "matches no column.*'rep1' to 'rep16'"),
        (None, {"replicates": "rep16"}, "two or more columns"),
        (None, {"replicates": ["w", "rep1", "rep2"]}, "none of them the full sample's"),
        (None, {"replicates": ["rep1", "rep99"]}, "no column 'rep99'"),
        (None, {"scale": [1, 2]}, "2 numbers for 16 replicates"),
        (lambda d: with_value(d, "rep2", np.nan), {}, "'rep2' is missing"),
        (lambda d: with_value(d, "w", np.nan), {}, "'w' is missing"),
        (lambda d: with_value(d, "rep2", -1), {}, "'rep2' is negative"),
        (lambda d: d.assign(rep2="x"), {}, "replicate weights in column 'rep2' must be numbers"),
        (lambda d: d.assign(**d.filter(like="rep").div(d["w"], axis=0)), {}, "only multipliers"),
        (lambda d: d.assign(**dict.fromkeys(d.filter(like="rep"), d["w"])), {}, "show no sampling"),
    ],
)
def test_replicates_that_cannot_be_used(case, change, options, message):
    rows = case("replicates").pipe(change or (lambda rows: rows))
    with pytest.raises(cf.CatformulaError, match=message):
        cf.proportions("~ heating", rows, survey=replace(FAY, **options))


def test_error_strata_do_not_go_with_replicates(case):
    with pytest.raises(cf.OptionError, match=r"Leave out Error\(\)"):
        cf.catanova("heating ~ age + Error(home)", case("replicates"), survey=FAY)


def test_successive_differences_may_be_negative(case):
    rows = with_value(case("replicates"), "rep2", -5)
    weights = rows.filter(like="rep")
    is_gas = rows["heating"] == "gas"
    departures = is_gas @ weights / weights.sum() - np.average(is_gas, weights=rows["w"])
    found = cf.proportions("~ heating", rows, survey=replace(FAY, method="sdr", fay=None))
    assert found.loc["gas", "se"] == pytest.approx(np.sqrt(departures @ departures / 4))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (None, {"fay": None}, "vary too little.* 0.5 times their right size"),
        (None, {"method": "jackknife", "fay": None}, "vary too much"),
        (lambda d: d.assign(reply=d["w"]), {}, "several kinds, such as 'rep16', 'reply'"),
        (lambda d: d.assign(**d.filter(like="rep") * 1.3), {}, "on average 1.3 times 'w'"),
        (lambda d: d.assign(rep3=0), {}, "'rep3' gives no row any weight"),
        (lambda d: with_value(d, "w", 0), {}, "no weight in the full sample"),
    ],
)
def test_a_design_that_does_not_fit_the_weights_draws_a_warning(case, change, options, message):
    rows = case("replicates").pipe(change or (lambda rows: rows))
    with pytest.warns(cf.CatformulaWarning) as caught:
        cf.proportions("~ heating", rows, survey=replace(FAY, **options))
    assert any(re.search(message, str(warning.message)) for warning in caught)


def test_the_flags(case_path, capsys):
    command = ["table", "~ heating", str(case_path("replicates")), "--survey-weights", "w"]
    command += ["--totals", "--json"]
    names = [f"rep{i}" for i in range(1, 17)]
    for flags in (
        ["--replicates", "^rep", "--method", "brr", "--fay", "0.5"],
        ["--replicates", *names, "--scale", *["0.25"] * 16, "--df", "15"],
    ):
        assert main(command + flags) == 0
        gas = json.loads(capsys.readouterr().out)["proportions"][0]
        assert [gas["se"], gas["total_se"], gas["df"]] == all_printed("0.0595 591.03 15")  # R
    with pytest.raises(SystemExit):
        main([*command, "--sdrweight", "rep*"])
    assert "as --replicates, with --method sdr" in capsys.readouterr().err


def test_totals_need_a_survey_and_some_cases():
    with pytest.raises(cf.OptionError, match="needs the sampling weights"):
        cf.proportions("~ r", ROWS, totals=True)
    rows = ROWS[(ROWS["a"] != "a0") | (ROWS["r"] != "r0")]
    table = cf.proportions("r ~ a", rows, survey=CLUSTERS, totals=True)
    assert table["total_se"].isna().tolist() == [True] + [False] * 8
    assert "total_se is NaN where there are no cases." in table.attrs["notes"]
