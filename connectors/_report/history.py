"""A run's records and verdicts, held on disk: only its end shows which of them matter."""

import math
import pickle
import sqlite3
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream_callout import Action, OutlierType
from stream_callout._hosting import Bands

from .._records.decode.flat_json import Record
from .._records.models.outcome import Emission, Outcome, ScoredTable
from .._records.tables.table import Table
from .incidents import Listed

Floats = NDArray[np.float64]

_CHUNK_ROWS = 32_768
# Only this process writes and reads the pickles, in a temporary file that has no name.
_TABLES = """
    CREATE TABLE blocks (model TEXT, first_seq, end_seq, numbers BLOB, records BLOB);
    CREATE INDEX by_end ON blocks (model, end_seq);
    CREATE TABLE outliers (
        model TEXT, seq, place, type TEXT, score REAL, cluster, incident, emission BLOB,
        PRIMARY KEY (model, seq, place)
    );
    CREATE INDEX by_cluster ON outliers (model, cluster);
"""


@dataclass
class ModelFacts:
    """`counters` are the features that are judged by their increase.

    `labelled` counts the records that a person has called outliers.
    """

    name: str
    records: int = 0
    timed: int = 0
    labelled: int = 0
    start: float = math.inf
    end: float = -math.inf
    first_place: int = 0
    last_place: int = 0
    features: dict[str, None] = field(default_factory=dict)  # An ordered set.
    counters: set[str] = field(default_factory=set)


class Rows(NamedTuple):
    """Records of one model. The last three have a column for each feature that was asked for."""

    seqs: NDArray[np.int64]
    places: NDArray[np.int64]
    times: Floats
    scores: Floats
    is_labelled: NDArray[np.bool_]
    values: Floats
    low: Floats
    high: Floats


class Finding(NamedTuple):
    """An outlier on its own, or the strongest of the `size` in a micro-cluster."""

    emission: Emission
    size: int


