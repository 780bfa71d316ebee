"""Where a partition goes on, given all that operators and retention may have done meanwhile."""

from msgspec import Struct, structs

from ..client.offsets import Commit, Progress

# Models that are rebuilt from the input learn at most this much of it: some tens of seconds.
MAX_REBUILT_OFFSETS = 1_000_000


class Findings(Struct):
    """What a new owner finds.

    Attributes
    ----------
    commit
        The group's offset.
    held, topic_id
        The offsets that the partition holds now, and its topic's id where the broker has ids.
    first
        Where a group that is new to the partition starts.
    progress, snapshot
        The last commit of a worker, and the place of the saved models.
    is_commit_stale
        Whether the group's offset is that of a deleted topic, whose records were others.
    """

    commit: Commit | None
    held: range
    topic_id: str | None
    first: int
    progress: Progress | None = None
    snapshot: Commit | None = None
    is_commit_stale: bool = False


class Resumption(Struct):
    """The models learn `replay` without output, and reading goes on at `progress`.

    Attributes
    ----------
    keeps_models
        Whether the replay starts from the snapshot, and not from new models.
    expected
        How many records the replay has to find, where that is known.
    warnings
        What was out of the ordinary. If there was anything, the models have to be saved anew.
    """

    progress: Progress
    replay: range = range(0)
    keeps_models: bool = False
    expected: int | None = None
    warnings: list[str] = []


def plan(found: Findings, *, needs_history: bool) -> Resumption:
    """Without `needs_history` there are no models to bring up to date: only the place counts."""
    last = _last_progress(found)
    if last is None:
        start = min(found.commit.offset if found.commit else found.first, found.held.stop)
        resumption = Resumption(Progress(start, since=start))
    elif _is_another_topic(found, last):
        resumption = _in_new_topic(found, last, needs_history)
    else:
        resumption = _in_same_topic(found, last, needs_history)
    offset, oldest = resumption.progress.offset, found.held.start
    if offset < oldest:
        resumption.warnings.append(
            f"missed {oldest - offset} offsets, {offset} to {oldest - 1},"
            " that retention removed before they were read"
        )
    resumption.progress = structs.replace(
        resumption.progress, offset=max(offset, oldest), topic_id=found.topic_id
    )
    return resumption


def _last_progress(found: Findings) -> Progress | None:
    """Format 1 stored no progress. Without transactions, it may be ahead of the commit."""
    is_ours = found.commit is not None and found.commit.records is not None
    counted = found.commit if is_ours else None if found.progress else found.snapshot
    if counted is None:
        return found.progress
    offset, records = counted.offset, counted.records or 0
    known = found.progress or Progress(offset, since=max(0, offset - records))
    return structs.replace(known, offset=offset, records=records)


def _is_another_topic(found: Findings, last: Progress) -> bool:
    if last.topic_id and found.topic_id:
        return last.topic_id != found.topic_id
    return last.offset > found.held.stop


def _in_new_topic(found: Findings, last: Progress, needs_history: bool) -> Resumption:
    """Deleting a topic deletes its offsets. So a commit here is an operator's, or was mirrored."""
    commit, start, what = found.commit, found.held.start, "was deleted and made again"
    snapshot = found.snapshot if needs_history else None
    missed = last.records - (snapshot.records or 0) if snapshot else 0
    replay = range(0)
    if commit and commit.offset <= found.held.stop and not found.is_commit_stale:
        start = commit.offset
        if commit.records is not None:
            what = "is a copy of the one before"
            replay = range(max(found.held.start, start - missed), start)
    warnings = [f"the topic {what}; reading it from offset {start}"]
    if missed := missed - len(replay):
        warnings.append(f"the models go on without the last {missed} records of the old topic")
    progress = structs.replace(
        last, offset=start, since=start, generation=last.generation + 1, landmark=None
    )
    return Resumption(progress, replay, keeps_models=snapshot is not None, warnings=warnings)


def _in_same_topic(found: Findings, last: Progress, needs_history: bool) -> Resumption:
    offset, warnings = _wanted_offset(found, last)
    end = min(offset, last.offset)  # What was skipped is not learned.
    is_unbroken = needs_history and last.since <= offset <= last.offset
    progress = structs.replace(last, offset=offset, since=last.since if is_unbroken else offset)
    if not needs_history:
        return Resumption(progress, warnings=warnings)
    if found.snapshot and found.snapshot.offset <= end:
        expected = last.records - (found.snapshot.records or 0) if end == last.offset else None
        return Resumption(progress, range(found.snapshot.offset, end), True, expected, warnings)
    replay = range(min(max(last.since, found.held.start, end - MAX_REBUILT_OFFSETS), end), end)
    cause = "the saved models are past that point"
    if found.snapshot is None:
        cause = "the group has had models, but the state topic holds none"
    learning = f"learn offsets {replay.start} to {end - 1} first" if replay else "start there"
    return Resumption(progress, replay, warnings=[*warnings, f"{cause}; new ones {learning}"])


def _wanted_offset(found: Findings, last: Progress) -> tuple[int, list[str]]:
    if found.commit is None:
        return min(last.offset, found.held.stop), [
            f"the group has no offset; going on from its last commit, at {last.offset}"
        ]
    offset = min(found.commit.offset, found.held.stop)
    if offset == last.offset:
        return offset, []
    if offset > last.offset:
        what = "were moved forward", "the records in between are skipped, and not learned"
    elif found.commit.offset > found.held.stop:
        what = "have gone back", "the brokers have lost the end of the partition"
    else:
        what = "have gone back", "the records in between are judged again"
    return offset, [f"the offsets {what[0]} from {last.offset} to {offset}: {what[1]}"]
