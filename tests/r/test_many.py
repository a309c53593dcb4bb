"""Proportional marginal means against emmeans, and `interactions` against add1."""

import json
from pathlib import Path

import numpy as np
import pytest

import catformula as cf

STORED = json.loads(Path(__file__).with_name("many.json").read_text("utf-8"))["designs"]


def each(designs):
    return pytest.mark.parametrize("stored", designs, ids=lambda stored: stored["side"])


def check(table, columns):
    for name, values in columns.items():
        np.testing.assert_allclose(table[name], values, rtol=1e-8, err_msg=name)


@each(STORED)
def test_means_at_the_samples_mix(stored):
    fit = cf.aov(f"y ~ {stored['side']}", stored["rows"])
    check(fit.emmeans("a", weights="proportional"), stored["a"])
    if stored["within"]:
        check(fit.emmeans("a | b", weights="proportional"), stored["within"])


@each(STORED)
def test_shares_at_the_samples_mix(stored):
    fit = cf.catanova(f"r ~ {stored['side'].replace('x', 'I(x)')}", stored["rows"])
    shares = fit.emmeans("a", weights="proportional").xs(1, level="r")
    check(shares, {"estimate": stored["shares"]})


@each([stored for stored in STORED if stored["added"]])
def test_added_interactions(stored):
    table = cf.aov(f"y ~ {stored['side']}", stored["rows"]).interactions("none")
    table.index = [frozenset(label.split(":")) for label in table.index]
    added = dict(stored["added"])
    pairs = [frozenset(label.split(":")) for label in added.pop("term")]
    is_two_way = np.array([len(pair) == 2 for pair in pairs])
    assert set(table.index) == {pair for pair in pairs if len(pair) == 2}
    ours = table.iloc[[table.index.tolist().index(pair) for pair in pairs if len(pair) == 2]]
    check(ours, {name: np.array(values)[is_two_way] for name, values in added.items()})
