"""A worker's place in its consumer group."""

import time
from collections.abc import Callable

from confluent_kafka import Consumer, TopicPartition

from .cluster import Cluster
from .errors import is_permanent
from .offsets import PartitionId

Listener = Callable[[list[PartitionId]], None]

_SECONDS_BETWEEN_ASKING = 1


class Membership:
    """Learns which partitions the worker owns, and reads none of them.

    Another consumer reads the records. So a rebalance never falls in the middle of a batch, a
    partition starts and rolls back without seeking, and every group protocol looks the same.
    """

    def __init__(
        self, cluster: Cluster, group: str, idle_members: Callable[[str], set[str]]
    ) -> None:
        self._idle_members = idle_members
        self._ask_at = 0.0
        self._cluster = cluster
        self._group = group
        self._needs_pause = False
        self._is_leaving = False
        self._was_assigned = False
        self.consumer = cluster.member(
            group, {"enable.auto.commit": False, "auto.offset.reset": "latest"}
        )

    @property
    def has_joined(self) -> bool:
        """Under the new group protocol, the client does not tell of an empty assignment."""
        is_untold = self._cluster.properties.get("group.protocol") == "consumer"
        return self._was_assigned or (is_untold and self._is_listed())

    def join(
        self, topics: list[str], assigned: Listener, revoked: Listener, lost: Listener
    ) -> None:
        """The listeners are called from inside `poll`."""

        def relay(listener: Listener) -> Callable[[Consumer, list[TopicPartition]], None]:
            def callback(_: Consumer, partitions: list[TopicPartition]) -> None:
                self._needs_pause = True
                self._was_assigned = listener is not lost
                if not self._is_leaving:
                    listener([PartitionId(one.topic, one.partition) for one in partitions])

            return callback

        self.consumer.subscribe(
            topics, on_assign=relay(assigned), on_revoke=relay(revoked), on_lost=relay(lost)
        )

    def poll(self) -> None:
        while True:
            message = self.consumer.poll(0)
            if self._needs_pause:
                self._needs_pause = False
                self.consumer.pause(self.consumer.assignment())
            if message is None:
                return
            if (error := message.error()) is not None:
                if is_permanent(error):
                    raise self._cluster.failure(f'cannot stay in group "{self._group}"', error)
                self._cluster.warn(error)

    def credentials(self) -> object | None:
        """Return what lets the broker fence a former member, or None if we know we are one.

        A client whose session has expired forgets its member id, and a broker does not check a
        transaction that names no member.
        """
        metadata: object = self.consumer.consumer_group_metadata()
        return metadata if self.consumer.memberid() else None

    def _is_listed(self) -> bool:
        """Ask the coordinator whether it has taken us in. The client makes its member id itself."""
        if time.monotonic() >= self._ask_at and (own := self.consumer.memberid()):
            self._ask_at = time.monotonic() + _SECONDS_BETWEEN_ASKING
            self._was_assigned = own in self._idle_members(self._group)
        return self._was_assigned

    def close(self) -> None:
        """Leave the group. The listeners are not told: after an error nothing may be committed."""
        self._is_leaving = True
        self.consumer.close()
