"""Whole horizontal builds, applied through stock pyproj and judged against the truth that made the marks."""

import numpy as np
import pytest
from pyproj import CRS, Transformer
from synthetic import (
    NEW,
    OLD,
    datum_points,
    metres_apart,
    moved,
    old_to_new,
    read_columns,
    read_rows,
    scatter,
    stock,
    write_points,
)

import gridforge
from gridforge import InputError

SIDES = {
    "degrees": (OLD, NEW, (10, 48, 12, 49.5)),
    "projected, northing first": ("EPSG:2393", "EPSG:3067", (25, 61, 28, 62.5)),
    "US feet": ("EPSG:26754", "EPSG:2232", (-106, 38.5, -104, 39.7)),
    "grads from Paris": ("EPSG:4807", "EPSG:4171", (1, 46, 3, 47.5)),
    "Lambert on Paris": ("EPSG:27572", "EPSG:2154", (1, 46, 3, 47.5)),
    "to Paris": ("EPSG:4171", "EPSG:4807", (1, 46, 3, 47.5)),
    "south and west from Ferro": ("EPSG:2065", NEW, (14, 49, 16, 50.5)),
    "antimeridian": ("EPSG:4720", "EPSG:4326", (179, -18, 181, -16.5)),
    "no EPSG code": ("+proj=tmerc +lon_0=11 +ellps=bessel +units=ft", "+proj=longlat +ellps=GRS80", (10, 48, 12, 49.5)),
    "bound and compound": (
        "+proj=utm +zone=32 +ellps=intl +towgs84=-87,-98,-121",
        "EPSG:25832+5783",
        (9, 48, 11, 49.5),
    ),
}


def in_crs(crs, lon, lat, inverse=False):
    """Between Greenwich degrees on the CRS's own ellipsoid and its coordinates."""
    crs = CRS(crs)
    crs = crs.source_crs if crs.is_bound else crs.to_2d()
    plain = CRS(f"+proj=longlat +a={crs.ellipsoid.semi_major_metre} +b={crs.ellipsoid.semi_minor_metre}")
    way = Transformer.from_crs(plain, crs, always_xy=True)
    return way.transform(lon, lat, direction="INVERSE" if inverse else "FORWARD")


def named(side, crs, coordinates):
    names = ("lon", "lat") if CRS(crs).is_geographic else ("east", "north")
    return {f"{side}_{name}": values for name, values in zip(names, coordinates, strict=True)}


@pytest.mark.parametrize("case", SIDES)
def test_any_kind_of_crs_forward_and_back(tmp_path, case):
    source, target, box = SIDES[case]
    lon, lat = scatter(70, box)
    lon = (lon + 180) % 360 - 180
    start, end = in_crs(source, lon, lat), in_crs(target, *old_to_new(lon, lat))
    path = write_points(tmp_path / "p.csv", **named("source", source, start), **named("target", target, end))
    bundle = gridforge.horizontal(path, source, target, tmp_path / "b", format="ntv2")
    lon, lat = scatter(200, np.array(box) + 0.2 * np.array([1, 1, -1, -1]), seed=7)
    start, height = in_crs(source, lon, lat), np.full(200, 1234.5)
    x, y, z = stock(bundle.path).transform(*start, height)
    error = metres_apart(*in_crs(target, x, y, inverse=True), *old_to_new(lon, lat))
    assert np.sqrt(np.mean(error**2)) < 0.03
    assert z.tolist() == height.tolist()
    back = stock(bundle.path).transform(x, y, z, direction="INVERSE")
    assert metres_apart(*in_crs(source, *back[:2], inverse=True), lon, lat).max() < 0.002

    wkt = (bundle.path / "b.wkt").read_text().replace("+grids=", f"+grids={bundle.path.as_posix()}/")
    order = [slice(None, None, -1 if CRS(crs).axis_info[0].direction == "north" else 1) for crs in (source, target)]
    assert np.array(Transformer.from_pipeline(wkt).transform(*start[order[0]])[order[1]]) == pytest.approx(
        np.array([x, y]), rel=1e-13
    )

    folded = Transformer.from_pipeline(f"+proj=hgridshift +grids={bundle.path.as_posix()}/b.gsb").transform(lon, lat)
    assert metres_apart(*folded, *in_crs(target, x, y, inverse=True)).max() < 0.0005


