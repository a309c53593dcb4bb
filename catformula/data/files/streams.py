"""Open a file or standard input as bytes, and tell its format and its encoding."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from catformula._typing import FilePath
from catformula.data.files.options import Notices, option
from catformula.errors import CatformulaError, DataError

_DECOMPRESSORS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh91AY": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_FORMATS = {
    b"PK\x03\x04": "xlsx",
    b"<stata_dta>": "stata",
    b"$FL2": "spss",
    b"$FL3": "spss",
}
_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file. Save it as .xlsx or CSV",
    b"RDX": "an R workspace. In R, save the frame with write.csv()",
    b"X\n\x00\x00": "an R object. In R, save the frame with write.csv()",
    b"%PDF": "a PDF file. Copy its table into a CSV file",
}
# UTF-32 comes first, since its mark begins with UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_BLOCK_BYTES = 1 << 20
_UTF8_LETTER = re.compile(rb"[\xc2-\xc5\xce-\xd1][\x80-\xbf]|[\xe1-\xef][\x80-\xbf]{2}")
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]")
_HIGH_PAIR = re.compile(rb"[\x80-\xff]{2}")
_HIGH_BYTE = re.compile(rb"[\x80-\xff]")


class Stream:
    """A file that can be read from its start any number of times, decompressed."""

    def __init__(self, path: FilePath) -> None:
        if not isinstance(path, str | os.PathLike):
            raise DataError(f"Expected a file's path, not {type(path).__name__}.")
        self.path = Path(os.path.expanduser(path))
        self.name = "standard input" if path == "-" else repr(self.path.name or str(path))
        self._held: bytes | None = None
        self._decompress = None
        with self.reading():
            if path == "-":
                self._held = sys.stdin.buffer.read()
            elif not self.path.is_file():
                self._held = self.path.read_bytes()  # a pipe can be read only once
            self._decompress = _by_prefix(self._start(), _DECOMPRESSORS)
            self.start = self._start()

    @property
    def format(self) -> str:
        """One of text, xlsx, parquet, stata and spss, by content rather than by name."""
        if advice := _by_prefix(self.start, _UNREADABLE):
            raise DataError(f"Cannot read {self.name}: it is {advice}.")
        if ".dta" in (suffix.lower() for suffix in self.path.suffixes):  # old ones have no mark
            return "stata"
        if self.start.startswith(b"PAR1") and b"\0" in self.start:
            return "parquet"
        return _by_prefix(self.start, _FORMATS) or "text"

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """Open the bytes."""
        with self.path.open("rb") if self._held is None else io.BytesIO(self._held) as raw:
            if self._decompress is None:
                yield raw
            else:
                with self._decompress(raw) as plain:
                    yield plain

    @contextmanager
    def reading(self, also: type[Exception] = OSError) -> Iterator[None]:
        """Report a failure to read, or one of the type `also`, as a `DataError`."""
        try:
            yield
        except CatformulaError:
            raise
        except FileNotFoundError as error:
            raise DataError(
                f"There is no file {str(self.path)!r}. Check its name and the working folder."
            ) from error
        except (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError, also) as error:
            reason = getattr(error, "strerror", None) or f"{error}. It may be damaged or cut short"
            raise DataError(f"Cannot read {self.name}: {reason}.") from error

    def find_encoding(self, notices: Notices) -> str:
        """Go by a byte-order mark; else UTF-8 if all of the file is; else Windows-1252."""
        if marked := _by_prefix(self.start, _BYTE_ORDER_MARKS):
            return marked
        if self.start.count(0) > len(self.start) / 4:
            little = self.start[1::2].count(0) > self.start[::2].count(0)
            return "utf-16-le" if little else "utf-16-be"
        decoder, lines = codecs.getincrementaldecoder("utf-8")(), 1
        with self.reading(), self.open() as file:
            while True:
                block = file.read(_BLOCK_BYTES)
                try:
                    decoder.decode(block, final=not block)
                except UnicodeDecodeError as error:
                    line = lines + block.count(b"\n", 0, error.start)
                    return self._legacy_encoding(self.start + error.object, line, notices)
                if not block:
                    return "utf-8"
                lines += block.count(b"\n")

    def _legacy_encoding(self, sample: bytes, line: int, notices: Notices) -> str:
        # Western text has its accented letters singly; other scripts have them in runs.
        has_runs = 3 * len(_HIGH_PAIR.findall(sample)) > len(_HIGH_BYTE.findall(sample)) > 4
        if has_runs or _NOT_WESTERN.search(sample) or _UTF8_LETTER.search(sample):
            raise DataError(
                f"Line {line} of {self.name} is not UTF-8, and the file does not look like "
                f"Windows-1252 either. Set {option('encoding')}, such as 'cp1251', 'gbk' or "
                "'cp932', or save it again as UTF-8."
            )
        notices.add(
            f"{self.name} is not UTF-8, so it was read as Windows-1252. If its accents look "
            f"wrong, set {option('encoding')}."
        )
        return "cp1252"

    def _start(self) -> bytes:
        with self.open() as file:
            return file.read(4096)


def _by_prefix(start: bytes, table: dict[bytes, Any]) -> Any:
    return next((value for prefix, value in table.items() if start.startswith(prefix)), None)
