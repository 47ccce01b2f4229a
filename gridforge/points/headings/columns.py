"""Which column of a table plays which role."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from typing import Self

from gridforge._support.wording import counted, listed, quoted
from gridforge.errors import InputError
from gridforge.geodesy.crs import CrsKind, System
from gridforge.geodesy.headings import OWN_NAMES, Heading, Rank, Side, own_heading, read_header, read_heading
from gridforge.points.headings.extras import Extra, find_extras
from gridforge.tables.angle_columns import angle_parts
from gridforge.tables.numerals import is_value, readings
from gridforge.tables.options import DESCRIPTION
from gridforge.tables.table import Table

LOCAL_TAGS = frozenset(["local", "site", "mine", "plant", "project"])
"""Headings such as `Local E` belong to the side that is a site grid, or else to the source."""
_HIGHEST_GROUND = 2e4
_PLANE = (("east", "north"), ("x", "y"))
_SPELLINGS: dict[CrsKind, tuple[tuple[str, ...], ...]] = {
    CrsKind.GEOGRAPHIC: (("lon", "lat"), ("x", "y")),
    CrsKind.PROJECTED: _PLANE,
    CrsKind.LOCAL: _PLANE,
    CrsKind.GEOCENTRIC: (("x", "y", "z"),),
}


def opposite(side: Side) -> Side:
    return "target" if side == "source" else "source"


@dataclass(frozen=True)
class Columns:
    """The columns of a table that mean something, each on its side if that can be told."""

    table: Table
    headings: tuple[Heading, ...]
    on_plane: bool = True
    """Whether x and y may be an easting and a northing, going by the CRSs."""
    extras: Mapping[Extra, int] = field(default_factory=dict)
    """The columns of what the job asked for beside the coordinates."""

    @classmethod
    def of(
        cls, table: Table, given: Mapping[str, str], systems: Mapping[Side, System], extras: tuple[Extra, ...] = ()
    ) -> Self:
        """Read the header. `given` overrides it, and the names of `systems` place headings such as `lat_nad27`."""
        if not table.header and not given:
            raise InputError(
                f"{table.origin} has no header that names its {counted(table.width, 'column')}. "
                "Add one, or name them in order, "
                "as in --columns id,source_lon,source_lat,target_lon,target_lat (`-` skips one), or --columns PNEZD."
            )
        columns = {name: _given_column(table, name, text) for name, text in given.items() if name != DESCRIPTION}
        further = find_extras(table, extras, columns)
        own = [name for name in columns if all(name != extra.name for extra in extras)]
        named = [own_heading(columns[name], _own_name(name), Rank.GIVEN) for name in own]
        _refuse_reuse(table, named)
        taken = {*columns.values(), *further.values()}
        headings = named + _without_angle_parts(table, [h for h in read_header(table.header) if h.column not in taken])
        sided = tuple(replace(h, side=h.side or _side_by_tag(h, headings, systems)) for h in headings)
        return cls(table, sided, not systems or any(system.is_plane for system in systems.values()), further)

    def having(self, quantity: str) -> list[Heading]:
        return [heading for heading in self.headings if heading.quantity == quantity]

    def filled(self, quantity: str) -> list[Heading]:
        return [heading for heading in self.having(quantity) if self.table.first(heading.column)]

    def id_column(self) -> int | None:
        """The best-named id column, or else a first column of text that is nothing else."""
        if named := self.filled("id"):
            return min(named, key=lambda heading: (heading.rank, heading.column)).column
        first = self.table.first(0)
        is_free = self.table.header and all(heading.column for heading in self.headings) and all(self.extras.values())
        if is_free and first and (first.isdigit() or not is_value(first)):
            names = self.table.text(0)
            return 0 if all(names) and len(set(names)) > 0.9 * len(names) else None
        return None

    def position(self, side: Side, system: System, other: System | None = None) -> tuple[Heading, ...] | None:
        """A side's coordinate columns. `other` is the other side's CRS, if this file must give that side too."""
        contested = self._spelling(opposite(side), other) if other else ()
        spelling = self._spelling(side, system)
        found = tuple(self._pick(self.having(name), side, name, shared=name in contested) for name in spelling)
        return tuple(filter(None, found)) if found and all(found) else None

    def height(self, side: Side, prefer: str, *, shared: bool, beside: tuple[Heading, ...] = ()) -> Heading | None:
        """A side's height column. `prefer` is the surface, ellipsoid or geoid, that it should be counted from.

        If `shared`, the other side needs a height too. `beside` are the columns used for positions.
        """
        thirds = [h for h in self.filled("z") if h not in beside and not self._is_ecef(h)]
        heights = self.filled("height") or thirds
        if not any(heading.side == side for heading in heights):
            # A scan has x, y and z, where the other side has a height.
            heights = [*heights, *(h for h in thirds if h.side == side)]
        if not any(heading.side == side for heading in heights):
            heights = _sided_by_surface(heights, side, prefer, shared)
        elif any(heading.side == side and heading.surface == prefer for heading in heights):
            heights = [h for h in heights if h.rank <= Rank.OWN_NAME or h.surface == prefer]
        return self._pick(heights, side, "height", shared=shared)

    def not_found(self, names: str, cause: str = "") -> InputError:
        """The error for columns that are needed and were not recognised."""
        header = listed([quoted(text, 24) for text in self.table.header if text], most=12)
        has = f"Its headings are {header}." if header else f"It has {self.table.width} columns and no header."
        return InputError(
            f"{self.table.origin}: cannot tell which columns hold {names}{cause}. {has} "
            "Rename them, or say which is which with --column NAME=HEADER."
        )

    def _spelling(self, side: Side, system: System) -> tuple[str, ...]:
        """The quantities in which the file gives this side: east and north, say, or x and y."""

        def rank(names: tuple[str, ...]) -> tuple[bool, bool]:
            found = [h for name in names for h in self.having(name) if h.side != opposite(side)]
            return not any(h.rank is Rank.GIVEN for h in found), not any(h.side for h in found)

        usable = [h for h in self.headings if h.side != opposite(side)]
        if system.kind is not CrsKind.GEOCENTRIC:
            usable = [h for h in usable if not self._is_ecef(h)]
        whole = [names for names in _SPELLINGS[system.kind] if set(names) <= {h.quantity for h in usable}]
        return min(whole, key=rank, default=())

    def _is_ecef(self, heading: Heading) -> bool:
        """Whether this is one of an x, y and z that put the first mark on the Earth's surface."""
        trio = {h.quantity: h for h in self.headings if h.quantity in ("x", "y", "z") and _same_group(h, heading)}
        if heading not in trio.values() or len(trio) < 3 or heading.rank is Rank.GIVEN:
            return False
        x, y, z = (max(readings(self.table.first(trio[name].column)).values(), default=0.0) for name in "xyz")
        # A northing can be an Earth radius long too, and then only what else is known tells z from a height.
        has_height = any(_same_group(h, heading) for h in self.having("height"))
        return 6.33e6 < math.hypot(x, y, z) < 6.4e6 and (abs(z) > _HIGHEST_GROUND or has_height or not self.on_plane)

    def _pick(self, headings: list[Heading], side: Side, name: str, *, shared: bool) -> Heading | None:
        candidates = [heading for heading in headings if heading.side == side]
        free = [heading for heading in headings if heading.side is None]
        if not shared:
            candidates += [heading for heading in free if heading.rank is Rank.GIVEN]
        if not candidates and (not shared or any(heading.side for heading in headings)):
            candidates = [heading for heading in free if not heading.tag] or free
        best = best_named(candidates)
        if len(best) > 1:
            labels = listed([f"{quoted(self.table.label(h.column))} (number {h.column + 1})" for h in best])
            raise InputError(
                f"{self.table.origin}: columns {labels} could each be {side}_{name}. "
                f"Say which, as in --column {side}_{name}={best[0].column + 1}."
            )
        return best[0] if best else None


