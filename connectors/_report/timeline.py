"""The scores of a stream of any length, in a fixed number of bins."""

import numpy as np
from numpy.typing import NDArray

from .records import Block

BINS = 1024


class Timeline:
    """Each bin spans `width` places. When the input outgrows them, neighbours merge in pairs."""

    def __init__(self) -> None:
        self.width = 1
        self.counts = np.zeros(BINS)
        self.totals = np.zeros(BINS)
        self.peaks = np.zeros(BINS)
        self.earliest = np.full(BINS, np.nan)
        self.latest = np.full(BINS, np.nan)

    def add(self, block: Block) -> None:
        while block.places[-1] >= self.width * BINS:
            self._widen()
        bins = block.places // self.width
        scores = np.nan_to_num(block.scores, posinf=float(np.finfo(np.float32).max))
        np.add.at(self.counts, bins, 1)
        np.add.at(self.totals, bins, scores)
        np.fmax.at(self.peaks, bins, scores)
        np.fmin.at(self.earliest, bins, block.times)
        np.fmax.at(self.latest, bins, block.times)

    @property
    def used(self) -> NDArray[np.intp]:
        return np.flatnonzero(self.counts)

    @property
    def period(self) -> tuple[float, float] | None:
        if np.isnan(self.earliest).all():
            return None
        return float(np.nanmin(self.earliest)), float(np.nanmax(self.latest))

    def _widen(self) -> None:
        self.width *= 2
        for bins, merge, empty in (
            (self.counts, np.add, 0),
            (self.totals, np.add, 0),
            (self.peaks, np.fmax, 0),
            (self.earliest, np.fmin, np.nan),
            (self.latest, np.fmax, np.nan),
        ):
            bins[: BINS // 2] = merge(bins[0::2], bins[1::2])
            bins[BINS // 2 :] = empty
