"""What an alert is called, and which feature it names."""

import pytest
from stream_callout.connectors._monitoring.alerts import Alerts
from stream_callout.connectors._monitoring.content import Scope
from stream_callout.connectors._records.decode.entry import series_name

from stream_callout._events import Explanation, FeatureDifference
from tests.connectors.monitoring.events import alarm, news_of, opened

QUERY = 'sum by (a, b) (rate(x{c="d"}[5m]))'


def because(*features):
    return Explanation(1, 1.0, tuple(FeatureDifference(name, 9.0, 2.0, 0.5) for name in features))


def content_of(*news):
    alerts = Alerts(Scope("orders"))
    alerts.observe(news, 0)
    [notice] = alerts.due(1)
    return notice.content


@pytest.mark.parametrize(
    ("model", "feature", "title"),
    [
        ("host,host=web28,role=web,zone=b", "fields.latency", "web28 (role web, zone b): latency"),
        ("mem,host=web28", "fields.used", "web28: mem used"),
        ("up,instance=db:9100,job=node", "value", "db:9100 (job node): up"),
        ("tags.zone=b,tags.host=web1", "load", "web1 (zone b): load"),
        ("queue,name=mail,vhost=/", "value", "name mail, vhost /: queue"),
        (series_name(QUERY, [("a", "1,2")]), "value", f"a 1,2: {QUERY}"),
        (series_name(QUERY, []), "value", f"{QUERY}: value"),
        ("web1", "refund.amount", "web1: refund.amount"),
        ("default", "amount", "orders: amount"),
        ("cpu,host=\x1b[31m", "value", "\\x1b[31m: cpu"),
        *((key, "x", f"{key}: x") for key in ["YQ==", "C:\\dir", "Smith, John", "a,", "=", ","]),
    ],
)
def test_a_title_says_where_and_what(model, feature, title):
    content = content_of(opened(7, model=model, explanation=because(feature)))
    assert content.summary == f"{title} is 9, expected 2 (partition 0 offset 7)"
    assert (content.labels["model"], content.labels["feature"]) == (model, feature)


def test_a_silence_names_its_metric_and_no_feature():
    content = content_of(opened(7, model="mem,host=web1", pattern="silent", explanation=None))
    assert content.summary.startswith("web1: mem: no records came")
    assert "feature" not in content.labels


def test_the_feature_is_the_first_of_the_reason_that_opened_the_alert():
    worse = news_of(alarm(8, explanation=because("cpu")), first=7, has_grown=True)
    content = content_of(opened(7, explanation=because("memory[t-1]", "cpu")), worse)
    assert content.labels["feature"] == "memory"
    assert "cpu is 9" in content.summary


def test_a_field_named_feature_keeps_its_label():
    assert content_of(opened(7, traits={"feature": "search"})).labels["feature"] == "search"
