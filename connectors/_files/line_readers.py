"""Formats with a record on each line: JSON Lines and plain text."""

from .._records.limits import TOO_LARGE
from .content import Items, Unreadable
from .text import Lines, is_decoration


def read_json_lines(lines: Lines) -> Items:
    for entry in lines:
        if entry is None:
            yield None
            continue
        number, line = entry
        if line is None:
            yield number, Unreadable(TOO_LARGE)
        elif line.startswith("{") or not is_json_filler(line):
            yield number, line.encode()


def is_json_filler(line: str) -> bool:
    return is_decoration(line) or line.lstrip().startswith("//")


def read_text_lines(lines: Lines) -> Items:
    for entry in lines:
        if entry is None:
            yield None
            continue
        number, line = entry
        if line is None:
            yield number, Unreadable(TOO_LARGE)
        elif line.strip():
            yield number, {"line": line}
