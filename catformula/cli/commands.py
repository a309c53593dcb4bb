"""Run a parsed command line."""

import inspect
import os
from argparse import Namespace
from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any

from catformula import datasets
from catformula.categorical.api import catanova
from catformula.contingency.chisquare import chisq_test, g_test
from catformula.contingency.cmh import cmh_test
from catformula.contingency.fisher import fisher_test
from catformula.contingency.simpson import simpson
from catformula.contingency.xtabs import tabulate
from catformula.data.files.options import ReadOptions
from catformula.data.files.source import scan_data
from catformula.data.study import open_study
from catformula.display.document import Chart, Printable, Summary
from catformula.display.formats import FORMATS
from catformula.display.report import write_report
from catformula.display.table_summaries import combine_strata_summaries, summarize_counts
from catformula.errors import OptionError, warn
from catformula.formula.tokens import TokenStream
from catformula.numeric.api import aov

_TESTS: dict[str, Callable[..., Printable]] = {
    "chisq": chisq_test,
    "g": g_test,
    "fisher": fisher_test,
    "cmh": cmh_test,
    "simpson": simpson,
}
_TEST_OPTIONS = ("correction", "sampling", "simulate", "alternative", "seed", "event")

_Outcome = tuple[Summary, list[Chart]]


def run(options: Namespace) -> str:
    """Carry the command out, and return what is to be printed."""
    if options.command == "datasets":
        return _list_datasets()
    reading = {f.name: getattr(options, f.name) for f in fields(ReadOptions) if f.name in options}
    data = _open_data(options, reading)
    run_command = _run_table if options.command == "table" else _run_model
    summary, charts = run_command(options, data)
    if options.report:
        source = {"data": f"the data set {options.dataset}"} if options.dataset else {}
        settings = {**summary._settings, **source, **reading}
        write_report(options.report, replace(summary, _settings=settings), charts)
    if options.format in (None, "text"):
        return str(summary)
    if options.format == "csv":  # which has no room for what the tables must be read with
        dropped = [f"Dropped {text}." for label, text in summary._facts if label == "Dropped"]
        for note in (*dropped, *summary.notes):
            warn(note)
    return str(getattr(summary, f"to_{options.format}")())


def _list_datasets() -> str:
    text = FORMATS["text"]
    return "\n\n".join(
        f"{name}\n{text.facts([(f'  {field}', value) for field, value in entry.items()])}"
        for name, entry in datasets.catalog().iterrows()
    )


def _open_data(options: Namespace, reading: dict[str, Any]) -> Any:
    if options.dataset is None:
        paths = (options.report, options.file)
        if options.report and all(map(os.path.exists, paths)) and os.path.samefile(*paths):
            raise OptionError("--report names the data file itself. Choose another path.")
        return scan_data(options.file, **reading)
    if reading:
        raise OptionError("The options for reading a FILE do not apply to --dataset.")
    data = datasets.load(options.dataset)
    if options.freq is None and "count" in data and not _mentions(options.formula, "count"):
        options.freq = "count"
    return data


def _mentions(formula: str, text: str) -> bool:
    stream = TokenStream(formula)
    tokens = iter(stream.take, stream.peek(len(formula)))
    return any(token.text.lower() == text and token.kind != "string" for token in tokens)


def _run_model(options: Namespace, data: Any) -> _Outcome:
    shared = {"freq": options.freq, "missing": options.missing}
    if options.command == "catanova":
        fit = catanova(options.formula, data, **shared)
        return fit.summary(options.type), fit._charts(options.type)
    model = aov(
        options.formula, data, weights=options.weights, contrasts=options.contrasts, **shared
    )
    summary = model.summary(options.type, effect_sizes=options.effect_sizes)
    return summary, model._charts() if options.report else []


def _run_table(options: Namespace, data: Any) -> _Outcome:
    shared = {"freq": options.freq, "missing": options.missing}
    study = open_study(options.formula, data, allow_strata=True, **shared)
    given = {name: value for name in _TEST_OPTIONS if (value := getattr(options, name)) is not None}
    names = [options.test] if options.test else ["cmh", "simpson"] if study.formula.strata else []
    if names in ([], ["none"]):
        table, sample = tabulate(study, least_variables=1 if names else 2)
        if names or table.index.nlevels > 1 or table.columns.name is None:
            _refuse_unused(given, [])
            return summarize_counts(table, options.formula, sample), []
        names = ["chisq"]

    accepted = [inspect.signature(_TESTS[name]).parameters for name in names]
    _refuse_unused(given, [option for parameters in accepted for option in parameters])
    results = [
        _TESTS[name](
            options.formula, data, **shared, **{k: v for k, v in given.items() if k in known}
        )
        for name, known in zip(names, accepted, strict=True)
    ]
    summaries = [result.summary() for result in results]
    summary = summaries[0] if len(results) == 1 else combine_strata_summaries(*summaries)
    return summary, [chart for result in results for chart in result._charts()]


def _refuse_unused(given: dict[str, Any], accepted: list[str]) -> None:
    for option in given.keys() - accepted:
        raise OptionError(f"--{option} does not apply to this test. See catformula table --help.")
