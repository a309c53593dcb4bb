"""Run a parsed command line."""

import csv
import inspect
import os
import re
from argparse import Namespace
from collections.abc import Callable, Iterator
from dataclasses import fields
from functools import reduce
from typing import Any

from catformula import datasets
from catformula.categorical.catanova import catanova
from catformula.categorical.screen import rank_columns
from catformula.contingency.arguments import tabulate
from catformula.contingency.association import summarize_association
from catformula.contingency.chisquare import chisq_test, g_test
from catformula.contingency.cmh import cmh_test
from catformula.contingency.fisher import fisher_test
from catformula.contingency.goodness_of_fit import gof_test
from catformula.contingency.loglinear import LoglinResults, loglin
from catformula.contingency.mcnemar import mcnemar_test
from catformula.contingency.proportions import summarize_proportions
from catformula.contingency.ratios import odds_ratio, risk_difference, risk_ratio
from catformula.contingency.results import with_counts
from catformula.contingency.simpson import simpson
from catformula.contingency.trend import trend_test
from catformula.core.columns import no_such_column
from catformula.core.types import AnovaType
from catformula.data.codebook import codebook, summarize_codebook
from catformula.data.sources.files import scan_data
from catformula.data.study import open_study
from catformula.data.survey.design import Survey
from catformula.descriptive.describe import describe
from catformula.display.formats import FORMATS
from catformula.display.printable import Printable, findings_of
from catformula.display.report import Findings, write_report
from catformula.display.summary import (
    Chart,
    Summary,
    Table,
    join_summaries,
    notes_beside_csv,
    with_table,
)
from catformula.errors import CatformulaWarning, OptionError, ReaderWarning, warn, warnings_to
from catformula.files.options import ReadOptions
from catformula.formula.tokens import TokenStream
from catformula.numeric.aov import aov

_Report = tuple[Summary, Findings | list[Chart]]
# What to print, and a function that gives the contents of a report.
_Outcome = tuple[Summary, Callable[[], _Report]]
_TESTS: dict[str, Callable[..., Printable | Summary]] = {
    "chisq": chisq_test,
    "g": g_test,
    "fisher": fisher_test,
    "cmh": cmh_test,
    "simpson": simpson,
    "gof": gof_test,
    "proportions": summarize_proportions,
    "odds-ratio": odds_ratio,
    "risk-ratio": risk_ratio,
    "risk-difference": risk_difference,
    "mcnemar": mcnemar_test,
    "trend": trend_test,
    "association": summarize_association,
    "loglin": loglin,
}
_TEST_OPTIONS = (
    "correction",
    "sampling",
    "simulate",
    "alternative",
    "seed",
    "event",
    "versus",
    "exact",
    "mid_p",
    "marginal",
    "p",
    "ddof",
    "scores",
    "weights",
    "alpha",
    "totals",
)


def run(options: Namespace) -> str:
    """Carry the command out, and return what is to be printed."""
    if options.command == "datasets":
        return _list_datasets()
    if options.format == "json" and options.digits is not None:
        raise OptionError("JSON is for programs, and keeps every digit. Leave out --digits.")
    reading = {f.name: getattr(options, f.name) for f in fields(ReadOptions) if f.name in options}
    data = _open_data(options, reading)
    analyse = {
        "codebook": _run_codebook,
        "table": _run_table,
        "screen": _run_screen,
        "describe": _run_describe,
    }.get(options.command, _run_model)
    summary, report = analyse(options, data)
    if options.report:
        source = {"data": f"the data set {options.dataset}"} if options.dataset else {}
        reported, charts = report()
        settings = Summary("", _settings=source | reading)
        write_report(options.report, join_summaries(reported.title, reported, settings), charts)
    if options.format == "json":
        return summary.to_json()
    for note in notes_beside_csv(summary) if options.format == "csv" else ():
        warn(CatformulaWarning, note)
    return str(getattr(summary, f"to_{options.format or 'text'}")(digits=options.digits))


def _list_datasets() -> str:
    return FORMATS["text"].wordy_table(datasets.catalog())


