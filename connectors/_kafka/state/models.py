"""One partition's pipeline, fed with messages, and where each of its records came from."""

import math
from collections.abc import Callable, Iterator, Sequence

import msgspec
from confluent_kafka import TIMESTAMP_NOT_AVAILABLE, Message
from msgspec import Struct, structs

from stream_callout import SnapshotError

from ..._records.errors import Rejection
from ..._records.models.events import IncidentNews, KafkaSource
from ..._records.pipeline import DEFAULT_MODEL, Outcome, Pipeline
from ..._records.schema.survey import SAMPLE_RECORDS
from ..._records.settings import Settings
from ..._records.tables.watermarks import CaughtUp
from ..._records.values.names import check_rules
from ..client.messages import arrival, home_of, news_in, offsets_of
from ..client.offsets import PartitionId
from ..formats.decoding import Decoder
from ..settings import WorkerSettings
from .snapshots import Change

# Finding out which origins are still needed costs a pass over all models.
_ORIGINS_BETWEEN_SWEEPS = 50_000


class Judged(Struct):
    """What came of a batch, and by offset the messages of which something was rejected."""

    outcome: Outcome
    rejected: dict[int, Message]


class Models:
    """The models of a partition of the input. `parts` are those of a snapshot, if there is one."""

    def __init__(
        self, settings: WorkerSettings, partition: PartitionId, parts: Iterator[bytes] | None = None
    ) -> None:
        self.is_outdated = False  # Whether a replay from the snapshot would no longer lead here.
        self._partition = partition
        self._held: list[Message] = []  # The first records may be rejected in a later batch.
        if parts is None:
            self.pipeline = Pipeline(settings.pipeline, self.locate, self.default_name)
        else:
            self.pipeline = Pipeline.restore(parts, self.locate, self.default_name)

    @property
    def default_name(self) -> str:
        return f"{self._partition.topic}/{self._partition.number}"

    def locate(self, offset: int) -> KafkaSource:
        return KafkaSource(*self._partition, offset)

    def places_of(self, source: KafkaSource) -> list[int]:
        return [source.offset] if source == self.locate(source.offset) else []

    def judge(self, messages: Sequence[Message], decoder: Decoder) -> Judged:
        """If the decoder raises, the models are as they were."""
        return self._judge(messages, decoder, None, {})

    def adopt(self, settings: Settings) -> list[str]:
        """Go on under these settings, and say what has changed.

        Raises `SnapshotError` if the models could not, and `InputError` for a misspelt rule.
        """
        changes = settings.changes_from(self.pipeline.settings)
        if changes and self.pipeline.model_count:
            check_rules(settings, self.pipeline.choice.features, complete=False)
            self.pipeline.reconfigure(settings)
        elif changes:  # Nothing was learned, as after a misspelt option.
            self.pipeline = Pipeline(settings, self.locate, self.default_name)
        return changes

    def save(self, on_failure: Callable[[Outcome], object], *, whole: bool) -> Iterator[Change]:
        return self.pipeline.save_changes(on_failure, whole=whole)

    def _judge(
        self,
        messages: Sequence[Message],
        decoder: Decoder,
        keeps: Callable[[int, str], bool] | None,
        news: dict[int, CaughtUp],
    ) -> Judged:
        batch, undecodable = decoder.decode(messages, self.pipeline.settings)
        outcome = self.pipeline.process(structs.replace(batch, keeps=keeps, news=news))
        outcome.rejections += undecodable
        if any(one.time is None for one in outcome.news):
            outcome.news = _with_message_times(outcome.news, messages)
        rejected = {}
        if places := {one.place: one for one in outcome.rejections}:
            originals = {message.offset(): message for message in [*self._held, *messages]}
            rejected = {
                at: originals[at] if at in originals else _remade(one) for at, one in places.items()
            }
        waiting = () if outcome.scored else [*self._held, *messages]
        self._held = [one for one in waiting if one.offset() not in rejected][-SAMPLE_RECORDS:]
        return Judged(outcome, rejected)


class RoutedModels(Models):
    """Those of a partition of the repartition topic. A record's source is still the input."""

    def __init__(
        self, settings: WorkerSettings, partition: PartitionId, parts: Iterator[bytes] | None = None
    ) -> None:
        try:
            saved = b"\x80" if parts is None else next(parts, b"")
            self._origins = msgspec.msgpack.decode(saved, type=dict[int, KafkaSource])
        except msgspec.DecodeError as error:
            raise SnapshotError(f"the saved origins are malformed: {error}") from None
        self._sweep_at = _ORIGINS_BETWEEN_SWEEPS
        super().__init__(settings, partition, parts)
        if parts is None:
            self._keep_lanes_apart()

    def adopt(self, settings: Settings) -> list[str]:
        """Format 2 has known no lanes, so its records are replayed as one, and only then apart."""
        changes = super().adopt(settings)
        self.is_outdated = not self.pipeline.watermarks.state.has_lanes
        self._keep_lanes_apart()
        return changes

    def _keep_lanes_apart(self) -> None:
        self.pipeline.watermarks.state.has_lanes = True

    @property
    def default_name(self) -> str:
        return DEFAULT_MODEL

    def locate(self, offset: int) -> KafkaSource:
        return self._origins.get(offset) or super().locate(offset)

    def places_of(self, source: KafkaSource) -> list[int]:
        return [offset for offset, own in self._origins.items() if own == source]

    def judge(self, messages: Sequence[Message], decoder: Decoder) -> Judged:
        if len(self._origins) > self._sweep_at:
            self._sweep()
        arrivals, news = [], {}
        for message in messages:
            one = arrival(message)
            if one.message is message and (told := news_in(message)):
                news[one.source.offset] = told
            else:
                arrivals.append(one)
        self._origins |= {one.message.offset() or 0: one.source for one in arrivals}
        shared = {one.message.offset(): one.homes for one in arrivals if one.homes}

        def keeps(offset: int, model: str) -> bool:
            return offset not in shared or home_of(model, shared[offset]) == self._partition.number

        records = [one.message for one in arrivals]
        return self._judge(records, decoder, keeps if shared else None, news)

    def save(self, on_failure: Callable[[Outcome], object], *, whole: bool) -> Iterator[Change]:
        self._sweep()
        yield None, msgspec.msgpack.encode(self._origins)
        yield from super().save(on_failure, whole=whole)

    def _sweep(self) -> None:
        needed = self.pipeline.tracked_places() & self._origins.keys()
        self._origins = {offset: self._origins[offset] for offset in needed}
        self._sweep_at = 2 * len(needed) + _ORIGINS_BETWEEN_SWEEPS


def _with_message_times(
    news: list[IncidentNews], messages: Sequence[Message]
) -> list[IncidentNews]:
    """`--alert-from` goes by its message's timestamp where an outlier has no time of its own."""
    by_offset = dict(zip(offsets_of(messages), messages, strict=True))

    def time_of(one: IncidentNews) -> float | None:
        message = by_offset.get(one.cause if one.alert else one.places.last)
        if message is None:  # The outlier is of an earlier batch, whose news has had its time.
            return -math.inf
        kind, milliseconds = message.timestamp()
        return None if kind == TIMESTAMP_NOT_AVAILABLE else milliseconds / 1000

    return [structs.replace(one, time=time_of(one)) if one.time is None else one for one in news]


def _remade(rejection: Rejection) -> Message:
    """A snapshot keeps only the key and the value of a record that waits."""
    held = rejection.message
    return Message(key=held.key, value=held.value) if held else Message()
