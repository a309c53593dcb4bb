"""The exceptions and the warnings that catformula raises."""

import difflib
import inspect
import os
import unicodedata
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice
from typing import TypeAlias


class CatformulaError(ValueError):
    """The root of every error that bad input causes."""


class FormulaError(CatformulaError):
    """A formula cannot be read, or does not fit the data."""


class DataError(CatformulaError):
    """The data or the file cannot be analysed as it stands."""


class DesignError(CatformulaError):
    """The observed cells cannot answer the question that was asked."""


class OptionError(CatformulaError):
    """An argument has a value that it cannot take."""


class LimitError(CatformulaError):
    """The input is past a documented size limit."""


class MissingExtraError(CatformulaError, ImportError):
    """The input needs an optional library that is not installed."""


class CatformulaWarning(UserWarning):
    """The root of every warning: a result was computed, but it needs a second look."""


class ReaderWarning(CatformulaWarning):
    """The reader left out part of a file, or assumed how it is written."""


class DataWarning(CatformulaWarning):
    """Rows or levels were left out, or the data may not mean what it was taken to mean."""


class StatisticalWarning(CatformulaWarning):
    """A test, an interval or an estimate may mislead on this data."""


_PACKAGE_FOLDER = os.path.dirname(__file__) + os.sep
_CONTEXT_CHARACTERS = 60
_MOST_WARNINGS = 5
Listener: TypeAlias = Callable[[type[CatformulaWarning], str], object]
_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


@contextmanager
def warnings_to(listener: Listener) -> Iterator[None]:
    """Hand this thread's warnings to `listener`, leaving alone the filters that threads share."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def gathered_warnings() -> Iterator[dict[str, type[CatformulaWarning]]]:
    """Collect the warnings of a loop over many columns, and then issue only the first few."""
    warned: dict[str, type[CatformulaWarning]] = {}
    with warnings_to(lambda category, note: warned.setdefault(note, category)):
        yield warned
    for note, category in islice(warned.items(), _MOST_WARNINGS):
        warn(category, note)
    if (n_more := len(warned) - _MOST_WARNINGS) > 0:
        warn(CatformulaWarning, f"There are {n_more:,} more warnings; the footnotes have them.")


def warn(category: type[CatformulaWarning], message: str) -> None:
    """Issue a warning that points at the caller's own line. See also `Notes.warn`."""
    if listener := _listener.get():
        listener(category, message)
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and (
        frame.f_code.co_filename.startswith(_PACKAGE_FOLDER)
        or frame.f_globals.get("__name__") in ("functools", "contextlib")
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def error_at(formula: str, span: tuple[int, int], message: str) -> FormulaError:
    """Build an error that shows the formula with carets under `span`."""
    start, end = span[0], min(span[1], span[0] + _CONTEXT_CHARACTERS)
    first, last = max(0, start - _CONTEXT_CHARACTERS), end + _CONTEXT_CHARACTERS
    line = "".join(letter if letter.isprintable() else " " for letter in formula[:last])
    before = ("..." if first else "") + line[first:start]
    shown = before + line[start:] + ("..." if last < len(formula) else "")
    carets = " " * printed_width(before) + "^" * max(1, printed_width(line[start:end]))
    return FormulaError(f"{message}\n    {shown}\n    {carets}")


def printed_width(text: str) -> int:
    """Count the terminal columns that `text` takes."""
    if text.isascii():
        return len(text)
    spacing = (letter for letter in text if not unicodedata.combining(letter))
    return sum(2 if unicodedata.east_asian_width(letter) in "WF" else 1 for letter in spacing)


def listing(items: Iterable[object], most: int = 8) -> str:
    """Quote a few items for a message: ``'a', 'b' and 3 more``."""
    quoted = [repr(str(item)[:_CONTEXT_CHARACTERS]) for item in items]
    more = f" and {len(quoted) - most:,} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + more


def counted(number: float, noun: str) -> str:
    """Write a count with its noun: ``1 row``, ``4,518 rows``."""
    digits = f"{number:,.0f}" if float(number).is_integer() else f"{number:,.10g}"
    return f"{digits} {noun}" + ("" if number == 1 else "s")


def suggestion(name: object, choices: Iterable[object]) -> str:
    """Name the nearest choice, or failing that list the choices."""
    names = [str(choice) for choice in choices]
    by_lower_case = {choice.lower(): choice for choice in names}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1)
    if nearest:
        return f"Did you mean {by_lower_case[nearest[0]]!r}?"
    return f"Choose from {listing(names, 12)}." if names else "There is none to choose from."
