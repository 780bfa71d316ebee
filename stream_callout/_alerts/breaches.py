"""How a breach of a hard limit bears on incidents: it opens one, and keeps it open."""

from msgspec.structs import replace

from .._events import Action, OutlierEvent, OutlierType
from .._settings import Settings
from .._state.events import EventRow
from .._state.window import FEATURE_BITS, NEVER
from .._tree.tree import NONE
from .limits import limit_of
from .runs import Run, default_cooldown


def as_told(event: OutlierEvent, row: EventRow) -> OutlierEvent | None:
    """Of a record that was raised for a limit, its judge can change only the type."""
    if not row.was_beyond or row.is_marked or event.action is Action.RETYPED:
        return event
    if event.action is Action.RAISED and event.type is not OutlierType.GLOBAL:
        return replace(event, action=Action.RETYPED)
    return None


def run_with_its_limit(runs: list[Run], seq: int, row: EventRow) -> Run | None:
    """Return the open incident of a limit that an outlier only tells more of, and prolong that.

    It is critical already. A value that is near its limit, or moves beyond it, must not page again.
    """
    lead = row.lead
    if lead == NONE or row.features & ~(1 << lead % FEATURE_BITS):
        return None
    sides = [side for side in (False, True) if row.beyond >> limit_of(lead, side) & 1]
    limit = limit_of(lead, sides[0] if sides else row.change > 0)
    near = FEATURE_BITS + limit  # a key of its own, so that the next breach is a new one
    for run in runs:
        is_held = max(run.limits.get(limit, NONE), run.limits.get(near, NONE)) >= seq
        if is_held and run.severity and not run.ending:
            run.hold([near], seq + run.cooldown)
            return run
    return None


def hold_runs(runs: list[Run], event: OutlierEvent, row: EventRow, settings: Settings) -> list[Run]:
    """Prolong the runs of the limits that a record breaks, and return them, the newest last.

    A limit that was not broken lately joins the run that has just taken the record, or starts one.
    So a disk that stays full hides neither another limit nor another outlier.
    """
    seq, given = event.seq, settings.cooldown
    cooldown = default_cooldown(row.step) if given is None else given
    new, held = {limit for limit in range(FEATURE_BITS) if row.beyond >> limit & 1}, []
    for run in runs:
        if own := {limit for limit in new if run.limits.get(limit, NONE) >= seq}:
            held.append((run, own))
            new -= own
    if new:
        if (taker := run_that_took(runs, seq)) is None:
            taker = Run(seq, seq, event.time, cooldown=cooldown, calm_at=seq + cooldown)
            runs.append(taker)
        taker.awaited = taker.awaited or settings.min_records
        held.append((taker, new))
    for run, own in held:
        run.hold(own, seq + cooldown)
    return list({id(run): run for run, _ in held}.values())


def run_that_took(runs: list[Run], seq: int) -> Run | None:
    took = (run for run in runs if run.last == seq and run.worst and run.until != NEVER)
    return next((run for run in took if not run.ending), None)
