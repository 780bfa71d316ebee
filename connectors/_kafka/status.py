"""What a group's state topic says of its models and their open incidents. Nothing is written."""

import re
import time
from collections.abc import Iterator
from contextlib import closing
from difflib import get_close_matches
from operator import attrgetter
from typing import NamedTuple

from confluent_kafka import OFFSET_BEGINNING, KafkaError, KafkaException, Message, TopicPartition
from msgspec import Struct, structs

from stream_callout import SnapshotError
from stream_callout._settings import DEFAULTS

from .._records.errors import quote
from .._records.models.events import IncidentNews, SourcedIncident
from .._records.models.outcome import Sourcing
from .._records.pipeline import Pipeline
from .._report.incidents import Listed
from .client.cluster import REQUEST_SECONDS, Cluster, find_leaders
from .client.errors import StreamError, error_of
from .client.offsets import PartitionId
from .client.topics import Topics
from .settings import WorkerSettings
from .state.models import Models, RoutedModels
from .state.snapshots import Slot


class PartitionStatus(Struct):
    """Ages are in seconds, of the last snapshot and the last commit.

    `unsaved` records have been judged since that snapshot, so nothing here shows them.
    """

    topic: str
    partition: int
    age: float | None
    commit_age: float | None
    unsaved: int


class ModelStatus(Struct, omit_defaults=True):
    """Only a model that was asked for has the fields from `features` on.

    `step` is that of a series, and `rules` are the settings that differ from the defaults.
    """

    model: str
    topic: str
    partition: int
    records: int
    step: float | None
    features: list[str] | None = None
    categories: list[str] | None = None
    traits: dict[str, str] | None = None
    rules: dict[str, object] | None = None
    picked_by: list[str] | None = None
    is_retired: bool | None = None
    is_warming_up: bool | None = None
    expects: dict[str, dict[str, float]] | None = None
    normally: dict[str, tuple[float, float]] | None = None


class Status(Struct):
    """The worst incident is first."""

    group: str
    partitions: list[PartitionStatus] = []
    incidents: list[SourcedIncident] = []
    models: list[ModelStatus] = []


class _Stored(NamedTuple):
    name: PartitionId
    slot: Slot
    ages: list[float | None]  # Of its manifest and its progress.


def read_status(settings: WorkerSettings, wanted: str | None) -> Status:
    """Tell of all models, or more of one that is `wanted`. Raises `StreamError`."""
    status, news, names = Status(settings.group), list[IncidentNews](), list[str]()
    for stored in _stored(settings):
        try:
            pipeline = _restore(settings, stored, status)
        except SnapshotError as error:
            raise StreamError(f"{stored.name}: {error}") from None
        for held in pipeline.held_models() if pipeline else ():
            names.append(held.name)
            if wanted in (None, held.name):
                news += held.ongoing(held.model.annotator.seq, held.model.last_place)
                status.models.append(_model(held, stored.name, pipeline if wanted else None))
    if not status.partitions:
        raise StreamError(f'topic "{settings.state}" has no state of group {quote(settings.group)}')
    if wanted is not None and not status.models:
        close = [name for name in sorted(names) if wanted in name] or get_close_matches(
            wanted, names
        )
        hint = f"; did you mean {quote(close[0])}?" if close else ""
        raise StreamError(f"the saved state has no model {quote(wanted)}{hint}")
    worst_first = sorted(map(Listed, news), key=attrgetter("gravity"), reverse=True)
    status.incidents = [one.incident for one in worst_first]
    status.partitions.sort(key=attrgetter("topic", "partition"))
    status.models.sort(key=attrgetter("model", "topic", "partition"))
    return status


def _stored(settings: WorkerSettings) -> Iterator[_Stored]:
    cluster = Cluster(settings.properties)
    # The input's partitions are known only by their keys.
    key = re.compile(re.escape(f"{settings.group}/".encode()) + rb"([\w.-]+)/(\d+)/")
    try:
        for number in range(Topics(cluster).require(settings.state)):
            live = _live_messages(cluster, settings, number)
            contents = [(message.key(), message.value()) for message in live.values()]
            for prefix, match in {m[0]: m for m in map(key.match, live) if m}.items():
                slot = Slot(settings.state, number, prefix.decode())
                slot.read(contents.copy)
                ages = [_age(live.get(prefix + name)) for name in (b"manifest", b"progress")]
                yield _Stored(PartitionId(match[1].decode(), int(match[2])), slot, ages)
    except KafkaException as exception:
        raise cluster.failure(
            f'cannot read topic "{settings.state}"', error_of(exception)
        ) from None


def _live_messages(cluster: Cluster, settings: WorkerSettings, number: int) -> dict[bytes, Message]:
    """Read as far as all is committed. Unlike a restore, it waits for no open transaction."""
    live: dict[bytes, Message] = {}
    with closing(cluster.reader(settings.group, {"auto.offset.reset": "earliest"})) as reader:
        find_leaders(reader, settings.state)
        reader.assign([TopicPartition(settings.state, number, OFFSET_BEGINNING)])
        while (message := reader.poll(REQUEST_SECONDS)) is not None:
            if (error := message.error()) is not None:
                if error.code() == KafkaError._PARTITION_EOF:
                    return live
                raise KafkaException(error)
            live.pop(key := message.key() or b"", None)
            if message.value() is not None:
                live[key] = message
    raise KafkaException(KafkaError(KafkaError._TIMED_OUT))


def _age(message: Message | None) -> float | None:
    if message is None:
        return None
    return round(max(0.0, time.time() - message.timestamp()[1] / 1000), 1)


def _restore(settings: WorkerSettings, stored: _Stored, status: Status) -> Pipeline | None:
    """Note the partition in the status, unless it only routes its records to another."""
    progress, snapshot = stored.slot.progress(), stored.slot.take_snapshot()
    if progress and progress.is_routed:
        return None
    unsaved = progress.records - (snapshot.records if snapshot else 0) if progress else 0
    age, commit_age = stored.ages
    status.partitions.append(PartitionStatus(*stored.name, age, commit_age, max(0, unsaved)))
    models = RoutedModels if stored.name.topic == settings.routed else Models
    return models(settings, stored.name, snapshot.parts).pipeline if snapshot else None


def _model(held: Sourcing, home: PartitionId, pipeline: Pipeline | None) -> ModelStatus:
    """It is told in detail if there is a `pipeline`."""
    annotator = held.model.annotator
    model = ModelStatus(held.name, *home, annotator.seq, annotator.step)
    if pipeline:
        rules, bands = annotator.settings, annotator.bands()
        ranges = annotator.normal_ranges()
        model.features = list(map(str, bands or ranges or pipeline.choice.features))
        model.categories = list(pipeline.choice.categories)
        model.traits = held.model.traits.at(annotator.seq, held.roles)
        model.rules = {n: v for n, v in structs.asdict(rules).items() if v != getattr(DEFAULTS, n)}
        model.picked_by, model.is_retired = pipeline.rules_of(held.name), held.model.is_retired
        model.is_warming_up = annotator.step is None and annotator.seq < rules.warmup
        model.expects = {str(feature): band._asdict() for feature, band in bands.items()}
        model.normally = {str(feature): ends for feature, ends in ranges.items()}
    return model
