"""A site grid, or a datum that no register has, as a CRS under a code of the user's own.

A CRS of positions carries its transformation, so no operation is registered and no existing route can change.
proj.db cannot hold such a vertical CRS, so a height datum gets a plain one, and an operation that leads to it.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from pyproj import CRS
from pyproj.crs import CompoundCRS

from gridforge._support.arrays import Floats
from gridforge.clients import attached
from gridforge.clients.auxiliary import StandIn
from gridforge.clients.route import TOLERANCE, Route, gaps, in_own_order
from gridforge.clients.site_crs import SiteGrid
from gridforge.clients.site_projection import nearest_projection
from gridforge.errors import CheckError, InputError
from gridforge.geodesy.crs import CrsKind, System
from gridforge.operation.chain import Chain
from gridforge.operation.height import HeightShift
from gridforge.operation.registration import height_pairs
from gridforge.operation.terms import Heights
from gridforge.operation.value import BARE, MERGED, Operation
from gridforge.plugin.trial import run_probe
from gridforge.proj.codes import GEOGRAPHIC_2D, geodetic_code, own_database, select, short_text, vertical_code
from gridforge.proj.registration import Pair

_CODE = re.compile(r"[A-Z][A-Z0-9_]{0,30}:[A-Z0-9_]{1,30}")
_RESERVED = {"PROJ", "NKG", "NRCAN", "IAU_2015", "LOCAL", "USER", "CRS", "AUTO", "WKT", "URN", "HTTP", "HTTPS"}
"""Authorities of some editions of proj.db, and words that PROJ, GDAL, QGIS or gridforge read before a colon."""
_TEST_POINTS = 20


def checked_code(given: str) -> str:
    """In capitals. Raises InputError unless its authority is the user's own."""
    code = given.strip().upper()
    if not _CODE.fullmatch(code):
        raise InputError(f"--code is {given[:80]!r}. Give an authority of your own and a code, such as MINE:1.")
    known = {name.upper() for (name,) in select(own_database(), "SELECT DISTINCT auth_name FROM crs_view")}
    if (authority := code.partition(":")[0]) in known | _RESERVED:
        raise InputError(f"--code is {code}, and {authority} is taken. Give an authority of your own, as in MINE:1.")
    return code


def own_crs(operation: Operation, name: str, code: str) -> OwnCrs | OwnHeights:
    """The CRS to register under the code. Raises InputError if no side of the operation can take one."""
    if isinstance(operation.step, Chain) or operation.needs_epoch:
        raise InputError(
            f"A CRS cannot hold {operation.name}. Drop --code, or give programs its pipeline: see "
            "`gridforge pipeline --help`."
        )
    return (OwnHeights if isinstance(operation.step, HeightShift) else OwnCrs).of(operation, name, code)


@dataclass(frozen=True, eq=False)
class OwnHeights:
    stand_in: StandIn
    operation: Operation
    """With the new vertical CRS on the side that had no code."""
    pairs: list[Pair]

    @classmethod
    def of(cls, operation: Operation, name: str, code: str) -> Self:
        sides = {"source": operation.source, "target": operation.target}
        uncoded = [role for role, side in sides.items() if side.vertical and not vertical_code(side.vertical)]
        if not uncoded:
            raise InputError(f"--code is for a height datum that has none, and {operation.name} has no such. Drop it.")
        if operation.accuracy_m is None and operation.kind not in (BARE, MERGED):
            raise InputError(
                f"{operation.name} is unchecked, and PROJ needs the accuracy of the way to a height datum. Fit again "
                "with more marks, or use `gridforge pipeline --for bound`."
            )
        side = sides[uncoded[-1]]
        assert side.vertical is not None
        authority, number = code.split(":")
        # PROJ tells datums apart by name, and every site's is at first called the same.
        named = {"name": name, "datum": {"type": "VerticalReferenceFrame", "name": name}}
        vertical = CRS(side.vertical.to_json_dict() | named | {"id": {"authority": authority, "code": number}})
        sides[uncoded[-1]] = System(CompoundCRS(f"{side.horizontal.name} + {name}", [side.horizontal, vertical]))
        source, target = sides.values()
        step = replace(operation.step, source=source, target=target)
        return cls(
            stand_in=StandIn(code, name, "vertical", _vertical_axis(side)),
            operation=replace(operation, source=source, target=target, step=step),
            pairs=height_pairs(source, target, code),
        )


def _vertical_axis(side: System) -> str:
    """The code of EPSG's coordinate system that has the unit and the direction of this side's heights."""
    query = """
        SELECT 'EPSG:' || coordinate_system_code FROM axis
        JOIN coordinate_system cs ON cs.auth_name = coordinate_system_auth_name AND cs.code = coordinate_system_code
        JOIN unit_of_measure unit ON unit.auth_name = uom_auth_name AND unit.code = uom_code
        WHERE cs.auth_name = 'EPSG' AND cs.type = 'vertical' AND orientation = ? AND abs(conv_factor - ?) < 1e-10
        ORDER BY cs.code DESC
    """
    found = select(own_database(), query, ["up" if side.height_unit > 0 else "down", abs(side.height_unit)])
    if not found:
        raise InputError(f"PROJ's database has no heights in the unit of {side.label}. Fit again in metres or feet.")
    return str(found[0][0])


