"""A plot's frame, ticks and axis titles, and the figure that holds it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from markupsafe import Markup

from gridforge._support.arrays import Floats, Mask
from gridforge.operation.terms import METRES, ResidualUnit
from gridforge.report.html import svg

type Span = tuple[float, float]
type Ticks = Sequence[tuple[float, str]]

WIDE, NARROW = 680, 332
"""Pixels across a figure that fills the printed page's width, and across one of a pair."""
LEFT, RIGHT, TOP = 56, 14, 8
"""Pixels around a frame."""
LETTER = 6.2
"""About how many pixels a character of a label takes."""


@dataclass(frozen=True)
class Figure:
    title: str
    picture: Markup
    caption: str
    legend: Sequence[tuple[Markup, str]] = ()
    """Symbols drawn about the origin, and what each means."""
    narrow: bool = False


@dataclass(frozen=True)
class Frame:
    """The rectangle in which data are drawn. Its top left corner is the picture's origin."""

    width: float
    height: float
    x: Span
    y: Span

    def place(self, x: Floats | float, y: Floats | float) -> Floats:
        """Data to (n, 2) pixels."""
        across = (x - self.x[0]) / (self.x[1] - self.x[0]) * self.width
        down = (self.y[1] - y) / (self.y[1] - self.y[0]) * self.height
        return np.column_stack(np.broadcast_arrays(across, down))

    def holds(self, pixels: Floats) -> Mask:
        return np.asarray(((pixels >= 0) & (pixels <= (self.width, self.height))).all(axis=1))

    def axes(self, x_ticks: Ticks, y_ticks: Ticks, x_title: str = "", y_title: str = "") -> Markup:
        """Rules and labels. A label that would touch the one before, or leave the picture, is left out."""
        parts, free_from, free_above = [], -math.inf, math.inf
        for value, label in x_ticks:
            x, half = self.place(value, 0.0)[0, 0], LETTER * len(label) / 2
            parts.append(svg.line(x, 0, x, self.height + 4, "rule"))
            if free_from <= x - half and x + half <= self.width + RIGHT + 3:
                parts.append(svg.text(x, self.height + 16, label, "middle"))
                free_from = x + half
        for value, label in y_ticks:
            y = self.place(0.0, value)[0, 1]
            parts.append(svg.line(-4, y, self.width, y, "rule"))
            if y <= free_above:
                parts.append(svg.text(-6, y + 3.5, label, "end"))
                free_above = y - 12
        if x_title:
            parts.append(svg.text(self.width / 2, self.height + 32, x_title, "middle"))
        if y_title:
            title = svg.text(-self.height / 2, 11 - LEFT, y_title, "middle")
            parts.append(svg.element("g", title, transform="rotate(-90)"))
        return svg.NOTHING.join(parts)

    def clipped(self, *layers: Markup) -> Markup:
        return svg.element("svg", *layers, width=self.width, height=self.height)

    def picture(self, description: str, *layers: Markup, across: int, left: float, below: float) -> Markup:
        """The whole SVG: `across` pixels wide, with `left` and `below` of them beside and under the frame."""
        border = svg.element("rect", css="border", width=self.width, height=self.height)
        box = f"{-left:.0f} {-TOP} {across} {TOP + self.height + below:.0f}"
        return svg.element("svg", border, *layers, viewBox=box, role="img", aria_label=description)


def round_up(value: float) -> float:
    """The least of 1, 2 or 5 times a power of ten that is not below a positive value."""
    power = 10.0 ** math.floor(math.log10(value))
    return next(factor * power for factor in (1, 2, 5, 10) if factor * power >= value * (1 - 1e-9))


def round_down(value: float) -> float:
    """The greatest of 1, 2 or 5 times a power of ten that is not above a positive value."""
    power = 10.0 ** math.floor(math.log10(value))
    return next(factor * power for factor in (5, 2, 1) if factor * power <= value * (1 + 1e-9))


def decimals(step: float) -> int:
    """How many it takes to write multiples of a round step."""
    return max(0, -math.floor(math.log10(step) + 1e-9))


def plain(value: float, places: int) -> str:
    return f"{value:z,.{places}f}".replace("-", "\N{MINUS SIGN}")


def ticks(span: Span, most: float, label: Callable[[float, int], str] = plain) -> Ticks:
    """Round values within the span, at most `most` steps apart from end to end."""
    step = round_up((span[1] - span[0]) / max(most, 1))
    multiples = range(math.ceil(span[0] / step - 1e-9), math.floor(span[1] / step + 1e-9) + 1)
    return [(multiple * step, label(multiple * step, decimals(step))) for multiple in multiples]


def length_unit(metres: float, own: ResidualUnit = METRES) -> tuple[float, str]:
    """The unit in which a length of about this size reads best, unless it has its `own`: its metres, and its symbol."""
    if own != METRES:
        return 1 / own.per_metre, own.symbol
    if metres >= 1000:
        return 1000.0, "km"
    return (1.0, "m") if metres >= 0.1 else (0.001, "mm")


def length(metres: float, own: ResidualUnit = METRES) -> str:
    unit, symbol = length_unit(metres, own)
    return f"{metres / unit:,g} {symbol}"


def chart_frame(x: Span, y: Span) -> Frame:
    return Frame(NARROW - LEFT - RIGHT, 190, x, y)


def chart(frame: Frame, description: str, x_title: str, y_title: str, *layers: Markup) -> Markup:
    axes = frame.axes(ticks(frame.x, 6.5), ticks(frame.y, 7), x_title, y_title)
    return frame.picture(description, axes, *layers, across=NARROW, left=LEFT, below=38)


def curve_symbol(css: str) -> Markup:
    return svg.line(-9, 0, 9, 0, f"curve {css}")