class History:
    def __init__(self) -> None:
        self.models: dict[str, ModelFacts] = {}
        self.labelled_in: Callable[[Table], list[bool]] | None = None
        self._database = sqlite3.connect("")  # An empty name gives a temporary file.
        self._database.executescript(_TABLES)
        self._records_of = lru_cache(1)(self._load_records)  # A ring's members share their blocks.

    def close(self) -> None:
        self._database.close()

    def add(self, outcome: Outcome) -> None:
        for part in outcome.scored:
            self._add_block(part)
        for emission in outcome.emissions:
            self._add_verdict(emission)

    def rows(self, model: str, features: Sequence[str]) -> Iterator[Rows]:
        """Yield the rows in the order of arrival, a bounded number at a time."""
        query = "SELECT first_seq, numbers FROM blocks WHERE model = ? ORDER BY rowid"
        counters, parts, size = self.models[model].counters, [], 0
        for first_seq, numbers in self._database.execute(query, [model]):
            parts.append(_block_rows(first_seq, pickle.loads(numbers), features, counters))
            size += len(parts[-1].seqs)
            if size >= _CHUNK_ROWS:
                yield Rows(*map(np.concatenate, zip(*parts, strict=True)))
                parts, size = [], 0
        if parts:
            yield Rows(*map(np.concatenate, zip(*parts, strict=True)))

    def record(self, emission: Emission) -> Record:
        """Return all the fields of the record that an event is about."""
        event = emission.event
        query = (
            "SELECT first_seq, rowid FROM blocks WHERE model=?1 AND end_seq>?2 AND first_seq<=?2"
        )
        for first_seq, block in self._database.execute(query, [event.model, event.seq]):
            places, records = self._records_of(block)
            if records and places[event.seq - first_seq] == emission.place:
                return dict(records[event.seq - first_seq])
        return {}

    def outlier_counts(self) -> dict[str, int]:
        return dict(self._database.execute("SELECT model, count(*) FROM outliers GROUP BY model"))

    def strongest(self, model: str, type_: OutlierType, most: int) -> list[Emission]:
        query = "SELECT emission FROM outliers WHERE model=? AND type=? ORDER BY score DESC LIMIT ?"
        rows = self._database.execute(query, [model, type_.value, most])
        return [pickle.loads(data) for (data,) in rows]

    def findings(self, type_: OutlierType, most: int) -> list[Finding]:
        query = """
            SELECT emission, count(*), max(score) AS top FROM outliers WHERE type = ?
            GROUP BY model, coalesce(cluster, -rowid) ORDER BY top DESC LIMIT ?
        """
        rows = self._database.execute(query, [type_.value, most])
        return [Finding(pickle.loads(data), size) for data, size, _ in rows]

    def members(
        self, model: str, cluster: int | None, incidents: Sequence[Listed] = ()
    ) -> list[int]:
        """Return the keys of the outliers in a micro-cluster or in these incidents, in order."""
        query = "SELECT place, seq, rowid, incident FROM outliers WHERE model = ? AND "
        found = set(self._database.execute(f"{query} cluster = ?", [model, cluster]))
        for one in incidents:
            own, places = one.incident, one.news.places
            during = self._database.execute(
                f"{query} seq BETWEEN ? AND ? AND place BETWEEN ? AND ? ORDER BY seq",
                [model, own.id, own.last, places.first, places.last],
            ).fetchall()
            # Under `min_records`, those from before the alert name no incident.
            found.update(takewhile(lambda row: row[-1] is None, during))
            found.update(row for row in during if row[-1] == own.id)
        return [key for _, _, key, _ in sorted(found)]

    def outlier(self, key: int) -> Emission:
        query = "SELECT emission FROM outliers WHERE rowid = ?"
        emission: Emission = pickle.loads(self._database.execute(query, [key]).fetchone()[0])
        return emission

    def _load_records(self, block: int) -> Any:
        query = "SELECT records FROM blocks WHERE rowid = ?"
        return pickle.loads(self._database.execute(query, [block]).fetchone()[0])

    def _add_block(self, part: ScoredTable) -> None:
        table = part.table
        facts = self.models.get(part.model) or ModelFacts(part.model, first_place=table.places[0])
        self.models[part.model] = facts
        facts.records += len(table)
        facts.last_place = table.places[-1]
        if (times := table.times[~np.isnan(table.times)]).size:
            facts.timed += times.size
            facts.start = min(facts.start, float(times.min()))
            facts.end = max(facts.end, float(times.max()))
        values = (
            dict(zip(table.columns, table.values.T, strict=True)) if table.values.ndim > 1 else {}
        )
        values = {name: column for name, column in values.items() if not np.isnan(column).all()}
        facts.features |= dict.fromkeys(values)
        bands = _by_feature(part.bands, part.first_seq, len(table))
        facts.counters |= {
            name
            for name in bands.keys() & values.keys()
            if (np.abs(bands[name][0] - values[name]) > 1e-3 * np.abs(values[name])).any()
        }
        is_labelled = np.zeros(len(table), bool)
        if self.labelled_in:
            is_labelled[:] = self.labelled_in(table)
        facts.labelled += int(is_labelled.sum())
        numbers = np.array(table.places), table.times, part.scores, is_labelled, values, bands
        row = part.model, part.first_seq, part.first_seq + len(table)
        data = pickle.dumps(numbers), pickle.dumps((table.places, table.records))
        self._database.execute("INSERT INTO blocks VALUES (?, ?, ?, ?, ?)", row + data)

    def _add_verdict(self, emission: Emission) -> None:
        event = emission.event
        key = event.model, event.seq, emission.place
        if event.action is Action.ABSORBED or event.pattern == "silent":
            return
        if event.action is Action.CLEARED:
            self._database.execute("DELETE FROM outliers WHERE (model, seq, place) = (?,?,?)", key)
        else:
            verdict = event.type.value, event.score, event.cluster, event.incident
            row = *key, *verdict, pickle.dumps(emission)
            self._database.execute("REPLACE INTO outliers VALUES (?,?,?,?,?,?,?,?)", row)


def _by_feature(bands: Sequence[Bands], first_seq: int, size: int) -> dict[str, Floats]:
    """Return three rows for each feature: its value as judged, and both ends of its range."""
    by_feature: dict[str, Floats] = {}
    for start, labels, *planes, _ in bands:
        rows = np.arange(len(planes[0])) + start - first_seq
        is_inside = (rows >= 0) & (rows < size)
        for label, band in zip(labels, np.transpose(planes, (2, 0, 1)), strict=True):
            whole = by_feature.setdefault(str(label), np.full((3, size), np.nan))
            whole[:, rows[is_inside]] = band[:, is_inside]
    return by_feature


def _block_rows(first_seq: int, numbers: Any, features: Sequence[str], counters: set[str]) -> Rows:
    places, times, scores, is_labelled, values, bands = numbers
    planes = np.full((3, len(places), len(features)), np.nan)
    for column, name in enumerate(features):
        planes[:, :, column] = bands.get(name, np.nan)
        if name not in counters:
            planes[0, :, column] = values.get(name, np.nan)
    return Rows(first_seq + np.arange(len(places)), places, times, scores, is_labelled, *planes)
