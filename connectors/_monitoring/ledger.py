"""One partition's alerts as entries to store, so that they outlive the worker that raised them."""

import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from queue import SimpleQueue
from typing import TypeVar

import msgspec
from msgspec import Struct

from stream_callout import SnapshotError

from .._records.events import KafkaSource, SourcedEvent
from .alerts import Alert, Alerts
from .notices import Notice, Subject
from .outbox import Outbox, Parcel

# After a takeover, records that would prolong an alert may still be unread. Alerts wait for them
# this long at most, so that those of a partition that stays behind still resolve.
CATCH_UP_SECONDS = 60.0

_OPEN, _UNSENT = "open/", "unsent/"

Kind = TypeVar("Kind")


# A decoder cannot tell the kinds of source apart, so these types name the one that is stored.
class _StoredEvent(SourcedEvent, frozen=True):
    source: KafkaSource


class _StoredNotice(Notice, frozen=True):
    event: _StoredEvent


@dataclass(eq=False)
class _StoredAlert(Alert):
    event: _StoredEvent


class _Unsent(Struct):
    """A notice, and the receivers that have it. One that is new, or has a new URL, gets it too."""

    notice: Notice
    reached: set[str] = set()


class _StoredUnsent(_Unsent):
    notice: _StoredNotice


class Ledger:
    """Open alerts, and notices that a receiver has yet to get.

    Store what `changes` gives together with the events, and then call `release`. Nothing is sent
    before it is stored, and a notice stays stored until each receiver has it.
    """

    def __init__(
        self, alerts: Alerts, outboxes: Sequence[Outbox], stored: Mapping[str, bytes]
    ) -> None:
        self._alerts = alerts
        self._outboxes = outboxes
        self._unsent: dict[int, _Unsent] = {}
        self._unreleased: list[tuple[int | None, Notice]] = []
        self._receipts: SimpleQueue[tuple[int | None, str]] = SimpleQueue()
        self._unreadable: list[str] = []
        self._stop_waiting_at = time.monotonic() + CATCH_UP_SECONDS
        self._adopt(stored)
        self._serial = max(self._unsent, default=0)

    @property
    def firing(self) -> int:
        return len(self._alerts)

    @property
    def unsent(self) -> int:
        return len(self._unsent)

    def changes(
        self, events: Iterable[SourcedEvent], *, is_caught_up: bool
    ) -> dict[str, bytes | None]:
        """Take events and let time pass. Return the entries to write, and None to delete one."""
        if not self._outboxes:
            return {}
        now = time.time()
        for event in events:
            self._alerts.observe(event, now)
        may_lapse = is_caught_up or time.monotonic() >= self._stop_waiting_at
        changed = self._take_receipts() | self._enter(self._alerts.due(now, may_lapse=may_lapse))
        unreadable, self._unreadable = self._unreadable, []
        entries = {
            **dict.fromkeys(unreadable),
            **{f"{_UNSENT}{serial}": self._unsent.get(serial) for serial in changed},
            **{_name(subject): alert for subject, alert in self._alerts.take_changes().items()},
        }
        return {
            name: None if entry is None else msgspec.msgpack.encode(entry)
            for name, entry in entries.items()
        }

    def release(self) -> None:
        """Send the notices, now that they are stored."""
        for outbox in self._outboxes:
            outbox.put(
                Parcel(notice, self, partial(self._receipts.put, (serial, outbox.identity)))
                for serial, notice in self._unreleased
                if serial is None or outbox.identity not in self._unsent[serial].reached
            )
        self._unreleased = []

    def erase(self, names: Iterable[str]) -> None:
        """Have the next `changes` delete entries that cannot be read."""
        self._unreadable = list(names)

    def tell_new(self) -> None:
        """For the end of a run, which may have no successor for a while."""
        self._alerts.tell_new(time.time())

    def close(self) -> None:
        """Leave the undelivered notices to the partition's next owner."""
        for outbox in self._outboxes:
            outbox.withdraw(self)

    def _adopt(self, stored: Mapping[str, bytes]) -> None:
        self._alerts.adopt(_read(stored, _OPEN, _StoredAlert).values())
        numbered = {int(name): one for name, one in _read(stored, _UNSENT, _StoredUnsent).items()}
        for serial, unsent in sorted(numbered.items()):
            self._unsent[serial] = unsent
            self._unreleased.append((serial, unsent.notice))
            if self._is_everywhere(unsent):  # The receiver that lacked it is no longer used.
                self._receipts.put((serial, self._outboxes[0].identity))

    def _is_everywhere(self, unsent: _Unsent) -> bool:
        return all(outbox.identity in unsent.reached for outbox in self._outboxes)

    def _enter(self, notices: list[Notice]) -> set[int]:
        """A repeat is not stored: the next owner makes its own."""
        first = self._serial + 1
        for notice in notices:
            if not notice.repeat:
                self._serial += 1
                self._unsent[self._serial] = _Unsent(notice)
            self._unreleased.append((None if notice.repeat else self._serial, notice))
        return set(range(first, self._serial + 1))

    def _take_receipts(self) -> set[int]:
        changed = set()
        while not self._receipts.empty():
            serial, receiver = self._receipts.get()
            if serial is not None and (unsent := self._unsent.get(serial)):
                changed.add(serial)
                unsent.reached.add(receiver)
                if self._is_everywhere(unsent):
                    del self._unsent[serial]
        return changed


def _read(stored: Mapping[str, bytes], prefix: str, kind: type[Kind]) -> dict[str, Kind]:
    try:
        return {
            name.removeprefix(prefix): msgspec.msgpack.decode(value, type=kind)
            for name, value in stored.items()
            if name.startswith(prefix)
        }
    except msgspec.DecodeError as error:
        raise SnapshotError(f"a stored alert is damaged: {error}") from None


def _name(subject: Subject) -> str:
    kind = "silence" if subject.is_silence else subject.type
    return f"{_OPEN}{kind}/{subject.seq}/{subject.scope.model}"
