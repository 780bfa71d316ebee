"""What a message holds once it is unwrapped: records, and what its envelope says of them."""

from collections.abc import Iterable, Mapping
from enum import StrEnum, auto
from hashlib import blake2b
from typing import Any, Literal

from msgspec import Struct

from ..limits import MAX_NAME_LENGTH
from ..settings import Settings
from ..values.roles import Role

Id = str | int | None


class Kind(StrEnum):
    """What a producer says of a point of a series. It outranks what the values suggest."""

    GAUGE = auto()  # A level, however long it rises. A fall is no reset.
    TOTAL = auto()  # A count since some start. Its increase is judged.
    DELTA = auto()  # A count since the last point. A quiet interval may send none.
    END = auto()  # There is no value, and no further point is due.


class Envelope(Struct, frozen=True):
    """How a producer lays out its records.

    Attributes
    ----------
    guess
        The line that tells the user.
    series
        What each model is for, if the envelope says.
    roles
        By a field's path, or that of an object around it. The longest path wins, and None leaves
        the role to be recognised.
    """

    guess: str
    roles: Mapping[str, Role | None] = {}
    series: str | None = None

    def role(self, name: str) -> Role | None:
        while name and name not in self.roles:
            name = name.rpartition(".")[0]
        return self.roles.get(name)


class GuessedKey(Struct, frozen=True):
    """A row's checksum, and whether the change says that the row is new."""

    checksum: int
    is_new: bool


class Entry(Struct):
    """One record of a message.

    Attributes
    ----------
    series
        The name of the record's model, where the envelope gives one.
    id, key
        A database row's own id, and its table and primary key, for a message that has no key.
        The key of a truncate is how those of its table begin.
    action
        `delete` removes the record with this key, `truncate` all of this series, and `skip`
        stands for a message that is in order but holds no record.
    lengths
        Of the vectors in the record, once it is flat.
    units
        Of the fields that the reader has converted, for their values that it could not be sure of.
    replaces
        Whether the record takes the place of the one with its key.
    guessed_key
        What can refute the key, where only a column's name speaks for it.
    unchanged
        The fields that a change has left out, as they are what they were.
    kind, since
        What the producer says of a point, and when its total began, or 0 if it does not say.
    scope
        What tells the series from another of the same name.
    """

    record: Any
    envelope: Envelope | None = None
    series: str | None = None
    id: Id = None
    key: bytes | None = None
    action: Literal["insert", "delete", "truncate", "skip"] = "insert"
    lengths: dict[str, int] = {}
    units: dict[str, str] = {}
    replaces: bool = False
    guessed_key: GuessedKey | None = None
    unchanged: tuple[str, ...] = ()
    kind: Kind | None = None
    since: float = 0.0
    scope: str | None = None

    def guesses(self, settings: Settings) -> list[str]:
        if self.envelope is None:
            return []
        if not (self.series and settings.finds_series):
            return [self.envelope.guess]
        return [f"{self.envelope.guess}; a model for each {self.envelope.series}, see --model-per"]


def series_name(metric: str | None, labels: Iterable[tuple[str, object]]) -> str:
    """Return a name such as `cpu,host=web1`.

    Different series get different names, however long they are.
    """
    pairs = [f"{escaped(label)}={escaped(value)}" for label, value in labels]
    name = ",".join([escaped(metric), *pairs] if metric else pairs)
    if len(name) <= MAX_NAME_LENGTH:
        return name
    digest = blake2b(name.encode(errors="replace"), digest_size=8).hexdigest()
    return f"{name[: MAX_NAME_LENGTH - len(digest) - 3]}...{digest}"


def escaped(text: object) -> str:
    return str(text).replace("\\", "\\\\").replace(",", "\\,").replace("=", "\\=")


def key_text(key: bytes) -> str:
    return key.decode(errors="backslashreplace")
