"""Inputs on which someone on call was once paged too often, or too seldom."""

import json

import numpy as np

START, STEP = 1_741_564_800, 300
ZONES = {f"web-{n:02}": "eu-1a" if n < 12 else f"eu-1{'bc'[n % 2]}" for n in range(30)}


def loads(count, *outages, start=START):
    """A metric at five minutes, which is near 0 in each range of rows."""
    values = np.random.default_rng(0).uniform(95, 105, count)
    for outage in outages:
        values[outage] -= 95
    return [
        json.dumps({"time": start + STEP * n, "load": x}) for n, x in enumerate(values.tolist())
    ]


def fleet(rounds=500, zone_fails_at=400):
    """The 12 hosts of one zone fail together. Two others have faults of their own, earlier."""
    values = np.random.default_rng(0).uniform(95, 105, (rounds, len(ZONES)))
    values[zone_fails_at : zone_fails_at + 9, :12] -= 95
    values[200:206, 20] += 60
    values[300, 25] += 70
    return [
        json.dumps(
            {"time": START + STEP * n, "host": host, "zone": zone, "load": row[column]}
            | {"os": "linux", "api_token": "hunter2"}
        )
        for n, row in enumerate(values.tolist())
        for column, (host, zone) in enumerate(ZONES.items())
    ]


def pages(webhook):
    return [(int(body["labels"]["incident"]), body["reason"]) for body in webhook.accepted]
