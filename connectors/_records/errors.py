"""What is said when input cannot be used."""

import json
from typing import Any

from msgspec import Struct

_LONGEST_QUOTE = 60


class InputError(Exception):
    """The input as a whole cannot be read with these settings. The message names the remedy."""


class Message(Struct, frozen=True):
    """A message that is kept beyond its batch. `models` are those of its models that count here."""

    value: bytes | None
    place: int
    key: bytes | None = None
    timestamp: float | None = None
    models: frozenset[str] | None = None


class Rejection(Struct, frozen=True):
    """One record that was not used: its line or offset, why, and what could be read of it.

    One that had to wait comes with its message, whose batch may be gone, and with the place of
    the later message that was the `cause` of its rejection.
    """

    place: int
    reason: str
    record: dict[str, Any] = {}
    message: Message | None = None
    cause: int | None = None


class Gap(Struct, frozen=True):
    """A record that is in order, but has no value to judge."""

    place: int
    record: dict[str, Any] = {}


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
