"""SVG elements. Lengths are pixels with y downward, and `css` names classes in report.css.

Many shapes of one style make one path, which keeps the file small and quick to print.
"""

from collections.abc import Iterable

import numpy as np
from markupsafe import Markup, escape

from gridforge._support.arrays import Floats

NOTHING = Markup()


def element(name: str, *children: str, css: str | None = None, **attributes: str | float | None) -> Markup:
    """Children and attributes are escaped, unless they are Markup already. `font_size` stands for `font-size`."""
    listed = "".join(
        f' {key.replace("_", "-")}="{escape(f"{value:z.1f}" if isinstance(value, float) else value)}"'
        for key, value in {"class": css, **attributes}.items()
        if value is not None
    )
    return Markup(f"<{name}{listed}>{NOTHING.join(children)}</{name}>")


def text(x: float, y: float, words: str, css: str | None = None) -> Markup:
    return element("text", words, css=css, x=x, y=y)


def _path(pattern: str, rows: Floats, css: str, **attributes: str | float | None) -> Markup:
    rows = rows[np.isfinite(rows).all(axis=1)]
    if not len(rows):
        return NOTHING
    # Browsers lose a path whose coordinates overflow, and a gross blunder can lie anywhere.
    numbers = (rows.clip(-1e6, 1e6).round(1) + 0.0).tolist()
    return element("path", css=css, d="".join(pattern.format(*row) for row in numbers), **attributes)


def segments(start: Floats, end: Floats, css: str) -> Markup:
    return _path("M{:g} {:g} {:g} {:g}", np.hstack([start, end]), css)


def line(x1: float, y1: float, x2: float, y2: float, css: str) -> Markup:
    return segments(np.array([[x1, y1]]), np.array([[x2, y2]]), css)


def polyline(points: Floats, css: str) -> Markup:
    return _path("M" + "{:g} {:g} " * len(points), points.reshape(1, -1), css)


def traced(lines: Iterable[Floats], css: str) -> Markup:
    """Long lines in few bytes: steps of whole half pixels."""
    steps = (np.diff((2 * line).round().astype(int), axis=0, prepend=0).ravel().tolist() for line in lines)
    path = "".join(f"M{x} {y}l{' '.join(map(str, rest))}" for x, y, *rest in steps).replace(" -", "-")
    return element("path", css=css, d=path, transform="scale(.5)") if path else NOTHING


def dots(points: Floats, diameter: float, css: str = "", colour: str | None = None) -> Markup:
    return _path("M{:g} {:g}h0", points, f"dots {css}".strip(), stroke_width=diameter, stroke=colour)


def triangles(points: Floats, css: str) -> Markup:
    return _path("M{:g} {:g}m0-5.5 5 8.5h-10z", points, css)


def squares(points: Floats, css: str) -> Markup:
    return _path("M{:g} {:g}m-3-3h6v6h-6z", points, css)


def crosses(points: Floats, css: str) -> Markup:
    return _path("M{:g} {:g}m-3-3 6 6m-6 0 6-6", points, css)


def arrows(start: Floats, step: Floats, css: str) -> Markup:
    """The tip is at `start + step` exactly, so that an arrow can be measured against its key."""
    shaft = step[:, 0] + 1j * step[:, 1]
    tip = start[:, 0] + 1j * start[:, 1] + shaft
    barb = shaft * np.minimum(0.4, 5 / np.maximum(np.abs(shaft), 1e-9))
    corners = np.column_stack([tip - shaft, tip, tip - barb * np.exp(0.4j), tip, tip - barb * np.exp(-0.4j)])
    return _path("M{:g} {:g} {:g} {:g}M{:g} {:g} {:g} {:g} {:g} {:g}", corners.view(np.float64), css)


def ellipses(centres: Floats, major: Floats, minor: Floats, bearing: Floats, css: str) -> Markup:
    """Semi-axes, and the major one's degrees clockwise from the top of the page."""
    reach = major[:, None] * np.column_stack([np.sin(np.radians(bearing)), -np.cos(np.radians(bearing))])
    rows = np.column_stack([centres - reach, centres + reach, major, minor, bearing - 90])
    return _path("M{0:g} {1:g}A{4:g} {5:g} {6:g} 0 1 {2:g} {3:g}A{4:g} {5:g} {6:g} 0 1 {0:g} {1:g}z", rows, css)
