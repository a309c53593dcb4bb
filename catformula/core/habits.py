"""Habits from R or statsmodels: accept their spellings, or advise what to write here."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any, ParamSpec, TypeVar

from catformula.errors import OptionError, suggestion

P = ParamSpec("P")
T = TypeVar("T")

# By argument, the values that other tools spell differently. Letter case does not matter.
SPELLINGS: dict[str, dict[str, object]] = {
    "type": {"i": 1, "ii": 2, "iii": 3, "1": 1, "2": 2, "3": 3},
    "adjust": {"fdr": "bh", "fdr_bh": "bh", "lsd": "none", "bonf": "bonferroni"},
    "alternative": {"two.sided": "two-sided", "larger": "greater", "smaller": "less"},
}
# Each keyword of another tool, with those of ours that do its job.
_OUR_KEYWORDS = {
    "typ": ["type"],
    "ss_type": ["type"],
    "correct": ["correction"],
    "simulate_p_value": ["simulate"],
    "B": ["n_resamples"],
    "random_state": ["seed"],
    "newdata": ["new"],
    "exog": ["new"],
    "specs": ["term"],
    "which": ["term"],
    "method": ["adjust"],
    "p_adjust": ["adjust"],
    "padjust": ["adjust"],
    "na_action": ["missing"],
    "eval_env": ["env"],
    "freq_weights": ["freq"],
    "var_weights": ["weights"],
    "robust": ["cov_type"],
    "vcov": ["cov_type"],
    "type": ["back_transform"],
    "ref": ["control", "versus"],
    "side": ["alternative"],
    "interaction": ["contrasts"],
    "normalize": ["proportions"],
    "id": ["cluster"],
    "ids": ["cluster"],
}
_CONFIDENCE = "Give one minus the confidence level as alpha=, such as alpha=0.05."
_ADVICE = {
    **dict.fromkeys(["level", "conf_level", "confidence_level"], _CONFIDENCE),
    **dict.fromkeys(["type", "typ"], "Choose the type of table after fitting: fit.anova(type=2)."),
    **dict.fromkeys(
        ["na", "na_values", "na_strings"],
        "Missing codes are the reader's option: pass cf.scan_data(path, na=...) as the data.",
    ),
    "digits": "Only format_table and the text, Markdown, LaTeX, HTML and CSV exports round.",
    "value_labels": "That is the reader's option: pass cf.scan_data(path, value_labels=False).",
    "nest": "Clusters are always nested in strata, so leave it out.",
    "weights": "Give counts of cases as freq=, and sampling weights as survey=Survey(weights=).",
    "survey": "This function cannot follow a survey design. catanova and chisq_test can.",
    "family": "There are no generalized linear models here: use catanova, or statsmodels' GLM.",
    "test": "There is no choice of test: aov gives F, and catanova gives C.",
    "lambda_": "For the likelihood-ratio statistic use g_test. There are no other powers.",
}
_REPLICATES = "Name the columns of replicate weights as replicates="
# The words of R's svrepdesign and Stata's svyset.
SURVEY_ADVICE = {
    **dict.fromkeys(["repweights", "repweight", "rep_weights"], f"{_REPLICATES}."),
    "brrweight": f"{_REPLICATES}, with method='brr'.",
    "jkrweight": f"{_REPLICATES}, with method='jackknife'.",
    "sdrweight": f"{_REPLICATES}, with method='sdr'.",
    "bsrweight": f"{_REPLICATES}, with method='bootstrap'.",
    **dict.fromkeys(["type", "vce"], "Write method= instead: brr, jackknife, sdr or bootstrap."),
    "rho": "Write fay= instead.",
    "rscales": "Write scale= instead, with R's scale multiplied into each.",
    "multiplier": "Write scale= instead.",
    **dict.fromkeys(
        ["bsn", "bootstrap_average"], "Write scale= instead: that number over the replicates'."
    ),
    **dict.fromkeys(["degf", "dof"], "Write df= instead."),
    "mse": "Variances are always taken about the full sample's estimate, so leave it out.",
    "combined_weights": "Replicates must be whole weights, not multipliers, so leave it out.",
    **dict.fromkeys(["pweight", "pw"], "Write weights= instead."),
    "psu": "Write cluster= instead.",
    **dict.fromkeys(["singleunit", "lonely_psu"], "Write single_cluster= instead."),
    **dict.fromkeys(["data", "variables"], "Give the data to the analysis, beside survey=."),
}
ATTRIBUTE_ADVICE = {
    "fit": "The model is already fitted: leave out .fit().",
    **dict.fromkeys(["coef", "coef_"], "Write .params."),
    "confint": "Write .conf_int().",
    "fitted": "Write .fittedvalues.",
    **dict.fromkeys(["tukey", "tukeyhsd", "t_test_pairwise"], "Write .pairwise('a')."),
    **dict.fromkeys(["anova_lm", "wald_test_terms"], "Write .anova(type=1), 2 or 3."),
    **dict.fromkeys(
        ["compare_f_test", "compare_lr_test"],
        "Test the added terms on the larger fit: larger.effect('b + c', given='a').",
    ),
}


class CallError(OptionError, TypeError):
    """An error in a call's keywords, with advice. It is a TypeError, as Python's would be."""


def explains_keywords(function: Callable[P, T]) -> Callable[P, T]:
    """Accept the `SPELLINGS`, and make the error for an unknown keyword say what to write."""
    names = function.__code__.co_varnames[: function.__code__.co_argcount]

    @functools.wraps(function)
    def call(*arguments: P.args, **options: P.kwargs) -> T:
        given: Any = [*map(respelt, names, arguments), *arguments[len(names) :]]
        named: Any = {name: respelt(name, value) for name, value in options.items()}
        try:
            return function(*given, **named)
        except TypeError:
            known = inspect.signature(function).parameters
            takes_any = any(parameter.kind == parameter.VAR_KEYWORD for parameter in known.values())
            unknown = [name for name in options if name not in known]
            if takes_any or not unknown:
                raise
            advice = _advise(unknown[0], known)
            name = function.__qualname__.removesuffix(".__init__").rpartition(".")[2]
            raise CallError(
                f"{name}() got an unexpected keyword argument {unknown[0]!r}. {advice}"
            ) from None

    return call


def respelt(name: str, value: Any) -> Any:
    """Give our spelling of an argument's value."""
    if name not in SPELLINGS or not isinstance(value, str):
        return value
    return SPELLINGS[name].get(value.lower(), value.lower())


def _advise(keyword: str, known: Mapping[str, object]) -> str:
    if "replicates" in known and keyword.replace(".", "_") in SURVEY_ADVICE:
        return SURVEY_ADVICE[keyword.replace(".", "_")]
    for ours in _OUR_KEYWORDS.get(keyword, ()):
        if ours in known:
            return f"Write {ours}= instead."
    return _ADVICE.get(keyword) or suggestion(keyword, [name for name in known if name != "self"])
