"""Made-up events, for tests that need an exact sequence of them."""

from stream_callout.connectors._records.events import KafkaSource, SourcedEvent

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


def silence(action, seq):
    return event(
        action, "global", seq, alert=action == "raised", pattern="silent", severity="critical"
    )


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
