"""Speed and memory, on an otherwise idle machine: python -m benchmarks.speed"""

import math
import statistics
import time
import tracemalloc
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path

import numpy as np

from stream_callout import Annotator, rank
from stream_callout._stream.upkeep import prepare

from . import rivals
from .data import Floats, print_table, read_sets, run

ROUNDS = 5


def throughput(folder: Path) -> None:
    detectors = {
        "`insert_many`": rivals.in_batches(),
        "`insert_many`, ten times the window": rivals.in_batches(window=40_960),
        "`CallOut`, `score_one` and `learn_one`": rivals.CALLOUT,
        "Online Isolation Forest": rivals.ONLINE_ISOLATION_FOREST,
        "HalfSpaceTrees": rivals.HALF_SPACE_TREES,
        "Random Cut Forest": rivals.RANDOM_CUT_FOREST,
    }
    shuttle, wide = _shuttle(folder), _noise(10_000, 100)
    narrow_rates = _rates({name: d(shuttle) for name, d in detectors.items()}, len(shuttle))
    wide_rates = _rates({name: d(wide) for name, d in detectors.items()}, len(wide))
    print_table(
        ["Records a second", "Shuttle, 9 features", "Gaussian, 100 features"],
        ([name, _rounded(narrow_rates[name]), _rounded(wide_rates[name])] for name in detectors),
    )


def awkward_streams(folder: Path) -> None:
    shuttle = _shuttle(folder)
    burst = shuttle.copy()
    burst[10_000:40_000] = 50 + 0.01 * _noise(30_000, shuttle.shape[1])
    streams = {
        "Shuttle": shuttle,
        "Identical records": np.ones_like(shuttle),
        "Shuttle, sorted": shuttle[np.lexsort(shuttle.T[::-1])],
        "Sorted in every feature": np.sort(shuttle, axis=0),
        "A burst of 30,000": burst,
    }
    rates = _rates({name: rivals.in_batches()(rows) for name, rows in streams.items()}, len(burst))
    usual = rates.pop("Shuttle")
    print_table(
        ["Stream", "Time, relative to Shuttle"],
        ([name, f"{usual / rate:.1f}"] for name, rate in rates.items()),
    )


def latency(folder: Path) -> None:
    """Single inserts, paced at 10,000 a second."""
    annotator, seconds, swaps, waits = Annotator(), [], 0, 0
    upkeep, start = annotator._stream.upkeep, time.perf_counter()
    for seq, row in enumerate(_shuttle(folder).tolist()):
        while time.perf_counter() < start + seq / 10_000:
            time.sleep(0)
        if upkeep.refinement and annotator._stream.window.schedule.swap_at == seq + 1:
            swaps, waits = swaps + 1, waits + (upkeep.refinement._result is None)
        before = time.perf_counter()
        annotator.insert(row)
        seconds.append(time.perf_counter() - before)
        start = max(start, before - seq / 10_000)  # no sprint to make up for a pause
    quantiles = [f"{1e6 * q:,.0f} µs" for q in np.quantile(seconds, [0.5, 0.99, 0.999, 1])]
    print_table(
        ["Median insert", "99%", "99.9%", "Slowest", "Refinements waited for"],
        [[*quantiles, f"{waits} of {swaps}"]],
    )


def distance_calls(folder: Path) -> None:
    calls = 0

    def distance(a: list[float], b: list[float]) -> float:
        nonlocal calls
        calls += 1
        return math.dist(a, b)

    rows, annotator = _shuttle(folder).tolist(), Annotator(metric=distance)
    annotator.insert_many(rows)
    print_table(
        ["Distance calls a record", "A scan of the window"],
        [[f"{calls / len(rows):.0f}", annotator.window]],
    )


def ranking(_: Path) -> None:
    rank(_noise(1000, 9))
    print_table(
        ["Rows of 9 features", "Seconds for `rank`"],
        ([f"{n:,}", f"{_seconds(partial(rank, _noise(n, 9))):.1f}"] for n in (10**5, 10**6)),
    )


def memory(folder: Path) -> None:
    """The peak of all that Python and NumPy allocate. Kernels allocate nothing."""
    shuttle = _shuttle(folder)

    def peak(window: int, records: int) -> str:
        tracemalloc.start()
        annotator = Annotator(window)
        while annotator.seq < records:
            start = annotator.seq % 49_000
            annotator.insert_many(shuttle[start : start + rivals.BATCH])
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return f"{most / 1e6:.1f}"

    cases = [(4096, 10**5), (4096, 10**7), (40_960, 10**6), (409_600, 2 * 10**6)]
    print_table(
        ["Window", "Records", "Peak MB"], ([f"{w:,}", f"{n:,}", peak(w, n)] for w, n in cases)
    )


def _shuttle(folder: Path) -> Floats:
    return read_sets(folder / "detection", "shuttle2")[0].rows


def _noise(count: int, width: int) -> Floats:
    return np.random.default_rng(0).normal(size=(count, width))


def _seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def _rates(runs: Mapping[str, Callable[[], object]], records: int) -> dict[str, float]:
    """Each round runs them all, so that a slow spell of the machine hits them alike."""
    rounds = [{name: _seconds(work) for name, work in runs.items()} for _ in range(ROUNDS)]
    return {name: records / statistics.median(one[name] for one in rounds) for name in runs}


def _rounded(rate: float) -> str:
    return f"{float(f'{rate:.2g}'):,.0f}"


if __name__ == "__main__":
    prepare()
    parts = (throughput, awkward_streams, latency, distance_calls, ranking, memory)
    run(__doc__, {part.__name__: part for part in parts})
