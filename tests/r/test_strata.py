"""Error() strata, against R's aov, afex (which uses car) and emmeans."""

import json
from pathlib import Path

import numpy as np
import pytest

import catformula as cf

STORED = json.loads(Path(__file__).with_name("strata.json").read_text("utf-8"))
pytestmark = pytest.mark.filterwarnings(
    "ignore:.*falls in several strata", "ignore:.* interacts with", "ignore:Each B has from"
)


def each(key):
    designs = [design for design in STORED if design[key]]
    return pytest.mark.parametrize("stored", designs, ids=lambda stored: stored["kind"])


def fit_of(stored, **options):
    return cf.aov(f"y ~ {stored['side']}", stored["rows"], **options)


def check(ours, theirs, rtol=1e-8):
    np.testing.assert_allclose(ours, np.array(theirs, dtype=float), rtol=rtol, atol=1e-12)


def as_sets(labels):
    return [set(label.removesuffix("s").split(":")) for label in np.atleast_1d(labels)]


@each("anova")
def test_the_table(stored):
    table, theirs = fit_of(stored).anova().reset_index(), stored["anova"]
    for name in ("stratum", "term"):
        assert as_sets(table[name]) == as_sets(theirs[name])
    for name in ("df", "sum_sq", "F", "pvalue"):
        check(table[name], theirs[name])


@each("afex")
def test_unequal_groups_and_sphericity(stored):
    fit = fit_of(stored)
    for type, theirs in stored["afex"].items():
        table = fit.anova(int(type), effect_sizes=True).droplevel("stratum").loc[theirs["term"]]
        check(table["F"], theirs["F"])
        check(table["generalized_eta_sq"], theirs["ges"])
        corrections = fit.sphericity(int(type)).loc[theirs["corrected"]]
        check(corrections.iloc[:, 1:], np.minimum(theirs["adjustments"], 1))
        # Past two contrasts, R's p-values differ a little from Box's: see docs/from-r.md.
        check(corrections["mauchly_pvalue"], theirs["mauchly"], rtol=0.01)


@each("pairs")
@pytest.mark.parametrize(
    "cov_type",
    ["spherical", pytest.param("nonrobust", marks=pytest.mark.filterwarnings("ignore:.*pooled"))],
)
def test_means_and_pairs(stored, cov_type):
    fit = fit_of(stored, cov_type=cov_type)
    pairs = fit.pairwise(stored["specs"])
    tables = {
        "means": fit.emmeans(stored["specs"]),
        "pairs": pairs.assign(estimate=-pairs["estimate"]),
    }
    for name, table in tables.items():
        for column, values in (stored[name] or {}).items():
            check(table[column], values)
