"""The demo from start to end."""

import time

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.panel import Panel

from stream_callout import Action, OutlierType
from stream_callout._stream.upkeep import prepare

from . import streams, view
from .deployment import INPUT, OUTPUT, Deployment, deployed
from .scatter import Scatter
from .streams import Stream

# On a terminal the records are paced so that a person can follow.
_GENERATED_SECONDS, _SHUTTLE_SECONDS = 7, 2
_RECORDS_PER_SHUTTLE_LINE = 2000
_MAX_BACKLOG = 10_000
_MAX_WIDTH, _MAX_PLOT_HEIGHT = 100, 18


def run_demo(console: Console) -> None:
    console.width = min(console.width, _MAX_WIDTH)
    console.print(
        f'Records go to the Kafka topic "{INPUT}", a worker judges each as it arrives, and its '
        f'events come back from the topic "{OUTPUT}". The broker is the one built into librdkafka.'
    )
    with console.status("Loading the detector"):
        prepare()
    with deployed() as deployment:
        with console.status("Starting the worker"):
            generated, shuttle = streams.generated(), streams.shuttle()
            while not deployment.progress.is_ready:
                deployment.receive()
        acts = [
            _Act(console, generated, _GENERATED_SECONDS, records_per_line=0),
            _Act(console, shuttle, _SHUTTLE_SECONDS, _RECORDS_PER_SHUTTLE_LINE),
        ]
        for partition, act in enumerate(acts):
            act.play(deployment, partition)
    console.line()
    console.rule("Against the known labels", style="dim")
    for act in acts:
        console.print(view.summary(act.stream, act.verdicts), "")
    console.print("Try it on a file of your own: [bold]stream-callout annotate FILE[/]")


class _Act:
    """One stream: its events scroll by, above a picture of how things stand."""

    def __init__(
        self, console: Console, stream: Stream, seconds: float, records_per_line: int
    ) -> None:
        self.stream = stream
        self.verdicts: dict[int, OutlierType] = {}
        self._console = console
        self._seconds = seconds if console.is_terminal else 0
        self._records_per_line = records_per_line
        self._next_line = 0
        self._has_unicode = not console.options.ascii_only
        self._scatter = None
        if self._has_unicode and len(stream.records[0]) == 2:
            height = max(1, min(_MAX_PLOT_HEIGHT, console.height // 2))
            points = [list(record.values()) for record in stream.records]
            self._scatter = Scatter(points, max(1, console.width - 4), height)

    def play(self, deployment: Deployment, partition: int) -> None:
        self._console.line()
        self._console.rule(self.stream.name, style="dim")
        self._console.print(self.stream.about, end="\n\n")
        records, sent, start = self.stream.records, 0, time.monotonic()
        with Live(console=self._console, auto_refresh=False, transient=True) as live:
            while sent < len(records) or not deployment.is_idle:
                elapsed = (time.monotonic() - start) / self._seconds if self._seconds else 1
                due = min(round(elapsed * len(records)), sent + _MAX_BACKLOG - deployment.backlog)
                batch = records[sent:due]
                deployment.send(batch, partition)
                sent += len(batch)
                self._take_events(deployment)
                live.update(self._picture(sent - deployment.backlog), refresh=True)
        self._console.print(self._picture(sent))

    def _take_events(self, deployment: Deployment) -> None:
        lines = []
        for event in deployment.receive():
            if not self._records_per_line or event.seq >= self._next_line:
                self._next_line = event.seq + self._records_per_line
                lines.append(view.event_line(event, self.verdicts.get(event.seq)))
            if event.action is Action.CLEARED:
                del self.verdicts[event.seq]
            elif event.action is not Action.ABSORBED:
                self.verdicts[event.seq] = event.type
        if lines:  # All at once, because each print draws the picture again.
            self._console.print(Group(*lines))

    def _picture(self, done: int) -> RenderableType:
        total = len(self.stream.records)
        status = view.status(done, total, self.verdicts, with_marks=self._has_unicode)
        if self._scatter is None:
            return Group("", status)
        plot = self._scatter.draw(done, self.verdicts)
        remark = "far records are drawn closer"
        return Group(
            Panel(plot, subtitle=remark, subtitle_align="right", border_style="dim"), status
        )
