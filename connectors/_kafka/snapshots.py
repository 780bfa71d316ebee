"""The format of the state topic.

All keys of one input partition begin with `GROUP/TOPIC/PARTITION/`. A snapshot is some chunks,
keyed `ID/INDEX`, followed by a JSON manifest, keyed `manifest`. The manifest comes last and the
old chunks are deleted after it, so whenever a worker dies the topic holds one whole snapshot.
Joined, the chunks are the parts of the state, each after its length.
"""

import hashlib
import uuid
from collections.abc import Iterable, Iterator
from itertools import islice

import msgspec

from stream_callout import SnapshotError

from .messages import Outgoing

FORMAT_VERSION = 1

_MANIFEST = "manifest"
_CHUNK_BYTES = 512 << 10
_LENGTH_BYTES = 8
_CHUNKS_PER_COMMIT = 16  # Keeps each transaction far from its timeout, whatever the state's size.


class Snapshot(msgspec.Struct, frozen=True):
    """The models after `records` records of a partition, of which `offset` is the next.

    The parts are made, or freed, as they are taken: they can be as large as the models themselves.
    """

    offset: int
    records: int
    parts: Iterator[bytes]


class _Version(msgspec.Struct):
    version: int


class _Manifest(_Version):
    offset: int
    records: int
    chunks: list[str]
    sha256: str


class SnapshotSlot:
    """One input partition's keys in the state topic."""

    def __init__(self, topic: str, partition: int, prefix: str) -> None:
        self.topic = topic
        self.partition = partition
        self._prefix = prefix
        self._chunks: list[str] = []

    def read(self, messages: Iterable[tuple[bytes | None, bytes | None]]) -> Snapshot | None:
        """The latest snapshot among the keys and values of the state partition, if any."""
        prefix = self._prefix.encode()
        live: dict[str, bytes] = {}
        for key, value in messages:
            if key is not None and key.startswith(prefix):
                name = key.removeprefix(prefix).decode(errors="replace")
                if value is None:
                    live.pop(name, None)
                else:
                    live[name] = value
        manifest = live.pop(_MANIFEST, None)
        self._chunks = list(live)
        return None if manifest is None else _assemble(manifest, live)

    def write(self, snapshot: Snapshot) -> Iterator[list[Outgoing]]:
        """The messages that replace the slot's content, in groups to commit one by one."""
        identity, digest = uuid.uuid4().hex, hashlib.sha256()
        chunks = _chunks_of(snapshot.parts)
        names: list[str] = []
        while some := list(islice(chunks, _CHUNKS_PER_COMMIT)):
            group = []
            for chunk in some:
                digest.update(chunk)
                names.append(f"{identity}/{len(names)}")
                group.append(self._message(names[-1], chunk))
            yield group
        manifest = _Manifest(
            FORMAT_VERSION, snapshot.offset, snapshot.records, names, digest.hexdigest()
        )
        obsolete, self._chunks = self._chunks, names
        yield [
            self._message(_MANIFEST, msgspec.json.encode(manifest)),
            *(self._message(name, None) for name in obsolete),
        ]

    def _message(self, name: str, value: bytes | None) -> Outgoing:
        return Outgoing(self.topic, self._prefix + name, value, partition=self.partition)


def _assemble(encoded: bytes, chunks: dict[str, bytes]) -> Snapshot:
    try:
        version = msgspec.json.decode(encoded, type=_Version).version
        if version > FORMAT_VERSION:
            raise SnapshotError(f"the snapshot has format {version}, from a newer release")
        manifest = msgspec.json.decode(encoded, type=_Manifest)
    except msgspec.DecodeError as error:
        raise SnapshotError(f"the snapshot's manifest is damaged: {error}") from None
    if missing := sum(name not in chunks for name in manifest.chunks):
        raise SnapshotError(f"the snapshot lacks {missing} of its {len(manifest.chunks)} chunks")
    digest = hashlib.sha256()
    for name in manifest.chunks:
        digest.update(chunks[name])
    if digest.hexdigest() != manifest.sha256:
        raise SnapshotError("the snapshot does not match its checksum")
    return Snapshot(manifest.offset, manifest.records, _parts_of(map(chunks.pop, manifest.chunks)))


def _chunks_of(parts: Iterable[bytes]) -> Iterator[bytes]:
    waiting = bytearray()
    for part in parts:
        waiting += len(part).to_bytes(_LENGTH_BYTES)
        waiting += part
        while len(waiting) >= _CHUNK_BYTES:
            yield _take(waiting, _CHUNK_BYTES)
    if waiting:
        yield bytes(waiting)


def _parts_of(chunks: Iterable[bytes]) -> Iterator[bytes]:
    waiting = bytearray()
    for chunk in chunks:
        waiting += chunk
        while len(waiting) >= _LENGTH_BYTES + (length := int.from_bytes(waiting[:_LENGTH_BYTES])):
            del waiting[:_LENGTH_BYTES]
            yield _take(waiting, length)


def _take(waiting: bytearray, length: int) -> bytes:
    taken = bytes(waiting[:length])
    del waiting[:length]
    return taken
