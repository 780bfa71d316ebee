"""The format of the state topic.

All keys of one input partition begin with `GROUP/TOPIC/PARTITION/`. Each part of a snapshot is
some chunks, keyed `ID/INDEX`, and so is the list of the parts, whose chunks a JSON `manifest`
names. A model that has not changed keeps its chunks. The manifest comes last and unused chunks are
deleted after it, so whenever a worker dies the topic holds one whole snapshot. Two things change
with every commit: `progress`, and the keys under `alerts/`.

Format 1 has neither, and no list: the manifest's chunks are the parts, each after its length.
"""

import hashlib
import secrets
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import count

import msgspec
from msgspec import Struct

from stream_callout import SnapshotError

from ..client.messages import Outgoing
from ..client.offsets import Commit, Progress
from ..commit.limits import Limits

FORMAT_VERSION = 4

_MANIFEST, _PROGRESS, _ALERTS = "manifest", "progress", "alerts/"
_LENGTH_BYTES = 8
_BYTES_OF_ONE_SCAN = 32 << 20  # To hold so much costs less than to scan twice.

Messages = Iterable[tuple[bytes | None, bytes | None]]

# A model's name, or None for another part; and its bytes, or None if those that are stored hold.
Change = tuple[str | None, bytes | None]


class Snapshot(Struct, frozen=True):
    """The models after `records` records of a partition, of which `offset` is the next.

    The parts are freed as they are taken: they can be as large as the models themselves.
    """

    offset: int
    records: int
    parts: Iterator[bytes]


class _Version(Struct):
    version: int


class _Manifest(_Version):
    offset: int
    records: int
    chunks: list[str]
    sha256: str


class _Part(Struct, array_like=True):
    model: str | None
    chunks: list[str]
    sha256: str


