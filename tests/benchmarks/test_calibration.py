"""A short run of the simulation. Its bounds are the targets, widened by three standard errors."""

import pytest

from tests.benchmarks import calibration

N_TABLES = 250
ALLOWANCE = 3 * (0.05 * 0.95 / N_TABLES) ** 0.5


@pytest.mark.parametrize(
    "null", [calibration.NULLS[i] for i in (2, 5, 8, 12)], ids=lambda n: n.name
)
def test_the_robust_pvalue_holds_its_level(null):
    assert 0 < null.rejections(N_TABLES)[1] < 0.065 + ALLOWANCE


def test_the_textbook_pvalue_does_not():
    assert calibration.NULLS[8].rejections(60)[0] > 0.4


def test_ellipses_and_the_tau_interval_cover():
    for name, rates in calibration.coverage(N_TABLES).items():
        if not name.startswith("Circles"):
            assert 0.92 - ALLOWANCE < rates.mean() < 0.99, name
