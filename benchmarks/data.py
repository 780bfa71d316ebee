"""Reads the public data sets. docs/benchmarks.md says how their folder is laid out."""

import argparse
import csv
import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


class Labelled(NamedTuple):
    name: str
    rows: Floats
    labels: NDArray[np.int64]

    def head(self, count: int) -> "Labelled":
        return Labelled(self.name, self.rows[:count], self.labels[:count])


class Series(NamedTuple):
    values: Floats
    windows: list[range]


def read_sets(folder: Path, pattern: str = "*") -> list[Labelled]:
    archives = {path.stem: np.load(path) for path in sorted(folder.glob(f"{pattern}.npz"))}
    if not archives:
        raise SystemExit(f"{folder} has no {pattern}.npz; see docs/benchmarks.md")
    return [
        Labelled(name, a["X"].astype(float), a["y"].astype(int)) for name, a in archives.items()
    ]


def read_series(folder: Path) -> list[Series]:
    series = []
    for name, spans in json.loads((folder / "windows.json").read_text()).items():
        _, *rows = csv.reader((folder / name).read_text().splitlines())
        times = np.array([row[0] for row in rows], "datetime64[s]")
        bounds = times.searchsorted(np.array(spans, "datetime64[s]").reshape(-1, 2)).tolist()
        values = np.array([row[1] for row in rows], float)
        series.append(Series(values, [range(first, last + 1) for first, last in bounds]))
    return series


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """As Markdown, a row at a time, so that a long benchmark shows progress."""
    print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        cells = (f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)


def run(description: str | None, parts: Mapping[str, Callable[[Path], None]]) -> None:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", type=Path, help="the folder of data sets")
    parser.add_argument("--only", nargs="+", choices=list(parts), default=list(parts))
    arguments = parser.parse_args()
    for part in arguments.only:
        parts[part](arguments.data)
