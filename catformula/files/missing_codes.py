"""Apply the codes and labels that ``na=`` declares missing, and count what they take."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from catformula.core.columns import to_series
from catformula.core.factor import Factor
from catformula.core.notes import Notes, method_note
from catformula.core.rounding import widen_floats
from catformula.core.types import Bools
from catformula.core.value_codes import spell_code
from catformula.errors import ReaderWarning, counted, listing
from catformula.files.options import ReadOptions, option
from catformula.files.text.fields import clean, parse_numbers

_MOST_COLUMNS_LISTED = 8


class MissingCodes:
    """The declared marks of a missing value, over one reading of some columns."""

    def __init__(self, options: ReadOptions) -> None:
        self._options = options
        self._counts: Counter[str] = Counter()
        self._labelled: set[str] = set()
        self._ambiguities = Notes()

    def apply(self, name: str, column: Any, labels: Mapping[Any, str] | None = None) -> Any:
        """Make missing the values that are a mark, as text or as a number, or have it as label."""
        if not (codes := self.codes_of(name, labels or {})):
            return column
        if isinstance(column, Factor):
            is_marked = _are_among(pd.Series(column.levels), codes)
            self.count(name, int(np.append(is_marked, False)[column.codes].sum()))
            return column.with_levels(column.levels[~is_marked]) if is_marked.any() else column
        series = to_series(column)
        is_marked = _are_among(series, codes)
        self.count(name, int(is_marked.sum()))
        if not is_marked.any():
            return column
        if isinstance(column, np.ndarray):
            return np.where(is_marked, np.nan, column)
        # Floats would lose the last digits of a long whole number.
        is_long = series.dtype.kind in "iu" and series.abs().max() >= 2**53
        return (series.convert_dtypes() if is_long else series).mask(is_marked)

    def codes_of(self, name: str, labels: Mapping[Any, str]) -> list[Any]:
        """List the values that mean missing in a column, which may have value `labels`."""
        codes: list[Any] = []
        for mark in self._options.marks_of(name):
            own = [mark, *(x for x in parse_numbers([mark], ".").tolist() if not np.isnan(x))]
            coded = [code for code in labels if code in own]
            named = [code for code, label in labels.items() if clean(label) == mark]
            if coded and named and coded != named:
                self._ambiguities.add(
                    f"In {option('na')}, {mark} is a code of {name!r}, and also the label of its "
                    f"code {spell_code(named[0])}. It was taken as the code."
                )
            if coded or named:
                self._labelled.add(name)
            codes += own if coded else own + named
        return codes

    def count(self, name: str, n_values: int) -> None:
        """Record that some values of a column were made missing."""
        self._counts[name] += n_values

    def warn_of_mistakes(self, names: Sequence[str], notes: Notes) -> None:
        """Warn, once all the rows are read, of marks that were ambiguous or matched nothing."""
        notes.warn(ReaderWarning, *self._ambiguities[:_MOST_COLUMNS_LISTED])
        declared = (x for x in names if self._options.na_by_column.get(x))
        if unused := [x for x in declared if not (self._counts[x] or x in self._labelled)]:
            notes.warn(
                ReaderWarning,
                f"No value of {listing(unused)} is among those that {option('na')} gives for it. "
                "Check them against the codebook.",
            )

    @property
    def notes(self) -> list[str]:
        """The footnote that counts the rows of each column, if any were made missing."""
        parts = [f"{name!r} in {counted(n, 'row')}" for name, n in (+self._counts).most_common()]
        n_more = len(parts) - _MOST_COLUMNS_LISTED
        more = f", and {counted(n_more, 'more column')}" if n_more > 0 else ""
        listed = ", ".join(parts[:_MOST_COLUMNS_LISTED])
        return (
            [method_note(f"Declared missing by {option('na')}: {listed}{more}.")] if parts else []
        )


def _are_among(values: pd.Series, codes: list[Any]) -> Bools:
    if values.dtype.kind not in "iuf":
        is_text = pd.api.types.infer_dtype(values) == "string"
        is_marked = (values if is_text else values.astype(str)).isin(list(map(spell_code, codes)))
        return np.asarray(is_marked & values.notna(), dtype=bool)
    dtype = getattr(values.dtype, "numpy_dtype", values.dtype)
    numbers = values.to_numpy(dtype=dtype if dtype.kind == "f" else float, na_value=np.nan)
    return np.isin(widen_floats(numbers), [x for x in codes if not isinstance(x, str)])
