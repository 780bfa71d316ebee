"""What is said of an error that a model was not expected to raise."""

import logging
import time
from collections import deque

from ..errors import quote

# Enough to show a pattern, and no flood when every record fails.
_MOST_LOGGED, _LOGGING_SECONDS = 10, 300

log = logging.getLogger(__name__)


def failure_reason(name: str, error: Exception) -> str:
    what = f"{type(error).__name__} {quote(str(error))}"
    return f"model {quote(name)} failed with {what}; a new one takes its place"


class FailureLog:
    """Logs failures with their tracebacks, but only so many at a time."""

    def __init__(self) -> None:
        self._logged_at: deque[float] = deque(maxlen=_MOST_LOGGED)

    def note(self, name: str, error: Exception) -> None:
        now = time.monotonic()
        if len(self._logged_at) < _MOST_LOGGED or now > self._logged_at[0] + _LOGGING_SECONDS:
            self._logged_at.append(now)
            log.error("%s", failure_reason(name, error), exc_info=error)
