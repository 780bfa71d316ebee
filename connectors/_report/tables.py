"""The report's tables, of incidents and of outliers. They need no script."""

from collections.abc import Callable, Mapping, Sequence

from stream_callout import OutlierType
from stream_callout._wording import readable

from .._records.decode.flat_json import Record
from .._records.models.events import SourcedEvent
from .._records.models.outcome import Emission
from .._records.values.wording import counted, moment, reasons, short
from .history import Finding
from .incidents import Group, Listed
from .markup import Content, Markup, tag

_OF_INCIDENTS = ["Severity", "Start", "Length", "Type", "Reason", ""]
_MOST_FIELDS = 8
_LONGEST_TEXT = 200


class Tables:
    """`context` gives a record's text fields, and `anchors` the id of each model's charts."""

    def __init__(
        self,
        context: Callable[[Emission], Record],
        anchors: Mapping[str, str],
        ranks: Mapping[Listed, int],
        *,
        with_models: bool,
    ) -> None:
        self._context = context
        self._anchors = anchors
        self._ranks = ranks
        self._with_models = with_models

    def incidents(self, groups: Sequence[Group], first_number: int = 1) -> Markup:
        rows = [row for each in enumerate(groups, first_number) for row in self._group(*each)]
        return _table(_OF_INCIDENTS, rows, "incidents")

    def outliers(self, findings: Sequence[Finding]) -> Markup:
        rows = [self._outlier(*finding) for finding in findings]
        return _table(["Type", "Record", "Score", "Reason"], rows, "outliers")

    def _group(self, number: int, group: Group) -> list[Markup]:
        """Several models' incidents are one row, which opens into theirs."""
        if not group.title:
            return [self._incident(f"#{number}", group.lead)]
        lead = group.lead
        start = None if group.start is None else moment(group.start)
        reason = f"{short(lead.incident.model)}: {''.join(lead.reasons[:1])}"
        cells = [
            _severity(f"#{number}", lead),
            _lines([start or lead.at_start.source.position]),
            _lines(group.length or ["to the end"]),
            _kind(lead),
            [tag("b", tag("bdi", group.title)), tag("div", short(reason, _LONGEST_TEXT))],
            self._close_up(lead),
        ]
        members = _table(
            _OF_INCIDENTS, [self._incident(None, one) for one in group.members], "incidents"
        )
        label = tag("summary", f"Each of the {len(group.members):,}")
        opener = tag("td", tag("details", label, members), colspan=len(cells))
        row = tag("tr", (tag("td", cell) for cell in cells), class_="group")
        return [row, tag("tr", opener, class_="members")]

    def _incident(self, number: str | None, one: Listed) -> Markup:
        """Show an incident's start, and the reason and fields of its worst record."""
        incident, rank = one.incident, self._ranks[one]
        cells = [
            _severity(number, one),
            _place(one.at_start),
            _lines([*one.length, one.ending]),
            _kind(one),
            self._reason(one.worst, one.reasons, is_peak=incident.worst.seq != incident.id),
            self._close_up(one),
        ]
        return tag("tr", (tag("td", cell) for cell in cells), id=f"incident-{rank}")

    def _close_up(self, one: Listed) -> Markup | None:
        anchor, rank = self._anchors.get(one.incident.model), self._ranks[one]
        link = tag("a", tag("span", "Chart"), href=f"#{anchor}", class_="close-up", data_rank=rank)
        return link if anchor else None

    def _outlier(self, emission: Emission, size: int) -> Markup:
        event = emission.event
        members = None if event.cluster is None else f"micro-cluster of {counted(size, 'record')}"
        cells = [
            [badge(event.type), tag("small", members)],
            _place(event),
            readable(event.score, 3),
            self._reason(emission, reasons(event.explanation)),
        ]
        return tag("tr", (tag("td", cell) for cell in cells))

    def _reason(self, emission: Emission, phrases: list[str], *, is_peak: bool = False) -> Content:
        event = emission.event
        when = event.source.position if event.time is None else moment(event.time)
        model = tag("b", tag("bdi", short(event.model))) if self._with_models else None
        fields = [
            tag("span", tag("bdi", short(name)), " ", tag("code", short(value, _LONGEST_TEXT)))
            for name, value in list(self._context(emission).items())[:_MOST_FIELDS]
        ]
        fields += [tag("span", f"worst at {when}")] if is_peak else []
        lines = [tag("div", short(phrase, _LONGEST_TEXT)) for phrase in phrases]
        return [model, lines, tag("small", fields, class_="context") if fields else None]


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
    return [badge(incident.type), tag("small", incident.worst.pattern)]


def _table(headings: list[str], rows: list[Markup], class_: str) -> Markup:
    head = tag("tr", (tag("th", heading) for heading in headings))
    return tag("table", tag("thead", head), tag("tbody", rows), class_=class_)


def _place(event: SourcedEvent) -> Content:
    facts = [] if event.time is None else [moment(event.time)]
    facts.append(event.source.position)
    if event.id != event.seq:
        facts.append(f"id {short(event.id)}")
    return _lines(facts)


def _lines(facts: Sequence[str | None]) -> Content:
    return [tag("div", facts[0]), (tag("small", fact) for fact in facts[1:] if fact)]
