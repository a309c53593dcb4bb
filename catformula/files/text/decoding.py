"""Turn a text file in any encoding into chunks of UTF-8 whose lines end in a line feed."""

import codecs
import re
from collections.abc import Iterator
from itertools import chain

from catformula.errors import DataError
from catformula.files.options import option
from catformula.files.streams import Stream, by_prefix
from catformula.files.text.fields import UNREADABLE

CHUNK_BYTES = 1 << 20
# UTF-32 is tested first, since its little-endian byte order mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# After a letter, most sequences of three bytes are likelier to be an accent and punctuation.
_UTF8_LETTER = re.compile(
    rb"[\xc2-\xc5\xce-\xd1][\x80-\xbf]|(?:[\xe1\xe2]|(?<![A-Za-z\xc0-\xff])[\xe3-\xef])[\x80-\xbf]{2}"
)
_NOT_WESTERN = re.compile(rb"(?!(.)\1)[\x80-\x9f\xa1-\xff]{4}|[\x81\x8d\x8f\x90\x9d]")
_WORD = re.compile(rb"[A-Za-z\x80-\x9f\xa1-\xff]{2,}")
_HIGH_BYTE = re.compile(rb"[\x80-\xff]")
_ESCAPED_BYTE = re.compile("[\ud800-\udfff]")


class Decoder:
    """Decodes a file's text.

    Bytes that do not decode become `UNREADABLE`, which is an error only if their column is used.
    Unless the encoding is stated, or evident from the first bytes, it is guessed from the first
    chunk that is not ASCII.
    """

    def __init__(self, stream: Stream, encoding: str | None) -> None:
        self._stream = stream
        self._encoding = encoding or _marked_encoding(stream.start)
        self.note: str | None = None

    def chunks(self) -> Iterator[bytes]:
        """Yield the text as chunks of UTF-8. A chunk may end between any two characters."""
        held = b""
        for position, chunk in enumerate(self._as_utf8()):
            text = held + (chunk if position else chunk.removeprefix(codecs.BOM_UTF8))
            held = b"\r" if text.endswith(b"\r") else b""
            if b"\r" in text:
                text = text.removesuffix(b"\r").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            if text:
                yield text

    def _as_utf8(self) -> Iterator[bytes]:
        decoder = None
        with self._stream.reading(), self._stream.open() as file:
            for chunk in chain(iter(lambda: file.read(CHUNK_BYTES), b""), [b""]):
                if decoder is None:
                    if self._encoding in (None, "utf-8", "cp1252") and chunk.isascii():
                        yield chunk
                        continue
                    # Finish the line, so that the guess does not see half of a multi-byte
                    # character.
                    chunk += file.readline(CHUNK_BYTES)
                    self._encoding = self._encoding or self._guess(chunk)
                    decoder = codecs.getincrementaldecoder(self._encoding)("surrogateescape")
                try:
                    text = decoder.decode(chunk, final=not chunk)
                except UnicodeError as error:
                    raise DataError(
                        f"{self._stream.name} is not {self._encoding} text throughout. If it is a "
                        f"text file, set {option('encoding')}."
                    ) from error
                try:
                    yield text.encode()
                except UnicodeEncodeError:
                    yield _ESCAPED_BYTE.sub(UNREADABLE, text).encode()

    def _guess(self, sample: bytes) -> str:
        # Another script is better reported as unreadable than misread as Windows-1252.
        if _UTF8_LETTER.search(sample) or _is_utf8(sample) or not looks_western(sample):
            return "utf-8"
        self.note = (
            f"{self._stream.name} is not UTF-8, so it was read as Windows-1252. If its accents "
            f"look wrong, set {option('encoding')}."
        )
        return "cp1252"


def looks_western(sample: bytes) -> bool:
    """Tell whether a text's accents stand among plain letters, and not in whole words."""
    # A repeated symbol, as in a price band, is no word.
    n_foreign = sum(len(x) for x in _WORD.findall(sample) if max(x) > min(x) > 127)
    return not (_NOT_WESTERN.search(sample) or 2 * n_foreign > len(_HIGH_BYTE.findall(sample)) > 4)


def describe_unreadable(place: str) -> str:
    """Explain that some text is not in the encoding that the file was read in."""
    return (
        f"{place} is not in the encoding that the file was read in. Set {option('encoding')}, such "
        "as 'cp1252', 'cp1251', 'gbk' or 'cp932', or save the file again as UTF-8."
    )


def _is_utf8(sample: bytes) -> bool:
    try:
        sample.decode()
    except UnicodeDecodeError:
        return False
    return True


def _marked_encoding(start: bytes) -> str | None:
    marked: str | None = by_prefix(start, _BYTE_ORDER_MARKS)
    if marked is None and start.count(0) > len(start) / 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return marked
