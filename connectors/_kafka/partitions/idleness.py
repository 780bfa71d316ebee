"""`--repartition`: tells the models which partitions of the input have been read to their end.

Such a partition holds up no interval and no silence. One that is only delayed does. The news goes
through the repartition topic, behind the records that it speaks of, so that a replay repeats it.
"""

import time
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from confluent_kafka import Consumer, KafkaException, TopicPartition

from ..._records.models.events import KafkaSource
from ..._records.tables.watermarks import CaughtUp
from ..client.messages import caught_up
from ..client.offsets import PartitionId
from ..client.topics import Topics
from ..commit.backlog import Output
from ..settings import WorkerSettings
from .judged import JudgedPartition

# It is also how long a producer may take between one partition's records and another's.
_SECONDS_BETWEEN_LOOKS = 2.0
_HURRIED_SECONDS = 0.2
_ANSWER_SECONDS = 0.5


class _Seen(NamedTuple):
    """A partition's watermarks, and its next offset."""

    watermarks: dict[str, float]
    offset: int


class _Round(NamedTuple):
    """What the models had seen, and where the input's partitions ended a little later."""

    seen: dict[PartitionId, _Seen]
    ends: dict[PartitionId, int]


class Idleness:
    """Once the group has committed a partition's end, all that it held by then has been routed."""

    def __init__(self, settings: WorkerSettings, topics: Topics, member: Consumer) -> None:
        self._settings = settings
        self._topics = topics
        self._member = member
        self._looked_at = 0.0
        self._seen: dict[PartitionId, _Seen] = {}
        # The latest serves an empty partition at once, and the oldest a group that stays behind.
        self._rounds: list[_Round] = []

    def forget(self) -> None:
        """Start over, since a topic has been replaced."""
        self._seen, self._rounds = {}, []

    def news(self, judged: Mapping[PartitionId, JudgedPartition], *, hurry: bool) -> list[Output]:
        wait = _HURRIED_SECONDS if hurry else _SECONDS_BETWEEN_LOOKS
        if not self._settings.repartition or time.monotonic() < self._looked_at + wait:
            return []
        earlier = self._seen
        self._seen = {
            name: _Seen(partition.watermarks.by_lane, partition.position)
            for name, partition in judged.items()
            if partition.watermarks.is_waiting
        }
        try:
            return list(self._look(earlier, judged)) if earlier and self._seen else []
        except KafkaException:  # Time stands still until the brokers answer.
            return []
        finally:
            self._looked_at = time.monotonic()

    def _look(
        self, seen: dict[PartitionId, _Seen], judged: Mapping[PartitionId, JudgedPartition]
    ) -> Iterator[Output]:
        ends = self._topics.ends(self._settings.inputs)
        answers = self._member.committed([TopicPartition(*name) for name in ends], _ANSWER_SECONDS)
        reached = {PartitionId(one.topic, one.partition): max(0, one.offset) for one in answers}
        unfinished = []
        for round_ in [*self._rounds, _Round(seen, ends)]:
            done = [name for name in ends if round_.ends.get(name, 0) <= reached[name]]
            if len(done) < len(ends):
                unfinished.append(round_)
            for name in round_.seen.keys() & judged.keys():
                watermarks, offset = round_.seen[name]
                by_lane = {lane: watermarks.get(lane) for lane in map(_lane, ends)}
                message = caught_up(*name, CaughtUp(list(map(_lane, done)), by_lane, offset))
                yield Output(name, judged[name].position, message)
        self._rounds = unfinished[:1] + unfinished[1:][-1:]


def _lane(name: PartitionId) -> str:
    return KafkaSource(*name, 0).lane
