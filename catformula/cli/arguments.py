"""The command's arguments and help. Imports nothing heavy."""

import argparse
import csv
import re
from collections.abc import Sequence
from functools import partial
from typing import Any

from catformula.core.habits import SURVEY_ADVICE, respelt
from catformula.core.version import __version__

_EXAMPLES = {
    "codebook": ["survey.sav --search vote", "survey.dta --na -9 -8 q1=8,9 --format csv"],
    "describe": [
        '"age + sex + smoker ~ 1 + arm" trial.csv --test',
        '"q1 + q2 + q3 ~ region + sex" poll.sav --survey-weights wt --format latex',
    ],
    "catanova": [
        '"Move ~ Race + Gender + Location" --dataset move',
        '"Vote ~ Region * Age" survey.xlsx --type 2 --report vote.html',
        '"cbind(Yes, No) ~ Group" table.csv --json',
    ],
    "screen": [
        '"Vote ~ ." survey.sav',
        '"Vote ~ . - Party" survey.csv --given "Sex + cut(Age, 4)" --survey-weights wt',
    ],
    "aov": [
        '"Sales ~ factor(Design)" --dataset kenton',
        '"Yield ~ Feed * Soil" trial.csv --pairwise "Feed|Soil" --adjust dunnett',
        '"log(Yield) ~ Block + Variety" trial.csv --format latex',
    ],
    "table": [
        '"Outcome ~ Doctor | Condition" --dataset doctors',
        '"Guess ~ Poured" --dataset tea --test fisher --alternative greater',
        '"~ Smoker + Disease" cases.csv',
    ],
}
_PURPOSES = {
    "codebook": "list each column's label, values and likely missing codes",
    "describe": "give means and percentages by groups, as in a paper's first table",
    "catanova": "decompose the variation of a categorical response",
    "screen": "rank every column as a predictor of a categorical response",
    "aov": "analyse the variance of a numeric response",
    "table": "tabulate and test a contingency table",
}
_ADJUSTMENTS = ["holm", "bonferroni", "sidak", "bh", "none"]
_TESTS = [
    *("chisq", "g", "fisher", "cmh", "simpson", "gof", "odds-ratio", "risk-ratio"),
    *("risk-difference", "mcnemar", "trend", "association", "loglin", "proportions", "none"),
]
_FILE_KINDS = "text, xlsx, Parquet, Stata, SPSS or SAS"


