"""A map with north at the top: its graticule and scale bar, and the thinning and labelling of its marks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np
from markupsafe import Markup

from gridforge._support.arrays import Floats, Indices, Mask
from gridforge.geodesy.crs import System
from gridforge.geodesy.longitudes import turns_to, wrapped
from gridforge.geodesy.region import Region
from gridforge.report.html import geography, svg
from gridforge.report.html.colours import Classes
from gridforge.report.html.frame import (
    LEFT,
    LETTER,
    NARROW,
    RIGHT,
    WIDE,
    Figure,
    Frame,
    Span,
    length,
    plain,
    round_down,
    ticks,
)
from gridforge.report.html.geography import METRES_PER_DEGREE

_LOCATOR_DEGREES = (1.5, 5.0, 15.0)
"""Half the height of a locator: the first that shows enough coast to be known by."""
_LONGEST_LABEL = 22
_ANCHORS = {1: "start", 0: "middle", -1: "end"}
_SIDES = np.array([[1.0, -1], [1, 1], [-1, -1], [-1, 1], [0, -1], [0, 1]])


@dataclass(frozen=True)
class Extent:
    """Degrees, with east past 180 across the antimeridian; or plane coordinates."""

    x: Span
    y: Span
    unit: float | None = None
    """Metres in a unit of the plane coordinates. None for degrees."""
    projection: System | None = None
    """The CRS of the plane coordinates, if they have a place on the Earth."""
    borders: tuple[Region, ...] = ()
    """Outlines to draw on a map in degrees."""

    @classmethod
    def around(cls, points: Floats, unit: float | None = None, thinnest: float = 0.45) -> Self:
        """With a margin for symbols and labels. Neither side is less than `thinnest` of the marks' span."""
        x, y = points[:, 0], points[:, 1]
        tight = cls((x.min(), x.max()), (y.min(), y.max()), unit)
        longest = max(tight.size.max(), 1.0)
        half = np.maximum(tight.size + (0.24 if len(x) < 100 else 0.1) * longest, thinnest * longest) / tight.metres / 2
        middle = np.mean([tight.x, tight.y], axis=1)
        (west, south), (east, north) = (middle - half).tolist(), (middle + half).tolist()
        return cls((west, east), (south, north) if unit else (max(south, -90), min(north, 90)), unit)

    @property
    def shows_coasts(self) -> bool:
        on_earth = self.unit is None or self.projection is not None
        return on_earth and bool(self.size.max() >= geography.SMALLEST_MAP_METRES)

    def holds(self, points: Floats) -> Mask:
        low, high = np.transpose([self.x, self.y])
        return np.asarray(((points >= low) & (points <= high)).all(axis=1))

    @property
    def metres(self) -> Floats:
        """In one unit of x and of y, at the middle."""
        if self.unit is not None:
            return np.full(2, self.unit)
        return np.multiply(METRES_PER_DEGREE, [max(math.cos(math.radians(sum(self.y) / 2)), 1e-4), 1])

    @property
    def size(self) -> Floats:
        return np.asarray(np.ptp([self.x, self.y], axis=1) * self.metres)

    @property
    def aspect(self) -> float:
        return float(self.size[0] / self.size[1])


