from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.contingency_tables import SquareTable

import catformula as cf
from tests.helpers import printed

COUNTS = np.array([[20, 12, 3], [4, 30, 15], [9, 2, 25]])


def test_sides_are_matched_by_label():
    table = pd.DataFrame(COUNTS, list("abc"), list("abc"))
    shuffled = cf.mcnemar_test(table[list("cab")])
    assert shuffled.statistic == pytest.approx(64 / 16 + 36 / 12 + 169 / 17)
    assert shuffled.observed.to_numpy().tolist() == COUNTS.tolist()
    lacking = cf.mcnemar_test(table[list("ca")])
    assert lacking.statistic == pytest.approx(16 / 4 + 36 / 12 + 225 / 15)
    assert "column has no level 'b'" in lacking.notes[0]


def test_one_side_may_have_a_single_level():
    pairs = {"before": ["no"] * 10, "after": ["yes"] * 6 + ["no"] * 4}
    test = cf.mcnemar_test("after ~ before", pairs)
    assert (test.exact, test.n_discordant, test.pvalue) == (True, 6, pytest.approx(2 / 2**6))


def test_labels_spelt_in_two_ways_draw_a_warning():
    with pytest.warns(cf.CatformulaWarning, match="differ only in letter case"):
        cf.mcnemar_test(pd.DataFrame([[9, 3], [5, 8]], ["no", "yes"], ["no", "Yes"]))


def test_stuart_maxwell_ignores_a_level_on_which_all_agree():
    expected = SquareTable(COUNTS, shift_zeros=False).homogeneity()
    for counts in (COUNTS, np.pad(COUNTS, (1, 0)) + np.diag([7, 0, 0, 0])):
        test = cf.mcnemar_test(counts, marginal=True)
        assert (test.statistic, test.df, test.pvalue) == pytest.approx(
            (expected.statistic, 2, expected.pvalue)
        )


def test_bowkers_exact_test_counts_every_way_that_the_pairs_could_go():
    totals, test = np.array([5, 3, 6]), cf.mcnemar_test([[9, 4, 0], [1, 9, 5], [3, 1, 9]])
    ways = np.array(list(product(*(range(total + 1) for total in totals))))
    is_extreme = np.sum((2 * ways - totals) ** 2 / totals, axis=1) > test.statistic - 1e-9
    probabilities = stats.binom.pmf(ways, totals, 0.5).prod(axis=1)
    assert (test.exact, test.pvalue) == (True, pytest.approx(probabilities[is_extreme].sum()))


def test_a_change_that_no_pair_made_has_no_degree_of_freedom():
    assert cf.mcnemar_test([[9, 20, 0], [10, 9, 8], [0, 2, 9]]).df == 2
    with pytest.warns(cf.CatformulaWarning, match="agree in every pair"):
        assert cf.mcnemar_test(np.diag([4, 5, 6]), marginal=True).pvalue == 1


def test_a_tiny_pvalue_keeps_its_digits():
    assert cf.mcnemar_test([[1, 300], [0, 1]], exact=True).pvalue * 2.0**299 == pytest.approx(1)
    assert cf.mcnemar_test([[1, 300], [0, 1]]).pvalue / stats.chi2.sf(300, 1) == pytest.approx(1)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (COUNTS[:2], {}, "square table.*2 x 3"),
        (pd.DataFrame(COUNTS, list("abc"), list("xyz")), {}, "Label them alike"),
        (pd.DataFrame(COUNTS, list("aab"), list("abc")), {}, "labels two rows"),
        (COUNTS, {"exact": True, "marginal": True}, "no exact form"),
        (COUNTS, {"exact": True, "correction": True}, "Choose one"),
        (COUNTS * 1000, {"exact": True}, "exact=False"),
        (COUNTS * 0, {}, "needs some pairs"),
    ],
)
def test_bad_input(table, options, message):
    with pytest.raises(cf.CatformulaError, match=message):
        cf.mcnemar_test(table, **options)


def test_pairs_can_have_a_row_for_each_answer(case):
    long = case("paired_long").sample(frac=1, random_state=0).assign(age=lambda d: 20 + d["id"])
    test = cf.mcnemar_test("res ~ time | id", long)
    assert (test.exact, test.pvalue) == (True, printed("0.03516"))
    wide = long.pivot(index="id", columns="time", values="res")
    np.testing.assert_array_equal(test.observed, pd.crosstab(wide.iloc[:, 0], wide.iloc[:, 1]))


def test_a_pair_needs_one_answer_at_each_of_two_times(case):
    long = case("paired_long")
    with pytest.warns(cf.DataWarning, match="Left out id '0', with only one answer"):
        assert cf.mcnemar_test("res ~ time | id", long.iloc[1:]).observed.to_numpy().sum() == 43
    with pytest.raises(cf.DataError, match="one answer at each time, but '0' has more"):
        cf.mcnemar_test("res ~ time | id", pd.concat([long, long.head(1)]))
    with pytest.raises(cf.DataError, match="two levels of time, but it has 3"):
        cf.mcnemar_test("res ~ time | id", pd.concat([long, long.head(1).assign(time="s3")]))
