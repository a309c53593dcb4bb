"""D'Ambra, Crisci and Sarnacchiaro's example. Exact values were computed with NumPy and R 4.2."""

import pickle

import numpy as np
import pandas as pd
import pytest

import catformula as cf
from tests.helpers import all_printed, expand, printed
from tests.inference.definitions import robust_pvalue

TWO_WAY = "(Race + Gender + Location)^2"


def test_the_total(move_fit):
    assert (move_fit.nobs, move_fit.df, move_fit.n_cells) == (4518, 21, 8)
    assert move_fit.tau == printed("0.112239")
    assert printed("1520.9572") == move_fit.C
    assert move_fit.tau_model * 4517 * 3 == printed("1301.1248")
    assert np.sum(move_fit.mnsca().singular_values ** 2) == printed("0.080545")


@pytest.mark.parametrize(
    ("terms", "given", "df", "figures"),
    [
        ("Race + Gender + Location", None, 9, "1301.1248"),
        ("Race:Gender:Location", "Race + Gender + Location", 12, "219.8323 2.5714e-40"),
        ("Race", None, 3, "26.8820 6.2323e-06"),
        ("Gender + Location", "Race", 6, "1274.2428"),
        ("Gender", None, 3, "1215.5393"),
        ("Race + Location", "Gender", 6, "85.5855 2.4966e-16"),
        ("Location", None, 3, "6.0050 0.11137"),
        (["Race", "Gender"], "Location", 6, "1295.1199"),
        ("Race", "Gender + Location", 3, "37.1461 4.2853e-08"),
        ("Gender", ["Race", "Location"], 3, "1266.8573"),
        ("Location", "Race + Gender", 3, "40.9919 6.5651e-09"),
        ("Race:Gender:Location", TWO_WAY, 3, "5.0353 0.16923"),
    ],
)
def test_effects(move_fit, terms, given, df, figures):
    effect, expected = move_fit.effect(terms, given=given), all_printed(figures)
    assert effect.index.tolist() == ["df", "tau", "C", "pvalue", "pvalue_robust"]
    assert effect["df"] == df
    assert effect.tolist()[2 : 2 + len(expected)] == expected


@pytest.mark.parametrize(
    ("terms", "given"),
    [("Race", "1"), ("Location", "Race + Gender"), ("Race:Gender:Location", TWO_WAY)],
)
def test_the_robust_pvalue_follows_its_definition(move, move_fit, terms, given):
    smaller = given.replace("^", "**")
    expected = robust_pvalue(move, "Move", smaller, f"{smaller} + {terms}", move["count"])
    found = move_fit.effect(terms, given=given)["pvalue_robust"]
    assert found == pytest.approx(expected, rel=1e-8, abs=0)


def test_anova(move_fit):
    table = move_fit.anova()
    assert table.index.tolist() == ["Race", "Gender", "Location", "Interaction", "Total"]
    assert table.loc["Interaction"].tolist()[2:4] == all_printed("219.8323 2.5714e-40")
    for type in (2, 3):
        assert move_fit.anova(type)["C"].tolist()[:3] == all_printed("37.1461 1266.8573 40.9919")


def test_the_interaction_row_is_what_the_formula_leaves_out(move):
    assert cf.catanova(f"Move ~ {TWO_WAY}", move, freq="count").anova().loc[
        "Interaction", "C"
    ] == printed("5.0353")
    assert (
        "Interaction" not in cf.catanova("Move ~ Race * Gender", move, freq="count").anova().index
    )


@pytest.mark.parametrize(
    ("first", "paper"),
    [("Location", [6.009, 1295.119]), ("Gender", [1215.541, 85.587]), ("Race", [26.886, 1274.242])],
)
def test_tables_5_to_7_once_their_labels_are_unswapped(move_fit, first, paper):
    table = move_fit.decompose(first)
    assert table["df"].tolist() == [3, 6, 12, 21]
    assert table["C"].tolist() == pytest.approx([*paper, 219.834, 1520.962], abs=0.005)


def test_the_thirteen_decompositions(move_fit):
    tables = [table.droplevel(0) for _, table in move_fit.decompositions().groupby(level=0)]
    assert len({tuple(table.index) for table in tables}) == len(tables) == 13
    for table in tables:
        pd.testing.assert_frame_equal(
            table, move_fit.decompose(*table.index[:-2]), check_index_type=False
        )
        assert table["C"].iloc[:-1].sum() == printed("1520.9572")


