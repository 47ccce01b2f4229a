"""A CRS as gridforge needs it: its kind, its units, and PROJ's way between it and Greenwich degrees."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pyproj import CRS, Geod, Transformer
from pyproj.exceptions import CRSError, ProjError

from gridforge._support.arrays import Floats
from gridforge._support.process import caught_warnings
from gridforge.errors import InputError
from gridforge.geodesy.epochs import HOW_TO_WRITE, decimal_year, epoch_text
from gridforge.geodesy.units import FEET, LENGTH_UNITS, US_FEET, unit_named

type CrsLike = str | int | CRS
"""A code, WKT or a PROJ string; a pyproj CRS; or the word `local`, alone or with a unit as in `local:ft`."""

DEGREES_TO_RADIANS = "+proj=unitconvert +xy_in=deg +xy_out=rad"
RADIANS_TO_DEGREES = "+proj=unitconvert +xy_in=rad +xy_out=deg"

_SITE_GRID = (
    'ENGCRS["Local site grid",EDATUM["Site datum"],CS[Cartesian,2],'
    'AXIS["easting (E)",east],AXIS["northing (N)",north],LENGTHUNIT["metre",1]]'
)
_SITE_HEIGHT = (
    'VERTCRS["Local site height",VDATUM["Site datum"],CS[vertical,1],AXIS["height (H)",up],LENGTHUNIT["metre",1]]'
)
_UNIT_NAMES = {1: "metre", 0.01: "centimetre", 0.001: "millimetre", FEET.size: "foot", US_FEET.size: "US survey foot"}
_ALONG = {"east": 1, "west": 1, "north": 2, "south": 2}


class CrsKind(StrEnum):
    GEOGRAPHIC = "geographic"
    PROJECTED = "projected"
    GEOCENTRIC = "geocentric"
    LOCAL = "local"


class UnknownCrsError(InputError):
    """PROJ cannot make a CRS of what was given."""


def parse_crs(value: Any, role: str = "CRS", *, vertical: bool = False) -> CRS:
    """Anything that pyproj takes, or the word `local` for a site's own grid (or `vertical` datum)."""
    if isinstance(value, str) and value.strip().lower().partition(":")[0] == "local":
        return _local(value.strip().lower(), role, vertical=vertical)
    try:
        with caught_warnings():
            crs = CRS.from_user_input(value)
            # pyproj's subclasses, such as ProjectedCRS, fail in their own to_2d and to_3d.
            return crs if type(crs) is CRS else CRS(crs.to_wkt())
    except CRSError, ValueError, TypeError:
        raise UnknownCrsError(
            f"PROJ does not know the {role} {str(value)[:120]!r}. Give a code such as "
            f"{'EPSG:5711' if vertical else 'EPSG:4326'}, WKT or a PROJ string."
        ) from None


def split_epoch(value: Any, role: str = "CRS") -> tuple[Any, float | None]:
    """A CRS as it was given, and any epoch that followed it after `@`."""
    # In a PROJ string, @ marks an optional grid.
    match = re.fullmatch(r"([^=]+?)\s*@\s*([^\]\"]*?)\s*", value) if isinstance(value, str) else None
    if match is None:
        return value, None
    if (epoch := decimal_year(match[2])) is None:
        raise InputError(f"The epoch of the {role} {value[:120]!r} cannot be read. {HOW_TO_WRITE}")
    return match[1], epoch


def _local(text: str, role: str, *, vertical: bool) -> CRS:
    """`local` is in metres. A unit may follow, and after that another for heights, as in `local:mm,m`."""
    if text == "local":
        return CRS(_SITE_HEIGHT if vertical else _SITE_GRID)
    units = [unit_named(name) for name in text.removeprefix("local:").split(",")]
    sizes = [unit.size for unit in units if unit and not unit.is_angle]
    if len(sizes) != len(units) or len(units) > 2:
        raise InputError(f"The {role} is {text[:60]!r}. After `local:` give a unit: {', '.join(LENGTH_UNITS)}.")
    if vertical:
        return CRS(_SITE_HEIGHT.replace('LENGTHUNIT["metre",1]', _length_unit(sizes[-1])))
    return site_grid(sizes[0], sizes[-1])


def site_grid(unit: float = 1.0, height_unit: float | None = None) -> CRS:
    """A site's own grid, from the metres in its units. With no unit for heights, it has no axis for them."""
    if (unit, height_unit) == (1, None):
        return CRS(_SITE_GRID)
    axes = [("easting (E)", "east", unit), ("northing (N)", "north", unit), ("height (H)", "up", height_unit)]
    listed = [f'AXIS["{name}",{way},{_length_unit(size)}]' for name, way, size in axes if size]
    name = f"Local site grid ({_UNIT_NAMES.get(unit, f'units of {unit:g} m')})"
    return CRS(f'ENGCRS["{name}",EDATUM["Site datum"],CS[Cartesian,{len(listed)}],{",".join(listed)}]')


