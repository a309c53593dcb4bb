from fractions import Fraction
from itertools import product
from math import comb, factorial, prod

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import stats

import catformula as cf
from catformula.contingency.exact.larger_tables import OverBudgetError, exact_pvalue
from tests.helpers import printed


def test_owens_tea():
    tea = cf.datasets.load("tea")
    for options, expected in [
        ({"alternative": "greater"}, 1),
        ({"alternative": "less"}, 70),
        ({}, 2),
        ({"two_sided": "distance"}, 2),
    ]:
        assert cf.fisher_test(
            "Guess ~ Poured", tea, freq="count", **options
        ).pvalue == pytest.approx(expected / 70)


def test_cases(case):
    assert cf.fisher_test(case("two_by_two")).pvalue == printed("0.06977852")
    assert cf.fisher_test(case("rxc")).pvalue == printed("0.08337224038")
    assert cf.fisher_test([[20, 0, 1], [1, 20, 0], [0, 1, 20]]).pvalue == printed("8.009752e-24")
    with pytest.raises(cf.DataError, match="whole numbers"):
        cf.fisher_test(case("fractional"))
    with pytest.raises(cf.OptionError, match="Only a 2 x 2"):
        cf.fisher_test(case("rxc"), alternative="less")


def test_past_the_budget_it_simulates_and_says_so(case):
    with pytest.warns(cf.CatformulaWarning, match="simulated"):
        test = cf.fisher_test(case("fexact"))
    assert not test.exact
    assert test.pvalue == pytest.approx(0.01456211658, abs=3 * test.pvalue_se)
    assert "standard error" in str(test)


@pytest.mark.filterwarnings("ignore:The table is too large")
def test_large_counts_get_an_answer_near_the_chi_square(case):
    table = case("rxc_large", index_col=0).to_numpy()
    assert cf.fisher_test(table).pvalue == pytest.approx(0.472807, abs=0.001)
    larger = table + 10**6
    assert cf.fisher_test(larger).pvalue == pytest.approx(cf.chisq_test(larger).pvalue, abs=0.005)


@pytest.mark.slow
@settings(max_examples=300)
@given(st.lists(st.integers(0, 12) | st.integers(0, 400), min_size=4, max_size=4))
def test_two_by_two_against_exact_fractions(counts):
    a, b, c, d = counts
    assume(a + b and c + d and a + c and b + d)
    n, table = sum(counts), [[a, b], [c, d]]
    probabilities = {
        x: Fraction(comb(a + b, x) * comb(c + d, a + c - x), comb(n, a + c))
        for x in range(min(a + b, a + c) + 1)
    }
    centre = Fraction((a + b) * (a + c), n)
    for options, is_extreme in [
        ({"alternative": "greater"}, lambda x: x >= a),
        ({"alternative": "less"}, lambda x: x <= a),
        ({}, lambda x: probabilities[x] <= probabilities[a]),
        ({"two_sided": "distance"}, lambda x: abs(x - centre) >= abs(a - centre)),
    ]:
        expected = float(
            sum(probability for x, probability in probabilities.items() if is_extreme(x))
        )
        assert cf.fisher_test(table, **options).pvalue == pytest.approx(
            expected, rel=1e-10, abs=1e-300
        )


@pytest.mark.parametrize("size", [10**7, 10**10, 10**13])
def test_two_by_two_with_huge_counts(size):
    step = round(size**0.5)
    table = [[size + step, size - step], [size - step, size + step]]
    corrected = cf.chisq_test(table, correction=True).pvalue
    assert cf.fisher_test(table).pvalue == pytest.approx(corrected, rel=1e-5)
    assert cf.fisher_test([[size, 3 * size], [3 * size, size]]).pvalue == 0
    # With two small counts the distribution is binomial.
    assert cf.fisher_test([[9, size], [1, size]]).pvalue == pytest.approx(
        stats.binomtest(9, 10).pvalue, rel=1e-5
    )


def all_tables(rows, columns):
    if len(rows) == 1:
        yield [columns]
        return
    for first in product(*(range(min(total, rows[0]) + 1) for total in columns)):
        if sum(first) == rows[0]:
            rest = [total - taken for total, taken in zip(columns, first, strict=True)]
            yield from ([first, *later] for later in all_tables(rows[1:], rest))


def by_enumeration(table):
    def weight(counts):
        return Fraction(1, prod(factorial(count) for row in counts for count in row))

    weights = [
        weight(t) for t in all_tables(table.sum(axis=1).tolist(), table.sum(axis=0).tolist())
    ]
    observed = weight(table.tolist())
    return float(sum(w for w in weights if w <= observed) / sum(weights))


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    ("shape", "n"),
    [
        ((2, 3), 60),
        ((3, 3), 30),
        ((5, 2), 30),
        ((3, 4), 18),
        ((4, 4), 12),
        ((2, 8), 18),
        ((3, 6), 10),
    ],
)
def test_larger_tables_against_enumeration(shape, n, seed):
    generator = np.random.default_rng(seed)
    table = generator.multinomial(n, generator.dirichlet(np.ones(prod(shape)))).reshape(shape)
    table[table.sum(axis=1) == 0, 0] = 1
    table[0, table.sum(axis=0) == 0] = 1
    test = cf.fisher_test(table)
    assert test.exact
    assert test.pvalue == pytest.approx(by_enumeration(table), rel=1e-9, abs=0)


@pytest.mark.parametrize("diagonal", [0, 0.5, 4])
@pytest.mark.parametrize(("shape", "n"), [((4, 4), 100), ((2, 6), 300), ((3, 3), 500)])
def test_ordinary_tables_are_exact(shape, n, diagonal):
    probabilities = 1 + diagonal * np.eye(*shape)
    table = (
        np.random.default_rng(1)
        .multinomial(n, probabilities.ravel() / probabilities.sum())
        .reshape(shape)
    )
    test = cf.fisher_test(table)
    assert test.exact
    draws = stats.random_table(table.sum(axis=1), table.sum(axis=0))
    simulated = np.mean(draws.logpmf(draws.rvs(4000, random_state=0)) <= draws.logpmf(table) + 1e-7)
    assert test.pvalue == pytest.approx(simulated, abs=0.025)


@pytest.mark.parametrize(
    "table", [np.full((12, 12), 9.0), np.full((3, 3), 1e5), np.ones((2, 500))], ids=range(3)
)
def test_the_budget_stops_the_search(table):
    with pytest.raises(OverBudgetError):
        exact_pvalue(table)
