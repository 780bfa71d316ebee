"""The report's tables, of incidents and of outliers. They need no script."""

from collections.abc import Callable, Mapping, Sequence

from stream_callout import OutlierType
from stream_callout._wording import readable

from .._records.decode.flat_json import Record
from .._records.models.events import SourcedEvent
from .._records.models.outcome import Emission
from .._records.values.wording import counted, moment, reasons, short
from .history import Finding, History
from .incidents import Group, Listed, Summary
from .markup import Content, Markup, tag, unbroken

_OF_INCIDENTS = ["Severity", "Start", "End", "Type", "Reason", ""]
_MOST_FIELDS = 8
_LONGEST_TEXT = 200
_MOST_NAMES = 12  # With the title and a close-up, they fit a phone's first screen.
# Any list has room for a few records. The worst entries share the page's room for more.
FEW_MEMBERS, MEMBERS_A_LIST, MEMBERS_A_PAGE = 12, 1000, 3000


class Tables:
    """`context` gives a record's text fields, and `anchors` the id of each model's charts."""

    def __init__(
        self,
        history: History,
        summary: Summary,
        context: Callable[[Emission], Record],
        anchors: Mapping[str, str],
        zone: str | None,
    ) -> None:
        self._history = history
        self._ranks = summary.ranks
        self._context = context
        self._anchors = anchors
        self._zone = zone
        self._room = MEMBERS_A_PAGE

    def incidents(self, groups: Sequence[Group], first_number: int = 1) -> Markup:
        rows = [self._group(*each) for each in enumerate(groups, first_number)]
        return _table(_OF_INCIDENTS, rows, "incidents")

    def outliers(self, findings: Sequence[Finding]) -> Markup:
        rows = [self._outlier(*finding) for finding in findings]
        return _table(["Type", "Record", "Score", "Reason"], rows, "outliers")

    def _group(self, number: int, group: Group) -> Content:
        """Several models' incidents are one row, which opens into theirs."""
        if not group.title:
            return self._incident(f"#{number}", group.lead)
        lead = group.lead
        reason = f"{short(lead.incident.model)}: {''.join(lead.reasons[:1])}"
        cells = [
            _severity(f"#{number}", lead),
            _lines(self._place(group.first.at_start)[:1]),
            _lines([self._end(group.last), ", ".join(group.length)]),
            _kind(lead),
            [
                tag("b", tag("bdi", group.title)),
                tag("small", unbroken(group.names(_MOST_NAMES))),
                tag("div", short(reason, _LONGEST_TEXT)),
            ],
            self._close_up(lead),
        ]
        rows = [self._incident(None, one) for one in group.members]
        members = _table(_OF_INCIDENTS, rows, "incidents")
        return [_row(cells, class_="group"), _opener(f"Each of the {len(rows):,}", members, cells)]

    def _incident(self, number: str | None, one: Listed) -> Content:
        """Show an incident's ends, and the reason and fields of its worst record."""
        incident, start = one.incident, self._place(one.at_start)
        if incident.is_silence:  # Its record is the last that came.
            start = [start[0], f"after {one.at_start.source.position}"]
        worst = None
        if incident.worst.seq != incident.id:
            worst = tag("small", f"worst: {', '.join(self._place(incident.worst))}")
        cells = [
            _severity(number, one),
            _lines(start),
            _lines([self._end(one), ", ".join(one.length), one.ending]),
            _kind(one),
            [self._model(incident.worst), self._reason(one.worst, one.reasons), worst],
            self._close_up(one),
        ]
        # The chart says all about a run in a series, unless its records have names.
        is_run = incident.worst.pattern and incident.worst.id == incident.worst.seq
        row = _row(cells, id=f"incident-{self._ranks[one]}")
        if is_run or incident.is_silence:
            return row
        keys = self._history.members(incident.model, one.cluster, one.parts or [one])
        remark = ", with the rest of its micro-cluster" if len(keys) > one.outliers else ""
        return [row, self._members(keys, cells, remark)]

    def _end(self, one: Listed) -> str | None:
        if one.end is not None:
            return moment(one.end, self._zone)
        keys = self._history.members(one.incident.model, None, one.parts or [one])
        return self._history.outlier(keys[-1]).event.source.position if keys else None

    def _close_up(self, one: Listed) -> Markup:
        anchor, rank = self._anchors[one.incident.model], self._ranks[one]
        label = f"Chart of {short(one.incident.model)}" if len(self._anchors) > 1 else "Chart"
        attributes = {"href": f"#{anchor}", "class_": "close-up", "aria_label": label}
        return tag("a", tag("span", "Chart"), data_rank=rank, **attributes)

    def _outlier(self, emission: Emission, size: int) -> Content:
        event = emission.event
        cluster = None if event.cluster is None else f"micro-cluster of {counted(size, 'record')}"
        cells = [
            [badge(event.type), tag("small", cluster)],
            _lines(self._place(event)),
            readable(event.score, 3),
            [self._model(event), self._reason(emission, reasons(event.explanation))],
        ]
        return [
            _row(cells),
            self._members(self._history.members(event.model, event.cluster), cells),
        ]

    def _members(
        self, keys: list[int], cells: Sequence[Content], remark: str = ""
    ) -> Markup | None:
        """Return what opens a row into its records, if it has several."""
        if len(keys) < 2:
            return None
        shown = keys[: max(FEW_MEMBERS, min(MEMBERS_A_LIST, self._room))]
        self._room -= len(shown)
        rows = [self._member(self._history.outlier(key)) for key in shown]
        label = f"Its {len(keys):,} records"
        if len(shown) < len(keys):
            label = f"The first {len(shown):,} of its {len(keys):,} records"
        table = _table(["Record", "Place", "Score", "Reason"], rows, "records")
        return _opener(label + remark, table, cells)

    def _member(self, emission: Emission) -> Markup:
        event = emission.event
        place = [] if event.time is None else [moment(event.time, self._zone)]
        if event.id != event.seq:
            place = [short(event.id), *place]
        name, *rest = [*place, event.source.position]
        why = self._reason(emission, reasons(event.explanation)[:1])
        return _row([tag("b", tag("bdi", name)), ", ".join(rest), readable(event.score, 3), why])

    def _model(self, event: SourcedEvent) -> Markup | None:
        return tag("b", tag("bdi", short(event.model))) if len(self._history.models) > 1 else None

    def _reason(self, emission: Emission, phrases: list[str]) -> Content:
        fields = [
            tag("span", tag("bdi", short(name)), " ", tag("code", short(value, _LONGEST_TEXT)))
            for name, value in list(self._context(emission).items())[:_MOST_FIELDS]
        ]
        lines = [tag("div", short(phrase, _LONGEST_TEXT)) for phrase in phrases]
        return [lines, tag("small", fields, class_="context") if fields else None]

    def _place(self, event: SourcedEvent) -> list[str]:
        return [*([] if event.time is None else [moment(event.time, self._zone)]), *origin(event)]


