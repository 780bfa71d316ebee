"""Asks the models whose heartbeats have stopped if they are silent, and ends their silences."""

from collections.abc import Iterator

from ..tables.watermarks import Watermarks
from .heartbeat import Heartbeats, HeartbeatState
from .outcome import Outcome
from .roster import Roster


class Silences:
    def __init__(self, roster: Roster, state: HeartbeatState) -> None:
        self._roster, self._models = roster, roster.models
        self.heartbeats = Heartbeats(state)

    def suspects(self, watermarks: Watermarks) -> Iterator[str]:
        """Name the series that may be silent, now that all lanes have come so far."""
        for name, time in self.heartbeats.due(watermarks.state.time):
            if name in self._models:
                yield from self.heartbeats.hear(name, time)

    def check(self, name: str, cause: int, outcome: Outcome) -> None:
        model = self._models[name]
        if model.may_be_quiet:
            return
        was_retired = model.is_retired
        with self._roster.guarding(name, cause, outcome):
            if (now := self.heartbeats.silent_time(name, model.annotator.silent_at)) is not None:
                self._roster.emit(name, model.fall_silent(now, cause), outcome)
            if was_retired and not model.is_retired:
                self.heartbeats.forget(name)
            elif model.annotator.silence >= 0 and self.heartbeats.has_expired(name):
                self.heartbeats.forget(name)
                self._roster.emit(name, model.expire(cause), outcome)

    def retire(self, name: str) -> Outcome:
        outcome, model = Outcome(), self._models[name]
        has_stopped = model.annotator.silence >= 0 or name not in self.heartbeats.state.pulses
        if has_stopped:
            self.heartbeats.forget(name)
        with self._roster.guarding(name, model.last_place, outcome):
            self._roster.emit(name, model.retire(has_stopped=has_stopped), outcome)
        return outcome

    def await_their_ends(self) -> None:
        """Earlier formats have saved no time at which a silence expires."""
        for name in self.heartbeats.state.pulses:
            if name in self._models and self._models[name].annotator.silence >= 0:
                self.heartbeats.has_expired(name)
