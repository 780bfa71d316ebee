"""What the user sees. Results go to standard output, and all else to standard error."""

import os
import stat
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Self

import msgspec
from rich import progress
from rich.console import Console
from rich.text import Text

from stream_callout import Action, OutlierType

from .._records.errors import printable
from .._records.events import SourcedEvent
from .._report.wording import MEANINGS, counted, moment
from .ranked import RankedRecord

COLOURS = {OutlierType.GLOBAL: "red", OutlierType.LOCAL: "yellow", OutlierType.COLLECTIVE: "cyan"}


class Terminal:
    """Prints for a person on a terminal, and JSON Lines anywhere else."""

    def __init__(self, *, shows_models: bool) -> None:
        self.is_interactive = sys.stdout.isatty()
        self._shows_models = shows_models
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
        self._task = self._progress.add_task("reading", total=None, records=0)

    def __enter__(self) -> Self:
        if not self._progress.disable:
            self._progress.start()
        return self

    def __exit__(self, *exception: object) -> None:
        if not self._progress.disable:
            self._progress.stop()

    def advance(self, doing: str, records: int, done: int = 0, total: int | None = None) -> None:
        self._progress.update(
            self._task, description=doing, records=records, completed=done, total=total
        )

    def note(self, message: str) -> None:
        self._say([message], "dim")

    def warn(self, messages: Iterable[str]) -> None:
        self._say(messages, "magenta")

    def show_events(self, events: Sequence[SourcedEvent]) -> None:
        if self.is_interactive:
            self._show([self._event_text(event) for event in events])
        else:
            self._write(events)

    def show_ranking(self, records: Sequence[RankedRecord]) -> None:
        if self.is_interactive:
            self._show([self._describe(f"{record.rank:>4}  ", record) for record in records])
        else:
            self._write(records)

    def show_summary(self, records: int, counts: Mapping[OutlierType, int]) -> None:
        if not sys.stderr.isatty():
            return
        total = sum(counts.values())
        lines = [Text(f"\n{counted(total, 'outlier')} in {counted(records, 'record')}", "bold")]
        lines += [
            Text.assemble(
                (f"  {kind:<10}", colour),
                f" {counts.get(kind, 0):>{len(f'{total:,}')},}  ",
                (MEANINGS[kind], "dim"),
            )
            for kind, colour in COLOURS.items()
        ]
        self._errors.print(Text("\n").join(lines))

    def _say(self, messages: Iterable[str], style: str) -> None:
        if text := "\n".join(map(printable, messages)):
            if sys.stderr.isatty():
                self._errors.print(Text(text, style))
            else:
                print(text, file=sys.stderr, flush=True)

    def _write(self, results: Sequence[object]) -> None:
        sys.stdout.buffer.write(self._encode_lines(results))
        sys.stdout.buffer.flush()

    def _show(self, texts: list[Text]) -> None:
        if texts:
            self._results.print(Text("\n").join(texts))

    def _event_text(self, event: SourcedEvent) -> Text:
        text = self._describe(f"{event.action:<9}", event)
        if event.action is Action.ABSORBED:
            text.append("\n         its group has become the new normal", "dim")
        return text

    def _describe(self, lead: str, record: SourcedEvent | RankedRecord) -> Text:
        """A line of facts, and below it the reason."""
        facts = [record.source.position, f"id {record.id}"]
        if self._shows_models:
            facts.append(f"model {record.model}")
        if record.time is not None:
            facts.append(f"time {moment(record.time)}")
        facts.append(f"score {record.score:.3g}")
        if record.cluster is not None:
            facts.append(f"group {record.cluster} of {record.cluster_size}")
        colour = COLOURS[record.type] if record.type else "dim"
        text = Text.assemble(
            lead, (f"{record.type or 'normal':<12}", colour), printable("  ".join(facts))
        )
        if isinstance(record, SourcedEvent) and record.alert:
            text.append("  ALERT", "bold red")
        if record.explanation is not None:
            text.append(f"\n{' ' * len(lead)}{printable(str(record.explanation))}", "dim")
        return text


def _output_is_a_file() -> bool:
    mode = os.fstat(sys.stdout.fileno()).st_mode
    return stat.S_ISREG(mode) or stat.S_ISCHR(mode)