def _length_unit(size: float) -> str:
    return f'LENGTHUNIT["{_UNIT_NAMES.get(size, "site unit")}",{size!r}]'


@contextmanager
def offering_local(meaning: str) -> Iterator[None]:
    """Within this context, the message for an unknown CRS adds that `local` may be given."""
    try:
        yield
    except UnknownCrsError as error:
        raise InputError(f"{error} For {meaning}, give `local`.") from None


def unbound(crs: CRS) -> CRS:
    """The CRS without any +towgs84 or grid attached to it."""
    return crs.source_crs if crs.is_bound and crs.source_crs is not None else crs


def metres_per_height_unit(vertical: CRS) -> float:
    """Metres upward in one unit of a vertical CRS: negative for depths."""
    axis = vertical.axis_info[-1]
    return float(axis.unit_conversion_factor) * (-1 if axis.direction == "down" else 1)


def pipeline_text(steps: list[str] | tuple[str, ...]) -> str:
    return "+proj=pipeline" + "".join(f" +step {step}" for step in steps or ["+proj=noop"])


def inverted(steps: list[str] | tuple[str, ...]) -> list[str]:
    """The steps that undo `steps`."""
    opposite = {DEGREES_TO_RADIANS: RADIANS_TO_DEGREES, RADIANS_TO_DEGREES: DEGREES_TO_RADIANS}
    return [
        opposite.get(step) or (step.removeprefix("+inv ") if step.startswith("+inv ") else f"+inv {step}")
        for step in reversed(steps)
    ]


