"""Find the Total rows and columns of a printed table, by checking that they add up."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice, takewhile
from typing import Any

import numpy as np

from catformula.core.factor import Factor
from catformula.core.grouping import group_by
from catformula.core.guesses import (
    LABEL_COLUMNS,
    LEAST_CONVINCING_TOTAL,
    TOTAL_LABEL,
    TOTAL_ROUNDING,
    TOTAL_STEMS,
)
from catformula.core.notes import Notes
from catformula.core.types import Bools, Floats
from catformula.errors import ReaderWarning, counted
from catformula.files.layout.body import TableBody
from catformula.files.options import option
from catformula.files.text.batch import Batch, Numbers
from catformula.files.text.fields import is_number, parse_numbers

_MOST_LABELS_MATCHED = 1000
_SUMS_COMPARED = 20
_FIRST_CANDIDATES = 500
_MOST_CODES = 3
_MOST_COMPARISONS = 5_000_000
_ROWS_TRIED_FIRST = 50


def is_labelled_total(fields: list[str]) -> bool:
    """Tell whether one of a row's first fields reads like "Total"."""
    return any(map(TOTAL_LABEL.fullmatch, fields[:LABEL_COLUMNS]))


def has_labelled_total(batch: Batch, parsed: Mapping[int, Any]) -> bool:
    """Tell whether any row of a batch is labelled as a total.

    `parsed` holds the columns that are already split out, whose levels can be checked directly. The
    label may also be in a column that is not used, so the raw bytes are searched for the remaining
    columns.
    """
    others = []
    for position in range(min(batch.width, LABEL_COLUMNS)):
        column = parsed.get(position)
        if isinstance(column, Factor) and column.n_levels <= _MOST_LABELS_MATCHED:
            if any(map(TOTAL_LABEL.fullmatch, column.levels.tolist())):
                return True
        elif not isinstance(column, Numbers):
            others.append(position)
    return bool(others and _rows_labelled_total(batch, others).any())


def _rows_labelled_total(batch: Batch, among: Sequence[int] = range(LABEL_COLUMNS)) -> Bools:
    """Mark the rows of a batch that are labelled as a total in any of the columns `among`."""
    rows, positions = batch.mentions(*TOTAL_STEMS)
    is_wanted, is_labelled = np.isin(positions, among), np.zeros(len(batch.numbers), dtype=bool)
    is_labelled[rows[is_wanted]] = True
    if is_labelled.any():
        wanted = np.unique(positions[is_wanted]).tolist()
        columns = batch.take(is_labelled).columns(wanted).values()
        is_labelled[is_labelled.copy()] = np.any(
            [c.spread([bool(TOTAL_LABEL.fullmatch(text)) for text in c.levels]) for c in columns],
            axis=0,
        )
    return is_labelled


def find_total_rows(batches: Callable[[], Iterator[Batch]], notes: Notes) -> list[int]:
    """Return the numbers of the rows that hold the totals of other rows."""
    candidates, last_row, n_rows, n_labelled = _find_candidates(batches(), _FIRST_CANDIDATES)
    # If the first of very many rows with the label are no totals, it is an ordinary level. A label
    # such as "All" is so often one that only the rows near those are added up.
    is_many, end = n_labelled > _FIRST_CANDIDATES, last_row
    if is_many and candidates and not any(candidate.says_total for candidate in candidates):
        candidates = candidates[:_FIRST_CANDIDATES]
        end = max(candidate.number for candidate in candidates)
    tried = takewhile(lambda batch: batch.numbers[0] <= end, batches())
    totals = _find_sums(tried, candidates, last_row, n_rows)
    if is_many and totals not in ([], [last_row]):
        candidates = _find_candidates(batches(), n_labelled)[0]
        totals = _find_sums(batches(), candidates, last_row, n_rows)
    if totals:
        notes.warn(
            ReaderWarning,
            f"Left out {counted(len(totals), 'row')} of totals, from row {totals[0]}: they add up "
            f"other rows. To keep them, set {option('keep_totals', True)}.",
        )
    suspects = (c for c in candidates if c.says_total or (c.agreements and c.number == last_row))
    if kept := sorted({candidate.number for candidate in suspects}.difference(totals)):
        notes.warn(
            ReaderWarning,
            f"Row {kept[0]} is labelled as a total, but was not found to add up other rows beyond "
            "coincidence, so it was kept as data. If it is a total, delete it and any subtotals.",
        )
    return totals