def _open_data(options: Namespace, reading: dict[str, Any]) -> Any:
    if options.dataset is None:
        paths = (options.report, options.file)
        if options.report and all(map(os.path.exists, paths)) and os.path.samefile(*paths):
            raise OptionError("--report names the data file itself. Choose another path.")
        marks = {"na": _read_marks(options.file, reading)} if "na" in reading else {}
        return scan_data(options.file, **reading | marks)
    if reading:
        raise OptionError("The options for reading a FILE do not apply to --dataset.")
    data = datasets.load(options.dataset)
    is_uncounted = "freq" in options and options.freq is None and "count" in data
    if is_uncounted and not _mentions(options.formula, "count"):
        options.freq = "count"
    return data


def _read_marks(path: str, reading: dict[str, Any]) -> list[Any]:
    """Turn each word of --na such as q1=8,9 into a dict, unless the file has no such column."""
    columns = None
    can_be_reread = os.path.isfile(path) or os.path.isdir(path)
    if can_be_reread and any("=" in word for word in reading["na"]):
        with warnings_to(lambda *_: None):
            columns = scan_data(path, **reading | {"na": None}).columns
    marks = []
    for word in reading["na"]:
        name, sign, listed = word.partition("=")
        if re.fullmatch(r"\d+(,-?\d+)+", word):
            warn(
                ReaderWarning, f"In --na, {word!r} was taken as one mark. Put spaces between marks."
            )
        is_column = bool(name and sign) and (columns is None or name in columns)
        if name and sign and not is_column:
            problem = no_such_column(name, columns or [], "The file has no column")
            warn(
                ReaderWarning,
                f"In --na, {word!r} was taken as one mark for every column. {problem}",
            )
        marks.append(
            {name: next(csv.reader([listed], skipinitialspace=True))} if is_column else word
        )
    return marks


def _mentions(formula: str, text: str) -> bool:
    stream = TokenStream(formula)
    tokens = iter(stream.take, stream.peek(len(formula)))
    return any(token.text.lower() == text and token.kind != "string" for token in tokens)


def _data_options(options: Namespace) -> dict[str, Any]:
    shared = {name: getattr(options, name) for name in ("freq", "missing", "subset")}
    design = {}
    for name in (field.name for field in fields(Survey)):
        value = getattr(options, "survey_weights" if name == "weights" else name)
        if value is not None:
            # One word is a pattern for the replicates, and one number is the scale of them all.
            design[name] = value[0] if isinstance(value, list) and len(value) == 1 else value
    return shared | ({"survey": Survey(**design)} if design else {})


def _run_codebook(options: Namespace, data: Any) -> _Outcome:
    summary = summarize_codebook(codebook(data, search=options.search))
    return summary, lambda: (summary, [])


def _run_describe(options: Namespace, data: Any) -> _Outcome:
    shared = _data_options(options)
    description = describe(options.formula, data, test=options.test, **shared)
    return description, lambda: (description, findings_of(description))


def _run_screen(options: Namespace, data: Any) -> _Outcome:
    shared = _data_options(options)
    ordered = options.levels or options.ordered
    ranking = rank_columns(options.formula, data, options.given, options.adjust, ordered, shared)
    summary = ranking.summary()
    return summary, lambda: (summary, ranking.charts())


def _run_model(options: Namespace, data: Any) -> _Outcome:
    shared = _data_options(options)
    fit: Any
    if options.command == "catanova":
        fit = catanova(options.formula, data, ordered=options.levels or options.ordered, **shared)
    else:
        own = {name: getattr(options, name) for name in ("weights", "contrasts", "cov_type")}
        fit = aov(options.formula, data, **own, **shared)
    estimates = list(_estimates(fit, options))

    def summary_of(type: AnovaType) -> Summary:
        return reduce(with_table, estimates, fit.summary(type, effect_sizes=options.effect_sizes))

    def report() -> _Report:
        return summary_of(options.type or 2), findings_of(fit, type=options.type or 2)

    return summary_of(options.type or 1), report


