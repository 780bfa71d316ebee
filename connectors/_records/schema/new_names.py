"""Keeps out ever new field names, as in a map keyed by user, and lets in a field that stays."""

from collections.abc import Collection, Sequence
from typing import Self

from msgspec import Struct

from ..decode.entry import Entry

_FREE_ARRIVALS = 32  # Records of a series that may bring new names before those have to wait.
_NAMES_AN_ARRIVAL = 16  # A record with many new names counts as several.
_MOST_ARRIVALS = 256
_MOST_SERIES = 1024  # That bring names of their own.
_LEAD_TO_STAY = 16  # Of the records with a name over those without it.


class NewNames(Struct):
    """By series: how often new names were let in, and the lead of each name that waits."""

    arrivals: dict[str, int] = {}
    leads: dict[str, dict[str, int]] = {}

    @classmethod
    def expecting(cls, sample: Sequence[Entry], known: Collection[str]) -> Self:
        """Where the first records already show a map, none of its names is let in."""
        trial, seen = cls(), set(known)
        for entry in sample:
            if new := [name for name in entry.record if name not in seen]:
                trial._count(entry.series or "", new)
                seen.update(new)
        crowded = [series for series, count in trial.arrivals.items() if count > _FREE_ARRIVALS]
        return cls(dict.fromkeys(crowded, _FREE_ARRIVALS))

    def admit(self, series: str, names: list[str]) -> list[str]:
        """Return those of a record's new names that are to be given a role now."""
        if series not in self.arrivals and len(self.arrivals) >= _MOST_SERIES:
            series = ""
        arrivals = self.arrivals.get(series, 0)
        if arrivals >= _MOST_ARRIVALS:
            return []
        if arrivals >= _FREE_ARRIVALS:
            earlier = self.leads.get(series, {})
            leads = {name: lead - 1 for name, lead in earlier.items() if lead > 1}
            leads |= {name: earlier.get(name, 0) + 1 for name in names}
            names = [name for name in names if leads[name] >= _LEAD_TO_STAY]
            self.leads[series] = {n: lead for n, lead in leads.items() if lead < _LEAD_TO_STAY}
        if names:
            self._count(series, names)
        return names

    def _count(self, series: str, names: list[str]) -> None:
        self.arrivals[series] = self.arrivals.get(series, 0) + 1 + len(names) // _NAMES_AN_ARRIVAL
