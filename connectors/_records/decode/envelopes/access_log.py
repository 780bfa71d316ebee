"""A web server's access log: the common and combined formats of Apache and nginx."""

import re

from ...values.roles import Role
from ..entry import Entry, Envelope
from . import logfmt

ENVELOPE = Envelope(
    "read as an access log; see --format",
    {"time": Role.TIME, "status": Role.TEXT, "client": Role.ID, "user": Role.ID},
)
_QUOTED = r'(?:[^"\\]|\\.)*+'
_LINE = re.compile(
    r"(?:(?P<site>\S++) (?=\S++ - \S++ \[))?(?P<client>\S++) \S++ (?P<user>\S++)"
    rf' \[(?P<time>\d\d/[^]]++)] "(?P<request>{_QUOTED})" (?P<status>\d{{3}}) (?P<bytes>\d++|-)'
    rf'(?: "(?P<referrer>{_QUOTED})" "(?P<agent>{_QUOTED})")?(?P<rest>(?:\s.*)?)'
)
_REQUEST = re.compile(r"(?P<method>[A-Z]++) (?P<path>[^?\s]*+)\S*+(?: (?P<protocol>\S++))?")
_EXTRA = re.compile(rf'(?:([\w.-]++)=)?(?:"({_QUOTED})"|(\S++))')
_MOST_EXTRAS = 32


def parse(line: str) -> Entry | None:
    if not (match := _LINE.fullmatch(line.strip())):
        return None
    record: dict[str, object] = {k: v for k, v in match.groupdict().items() if v is not None}
    del record["rest"], record["request"]
    if request := _REQUEST.fullmatch(match["request"]):
        record |= request.groupdict("-")
    else:  # Such as a TLS handshake sent to a plain port.
        record |= {"method": "malformed", "path": match["request"], "protocol": "-"}
    record["bytes"] = 0 if match["bytes"] == "-" else match["bytes"]
    # Sites add what they need at the end, most often the time that the request took.
    fixed = len(record)
    for number, (name, quoted, bare) in enumerate(_EXTRA.findall(match["rest"])[:_MOST_EXTRAS], 1):
        record.setdefault(name or f"extra{number}", quoted or bare)
    return logfmt.with_durations(Entry(record, ENVELOPE), list(record)[fixed:])
