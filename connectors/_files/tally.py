"""How many outliers of each type there are, after every change of verdict."""

from collections import Counter

from stream_callout import Action, OutlierType

from .._records.pipeline import Emission, Pipeline

_LEAST_TO_PRUNE = 10_000


class Tally:
    """Counts in constant memory: a verdict is remembered only for as long as it can change."""

    def __init__(self, pipeline: Pipeline) -> None:
        self.counts: Counter[OutlierType] = Counter()
        self._pipeline = pipeline
        self._types: dict[int, OutlierType] = {}
        self._prune_at = _LEAST_TO_PRUNE

    def add(self, emissions: list[Emission]) -> None:
        for event, place, _ in emissions:
            if event.action is Action.ABSORBED:
                continue
            if earlier := self._types.pop(place, None):
                self.counts[earlier] -= 1
            if event.action is not Action.CLEARED:
                self._types[place] = event.type
                self.counts[event.type] += 1
        if len(self._types) > self._prune_at:
            still_open = self._types.keys() & self._pipeline.tracked_places()
            self._types = {place: self._types[place] for place in still_open}
            self._prune_at = max(_LEAST_TO_PRUNE, 2 * len(self._types))
