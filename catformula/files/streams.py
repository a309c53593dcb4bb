"""Open a file or standard input as bytes, detect its format, and read ahead in a thread."""

import bz2
import gzip
import io
import lzma
import os
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any, TypeVar

from catformula.core.types import FilePath
from catformula.errors import CatformulaError, DataError, listing
from catformula.files.options import option

_ZIP = b"PK\x03\x04"
_DECOMPRESSORS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ": lzma.open,
}
_FORMATS = {
    _ZIP: "xlsx",
    b"<stata_dta>": "stata",
    b"$FL2": "sav",
    b"$FL3": "sav",
    b"HEADER RECORD*******LIB": "xport",
    bytes(12) + b"\xc2\xea\x81\x60": "sas7bdat",
}
_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file. Save it as .xlsx or CSV",
    b"RDX": "an R workspace. In R, save the frame with write.csv()",
    b"X\n\x00\x00": "an R object. In R, save the frame with write.csv()",
    b"**COMPRESSED**": "a SAS CPORT file. In SAS, save it with the XPORT engine",
    b"%PDF": "a PDF file. Copy its table into a CSV file",
}
T = TypeVar("T")


class Stream:
    """A file that can be read from its start any number of times, decompressed."""

    def __init__(self, path: FilePath) -> None:
        if not isinstance(path, str | os.PathLike):
            raise DataError(f"Expected a file's path, not {type(path).__name__}.")
        self.path = Path(os.path.expanduser(path))
        self.name = "standard input" if path == "-" else repr(self.path.name or str(path))
        self._held: bytes | None = None
        self._decompress: Callable[..., Any] | None = None
        self._inner_name = self.path.name
        self.start = b""
        if path != "-" and self.path.is_dir():
            return
        with self.reading(also=RuntimeError):
            if path == "-":
                self._held = sys.stdin.buffer.read()
            elif not self.path.is_file():
                self._held = self.path.read_bytes()  # a pipe can be read only once
            if self._start().startswith(_ZIP):
                self._choose_member()
            else:
                self._decompress = by_prefix(self._start(), _DECOMPRESSORS)
            self.start = self._start()

    @property
    def format(self) -> str:
        """The file's format, detected from its content; only a .dta file is known by its name."""
        if advice := by_prefix(self.start, _UNREADABLE):
            raise DataError(f"Cannot read {self.name}: it is {advice}.")
        # Old Stata files have no signature in their first bytes.
        if ".dta" in Path(self._inner_name.lower()).suffixes:
            return "stata"
        if self.is_folder or (self.start.startswith(b"PAR1") and b"\0" in self.start):
            return "parquet"
        if (
            self.start.translate(None, b"\r\n")[456:464] == b"SPSSPORT"
            or b"SPSS PORT FILE" in self.start[:200]
        ):
            return "por"
        return by_prefix(self.start, _FORMATS) or "text"

    @property
    def is_folder(self) -> bool:
        """Whether the path is a folder, which is always taken to hold Parquet files."""
        return self._held is None and self.path.is_dir()

    @property
    def is_on_disk(self) -> bool:
        """Whether a library that is given the path would find the same bytes there."""
        return self._held is None and self._decompress is None

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """Open the decompressed content as a binary file."""
        with self.path.open("rb") if self._held is None else io.BytesIO(self._held) as raw:
            if self._decompress is None:
                yield raw
            else:
                with self._decompress(raw) as plain:
                    yield plain

    @contextmanager
    def reading(self, also: type[Exception] = OSError) -> Iterator[None]:
        """Convert a failure to read, or an exception of the type `also`, to a `DataError`."""
        try:
            yield
        except CatformulaError:
            raise
        except FileNotFoundError as error:
            raise DataError(
                f"There is no file {str(self.path)!r}. Check its name and the working folder."
            ) from error
        except (
            OSError,
            EOFError,
            ValueError,
            zlib.error,
            lzma.LZMAError,
            zipfile.BadZipFile,
            also,
        ) as error:
            reason = getattr(error, "strerror", None) or f"{error}. It may be damaged or cut short"
            if isinstance(error, UnicodeError) or "encoding" in str(error):
                reason = f"{error}. Name the encoding of its text: {option('encoding')}"
            raise DataError(f"Cannot read {self.name}: {reason}.") from error

    def _choose_member(self) -> None:
        """Select the only file in a zip archive for reading, unless the archive is a workbook."""
        with self.open() as file, zipfile.ZipFile(file) as archive:
            names = archive.namelist()
        if "[Content_Types].xml" in names:
            return
        if "mimetype" in names:
            raise DataError(
                f"Cannot read {self.name}: it is an OpenDocument file. Save it as .xlsx."
            )
        members = [
            name
            for name in names
            if not (
                name.endswith("/") or name.startswith("__MACOSX") or Path(name).name.startswith(".")
            )
        ]
        if len(members) != 1:
            raise DataError(
                f"{self.name} must hold one file, but it holds {listing(members) or 'none'}. "
                "Unpack it, and name the one to read."
            )
        self._inner_name = members[0]
        self._decompress = partial(_open_member, name=members[0])

    def _start(self) -> bytes:
        with self.open() as file:
            return file.read(4096)


@contextmanager
def _open_member(raw: IO[bytes], name: str) -> Iterator[IO[bytes]]:
    with zipfile.ZipFile(raw) as archive, archive.open(name) as member:
        yield member


def by_prefix(start: bytes, table: dict[bytes, Any]) -> Any:
    """Return the value in `table` whose key is a prefix of `start`, or None."""
    return next((value for prefix, value in table.items() if start.startswith(prefix)), None)


def read_ahead(parts: Iterable[T]) -> Iterator[T]:
    """Yield the parts, while a second thread fetches the next one.

    The code that produces a part must not call pandas or issue a warning, because both use the
    warnings filters, which all threads share.
    """
    remaining = iter(parts)
    with ThreadPoolExecutor(1) as reader:
        following = reader.submit(next, remaining, None)
        while (part := following.result()) is not None:
            following = reader.submit(next, remaining, None)
            yield part
