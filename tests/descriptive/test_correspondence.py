"""Ordinary correspondence analysis. tests/r/test_writeup.py compares it with R's ca."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import catformula as cf
from tests.helpers import all_printed, prose, random_rows


@pytest.fixture
def counts(move):
    return move.pivot_table("count", ["Race", "Gender"], "Move", "sum", observed=True)


def test_a_formula_and_its_table_give_one_map(move, counts):
    results = [
        cf.correspondence("Move ~ Race + Gender", move, freq="count"),
        cf.correspondence("count ~ Race + Gender + Move", move),
        cf.correspondence(counts),
    ]
    for result in results:
        assert result.singular_values.tolist() == all_printed("0.46217086 0.06424651 0.01404858")
        pd.testing.assert_frame_equal(
            result.response_coords, results[0].response_coords, check_index_type=False
        )


def test_it_decomposes_chi_square_and_treats_rows_and_columns_alike(counts):
    result, turned = cf.correspondence(counts), cf.correspondence(counts.to_numpy().T)
    inertia = stats.chi2_contingency(counts).statistic / 4518
    assert np.sum(result.singular_values**2) == pytest.approx(inertia)
    assert f"Inertia {inertia:.4g}" in prose(result)
    for name in ("coords", "contributions", "cos2"):
        ours, other = getattr(result, f"response_{name}"), getattr(turned, f"cell_{name}")
        np.testing.assert_allclose(ours.abs(), other.abs())


def test_profiles_are_rebuilt_and_projected(counts):
    result = cf.correspondence(counts)
    np.testing.assert_allclose(result.reconstruct(), counts.div(counts.sum(axis=1), axis=0))
    np.testing.assert_allclose(result.project(counts), result.cell_coords)


def test_a_survey_weighs_the_cases():
    rows = random_rows(0)
    weighted = rows.pivot_table("w", "c", "r", "sum").to_numpy()
    inertia = stats.chi2_contingency(weighted).statistic / weighted.sum()
    result = cf.correspondence("r ~ c", rows, survey=cf.Survey(weights="w"))
    assert np.sum(result.singular_values**2) == pytest.approx(inertia)


def test_empty_rows_are_dropped_with_a_warning():
    with pytest.warns(cf.DataWarning, match="empty row"):
        assert len(cf.correspondence([[1, 5], [0, 0], [4, 2]]).cell_coords) == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([[1, 2], [2, 4]],), "same profile"),
        (("~ r", random_rows(0)), "two variables or more"),
        ((pd.DataFrame([[1, 2], [5, 4]], ["u", "u"]),), "labels two rows"),
    ],
)
def test_what_has_no_map_is_refused(arguments, message):
    with pytest.raises(cf.CatformulaError, match=message):
        cf.correspondence(*arguments)