def find_unlabelled_total(rows: Sequence[list[str]]) -> str | None:
    """Return the label of a last row that adds up all the others in two or more columns."""
    numeric = _numeric_positions(rows[-1])
    if len(rows) < 3 or len(numeric) < 2:
        return None
    for decimal in ".,":
        values = np.column_stack([_as_summands([row[i] for row in rows], decimal) for i in numeric])
        adds_up = agree(np.nansum(values[:-1], axis=0), values[-1], len(values) - 1).all()
        n_parts = np.nan_to_num(values[:-1]).any(axis=1).sum()
        if adds_up and n_parts > 1 and values[-1].sum() >= LEAST_CONVINCING_TOTAL:
            return rows[-1][0]
    return None


def describe_unlabelled_total(axis: str, label: str) -> str:
    """Write the warning for a last row or column that sums the others but is not called Total."""
    return (
        f"The last {axis}, {label!r}, adds up the others but was kept as data. If it is a total, "
        "delete it or call it Total."
    )


def _as_summands(fields: Sequence[str], decimal: str) -> Floats:
    """Read fields as finite numbers, or NaN."""
    numbers = parse_numbers(fields, decimal)
    return np.where(np.isfinite(numbers), numbers, np.nan)


def _column_summands(column: Factor, decimal: str) -> Floats:
    """Read a column of text as finite numbers, or NaN."""
    return column.spread(_as_summands(column.levels.tolist(), decimal))


def agree(sums: Any, stated: Floats, n_parts: Floats | float) -> Bools:
    """Tell where the computed `sums` equal the `stated` totals.

    Whole numbers must match exactly. Numbers with decimals, such as percentages, may differ by the
    rounding error of the `n_parts` summands and of the total, but by no more than the share
    `TOTAL_ROUNDING` of the total.
    """
    slack = np.zeros_like(stated)
    with np.errstate(invalid="ignore", over="ignore"):
        for decimals in range(9):
            has_more = np.abs(
                [sums - np.round(sums, decimals), stated - np.round(stated, decimals)]
            )
            error = 10.0 ** -(decimals + 1) * (n_parts + 1) / 2
            slack = np.where(has_more.max(axis=0) > 1e-10, error, slack)
        allowed = np.clip(slack, 1e-12 * np.abs(stated), TOTAL_ROUNDING * np.abs(stated))
        agrees: Bools = np.abs(sums - stated) <= allowed
    return agrees & np.isfinite(stated)


@dataclass
class _Candidate:
    """A row labelled "Total".

    `agreements` has its stated totals and the number of rows, for each set of rows that it sums.
    """

    number: int
    previous_total: int
    fields: list[str]
    agreements: list[tuple[Floats, float]] = field(default_factory=list)

    @cached_property
    def numeric(self) -> list[int]:
        return _numeric_positions(self.fields)

    @cached_property
    def match(self) -> re.Match[str]:
        """The label that says most plainly that this is a total."""
        matches = filter(None, map(TOTAL_LABEL.fullmatch, self.fields))
        return min(matches, key=lambda match: (bool(match["weak"]), bool(match["group"])))

    @property
    def says_total(self) -> bool:
        return not (self.match["weak"] or self.match["group"])

    @cached_property
    def labels(self) -> dict[int, str]:
        """The labels, by column position, that the rows it totals should share with this row."""
        labels = {
            position: match["group"] if (match := TOTAL_LABEL.fullmatch(text)) else text
            for position, text in enumerate(self.fields[:LABEL_COLUMNS])
        }
        return {i: label for i, label in labels.items() if label and i not in self.numeric}


