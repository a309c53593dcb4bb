import pickle

import numpy as np
import pytest
from scipy import stats

import catformula as cf
from tests.helpers import all_printed, printed, prose

small_counts = pytest.mark.filterwarnings("ignore:.*expected counts are below")


def test_zeros_stay_zeros(case):
    array = case("zero_cell", index_col=0).to_numpy(dtype=float)
    before = array.copy()
    with pytest.warns(cf.CatformulaWarning, match="4 of 4 expected counts are below 5"):
        test = cf.chisq_test(array)
    assert [test.statistic, test.pvalue] == all_printed("6.666667 0.009823275")
    np.testing.assert_array_equal(array, before)


@small_counts
def test_an_empty_row_is_dropped(case):
    with pytest.warns(cf.CatformulaWarning, match="Dropped the empty row 'r2'"):
        test = cf.chisq_test(case("zero_row"))
    assert [test.statistic, test.df, test.pvalue] == all_printed("15.06014 4 0.004578095")
    assert "Dropped the empty row" in str(test)


def test_a_tiny_pvalue_keeps_its_digits(case):
    assert cf.chisq_test(case("tiny_p")).pvalue == printed("1.001847e-23")


@small_counts
def test_no_correction_unless_asked(case):
    table = case("two_by_two")
    assert cf.chisq_test(table).pvalue == printed("0.024619")
    assert cf.chisq_test(table, correction=True).pvalue == printed("0.072198")
    assert cf.g_test(table).statistic == printed("5.300218")
    theirs = stats.chi2_contingency([[7, 2], [3, 8]], lambda_="log-likelihood")
    assert cf.g_test(table, correction=True).pvalue == pytest.approx(theirs.pvalue)


def test_large_counts(case):
    assert cf.chisq_test(case("rxc_large")).pvalue == printed("0.472807")
    huge = np.array([[3, 1], [1, 3]], dtype=np.int32) * 500_000_000
    assert cf.chisq_test(huge).statistic == pytest.approx(4e9 / 4)


def test_the_hypothesis_follows_the_sampling(doctors):
    one, each = (
        cf.g_test("Outcome ~ Doctor", doctors, freq="count", sampling=s)
        for s in ("independence", "homogeneity")
    )
    assert one.statistic == each.statistic
    assert "Doctor and Outcome are independent" in prose(one)
    assert "distribution of Outcome is the same for every Doctor" in prose(
        pickle.loads(pickle.dumps(each))
    )


@pytest.mark.parametrize("run", [cf.chisq_test, cf.g_test])
def test_a_simulated_pvalue_counts_ties(run):
    # With equal margins, either statistic orders the tables as the exact test does.
    test = run([[3, 1], [1, 3]], simulate=True, n_resamples=39_999)
    assert test.pvalue == pytest.approx(34 / 70, abs=3 * test.pvalue_se)
    assert test.pvalue == run([[3, 1], [1, 3]], simulate=True, n_resamples=39_999, seed=0).pvalue