@dataclass(frozen=True)
class System:
    """One side of a transformation.

    Coordinates are in x/y order (lon, lat or east, north) and the CRS's own units and prime meridian.
    "Geodetic" means degrees east of Greenwich and north on the same datum, with heights in metres.
    """

    crs: CRS
    epoch: float | None = None
    """The decimal year at which all its coordinates hold, if that is known."""

    @classmethod
    def from_user_input(cls, value: Any, role: str = "CRS", *, dated: bool = False) -> Self:
        """With `dated`, the CRS may be followed by an epoch, as in `EPSG:9000@2025.5`."""
        if isinstance(value, cls):
            return value
        crs, epoch = split_epoch(value, role)
        if epoch is not None and not dated:
            raise InputError(f"The {role} {value!r} has an epoch, which has no use here. Give {crs} alone.")
        system = cls(parse_crs(crs, role), epoch)
        plan = system.horizontal
        if not (plan.is_geographic or plan.is_projected or plan.is_geocentric or plan.is_engineering):
            raise InputError(
                f"The {role} {system.crs.name!r} is a {plan.type_name} and gives no positions. "
                "Give a geographic, projected, geocentric or compound CRS."
            )
        return system

    @cached_property
    def horizontal(self) -> CRS:
        crs = unbound(self.crs)
        return unbound(crs.sub_crs_list[0]) if crs.is_compound else crs

    @cached_property
    def vertical(self) -> CRS | None:
        """The vertical part of a compound CRS."""
        return next((unbound(part) for part in unbound(self.crs).sub_crs_list if part.is_vertical), None)

    @cached_property
    def kind(self) -> CrsKind:
        if self.horizontal.is_geocentric:
            return CrsKind.GEOCENTRIC
        if self.horizontal.is_projected:
            return CrsKind.PROJECTED
        return CrsKind.GEOGRAPHIC if self.horizontal.is_geographic else CrsKind.LOCAL

    @cached_property
    def label(self) -> str:
        return crs_label(self.crs) + ("" if self.epoch is None else f" at {epoch_text(self.epoch)}")

    @property
    def is_plane(self) -> bool:
        return self.kind in (CrsKind.PROJECTED, CrsKind.LOCAL)

    @cached_property
    def directions(self) -> tuple[str, str]:
        """Where x and y point. Polar axes, which both point along meridians, count as east and north."""
        first, second = (axis.direction for axis in self.horizontal.axis_info[:2])
        if {_ALONG.get(first), _ALONG.get(second)} != {1, 2}:
            return "east", "north"
        return (second, first) if first == "north" and self.swaps_axes else (first, second)

    @property
    def north_first(self) -> bool:
        """Whether x runs along the meridian even in x/y order, as the southing of Krovak's projection does."""
        return _ALONG[self.directions[0]] == 2

    @property
    def axis_words(self) -> tuple[str, str]:
        """What x and y are, such as easting and northing, or southing and westing."""
        first, second = self.directions
        return (f"{first}ing", f"{second}ing") if self.is_plane else ("longitude", "latitude")

    @cached_property
    def names_x_second(self) -> bool:
        """Whether the coordinate that the CRS calls X, or else lists first, is the y of x/y order."""
        if not self.is_plane:
            return False
        names = [axis.abbrev.upper() for axis in self.horizontal.axis_info[:2]]
        own_index = next((index for index, name in enumerate(names) if "X" in name), 0)
        return bool(own_index) != self.swaps_axes

    @property
    def steps_to_east_north(self) -> list[str]:
        """Pipeline steps that turn x and y to point east and north."""
        signed = sorted(
            (_ALONG[way], -number if way in ("west", "south") else number)
            for number, way in enumerate(self.directions, start=1)
        )
        order = ",".join(str(number) for _, number in signed)
        return [] if order == "1,2" else [f"+proj=axisswap +order={order}"]

    @property
    def column_names(self) -> tuple[str, str, str]:
        """What point files call the three coordinates."""
        if self.kind is CrsKind.GEOCENTRIC:
            return "x", "y", "z"
        return ("lon", "lat", "height") if self.kind is CrsKind.GEOGRAPHIC else ("east", "north", "height")

    @cached_property
    def unit(self) -> float:
        """Degrees (geographic) or metres (any other kind) in one unit of x and y."""
        factor = float(self.horizontal.axis_info[0].unit_conversion_factor)
        return round(math.degrees(factor), 13) if self.kind is CrsKind.GEOGRAPHIC else factor

    @cached_property
    def height_unit(self) -> float:
        """Metres in one unit of the third coordinate; 1 where the CRS has no third axis."""
        if self.vertical is not None:
            return metres_per_height_unit(self.vertical)
        return metres_per_height_unit(self.horizontal) if len(self.horizontal.axis_info) == 3 else 1.0

    @cached_property
    def geod(self) -> Geod:
        geod = self.horizontal.get_geod()
        if geod is None:
            raise InputError(f"{self.label} has no ellipsoid. Give a CRS on a geodetic datum.")
        return geod

    @cached_property
    def ellipsoid(self) -> str:
        """The ellipsoid as PROJ parameters."""
        if self.geod.f == 0:
            return f"+R={self.geod.a:.15g}"
        return f"+a={self.geod.a:.15g} +rf={1 / self.geod.f:.13g}"

    @cached_property
    def prime_meridian(self) -> float:
        """Degrees east of Greenwich."""
        meridian = self.horizontal.prime_meridian
        return math.degrees(meridian.longitude * float(meridian.unit_conversion_factor)) if meridian else 0.0

    @cached_property
    def geographic(self) -> CRS:
        """The 2D CRS of geodetic coordinates, in which grid nodes are laid out."""
        base = self.horizontal.geodetic_crs
        if base is not None and base.is_geographic and not base.is_derived and self.prime_meridian == 0:
            flat = base.to_2d()
            if math.isclose(flat.axis_info[0].unit_conversion_factor, math.radians(1)):
                return flat
        return self._on_own_datum if self.prime_meridian == 0 else CRS(f"+proj=longlat {self.ellipsoid} +type=crs")

    @cached_property
    def geocentric(self) -> CRS:
        """The geocentric CRS on the same datum as `geographic`."""
        axes = [(f"Geocentric {axis}", axis, f"geocentric{axis}") for axis in "XYZ"]
        return _on_datum_of(self.geographic, "GeodeticCRS", "Cartesian", axes, "metre")

    @cached_property
    def steps_to_radians(self) -> tuple[str, ...]:
        """Pipeline steps from this CRS's x and y to geodetic radians. Only a geocentric CRS's z is touched."""
        if self.kind is CrsKind.GEOCENTRIC:
            scale = f"+proj=unitconvert +xy_in={self.unit!r} +xy_out=m +z_in={self.unit!r} +z_out=m"
            steps = [] if self.unit == 1 else [scale]
            steps.append(f"+inv +proj=cart {self.ellipsoid}")
        else:
            steps = self._steps_to_own_meridian()
        if self.prime_meridian != 0:
            steps.append(f"+inv +proj=longlat {self.ellipsoid} +pm={self.prime_meridian:.15g}")
        return tuple(steps)

    def to_geodetic(self, coordinates: ArrayLike) -> Floats:
        """(n, 2 or 3) coordinates as (n, 3) longitude, latitude, height; inf where PROJ cannot convert."""
        points = three_columns(coordinates)
        if self.kind is not CrsKind.GEOCENTRIC:
            points[:, 2] *= self.height_unit
        return apply_transformer(self._to_degrees, points)

    def from_geodetic(self, geodetic: ArrayLike) -> Floats:
        """The inverse of `to_geodetic`."""
        points = apply_transformer(self._to_degrees, three_columns(geodetic), inverse=True)
        if self.kind is not CrsKind.GEOCENTRIC:
            points[:, 2] /= self.height_unit
        return points

    @cached_property
    def _to_degrees(self) -> Transformer:
        return Transformer.from_pipeline(pipeline_text([*self.steps_to_radians, RADIANS_TO_DEGREES]))

    @cached_property
    def _on_own_datum(self) -> CRS:
        base = self.horizontal.geodetic_crs
        if base is None:
            raise InputError(f"{self.label} has no geodetic datum. Give a geographic, projected or geocentric CRS.")
        axes = [("Geodetic longitude", "Lon", "east"), ("Geodetic latitude", "Lat", "north")]
        return _on_datum_of(base, "GeographicCRS", "ellipsoidal", axes, "degree")

    @cached_property
    def swaps_axes(self) -> bool:
        """Whether the CRS's own axis order is y, then x."""
        if self.kind in (CrsKind.GEOCENTRIC, CrsKind.LOCAL) or self._has_usual_axes:
            return self.horizontal.axis_info[0].direction == "north"
        return self._conversion(always_xy=True) != self._conversion(always_xy=False)

    def _conversion(self, *, always_xy: bool) -> str | None:
        """PROJ's exact way to degrees. With the Czech grid at hand, it also knows detours through other datums."""
        way = Transformer.from_crs(self.horizontal.to_2d(), self._on_own_datum, always_xy=always_xy, accuracy=1e-9)
        return way.to_proj4()

    @property
    def _has_usual_axes(self) -> bool:
        """East and north in either order, of which PROJ need not be asked. That takes it a tenth of a second."""
        directions = {axis.direction for axis in self.horizontal.axis_info[:2]}
        return directions == {"east", "north"} and not self.horizontal.type_name.startswith("Derived")

    def _steps_to_own_meridian(self) -> list[str]:
        if self.kind is CrsKind.GEOGRAPHIC and self.unit == 1 and self._has_usual_axes:
            return [DEGREES_TO_RADIANS]
        try:
            definition = self._conversion(always_xy=True)
        except ProjError:
            definition = None
        if not definition:
            raise InputError(f"PROJ cannot convert {self.label} to longitude and latitude. Give another CRS.")
        steps = [step.strip() for step in definition.removeprefix("+proj=pipeline").split("+step")]
        steps = [step for step in steps if step and not step.startswith("+proj=noop")]
        if steps[-1:] == ["+proj=unitconvert +xy_in=grad +xy_out=deg"]:
            return [*steps[:-1], "+proj=unitconvert +xy_in=grad +xy_out=rad"]
        return steps[:-1] if steps[-1:] == [RADIANS_TO_DEGREES] else [*steps, DEGREES_TO_RADIANS]