class _SameLayout:
    """Candidates whose labels and numbers are in the same columns, and so are summed together.

    A candidate may be the total of the rows that share its labels, of those that share its first
    numbers too, or of those just above it. Its first few numbers may be codes, such as a year.
    """

    def __init__(self, candidates: list[_Candidate]) -> None:
        self._candidates, self._numeric = candidates, candidates[0].numeric
        self._labels = list(candidates[0].labels)
        self.positions = [*self._labels, *self._numeric]
        self._texts = {
            i: [c.labels.get(i, c.fields[i]) for c in candidates] for i in self.positions
        }
        self._spans = np.array([(c.previous_total + 1, c.number) for c in candidates]).T
        self._sums: dict[tuple[str, int, str], Floats] = {}

    def add(self, detail: Batch) -> None:
        """Add a batch's rows to the sums of each set of rows."""
        columns, n_rows = detail.columns(self.positions), len(detail.numbers)
        starts, ends = np.searchsorted(detail.numbers, self._spans)
        for decimal in ".,":
            parts = [np.nan_to_num(_column_summands(columns[i], decimal)) for i in self._numeric]
            values = np.column_stack([*parts, np.ones(n_rows)])
            running = np.vstack([np.zeros(values.shape[1]), values.cumsum(axis=0)])
            alike = self._sums_by(self._labels, columns, values)
            for n_codes in range(min(len(self._numeric), _MOST_CODES + 1)):
                by_codes = (
                    self._sums_by([*self._labels, *self._numeric[:n_codes]], columns, values)
                    if n_codes
                    else alike
                )
                found = {
                    "alike": alike,
                    "codes": by_codes,
                    "above": running[ends] - running[starts],
                }
                for name, sums in found.items():
                    key = (name, n_codes, decimal)
                    self._sums[key] = self._sums.get(key, 0) + sums[:, n_codes:]

    def record_agreements(self) -> None:
        """Tell each candidate of the sets of rows whose sums it states."""
        for (_, n_codes, decimal), sums in self._sums.items():
            texts = (self._texts[position] for position in self._numeric[n_codes:])
            stated, n_rows = (
                np.column_stack([parse_numbers(x, decimal) for x in texts]),
                sums[:, -1:],
            )
            agrees = agree(sums[:, :-1], stated, n_rows).all(axis=1) & (n_rows[:, 0] > 0)
            for row in np.flatnonzero(agrees):
                self._candidates[row].agreements.append((stated[row], n_rows[row, 0]))

    def _sums_by(self, positions: list[int], columns: dict[int, Factor], values: Floats) -> Floats:
        """For each candidate, add up the rows that have its text in some columns."""
        keys = [
            columns[i].with_codes(
                np.append(columns[i].codes, columns[i].levels.get_indexer(self._texts[i]))
            )
            for i in positions
        ]
        ids = group_by(keys, len(values) + len(self._candidates)).ids
        of_rows, own = np.split(ids, [len(values)])
        return np.column_stack([np.bincount(of_rows, x, int(ids.max()) + 1)[own] for x in values.T])


def _find_candidates(batches: Iterator[Batch], most: int) -> tuple[list[_Candidate], int, int, int]:
    """List the first `most` rows that are labelled as totals, and the last of each batch.

    Also give the last row's number, and how many rows and labelled rows there are.
    """
    candidates: list[_Candidate] = []
    n_rows = n_labelled = previous = 0
    for batch in batches:
        labelled = np.flatnonzero(_rows_labelled_total(batch))
        numbers = [previous, *batch.numbers[labelled].tolist()]
        places = range(len(labelled))
        for i in sorted({*places[: max(most - n_labelled, 0)], *places[-1:]}):
            candidates.append(_Candidate(numbers[i + 1], numbers[i], batch.fields(labelled[i])))
        n_rows, n_labelled = n_rows + len(batch.numbers), n_labelled + len(labelled)
        previous, last_row = numbers[-1], int(batch.numbers[-1])
    # A row with no numbers cannot be a total.
    return [c for c in candidates if c.numeric], last_row, n_rows, n_labelled


def _find_sums(
    batches: Iterator[Batch], candidates: list[_Candidate], last_row: int, n_rows: int
) -> list[int]:
    """Give the numbers of the candidates that are totals."""
    by_layout = defaultdict(list)
    for candidate in candidates:
        by_layout[*candidate.labels, None, *candidate.numeric].append(candidate)
    layouts = [
        _SameLayout(members)
        for members in by_layout.values()
        # A label such as "All" is too often an answer to be worth very many sums.
        if len(by_layout) * n_rows <= _MOST_COMPARISONS
        or any(not c.match["weak"] or c.number == last_row for c in members)
    ]
    with np.errstate(over="ignore", invalid="ignore"):
        for batch in batches if layouts else ():
            detail = batch.take(~_rows_labelled_total(batch))
            detail.columns({position for layout in layouts for position in layout.positions})
            for layout in layouts if len(detail.numbers) else ():
                layout.add(detail)
    for layout in layouts:
        layout.record_agreements()
    return sorted(_beyond_coincidence(candidates, last_row, n_rows))


