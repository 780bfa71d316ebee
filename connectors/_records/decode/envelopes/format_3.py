"""Records as the models of format 3 and earlier have had them, and must go on to."""

from msgspec import structs

from ...values.quantities import duration
from ...values.roles import Role
from ..entry import Entry
from . import access_log, logfmt


def as_it_was(entry: Entry) -> Entry:
    """They were told of no kind or scope, nor of a histogram's mean. `5m` in a log was minutes."""
    record, envelope = entry.record, entry.envelope
    if envelope and envelope.roles.get("scope") is Role.MODEL:
        record = {name: value for name, value in record.items() if name not in ("scope", "mean")}
    if envelope in (logfmt.ENVELOPE, access_log.ENVELOPE):
        record = {name: duration(str(value)) or value for name, value in record.items()}
    return structs.replace(entry, record=record, kind=None, scope=None)
