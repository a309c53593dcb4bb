from collections import Counter
from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.datasets import anes96

import catformula as cf
from catformula.linear import orderings
from tests.benchmarks.questionnaire import questionnaire
from tests.helpers import (
    SMALL_LEVELS,
    SOLVER_PATHS,
    all_printed,
    on_solver_path,
    prose,
    random_rows,
)


def valid_orders(terms):
    members = {term: set(term.split(":")) for term in terms}
    return [
        order
        for order in permutations(terms)
        if not any(members[b] < members[a] for i, a in enumerate(order) for b in order[i:])
    ]


@pytest.mark.parametrize("solver_path", SOLVER_PATHS)
@pytest.mark.parametrize("side", ["a * b + c", "a + inner + c + copy", "a * x + c", "0 + x + n"])
def test_it_averages_over_the_orders_that_respect_the_hierarchy(solver_path, side):
    rows = random_rows(2, n=40)
    rows = rows.assign(inner=rows["a"] + rows["b"], copy=rows["c"])
    fit = cf.aov(f"y ~ {side}", rows, weights="w")
    tables = [fit.decompose(*order)["sum_sq"] for order in valid_orders(fit.terms)]
    with on_solver_path(solver_path):
        found = cf.aov(f"y ~ {side}", rows, weights="w").importance()
    np.testing.assert_allclose(found, pd.concat(tables, axis=1).mean(axis=1)[fit.terms])
    assert not found.attrs


@SMALL_LEVELS
@pytest.mark.parametrize("solver_path", SOLVER_PATHS)
def test_weights_far_apart_give_the_shares_of_the_heavy_rows_alone(solver_path):
    rows = random_rows(3, levels=(4, 3, 4))
    is_heavy = rows["b"] == "b1"
    with on_solver_path(solver_path):
        found = cf.aov("y ~ a * b + c", rows, weights=np.where(is_heavy, 1e12, 1)).importance()
    # Among them b adds nothing, and c comes before a in 3 of the 8 orders.
    heavy = cf.aov("y ~ a + c", rows[is_heavy])
    first, last = (heavy.decompose(*order)["sum_sq"] for order in ("ac", "ca"))
    expected = (5 * first + 3 * last).reindex(found.index, fill_value=0) / 8
    np.testing.assert_allclose(found / 1e12, expected, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "terms", ["a b c d", "a b c a:b", "a b c a:b b:c", "a b a:b a:b:c d", "a b c a:b a:c b:c"]
)
def test_every_valid_order_is_drawn_equally_often(terms):
    members = [set(term.split(":")) for term in terms.split()]
    contains = np.array([[inner < outer for inner in members] for outer in members])
    batches = orderings.sample_orders(contains, 20_000, 3, np.random.default_rng(0))
    for drawn in (batches[:, 0], batches[:, 5]):  # a batch's first order, and a reversed turn of it
        counts = Counter(map(tuple, np.array(terms.split())[drawn].tolist()))
        assert set(counts) == set(valid_orders(terms.split()))
        assert stats.chisquare(list(counts.values())).pvalue > 0.001


@pytest.mark.slow
@pytest.mark.parametrize("ordered", [False, True])
@pytest.mark.parametrize("extra", ["", " + x0:x1 + x0:x2 + x3:x4"])
def test_a_sample_of_orders_is_as_near_as_it_says(monkeypatch, ordered, extra):
    rows, side = questionnaire(1500, 7)
    exact = cf.catanova(f"r ~ {side}{extra}", rows, ordered=ordered).importance()
    monkeypatch.setattr(orderings, "MOST_SUBMODELS", 10)
    sampled = cf.catanova(f"r ~ {side}{extra}", rows, ordered=ordered).importance()
    errors = pd.Series(sampled.attrs["se"])
    assert np.all((sampled - exact).abs() < 4.5 * errors)
    assert 0.3 < np.sqrt(np.mean(((sampled - exact) / errors) ** 2)) < 2.5
    assert (sampled - exact).abs().max() < 0.001 * exact.sum()


@pytest.mark.slow
def test_many_terms_are_sampled_with_a_seed_and_add_up(tmp_path):
    rows, side = questionnaire(1000, 13)
    fit = cf.catanova(f"r ~ {side}", rows)
    shares = fit.importance()
    assert shares.sum() == pytest.approx(fit.tau_model, rel=1e-12)
    note = f"so {shares.attrs['n_orders']:,} were sampled"
    assert note in prose(repr(shares))
    assert note in fit.report(tmp_path / "a.html").read_text()
    assert cf.catanova(f"r ~ {side}", rows).importance().tolist() == pytest.approx(
        shares.tolist(), rel=1e-10
    )
    for seed in (1, None):
        assert 1e-9 < (fit.importance(seed=seed) - shares).abs().max() < 0.002 * fit.tau_model
    with pytest.raises(cf.OptionError, match="seed"):
        fit.importance(seed=[1])


@SMALL_LEVELS
def test_the_election_study_has_the_values_of_r():
    fit = cf.catanova("PID ~ selfLR + educ + income + TVnews + age", anes96.load_pandas().data)
    assert fit.anova(2)["tau"].tolist()[:5] == all_printed(
        "0.1041381 0.0066961 0.0297459 0.0085880 0.0728672"
    )
    assert fit.importance().tolist() == all_printed(
        "0.1111268 0.0074498 0.0331075 0.0113784 0.0786940"
    )


def test_a_model_with_no_terms_has_none():
    assert cf.aov("y ~ 1", random_rows(0)).importance().empty
