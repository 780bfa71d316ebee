"""One page about a run: its incidents, worst first, and then each model's charts."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path

from stream_callout import OutlierType
from stream_callout._hosting import offsets

from .._records.decode.flat_json import Record
from .._records.models.outcome import Emission, Outcome
from .._records.schema.choice import Choice
from .._records.tables.table import Table
from .._records.values.roles import Role
from .._records.values.wording import MEANINGS, counted, is_date, moment, short
from .charts import MOST_MODELS, WORST_INCIDENTS, Charting, ModelCharts
from .grades import GradeTable
from .history import History, ModelFacts
from .incidents import Group, Listed, Summary
from .markup import Content, Markup, tag, unbroken
from .page import page
from .tables import Tables, badge

_TOP_PER_TYPE = 10
_LONGEST_NOTE = 2000
_NO_CONTEXT = (Role.TIME, Role.ROW_NUMBER, Role.MODEL, Role.ENVELOPE)
_BUTTONS = (
    ("earlier", "←", "Earlier"),
    ("later", "→", "Later"),
    ("in", "+", "Zoom in"),
    ("out", "\N{MINUS SIGN}", "Zoom out"),
    ("all", "Show all", "Show all"),
)


class Report:
    """Takes a run's outcomes in order. Its memory and its page do not grow with the records."""

    def __init__(self, title: str, zone: str | None = None, *, of_intervals: bool = False) -> None:
        self._zone = zone
        self._title = Path(title).name  # A page is passed around: the folder stays private.
        self._history = History()
        self._unit = "interval" if of_intervals else "record"
        self._rejected = 0
        self.grades: GradeTable | None = None

    def close(self) -> None:
        self._history.close()

    def draw_labels(self, labelled_in: Callable[[Table], list[bool]]) -> None:
        """Have the charts show the records that a person has called outliers."""
        self._history.labelled_in = labelled_in

    def add(self, outcome: Outcome) -> None:
        self._history.add(outcome)
        self._rejected += len(outcome.rejections)

    def write(self, path: Path, summary: Summary, choice: Choice, notes: Sequence[str]) -> None:
        layout = _Layout(self._history, summary, choice, self._unit, self._zone)
        found = counted(summary.counts.total(), "outlier")
        if summary.groups is not None:
            found = counted(summary.incident_count, "incident")
        content = [
            tag("h1", f"{found} in ", tag("bdi", self._title)),
            layout.totals(self._rejected),
            self.grades and _grades(self.grades),
            layout.sections(),
            tag("footer", (tag("p", short(note, _LONGEST_NOTE)) for note in notes)),
        ]
        path.write_text(page(f"{found} in {self._title}", content, layout.data()), "utf-8")


