"""On degenerate data, every call gives finite numbers, a NaN with a note, or one of our errors."""

import re

import numpy as np
import pandas as pd
import pytest

import catformula as cf
from catformula.display import report
from catformula.display.printable import findings_of
from tests.replicate_weights import with_replicates

pytestmark = pytest.mark.filterwarnings("ignore::catformula.CatformulaWarning")

SAMPLES = {
    "weights": cf.Survey(weights="w"),
    "clusters": cf.Survey(weights="w", cluster="id"),
    "strata": cf.Survey(cluster="id", strata="half", fpc="N", single_cluster="center"),
    "replicates": cf.Survey(weights="w", replicates="^rep", method="brr"),
}
ONE_CLUSTER = {"survey": cf.Survey(weights="w", cluster="half"), "subset": "half == 0"}
FITS = {
    "aov": (cf.aov, "y ~ {}", {}),
    "aov precision": (cf.aov, "y ~ {}", {"weights": "w"}),
    "aov HC3": (cf.aov, "y ~ {}", {"cov_type": "HC3"}),
    "aov Error": (cf.aov, "y ~ {} + Error(id/b)", {}),
    "aov unstructured": (cf.aov, "y ~ {} + Error(id/b)", {"cov_type": "unstructured"}),
    "catanova": (cf.catanova, "r ~ {}", {}),
    "catanova ordered": (cf.catanova, "r ~ {}", {"ordered": True}),
    "catanova Error": (cf.catanova, "r ~ {} + Error(id)", {}),
    "aov in one cluster": (cf.aov, "y ~ {}", ONE_CLUSTER),
    "catanova in one cluster": (cf.catanova, "r ~ {}", ONE_CLUSTER),
    **{f"aov {name}": (cf.aov, "y ~ {}", {"survey": x}) for name, x in SAMPLES.items()},
    **{f"catanova {name}": (cf.catanova, "r ~ {}", {"survey": x}) for name, x in SAMPLES.items()},
}
SHARED_CALLS = [
    *("anova()", "anova(2, effect_sizes=True)", "anova(3)", "effect('a', effect_sizes=True)"),
    *("decompose('b')", "interactions()", "importance()", "importance(adjusted=True)"),
    *("trend('a')", "simple_effects('a | b')", "contrast('a', 'consecutive', by='b')"),
    *("emmeans('a')", "emmeans('a:b')", "pairwise('a')", "pairwise('a | b')", "letters('a')"),
    *("predict(data, interval='confidence')", "params", "bse", "cov_params()", "summary()"),
    *("pvalues", "conf_int()", "contrast('a:b', 'poly')"),
]
CALLS = {
    cf.aov: [
        *SHARED_CALLS,
        *(f"pairwise('a', {adjust!r})" for adjust in ("games-howell", "dunnett", "scheffe")),
        *("coefficients()", "tvalues", "model_tables(se=True)", "pairwise('a', effect_sizes=True)"),
        *("additivity_test()", "sphericity()", "variance_components()", "resid", "leverage"),
        *("predict(data)", "predict(data, interval='prediction')"),
    ],
    cf.catanova: [
        *SHARED_CALLS,
        *("deviance()", "predict(data)", "mnsca()", "mnsca().summary()"),
        *(
            "tau_conf_int()",
            "partial_tau('a', 'b')",
            "bootstrap(49)",
            "permutation_test(n_resamples=49)",
            "emmeans('a', method='wald')",
        ),
    ],
}
TABLE_CALLS = [
    *("proportions('r ~ a', data, survey=survey)", "chisq_test('r ~ a', data, survey=survey)"),
    "proportions('r ~ a', data, survey=survey, totals=True)",
    "screen('r ~ a + b', data, survey=survey)",
    "describe('y + factor(r) ~ 1 + a + a:b', data, survey=survey, test=True)",
    "correspondence('factor(r) ~ a + b', data, survey=survey)",
]
GROUP_CALLS = [
    *(f"{name}_test('y ~ a', data)" for name in ("welch", "levene", "bartlett", "kruskal")),
    *(f"{name}_test('r ~ a', data)" for name in ("g", "fisher", "trend")),
    *("cmh_test('r ~ b | a', data)", "association('r ~ a', data)", "loglin('~ a*b + r', data)"),
]


def healthy(generator):
    """Twelve people in three groups, each measured once at both levels of b."""
    person, b = np.divmod(np.arange(24), 2)
    return pd.DataFrame(
        {
            "id": person,
            "a": pd.Categorical.from_codes(person % 3, ["low", "medium", "high"], True),
            "b": np.array(["u", "v"])[b],
            "half": person % 2,
            "N": 20,
            "w": generator.uniform(1, 3, 24),
            "y": generator.normal(size=24).round(1),
            "r": generator.permutation(np.arange(24) % 3),
        }
    )


