"""Split delimited text into records."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from itertools import islice
from typing import Any

from catformula.data.files.fields import QUOTED_NA, Record
from catformula.data.files.options import WHITESPACE, Notices, ReadOptions, option
from catformula.data.files.streams import Stream
from catformula.errors import DataError

_SAMPLE_LINES = 200
_SEPARATORS = ("\t", ";", "|", ",")  # on a tie, commas are likelier to be inside the values
_DECLARED_SEPARATOR = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
_QUOTED_NA = re.compile(r'(?<!")"NA"(?!")')
_SPACED_FIELD = re.compile(r'"((?:[^"\\]|\\.|"")*+)"(?=\s|$)|(\S+)')
# In a table laid out for the eye, two spaces part the columns and one parts a label's words.
_ALIGNED = "aligned"
_ALIGNED_FIELD = re.compile(r"()(\S+(?: \S+)*)")
_RULE = re.compile(r"\s*[-=_─]{3}[-=_─+\s]*")
_COMMA_OUTSIDE_NUMBER = re.compile(r"(?<![0-9]),|,(?![0-9])")


class DelimitedText:
    """The records of a CSV, TSV or whitespace-separated file."""

    def __init__(self, stream: Stream, options: ReadOptions, notices: Notices) -> None:
        self._stream, self._notices = stream, notices
        self._encoding = options.encoding or stream.find_encoding(notices)
        lines: Any = self._lines()
        with closing(lines):
            sample = list(islice(lines, _SAMPLE_LINES))
        declared = _DECLARED_SEPARATOR.fullmatch(sample[0]) if sample else None
        self._declaration_lines = 1 if declared else 0
        stated = ReadOptions(sep=declared.group(1)).sep if declared else None
        self._splitter = options.sep or stated or _find_separator(sample)
        self.separator = WHITESPACE if self._splitter == _ALIGNED else self._splitter

    def __iter__(self) -> Iterator[Record]:
        lines: Any = self._lines()
        with closing(lines):
            records = _split(lines, self._splitter, self._notices, self._stream.name)
            yield from islice(records, self._declaration_lines, None)

    def _lines(self) -> Iterator[str]:
        with (
            self._stream.reading(),
            self._stream.open() as file,
            io.TextIOWrapper(file, self._encoding) as text,
        ):
            try:
                yield text.readline().removeprefix("\ufeff")
                yield from text
            except UnicodeError as error:
                raise DataError(
                    f"{self._stream.name} is not {self._encoding} text throughout. If it is a "
                    f"text file, set {option('encoding')}."
                ) from error


def _split(lines: Iterable[str], separator: str, notices: Notices, name: str) -> Iterator[Record]:
    lines = _mark_quotes(lines, separator)
    if separator in (WHITESPACE, _ALIGNED):
        pattern = _SPACED_FIELD if separator == WHITESPACE else _ALIGNED_FIELD
        for number, line in enumerate(lines, 1):
            found = [] if _RULE.fullmatch(line) else pattern.findall(line)
            yield number, [bare or re.sub(r'[\\"](["\\])', r"\1", text) for text, bare in found]
        return
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    number, has_warned = 1, False
    try:
        for fields in reader:
            if reader.line_num > number and not has_warned:
                has_warned = True
                notices.add(
                    f"A quoted value runs from line {number} to line {reader.line_num} of {name}. "
                    "If these are separate rows, remove the stray quotation marks."
                )
            yield number, fields
            number = reader.line_num + 1
    except csv.Error as error:
        raise DataError(
            f"Cannot read line {number} of {name}: {error}. Look there for a quotation mark that "
            f"is never closed, or set {option('sep')}."
        ) from None


def _mark_quotes(lines: Iterable[str], separator: str) -> Iterator[str]:
    """Keep what the csv module would lose or refuse: quotes around NA, and spaces after quotes."""
    padding = re.compile(rf'" +(?={re.escape(separator)}|$)')
    for line in lines:
        if '"' in line:
            if '"NA"' in line:
                line = _QUOTED_NA.sub(f'"{QUOTED_NA}"', line)
            if '" ' in line and separator != WHITESPACE:
                line = padding.sub('"', line)
        yield line


def _find_separator(sample: list[str]) -> str:
    """Pick the separator that gives the most lines the same number of fields."""
    lines = [line for line in sample if line.strip() and not _RULE.fullmatch(line)]
    agreement = {separator: _agreement(lines, separator) for separator in _SEPARATORS}
    if not any(map(_COMMA_OUTSIDE_NUMBER.search, lines)) and lines and "," not in lines[0]:
        del agreement[","]  # they are all decimal commas or thousands separators
    best = max(agreement, key=agreement.__getitem__)
    spaced = _agreement(lines, WHITESPACE)
    if agreement[best] >= 0.3 or (agreement[best] > 0 and spaced < 0.5):
        return best
    if _agreement(lines, _ALIGNED) >= max(spaced, 0.5) and _has_uneven_labels(lines):
        return _ALIGNED
    # One name above labels with spaces in them is one column, which a tab leaves whole.
    is_one_column = len("".join(lines[:1]).split()) < 2 and not re.search(r'["0-9]', "".join(lines))
    return WHITESPACE if spaced >= 0.5 and not is_one_column else "\t"


def _has_uneven_labels(lines: list[str]) -> bool:
    """Tell whether splitting at every space would cut the aligned columns in different places."""
    words = {tuple(field.count(" ") for _, field in _ALIGNED_FIELD.findall(line)) for line in lines}
    return len(words) > 1 and any(map(any, words)) and not any('"' in line for line in lines)


def _agreement(lines: list[str], separator: str) -> float:
    widths: Counter[int] = Counter()
    for line in lines:
        with suppress(DataError):
            records = _split([line], separator, Notices(quiet=True), "")
            widths.update(len(fields) for _, fields in records if len(fields) > 1)
    return max(widths.values(), default=0) / max(len(lines), 1)