def test_importance(move_fit):
    assert move_fit.importance().tolist() == all_printed("0.002471 0.091703 0.001843")


def test_error_interval_and_adjustment(move_fit):
    assert move_fit.tau_se == printed("0.0057753")
    assert list(move_fit.tau_conf_int()) == pytest.approx([0.099854, 0.122447], abs=2e-5)
    assert list(move_fit.tau_conf_int(method="wald")) == all_printed("0.100920 0.123559")
    assert move_fit.tau_adj == printed("0.110862")


def test_partial_tau_is_the_share_of_errors_saved(move, move_fit):
    def errors(*given):
        counts = move.groupby([*given, "Move"])["count"].sum()
        return (counts * (1 - counts / counts.groupby(list(given)).transform("sum"))).sum()

    assert move_fit.partial_tau("Gender", given="Race") == pytest.approx(
        1 - errors("Race", "Gender") / errors("Race")
    )
    everything = errors("Race", "Gender", "Location")
    assert move_fit.partial_tau("Gender", "Race + Location") == pytest.approx(
        1 - everything / errors("Race", "Location")
    )


def test_cases_counts_and_cbind_agree(move, move_fit):
    wide = move.pivot_table("count", ["Race", "Gender", "Location"], "Move").reset_index()
    for fit in (
        cf.catanova(move_fit.formula, expand(move)),
        cf.catanova("cbind(Stay, `To West`, East=`To East`, Undecided) ~ .", wide),
    ):
        pd.testing.assert_frame_equal(fit.anova(), move_fit.anova())
    assert fit.observed.columns.tolist() == ["Stay", "To West", "East", "Undecided"]


def test_changing_a_returned_table_changes_no_result(move_fit):
    before, observed = move_fit.counts.to_csv(), move_fit.observed
    observed.index.names, observed.columns.name = list("uvw"), "x"
    observed.iloc[0] = 0
    assert move_fit.counts.to_csv() == before
    assert move_fit.observed.iloc[0].sum() == pytest.approx(1)


def test_results_can_be_pickled(move_fit):
    params, map_ = move_fit.params, move_fit.mnsca("Gender")
    copy, map_copy = pickle.loads(pickle.dumps((move_fit, map_)))
    pd.testing.assert_frame_equal(copy.params, params)
    pd.testing.assert_frame_equal(map_copy.ellipses(), map_.ellipses())
    assert str(copy) == str(move_fit)


@pytest.mark.parametrize(
    ("part", "values", "first_two", "holding_origin"),
    [
        ("total", "0.269150 0.088406 0.016952", "0.9964", set()),
        ("model", "0.261763 0.017334 0.009119", "0.9988", set()),
        (
            "interaction",
            "0.105343 0.021278 0.009572",
            "0.9921",
            {("White", "Male", "West"), ("White", "Male", "East")},
        ),
    ],
)
def test_mnsca(move_fit, part, values, first_two, holding_origin):
    result = move_fit.mnsca(part)
    assert result.singular_values.tolist() == all_printed(values)
    assert result.explained.iloc[:2].sum() == printed(first_two)
    assert set(result.circles().query("not significant").index) == holding_origin


def test_circle_radii(move_fit):
    radii = move_fit.mnsca().circles(0.05)["radius"]
    assert [radii["Black", "Male", "West"], radii["Black", "Female", "East"]] == all_printed(
        "0.0776 0.0348"
    )


def test_table_8_holds_distances_on_two_axes(move_fit):
    paper = [
        *(0.103,),
        *(0.552, 0.651),
        *(0.455, 0.552, 0.103),
        *(0.093, 0.195, 0.461, 0.366),
        *(0.017, 0.093, 0.559, 0.461, 0.103),
        *(0.644, 0.743, 0.093, 0.195, 0.552, 0.651),
        *(0.546, 0.644, 0.017, 0.093, 0.455, 0.552, 0.103),
    ]
    order = pd.MultiIndex.from_product([["Black", "White"], ["Male", "Female"], ["West", "East"]])
    result = move_fit.mnsca("model")
    ours = result.distances(n_axes=2).loc[order, order].to_numpy()
    np.testing.assert_allclose(ours[np.tril_indices(8, -1)], paper, atol=0.004)
    assert ours[1, 0] == printed("0.10165")
    assert result.distances().loc[order[0], order[1]] == printed("0.10215")
    np.testing.assert_allclose(result.distances(squared=True), result.distances() ** 2)
