"""Tau corrected for chance: each row's, the model's, the total, and importance."""

import pickle
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, stats

import catformula as cf
from tests.benchmarks.questionnaire import questionnaire
from tests.helpers import SMALL_LEVELS, all_printed, printed, projector, prose, random_rows

pytestmark = SMALL_LEVELS
SIZES = ["tau_adj", "lower", "upper"]
SURVEYS = [None, cf.Survey(weights="w"), cf.Survey(weights="w", cluster="town")]


@pytest.fixture(scope="module")
def election():
    return cf.catanova(
        "PID ~ selfLR + educ + income + TVnews + age", sm.datasets.anes96.load_pandas().data
    )


def residuals(rows, names, ordered=False):
    """Give each case's residuals from an additive model, and its rank."""
    y = pd.get_dummies(rows["r"]).to_numpy(float)
    y = y.cumsum(axis=1)[:, :-1] if ordered else y
    hat = projector(np.hstack([np.ones((len(y), 1)), *(pd.get_dummies(rows[n]) for n in names)]))
    return y - hat @ y, round(np.trace(hat))


def adjusted(rows, names, ordered=False):
    (of_model, rank), (total, _) = residuals(rows, names, ordered), residuals(rows, [], ordered)
    return 1 - np.sum(of_model**2) / np.sum(total**2) * (len(rows) - 1) / (len(rows) - rank)


def test_the_election_study_has_the_values_of_r(election):
    assert election.tau_model_adj == printed("0.1395624")
    table = election.anova(2, effect_sizes=True)
    assert table["tau_adj"].iloc[:5].tolist() == all_printed(
        "0.1111584 0.0013761 0.0096725 0.0024767 0.0094152"
    )
    assert election.importance(adjusted=True).tolist() == all_printed(
        "0.1118233 0.0016236 0.0111147 0.0046761 0.0103247"
    )


@pytest.mark.parametrize("ordered", [False, True])
def test_a_row_is_the_difference_of_two_adjusted_taus(ordered):
    rows = random_rows(1)
    fit = cf.catanova("r ~ a + b + c", rows, ordered=ordered and ["r0", "r1", "r2"])
    expected = adjusted(rows, "abc", ordered) - adjusted(rows, "a", ordered)
    assert fit.effect("b + c", "a", effect_sizes=True)["tau_adj"] == pytest.approx(expected)
    assert fit.decompose("a", effect_sizes=True)["tau_adj"]["b + c"] == pytest.approx(expected)
    assert list(fit.anova(effect_sizes=True).columns) == [*fit.anova().columns, *SIZES]


def test_a_rows_interval_inverts_a_noncentral_chi_square():
    """The plain form of docs/methods.md, which the refinements move little at this size."""
    rows, n = random_rows(2, n=1500), 1500
    (before, r0), (after, r1), (total, _) = (residuals(rows, x) for x in ("bc", "abc", ""))
    squares = [np.sum(x**2, axis=1) for x in (before, after, total)]
    whole, df, covariance = squares[2].sum(), r1 - r0, after.T @ after
    tau, bias = (squares[0] - squares[1]).sum() / whole, df * squares[1].sum() / (n - r1) / whole
    null = 2 * bias**2 * np.sum(covariance**2) / np.trace(covariance) ** 2 / df
    slope = np.sum((squares[0] - squares[1] - tau * squares[2]) ** 2) / whole**2 / tau

    def below(truth, probability):
        scale = (null + slope * truth) / (2 * bias + 4 * truth)
        return stats.ncx2.cdf(tau / scale, bias / scale, truth / scale) - probability

    expected = [optimize.brentq(below, 1e-9, 1, (probability,)) for probability in (0.975, 0.025)]
    row = cf.catanova("r ~ a + b + c", rows).anova(2, effect_sizes=True).loc["a"]
    assert row[["lower", "upper"]].tolist() == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("survey", SURVEYS)