def _on_datum_of(crs: CRS, kind: str, subtype: str, axes: list[tuple[str, str, str]], unit: str) -> CRS:
    description = crs.to_json_dict()
    description = description.get("base_crs", description)
    datum = {key: description[key] for key in ("name", "datum", "datum_ensemble") if key in description}
    listed = [{"name": name, "abbreviation": short, "direction": way, "unit": unit} for name, short, way in axes]
    return CRS.from_json_dict(datum | {"type": kind, "coordinate_system": {"subtype": subtype, "axis": listed}})


def own_code(crs: CRS) -> str | None:
    """The code that a CRS carries, as `AUTHORITY:CODE`."""
    code = crs.to_json_dict().get("id")
    return f"{code['authority']}:{code['code']}" if code else None


def crs_text(crs: CRS) -> str:
    """The shortest text that names a CRS exactly: its code if it carries one, else WKT."""
    return own_code(crs) or str(crs.to_wkt())


def crs_label(crs: CRS) -> str:
    """A CRS's name, with its code if it carries one."""
    code = own_code(crs)
    return f"{crs.name} ({code})" if code else str(crs.name)


def three_columns(coordinates: ArrayLike) -> Floats:
    """A copy of coordinates as (n, 3), with zeros for a missing third column, and without any epochs."""
    given = np.atleast_2d(np.asarray(coordinates, dtype=float))[:, :3]
    points = np.zeros((len(given), 3))
    points[:, : given.shape[1]] = given
    return points


def with_epochs_of(given: Floats, points: Floats) -> Floats:
    """(n, 3) `points`, followed by the column of epochs of `given` if that has one."""
    return np.column_stack([points[:, :3], given[:, 3:]])


def apply_transformer(transformer: Transformer, points: Floats, *, inverse: bool = False) -> Floats:
    """Send (n, 3) points through a transformer, or (n, 4) with their epochs."""
    # pyproj takes a one-element array for a scalar, which numpy deprecates.
    columns = points[0].tolist() if len(points) == 1 else points.T
    moved = transformer.transform(*columns, direction="INVERSE" if inverse else "FORWARD")  # type: ignore[call-overload]
    return np.column_stack(moved)
