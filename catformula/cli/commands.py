"""Run a parsed command line."""

import os
from argparse import Namespace
from dataclasses import fields, replace
from typing import Any

from catformula import datasets
from catformula.categorical.catanova import catanova
from catformula.categorical.screen import rank_columns
from catformula.cli.tables import run_table
from catformula.data.files.options import ReadOptions
from catformula.data.files.source import scan_data
from catformula.data.survey import Survey
from catformula.display.formats import FORMATS
from catformula.display.report import write_report
from catformula.display.summary import Chart, Findings, Summary, Table
from catformula.errors import OptionError, warn
from catformula.formula.tokens import TokenStream
from catformula.numeric.aov import aov

_Outcome = tuple[Summary, Findings | list[Chart]]


def run(options: Namespace) -> str:
    """Carry the command out, and return what is to be printed."""
    if options.command == "datasets":
        return _list_datasets()
    reading = {f.name: getattr(options, f.name) for f in fields(ReadOptions) if f.name in options}
    data = _open_data(options, reading)
    run_command = {"table": run_table, "screen": _run_screen}.get(options.command, _run_model)
    summary, charts = run_command(options, data, _data_options(options))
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


def _data_options(options: Namespace) -> dict[str, Any]:
    shared = {name: getattr(options, name) for name in ("freq", "missing", "subset")}
    design = {
        name: getattr(options, name) for name in ("cluster", "strata", "fpc", "single_cluster")
    }
    design = {
        k: v for k, v in {**design, "weights": options.survey_weights}.items() if v is not None
    }
    return shared | ({"survey": Survey(**design)} if design else {})


def _run_screen(options: Namespace, data: Any, shared: dict[str, Any]) -> _Outcome:
    ordered = options.levels or options.ordered
    ranking = rank_columns(options.formula, data, options.given, options.adjust, ordered, shared)
    return ranking.summary(), ranking.charts()


def _run_model(options: Namespace, data: Any, shared: dict[str, Any]) -> _Outcome:
    fit: Any
    if options.command == "catanova":
        fit = catanova(options.formula, data, ordered=options.levels or options.ordered, **shared)
    else:
        own = {name: getattr(options, name) for name in ("weights", "contrasts", "cov_type")}
        fit = aov(options.formula, data, **own, **shared)
    summary = fit.summary(options.type, effect_sizes=options.effect_sizes)
    findings = fit._findings(options.type) if options.report else []
    return _with_estimates(summary, fit, options), findings


def _with_estimates(summary: Summary, fit: Any, options: Namespace) -> Summary:
    """Add the tables that options ask for. In JSON a second --emmeans is emmeans_2."""
    given = {name: value for name in ("adjust", "control") if (value := getattr(options, name))}
    if given and not options.pairwise:
        raise OptionError(f"--{next(iter(given))} goes with --pairwise TERM.")
    if options.proportional and not (options.emmeans or options.pairwise):
        raise OptionError("--proportional goes with --emmeans TERM or --pairwise TERM.")
    mix = {"weights": "proportional" if options.proportional else "equal"}
    for method, title, arguments in [
        ("emmeans", "Marginal means", mix),
        ("pairwise", "Comparisons", given | mix),
    ]:
        for number, term in enumerate(getattr(options, method) or (), 1):
            table = getattr(fit, method)(term, **arguments)
            key = method if number == 1 else f"{method}_{number}"
            summary = summary._with_table(Table(key, f"{title} of {term}", table))
    if options.interactions:
        summary = summary._with_table(Table("interactions", "Interactions", fit.interactions()))
    return summary
