"""Row labels that a pivot table prints once and leaves blank below."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from catformula.data.files.fields import clean, is_number
from catformula.data.files.grid import Batch


def find_pivot_columns(head: Batch) -> dict[int, float]:
    """Find the columns whose labels stand once above blanks, with their share of blanks."""
    found: dict[int, float] = {}
    starts_group = np.zeros(len(head.numbers), dtype=bool)
    for position in range(head.fields.shape[1] - 1):
        column = head.column(position)
        is_filled = np.asarray(column.levels != "")[column.codes]
        if is_filled.all() or not is_filled[:1].any():
            continue
        codes = column.codes[is_filled]
        repeats = (codes[1:] == codes[:-1]) & ~starts_group[is_filled][1:]
        # Numbers are row labels only on the far left; further in they are data with gaps.
        is_label = position == len(found) or not any(map(is_number, column.levels))
        if is_label and not repeats.any():
            found[position] = 1 - is_filled.mean()
            starts_group |= is_filled
    return found


def fill_down(batches: Iterable[Batch], positions: Sequence[int]) -> Iterator[Batch]:
    """Copy each label into the blanks below it."""
    above = dict.fromkeys(positions, "")
    for batch in batches:
        fields = batch.fields.copy() if positions else batch.fields
        for position in positions:
            for row, text in enumerate(fields[:, position]):
                above[position] = fields[row, position] = clean(text) or above[position]
        yield Batch(batch.numbers, fields) if positions else batch
