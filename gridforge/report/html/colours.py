"""Values in coloured classes, with their key, as dots or as an embedded PNG."""

import base64
import math
import struct
import zlib
from dataclasses import dataclass
from typing import Self

import numpy as np
from markupsafe import Markup
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import ndimage

from gridforge._support.arrays import Floats, Mask
from gridforge.operation.terms import METRES, ResidualUnit
from gridforge.report.html import svg
from gridforge.report.html.frame import Span, decimals, length_unit, plain, round_up

# The first darkens steadily, so that it still reads when printed in grey.
_RISING = ((253, 246, 200), (250, 200, 110), (232, 128, 84), (172, 66, 112), (84, 40, 112))
_SIGNED = ((38, 84, 156), (126, 176, 214), (246, 245, 240), (240, 160, 116), (168, 44, 44))
_FINEST = 0.0001
"""Metres: no class is narrower."""
_MOST_CLASSES = 12
_STEPS_OF_A_DECADE = ((1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8), (1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3), (1,))


@dataclass(frozen=True, eq=False)
class Classes:
    """Lengths in metres. Values beyond the outer edges join the outer classes."""

    edges: Floats
    colours: NDArray[np.uint8]
    """(classes, 3)."""
    unit: ResidualUnit = METRES

    @classmethod
    def even(cls, values: Floats, tail: float = 0.005, finest: float = _FINEST) -> Self:
        """Of equal width, leaving out `tail` of the values at each end. Blue is negative and red positive."""
        low, high = np.quantile(values, [tail, 1 - tail])
        if signed := bool(low < 0 < high):
            high = max(-low, high)
            low = -high
        step = round_up(max((high - low) / (_MOST_CLASSES + 4), finest))
        first = math.floor(low / step)
        edges = step * np.arange(first, max(math.ceil(high / step), first + 1) + 1)
        return cls(edges, _blend(_SIGNED if signed else _RISING, len(edges) - 1))

    @classmethod
    def growing(cls, values: Floats, quantiles: Span = (0.005, 0.995), finest: float = _FINEST) -> Self:
        """For sizes that span a wide range: each class is about the same factor above the last."""
        low, high = np.maximum(np.quantile(values, quantiles), finest)
        if high < 3 * low:
            return cls.even(values, quantiles[0], max(low / 50, finest))
        decades = 10.0 ** np.arange(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
        for steps in _STEPS_OF_A_DECADE:
            edges = np.outer(decades, steps).ravel()
            edges = edges[np.searchsorted(edges, low * (1 + 1e-9)) - 1 : np.searchsorted(edges, high) + 1]
            if len(edges) <= _MOST_CLASSES:
                break
        return cls(edges, _blend(_RISING, len(edges) - 1))

    def of(self, values: Floats) -> NDArray[np.uint8]:
        index = np.zeros(values.shape, np.uint8)
        for edge in self.edges[1:-1]:
            index += values > edge
        return index

    def _css(self, index: int) -> str:
        return f"#{self.colours[index].tobytes().hex()}"

    def dots(self, pixels: Floats, values: Floats, diameter: float) -> Markup:
        """The values farthest from zero are drawn last, on top."""
        classes = self.of(values)
        order = np.argsort(np.abs(self.edges[1:] + self.edges[:-1]), kind="stable").tolist()
        rims = svg.dots(pixels, diameter + 1, "rim") if diameter >= 5 else svg.NOTHING
        return rims + svg.NOTHING.join(svg.dots(pixels[classes == k], diameter, colour=self._css(k)) for k in order)

    def image(self, values: Floats, hatched: Mask, width: float, height: float, blank: Mask | None = None) -> Markup:
        """`values` has its top row first. It is white where it is `blank`."""
        colours, index = np.vstack([self.colours, [255, 255, 255]]), self.of(values)
        count = len(colours)
        if blank is not None:
            index[blank] = count - 1
        diagonals = sliding_window_view(np.arange(sum(index.shape) - 1) % 14 < 2, index.shape[1])
        index += np.uint8(count) * (hatched & diagonals)
        dark = colours.mean(axis=1, keepdims=True) < 130
        stripes = (colours + np.where(dark, 255, 0)) // 2
        palette = np.vstack([colours, stripes]).astype(np.uint8)
        address = "data:image/png;base64," + base64.b64encode(indexed_png(index, palette)).decode()
        return svg.element("image", width=width, height=height, preserveAspectRatio="none", href=address)

    def key(self, left: float, top: float, width: float) -> Markup:
        """A bar whose pointed ends show that the outer classes are open."""
        count = len(self.colours)
        unit, symbol = length_unit(float(np.abs(self.edges).max()), self.unit)
        step = min((width - 18 - 6 * max(len(symbol), 2)) / count, 44)
        edges = self.edges / unit
        even = np.allclose(np.diff(edges), edges[1] - edges[0])
        labels = [plain(edge, decimals(edges[1] - edges[0])) if even else f"{edge:g}" for edge in edges]
        every = math.ceil((5.6 * max(map(len, labels)) + 3) / step)
        anchor = int(np.abs(edges).argmin())
        parts = []
        for k in range(count):
            west, east = left + step * k, left + step * (k + 1)
            east_tip = east + 6 if k == count - 1 else east
            west_tip = west - 6 if k == 0 else west
            x = [west, east, east_tip, east, west, west_tip, west]
            corners = np.column_stack([x, top + np.array([0, 0, 5, 10, 10, 5, 0])])
            parts.append(svg.element("g", svg.polyline(corners, "swatch"), fill=self._css(k)))
        for k in range(anchor % every, count + 1, every):
            parts.append(svg.text(left + step * k, top + 22, labels[k], "middle small"))
        return svg.NOTHING.join([*parts, svg.text(left + step * count + 11, top + 9, symbol)])


def _blend(ramp: tuple[tuple[int, int, int], ...], count: int) -> NDArray[np.uint8]:
    along = np.linspace(0, len(ramp) - 1, count) if count > 1 else [0.5]
    channels = [np.interp(along, range(len(ramp)), channel) for channel in zip(*ramp, strict=True)]
    return np.column_stack(channels).round().astype(np.uint8)


def resized(values: Floats, shape: tuple[int, ...]) -> Floats:
    """An image with so many rows and columns: cell centres to cell centres, bilinearly."""
    return np.asarray(ndimage.zoom(values, np.divide(shape, values.shape), order=1, mode="nearest", grid_mode=True))


def indexed_png(index: NDArray[np.uint8], palette: NDArray[np.uint8]) -> bytes:
    """Rows of positions in an (n, 3) palette."""
    rows, columns = index.shape
    chunks = {
        b"IHDR": struct.pack(">IIBB3x", columns, rows, 8, 3),  # 8 bits a pixel, from a palette
        b"PLTE": palette.tobytes(),
        b"IDAT": zlib.compress(np.pad(index, ((0, 0), (1, 0))).tobytes()),
        b"IEND": b"",
    }
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(data)) + name + data + struct.pack(">I", zlib.crc32(name + data))
        for name, data in chunks.items()
    )
