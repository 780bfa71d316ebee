"""What `annotate` and `rank` share: the input, the count of rejections, and the outputs."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from operator import attrgetter
from pathlib import Path

from stream_callout._hosting import prepare

from .._records.errors import InputError, quote
from .._records.models.outcome import Outcome
from .._records.schema.choice import Choice
from .._records.settings import Settings
from .._records.values.names import check_names, check_rules
from .._records.values.wording import counted
from .._report.incidents import Summary
from .._report.report import Report
from .options import FileJob
from .read.interface import Input
from .read.scratch import temporary_databases
from .read.source import FileSource, Reading, display_name
from .write.destinations import LiveFile, replacing
from .write.rows import RowsOutput
from .write.terminal import Terminal


@contextmanager
def start_run(
    job: FileJob, settings: Settings, source: Input | None = None, *, in_order: bool
) -> Iterator["FileRun"]:
    """Open the file, unless there is a `source`. An `InputError` leaves with its name in front."""
    try:
        with temporary_databases(), ExitStack() as cleanup:
            yield FileRun(job, settings, source, cleanup, in_order=in_order)
    except InputError as error:
        joint = " " if str(error).startswith(("line ", "record ")) else ": "
        raise InputError(f"{display_name(job.path)}{joint}{error}") from None


def too_many_models(settings: Settings) -> InputError:
    per = settings.fields.model_per
    what = f"{quote(per)} has more values" if per else "there are more series"
    return InputError(
        f"{what} than the limit of"
        f" {settings.max_models:,} models; see --model-per, and --max-models of annotate"
    )


class FileRun:
    """One pass over a file: `in_order` of time, or else as it is written."""

    def __init__(
        self,
        job: FileJob,
        settings: Settings,
        source: Input | None,
        cleanup: ExitStack,
        *,
        in_order: bool,
    ) -> None:
        self._job = job
        self._settings = settings
        self._notes: list[str] = []
        self._announced = Choice()
        self.accepted = 0
        self.rejected = 0
        self._skipped = 0
        zone = settings.model.timezone
        self.terminal = cleanup.enter_context(Terminal(zone, may_be_closed=bool(job.destinations)))
        if source is None:
            source = FileSource(job.path, job.options, settings, self.note, cleanup)
            if in_order:
                source.put_in_order(cleanup, partial(self.terminal.advance, "checking the order"))
        self.source = source
        self.rows = None
        if job.output:
            rows = RowsOutput(self.source.place_in_file, of_intervals=settings.every is not None)
            self.rows = cleanup.enter_context(closing(rows))
        self.report = None
        if job.report:
            report = Report(self.source.name, zone, of_intervals=settings.every is not None)
            self.report = cleanup.enter_context(closing(report))
        self._incidents = job.incidents and cleanup.enter_context(closing(LiveFile(job.incidents)))
        self.announce(self.source.fields.choice)

    def load_kernels(self) -> None:
        """A first compilation shows its own progress, so the bar makes way for it."""
        with self.terminal.without_bar():
            prepare()

    def readings(self) -> Iterator[Reading]:
        count = 0
        for reading in self.source.readings():
            yield reading
            count += len(reading.batch.values) + len(reading.rejections)
            self.terminal.advance("reading", count, self.source.position, self.source.size)

    def note(self, message: str) -> None:
        self._notes.append(message)
        self.terminal.note(f"{display_name(self._job.path)}: {message}")

    def announce(self, choice: Choice, notices: Iterable[str] = ()) -> None:
        """Say what was guessed and which fields are in use, as far as that is new."""
        if choice.features or choice.categories or self._settings.every:
            for line in dict.fromkeys([*choice.news(self._announced), *notices]):
                self.note(line)
            self._announced = choice

    def record(self, outcome: Outcome) -> None:
        """Report the rejections, and hand the rest to the outputs."""
        self.rejected += len(outcome.rejections)
        self.accepted += outcome.accepted
        self._skipped += len(outcome.skipped)
        self.terminal.warn(
            f"{self.source.locate(rejection.place)}: {rejection.reason}"
            for rejection in sorted(outcome.rejections, key=attrgetter("place"))
        )
        if self._incidents and (outcome.scored or outcome.incidents):
            self._incidents.write(one.incident.to_json() + b"\n" for one in outcome.incidents)
        if self.rows:
            self.rows.add(outcome)
        if self.report:
            self.report.add(outcome)

    def check_use(self, choice: Choice) -> None:
        """Raise `InputError` if an option named a field that never came, or nothing was judged."""
        if choice.roles:
            check_names(self._settings, choice.roles, complete=True)
            check_rules(self._settings, choice.features, complete=True)
        if not self.accepted:
            raise InputError(
                f"none of its {counted(self.rejected + self._skipped, 'record')} could be used"
            )

    def finish(self, choice: Choice, summary: Summary, *, shows_summary: bool = True) -> None:
        self.check_use(choice)
        if self._skipped:
            self.note(f"skipped {counted(self._skipped, 'record')} without a value")
        self.terminal.advance("writing", self.accepted)
        if self.rows and self._job.output:
            delimiter = self._output_delimiter(self._job.output)
            fields = self.source.declared_fields or list(choice.roles)
            with replacing(self._job.output) as path:
                self.rows.write(path, fields, delimiter, choice.decimal)
        if self.report and self._job.report:
            with replacing(self._job.report) as path:
                self.report.write(path, summary, choice, self._notes)
        if shows_summary:
            self.terminal.show_summary(self.accepted, summary)
        if self.rejected:
            total = counted(self.accepted + self.rejected + self._skipped, "record")
            self.terminal.warn([f"{self.source.name}: rejected {self.rejected:,} of {total}"])

    def _output_delimiter(self, path: Path) -> str:
        """A spreadsheet that saved with semicolons expects them back."""
        if path.suffix.lower() == ".tsv":
            return "\t"
        return ";" if self.source.delimiter == ";" else ","
