"""Help that lists a command's options under headings."""

from collections import defaultdict

import click

from stream_callout._settings import DECLARED

# An option that is not here is the command's own, and comes first.
_HEADINGS = {
    "Reading the file": ("format", "encoding", "delimiter", "header_line", "part"),
    "Fields": (
        *("features", "exclude", "categories", "id_field", "time_field", "time_format"),
        *("decimal", "missing"),
    ),
    "Models and series": ("model_per", "max_models", "series", "timezone", "every", "lateness"),
    "What alerts": (
        *("sensitivity", "direction", "min_change", "min_records", "maintenance", "cooldown"),
    ),
    "The distance and the window": tuple(DECLARED),
    "Topics, commits and snapshots": (
        *("state_topic", "dead_letter_topic", "guarantee", "incompatible_state"),
        *("commit_interval", "snapshot_interval"),
    ),
    "Connecting": ("schema_registry", "assignments", "properties_file"),
    "Sending alerts and metrics": (
        *(
            "alertmanagers",
            "webhooks",
            "alert_from",
            "resolve_after",
            "metrics_port",
            "metrics_host",
        ),
    ),
}


class Grouped(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        rows: defaultdict[str, list[tuple[str, str]]] = defaultdict(list)
        for param in self.get_params(ctx):
            if isinstance(param, click.Option) and (row := param.get_help_record(ctx)):
                headings = (heading for heading, names in _HEADINGS.items() if param.name in names)
                rows[next(headings, "Options")].append(row)
        for heading in filter(rows.get, ("Options", *_HEADINGS)):
            with formatter.section(heading):
                formatter.write_dl(rows[heading], col_max=24)
