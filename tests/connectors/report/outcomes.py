"""Made-up outcomes, for tests that need to know exactly what a report should hold."""

import gzip
import json
import re
from base64 import b64decode
from contextlib import closing

import numpy as np
from msgspec import structs
from stream_callout.connectors._files.write.tally import Tally
from stream_callout.connectors._records.models.events import LineSource, Places
from stream_callout.connectors._records.models.outcome import Emission, Outcome, ScoredTable
from stream_callout.connectors._records.schema.choice import Choice
from stream_callout.connectors._records.tables.table import Table
from stream_callout.connectors._report.fleet import Fleet
from stream_callout.connectors._report.report import Report

from stream_callout._events import Explanation, FeatureDifference
from tests.connectors.monitoring.events import event, news_of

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
    """Each alert, with the outliers of its model that follow closely, is an incident that ends."""
    runs = {}
    for one in emissions:
        own = runs.setdefault(one.event.model, [])
        if own and 0 <= one.event.seq - max(own[-1]) <= COOLDOWN:
            own[-1].setdefault(one.event.seq, []).append(one.event)
        elif one.event.alert:
            own.append({one.event.seq: [one.event]})
    news = [_ended(run) for own in runs.values() for run in own]
    return Outcome(emissions=list(emissions), scored=list(parts), news=news)


def _ended(run):
    events = [event for events in run.values() for event in events]
    worst = max(reversed(events), key=lambda event: event.score)
    first, last = min(run), max(run)
    return news_of(
        worst,
        "calm",
        first=first,
        last=last,
        outliers=len(run),
        severity=min(event.severity or "warning" for event in events),
        start=run[first][0].time,
        end=run[last][0].time,
        places=Places(first + 2, worst.seq + 2, last + 2),
        first_source=run[first][0].source,
        step=STEP,
    )


def written(path, outcomes, *, title="orders.csv", notes=(), bands=(), fleet=None, zone=None):
    tally = Tally(set)
    with closing(Report(title, zone)) as report:
        for one in outcomes:
            one.scored = [structs.replace(part, bands=bands) for part in one.scored]
            report.add(one)
            tally.add(one)
        report.write(path, tally.summary(fleet or Fleet({})), Choice(), notes)
    return path


def data_of(path):
    """What the page gives its charts."""
    packed = re.search(r'id="data">([^<]*)', path.read_text("utf-8"))[1]
    return json.loads(gzip.decompress(b64decode(packed)))
