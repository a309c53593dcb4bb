"""The ``catformula`` command."""

import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from catformula.cli.arguments import parse_arguments
from catformula.errors import CatformulaError, CatformulaWarning

_BAD_INPUT, _INTERRUPTED, _CLOSED_PIPE = 2, 130, 141


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a terminal may lack a label's letters
    try:
        try:
            _run(arguments)
        finally:
            sys.stdout.flush()
    except CatformulaError as error:
        print(f"catformula: error: {error}", file=sys.stderr)
        return _BAD_INPUT
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:
        # Python flushes once more as it exits, and would complain of the pipe again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _CLOSED_PIPE
    return 0


def _run(arguments: Sequence[str] | None) -> None:
    options = parse_arguments(arguments)
    from catformula.cli.commands import run  # only now, so that --help needs no numeric library

    with warnings.catch_warnings():
        warnings.simplefilter("default", CatformulaWarning)
        warnings.showwarning = _show_notice
        print(run(options))


def _show_notice(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"catformula: notice: {message}", file=sys.stderr)