def test_the_corrected_parts_add_up(survey):
    rows = random_rows(3, n=400, levels=(3, 2, 4, 6)).assign(town=np.arange(400) % 50)
    fit = pickle.loads(pickle.dumps(cf.catanova("r ~ a * b + c + d", rows, survey=survey)))
    table = fit.anova(effect_sizes=True)
    assert table.loc[fit.terms, "tau_adj"].sum() == pytest.approx(fit.tau_model_adj)
    assert fit.importance(adjusted=True).sum() == pytest.approx(fit.tau_model_adj)
    assert table["tau_adj"].iloc[:-1].sum() == pytest.approx(fit.tau_adj)
    assert table.loc["Total", SIZES].tolist() == [fit.tau_adj, *fit.tau_conf_int()]
    whole = fit.effect(fit.terms, effect_sizes=True)[SIZES].tolist()
    assert whole == pytest.approx([fit.tau_model_adj, *fit.tau_conf_int(part="model")])


def test_adjusted_importance_averages_every_order():
    rows = random_rows(4, levels=(3, 2, 4)).assign(d=lambda rows: rows["a"] == "a0")  # aliased
    expected = dict.fromkeys("abcd", 0)
    for order in permutations("abcd"):
        steps = np.diff([adjusted(rows, order[:end]) for end in range(5)])
        expected = {name: expected[name] + steps[order.index(name)] / 24 for name in "abcd"}
    shares = cf.catanova("r ~ a + b + c + d", rows).importance(adjusted=True)
    assert shares.to_dict() == pytest.approx(expected)


@pytest.mark.slow
def test_sampled_orders_are_adjusted_too():
    rows, side = questionnaire(600, 14)
    rows["noise"] = np.random.default_rng(0).integers(30, size=600)
    fit = cf.catanova(f"r ~ {side} + noise", rows)
    shares = fit.importance(adjusted=True)
    assert shares.attrs["n_orders"]
    assert shares.sum() == pytest.approx(fit.tau_model_adj)
    assert abs(shares["noise"]) < 0.015 < 0.035 < fit.importance()["noise"]


@pytest.mark.filterwarnings("ignore:.*lies in a single cluster")
def test_each_term_has_its_own_design_effect():
    """Towns differ a lot, so noise that varies by town gets a far larger tau than noise by case."""
    generator, found = np.random.default_rng(0), []
    for _ in range(25):
        town = np.arange(1500) // 15
        rows = {
            "r": generator.random(1500) < generator.random(100)[town],
            "by_town": generator.integers(15, size=100)[town],
            "by_case": generator.integers(15, size=1500),
            "town": town,
        }
        fit = cf.catanova("r ~ by_town + by_case + Error(town)", rows)
        found.append([fit.importance(), fit.importance(adjusted=True)])
    raw, corrected = np.mean(found, axis=0)
    assert raw[0] > 0.04
    assert abs(corrected[0]) < 0.01
    assert abs(corrected[1]) < 0.003


@pytest.mark.parametrize("side", ["a + b * c + x", "0 + x + w"])
def test_a_numeric_response_shares_out_adjusted_r_squared(side):
    rows = random_rows(5)
    theirs = sm.formula.ols(f"y ~ {side}", rows).fit()
    total = theirs.uncentered_tss if side.startswith("0") else theirs.centered_tss
    shares = cf.aov(f"y ~ {side}", rows).importance(adjusted=True)
    assert shares.sum() == pytest.approx(theirs.rsquared_adj * total)


def test_what_cannot_be_adjusted_is_refused(case):
    with pytest.raises(cf.DesignError, match="a parameter for each case"):
        cf.aov("y ~ a * b", {"a": list("ppqq"), "b": list("uvuv"), "y": [1, 2, 4, 3]}).importance(
            adjusted=True
        )
    rows = {"id": np.repeat(range(6), 2), "t": list("uv") * 6, "y": np.sin(range(12))}
    with pytest.raises(cf.DesignError, match="no one residual"):
        cf.aov("y ~ t + Error(id/t)", rows).importance(adjusted=True)


