"""Plots of raw points, of letters, and of ratios and open intervals."""

import numpy as np
import pytest

import catformula as cf
from tests.helpers import random_rows

ROWS = random_rows(0, 90)


def points_of(ax):
    return [line.get_xydata() for line in ax.lines if line.get_alpha()]


def test_each_case_is_drawn_at_its_level_on_its_line():
    ax = cf.interaction_plot(cf.aov("y ~ a * b", ROWS, freq="n"), "a | b", points=True)
    for points, (_, rows) in zip(points_of(ax), ROWS.groupby("b"), strict=True):
        expected = sorted(
            zip(
                rows["a"].str[1].astype(int).repeat(rows["n"]),
                rows["y"].repeat(rows["n"]),
                strict=True,
            )
        )
        np.testing.assert_allclose(
            sorted(zip(points[:, 0].round(), points[:, 1], strict=True)), expected
        )


def test_a_box_plot_shows_each_case_once():
    ax = cf.box_plot("log(w) ~ a + b", ROWS, points=True)
    (points,) = points_of(ax)
    np.testing.assert_allclose(np.sort(points[:, 1]), np.sort(np.log(ROWS["w"])))


@pytest.mark.parametrize(("letters", "adjust"), [(True, "tukey"), ("lsd", "none")])
def test_the_letters_are_those_of_the_table(letters, adjust):
    fit = cf.aov("y ~ a * b", ROWS)
    ax = cf.interaction_plot(fit, "a", by="b", letters=letters)
    assert [x.get_text() for x in ax.texts] == fit.letters("a | b", adjust=adjust)[
        "letters"
    ].tolist()
    assert "on one line that share a letter" in ax.get_xlabel()


@pytest.mark.parametrize(
    ("fit", "options", "message"),
    [
        (lambda: cf.catanova("r ~ a", ROWS), {"points": True}, "numeric response"),
        (lambda: cf.catanova("r ~ a", ROWS), {"letters": True}, "whole profiles"),
        (lambda: cf.aov("y ~ a + x", ROWS), {"points": True, "at": {"x": [0, 1]}}, "No case"),
        (
            lambda: cf.aov("y ~ a", ROWS.assign(count=2000), freq="count"),
            {"points": True},
            "100,000",
        ),
    ],
)
def test_what_cannot_be_drawn_is_refused(fit, options, message):
    with pytest.raises(cf.CatformulaError, match=message):
        cf.interaction_plot(fit(), "a", **options)


def test_ratios_are_drawn_against_one_on_a_log_scale():
    ratios = cf.aov("log(w) ~ a", ROWS).pairwise("a", back_transform=True)
    odds = cf.odds_ratio([[10, 20], [0, 9], [30, 2]], versus=1).comparisons
    for table in (ratios, odds):
        ax = cf.pairwise_plot(table)
        assert (ax.get_xscale(), ax.lines[0].get_xdata()[0]) == ("log", 1)
    assert [x.get_text() for x in ax.get_legend().get_texts()] == ["Significant", "Not significant"]


def test_an_open_interval_runs_to_the_edge():
    ax = cf.pairwise_plot(cf.aov("y ~ a", ROWS).pairwise("a", "dunnett", alternative="greater"))
    ends = [segment[1, 0] for lines in ax.collections for segment in lines.get_segments()]
    assert ends == [ax.get_xlim()[1]] * 2


def test_a_pair_with_no_test_is_not_called_insignificant():
    rows = {"g": list("aaabbb"), "y": [1, 1, 1, 2, 2, 2]}
    ax = cf.pairwise_plot(cf.aov("y ~ g", rows).pairwise("g"))
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["No test"]
