import io
from itertools import combinations, pairwise

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.patches import Ellipse, Rectangle
from matplotlib.text import Text

import catformula as cf
from tests.helpers import SMALL_LEVELS, random_rows


def check_labels(ax):
    """Draw; then require every visible label to be inside the frame and clear of the others."""
    ax.figure.canvas.draw()
    labels = [text for text in ax.texts if text.get_visible()]
    boxes = [label.get_window_extent() for label in labels]
    assert all(ax.bbox.contains(*box.min) and ax.bbox.contains(*box.max) for box in boxes)
    assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))
    return [label.get_text() for label in labels]


@pytest.mark.parametrize("part", ["total", "model", "interaction"])
@pytest.mark.parametrize(("kind", "n_labels"), [("biplot", 12), ("cells", 8), ("response", 4)])
def test_maps(move_fit, part, kind, n_labels):
    result = move_fit.mnsca(part)
    ax = result.plot(kind)
    assert len(check_labels(ax)) == n_labels
    assert ax.get_aspect() == 1
    assert ax.get_ylabel() == f"Axis 2 ({result.explained.iloc[1]:.1%})"
    ax.figure.set_size_inches(5, 3.6)
    assert len(check_labels(ax)) == n_labels


def test_regions_are_drawn_as_computed(move_fit):
    result = move_fit.mnsca()
    drawn = {tuple(p.center): p for p in result.plot(regions="ellipses", alpha=0.1).patches}
    for cell, shape in result.ellipses(0.1).iterrows():
        patch = drawn[tuple(result.cell_coords.loc[cell].iloc[:2])]
        assert [patch.width / 2, patch.height / 2, patch.angle] == pytest.approx(shape.tolist()[:3])


def test_figure_6_has_only_the_cells_that_are_not_significant(move_fit):
    ax = move_fit.mnsca("interaction").plot("cells", regions="circles", only="nonsignificant")
    assert sorted(check_labels(ax)) == ["White, Male, East", "White, Male, West"]
    assert sum(isinstance(patch, Ellipse) for patch in ax.patches) == 2
    assert "No cell" in move_fit.mnsca().plot(regions="circles", only="nonsignificant").get_title()


def test_of_200_cells_those_that_matter_are_labelled():
    result = cf.catanova("r ~ a + b + c", random_rows(0, 20_000, (5, 5, 8), 5)).mnsca()
    labels = check_labels(result.plot("cells"))
    inertia = result.cell_contributions.iloc[:, :2] @ result.singular_values.iloc[:2] ** 2
    assert labels == [", ".join(cell) for cell in inertia.nlargest(12).index]


def test_a_binary_response_gets_a_dot_chart():
    result = cf.catanova("r ~ a", random_rows(0, responses=2)).mnsca()
    ax = result.plot("cells", regions="ellipses")
    order = result.cell_coords["Axis 1"].sort_values().index
    assert [label.get_text() for label in ax.get_yticklabels()] == order.tolist()
    lengths = [np.ptp(segment[:, 0]) for segment in ax.collections[0].get_segments()]
    np.testing.assert_allclose(lengths, 2 * result.ellipses().loc[order, "semi_major"])


def test_bars(move_fit):
    np.testing.assert_allclose(
        [bar.get_width() for bar in move_fit.plot(2).patches], move_fit.anova(2)["tau"]
    )
    heights = [bar.get_height() for bar in move_fit.mnsca().plot("scree").patches]
    np.testing.assert_allclose(heights, move_fit.mnsca().explained)


