"""Find the "Total" rows and columns of a printed table, by checking that they add up."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from catformula._typing import Bools, Floats
from catformula.data.files.fields import clean, is_number, parse_numbers
from catformula.data.files.grid import Batch
from catformula.data.files.options import Notices, option
from catformula.errors import counted

Batches: TypeAlias = Callable[[], Iterator[Batch]]

# "Black Total" is how a pivot table labels the subtotal of Black.
_TOTAL = re.compile(
    r"(?:(?:grand|row|column|sub)[ -]?|(?P<group>.+) )?total[se]?:?|totals? \(.*\)"
    r"|(?P<weak>all|sum|overall|summe|gesamt|insgesamt|ensemble|totaal)",
    re.IGNORECASE,
)
_LETTERS = re.compile("[a-zA-Z]{3}")
_MOST_CANDIDATES = 500
_MOST_ROUNDING = 0.005
# Smaller counts add up by chance too often for that to mean anything.
LEAST_TELLING_TOTAL = 20


def rows_labelled_total(batch: Batch) -> Bools:
    """Mark the rows in which any field reads like "Total"."""
    is_labelled = np.zeros(len(batch.numbers), dtype=bool)
    for column in batch.fields.T:
        distinct = set(column.tolist())
        labels = distinct if _LETTERS.search("\n".join(distinct)) else set()
        if found := {text for text in labels if _TOTAL.fullmatch(clean(text))}:
            is_labelled |= np.array([text in found for text in column])
    return is_labelled


def find_total_rows(batches: Batches, notices: Notices) -> list[int]:
    """Return the numbers of the rows that hold the totals of other rows."""
    candidates: list[_Candidate] = []
    for batch in batches():
        labelled = batch.take(rows_labelled_total(batch))
        for number, fields in zip(
            labelled.numbers[: _MOST_CANDIDATES + 1], labelled.fields, strict=False
        ):
            after = candidates[-1].number if candidates else 0
            candidates.append(_Candidate(int(number), after, [clean(text) for text in fields]))
        if len(candidates) > _MOST_CANDIDATES:
            break
    # With no number there is nothing to add up, and with so many rows it is an ordinary level.
    candidates = [candidate for candidate in candidates if candidate.numeric]
    if 0 < len(candidates) <= _MOST_CANDIDATES:
        for batch in batches():
            detail = batch.take(~rows_labelled_total(batch))
            parsed = _ParsedColumns(detail)
            for candidate in candidates:
                candidate.add(detail, parsed)

    totals = [candidate.number for candidate in candidates if candidate.adds_up()]
    if totals:
        notices.add(
            f"Left out {counted(len(totals), 'row')} of totals, from row {totals[0]}: they add up "
            f"other rows. To keep them, set {option('keep_totals', True)}."
        )
    if kept := [c.number for c in candidates if c.says_total and c.number not in totals]:
        notices.add(
            f"Row {kept[0]} is labelled as a total, but was not found to add up other rows, so it "
            "was kept as data. If it is a total, delete it and any subtotals."
        )
    return totals


def find_unlabelled_total(batch: Batch) -> str | None:
    """Return the label of a last row that adds up all the others in two or more columns."""
    last = [clean(text) for text in batch.fields[-1:].ravel()]
    numeric = [position for position, text in enumerate(last) if is_number(text)]
    if len(batch.numbers) < 3 or len(numeric) < 2:
        return None
    parsed = _ParsedColumns(batch)
    for decimal in ".,":
        values = np.column_stack([parsed[position, decimal] for position in numeric])
        adds_up = _agree(np.nansum(values[:-1], axis=0), values[-1], len(values) - 1).all()
        if adds_up and values[-1].sum() >= LEAST_TELLING_TOTAL:
            return last[0]
    return None


def describe_unlabelled_total(axis: str, label: str) -> str:
    """Word the doubt about a row or column that adds up the others under some other name."""
    return (
        f"The last {axis}, {label!r}, adds up the others but was kept as data. If it is a total, "
        "delete it or call it Total."
    )


def find_total_columns(names: list[str], batches: Batches) -> list[int]:
    """Return the positions of the columns that hold the totals of the columns beside them."""
    return [
        position
        for position, name in enumerate(names)
        if _TOTAL.fullmatch(name) and _adds_up_neighbours(position, len(names), batches)
    ]


def _adds_up_neighbours(position: int, width: int, batches: Batches) -> bool:
    spans = [range(start, position) for start in range(position - 1)]
    spans += [range(position + 1, stop) for stop in range(position + 3, width + 1)]
    readings = [(decimal, span) for decimal in ".," for span in spans]
    for batch in batches():
        parsed = _ParsedColumns(batch)
        readings = [
            (decimal, span)
            for decimal, span in readings
            if not np.isnan(parsed[position, decimal]).all()
            and _agree(
                np.nansum([parsed[i, decimal] for i in span], axis=0),
                np.nan_to_num(parsed[position, decimal]),
                len(span),
            ).all()
        ]
        if not readings:
            return False
    return True


class _ParsedColumns(dict[tuple[int, str], Floats]):
    """A batch's columns as numbers, by position and decimal mark, parsed on first use."""

    def __init__(self, batch: Batch) -> None:
        self._batch = batch

    def __missing__(self, key: tuple[int, str]) -> Floats:
        column = self._batch.column(key[0])
        numbers = parse_numbers(column.levels, key[1])
        self[key] = np.where(np.isfinite(numbers), numbers, np.nan)[column.codes]
        return self[key]


