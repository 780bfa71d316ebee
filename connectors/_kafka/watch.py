"""Noticing a topic that is deleted or made again. It keeps its name, but gets a new id."""

import logging
import time

from .topics import Topics

_SECONDS_BETWEEN_LOOKS = 2

log = logging.getLogger(__name__)


class Watch:
    """Remembers the ids of a worker's topics."""

    def __init__(self, topics: Topics, names: list[str]) -> None:
        self._topics = topics
        self._names = names
        self._ids = topics.ids(names)
        self._look_at = 0.0

    def replaced(self, *, at_once: bool) -> set[str]:
        """The topics that have gone or come since the last look.

        Look `at_once` before a commit: a reader goes on in a new topic as if it were the old.
        """
        if not at_once and time.monotonic() < self._look_at:
            return set()
        ids = self._topics.ids(self._names)
        self._look_at = time.monotonic() + _SECONDS_BETWEEN_LOOKS
        replaced = {name for name, now in ids.items() if now != self._ids.get(name, now)}
        for name in replaced:
            if self._ids[name] is not None:
                log.warning('topic "%s" has been deleted', name)
        self._ids |= ids
        return replaced
