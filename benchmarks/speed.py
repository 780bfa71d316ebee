"""Speed and memory, on an otherwise idle machine: python -m benchmarks.speed DATA"""

import math
import os
import statistics
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Mapping
from functools import partial
from itertools import cycle

import numpy as np

from stream_callout import Annotator, rank
from stream_callout._hosting import prepare

from . import rivals
from .data import Floats, Options, print_table, read_sets, run
from .series import Series, read_marked

ROUNDS = 5


def throughput(options: Options) -> None:
    ours = {
        "`insert_many`": rivals.in_batches(),
        "`insert_many`, ten times the window": rivals.in_batches(window=40_960),
        "`CallOut`, `score_one` and `learn_one`": rivals.CALLOUT,
    }
    others = {
        "Online Isolation Forest": rivals.ONLINE_ISOLATION_FOREST,
        "HalfSpaceTrees": rivals.HALF_SPACE_TREES,
        "Random Cut Forest": rivals.RANDOM_CUT_FOREST,
    }
    detectors = options.entrants(ours, others)
    shuttle, wide = _shuttle(options), _noise(10_000, 100)
    narrow_rates = _rates({name: d(shuttle) for name, d in detectors.items()}, len(shuttle))
    wide_rates = _rates({name: d(wide) for name, d in detectors.items()}, len(wide))
    print_table(
        ["Records a second", "Shuttle, 9 features", "Gaussian, 100 features"],
        ([name, _rounded(narrow_rates[name]), _rounded(wide_rates[name])] for name in detectors),
    )
    if not options.ours_only:
        batches, _, river = ours
        pairs = zip((batches, river, batches), others, strict=True)
        print_table(
            ["On Shuttle", "Times as fast"],
            ([f"{a} over {b}", f"{narrow_rates[a] / narrow_rates[b]:.1f}"] for a, b in pairs),
        )


def series(options: Options) -> None:
    def row(name: str, one: Series) -> list[str]:
        runs = options.entrants(
            {"ours": lambda: Annotator().insert_many(one.rows, times=one.times)},
            {"forest": rivals.SHINGLED_FOREST(one.rows)},
        )
        ours, *forest = _rates(runs, len(one.rows)).values()
        return [name, *map(_rounded, [ours, *forest]), *(f"{ours / rate:.1f}" for rate in forest)]

    files = {"One metric": "cloud/machine-01.npz", "19 metrics": "servers/omi-1.npz"}
    others = [] if options.ours_only else ["Random Cut Forest, shingles", "Times as fast"]
    print_table(
        ["A series, records a second", "`insert_many`", *others],
        (row(name, read_marked(options.data / file)) for name, file in files.items()),
    )


def many_models(_: Options) -> None:
    rows = _noise(100_000, 3).tolist()

    def deal(count: int, records: int) -> list[Annotator]:
        models = [Annotator() for _ in range(count)]
        for model, row in zip(cycle(models), rows[:records]):
            model.insert(row)
        return models

    def five_weeks() -> Annotator:
        minutes, model = np.arange(5 * 7 * 1440), Annotator()
        values = np.cos(2 * np.pi * minutes / 1440)[:, None] + 0.05 * _noise(len(minutes), 1)
        model.insert_many(values, times=60.0 * minutes)
        return model

    runs = {"one": partial(deal, 1, len(rows)), "many": partial(deal, 500, len(rows))}
    one, many = _rates(runs, len(rows)).values()
    small, _ = _bytes(partial(deal, 50, 50 * 200))
    print_table(
        ["Many models", "Figure"],
        [
            ["Time a record in 500 models of 200 records, over that in one", f"{one / many:.1f}"],
            ["A model of 200 records of 3 features", f"{small / 50 / 1000:,.0f} KB"],
            ["One metric after five weeks of minutes", f"{_bytes(five_weeks)[0] / 1000:,.0f} KB"],
        ],
    )


def awkward_streams(options: Options) -> None:
    shuttle = _shuttle(options)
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


def latency(options: Options) -> None:
    """Single inserts, paced at 10,000 a second."""
    annotator, seconds, swaps, waits = Annotator(), [], 0, 0
    upkeep, start = annotator._stream.upkeep, time.perf_counter()
    for seq, row in enumerate(_shuttle(options).tolist()):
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


def distance_calls(options: Options) -> None:
    calls = 0

    def distance(a: list[float], b: list[float]) -> float:
        nonlocal calls
        calls += 1
        return math.dist(a, b)

    rows, annotator = _shuttle(options).tolist(), Annotator(metric=distance)
    annotator.insert_many(rows)
    print_table(
        ["Distance calls a record", "A scan of the window"],
        [[f"{calls / len(rows):.0f}", f"{annotator.window:,}"]],
    )


def ranking(options: Options) -> None:
    shuttle = _shuttle(options)

    def row(name: str, rows: Floats) -> list[str]:
        few, all_ = (_seconds(partial(rank, part)) for part in (rows[:40_000], rows))
        return [name, f"{few:.1f}", f"{all_:.1f}", f"{all_ / few:.0f}"]

    rank(shuttle[:1000])
    noise = _noise(400_000, shuttle.shape[1])
    repeated = np.resize(shuttle, noise.shape) + 0.02 * noise
    sets = {"Shuttle, repeated with jitter": repeated, "Gaussian noise": noise}
    print_table(
        ["Seconds for `rank`", "40,000 rows", "400,000 rows", "Ratio"],
        map(row, sets, sets.values()),
    )


def memory(options: Options) -> None:
    shuttle = _shuttle(options)

    def feed(window: int, records: int) -> None:
        annotator = Annotator(window)
        while annotator.seq < records:
            start = annotator.seq % 49_000
            annotator.insert_many(shuttle[start : start + rivals.BATCH])

    cases = [(4096, 10**5), (4096, 2 * 10**6), (40_960, 10**6)]
    print_table(
        ["Window", "Records", "Peak MB"],
        ([f"{w:,}", f"{n:,}", f"{_bytes(partial(feed, w, n))[1] / 1e6:.1f}"] for w, n in cases),
    )


def first_run(_: Options) -> None:
    """A new process that judges its first records, with an empty cache and then with a full one."""
    code = "from stream_callout import Annotator; Annotator().insert_many(range(200))"
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        start = partial(subprocess.run, [sys.executable, "-c", code], env=environment, check=True)
        seconds = [f"{_seconds(start):.1f} s" for _ in range(2)]
    print_table(["The first start, which compiles", "Each later start"], [seconds])


def _shuttle(options: Options) -> Floats:
    return read_sets(options.data / "detection", "shuttle2")[0].rows


def _noise(count: int, width: int) -> Floats:
    return np.random.default_rng(0).normal(size=(count, width))


def _seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def _bytes(make: Callable[[], object]) -> tuple[int, int]:
    """What the result holds, and the peak while it was made. Kernels allocate nothing."""
    tracemalloc.start()
    result = make()
    sizes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    del result
    return sizes


def _rates(runs: Mapping[str, Callable[[], object]], records: int) -> dict[str, float]:
    """Each round runs them all, so that a slow spell of the machine hits them alike."""
    rounds = [{name: _seconds(work) for name, work in runs.items()} for _ in range(ROUNDS)]
    return {name: records / statistics.median(one[name] for one in rounds) for name in runs}


def _rounded(rate: float) -> str:
    return f"{float(f'{rate:.2g}'):,.0f}"


if __name__ == "__main__":
    prepare()
    tables = throughput, series, many_models, ranking, awkward_streams, latency, distance_calls
    run(__doc__, *tables, memory, first_run)
