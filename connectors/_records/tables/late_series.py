"""Notices a series that begins after the records that have chosen the fields."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from msgspec import Struct, structs

from ..decode.entry import series_name
from ..decode.flat_json import Record
from ..schema.choice import Choice
from ..schema.long_tables import (
    Times,
    is_one_series,
    may_be_a_series,
    may_name_a_series,
    names_a_source,
)
from .columns import cells_of
from .table import Table


class LateSeries(Struct):
    """Watches the columns that have had one value. One that changes as time starts over is a name.

    The first series keeps the name that it had, since events may have gone out under it.

    Attributes
    ----------
    fleet
        The columns named like `host`, if the records are series. Any change makes one a name.
    guesses
        A line for the user on each change that matters.
    """

    constant: dict[str, str]
    naming: dict[str, str] = {}
    first_time: float | None = None
    last_time: float | None = None
    fleet: list[str] = []
    guesses: list[str] = []

    @classmethod
    def watching(cls, choice: Choice, records: Sequence[Record], times: Times) -> Self | None:
        values = {name: set(_cells(records, name)) for name in may_name_a_series(choice)}
        constant = {name: own.pop() for name, own in values.items() if len(own) == 1}
        are_series = choice.model_fields or is_one_series(times[~np.isnan(times)])
        fleet = [name for name in constant if are_series and names_a_source(name)]
        return cls(constant, fleet=fleet) if constant and choice.time_field else None

    def renamed(self, table: Table) -> Table:
        self._watch(table)
        if not self.naming:
            return table
        columns = {name: _cells(table.records, name) for name in self.naming}
        models = list(table.models)
        for row, model in enumerate(models):
            new = [(n, own[row]) for n, own in columns.items() if own[row] != self.naming[n]]
            if new:
                models[row] = ("" if model is None else f"{model},") + series_name(None, new)
        return structs.replace(table, models=models)

    def _watch(self, table: Table) -> None:
        timed = np.flatnonzero(~np.isnan(table.times)).tolist()
        if not (timed and self.constant):
            return
        times = table.times[timed].tolist()
        start = self.first_time = times[0] if self.first_time is None else self.first_time
        before = [start if self.last_time is None else self.last_time, *times]
        self.last_time = times[-1]
        changes = {}
        for name, value in self.constant.items():
            cells = _cells(table.records, name)
            if cells.count(value) < len(cells):
                changes[name] = next((i for i, r in enumerate(timed) if cells[r] != value), None)
        for at, name in sorted((at, name) for name, at in changes.items() if at is not None):
            value = self.constant.pop(name)
            if 2 * abs(times[at] - start) < abs(before[at] - start):
                self.naming[name] = value
                self.guesses.append(
                    f"time starts over with each {name}: a model each; see --model-per"
                )
            elif name in self.fleet:
                self.naming[name] = value
                self.guesses.append(f"another {name} has begun: a model each; see --model-per")
            elif names_a_source(name):
                self.guesses.append(may_be_a_series([name]))


def _cells(records: Sequence[Record], name: str) -> list[str]:
    return list(map(str, cells_of(records, name)))
