"""What a message of the feedback topic says, and of which record or series."""

from typing import Any, Literal, NamedTuple

import msgspec
from confluent_kafka import Message
from msgspec import Struct

from ..._records.errors import quote
from ..._records.models.events import KafkaSource
from ..state.models import Models


class Retirement(NamedTuple):
    model: str

    def __str__(self) -> str:
        return f"model {quote(self.model)}"


class Review(NamedTuple):
    """A person's word on a record. It is named by `model` and `seq`, or by `id` or `source`."""

    is_outlier: bool
    with_cluster: bool
    model: str | None
    seq: int | None = None
    id: str | None = None
    source: KafkaSource | None = None

    def __str__(self) -> str:
        own = "" if self.model is None else f" of model {quote(self.model)}"
        if self.seq is not None:
            return f"outlier {self.seq}{own}"
        with_id = "" if self.id is None else f" with the id {quote(self.id)}"
        return f"record{with_id}{f' from {self.source}' if self.source else ''}{own}"

    def records_in(self, models: Models) -> list[tuple[str, int]]:
        """Return the model and the seq of each record that it may mean."""
        if self.model is not None and self.seq is not None:
            return [(self.model, self.seq)]
        places = models.places_of(self.source) if self.source else None
        return models.pipeline.find(self.model, self.id, places)


class Mark(NamedTuple):
    """A message of the feedback topic, and what it says, or what is wrong with it.

    `lane` is its partition, under a name that a topic which is made again does not share. Where
    it `may_be_elsewhere`, a partition that lacks what it names has nothing to object to.
    """

    message: Message
    lane: str
    says: Review | Retirement | str
    may_be_elsewhere: bool = False


class Named(Struct):
    """What an event and an alert's labels say of their record, and what a person has added.

    In those, `cluster` is a number. An alert's `id` label may be any text field of its model.
    """

    model: str | None = None
    seq: int | None = None
    id: Any = None
    cluster: int | bool | None = None
    source: KafkaSource | None = None
    stream: str | None = None
    partition: int | None = None
    pattern: Any = None
    mark: Literal["normal", "outlier", "retired"] = "normal"

    def meaning(self) -> Review | Retirement | str:
        if self.mark == "retired":
            return "it has no model to retire" if self.model is None else Retirement(self.model)
        if self.mark == "outlier" and self.pattern == "silent":
            return "a silence cannot be marked as an outlier: the record that it names was normal"
        review = Review(self.mark == "outlier", self.cluster is not False, self.model)
        seq = self.cluster if self.seq is None and type(self.cluster) is int else self.seq
        if seq is not None and self.model is not None:
            return review._replace(seq=seq)
        if self.id is None and self.source is None:
            return "it has no seq, id or source" if seq is None else "its seq needs a model"
        if type(self.id) not in (str, int, type(None)):
            return f"its id must be text or a whole number, not {quote(self.id)}"
        return review._replace(id=None if self.id is None else str(self.id), source=self.source)


def read_mark(message: Message) -> tuple[Named | None, Review | Retirement | str]:
    try:
        named = msgspec.json.decode(message.value() or b"", type=Named, strict=False)
    except (msgspec.DecodeError, RecursionError, UnicodeDecodeError) as error:
        allowed = {"mark": "normal, outlier or retired", "cluster": "true or false"}
        hints = (f"; {key} is {text}" for key, text in allowed.items() if f"$.{key}`" in str(error))
        return None, f"a mark is an event, or an alert's labels, as JSON: {error}{next(hints, '')}"
    return named, named.meaning()
