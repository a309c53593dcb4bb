"""The rows of a CSV, TSV or whitespace-separated file."""

import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice

import numpy as np

from catformula.core import limits
from catformula.files.layout.body import TAIL_RECORDS, Stretch, in_stretches
from catformula.files.options import WHITESPACE, ReadOptions
from catformula.files.streams import Stream
from catformula.files.text import decoding
from catformula.files.text.batch import Batch
from catformula.files.text.blocks import scan
from catformula.files.text.fields import Record
from catformula.files.text.records import (
    DelimitedSplitter,
    check_unfinished,
    read_records,
    unclosed_quote,
)
from catformula.files.text.separators import find_splitter, splitter_for

_SAMPLE_LINES = 200
_LEAST_SAMPLE_LINES = 20
_SAMPLE_CHARACTERS = 100_000
_CHUNKS_IN_BLOCK = 4
_CHUNKS_IN_WIDE_BLOCK = 16
_DECLARED_SEPARATOR = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)


class DelimitedText:
    """A text file, as records or as blocks of plain rows."""

    def __init__(self, stream: Stream, options: ReadOptions) -> None:
        self._name = stream.name
        self.exact_numbers: set[str] = set()
        self.merged_numbers: dict[int, int] = {}
        self._decoder = decoding.Decoder(stream, options.encoding)
        sample = self._sample()
        declared = _DECLARED_SEPARATOR.fullmatch(sample[0])
        self._declaration_lines = 1 if declared else 0
        stated = options.sep or (ReadOptions(sep=declared.group(1)).sep if declared else None)
        self._splitter = splitter_for(stated) if stated else find_splitter(sample)
        self.separator: str | None = getattr(self._splitter, "separator", WHITESPACE)

    @property
    def encoding_note(self) -> str | None:
        """The warning about a guessed encoding, to give if a column in use is not all ASCII."""
        return self._decoder.note

    def records(self) -> Iterator[Record]:
        """Iterate over the records."""
        records = read_records(self._decoder.chunks(), self._splitter, self._name)
        return islice(records, self._declaration_lines, None)

    def stretches(self, width: int, header: Sequence[str]) -> Iterator[Stretch]:
        """Iterate over the rows in stretches, leaving the plain ones as bytes (see `blocks.py`).

        The last rows of the file are split into fields even if they are plain, since they may be
        footnotes.
        """
        splitter = self._splitter
        if not (isinstance(splitter, DelimitedSplitter) and splitter.separator.isascii()):
            yield from in_stretches(self.records(), width)
            return
        number, rest = 1, b""
        for chunk, is_last in self._chunks(width):
            data = rest + chunk
            block = scan(data, splitter, width, header)
            offsets, numbers = (
                np.append(0, block.ends),
                np.append(0, block.n_lines).cumsum() + number,
            )
            lengths = np.diff(offsets)
            limits.LINE_LENGTH.check(lengths.max(initial=0), f"A line of {self._name} has")
            number, rest = int(numbers[-1]), data[offsets[-1] :]
            if rest and is_last:
                raise unclosed_quote(number, self._name)
            check_unfinished(rest.decode(), splitter, number, self._name)

            is_wanted = (numbers[:-1] > self._declaration_lines) & (lengths > 1)
            is_plain = block.is_plain & is_wanted
            if is_last:
                is_plain[np.flatnonzero(is_plain)[-TAIL_RECORDS:]] = False
            others = np.flatnonzero(is_wanted & ~is_plain)
            spans = np.column_stack([numbers[others], offsets[others], offsets[others + 1] - 1])
            records = [(row, splitter.split(data[i:j].decode())) for row, i, j in spans.tolist()]
            whole = Batch(data[: offsets[-1]], block.ends, numbers[:-1], splitter.separator, width)
            yield Stretch(whole.take(is_plain), records, is_last)

    def _chunks(self, width: int) -> Iterator[tuple[bytes, bool]]:
        """Join the decoder's chunks into blocks, and yield each with whether it is the last.

        A short chunk never starts a new block, so that the last block is long enough to hold any
        footnotes. The first block is small, so that parsing can start early. Later ones grow, and
        more so in a wide file, since each column of each block has a fixed cost.
        """
        held: list[bytes] = []
        n_wanted, most = 1, min(max(width // 4, _CHUNKS_IN_BLOCK), _CHUNKS_IN_WIDE_BLOCK)
        for chunk in self._decoder.chunks():
            if len(held) >= n_wanted and len(chunk) > decoding.CHUNK_BYTES // 4:
                yield b"".join(held), False
                held, n_wanted = [], min(3 * n_wanted, most)
            held.append(chunk)
        last = b"".join(held)
        yield last if last.endswith(b"\n") else last + b"\n", True

    def _sample(self) -> list[str]:
        start = next(chain(self._decoder.chunks(), [b""]))
        lines = start[: 10 * _SAMPLE_CHARACTERS].split(b"\n", _SAMPLE_LINES)[:_SAMPLE_LINES]
        n_short = int(np.searchsorted(np.cumsum(list(map(len, lines))), _SAMPLE_CHARACTERS))
        return [line.decode(errors="ignore") for line in lines[: max(n_short, _LEAST_SAMPLE_LINES)]]
