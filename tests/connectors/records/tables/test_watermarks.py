"""Delays and wrong clocks change nothing for the other records."""

import json
import random
from collections import Counter

import pytest
from stream_callout.connectors._records.models.events import KafkaSource
from stream_callout.connectors._records.pipeline import Pipeline
from stream_callout.connectors._records.settings import FieldSettings, ModelSettings, Settings
from stream_callout.connectors._records.tables.extractor import Batch
from stream_callout.connectors._records.tables.watermarks import CaughtUp

from tests.connectors.exports import piped, write_lines
from tests.connectors.fleets import HOSTS, loads

START, HOUR, YEAR = 1_700_000_040, 3600, 365 * 86_400
LANES = ["in/0", "in/1", "in/2"]


def readings(minutes=range(100), step=10, dies=None):
    """Each host at a steady step. web0's load leaps in minute 80, and one may stop in minute 60."""
    records = loads(START, minutes, HOSTS, step, leap=80)
    return [one for one in records if one["host"] != dies or one["ts"] < START + HOUR]


def settings(every=60.0, per="host"):
    fields = FieldSettings(model_per=per, features=("load",))
    return Settings(fields, ModelSettings(warmup=24), every=every)


class Run:
    """Feeds a pipeline, and restores it after each batch. With `lanes`, each record has one."""

    def __init__(self, settings, records, lanes=None, size=701):
        self._sources, self.outcomes, self._seen = {}, [], Counter()
        self.pipeline = Pipeline(settings, self._sources.get)
        self.pipeline.watermarks.state.has_lanes = lanes is not None
        if lanes is not None:
            self.catch_up([])
        self.feed(records, lanes or [0] * len(records), size)

    def feed(self, records, lanes, size=701):
        for start in range(0, len(records), size):
            first = len(self._sources)
            for lane in lanes[start : start + size]:
                self._sources[len(self._sources)] = KafkaSource("in", lane, self._seen[lane])
                self._seen[lane] += 1
            self._process(Batch(records[start : start + size], range(first, len(self._sources))))

    def catch_up(self, lanes=LANES):
        place, known = len(self._sources), self.pipeline.watermarks.by_lane
        self._sources[place] = None
        news = CaughtUp(lanes, {lane: known.get(lane) for lane in LANES}, place)
        self._process(Batch([], [], news={place: news}))
        return self

    def flush(self):
        self.outcomes.append(self.pipeline.flush())
        return self

    @property
    def judged(self):
        """What each model was given."""
        parts = [part for outcome in self.outcomes for part in outcome.scored]
        return {
            (p.model, p.first_seq + n): one for p in parts for n, one in enumerate(p.table.records)
        }

    @property
    def events(self):
        return sorted((e for o in self.outcomes for e in o.events), key=lambda event: event.model)

    @property
    def rejected(self):
        return [rejection.record for o in self.outcomes for rejection in o.rejections]

    def _process(self, batch):
        self.outcomes.append(self.pipeline.process(batch))
        self.pipeline = Pipeline.restore(self.pipeline.save(), self._sources.get)


def wrong(record, shift):
    return record | {"ts": record["ts"] + shift, "host": "lost"}


def with_a_batch(records, at, count, shift):
    """A host sends all that it has gathered, ten records a second."""
    batch = [wrong(records[at], shift + n / 10) for n in range(count)]
    return records[:at] + batch + records[at:]


def with_a_share(records, share, shift):
    rng = random.Random(0)
    return [x for one in records for x in [one, *[wrong(one, shift)] * (rng.random() < share)]]


CLOCKS = {
    **{
        f"{count} in a row at {at}, {shift} s off": lambda r, a=(at, count, shift): with_a_batch(
            r, *a
        )
        for at, count in [(0, 2), (1500, 1), (1500, 2), (1500, 1000), (-1, 2)]
        for shift in (YEAR, -YEAR)
    },
    "two an hour ahead, and far apart": lambda records: with_a_batch(
        with_a_batch(records, 1500, 1, HOUR + 720), 1500, 1, HOUR
    ),
    "a quarter of an hour, an hour ahead": lambda records: [
        *records[:1500],
        *(wrong(records[1500], HOUR + 60 * n) for n in range(15)),
        *records[1500:],
    ],
    "a batch an hour ahead": lambda records: with_a_batch(records, 1500, 300, HOUR),
    "two in five a year ahead": lambda records: with_a_share(records, 0.66, YEAR),
    "one in five an hour ahead": lambda records: with_a_share(records, 0.25, HOUR),
}


@pytest.mark.parametrize("case", CLOCKS)
def test_wrong_clocks_cost_only_their_own_records(case):
    records, shared = CLOCKS[case](readings()), settings(per="none")
    run = Run(shared, records).flush()
    assert run.judged == Run(shared, readings()).flush().judged
    assert sorted(run.rejected, key=str) == sorted(
        (r for r in records if r["host"] == "lost"), key=str
    )


@pytest.mark.parametrize("how", ["file", "newest first", "pipe"])
@pytest.mark.parametrize("case", [case for case in CLOCKS if "hour" not in case])
def test_so_they_do_in_a_file(cli, case, how):
    def alerts(records):
        write_lines(
            records[::-1] if how == "newest first" else records, name := f"{len(records)}.jsonl"
        )
        result = cli(
            f"annotate {piped(name) if how == 'pipe' else name} --every 1m --model-per none"
        )
        return [(e["time"], e["score"]) for e in result.lines if e["alert"]], result.stderr

    records = CLOCKS[case](readings())
    (found, said), (expected, _) = alerts(records), alerts(readings())
    assert found == expected != []
    assert f"rejected {len(records) - len(readings()):,} of" in said


