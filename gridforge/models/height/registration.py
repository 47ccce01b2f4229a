"""The pairs of coded CRSs under which a height transformation is registered with PROJ.

PROJ reaches compound CRSs through the vertical ones within them. So those are what is registered.
"""

from itertools import product

from pyproj import CRS

from gridforge.geodesy.crs import System, own_code
from gridforge.proj.codes import GEOGRAPHIC_2D, GEOGRAPHIC_3D, geodetic_code, is_registered, vertical_code
from gridforge.proj.registration import Pair, require_distinct, required_code


def height_pairs(source: System, target: System) -> list[Pair]:
    plan, is_geoid = source.horizontal, source.vertical is None
    flat = required_code(geodetic_code(plan, GEOGRAPHIC_2D), plan)

    def choices(vertical: CRS | None) -> dict[str, System]:
        if vertical is None:
            code = geodetic_code(plan, GEOGRAPHIC_3D) or flat
            return {code: System(CRS(code).to_3d())}
        codes = [required_code(vertical_code(vertical), vertical)]
        # Between two height systems, PROJ does not change the unit on both sides by itself.
        codes += [own] if not is_geoid and (own := own_code(vertical)) and is_registered(own, vertical) else []
        return {code: System(CRS(f"{flat}+{code}")) for code in codes}

    sources, targets = choices(source.vertical), choices(target.vertical)
    require_distinct(next(iter(sources)), next(iter(targets)))
    interpolation = None if is_geoid else flat
    return [Pair(start, end, sources[start], targets[end], interpolation) for start, end in product(sources, targets)]
