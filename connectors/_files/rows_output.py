"""The input's rows with their final type and score, as a table that is safe in a spreadsheet."""

import csv
import re
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from itertools import repeat
from pathlib import Path

import msgspec

from stream_callout import Action, RecordError

from .._records.decoding import Record
from .._records.pipeline import Outcome
from .content import Item, Unreadable
from .source import flat_record

_NORMAL = "normal"
_REJECTED = "rejected"
_FORMULA_START = re.compile(r"[\t\r\n]|\s*[-=+@\uff0d\uff1d\uff0b\uff20]")
_SIGNED_NUMBER = re.compile(r"\s*[-+]([\d.,' ]*\d[\d.,' ]*([eE][-+]?\d+)?%?)?\s*", re.ASCII)


class RowsOutput:
    """Holds the rows on disk until the end, because a verdict can change long after its record."""

    def __init__(self) -> None:
        self._database = sqlite3.connect("")  # An empty name gives a temporary file.
        self._database.execute(
            "CREATE TABLE rows (place INTEGER PRIMARY KEY, record BLOB, type TEXT, score REAL)"
        )
        self._encode = msgspec.json.Encoder(enc_hook=str).encode
        self._is_ascii = True

    def close(self) -> None:
        self._database.close()

    def add_rows(self, items: Iterable[Item]) -> None:
        """Each counts as rejected until it is given a score."""
        rows = [(place, self._as_json(value), _REJECTED) for place, value in items]
        self._is_ascii &= all(data.isascii() and b"\\u" not in data for _, data, _ in rows)
        self._database.executemany("INSERT INTO rows VALUES (?, ?, ?, NULL)", rows)

    def add_verdicts(self, outcome: Outcome) -> None:
        """A row has its score on arrival, until an event about it brings a type and a new one."""
        update = "UPDATE rows SET type = ?, score = ? WHERE place = ?"
        for part in outcome.scored:
            arrivals = zip(repeat(_NORMAL), part.scores.tolist(), part.table.places, strict=False)
            self._database.executemany(update, arrivals)
        changes = (
            (_NORMAL if event.action is Action.CLEARED else event.type.value, event.score, place)
            for event, place, _ in outcome.emissions
            if event.action is not Action.ABSORBED
        )
        self._database.executemany(update, changes)

    def write(self, path: Path, fields: Sequence[str], delimiter: str, decimal: str) -> None:
        added = [_unused(name, fields) for name in ("outlier_type", "outlier_score")]
        encoding = "ascii" if self._is_ascii else "utf-8-sig"  # Excel needs the mark for UTF-8.
        with path.open("w", newline="", encoding=encoding) as file:
            writer = csv.writer(file, delimiter=delimiter)
            writer.writerow(map(_cell, [*fields, *added]))
            for record, kind, score in self._rows():
                shown = "" if score is None else f"{score:.6g}".replace(".", decimal)
                writer.writerow([*map(_cell, map(record.get, fields)), kind, shown])

    def _as_json(self, value: object) -> bytes:
        if isinstance(value, bytes):
            return value
        return self._encode(value.record if isinstance(value, Unreadable) else value)

    def _rows(self) -> Iterator[tuple[Record, str, float | None]]:
        query = "SELECT record, type, score FROM rows ORDER BY place"
        for data, kind, score in self._database.execute(query):
            try:
                record = flat_record(data)
            except RecordError:
                record = {}
            yield record, kind, score


def _unused(name: str, taken: Sequence[str]) -> str:
    return _unused(f"new_{name}", taken) if name in taken else name


def _cell(value: object) -> object:
    """An apostrophe in front keeps a spreadsheet from running text as a formula."""
    if isinstance(value, str):
        is_formula = _FORMULA_START.match(value) and not _SIGNED_NUMBER.fullmatch(value)
        return f"'{value}" if is_formula else value
    return msgspec.json.encode(value).decode() if type(value) in (bool, list, dict) else value
