"""An SVG plot: axes, lines, dots, and a mark for each outlier."""

from collections.abc import Iterator, Sequence

from numpy.typing import ArrayLike

from stream_callout import OutlierType

from .axes import Axis, Floats
from .findings import Outlier
from .markup import Markup, tag
from .wording import number, short

_LEFT, _RIGHT, _TOP, _BOTTOM = 72, 16, 8, 46
_PADDING, _RING = 12, 9
_LETTER_WIDTH, _BOLD_LETTER_WIDTH, _LINE_HEIGHT = 7, 9, 18
# More marks than this are drawn small, or they would hide the normal records.
_CROWD = 1000

# Each type has a shape as well as a colour, for readers who cannot tell the colours apart.
SHAPES = {
    OutlierType.GLOBAL: "m0-5 5 5-5 5-5-5z",
    OutlierType.LOCAL: "m0-5 4.6 8h-9.2z",
    OutlierType.COLLECTIVE: "m-3.6 0a3.6 3.6 0 1 0 7.2 0 3.6 3.6 0 1 0-7.2 0",
}


class Plot:
    """Layers are drawn in the order in which they are added."""

    def __init__(self, x: Axis, y: Axis, width: int, height: int) -> None:
        self._x, self._y = x, y
        self._width, self._height = width, height
        self._right, self._floor = width - _RIGHT, height - _BOTTOM
        self._names: list[tuple[float, float, float]] = []  # Left, right and height of each.
        self._layers = [*self._x_axis(), *self._y_axis()]

    def line(self, xs: Floats, ys: Floats, class_: str) -> None:
        self._layers.append(tag("path", d=f"M{' '.join(self._points(xs, ys))}", class_=class_))

    def area(self, xs: Floats, ys: Floats, class_: str) -> None:
        left, right = self._across([xs[0], xs[-1]])
        floor = self._up(self._y.low)
        outline = (
            f"M{left:.1f} {floor:.1f} {' '.join(self._points(xs, ys))} {right:.1f} {floor:.1f}"
        )
        self._layers.append(tag("path", d=outline, class_=class_))

    def dots(self, xs: Floats, ys: Floats) -> None:
        """A few paths hold them all: quick to draw, and darker where they overlap."""
        points = self._points(xs, ys)
        for start in range(4):
            dots = "".join(f"M{point}h0" for point in dict.fromkeys(points[start::4]))
            self._layers.append(tag("path", d=dots, class_="normal"))

    def marks(self, xs: ArrayLike, ys: ArrayLike, outliers: Sequence[Outlier]) -> None:
        marks = []
        for point, outlier in zip(self._points(xs, ys), outliers, strict=True):
            event = outlier.event
            hint = tag("title", f"{short(event.id)}: {event.type}, score {number(event.score, 3)}")
            outline = f"M{point}{SHAPES[event.type]}"
            marks.append(tag("path", hint, d=outline, class_=f"mark {event.type}"))
        self._layers.append(tag("g", marks, class_="crowded" if len(marks) > _CROWD else ""))

    def ring(self, x: float, y: float, label: str) -> None:
        """Circle and name a micro-cluster, unless its name would cover that of another."""
        across, up = float(self._across(x)), float(self._up(y))
        room = _BOLD_LETTER_WIDTH * len(label) + _RING + 4
        anchor, side = ("start", 1) if across + room < self._right else ("end", -1)
        left, right = sorted([across - side * _RING, across + side * room])
        for start, end, height in self._names:
            if left < end and start < right and abs(up - height) < _LINE_HEIGHT:
                return
        self._names.append((left, right, up))
        name = tag("text", label, x=across + side * (_RING + 4), y=up + 4, text_anchor=anchor)
        circle = tag("circle", cx=across, cy=up, r=_RING)
        self._layers.append(tag("g", circle, name, class_="ring collective"))

    def svg(self, description: str) -> Markup:
        box = f"0 0 {self._width} {self._height}"
        return tag("svg", self._layers, viewBox=box, role="img", aria_label=description)

    def _across(self, values: ArrayLike) -> Floats:
        return _LEFT + _PADDING + self._x.position(values) * (self._right - _LEFT - 2 * _PADDING)

    def _up(self, values: ArrayLike) -> Floats:
        span = self._floor - _TOP - 2 * _PADDING
        return self._floor - _PADDING - self._y.position(values) * span

    def _points(self, xs: ArrayLike, ys: ArrayLike) -> list[str]:
        return [f"{x:.1f} {y:.1f}" for x, y in zip(self._across(xs), self._up(ys), strict=True)]

    def _x_axis(self) -> Iterator[Markup]:
        free_from = 0.0
        for value, label in self._x.ticks():
            x, half = float(self._across(value)), _LETTER_WIDTH * (len(label) + 1) / 2
            if free_from <= x - half and x + half <= self._width:
                free_from = x + half
                yield tag("path", d=f"M{x:.1f} {_TOP}V{self._floor}", class_="grid")
                yield tag("text", label, x=x, y=self._floor + 16, text_anchor="middle")
        middle = (_LEFT + self._right) / 2
        yield tag("text", self._x.title, x=middle, y=self._height - 8, class_="title")

    def _y_axis(self) -> Iterator[Markup]:
        free_above = float(self._height)
        for value, label in self._y.ticks():
            if (y := float(self._up(value))) <= free_above:
                free_above = y - _LINE_HEIGHT
                yield tag("path", d=f"M{_LEFT} {y:.1f}H{self._right}", class_="grid")
                yield tag("text", label, x=_LEFT - 6, y=y + 4, text_anchor="end")
        turn = f"translate(12 {(_TOP + self._floor) // 2}) rotate(-90)"
        yield tag("text", self._y.title, transform=turn, class_="title")
        frame = f"M{_LEFT} {_TOP}H{self._right}V{self._floor}H{_LEFT}z"
        yield tag("path", d=frame, class_="frame")