@dataclass(frozen=True, eq=False)
class OwnCrs:
    stand_in: StandIn
    """It names any grid as the bundle does."""
    system: System
    """The side of the bundle that it describes."""
    other: System
    pairs: tuple[Floats, Floats]
    """Test points in the other CRS, and in this one."""

    @classmethod
    def of(cls, operation: Operation, name: str, code: str) -> Self:
        route = Route(operation, "")
        if CrsKind.LOCAL in (operation.source.kind, operation.target.kind):
            return cls._of_site(SiteGrid.of(route), name, code)
        if not attached.changes_datum(operation):
            raise InputError(f"--code is for a site grid or a datum, and {operation.name} is neither. Drop it.")
        coded = [
            geodetic_code(side.horizontal, GEOGRAPHIC_2D) is not None for side in (operation.source, operation.target)
        ]
        if all(coded):
            raise InputError("Both datums have codes already, under which PROJ will find the bundle. Drop --code.")
        route = route.reversed() if coded[0] else route
        own, other = System(route.source.horizontal.to_2d()), System(route.target.geographic)
        if own.kind is CrsKind.GEOCENTRIC or operation.heights is Heights.JOINT:
            raise InputError("--code registers a CRS of positions alone. Fit the datum again with --form horizontal.")
        bound = CRS(attached.bound_crs(route))
        definition = (bound.sub_crs_list[0] if bound.is_compound else bound).to_wkt("WKT2_2019")
        here, there = operation.reference.source, operation.reference.target
        if route.inverse:
            here, there = there, here
        stand_in = StandIn(code, name, "projected" if own.is_plane else GEOGRAPHIC_2D, definition)
        return cls(stand_in, own, other, (route.target.to_geodetic(there), here))

    @classmethod
    def _of_site(cls, grid: SiteGrid, name: str, code: str) -> Self:
        """An ordinary projection if that is exact, since it then survives in any file; else the pipeline."""
        try:
            definition = nearest_projection(grid).to_wkt("WKT2_2019")
        except InputError:
            definition = ""
        if not (definition and grid.distance(definition) < TOLERANCE / 2):
            definition = grid.projected_wkt()
        other = System(grid.base)
        pairs = other.from_geodetic(grid.pairs[0]), grid.pairs[1]
        return cls(StandIn(code, name, "projected", definition), grid.site, other, pairs)

    def naming(self, old: str, new: str) -> StandIn:
        """With the installed grid's name in place of the bundle's."""
        pattern = rf"(\+grids=|\+file=){re.escape(old)}(?=[\s\"])"
        return replace(
            self.stand_in, definition=re.sub(pattern, lambda found: found[1] + new, self.stand_in.definition)
        )

    def proven(self, databases: Sequence[str], tolerance: float) -> tuple[int, float, list[str]]:
        """The number of test points, pyproj's greatest error at them in a fresh process, and warnings."""
        some = np.random.default_rng(0).permutation(len(self.pairs[0]))[:_TEST_POINTS]
        start, end = (side[some] * [1, 1, 0] for side in self.pairs)
        # A site is registered with its easting first, however its own CRS lists its axes.
        swaps = self.system.swaps_axes and self.system.kind is not CrsKind.LOCAL
        order, code = [1, 0, 2] if swaps else [0, 1, 2], self.stand_in.code
        question = {
            "source": short_text(self.other.crs),
            "target": code,
            "swaps": [self.other.swaps_axes, swaps],
            "in_degrees": self.other.unit == 1 and (self.system.is_plane or self.system.unit == 1),
            "forward": in_own_order(self.other, start).tolist(),
            "back": [],
            "other_programs": True,
            "offers": False,
            "other_offers": False,
        }
        (answer,) = run_probe([question], databases)
        errors = {
            program: float(gaps(self.system, np.array(points)[:, order], end, heights=False).max())
            for program, points in {"pyproj": answer["forward"]["points"], **answer["others"]}.items()
        }
        findings = {
            program: f"With {code}, {program} " + ("gives no result" if np.isinf(error) else f"is {error:.4f} m out")
            for program, error in errors.items()
            if error > tolerance
        }
        if "pyproj" in findings:
            raise CheckError(
                f"{findings['pyproj']}. Nothing was installed. Give programs the pipeline: see "
                "`gridforge pipeline --help`."
            )
        return len(some), errors["pyproj"], [f"{finding}. Give it the pipeline." for finding in findings.values()]
