"""What a message holds once it is unwrapped: records, and what its envelope says of them."""

from collections.abc import Iterable, Mapping
from hashlib import blake2b
from typing import Any, Literal

from msgspec import Struct

from ..limits import MAX_NAME_LENGTH
from ..settings import Settings
from ..values.roles import Role

Id = str | int | None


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


class Entry(Struct):
    """One record of a message.

    Attributes
    ----------
    series
        The name of the record's model, where the envelope gives one.
    id, key
        A database row's own id, and the same made unique, for a message that has no key.
    action
        `delete` removes the record with this key, `truncate` all of this series, and `skip`
        stands for a message that is in order but holds no record.
    lengths
        Of the vectors in the record, once it is flat.
    replaces
        Whether the record takes the place of the one with its key.
    """

    record: Any
    envelope: Envelope | None = None
    series: str | None = None
    id: Id = None
    key: bytes | None = None
    action: Literal["insert", "delete", "truncate", "skip"] = "insert"
    lengths: dict[str, int] = {}
    replaces: bool = False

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
    pairs = [f"{_escaped(label)}={_escaped(value)}" for label, value in labels]
    name = ",".join([_escaped(metric), *pairs] if metric else pairs)
    if len(name) <= MAX_NAME_LENGTH:
        return name
    digest = blake2b(name.encode(errors="replace"), digest_size=8).hexdigest()
    return f"{name[: MAX_NAME_LENGTH - len(digest) - 3]}...{digest}"


def _escaped(text: object) -> str:
    return str(text).replace("\\", "\\\\").replace(",", "\\,").replace("=", "\\=")


def key_text(key: bytes) -> str:
    return key.decode(errors="backslashreplace")
