"""The demo from start to end."""

import time
from collections import Counter

import numpy as np
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.panel import Panel

from stream_callout import Action, OutlierType
from stream_callout._hosting import prepare

from . import streams, view
from .deployment import INPUT, OUTPUT, Deployment, Received, deployed
from .scatter import Scatter, drawn_in
from .streams import Stream

# On a terminal the records are paced so that a person can follow.
_GENERATED_SECONDS, _SHUTTLE_SECONDS, _TRAFFIC_SECONDS = 6, 2, 6
_MAX_BACKLOG = 10_000
_MAX_WIDTH, _MAX_PLOT_HEIGHT = 100, 14


def run_demo(console: Console) -> None:
    console.width = min(console.width, _MAX_WIDTH)
    console.print(
        f'Records go to the Kafka topic "{INPUT}", a worker judges each as it arrives, and its '
        f'events come back from the topic "{OUTPUT}". The broker is the one built into librdkafka.'
    )
    prepare()
    with deployed() as deployment:
        with console.status("Starting the worker"):
            acts = [
                _Act(console, streams.generated(), _GENERATED_SECONDS, lines_a_kind=3),
                _Act(console, streams.shuttle(), _SHUTTLE_SECONDS, lines_a_kind=1),
                _Act(console, streams.traffic(), _TRAFFIC_SECONDS, lines_a_kind=2),
            ]
            while not deployment.progress.is_ready:
                deployment.receive()
        for partition, act in enumerate(acts):
            act.play(deployment, partition)
    console.line()
    console.print("Try it on a file of your own: [bold]stream-callout annotate FILE[/]")


class _Act:
    """One stream: its events scroll by, above a picture of how things stand."""

    def __init__(self, console: Console, stream: Stream, seconds: float, lines_a_kind: int) -> None:
        self.stream = stream
        self.verdicts: dict[int, OutlierType] = {}
        self._console = console
        self._seconds = seconds if console.is_terminal else 0
        self._lines_a_kind = lines_a_kind
        self._seen: Counter[tuple[Action, OutlierType]] = Counter()
        self._has_unicode = not console.options.ascii_only
        self._scatter = None
        if self._has_unicode and len(stream.records[0]) == 2:
            height = max(1, min(_MAX_PLOT_HEIGHT, console.height // 2))
            points = np.array([[*one.values()] for one in stream.records[stream.first_shown :]])
            points = points if stream.is_series else drawn_in(points)
            self._scatter = Scatter(points, max(1, console.width - 4), height)

    def play(self, deployment: Deployment, partition: int) -> None:
        self._console.line()
        self._console.rule(self.stream.name, style="dim")
        self._console.print(self.stream.about, end="\n\n")
        records, sent, start = self.stream.records, 0, time.monotonic()
        first = self.stream.first_shown
        with Live(console=self._console, auto_refresh=False, transient=True) as live:
            while sent < len(records) or not deployment.is_idle:
                elapsed = (time.monotonic() - start) / self._seconds if self._seconds else 1
                due = first + round(elapsed * (len(records) - first))
                batch = records[sent : min(due, sent + _MAX_BACKLOG - deployment.backlog)]
                deployment.send(batch, partition)
                sent += len(batch)
                self._take_events(deployment)
                live.update(self._picture(sent - deployment.backlog), refresh=True)
        self._console.print(self._picture(sent))
        if not self.stream.is_series:
            self._console.print("", view.summary(self.stream, self.verdicts))

    def _take_events(self, deployment: Deployment) -> None:
        lines = []
        for event in deployment.receive():
            if self._is_shown(event):
                lines.append(view.event_line(event, self.verdicts.get(event.seq)))
            if event.action is Action.CLEARED:
                del self.verdicts[event.seq]
            elif event.action is not Action.ABSORBED:
                self.verdicts[event.seq] = event.type
        if lines:  # All at once, because each print draws the picture again.
            self._console.print(Group(*lines))

    def _is_shown(self, event: Received) -> bool:
        """Every alert of a series, and otherwise a few events of each kind."""
        kind = event.action, event.type
        self._seen[kind] += 1
        if self.stream.is_series and event.action is Action.RAISED:
            return bool(event.severity)
        return self._seen[kind] <= self._lines_a_kind

    def _picture(self, done: int) -> RenderableType:
        total = len(self.stream.records)
        status = view.status(done, total, self.verdicts, with_marks=self._has_unicode)
        if self._scatter is None:
            return Group("", status)
        first = self.stream.first_shown
        marks = {seq - first: type_ for seq, type_ in self.verdicts.items() if seq >= first}
        plot = self._scatter.draw(max(0, done - first), marks)
        remark = "the last three days" if self.stream.is_series else "far records are drawn closer"
        return Group(
            Panel(plot, subtitle=remark, subtitle_align="right", border_style="dim"), status
        )