def _estimates(fit: Any, options: Namespace) -> Iterator[Table]:
    """Make the tables that options ask for. In JSON a second --emmeans is emmeans_2."""
    names = ("adjust", "control", "alternative")
    given = {name: value for name in names if (value := getattr(options, name, None))}
    if given and not options.pairwise:
        raise OptionError(f"--{next(iter(given))} goes with --pairwise TERM.")
    for name in ("proportional", "back_transform"):
        if getattr(options, name, False) and not (options.emmeans or options.pairwise):
            flag = name.replace("_", "-")
            raise OptionError(f"--{flag} goes with --emmeans TERM or --pairwise TERM.")
    mix: dict[str, Any] = {"weights": "proportional" if options.proportional else "equal"}
    if options.command == "aov":
        mix["back_transform"], given["effect_sizes"] = options.back_transform, options.effect_sizes
    for method, title, arguments in [
        ("emmeans", "Marginal means", mix),
        ("pairwise", "Comparisons", given | mix),
    ]:
        for number, term in enumerate(getattr(options, method) or (), 1):
            table = getattr(fit, method)(term, **arguments)
            key = method if number == 1 else f"{method}_{number}"
            yield Table(key, f"{title} of {term}", table)
    if options.interactions:
        yield Table("interactions", "Interactions", fit.interactions())


def _run_table(options: Namespace, data: Any) -> _Outcome:
    """Tabulate and test."""
    shared = _data_options(options)
    study = open_study(options.formula, data, allow_strata=True, **shared)
    given = {name: value for name in _TEST_OPTIONS if (value := getattr(options, name)) is not None}
    if "scores" in given:
        given["scores"] = _scores_of_sides(given["scores"])
    test = options.test or ("proportions" if options.totals else None)
    names = [test] if test else ["cmh", "simpson"] if study.formula.strata else []
    if names in ([], ["none"]):
        table = tabulate(study, 1 if names else 2, only_chosen=True)
        if names or table.rows.nlevels > 1 or table.is_one_way:
            _refuse_unused(given, [])
            counts = with_counts(Summary("Contingency table"), table)
            return counts, lambda: (counts, [])
        names = ["chisq"]

    accepted = [inspect.signature(_TESTS[name]).parameters for name in names]
    if "survey" in shared and any("survey" not in known for known in accepted):
        raise OptionError(
            "Only --test chisq, proportions and none allow for a survey design. To hold a third "
            "variable fixed, use catformula catanova."
        )
    _refuse_unused(given, [option for parameters in accepted for option in parameters])
    results = [
        _TESTS[name](
            options.formula, data, **shared, **{k: v for k, v in given.items() if k in known}
        )
        for name, known in zip(names, accepted, strict=True)
    ]
    summaries, last = [_summarize(result) for result in results], results[-1]
    summary = summaries[0] if len(results) == 1 else _with_collapsing(*summaries)
    return summary, lambda: (summary, findings_of(last) if isinstance(last, Printable) else [])


def _with_collapsing(cmh: Summary, simpson: Summary) -> Summary:
    """Show the test within strata together with what collapsing them would do."""
    method = Summary("", _settings={"method": f"{cmh.title}; {simpson.title}"})
    return join_summaries(f"{cmh.title}, and the effect of collapsing", cmh, simpson, method)


def _summarize(result: Printable | Summary) -> Summary:
    if isinstance(result, LoglinResults):
        return with_table(result.summary(), Table("anova", "Terms", result.anova(type=2)))
    return result if isinstance(result, Summary) else result.summary()


def _scores_of_sides(given: list[Any]) -> Any:
    if len(given) > 2:
        raise OptionError("Give --scores once, or twice: for the rows and then the columns.")
    return given[0] if len(given) == 1 else {"row": given[0], "column": given[1]}


def _refuse_unused(given: dict[str, Any], accepted: list[str]) -> None:
    for option in given.keys() - accepted:
        flag = "kappa-weights" if option == "weights" else option.replace("_", "-")
        raise OptionError(f"--{flag} does not apply to this test. See catformula table --help.")
