"""Renaming a column changes no number silently."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

import catformula as cf
from catformula.core import guesses
from tests.helpers import printed, prose

KNOWN_NAMES = [
    *("n", "num", "number", "cases", "count", "Freq", "frequency", "visit_count"),
    *("weight", "wgt", "wt", "pw", "id", "subject", "participant", "patient", "person", "rat"),
    *("block", "blk", "rep", "field", "plot", "site", "group", "arm", "sex", "cohort", "genotype"),
    *("Total", "All", "Sum", "Overall", "Residual", "Interaction", "Model", "Within", "Intercept"),
    *("response", "Response", "level", "versus", "row", "column", "term", "stratum", "rownames"),
    *("estimate", "T", "F", "pi", "C", "Source", "Note"),
]
WEIGHTED = cf.Survey(weights="wide")
# Each is a function, its formula, which data it takes, and its options.
CALLS = [
    (cf.proportions, "yes ~ grade", "rows", {}),
    (cf.proportions, "rating ~ grade", "rows", {}),
    (cf.proportions, "rating ~ grade", "rows", {"survey": WEIGHTED}),
    (cf.proportions, "tally ~ grade", "cells", {}),
    (cf.xtabs, "yes ~ grade + time", "rows", {}),
    (cf.xtabs, "rating ~ grade", "rows", {"survey": WEIGHTED}),
    (cf.chisq_test, "yes ~ grade", "rows", {}),
    (cf.chisq_test, "rating ~ grade", "rows", {"survey": WEIGHTED}),
    (cf.chisq_test, "tally ~ grade + time", "cells", {}),
    (cf.gof_test, "tally ~ time", "cells", {}),
    (cf.cmh_test, "yes ~ grade | time", "rows", {}),
    (cf.trend_test, "rating ~ time", "rows", {}),
    (cf.loglin, "tally ~ grade + time", "cells", {}),
    (cf.catanova, "rating ~ grade + time", "rows", {}),
    (cf.catanova, "time ~ grade", "cells", {"freq": "tally"}),
    (cf.catanova, "yes ~ time + Error(unit)", "rows", {}),
    (cf.aov, "score ~ grade * time + Error(unit/time)", "rows", {}),
    (cf.aov, "rating ~ grade + score", "rows", {"survey": WEIGHTED}),
]


def make_data(seed):
    generator, n = np.random.default_rng(seed), 144
    unit, time = np.divmod(np.arange(n), 3)
    rows = pd.DataFrame(
        {
            "unit": unit,
            "grade": np.where(unit % 2, "x", "z"),
            "time": np.array(["first", "second", "third"])[time],
            "yes": generator.integers(2, size=n),
            "rating": generator.integers(1, 4, n),
            "score": generator.normal(time, 4.0**time).round(2),
            "wide": generator.uniform(1, 2, n).round(2),
        }
    )
    cells = (
        rows[["grade", "time"]].drop_duplicates().assign(tally=generator.permutation(6) * 7 + 30)
    )
    return {"rows": rows, "cells": cells}


def outcome(function, formula, data, options):
    """Give the numbers in a result and in its conclusions, and how many warnings came with it."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = function(formula, data, **options)
        if isinstance(result, pd.DataFrame):
            numbers = result.to_numpy(float).ravel().tolist()
        elif hasattr(result, "emmeans"):
            found = result._findings()
            numbers = result.anova().to_numpy().ravel().tolist()
            numbers += map(float, re.findall(r"\d+\.\d+", " ".join(found.opening)))
        else:
            numbers = [result.statistic, result.pvalue]
    return numbers, len(caught)


def test_the_known_names_reach_every_pattern_of_names():
    patterns = [value for name, value in vars(guesses).items() if name.endswith("_NAME")]
    for pattern in [*patterns, guesses.TOTAL_LABEL, guesses.MARGIN_LABEL]:
        assert any(map(pattern.fullmatch, KNOWN_NAMES))


@pytest.mark.slow
@pytest.mark.parametrize("number", range(len(CALLS)))
def test_a_name_changes_no_number_without_a_warning(number, tmp_path):
    function, formula, kind, options = CALLS[number]
    data = make_data(number)[kind]
    expected, n_usual = outcome(function, formula, data, options)
    used = [name for name in data if name in f"{formula} {options}"]
    for turn, name in enumerate(KNOWN_NAMES):
        # The left side and the subjects take every name, and the other columns take turns.
        for column in {formula.split()[0], used[turn % len(used)], *{"unit"} & set(used)}:
            own = {key: name if value == column else value for key, value in options.items()}
            if column == "wide":
                own["survey"] = cf.Survey(weights=name)
            renamed = data.rename(columns={column: name})
            if turn % 4 == number % 4:
                renamed.to_csv(renamed := tmp_path / "data.csv", index=False)
            try:
                found, n_warnings = outcome(function, formula.replace(column, name), renamed, own)
            except cf.CatformulaError:
                assert guesses.COUNT_NAME.fullmatch(name), (column, name)
                continue
            is_same = found == pytest.approx(expected, nan_ok=True)
            assert is_same or n_warnings > n_usual, (column, name)


@pytest.mark.parametrize("name", ["site", "clinic"])
def test_the_name_of_the_units_does_not_decide_a_report(case, name, tmp_path):
    fit = cf.aov(f"y ~ t + Error({name}/t)", case("site").rename(columns={"site": name}))
    with pytest.warns(cf.StatisticalWarning, match="errors are pooled"):
        fit.report(tmp_path / "report.html")
    assert "is related to t (p = 0.10" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_an_outcome_of_zeros_and_ones_named_cases_gives_rates():
    data = make_data(0)["rows"].rename(columns={"yes": "cases"})
    rates = cf.proportions("cases ~ grade", data)["estimate"].xs(1, level="cases")
    assert rates.tolist() == pytest.approx(data.groupby("grade")["cases"].mean().tolist())


def test_weights_of_one_do_not_change_how_the_left_side_is_read():
    data = make_data(0)["rows"].assign(one=1)
    sums = data.pivot_table("rating", "grade", "time", "sum")
    for survey in (None, cf.Survey(weights="one")):
        with pytest.warns(cf.DataWarning, match="added up as counts"):
            table = cf.xtabs("rating ~ grade + time", data, survey=survey)
        np.testing.assert_allclose(table, sums)


def test_counts_that_are_taken_for_levels_give_a_warning(case):
    data = case("counts_only")
    with pytest.warns(cf.DataWarning, match=r"gof_test\(counts\)"):
        cf.gof_test("~ n", data)
    assert cf.gof_test(data["n"]).statistic == printed("21.804")
    assert "X2 21.80" in prose(cf.gof_test(data))
