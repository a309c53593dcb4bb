"""`codebook`: what each column of a file or a frame holds."""

import re
import shlex
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from catformula.core.columns import join, unwrap
from catformula.core.factor import Factor, encode
from catformula.core.guesses import MANY_VALUES
from catformula.core.habits import explains_keywords
from catformula.core.labels import shortened
from catformula.core.notes import Notes
from catformula.core.types import Ints
from catformula.core.value_codes import look_missing, spell_code
from catformula.data.sources.files import FileSource
from catformula.data.sources.frames import FrameSource
from catformula.data.study import open_source
from catformula.data.tally import Source
from catformula.data.variable_labels import labels_of
from catformula.display.noted_table import WordyTable, notes_of
from catformula.display.summary import Summary, Table
from catformula.errors import DataError, OptionError, counted
from catformula.formula.values import as_constants

_COMMONEST, _LONGEST_VALUE, _MOST_EXAMPLES = 5, 60, 3
_COLUMNS = ["label", "type", "levels", "missing", "commonest", "suspect"]
_TYPES = {"dictionary": "category"}
# Only so many of a column's commonest labels are searched for missing answers, to save time on IDs.
_MOST_LABELS_SEARCHED = 200


@explains_keywords
def codebook(data: Any, *, search: str | None = None) -> pd.DataFrame:
    """List what each column holds, and point out the values that seem to mean missing.

    Nothing is changed: declare those values with the reader's ``na=``.

    Parameters
    ----------
    data : frame, dict or path
        As in `catanova`. For the reader's options, pass ``scan_data(path, ...)``.
    search : str, optional
        List only the columns that have this text in their name or label, in any letter case.

    Returns
    -------
    pandas.DataFrame
        A row for each column, with its ``label`` and ``type``, the numbers of its distinct values
        (``levels``) and of its ``missing`` rows, its ``commonest`` values with their codes and
        counts (for many numbers, after their range), and any ``suspect`` values, such as -9 or
        "Refused". ``attrs["na"]`` has those in the form that ``na=`` takes.

    See Also
    --------
    read_data, describe

    Examples
    --------
    >>> import catformula as cf
    >>> book = cf.codebook({"smoker": [1, 2, 2, 1, 2, 9], "town": list("aaabbc")})
    >>> book.loc["smoker", ["type", "commonest", "suspect"]].tolist()
    ['number', '2 (3); 1 (2); 9 (1)', '9 (1)']
    >>> book.attrs["na"]
    {'smoker': [9]}
    """
    source = open_source(data)
    labels = labels_of(source, source.columns)
    rows, suspects, notes, n_rows = {}, {}, Notes(), 0
    for name, column in _read(source, _matching(source.columns, labels, search), notes):
        rows[name] = {"label": labels.get(name, "")}
        if isinstance(column, DataError):
            rows[name] |= {"type": "unreadable", "commonest": "", "suspect": ""}
            notes.add(str(column))
            continue
        values = _Values(column)
        rows[name] |= values.describe()
        suspects[name], n_rows = values.suspect_codes(), len(column.codes)
    book = WordyTable(rows.values(), pd.Index(list(rows), name="column"), _COLUMNS)
    suspects = {name: codes for name, codes in suspects.items() if codes}
    book.attrs = {"rows": n_rows, "na": suspects, "notes": [*_advise(suspects), *notes]}
    return book


def summarize_codebook(book: pd.DataFrame) -> Summary:
    """Lay out a codebook, for the command."""
    n_rows, table = book.attrs["rows"], Table("codebook", "Columns", book, is_wordy=True)
    facts = [("Data", f"{counted(n_rows, 'row')}, {counted(len(book), 'column')}")]
    return Summary(
        "Codebook", facts, [table], notes_of(book), {"rows": n_rows, "na": book.attrs["na"]}
    )


def _matching(columns: list[str], labels: Mapping[str, str], search: str | None) -> list[str]:
    if search is None:
        return columns
    if not isinstance(search, str):
        raise OptionError(f"search takes a word to look for, not a {type(search).__name__}.")
    word = " ".join(search.casefold().split())
    if found := [x for x in columns if word in f"{x}\n{labels.get(x, '')}".casefold()]:
        return found
    raise OptionError(f"No column has {search!r} in its name or label. Try part of the word.")


