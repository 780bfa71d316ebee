"""The report's tables: the micro-clusters and the top outliers."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from msgspec import structs

from stream_callout import OutlierType
from stream_callout._events import FeatureDifference

from .._records.events import LineSource
from .findings import Cluster, Outlier
from .markup import Content, Markup, tag
from .plot import SHAPES
from .wording import moment, number, short

Row = TypeVar("Row")

_LEAST_SHARE = 0.01


def cluster_table(clusters: list[Cluster], *, with_models: bool) -> Markup:
    columns: dict[str, Callable[[Cluster], Content]] = {
        "Cluster": _cluster_name,
        "Members": lambda cluster: f"{cluster.size:,}",
        "Model": lambda cluster: short(cluster.first.event.model),
        "First": lambda cluster: _record(cluster.first),
        "Last": lambda cluster: _record(cluster.last),
        "Top score": lambda cluster: number(cluster.strongest.event.score, 3),
        "Why": lambda cluster: _reasons(cluster.strongest),
    }
    return _table(columns, clusters, lambda _: "", with_models)


def outlier_table(outliers: list[Outlier], *, with_models: bool) -> Markup:
    columns: dict[str, Callable[[Outlier], Content]] = {
        "Type": _type,
        "Score": lambda outlier: number(outlier.event.score, 3),
        "Model": lambda outlier: short(outlier.event.model),
        "Record": _record,
        "Why": _reasons,
    }
    return _table(columns, outliers, lambda outlier: outlier.event.type, with_models)


def badge(type_: OutlierType) -> Markup:
    shape = tag("path", d=f"M6 6{SHAPES[type_]}")
    icon = tag("svg", shape, viewBox="0 0 12 12", aria_hidden="true")
    return tag("span", icon, type_, class_=f"badge {type_}")


def _table(
    columns: dict[str, Callable[[Row], Content]],
    rows: Sequence[Row],
    class_of: Callable[[Row], str],
    with_models: bool,
) -> Markup:
    columns = {name: cell for name, cell in columns.items() if with_models or name != "Model"}
    head = tag("tr", (tag("th", name) for name in columns))
    body = (
        tag("tr", (tag("td", cell(row)) for cell in columns.values()), class_=class_of(row))
        for row in rows
    )
    table = tag("table", tag("thead", head), tag("tbody", body))
    return tag("div", table, class_="scroll", tabindex="0")


def _cluster_name(cluster: Cluster) -> Content:
    absorbed = tag("small", "became normal") if cluster.absorbed else None
    return [cluster.name, absorbed]


def _type(outlier: Outlier) -> Content:
    cluster = outlier.event.cluster
    return [badge(outlier.event.type), None if cluster is None else tag("small", f"#{cluster}")]


def _record(outlier: Outlier) -> Content:
    event = outlier.event
    unit = "line" if isinstance(event.source, LineSource) else "record"
    place = tag("small", f"{unit} {outlier.place:,}")
    time = None if event.time is None else tag("small", moment(event.time))
    return [tag("bdi", short(event.id)), place, time]


def _reasons(outlier: Outlier) -> Content:
    explanation = outlier.event.explanation
    if explanation is None:
        return None
    text = outlier.record.text if outlier.record else None
    nearest = tag("bdi", short(explanation.nearest_id))
    distance = number(explanation.distance, 3)
    others = [other for other in explanation.features[1:] if other.share >= _LEAST_SHARE]
    return [
        tag("code", text) if text else None,
        map(_difference, [*explanation.features[:1], *others]),
        tag("small", "nearest normal record: ", nearest, f", at distance {distance}"),
    ]


def _difference(difference: FeatureDifference) -> Markup:
    share = f"{difference.share:.0%}"
    bar = tag("span", tag("span", style=f"width:{share}"), class_="share", title=share)
    name = tag("b", tag("bdi", short(difference.feature)))
    values = str(structs.replace(difference, feature=""))
    return tag("div", bar, tag("span", name, values), class_="reason")
