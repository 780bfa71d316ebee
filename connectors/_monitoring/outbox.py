"""Delivery to one receiver, on a thread of its own, so that the stream never waits for it."""

import logging
import random
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterable
from itertools import islice
from threading import Condition, Event, Thread
from typing import NamedTuple

from .alerts import MAX_OPEN_ALERTS
from .endpoint import RefusedError, UnavailableError
from .metrics import Metrics
from .notices import Notice
from .receivers import Receiver

CAPACITY = 2 * MAX_OPEN_ALERTS
FIRST_RETRY_SECONDS = 0.5
LONGEST_RETRY_SECONDS = 30.0
# A mistaken Retry-After must not keep alerts back for hours.
LONGEST_ASKED_SECONDS = 300.0

_log = logging.getLogger("stream_callout")


class Parcel(NamedTuple):
    """A notice, who sends it, and what to call once it is delivered or given up."""

    notice: Notice
    sender: object = None
    on_done: Callable[[], None] = lambda: None


class Outbox:
    """A bounded queue of notices, delivered in order and at least once. The oldest give way."""

    def __init__(self, receiver: Receiver, metrics: Metrics, capacity: int = CAPACITY) -> None:
        self.identity = receiver.endpoint.identity
        self._receiver = receiver
        self._capacity = capacity
        self._queued = metrics.queued.labels(receiver.kind)
        self._sent = metrics.sent.labels(receiver.kind)
        self._dropped = metrics.dropped.labels(receiver.kind)
        self._retries = metrics.retries.labels(receiver.kind)
        self._name = f"{receiver.kind} {receiver.endpoint.origin}"
        self._waiting: OrderedDict[Hashable, Parcel] = OrderedDict()
        self._lost = 0
        self._trouble: str | None = None
        self._is_backing_off = False
        self._changed = Condition()
        self._closing = Event()
        self._thread = Thread(target=self._run, name=receiver.kind, daemon=True)
        self._thread.start()

    def put(self, parcels: Iterable[Parcel]) -> None:
        with self._changed:
            for parcel in parcels:
                notice = parcel.notice
                key: Hashable = object()
                if notice.repeat:  # It replaces the repeat before it, so an outage piles up none.
                    key = notice.identity
                if self._receiver.wants(notice):
                    self._queued.inc(key not in self._waiting)
                    self._waiting[key] = parcel
            while len(self._waiting) > self._capacity:
                self._waiting.popitem(last=False)[1].on_done()
                self._queued.dec()
                self._count_lost(1)
            self._changed.notify_all()

    def withdraw(self, sender: object) -> None:
        """Forget a sender's notices, which someone else will deliver."""
        with self._changed:
            self._remove({key: p for key, p in self._waiting.items() if p.sender is sender})

    def drain(self, timeout: float) -> None:
        """Wait until all is delivered, the receiver proves unavailable, or time is up."""
        with self._changed:
            self._changed.wait_for(lambda: self._is_backing_off or not self._waiting, timeout)

    def close(self, timeout: float) -> None:
        """Deliver what waits, until a request fails or time is up, and say what was lost."""
        with self._changed:
            self._closing.set()
            self._changed.notify_all()
        self._thread.join(timeout)
        with self._changed:
            self._queued.dec(len(self._waiting))
            self._count_lost(len(self._waiting))
            self._waiting.clear()
        if self._lost:
            _log.warning("%s: alert notices not delivered: %d", self._name, self._lost)

    def _run(self) -> None:
        delay = FIRST_RETRY_SECONDS
        while batch := self._next_batch():
            last_try = self._closing.is_set()
            try:
                self._receiver.send([parcel.notice for parcel in batch.values()])
            except UnavailableError as error:
                self._retries.inc()
                self._report(f"is unavailable ({error}); its alerts are kept, and tried again")
                if last_try:
                    return
                asked = min(error.retry_after, LONGEST_ASKED_SECONDS)
                self._back_off(max(asked, delay * random.uniform(0.5, 1)))
                delay = min(2 * delay, LONGEST_RETRY_SECONDS)
                continue
            except RefusedError as error:
                self._report(f"refuses alerts ({error})")
                self._count_lost(self._finish(batch))
            else:
                self._report(None)
                self._sent.inc(self._finish(batch))
            delay = FIRST_RETRY_SECONDS

    def _next_batch(self) -> dict[Hashable, Parcel]:
        """Wait for notices. There are none only once the outbox is closed and empty."""
        with self._changed:
            self._changed.wait_for(lambda: self._waiting or self._closing.is_set())
            return dict(islice(self._waiting.items(), self._receiver.batch_size))

    def _back_off(self, seconds: float) -> None:
        with self._changed:
            self._is_backing_off = True
            self._changed.notify_all()
        self._closing.wait(seconds)
        self._is_backing_off = False

    def _finish(self, batch: dict[Hashable, Parcel]) -> int:
        for parcel in batch.values():
            parcel.on_done()
        return self._remove(batch)

    def _remove(self, batch: dict[Hashable, Parcel]) -> int:
        """Remove and count those of the batch that were not replaced or pushed out meanwhile."""
        with self._changed:
            keys = [key for key, parcel in batch.items() if self._waiting.get(key) is parcel]
            for key in keys:
                del self._waiting[key]
            self._queued.dec(len(keys))
            self._changed.notify_all()
            return len(keys)

    def _count_lost(self, notices: int) -> None:
        with self._changed:
            self._lost += notices
            self._dropped.inc(notices)

    def _report(self, trouble: str | None) -> None:
        """Log a change in the receiver's state, not every attempt."""
        if trouble != self._trouble:
            _log.warning("%s %s", self._name, trouble or "takes alerts again")
        self._trouble = trouble
