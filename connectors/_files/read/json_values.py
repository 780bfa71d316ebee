"""A JSON array, or indented values one after another, read a record at a time."""

import json
import re
from collections.abc import Iterator

from ..._records.errors import InputError
from ..._records.limits import (
    MAX_DOCUMENT_BYTES,
    MAX_MESSAGE_BYTES,
    MAX_RECORD_BYTES,
    TOO_DEEP,
    TOO_LARGE_A_MESSAGE,
)

_FILLER = re.compile(r"(?:[\s,]++|(?://|```)[^\n]*+\n)*+")
_ENDS_A_VALUE = re.compile(r'(?<=[\]}"])|[\s,\]]')
_TO_A_BRACKET = re.compile(r'(?:[^"\[\]{}]++|"(?:[^"\\]++|\\.)*+")*+(?:([\[{])|[\]}])', re.DOTALL)
_TOO_LARGE_A_DOCUMENT = (
    f"the JSON object is larger than the limit of {MAX_DOCUMENT_BYTES >> 20} MiB;"
    " save its records as an array or as JSON Lines"
)
_scan = json.JSONDecoder(parse_int=str, parse_float=str).raw_decode


def read_json(texts: Iterator[str]) -> Iterator[bytes | None]:
    """Yield the text of each value, and None for a pause.

    A syntax error ends the reading: in this layout nothing marks the next record's start.
    """
    cursor = _Cursor(texts)
    in_array = False
    while True:
        first = cursor.next_character()
        if first == ("]" if in_array else "["):
            in_array = not in_array
            cursor.position += 1
        elif first and (value := cursor.next_value(in_array)) is not None:
            yield value.encode()
        elif not cursor.is_at_end:
            yield None
            cursor.read_more()
        elif in_array:
            raise InputError(f"line {cursor.line()}: the JSON array is cut off")
        else:
            return


class _Cursor:
    """A position in text that arrives in pieces."""

    def __init__(self, texts: Iterator[str]) -> None:
        self._texts = texts
        self._text = ""
        self._lines_dropped = 0
        self._walked = self._depth = 0  # Of the value at the position.
        self.position = 0
        self.is_at_end = False

    def line(self, position: int | None = None) -> int:
        end = self.position if position is None else position
        return self._lines_dropped + self._text.count("\n", 0, end) + 1

    def read_more(self) -> None:
        """Each read copies the text, so in a large value as much again is read, up to the limit."""
        held = len(self._text) - self.position
        wanted = min(held, max(0, MAX_DOCUMENT_BYTES - held)) if held > MAX_RECORD_BYTES else 0
        pieces = [self._text[self.position :]]
        while not self.is_at_end and wanted >= 0:
            more = next(self._texts, None)
            self.is_at_end = more is None
            pieces.append("\n" if more is None else more)
            wanted -= len(pieces[-1]) + 1
        self._lines_dropped = self.line() - 1
        self._text = "".join(pieces)
        self.position = 0

    def next_character(self) -> str:
        if filler := _FILLER.match(self._text, self.position):
            self.position = filler.end()
        return self._text[self.position : self.position + 1]

    def next_value(self, in_array: bool) -> str | None:
        """Return the text of the value here, or None if more of it may be to come."""
        text, start = self._text, self.position
        is_too_long = len(text) - start > (MAX_MESSAGE_BYTES if in_array else MAX_DOCUMENT_BYTES)
        too_large = TOO_LARGE_A_MESSAGE if in_array else _TOO_LARGE_A_DOCUMENT
        if len(text) - start > MAX_RECORD_BYTES and self._is_unclosed():
            if is_too_long:
                raise InputError(f"line {self.line()}: {too_large}")
            if not self.is_at_end:
                return None
        try:
            _, end = _scan(text, start)
        except RecursionError:
            raise InputError(f"line {self.line()}: {TOO_DEEP}") from None
        except json.JSONDecodeError as error:
            may_go_on = len(text) - error.pos < len("-Infinity") or "Unterminated" in error.msg
            if may_go_on and is_too_long:
                raise InputError(f"line {self.line()}: {too_large}") from None
            if self.is_at_end or is_too_long:
                is_cut = "Unterminated" in error.msg or not text[error.pos :].strip()
                cause = "it is cut off" if is_cut else error.msg.lower()
                raise InputError(f"line {self.line(error.pos)}: not JSON: {cause}") from None
            return None
        if not (_ENDS_A_VALUE.match(text, end) or self.is_at_end or is_too_long):
            return None
        self.position, self._walked = end, 0
        return text[start:end]

    def _is_unclosed(self) -> bool:
        """Count brackets, since the parser needs many times the memory of the text."""
        text, at = self._text, self.position + self._walked
        if not self._walked:
            at, self._depth = at + 1, int(text[at] in "[{")
        while self._depth and (match := _TO_A_BRACKET.match(text, at)):
            at, self._depth = match.end(), self._depth + (1 if match[1] else -1)
        self._walked = at - self.position
        return self._depth > 0
