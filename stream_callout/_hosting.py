"""All that the connectors use of a model, beyond the public names. It is not public itself."""

from collections.abc import Callable
from copy import copy
from typing import NamedTuple, Self

import numpy as np

from ._annotator import Annotator, as_changes
from ._events import Annotations, Changes, Incident
from ._features.words import Word
from ._jit.bundle import Ints
from ._rank import rank_with_progress
from ._series.clock import offsets
from ._settings import Settings
from ._snapshot.migrations import FORMER_COOLDOWN
from ._state.space import NUMBER
from ._stream.bands import Bands
from ._stream.new_settings import adjust
from ._stream.stream import Stream
from ._stream.upkeep import prepare

__all__ = [
    "FORMER_COOLDOWN",
    "Band",
    "Bands",
    "HostedAnnotator",
    "Word",
    "offsets",
    "prepare",
    "rank_with_progress",
]


class Band(NamedTuple):
    """A feature's latest value as judged, and what is expected a step later. NaN if unknown."""

    value: float
    low: float
    high: float
    expected: float


def _dismiss_incidents(stream: Stream, goes_on: bool) -> None:
    stream.collect()
    incidents, news = stream.incidents.dismissed(stream.window.seq - 1, goes_on=goes_on)
    stream.incidents, stream.untold = incidents, [*stream.untold, news]


class HostedAnnotator(Annotator):
    """An annotator in a program that runs many, keeps their time and reports on them."""

    @property
    def refinement_seconds(self) -> float:
        """A running total, which is not saved."""
        return self._stream.upkeep.refinement_seconds

    @property
    def failed_fits(self) -> int:
        """How often a metric of a series has kept its last fit. It is not saved."""
        return self._stream.upkeep.failed_fits

    @property
    def settings(self) -> Settings:
        return self._stream.upkeep.settings

    @property
    def step(self) -> float | None:
        """The step in seconds, if the records are judged as a series."""
        return self._stream.window.series.step or None

    def tracked_seqs(self) -> Ints:
        """Return the records that a later event can be about or refer to, in rising order."""
        stream = self._glance()
        runs = [run for run in stream.incidents.runs if run.worst]
        seqs = [seq for run in runs for seq in (run.id, run.last, run.nearest) if seq >= 0]
        seqs += [run.worst.seq for run in runs if run.worst]
        return np.union1d(stream.tracked_seqs(), np.array(seqs, np.int64))

    @property
    def may_have_incidents(self) -> bool:
        return bool(self._stream.incidents.runs)

    def open_incidents(self) -> list[tuple[Incident, float | None]]:
        """Return each as it is now, with the time of its latest outlier."""
        return [
            (run.as_incident(self.seq - 1, None), run.end) for run in self._stream.incidents.open
        ]

    @property
    def silent_at(self) -> float:
        """The stream's time from which `fall_silent` may have something to tell."""
        return self._stream.window.series.silent_at

    @property
    def silence(self) -> int:
        """The id of the silence that is open, or -1."""
        return self._stream.window.series.silenced

    def fall_silent(self, now: float) -> Changes:
        """Say that the stream's time has come to `now` without a record for this model."""
        return self._change(as_changes, Stream.fall_silent, now)

    def accept_silence(self) -> Changes:
        return self._change(as_changes, Stream.accept_silence)

    def dismiss_incidents(self, *, goes_on: bool = False) -> Changes:
        """End the open incidents as cleared. If the series `goes_on`, more of the same is quiet."""
        return self._change(as_changes, _dismiss_incidents, goes_on)

    def send_bands_to(self, receiver: Callable[[Bands], object]) -> None:
        """Have it given the normal ranges of the records that are inserted into a series."""
        self._stream.on_bands = receiver

    def bands(self) -> dict[str | int, Band]:
        """Return what a series expects now, by feature. Changes nothing."""
        with self._lock:
            stream = self._settled()
            named = zip(stream.features.labels, stream.next_bands().tolist(), strict=False)
            return {label: Band(*band) for label, band in named if not np.isnan(band[0])}

    def normal_ranges(self) -> dict[str | int, tuple[float, float]]:
        """Return the least and the most of each number, among the window's normal records."""
        with self._lock:
            stream = self._settled()
            window = stream.window
            ends = zip(window.least.tolist(), window.most.tolist(), strict=True)
            named = zip(stream.features.labels, ends, window.kinds == NUMBER, strict=True)
            return {label: own for label, own, is_number in named if is_number and own[0] <= own[1]}

    def allow_unknown_features(self) -> None:
        """Skip the checks of features' names, for a caller that checks them itself."""
        self._stream.checks_names = False

    def with_settings(self, settings: Settings) -> Self:
        """Return a copy that goes on under these. Raises `ValueError` if its records cannot."""
        changed = copy(self)
        adjust(changed._stream, settings)
        return changed

    def abandon(self, first_seq: int) -> Annotations:
        """Return what a call had done when it failed. It began at `first_seq`.

        The model can then be asked about itself, but must take no more records.
        """
        scores = self._stream.abandon()
        judged = np.zeros(0) if scores is None else scores[: self.seq - first_seq]
        changes = self._change(as_changes, Stream.collect)
        return Annotations(judged, tuple(changes), changes.incidents)
