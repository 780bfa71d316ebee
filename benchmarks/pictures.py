"""Draws docs/method.png from the detector's own verdicts: python -m benchmarks.pictures"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from stream_callout.connectors._demo.streams import traffic

from stream_callout._hosting import Bands, HostedAnnotator

from .accuracy import LABELS, labels_after
from .data import Floats

PICTURE = Path(__file__).parents[1] / "docs" / "method.png"
COLOURS = {"global": "#d55e00", "local": "#009e73", "collective": "#0072b2"}
GREY, BAND, INK = "#8b96a3", "#dfe5ec", "#333333"
# For each type: its caption, and how far that stands from its outliers, in points.
Captions = dict[str, tuple[str, tuple[int, int]]]


def draw_records(axes: Axes) -> None:
    rng = np.random.default_rng(4)
    clusters = np.vstack([rng.normal((0, 0), 0.25, (700, 2)), rng.normal((11, 3), 1.7, (900, 2))])
    outliers = [[(-2.2, -2.2), (19, 17)], rng.normal((-1, 13), 0.2, (8, 2))]
    rows = np.vstack([rng.permutation(clusters), *outliers])
    labels = labels_after(HostedAnnotator().insert_many(rows).events, len(rows))
    axes.scatter(*rows.T, 4, GREY, linewidths=0)
    captions = {
        "global": ("far from everything", (-32, -26)),
        "local": ("odd for its own, tight cluster", (32, -24)),
        "collective": ("a small group apart", (8, 28)),
    }
    mark(axes, rows, labels, captions)
    axes.set(xlim=(-7, 22), ylim=(-8, 20), xticks=[], yticks=[])
    axes.set_title("Among records", loc="left", weight="bold", color=INK)


def draw_series(axes: Axes) -> None:
    stream, annotator = traffic(), HostedAnnotator()
    times, values = np.array([[*record.values()] for record in stream.records]).T
    bands: list[Bands] = []
    annotator.send_bands_to(bands.append)
    labels = labels_after(annotator.insert_many(values, times=times).events, len(values))
    shown = slice(stream.first_shown - len(values), None)
    low, high = (np.vstack([getattr(b, side) for b in bands])[shown, 0] for side in ("low", "high"))
    hours = (times[shown] - times[shown][0]) / 3600
    axes.fill_between(hours, low, high, color=BAND, linewidth=0, label="normal at that moment")
    axes.plot(hours, values[shown], color=GREY, linewidth=0.8, label="requests")
    captions = {
        "global": ("beyond anything seen", (68, 0)),
        "local": ("an ordinary value\nat the wrong moment", (-6, 76)),
        "collective": ("a run", (-4, -24)),
    }
    mark(axes, np.c_[hours, values[shown]], labels[shown], captions)
    ticks = range(0, 73, 12)
    axes.set_xticks(ticks, [f"{hour % 24:02}:00" for hour in ticks])
    axes.set(xlim=(0, 72), ylim=(-25, 285))
    axes.legend(loc="upper right", frameon=False, labelcolor=INK)
    axes.set_title("In a time series", loc="left", weight="bold", color=INK)


def mark(axes: Axes, points: Floats, labels: Floats, captions: Captions) -> None:
    for type_, label in LABELS.items():
        own, colour, (text, offset) = points[labels == label], COLOURS[type_], captions[type_]
        if not len(own):
            raise SystemExit(f"the detector found no {type_} outlier to draw")
        axes.scatter(*own.T, 34, colour, edgecolors="white", linewidths=0.4, zorder=3)
        place = {"xy": own[0], "xytext": offset, "textcoords": "offset points", "ha": "center"}
        axes.annotate(type_, **place, va="bottom", color=colour, weight="bold", size=12)
        axes.annotate(text, **place, va="top", color=INK)
    axes.spines[:].set_color(BAND)
    axes.tick_params(color=BAND, labelcolor=INK)


if __name__ == "__main__":
    _, (left, right) = plt.subplots(
        1, 2, figsize=(11, 4), width_ratios=(1, 2), layout="constrained"
    )
    draw_records(left)
    draw_series(right)
    plt.savefig(PICTURE, dpi=130)
