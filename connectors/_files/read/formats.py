"""Tells a file's format from its content, and hands it to the right reader."""

import csv
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import PurePath
from typing import IO, Self

from msgspec import Struct, structs

from stream_callout import RecordError

from ..._records.decode.envelopes import LINE_FORMATS
from ..._records.decode.flat_json import decode_json
from ..._records.errors import InputError, quote
from ..._records.limits import MAX_MESSAGE_BYTES, MAX_RECORD_BYTES, TOO_LARGE
from ..._records.settings import Settings
from ..options import FileOptions
from . import archives, excel, text
from .content import Content
from .json_documents import read_documents
from .json_values import read_json
from .line_formats import is_json_filler, read_json_lines, read_log_lines, read_text_lines
from .parquet import read_parquet
from .scratch import spooled
from .table import read_table
from .table_layout import find_layout

_MOST_HEAD_LINES = 128
_PARQUET_MAGIC = b"PAR1"
_OTHER_FORMATS = {
    b"BZh9": "compressed with bzip2; pipe it through bzcat",
    b"\xfd7zX": "compressed with xz; pipe it through xzcat",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard; pipe it through zstdcat",
}
_OTHER_WORKBOOKS = {"xl/workbook.bin", "META-INF/manifest.xml"}  # .xlsb and OpenDocument.
_ARRAY_START = re.compile(r'\[\s*(?:[\[\]{"]|-?\d[\d.eE+-]*\s*[,\]]|$)')


class Reader(Struct, frozen=True):
    """Reads bytes in any format. It waits for no more than `head_lines` lines to tell which."""

    name: str
    options: FileOptions
    settings: Settings
    head_lines: int
    note: Callable[[str], None]
    cleanup: ExitStack
    is_in_archive: bool = False

    def read(self, chunks: Iterator[bytes], file: IO[bytes] | None = None) -> Content:
        """`file` has the same bytes, for the formats that are read from their end."""
        options = self.options
        start, chunks = text.peek(chunks, 4)
        if start.startswith(b"\x1f\x8b"):
            file, (start, chunks) = None, text.peek(text.gunzip(chunks), 4)
        if start in _OTHER_FORMATS:
            raise InputError(f"this is {_OTHER_FORMATS[start]}")
        if start == excel.OLD_MAGIC:
            return self._sheet(excel.read_old_sheet(chunks, options.part, self.note))
        if start == archives.ZIP_MAGIC:
            return self._archive(file or self._spooled(chunks))
        if options.format == "parquet" or (start == _PARQUET_MAGIC and not options.format):
            return read_parquet(file or self._spooled(chunks))
        return self.as_text(text.decode(chunks, options.encoding, self.note))

    def _spooled(self, chunks: Iterator[bytes]) -> IO[bytes]:
        return self.cleanup.enter_context(spooled(chunks))

    def _with(self, **options: str | None) -> Self:
        return structs.replace(self, options=structs.replace(self.options, **options))

    def _sheet(self, texts: Iterator[str]) -> Content:
        return self._with(format="csv", delimiter=",", part=None).as_text(texts)

    def _archive(self, file: IO[bytes]) -> Content:
        archive, part = archives.open_archive(file), self.options.part
        if excel.WORKBOOK in archive.namelist():
            return self._sheet(excel.read_sheet(file, archive, part, self.note))
        if _OTHER_WORKBOOKS.intersection(archive.namelist()):
            raise InputError("this kind of workbook cannot be read; save it as .xlsx or CSV")
        if self.is_in_archive:
            raise InputError("this is an archive within an archive; unpack it first")
        member = archives.choose_member(archive, part, self.note)
        inner = self._with(part=None) if archives.is_named(member, part) else self
        inner = structs.replace(inner, name=member.filename, is_in_archive=True)
        return inner.read(archives.unpack(archive, member))

    def as_text(self, texts: Iterator[str]) -> Content:
        options = self.options
        above = options.header_line or 0
        head, texts = text.head(texts, above + self.head_lines, above + _MOST_HEAD_LINES)
        if 20 * sum(line.count("\0") for line in head) > sum(map(len, head)):
            raise InputError("this is not text in a known encoding, nor Parquet; see --encoding")
        wants_text = self.settings.model.metric == "levenshtein"
        kind = options.format or _format_of(head, self.name, wants_text=wants_text)
        if kind == "json":
            items = read_documents(read_json(texts), options.part, self.settings.fields, self.note)
            return Content(items, in_lines=False)
        if options.part is not None:
            raise InputError(f"--part: there is no {quote(options.part)} here")
        if kind == "jsonl":
            return Content(read_json_lines(text.split_lines(texts, MAX_MESSAGE_BYTES)))
        lines = text.split_lines(texts)
        if kind == "lines":
            return Content(read_text_lines(lines))
        if kind in LINE_FORMATS:
            return Content(read_log_lines(lines, kind))
        if len(head[0]) > MAX_RECORD_BYTES:
            raise InputError(f"line 1: {TOO_LARGE}")
        csv.field_size_limit(2 * MAX_RECORD_BYTES)
        head = [line if len(line) <= MAX_RECORD_BYTES else "" for line in head]
        layout = find_layout(head, options, self.note)
        items = read_table(lines, layout, self.note)
        return Content(
            items, True, layout.fields, layout.delimiter, layout.is_in_utc, layout.envelope
        )


def _format_of(head: list[str], name: str, *, wants_text: bool) -> str:
    """With `wants_text`, a file that is not plainly JSON or a table is taken as lines of text."""
    suffix = PurePath(name.lower().removesuffix(".gz")).suffix
    lines = [line.strip() for line in head if not is_json_filler(line)]
    if not lines:
        return "lines" if wants_text else "jsonl" if "json" in suffix else "csv"
    objects = [line for line in lines if line.startswith("{") and _decoded(line) is not None]
    first = _decoded(lines[0])
    if _ARRAY_START.match(lines[0]) and (first is not None or not wants_text or "json" in suffix):
        return "jsonl" if isinstance(first, list) and len(lines) > 1 else "json"
    if lines[0] == "[" or (lines[0].startswith("{") and first is None and _goes_on(head)):
        return "json"
    if len(lines) == 1 and lines[0].startswith("{") and _is_a_document(lines[0], first, suffix):
        return "json"
    if lines[0] in objects or 2 * len(objects) >= len(lines) or "json" in suffix:
        return "jsonl"
    if lines[0].startswith('{"'):
        return "jsonl"
    if wants_text and suffix not in (".csv", ".tsv", ".tab"):
        return "lines"
    for kind, parse in LINE_FORMATS.items():
        if 2 * sum(parse(line[:MAX_RECORD_BYTES]) is not None for line in lines) > len(lines):
            return kind
    return "csv"


def _is_a_document(line: str, decoded: object, suffix: str) -> bool:
    """Return whether a file's only line holds the records, and is not one itself."""
    if isinstance(decoded, dict):
        return any(isinstance(member, dict | list) for member in decoded.values())
    return len(line) > MAX_RECORD_BYTES and suffix not in (".jsonl", ".ndjson")


def _goes_on(head: list[str]) -> bool:
    """Return whether the first JSON object goes on in the next line, and so is not broken."""
    lines = [line for line in head if not is_json_filler(line)]
    second = "".join(lines[1:2])
    return second[:1].isspace() or second.startswith('"') or second.rstrip().endswith(",")


def _decoded(line: str) -> object:
    try:
        return decode_json(line.encode())
    except RecordError:
        return None