def _read(
    source: Source, names: list[str], notes: Notes
) -> Iterator[tuple[str, Factor | DataError]]:
    """Read the columns together. If that fails, halve them until the faulty ones are alone."""
    try:
        if isinstance(source, FileSource):
            batches = source.quiet_batches(names, "any", notes)
            columns = {name: join([batch[name] for batch in batches], name) for name in names}
        elif isinstance(source, FrameSource):
            columns = source.coded_columns(names)
        else:
            columns = dict(source.all_rows(names).items())
    except DataError as error:
        if len(names) == 1:
            yield names[0], error
            return
        for half in (names[: len(names) // 2], names[len(names) // 2 :]):
            yield from _read(source, half, notes)
        return
    for name in names:
        column = unwrap(columns.pop(name))
        try:
            yield name, column if isinstance(column, Factor) else encode(column)
        except DataError as error:
            yield name, error


class _Values:
    """The distinct values of a column, with their counts."""

    def __init__(self, column: Factor) -> None:
        self._column = column = column.without_unused_levels()
        counts = np.bincount(column.codes.astype(np.intp) + 1, minlength=column.n_levels + 1)
        self._n_missing, self._counts = int(counts[0]), counts[1:]
        self._order = np.argsort(-self._counts, kind="stable")
        searched = np.sort(
            self._order[: None if column.kind == "number" else _MOST_LABELS_SEARCHED]
        )
        if column.scores is not None:
            searched = np.arange(column.n_levels)
        self._suspects = searched[look_missing(column.with_codes(searched).without_unused_levels())]

    def describe(self) -> dict[str, Any]:
        return {
            "type": self._type,
            "levels": self._column.n_levels,
            "missing": self._n_missing,
            "commonest": self._commonest,
            "suspect": self._listed(self._suspects),
        }

    def suspect_codes(self) -> list[Any]:
        column = self._column
        values = column.levels if column.scores is None else column.scores
        return list(as_constants(tuple(values[self._suspects].tolist())))

    @property
    def _type(self) -> str:
        column = self._column
        if not column.n_levels:
            return "empty"
        if column.scores is not None:
            return "labelled"
        is_time = column.kind == "text" and column.levels.inferred_type.startswith(("date", "time"))
        return "date" if is_time else _TYPES.get(column.kind, column.kind)

    @property
    def _commonest(self) -> str:
        """The commonest values. Of many numbers, also their range, and only those that recur."""
        n_levels, top, parts = self._column.n_levels, self._order[:_COMMONEST], []
        if self._column.kind == "number" and n_levels > MANY_VALUES:
            top, parts = top[self._counts[top] > 1], [f"from {self._name(0)} to {self._name(-1)}"]
        if len(top):
            parts.append(self._listed(top) + "; ..." * (n_levels > _COMMONEST))
        return "; ".join(parts)

    def _listed(self, positions: Ints) -> str:
        return "; ".join(f"{self._name(i)} ({self._counts[i]:,})" for i in positions)

    def _name(self, position: int) -> str:
        level, scores = self._column.levels[position], self._column.scores
        text = (
            f"{level:.10g}" if isinstance(level, float) else shortened(str(level), _LONGEST_VALUE)
        )
        code = text if scores is None else spell_code(scores[position])
        return text if re.match(rf"{re.escape(code)}($|[.):] )", text) else f"{code} = {text}"


def _advise(suspects: dict[str, list[Any]]) -> list[str]:
    if not suspects:
        return []
    some = dict(islice(suspects.items(), _MOST_EXAMPLES))
    flags = (shlex.quote(f"{name}={','.join(map(_quoted, codes))}") for name, codes in some.items())
    return [
        f"Values in {counted(len(suspects), 'column')} look like codes for a missing "
        "answer. They count as answers unless you declare them. Check them against the survey's "
        f"documentation, and then read the file with an option such as na={some} "
        f"(--na {' '.join(flags)})."
    ]


def _quoted(code: object) -> str:
    """Write a code for a list on the command line, which is read as a row of CSV."""
    return '"{}"'.format(str(code).replace('"', '""')) if "," in str(code) else str(code)
