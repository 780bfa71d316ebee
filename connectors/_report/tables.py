"""The report's tables, of incidents and of outliers. They need no script."""

from collections.abc import Callable, Mapping, Sequence

from stream_callout import OutlierType
from stream_callout._wording import readable

from .._records.decoding import Record
from .._records.events import SourcedEvent
from .._records.outcome import Emission
from .history import Finding
from .incidents import Incident
from .markup import Content, Markup, tag
from .wording import counted, moment, reasons, short

_MOST_FIELDS = 8
_LONGEST_TEXT = 200


class Tables:
    """`context` gives a record's text fields, and `anchors` the id of each model's charts."""

    def __init__(
        self,
        context: Callable[[Emission], Record],
        anchors: Mapping[str, str],
        *,
        with_models: bool,
    ) -> None:
        self._context = context
        self._anchors = anchors
        self._with_models = with_models

    def incidents(self, incidents: Sequence[Incident], first_rank: int = 1) -> Markup:
        rows = [self._incident(*ranked) for ranked in enumerate(incidents, first_rank)]
        return _table(["Severity", "Start", "Length", "Type", "Reason", ""], rows, "incidents")

    def outliers(self, findings: Sequence[Finding]) -> Markup:
        rows = [self._outlier(*finding) for finding in findings]
        return _table(["Type", "Record", "Score", "Reason"], rows, "outliers")

    def _incident(self, rank: int, incident: Incident) -> Markup:
        anchor = self._anchors.get(incident.model)
        severity = [tag("small", f"#{rank}"), tag("b", incident.severity, class_=incident.severity)]
        kind = [badge(incident.type), tag("small", incident.pattern)]
        close_up = tag("a", tag("span", "Chart"), href=f"#{anchor}", class_="close-up")
        cells = [
            tag("div", severity, class_="severity"),
            _place(incident.first.event),
            _lines([*incident.length, incident.ending]),
            "silent" if incident.is_silence else kind,
            self._reason(
                incident.worst, incident.reasons, is_peak=incident.worst != incident.first
            ),
            close_up if anchor else None,
        ]
        return tag("tr", (tag("td", cell) for cell in cells), id=f"incident-{rank}")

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