def test_the_total_takes_each_cells_own_variance(case):
    """The true value is 0.17, and one pooled variance gives 0.40."""
    rows = case("thin_cells")
    fit, y = cf.catanova("y ~ .", rows), pd.get_dummies(rows.pop("y")).to_numpy(float)
    hat = projector(pd.get_dummies(rows.astype(str)))
    cases = pd.DataFrame({"y": y[:, 1], "e": np.sum((y - hat @ y) ** 2, 1) / (1 - np.diag(hat))})
    cells = cases.groupby([rows[name] for name in rows]).agg(
        n=("y", "size"), own=("y", "var"), e=("e", "sum")
    )
    cells["d"] = 2 * cells["n"] * cells["own"]
    donors = cells[cells["n"] > 1]
    excess = np.average((donors["e"] - donors["d"]) / donors["n"], weights=1 / donors["n"])
    within = cells["d"].fillna(cells["e"] - excess).sum()
    assert fit.tau_adj == pytest.approx(1 - within / (2 * len(y) * cases["y"].var()))
    lower, upper = fit.tau_conf_int()
    assert 0 < lower < 0.17 < upper < 0.4


def test_weights_alike_or_clusters_of_one_change_no_total(case):
    rows = case("thin_cells")
    formula = f"y ~ {' + '.join(rows.columns[:-1])}"
    plain = cf.catanova(formula, rows)
    for survey in (cf.Survey(weights="w"), cf.Survey(cluster="id")):
        fit = cf.catanova(formula, rows.assign(w=3.0, id=rows.index), survey=survey)
        assert fit.tau_adj == pytest.approx(plain.tau_adj)
        assert fit.tau_conf_int() == pytest.approx(plain.tau_conf_int(), abs=0.03)


def test_copies_within_a_cluster_show_no_variance(case):
    rows = case("thin_cells")
    formula = f"y ~ {' + '.join(rows.columns[:-1])}"
    doubled = cf.catanova(f"{formula} + Error(id)", pd.concat([rows.assign(id=rows.index)] * 2))
    assert doubled.tau_adj == pytest.approx(cf.catanova(formula, rows).tau_adj)


@pytest.mark.parametrize("smallest", [29, 30])
def test_large_cells_give_about_the_pooled_value(smallest):
    table = {"a": list("ppqq"), "b": list("uvuv"), "Y": [9, 60, 150, 40]}
    fit = cf.catanova("cbind(Y, N) ~ a + b", table | {"N": [smallest - 9, 140, 50, 80]})
    pooled = 1 - (1 - fit.tau) * (fit.nobs - 1) / (fit.nobs - 4)
    assert fit.tau_adj == pytest.approx(pooled, abs=2e-4)


def test_a_total_that_cannot_be_estimated_is_said_to_be(election):
    assert np.isnan(election.tau_adj)
    assert election.tau_conf_int() == (0, 1)
    assert "too few cases share a cell, so its true value cannot be estimated" in prose(election)


def test_rows_that_add_nothing_or_everything():
    rows = random_rows(0).assign(copy=lambda rows: rows["a"], same=lambda rows: rows["r"])
    table = cf.catanova("r ~ a + copy + same + b", rows).anova(effect_sizes=True)
    assert table.loc[["copy", "b"], SIZES].to_numpy().tolist() == [[0, 0, 0]] * 2
    assert table.loc[["a", "same"], "tau_adj"].sum() == pytest.approx(1)
    assert table.loc["Total", "tau_adj"] == pytest.approx(1)


@pytest.mark.parametrize("n_copies", range(6, 12))
def test_perfect_prediction(n_copies):
    rows = pd.DataFrame({"a": list("pqr") * 2 * n_copies, "b": list("uv") * 3 * n_copies})[3:]
    fit = cf.catanova("y ~ a + b", rows.assign(y=rows["a"]))
    table = fit.anova(effect_sizes=True)
    assert table.loc["Interaction", SIZES].tolist() == pytest.approx([0, 0, 0])
    assert table.loc["Total", ["tau_adj", "upper"]].tolist() == pytest.approx([1, 1])
    assert fit.importance(adjusted=True).sum() == pytest.approx(1)


