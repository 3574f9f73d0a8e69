"""Charts as SVG."""

from collections.abc import Sequence
from html import escape

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats

LEFT, RIGHT, TOP, BOTTOM = 70, 590, 20, 310


def _ticks(values: ArrayLike) -> Floats:
    """Round numbers that span the values."""
    low, high = np.min(values), np.max(values)
    span = max(high - low, 0.02 * abs(high), 1e-3)
    step = next(s for s in np.array([1, 2, 5, 10]) * 10 ** np.floor(np.log10(span / 7)) if span / s <= 7)
    first = np.floor(low / step)
    return step * np.arange(first, max(np.ceil(high / step - 1e-9), first + 1) + 1)


class Chart:
    def __init__(self, across: str, xs: ArrayLike, up: str, ys: ArrayLike) -> None:
        """The axes span `xs` and `ys`."""
        self._x, self._y, self._parts, self._keys = _ticks(xs), _ticks(ys), list[str](), 0
        for tick, x in zip(self._x, self._place(self._x, 0)[0], strict=True):
            self._parts.append(f'<path d="M{x:.0f} {TOP}V{BOTTOM}" stroke="#ddd"/>')
            self._text(x, BOTTOM + 18, f"{tick:g}")
        for tick, y in zip(self._y, self._place(0, self._y)[1], strict=True):
            self._parts.append(f'<path d="M{LEFT} {y:.0f}H{RIGHT}" stroke="#ddd"/>')
            self._text(LEFT - 8, y + 4, f"{tick:g}", "end")
        self._text((LEFT + RIGHT) / 2, BOTTOM + 40, across)
        self._text(18, (TOP + BOTTOM) / 2, up, turn=-90)

    def line(self, xs: ArrayLike, ys: ArrayLike, colour: str) -> None:
        self._parts.append(
            f'<polyline points="{self._path(xs, ys)}" fill="none" stroke="{colour}" stroke-width="1.8"/>'
        )

    def band(self, xs: Floats, lows: Floats, highs: Floats, colour: str) -> None:
        points = self._path(np.append(xs, xs[::-1]), np.append(lows, highs[::-1]))
        self._parts.append(f'<polygon points="{points}" fill="{colour}" opacity="0.22"/>')

    def dots(
        self, xs: ArrayLike, ys: ArrayLike, colour: str, labels: Sequence[str] = (), radius: float = 4
    ) -> None:
        for index, (x, y) in enumerate(zip(*self._place(xs, ys), strict=True)):
            self._parts.append(f'<circle cx="{x:.1f}" cy="{y:.1f}" r="{radius}" fill="{colour}"/>')
            if labels:
                self._text(x + 8, y + (-9 if index % 2 else 18), labels[index], "start")

    def key(self, label: str, colour: str) -> None:
        y, self._keys = TOP + 8 + 19 * self._keys, self._keys + 1
        self._parts.append(f'<path d="M{RIGHT + 14} {y - 4}h16" stroke="{colour}" stroke-width="4"/>')
        self._text(RIGHT + 36, y, label if len(label) < 20 else f"{label[:18]}…", "start")

    def svg(self) -> str:
        head = '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 780 360" style="font:13px sans-serif">'
        return "\n".join([head, '<rect width="780" height="360" fill="white"/>', *self._parts, "</svg>\n"])

    def _place(self, xs: ArrayLike, ys: ArrayLike) -> tuple[Floats, Floats]:
        return (
            np.interp(np.array(xs, float), self._x[[0, -1]], (LEFT, RIGHT)),
            np.interp(np.array(ys, float), self._y[[0, -1]], (BOTTOM, TOP)),
        )

    def _path(self, xs: ArrayLike, ys: ArrayLike) -> str:
        return " ".join(f"{x:.1f},{y:.1f}" for x, y in zip(*self._place(xs, ys), strict=True))

    def _text(self, x: float, y: float, words: str, anchor: str = "middle", turn: int = 0) -> None:
        place = f"translate({x:.0f} {y:.0f}) rotate({turn})"
        self._parts.append(f'<text transform="{place}" text-anchor="{anchor}">{escape(words)}</text>')
