"""Tells a file's format from its content, and hands it to the right reader."""

import csv
import re
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import PurePath

from stream_callout import RecordError

from .._records.decoding import decode_json
from .._records.errors import InputError
from .._records.limits import MAX_RECORD_BYTES, TOO_LARGE
from . import text
from .content import Content
from .json_reader import read_json
from .line_readers import is_json_filler, read_json_lines, read_text_lines
from .options import FileOptions
from .parquet_reader import read_parquet
from .table_layout import find_layout
from .table_reader import read_table

PARQUET_MAGIC = b"PAR1"

_OTHER_FORMATS = {
    b"PK\x03\x04": "a ZIP archive or an Excel workbook; unpack it, or save it as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save it as CSV",
    b"BZh9": "compressed with bzip2; pipe it through bzcat",
    b"\xfd7zX": "compressed with xz; pipe it through xzcat",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard; pipe it through zstdcat",
}
_ARRAY_START = re.compile(r'\[\s*(?:[\[\]{"]|-?\d[\d.eE+-]*\s*[,\]]|$)')


def read(
    chunks: Iterator[bytes],
    name: str,
    options: FileOptions,
    *,
    head_lines: int,
    wants_text: bool,
    note: Callable[[str], None],
    cleanup: ExitStack,
) -> Content:
    """Read bytes in any format, having looked at no more than `head_lines` lines to tell which.

    With `wants_text`, a file that is not plainly JSON or a table is taken as lines of text.
    """
    start, chunks = text.peek(chunks, 4)
    if start.startswith(b"\x1f\x8b"):
        start, chunks = text.peek(text.gunzip(chunks), 4)
    if start in _OTHER_FORMATS:
        raise InputError(f"this is {_OTHER_FORMATS[start]}")
    if options.format == "parquet" or (start == PARQUET_MAGIC and not options.format):
        spool = cleanup.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        spool.writelines(chunks)  # Parquet is read from its end.
        return read_parquet(spool)
    texts = text.decode(chunks, options.encoding, note)
    head, texts = text.head(texts, head_lines + (options.header_line or 0))
    if 20 * sum(line.count("\0") for line in head) > sum(map(len, head)):
        raise InputError("this is not text in a known encoding, nor Parquet; see --encoding")
    kind = options.format or _format_of(head, name, wants_text=wants_text)
    if kind == "json":
        return Content(read_json(texts), in_lines=False)
    lines = text.split_lines(texts)
    if kind == "jsonl":
        return Content(read_json_lines(lines))
    if kind == "lines":
        return Content(read_text_lines(lines))
    if len(head[0]) > MAX_RECORD_BYTES:
        raise InputError(f"line 1: {TOO_LARGE}")
    csv.field_size_limit(2 * MAX_RECORD_BYTES)
    head = [line if len(line) <= MAX_RECORD_BYTES else "" for line in head]
    layout = find_layout(head, options, note)
    return Content(read_table(lines, layout, note), fields=layout.names, delimiter=layout.delimiter)


def _format_of(head: list[str], name: str, *, wants_text: bool) -> str:
    suffix = PurePath(name.lower().removesuffix(".gz")).suffix
    lines = [line.strip() for line in head if not is_json_filler(line)]
    if not lines:
        return "lines" if wants_text else "jsonl" if "json" in suffix else "csv"
    objects = [line for line in lines if line.startswith("{") and _decoded(line) is not None]
    first = _decoded(lines[0])
    if _ARRAY_START.match(lines[0]) and (first is not None or not wants_text or "json" in suffix):
        return "jsonl" if isinstance(first, list) and len(lines) > 1 else "json"
    if lines[0] == "[" or (lines[0].startswith("{") and first is None and _is_indented(head)):
        return "json"
    if lines[0] in objects or 2 * len(objects) >= len(lines) or "json" in suffix:
        return "jsonl"
    if lines[0].startswith('{"'):
        return "jsonl"
    return "lines" if wants_text and suffix not in (".csv", ".tsv", ".tab") else "csv"


def _is_indented(head: list[str]) -> bool:
    """Whether the first JSON object goes on in the next line, and so is not merely broken."""
    lines = [line for line in head if not is_json_filler(line)]
    return len(lines) > 1 and (lines[1][0].isspace() or lines[1].startswith('"'))


def _decoded(line: str) -> object:
    try:
        return decode_json(line.encode())
    except RecordError:
        return None
