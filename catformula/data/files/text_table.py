"""A text or Excel table as typed frames: blanks filled, totals left out, numbers parsed."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from catformula.data.files.column_types import ColumnSurvey
from catformula.data.files.grid import Batch, Grid
from catformula.data.files.options import Notices, ReadOptions, option
from catformula.data.files.pivots import fill_down, find_pivot_columns
from catformula.data.files.totals import (
    describe_unlabelled_total,
    find_total_columns,
    find_total_rows,
    find_unlabelled_total,
    rows_labelled_total,
)
from catformula.data.tally import check_unique_names
from catformula.errors import OptionError, listing
from catformula.formula.names import no_such_column

_PIVOT_BLANK_SHARE = 1 / 3


class TextTable:
    """The columns of a `Grid`. A file of any size takes the same steps, batch by batch."""

    def __init__(self, grid: Grid, options: ReadOptions, notices: Notices) -> None:
        self._grid, self._options = grid, options
        self._positions = _name_columns(grid)
        self.columns = list(self._positions)
        for name in (
            *options.text,
            *(() if isinstance(options.fill_down, bool) else options.fill_down),
        ):
            if name not in self._positions:
                raise OptionError(no_such_column(name, self.columns, "The file has no column"))
        self._filled = self._choose_filled(notices)
        self._total_rows: list[int] | None = [] if options.keep_totals else None
        self._notices = notices
        is_open_question = not (options.keep_totals or rows_labelled_total(grid.head).any())
        if is_open_question and (label := find_unlabelled_total(grid.head)) is not None:
            notices.add(describe_unlabelled_total("row", label))

        totals = [] if options.keep_totals else find_total_columns(grid.names, grid.batches)
        self.total_columns = [grid.names[position] for position in totals]

    def frames(
        self, names: Sequence[str], roles: Mapping[str, str], notices: Notices
    ) -> Iterator[pd.DataFrame]:
        """Read the named columns. Types come from a first pass, so that every batch agrees."""
        surveys = self._survey(names)
        file_marks = self._decimal_marks_in_head
        types = {
            name: survey.decide(file_marks, self._grid.separator, roles.get(name), notices)
            for name, survey in surveys.items()
        }
        for batch in self._batches():
            columns = {n: types[n].convert(batch.column(self._positions[n])) for n in names}
            yield pd.DataFrame(columns, index=pd.RangeIndex(len(batch.numbers)))

    def _batches(self) -> Iterator[Batch]:
        batches = (
            b.take(~np.isin(b.numbers, self._total_rows or [])) for b in self._grid.batches()
        )
        return fill_down(batches, self._filled)

    def _survey(self, names: Sequence[str]) -> dict[str, ColumnSurvey]:
        surveys = {name: ColumnSurvey(name, self._options) for name in names}
        for batch in self._batches():
            if self._total_rows is None and rows_labelled_total(batch).any():
                self._total_rows = find_total_rows(self._grid.batches, self._notices)
                return self._survey(names)
            for name, survey in surveys.items():
                survey.add(batch.column(self._positions[name]), batch.numbers)
        self._total_rows = self._total_rows or []
        return surveys

    @cached_property
    def _decimal_marks_in_head(self) -> set[str]:
        """The marks in every column, so that the answer does not depend on which are read."""
        marks: set[str] = set()
        for name, position in self._positions.items():
            survey = ColumnSurvey(name, self._options)
            survey.add(self._grid.head.column(position), self._grid.head.numbers)
            marks |= survey.decimal_marks
        return marks

    def _choose_filled(self, notices: Notices) -> list[int]:
        wanted, head = self._options.fill_down, self._grid.head
        if not isinstance(wanted, bool):
            return [self._positions[name] for name in wanted]
        pivots = find_pivot_columns(head.take(~rows_labelled_total(head)))
        names = [name for name, position in self._positions.items() if position in pivots]
        if wanted and not pivots:
            notices.add(
                "No column has the blanks of a pivot table, so none was filled down. To fill "
                "others, name them in fill_down."
            )
        elif not wanted and pivots.get(0, 0) >= _PIVOT_BLANK_SHARE:
            notices.add(
                f"This looks like a pivot table: the labels of {listing(names)} stand once, above "
                f"blanks. The blanks were read as missing; to fill them, set "
                f"{option('fill_down', True)}."
            )
        return list(pivots) if wanted else []


def _name_columns(grid: Grid) -> dict[str, int]:
    """Map names to positions. An unnamed column is numbered, or left out if it is empty."""
    unnamed = {position for position, name in enumerate(grid.names) if not name}
    empty = set(unnamed)
    for batch in grid.batches() if unnamed else ():
        empty = {position for position in empty if list(batch.column(position).levels) == [""]}
    named = [(name or f"V{i + 1}", i) for i, name in enumerate(grid.names) if i not in empty]
    check_unique_names([name for name, _ in named])
    return dict(named)
