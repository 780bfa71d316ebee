"""What a user says about the files of a run."""

import os
import stat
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


class LabelOptions(Struct, frozen=True):
    """The field with the labels, and the user's own words in it."""

    field: str
    outlier: tuple[str, ...] = ()
    normal: tuple[str, ...] = ()


class FileJob(Struct, frozen=True):
    """The file to read, where `-` is standard input, and those to write."""

    path: str
    options: FileOptions = FileOptions()
    output: Path | None = None
    report: Path | None = None
    incidents: Path | None = None

    @property
    def destinations(self) -> dict[str, Path]:
        """The files to write, by their flags."""
        paths = {"--output": self.output, "--report": self.report, "--incidents": self.incidents}
        return {flag: path for flag, path in paths.items() if path}

    def clash(self) -> str | None:
        """Say which two of the files are one, under whatever names."""
        files = {"the input": 0 if self.path == "-" else Path(self.path), "standard output": 1}
        seen: dict[object, str] = {}
        for name, file in (files | self.destinations).items():
            if (identity := _identity(file)) in seen and name in self.destinations:
                return f"{name} would overwrite {seen[identity]}: {file}"
            if identity:
                seen[identity] = name
        return None


def _identity(file: Path | int) -> object:
    """Return None for a pipe or a device, which may well be shared."""
    try:
        status = os.stat(file)  # noqa: PTH116
    except OSError:
        return os.path.realpath(file) if isinstance(file, Path) else None
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None
