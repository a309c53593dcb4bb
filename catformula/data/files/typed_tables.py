"""Files that carry their own column types: Parquet, Stata and SPSS."""

import io
import tempfile
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from catformula._options import import_extra
from catformula._progress import progress_bar
from catformula.data.files.fields import clean
from catformula.data.files.options import Notices, ReadOptions
from catformula.data.files.streams import Stream
from catformula.data.tally import check_unique_names

_BATCH_ROWS = 1 << 19


class ParquetTable:
    """A Parquet file, read in batches of the columns used."""

    total_columns: Sequence[str] = ()

    def __init__(self, stream: Stream) -> None:
        self._stream = stream
        self._parquet = import_extra("pyarrow.parquet", "parquet", "Reading a Parquet file")
        with stream.reading(also=Exception), stream.open() as file:
            schema = self._parquet.ParquetFile(file).schema_arrow
        self.columns = [name for name in schema.names if not name.startswith("__index_level_")]
        check_unique_names(self.columns)
        described = (schema.pandas_metadata or {}).get("columns", [])
        self._factors = {c["field_name"] for c in described if c["pandas_type"] == "categorical"}

    def frames(
        self, names: Sequence[str], roles: Mapping[str, str], notices: Notices
    ) -> Iterator[pd.DataFrame]:
        """Read the named columns."""
        with self._stream.reading(also=Exception), self._stream.open() as file:
            table = self._parquet.ParquetFile(file, pre_buffer=False)
            if not table.metadata.num_rows:
                yield pd.DataFrame(columns=list(names))
            with progress_bar(table.metadata.num_rows, "Reading", "rows") as bar:
                for batch in table.iter_batches(_BATCH_ROWS, columns=list(names)):
                    frame = batch.to_pandas(ignore_metadata=True)[list(names)]
                    # Parquet stores a factor of numbers as plain numbers; as text it stays one.
                    for name in self._factors.intersection(names):
                        if frame[name].dtype.kind in "iuf":
                            frame[name] = frame[name].convert_dtypes().astype("string")
                    bar.update(len(frame))
                    yield frame


class LabelledTable:
    """A Stata or SPSS file, whose value labels become levels in the order of their codes."""

    total_columns: Sequence[str] = ()

    def __init__(self, stream: Stream, options: ReadOptions) -> None:
        read = _read_stata if stream.format == "stata" else _read_spss
        with stream.reading(also=Exception), stream.open() as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # pandas warns of every text that is not UTF-8
            self._frame, labels = read(file.read())
        self._labels = labels if options.value_labels else {}
        self.columns = [str(name) for name in self._frame.columns]

    def frames(
        self, names: Sequence[str], roles: Mapping[str, str], notices: Notices
    ) -> Iterator[pd.DataFrame]:
        """Read the named columns."""
        yield pd.DataFrame({name: self._column(name, notices) for name in names})

    def _column(self, name: str, notices: Notices) -> Any:
        column, labels = self._frame[name], self._labels.get(name, {})
        if column.dtype.kind == "O":
            # Both programs store missing text as an empty string.
            column = column.map(lambda text: clean(text) or None if isinstance(text, str) else text)
        observed = set(column.dropna().tolist()) if labels else set()
        if not observed & set(labels):
            return column
        if unlabelled := observed - set(labels):
            notices.add(
                f"Only some values of {name!r} have labels; others, such as {min(unlabelled)!r}, "
                "were read as levels too. For the numbers, set value_labels=False "
                "(--no-value-labels)."
            )
        codes = sorted(observed | set(labels))
        texts = [clean(labels.get(code, "")) or str(code).removesuffix(".0") for code in codes]
        # Two codes may share a label, and must not be merged for that.
        levels = [
            text if texts.count(text) == 1 else f"{text} ({str(code).removesuffix('.0')})"
            for code, text in zip(codes, texts, strict=True)
        ]
        return pd.Categorical.from_codes(pd.Index(codes).get_indexer(column), levels)


def _read_stata(content: bytes) -> tuple[pd.DataFrame, dict[str, dict[Any, str]]]:
    with pd.read_stata(io.BytesIO(content), iterator=True, convert_categoricals=False) as reader:
        frame = reader.read()
        label_sets = reader.value_labels()
        # pandas has no public way to tell which set of labels belongs to which column.
        owners = zip(frame.columns, reader._lbllist, strict=True)
    return frame, {
        name: {int(code): text for code, text in label_sets[label_set].items()}
        for name, label_set in owners
        if label_set in label_sets
    }


def _read_spss(content: bytes) -> tuple[pd.DataFrame, dict[str, dict[Any, str]]]:
    pyreadstat = import_extra("pyreadstat", "spss", "Reading an SPSS file")
    with tempfile.TemporaryDirectory() as folder:  # pyreadstat wants a path
        path = Path(folder, "data.sav")
        path.write_bytes(content)
        frame, description = pyreadstat.read_sav(str(path))
    return frame, description.variable_value_labels