@dataclass
class _Candidate:
    """A row labelled "Total", and the sums of each set of rows that it might be the total of."""

    number: int
    previous_total: int
    fields: list[str]
    sums: dict[tuple[str, int, str], Floats] = field(default_factory=dict)

    @property
    def numeric(self) -> list[int]:
        return [position for position, text in enumerate(self.fields) if is_number(text)]

    @property
    def says_total(self) -> bool:
        return any(m and not (m["weak"] or m["group"]) for m in map(_TOTAL.fullmatch, self.fields))

    def add(self, batch: Batch, parsed: _ParsedColumns) -> None:
        numeric = self.numeric
        alike = np.ones(len(batch.numbers), dtype=bool)
        for position, text in enumerate(self.fields):
            match = _TOTAL.fullmatch(text)
            label = match["group"] if match else text
            if label and position not in numeric:
                alike &= _equals(batch, position, label)
        just_above = (batch.numbers > self.previous_total) & (batch.numbers < self.number)
        # The first few numbers may be codes, such as a year or a row name, and not totals.
        for n_codes in range(min(len(numeric), 4)):
            same_codes = alike.copy()
            for position in numeric[:n_codes]:
                same_codes &= _equals(batch, position, self.fields[position])
            for name, rows in (("alike", alike), ("codes", same_codes), ("above", just_above)):
                for decimal in ".," if rows.any() else "":
                    sums = [np.nansum(parsed[i, decimal][rows]) for i in numeric[n_codes:]]
                    key = (name, n_codes, decimal)
                    self.sums[key] = self.sums.get(key, 0) + np.array([*sums, rows.sum()])

    def adds_up(self) -> bool:
        for (_, n_codes, decimal), (*sums, n_rows) in self.sums.items():
            stated = parse_numbers((self.fields[i] for i in self.numeric[n_codes:]), decimal)
            agrees = _agree(np.array(sums), stated, n_rows)
            if agrees.all() and (self.says_total or (n_rows > 1 and stated.any())):
                return True
        return False


def _equals(batch: Batch, position: int, text: str) -> Bools:
    column = batch.column(position)
    is_equal: Bools = np.asarray(column.levels == text)[column.codes]
    return is_equal


def _agree(sums: Any, stated: Floats, n_parts: float) -> Bools:
    """Compare exactly, but allow for rounding where there are decimals, as in percentages."""
    slack = np.zeros_like(stated)
    with np.errstate(invalid="ignore", over="ignore"):
        for decimals in range(9):
            has_more = np.abs(
                [sums - np.round(sums, decimals), stated - np.round(stated, decimals)]
            )
            slack[has_more.max(axis=0) > 1e-10] = 10.0 ** -(decimals + 1) * (n_parts + 1) / 2
        allowed = np.clip(slack, 1e-12 * np.abs(stated), _MOST_ROUNDING * np.abs(stated))
        agrees: Bools = np.abs(sums - stated) <= allowed
    return agrees & np.isfinite(stated)
