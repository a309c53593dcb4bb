"""The form of one field: a kind of number, something like a number, or a word."""

import re
import string
from collections.abc import Iterable
from typing import Any

import numpy as np

from catformula.core.types import Bools
from catformula.data.files.fields import NUMBER, QUOTED_NA, UNCALCULATED, UNREADABLE

# A mark names a number that has it as its decimal mark; "either" is one such as 1,234.
NUMERIC_FORMS = ("whole", "code", ".", ",", "either .", "either ,")

_CODE = re.compile(r"0[0-9]+|[0-9]{16,}")  # a number would lose the zeros or the last digits
_PLAIN_DECIMAL = re.compile(r"-?[0-9]+\.(?:[0-9]{1,2}|[0-9]{4,})")
_RANGE = re.compile(r"[0-9.,]+ ?([-–] ?[0-9.,]+|\+|(or|and) \w+)|[<>≤≥]=? ?[0-9.,]+")
_ACCOUNTING = re.compile(r"\([0-9][0-9.,]*\)|[0-9][0-9.,]*-")  # may be negative, or may be a label
_NOT_A_NUMBER = ("NaN", "nan", QUOTED_NA)
_FEW_TEXTS = 100
_WORD_OPENINGS = [ord(letter) for letter in string.ascii_letters if letter not in "INin"]
_DATE_MARKS = ((4, 7, "-"), (1, 3, "/"), (1, 4, "/"), (2, 4, "/"), (2, 5, "/"))


def form_of(text: str) -> str:
    """Name the form of a cleaned field that is not missing."""
    if text.isascii() and text.isdigit():
        return "code" if _CODE.fullmatch(text) else "whole"
    if _PLAIN_DECIMAL.fullmatch(text):  # the commonest form, so it is tried first
        return "."
    if text in _NOT_A_NUMBER:
        return "NaN"
    if UNREADABLE in text or text == UNCALCULATED:
        return "unreadable" if UNREADABLE in text else "uncalculated"
    marks = [mark for mark, pattern in NUMBER.items() if pattern.fullmatch(text)]
    if len(marks) == 2:
        return next((f"either {mark}" for mark in ".," if mark in text), "whole")
    if marks:
        return marks[0]
    return (
        "accounting"
        if _ACCOUNTING.fullmatch(text)
        else "range"
        if _RANGE.fullmatch(text)
        else "word"
    )


def plain_words(texts: Any, joined: str, missing_marks: Iterable[str]) -> Bools:
    """Mark at once the IDs, comments and dates whose first characters show them to be words."""
    if len(texts) <= _FEW_TEXTS or UNREADABLE in joined:
        return np.zeros(len(texts), dtype=bool)
    letters = np.frombuffer(f"{joined}\n".encode(errors="replace"), np.uint8)
    ends = np.flatnonzero(letters == ord("\n"))
    if len(ends) != len(texts):  # some have several lines
        return plain_words(texts, "\n".join(t.replace("\n", " ") for t in texts), missing_marks)
    starts = np.append(0, ends[:-1] + 1)
    is_word: Bools = np.isin(letters[starts], _WORD_OPENINGS, kind="table")
    for first, second, mark in () if is_word.all() else _DATE_MARKS:
        marks = letters[np.minimum(starts + np.array([[first], [second]]), ends)]
        is_word |= np.all(marks == ord(mark), axis=0)
    for mark in missing_marks:
        if mark and mark in joined:
            is_word &= texts != mark
    return is_word
