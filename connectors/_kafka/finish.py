"""Where `--stop-at-end` stops."""

import time
from collections.abc import Mapping

from confluent_kafka import Consumer, KafkaException, TopicPartition

from .partition import Partition
from .topics import Topics

_SECONDS_BETWEEN_LOOKS = 0.5


class FinishLine:
    """The end of each partition at the start of the run.

    The whole group has to reach it: a worker that holds nothing yet may be about to get the
    partitions of one that has died.
    """

    def __init__(self, topics: Topics, topic: str, member: Consumer) -> None:
        held = (topics.offsets(topic, number) for number in range(topics.require(topic)))
        self._ends = {number: offsets.stop for number, offsets in enumerate(held) if offsets}
        self._topic = topic
        self._member = member
        self._look_at = 0.0

    def is_reached(self, owned: Mapping[int, Partition]) -> bool:
        for number, partition in owned.items():
            if partition.is_uncommitted or partition.position < self._ends.get(number, 0):
                return False
        others = [TopicPartition(self._topic, n) for n in self._ends if n not in owned]
        return not others or self._have_finished(others)

    def _have_finished(self, others: list[TopicPartition]) -> bool:
        if time.monotonic() < self._look_at:
            return False
        self._look_at = time.monotonic() + _SECONDS_BETWEEN_LOOKS
        try:
            committed = self._member.committed(others, _SECONDS_BETWEEN_LOOKS)
        except KafkaException:
            return False
        return all(answer.offset >= self._ends[answer.partition] for answer in committed)
