"""Streams a labelled file through a pipeline for each sensitivity, and grades them."""

from collections.abc import Collection
from copy import deepcopy
from dataclasses import replace

from msgspec import structs

from .._monitoring.monitor import Monitor
from .._monitoring.settings import MonitorSettings
from .._records.errors import InputError, quote
from .._records.models.outcome import Outcome
from .._records.pipeline import Pipeline
from .._records.schema.choice import Choice
from .._records.settings import Settings
from .._records.tables.extractor import Extractor
from .._records.tables.table import Table
from .._records.values.names import is_named
from .._records.values.wording import counted
from .._report.grades import Grade, grade_table
from .._report.incidents import Summary
from .annotate import Annotation
from .grading import Grading
from .labels import OUTLIER, Labels
from .options import FileJob, LabelOptions
from .read.source import Reading, display_name
from .run import FileRun, start_run


def evaluate_file(
    job: FileJob,
    settings: Settings,
    monitoring: MonitorSettings,
    labelling: LabelOptions,
    sensitivities: Collection[float],
    *,
    may_evict: bool,
    as_json: bool,
) -> int:
    """Print the grades, write the outputs, and count the records rejected and models failed."""
    fields = structs.replace(settings.fields, exclude=(*settings.fields.exclude, labelling.field))
    settings = structs.replace(settings, fields=fields)
    monitoring = replace(monitoring, alertmanagers=(), webhooks=(), metrics_port=None)
    if monitoring.alert_from == "now":  # All of a history is before that.
        monitoring = replace(monitoring, alert_from=None)
    monitor = Monitor(monitoring, stream=display_name(job.path))
    try:
        with monitor, start_run(job, settings, in_order=True) as run:
            evaluation = _Evaluation(
                run,
                settings,
                monitor,
                labelling,
                sensitivities,
                may_evict=may_evict,
                as_json=as_json,
            )
            return evaluation.run_to_the_end()
    except InputError as error:  # The field is kept from the models as an excluded one.
        unknown = f": there is no field {quote(labelling.field)}"
        raise InputError(str(error).replace(f"--exclude{unknown}", f"--labels{unknown}")) from None


class _Evaluation(Annotation):
    """The run at the settings' own sensitivity has the outputs. The others go along with it."""

    def __init__(
        self,
        run: FileRun,
        settings: Settings,
        monitor: Monitor,
        labelling: LabelOptions,
        sensitivities: Collection[float],
        *,
        may_evict: bool,
        as_json: bool,
    ) -> None:
        source, self._own = run.source, settings.model.sensitivity
        if is_named(labelling.field, source.fields.choice.model_fields):
            raise InputError("--labels cannot name the models too; see --model-per")
        self._field, self._every, self._as_json = labelling.field, settings.every, as_json
        self._labels = labels = Labels(labelling, source.locate, settings.every, monitor.alert_from)
        self._gradings = {each: Grading(labels.of) for each in sorted({*sensitivities, self._own})}
        self._others = {
            each: Pipeline(_at(settings, each), source.locate, fields=deepcopy(source.fields))
            for each in self._gradings.keys() - {self._own}
        }
        self._extractor = Extractor(settings, deepcopy(source.fields))
        self._unjudged = self._ignored_outliers = 0
        for index, rule in enumerate(settings.rules):
            if "sensitivity" in rule.settings:
                run.note(f"{rule.title(index)} gives its models the same sensitivity in every row")
        if run.report:
            run.report.draw_labels(lambda table: [one == OUTLIER for one in labels.of(table)])
        super().__init__(run, settings, monitor, may_evict=may_evict, alerts_only=False)

    @property
    def failures(self) -> int:
        return super().failures + sum(other.failures for other in self._others.values())

    def take(self, reading: Reading) -> None:
        if self._every:  # A pipeline gives back only the intervals, without their records.
            for step in self._extractor.extract(reading.batch):
                if isinstance(step, Table):
                    self._labels.add_to_intervals(step, self._every)
        super().take(reading)
        for sensitivity, other in self._others.items():
            self._gradings[sensitivity].add(other.process(reading.batch))

    def _show(self, outcome: Outcome) -> None:
        self._gradings[self._own].add(outcome)
        records = [
            *(one.record for one in outcome.rejections),
            *(g.record for g in outcome.skipped),
        ]
        self._ignored_outliers += self._labels.outliers_among(g.record for g in outcome.ignored)
        self._unjudged += self._labels.outliers_among(records)

    def _conclude(self, choice: Choice, summary: Summary) -> None:
        run = self._run
        run.check_use(choice)
        for sensitivity, other in self._others.items():
            self._gradings[sensitivity].add(other.flush())
        is_series = any(held.model.annotator.step for held in self._pipeline.held_models())
        grades = {
            each: own.grade(each, is_series=is_series) for each, own in self._gradings.items()
        }
        self._check_labels(grades[self._own])
        table = grade_table([*grades.values()], self._own, "interval" if self._every else "record")
        if run.report:
            run.report.grades = table
        run.terminal.show_grades([*grades.values()], None if self._as_json else table)
        run.finish(choice, summary, shows_summary=False)

    def _check_labels(self, grade: Grade) -> None:
        note, field = self._run.note, quote(self._field)
        if not grade.labelled:
            raise InputError(f"no record that counts has a label in {field}; see --labels")
        if not grade.outliers:
            note(f"no record is labelled as an outlier in {field}, so only false alerts are known")
        elif grade.outliers == grade.labelled:
            note(
                f"no record is labelled as normal in {field}, so nothing is known to be false;"
                " if a blank means normal, use --normal-labels blank"
            )
        if self._unjudged:
            note(f"not counted: {counted(self._unjudged, 'labelled outlier')} rejected or skipped")
        if count := self._ignored_outliers:
            note(f"not counted: {counted(count, 'labelled outlier')} that a rule ignores")


def _at(settings: Settings, sensitivity: float) -> Settings:
    return structs.replace(settings, model=structs.replace(settings.model, sensitivity=sensitivity))
