"""Help that lists a command's options under headings."""

import click

from stream_callout._settings import DECLARED

# In this order, as far as a command has them.
_MOST_NEEDED = (
    "labels",
    *("url", "queries", "step", "brokers", "input", "group", "by", "top", "output", "report"),
    *("alertmanagers", "webhooks", "alerts_only", "sensitivity", "direction", "min_change"),
    *("above", "below", "contamination", "model_per", "model", "as_json", "config"),
)
# An option that is in neither is the command's own, and comes between them.
_HEADINGS = {
    "Reading the file": ("format", "encoding", "delimiter", "header_line", "part"),
    "Fields": (
        *("features", "exclude", "categories", "id_field", "time_field", "time_format"),
        *("decimal", "missing"),
    ),
    "Models and series": ("max_models", "series", "timezone", "every", "lateness"),
    "What alerts": ("min_records", "maintenance", "cooldown"),
    "The distance and the window": tuple(DECLARED),
    "Topics, commits and snapshots": (
        *("state_topic", "dead_letter_topic", "guarantee", "incompatible_state"),
        *("commit_interval", "snapshot_interval"),
    ),
    "Connecting": ("schema_registry", "assignments", "properties_file"),
    "Sending alerts and metrics": (
        *("alert_from", "resolve_after", "metrics_port", "metrics_host", "bands", "max_bands"),
    ),
}


class Grouped(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        rows = {
            param.name: row
            for param in self.get_params(ctx)
            if isinstance(param, click.Option) and (row := param.get_help_record(ctx))
        }
        listed = {name for names in _HEADINGS.values() for name in names}
        own = [name for name in rows if name not in listed]
        for heading, names in {"Most needed": _MOST_NEEDED, "Options": own, **_HEADINGS}.items():
            if section := [rows.pop(name) for name in names if name in rows]:
                with formatter.section(heading):
                    formatter.write_dl(section, col_max=24)
