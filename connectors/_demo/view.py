"""What the demo shows: a line for an event, the state of a stream, and the final table."""

from collections import Counter
from collections.abc import Mapping
from datetime import UTC, datetime

from rich import box
from rich.console import Group, RenderableType
from rich.padding import Padding
from rich.progress_bar import ProgressBar
from rich.table import Column, Table
from rich.text import Text

from stream_callout import Action, OutlierType

from .._files.write.terminal import COLOURS
from .._records.values.wording import counted
from .deployment import Received
from .scatter import MARKS
from .streams import ANOMALY, NORMAL, Stream

Verdicts = Mapping[int, OutlierType]

_PLACE_WIDTH = 13
_SEVERITY_STYLES = {"warning": "bold yellow", "critical": "bold red"}


def event_line(event: Received, earlier: OutlierType | None) -> RenderableType:
    place = f"record {event.seq}"
    if event.time is not None:
        place = f"{datetime.fromtimestamp(event.time, UTC):%a %H:%M}"
    line = Text(f"{place:<{_PLACE_WIDTH}}{event.action:<9}")
    if event.action is Action.RETYPED and earlier:
        line.append(earlier, COLOURS[earlier]).append(" -> ")
        line.append(event.type, COLOURS[event.type])
        line.stylize("bold")
        return line.append(f"  {event.pattern}" if event.pattern else "")
    line.append(f"{event.type:<11}", COLOURS[event.type])
    line.append(f"{event.pattern:<11}" if event.pattern else "")
    if event.severity:
        line.append(f"ALERT ({event.severity})", _SEVERITY_STYLES[event.severity])
    reason = Text(_reason(event), "" if event.severity else "dim")
    return Group(line, Padding.indent(reason, _PLACE_WIDTH)) if reason else line


def _reason(event: Received) -> str:
    if event.action is Action.ABSORBED:
        return "this has become the new normal"
    features = event.explanation.features if event.explanation else []
    return str(features[0]) if features else ""


def status(done: int, total: int, verdicts: Verdicts, *, with_marks: bool) -> RenderableType:
    counts = Counter(verdicts.values())
    grid = Table.grid(Column(ratio=1), padding=(0, 2), expand=True)
    grid.add_row(
        ProgressBar(total, done, complete_style="green"),
        f"{done:>6,} records",
        *(
            Text(f"{MARKS[type_] if with_marks else ''} {counts[type_]:,} {type_}", colour)
            for type_, colour in COLOURS.items()
        ),
    )
    for column in grid.columns[1:]:
        column.no_wrap, column.overflow = True, "crop"
    return grid


def summary(stream: Stream, verdicts: Verdicts) -> RenderableType:
    """Compare each record's last verdict with its label."""
    pairs = Counter((label, verdicts.get(seq, NORMAL)) for seq, label in enumerate(stream.labels))
    labels = Counter(stream.labels)
    table = Table(box=box.SIMPLE_HEAD, show_edge=False)
    table.add_column("known label", width=12)
    for verdict, colour in (*COLOURS.items(), (NORMAL, "")):
        table.add_column(Text(f"called\n{verdict}", colour), justify="right", width=10)
    for label in filter(labels.get, (*COLOURS, ANOMALY, NORMAL)):
        cells = (
            Text(f"{pairs[label, verdict]:,}", "bold" if _agree(label, verdict) else "dim")
            for verdict in (*COLOURS, NORMAL)
        )
        table.add_row(label, *cells)

    outliers = labels.total() - labels[NORMAL]
    false_alarms = labels[NORMAL] - pairs[NORMAL, NORMAL]
    result = (
        f"found {len(verdicts) - false_alarms:,} of {outliers:,} outliers, "
        f"with {counted(false_alarms, 'false alarm')}."
    )
    return Group(Text.assemble((f"{stream.name}: ", "bold"), result), table)


def _agree(label: str, verdict: str) -> bool:
    return label == verdict or (label == ANOMALY and verdict != NORMAL)
