"""Maps of an adjusted network: its marks, observations and error ellipses, and the precision of its heights."""

from collections import defaultdict
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Self

import numpy as np
from markupsafe import Markup
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from gridforge._support.arrays import Floats, Indices, Mask
from gridforge.geodesy import area
from gridforge.network.model.observation_types import BASELINE, ObservationType
from gridforge.network.results.result import Adjustment
from gridforge.network.solve.ellipsoid_or_plane import space_of
from gridforge.report.html import maps, svg
from gridforge.report.html.colours import Classes
from gridforge.report.html.frame import Figure, curve_symbol, length, round_down
from gridforge.report.html.maps import Extent, Map

_LINES = {
    "gnss": "GNSS baseline",
    "sight": "distance or angle",
    "level": "levelling",
    "flagged": "flagged observation",
}
_STYLES = dict.fromkeys(BASELINE, "gnss") | {ObservationType.LEVEL: "level"}
_SIGHT = attrgetter("at", "to", "backsight", "type", "flagged")
_MOST_LINES = 40_000
"""Of each style. More than this only fill the frame."""
_LONGEST_LINE_PIXELS = 1000.0
_MOST_LABELLED = 160
_MOST_ELLIPSES = 300
_LARGEST_ELLIPSE = 3.0
"""In multiples of an ordinary large one."""
_DETAILS = "ABCD"
_CROWDED_PIXELS = 10
_WIDEST_GROUP_PIXELS = 130
_FEW_HEIGHTS = 20
"""The table of coordinates shows this many as well as a map would."""
_ORIGIN = np.zeros((1, 2))


@dataclass(frozen=True, eq=False)
class _Plan:
    """The marks that have a position. Sigmas are NaN where not known."""

    ids: list[str]
    points: Floats
    """Degrees, or a local network's metres to the east and north."""
    unit: float | None
    """As `Extent` has it."""
    ellipses: Floats
    """(n, 3): the semi-axes in metres, and the bearing."""
    sigma_height: Floats
    held: Mask
    flagged: Mask
    """By an observation of that mark alone."""
    lines: dict[str, Indices]
    """Pairs of marks, by style."""

    @classmethod
    def of(cls, result: Adjustment) -> Self | None:
        local = result.is_local
        placed = [s for s in result.stations if (s.east if local else s.lon) is not None]
        if not placed:
            return None
        points = np.array([(s.east, s.north) if local else (s.lon, s.lat) for s in placed], dtype=float)
        if local:
            points = space_of(result.crs).from_plan(points)
        else:
            points[:, 0] = area.eastward(points[:, 0], area.around(points[:, 0], points[:, 1]))
        numbers = np.array(
            [(s.ellipse_major, s.ellipse_minor, s.ellipse_bearing, s.sigma_height) for s in placed], dtype=float
        )
        index = {station.id: number for number, station in enumerate(placed)}
        lines, flagged = _observed_lines(result, index)
        return cls(
            ids=list(index),
            points=points,
            unit=1.0 if local else None,
            ellipses=numbers[:, :3],
            sigma_height=numbers[:, 3],
            held=np.array([bool(station.fixed) for station in placed]),
            flagged=flagged,
            lines=lines,
        )


def _observed_lines(result: Adjustment, index: dict[str, int]) -> tuple[dict[str, Indices], Mask]:
    """`_Plan.lines` and `_Plan.flagged`, for the marks that `index` numbers."""
    pairs: dict[str, set[tuple[int, int]]] = defaultdict(set)
    flagged = np.zeros(len(index), dtype=bool)
    for at, to, backsight, kind, is_flagged in set(map(_SIGHT, result.observations)):
        if at in index:
            style = "flagged" if is_flagged else _STYLES.get(kind, "sight")
            flagged[index[at]] |= is_flagged and to is None
            pairs[style].update((index[at], index[end]) for end in (to, backsight) if end in index)
    return {style: np.unique(np.sort(list(pairs[style])), axis=0) for style in _LINES if pairs[style]}, flagged