def parse_arguments(arguments: Sequence[str] | None) -> argparse.Namespace:
    """Read the command line; for help or a mistake, print and exit."""
    parser = argparse.ArgumentParser(
        prog="catformula",
        description="ANOVA for categorical data, from R-style formulas.",
        **_help_layout({command: lines[:1] for command, lines in _EXAMPLES.items()}),
    )
    parser.add_argument("--version", action="version", version=f"catformula {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, purpose in _PURPOSES.items():
        formula = "" if name == "codebook" else "FORMULA "
        command = commands.add_parser(
            name,
            help=purpose,
            description=f"{purpose.capitalize()}.",
            usage=f"%(prog)s {formula}(FILE | --dataset NAME) [options]",
            **_help_layout({name: _EXAMPLES[name]}),
        )
        if formula:
            _add_analysis_options(command, name)
        else:
            _add_file_options(command)
            command.add_argument(
                "--search", metavar="WORD", help="only the columns with it in their name or label"
            )
        _add_output_options(command)
        _add_reading_options(command)
    commands.add_parser("datasets", help="list the bundled data sets and their sources")

    options, extra = parser.parse_known_args(arguments)
    if options.command != "datasets":
        command = commands.choices[options.command]
        # Before Python 3.13, argparse misses an optional FILE that follows an option.
        if options.file is None and len(extra) == 1 and (extra[0] == "-" or extra[0][:1] != "-"):
            options.file = extra.pop()
        if "~" not in getattr(options, "formula", "~") and "~" in (options.file or "")[1:]:
            command.error("the FORMULA comes before the FILE")
        if not extra and (options.file is None) == (options.dataset is None):
            command.error("give either a FILE ('-' for standard input) or --dataset NAME")
    if extra:
        parser.error(f"unrecognized arguments: {' '.join(extra)} ({_advise(extra)})")
    return options


def _advise(extra: list[str]) -> str:
    """Say what to write for another program's word for part of a survey's design."""
    words = (x[2:].partition("=")[0].replace("-", "_") for x in extra if x.startswith("--"))
    for advice in filter(None, map(SURVEY_ADVICE.get, words)):
        advice = re.sub(r"(\w+)=(?:'(\w+)')?", r"--\1 \2", advice).replace("_", "-")
        return re.sub(" +([ .,]|$)", r"\1", advice.replace("--weights", "--survey-weights"))
    return "put the formula in quotes"


def _help_layout(examples: dict[str, list[str]]) -> dict[str, Any]:
    lines = [f"  catformula {name} {line}" for name, group in examples.items() for line in group]
    return {
        "epilog": "\n".join(["examples:", *lines]),
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        "allow_abbrev": False,  # a later option would break a script that abbreviates
    }


def _add_analysis_options(parser: argparse.ArgumentParser, command: str) -> None:
    parser.add_argument("formula", metavar="FORMULA", help="an R-style formula, in quotes")
    _add_file_options(parser)
    _add_row_options(parser)
    if command == "table":
        _add_table_options(parser)
    elif command == "describe":
        parser.add_argument(
            "--test", action="store_true", help="test each variable by each grouping"
        )
    elif command == "screen":
        _add_screen_options(parser)
    else:
        _add_model_options(parser, command)
    _add_survey_options(parser)


def _add_file_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        metavar="FILE",
        nargs="?",
        help=f"{_FILE_KINDS}; - for standard input",
    )
    parser.add_argument("--dataset", metavar="NAME", help="a bundled data set, with its counts")


def _add_row_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--freq", metavar="COLUMN", help="the column that counts each row's cases")
    parser.add_argument(
        "--subset", metavar="CONDITION", help="the rows to use, such as 'age >= 18 & wave == 2'"
    )
    parser.add_argument(
        "--missing",
        choices=["drop", "raise", "level"],
        default="drop",
        help="what to do with incomplete rows",
    )


def _add_model_options(parser: argparse.ArgumentParser, command: str) -> None:
    parser.add_argument(
        "--type",
        type=partial(respelt, "type"),
        choices=[1, 2, 3],
        help="the type of table (default 1, and in a report 2)",
    )
    parser.add_argument(
        "--emmeans", metavar="TERM", action="append", help="add marginal means, of 'a' or 'a|b'"
    )
    parser.add_argument(
        "--pairwise", metavar="TERM", action="append", help="add comparisons, of 'a' or 'a|b'"
    )
    parser.add_argument(
        "--proportional",
        action="store_true",
        help="average over the other factors at the sample's mix, not equally",
    )
    parser.add_argument(
        "--interactions", action="store_true", help="test each pair that the formula lacks"
    )
    of_means = ["tukey", "dunnett", "scheffe", "games-howell"] if command == "aov" else []
    parser.add_argument(
        "--adjust",
        type=partial(respelt, "adjust"),
        choices=[*of_means, *_ADJUSTMENTS],
        help=f"the adjustment of --pairwise (default {[*of_means, 'holm'][0]})",
    )
    parser.add_argument("--control", metavar="LEVEL", help="compare each level with this one")
    if command == "catanova":
        _add_order_options(parser)
        parser.add_argument(
            "--effect-sizes",
            action="store_const",
            const=True,
            help="add each row's tau corrected for chance, with its interval",
        )
    else:
        parser.add_argument(
            "--cov-type",
            choices=["nonrobust", "HC0", "HC1", "HC2", "HC3", "unstructured", "spherical"],
            default="nonrobust",
            help="HC: unequal variances; with Error(), unstructured for repeated measures and "
            "spherical for randomized conditions",
        )
        parser.add_argument("--weights", metavar="COLUMN", help="the column of precision weights")
        parser.add_argument(
            "--contrasts",
            choices=["treatment", "sum", "helmert", "diff", "poly"],
            default="treatment",
            help="the coding of the coefficients",
        )
        parser.add_argument(
            "--effect-sizes",
            action="store_true",
            help="add eta and omega squared, and Cohen's d to --pairwise",
        )
        parser.add_argument(
            "--alternative", choices=["two-sided", "greater", "less"], help="of --pairwise"
        )
        parser.add_argument(
            "--back-transform",
            action="store_true",
            help="after a log, give geometric means and their ratios",
        )


