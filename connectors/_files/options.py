"""What a user says about the files of a run."""

from pathlib import Path

from msgspec import Struct

FORMATS = ("csv", "jsonl", "json", "parquet", "lines", "access-log", "logfmt", "line-protocol")


class FileOptions(Struct, frozen=True):
    """None means: tell from the file. `header_line` is 0 for a table without a header."""

    format: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    header_line: int | None = None
    part: str | None = None


class FileJob(Struct, frozen=True):
    """The file to read, where `-` is standard input, and those to write."""

    path: str
    options: FileOptions = FileOptions()
    output: Path | None = None
    report: Path | None = None
    incidents: Path | None = None
