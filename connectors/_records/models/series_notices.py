"""Tells the user whether records are judged as a series, which each model decides for itself."""

from stream_callout._hosting import HostedAnnotator

from ..errors import quote

_UNITS = {"d": 86_400, "h": 3600, "m": 60, "s": 1}


class SeriesNotices:
    """Each answer is given once, for the first model that it holds for."""

    def __init__(self) -> None:
        self._told: set[bool] = set()

    def about(self, name: str | None, annotator: HostedAnnotator, decided_at: int) -> list[str]:
        """A model that is no series may yet become one, until it has `decided_at` records."""
        step = annotator.step
        is_series = step is not None
        if is_series in self._told or not (is_series or annotator.seq >= decided_at):
            return []
        self._told.add(is_series)
        which = "" if name is None else f"{quote(name)}, and any model like it: "
        if step is None:
            return [
                f"{which}not judged as a series, as the times have no steady step; see --series"
            ]
        return [f"{which}judged as a series, with a step of {_spelt(step)}; see --series"]


def _spelt(seconds: float) -> str:
    unit = next((unit for unit, size in _UNITS.items() if seconds >= 0.99 * size), "s")
    return f"{seconds / _UNITS[unit]:.3g}{unit}"