def _add_screen_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--given", metavar="TERMS", help="terms to adjust every row for")
    parser.add_argument(
        "--adjust",
        type=partial(respelt, "adjust"),
        choices=_ADJUSTMENTS,
        default="bh",
        help="the adjustment for the number of rows (default bh)",
    )
    _add_order_options(parser)


def _add_order_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--ordered", action="store_true", help="the response is ordered")
    parser.add_argument(
        "--levels",
        nargs="+",
        metavar="LEVEL",
        help="its levels from lowest to highest, if needed",
    )


def _add_survey_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("survey design")
    group.add_argument("--survey-weights", metavar="COLUMN", help="the sampling weights")
    group.add_argument("--cluster", metavar="COLUMN", help="the first-stage clusters")
    group.add_argument("--strata", metavar="COLUMN", help="the strata")
    group.add_argument("--fpc", metavar="COLUMN", help="population sizes, or sampling fractions")
    group.add_argument(
        "--single-cluster",
        choices=["raise", "center", "certain"],
        help="what to do with a stratum of one cluster",
    )
    group.add_argument(
        "--replicates",
        nargs="+",
        metavar="COLUMN",
        help="the replicate weights: their columns, or one regular expression",
    )
    group.add_argument("--method", help="how they were made: brr, jackknife, sdr or bootstrap")
    group.add_argument("--fay", type=float, metavar="FACTOR", help="Fay's factor, for brr")
    group.add_argument(
        "--scale",
        nargs="+",
        type=float,
        metavar="NUMBER",
        help="the variance's constant in place of the method's, or one for each replicate",
    )
    group.add_argument("--df", type=float, metavar="N", help="the replicates' degrees of freedom")


def _add_output_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("output")
    formats = group.add_mutually_exclusive_group()
    formats.add_argument(
        "--json", dest="format", action="store_const", const="json", help="print strict JSON"
    )
    formats.add_argument(
        "--format", choices=["text", "markdown", "latex", "csv", "json"], help="what to print"
    )
    group.add_argument(
        "--digits", type=int, metavar="N", help="round the printed tables, for a paper"
    )
    group.add_argument("--report", metavar="OUT.html", help="also write a self-contained page")


