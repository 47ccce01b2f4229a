"""Freeze a release for `tests/released`: bundles from simulated marks, its answers, its registry and its names.

Run it with the Python of an environment in which that release is installed:

    python tools/freeze_release.py OUT NUMBER

It writes OUT/format-NUMBER, OUT/registry-NUMBER.zip and OUT/names-NUMBER.json.
"""

import inspect
import io
import json
import os
import pkgutil
import shutil
import sys
import tempfile
from contextlib import chdir, suppress
from enum import Enum
from importlib import import_module
from pathlib import Path

import numpy as np
import pyproj

import gridforge

TESTS = Path(__file__).resolve().parent.parent / "tests"
sys.path.insert(0, str(TESTS))

import sites  # noqa: E402
import synthetic  # noqa: E402
from released.names import members, returned_values  # noqa: E402
from velocity.ground import fault_velocity, write_csv  # noqa: E402

VICTORIA = (144, -37.5, 145.5, -36.3)
FAULT = (179.4, -40.5, 180.6, -39.5)
GEOID = TESTS.parent / "grids" / "egm96-victoria.tif"
EPOCH = 2031.25
FORMS = "proj gdal gdalwarp ogr2ogr cct qgis wkt projjson bound towgs84 nadgrids geoidgrids crs prj pdal matrix tin"


def in_box(count, box, seed):
    lon, lat = synthetic.scatter(count, box, seed)
    return np.column_stack([(lon + 180) % 360 - 180, lat, np.random.default_rng(seed).uniform(0, 900, count)])


def rough(points, components, seed):
    """Metres: a smooth field, a step and long-tailed noise with a blunder, so that robust prediction has work."""
    lon, lat, _ = points.T
    field = synthetic.random_field(0.15, 40e3, components, seed)(synthetic.on_ellipsoid(lon, lat))
    field += 0.01 * np.random.default_rng(seed).standard_t(3, field.shape)
    field[lon + lat > np.median(lon + lat)] += 0.12
    field[7] += 2.5
    return field


def through(pipeline, *columns):
    return np.column_stack(pyproj.Transformer.from_pipeline(pipeline).transform(*columns))[:, :3]


def datum_bundles():
    source = in_box(80, VICTORIA, 1)
    shift = synthetic.DATUM_SHIFT.replace("intl", "aust_SA")
    flat, spatial = through(shift, *source.T[:2], np.zeros(len(source))), through(shift, *source.T)
    field = rough(source, 3, 1)
    marks = sites.marks(source[:, :2], np.column_stack(synthetic.moved(*flat.T[:2], field[:, :2])))
    gridforge.horizontal(marks, 4202, 4283, "horizontal", spacing="3min", subgrids=False, format="ntv2")
    target = np.column_stack([*synthetic.moved(*spatial.T[:2], field[:, :2]), spatial[:, 2] + field[:, 2]])
    gridforge.horizontal(
        sites.marks(source, target), 4202, 4939, "geocentric", form="geocentric", spacing="4min", subgrids=False
    )

    separation = gridforge.interpolate(gridforge.read_geoid(GEOID), *source.T[:2])[0] + 0.4 + field[:, 2] / 2
    lon, lat, height = source.T
    synthetic.write_points(
        Path("heights.csv"), lon=lon, lat=lat, source_height=height, target_height=height - separation
    )
    gridforge.vertical("heights.csv", 4939, 5711, "vertical", geoid="egm96.tif", spacing="3min", subgrids=False)

    gridforge.compose(["vertical", "horizontal"], "composed", invert=[2])
    return dict.fromkeys(
        ["horizontal", "geocentric", "vertical", "composed"], in_box(20, (144.1, -37.4, 145.4, -36.4), 2)
    )