def network_figures(result: Adjustment) -> list[Figure]:
    """None at all for a levelling network with no positions."""
    plan = _Plan.of(result)
    if plan is None:
        return []
    sheet = Map.of(Extent.around(plan.points, plan.unit), narrow=False, tallest=380 if len(plan.ids) <= 60 else 600)
    details = dict(zip(_DETAILS, _crowded_extents(plan, sheet), strict=False))
    whole = _network(plan, "The network", sheet, details)
    if missing := len(result.stations) - len(plan.ids):
        whole = replace(whole, caption=f"{whole.caption} Not drawn, having no position: {missing:,}.")
    figures = [whole]
    for letter, extent in details.items():
        figures.append(replace(_network(plan, f"Detail {letter}", Map.of(extent, narrow=True), {}), legend=()))
    if np.sum(plan.sigma_height > 0) > (_FEW_HEIGHTS if (plan.ellipses[:, 0] > 0).any() else 0):
        figures.append(_heights(plan, Map.of(sheet.extent, narrow=False)))
    return [*figures, *filter(None, [maps.locator(sheet.extent)])]


def _crowded_extents(plan: _Plan, sheet: Map) -> list[Extent]:
    """Around the largest groups of marks that lie too close to tell apart, if those are much of the network."""
    pixels = sheet.place(plan.points)
    # Marks in one small square count as one, which bounds the number of close pairs.
    squares, square = np.unique(pixels // 3, axis=0, return_inverse=True)
    pairs = KDTree(squares * 3).query_pairs(_CROWDED_PIXELS, output_type="ndarray")
    graph = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(squares),) * 2)
    group = connected_components(graph, directed=False)[1][square.ravel()]
    sizes = np.bincount(group)
    groups = [group == label for label in np.argsort(-sizes, kind="stable")[: len(_DETAILS)] if sizes[label] >= 4]
    groups = [members for members in groups if 0 < np.ptp(pixels[members], axis=0).max() < _WIDEST_GROUP_PIXELS]
    if sum(members.sum() for members in groups) < 0.15 * len(pixels):
        return []
    return [Extent.around(plan.points[members], plan.unit, thinnest=0.9) for members in groups]


def _network(plan: _Plan, title: str, sheet: Map, details: dict[str, Extent]) -> Figure:
    pixels = sheet.place(plan.points)
    inside = sheet.frame.holds(pixels)
    layers = [_lines(plan, pixels, inside)]
    legend = [(curve_symbol(f"link {style}"), _LINES[style]) for style in plan.lines]
    ellipses, key, caption = _ellipses(plan, sheet, pixels, inside)
    layers += [ellipses, maps.mark_dots(pixels[inside & ~plan.held])]
    legend.append((maps.mark_dots(_ORIGIN), "adjusted mark"))
    for which, symbol, css, meaning in (
        (plan.held, svg.triangles, "held", "mark held in position or height"),
        (plan.flagged, svg.crosses, "flag", "flagged observation of one mark"),
    ):
        if (inside & which).any():
            layers.append(symbol(pixels[inside & which], css))
            legend.append((symbol(_ORIGIN, css), meaning))
    layers += [_box(sheet, letter, extent) for letter, extent in details.items()]
    if inside.sum() <= _MOST_LABELLED:
        named = np.append(np.flatnonzero(inside & plan.held), np.flatnonzero(inside & ~plan.held))
        # Marks in a box are named in its enlargement.
        boxed = np.zeros(len(pixels), dtype=bool)
        for extent in details.values():
            boxed |= extent.holds(plan.points)
        layers.append(sheet.labels(pixels[named], ["" if boxed[index] else plan.ids[index] for index in named]))
    if details:
        caption += " Lettered boxes are enlarged below, each with its own scales."
    return Figure(title, sheet.picture(title, *layers, key=key), caption, legend, sheet.narrow)


def _box(sheet: Map, letter: str, extent: Extent) -> Markup:
    corners = sheet.frame.place(np.array(extent.x), np.array(extent.y))
    (left, bottom), (right, top) = corners + np.array([[-3, 3], [3, -3]])
    outline = svg.element("rect", css="border box", x=left, y=top, width=right - left, height=bottom - top)
    return outline + svg.text(left - 2, top, letter, "label rank end")