class Slot:
    """One input partition's keys in the state topic.

    Attributes
    ----------
    alerts
        The entries under `alerts/`, as `read` found them.
    """

    def __init__(self, topic: str, partition: int, prefix: str) -> None:
        self.topic = topic
        self.partition = partition
        self.alerts: dict[str, bytes] = {}
        self._prefix = prefix
        self._found: dict[str, bytes] = {}
        self._chunks: set[str] = set()
        self._models: dict[str | None, _Part] = {}

    @property
    def has_parts(self) -> bool:
        """Whether each model is stored by itself, and need not be written until it changes."""
        return bool(self._models)

    def read(self, scan: Callable[[], Messages]) -> None:
        """Pick this slot's content from the keys and values of the state partition.

        Until it is compacted, that holds earlier snapshots too. So of a large state the first scan
        only finds out which chunks are still in use, and a second takes those.
        """
        room, wanted = _BYTES_OF_ONE_SCAN, set[str]()
        for name, value in self._own(scan()):
            live = self.alerts if name.startswith(_ALERTS) else self._found
            if value is None:
                live.pop(name.removeprefix(_ALERTS), None)
                wanted.discard(name)
            elif live is self.alerts or name in (_MANIFEST, _PROGRESS):
                live[name.removeprefix(_ALERTS)] = value
            elif (room := room - len(value)) >= 0:
                live[name] = value
            else:
                wanted.add(name)
        if wanted:
            chunks = self._own(scan())
            self._found |= {name: chunk for name, chunk in chunks if chunk and name in wanted}
        self._chunks = self._found.keys() - {_MANIFEST, _PROGRESS}

    def _own(self, messages: Messages) -> Iterator[tuple[str, bytes | None]]:
        prefix = self._prefix.encode()
        for key, value in messages:
            if key is not None and key.startswith(prefix):
                yield key.removeprefix(prefix).decode(errors="replace"), value

    def progress(self) -> Progress | None:
        """Return what `read` found."""
        encoded = self._found.get(_PROGRESS)
        try:
            return None if encoded is None else msgspec.json.decode(encoded, type=Progress)
        except msgspec.DecodeError as error:
            raise SnapshotError(f"the saved progress is damaged: {error}") from None

    def take_snapshot(self) -> Snapshot | None:
        """Return what `read` found, which the slot then no longer holds."""
        found, self._found = self._found, {}
        if _MANIFEST not in found:
            return None
        manifest = _decode_manifest(found[_MANIFEST])
        _check(manifest, found)
        chunks = map(found.pop, manifest.chunks)
        if manifest.version == 1:
            return Snapshot(manifest.offset, manifest.records, _split(chunks))
        parts = msgspec.msgpack.decode(b"".join(chunks), type=list[_Part])
        for part in parts:
            _check(part, found)
        self._models = {part.model: part for part in parts}
        joined = (b"".join(map(found.pop, part.chunks)) for part in parts)
        return Snapshot(manifest.offset, manifest.records, joined)

    def write(
        self, at: Commit, changes: Iterable[Change], limits: Limits
    ) -> Iterator[tuple[list[Outgoing], bool]]:
        """Yield a new snapshot's messages by transaction, with True for the last one."""
        parts: list[_Part] = []
        group, size = list[Outgoing](), 0
        for chunk in self._new_chunks(changes, parts, limits):
            if group and size + chunk.size > limits.budget:
                yield group, False
                group, size = [], 0
            group.append(chunk)
            size += chunk.size
        listing = parts[-1]
        manifest = _Manifest(
            FORMAT_VERSION, at.offset, at.records or 0, listing.chunks, listing.sha256
        )
        group.append(self._message(_MANIFEST, msgspec.json.encode(manifest)))
        used = {name for part in parts for name in part.chunks}
        group += [self._message(name, None) for name in self._chunks - used]
        self._chunks, self._models = used, {part.model: part for part in parts}
        yield group, True

    def progress_message(self, progress: Progress) -> Outgoing:
        return self._message(_PROGRESS, msgspec.json.encode(progress))

    def alert_messages(self, changes: Mapping[str, bytes | None]) -> list[Outgoing]:
        return [self._message(_ALERTS + name, value) for name, value in changes.items()]

    def _new_chunks(
        self, changes: Iterable[Change], parts: list[_Part], limits: Limits
    ) -> Iterator[Outgoing]:
        """Fills `parts`, and ends them with their list."""
        names = map(f"{secrets.token_hex(8)}/{{}}".format, count())

        def store(model: str | None, data: bytes) -> Iterator[Outgoing]:
            parts.append(_Part(model, [], hashlib.sha256(data).hexdigest()))
            size = limits.chunk_bytes(self.topic)
            for start, name in zip(range(0, len(data), size), names, strict=False):
                parts[-1].chunks.append(name)
                self._chunks.add(name)
                yield self._message(name, data[start : start + size])

        for model, data in changes:
            if data is None:
                parts.append(self._models[model])
            else:
                yield from store(model, data)
        yield from store(None, msgspec.msgpack.encode(parts))

    def _message(self, name: str, value: bytes | None) -> Outgoing:
        return Outgoing(self.topic, self._prefix + name, value, partition=self.partition)


def _decode_manifest(encoded: bytes) -> _Manifest:
    try:
        version = msgspec.json.decode(encoded, type=_Version).version
        if version > FORMAT_VERSION:
            raise SnapshotError(f"the snapshot has format {version}, from a newer release")
        return msgspec.json.decode(encoded, type=_Manifest)
    except msgspec.DecodeError as error:
        raise SnapshotError(f"the snapshot's manifest is damaged: {error}") from None


def _check(stored: _Manifest | _Part, chunks: Mapping[str, bytes]) -> None:
    digest = hashlib.sha256()
    for name in stored.chunks:
        if name not in chunks:
            raise SnapshotError(f"the snapshot lacks its chunk {name}")
        digest.update(chunks[name])
    if digest.hexdigest() != stored.sha256:
        raise SnapshotError("the snapshot does not match its checksum")


def _split(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """Yield the parts of format 1."""
    waiting = bytearray()
    for chunk in chunks:
        waiting += chunk
        while len(waiting) >= (end := _LENGTH_BYTES + int.from_bytes(waiting[:_LENGTH_BYTES])):
            yield bytes(waiting[_LENGTH_BYTES:end])
            del waiting[:end]
