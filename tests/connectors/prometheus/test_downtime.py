"""Prometheus has been down, and so has not scraped. It answers for those times all the same."""

import time

import numpy as np
import pytest

from tests.services.prometheus import PrometheusWithData

SCRAPE, HOUR = 15, 3600
START = int(time.time() - 30 * HOUR) // 60 * 60
# Seconds from the start, and their number.
DOWNTIMES = {14 * HOUR: 50, 16 * HOUR + 20: 130, 18 * HOUR + 40: 200, 20 * HOUR: 1000}
OUTAGE = range(START + 20 * HOUR + 1800, START + 20 * HOUR + 2700)


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    server, rng = PrometheusWithData(tmp_path_factory.mktemp("data")), np.random.default_rng(0)
    times = np.arange(START + 7, START + 24 * HOUR, SCRAPE)
    levels = rng.uniform(95, 105, len(times)) * ~np.isin(times, OUTAGE)
    values = {"up": np.ones(len(times)), "level": levels, "requests_total": levels.cumsum()}
    missed = [START + at + second for at, length in DOWNTIMES.items() for second in range(length)]
    kept = ~np.isin(times, missed)
    server.store(
        (name, *sample)
        for name, own in values.items()
        for sample in zip(own[kept], times[kept], strict=True)
    )
    with server.running():
        yield server


@pytest.mark.parametrize(
    "query",
    ["level", "requests_total", "rate(requests_total[2m])", "sum(increase(requests_total[10m]))"],
)
def test_only_a_real_outage_alerts(server, watch, query):
    watcher = watch(server.url, "--query", query, "--history=31h", "--once", "--alerts-only")
    watcher.wait()
    times = [event["time"] for event in watcher.events]
    assert times
    assert [
        (time - START) / HOUR for time in times if not OUTAGE[0] <= time < OUTAGE[-1] + 900
    ] == []


def test_an_up_that_fails_to_come_while_samples_do_blinds_for_minutes_at_most(tmp_path, watch):
    server, times = PrometheusWithData(tmp_path), range(START + 7, START + 3 * HOUR, SCRAPE)
    ups = [t for t in times if t < START + 2 * HOUR or (t - START) % 240 == 22]
    server.store([*(("up", 1, t) for t in ups), *(("level", 5, t) for t in times)])
    with server.running():
        options = "--history=31h", "--once", "--above=4"
        watcher = watch(server.url, "--query", "level", *options)
        watcher.wait()
    minutes = {round((event["time"] - START) / 60) for event in watcher.events}
    assert minutes >= {*range(1, 120), *range(135, 180)}
