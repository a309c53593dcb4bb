"""Ratios of several groups against a reference."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import catformula as cf
from tests.helpers import prose, random_rows

ROWS = random_rows(2, 500, responses=2)
MEASURES = [cf.odds_ratio, cf.risk_ratio, cf.risk_difference]


@pytest.mark.filterwarnings("ignore:The Log link")
@pytest.mark.parametrize(("measure", "link"), [(cf.odds_ratio, "Logit"), (cf.risk_ratio, "Log")])
def test_they_are_the_coefficients_of_a_binomial_model(measure, link):
    family = sm.families.Binomial(getattr(sm.families.links, link)())
    events = ROWS.assign(event=(ROWS["r"] == "r1") * 1.0)
    theirs = smf.glm("event ~ C(c, Treatment('c2'))", events, family=family).fit(tol=1e-12)
    ours = measure("r ~ c", ROWS, event="r1", versus="c2")
    assert ours.level == ours.estimate.index.tolist() == ["c0", "c1", "c3"]
    expected = np.exp(np.column_stack([theirs.params, theirs.conf_int()]))[1:]
    np.testing.assert_allclose(ours.comparisons, expected, rtol=1e-5)


@pytest.mark.parametrize("measure", MEASURES)
def test_each_is_pooled_over_strata_as_it_would_be_alone(measure):
    together = measure("r ~ c | b", ROWS, versus="c0")
    for level in together.level:
        alone = measure("r ~ c | b", ROWS[ROWS["c"].isin([level, "c0"])], versus="c0")
        assert together.lower[level] == pytest.approx(alone.lower)
        pd.testing.assert_frame_equal(together.strata.loc[level], alone.strata)


def test_a_group_with_no_ratio_does_not_stop_the_others():
    result = cf.odds_ratio([[0, 9], [4, 5], [0, 7]], versus=3)
    assert np.isnan(result.estimate[1])
    assert result.estimate[2] == np.inf
    assert "odds ratio of '1' is NaN" in prose(result)
    assert json.loads(result.summary().to_json())["estimate"] == [None, "Infinity"]


def test_the_reference_must_be_named_and_a_doubtful_event_warns():
    with pytest.raises(cf.DataError, match="name it: versus='c0'"):
        cf.odds_ratio("r ~ c", ROWS)
    with pytest.warns(cf.DataWarning, match=r"You may mean event=True\."):
        cf.odds_ratio("I(r == 'r1') ~ c", ROWS, versus="c0")
