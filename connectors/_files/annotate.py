"""Streams a file through the pipeline."""

import math
import time
from collections.abc import Iterator

from .._monitoring.alerts import is_history
from .._monitoring.monitor import Monitor
from .._monitoring.settings import MonitorSettings
from .._records.errors import InputError
from .._records.models.events import SourcedEvent
from .._records.models.outcome import Outcome
from .._records.pipeline import Pipeline
from .._records.schema.choice import Choice
from .._records.settings import Settings
from .._records.values.roles import Role
from .._report.fleet import Fleet
from .._report.incidents import Summary
from .interrupts import Interrupts
from .options import FileJob
from .read.source import Reading, display_name
from .read.time_order import Order
from .run import FileRun, start_run, too_many_models
from .write.tally import Tally

_MANY_LATE = 8  # A model takes a few records that come late in its stride.


def annotate_file(
    job: FileJob,
    settings: Settings,
    monitoring: MonitorSettings,
    *,
    may_evict: bool,
    alerts_only: bool,
) -> int:
    """Print the events, write the outputs, and count the records rejected and models failed.

    Ctrl-C ends the input early: what has come is judged and written before it is raised.
    """
    monitor = Monitor(monitoring, stream=display_name(job.path))
    with monitor, start_run(job, settings, in_order=True) as run:
        annotation = Annotation(
            run, settings, monitor, may_evict=may_evict, alerts_only=alerts_only
        )
        return annotation.run_to_the_end()


class Annotation:
    def __init__(
        self,
        run: FileRun,
        settings: Settings,
        monitor: Monitor,
        *,
        may_evict: bool,
        alerts_only: bool,
    ) -> None:
        source = run.source
        flag = settings.flag_for_times or (
            "--alert-from" if monitor.alert_from > -math.inf else None
        )
        if flag and source.fields.choice.time_field is None:
            raise InputError(f"{flag} needs a time on every record; name it with --time-field")
        # Models are slow to make, so a field such as an id is refused before any is made.
        if not may_evict and source.has_more_models(settings.max_models):
            raise too_many_models(settings)
        self._run = run
        self._monitor = monitor
        self._may_evict = may_evict
        self._alerts_only = alerts_only
        self._pipeline = Pipeline(settings, source.locate, fields=source.fields)
        if run.report or monitor.has_bands:
            self._pipeline.keep_bands()
        if run.rows:
            run.rows.has_bands = monitor.has_bands
        self._ignored, self._has_checked_rules = 0, False
        self._tally = Tally(self._pipeline.tracked_places)
        self._evicted = 0
        self._order = Order() if source.may_be_out_of_order else None
        self._early: dict[tuple[str, int | None], SourcedEvent] = {}

    @property
    def failures(self) -> int:
        return self._pipeline.failures

    def run_to_the_end(self) -> int:
        """Return how many records were rejected and models failed."""
        self._run.load_kernels()  # Ctrl-C stops a first compilation at once.
        self._monitor.set_ready(True)
        with Interrupts() as interrupts:
            for reading in interrupts.until_stopped(self._run.readings()):
                self.take(reading)
            self.finish()
        return self._run.rejected + self.failures

    def take(self, reading: Reading) -> None:
        started = time.monotonic()
        outcome = self._pipeline.process(reading.batch)
        outcome.rejections += reading.rejections
        self._publish(outcome, started)
        self._say_if_out_of_order(outcome)
        if self._run.source.size is None and self._pipeline.has_met_its_models:
            self.check_rules(" so far")  # A pipe may never end.
        self._evicted += outcome.evicted
        if self._evicted and not self._may_evict:
            raise too_many_models(self._pipeline.settings)

    def check_rules(self, when: str = "") -> None:
        if not self._has_checked_rules:
            self._has_checked_rules = True
            for line in self._pipeline.unmatched_rules():
                self._run.note(line + when)

    def finish(self) -> None:
        self._publish(self._pipeline.flush(), time.monotonic())
        self.check_rules()
        if self._ignored:
            self._run.note(f"records that a rule ignores: {self._ignored:,}")
        if self._evicted:
            self._run.note(f"models dropped to stay within --max-models: {self._evicted:,}")
        if self.failures:
            self._run.note(f"models that failed and were replaced: {self.failures:,}")
        choice = self._pipeline.choice
        fleet = Fleet(self._pipeline.traits(), choice.model_fields, choice.having(Role.MODEL))
        self._conclude(choice, self._tally.summary(fleet))

    def _conclude(self, choice: Choice, summary: Summary) -> None:
        self._run.finish(choice, summary)

    def _show(self, outcome: Outcome) -> None:
        events = list(self._alerts_of(outcome)) if self._alerts_only else outcome.events
        self._run.terminal.show_events(events)

    def _say_if_out_of_order(self, outcome: Outcome) -> None:
        if self._order is None:
            return
        for part in outcome.scored:
            self._order.note(part.table)
        if self._order.late >= _MANY_LATE:
            self._order = None
            self._run.note(
                "the records are not in order of time, and a pipe cannot be sorted, so cycles may"
                " be missed; give the name of a file, or sort them first"
            )

    def _alerts_of(self, outcome: Outcome) -> Iterator[SourcedEvent]:
        """One from before `--alert-from` waits for an outlier of its incident from then on."""
        for event in outcome.events:
            key = event.model, event.incident
            if event.alert:
                self._early[key] = event
            if key in self._early and not is_history(event.time, self._monitor.alert_from):
                yield self._early.pop(key)
        for news in outcome.incidents:
            if news.incident.ending:
                self._early.pop((news.incident.model, news.incident.id), None)

    def _publish(self, outcome: Outcome, started: float) -> None:
        run, pipeline, events = self._run, self._pipeline, outcome.events
        run.announce(pipeline.choice, outcome.notices)
        run.record(outcome)
        self._ignored += len(outcome.ignored)
        self._show(outcome)
        self._tally.add(outcome)
        self._monitor.alert(outcome.news, outcome.time)
        self._monitor.count(
            events,
            records=outcome.accepted,
            rejected=len(outcome.rejections),
            latency=time.monotonic() - started,
        )
        self._monitor.set_models([pipeline.usage])
        self._monitor.set_bands([pipeline])
