"""Checks on the arguments that many functions share."""

import importlib
import numbers
from collections.abc import Collection
from types import ModuleType
from typing import Any

import numpy as np

from catformula.core.factor import find_level
from catformula.errors import MissingExtraError, OptionError, suggestion

MOST_DECIMALS = 15


def check_choice(name: str, value: object, choices: Collection[object]) -> None:
    """Require `value` to be one of `choices`."""
    is_plain = isinstance(value, str | numbers.Real | np.bool_ | None)
    if not (is_plain and value in list(choices)):
        allowed = ", ".join(repr(choice) for choice in choices)
        given = repr(value) if is_plain else f"a {type(value).__name__}"
        raise OptionError(f"{name} must be one of {allowed}, not {given}.")


def check_flag(name: str, value: object) -> None:
    """Require True or False, so that a word such as "no" is not taken for True."""
    check_choice(name, value, (False, True))


def check_alpha(alpha: float) -> None:
    """Require an error rate strictly between 0 and 1."""
    if not (isinstance(alpha, numbers.Real) and 0 < alpha < 1):
        raise OptionError(
            f"alpha must lie between 0 and 1, not {alpha!r}. For 95% intervals give 0.05."
        )


def check_whole(name: str, value: int, least: int = 1) -> None:
    """Require a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or value < least:
        raise OptionError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def check_digits(digits: int | None) -> None:
    """Require None, or a number of decimals that a float can have."""
    is_whole = isinstance(digits, numbers.Integral) and not isinstance(digits, bool)
    if digits is not None and not (is_whole and 0 <= digits <= MOST_DECIMALS):
        raise OptionError(
            f"digits must be a whole number from 0 to {MOST_DECIMALS}, not {digits!r}."
        )


def seeded_generator(seed: int | None) -> np.random.Generator:
    """Make the random generator for a `seed` argument."""
    if seed is not None:
        check_whole("seed", seed, least=0)
    return np.random.default_rng(seed)


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional library, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        library = module.partition(".")[0]
        raise MissingExtraError(
            f"{purpose} needs {library}. Run: pip install {library} "
            f"(it is catformula's '{extra}' extra)."
        ) from error


def position_of(option: str, label: Any, labels: Collection[object]) -> int:
    """Find the level that an option names, by its value or by how it prints."""
    if (position := find_level(label, labels)) is not None:
        return position
    raise OptionError(f"{option}={label!r} is not a level. {suggestion(label, labels)}")
