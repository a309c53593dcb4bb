"""The command's arguments and help. Imports nothing heavy."""

import argparse
from collections.abc import Sequence
from typing import Any

from catformula._version import __version__

_EXAMPLES = {
    "catanova": [
        '"Move ~ Race + Gender + Location" --dataset move',
        '"Vote ~ Region * Age" survey.xlsx --type 2 --report vote.html',
        '"cbind(Yes, No) ~ Group" table.csv --json',
    ],
    "aov": [
        '"Sales ~ factor(Design)" --dataset kenton',
        '"log(Yield) ~ Block + Variety" trial.csv --format latex',
    ],
    "table": [
        '"Outcome ~ Doctor | Condition" --dataset doctors',
        '"Guess ~ Poured" --dataset tea --test fisher --alternative greater',
        '"~ Smoker + Disease" cases.csv',
    ],
}
_PURPOSES = {
    "catanova": "decompose the variation of a categorical response",
    "aov": "analyse the variance of a numeric response",
    "table": "tabulate and test a contingency table",
}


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
        command = commands.add_parser(
            name,
            help=purpose,
            description=f"{purpose.capitalize()}.",
            usage="%(prog)s FORMULA (FILE | --dataset NAME) [options]",
            **_help_layout({name: _EXAMPLES[name]}),
        )
        _add_data_options(command)
        (_add_table_options if name == "table" else _add_model_options)(command, name)
        _add_output_options(command)
        _add_reading_options(command)
    commands.add_parser("datasets", help="list the bundled data sets and their sources")

    options, extra = parser.parse_known_args(arguments)
    if options.command != "datasets":
        command = commands.choices[options.command]
        # Before Python 3.13, argparse misses an optional FILE that follows an option.
        if options.file is None and len(extra) == 1 and (extra[0] == "-" or extra[0][:1] != "-"):
            options.file = extra.pop()
        if "~" not in options.formula and "~" in (options.file or "")[1:]:
            command.error("the FORMULA comes before the FILE")
        if not extra and (options.file is None) == (options.dataset is None):
            command.error("give either a FILE ('-' for standard input) or --dataset NAME")
    if extra:
        parser.error(f"unrecognized arguments: {' '.join(extra)} (put the formula in quotes)")
    return options


def _help_layout(examples: dict[str, list[str]]) -> dict[str, Any]:
    lines = [f"  catformula {name} {line}" for name, group in examples.items() for line in group]
    return {
        "epilog": "\n".join(["examples:", *lines]),
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        "allow_abbrev": False,  # a later option would break a script that abbreviates
    }


def _add_data_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("formula", metavar="FORMULA", help="an R-style formula, in quotes")
    parser.add_argument(
        "file",
        metavar="FILE",
        nargs="?",
        help="text, xlsx, Parquet, Stata or SPSS; - for standard input",
    )
    parser.add_argument("--dataset", metavar="NAME", help="a bundled data set, with its counts")
    parser.add_argument("--freq", metavar="COLUMN", help="the column that counts each row's cases")
    parser.add_argument(
        "--missing",
        choices=["drop", "raise", "level"],
        default="drop",
        help="what to do with incomplete rows",
    )


def _add_model_options(parser: argparse.ArgumentParser, command: str) -> None:
    parser.add_argument(
        "--type", type=int, choices=[1, 2, 3], default=1, help="the type of table (default 1)"
    )
    if command == "aov":
        parser.add_argument("--weights", metavar="COLUMN", help="the column of precision weights")
        parser.add_argument(
            "--contrasts",
            choices=["treatment", "sum", "helmert", "diff", "poly"],
            default="treatment",
            help="the coding of the coefficients",
        )
        parser.add_argument("--effect-sizes", action="store_true", help="add eta and omega squared")


def _add_table_options(parser: argparse.ArgumentParser, _: str) -> None:
    parser.add_argument(
        "--test",
        choices=["chisq", "g", "fisher", "cmh", "simpson", "none"],
        help="by default chisq for two variables, cmh and simpson with '|', else none",
    )
    parser.add_argument(
        "--correction",
        action="store_true",
        default=None,
        help="correct for continuity (chisq, g, cmh)",
    )
    parser.add_argument(
        "--sampling",
        choices=["independence", "homogeneity"],
        help="how the cases were sampled (chisq, g)",
    )
    parser.add_argument(
        "--simulate", action="store_true", default=None, help="simulate the p-value (chisq, g)"
    )
    parser.add_argument(
        "--alternative", choices=["two-sided", "greater", "less"], help="for a 2 x 2 table (fisher)"
    )
    parser.add_argument("--seed", type=int, help="the seed of a simulation (default 0)")
    parser.add_argument(
        "--event", metavar="LEVEL", help="the outcome whose rate is compared (simpson)"
    )


def _add_output_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("output")
    formats = group.add_mutually_exclusive_group()
    formats.add_argument(
        "--json", dest="format", action="store_const", const="json", help="print strict JSON"
    )
    formats.add_argument(
        "--format", choices=["text", "markdown", "latex", "csv", "json"], help="what to print"
    )
    group.add_argument("--report", metavar="OUT.html", help="also write a self-contained page")


def _add_reading_options(parser: argparse.ArgumentParser) -> None:
    # Only what is given is passed on, so the defaults stand once, in the reader.
    group = parser.add_argument_group("reading FILE", argument_default=argparse.SUPPRESS)
    group.add_argument("--sep", help="the separator: a character, 'tab' or 'space'")
    group.add_argument("--encoding", help="such as cp1251")
    group.add_argument("--decimal", metavar="MARK", help="the decimal mark: . or ,")
    group.add_argument("--header-row", type=int, metavar="N", help="the header's row, from 1")
    group.add_argument(
        "--names", nargs="+", metavar="NAME", help="the columns, if there is no header"
    )
    group.add_argument(
        "--na", nargs="+", metavar="MARK", help="marks of a missing value (default NA)"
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
