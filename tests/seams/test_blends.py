"""Extents, zones, updates and merges, through stock pyproj."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import shapely
from pyproj import CRS, Transformer
from support import PIPELINES, ROOT
from synthetic import (
    NEW,
    OLD,
    datum_points,
    metres_apart,
    moved,
    old_to_new,
    read_columns,
    scatter,
    stock,
    write_points,
)

import gridforge
from gridforge.errors import InputError
from gridforge.export.blending import Side, blend, fading_weights
from gridforge.geodesy.region import Region
from gridforge.grid import Band, Grid, GridKind, Lattice, Subgrid, interpolate, write_grid
from gridforge.grid.edges import edge_steps
from gridforge.operation.terms import METRES
from gridforge.report.seam_sections import seam_lines

pytestmark = pytest.mark.slow

CASES = Path(__file__).with_name("cases")
AHD = "EPSG:4939", "EPSG:5711"
BOX = 10, 48, 12, 49.5
TOWN = shapely.Polygon([(10.5, 48.4), (11.5, 48.3), (11.4, 49.1), (11.0, 48.8), (10.6, 49.1)])
QUICK = {"covariance": "markov(sigma=0.3m, half_length=100km) + noise(sigma=5mm)"}


def within(shape, count=2000):
    """Points inside it, and on its very border."""
    lon, lat = scatter(count, shape.bounds)
    inside = shapely.contains_xy(shape, lon, lat)
    border = shapely.get_coordinates(shapely.segmentize(shape.boundary, shape.length / 300))
    return np.append(lon[inside], border[:, 0]), np.append(lat[inside], border[:, 1])


def apart(one, other, lon, lat):
    return metres_apart(*stock(one.path).transform(lon, lat), *stock(other.path).transform(lon, lat))


def heights(bundle, lon, lat, **how):
    return stock(bundle.path).transform(lon, lat, np.full(len(lon), 100.0), **how)[2]


def closure(bundle, lon, lat):
    pipeline = stock(bundle.path)
    return metres_apart(lon, lat, *pipeline.transform(*pipeline.transform(lon, lat), direction="INVERSE")).max()


def findings(bundle):
    return [(check.name, check.message) for check in gridforge.validate_bundle(bundle).checks if check.status != "pass"]


def named(**shapes):
    features = [
        {"type": "Feature", "properties": {"name": k}, "geometry": v.__geo_interface__} for k, v in shapes.items()
    ]
    return {"type": "FeatureCollection", "features": features}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("seams")


@pytest.fixture(scope="module")
def marks(folder):
    return datum_points(folder / "marks.csv")


@pytest.fixture(scope="module")
def whole(folder, marks):
    return gridforge.horizontal(marks, OLD, NEW, folder / "whole", **QUICK)


@pytest.fixture(scope="module")
def faded(folder, marks):
    return gridforge.horizontal(marks, OLD, NEW, folder / "faded", extent=TOWN, fade="15km", format="ntv2", **QUICK)


def test_a_geoid_serves_up_to_its_border_and_has_no_data_outside(tmp_path):
    case = CASES / "no-polygon-clip"
    border = shapely.from_geojson((case / "border.geojson").read_text())
    clipped = gridforge.vertical(
        case / "marks.csv", *AHD, tmp_path / "clip", extent=case / "border.geojson", format=["gtx", "byn", "xyz"]
    )
    plain = gridforge.vertical(case / "marks.csv", *AHD, tmp_path / "plain")
    assert heights(clipped, *within(border)) == pytest.approx(heights(plain, *within(border)), abs=1e-4)
    outside = within(shapely.box(140, -40, 150, -32) - border.buffer(0.25))
    assert np.isinf(heights(clipped, *outside)).all()
    assert np.isinf(heights(clipped, *outside, direction="INVERSE")).all()
    assert clipped.manifest.bounds == border.bounds
    assert shapely.intersects_xy(border, clipped.reference.source[:, :2]).all()
    assert clipped.report["extrapolation"]["share_of_area"] < plain.report["extrapolation"]["share_of_area"]
    assert [name for name, _ in findings(clipped)] == ["format (clip.xyz)"]
    assert "extent.geojson" in gridforge.package(clipped, tmp_path / "clip.zip").files
    assert gridforge.install(clipped, prefer=True).installed.name == "clip"


def test_a_distortion_is_unchanged_inside_and_fades_to_the_helmert(whole, faded):
    assert apart(faded, whole, *within(TOWN)).max() < 1e-4
    lon, lat = within(shapely.box(*BOX) - TOWN.buffer(0.21))
    helmert = Transformer.from_pipeline(faded.bare_pipeline.replace("+proj=hgridshift +grids=faded.tif", "+proj=noop"))
    assert metres_apart(*stock(faded.path).transform(lon, lat), *helmert.transform(lon, lat)).max() < 1e-6
    assert closure(faded, *scatter(2000, BOX)) < 1e-3
    result = faded.transform(np.column_stack([lon, lat]))
    miss = metres_apart(*result.coordinates.T[:2], *old_to_new(lon, lat))
    assert np.mean(miss < 2 * np.hypot(result.sigma["east"], result.sigma["north"])) > 0.95
    assert "outside the bundle's area" in result.warnings[0]
    assert findings(faded) == []


def test_an_extent_and_a_grid_may_cross_180_degrees(tmp_path):
    lon, lat = scatter(30, (178, -18, 182, -16))
    columns = {
        "lon": (lon + 180) % 360 - 180,
        "lat": lat,
        "source_height": 150 + lat / 10,
        "target_height": 0 * lat + 100,
    }
    ring = [[178.5, -17.8], [-178.5, -17.8], [180, -16.2], [178.5, -17.8]]
    extent = {"type": "Polygon", "coordinates": [ring]}
    bundle = gridforge.vertical(
        write_points(tmp_path / "m.csv", **columns), 4979, "local", tmp_path / "b", extent=extent
    )
    found = heights(bundle, np.array([179.5, -179.5, -178.6]), np.array([-17.5, -17.5, -16.3]))
    assert found.tolist() == pytest.approx([51.75, 51.75, np.inf], abs=1e-3)
    assert findings(bundle) == []


def test_two_networks_each_get_their_own_distortion(tmp_path):
    case = CASES / "two-networks"
    zones = named(west=shapely.box(143, -39, 145.5, -35), east=shapely.box(145.5, -39, 148, -35))
    bundle = gridforge.horizontal(case / "marks.csv", 4202, 4283, tmp_path / "zoned", zones=zones)
    lon, lat, *truth = read_columns(case / "check.csv", "source_lon", "source_lat", "target_lon", "target_lat")
    assert metres_apart(*stock(bundle.path).transform(lon, lat), *truth).max() < 0.04
    assert closure(bundle, *scatter(2000, (145.48, -38, 145.52, -36))) < 1e-3
    assert (bundle.transform([[145.501, -37.0], [145.499, -37.0]]).sigma["east"] > 0.3).all()
    report = bundle.report
    assert [(zone["name"], zone["marks"]) for zone in report["zones"]] == [("west", 102), ("east", 98)]
    assert max(report["accuracy_m"], *(zone["accuracy_m"] for zone in report["zones"])) < 0.025
    assert report["marks"]["flagged"] == 0
    assert "within one cell of a step" in bundle.summary()
    assert findings(bundle) == []


def test_a_held_station_on_the_border_of_its_zone_is_met(tmp_path):
    lon, lat = scatter(60, BOX)
    lon[0], lat[0] = 11.0004, 48.7003
    new = moved(*old_to_new(lon, lat), np.outer(lon > 11, [0.5, 0]))
    columns = {"source_lon": lon, "source_lat": lat, "target_lon": new[0], "target_lat": new[1]}
    path = write_points(tmp_path / "m.csv", **columns, sigma=0.005 * (np.arange(60) > 2))
    bundle = gridforge.horizontal(
        path, OLD, NEW, tmp_path / "b", zones=shapely.box(11, 47, 13, 50), spacing="1min", **QUICK
    )
    assert metres_apart(*stock(bundle.path).transform(lon, lat), *new)[:3].max() < 1e-3
    assert gridforge.validate_bundle(bundle).passed


def test_one_polygon_makes_two_zones_and_a_level_one_is_no_gap(tmp_path):
    lon, lat = scatter(70, BOX)
    offset = np.where(shapely.contains_xy(TOWN, lon, lat), 48, 45 + (lat - 48) / 3)
    path = write_points(tmp_path / "m.csv", lon=lon, lat=lat, source_height=100 + offset, target_height=0 * lon + 100)
    bundle = gridforge.vertical(path, 4937, "local", tmp_path / "b", zones=named(town=TOWN), format="gtx")
    assert [zone["name"] for zone in bundle.report["zones"]] == ["town", "elsewhere"]
    assert heights(bundle, *within(TOWN.buffer(-0.02))) == pytest.approx(52, abs=1e-3)
    lon, lat = within(shapely.box(*BOX) - TOWN.buffer(0.02))
    assert heights(bundle, lon, lat) == pytest.approx(55 - (lat - 48) / 3, abs=2e-3)
    assert gridforge.validate_bundle(bundle).passed


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"zones": named(a=shapely.box(10, 48, 11.2, 50), b=shapely.box(11, 48, 12, 50))}, "a and b overlap"),
        ({"zones": named(a=shapely.box(10, 48, 10.05, 50), b=shapely.box(10.05, 48, 12, 50))}, "zone a has 2 marks"),
        ({"zones": shapely.box(9, 47, 13, 51)}, "one zone"),
        ({"zones": TOWN, "collocation": False, "covariance": "local"}, "has none"),
        ({"fade": "5km"}, "belongs to"),
        ({"extent": TOWN, "bounds": (11.7, 48, 12, 49)}, "outside the bounds"),
        ({"extent": TOWN, "format": "tin"}, "triangulation"),
    ],
)
def test_what_cannot_be_blended_is_refused(tmp_path, marks, options, cause):
    with pytest.raises(InputError, match=cause):
        gridforge.horizontal(marks, OLD, NEW, tmp_path / "b", **QUICK | options)
    assert not (tmp_path / "b").exists()


def test_a_new_mark_changes_a_geoid_only_near_itself(tmp_path):
    case = CASES / "one-mark-moves-all"
    first = gridforge.vertical(case / "v1.csv", *AHD, tmp_path / "v1")
    second = gridforge.vertical(case / "v2.csv", *AHD, tmp_path / "v2", update=first)
    lon, lat = scatter(5000, (142, -38, 148, -34))
    change = np.abs(heights(second, lon, lat) - heights(first, lon, lat))
    assert change[metres_apart(lon, lat, 0 * lon + 142.3, 0 * lat - 37.8) > 150e3].max() < 1e-4
    misses = [abs(heights(each, np.array([142.3]), np.array([-37.8]))[0] - (100 - 4.97)) for each in (first, second)]
    assert misses[1] < misses[0] / 2
    update = second.report["update"]
    assert (update["replaces"], update["sha256"]) == ("v1", first.manifest.files["v1.tif"])
    assert (update["new"], update["changed"], update["gone"]) == (["NEW0"], [], [])
    assert second.manifest.accuracy_m == pytest.approx(first.manifest.accuracy_m, rel=0.05)
    assert findings(second) == []

    # A base that has seen the marks is known in its bundle, and by its tags outside it.
    for base in (first.path / "v1.tif", shutil.copy(first.path / "v1.tif", tmp_path)):
        assert "already seen" in gridforge.fit_vertical(case / "v2.csv", *AHD, geoid=base).warnings[0]
    with pytest.raises(InputError, match="is to be kept"):
        gridforge.vertical(case / "v2.csv", *AHD, first.path, update=first.path)
    with pytest.raises(InputError, match="same CRSs"):
        gridforge.vertical(case / "v2.csv", AHD[0], "local", tmp_path / "v3", update=first)


def test_an_update_keeps_the_helmert_the_extent_and_its_fade(tmp_path, marks, faded):
    header, *rows = marks.read_text().splitlines()
    lon, lat, new_lon, new_lat = read_columns(marks, "source_lon", "source_lat", "target_lon", "target_lat")
    changed, gone = np.argsort(np.hypot(lon - 10.7, lat - 48.5))[:2]
    held = moved(new_lon[[changed]], new_lat[[changed]], [[0.03, 0]])
    rows = [f"{row},0.005" for row in rows]
    rows[changed] = f"M{changed},{lon[changed]},{lat[changed]},{held[0][0]},{held[1][0]},0"
    del rows[gone]
    (tmp_path / "marks.csv").write_text("\n".join([f"{header},sigma", *rows[::-1]]))
    recipe = {"command": "horizontal", "points": "marks.csv", "source": OLD, "target": NEW, "update": str(faded.path)}
    recipe["extent"] = str(faded.path / "extent.geojson")
    (tmp_path / "v2.toml").write_text(
        "\n".join(f"{key} = {json.dumps(text)}" for key, text in (recipe | QUICK).items())
    )
    second = gridforge.build(tmp_path / "v2.toml", tmp_path / "v2")
    assert [second.report["update"][key] for key in ("new", "changed", "gone")] == [[], [f"M{changed}"], [f"M{gone}"]]
    assert second.step.helmert == faded.step.helmert
    assert second.manifest.bounds == TOWN.bounds
    assert apart(second, faded, *scatter(3000, (11.5, 48, 12, 49.5))).max() < 1e-4
    assert metres_apart(*stock(second.path).transform(lon[[changed]], lat[[changed]]), *held) < 1e-3
    assert findings(second) == []


def test_a_new_sigma_makes_a_mark_differ(tmp_path, marks):
    header, *rows = marks.read_text().splitlines()
    for name, first in (("v1", 0.005), ("v2", 0.5)):
        lines = [f"{header},sigma", f"{rows[0]},{first}", *(f"{row},0.005" for row in rows[1:])]
        (tmp_path / "m.csv").write_text("\n".join(lines))
        before = tmp_path / "v1" if name == "v2" else None
        bundle = gridforge.horizontal(tmp_path / "m.csv", OLD, NEW, tmp_path / name, update=before, **QUICK)
    assert bundle.report["update"]["changed"] == ["M0"]
    assert bundle.report["update"]["largest_change_m"] > 0.001


def test_a_wider_extent_keeps_the_values_of_the_old_one(tmp_path, marks, whole, faded):
    second = gridforge.horizontal(marks, OLD, NEW, tmp_path / "v2", update=faded, extent=TOWN.buffer(0.3), **QUICK)
    assert apart(second, faded, *within(TOWN)).max() < 1e-4
    assert apart(second, whole, *within(TOWN.buffer(0.3))).max() < 0.01
    assert findings(second) == []


def test_a_bundle_of_the_first_release_can_be_updated(tmp_path):
    first = gridforge.open_bundle(ROOT / "tests" / "released" / "bundle-1.zip")
    second = gridforge.horizontal(PIPELINES / "victoria.csv", first.source, first.target, tmp_path / "v2", update=first)
    assert apart(second, first, *scatter(500, first.manifest.bounds)).max() < 1e-4


def test_a_bundle_of_format_2_keeps_its_values_away_from_a_withdrawn_mark(tmp_path):
    first = gridforge.open_bundle(ROOT / "tests" / "released" / "format-2" / "horizontal.zip")
    columns = "lon", "lat", "residual_east", "residual_north"
    lon, lat, *residual = read_columns(first.file("residuals.csv"), *columns)
    # A mark is what the model gives there, plus its residual.
    target = moved(*first.model.apply(np.column_stack([lon, lat, 0 * lon])).T[:2], np.transpose(residual))
    gone, rest = lon.argmin(), lon > lon.min()
    sides = {"source_lon": lon, "source_lat": lat, "target_lon": target[0], "target_lat": target[1]}
    path = write_points(tmp_path / "m.csv", **{name: values[rest] for name, values in sides.items()})
    second = gridforge.horizontal(path, 4202, 4283, tmp_path / "v2", update=first)
    east = lon > np.quantile(lon, 0.8)
    assert apart(second, first, lon[east], lat[east]).max() < 1e-4
    assert apart(second, first, lon[[gone]], lat[[gone]]).max() > 1e-3


def test_an_update_warns_of_zones_that_the_version_before_lacks(tmp_path, marks):
    def warns(name, **options):
        bundle = gridforge.horizontal(marks, OLD, NEW, tmp_path / name, spacing="3min", **QUICK, **options)
        return any("zones are not those" in warning for warning in bundle.warnings)

    east = shapely.box(11, 47, 13, 50)
    assert not warns("v1", zones=east)
    assert not warns("v2", zones=east, update=tmp_path / "v1")
    assert warns("v3", zones=shapely.box(9, 48.8, 13, 50), update=tmp_path / "v1")


def test_a_large_area_is_written_out_in_full():
    extent = {"area_km2": 9.83e6, "marks_inside": 9, "marks_outside": 0, "rms_inside_m": None, "fade_m": None}
    assert seam_lines({"extent": extent}, METRES)["Extent"][0].startswith("9,830,000 square km")


def test_an_update_reaches_new_ground_with_no_step(tmp_path, marks, whole):
    more = datum_points(tmp_path / "more.csv", 20, (12.2, 48, 13, 49.5), seed=5).read_text().replace("\nM", "\nN")
    (tmp_path / "marks.csv").write_text(marks.read_text() + more.partition("\n")[2])
    second = gridforge.horizontal(tmp_path / "marks.csv", OLD, NEW, tmp_path / "v2", update=whole.path, **QUICK)
    assert apart(second, whole, *scatter(2000, (10, 48, 11, 49.5))).max() < 1e-4
    lon, lat = scatter(500, (11, 48.1, 12.9, 49.4))
    assert np.sqrt(np.mean(metres_apart(*stock(second.path).transform(lon, lat), *old_to_new(lon, lat)) ** 2)) < 0.04
    assert findings(second) == []


def test_two_fits_with_their_own_helmerts_merge_with_no_step(tmp_path, whole):
    own = datum_points(tmp_path / "town.csv", 30, TOWN.bounds, seed=3, extra=[0.2, 0])
    town = gridforge.horizontal(own, OLD, NEW, tmp_path / "town", spacing="90sec", **QUICK)
    merged = gridforge.merge(town, whole, tmp_path / "merged", extent=TOWN, fade="20km")
    assert apart(merged, town, *within(TOWN)).max() < 1e-4
    assert apart(merged, whole, *within(shapely.box(*BOX) - TOWN.buffer(0.28))).max() < 1e-4
    assert closure(merged, *scatter(2000, BOX)) < 1e-3
    seam, border = merged.report["seam"], within(TOWN, 1)
    assert seam["disagreement_max_m"] == pytest.approx(apart(town, whole, *border).max(), rel=0.02)
    # Across the fade, in steps of 111 m.
    lat = np.arange(48.05, 48.45, 0.001)
    lon = np.full(len(lat), 11.0)
    shift = np.subtract(stock(merged.path).transform(lon, lat), stock(whole.path).transform(lon, lat))
    ppm = 1e6 * np.hypot(*np.diff(shift) * [[np.cos(np.radians(48.3))], [1]]).max() / 0.001
    assert 0.2 / 20e3 * 1e6 < ppm < 1.05 * seam["strain_max_ppm"]
    assert findings(merged) == []
    assert "merged.gsb" in gridforge.package(merged, tmp_path / "merged.zip").files


def bumpy(lattices, seed, level=0.0):
    """A geoid of random nodes. Any subgrid agrees with the main grid along its rim."""
    random, subgrids = np.random.default_rng(seed), []
    grid = Grid(GridKind.GEOID, (Band("geoid_undulation", "metre"),), (), CRS(4258))
    for number, lattice in enumerate(lattices):
        values = random.normal(level, 0.01, (1, lattice.rows, lattice.columns))
        if number:
            parent = interpolate(Grid(grid.kind, grid.bands, (subgrids[0],)), *np.meshgrid(lattice.xs, lattice.ys))
            inner, values = values[:, 1:-1, 1:-1], parent.reshape(values.shape)
            values[:, 1:-1, 1:-1] = inner
        subgrids.append(Subgrid(f"G{number}", lattice, values.astype("f4"), "G0" if number else None))
    return Grid(grid.kind, grid.bands, tuple(subgrids), grid.crs)


@pytest.mark.parametrize("seed", range(4))
def test_subgrids_of_both_sides_are_kept_between_their_nodes(tmp_path, seed):
    random, main = np.random.default_rng(seed), Lattice(10, 48, 0.05, 0.05, 41, 31)

    def child(first_column):
        ratio, (column, row) = int(random.choice([2, 3, 4, 6])), random.integers(0, 8, 2)
        corner = 10 + 0.05 * (first_column + column), 48 + 0.05 * row
        return Lattice(*corner, 0.05 / ratio, 0.05 / ratio, 12 * ratio + 1, 16 * ratio + 1)

    inner, outer = (bumpy([main, child(0), child(20)], seed + k, level=k) for k in (0, 1))
    weights = fading_weights(Region.of(TOWN), main, 25e3)
    blended = blend(outer, main, [Side.of_grid(inner, weights), Side.of_grid(outer, 1 - weights)], tmp_path / "scratch")
    for own, places in ((inner, within(TOWN)), (outer, within(shapely.box(*BOX) - TOWN.buffer(0.35)))):
        assert interpolate(blended, *places) == pytest.approx(interpolate(own, *places), abs=1e-6)
    assert edge_steps(blended).metres.max() <= 5e-5


def test_anyones_geoids_merge_though_one_ends_at_the_border(tmp_path):
    write_grid(bumpy([Lattice(10.5, 48.3, 1 / 60, 1 / 60, 61, 49)], 1, 47.3), tmp_path / "town.gtx")
    write_grid(bumpy([Lattice(9, 47, 0.125, 0.125, 33, 29)], 2, 47), tmp_path / "land.gtx")
    grids = tmp_path / "town.gtx", tmp_path / "land.gtx"
    merged = gridforge.merge(*grids, tmp_path / "b", extent=TOWN, source=4937, target=7837, accuracy=0.05)
    for grid, shape in zip(grids, (TOWN.buffer(-1e-6), shapely.box(*BOX) - TOWN.buffer(0.28)), strict=True):
        own, (lon, lat) = Transformer.from_pipeline(f"+proj=vgridshift +grids={grid.as_posix()}"), within(shape)
        assert heights(merged, lon, lat) == pytest.approx(own.transform(lon, lat, 0 * lon + 100)[2], abs=1e-4)
    assert np.abs(np.diff(heights(merged, np.full(4000, 11.4), np.linspace(48, 48.4, 4000)))).max() < 1e-3
    assert gridforge.validate_bundle(merged).passed
    assert gridforge.install(merged, prefer=True).installed.name == "b"


def test_a_merge_needs_two_that_do_one_job(tmp_path, whole, marks):
    other = gridforge.horizontal(marks, OLD, 4326, tmp_path / "other", collocation=False)
    with pytest.raises(InputError, match="same datums"):
        gridforge.merge(other, whole, tmp_path / "b", extent=TOWN)
    with pytest.raises(InputError, match="outside the area"):
        gridforge.merge(whole, whole, tmp_path / "b", extent=shapely.box(20, 20, 21, 21))


def test_velocities_fade_to_the_plate_and_merge_with_it(tmp_path):
    lon, lat = scatter(60, BOX)
    path = write_points(tmp_path / "v.csv", lon=lon, lat=lat, v_east=20 + 3 * np.sin(4 * lat), v_north=15 + 0 * lon)
    fit = {"epoch": 2020, "covariance": "gaussian(sigma=2mm, half_length=60km) + noise(sigma=0.1mm)"}
    full = gridforge.velocity(path, 9000, tmp_path / "full", **fit)
    clipped = gridforge.velocity(path, 9000, tmp_path / "clipped", extent=TOWN, **fit)
    plate = gridforge.velocity(path, 9000, tmp_path / "plate", epoch=2020, collocation=False)
    merged = gridforge.merge(clipped, plate, tmp_path / "merged", extent=TOWN)

    def in_2030(bundle, places):
        return stock(bundle.path).transform(*places, 0 * places[0], 0 * places[0] + 2030)[:2]

    inside, outside = within(TOWN), within(shapely.box(*BOX) - TOWN.buffer(0.28))
    for one, other, places in ((clipped, full, inside), (merged, full, inside), (merged, plate, outside)):
        assert metres_apart(*in_2030(one, places), *in_2030(other, places)).max() < 1e-4
    x, y, z = np.array(clipped.model.rates) * -10 / 1000
    turn = f"+proj=helmert +rx={x} +ry={y} +rz={z}"
    steps = f"+proj=cart +ellps=GRS80 +step {turn} +convention=position_vector +step +inv +proj=cart +ellps=GRS80"
    rotated = Transformer.from_pipeline(f"+proj=pipeline +step {steps}").transform(*outside)
    assert metres_apart(*in_2030(clipped, outside), *rotated).max() < 1e-4
    assert findings(clipped) == findings(merged) == []