@pytest.mark.parametrize("gap", [3, 30, 600, 100_000])
def test_a_real_gap_costs_no_record(gap):
    records = readings([*range(40), *range(40 + gap, 140 + gap)])
    records.insert(40 * 36 + 2, records.pop(40 * 36 - 1))  # One from before it comes after.
    run = Run(settings(), records)
    closed = sum(record["count"] for record in run.judged.values())
    assert closed >= len(records) - 2 * 36 if gap < 1000 else closed < len(records)
    assert sum(record["count"] for record in run.flush().judged.values()) == len(records)


def test_a_series_that_begins_in_the_past_goes_by_its_own_time():
    records = sorted(readings(), key=lambda record: record["host"] != "web1")
    run = Run(settings(), records)
    assert not run.rejected
    assert [e.time for e in run.events if e.alert and e.model == "web0"] == [START + 80 * 60]


def test_a_series_with_a_slow_clock_is_missed_when_it_stops():
    records = [
        r | {"ts": r["ts"] - 900} if r["host"] == "web4" else r for r in readings(dies="web4")
    ]
    run = Run(settings(), [r for n, r in enumerate(records) if n > 200 or r["host"] != "web4"])
    assert [e.time for e in run.events if e.alert and e.model == "web4"] == [START + 45 * 60]


@pytest.mark.parametrize("is_shuffled", [False, True])
def test_records_that_are_far_apart_are_all_counted(cli, is_shuffled):
    for seed in range(5):
        times = random.Random(seed).sample(range(START, START + 3 * 86_400), 150)
        write_lines({"ts": time} for time in (times if is_shuffled else sorted(times)))
        assert cli("annotate data.jsonl --every 2m").exit_code == 0


def delayed(records, lanes, seed):
    """Each lane keeps its order, and comes in long runs."""
    rng, queues = random.Random(seed), {lane: [] for lane in lanes}
    for record, lane in zip(records, lanes, strict=True):
        queues[lane].append(record)
    taken = []
    while queues:
        lane, count = rng.choice(list(queues)), rng.randrange(1, 900)
        taken += [(record, lane) for record in queues[lane][:count]]
        queues[lane] = queues[lane][count:]
        queues = {lane: queue for lane, queue in queues.items() if queue}
    return [record for record, _ in taken], [lane for _, lane in taken]


def by_host(records):
    return [HOSTS.index(record["host"]) % 3 if record["host"] in HOSTS else 2 for record in records]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "spread", [by_host, lambda records: [n % 7 % 3 for n in range(len(records))]]
)
def test_delayed_lanes_give_the_intervals_and_events_of_an_undisturbed_run(spread, seed):
    records = readings(dies="web4")
    expected = Run(settings(), records, spread(records)).catch_up()
    run = Run(settings(), *delayed(records, spread(records), seed)).catch_up()
    assert (run.rejected, run.judged, run.events) == ([], expected.judged, expected.events)
    assert {event.model for event in run.events if event.alert} == {"web0", "web4"}


@pytest.mark.parametrize("seed", range(4))
def test_a_delay_is_no_silence_and_hides_none(seed):
    records = readings(dies="web4")
    run = Run(settings(every=None), *delayed(records, by_host(records), seed))
    assert [event.model for event in run.events if event.pattern == "silent"] == ["web4"]


@pytest.mark.parametrize("every", [60.0, None])
def test_a_lane_that_stops_holds_up_the_others_until_it_is_known_to_be_idle(every):
    records = readings(dies="web4")
    lanes = [int(record["host"] == "web4") for record in records]
    run = Run(settings(every), records, lanes).catch_up(["in/0", "in/2"])
    assert not [event for event in run.events if event.model == "web4" and event.alert]
    assert [event for event in run.catch_up().events if event.model == "web4" and event.alert]


@pytest.mark.parametrize("shift", [HOUR, YEAR, -YEAR])
def test_a_lane_with_a_wrong_clock_moves_no_other(shift):
    run = Run(settings(), [], [])
    for minute in range(100):
        records = readings([minute])
        lost = [wrong(record, shift) for record in records[::6]]
        run.feed([*lost, *records], [2] * len(lost) + [lane % 2 for lane in by_host(records)])
        run.catch_up()
    expected = Run(settings(), readings()).judged
    assert {key: one for key, one in run.judged.items() if key[0] != "lost"} == expected
    assert {record["host"] for record in run.rejected} == ({"lost"} if shift > 0 else set())


@pytest.mark.parametrize("is_live", [False, True])
@pytest.mark.parametrize("minutes", [[*range(60), *range(90, 130)], range(20, 130)])
def test_time_goes_on_with_the_one_small_lane_that_is_left(minutes, is_live):
    records = readings(range(60)) + [r | {"host": "left"} for r in readings(minutes, 30)[::6]]
    run = Run(settings(), [], [])
    for minute in range(130):
        now = [record for record in records if (record["ts"] - START) // 60 == minute]
        run.feed(now, [int(record["host"] == "left") for record in now])
        if is_live:
            run.catch_up()
    assert run.catch_up().catch_up().pipeline.watermarks.state.time > START + 128 * 60
    assert {event.model for event in run.events if event.alert} >= set(HOSTS)
    assert not run.rejected


def test_a_rejected_record_keeps_its_fields_across_a_restart():
    records = with_a_batch(readings(), 700, 1, YEAR)
    [rejection] = [one for o in Run(settings(), records).outcomes for one in o.rejections]
    assert (rejection.place, json.loads(rejection.message.value)) == (700, records[700])
