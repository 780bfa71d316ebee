"""What the scripts share. docs/benchmarks.md says how the data's folder is laid out."""

import argparse
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Entrant = TypeVar("Entrant")

# The library's constants were chosen with other seeds than this.
FRESH_SEED = 31_415
STREAM_LENGTH = 10_000
SETTLED = 256


class Labelled(NamedTuple):
    name: str
    rows: Floats
    labels: NDArray[np.int64]

    def head(self, count: int) -> "Labelled":
        return Labelled(self.name, self.rows[:count], self.labels[:count])


class Options(NamedTuple):
    data: Path
    ours_only: bool

    def entrants(self, ours: dict[str, Entrant], others: dict[str, Entrant]) -> dict[str, Entrant]:
        return ours if self.ours_only else ours | others


def files_in(folder: Path, pattern: str) -> list[Path]:
    if paths := sorted(folder.glob(pattern)):
        return paths
    raise SystemExit(f"{folder} has no {pattern}; see docs/benchmarks.md")


def read_sets(folder: Path, pattern: str = "*") -> list[Labelled]:
    archives = {path.stem: np.load(path) for path in files_in(folder, f"{pattern}.npz")}
    return [
        Labelled(name, a["X"].astype(float), a["y"].astype(int)) for name, a in archives.items()
    ]


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """As Markdown, a row at a time, so that a long benchmark shows progress."""
    print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        cells = (f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)


def run(description: str | None, *tables: Callable[[Options], None]) -> None:
    by_name = {table.__name__: table for table in tables}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", type=Path, help="the folder of data sets")
    parser.add_argument("--only", nargs="+", choices=list(by_name), default=list(by_name))
    parser.add_argument("--ours", action="store_true", help="leave the other detectors out")
    arguments = parser.parse_args()
    for name in arguments.only:
        by_name[name](Options(arguments.data, arguments.ours))
