"""One partition's alerts as entries to store, so that they outlive the worker that raised them."""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from queue import SimpleQueue
from typing import Any, TypeVar

import msgspec
from msgspec import Struct

from stream_callout import SnapshotError

from .._records.models.events import IncidentNews
from . import format_2
from .alerts import Alert, Alerts
from .notices import Notice
from .outbox import Outbox, Parcel

# After a takeover, records that would prolong an alert may still be unread. Alerts wait for them
# this long at most, so that those of a partition that stays behind still resolve.
CATCH_UP_SECONDS = 60.0

_OPEN, _UNSENT, _START = "open/", "unsent/", "from"

Kind = TypeVar("Kind")


class _Unsent(Struct):
    """A notice, and the receivers that have it. One that is new, or has a new URL, gets it too."""

    notice: Notice
    reached: set[str] = set()


class _Start(Struct):
    time: float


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
        self._unwritten: dict[str, _Start | None] = {}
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
        self, news: Iterable[IncidentNews], records_time: float, *, is_caught_up: bool
    ) -> dict[str, bytes | None]:
        """Take news and let time pass. Return the entries to write, and None to delete one."""
        if not self._outboxes:
            return {}
        now = time.time()
        self._alerts.observe(news, now, records_time)
        may_lapse = is_caught_up or time.monotonic() >= self._stop_waiting_at
        changed = self._take_receipts() | self._enter(self._alerts.due(now, may_lapse=may_lapse))
        unwritten, self._unwritten = self._unwritten, {}
        entries = {
            **unwritten,
            **{f"{_UNSENT}{serial}": self._unsent.get(serial) for serial in changed},
            **{_OPEN + name: alert for name, alert in self._alerts.take_changes().items()},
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
        self._unwritten = dict.fromkeys(names) | self._unwritten

    def keep_first_start(self, stored: Mapping[str, bytes]) -> None:
        """`--alert-from now` means the first start, so that what a restart finds still pages."""
        if start := _read(stored, _START, _start).get(""):
            self._alerts.alert_from = start.time
        else:
            self._unwritten[_START] = _Start(self._alerts.alert_from)

    def tell_new(self) -> None:
        """Send new alerts now, since the run ends and may have no successor for a while."""
        self._alerts.tell_new(time.time())

    def close(self) -> None:
        """Leave the undelivered notices to the partition's next owner."""
        for outbox in self._outboxes:
            outbox.withdraw(self)

    def _adopt(self, stored: Mapping[str, bytes]) -> None:
        self._alerts.adopt(_read(stored, _OPEN, _alert))
        numbered = {int(name): one for name, one in _read(stored, _UNSENT, _unsent).items()}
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


def _read(
    stored: Mapping[str, bytes], prefix: str, convert: Callable[[dict[str, Any]], Kind]
) -> dict[str, Kind]:
    try:
        return {
            name.removeprefix(prefix): convert(msgspec.msgpack.decode(value, type=dict[str, Any]))
            for name, value in stored.items()
            if name.startswith(prefix)
        }
    except msgspec.DecodeError as error:
        raise SnapshotError(f"a stored alert is damaged: {error}") from None


def _alert(entry: dict[str, Any]) -> Alert:
    return format_2.alert_from(entry) if "subject" in entry else msgspec.convert(entry, Alert)


def _unsent(entry: dict[str, Any]) -> _Unsent:
    notice = entry.get("notice")
    if isinstance(notice, dict) and "subject" in notice:
        entry = entry | {"notice": format_2.notice_from(notice)}
    return msgspec.convert(entry, _Unsent)


def _start(entry: dict[str, Any]) -> _Start:
    return msgspec.convert(entry, _Start)
