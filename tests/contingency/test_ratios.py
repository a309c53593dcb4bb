import numpy as np
import pytest
from scipy import optimize, stats
from statsmodels.stats.contingency_tables import Table2x2

import catformula as cf
from tests.helpers import printed, prose


def limits(result):
    return [result.lower, result.upper]


def test_sample_and_conditional_odds_ratios(case):
    assert cf.odds_ratio(case("two_by_two")).estimate == printed("9.3333")
    assert cf.odds_ratio(case("two_by_two"), kind="conditional").estimate == printed("8.1538")


@pytest.mark.parametrize(
    "table",
    [
        [[7, 2], [3, 8]],
        [[1, 40], [9, 3]],
        [[5, 0], [1, 4]],
        [[0, 3], [4, 2]],
        [[900, 1100], [1000, 950]],
    ],
)
def test_the_conditional_ratio_agrees_with_scipy(table):
    ours, theirs = (
        cf.odds_ratio(table, kind="conditional", alpha=0.1),
        stats.contingency.odds_ratio(table),
    )
    assert [ours.estimate, *limits(ours)] == pytest.approx(
        [theirs.statistic, *theirs.confidence_interval(0.9)], rel=1e-7
    )


def test_with_huge_counts_the_two_odds_ratios_meet():
    table = np.array([[3, 1], [2, 5]]) * 10**9
    exact, woolf = cf.odds_ratio(table, kind="conditional"), cf.odds_ratio(table)
    assert [exact.estimate, *limits(exact)] == pytest.approx([7.5, *limits(woolf)], rel=1e-8)


def test_intervals_agree_with_statsmodels():
    table = np.array([[7, 2], [3, 8]])
    assert limits(cf.odds_ratio(table)) == pytest.approx(Table2x2(table).oddsratio_confint())
    assert limits(cf.risk_ratio(table)) == pytest.approx(Table2x2(table).riskratio_confint())


def test_a_ratio_names_what_it_compares(doctors):
    def ratio(**options):
        return cf.risk_ratio("Outcome ~ Doctor", doctors, freq="count", **options)

    assert ratio().estimate == pytest.approx(75 / 80)
    assert "Outcome = Lived, for Doctor = B versus Doctor = K" in prose(ratio())
    turned = ratio(event="Died", versus="B")
    assert (turned.estimate, turned.event, turned.level) == (pytest.approx(20 / 25), "Died", "K")
    with pytest.raises(cf.OptionError, match="Did you mean 'Died'"):
        ratio(event="died")
    with pytest.raises(cf.DesignError, match="fixes how many cases have each outcome"):
        ratio(study="retrospective")


def test_zero_cells_give_zero_or_infinity():
    for ratio in (cf.odds_ratio, cf.risk_ratio):
        high, low = ratio([[5, 3], [0, 4]]), ratio([[0, 4], [5, 3]])
        assert (high.estimate, high.upper, low.estimate, low.lower) == (np.inf, np.inf, 0, 0)
        assert high.lower == pytest.approx(1 / low.upper)
        assert "infinite" in str(high)


@pytest.mark.parametrize("table", [[[5, 3], [0, 4]], [[5, 0], [1, 4]]])
def test_the_score_limit_is_where_the_constrained_fit_is_just_rejected(table):
    counts, ratio = np.array(table), cf.risk_ratio(table).lower

    def expected(risk):
        return np.array([[ratio * risk, 1 - ratio * risk], [risk, 1 - risk]]) * counts.sum(
            axis=1, keepdims=True
        )

    best = optimize.minimize_scalar(
        lambda risk: -np.sum(counts * np.log(expected(risk))),
        bounds=(0, min(1, 1 / ratio)),
        options={"xatol": 1e-12},
    )
    assert np.sum((counts - expected(best.x)) ** 2 / expected(best.x)) == pytest.approx(
        stats.chi2.isf(0.05, 1), rel=1e-6
    )
