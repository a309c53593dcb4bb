import numpy as np
import pandas as pd
import pytest

import catformula as cf
from tests.helpers import expand, printed


@pytest.mark.parametrize("options", [{}, {"margins": True}])
def test_xtabs_agrees_with_pandas(move, options):
    cases = expand(move)
    expected = pd.crosstab(
        [cases["Race"], cases["Gender"]], cases["Move"], margins_name="Total", **options
    )
    for table in (
        cf.xtabs("~ Race + Gender + Move", cases, **options),
        cf.xtabs("count ~ Race + Gender + Move", move, **options),
        cf.xtabs("Move ~ Race + Gender", cases, **options),
        cf.xtabs("Move ~ Race * Gender", move, freq="count", **options),
    ):
        pd.testing.assert_frame_equal(
            table, expected, check_index_type=False, check_column_type=False
        )


def test_proportions(doctors):
    def shares(kind):
        return cf.xtabs("count ~ Doctor + Outcome", doctors, proportions=kind, margins=True)

    np.testing.assert_allclose(shares("rows"), [[0.75, 0.25, 1], [0.8, 0.2, 1], [0.775, 0.225, 1]])
    np.testing.assert_allclose(
        shares("columns"), [[75 / 155, 25 / 45, 0.5], [80 / 155, 20 / 45, 0.5], [1, 1, 1]]
    )
    np.testing.assert_allclose(shares("all") * 200, [[75, 25, 100], [80, 20, 100], [155, 45, 200]])


def test_one_variable_and_unused_levels():
    rows = {"g": pd.Categorical(["b", "b", "a", None], ["z", "b", "a"])}
    with pytest.warns(cf.CatformulaWarning, match="Left out 1 row"):
        assert cf.xtabs("~ g", rows, margins=True)["count"].to_dict() == {
            "z": 0,
            "b": 2,
            "a": 1,
            "Total": 3,
        }
    assert cf.xtabs("~ g", rows, missing="level", proportions="all")["proportion"].iloc[-1] == 0.25


def test_a_typed_table_goes_to_catanova(move):
    with pytest.warns(cf.CatformulaWarning, match="holds the totals"):
        counts = cf.long_counts(
            cf.xtabs("count ~ Race + Gender + Location + Move", move, margins=True)
        )
    assert (
        printed("1520.9572")
        == cf.catanova("Move ~ Race + Gender + Location", counts, freq="count").C
    )
    typed = cf.long_counts(
        pd.DataFrame({"yes": [1, 2], "no": [3, 4]}, ["z", "a"]), names=["g", "r"]
    )
    assert typed.to_numpy().tolist() == [
        ["z", "yes", 1],
        ["z", "no", 3],
        ["a", "yes", 2],
        ["a", "no", 4],
    ]
    assert typed["g"].cat.categories.tolist() == ["z", "a"]


def test_every_way_to_give_a_table(doctors, tmp_path):
    path = tmp_path / "table.csv"
    path.write_text("Doctor,Lived,Died\nB,75,25\nK,80,20\n")
    for arguments, options in [
        (([[75, 25], [80, 20]],), {}),
        (({"Lived": [75, 80], "Died": [25, 20]},), {}),
        ((path,), {}),
        ((str(path),), {}),
        (("cbind(Lived, Died) ~ Doctor", path), {}),
        (("count ~ Doctor + Outcome", doctors), {}),
        (("~ Doctor + Outcome", doctors), {"freq": "count"}),
        (
            ("Outcome ~ Doctor", expand(doctors).assign(Outcome=lambda d: d["Outcome"].cat.codes)),
            {},
        ),
    ]:
        assert cf.chisq_test(*arguments, **options).statistic == printed("0.71685")


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ([[1, -2], [3, 4]], "row 1, column 2 is -2"),
        ([[1, np.nan], [3, 4]], "is nan"),
        ([[1, 2], [3]], "same number"),
        (np.ones((2, 2, 2)), "3 dimensions"),
        ([[1, 2]], "at least two rows"),
        ([[0, 0], [0, 0]], "at least two rows"),
        ([["a", "b"], ["c", "d"]], "give a formula"),
        (cf.datasets.load("tea"), "count ~ Poured \\+ Guess"),
    ],
    ids=range(8),
)
def test_bad_tables(table, message):
    with pytest.raises(cf.DataError, match=message):
        cf.chisq_test(table)


def test_numeric_row_labels_are_not_taken_for_counts(tmp_path):
    path = tmp_path / "dose.csv"
    path.write_text("Dose,Dead,Alive\n10,2,18\n20,8,12\n40,15,5\n")
    with pytest.raises(cf.DataError, match="rises as labels would"):
        cf.chisq_test(path)
    with pytest.warns(cf.CatformulaWarning, match="rises as labels would"):
        cf.chisq_test(pd.read_csv(path))
    assert cf.chisq_test(cf.scan_data(path, text=["Dose"])).df == 2
    assert cf.catanova("cbind(Dead, Alive) ~ Dose", pd.read_csv(path, index_col=0)).df == 2


def test_codes_on_the_left_are_not_silently_added_up(doctors):
    cases = expand(doctors).assign(Outcome=lambda d: d["Outcome"].cat.codes + 1)
    with pytest.warns(cf.CatformulaWarning, match="move it to the end of the right side"):
        assert cf.xtabs("Outcome ~ Doctor", cases)["count"].tolist() == [125, 120]
    assert cf.xtabs("factor(Outcome) ~ Doctor", cases).to_numpy().tolist() == [[75, 25], [80, 20]]


def test_totals_under_other_names_draw_a_warning(tmp_path):
    with pytest.warns(cf.CatformulaWarning, match="last column, 'N', adds up"):
        cf.chisq_test(pd.DataFrame({"Yes": [20, 35], "No": [30, 15], "N": [50, 50]}, ["A", "B"]))
    (tmp_path / "t.csv").write_text("g;Oui;Non\nH;1.200;340\nF;980;410\nTous;2.180;750\n")
    with pytest.warns(cf.CatformulaWarning, match="last row, 'Tous', adds up|thousands") as caught:
        assert cf.catanova("cbind(Oui, Non) ~ g", tmp_path / "t.csv").nobs == 5860
    assert len(caught) == 2


def test_a_two_way_test_needs_two_variables(doctors):
    for text in ("~ Doctor", "count ~ Doctor", "count ~ Doctor + Outcome + Condition"):
        with pytest.raises(cf.FormulaError, match="two variables"):
            cf.fisher_test(text, doctors if "count" in text else expand(doctors))
