"""What the user sees. Results go to standard output, and all else to standard error."""

import os
import stat
import sys
from collections import Counter, OrderedDict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Self, TextIO

import msgspec
from msgspec import Struct
from msgspec.structs import replace
from rich import progress
from rich.console import Console
from rich.table import Table
from rich.text import Text

from stream_callout import Action, OutlierType
from stream_callout._events import Explanation
from stream_callout._wording import readable

from ..._records.errors import printable
from ..._records.models.events import Source, SourcedEvent
from ..._records.pipeline import DEFAULT_MODEL
from ..._records.values.wording import MEANINGS, counted, is_date, moment, reasons, short
from ..._report.grades import Grade, GradeTable
from ..._report.incidents import Group, Summary
from .destinations import failure

COLOURS = {OutlierType.GLOBAL: "red", OutlierType.LOCAL: "yellow", OutlierType.COLLECTIVE: "cyan"}

_SEVERITY_STYLES = {"warning": "bold yellow", "critical": "bold red"}
_INCIDENTS = 8  # More would push the summary's head off the screen.
_MEMBERS = 20
_REMEMBERED_CLUSTERS = 10_000


class RankedRecord(Struct, frozen=True):
    """A record's rank from 1 within its model. The other fields are as in an event.

    A normal record has no type and no explanation.
    """

    rank: int
    type: OutlierType | None
    id: Hashable
    seq: int
    time: float | None
    score: float
    cluster: int | None
    cluster_size: int | None
    explanation: Explanation | None
    model: str
    source: Source


