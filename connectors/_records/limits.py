"""How large the input may be. Each limit is far above real use."""

from typing import TypeVar

Key = TypeVar("Key")
Value = TypeVar("Value")

MAX_RECORD_BYTES = 1024 * 1024
MAX_MESSAGE_BYTES = 16 * MAX_RECORD_BYTES  # A Collector's full batch of 8,192 points has 2 to 8.
MAX_DOCUMENT_BYTES = 64 * 1024 * 1024  # One JSON object around the records is held in memory.
MAX_DEPTH = 32
MAX_FIELDS = 10_000
MAX_FEATURES = 4096
MAX_CATEGORIES = 256  # That are found unasked.
MAX_NAME_LENGTH = 1024
MAX_TEXT_LENGTH = 65_536  # An edit distance takes time in the square of this.
DEFAULT_MAX_MODELS = 10_000


def remember(table: dict[Key, Value], key: Key, value: Value, limit: int) -> None:
    """Put a value in a table that drops its oldest key to stay within a limit."""
    table[key] = value
    if len(table) > limit:
        del table[next(iter(table))]


def too_large(limit: int) -> str:
    return f"the record is larger than the limit of {limit:,} bytes"


TOO_LARGE = too_large(MAX_RECORD_BYTES)
TOO_LARGE_A_MESSAGE = f"the message or line is larger than the limit of {MAX_MESSAGE_BYTES:,} bytes"
TOO_DEEP = f"the record is nested deeper than the limit of {MAX_DEPTH} levels"
TOO_MANY_FIELDS = f"there are more fields than the limit of {MAX_FIELDS:,}"
TOO_LONG_A_TEXT = f"the text is longer than the limit of {MAX_TEXT_LENGTH:,} characters"
