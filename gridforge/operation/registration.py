"""The pairs of coded CRSs under which a transformation is registered with PROJ.

PROJ reaches projected CRSs through the geographic ones beneath them. It reaches compound CRSs through the vertical
ones within them. So those are always registered, whatever the operation's own CRSs are.
"""

from itertools import product

from pyproj import CRS
from pyproj.crs import CompoundCRS

from gridforge.geodesy.crs import CrsKind, System, own_code
from gridforge.proj.codes import GEOCENTRIC, GEOGRAPHIC_2D, GEOGRAPHIC_3D, geodetic_code, is_registered, vertical_code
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


def motion_pair(system: System) -> Pair:
    """From a CRS to itself. PROJ then serves every CRS on its datum, between any two epochs."""
    plan = system.horizontal
    flat, spatial = required_code(geodetic_code(plan, GEOGRAPHIC_2D), plan), geodetic_code(plan, GEOGRAPHIC_3D)
    code = spatial if spatial and spatial.startswith("EPSG:") else flat
    return Pair.between(code, code)


def height_pairs(source: System, target: System, new_code: str | None = None) -> list[Pair]:
    """`new_code` is one that a vertical CRS carries, and that is to be registered along with the pairs."""
    plan, is_geoid = source.horizontal, source.vertical is None
    flat = required_code(geodetic_code(plan, GEOGRAPHIC_2D), plan)

    def choices(vertical: CRS | None) -> dict[str, System]:
        if vertical is None:
            code = geodetic_code(plan, GEOGRAPHIC_3D) or flat
            return {code: System(CRS(code).to_3d())}
        if new_code is not None and own_code(vertical) == new_code:
            return {new_code: System(CompoundCRS(vertical.name, [CRS(flat), vertical]))}
        codes = [required_code(vertical_code(vertical), vertical)]
        # Between two height systems, PROJ does not change the unit on both sides by itself.
        codes += [own] if not is_geoid and (own := own_code(vertical)) and is_registered(own, vertical) else []
        return {code: System(CRS(f"{flat}+{code}")) for code in codes}

    sources, targets = choices(source.vertical), choices(target.vertical)
    require_distinct(next(iter(sources)), next(iter(targets)))
    interpolation = None if is_geoid else flat
    return [Pair(start, end, sources[start], targets[end], interpolation) for start, end in product(sources, targets)]