def _beyond_coincidence(candidates: list[_Candidate], last_row: int, n_rows: int) -> list[int]:
    """Return the row numbers of the candidates that are accepted as totals.

    At least one must match its sums in a way that is unlikely to be a coincidence. The others that
    add up, such as subtotals, are then accepted with it.
    """

    def is_convincing(candidate: _Candidate) -> bool:
        closes_table = candidate.says_total and candidate.number == last_row
        return any(
            (closes_table and n_parts >= min(2, n_rows - 1))
            or (n_parts > 1 and np.count_nonzero(stated) > 1)
            or (n_parts > 1 and np.abs(stated).sum() >= LEAST_CONVINCING_TOTAL)
            for stated, n_parts in candidate.agreements
        )

    # If many respondents answer "All", one of their rows may equal a sum of others by chance. A
    # label therefore counts only if most of the rows that have it add up.
    n_labelled = Counter(candidate.match[0] for candidate in candidates)
    n_adding = Counter(candidate.match[0] for candidate in candidates if candidate.agreements)
    labels = {label for label, count in n_labelled.items() if 2 * n_adding[label] > count}
    # The last row of a long file sums too much for that, even if its label is also a level.
    is_long = len(candidates) > _FIRST_CANDIDATES
    adding = [
        c
        for c in candidates
        if c.agreements
        and (c.match[0] in labels or (is_long and c.says_total and c.number == last_row))
    ]
    return [candidate.number for candidate in adding] if any(map(is_convincing, adding)) else []


def _numeric_positions(fields: list[str]) -> list[int]:
    return list(islice((i for i, text in enumerate(fields) if is_number(text)), _SUMS_COMPARED))


def find_total_columns(body: TableBody) -> list[int]:
    """Return the positions of the columns that hold the totals of the columns beside them."""
    named = [position for position, name in enumerate(body.names) if TOTAL_LABEL.fullmatch(name)]
    if not (named and body.head):
        return []
    readings = [reading for mark in ".," for reading in _likely_readings(body, named, mark)]
    for batch in body.batches() if readings else ():
        used = {(i, mark) for position, mark, span in readings for i in (position, *span)}
        columns = batch.columns({position for position, _ in used})
        values = {(i, mark): np.nan_to_num(_column_summands(columns[i], mark)) for i, mark in used}
        readings = [
            (position, mark, span)
            for position, mark, span in readings
            if agree(sum(values[i, mark] for i in span), values[position, mark], len(span)).all()
        ]
        if not readings:
            break
    return sorted({position for position, _, _ in readings})


def _likely_readings(
    body: TableBody, named: list[int], mark: str
) -> Iterator[tuple[int, str, range]]:
    """Yield the runs of adjacent columns whose sum is close to a Total column in the first rows.

    Each item is the position of the Total column, the decimal mark, and the positions of the run.
    """
    rows = body.head[:_ROWS_TRIED_FIRST]
    values = _as_summands([text for row in rows for text in row], mark).reshape(len(rows), -1)
    known = np.nan_to_num(values)
    for position in named:
        if np.isnan(values[:, position]).all():
            continue
        for step, beside in ((-1, known[:, :position][:, ::-1]), (1, known[:, position + 1 :])):
            for length in _lengths_that_add_up(beside, known[:, [position]]):
                yield position, mark, range(position + step, position + step * (length + 1), step)


def _lengths_that_add_up(beside: Floats, stated: Floats) -> list[int]:
    with np.errstate(over="ignore", invalid="ignore"):
        is_near = np.abs(beside.cumsum(axis=1) - stated) <= TOTAL_ROUNDING * np.abs(stated)
    return [int(last) + 1 for last in np.flatnonzero(is_near.all(axis=0)) if last]