def _lines(plan: _Plan, pixels: Floats, inside: Mask) -> Markup:
    near = {style: pairs[inside[pairs].any(axis=1)] for style, pairs in plan.lines.items()}
    count = sum(map(len, near.values()))
    parts = []
    for style, pairs in near.items():
        drawn = pairs[:: 1 + len(pairs) // _MOST_LINES]
        start, end = pixels[np.where(inside[drawn[:, :1]], drawn, drawn[:, ::-1]).T]
        # From an enlargement, a line may run for millions of pixels.
        share = _LONGEST_LINE_PIXELS / np.maximum(
            np.linalg.norm(end - start, axis=1, keepdims=True), _LONGEST_LINE_PIXELS
        )
        parts.append(svg.segments(start, start + share * (end - start), _line_css(style, len(pairs), count)))
    return svg.NOTHING.join(parts)


def _line_css(style: str, own_count: int, total_count: int) -> str:
    """The more lines there are, the thinner they are drawn."""
    if style == "flagged":
        return "link flagged many" if own_count > 30 else "link flagged"
    if total_count > 5000:
        return f"link {style} crowd"
    return f"link {style} many" if total_count > 200 else f"link {style}"


def _ellipses(plan: _Plan, sheet: Map, pixels: Floats, inside: Mask) -> tuple[Markup, Markup, str]:
    """The ellipses, their key, and a caption."""
    drawn = np.flatnonzero(inside & (plan.ellipses[:, 0] > 0))
    if not len(drawn):
        return svg.NOTHING, svg.NOTHING, "No position here was adjusted, so there are no error ellipses."
    caption = "Standard error ellipses (39%), at the key's scale."
    if not sheet.narrow:
        caption += " Multiply their axes by 2.45 for 95%."
    if len(drawn) > _MOST_ELLIPSES:
        cell = maps.spacing(pixels[:_MOST_ELLIPSES], sheet.frame)
        drawn = drawn[maps.one_per_cell(pixels[drawn], cell, plan.ellipses[drawn, 0])]
        caption += " Only the largest in each neighbourhood is drawn."
    major, minor, bearing = np.nan_to_num(plan.ellipses[drawn]).T
    usual = max(float(np.quantile(major, 0.9, method="lower")), 1e-5)
    size = float(np.clip(0.2 * maps.spacing(pixels[drawn], sheet.frame), 8, 30))
    scale, cut = size / np.maximum(usual, major / _LARGEST_ELLIPSE), major > _LARGEST_ELLIPSE * usual
    if cut.any():
        caption += " Dashed ellipses are larger than drawn."
    # An ellipse with an axis of nothing would be drawn as a stray line, or not at all.
    axes = np.maximum([major * scale, minor * scale], 0.3)
    shapes = [
        svg.ellipses(pixels[drawn][which], axes[0, which], axes[1, which], bearing[which], css)
        for which, css in ((~cut, "ellipse"), (cut, "ellipse dashed"))
    ]
    metres = round_down(usual * 45 / size)
    across = metres * size / usual
    key = svg.polyline(np.array([[-across, -5], [-across, 0], [0, 0], [0, -5]]), "scale ellipse-key")
    key += svg.text(-across - 5, 1, f"ellipses: {length(metres)}", "end")
    return svg.NOTHING.join(shapes), key, caption


def _heights(plan: _Plan, sheet: Map) -> Figure:
    pixels = sheet.place(plan.points)
    drawn = np.flatnonzero(plan.sigma_height > 0)
    drawn = drawn[maps.one_per_cell(pixels[drawn], 3, plan.sigma_height[drawn])]
    sigma = plan.sigma_height[drawn]
    classes = Classes.growing(sigma)
    diameter = float(np.clip(0.4 * maps.spacing(pixels[drawn], sheet.frame), 3.8, 11))
    layers, legend = [classes.dots(pixels[drawn], sigma, diameter)], []
    if (held := plan.sigma_height == 0).any():
        layers.append(svg.triangles(pixels[held], "held"))
        legend.append((svg.triangles(_ORIGIN, "held"), "height held"))
    title = "Precision of the heights"
    picture = sheet.picture(title, *layers, classes=classes)
    return Figure(title, picture, "One standard deviation. Where marks overlap, the largest shows.", legend)
