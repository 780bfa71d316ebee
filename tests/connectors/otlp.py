"""OTLP metrics as JSON, a point a minute."""

import numpy as np

START, MINUTES, ODD = 1_767_225_600, 500, 420
DELTA, CUMULATIVE = 1, "AGGREGATION_TEMPORALITY_CUMULATIVE"  # Exporters spell them either way.
NO_RECORDED_VALUE = 1


def minute_of(time):
    return round((time - START) / 60)


def point(minute, since=None, **values):
    times = {"timeUnixNano": minute, "startTimeUnixNano": since}
    return {k: str((START + 60 * t) * 10**9) for k, t in times.items() if t is not None} | values


def gauge(name, minute, value):
    """Without a value, the series ends."""
    own = {"flags": NO_RECORDED_VALUE} if value is None else {"asDouble": value}
    return {"name": name, "gauge": {"dataPoints": [point(minute, **own)]}}


def counter(name, minute, value, temporality=CUMULATIVE, *, since=-1, is_monotonic=True):
    data = {"aggregationTemporality": temporality, "isMonotonic": is_monotonic}
    return {"name": name, "sum": data | {"dataPoints": [point(minute, since, asInt=str(value))]}}


def request(metrics=(), **by_scope):
    scopes = [{"scope": {"name": k}, "metrics": v} for k, v in ({"": metrics} | by_scope).items()]
    return {"resourceMetrics": [{"scopeMetrics": scopes}]}


def latencies(kind):
    """Requests take 0.1 s, and from `ODD` on three times as long. The traffic varies widely."""
    rng = np.random.default_rng(3)
    counts = rng.integers(50, 1000, MINUTES)
    sums = counts * rng.uniform(0.095, 0.105, MINUTES) * np.where(np.arange(MINUTES) < ODD, 1, 3)
    data = {} if kind == "summary" else {"aggregationTemporality": CUMULATIVE}
    if kind == "delta":
        kind, data = "histogram", {"aggregationTemporality": DELTA}
    else:
        counts, sums = counts.cumsum(), sums.cumsum()
    points = (point(t, -1, count=str(counts[t]), sum=sums.item(t)) for t in range(MINUTES))
    return [request([{"name": "latency", kind: data | {"dataPoints": [one]}}]) for one in points]


def two_libraries():
    """Both count `requests`. At `ODD` the quieter has 30 times its usual number."""
    counts = np.random.default_rng(4).poisson([600, 20], (MINUTES, 2))
    counts[ODD, 1] = 600
    return [
        request(
            web=[counter("requests", t, web, DELTA)], database=[counter("requests", t, db, DELTA)]
        )
        for t, (web, db) in enumerate(counts.tolist())
    ]


def full_batch():
    """The Collector's default of 8,192 points. One is gross."""
    values = np.random.default_rng(5).uniform(9, 11, (512, 16))
    values[ODD, 3] = 900
    name = "system.filesystem.inodes.utilization.of.the.mounted.volume.with.the.number.{}".format
    return request([gauge(name(n), t, values.item(t, n)) for t, n in np.ndindex(values.shape)])
