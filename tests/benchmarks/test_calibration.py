"""A short run of the sweep. Each rate is pooled over designs, with an allowance for noise."""

from functools import cache

import numpy as np
import pytest

from tests.benchmarks import calibration, studies
from tests.benchmarks.many_predictors import SurveyLikeTrial
from tests.benchmarks.real_surveys import SAMPLINGS

pytestmark = pytest.mark.slow

BOUNDS = {
    "`pvalue_robust`": (0.02, 0.085),
    "`ellipses`, share of cells": (0.005, 0.09),
    "`tau_conf_int`, noncentral": (0.92, 0.995),
    "`tau_conf_int`, wald": (0, 0.8),
    "`emmeans`, score": (0.92, 0.99),
}
# Small populations: plain ones, one with weights, and one with clusters.
SEEDS_LIKE_SURVEYS = (22, 23, 29, 39, 6)
BOUNDS_LIKE_SURVEYS = {
    "Many: the noise of 30 levels": (0.01, 0.085),
    "Many: the strongest term": (0.91, 0.99),
    'Many: `tau_conf_int(part="model")`': (0.91, 0.99),
    "Many: `tau_conf_int()`": (0.91, 1),
    "Many: error of `tau_model_adj`": (-0.005, 0.005),
}


@cache
def sweep(seeds, names, n_tables):
    return [calibration.rates(seed, names, n_tables) for seed in seeds]


def pooled(name, *run):
    return np.mean([rates[name] for rates in sweep(*run) if name in rates])


@pytest.mark.parametrize("name", BOUNDS)
def test_levels_and_coverage(name):
    lowest, highest = BOUNDS[name]
    assert lowest <= pooled(name, range(8), tuple(BOUNDS), 30) <= highest


@pytest.mark.parametrize("kind", ["Survey", "Replicates"])
def test_the_level_under_a_survey_is_neither_too_high_nor_zero(kind):
    name = f"{kind}, 30 df or more: `pvalue_robust`"
    assert 0.015 <= pooled(name, range(16), (name,), 40) <= 0.085


def test_designs_like_surveys():
    run = SEEDS_LIKE_SURVEYS, tuple(BOUNDS_LIKE_SURVEYS), 40
    for name, (lowest, highest) in BOUNDS_LIKE_SURVEYS.items():
        assert lowest <= pooled(name, *run) <= highest, name


@pytest.mark.filterwarnings("ignore::catformula.CatformulaWarning")
def test_the_interval_of_the_total_in_thin_cells_is_under_twice_as_wide_as_it_must_be():
    design, generator = SurveyLikeTrial.make_design(22), np.random.default_rng(0)
    fits = [SurveyLikeTrial(design, generator).fit for _ in range(40)]
    needed = 2 * 1.96 * np.std([fit.tau_adj for fit in fits])
    assert np.mean([np.ptp(fit.tau_conf_int()) for fit in fits]) < 2 * needed


@pytest.mark.parametrize("position", range(4))
def test_real_surveys_under_each_sampling(position):
    sampling, seeds = SAMPLINGS[position], (position, position + 4, position + 8)
    names = (
        f"Real, {sampling}: `pvalue_robust` of an idle term",
        f"Real, {sampling}: the strongest term",
    )
    assert 0.005 <= pooled(names[0], seeds, names, 50) <= 0.1
    assert pooled(names[1], seeds, names, 50) >= 0.89


def test_interactions_hold_their_level_as_a_family():
    name = "Many: `interactions`, any pair"
    assert 0 < pooled(name, (22, 35), (name,), 200) <= 0.1


def test_the_correction_holds_its_level_without_sphericity():
    plain, corrected, _ = studies.sphericity_levels(np.diag([1, 1, 1, 1, 100]), 10, 80)
    assert corrected < 0.09 < plain


def test_a_false_rejection_by_pooled_errors_seldom_goes_unwarned():
    pooled, unwarned, *_ = studies.follow_up_levels(np.diag([1, 1, 1, 1, 100]), 10, 25)
    assert unwarned <= 0.08 < pooled


def test_ordering_gains_power():
    nominal, ordered = studies.power_of_ordering(0.35, 60)
    assert ordered > nominal + 0.1
