"""Delivery to one receiver, on a thread of its own, so that the stream never waits for it."""

import logging
import random
from collections import OrderedDict
from collections.abc import Hashable, Iterable
from itertools import islice
from threading import Condition, Event, Thread

from .alerts import MAX_OPEN_ALERTS, Notice
from .endpoint import RefusedError, UnavailableError
from .metrics import Metrics
from .receivers import Receiver

CAPACITY = 2 * MAX_OPEN_ALERTS
FIRST_RETRY_SECONDS = 0.5
LONGEST_RETRY_SECONDS = 30.0

_log = logging.getLogger("stream_callout")


class Outbox:
    """A bounded queue of notices, delivered in order and at least once. The oldest give way."""

    def __init__(self, receiver: Receiver, metrics: Metrics, capacity: int = CAPACITY) -> None:
        self._receiver = receiver
        self._capacity = capacity
        self._queued = metrics.queued.labels(receiver.kind)
        self._sent = metrics.sent.labels(receiver.kind)
        self._dropped = metrics.dropped.labels(receiver.kind)
        self._retries = metrics.retries.labels(receiver.kind)
        self._name = f"{receiver.kind} {receiver.endpoint.origin}"
        self._waiting: OrderedDict[Hashable, Notice] = OrderedDict()
        self._lost = 0
        self._trouble: str | None = None
        self._changed = Condition()
        self._closing = Event()
        self._thread = Thread(target=self._run, name=receiver.kind, daemon=True)
        self._thread.start()

    def put(self, notices: Iterable[Notice]) -> None:
        with self._changed:
            for notice in filter(self._receiver.wants, notices):
                # A repeat replaces the notice that it repeats, so an outage piles up none.
                key = (notice.subject, notice.starts_at, notice.ending)
                if key not in self._waiting:
                    self._queued.inc()
                self._waiting[key] = notice
            while len(self._waiting) > self._capacity:
                self._waiting.popitem(last=False)
                self._queued.dec()
                self._count_lost(1)
            self._changed.notify()

    def close(self, timeout: float) -> None:
        """Deliver what waits, until a request fails or time is up, and say what was lost."""
        with self._changed:
            self._closing.set()
            self._changed.notify()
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
                self._receiver.send(list(batch.values()))
            except UnavailableError as error:
                self._retries.inc()
                self._report(f"is unavailable ({error})")
                if last_try:
                    return
                self._closing.wait(delay * random.uniform(0.5, 1))
                delay = min(2 * delay, LONGEST_RETRY_SECONDS)
                continue
            except RefusedError as error:
                self._report(f"refuses alerts ({error})")
                self._count_lost(self._remove(batch))
            else:
                self._report(None)
                self._sent.inc(self._remove(batch))
            delay = FIRST_RETRY_SECONDS

    def _next_batch(self) -> dict[Hashable, Notice]:
        """Wait for notices. There are none only once the outbox is closed and empty."""
        with self._changed:
            self._changed.wait_for(lambda: self._waiting or self._closing.is_set())
            return dict(islice(self._waiting.items(), self._receiver.batch_size))

    def _remove(self, batch: dict[Hashable, Notice]) -> int:
        """Remove and count those of the batch that were not replaced or pushed out meanwhile."""
        with self._changed:
            keys = [key for key, notice in batch.items() if self._waiting.get(key) is notice]
            for key in keys:
                del self._waiting[key]
            self._queued.dec(len(keys))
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
