"""Small bundles of every kind, from marks whose true transformation is written out here."""

import json
import shutil

import numpy as np
from pyproj import CRS, Transformer
from support import ROOT

import gridforge
from gridforge._support.output import sha256

VICTORIA = 143, -38, 147, -36
HELMERT = 120, 45, -140, 0.8, -1.1, 2.4, 1.5
COVARIANCE = "gaussian(variance=0.1, scale_length=120km) + noise(variance=0.0001)"
GEOID = ROOT / "grids" / "egm96-victoria.tif"


def table(path, header, *columns):
    rows = np.column_stack(columns)
    lines = (f"M{n}," + ",".join(f"{value:.11f}" for value in row) for n, row in enumerate(rows))
    path.write_text("\n".join([f"id,{header}", *lines]), encoding="utf-8")
    return path


def _scattered(box, count, seed):
    random = np.random.default_rng(seed)
    u, v = random.uniform(0.1 * bool(seed), 1 - 0.1 * bool(seed), (2, count))
    waves = 0.4 * np.sin(4 * u + 1) * np.cos(3 * v), 0.3 * np.cos(5 * u) * np.sin(4 * v + 2)
    lon, lat = box[0] + u * (box[2] - box[0]), box[1] + v * (box[3] - box[1])
    return (lon + 180) % 360 - 180, lat, np.array(waves), random.normal(0, 0.01, (3, count))


def _own(crs, lon, lat, height):
    """From degrees east of Greenwich on the CRS's own ellipsoid."""
    crs = CRS(crs)
    plain = f"+proj=longlat +a={crs.get_geod().a} +b={crs.get_geod().b} +type=crs"
    return Transformer.from_crs(plain, crs, always_xy=True).transform(lon, lat, height)


def _names(side, crs):
    crs = CRS(crs)
    names = "x y z" if crs.is_geocentric else "east north height" if crs.is_projected else "lon lat height"
    return ",".join(f"{side}_{name}" for name in names.split())


def common_marks(path, source, target, *, box=VICTORIA, seed=0, count=40, distortion=1, convention="position_vector"):
    """Seed 0 is for fitting. Other seeds give check marks, further inside."""
    lon, lat, waves, noise = _scattered(box, count, seed)
    first, second = CRS(source).get_geod(), CRS(target).get_geod()
    words = " ".join(
        f"+{key}={value}" for key, value in zip(("x", "y", "z", "rx", "ry", "rz", "s"), HELMERT, strict=True)
    )
    helmert = Transformer.from_pipeline(
        f"+proj=pipeline +step +proj=cart +a={first.a} +b={first.b} +step +proj=helmert {words} "
        f"+convention={convention} +step +inv +proj=cart +a={second.a} +b={second.b}"
    )
    east, north = (distortion * waves + noise[:2]) / 111_000
    moved = helmert.transform(lon + east / np.cos(np.radians(lat)), lat + north, noise[2])
    header = f"{_names('source', source)},{_names('target', target)}"
    return table(path, header, *_own(source, lon, lat, 0 * lon), *_own(target, *moved))


def height_marks(path, *, seed=0, units=(1, 1), on_geoid=True):
    lon, lat, waves, noise = _scattered(VICTORIA, 40, seed)
    height = 400 + 900 * waves[1]
    base = gridforge.interpolate(gridforge.read_geoid(GEOID), lon, lat)[0] if on_geoid else 0
    levelled = height - base - 0.5 - waves[0] + noise[2]
    return table(path, "lon,lat,source_height,target_height", lon, lat, height / units[0], levelled / units[1])


def site_marks(path, *, seed=0, turn=0.3):
    x, y, _, noise = _scattered((0, 0, 170, 90), 12, seed)
    moved = 500_000 + 5_800_000j + 1.0002 * np.exp(1j * turn) * (10 * x + 10j * y) + noise[0] + 1j * noise[1]
    return table(path, "source_east,source_north,target_east,target_north", 10 * x, 10 * y, moved.real, moved.imag)


def _horizontal(source="EPSG:4202", target="EPSG:4283", box=VICTORIA, **options):
    def build(folder):
        distortion = options.get("collocation", True)
        marks, check = (
            common_marks(folder.parent / f"{seed}.csv", source, target, box=box, seed=seed, distortion=distortion)
            for seed in (0, 1)
        )
        given = {"covariance": COVARIANCE} if distortion else {}
        return gridforge.horizontal(marks, source, target, folder, **{"helmert": 7, **given, **options}), check

    return build


def _vertical(source, target, units=(1, 1), **options):
    def build(folder):
        marks, check = (
            height_marks(folder.parent / f"{seed}.csv", seed=seed, units=units, on_geoid="geoid" in options)
            for seed in (0, 1)
        )
        return gridforge.vertical(marks, source, target, folder, covariance=COVARIANCE, **options), check

    return build


def _site(folder):
    marks, check = (site_marks(folder.parent / f"{seed}.csv", seed=seed) for seed in (0, 1))
    return gridforge.horizontal(marks, "local", "EPSG:28355", folder), check


BUILDERS = {
    "shift": _horizontal(spacing="5min"),
    "folded": _horizontal(spacing="5min", format=["ntv2", "folded"]),
    "feet": _horizontal("EPSG:26753", "EPSG:6341", (-107, 39.5, -104, 41), spacing="4min"),
    "grads": _horizontal("EPSG:4807", "EPSG:2154", (1, 46, 5, 48), spacing="5min"),
    "antimeridian": _horizontal("EPSG:4720", "EPSG:4326", (178, -18, 182, -16), spacing="5min"),
    "geocentric": _horizontal("EPSG:4978", "EPSG:4939", form="geocentric", spacing="5min"),
    "helmert": _horizontal(collocation=False, matrix="small_angle", convention="coordinate_frame"),
    "site": _site,
    "geoid": _vertical("EPSG:4939", "EPSG:5711", geoid=GEOID, format=["gtx"], corrector=True, deflections=True),
    "depths": _vertical("EPSG:4283+8228", "EPSG:5715", (0.3048, -1), format=["gtx"], spacing="5min"),
}
_BUILT = {}


def built(kind, tmp_path_factory):
    """The bundle and its check marks, made once. Its folder has spaces and accents. Do not change it."""
    if kind not in _BUILT:
        parent = tmp_path_factory.mktemp(kind) / "Géo données"
        parent.mkdir()
        _BUILT[kind] = BUILDERS[kind](parent / kind)
    return _BUILT[kind]


def copy_of(kind, tmp_path_factory):
    folder = tmp_path_factory.mktemp("copy") / kind
    return shutil.copytree(built(kind, tmp_path_factory)[0].path, folder)


def edit_json(path, change):
    data = json.loads(path.read_text(encoding="utf-8"))
    change(data)
    path.write_text(json.dumps(data), encoding="utf-8")


def reseal(folder):
    """Bring the checksums up to date, as a careful forger would."""
    edit_json(
        folder / "manifest.json",
        lambda data: data["files"].update({name: sha256(folder / name) for name in data["files"]}),
    )