class Terminal:
    """Prints for a person on a terminal, and JSON Lines anywhere else.

    Times are shown in `zone`. A reader that goes away, as `head` does, ends the run, unless it
    `may_be_closed`.
    """

    def __init__(self, zone: str | None = None, *, may_be_closed: bool = False) -> None:
        self._zone = zone
        self._may_be_closed = may_be_closed
        if sys.stdout is None:
            raise OSError("standard output is closed; to discard it, send it to /dev/null")
        self.is_interactive = sys.stdout.isatty()
        self._folding = _Folding()
        self._errors = Console(stderr=True, soft_wrap=True, highlight=False)
        # One console for both, where both are on the screen, keeps the bar below the events.
        is_shared = self.is_interactive and sys.stderr.isatty()
        self._results = self._errors if is_shared else Console(soft_wrap=True, highlight=False)
        self._encode_lines = msgspec.json.Encoder().encode_lines
        self._progress = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TextColumn("{task.fields[records]:,} records"),
            progress.TimeElapsedColumn(),
            console=self._errors,
            transient=True,
            redirect_stdout=False,
            # The other end of a pipe may print to the same screen, across the bar.
            disable=not (sys.stderr.isatty() and (self.is_interactive or _output_is_a_file())),
        )
        self._progress.add_task("reading", total=None, records=0)

    def __enter__(self) -> Self:
        if not self._progress.disable:
            self._progress.start()
        return self

    def __exit__(self, *exception: object) -> None:
        if not self._progress.disable:
            self._progress.stop()

    @contextmanager
    def without_bar(self) -> Iterator[None]:
        self.__exit__()
        yield
        self.__enter__()

    def advance(self, doing: str, records: int, done: float = 0, total: int | None = None) -> None:
        """Each stage gets a bar of its own, which without a `total` only shows activity."""
        [task] = self._progress.tasks
        if task.description == doing:
            self._progress.update(task.id, records=records, completed=done, total=total)
        else:
            self._progress.remove_task(task.id)
            self._progress.add_task(doing, total=total, records=records)

    def note(self, message: str) -> None:
        self._say([message], "dim")

    def warn(self, messages: Iterable[str]) -> None:
        self._say(messages, "magenta")

    def show_events(self, events: Sequence[SourcedEvent]) -> None:
        if self.is_interactive:
            self._show([_event_text(event, self._zone) for event in self._folding.fold(events)])
        else:
            self._write(events)

    def show_ranking(self, records: Sequence[RankedRecord]) -> None:
        if self.is_interactive:
            self._show([_describe(Text(f"{one.rank:>4}  "), one, self._zone) for one in records])
        else:
            self._write(records)

    def show_grades(self, grades: Sequence[Grade], table: GradeTable | None) -> None:
        if table and self.is_interactive:
            self._show([Text(f"\n{table.caption}", "bold")])
            self._results.print(_grade_table(table))
        else:
            with self.without_bar():
                self._write(grades)

    def show_summary(self, records: int, summary: Summary) -> None:
        if sys.stderr.isatty():
            lines = [*_incident_lines(summary, self._zone), *_count_lines(records, summary.counts)]
            lines += [Text(f"  {summary.remark}", "dim")] if summary.remark else []
            self._errors.print(Text("\n").join(lines))

    def _say(self, messages: Iterable[str], style: str) -> None:
        if text := "\n".join(map(printable, messages)):
            if sys.stderr.isatty():
                self._errors.print(Text(text, style))
            else:
                with self._writing(sys.stderr, "standard error"):
                    print(text, file=sys.stderr, flush=True)

    def _write(self, results: Sequence[object]) -> None:
        with self._writing(sys.stdout, "standard output"):
            data = memoryview(self._encode_lines(results))
            while data:  # Under PYTHONUNBUFFERED, a write may take only a part.
                data = data[sys.stdout.buffer.write(data) :]
            sys.stdout.buffer.flush()

    @contextmanager
    def _writing(self, stream: TextIO, name: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            with Path(os.devnull).open("wb") as nowhere:  # Or the exit would flush in vain.
                os.dup2(nowhere.fileno(), stream.fileno())
            if not isinstance(error, BrokenPipeError):
                raise failure(name, error) from None
            if not self._may_be_closed:
                raise
            self.note(f"{name} was closed; the run goes on, to write its files")

    def _show(self, texts: list[Text]) -> None:
        if texts:
            self._results.print(Text("\n").join(texts))


class _Folding:
    """Tells of a micro-cluster once, and again only if it alerts or becomes normal."""

    def __init__(self) -> None:
        self._told: OrderedDict[tuple[str, int], None] = OrderedDict()

    def fold(self, events: Sequence[SourcedEvent]) -> Iterator[SourcedEvent]:
        """A member is told of as what it has become by the end of these events."""
        last = {(e.model, e.seq): e for e in events if e.action is not Action.ABSORBED}
        sizes = {(e.model, e.cluster): e.cluster_size for e in events}
        for event in events:
            final = last.get((event.model, event.seq), event)
            if final.cluster is None or Action.CLEARED in (event.action, final.action):
                yield event
            elif self._is_new(event.model, final.cluster) or event.alert:
                size = sizes[event.model, final.cluster]
                kind = {"type": final.type, "pattern": final.pattern, "cluster": final.cluster}
                yield replace(event, cluster_size=size, **kind)
            elif event.action is Action.ABSORBED:
                yield event

    def _is_new(self, model: str, cluster: int) -> bool:
        is_new = self._told.pop((model, cluster), True)
        self._told[model, cluster] = None
        if len(self._told) > _REMEMBERED_CLUSTERS:
            self._told.popitem(last=False)
        return bool(is_new)


def _event_text(event: SourcedEvent, zone: str | None) -> Text:
    lead = Text(f"{event.action:<9}")
    if event.pattern == "silent":
        news = "no records came" if event.alert else "records are coming again"
        facts = "  ".join([*_whereabouts(event, zone), news])
        return Text.assemble(lead, f"{'silent':<12}", facts) + _alert(event)
    text = _describe(lead, event, zone)
    if event.action is Action.ABSORBED:
        text.append(f"\n{' ' * len(lead)}this has become the new normal", "dim")
    return text


def _describe(lead: Text, record: SourcedEvent | RankedRecord, zone: str | None) -> Text:
    """Return a line of facts, and below it the reason."""
    facts = [*_whereabouts(record, zone), f"score {readable(record.score, 3)}"]
    if record.cluster_size is not None:
        facts.append(f"micro-cluster of {record.cluster_size:,}")
    text = Text.assemble(lead, _type_column(record.type), "  ".join(facts))
    if isinstance(record, SourcedEvent):
        text += Text(f"  {record.pattern}" if record.pattern else "") + _alert(record)
    return text + _below(len(lead), reasons(record.explanation))


def _whereabouts(record: SourcedEvent | RankedRecord, zone: str | None) -> list[str]:
    facts = [] if record.time is None else [moment(record.time, zone)]
    facts.append(record.source.position)
    if record.id != record.seq:
        facts.append(f"id {record.id}")
    if record.model != DEFAULT_MODEL:
        facts.append(f"model {record.model}")
    return list(map(printable, facts))


def _type_column(type_: OutlierType | None) -> Text:
    return Text(f"{type_ or 'normal':<12}", COLOURS[type_] if type_ else "dim")


def _alert(event: SourcedEvent) -> Text:
    severity = event.severity or "warning"
    return Text(f"  ALERT ({severity})" if event.alert else "", _SEVERITY_STYLES[severity])


def _below(indent: int, phrases: list[str]) -> Text:
    return Text("".join(f"\n{' ' * indent}{printable(phrase)}" for phrase in phrases), "dim")


def _incident_lines(summary: Summary, zone: str | None) -> list[Text]:
    if summary.groups is None:
        return []
    counts = f"{counted(summary.incident_count, 'incident')}, {counted(summary.alerts, 'alert')}"
    shown = summary.groups[:_INCIDENTS]
    is_dated = any(is_date(group.start or 0) for group in shown)
    heading = Text.assemble(
        (f"\n{counts}", "bold"), (f"  (times in {zone or 'UTC'})" if is_dated else "", "dim")
    )
    lines = [heading, *(_group_text(group, zone) for group in shown)]
    if summary.incident_count > _INCIDENTS:
        more = f"  and {summary.incident_count - _INCIDENTS:,} milder; see --report"
        lines.append(Text(more, "dim"))
    return lines


def _group_text(group: Group, zone: str | None) -> Text:
    """Describe a group by its start, and its worst record or what its models share."""
    lead, incident = group.lead, group.lead.incident
    severity = Text(f"  {incident.severity:<10}", _SEVERITY_STYLES[incident.severity])
    kind, pattern = _type_column(lead.type), incident.worst.pattern
    if incident.is_silence:
        kind, pattern = Text(f"{'silent':<12}"), None
    length, below = ", ".join(group.length), lead.reasons
    facts = [*_whereabouts(lead.at_start, zone), length, pattern, lead.ending]
    if group.title:
        start = None if group.start is None else moment(group.start, zone)
        facts = [start, printable(group.title), length, pattern]
        below = [": ".join([short(incident.model), *below[:1]]), " ".join(group.names(_MEMBERS))]
    return Text.assemble(
        severity, kind, "  ".join(filter(None, facts)), _below(len(severity), below)
    )


def _grade_table(table: GradeTable) -> Table:
    shown = Table(box=None, padding=(0, 0, 0, 1))
    for heading in table.headings:
        shown.add_column(heading.replace(" ", "\n"), justify="right")
    for number, row in enumerate(table.rows):
        shown.add_row(*row, style="bold" if number == table.own else None)
    return shown


def _count_lines(records: int, counts: Counter[OutlierType]) -> list[Text]:
    width = len(f"{counts.total():,}")
    heading = f"\n{counted(counts.total(), 'outlier')} in {counted(records, 'record')}"
    by_type = (
        Text.assemble("  ", _type_column(type_), f"{counts[type_]:>{width},}  ", (meaning, "dim"))
        for type_, meaning in MEANINGS.items()
    )
    return [Text(heading, "bold"), *by_type]


def _output_is_a_file() -> bool:
    mode = os.fstat(sys.stdout.fileno()).st_mode
    return stat.S_ISREG(mode) or stat.S_ISCHR(mode)
