"""From bytes to lines. Every step hands on what it has without waiting, so a pipe stays live."""

import codecs
import io
import re
import zlib
from collections.abc import Callable, Iterator
from itertools import chain

from ..._records.errors import InputError
from ..._records.limits import MAX_RECORD_BYTES

CHUNK_BYTES = 128 * 1024

# A line's number from 1 and its text, which is None if it is too long. None alone marks a pause.
Lines = Iterator[tuple[int, str | None] | None]

_GZIP = 16 + zlib.MAX_WBITS
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_DECORATION = re.compile(r"\s*+(?:```.*|\x1a\s*|[|+: ]*+---[-|+:\s]*+)?")
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_AS_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(0x80, 0x100)
}


def peek(chunks: Iterator[bytes], size: int) -> tuple[bytes, Iterator[bytes]]:
    """Return the first bytes, and all the chunks again."""
    start = b""
    while len(start) < size and (chunk := next(chunks, None)) is not None:
        start += chunk
    return start[:size], chain([start], chunks)


def gunzip(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Unpack gzip. Python's `gzip` would wait for a full buffer."""
    member = zlib.decompressobj(_GZIP)
    for data in chunks:
        is_full = False
        while data or is_full:
            if member.eof:
                if not (data := data.lstrip(b"\0")):  # Padding, as on tape.
                    break
                member = zlib.decompressobj(_GZIP)
            try:
                unpacked = member.decompress(data, CHUNK_BYTES)
            except zlib.error as error:
                raise InputError(f"the gzip data is damaged ({error})") from None
            yield unpacked
            is_full = len(unpacked) == CHUNK_BYTES
            data = member.unused_data if member.eof else member.unconsumed_tail
    if not member.eof:
        raise InputError("the gzip data is cut off")


def decode(
    chunks: Iterator[bytes], encoding: str | None, note: Callable[[str], None]
) -> Iterator[str]:
    """Decode text, with every kind of line end as `\\n`.

    Text that declares nothing is UTF-8, and bytes that cannot be are Windows-1252. Digits and
    separators are the same in every code page, so a wrong guess alters no number.
    """
    start, chunks = peek(chunks, 4)
    encoding = _marked_encoding(start) or encoding or _unmarked_utf16(start)
    is_guess = encoding in (None, "utf-8-sig")
    errors = "surrogateescape" if is_guess else "strict"
    decoder = io.IncrementalNewlineDecoder(
        codecs.getincrementaldecoder(encoding or "utf-8")(errors), translate=True
    )
    line, has_noted = 1, False
    for chunk in chain(chunks, [None]):
        try:
            text = decoder.decode(chunk or b"", final=chunk is None)
        except UnicodeError as error:
            if isinstance(error, UnicodeDecodeError):
                line += error.object[: error.start].count(b"\n")
            raise InputError(f"line {line} is not {encoding} text; see --encoding") from None
        if is_guess and not text.isascii() and (stray := _STRAY_BYTE.search(text)):
            if not has_noted:
                where = line + text.count("\n", 0, stray.start())
                note(f"line {where} is not UTF-8, so is read as Windows-1252; see --encoding")
                has_noted = True
            text = text.translate(_AS_WINDOWS_1252)
        line += text.count("\n")
        yield text


def _marked_encoding(start: bytes) -> str | None:
    return next((name for mark, name in _BYTE_ORDER_MARKS if start.startswith(mark)), None)


def _unmarked_utf16(start: bytes) -> str | None:
    zeros = tuple(byte == 0 for byte in start)
    if zeros == (False, True, False, True):
        return "utf-16-le"
    return "utf-16-be" if zeros == (True, False, True, False) else None


def head(texts: Iterator[str], least: int, most: int) -> tuple[list[str], Iterator[str]]:
    """Return the first lines, and all the text again. Past `least`, none is waited for."""
    start = ""
    while start.count("\n") < least and len(start) <= 4 * MAX_RECORD_BYTES:
        if (text := next(texts, None)) is None:
            break
        start += text
    count = max(least, min(most, start.count("\n")))
    return start.split("\n", count)[:count], chain([start], texts)


def split_lines(texts: Iterator[str], longest: int = MAX_RECORD_BYTES) -> Lines:
    """Number the lines. One that is too long is reported at once, and never held."""
    number, rest, is_skipping = 0, "", False
    for text in texts:
        *lines, start = text.split("\n")
        if lines:
            lines[0], rest = rest + lines[0], ""
        rest += start
        if is_skipping and lines:
            is_skipping, lines = False, lines[1:]
        for line in lines:
            number += 1
            yield number, line if len(line) <= longest else None
        if len(rest) > longest and not is_skipping:
            number += 1
            is_skipping = True
            yield number, None
        if is_skipping:
            rest = ""
        yield None
    if rest:
        yield number + 1, rest


def is_decoration(line: str) -> bool:
    """Return whether a line is blank, a rule under a header, or a Markdown fence."""
    return _DECORATION.fullmatch(line) is not None
