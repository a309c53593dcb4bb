"""Every sampling gives any sum over the cases a covariance, and a new one needs nothing more."""

from functools import cached_property

import numpy as np
import pandas as pd
import pytest

import catformula as cf
from catformula.data.survey.sums import GroupSums
from catformula.inference.analysis import analyse
from catformula.inference.sampling.base import Contributions, Sampling
from catformula.inference.sampling.independent import Independent
from catformula.results.fit import analysis_of
from tests.helpers import random_rows
from tests.replicate_weights import with_replicates

ROWS = random_rows(3, n=240).assign(town=np.arange(240) // 6, one=1.0)
ROWS["b"] = np.tile(["u", "v"], 120)


@pytest.mark.parametrize("response", ["r", "y"])
@pytest.mark.parametrize("design", ["independent", "weights", "clusters", "replicates", "Error"])
def test_any_contributions_have_the_covariance_of_their_totals(response, design):
    rows, survey = ROWS, None
    if design == "replicates":
        rows, survey = with_replicates(ROWS, "jackknife", cluster="town")
    elif design in ("weights", "clusters"):
        survey = cf.Survey(weights="w", cluster="town" if design == "clusters" else None)
    formula = f"{response} ~ b + Error(town/b)" if design == "Error" else f"{response} ~ b"
    analysis = analysis_of(
        (cf.aov if response == "y" else cf.catanova)(formula, rows, survey=survey)
    )
    values = pd.get_dummies(rows["r"]) if response == "r" else rows[["y"]] - analysis.cells.shift
    values, cell = values.to_numpy(float), (rows["b"] == "v").to_numpy(int)
    weights = (rows["w"] / rows["w"].mean() if survey else rows["one"]).to_numpy()
    slopes = np.random.default_rng(0).normal(size=(3, 2, values.shape[1]))
    parts = np.einsum("kia,ia->ik", slopes[:, cell], values)
    offsets = -np.average(parts, axis=0, weights=weights)[:, np.newaxis] * np.ones(2)
    parts = weights[:, np.newaxis] * (parts + offsets[:, cell].T)

    if design == "independent":
        expected = parts.T @ parts, np.inf
    else:
        totals = parts if design == "weights" else parts.reshape(40, 6, 3).sum(axis=1)
        expected = len(totals) * np.cov(totals.T), len(totals) - 1
    matrix, df = analysis.sampling.covariance(Contributions(slopes, offsets))
    np.testing.assert_allclose(matrix, expected[0])
    assert df == expected[1]


class DesignEffectOfFour(Sampling):
    """All that docs/contributing.md asks of a new way of sampling."""

    df = 50

    @cached_property
    def sums(self):
        plain = Independent(self.cells).sums
        return GroupSums(plain.signs, plain.weights, plain.totals, tuple(4 * x for x in plain.own))


def test_a_new_sampling_serves_every_table_of_both_responses():
    rows = random_rows(3, n=3000)
    plain = cf.catanova("r ~ a + b", rows)
    analysis = analysis_of(plain)
    fit = cf.CatanovaResults(analyse(analysis.model, DesignEffectOfFour(analysis.cells)))
    assert fit.tau_se == pytest.approx(2 * plain.tau_se)
    np.testing.assert_allclose(fit.bse, 2 * plain.bse, rtol=0.01)
    table, means = fit.anova(2, effect_sizes=True), fit.emmeans("a")
    np.testing.assert_allclose(table["deff"], 4, rtol=0.2)
    assert fit.tau_model - fit.tau_model_adj == pytest.approx(
        4 * (plain.tau_model - plain.tau_model_adj), rel=0.1
    )
    for ours, theirs in [
        (table[:1], plain.anova(2, effect_sizes=True)[:1]),
        (means, plain.emmeans("a")),
    ]:
        widths = (x["upper"] - x["lower"] for x in (ours, theirs))
        np.testing.assert_allclose(next(widths) / next(widths), 2, rtol=0.1)
    assert set(means["df"]) == {50}
    assert len(fit.mnsca().ellipses()) == len(fit.interactions()) + 5
    assert "deff" in str(fit)

    robust = cf.aov("y ~ a + b", rows, cov_type="HC0")
    analysis = analysis_of(robust)
    numeric = cf.AovResults(
        analyse(analysis.model, DesignEffectOfFour(analysis.cells)), robust._rows
    )
    np.testing.assert_allclose(numeric.bse, 2 * robust.bse)
    np.testing.assert_allclose(numeric.anova(2)["F"]["b"], robust.anova(2)["F"]["b"] / 4, rtol=0.01)


def test_a_new_sampling_in_groups_gets_the_tests_of_the_same_clusters():
    rows = ROWS.assign(g=(ROWS["town"] % 10).astype(str))
    clustered = cf.catanova("r ~ g + a", rows, survey=cf.Survey(cluster="town"))
    known = analysis_of(clustered).sampling.sums

    class Towns(Sampling):
        df = 39
        sums = property(lambda _: GroupSums(known.signs, known.weights, known.totals, None))

    analysis = analysis_of(cf.catanova("r ~ g + a", rows))
    fit = cf.CatanovaResults(analyse(analysis.model, Towns(analysis.cells)))
    ours, expected = (x.anova(2, effect_sizes=True) for x in (fit, clustered))
    # A survey centres its clusters' totals first, so it counts them a little differently.
    pd.testing.assert_frame_equal(fit.anova(2), clustered.anova(2), rtol=1e-3)
    pd.testing.assert_frame_equal(ours, expected, atol=0.03)