def site_bundles():
    site = sites.scattered(70)
    true = sites.truth(site, 7855, warp=0.04)
    true[:, 2] += 0.03 * np.sin(site[:, 0] / 250)
    gridforge.site(sites.marks(site, sites.noisy(true)), "local", "EPSG:7855+5711", "site")
    gridforge.site(sites.marks(site[:2], sites.noisy(true[:2])), "local", "EPSG:7855+5711", "unchecked")
    few = sites.scattered(12)
    lon_lat = sites.truth(sites.noisy(few))[:, :2]
    gridforge.horizontal(sites.marks(few[:, :2], lon_lat), "local", 7844, "local-source")
    gridforge.horizontal(sites.marks(true[:, :2], sites.noisy(site[:, :2])), 7855, "local", "local-target")
    gnss = sites.truth(sites.noisy(few), 7843)
    gridforge.site(sites.marks(few, gnss), "local", 7843, "site-geoid", geoid="egm96.tif")
    points = sites.scattered(20, seed=5, reach=650)
    return dict.fromkeys(["site", "site-geoid", "unchecked", "local-source"], points) | {
        "local-target": sites.truth(points, 7855)
    }


def dated_bundles():
    lon, lat, _ = in_box(52, FAULT, 3).T
    sigma = np.tile([0.1, 0.1, 0.3], (len(lon), 1))
    velocity = fault_velocity(lon, lat) + np.random.default_rng(3).normal(0, sigma)
    velocity[:, 2] += np.sin(6 * lat)
    header = "lon,lat,v_east,v_north,v_up,sigma_east,sigma_north,sigma_up"
    write_csv(Path("stations.csv"), header, lon, lat, velocity, sigma)
    gridforge.velocity("stations.csv", "EPSG:9000@2020", "velocity", elastic=True, spacing="3min", subgrids=False)
    gridforge.velocity("stations.csv", "EPSG:9000@2020", "rotation", collocation=False)

    geocentric = through("+proj=cart +ellps=GRS80", *in_box(50, (115, -38, 150, -15), 4).T)
    source, epochs = geocentric[:30], np.linspace(2000, 2024, 30)
    drift = (
        "+proj=helmert +x=0.02 +y=-0.01 +z=0.03 +rx=0.001 +s=0.002 +dx=0.001 +drz=0.0003 +ds=0.0001 +t_epoch=2010 "
        "+convention=position_vector"
    )
    target = sites.noisy(through(drift, *source.T, epochs), sigma=0.001)
    write_csv(Path("frames.csv"), "source_x,source_y,source_z,target_x,target_y,target_z,epoch", source, target, epochs)
    gridforge.horizontal("frames.csv", 7789, 5332, "rates", rates=True, epoch=2010)
    return dict.fromkeys(["velocity", "rotation"], in_box(20, (179.5, -40.4, 180.5, -39.6), 5)) | {
        "rates": geocentric[30:]
    }


def table_through(bundle, points, inverse):
    """The text of a table of points, and what `gridforge transform` writes for it."""
    crs = (bundle.target if inverse else bundle.source).crs
    header = "lon,lat,height" if crs.is_geographic else "x,y,z" if crs.is_geocentric else "east,north,height"
    given = write_csv(Path("points.csv"), header, points)
    written = io.StringIO()
    dated = {"epoch": EPOCH} if bundle.needs_epoch else {}
    gridforge.transform(bundle, given, inverse=inverse, **dated).write_csv(written)
    return {"given": given.read_text().splitlines(), "written": written.getvalue().splitlines()}


