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
