"""Ranks all the records of a file at once."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import islice, starmap

from msgspec import Struct, structs

from stream_callout import OutlierEvent, OutlierType, Rankings, RecordError
from stream_callout._hosting import rank_with_progress

from .._records.decode.entry import Id
from .._records.errors import Gap, Rejection
from .._records.models.events import SourcedEvent
from .._records.models.model import Model
from .._records.models.outcome import Emission, Outcome, ScoredTable
from .._records.models.steering import Steering
from .._records.settings import Settings
from .._records.tables.extractor import Extractor, Tombstone
from .._records.tables.increases import Increases
from .._records.tables.table import Table
from .._records.tables.whole_input import tables_by_model
from .._report.incidents import Summary, is_filled_in
from .options import FileJob
from .run import FileRun, start_run, too_many_models
from .write.terminal import RankedRecord

_SHOWN_ON_A_TERMINAL = 20
_LINES_A_WRITE = 4096


class RankOptions(Struct, frozen=True):
    """Which ranking to print, how much of it, and how long to refine the tree."""

    by: str
    method: str
    top: int | None
    max_iterations: int


def rank_file(job: FileJob, settings: Settings, options: RankOptions) -> int:
    """Print the ranking, write the outputs, and return the number of records rejected."""
    with start_run(job, settings, in_order=False) as run:
        extractor = Extractor(settings, run.source.fields)
        tables = tables_by_model(_read(run, extractor, Increases({}, settings.most_series)))
        if len(tables) > settings.max_models:
            raise too_many_models(settings)
        run.load_kernels()
        counts: Counter[OutlierType] = Counter()
        filled_in, done, total = 0, 0, sum(map(len, tables.values()))

        def advance(records: float) -> None:
            run.terminal.advance("ranking", total, done + int(records), total)

        steering, choice = Steering(settings), extractor.state.choice
        for model, table in tables.items():
            advance(0)
            kept, ignored = steering.without_ignored(table, model, choice)
            run.record(Outcome(ignored=ignored))
            if kept:
                own = structs.replace(settings, model=steering.of_first(model, kept, 0, choice))
                events = _rank(run, model, kept, own, options, advance)
                counts.update(event.type for event in events)
                filled_in += sum(map(is_filled_in, events))
            done += len(table)
        for line in (*steering.notices, *steering.unmatched()):
            run.note(line)
        run.finish(extractor.state.choice, Summary(counts, filled_in=filled_in))
    return run.rejected


def _read(run: FileRun, extractor: Extractor, increases: Increases) -> Iterator[Table | Tombstone]:
    for reading in run.readings():
        steps = list(increases.in_steps(extractor.extract(reading.batch)))
        run.announce(extractor.state.choice)
        rejections = [step for step in steps if isinstance(step, Rejection)]
        gaps = [step for step in steps if isinstance(step, Gap)]
        run.record(Outcome(rejections=reading.rejections + rejections, skipped=gaps))
        yield from (step for step in steps if isinstance(step, Table | Tombstone))


def _rank(
    run: FileRun,
    model: str,
    table: Table,
    settings: Settings,
    options: RankOptions,
    advance: Callable[[float], None],
) -> list[SourcedEvent]:
    try:
        rankings = _rankings(table, settings, options, advance)
    except RecordError:
        table = _without_refused(run, table, settings)
        if not table:
            return []
        rankings = _rankings(table, settings, options, advance)
    events = {event.seq: _sourced(event, run, model, table) for event in rankings.events}
    emissions = [Emission(e, table.places[row], table.places[-1]) for row, e in events.items()]
    run.record(Outcome(emissions, scored=[ScoredTable(model, 0, table, rankings.scores)]))

    def ranked(rank: int, row: int) -> RankedRecord:
        event = events.get(row)
        return RankedRecord(
            rank=rank,
            type=event.type if event else None,
            id=_id(table, row),
            seq=row,
            time=_time(table, row),
            score=float(rankings.scores[row]),
            cluster=event.cluster if event else None,
            cluster_size=event.cluster_size if event else None,
            explanation=event.explanation if event else None,
            model=model,
            source=run.source.locate(table.places[row]),
        )

    order = getattr(rankings, "global_" if options.by == "global" else options.by).tolist()
    records: Iterator[RankedRecord] = starmap(ranked, enumerate(order, 1))
    if run.terminal.is_interactive:
        records = islice(_first_of_each_cluster(records), options.top or _SHOWN_ON_A_TERMINAL)
    else:
        records = islice(records, options.top)
    while part := list(islice(records, _LINES_A_WRITE)):
        run.terminal.show_ranking(part)
    return list(events.values())


def _first_of_each_cluster(records: Iterator[RankedRecord]) -> Iterator[RankedRecord]:
    shown = set()
    for record in records:
        if record.cluster not in shown:
            yield record
        if record.cluster is not None:
            shown.add(record.cluster)


def _rankings(
    table: Table, settings: Settings, options: RankOptions, advance: Callable[[float], None]
) -> Rankings:
    """`advance` is told how many records' worth of the work is done."""
    records, columns = table.for_library()
    return rank_with_progress(
        records,
        settings.for_library,
        options.max_iterations,
        options.method,
        columns,
        lambda share: advance(share * len(table)),
    )


def _without_refused(run: FileRun, table: Table, settings: Settings) -> Table:
    """`rank` stops at the first record that its metric refuses. A stream finds them all."""
    table = structs.replace(table, records=list(table.records))
    steps = Model.new(settings).insert(table)
    refused = [step for step in steps if isinstance(step, Rejection)]
    run.record(Outcome(rejections=refused))
    identities = {id(rejection.record) for rejection in refused}  # A line can hold several.
    return table.take([row for row, each in enumerate(table.records) if id(each) not in identities])


def _sourced(event: OutlierEvent, run: FileRun, model: str, table: Table) -> SourcedEvent:
    """The library knows a record by its row. Tell the event in the file's own terms."""
    explanation = event.explanation
    if explanation is not None and isinstance(explanation.nearest_id, int):
        explanation = structs.replace(explanation, nearest_id=_id(table, explanation.nearest_id))
    row = event.seq
    event = structs.replace(
        event, id=_id(table, row), time=_time(table, row), explanation=explanation
    )
    return SourcedEvent.of(event, model, run.source.locate(table.places[row]))


def _id(table: Table, row: int) -> Id:
    return row if table.ids[row] is None else table.ids[row]


def _time(table: Table, row: int) -> float | None:
    return None if math.isnan(table.times[row]) else float(table.times[row])