def origin(event: SourcedEvent) -> list[str]:
    """Return a record's line, and its id if it has one."""
    return [event.source.position, *([] if event.id == event.seq else [f"id {short(event.id)}"])]


def badge(type_: OutlierType) -> Markup:
    return tag("span", type_, class_=f"badge {type_}")


def _severity(number: str | None, one: Listed) -> Markup:
    severity = one.incident.severity
    parts = [number and tag("small", number), tag("b", severity, class_=severity)]
    return tag("div", parts, class_="severity")


def _kind(one: Listed) -> Content:
    incident = one.incident
    if incident.is_silence:
        return "silent"
    return [badge(one.type), tag("small", incident.worst.pattern)]


def _table(headings: list[str], rows: Content, class_: str) -> Markup:
    head = tag("tr", (tag("th", heading) for heading in headings))
    return tag("table", tag("thead", head), tag("tbody", rows), class_=class_)


def _row(cells: Sequence[Content], **attributes: str) -> Markup:
    return tag("tr", (tag("td", cell) for cell in cells), **attributes)


def _opener(label: str, table: Markup, cells: Sequence[Content]) -> Markup:
    """Return the row below these cells, which opens into a table."""
    details = tag("details", tag("summary", label), table)
    return tag("tr", tag("td", details, colspan=len(cells)), class_="members")


def _lines(facts: Sequence[str | None]) -> Content:
    first, *rest = filter(None, facts)
    return [tag("div", first), (tag("small", fact) for fact in rest)]
