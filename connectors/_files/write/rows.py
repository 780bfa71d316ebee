"""The input's rows with their last verdict, as a table that is safe in a spreadsheet."""

import csv
import math
import re
import sqlite3
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import count, repeat
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from stream_callout import Action

from ..._records.errors import Gap, Rejection
from ..._records.models.events import SourcedEvent
from ..._records.models.outcome import Outcome, ScoredTable

_NORMAL = "normal"
_REJECTED = "rejected"
_SKIPPED = "skipped"
_SILENCE = "no records came after this one"
_VERDICT = ("outlier_type", "outlier_score", "outlier_cluster", "outlier_reason")
_BAND = ("expected", "low", "high")
_BAND_DIGITS = 10  # A narrow band around a large count needs them.
_FORMULA_START = re.compile(r"[\t\r\n]|\s*[-=+@\uff0d\uff1d\uff0b\uff20]")
_SIGNED_NUMBER = re.compile(r"\s*[-+]([\d.,' ]*\d[\d.,' ]*([eE][-+]?\d+)?%?)?\s*", re.ASCII)


class RowsOutput:
    """Holds the rows on disk until the end, because a verdict can change long after its record.

    With `has_bands`, each feature of a series gets columns for what was expected of it.
    """

    def __init__(self, place_in_file: Callable[[int], int], *, of_intervals: bool) -> None:
        self.has_bands = False
        self._banded: set[str] = set()
        self._of_intervals = of_intervals
        self._database = sqlite3.connect("")  # An empty name gives a temporary file.
        self._database.execute(
            "CREATE TABLE rows"
            " (position, model TEXT, seq, record BLOB, type TEXT, score REAL, bands BLOB,"
            " cluster, reason TEXT)"
        )
        self._database.create_function("in_file", 1, float if of_intervals else place_in_file)
        self._database.execute("CREATE INDEX by_seq ON rows (model, seq, position)")
        self._encode = msgspec.json.Encoder(enc_hook=str).encode
        self._is_ascii = True
        self._interval_fields: dict[str, object] = {}

    def close(self) -> None:
        self._database.close()

    def add(self, outcome: Outcome) -> None:
        """A row has its score on arrival, until an event about it brings a type and a new one."""
        for part in outcome.scored:
            table = part.table
            positions = table.times.tolist() if self._of_intervals else table.places
            seqs = count(part.first_seq)
            verdicts = repeat(_NORMAL), part.scores.tolist(), self._bands_of(part)
            self._insert(zip(positions, repeat(part.model), seqs, table.records, *verdicts))
            if self._of_intervals:
                for record in table.records:
                    self._interval_fields |= record
        if not self._of_intervals:
            self._add_unjudged(outcome.rejections, _REJECTED)
            self._add_unjudged([*outcome.skipped, *outcome.ignored], _SKIPPED)
        changes = (
            (
                *self._verdict(event),
                event.model,
                event.seq,
                event.time if self._of_intervals else place,  # A model may be dropped and return.
            )
            for event, place, _ in outcome.emissions
            if event.action is not Action.ABSORBED
        )
        self._database.executemany(
            "UPDATE rows SET type = ?, score = ?, cluster = ?, reason = ?"
            " WHERE model = ? AND seq = ? AND position = ?",
            changes,
        )

    def write(self, path: Path, fields: Sequence[str], delimiter: str, decimal: str) -> None:
        fields = list(self._interval_fields) or fields
        banded = [name for name in fields if name in self._banded]
        added = [*_VERDICT, *(f"{n}_{end}" for n in banded for end in _BAND)]
        added = [_unused(name, fields) for name in added]
        encoding = "ascii" if self._is_ascii else "utf-8-sig"  # Excel needs the mark for UTF-8.
        query = (
            "SELECT record, type, score, cluster, reason, bands FROM rows"
            " ORDER BY in_file(position), rowid"
        )
        with path.open("w", newline="", encoding=encoding) as file:
            writer = csv.writer(file, delimiter=delimiter)
            writer.writerow(map(_cell, [*fields, *added]))
            for data, kind, score, cluster, reason, bands in self._database.execute(query):
                cells = map(msgspec.json.decode(data).get, fields)
                if decimal != ".":
                    cells = map(_with_comma, cells)
                shown = "" if score is None else f"{score:.6g}".replace(".", decimal)
                ranges = _band_cells(bands, banded, decimal) if banded else ()
                writer.writerow([*map(_cell, cells), kind, shown, cluster, _cell(reason), *ranges])

    def _verdict(self, event: SourcedEvent) -> tuple[str, float, int | None, str | None]:
        if event.action is Action.CLEARED:
            return _NORMAL, event.score, None, None
        reason = _SILENCE if event.pattern == "silent" else str(event.explanation or "")
        self._is_ascii &= reason.isascii()
        return event.type.value, event.score, event.cluster, reason

    def _add_unjudged(self, records: Sequence[Rejection | Gap], kind: str) -> None:
        self._insert((one.place, None, None, one.record, kind, None, None) for one in records)

    def _bands_of(self, part: ScoredTable) -> list[bytes | None]:
        """Return each record's bands by feature, as JSON."""
        encoded: list[bytes | None] = [None] * len(part.scores)
        for bands in part.bands if self.has_bands else ():
            names = list(map(str, bands.labels))
            numbers = np.dstack([getattr(bands, end) for end in _BAND]).tolist()
            rows = range(bands.first_seq - part.first_seq, len(encoded))
            for row, own in zip(rows, numbers, strict=False):  # A model that failed has more.
                known = {n: x for n, x in zip(names, own, strict=True) if not math.isnan(x[0])}
                self._banded.update(known)
                encoded[row] = self._encode(known)
        return encoded

    def _insert(self, rows: Iterable[tuple[Any, ...]]) -> None:
        encoded = [(*row[:3], self._encode(row[3]), *row[4:]) for row in rows]
        self._is_ascii &= all(row[3].isascii() and b"\\u" not in row[3] for row in encoded)
        self._database.executemany(
            "INSERT INTO rows VALUES (?, ?, ?, ?, ?, ?, ?, NULL, NULL)", encoded
        )


def _band_cells(bands: bytes | None, features: Sequence[str], decimal: str) -> Iterator[str]:
    known = msgspec.json.decode(bands or b"{}")
    for name in features:
        for x in known.get(name, [None] * len(_BAND)):
            yield "" if x is None else f"{x:.{_BAND_DIGITS}g}".replace(".", decimal)


def _with_comma(value: object) -> object:
    return str(value).replace(".", ",") if type(value) is float else value


def _unused(name: str, taken: Sequence[str]) -> str:
    return _unused(f"new_{name}", taken) if name in taken else name


def _cell(value: object) -> object:
    """An apostrophe in front keeps a spreadsheet from running text as a formula."""
    if isinstance(value, str):
        is_formula = _FORMULA_START.match(value) and not _SIGNED_NUMBER.fullmatch(value)
        return f"'{value}" if is_formula else value
    return msgspec.json.encode(value).decode() if type(value) in (bool, list, dict) else value
