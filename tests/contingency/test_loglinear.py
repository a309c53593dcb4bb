import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import catformula as cf
from tests.helpers import prose

COUNTS = np.random.default_rng(0).poisson(30, (3, 2, 4))
CELLS = pd.DataFrame(np.indices(COUNTS.shape).reshape(3, -1).T, columns=list("ABC")).assign(
    n=COUNTS.ravel()
)
sparse = pytest.mark.filterwarnings("ignore:.*may be off")


@pytest.mark.parametrize(
    ("model", "words"),
    [
        ("~ A + B + C", "A, B and C are mutually independent"),
        ("~ A:B + C", "(A, B) and C are independent"),
        ("~ A*C + B*C", "A and B are independent given C"),
        ("~ (A + B + C)^2", "(homogeneous association)"),
    ],
)
def test_a_formula_and_a_table_give_one_model(model, words):
    fits = [
        cf.loglin(model, CELLS, freq="n"),
        cf.loglin(f"n {model}", CELLS),
        cf.loglin(cf.xtabs("n ~ C + A + B", CELLS), model=model),
    ]
    expected = cf.loglin(COUNTS, model=model)
    for fit in fits:
        assert (fit.statistic, fit.df) == (pytest.approx(expected.statistic), expected.df)
        assert fit.null_hypothesis.endswith(words)


@pytest.mark.parametrize("scale", [1, 10**9])
def test_two_variables_give_the_g_test(scale):
    table = COUNTS[:, 0] * scale
    fit, test = cf.loglin(table), cf.g_test(table)
    assert (fit.statistic, fit.df) == (pytest.approx(test.statistic), test.df)
    np.testing.assert_allclose(fit.residuals, test.residuals)


def test_a_zero_margin_costs_its_degrees_of_freedom():
    counts = COUNTS.copy()
    counts[0, :, 1] = 0
    strata = [cf.g_test(table[table.any(axis=1)]) for table in np.moveaxis(counts, 2, 0)]
    fit = cf.loglin(counts, model="~ A*C + B*C")
    assert fit.df == sum(test.df for test in strata) == 7
    assert fit.statistic == pytest.approx(sum(test.statistic for test in strata))
    margin = cf.g_test(counts.sum(axis=1))
    assert list(fit.anova().loc["A:C"]) == pytest.approx([6, margin.statistic, margin.pvalue])


def test_zeros_can_leave_no_maximum_though_no_margin_is_zero():
    counts = np.array([[[0, 9], [7, 6]], [[8, 5], [12, 0]]])
    fit = cf.loglin(counts, model="~ (A + B + C)^2")
    assert (fit.df, fit.statistic) == (0, 0)
    assert np.isnan(fit.pvalue)


@sparse
@pytest.mark.parametrize("seed", range(6))
def test_sparse_fits_are_the_limit_of_proportional_fitting(seed):
    counts = np.random.default_rng(seed).poisson(0.9, (3, 3, 4))
    fitted = np.ones(counts.shape)
    for axis in [0, 1, 2] * 2000:
        sums = [table.sum(axis=axis, keepdims=True) for table in (counts, fitted)]
        fitted *= sums[0] / np.maximum(sums[1], 1e-300)
    fit = cf.loglin(counts, model="~ (A + B + C)^2")
    np.testing.assert_allclose(fit.expected.to_numpy().ravel(), fitted.ravel(), atol=5e-3)


def test_a_perfect_fit_is_no_trouble():
    assert cf.loglin(np.outer([10, 20, 30], [1, 2])).pvalue == pytest.approx(1)
    assert cf.loglin("n ~ A*B*C", CELLS).anova().loc["A:B:C", "df"] == 6


def test_a_sparse_table_draws_a_warning():
    with pytest.warns(cf.CatformulaWarning, match="may be off"):
        cf.loglin(COUNTS // 10)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (("y ~ A + B", CELLS.assign(y="a")), {}, "does not hold counts"),
        (("n ~ A + B + I(A * C)", CELLS), {}, "is a score"),
        (("n ~ A + B", CELLS), {"subset": "B == 1"}, "fewer than two levels"),
        (("n ~ A + B", CELLS), {"model": "~ A"}, "goes with a table"),
        ((COUNTS,), {"model": "~ A * B"}, "name each of 'A', 'B', 'C'"),
        ((-COUNTS,), {}, "zero or a positive"),
    ],
)
def test_bad_input(arguments, options, message):
    with pytest.raises(cf.CatformulaError, match=message):
        cf.loglin(*arguments, **options)


def test_a_mosaic_nests_its_splits():
    tiles = cf.mosaic_plot("n ~ A + B + C", CELLS).patches
    left, top, width, height = np.array([t.get_bbox().bounds for t in tiles]).T.reshape(4, 3, 2, 4)
    np.testing.assert_allclose(width * height / np.sum(width * height), COUNTS / COUNTS.sum())
    assert np.all(np.diff(top, axis=1) > 0)
    assert np.all(np.diff(top, axis=2) == 0)
    assert np.all(np.diff(left, axis=2) > 0)


def test_a_model_shades_the_mosaic(doctors):
    def n_shades(*arguments, **options):
        return len({tile.get_facecolor() for tile in cf.mosaic_plot(*arguments, **options).patches})

    formula = "count ~ Condition + Doctor + Outcome"
    assert n_shades(formula, doctors) > 1
    assert n_shades(formula, doctors, model="~ (Condition + Doctor + Outcome)^2") == 1
    assert n_shades(cf.loglin("count ~ Condition * Doctor * Outcome", doctors)) == 1


@pytest.mark.parametrize("layout", [None, "constrained"])
def test_the_legend_covers_neither_the_tiles_nor_a_neighbour(layout, move):
    figure, (ax, neighbour) = pyplot.subplots(1, 2, figsize=(12, 5), layout=layout)
    cf.mosaic_plot("Move ~ Race + Gender + Location", move, freq="count", ax=ax)
    figure.canvas.draw()
    legend = ax.get_legend().get_window_extent()
    assert ax.child_axes[-1].get_tightbbox().x1 <= legend.x0 < legend.x1 < neighbour.bbox.x0


def binary_columns(n_variables, n_rows):
    values = np.random.default_rng(0).integers(2, size=(n_rows, n_variables))
    return pd.DataFrame(values).add_prefix("x")


def test_too_many_variables_are_refused_before_the_table_is_built():
    with pytest.raises(cf.LimitError, match="a row for every combination"):
        cf.loglin("~ .", binary_columns(25, 300))


def test_the_summary_of_a_large_table_stays_short():
    fit = cf.loglin("~ .", binary_columns(10, 20_000))
    assert len(str(fit).splitlines()) < 70
    assert "the first 10 of 512 rows" in prose(fit)
    assert len(fit.summary().to_csv().splitlines()) > 3 * 512