def test_heights_play_no_part_in_the_default_form(tmp_path):
    columns = ("source_lon", "source_lat", "target_lon", "target_lat")
    flat = datum_points(tmp_path / "flat.csv", 30)
    heights = dict(
        zip(("source_height", "target_height"), np.random.default_rng(0).uniform(0, 3000, (2, 30)), strict=True)
    )
    hilly = write_points(
        tmp_path / "hilly.csv", **dict(zip(columns, read_columns(flat, *columns), strict=True)), **heights
    )
    first, second = (gridforge.horizontal(path, OLD, NEW, tmp_path / path.stem, name="same") for path in (flat, hilly))
    assert first.bare_pipeline == second.bare_pipeline
    assert first.grid_file().read_bytes() == second.grid_file().read_bytes()
    assert stock(first.path).transform(11, 49, 8000)[:2] == stock(first.path).transform(11, 49, 0)[:2]


@pytest.mark.parametrize("target", ["EPSG:4936", "EPSG:4937"])
def test_a_geocentric_side_is_fitted_in_three_dimensions(tmp_path, target):
    source = "+proj=geocent +ellps=intl"

    def truth(count, seed):
        lon, lat = scatter(count, (10, 48, 12, 49.5), seed)
        height = np.random.default_rng(seed).uniform(0, 1500, count)
        end = np.array([*old_to_new(lon, lat), height + 40 + 0.3 * np.sin(lon * 2)])
        start = Transformer.from_pipeline("+proj=cart +ellps=intl").transform(lon, lat, height)
        return start, np.array(Transformer.from_crs(4937, target, always_xy=True).transform(*end))

    start, end = truth(70, 0)
    names = [
        "source_x",
        "source_y",
        "source_z",
        *(f"target_{n}" for n in ("xyz" if target == "EPSG:4936" else ("lon", "lat", "height"))),
    ]
    path = write_points(tmp_path / "p.csv", **dict(zip(names, [*start, *end], strict=True)))
    bundle = gridforge.horizontal(path, source, target, tmp_path / "b")
    assert bundle.manifest.kind == "geocentric"
    start, end = truth(100, 1)
    in_space = Transformer.from_crs(target, 4936, always_xy=True).transform
    error = np.linalg.norm(np.subtract(in_space(*stock(bundle.path).transform(*start)), in_space(*end)), axis=0)
    assert np.median(error) < 0.04


class TestSiteGrid:
    def points(self, path, unit=1.0, geographic=False, mirrored=False):
        x, y = np.random.default_rng(0).uniform(0, 800, (2, 12))
        turn = np.radians(31)
        self.truth = lambda x, y: (
            500_000 + 0.9996 * unit * (x * np.cos(turn) + y * np.sin(turn)),
            5_400_000 + 0.9996 * unit * (y * np.cos(turn) - x * np.sin(turn)),
        )
        east, north = self.truth(x, y)
        end = (
            named("target", NEW, in_crs(25832, east, north, True))
            if geographic
            else named("target", 25832, (east, north))
        )
        return write_points(path, source_east=y if mirrored else x, source_north=x if mirrored else y, **end)

    def test_the_similarity_is_recovered(self, tmp_path):
        bundle = gridforge.horizontal(self.points(tmp_path / "p.csv"), "local", "EPSG:25832", tmp_path / "b")
        found = [row["value"] for row in bundle.report["trend"]["parameters"]]
        assert found == pytest.approx([500_000, 5_400_000, 31 * 3600, 0.9996], rel=1e-9)
        assert stock(bundle.path).transform(100, 200) == pytest.approx(self.truth(100, 200), abs=1e-5)
        assert stock(bundle.path).transform(*self.truth(100, 200), direction="INVERSE") == pytest.approx(
            (100, 200), abs=1e-5
        )

    def test_feet_to_longitude_and_latitude(self, tmp_path):
        feet = 'ENGCRS["Mine",EDATUM["Shaft"],CS[Cartesian,2],AXIS["x",east],AXIS["y",north],LENGTHUNIT["foot",0.3048]]'
        bundle = gridforge.horizontal(self.points(tmp_path / "p.csv", 0.3048, True), feet, NEW, tmp_path / "b")
        assert in_crs(25832, *stock(bundle.path).transform(100, 200)) == pytest.approx(self.truth(100, 200), abs=1e-4)
        assert bundle.transform([[100, 200]]).sigma["east"][0] < 0.001

    def test_a_mirror_image_is_named(self, tmp_path):
        with pytest.raises(InputError, match="swapped"):
            gridforge.fit_horizontal(self.points(tmp_path / "p.csv", mirrored=True), "local", "EPSG:25832")


