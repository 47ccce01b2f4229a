"""Moving ground whose velocities come from PROJ's own plate model and from formulas, and stock pyproj on a bundle."""

import numpy as np
import pyproj

GEOD = pyproj.Geod(ellps="GRS80")
CART = "+step +proj=cart +ellps=GRS80"


def plate_velocity(plate, lon, lat):
    """(n, 2) mm/yr east and north."""
    way = f"+proj=pipeline {CART} +step +init=ITRF2014:{plate} +step +inv +proj=cart +ellps=GRS80"
    moved = pyproj.Transformer.from_pipeline(way).transform(lon, lat, 0 * lon, 0 * lon + 1)
    return 1000 * step(lon, lat, *moved[:2])


def step(lon, lat, to_lon, to_lat):
    """(n, 2) metres east and north."""
    azimuth, _, distance = GEOD.inv(lon, lat, to_lon, to_lat)
    return distance[:, None] * np.column_stack([np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))])


def fault_velocity(lon, lat):
    """(n, 3) mm/yr: the Pacific plate, a locked fault along the antimeridian, and a tilt."""
    east = ((lon + 360) % 360 - 180) * 85
    slip = np.column_stack([0 * east, 30 * np.arctan(east / 15) / np.pi])
    return np.column_stack([plate_velocity("PCFC", lon, lat) + slip, 2 + 3 * (lat + 40)])


def write_csv(path, header, *columns):
    rows = np.column_stack(columns)
    np.savetxt(path, np.column_stack([range(len(rows)), rows]), "%.12g", ",", header=f"id,{header}", comments="")
    return path


def stock(bundle):
    """A transformer from the bundle's folder alone. PROJ's search path stays as it is, for the other tests' sake."""
    pipeline = (bundle.path / "pipeline.proj").read_text()
    return pyproj.Transformer.from_pipeline(pipeline.replace("+grids=", f"+grids={bundle.path.as_posix()}/"))