@pytest.mark.parametrize("has_gap", [False, True])
@pytest.mark.parametrize(("standardize", "slope"), [(False, 1), (True, 0)])
def test_an_additive_table_gives_straight_parallel_lines(standardize, slope, has_gap):
    table = pd.DataFrame(np.add.outer([0.0, 5, 20], [7, 1, 3, 12]), columns=list("pqrs"))
    if has_gap:
        table.iloc[2, 0] = np.nan
    ax = cf.profile_plot(table, standardize=standardize)
    assert [label.get_text() for label in ax.get_xticklabels()] == list("qrps")
    assert len(ax.lines) == 3
    for line in ax.lines:
        np.testing.assert_allclose(
            np.diff(line.get_ydata()) / np.diff(line.get_xdata()), slope, atol=1e-9
        )


def test_effects_plot(deaths):
    fit = cf.aov("Rate ~ Age + Gender", deaths)
    age = fit.model_tables(se=True)["Age"]
    for se, width in ((True, age["upper"] - age["lower"]), (3, 6 * age["se"])):
        ax = cf.effects_plot(fit, se=se)
        np.testing.assert_allclose(
            [np.ptp(s[:, 1]) for s in ax.collections[0].get_segments()], width
        )
    assert len(check_labels(ax)) == 7
    assert [label.get_text() for label in ax.get_xticklabels()] == ["Age", "Gender", "Residuals"]
    box = next(
        line for line in ax.lines if len(line.get_xdata()) == 5 and line.get_xdata()[0] > 1.5
    )
    np.testing.assert_allclose(np.unique(box.get_ydata()), fit.resid.quantile([0.25, 0.75]))
    with pytest.raises(cf.OptionError, match="fit with aov"):
        cf.effects_plot(cf.backfit(fit.formula, deaths), se=True)


def test_a_mosaics_label_that_is_pushed_off_its_tile_is_joined_to_it():
    counts = [1000, 10, 10, 10, 10]
    ax = cf.mosaic_plot(pd.DataFrame([counts, counts], columns=list("pqrst")))
    tiles = [p for p in ax.patches if isinstance(p, Rectangle)][:5]
    leaders = {line.xyann[1]: line.xy[1] for line in ax.texts}
    assert leaders
    for tile, place in zip(tiles, ax.get_yticks(), strict=True):
        assert abs(leaders.get(place, place) - tile.get_center()[1]) < tile.get_height() / 2 + 0.01


def test_mosaic_areas_and_shades():
    table = np.array([[90, 10, 30], [20, 70, 30]])
    tiles = [p for p in cf.mosaic_plot(table).patches if isinstance(p, Rectangle)]
    areas = np.array([tile.get_width() * tile.get_height() for tile in tiles])
    np.testing.assert_allclose(areas / areas.sum(), table.ravel() / table.sum())
    blueness = np.array([tile.get_facecolor()[2] - tile.get_facecolor()[0] for tile in tiles])
    assert np.sign(blueness).tolist() == [1, -1, 0, -1, 1, 0]


def test_the_paradox_is_visible(doctors):
    ax = cf.simpson("Outcome ~ Doctor | Condition", doctors, freq="count").plot()
    assert [np.sign(np.diff(line.get_ydata())).item() for line in ax.lines] == [-1, -1, 1]


PLOTS = {
    "map": lambda d, ax: cf.catanova("r ~ `$a$` + b", d).mnsca().plot(ax=ax),
    "one axis": lambda d, ax: cf.catanova("b ~ `$a$`", d).mnsca().plot(ax=ax),
    "bars": lambda d, ax: cf.catanova("r ~ `$a$`", d).plot(ax=ax),
    "profiles": lambda d, ax: cf.profile_plot(cf.rtable("y ~ `$a$` + r", d), ax=ax),
    "effects": lambda d, ax: cf.effects_plot(cf.aov("y ~ `$a$` * b", d), ax=ax),
    "mosaic": lambda d, ax: cf.mosaic_plot("r ~ `$a$` + b", d, ax=ax),
    "levels": lambda d, ax: cf.catanova("r ~ `$a$` + b", d).mnsca().plot("levels", ax=ax),
    "shares": lambda d, ax: cf.proportions_plot(cf.catanova("r ~ `$a$`", d), "`$a$`", ax=ax),
    "lines": lambda d, ax: cf.interaction_plot(cf.aov("y ~ `$a$` * b", d), "b | `$a$`", ax=ax),
    "pairs": lambda d, ax: cf.pairwise_plot(cf.aov("y ~ `$a$`", d).pairwise("`$a$`"), ax=ax),
    "boxes": lambda d, ax: cf.box_plot("y ~ b + `$a$`", d, ax=ax),
    "simpson": lambda d, ax: cf.simpson("r ~ b | `$a$`", d).plot(ax=ax),
}


