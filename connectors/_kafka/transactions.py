"""What goes into each transaction, and what follows once it has committed."""

import logging
import time
from collections import defaultdict
from collections.abc import Callable

from msgspec import Struct

from .._monitoring.monitor import Monitor
from .client.errors import CommitFailedError
from .client.messages import Outgoing
from .client.offsets import Commit, PartitionId
from .commit.backlog import Output
from .commit.committers import Committer
from .partitions.assignment import Assignment
from .partitions.judged import JudgedPartition
from .partitions.partition import Partition, Step

log = logging.getLogger(__name__)


class Totals(Struct):
    """What one run has committed."""

    records: int = 0
    events: int = 0
    rejected: int = 0


class Writer:
    """Commits output and snapshots. Partitions whose commit fails go back to their last one."""

    def __init__(self, assignment: Assignment, committer: Committer, monitor: Monitor) -> None:
        self.totals = Totals()
        self._assignment = assignment
        self._committer = committer
        self._monitor = monitor

    def commit(self) -> None:
        """Write output, alerts and offsets together, and only then tell anyone of them.

        What does not fit one transaction stays in the backlog.
        """
        backlog = self._assignment.backlog
        taken, waiting = backlog.take(self._committer.limits.budget), backlog.first_causes()
        outputs: defaultdict[PartitionId, list[Output]] = defaultdict(list)
        for output in taken:
            outputs[output.partition].append(output)
        steps = {
            partition: partition.prepare(outputs[name], waiting.get(name))
            for name, partition in self._assignment.partitions.items()
            if not partition.must_save
        }
        messages = [output.message for output in taken]
        messages += [message for step in steps.values() for message in step.messages]
        commits = {
            p.name: step.commit for p, step in steps.items() if step.messages or outputs[p.name]
        }
        has_committed = not commits or self._write(messages, commits)
        for partition, step in steps.items():
            if has_committed or partition.name not in commits:
                self._count(partition, step)
                partition.settle(step)

    def save(self, partition: Partition, may_go_on: Callable[[], bool]) -> None:
        """Snapshot a partition that has committed all, unless `may_go_on` ends that midway.

        Each transaction has an offset, which fences a former owner. Until the last it stays as it
        was, so that whoever follows a crash still sees what an operator has done to it.
        """
        started, progress = time.monotonic(), partition.progress
        at = Commit(progress.offset, progress.records)
        for chunks, is_last in partition.slot.write(
            at, partition.changes(), self._committer.limits
        ):
            if not is_last:
                if not (self._write(chunks, {partition.name: partition.commit}) and may_go_on()):
                    return
                continue
            step = partition.prepare(partition.unsaved_output, None)
            messages = [*(one.message for one in partition.unsaved_output), *chunks, *step.messages]
            if self._write(messages, {partition.name: step.commit}):
                self._count(partition, step)
                partition.settle(step)
                partition.mark_saved(seconds := time.monotonic() - started)
                self._monitor.count_snapshot(seconds)

    def _write(self, messages: list[Outgoing], commits: dict[PartitionId, Commit]) -> bool:
        try:
            self._committer.commit(messages, [one.to_kafka(name) for name, one in commits.items()])
        except CommitFailedError as error:
            log.warning("a commit failed (%s); going back to the last one", error)
            self._assignment.add(list(commits))
            return False
        return True

    def _count(self, partition: Partition, step: Step) -> None:
        if not isinstance(partition, JudgedPartition):
            return
        if partition.read_at is None and not (step.events or step.rejected):
            return
        now = time.monotonic()
        latency, accepted = now - (partition.read_at or now), partition.accepted
        if step.progress.offset < partition.position:
            messages = step.progress.records - partition.progress.records
            accepted = max(0, min(accepted, messages - step.rejected))
        else:
            partition.read_at = None
        partition.accepted -= accepted
        self.totals.records += accepted
        self.totals.events += len(step.events)
        self.totals.rejected += step.rejected
        self._monitor.count(step.events, records=accepted, rejected=step.rejected, latency=latency)
