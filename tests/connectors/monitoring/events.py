"""Made-up events and incidents, for tests that need an exact sequence of them."""

from stream_callout.connectors._records.models.events import (
    IncidentNews,
    KafkaSource,
    Places,
    SourcedEvent,
    SourcedIncident,
)

from stream_callout import Action, OutlierType
from stream_callout._events import Explanation, FeatureDifference, PaperScores


def event(action, type_, seq, *, partition=0, **fields):
    why = Explanation("order-1", 12.5, (FeatureDifference("amount", 900.0, 20.0, 1.0),))
    defaults = {
        "id": f"order-{seq}",
        "time": None,
        "at": seq,
        "score": 9.0,
        "scores": PaperScores(3.0, 2.0, 1.0),
        "cluster": None,
        "cluster_size": None,
        "alert": False,
        "explanation": None if action in ("cleared", "absorbed") else why,
        "model": "default",
        "source": KafkaSource("orders", partition, seq),
    }
    return SourcedEvent(Action(action), OutlierType(type_), seq=seq, **defaults | fields)


def alarm(seq, **fields):
    return event("raised", "global", seq, alert=True, **fields)


def member(action, seq, cluster, size, **fields):
    return event(action, "collective", seq, cluster=cluster, cluster_size=size, **fields)


def burst(first, size):
    """A micro-cluster whose records come one after the other: only the first alerts."""
    third = first + 2
    return [
        alarm(first),
        event("raised", "global", first + 1),
        member("retyped", first, first, 3, at=third),
        member("retyped", first + 1, first, 3, at=third),
        *(member("raised", first + n, first, n + 1) for n in range(2, size)),
    ]


def news_of(worst, ending=None, *, alert=None, first=None, outliers=1, **fields):
    """An incident that `worst` heads. It goes on, unless it has an `ending` or an `alert`."""
    first = worst.seq if first is None else first
    incident = SourcedIncident(
        id=first,
        status="ended" if ending else "open",
        start=fields.pop("start", worst.time),
        end=fields.pop("end", worst.time) if ending else None,
        last=fields.pop("last", worst.seq),
        at=worst.at,
        severity=fields.pop("severity", worst.severity) or "warning",
        type=worst.type,
        outliers=outliers,
        worst=worst,
        ending=ending,
        model=worst.model,
    )
    places = fields.pop("places", Places(first, worst.seq, incident.last))
    cause, time = fields.pop("cause", worst.at), fields.pop("time", worst.time)
    source = fields.pop("first_source", worst.source)
    first_id = worst.id if first == worst.seq else first
    return IncidentNews(incident, places, source, first_id, cause, time, alert, **fields)


def opened(seq, *, first=None, step=0.0, traits=None, **fields):
    alert = alarm(seq, **fields)
    return news_of(alert, alert=alert, first=first, step=step, traits=traits or {})


def ended(seq, ending="calm", **fields):
    return news_of(alarm(seq, **fields), ending)


def grown(first, size):
    """What a `burst` has become."""
    return news_of(member("retyped", first, first, size), outliers=size, has_grown=True)
