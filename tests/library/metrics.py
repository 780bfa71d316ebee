"""Time series to test on, and ways to read their alerts."""

import numpy as np

from stream_callout import Annotator

MINUTE, HOUR, DAY = 60, 3600, 86_400
MONDAY = 1_741_564_800.0  # 10 March 2025, at midnight in UTC


def clock(days, step):
    return MONDAY + np.arange(0, days * DAY, step, dtype=float)


def steady(n, step=MINUTE):
    return MONDAY + step * np.arange(n, dtype=float)


def during(times, day, hour, hours):
    """The rows from that hour of that day on, counting from day 0."""
    start = MONDAY + day * DAY + hour * HOUR
    return np.flatnonzero((start <= times) & (times < start + hours * HOUR))


def hour_of(times):
    return times % DAY / HOUR


def is_weekend(times):
    return (times - MONDAY) // DAY % 7 >= 5


def level(n, seed=0, features=()):
    """250, give or take 6."""
    return np.random.default_rng(seed).normal(250, 6, (n, *features))


def traffic(times, seed=0):
    """From 150 at four in the morning to 750 at four in the afternoon, give or take 12."""
    wave = np.cos((hour_of(times) - 16) * np.pi / 12)
    return 450 + 300 * wave + np.random.default_rng(seed).normal(0, 12, len(times))


def feed(annotator, values, times=None, until=None, columns=None):
    """Insert the rows that the annotator has not had yet, and return the events."""
    rows = slice(annotator.seq, until or len(values))
    X = values if isinstance(values, list) else np.reshape(values, (len(values), -1))
    times = None if times is None else times[rows]
    return annotator.insert_many(X[rows], times=times, columns=columns).events


def alerts_in(events):
    return [event for event in events if event.alert]


def alerts(values, times=None, columns=None, **settings):
    return alerts_in(feed(Annotator(**settings), values, times, columns=columns))


def within(events, rows):
    return [event for event in events if rows[0] <= event.seq <= rows[-1]]


def lead(event):
    return event.explanation.features[0]


def assert_told(told, *incidents, since=0, strays=1):
    """Each incident's rows have an alert, and hardly any others do from the row `since` on."""
    assert [rows[0] for rows in incidents if not within(told, rows)] == []
    expected = {row for rows in incidents for row in rows}
    others = [event.seq for event in told if event.seq >= since and event.seq not in expected]
    assert len(others) <= strays, others


def service(n, step=20 * MINUTE):
    """A cycle, a counter and categories, with each kind of trouble in the values and the times."""
    rng, times = np.random.default_rng(0), steady(n, step)
    times[n // 2 :] += 70 * step
    load, sent = traffic(times), level(n).cumsum()
    load[rng.choice(n, n // 70)] *= 4
    load[rng.choice(n, n // 70)] = np.nan
    load[n // 3 : n // 3 + 25] = 300
    load[3 * n // 4 :] += 2000
    sent[n // 4 :] -= sent[n // 4]
    sent[3 * n // 5] = 0
    times[n // 5 :: 90] -= 3 * step
    zones = rng.choice(["a", "b"], n).tolist()
    zones[2 * n // 5], zones[-30] = "c", "d"
    rows = [
        {"load": load[i], "sent": sent[i], "zone": zones[i], "up": i % 331 < 329, "trace": f"t{i}"}
        for i in range(n)
    ]
    return rows, times
