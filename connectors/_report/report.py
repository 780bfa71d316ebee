"""One self-contained HTML page about a run. It has no script, and loads nothing."""

from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path

from .._records.pipeline import Outcome
from . import charts, tables
from .findings import TOP_CLUSTERS, TOP_PER_TYPE, Findings
from .markup import Content, Markup, tag
from .records import Records
from .timeline import Timeline
from .wording import MEANINGS, counted, moment, number, short

_POLICY = "default-src 'none'; style-src 'unsafe-inline'"
_LONGEST_NOTE = 2000


class Report:
    """Takes a run's outcomes in order. Its memory and its page do not grow with the input."""

    def __init__(self, title: str) -> None:
        self._title = title
        self._records = Records()
        self._timeline = Timeline()
        self._findings = Findings(self._records)
        self._rejected = 0
        self._models: set[str] = set()  # Two names are enough to know that there are several.

    def add(self, outcome: Outcome) -> None:
        if outcome.scored:
            self._timeline.add(self._records.add(outcome.scored))
        if len(self._models) < 2:
            self._models.update(part.model for part in outcome.scored)
        for emission in outcome.emissions:
            self._findings.add(emission)
        self._rejected += len(outcome.rejections)

    def write(self, path: Path, notes: Sequence[str] = ()) -> None:
        """End the report. Each note is a line under its title."""
        self._findings.close()
        head = [
            tag("meta", charset="utf-8"),
            tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
            tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
            tag("title", f"Outliers in {self._title}"),
            tag("style", Markup(files(__package__).joinpath("style.css").read_text("utf-8"))),
        ]
        body = [self._header(notes), self._tiles(), self._sections(), self._footer()]
        page = tag("html", tag("head", head), tag("body", tag("main", body)), lang="en")
        path.write_text(f"<!doctype html>\n{page}\n", encoding="utf-8")

    def _header(self, notes: Sequence[str]) -> Markup:
        period = self._timeline.period
        lines = [f"From {moment(period[0])} to {moment(period[1])}."] if period else []
        lines += [short(note, _LONGEST_NOTE) for note in notes]
        title = tag("h1", "Outliers in ", tag("bdi", self._title))
        return tag("header", title, (tag("p", line) for line in lines))

    def _tiles(self) -> Markup:
        counts, records = self._findings.counts, self._records.count
        remark = f"{number(100 * counts.total() / max(records, 1), 3)}% are outliers"
        if self._rejected:
            remark += f"; {self._rejected:,} more rejected"
        total = [tag("span", "records"), tag("strong", f"{records:,}"), tag("small", remark)]
        by_type = (
            tag(
                "label",
                tag("input", type="checkbox", id=f"show-{type_}", checked=""),
                tables.badge(type_),
                tag("strong", f"{counts[type_]:,}"),
                tag("small", meaning),
                title="Show or hide this type",
            )
            for type_, meaning in MEANINGS.items()
        )
        return tag("div", tag("div", total), by_type, class_="tiles")

    def _sections(self) -> Content:
        if not self._records.count:
            return None
        findings, with_models = self._findings, len(self._models) > 1
        plotted, clusters, top = findings.plotted, findings.clusters, findings.top
        maps = charts.maps(self._records, self._timeline, plotted, clusters)
        return [
            _section("Score over time", charts.score_chart(self._timeline, plotted)),
            _section("Map of the records", tag("div", maps, class_="maps")),
            _section(
                "Micro-clusters",
                tables.cluster_table(clusters, with_models=with_models) if clusters else None,
                f"The {TOP_CLUSTERS} largest." if len(clusters) == TOP_CLUSTERS else "",
            ),
            _section(
                "Top outliers",
                tables.outlier_table(top, with_models=with_models) if top else None,
                f"The {TOP_PER_TYPE} highest scores of each type, with one row for a micro-cluster."
                if len(top) < findings.counts.total()
                else "",
            ),
        ]

    def _footer(self) -> Markup:
        findings = self._findings
        outliers = findings.counts.total()
        lines = [
            "Each outlier has the last type that it was given. Dates are in UTC.",
            f"The charts show {len(findings.plotted):,} of {counted(outliers, 'outlier')},",
            f"and in grey {len(self._records.sample.items):,} of",
            f"{counted(self._records.count - outliers, 'normal record')}.",
        ]
        if findings.missed:
            lines.append(f"Too late for this page: {counted(findings.missed, 'changed verdict')}.")
        return tag("footer", " ".join(lines), tag("small", "Made by stream-callout."))


def _section(title: str, content: Markup | None, remark: str = "") -> Markup:
    heading = tag("h2", title, tag("small", remark) if remark else None)
    return tag("section", heading, content or tag("p", "None found."))
