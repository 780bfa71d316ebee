"""Saves and restores a model. docs/library.md describes the format and its guarantees."""

import struct
import zlib
from collections.abc import Callable
from typing import Any

import msgspec

from .._errors import SnapshotError
from .._settings import DistanceFunction
from .._stream.stream import Stream
from .migrations import load_format_1, load_format_2, load_format_3
from .model import SavedModel, gather_users_own, load_model, save_model
from .values import from_plain, to_plain

VERSION = 4
_LOADERS = {1: load_format_1, 2: load_format_2, 3: load_format_3, VERSION: load_model}
_MAGIC = b"SCALLOUT"
_HEADER = struct.Struct("<8sHQ")  # magic, version, length of the body
_CHECKSUM = struct.Struct("<I")
# Whatever reading data of the wrong type or size can raise.
_MALFORMED = (
    ArithmeticError,
    AttributeError,
    LookupError,
    MemoryError,
    RecursionError,
    TypeError,
    ValueError,
    struct.error,
)


def write_snapshot(stream: Stream) -> bytes:
    return _seal(save_model(stream, to_plain(gather_users_own(stream))))


def read_snapshot(data: bytes, function: DistanceFunction | None) -> Stream:
    version, saved = _open(data)
    return _load(version, saved, lambda: from_plain(saved.users_own), function)


def to_pickled(stream: Stream) -> dict[str, Any]:
    """Return a snapshot that leaves the user's objects to pickle, which can store any."""
    metric = stream.upkeep.metric
    return {
        "snapshot": _seal(save_model(stream, None)),
        "users_own": gather_users_own(stream),
        "function": None if metric.name else metric.function,
    }


def from_pickled(state: dict[str, Any]) -> Stream:
    return _load(*_open(state["snapshot"]), lambda: state["users_own"], state["function"])


def _load(
    version: int, saved: SavedModel, users_own: Callable[[], Any], function: DistanceFunction | None
) -> Stream:
    if saved.metric is None and not callable(function):
        raise SnapshotError("the snapshot was made with a distance function: pass it as `metric`")
    if saved.metric is not None and function is not None:
        raise SnapshotError(f"the snapshot was made with the {saved.metric} metric; pass no other")
    try:
        return _LOADERS[version](saved, users_own(), function)
    except _MALFORMED as error:
        raise SnapshotError(f"the snapshot is malformed: {error}") from error


def _seal(saved: SavedModel) -> bytes:
    body = msgspec.msgpack.encode(saved)
    sealed = _HEADER.pack(_MAGIC, VERSION, len(body)) + body
    return sealed + _CHECKSUM.pack(zlib.crc32(sealed))


def _open(data: bytes) -> tuple[int, SavedModel]:
    view = memoryview(data)
    if not _MAGIC.startswith(view[: len(_MAGIC)]):
        raise SnapshotError("this is not a stream-callout snapshot")
    if len(view) < _HEADER.size:
        raise SnapshotError(f"the snapshot is cut off: it has only {len(view)} bytes")
    _, version, length = _HEADER.unpack_from(view)
    end = _HEADER.size + length
    if len(view) < end + _CHECKSUM.size:
        raise SnapshotError(
            f"the snapshot is cut off: it has {len(view):,} of {end + _CHECKSUM.size:,} bytes"
        )
    if view[end:] != _CHECKSUM.pack(zlib.crc32(view[:end])):
        raise SnapshotError("the snapshot has been altered: its checksum does not match")
    if version > VERSION:
        raise SnapshotError(
            f"the snapshot has format {version}, from a newer release; this one reads up to"
            f" {VERSION}. Upgrade stream-callout"
        )
    try:
        saved = msgspec.msgpack.decode(view[_HEADER.size : end], type=SavedModel)
    except (msgspec.DecodeError, RecursionError, UnicodeError) as error:
        raise SnapshotError(f"the snapshot is malformed: {error}") from None
    return version, saved