@pytest.mark.parametrize("draw", PLOTS.values(), ids=PLOTS)
def test_labels_are_drawn_as_typed_on_the_callers_axes(draw):
    labels = {"a0": "$5-$10", "a1": r"$\frac$", "a2": "_under", "r0": "$^$"}
    rows = random_rows(0).replace(labels).rename(columns={"a": "$a$"})
    figure, ax = pyplot.subplots()
    assert draw(rows, ax) is ax
    figure.savefig(io.BytesIO(), format="pdf")
    with_dollars = [text for text in figure.findobj(Text) if "$" in text.get_text()]
    assert with_dollars
    assert not any(text.get_parse_math() for text in with_dollars)


@pytest.mark.parametrize("name", ["mosaic", "simpson", "shares", "lines", "boxes", "levels"])
def test_a_legend_stays_beside_the_callers_axes_and_inside_the_figure(name):
    figure, ax = pyplot.subplots()
    PLOTS[name](random_rows(0).rename(columns={"a": "$a$"}), ax)
    figure.canvas.draw()
    legend = ax.get_legend().get_window_extent()
    assert ax.bbox.x1 <= legend.x0 < legend.x1 <= figure.bbox.x1


def test_long_labels_enlarge_the_figure_and_not_its_margins():
    rows = random_rows(0, 600, (5, 3))
    for name in "abr":
        rows[name] += (
            ": employed full time in the public sector, with education and the armed forces"
        )
    fit = cf.catanova("r ~ a + b", rows)
    for ax in (fit.mnsca().plot(), cf.interaction_plot(fit, "a", by="b")):
        ax.figure.draw_without_rendering()
        assert min(ax.bbox.size / ax.figure.dpi) > 2.2
        ticks = [text.get_window_extent() for text in ax.get_xticklabels()]
        assert not any(left.overlaps(right) for left, right in pairwise(ticks))


@SMALL_LEVELS
@pytest.mark.parametrize("kind", ["levels", "biplot"])
def test_a_small_level_does_not_set_the_scale_of_a_map(kind):
    counts = {"x": [60, 50, 40, 0], "y": [40, 60, 50, 0], "z": [50, 40, 60, 2]}
    result = cf.catanova("cbind(x, y, z) ~ g", {**counts, "g": list("pqrs")}).mnsca()
    ax = result.plot(kind)
    assert np.abs(result.cell_coords.loc["s"]).max() > 0.5 > 2 * np.abs(ax.dataLim.extents).max()
    assert "Off the map: 1 point of levels with few cases" in ax.get_xlabel()


@pytest.mark.parametrize(
    ("labels", "is_joined"), [("North South Isles", False), ("Poor Fair Good", True)]
)
def test_the_codes_of_a_file_do_not_join_its_levels(tmp_path, labels, is_joined):
    rows = random_rows(0, 300).assign(a=lambda d: pd.factorize(d["a"])[0])
    names = {"a": dict(enumerate(labels.split()))}
    rows.to_stata(path := tmp_path / "a.dta", write_index=False, value_labels=names)
    fit = cf.catanova("r ~ a", path)
    for ax in (fit.mnsca().plot("levels"), cf.interaction_plot(fit, "a")):
        paths = [x for x in ax.lines if len(x.get_xdata()) == 3 and x.get_linestyle() != "None"]
        assert bool(paths) == is_joined