def answers(bundle, points):
    epoch = EPOCH if bundle.needs_epoch else None
    dated = points if epoch is None else np.column_stack([points, np.full(len(points), epoch)])
    found = {"proj_version": pyproj.proj_version_str, "epoch": epoch, "points": points.tolist(), "model": {}}
    if bundle.model.lacks is None:
        found["model"]["apply"] = bundle.model.apply(dated)[:, :3].tolist()
    elif hasattr(bundle.model, "values_at"):
        found["model"]["values_at"] = bundle.model.values_at(*points.T[:2]).tolist()
    if bundle.manifest.accuracy_m is not None:
        found["model"]["sigma"] = bundle.model.sigma(dated).tolist()
    for way, inverse in (("forward", False), ("inverse", True)):
        moved = bundle.transform(points, inverse=inverse, epoch=epoch)
        forms = {}
        for form in FORMS.split():
            with suppress(gridforge.InputError):
                forms[form] = gridforge.pipeline_form(bundle, form, inverse=inverse, folder="", shell="sh").text
        found[way] = {
            "coordinates": moved.coordinates.tolist(),
            "sigma": {name: values.tolist() for name, values in moved.sigma.items()},
            "table": table_through(bundle, points[:6], inverse),
            "forms": forms,
        }
        points = moved.coordinates
    return found


def freeze_registry(archive):
    home = Path("home").resolve()
    os.environ["GRIDFORGE_HOME"] = str(home)
    gridforge.install("horizontal", prefer=True)
    gridforge.install("vertical", prefer=True)
    gridforge.install("site", code="QUARRY:1")
    gridforge.install("local-source", code="QUARRY:2")
    (home / "operations.lock").unlink(missing_ok=True)
    # A path of the same length leaves the database whole. A registry that has moved mends its own paths.
    database, here = home / "operations.db", str(home.parent).encode()
    database.write_bytes(database.read_bytes().replace(here, b"/frozen".ljust(len(here), b"_")))
    shutil.make_archive(archive, "zip", home)


def parameters(function):
    """Their names in order, with `*` before those that need a keyword, and `=` after those that have a default."""
    try:
        signature = inspect.signature(function)
    except ValueError:
        return None
    words = []
    for name, parameter in signature.parameters.items():
        if parameter.kind is parameter.KEYWORD_ONLY and "*" not in words:
            words.append("*")
        if parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            words.append(name if parameter.default is parameter.empty else f"{name}=")
    return " ".join(words)


def described(subject):
    """Each public member with its parameters, or None if it is no method. `()` is the call of the subject itself."""
    is_called = inspect.isroutine(subject) or (inspect.isclass(subject) and not issubclass(subject, Enum))
    found = {"()": parameters(subject)} if is_called else {}
    for name in members(subject):
        member = getattr(subject if inspect.isclass(subject) else type(subject), name, None)
        is_method = callable(member) and inspect.isroutine(member)
        found[name] = parameters(getattr(subject, name)) if is_method else None
    return found


def public_names(bundles):
    packages = [name for _, name, is_package in pkgutil.walk_packages(gridforge.__path__, "gridforge.") if is_package]
    names = {
        f"{package}.{name}": described(getattr(import_module(package), name))
        for package in ["gridforge", *packages]
        for name in getattr(import_module(package), "__all__", ())
    }
    return {"names": names, "returned": {name: described(value) for name, value in returned_values(bundles).items()}}


def write_json(path, sections):
    """With a line for each entry of each section."""

    def text(value, depth):
        if not isinstance(value, dict) or depth == 2:
            return json.dumps(value, allow_nan=False)
        lines = (f"{' ' * (depth + 1)}{json.dumps(key)}: {text(each, depth + 1)}" for key, each in value.items())
        return "{\n" + ",\n".join(lines) + f"\n{' ' * depth}}}"

    path.write_text(text(sections, 0) + "\n", encoding="utf-8")


def main(out, number):
    folder = out / f"format-{number}"
    folder.mkdir(parents=True)
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        shutil.copy(GEOID, "egm96.tif")
        points = datum_bundles() | site_bundles() | dated_bundles()
        bundles = {name: gridforge.open_bundle(name) for name in points}
        for name, bundle in bundles.items():
            shutil.make_archive(folder / name, "zip", name)
            write_json(folder / f"{name}.json", answers(bundle, points[name]))
        freeze_registry(out / f"registry-{number}")
        write_json(out / f"names-{number}.json", public_names(bundles))


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve(), sys.argv[2])