def test_every_mark_keeps_its_row_and_its_reason(tmp_path):
    extra = np.zeros((80, 2))
    extra[5] = 4, -3
    path = datum_points(tmp_path / "p.csv", extra=extra)
    bundle = gridforge.horizontal(path, OLD, NEW, tmp_path / "b", exclude="M1,M2", check=["M3"])
    rows = read_rows(bundle.path / "residuals.csv")
    assert [row["status"] for row in rows[:7]] == ["used", "excluded", "excluded", "check", "used", "blunder", "used"]
    assert [row["id"] for row in rows if row["flagged"] == "1"] == ["M5"]
    assert [float(rows[5][name]) for name in ("cv_residual_east", "cv_residual_north", "weight")] == pytest.approx(
        [4, -3, 0], abs=0.1
    )
    lon, lat, *observed = read_columns(path, "source_lon", "source_lat", "target_lon", "target_lat")
    discrepancy = metres_apart(*stock(bundle.path).transform(lon, lat), *observed)
    assert bundle.report["check_marks"]["rms_m"] == pytest.approx(discrepancy[3], abs=0.002)
    assert any("M5" in warning for warning in bundle.report["warnings"])
    assert f"OPERATIONACCURACY[{bundle.report['accuracy_m']:g}]" in (bundle.path / "b.wkt").read_text()
    assert bundle.report["accuracy_m"] >= bundle.report["cross_validation"]["leave_one_out"]["rms_m"]


def test_held_out_marks_do_not_touch_the_model(tmp_path):
    extra = np.zeros((40, 2))
    extra[3] = 0.5
    fits = [
        gridforge.fit_horizontal(datum_points(tmp_path / f"{k}.csv", 40, extra=k * extra), OLD, NEW, check="M3")
        for k in (0, 1)
    ]
    point = np.array([[11.0, 49.0, 0.0]] * 2)
    assert fits[0].model.apply(point).tolist() == fits[1].model.apply(point).tolist()


class TestAwkwardMarks:
    def build(self, tmp_path, lon, lat, **options):
        lon, lat = np.array(lon, float), np.array(lat, float)
        end = moved(*old_to_new(lon, lat), np.random.default_rng(0).normal(0, 0.003, (len(lon), 2)))
        sides = named("source", OLD, (lon, lat)) | named("target", NEW, end)
        path = write_points(tmp_path / "p.csv", **sides, source_height=0 * lon, target_height=0 * lon)
        return gridforge.horizontal(path, OLD, NEW, tmp_path / "b", **options)

    def test_two_are_unchecked(self, tmp_path):
        assert self.build(tmp_path, [10, 11], [48, 49]).report["accuracy_m"] is None

    @pytest.mark.parametrize("count", [3, 4, 7, 9])
    def test_a_handful_build_with_a_warning(self, tmp_path, count):
        bundle = self.build(tmp_path, *scatter(count, (10, 48, 10.3, 48.2)))
        assert any(f"only {count} marks" in warning for warning in bundle.report["warnings"])
        centre = np.array([10.15, 10.15]), np.array([48.1, 48.1])
        assert metres_apart(*stock(bundle.path).transform(*centre), *old_to_new(*centre)).max() < 0.2

    def test_marks_all_in_one_place_are_refused(self, tmp_path):
        with pytest.raises(InputError, match="coincide"):
            self.build(tmp_path, [10] * 6, [48] * 6)

    def test_marks_given_twice_are_fitted(self, tmp_path):
        lon, lat = np.tile(scatter(30, (10, 48, 11, 49)), 2)
        bundle = self.build(tmp_path, lon, lat)
        assert metres_apart(*stock(bundle.path).transform(lon, lat), *old_to_new(lon, lat)).max() < 0.02

    def test_marks_on_one_line_are_warned_of_or_refused_in_space(self, tmp_path):
        lon, lat = np.full(12, 10.0), np.linspace(48, 48.5, 12)
        bundle = self.build(tmp_path, lon, lat)
        assert any("one line" in warning for warning in bundle.report["warnings"])
        assert metres_apart(*stock(bundle.path).transform(lon, lat), *old_to_new(lon, lat)).max() < 0.03
        with pytest.raises(InputError, match="one line"):
            self.build(tmp_path, lon, lat, form="geocentric", helmert=7)

    def test_no_shift_gives_the_identity(self, tmp_path):
        lon, lat = scatter(40)
        path = write_points(tmp_path / "p.csv", source_lon=lon, source_lat=lat, target_lon=lon, target_lat=lat)
        bundle = gridforge.horizontal(path, NEW, "EPSG:4171", tmp_path / "b")
        assert metres_apart(*stock(bundle.path).transform(lon + 0.1, lat), lon + 0.1, lat).max() < 1e-4

    @pytest.mark.usefixtures("as_flags")
    def test_a_grid_too_large_is_refused_and_nothing_is_written(self, tmp_path):
        with pytest.raises(InputError, match=r"too large.*coarser --spacing"):
            self.build(tmp_path, *scatter(10), spacing="0.01sec")
        assert [path.name for path in tmp_path.iterdir()] == ["p.csv"]