class _Layout:
    """The parts of the page. `unit` is what the models judged."""

    def __init__(
        self, history: History, summary: Summary, choice: Choice, unit: str, zone: str | None
    ) -> None:
        self._history, self._summary, self._choice = history, summary, choice
        self._unit, self._zone = unit, zone
        self._outliers = Counter(history.outlier_counts())
        self._incidents: defaultdict[str, list[Listed]] = defaultdict(list)
        for one in summary.ranks:
            self._incidents[one.incident.model].append(one)
        labelled = [name for name, model in history.models.items() if model.labelled]
        names = dict.fromkeys([*self._incidents, *labelled, *dict(self._outliers.most_common())])
        names |= dict.fromkeys(history.models)
        most = max(MOST_MODELS, len(self._incidents))
        self._models = [history.models[name] for name in list(names)[:most]]
        self._by_time = all(2 * model.timed > model.records for model in self._models)
        charting = Charting(history, summary, self._models, by_time=self._by_time)
        self._charts = [charting.of(model, self._incidents[model.name]) for model in self._models]
        anchors = {model.name: f"model-{index}" for index, model in enumerate(self._models)}
        self._has_many = len(history.models) > 1
        self._tables = Tables(history, summary, self._context, anchors, zone)

    def data(self) -> object:
        ends = [end for charts in self._charts for end in (charts.start, charts.end)]
        axis = "place" if not self._by_time else "date" if all(map(is_date, ends)) else "time"
        has_zone = axis == "date" and ends and self._zone
        clock = offsets(str(self._zone), min(ends), max(ends)) if has_zone else [(0, 0.0)]
        return {"axis": axis, "offsets": clock, "models": self._charts}

    def totals(self, rejected: int) -> Content:
        summary, models = self._summary, self._history.models.values()
        facts = [counted(sum(model.records for model in models), self._unit)]
        facts += [counted(rejected, "rejected record")] if rejected else []
        facts += [counted(len(models), "model")] if self._has_many else []
        facts += [] if summary.groups is None else [counted(summary.alerts, "alert")]
        if timed := [model for model in models if model.timed]:
            start, end = min(model.start for model in timed), max(model.end for model in timed)
            zone = f" {self._zone or 'UTC'}" if is_date(end) else ""
            facts.append(f"{moment(start, self._zone)} to {moment(end, self._zone)}{zone}")
        by_type = (
            tag("li", tag("b", f"{summary.counts[type_]:,} "), badge(type_), f": {meaning}")
            for type_, meaning in MEANINGS.items()
        )
        line = unbroken([*(f"{fact} ·" for fact in facts[:-1]), facts[-1]])
        remark = summary.remark and tag("li", summary.remark)
        return [tag("p", line, id="totals"), tag("ul", by_type, remark, id="types")]

    def sections(self) -> Content:
        models = [self._model(index) for index in range(len(self._models))]
        charts = [self._overview() if self._has_many else None, models]
        if self._summary.groups:
            return [self._incident_list(self._summary.groups), charts, self._top(is_open=False)]
        return [self._top(is_open=True), charts]

    def _incident_list(self, groups: list[Group]) -> Markup:
        first, rest = groups[:WORST_INCIDENTS], groups[WORST_INCIDENTS:]
        label = f"{len(rest):,} more"
        if unlisted := self._summary.unlisted:
            label += f"; {unlisted:,} milder ones are left out"
        worst = self._tables.incidents(first)
        more = tag("details", tag("summary", label), self._tables.incidents(rest, len(first) + 1))
        return tag("section", _heading("Incidents", "worst first"), worst, more if rest else None)

    def _top(self, *, is_open: bool) -> Markup | None:
        findings = [
            f for type_ in OutlierType for f in self._history.findings(type_, _TOP_PER_TYPE)
        ]
        if not findings:
            return None
        findings.sort(key=lambda finding: -finding.emission.event.score)
        heading = _heading("Strongest outliers", f"up to {_TOP_PER_TYPE} of each type")
        table = self._tables.outliers(findings)
        return tag("details", tag("summary", heading), table, open="" if is_open else None)

    def _overview(self) -> Markup:
        remark = "worst first; choose one for its charts"
        shown = len(self._models)
        if left_out := len(self._history.models) - shown:
            remark += f"; {left_out:,} calmer ones are left out"
        heading = _heading(counted(shown, "model"), remark)
        return tag("section", heading, tag("div", id="overview", tabindex=-1), class_="drawn")

    def _model(self, index: int) -> Markup:
        model, charts = self._models[index], self._charts[index]
        count = sum(not one.is_cleared for one in self._incidents[model.name])
        at_least = "at least " if self._summary.unlisted else ""
        facts = [at_least + counted(count, "incident")] if self._summary.groups else []
        facts.append(counted(self._outliers[model.name], "outlier"))
        facts.append(counted(model.records, self._unit))
        heading = _heading(short(model.name), ", ".join(facts))
        if not self._has_many:
            heading = _heading("Charts", "over time" if self._by_time else "by place in the input")
        buttons = (
            tag("button", text, value=action, title=meaning, aria_label=meaning)
            for action, text, meaning in _BUTTONS
        )
        return tag(
            "details",
            tag("summary", heading),
            tag("noscript", "The charts need JavaScript."),
            tag(
                "div",
                tag("nav", _legend(charts, self._has_many), buttons),
                _figures(model, charts),
                class_="drawn",
            ),
            id=f"model-{index}",
            open="" if index == 0 else None,
        )

    def _context(self, emission: Emission) -> Record:
        """Return the record's fields that the page shows nowhere else."""
        if self._unit == "interval":
            return {}
        choice = self._choice
        shown = {choice.id_field, *choice.time_parts.values(), *choice.model_fields}
        shown |= self._history.models[emission.event.model].features.keys()
        return {
            name: value
            for name, value in self._history.record(emission).items()
            if name not in shown and choice.roles.get(name) not in _NO_CONTEXT
            if value not in (None, "")
        }


def _heading(title: str, remark: str) -> Markup:
    return tag("h2", tag("bdi", title), " ", tag("small", remark))


def _grades(table: GradeTable) -> Markup:
    head = tag("tr", (tag("th", heading) for heading in table.headings))
    rows = (
        tag("tr", (tag("td", cell) for cell in row), class_="own" if number == table.own else None)
        for number, row in enumerate(table.rows)
    )
    remark = f"The rest of the page is for a sensitivity of {table.rows[table.own][0]}."
    return tag(
        "section",
        _heading("Against the labels", table.caption),
        tag(
            "div",
            tag("table", tag("thead", head), tag("tbody", rows), class_="grades"),
            id="grades",
        ),
        tag("p", remark),
    )


def _legend(charts: ModelCharts, with_name: bool) -> Markup:
    """It stays in view while the model's charts scroll by."""
    name = tag("b", tag("bdi", charts.name)) if with_name else None
    keys = {"band": "normal range"} if any(chart.low for chart in charts.charts) else {}
    keys |= {span.severity: span.severity for span in charts.incidents}
    keys |= {"labelled": "labelled outlier"} if charts.charts[-1].labelled else {}
    swatches = (tag("span", text, class_=f"key {key}") for key, text in keys.items())
    return tag("small", name, swatches, tag("span", "Drag to zoom", class_="hint"))


def _figures(model: ModelFacts, charts: ModelCharts) -> Content:
    names = [
        f"{short(name)} (increase)" if name in model.counters else short(name)
        for name in charts.features
    ]
    figures = [_figure(name, index) for index, name in enumerate([*names, "outlier score"])]
    if charts.map:
        figures.insert(0, _figure(f"{names[1]} against {names[0]}", "map"))
    if charts.is_thinned:
        kept = "its peaks, its troughs and what is near an incident"
        kept = kept if charts.is_series else "the outliers and an even sample"
        figures.append(tag("p", f"Of so many records, each chart keeps {kept}."))
    if left_out := len(model.features) - len(charts.features):
        figures.append(tag("p", f"Not drawn: {counted(left_out, 'feature')}."))
    return figures


def _figure(caption: str, chart: int | str) -> Markup:
    parts = tag("figcaption", tag("bdi", caption)), tag("div", data_chart=chart)
    return tag("figure", parts, tabindex=-1)