def best_named(candidates: list[Heading]) -> list[Heading]:
    """Those that name their quantity most plainly. A rover's export gives its base station's coordinates too."""

    def order(heading: Heading) -> tuple[bool, Rank, bool]:
        return heading.tag.startswith("base"), heading.rank, bool(heading.tag)

    return [heading for heading in candidates if order(heading) == min(map(order, candidates))]


def _without_angle_parts(table: Table, headings: list[Heading]) -> list[Heading]:
    """In `Lat D, Lat M, Lat S`, only the first is a latitude."""
    parts: set[int] = set()
    for heading in headings:
        if heading.quantity in ("lon", "lat") and heading.column not in parts:
            parts.update(angle_parts(table, heading.column, "lon" if heading.quantity == "lon" else "lat"))
    return [heading for heading in headings if heading.column not in parts]


def _same_group(one: Heading, other: Heading) -> bool:
    return (one.side, one.tag) == (other.side, other.tag)


def _sided_by_surface(heights: list[Heading], side: Side, prefer: str, shared: bool) -> list[Heading]:
    """Let `h` beside `H`, or `height` beside `orthometric_height`, decide between columns that name no side."""
    free = [heading for heading in heights if heading.side is None]
    if len({heading.surface for heading in free}) < 2 or (not shared and any(h.rank is Rank.GIVEN for h in free)):
        return heights
    ours = [h for h in free if h.surface == prefer] or [h for h in free if not h.surface]
    return [replace(heading, side=side) for heading in ours]


