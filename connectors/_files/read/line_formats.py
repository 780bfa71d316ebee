"""Formats with a record on each line: JSON Lines, logs and plain text."""

from collections.abc import Callable

from ..._records.decode.envelopes import LINE_FORMATS
from ..._records.limits import TOO_LARGE, TOO_LARGE_A_MESSAGE
from .content import Items, Unreadable
from .text import Lines, is_decoration


def read_json_lines(lines: Lines) -> Items:
    return _read(lines, _json_record, TOO_LARGE_A_MESSAGE)


def read_text_lines(lines: Lines) -> Items:
    return _read(lines, lambda line: {"line": line} if line.strip() else None)


def read_log_lines(lines: Lines, kind: str) -> Items:
    def record(line: str) -> object:
        if is_decoration(line) or line.startswith("#"):
            return None
        return LINE_FORMATS[kind](line) or Unreadable(f"the line is not in the format {kind}")

    return _read(lines, record)


def is_json_filler(line: str) -> bool:
    return is_decoration(line) or line.lstrip().startswith("//")


def _json_record(line: str) -> bytes | None:
    return line.encode() if line.startswith("{") or not is_json_filler(line) else None


def _read(lines: Lines, to_record: Callable[[str], object], too_large: str = TOO_LARGE) -> Items:
    """`to_record` gives None for a line that holds no record."""
    for entry in lines:
        if entry is None:
            yield None
            continue
        number, line = entry
        if (record := Unreadable(too_large) if line is None else to_record(line)) is not None:
            yield number, record
