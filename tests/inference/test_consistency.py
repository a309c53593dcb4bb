"""One question has one answer, whatever the order or the labels, and it makes no jumps."""

import pickle
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import catformula as cf
from tests.helpers import printed, random_rows
from tests.replicate_weights import with_replicates

pytestmark = pytest.mark.filterwarnings("ignore::catformula.CatformulaWarning")
SIZES = ["tau_adj", "lower", "upper"]
SEEDS = [*range(8), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(8, 60))]


def random_study(seed):
    """Give rows and their design. Many have thin cells, and some are balanced and full of ties."""
    generator = np.random.default_rng([37, seed])
    n = int(generator.choice([24, 48, 96, 480]))
    rows = random_rows(seed, n, generator.integers(2, 5, 3), int(generator.integers(2, 5)))
    if seed % 3 == 0:
        rows = rows.assign(
            **{x: [f"{x}{i // 2**k % 2}" for i in range(n)] for k, x in enumerate("abc")}
        )
    rows["town"] = generator.permutation(n) % (n // 4)
    if seed % 4 == 3:
        return with_replicates(rows, "brr", cluster="town")
    return rows, [None, cf.Survey(weights="w", cluster="town" if seed % 8 == 1 else None), None][
        seed % 4
    ]


def renamed(rows, seed):
    """Give each level another name, which changes their order; and the names to change back."""
    generator, names = np.random.default_rng(seed), {}
    for column in "abcr":
        levels = rows[column].unique()
        names |= {
            x: f"{rank}{x}"
            for x, rank in zip(levels, generator.permutation(len(levels)), strict=True)
        }
    changed = rows.assign(**{column: rows[column].map(names) for column in "abcr"})
    return changed, {new: old for old, new in names.items()}


def results(side, rows, survey, names=None):
    fit = cf.catanova(f"r ~ {side}", rows, survey=survey)
    tables = [
        fit.anova(2, effect_sizes=True),
        fit.interactions().rename(lambda label: ":".join(sorted(label.split(":")))),
        fit.emmeans("a"),
        fit.importance(adjusted=True).to_frame(),
        fit.mnsca().ellipses()[["pvalue"]].reorder_levels(list("abc")),
        cf.screen(f"r ~ {side}", rows, survey=survey),
        cf.aov(f"y ~ {side}", rows, survey=survey).anova(2, effect_sizes=True),
    ]
    if survey is None:
        tests = fit.permutation_test(499), cf.chisq_test("r ~ a", rows, simulate=True)
        crossed = cf.catanova(f"r ~ ({side})^3", rows).bootstrap(2, n_resamples=5).loc[list("abc")]
        tables += [
            crossed,
            fit.bootstrap(2, n_resamples=5),
            pd.DataFrame([x.pvalue for x in tests]),
        ]
    return [table.rename(names or {}).sort_index() for table in tables]


@pytest.mark.parametrize("seed", SEEDS)
def test_no_result_depends_on_the_order_of_rows_or_terms_or_on_a_name(seed):
    rows, survey = random_study(seed)
    changed, names = renamed(rows.sample(frac=1, random_state=seed), seed)
    pairs = results("a + b + c", rows, survey), results("c + a + b", changed, survey, names)
    for one, other in zip(*pairs, strict=True):
        pd.testing.assert_frame_equal(one, other, rtol=1e-6, atol=1e-8)


def test_a_pvalue_near_5_percent_is_simulated_more_closely(case):
    """The reference is the sum over every table, with each cell at its fitted rate given b."""
    sizes, rates = np.array([12, 10, 10, 10, 8, 10]), np.tile([0.3, 0.1], 3)
    tables, roots = np.indices(sizes + 1).reshape(6, -1).T, np.sqrt(sizes)
    b = np.tile(np.eye(2), (3, 1)) * roots[:, np.newaxis]
    both = np.hstack([b, np.repeat(np.eye(3), 2, axis=0) * roots[:, np.newaxis]])
    small, large = (x @ np.linalg.pinv(x) for x in (b, both))
    counts = np.vstack([[6, 2, 2, 1, 1, 0], tables]) / roots
    fitted = counts @ small / roots
    means = fitted * (1 - fitted) @ np.diag(large - small)
    ratios = np.sum((counts @ (large - small)) ** 2, axis=1) / np.maximum(means, 1e-9)
    chances = np.prod(
        [
            stats.binom.pmf(range(n + 1), n, p)[x]
            for n, p, x in zip(sizes, rates, tables.T, strict=True)
        ],
        0,
    )
    exact = chances[ratios[1:] >= ratios[0] * (1 - 1e-9)].sum()

    rows = case("order_pvalue")
    calls = [("a + b", rows), ("b + a", rows), ("a + b", rows.replace({"p": "z"}))]
    (pvalue,) = {cf.catanova(f"y ~ {x}", y).anova(2).loc["a", "pvalue_robust"] for x, y in calls}
    assert pvalue == pytest.approx(exact, abs=0.003)
    assert "99,999" in cf.catanova("y ~ a + b", rows).anova(2).attrs["method"]["a"]


def test_a_simulated_test_of_fit_ignores_the_order_of_the_levels():
    counts, shares = np.array([3, 1, 9, 2]), np.array([0.1, 0.2, 0.4, 0.3])
    tests = (cf.gof_test(counts[::way], p=shares[::way], simulate=True) for way in (1, -1))
    assert next(tests).pvalue == next(tests).pvalue


def test_the_sign_of_a_zero_changes_nothing():
    rows = random_rows(5, 40).assign(x=lambda rows: rows["x"].round())
    assert np.signbit(rows["x"][rows["x"] == 0]).nunique() == 2
    tables = (
        cf.catanova("r ~ a + I(x)", x).anova(2)
        for x in (rows, rows[::-1], rows.assign(x=rows["x"] + 0.0))
    )
    first = next(tables)
    assert "simulated" in first.attrs["method"]["a"]
    for table in tables:
        pd.testing.assert_frame_equal(table, first)


def test_a_term_that_makes_all_the_cells_has_the_size_of_the_total(case):
    """Most cases are in a group that never varies, so a pooled variance would give 0.624."""
    rows = case("tau_adj_total")
    table = cf.catanova("y ~ g", rows).anova(effect_sizes=True)[SIZES]
    groups = (rows["y"] == "yes").groupby(rows["g"]).agg(["size", "var"])
    lone = np.average(groups["var"].dropna(), weights=1 / groups["size"][groups["size"] > 1])
    within = groups["size"] @ groups["var"].fillna(lone) / len(rows)
    assert table.loc["g", "tau_adj"] == pytest.approx(1 - within / (rows["y"] == "yes").var())
    wider = cf.catanova("y ~ g + h", rows.assign(h=rows.index % 2)).anova(effect_sizes=True)
    for other in (table.loc["Total"], wider.loc["g"], cf.screen("y ~ g", rows).loc["g"]):
        assert other[SIZES].tolist() == pytest.approx(table.loc["g"].tolist())
    measures = cf.association(pd.crosstab(rows["g"], rows["y"]))
    limits = measures.loc["tau", ["lower", "upper"]].tolist()
    assert limits == pytest.approx(table.loc["g", ["lower", "upper"]].tolist())


@pytest.mark.parametrize(
    ("name", "side", "by_likelihood"),
    [("tau_switch", "a + b", 0.0095), ("tau_zero_width", "g", 0.097)],
)
def test_a_cell_of_29_cases_has_about_the_interval_of_one_of_30(case, name, side, by_likelihood):
    """The reference is the upper limit by profile likelihood."""
    first, second = (
        cf.catanova(f"y ~ {side}", case(name), freq=n).tau_conf_int() for n in ("n30", "n29")
    )
    assert second == pytest.approx(first, rel=0.05)
    assert 1 / 1.5 < first[1] / by_likelihood < 1.5


@pytest.mark.parametrize("seed", SEEDS)
def test_one_case_more_makes_no_jump(seed):
    """A cell grows through every size at which a rule might change, with the commonest answer."""
    generator = np.random.default_rng([38, seed])
    cells = pd.DataFrame(product("pqr", "uv"), columns=["a", "b"])
    shares = generator.dirichlet(np.linspace(12, generator.uniform(0.5, 6), 2 + seed % 2), 6)
    counts = generator.multinomial(generator.integers(60, 300, 6), shares)
    counts[0] = 1
    survey, found = cf.Survey(weights="w") if seed % 4 > 1 else None, []
    for _ in range(32):
        counts[0, 0] += 1
        rows = cells.join(pd.DataFrame(counts)).melt(["a", "b"], var_name="y", value_name="n")
        fit = cf.catanova("y ~ a + b", rows.assign(w=1.0), freq="n", survey=survey)
        found.append(fit.anova(2, effect_sizes=True)[[*SIZES, "pvalue_robust"]].to_numpy())
    found = np.array(found)
    steps, widths = np.abs(np.diff(found, axis=0)), found[2:-1, :, 2] - found[2:-1, :, 1]
    # A jump is a step far beyond its neighbours. A simulated p-value has an error of up to 0.02.
    slack = np.stack([0.2 * widths] * 3 + [np.full_like(widths, 0.08)], axis=-1)
    assert np.all(steps[1:-1] < 2 * np.maximum(steps[:-2], steps[2:]) + slack)


@pytest.mark.parametrize("seed", SEEDS)
def test_an_interval_has_width_unless_nothing_is_added_or_left(seed):
    rows, survey = random_study(seed)
    rows["rare"] = np.arange(len(rows)) <= seed % 3
    for formula in ("r ~ a * b", "rare ~ a", "rare ~ a + b + c"):
        fit = cf.catanova(formula, rows, survey=survey)
        table, means = fit.anova(effect_sizes=True), fit.emmeans("a").dropna()
        is_left = (table["tau"].cumsum() - table["tau"] < 1 - 1e-9) | (table.index == "Total")
        assert (table["upper"] > table["lower"])[is_left & (table["df"] > 0)].all()
        assert (means["upper"] > means["lower"]).all()


def test_every_table_can_be_stored(case, tmp_path):
    rows = case("parquet_attrs").assign(z=lambda rows: np.sin(rows.index), k=lambda x: x.index % 2)
    fit, numeric = cf.catanova("y ~ a * b + k", rows), cf.aov("z ~ a * b + k", rows)
    calls = [
        "pairwise('a')", "pairwise('a', by='b')", "decompositions()", "simple_effects('a', by='b')",
        "anova(effect_sizes=True)", "emmeans('a')", "letters('a')", "interactions()",
    ]  # fmt: skip
    tables = [eval(f"x.{call}", {"x": x}) for x in (fit, numeric) for call in calls]
    for table in [*tables, fit.simple_effects("a", by="k"), cf.screen("y ~ a + b", rows)]:
        table.to_parquet(tmp_path / "table.parquet")
        stored = pd.read_parquet(tmp_path / "table.parquet")
        assert (stored.attrs, stored.shape) == (table.attrs, table.shape)
        assert b"catformula" not in pickle.dumps(table)
    pairs = tables[0].round(2)
    assert pairs.attrs["method"][pairs.index[0]] == pairs.attrs["method"]["q, p"]


def test_the_plot_has_the_residuals_of_the_lowest_stratum(case):
    """R's aov gives that stratum's sum of squares."""
    ax = cf.aov("y ~ trt + Error(pen)", case("strata_resid")).plot().flat[0]
    residuals = max((line.get_ydata() for line in ax.lines), key=len)
    assert (len(residuals), np.sum(residuals**2)) == (40, printed("30.38476"))


@pytest.mark.parametrize("table", [[[1e8, 1], [1e8, 0]], [[3e11, 3e11], [3e11, 3.00003e11]]])
def test_huge_counts_leave_every_interval_some_width(table):
    measures = cf.association(table).loc[["cramers_v", "tau", "theil_u"]]
    assert (measures["lower"] <= measures["estimate"]).all()
    assert (measures["estimate"] < measures["upper"]).all()


@pytest.mark.parametrize("survey", [None, cf.Survey(weights="w", cluster="a")])
def test_a_constant_response_has_no_importance(survey):
    fit = cf.aov("y ~ b + c", random_rows(0).assign(y=3.3), survey=survey)
    assert fit.importance(adjusted=True).tolist() == [0, 0]
