"""Registering a bundle so that it suits PROJs with older and newer editions of EPSG's register too."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

from pyproj import CRS
from pyproj.exceptions import CRSError

from gridforge.clients.auxiliary import StandIn
from gridforge.operation.value import Operation
from gridforge.plugin.databases import counterparts, is_everywhere, moved_bases
from gridforge.plugin.offers import overlap
from gridforge.plugin.pairs import served_bounds
from gridforge.proj.codes import (
    GEOCENTRIC,
    GEOGRAPHIC_2D,
    GEOGRAPHIC_3D,
    geodetic_code,
    own_database,
    select,
)
from gridforge.proj.operation import extent
from gridforge.proj.registration import Pair

_FIRST_RECENT_CODE = 10_000
"""Every geodetic and vertical CRS that PROJ 9.8 has and 9.1 lacks has a higher EPSG code than this."""


def renamed(text: str, twins: Sequence[tuple[str, str]]) -> str:
    """A CRS's code, or two for a compound CRS, with the first replaced by its twin."""
    return re.sub(r"^EPSG:\d+", lambda found: dict(twins).get(found[0], found[0]), text)


def twin_pairs(operation: Operation, pairs: Sequence[Pair]) -> list[Pair]:
    """The pairs again, under the codes that another PROJ on this machine finds beneath the area's projected CRSs.

    EPSG moves projected CRSs to new entries for their datum, such as Finland's from ETRS89 to EUREF-FIN. Here such
    entries are called twins.
    """
    area = extent(served_bounds(operation))
    own = {geodetic_code(side.horizontal, GEOGRAPHIC_2D) or "" for side in (pairs[0].source, pairs[0].target)}
    choices = [[{}, *_renamings(code, own, area)] for code in sorted(own)]
    found = {(pair.source_code, pair.target_code): pair for pair in pairs}
    for chosen in product(*choices):
        names = tuple(item for mapping in chosen for item in mapping.items())
        for pair in pairs:
            source, target = (renamed(code, names) for code in (pair.source_code, pair.target_code))
            is_motion = pair.source_code == pair.target_code
            if (is_motion or source != target) and not pair.is_projected:
                found.setdefault((source, target), replace(pair, source_code=source, target_code=target, twins=names))
    return [pair for pair in found.values() if pair.twins]


def _renamings(code: str, own: set[str], area: Sequence[float]) -> list[dict[str, str]]:
    """For each twin of this geographic CRS in the area, the codes on its datum. `own` are the two sides' codes."""
    twins = {twin for bases, box in moved_bases() if code in bases and overlap(box, area) for twin in bases}
    if len(twins & own) != 1:
        # A fit between two twins tells them apart.
        return []
    return [counterparts(code, twin) for twin in sorted(twins - own)]


def stand_ins(pairs: Sequence[Pair], own_code: str | None = None) -> tuple[StandIn, ...]:
    """For those CRSs of the pairs that another PROJ lacks, or that one which has not been found may lack.

    `own_code` is left out, since the user's own CRS is defined for every PROJ.
    """
    found = []
    for code, crs in dict(named for pair in pairs for named in _named_crss(pair, own_code)).items():
        authority, number = code.split(":", 1)
        recent = not crs.is_projected and (authority != "EPSG" or int(number) >= _FIRST_RECENT_CODE)
        if recent or not is_everywhere(code):
            found.append(_stand_in(code, crs))
    return tuple(found)


def _named_crss(pair: Pair, own_code: str | None) -> Iterator[tuple[str, CRS]]:
    """A twin that pyproj lacks is defined as the CRS whose place it takes."""
    own = {twin: code for code, twin in pair.twins}
    for code in (pair.source_code, pair.target_code, pair.interpolation):
        if code is None or code == own_code:
            continue
        try:
            yield code, CRS(code)
        except CRSError:
            yield code, CRS(own[code])


def _stand_in(code: str, crs: CRS) -> StandIn:
    if crs.is_vertical:
        query = """SELECT coordinate_system_auth_name || ':' || coordinate_system_code FROM vertical_crs
                   WHERE auth_name = ? AND code = ?"""
        return StandIn(code, crs.name, "vertical", select(own_database(), query, code.split(":", 1))[0][0])
    if crs.is_projected:
        kind = "projected"
    elif crs.is_geocentric:
        kind = GEOCENTRIC
    else:
        kind = GEOGRAPHIC_3D if len(crs.axis_info) == 3 else GEOGRAPHIC_2D
    return StandIn(code, crs.name, kind, crs.to_wkt("WKT2_2019"))
