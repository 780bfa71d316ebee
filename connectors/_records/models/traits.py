"""A model's traits: the text fields in which all of its records agree, such as a host's zone."""

import re
from collections.abc import Mapping

from msgspec import Struct

from ..decode.flat_json import Record
from ..values.names import words
from ..values.roles import Role

# Decoding every record would be slow. So the first are looked at, and then one in so many.
_FIRST_RECORDS, _ONE_IN = 32, 64
_SURE_AFTER = 8  # records. Before that, even an id has had only one value.
_MOST_FIELDS, _LONGEST_TEXT = 32, 100
_ROLES = (Role.CATEGORY, Role.TEXT, Role.MODEL, Role.REFERENCE, Role.UNUSED, Role.ENVELOPE)
_SECRET = re.compile(
    r"pass(word|wd|phrase)?|pwd|secret|token|(api)?key|auth\w*|credentials?|cookie"
)


class Traits(Struct):
    """`broken_at` has the `seq` at which a field first differed, so batches play no part."""

    since: int | None = None
    values: dict[str, str] = {}
    broken_at: dict[str, int] = {}

    def wanted(self, first: int, stop: int) -> list[int]:
        """Return those of a range of seqs that `note` should see."""
        if self.since is not None and len(self.broken_at) == len(self.values):
            return []
        dense = (first if self.since is None else self.since) + _FIRST_RECORDS
        sparse = -(-max(first, dense) // _ONE_IN) * _ONE_IN
        return [*range(first, min(dense, stop)), *range(sparse, stop, _ONE_IN)]

    def note(self, seq: int, record: Record) -> None:
        if self.since is None:
            self.since, self.values = seq, texts_of(record)
        for name, value in self.values.items():
            if record.get(name) != value:
                self.broken_at.setdefault(name, seq)

    @property
    def unbroken(self) -> dict[str, str]:
        return {name: value for name, value in self.values.items() if name not in self.broken_at}

    def at(self, seq: int, roles: Mapping[str, Role]) -> dict[str, str]:
        """Return them as of a record. They leave the process, so none may look like a secret."""
        if self.since is None or seq < self.since + _SURE_AFTER:
            return {}
        return {
            name: value
            for name, value in self.values.items()
            if self.broken_at.get(name, seq + 1) > seq and roles.get(name) in _ROLES
            if not any(map(_SECRET.fullmatch, words(name)))
        }


def texts_of(record: Record) -> dict[str, str]:
    return dict([item for item in record.items() if _is_short_text(item[1])][:_MOST_FIELDS])


def _is_short_text(value: object) -> bool:
    return isinstance(value, str) and 0 < len(value) <= _LONGEST_TEXT and value.isprintable()