def constant_in(data, where):
    return data.assign(y=data["y"].mask(where, 0.7), r=data["r"].mask(where, 1))


FAULTS = {
    "constant groups": lambda d: constant_in(d, d["a"] != "low"),
    "a constant response": lambda d: constant_in(d, d["id"] >= 0),
    "one case in a level": lambda d: d[(d["a"] != "high") | (d.index == 4)],
    "one cluster in a level": lambda d: d[(d["a"] != "high") | (d["id"] == 2)],
    "one case in each cell": lambda d: d[d["id"] < 3],
    "perfect prediction": lambda d: d.assign(y=d["a"].cat.codes * 0.1, r=d["a"].cat.codes),
    "constant clusters": lambda d: d.assign(y=d["id"] % 5 * 0.1, r=d["id"] % 5 % 3),
    "an empty cell": lambda d: d[(d["a"] != "high") | (d["b"] == "u")],
    "aliased factors": lambda d: d.assign(b=np.where(d["a"] == "low", "u", "v")),
    "one dominant weight": lambda d: d.assign(w=d["w"].mask(d.index == 0, 1e9)),
}
EXPLANATIONS = ("NaN", "No test", "no test", "not estimated", "cannot be estimated", "below 0")


def problems_of(result):
    """List what is wrong with a result."""
    if isinstance(result, dict):
        return [problem for part in result.values() for problem in problems_of(part)]
    if isinstance(result, cf.HypothesisTest):
        notes, result = (
            result.notes,
            pd.Series({"statistic": result.statistic, "pvalue": result.pvalue}),
        )
    elif isinstance(result, pd.DataFrame | pd.Series):
        notes = result.attrs.get("notes", [])
    else:
        return ["inf"] if " inf " in " ".join(str(result).split()) else []
    table = result.to_frame().T.infer_objects() if isinstance(result, pd.Series) else result
    numbers = table.select_dtypes("number")
    # The row of the residual is no test, so its F and its p-value are always NaN.
    numbers = numbers[~numbers.index.get_level_values(-1).isin(["Residual"])]
    errors, statistics = numbers.filter(["se"]), numbers.filter(["t", "F", "statistic"]).abs()
    is_explained = any(words in note for note in notes for words in EXPLANATIONS)
    found = {
        "inf": np.isinf(numbers).any(axis=None),
        "NaN without a note": numbers.isna().any(axis=None) and not is_explained,
        "a test of noise": (statistics > 1e12).any(axis=None),
        "an error that is noise": ((errors > 0) & (errors < 1e-13)).any(axis=None),
    }
    return [name for name, is_found in found.items() if is_found]


def run(code, **names):
    try:
        return [f"{code}: {problem}" for problem in problems_of(eval(code, names))]
    except cf.CatformulaError:
        return []


def degenerate(fault, *keys):
    """Draw the data for one test, from a seed of its own."""
    data = FAULTS[fault](healthy(np.random.default_rng(list("".join([fault, *keys]).encode()))))
    return with_replicates(data, "brr", cluster="id", fay=0)[0]


@pytest.mark.slow
@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("kind", FITS)
def test_the_methods_of_a_fit(kind, fault):
    function, formula, options = FITS[kind]
    data, problems = degenerate(fault, kind), []
    for terms in ("a + b", "a * b"):
        try:
            fit = function(formula.format(terms), data, **options)
        except cf.CatformulaError:
            continue
        for call in CALLS[function]:
            problems += [f"{terms}, {x}" for x in run(f"fit.{call}", fit=fit, data=data)]
        problems += re.findall(
            r".*\b(?:nan|inf)\b.*", "\n".join(report._findings(findings_of(fit)))
        )
    assert problems == []


def pvalues_of(kind, data):
    function, formula, options = FITS[kind]
    try:
        fit = function(formula.format("a * b"), data, **options)
        tables = [fit.anova(), fit.contrast("a", "consecutive", by="b")]
    except cf.CatformulaError:
        return []
    return np.concatenate([table.filter(like="pvalue").to_numpy().ravel() for table in tables])


@pytest.mark.slow
@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("kind", FITS)
def test_no_pvalue_depends_on_rounding(kind, fault):
    data = degenerate(fault, kind)
    rescaled = data.assign(y=data["y"] * 3.7 + 11, **data.filter(regex="^(w|rep)") / 7).iloc[::-1]
    np.testing.assert_allclose(pvalues_of(kind, data), pvalues_of(kind, rescaled), atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("fault", FAULTS)
def test_the_functions_of_tables_and_groups(fault):
    data = degenerate(fault)
    calls = [(call, None) for call in GROUP_CALLS]
    calls += [(call, survey) for call in TABLE_CALLS for survey in (None, *SAMPLES.values())]
    assert [x for call, s in calls for x in run(f"cf.{call}", cf=cf, data=data, survey=s)] == []
