"""Every figure that Stein prints in "ANOVA as a Linear Model"."""

import numpy as np
import pandas as pd
import pytest

import catformula as cf
from tests.helpers import all_printed, printed

SIZES = [5, 5, 4, 5]
RESIDUALS = [
    -3.6,
    2.4,
    1.4,
    -0.6,
    0.4,
    -1.4,
    -3.4,
    1.6,
    5.6,
    -2.4,
    3.5,
    0.5,
    -1.5,
    -2.5,
    -0.2,
    5.8,
    -5.2,
    -1.2,
    0.8,
]
CODINGS = {
    "cell means": ("factor(Design) - 1", "treatment", np.eye(4)),
    "by hand": ("X1 + X2 + X3 + X4 - 1", "treatment", np.eye(4)),
    "treatment": (
        "factor(Design)",
        "treatment",
        [[1, 0, 0, 0], [1, 1, 0, 0], [1, 0, 1, 0], [1, 0, 0, 1]],
    ),
    "sum": ("factor(Design)", "sum", [[1, 1, 0, 0], [1, 0, 1, 0], [1, 0, 0, 1], [1, -1, -1, -1]]),
}
CELL_MEANS = [
    "14.600 13.400 19.500 27.200",
    "1.452 1.452 1.624 1.452",
    "10.053 9.226 12.009 18.728",
    "4.66e-08 1.43e-07 4.28e-09 8.16e-12",
]
COEFFICIENTS = {
    "cell means": CELL_MEANS,
    "by hand": CELL_MEANS,
    "treatment": [
        "14.600 -1.200 4.900 12.600",
        "1.452 2.054 2.179 2.054",
        "10.053 -0.584 2.249 6.135",
        "4.66e-08 0.5677 0.0399 1.91e-05",
    ],
    "sum": [
        "18.6750 -4.0750 -5.2750 0.8250",
        "0.7485 1.2708 1.2708 1.3706",
        "24.949 -3.207 -4.151 0.602",
        "1.25e-13 0.005884 0.000854 0.556221",
    ],
}


@pytest.fixture
def stores(kenton):
    return kenton.join(pd.get_dummies(kenton["Design"], "X", "", dtype=float))


def fit_coded(stores, coding):
    side, contrasts, _ = CODINGS[coding]
    return cf.aov(f"Sales ~ {side}", stores, contrasts=contrasts)


@pytest.mark.parametrize("coding", CODINGS)
def test_coefficients(stores, coding):
    fit = fit_coded(stores, coding)
    ours = [column.tolist() for column in (fit.params, fit.bse, fit.tvalues, fit.pvalues)]
    assert ours == [all_printed(line) for line in COEFFICIENTS[coding]]


@pytest.mark.parametrize("coding", CODINGS)
def test_model_matrix_fitted_values_and_residuals(stores, coding):
    fit = fit_coded(stores, coding)
    np.testing.assert_array_equal(fit.model_matrix(), np.repeat(CODINGS[coding][2], SIZES, axis=0))
    np.testing.assert_allclose(fit.fittedvalues, np.repeat([14.6, 13.4, 19.5, 27.2], SIZES))
    np.testing.assert_allclose(fit.resid, RESIDUALS)
    np.testing.assert_allclose(fit.leverage, 1 / np.repeat(SIZES, SIZES))
    assert np.quantile(fit.resid, [0, 0.25, 0.5, 0.75, 1]).tolist() == all_printed(
        "-5.20 -1.95 -0.20 1.50 5.80"
    )


@pytest.mark.parametrize("coding", CODINGS)
def test_the_table_is_the_same_under_every_coding(stores, coding):
    fit = fit_coded(stores, coding)
    model = fit.effect(fit.terms)
    assert model.tolist() == all_printed("3 588.2211 196.0737 18.591 2.585e-05")
    assert fit.anova().loc["Residual"].tolist()[:3] == all_printed("15 158.2000 10.5467")
    total = model["sum_sq"] + fit.ssr
    assert [total, total / (fit.df_model + fit.df_resid)] == all_printed("746.4211 41.4678")
    assert "Total 18 746.4211" in " ".join(str(fit).split())


def test_the_last_levels_effect_is_implied(stores):
    last = fit_coded(stores, "sum").coefficients().iloc[-1]
    assert (last.name, last["estimate"]) == ("factor(Design)[S.4]", printed("8.525"))
    other_way = cf.aov("Sales ~ C(Design, Sum(omit=1))", stores)
    assert last["se"] == pytest.approx(other_way.bse.iloc[-1])


def test_the_centred_workaround_is_not_needed_and_miscounts_the_df(stores):
    table = fit_coded(stores, "by hand").anova()
    assert table["sum_sq"].tolist() == all_printed("110.29 346.17 131.76 0.00 158.20")
    assert table["df"].tolist() == [1, 1, 1, 0, 15]

    # Centring spends a degree of freedom that a fit to the centred columns cannot know of.
    centred = stores - stores.mean()
    assert centred.loc[0, ["Sales", "X1", "X2", "X3"]].tolist() == all_printed(
        "-7.6315789 0.7368421 -0.2631579 -0.2105263"
    )
    stein = fit_coded(centred, "by hand").anova()
    assert stein.loc["Residual"].tolist()[:3] == all_printed("16 158.20 9.89")
    assert stein["F"].tolist()[:3] == all_printed("11.155 35.011 13.325")
    assert stein["pvalue"].tolist()[:3] == all_printed("0.004155 2.168e-05 0.002157")


def test_tukey(kenton):
    row = cf.aov("Sales ~ factor(Design)", kenton).pairwise("Design").loc[4, 3]
    assert (row["estimate"], row["pvalue"]) == (pytest.approx(7.7), printed("0.014218"))
