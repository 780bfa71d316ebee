"""Where `--stop-at-end` stops, and how long a mark waits for its record."""

import time
from collections.abc import Mapping

from confluent_kafka import Consumer, KafkaException, TopicPartition

from .client.offsets import PartitionId
from .client.topics import Topics
from .partitions.judged import JudgedPartition
from .partitions.partition import Partition
from .settings import WorkerSettings

_SECONDS_BETWEEN_LOOKS = 0.5


class EndOfInput:
    """The end of each partition when this is made, and then that of the routed records.

    The whole group has to reach it: a worker that holds nothing yet may be about to get the
    partitions of one that has died.
    """

    def __init__(self, settings: WorkerSettings, topics: Topics, member: Consumer) -> None:
        self._settings = settings
        self._topics = topics
        self._member = member
        self._look_at = 0.0
        self._ends = self._ends_of(settings.inputs) if settings.stop_at_end else None
        self._routed_ends: dict[PartitionId, int] | None = None

    @property
    def is_near(self) -> bool:
        """Whether all of the input has been routed."""
        return self._routed_ends is not None

    def look_again(self) -> None:
        """Start over, since a topic has been replaced."""
        self._ends = self._routed_ends = None

    def is_reached(self, owned: Mapping[PartitionId, Partition]) -> bool:
        try:
            if self._ends is None:
                self._ends = self._ends_of(self._settings.inputs)
            if self._routed_ends is None:
                if not self._has_passed(self._ends, owned):
                    return False
                self._routed_ends = self._ends_of(
                    [self._settings.routed] if self._settings.repartition else []
                )
            return self._has_passed(self._routed_ends, owned) and self._is_on_time(owned)
        except KafkaException:
            return False

    def _is_on_time(self, owned: Mapping[PartitionId, Partition]) -> bool:
        """Return whether the models have heard that the input is done.

        One that has grown never is.
        """
        judged = [one for one in owned.values() if isinstance(one, JudgedPartition)]
        if not (self._settings.repartition and any(one.watermarks.is_waiting for one in judged)):
            return True
        return self._ends_of(self._settings.inputs) != self._ends

    def _ends_of(self, topics: list[str]) -> dict[PartitionId, int]:
        names = [PartitionId(t, number) for t in topics for number in range(self._topics.count(t))]
        return {name: held.stop for name in names if (held := self._topics.offsets(*name))}

    def _has_passed(
        self, ends: Mapping[PartitionId, int], owned: Mapping[PartitionId, Partition]
    ) -> bool:
        if any(owned[name].progress.offset < ends[name] for name in owned.keys() & ends.keys()):
            return False
        if not (others := [TopicPartition(*name) for name in ends if name not in owned]):
            return True
        if time.monotonic() < self._look_at:
            return False
        self._look_at = time.monotonic() + _SECONDS_BETWEEN_LOOKS
        committed = self._member.committed(others, _SECONDS_BETWEEN_LOOKS)
        return all(one.offset >= ends[PartitionId(one.topic, one.partition)] for one in committed)
