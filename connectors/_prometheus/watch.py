"""Learns the history of some queries, and then follows them, as `annotate` does a file."""

import logging
from dataclasses import replace

from msgspec import structs

from .._files.annotate import Annotation
from .._files.interrupts import Interrupts
from .._files.options import FileJob
from .._files.run import start_run
from .._monitoring.relearned import RelearningMonitor
from .._monitoring.settings import MonitorSettings
from .._records.errors import InputError
from .._records.settings import Settings
from .._records.values.wording import counted
from .settings import Polling
from .source import PrometheusSource

_log = logging.getLogger("stream_callout")


def watch(
    polling: Polling,
    job: FileJob,
    settings: Settings,
    monitoring: MonitorSettings,
    *,
    alerts_only: bool,
) -> int:
    """Print the events, write the outputs, and count the records rejected and models failed."""
    source = PrometheusSource(polling, settings)
    job = structs.replace(job, path=source.name)
    is_dry_run = polling.once and not (monitoring.alertmanagers or monitoring.webhooks)
    if monitoring.alert_from == "now" or (monitoring.alert_from is None and not is_dry_run):
        monitoring = replace(monitoring, alert_from=source.start)
    monitor = RelearningMonitor(monitoring, stream=source.name)
    source.on_current = monitor.set_ready
    with (
        monitor,
        start_run(job, settings, source, in_order=True) as run,
    ):
        monitor.recall_alerts(source.name, source.probe())
        annotation = Annotation(run, settings, monitor, may_evict=True, alerts_only=alerts_only)
        run.load_kernels()
        with Interrupts() as interrupts:
            for reading in interrupts.until_stopped(run.readings()):
                annotation.take(reading)
            monitor.resume_alerts()
            if polling.once and not (run.accepted or run.rejected):
                raise InputError("the queries give no series with a value within --history")
            if not polling.once:
                with run.terminal.without_bar():
                    _log.info("%s: learned %s", source.name, counted(run.accepted, "sample"))
                    annotation.check_rules(" so far")
                    for reading in interrupts.until_stopped(source.polled()):
                        annotation.take(reading)
            annotation.finish()
    return run.rejected + annotation.failures
