"""Draws the pictures in docs/ from the detector's own verdicts: python -m benchmarks.pictures"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle

from stream_callout import Annotator

from .data import Floats

DOCS = Path(__file__).parents[1] / "docs"
COLOURS = {None: "#b4bcc6", "global": "#d55e00", "local": "#009e73", "collective": "#0072b2"}
GLOBAL, LOCAL, RING = (26.0, 6.5), (-5.2, -2.3), (-10.0, 5.5)


def judged() -> tuple[Floats, list[str | None], Annotator]:
    rng = np.random.default_rng(4)
    clusters = [rng.normal((0, 0), 0.75, (900, 2)), rng.normal((13, 1.5), (2, 1.1), (700, 2))]
    outliers = [[GLOBAL, LOCAL], rng.normal(RING, 0.16, (9, 2))]
    rows = np.vstack([rng.permutation(np.vstack(clusters)), *outliers])
    annotator = Annotator(scale=False)
    annotator.insert_many(rows)
    return rows, list(annotator.rankings().types), annotator


def draw_records(rows: Floats, types: list[str | None]) -> Axes:
    _, axes = plt.subplots(figsize=(9, 3.1), layout="constrained")
    sizes = [28 if kind else 5 for kind in types]
    axes.scatter(*rows.T, sizes, [COLOURS[kind] for kind in types], linewidths=0, zorder=2)
    axes.set(xlim=(-15, 31), ylim=(-5.6, 9.6), aspect="equal")
    axes.set_axis_off()
    return axes


def label(axes: Axes, kind: str, place: tuple[float, float], text: str) -> None:
    axes.text(*place, kind, color=COLOURS[kind], weight="bold", ha="center", va="bottom", size=12)
    axes.text(*place, text, color="#333333", ha="center", va="top", size=10)


def draw_types() -> None:
    rows, types, _ = judged()
    axes = draw_records(rows, types)
    label(axes, "global", (26, 8.4), "far from everything")
    label(axes, "local", (-6, -4.2), "odd for its own cluster")
    label(axes, "collective", (-10, 7.8), "a small isolated group")
    plt.savefig(DOCS / "types.png", dpi=130)


def draw_method() -> None:
    rows, types, annotator = judged()
    axes, detector = draw_records(rows, types), annotator._stream.window
    normal = np.flatnonzero([kind is None for kind in types])
    for seq in normal:
        bar = detector.bar[seq] * detector.space.unit
        axes.add_patch(Circle(rows[seq], bar, color="#e9edf1", linewidth=0, zorder=0))
    for outlier in (GLOBAL, LOCAL, RING):
        for seq in normal[np.argsort(np.linalg.norm(rows[normal] - outlier, axis=1))[:3]]:
            axes.plot(*np.transpose([outlier, rows[seq]]), color="#555555", lw=0.6, zorder=1)
    label(axes, "global", (25.5, 8.4), "isolation beyond the global bar")
    label(axes, "local", (-9, -4.4), "isolation beyond its cluster's bar")
    label(axes, "collective", (-9.5, 7.8), "peers do not vouch for each other")
    axes.text(17, -4.6, "shaded: within the bar", color="#555555", size=10)
    plt.savefig(DOCS / "method.png", dpi=130)


if __name__ == "__main__":
    draw_types()
    draw_method()
