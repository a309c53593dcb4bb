"""Effect sizes, one-sided tests, ratios, contrasts of interactions, and other tools' spellings."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import catformula as cf
from catformula.cli import main
from catformula.inference.distributions.dunnett import LargestT
from catformula.inference.distributions.noncentral_f import noncentrality_limits
from tests.helpers import SMALL_LEVELS, all_printed, printed, prose, random_rows

ROWS = random_rows(1, 300)


@pytest.fixture
def logs(case):
    return cf.aov("log10(c) ~ src + factor(dose)", case("poly"))


def test_the_effect_sizes_of_the_textbook_example(kenton):
    fit = cf.aov("Sales ~ factor(Design)", kenton)
    row = fit.anova(effect_sizes=True).iloc[0]
    assert row[["partial_eta_sq", "lower", "upper"]].tolist() == all_printed(
        "0.7880553 0.5047 0.8826"
    )
    assert row["partial_omega_sq"] == pytest.approx(row["omega_sq"])
    assert fit.pairwise("Design", effect_sizes=True)["cohen_d"][4, 3] == printed("2.371009")


@pytest.mark.parametrize("statistic", [3.0, 4e4, 6e4, 1e9])
def test_the_limits_of_a_noncentrality_are_solutions_at_any_size(statistic):
    generator = np.random.default_rng(0)
    for limit, share in zip(noncentrality_limits(statistic, 2, 400, 0.2), (0.9, 0.1), strict=True):
        draws = generator.noncentral_f(2, 400, limit, 40_000)
        assert np.mean(draws < statistic) == pytest.approx(share, abs=0.005)


@pytest.mark.parametrize("options", [{"cov_type": "HC3"}, {"survey": cf.Survey(weights="w")}])
@SMALL_LEVELS
def test_an_interval_leaves_out_zero_when_its_own_test_says_so(options):
    for seed in range(6):
        table = cf.aov("y ~ a * b + c", random_rows(seed), **options).anova(effect_sizes=True)[:-1]
        assert (table["lower"] > 0).equals(table["pvalue"] < 0.025)


def test_cohens_d_does_not_depend_on_the_scale_of_the_weights(kenton):
    fit = cf.aov("Sales ~ factor(Design)", kenton.assign(w=100.0), weights="w")
    assert fit.pairwise("Design", effect_sizes=True)["cohen_d"][4, 3] == printed("2.371009")


def test_one_sided_dunnett_and_a_ratio(logs):
    greater = logs.pairwise("dose", "dunnett", alternative="greater")
    assert greater["pvalue"][10, 0] == printed("0.0346")
    assert np.isposinf(greater["upper"]).all()
    assert (greater["lower"] > 0).equals(greater["pvalue"] < 0.05)
    ratio = logs.pairwise("src", back_transform=True).loc["w", "u"]
    assert ratio[["estimate", "pvalue"]].tolist() == all_printed("1.20 0.0112")


@pytest.mark.parametrize("statistic", [-2.0, -0.3, 0.0, 0.4, 2.5])
def test_the_largest_t_on_one_side_for_any_correlations(statistic):
    correlations = np.array(
        [[1, 0.8, -0.3, 0], [0.8, 1, 0.1, 0.2], [-0.3, 0.1, 1, 0.6], [0, 0.2, 0.6, 1]]
    )
    draws = stats.multivariate_t(shape=correlations, df=7).rvs(400_000, random_state=0)
    expected = np.mean(draws.max(axis=1) > statistic)
    assert LargestT(correlations, 1).tail(statistic, 7) == pytest.approx(expected, abs=0.002)


@pytest.mark.parametrize(("adjust", "equal_var"), [("tukey", True), ("games-howell", False)])
@pytest.mark.parametrize("side", ["greater", "less"])
def test_two_groups_get_the_one_sided_t_test(adjust, equal_var, side):
    first, second = (rows["y"] for _, rows in ROWS.groupby("b"))
    theirs = stats.ttest_ind(second, first, equal_var=equal_var, alternative=side)
    ours = cf.aov("y ~ b", ROWS).pairwise("b", adjust, alternative=side).iloc[0]
    assert ours["pvalue"] == pytest.approx(theirs.pvalue)
    assert ours[["lower", "upper"]].tolist() == pytest.approx(list(theirs.confidence_interval()))


def test_a_one_sided_contrast_of_proportions_is_half_the_two_sided():
    fit = cf.catanova("r ~ b", ROWS)
    both, one = (fit.contrast("b", [-1, 1], alternative=x) for x in ("two-sided", "greater"))
    half = both["pvalue"] / 2
    np.testing.assert_allclose(one["pvalue"], half.where(both["estimate"] > 0, 1 - half))
    np.testing.assert_allclose(one["lower"], fit.contrast("b", [-1, 1], alpha=0.1)["lower"])


def test_a_contrast_after_a_log_is_a_ratio_of_geometric_means(logs, case):
    means = case("poly").groupby("src")["c"].agg(stats.gmean)
    table = logs.contrast("src", {"w / u": {"w": 1, "u": -1}}, back_transform=True)
    assert table["estimate"].item() == pytest.approx(means["w"] / means["u"])


def test_polynomial_contrasts_split_an_interactions_sum_of_squares(case):
    fit = cf.aov("y ~ factor(k) * factor(dose)", case("poly"))
    table = fit.contrast("k:dose", "poly")
    assert table.index[:4].tolist() == [
        *("linear:linear", "linear:quadratic", "linear:cubic", "quadratic:linear")
    ]
    assert np.mean(table["t"] ** 2) == pytest.approx(fit.anova()["F"].iloc[2])
    product = cf.aov("y ~ factor(k) + factor(dose) + I(k * dose)", case("poly")).anova()["sum_sq"]
    assert table["t"].iloc[0] ** 2 * fit.scale == pytest.approx(product["I(k * dose)"])


@pytest.mark.parametrize(
    ("formula", "call", "message"),
    [
        ("y ~ a", lambda fit: fit.pairwise("a", alternative="less"), "no one-sided form"),
        ("y ~ a", lambda fit: fit.pairwise("a", "holm", alternative="up"), "must be one of"),
        ("y ~ a", lambda fit: fit.pairwise("a", back_transform=True), "undoes a log"),
        ("log(w, 0.5) ~ a", lambda fit: fit.pairwise("a", back_transform=True), "undoes a log"),
        ("sqrt(w) ~ a", lambda fit: fit.pairwise("a", back_transform=True), "only a log"),
        ("y ~ a * b", lambda fit: fit.trend("a:b"), r"contrast\('a:b', 'poly'\)"),
        ("y ~ a * b", lambda fit: fit.emmeans("pairwise ~ a | b"), r"pairwise\('a \| b'\)"),
        ("y ~ a * b", lambda fit: fit.effect("a | b"), "given="),
    ],
)
def test_bad_requests_are_explained(formula, call, message):
    with pytest.raises(cf.CatformulaError, match=message):
        call(cf.aov(formula, ROWS))


def test_the_coefficients_of_catanova_have_intervals_and_tests():
    from statsmodels.stats.proportion import confint_proportions_2indep

    fit, counts = cf.catanova("r ~ b", ROWS), pd.crosstab(ROWS["b"], ROWS["r"])
    limits, sizes = fit.conf_int(), counts.sum(axis="columns")
    for level, events in counts.items():
        newcombe = confint_proportions_2indep(
            events["b1"], sizes["b1"], events["b0"], sizes["b0"], "newcomb"
        )
        assert limits.loc[level, "b[T.b1]"].tolist() == pytest.approx(newcombe, abs=1e-3)
        at_pvalue = fit.conf_int(fit.pvalues[level]["b[T.b1]"]).loc[level, "b[T.b1]"]
        assert at_pvalue.abs().min() == pytest.approx(0, abs=1e-8)
    wald = fit.params + stats.norm.ppf(0.975) * fit.bse
    np.testing.assert_allclose(fit.conf_int(method="wald")["upper"], wald.T.to_numpy().ravel())


@pytest.mark.parametrize("function", [cf.aov, cf.catanova])
@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        *((f"pairwise('a', {x!r})", "pairwise('a', 'bh')") for x in ("fdr", "fdr_bh", "BH")),
        ("letters('a', adjust='lsd')", "letters('a', adjust='none')"),
        ("anova('III')", "anova(3)"),
        ("summary(type='II').to_json()", "summary(2).to_json()"),
        ("emmeans('~ a | b')", "emmeans('a', by='b')"),
        *((f"emmeans({x!r})", "emmeans('a:b')") for x in (["a", "b"], "~ a + b", "~a*b")),
    ],
)
def test_familiar_spellings(function, theirs, ours):
    names = {"fit": function(f"{'y' if function is cf.aov else 'r'} ~ a + b", ROWS)}
    assert prose(eval(f"fit.{theirs}", names)) == prose(eval(f"fit.{ours}", names))


@pytest.mark.parametrize(
    ("function", "advice"),
    [
        (cf.catanova, "Error"),
        (cf.screen, "given="),
        (cf.chisq_test, "cmh_test"),
        (cf.loglin, r"A\*C \+ B\*C"),
        (cf.welch_test, r"write a \* b"),
        (cf.describe, "a:b for their combinations"),
    ],
)
def test_a_bar_is_explained_by_what_the_function_could_mean(function, advice):
    with pytest.raises(cf.FormulaError, match=advice) as caught:
        function("r ~ a | b", ROWS)
    assert ("cmh_test" in str(caught.value)) == (function is cf.chisq_test)


def test_the_command_has_these_options(case_path, capsys):
    command = ["aov", "log10(c) ~ src + factor(dose)", str(case_path("poly")), "--type", "II"]
    options = "--pairwise dose --adjust Dunnett --alternative greater --back-transform --digits 2"
    assert main([*command, *options.split(), "--effect-sizes"]) == 0
    printout = prose(capsys.readouterr().out)
    assert all(
        x in printout for x in ("type 2", "cohen_d", "10 0 1.17 0.08 1.01 inf True 2.32 .035")
    )
    assert main([*command, "--digits", "2", "--json"]) == 2