def test_fewer_cases_than_parameters_leave_no_estimate():
    rows = {"a": list("pqrpqr"), "b": list("uuuvvv"), "y": list("nynyny"), "f": [0.5] * 4 + [1] * 2}
    with pytest.warns(cf.CatformulaWarning, match="not all whole"):
        fit = cf.catanova("y ~ a + b", rows, freq="f")
    assert fit.interactions()["tau_adj"].isna().all()


@pytest.mark.slow
def test_a_level_in_two_clusters_is_not_given_a_size_by_chance():
    generator, town = np.random.default_rng(0), np.arange(600) // 20
    fits = (
        cf.catanova("y ~ g + Error(town)", {"y": luck < 0.5, "g": town < 2, "town": town})
        for luck in generator.random((150, 600))
    )
    assert np.mean([fit.tau_conf_int()[0] > 0 for fit in fits]) < 0.07


def test_cells_of_one_cluster_each_leave_no_estimate():
    town = np.arange(300) // 20
    rows = {"y": np.sin(np.arange(300) ** 2) > 0, "g": town, "town": town}
    with pytest.warns(cf.CatformulaWarning, match="single cluster"):
        fit = cf.catanova("y ~ g + Error(town)", rows)
    assert "too few clusters share a cell" in prose(fit)


def test_thin_cells_get_corrected_sizes_in_the_summary_and_the_plot(case):
    fit = cf.catanova("y ~ .", case("thin_cells"))
    text = prose(fit)
    for words in ("tau_adj lower upper", "the formula's terms together", "call interactions()"):
        assert words in text
    assert "consider an interaction" not in text
    assert "tau_adj" not in prose(fit.summary(effect_sizes=False))
    ax = fit.plot()
    assert [label.get_text() for label in ax.get_yticklabels()] == [*fit.terms, "All terms"]
    sizes = [*fit.anova(effect_sizes=True).loc[fit.terms, "tau_adj"], fit.tau_model_adj]
    assert [bar.get_width() for bar in ax.patches] == pytest.approx(sizes)


def test_chance_is_not_the_largest_effect_in_cells_that_are_not_thin(tmp_path):
    generator = np.random.default_rng(0)
    rows = pd.DataFrame(generator.integers(6, size=(3000, 3)), columns=list("abc"))
    fit = cf.catanova("y ~ a + b + c", rows.assign(y=generator.random(3000) < 0.4 + rows["a"] / 50))
    assert fit.anova()["tau"].drop("Total").idxmax() == "Interaction"
    assert "Interaction may be all chance" in prose(fit)
    assert "Interaction" not in [label.get_text() for label in fit.plot().get_yticklabels()]
    page = prose(fit.report(tmp_path / "out.html").read_text("utf-8"))
    assert fit.pvalue_robust > 0.05
    assert "in the test of all the cells; that of the formula" in page
    assert "corrected for chance" in page


def test_large_cells_keep_the_plain_summary(move_fit):
    assert "tau_adj" not in prose(move_fit)
    assert "interactions()" not in prose(move_fit)
    assert "tau_adj lower upper" in prose(move_fit.summary(effect_sizes=True))


@pytest.mark.parametrize(
    "call",
    [
        lambda fit: fit.tau_conf_int(part="terms"),
        lambda fit: fit.anova(effect_sizes="no"),
        lambda fit: fit.effect("Race", effect_sizes="no"),
        lambda fit: fit.summary(effect_sizes="no"),
        lambda fit: fit.importance(adjusted="no"),
    ],
)
def test_misspelt_options(move_fit, call):
    with pytest.raises(cf.OptionError, match="must be one of"):
        call(move_fit)