@dataclass(frozen=True)
class Map:
    """A plate carree that is true to scale along its middle parallel, or a plane."""

    extent: Extent
    frame: Frame
    narrow: bool
    left: float

    @classmethod
    def of(cls, extent: Extent, *, narrow: bool, tallest: float = 320) -> Self:
        # Long labels, such as a site's northings, need more room than the usual margin.
        labels = ticks(extent.y, 8, plain if extent.unit else latitude)
        margin = max(LEFT - 10, 8 + LETTER * max(len(label) for _, label in labels))
        room = (NARROW if narrow else WIDE) - margin - RIGHT
        width = min(room, tallest * extent.aspect)
        frame = Frame(width, width / extent.aspect, extent.x, extent.y)
        return cls(extent, frame, narrow, margin + (room - width) / 2)

    @classmethod
    def two_to_a_page(cls, extent: Extent) -> Self:
        """Side by side if the area is tall, else one above the other."""
        return cls.of(extent, narrow=True, tallest=395) if extent.aspect < 0.9 else cls.of(extent, narrow=False)

    def place(self, points: Floats) -> Floats:
        """(n, 2) coordinates to pixels. Longitudes may be in any turn."""
        x, y = points[:, 0], points[:, 1]
        if self.extent.unit is None:
            x = wrapped(x, sum(self.extent.x) / 2)
        return self.frame.place(x, y)

    def lattice(self, pixels_apart: float) -> tuple[Floats, Floats]:
        """The x and y at the centres of cells that fill the frame, top row first."""
        columns, rows = (max(2, round(side / pixels_apart)) for side in (self.frame.width, self.frame.height))
        x = np.linspace(*self.extent.x, 2 * columns + 1)[1::2]
        y = np.linspace(*self.extent.y, 2 * rows + 1)[-2::-2]
        across, up = np.meshgrid(x, y)
        return across, up

    def picture(
        self,
        description: str,
        *layers: Markup,
        under: Markup = svg.NOTHING,
        classes: Classes | None = None,
        key: Markup = svg.NOTHING,
    ) -> Markup:
        """`under` goes below the coasts and graticule. `key` is drawn about its own origin, opposite the scale bar."""
        frame, across = self.frame, NARROW if self.narrow else WIDE
        # A thin frame's keys spread out beyond it.
        span = max(frame.width, NARROW - 70 if self.narrow else 480)
        start, row = (frame.width - span) / 2, frame.height + 34
        keys = [self._scale_bar(start, row, span), _moved(key, start + span, row)]
        if classes is not None and self.narrow:
            row += 22
            keys.append(classes.key(start + 6, row - 8, span))
        elif classes is not None:
            keys.append(classes.key(start + 190, row - 8, span - 190))
        parts = (
            frame.clipped(under, _geography(extent=self.extent, frame=frame, filled=not under)),
            self._graticule(),
            frame.clipped(self._borders(), *layers),
            *keys,
        )
        below = row - frame.height + (20 if classes else 10)
        return frame.picture(description, *parts, across=across, left=self.left, below=below)

    def _borders(self) -> Markup:
        """To half a pixel. Islets smaller than that are left out."""
        pixel, middle = np.ptp(self.extent.y) / self.frame.height, sum(self.extent.x) / 2
        lines = [
            self.frame.place(ring[:, 0] + turns_to(sum(region.bounds[::2]) / 2, middle), ring[:, 1])
            for region in self.extent.borders
            for ring in region.rings(pixel / 2)
            if np.ptp(ring, axis=0).max() > pixel
        ]
        return svg.traced(lines, "seam")

    def _graticule(self) -> Markup:
        extent, frame = self.extent, self.frame
        x_label, y_label = (plain, plain) if extent.unit else (longitude, latitude)
        widest = max(len(label) for _, label in ticks(extent.x, 8, x_label))
        x_ticks = ticks(extent.x, max(frame.width / (LETTER * widest + 12), 1.5), x_label)
        return frame.axes(x_ticks, ticks(extent.y, min(max(frame.height / 40, 2.5), 8), y_label))

    def _scale_bar(self, x: float, y: float, span: float) -> Markup:
        per_metre = self.frame.width / self.extent.size[0]
        metres = round_down(min(span / 4, 100) / per_metre)
        end = x + metres * per_metre
        words = length(metres)
        if self.extent.unit is None and np.ptp(self.extent.y) > 4:
            words += f" at {latitude(sum(self.extent.y) / 2, 0)}"
        bar = np.array([[x, y - 5], [x, y], [end, y], [end, y - 5]])
        return svg.polyline(bar, "scale") + svg.text(end + 5, y + 1, words)

    def labels(self, pixels: Floats, names: Sequence[str], css: str = "label", away: Floats | None = None) -> Markup:
        """Names beside their marks, in order of precedence, and if possible on the side that `away` points from.

        One that would cover a mark or another name is left out.
        """
        taken = np.hstack([pixels - 3, pixels + 3])
        parts = []
        for index, ((x, y), name) in enumerate(zip(pixels.tolist(), names, strict=True)):
            if not name:
                continue
            words = name if len(name) <= _LONGEST_LABEL else name[: _LONGEST_LABEL - 1] + "\N{HORIZONTAL ELLIPSIS}"
            width = sum(10 if ord(letter) > 0x2E7F else LETTER for letter in words)
            for across, down in _SIDES if away is None else _SIDES[np.argsort(_SIDES @ away[index], kind="stable")]:
                left, top = x + across * (4 + width / 2) - width / 2, y + down * (9 if across else 11) - 5
                box = np.array([[left, top], [left + width, top + 10]])
                covers = ((box[0] < taken[:, 2:]) & (box[1] > taken[:, :2])).all(axis=1)
                if self.frame.holds(box).all() and not covers.any():
                    taken = np.vstack([taken, box.ravel()])
                    parts.append(svg.text(x + 4 * across, top + 8.5, words, f"{css} {_ANCHORS[across]}"))
                    break
        return svg.NOTHING.join(parts)


