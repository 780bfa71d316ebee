"""A scatter plot in the terminal: Braille dots for records, and a coloured mark for outliers."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike, NDArray
from rich.text import Text

from stream_callout import OutlierType

from .._files.write.terminal import COLOURS

MARKS = {OutlierType.GLOBAL: "◆", OutlierType.LOCAL: "▲", OutlierType.COLLECTIVE: "●"}

_BLANK_BRAILLE = 0x2800
# The bit of each dot in a Braille character, which is four dots high and two wide.
_DOT_BITS = np.array([[0x01, 0x08], [0x02, 0x10], [0x04, 0x20], [0x40, 0x80]])


class Scatter:
    """Plots points of the plane in `width` by `height` characters."""

    def __init__(self, points: ArrayLike, width: int, height: int) -> None:
        xs, ys = np.asarray(points).T
        self._shape = height, width
        self._across = (_position(xs) * (2 * width - 1)).astype(int)
        self._down = ((1 - _position(ys)) * (4 * height - 1)).astype(int)

    def draw(self, count: int, verdicts: Mapping[int, OutlierType]) -> Text:
        """Return the first `count` points, and the outliers, which are given by their index."""
        across, down = self._across[:count], self._down[:count]
        dots = np.zeros(self._shape, dtype=int)
        np.bitwise_or.at(dots, (down // 4, across // 2), _DOT_BITS[down % 4, across % 2])
        cells = [
            [(chr(_BLANK_BRAILLE + bits) if bits else " ", "") for bits in row]
            for row in dots.tolist()
        ]
        for index, type_ in verdicts.items():
            cells[self._down[index] // 4][self._across[index] // 2] = MARKS[type_], COLOURS[type_]
        return Text("\n").join(Text.assemble(*row) for row in cells)


def drawn_in(points: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the points with the far ones closer, which leaves the clusters room."""
    return np.asarray(np.arcsinh((points - points.mean(axis=0)) / points.std(axis=0)))


def _position(values: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.asarray((values - values.min()) / np.ptp(values))
