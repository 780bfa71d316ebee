"""Users' ids, feature names and records as MessagePack values that keep their types."""

from collections.abc import Callable
from datetime import date, datetime
from decimal import Decimal
from typing import Any
from uuid import UUID

import numpy as np

from .._errors import SnapshotError

_CONTAINERS: dict[str, type] = {kind.__name__: kind for kind in (list, tuple, set, frozenset)}
_FROM_TEXT: dict[str, Callable[[str], Any]] = {
    "int": lambda text: int(text, 16),
    "str": lambda text: bytes.fromhex(text).decode(errors="surrogatepass"),
    "UUID": UUID,
    "Decimal": Decimal,
    "date": date.fromisoformat,
    "datetime": datetime.fromisoformat,
}


def to_plain(value: Any) -> Any:
    """What MessagePack has no exact form for becomes a list: the type's name, then the content."""
    kind = type(value)
    if kind is str and not value.isascii():
        return _text_to_plain(value)
    if kind is int and not -(2**63) <= value < 2**64:
        return ["int", hex(value)]
    if kind in (str, int, float, bool, bytes) or value is None:
        return value
    if kind in _CONTAINERS.values():
        return [kind.__name__, *map(to_plain, value)]
    if kind is dict:
        return ["dict", *map(to_plain, value.items())]
    if kind in (UUID, Decimal, date) or isinstance(value, datetime):
        return ["datetime" if isinstance(value, datetime) else kind.__name__, str(value)]
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufcmMSU":
        array = np.asarray(value)
        return ["ndarray", array.dtype.str, list(array.shape), array.tobytes()]
    raise SnapshotError(
        f"a snapshot cannot hold a {kind.__name__} as an id, a feature's name or a record;"
        " use built-in types, or pickle the model"
    )


def from_plain(plain: Any) -> Any:
    if not isinstance(plain, list):
        return plain
    name, *content = plain
    if name in _CONTAINERS:
        return _CONTAINERS[name](map(from_plain, content))
    if name == "dict":
        return dict(map(from_plain, content))
    if name == "ndarray":
        kind, shape, data = content
        return np.frombuffer(data, kind).reshape(shape).copy()[()]
    return _FROM_TEXT[name](*content)


def _text_to_plain(text: str) -> Any:
    try:
        text.encode()
    except UnicodeEncodeError:
        return ["str", text.encode(errors="surrogatepass").hex()]
    return text
