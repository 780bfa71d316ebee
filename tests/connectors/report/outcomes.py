"""Made-up outcomes, for tests that need to know exactly what a report should hold."""

import gzip
import json
import re
from base64 import b64decode
from contextlib import closing

import numpy as np
from stream_callout.connectors._files.tally import Tally
from stream_callout.connectors._records.choice import Choice
from stream_callout.connectors._records.events import LineSource
from stream_callout.connectors._records.outcome import Emission, Outcome, ScoredTable
from stream_callout.connectors._records.table import Table
from stream_callout.connectors._report.report import Report

from stream_callout._events import Explanation, FeatureDifference
from tests.connectors.monitoring.events import event

START, STEP = 1_700_000_000 - 800, 60  # 2023-11-14 22:00:00
COOLDOWN = 5


def scored(values, first=0, *, model="default", columns=None, timed=True, records=()):
    """A record's place is its seq plus 2, as in a file with a header."""
    seqs, nothing = np.arange(first, first + len(values)), [None] * len(values)
    columns = columns or tuple(f"x{n}" for n in range(values.shape[-1]))
    times = np.where(timed, START + STEP * seqs, np.nan)
    origins = (seqs + 2).tolist(), nothing, nothing, nothing, times, list(records)
    return ScoredTable(model, first, Table(columns, values, *origins), np.ones(len(seqs)))


def emission(action, type_, seq, *, feature="x0", **fields):
    why = Explanation(0, 1.0, (FeatureDifference(feature, 900.0, 20.0, 1.0),))
    source = LineSource("orders.csv", seq + 2)
    defaults = {"id": seq, "time": START + STEP * seq, "source": source, "explanation": why}
    return Emission(event(action, type_, seq, **defaults | fields), seq + 2, seq + 2)


def alarm(seq, severity="warning", **fields):
    return emission("raised", "global", seq, alert=True, severity=severity, **fields)


def outcome(parts=(), emissions=()):
    return Outcome(emissions=list(emissions), scored=list(parts))


def written(path, outcomes, *, title="orders.csv", notes=(), bands=()):
    tally = Tally(COOLDOWN, set)
    with closing(Report(title)) as report:
        for band in bands:
            report.add_bands("default", band)
        for one in outcomes:
            report.add(one)
            tally.add(one.emissions)
        report.write(path, tally.summary(), Choice(), notes)
    return path


def data_of(path):
    """What the page gives its charts."""
    packed = re.search(r'id="data">([^<]*)', path.read_text("utf-8"))[1]
    return json.loads(gzip.decompress(b64decode(packed)))
