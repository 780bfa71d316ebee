"""`--bands` on /metrics: each series' latest value, what was expected of it, and its score."""

import logging
import math
from collections.abc import Callable, Iterator, Mapping

from prometheus_client import Metric
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from .._records.errors import printable
from .._records.models.model import Latest

_MEANINGS = {
    "value": "A series' latest value. For a counter, its increase.",
    "expected": "What was expected of that value.",
    "low": "The least that would have been normal.",
    "high": "The most that would have been normal.",
}

_log = logging.getLogger("stream_callout")


class BandGauges(Collector):
    """Holds `most` features of models. The first by name stay, so that no graph comes and goes.

    A scrape gives its own time to each value. So nothing is shown unless `is_current`.
    """

    def __init__(self, most: int, is_current: Callable[[], bool]) -> None:
        self._most, self._is_current = most, is_current
        self._latest: Mapping[str, Latest] = {}
        self._has_warned = False

    def show(self, latest: Mapping[str, Latest]) -> None:
        """The mapping is the gauges' from now on, since another thread reads it."""
        self._latest = latest
        if not self._has_warned and sum(len(one.bands) for one in latest.values()) > self._most:
            self._has_warned = True
            _log.warning(
                "/metrics has the bands of only the first %d series by name; see --max-bands",
                self._most,
            )

    def collect(self) -> Iterator[Metric]:
        gauges = {name: _gauge(name, text, "model", "feature") for name, text in _MEANINGS.items()}
        scores = _gauge("score", "The score of a series' latest record.", "model")
        latest, room = self._latest if self._is_current() else {}, self._most
        # Two names that read alike would be one series, and Prometheus would drop a value.
        for model, (score, bands) in sorted({printable(n): x for n, x in latest.items()}.items()):
            if room > 0:
                scores.add_metric([model], score)
            for feature, band in list(bands.items())[: max(room, 0)]:
                for name, number in band._asdict().items():
                    if not math.isnan(number):
                        gauges[name].add_metric([model, printable(str(feature))], number)
            room -= len(bands)
        left_out = _gauge("bands_left_out", "Series that --max-bands keeps off this page.")
        left_out.add_metric([], max(-room, 0))
        yield from (*gauges.values(), scores, left_out)


def _gauge(name: str, meaning: str, *labels: str) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"stream_callout_{name}", meaning, labels=labels)
