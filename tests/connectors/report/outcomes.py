"""Made-up outcomes, for tests that need to know exactly what a report should hold."""

import numpy as np
from stream_callout.connectors._records.events import LineSource
from stream_callout.connectors._records.pipeline import Emission, Outcome, ScoredTable
from stream_callout.connectors._records.table import Table
from stream_callout.connectors._report.report import Report

from tests.connectors.monitoring.events import event


def scored(places, values, *, columns=None, scores=None, times=None, model="default"):
    size, nothing = len(places), [None] * len(places)
    columns = columns or tuple(f"x{n}" for n in range(values.shape[-1]))
    times = np.full(size, np.nan) if times is None else times
    table = Table(columns, values, list(places), nothing, nothing, nothing, times)
    return ScoredTable(model, places[0], table, np.ones(size) if scores is None else scores)


def emission(action, type_, place, **fields):
    source = LineSource("orders.csv", place)
    return Emission(event(action, type_, place, source=source, **fields), place, place)


def outcome(parts=(), emissions=()):
    return Outcome(emissions=list(emissions), scored=list(parts))


def written(path, *outcomes, title="orders.csv", notes=()):
    report = Report(title)
    for one in outcomes:
        report.add(one)
    report.write(path, notes)
    return path
