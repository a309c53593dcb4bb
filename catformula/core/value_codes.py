"""The codes behind a variable's value labels, and which of them seem to mark missing answers."""

from itertools import takewhile

import numpy as np
import pandas as pd

from catformula.core.factor import Factor, is_off_scale, plain_words
from catformula.core.guesses import (
    CODE_AMONG_WORDS,
    MISSING_CODE,
    NEGATIVE_CODE_RATIO,
    NO_ANSWER_WORDS,
    OPEN_ENDED_LABEL,
    STRAY_CODE_GAP,
)
from catformula.core.types import Bools, Floats
from catformula.errors import listing


def describe_codes(name: str, column: Factor) -> str:
    """Say that a variable's codes were used as numbers, and list those that have labels."""
    labelled = listing(_labelled_codes(column.without_unused_levels()).values())
    among = f", among them {labelled}" if labelled else ""
    return (
        f"The codes of {name!r} were used as numbers{among}. If one marks a missing answer, read "
        "the file with na=, or leave it out with subset=."
    )


def describe_stray_codes(name: str, column: Factor) -> list[str]:
    """Give the warning for codes that are used as numbers but seem to mark missing answers.

    Their labels are such as "Don't know", or they are such as 99 and far from the other codes.
    """
    if column.scores is None:
        return []
    used = column.without_unused_levels()
    assert used.scores is not None
    labelled = _labelled_codes(used)
    is_stray = look_missing(used) | np.array(list(map(is_off_scale, used.levels)), bool)
    strays = set(used.scores[is_stray].tolist()).intersection(labelled)
    if not strays:
        return []
    codes = ", ".join(spell_code(code) for code in sorted(strays))
    return [
        f"The codes of {name!r} were used as numbers, and with them "
        f"{listing(labelled[code] for code in sorted(strays))}. If that marks a missing answer, "
        f"read the file with na=[{codes}] (--na), or leave it out with subset=."
    ]


def _labelled_codes(column: Factor) -> dict[float, str]:
    assert column.scores is not None
    pairs = zip(column.scores.tolist(), column.levels, strict=True)
    return {code: f"{spell_code(code)} = {x}" for code, x in pairs if spell_code(code) != x}


def look_missing(column: Factor) -> Bools:
    """Mark the levels that seem to mean "refused", "don't know" or the like. All must be in use."""
    is_marked = np.array([says_no_answer(x) for x in column.levels], bool)
    if column.scores is not None:
        numbers = column.scores
    elif column.kind in ("number", "text"):
        numbers = np.asarray(pd.to_numeric(column.levels, errors="coerce"), dtype=float)
    else:
        return is_marked
    values = np.unique(numbers[np.isfinite(numbers)])
    if 2 * len(values) <= len(numbers):  # Among words, a code stands out by itself.
        return is_marked | np.array(
            [bool(CODE_AMONG_WORDS.fullmatch(str(x))) for x in column.levels], bool
        )
    is_far = np.isin(numbers, _far_codes(values))
    if column.scores is not None:
        is_far[is_far] = [not OPEN_ENDED_LABEL.search(label) for label in column.levels[is_far]]
    return is_marked | is_far


def says_no_answer(label: object) -> bool:
    """Tell whether a label is such as "Refused" or "Don't know"."""
    words = plain_words(label)
    return bool(NO_ANSWER_WORDS.search(words)) or (is_off_scale(label) and "other" not in words)


def _far_codes(values: Floats) -> Floats:
    """Give the codes, at either end of some sorted values, that lie apart from all the rest."""

    def n_codes(end: Floats) -> int:
        return len(list(takewhile(MISSING_CODE.fullmatch, map(spell_code, end))))

    negative, rest = values[values < 0], values[values >= 0]
    if len(rest) < 2:
        return values[:0]
    # A scale that is symmetric about zero has negative values of its own.
    if n_codes(negative) < len(negative) or -values[0] == values[-1]:
        negative = values[:0]
    high = values[:0]
    for start in range(max(len(rest) - n_codes(rest[::-1]), 2), len(rest)):
        all_nines = float("9" * len(spell_code(rest[start])))
        margin = 1 if all_nines in rest else STRAY_CODE_GAP
        if rest[start] - rest[start - 1] > margin * np.diff(rest[:start]).max():
            rest, high = rest[:start], rest[start:]
            break
    if not len(negative):
        return high
    is_apart = np.diff(np.append(negative, rest[0])).max() > np.diff(rest).max()
    is_small = rest[-1] >= -NEGATIVE_CODE_RATIO * negative[0]
    return np.append(negative, high) if is_apart or is_small else high


def spell_code(code: object) -> str:
    """Write a code as its file shows it, with no decimal point if it is whole."""
    return str(code).removesuffix(".0")


def is_mostly_unlabelled(factor: Factor) -> bool:
    """Tell whether most values of a variable with value labels have none, as those of an age do."""
    if factor.scores is None:
        return False
    return bool(
        np.mean(pd.to_numeric(factor.levels.astype(str), errors="coerce") == factor.scores) > 0.5
    )