def _add_table_options(parser: argparse.ArgumentParser) -> None:
    """Offer the choice of a test, and the tests' own options."""
    parser.add_argument(
        "--test",
        choices=_TESTS,
        help="by default chisq for two variables, cmh and simpson with '|', else none",
    )
    parser.add_argument(
        "--correction",
        action="store_true",
        default=None,
        help="correct for continuity (chisq, g, cmh, mcnemar)",
    )
    parser.add_argument(
        "--sampling",
        choices=["independence", "homogeneity"],
        help="how the cases were sampled (chisq, g)",
    )
    parser.add_argument(
        "--simulate", action="store_true", default=None, help="simulate the p-value (chisq, g, gof)"
    )
    parser.add_argument(
        "--alternative", choices=["two-sided", "greater", "less"], help="for a 2 x 2 table (fisher)"
    )
    parser.add_argument("--seed", type=int, help="the seed of a simulation (default 0)")
    parser.add_argument(
        "--event",
        metavar="LEVEL",
        help="the outcome whose rate is compared (simpson, ratios, risk-difference)",
    )
    parser.add_argument(
        "--versus",
        metavar="LEVEL",
        help="the group to compare with (ratios, risk-difference)",
    )
    parser.add_argument(
        "--alpha", type=float, help="one minus the confidence level of intervals (default 0.05)"
    )
    parser.add_argument(
        "--exact",
        action=argparse.BooleanOptionalAction,
        help="use the exact p-value, or the chi-square one (gof, mcnemar, cmh)",
    )
    parser.add_argument(
        "--mid-p", action="store_true", default=None, help="give the mid-p-value (fisher)"
    )
    parser.add_argument(
        "--marginal", action="store_true", default=None, help="compare only the margins (mcnemar)"
    )
    parser.add_argument(
        "--p",
        type=_numbers_by_level,
        metavar="NUMBERS",
        help="the probabilities or ratios, as red=1,pink=2,white=1 or in level order (gof)",
    )
    parser.add_argument(
        "--ddof", type=int, metavar="N", help="the parameters estimated to get --p (gof)"
    )
    parser.add_argument(
        "--scores",
        type=_numbers_by_level,
        action="append",
        metavar="NUMBERS",
        help="as low=0,high=5 or in level order; twice for the rows and then the columns (trend)",
    )
    parser.add_argument(
        "--totals",
        action="store_true",
        default=None,
        help="add the population's totals, under a survey (proportions)",
    )
    parser.add_argument(
        "--kappa-weights",
        dest="weights",
        choices=["linear", "quadratic"],
        help="weight kappa (association)",
    )


def _numbers_by_level(text: str) -> list[float] | dict[str, float]:
    """Read ``1,2,1`` or ``a=1,b=2``. An entry whose label has a comma goes in double quotes."""
    try:
        entries = [x.rpartition("=") for x in next(csv.reader([text], skipinitialspace=True))]
        numbers = [float(number) for _, _, number in entries]
    except (ValueError, csv.Error):
        entries, numbers = [], []
    labels = dict.fromkeys(label.strip() for label, sign, _ in entries if sign)
    if not numbers or len(labels) not in (0, len(numbers)):
        raise argparse.ArgumentTypeError(
            "write numbers such as 1,2,1, or name each level once, as in red=1,pink=2,white=1"
        )
    return dict(zip(labels, numbers, strict=True)) if labels else numbers


def _add_reading_options(parser: argparse.ArgumentParser) -> None:
    """Offer the options of `catformula.read_data` as flags."""
    # Only the flags that are given are passed on, so the defaults are defined once, in the reader.
    group = parser.add_argument_group("reading FILE", argument_default=argparse.SUPPRESS)
    group.add_argument("--sep", help="the separator: a character, 'tab' or 'space'")
    group.add_argument("--encoding", help="such as cp1251")
    group.add_argument("--decimal", metavar="MARK", help="the decimal mark: . or ,")
    group.add_argument("--header-row", type=int, metavar="N", help="the header's row, from 1")
    group.add_argument(
        "--skip-rows", nargs="*", type=int, metavar="N", help="rows to leave out, from 1"
    )
    group.add_argument(
        "--names", nargs="+", metavar="NAME", help="the columns, if there is no header"
    )
    group.add_argument(
        "--na",
        nargs="+",
        action="extend",
        metavar="MARK",
        help="codes or labels that mean missing (default NA); for one column, as in q1=8,9",
    )
    group.add_argument("--text", nargs="+", metavar="COLUMN", help="columns to read as labels")
    group.add_argument("--sheet", help="an Excel sheet's name, or its number from 1")
    group.add_argument("--fill-down", action="store_true", help="fill a pivot table's blank labels")
    group.add_argument("--keep-totals", action="store_true", help="keep Total rows and columns")
    group.add_argument(
        "--no-value-labels",
        dest="value_labels",
        action="store_false",
        help="keep Stata's or SPSS's codes",
    )
