"""What a model's annotator knows each record by, and what its user does."""

from bisect import bisect_right
from collections.abc import Hashable, Iterable, Sequence

from msgspec import structs

from stream_callout import OutlierEvent

from ..decode.entry import Id, key_text
from .origins import Origins


class Identities:
    """The annotator's *handle* of a record is its `seq`, or under `upsert` its key.

    It never sees the id field, so an id that repeats does not replace a record.
    """

    __slots__ = ("origins", "upsert")

    def __init__(self, *, upsert: bool) -> None:
        self.origins, self.upsert = Origins(), upsert

    def new_handle(self, key: bytes | None) -> str | None:
        """Return that of an arriving record, or None if its seq will do."""
        return _handle(key) if key and self.upsert else None

    def find(self, id_: str | None, places: Sequence[int] | None, *, may_be_seq: bool) -> list[int]:
        """Return the seqs of the records from these places, or the latest that has this id."""
        origins = self.origins
        if id_ is None:
            return origins.seqs_from(places or ())
        if places is not None:
            seqs = origins.seqs_from(places)
        else:
            seqs = origins.seqs_with(id_, may_be_seq=may_be_seq)
            seqs += origins.seqs_of(id_.encode()) if self.upsert else []
        return sorted(seq for seq in seqs if str(self.user_id(seq)) == id_)[-1:]

    def handle_of(self, seq: int) -> Hashable:
        origins = self.origins
        if seq not in origins:
            raise KeyError(seq)
        key = origins.keys[origins.index(seq)] if self.upsert else None
        if key and origins.seqs_of(key)[-1] != seq:  # Another record has taken its place.
            raise KeyError(seq)
        return _handle(key) if key else seq

    def handles_of(self, key: bytes | None) -> Iterable[Hashable]:
        seqs = self.origins.seqs_of(key)
        return [_handle(key)] if seqs and key and self.upsert else seqs

    def with_user_ids(self, event: OutlierEvent) -> OutlierEvent:
        if not (self.origins.has_ids or self.upsert):  # Its ids are seqs already.
            return event
        explanation = event.explanation
        if explanation is not None:
            nearest = self.user_id(self._seq_of(explanation.nearest_id, event.at))
            mark = self.user_id(self._seq_of(explanation.mark, event.at))
            explanation = structs.replace(explanation, nearest_id=nearest, mark=mark)
        return structs.replace(event, id=self.user_id(event.seq), explanation=explanation)

    def _seq_of(self, handle: Hashable, at: int) -> int | None:
        """Return None for one that is forgotten, as a mark may be before its incident ends."""
        if isinstance(handle, str):
            seqs = self.origins.seqs_of(handle.encode("latin-1"))
            return seqs[bisect_right(seqs, at) - 1] if seqs else None
        return handle if isinstance(handle, int) and handle in self.origins else None

    def user_id(self, seq: int | None) -> Id:
        if seq is None:
            return None
        index = self.origins.index(seq)
        own, key = self.origins.ids[index], self.origins.keys[index]
        if own is not None:
            return own
        return key_text(key) if key and self.upsert else seq


def _handle(key: bytes) -> str:
    """Any bytes as a string, one to one, for the annotator to know a record by."""
    return key.decode("latin-1")
