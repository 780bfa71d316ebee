"""The input's rows with their final type and score, as a table that is safe in a spreadsheet."""

import csv
import re
import sqlite3
from collections.abc import Callable, Iterable, Sequence
from itertools import count, repeat
from pathlib import Path
from typing import Any

import msgspec

from stream_callout import Action

from ..._records.models.outcome import Outcome

_NORMAL = "normal"
_REJECTED = "rejected"
_SKIPPED = "skipped"
_FORMULA_START = re.compile(r"[\t\r\n]|\s*[-=+@\uff0d\uff1d\uff0b\uff20]")
_SIGNED_NUMBER = re.compile(r"\s*[-+]([\d.,' ]*\d[\d.,' ]*([eE][-+]?\d+)?%?)?\s*", re.ASCII)


class RowsOutput:
    """Holds the rows on disk until the end, because a verdict can change long after its record."""

    def __init__(self, place_in_file: Callable[[int], int], *, of_intervals: bool) -> None:
        self._of_intervals = of_intervals
        self._database = sqlite3.connect("")  # An empty name gives a temporary file.
        self._database.execute(
            "CREATE TABLE rows (position, model TEXT, seq, record BLOB, type TEXT, score REAL)"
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
            verdicts = repeat(_NORMAL), part.scores.tolist()
            self._insert(zip(positions, repeat(part.model), seqs, table.records, *verdicts))
            if self._of_intervals:
                for record in table.records:
                    self._interval_fields |= record
        if not self._of_intervals:
            self._insert(
                (r.place, None, None, r.record, _REJECTED, None) for r in outcome.rejections
            )
            self._insert((g.place, None, None, g.record, _SKIPPED, None) for g in outcome.skipped)
        changes = (
            (
                _NORMAL if event.action is Action.CLEARED else event.type.value,
                event.score,
                event.model,
                event.seq,
                event.time if self._of_intervals else place,  # A model may be dropped and return.
            )
            for event, place, _ in outcome.emissions
            if event.action is not Action.ABSORBED
        )
        self._database.executemany(
            "UPDATE rows SET type = ?, score = ? WHERE model = ? AND seq = ? AND position = ?",
            changes,
        )

    def write(self, path: Path, fields: Sequence[str], delimiter: str, decimal: str) -> None:
        fields = list(self._interval_fields) or fields
        added = [_unused(name, fields) for name in ("outlier_type", "outlier_score")]
        encoding = "ascii" if self._is_ascii else "utf-8-sig"  # Excel needs the mark for UTF-8.
        query = "SELECT record, type, score FROM rows ORDER BY in_file(position), rowid"
        with path.open("w", newline="", encoding=encoding) as file:
            writer = csv.writer(file, delimiter=delimiter)
            writer.writerow(map(_cell, [*fields, *added]))
            for data, kind, score in self._database.execute(query):
                cells = map(msgspec.json.decode(data).get, fields)
                if decimal != ".":
                    cells = map(_with_comma, cells)
                shown = "" if score is None else f"{score:.6g}".replace(".", decimal)
                writer.writerow([*map(_cell, cells), kind, shown])

    def _insert(self, rows: Iterable[tuple[Any, ...]]) -> None:
        encoded = [(*row[:3], self._encode(row[3]), *row[4:]) for row in rows]
        self._is_ascii &= all(row[3].isascii() and b"\\u" not in row[3] for row in encoded)
        self._database.executemany("INSERT INTO rows VALUES (?, ?, ?, ?, ?, ?)", encoded)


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
