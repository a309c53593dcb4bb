"""Decide, from all of a column's text, whether it holds numbers or labels."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from catformula._factor import Factor, describe_lookalikes, natural_key
from catformula._typing import Ints
from catformula.data.files.fields import NUMBER, QUOTED_NA, as_label, parse_numbers
from catformula.data.files.options import Notices, ReadOptions, option
from catformula.data.tally import COUNT_NAME
from catformula.errors import DataError, counted, listing

_CODE = re.compile(r"0[0-9]+|[0-9]{16,}")  # a number would lose the zeros or the last digits
_PLAIN_DECIMAL = re.compile(r"-?[0-9]+\.(?:[0-9]{1,2}|[0-9]{4,})")
_RANGE = re.compile(r"[0-9.,]+ ?([-–] ?[0-9.,]+|\+|(or|and) \w+)|[<>≤≥]=? ?[0-9.,]+")
_NOT_A_NUMBER = ("NaN", "nan", QUOTED_NA)
_NUMERIC_FORMS = ("whole", "code", ".", ",", "either .", "either ,")
_STRAY_SHARE = 0.05
_MOST_LABELS_KEPT = 10_000


@dataclass(frozen=True)
class ColumnType:
    """Numbers with a decimal mark, or labels if that is None."""

    decimal: str | None
    missing_marks: tuple[str, ...]

    def convert(self, column: Factor) -> Any:
        """Turn cleaned fields into an array of values."""
        fields = [None if text in self.missing_marks else text for text in column.levels.tolist()]
        if self.decimal is None:
            labels = [np.nan if text is None else as_label(text) for text in fields]
            return np.array(labels, dtype=object)[column.codes]
        numbers = parse_numbers((text or "" for text in fields), self.decimal)[column.codes]
        is_whole = np.all((np.abs(numbers) < 2**53) & (numbers == numbers.round()))
        return numbers.astype(np.int64) if is_whole else numbers


class ColumnSurvey:
    """Counts the forms that a column's fields take, over any number of batches."""

    def __init__(self, name: str, options: ReadOptions) -> None:
        self._name, self._options = name, options
        marks = ("NA",) if options.na is None else tuple(options.na)
        self._marks = ("", *marks, *([QUOTED_NA] if "NA" in (options.na or ()) else []))
        self._counts: Counter[str] = Counter()
        self._first: dict[str, tuple[str, int]] = {}
        self._labels: dict[str, None] = {}

    @property
    def decimal_marks(self) -> set[str]:
        """The decimal marks that some field leaves no doubt about, in a column of numbers."""
        return {mark for mark in ".," if self._counts[mark] and self._is_mostly_numbers}

    def add(self, column: Factor, row_numbers: Ints) -> None:
        """Take in one batch."""
        counts = np.bincount(column.codes, minlength=column.n_levels).tolist()
        for code, (text, count) in enumerate(zip(column.levels.tolist(), counts, strict=True)):
            form = self._form_of(text)
            self._counts[form] += count
            if form not in self._first:
                self._first[form] = (text, int(row_numbers[np.argmax(column.codes == code)]))
            if form == "word" and len(self._labels) < _MOST_LABELS_KEPT:
                self._labels[text] = None

    def decide(
        self, file_marks: set[str], separator: str | None, role: str | None, notices: Notices
    ) -> ColumnType:
        """Settle the type. `role` is "counts" or "numbers" if the analysis needs the column so."""
        if self._counts["NA"]:
            notices.add(
                f"NA was read as missing in {counted(self._counts['NA'], 'row')} of "
                f"{self._name!r}. To keep it as a label, set {option('na', [])}."
            )
        if self._holds_labels(role, notices):
            if doubt := describe_lookalikes(self._name, sorted(self._labels, key=natural_key)):
                notices.add(doubt)
            return ColumnType(None, self._marks)
        return ColumnType(self._decimal_mark(file_marks, separator, role, notices), self._marks)

    @property
    def _is_mostly_numbers(self) -> bool:
        numbers = sum(self._counts[form] for form in _NUMERIC_FORMS)
        return numbers > 0 and numbers >= self._counts["word"] + self._counts["range"]

    def _form_of(self, text: str) -> str:
        if text in self._marks:
            return "NA" if text == "NA" and self._options.na is None else "blank"
        if text.isascii() and text.isdigit():
            return "code" if _CODE.fullmatch(text) else "whole"
        if _PLAIN_DECIMAL.fullmatch(text):  # the commonest form, so it is tried first
            return "."
        if text in _NOT_A_NUMBER:
            return "NaN"
        marks = [mark for mark, pattern in NUMBER.items() if pattern.fullmatch(text)]
        if len(marks) == 2:
            return next((f"either {mark}" for mark in ".," if mark in text), "whole")
        return marks[0] if marks else "range" if _RANGE.fullmatch(text) else "word"

    def _holds_labels(self, role: str | None, notices: Notices) -> bool:
        counts = self._counts
        odd = counts["word"] + counts["range"]
        if self._name in self._options.text:
            return True
        if not self._is_mostly_numbers:
            return bool(odd or (counts["NaN"] and self._first["NaN"][0] == QUOTED_NA))
        has_decimals = any(counts[form] for form in (".", ",", "either .", "either ,"))
        if counts["code"] and not has_decimals and role is None:
            return True
        if not odd:
            return False
        text, row = self._first["word" if counts["word"] else "range"]
        found = f"Column {self._name!r} holds numbers, but row {row} has {listing([text])}"
        found += f" ({odd:,} such rows)" if odd > 1 else ""
        is_stray = odd <= max(1, _STRAY_SHARE * counts.total()) and (counts["word"] or has_decimals)
        remedy = (
            f"Correct it; or if it marks a missing value, set {option('na', ['NA', text])}; or if "
            f"the column holds labels, set {option('text', [self._name])}."
        )
        if is_stray or role is not None:
            raise DataError(f"{found}. {remedy}")
        notices.add(f"{found}, so the whole column was read as labels. {remedy}")
        return True

    def _decimal_mark(
        self, file_marks: set[str], separator: str | None, role: str | None, notices: Notices
    ) -> str:
        marks = self.decimal_marks
        stated = self._options.decimal
        if len(marks | {stated or next(iter(marks), ".")}) > 1:
            text, row = self._first["." if stated == "," else ","]
            other = (
                f"decimal is {stated!r}" if stated else f"others read like {self._first['.'][0]!r}"
            )
            raise DataError(
                f"Column {self._name!r} mixes decimal marks: row {row} has {text!r}, but {other}. "
                f"Use one mark throughout, or for labels set {option('text', [self._name])}."
            )
        if stated or marks:
            return stated or marks.pop()
        doubtful = [mark for mark in ",." if self._counts[f"either {mark}"]]
        if len(file_marks) == 1 and (separator != "," or file_marks == {"."}):
            return next(iter(file_marks))
        if not doubtful or (doubtful == ["."] and separator != ";"):
            return "."
        text, row = self._first[f"either {doubtful[0]}"]
        has_small_counts = separator == "," and self._counts["whole"]
        holds_counts = role == "counts" or COUNT_NAME.fullmatch(self._name)
        if len(doubtful) == 1 and (holds_counts or has_small_counts):
            decimal = "." if doubtful == [","] else ","
            notices.add(
                f"In column {self._name!r}, {text!r} was read as a whole number with a thousands "
                f"separator. If it is a decimal, set {option('decimal', doubtful[0])}."
            )
            return decimal
        raise DataError(
            f"Is {text!r}, in row {row} of column {self._name!r}, a decimal or over a thousand? "
            f"Name the file's decimal mark: {option('decimal', '.')} or {option('decimal', ',')}."
        )
