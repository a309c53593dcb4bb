"""Correct digits on the public Statistical Reference Datasets of NIST, by its certified values."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from statsmodels.datasets import longley

import catformula as cf
from tests.helpers import SOLVER_PATHS, on_solver_path

FILIP = """-1467.48961422980 -2772.17959193342 -2316.37108160893 -1127.97394098372
-354.478233703349 -75.1242017393757 -10.8753180355343 -1.06221498588947 -0.670191154593408E-01
-0.246781078275479E-02 -0.402962525080404E-04"""
LONGLEY = """-3482258.63459582 15.0618722713733 -0.358191792925910E-01 -2.02022980381683
-1.03322686717359 -0.511041056535807E-01 1829.15146461355"""


@pytest.fixture(autouse=True, params=SOLVER_PATHS)
def every_solver_path(request):
    with on_solver_path(request.param):
        yield


def load(name):
    return pd.read_csv(Path(__file__).parent / f"{name}.csv", converters=dict.fromkeys("xy", float))


def digits(ours, certified):
    errors = np.abs(np.asarray(ours) / np.array(str(certified).split(), dtype=float) - 1)
    return -np.log10(max(errors.max(), 1e-16))


def simon_lesage(whole):
    """Nine groups of 2,001: the centre once, and then a tenth below and above it in turn."""
    centres = [4, *[3, 5] * 4]
    values = [f"{whole}.{centre + step}" for centre in centres for step in [0, *[-1, 1] * 1000]]
    return {"g": np.repeat(range(9), 2001), "y": list(map(float, values))}


@pytest.mark.parametrize(
    ("data", "certified", "least"),
    [
        pytest.param(simon_lesage(1), 2001, 14, id="SmLs03"),
        pytest.param(simon_lesage(10**12), 2001, 4, id="SmLs09"),
        pytest.param(load("atmwtag"), 15.9467335677930, 10, id="AtmWtAg"),
    ],
)
def test_f(data, certified, least):
    assert digits(cf.aov("y ~ factor(g)", data).anova()["F"].iloc[0], certified) >= least


def test_longley():
    assert digits(cf.aov("TOTEMP ~ .", longley.load_pandas().data).params, LONGLEY) >= 10


def test_filip():
    fit = cf.aov("y ~ poly(x, 10, raw=TRUE)", load("filip"))
    # LAPACK's own QR gets 6.9 to 8.5 digits, depending on the processor and the order of the rows.
    assert digits(fit.params, FILIP) >= 6.5
    assert digits(fit.fvalue, 2162.43954511489) >= 6.5