def _side_by_tag(heading: Heading, headings: list[Heading], systems: Mapping[Side, System]) -> Side | None:
    if heading.tag in ("0", "1", "2"):
        return _side_by_number(heading, headings)
    if heading.tag in LOCAL_TAGS and len(systems) == 2 and not any(other.side for other in headings):
        on_site = [side for side, system in systems.items() if system.kind is CrsKind.LOCAL]
        return "target" if on_site == ["target"] else "source"
    # With one CRS to go by, that of an inverse transformation may be the source's: it cannot place a height.
    if len(heading.tag) < 2 or (heading.quantity == "height" and "source" not in systems):
        return None
    sides = [side for side, system in systems.items() if any(heading.tag in name for name in _names(system))]
    return sides[0] if len(sides) == 1 else None


def _side_by_number(heading: Heading, headings: list[Heading]) -> Side:
    """`lon1` is the source beside `lon2`, and the target beside `lon0` or `lon`."""
    tags = {other.tag for other in headings if other.quantity == heading.quantity}
    if heading.tag == "1":
        return "target" if "2" not in tags and tags & {"", "0"} else "source"
    return "source" if heading.tag == "0" else "target"


def _names(system: System) -> list[str]:
    base = system.horizontal.geodetic_crs
    names = [system.label, base.name if base else ""]
    return [re.sub(r"[\W_]", "", name.lower()) for name in names]


def _own_name(name: str) -> str:
    plain = re.sub(r"[\s-]+", "_", name.strip().lower())
    if plain in OWN_NAMES:
        return plain
    meant = read_heading(0, name)
    if meant and not meant.tag and not meant.reversed_sign:
        orthometric = meant.surface == "geoid" and meant.quantity == "height" and not meant.side
        plain = "orthometric_height" if orthometric else "_".join(filter(None, (meant.side, meant.quantity)))
        if plain in OWN_NAMES:
            return plain
    near = get_close_matches(plain, OWN_NAMES, n=1)
    advice = f"Did you mean {near[0]}?" if near else "Use a name such as id, source_lon, target_north, height or sigma."
    raise InputError(f"{quoted(name)} is not a column name that --column and --columns know. {advice}")


def find_column(table: Table, text: str) -> int | None:
    """The column with this heading, or with it in another case or with a unit, or else with this number."""
    text = " ".join(text.split())
    folded = [heading.casefold() for heading in table.header]
    unitless = [re.sub(r"\s*[(\[].*", "", heading) for heading in folded]
    for wanted, headings in ((text, list(table.header)), (text.casefold(), folded), (text.casefold(), unitless)):
        matches = [column for column, heading in enumerate(headings) if heading == wanted]
        if len(matches) == 1:
            return matches[0]
        if len(matches) > 1:
            numbers = listed([column + 1 for column in matches])
            raise InputError(f"{table.origin}: columns {numbers} are headed {quoted(text)}. Give --column a number.")
    return int(text) - 1 if re.fullmatch(r"[0-9]{1,6}", text) and 1 <= int(text) <= table.width else None


def _given_column(table: Table, name: str, text: str) -> int:
    column = find_column(table, text)
    if column is None:
        headings = listed([quoted(heading, 24) for heading in table.header], most=12)
        choice = f"a number from 1 to {table.width}" + (f", or one of {headings}" if headings else "")
        raise InputError(f"{table.origin} has no column {quoted(text)} to use as {name}. Give {choice}.")
    return column


def _refuse_reuse(table: Table, named: list[Heading]) -> None:
    coordinates = [heading.column for heading in named if not heading.quantity.startswith("sigma")]
    if twice := [column for column in coordinates if coordinates.count(column) > 1]:
        raise InputError(
            f"{table.origin}: column {table.label(twice[0])} is given two names. Give each its own column."
        )