@lru_cache(maxsize=4)
def _geography(extent: Extent, frame: Frame, filled: bool) -> Markup:
    if not extent.shows_coasts:
        return svg.NOTHING
    system = extent.projection
    rim = np.array(np.meshgrid(np.linspace(*extent.x, 9), np.linspace(*extent.y, 9))).reshape(2, -1).T
    if system is not None:
        rim = system.to_geodetic(rim)[:, :2]
        if not np.isfinite(rim).all():
            return svg.NOTHING
        rim[:, 0] = wrapped(rim[:, 0], rim[len(rim) // 2, 0])
    margin = np.ptp(rim, axis=0) / 20
    (west, south), (east, north) = rim.min(axis=0) - margin, rim.max(axis=0) + margin

    def place(degrees: Floats) -> Floats:
        points = degrees if system is None else system.from_geodetic(degrees)
        return frame.place(points[:, 0], points[:, 1])

    return geography.drawn(frame, (west, south, east, north), place, filled=filled)


def locator(extent: Extent) -> Figure | None:
    """Where an area lies that is too small for coasts of its own; None if it has them, or has no place."""
    if extent.shows_coasts or (extent.unit is not None and extent.projection is None):
        return None
    centre = np.mean([extent.x, extent.y], axis=1)[None]
    centre = centre if extent.projection is None else extent.projection.to_geodetic(centre)[:, :2]
    lon, lat = centre[0].tolist()
    if not abs(lat) < 85:
        return None
    for tall in _LOCATOR_DEGREES:
        wide = min(1.4 * tall / math.cos(math.radians(lat)), 180)
        around = Extent((lon - wide, lon + wide), (max(lat - tall, -90), min(lat + tall, 90)))
        if len(geography.outlines("land", (around.x[0], around.y[0], around.x[1], around.y[1])).points) > 200:
            break
    sheet = Map.of(around, narrow=True)
    picture = sheet.picture("Location", svg.triangles(sheet.place(centre), "held"))
    return Figure("Location", picture, f"The marks are at {latitude(lat, 3)} {longitude(lon, 3)}.", narrow=True)


def _moved(content: Markup, x: float, y: float) -> Markup:
    return content and svg.element("g", content, transform=f"translate({x:.1f} {y:.1f})")


def longitude(degrees: float, places: int) -> str:
    degrees = round(wrapped(degrees), places)
    return f"{abs(degrees):.{places}f}°{'' if degrees % 180 == 0 else 'E' if degrees > 0 else 'W'}"


def latitude(degrees: float, places: int) -> str:
    degrees = round(degrees, places)
    return f"{abs(degrees):.{places}f}°{'' if degrees == 0 else 'N' if degrees > 0 else 'S'}"


def cells(pixels: Floats, size: float) -> Indices:
    """Each mark's square of `size` pixels, numbered from 0. The marks must lie in the frame."""
    column, row = (pixels // size).astype(np.intp).T
    return np.asarray(np.unique(row * (1 << 20) + column, return_inverse=True)[1])


def one_per_cell(pixels: Floats, size: float, precedence: Floats | None = None) -> Indices:
    """In each square, the mark of highest precedence, or else the one nearest its centre."""
    if precedence is None:
        precedence = -np.linalg.norm(pixels % size - size / 2, axis=1)
    order = np.argsort(-precedence, kind="stable")
    return np.sort(order[np.unique(cells(pixels, size)[order], return_index=True)[1]])


def spacing(pixels: Floats, frame: Frame) -> float:
    """Pixels between marks, had they been spread evenly over the frame."""
    return math.sqrt(frame.width * frame.height / max(len(pixels), 1))


def mark_dots(pixels: Floats, css: str = "mark") -> Markup:
    """Every mark, smaller and fainter the more there are."""
    if len(pixels) <= 200:
        return svg.dots(pixels, 4, css)
    if len(pixels) <= 5000:
        return svg.dots(pixels, 2, f"{css} many")
    return svg.dots(np.unique((pixels / 2).round() * 2, axis=0), 1.5, f"{css} crowd")
