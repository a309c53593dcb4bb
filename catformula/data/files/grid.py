"""The body of a text or Excel table, in batches of columns that are still text."""

from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from itertools import chain, count, islice
from typing import Any

import numpy as np
import pandas as pd

from catformula._factor import Factor
from catformula._progress import progress_bar
from catformula._typing import Bools, Ints
from catformula.data.files.fields import Record, clean
from catformula.data.files.layout import find_layout, is_note
from catformula.data.files.options import WHITESPACE, Notices, ReadOptions, option
from catformula.errors import DataError, counted, listing

_HEAD_RECORDS = 1000
_TAIL_RECORDS = 30
_BATCH_FIELDS = 500_000
_MOST_FIELDS_HELD = 4_000_000


@dataclass(frozen=True)
class Batch:
    """Some rows: their numbers in the file, and their raw fields."""

    numbers: Ints
    fields: Any
    _columns: dict[int, Factor] = field(default_factory=dict)

    def column(self, position: int) -> Factor:
        """Get a column's cleaned fields; a blank one is the level ``""``."""
        if position not in self._columns:
            codes, raw = _factorize(self.fields[:, position].tolist())
            levels = list(map(clean, raw))
            if levels != raw:
                merged, levels = _factorize(levels)
                codes = merged[codes]
            self._columns[position] = Factor(codes, pd.Index(levels, dtype=object))
        return self._columns[position]

    def take(self, rows: Bools) -> "Batch":
        """Select rows."""
        return self if rows.all() else Batch(self.numbers[rows], self.fields[rows])


class Grid:
    """A table of text that can be passed over many times; a small one is parsed only once."""

    def __init__(
        self,
        records: Iterable[Record],
        separator: str | None,
        options: ReadOptions,
        notices: Notices,
    ) -> None:
        self._records, self.separator, self._notices = records, separator, notices
        self._held: list[Batch] | None = None
        head = list(islice(records, _HEAD_RECORDS + (options.header_row or 0)))
        self._layout = find_layout(head, separator, options, notices)
        self.names = self._layout.names
        batches: Any = self.batches()
        with closing(batches):
            first = next(batches, None)
        if first is None:
            raise DataError("The file has a header but no rows of data.")
        self.head: Batch = first.take(np.arange(len(first.numbers)) < _HEAD_RECORDS)

    def batches(self) -> Iterator[Batch]:
        """Pass over the rows."""
        if self._held is not None:
            yield from self._held
            return
        held: list[Batch] | None = []
        n_fields = 0
        with progress_bar(None, "Reading", "rows") as bar:
            for batch, is_last in self._parse():
                n_fields += batch.fields.size
                held = None if held is None or n_fields > _MOST_FIELDS_HELD else [*held, batch]
                if is_last:
                    self._held = held
                bar.update(len(batch.numbers))
                yield batch

    def _parse(self) -> Iterator[tuple[Batch, bool]]:
        oddities: dict[str, list[int]] = {"short": [], "header": []}
        first_row = self._layout.first_row
        records = (
            (number, fields)
            for number, fields in self._records
            if number >= first_row and fields and (clean(fields[0]) or any(map(clean, fields)))
        )
        # Records become arrays a few at a time: many live lists keep the garbage collector busy.
        pieces: list[Batch] = []
        pending = list(islice(records, _HEAD_RECORDS))
        while len(following := list(islice(records, _HEAD_RECORDS))) > _TAIL_RECORDS:
            pieces.append(self._square(pending, oddities))
            pending = following
            if len(pieces) * _HEAD_RECORDS * len(self.names) >= _BATCH_FIELDS:
                yield _join(pieces), False
                pieces = []
        last = _join([*pieces, self._square(self._without_notes(pending + following), oddities)])
        self._report(oddities)
        if len(last.numbers):
            yield last, True

    def _without_notes(self, records: list[Record]) -> list[Record]:
        end = len(records)
        while end > max(1, len(records) - _TAIL_RECORDS):
            above = {clean(fields[0]) for _, fields in records[: end - 1]}
            if not is_note(
                records[end - 1][1], len(self.names), above, self.separator == WHITESPACE
            ):
                break
            end -= 1
        if end < len(records):
            number, fields = records[end]
            self._notices.add(
                f"Skipped {counted(len(records) - end, 'row')} below the data as a note, from row "
                f"{number}: {listing([' '.join(filter(None, fields))])}."
            )
        return records[:end]

    def _square(self, records: list[Record], oddities: dict[str, list[int]]) -> Batch:
        """Give every row one field per column, or refuse."""
        width, header = len(self.names), self._layout.header
        numbers, rows = [], []
        for number, fields in records:
            if fields == header:
                oddities["header"].append(number)
                continue
            if len(fields) != width:
                if any(map(clean, fields[width:])) or self.separator == WHITESPACE:
                    raise DataError(
                        f"Row {number} has {counted(len(fields), 'field')} where the header has "
                        f"{width}. Put a value that holds the separator {self.separator!r} in "
                        f"quotes, or set {option('sep')} or {option('header_row')}."
                    )
                if any(self.names[len(fields) :]):
                    oddities["short"].append(number)
                fields = (fields + [""] * width)[:width]
            numbers.append(number)
            rows.append(fields)
        flat = np.fromiter(chain.from_iterable(rows), object, len(rows) * width)
        return Batch(np.array(numbers, dtype=int), flat.reshape(-1, width))

    def _report(self, oddities: dict[str, list[int]]) -> None:
        if short := oddities["short"]:
            self._notices.add(
                f"{counted(len(short), 'row')} had too few fields, the first being row {short[0]}. "
                "The last columns were read as missing there."
            )
        if repeats := oddities["header"]:
            self._notices.add(
                f"Skipped {counted(len(repeats), 'repeat')} of the header, from row {repeats[0]}."
            )


def _join(pieces: list[Batch]) -> Batch:
    return Batch(np.concatenate([p.numbers for p in pieces]), np.vstack([p.fields for p in pieces]))


def _factorize(texts: Any) -> tuple[Ints, list[str]]:
    """Encode the distinct texts; pandas' own factorize reads each only as far as a NUL."""
    numbers = dict(zip(dict.fromkeys(texts), count()))
    return np.fromiter(map(numbers.__getitem__, texts), np.int32, len(texts)), list(numbers)
