"""The pairs of coded CRSs under which a datum transformation is registered with PROJ.

PROJ reaches projected CRSs through the geographic ones beneath them. So those are always registered, whatever the
model was fitted in.
"""

from itertools import product

from gridforge.geodesy.crs import CrsKind, System, own_code
from gridforge.proj.codes import GEOCENTRIC, GEOGRAPHIC_2D, GEOGRAPHIC_3D, geodetic_code, is_registered
from gridforge.proj.registration import Pair, has_ellipsoidal_heights, require_distinct, required_code


def datum_pairs(*sides: System, in_3d: bool) -> list[Pair]:
    flat = [required_code(geodetic_code(side.horizontal, GEOGRAPHIC_2D), side.horizontal) for side in sides]
    require_distinct(*flat)
    kinds = [tuple(_kind(side) for side in sides)]
    if in_3d:
        kinds += [(GEOGRAPHIC_3D, GEOGRAPHIC_3D), (GEOCENTRIC, GEOCENTRIC)]
    codes = [tuple(flat)]
    for wanted in kinds:
        source, target = (geodetic_code(side.horizontal, kind) for side, kind in zip(sides, wanted, strict=True))
        if source and target:
            codes.append((source, target))
    # EPSG moves projected CRSs to new datum entries, so another PROJ may find another CRS beneath the same code.
    codes += product(*([code, *_projected_code(side)] for code, side in zip(flat, sides, strict=True)))
    return [Pair.between(*pair) for pair in dict.fromkeys(codes)]


def _projected_code(system: System) -> list[str]:
    code = own_code(system.horizontal) if system.kind is CrsKind.PROJECTED else None
    return [code] if code and is_registered(code, system.horizontal) else []


def _kind(system: System) -> str:
    if system.kind is CrsKind.GEOCENTRIC:
        return GEOCENTRIC
    return GEOGRAPHIC_3D if has_ellipsoidal_heights(system) else GEOGRAPHIC_2D
