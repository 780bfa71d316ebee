"""What is said when input cannot be used."""

import json

from msgspec import Struct

_LONGEST_QUOTE = 60


class InputError(Exception):
    """The input as a whole cannot be read with these settings. The message names the remedy."""


class Rejection(Struct, frozen=True):
    """One record that was not used: its line or offset, and why."""

    place: int
    reason: str


def printable(text: str) -> str:
    """Spell out control characters, so that a user's text cannot steer a terminal or a log."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def quote(value: object) -> str:
    """Show a name or a value in a message, on one short line."""
    text = json.dumps(value, ensure_ascii=False, default=str, skipkeys=True)
    if len(text) > _LONGEST_QUOTE:
        text = f"{text[:_LONGEST_QUOTE]}..."
    return printable(text)
