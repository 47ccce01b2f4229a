"""Whole vertical builds, applied through stock pyproj and judged against the truth that made the marks."""

import itertools
import struct

import numpy as np
import pytest
import rasterio
from pyproj import Transformer
from support import PIPELINES, ROOT
from synthetic import GRS80, on_ellipsoid, random_field, read_columns, read_rows, scatter, stock, write_points

import gridforge
from gridforge import InputError
from gridforge.models.height.baselines import relative_test

BOX = (10, 48, 13, 50)
SOURCE, TARGET = "EPSG:4937", "EPSG:5783"
WAVES = random_field(0.08, 50e3)
US_FOOT = 1200 / 3937


def write_gtx(path, values, west=9.0, south=47.0, step=0.125):
    path.write_bytes(struct.pack(">4d2i", south, west, step, step, *values.shape) + values.astype(">f4").tobytes())
    return path


def through(grid, lon, lat):
    return Transformer.from_pipeline(f"+proj=vgridshift +grids={grid.as_posix()} +multiplier=1").transform(
        lon, lat, 0 * lon
    )[2]


@pytest.fixture
def geoid(tmp_path):
    """Rough from node to node, so that a half-cell mistake or any resampling would show."""
    return write_gtx(tmp_path / "base.gtx", 45 + np.random.default_rng(0).normal(0, 0.3, (33, 41)))


def corrector(lon, lat):
    return 0.4 + 0.1 * (lat - 49) + WAVES(on_ellipsoid(lon, lat))[:, 0]


def marks(path, separation, count=120, box=BOX, *, noise=0.003, seed=0, units=(1, 1), **columns):
    lon, lat = scatter(count, box, seed)
    rng = np.random.default_rng(seed)
    height = rng.uniform(100, 1500, count)
    start = height + separation(lon, lat) + noise * rng.normal(size=count)
    ids = [f"{path.stem}{k}" for k in range(count)]
    return write_points(
        path, ids, lon=lon, lat=lat, source_height=start / units[0], target_height=height / units[1], **columns
    )


def inner(count=300):
    return scatter(count, (10.2, 48.2, 12.8, 49.8), seed=9)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def test_a_hybrid_geoid_in_every_output(tmp_path, geoid):
    path = marks(tmp_path / "p.csv", lambda lon, lat: through(geoid, lon, lat) + corrector(lon, lat))
    bundle = gridforge.vertical(path, SOURCE, TARGET, tmp_path / "b", geoid=geoid, format="gtx", corrector=True)
    lon, lat = inner()
    height = np.full(300, 500.0)
    x, y, official = stock(bundle.path).transform(lon, lat, height)
    assert rms(official - (500 - through(geoid, lon, lat) - corrector(lon, lat))) < 0.008
    assert np.array([x, y]) == pytest.approx(np.array([lon, lat]), abs=1e-12)
    assert stock(bundle.path).transform(x, y, official, direction="INVERSE")[2] == pytest.approx(height, abs=1e-6)
    with rasterio.open(bundle.path / "b_corrector.tif") as file:
        assert not {"target_crs_epsg_code", "accuracy"} & set(file.tags())
        assert "No height system" in file.tags()["target_crs_wkt"]
    tif, gtx, alone = (through(bundle.path / name, lon, lat) for name in ("b.tif", "b.gtx", "b_corrector.tif"))
    assert gtx == pytest.approx(tif, abs=1e-6)
    assert tif - alone == pytest.approx(through(geoid, lon, lat), abs=2e-5)
    with rasterio.open(bundle.path / "b.tif") as grid:
        assert grid.descriptions == ("geoid_undulation", "geoid_undulation_uncertainty")
        assert "H = h - N" in grid.tags()["TIFFTAG_IMAGEDESCRIPTION"]
    assert "H = h - N" in (bundle.path / "b.wkt").read_text()
    wkt = (bundle.path / "b.wkt").read_text().replace("+grids=", f"+grids={bundle.path.as_posix()}/")
    assert Transformer.from_pipeline(wkt).transform(lat, lon, height)[2] == pytest.approx(official)


@pytest.mark.parametrize(
    ("source", "target", "units", "options"),
    [
        (SOURCE, TARGET, (1, 1), {}),
        (SOURCE, "EPSG:6360", (1, US_FOOT), {}),
        ("EPSG:4258+5702", TARGET, (US_FOOT, 1), {}),
        ("EPSG:4258+5702", "EPSG:4258+6360", (US_FOOT, US_FOOT), {}),
        (SOURCE, "EPSG:5715", (1, -1), {"trust_coordinates": True}),
    ],
)
def test_no_geoid_feet_depths_and_height_systems(tmp_path, source, target, units, options):
    offset = 45 * (source == SOURCE)
    path = marks(tmp_path / "p.csv", lambda lon, lat: offset + corrector(lon, lat), 80, units=units)
    bundle = gridforge.vertical(path, source, target, tmp_path / "b", **options)
    lon, lat = inner()
    result = stock(bundle.path).transform(lon, lat, np.full(300, 500 / units[0]))[2] * units[1]
    assert rms(result - (500 - offset - corrector(lon, lat))) < 0.012
    sign = 1 if source == SOURCE else -1
    assert rms(through(bundle.grid_file(), lon, lat) - sign * (offset + corrector(lon, lat))) < 0.012


def test_a_file_in_feet_for_crss_in_metres(tmp_path):
    path = marks(tmp_path / "p.csv", lambda lon, lat: 45.0, 10, noise=0, units=(0.3048, US_FOOT))
    bundle = gridforge.vertical(
        path, SOURCE, TARGET, tmp_path / "b", source_height_unit="ft", target_height_unit="us-ft"
    )
    assert stock(bundle.path).transform(11.5, 49, 100)[2] == pytest.approx(55, abs=1e-4)


@pytest.mark.parametrize(("west", "box"), [(249.0, (-110, 48, -107, 50)), (177.5, (178.5, 48, 181.5, 50))])
def test_longitudes_to_360_and_the_antimeridian(tmp_path, west, box):
    base = write_gtx(tmp_path / "base.gtx", np.random.default_rng(0).normal(-10, 0.3, (33, 41)), west)
    path = marks(tmp_path / "p.csv", lambda lon, lat: through(base, lon, lat) + 0.25, 20, box, noise=0)
    bundle = gridforge.vertical(path, "EPSG:4979", "EPSG:5773", tmp_path / "b", geoid=base, format="gtx")
    lon, lat = scatter(100, box, seed=3)
    lon = (lon + 180) % 360 - 180
    for name in ("b.tif", "b.gtx"):
        assert through(bundle.path / name, lon, lat) == pytest.approx(through(base, lon, lat) + 0.25, abs=1e-4)


def test_marks_off_the_geoid_are_named_and_its_gaps_stay_gaps(tmp_path):
    values = np.full((33, 41), 45.0)
    values[:, 28:] = -88.8888
    base = write_gtx(tmp_path / "base.gtx", values)
    path = marks(tmp_path / "p.csv", lambda lon, lat: 45.3, 30)
    bundle = gridforge.vertical(path, SOURCE, TARGET, tmp_path / "b", geoid=base)
    rows = read_rows(bundle.path / "residuals.csv")
    off = [row["id"] for row in rows if float(row["lon"]) >= 12.5]
    assert [row["id"] for row in rows if row["status"] == "off_geoid"] == off
    assert any(off[0] in warning and "outside the geoid" in warning for warning in bundle.report["warnings"])
    assert bundle.transform([[11, 49, 100], [12.9, 49, 100]]).outside.tolist() == [False, True]


def similarity_columns(lon, lat, height):
    lam, s, c = np.radians(lon), np.sin(np.radians(lat)), np.cos(np.radians(lat))
    w = np.sqrt(1 - GRS80.es * s**2)
    first = [c * np.cos(lam), c * np.sin(lam), s]
    eight = [
        s * c * np.sin(lam) / w,
        s * c * np.cos(lam) / w,
        GRS80.a * w + height,
        (1 - GRS80.f**2 * s**2) / w,
        s**2 / w,
    ]
    return {"similarity4": [*first, 1 + 0 * s], "similarity5": [*first, 1 + 0 * s, s**2], "similarity8": first + eight}


@pytest.mark.parametrize("box", [(0, 35, 25, 60), (10, 48, 10.5, 48.4)], ids=["continent", "county"])
@pytest.mark.parametrize(
    ("surface", "values"),
    [
        ("similarity4", [30, -20, 10, 5]),
        ("similarity5", [30, -20, 10, 5, 8]),
        ("similarity8", [30, -20, 10, 4, -6, 2e-5, -110, 7]),
    ],
)
def test_similarity_surfaces_are_solved_stably(tmp_path, box, surface, values):
    def separation(lon, lat, height):
        return np.dot(values, similarity_columns(lon, lat, height)[surface])

    lon, lat = scatter(40, box)
    height = np.random.default_rng(1).uniform(0, 3000, 40)
    path = write_points(
        tmp_path / "p.csv", lon=lon, lat=lat, source_height=height, target_height=height - separation(lon, lat, height)
    )
    options = {"surface": surface, "collocation": False, "keep_all": True, "trust_coordinates": True}
    bundle = gridforge.vertical(path, SOURCE, TARGET, tmp_path / "b", **options)
    lon, lat = scatter(40, box, seed=2)
    assert stock(bundle.path).transform(lon, lat, height)[2] == pytest.approx(
        height - separation(lon, lat, height), abs=2e-4
    )
    assert any("not the full model" in warning for warning in bundle.report["warnings"]) == (surface == "similarity8")
    if box[0] == 0:
        assert [row["value"] for row in bundle.report["trend"]["parameters"]] == pytest.approx(values, rel=1e-4)


def test_the_comparison_table_and_its_pick(tmp_path):
    path = marks(
        tmp_path / "p.csv", lambda lon, lat: 45 + 0.1 * (lon - 11.5) * (lon + lat - 60.5) + 0.2 * lat, 60, noise=0.01
    )
    fit = gridforge.fit_vertical(path, SOURCE, TARGET, collocation=False)
    rows = {row["surface"]: row for row in fit.details["comparison"]}
    assert len(rows) == 9
    assert [name for name, row in rows.items() if row["chosen"]] == ["poly2"]
    lon, lat, start, end = read_columns(path, "lon", "lat", "source_height", "target_height")
    design = np.column_stack([np.ones(60), lon, lat])
    residual = start - end - design @ np.linalg.lstsq(design, start - end)[0]
    unseen = residual / (1 - np.diag(design @ np.linalg.pinv(design)))
    expected = [residual.min(), residual.max(), 0, residual.std(ddof=1), rms(unseen)]
    assert [rows["plane"][f"{key}_m"] for key in ("min", "max", "mean", "std", "cross_validated_rms")] == pytest.approx(
        expected, abs=1e-7
    )
    assert rows["none"]["mean_m"] == pytest.approx(np.mean(start - end))


def test_a_surface_that_is_unstable_beyond_the_marks_is_not_picked(tmp_path):
    path = marks(tmp_path / "p.csv", lambda lon, lat: 45 + 0.05 * (lon - 11.5) ** 4, 60)
    options = {"collocation": False, "keep_all": True, "bounds": (5, 44, 18, 54)}
    fit = gridforge.fit_vertical(path, SOURCE, TARGET, **options)
    best = min(fit.details["comparison"], key=lambda row: row["cross_validated_rms_m"])
    assert (best["surface"], best["wild"], best["chosen"]) == ("poly4", True, False)
    assert abs(fit.model.apply(np.array([[5.0, 44, 100]] * 2))[0, 2] - 55) < 0.5
    assert any(
        "is unstable" in w for w in gridforge.fit_vertical(path, SOURCE, TARGET, surface="poly4", **options).warnings
    )


def test_three_sigma_screening_and_warts_and_all(tmp_path):
    path = marks(tmp_path / "p.csv", lambda lon, lat: 45 + corrector(lon, lat) + 2 * (np.arange(60) == 7), 60)
    for options, status in (({"three_sigma": True}, "screened"), ({"keep_all": True}, "outlier_kept"), ({}, "blunder")):
        rows = read_rows(gridforge.vertical(path, SOURCE, TARGET, tmp_path / "b", **options).path / "residuals.csv")
        assert [(row["id"], row["status"]) for row in rows if row["flagged"] == "1"] == [("p7", status)]
        assert float(rows[7]["weight"]) == (status == "outlier_kept")


def test_several_files_each_with_an_extra_sigma(tmp_path):
    first = marks(tmp_path / "a.csv", corrector, 20, sigma=np.full(20, 0.01))
    second = marks(tmp_path / "b.csv", corrector, 30, seed=1, sigma=np.full(30, 0.044))
    fit = gridforge.fit_vertical([first, second], "EPSG:4258+5702", "EPSG:6360", extra_sigma=[0, "33mm"])
    assert fit.marks.sigma == pytest.approx([0.01] * 20 + [0.055] * 30)
    with pytest.raises(InputError, match="once for each"):
        gridforge.fit_vertical([first, second], SOURCE, TARGET, extra_sigma=0.033)


def test_the_sweep_is_exact_leave_one_out_and_its_best_length_is_used(tmp_path):
    gaussian = random_field(0.1, 60e3 / 28, smoothness=200)
    path = marks(
        tmp_path / "p.csv",
        lambda lon, lat: 45 + gaussian(on_ellipsoid(lon, lat))[:, 0],
        60,
        noise=0.01,
        sigma=np.full(60, 0.01),
    )
    options = {"surface": "bias", "keep_all": True}
    sweep = gridforge.sweep(path, SOURCE, TARGET, "10km,50km,300km", **options)
    lon, lat, start, end = read_columns(path, "lon", "lat", "source_height", "target_height")
    distance = np.linalg.norm(on_ellipsoid(lon, lat)[:, None] - on_ellipsoid(lon, lat), axis=2)
    for row in sweep["lengths"]:
        matrix = sweep["signal_sigma_m"] ** 2 * 0.5 ** ((distance / row["half_length_m"]) ** 2) + 1e-4 * np.eye(60)
        bordered = np.block([[matrix, np.ones((60, 1))], [np.ones((1, 60)), np.zeros((1, 1))]])
        cv_residuals = []
        for mark in range(60):
            others = np.arange(61) != mark
            weights = np.linalg.solve(bordered[others][:, others], bordered[others, mark])[:-1]
            cv_residuals.append((start - end)[mark] - weights @ (start - end)[others[:-1]])
        assert row["leave_one_out_rms_m"] == pytest.approx(rms(cv_residuals), rel=1e-6)
    fit = gridforge.fit_vertical(path, SOURCE, TARGET, sweep="10km,50km,300km", **options)
    assert fit.model.field.sites.covariances[0].terms[0].half_length == pytest.approx(50e3)
    assert fit.accuracy == pytest.approx(sweep["lengths"][1]["leave_one_out_rms_m"])


def test_the_relative_test_against_every_pair_in_turn():
    lon, lat = scatter(700)
    error = np.random.default_rng(0).normal(0, 0.08, 700)
    found = relative_test(on_ellipsoid(lon, lat), error, error, 0.012, 100e3)["model"]
    first, second = np.array(list(itertools.combinations(range(700), 2))).T
    km = GRS80.inv(lon[first], lat[first], lon[second], lat[second])[2] / 1000
    for key, wanted in (("all", km > 0), ("short", km < 100)):
        difference = (error[first] - error[second])[wanted]
        expected = [
            wanted.sum(),
            difference.max(),
            difference.min(),
            rms(difference),
            np.sum(abs(difference) > 0.012 * km[wanted] ** 0.5),
        ]
        assert [
            found[key][name] for name in ("baselines", "max_m", "min_m", "rms_m", "over_tolerance")
        ] == pytest.approx(expected, rel=1e-4)
        assert found[key]["mean_m"] == pytest.approx(difference.mean(), abs=1e-5)


def test_the_relative_test_uses_unseen_residuals_beside_the_unfitted_geoid(tmp_path, geoid):
    path = marks(tmp_path / "p.csv", lambda lon, lat: through(geoid, lon, lat) + corrector(lon, lat), 40, noise=0)
    fit = gridforge.fit_vertical(path, SOURCE, TARGET, geoid=geoid, keep_all=True)
    test = fit.details["baselines"]
    assert test["model"]["all"]["rms_m"] == pytest.approx(2**0.5 * fit.residuals.one_out.residual.std(ddof=1))
    assert test["unfitted"]["all"]["rms_m"] == pytest.approx(
        2**0.5 * corrector(*scatter(40, BOX)).std(ddof=1), rel=1e-4
    )


def test_deflections_come_from_the_gravimetric_part_alone(tmp_path):
    row, column = np.mgrid[:33, :41]
    base = write_gtx(tmp_path / "base.gtx", 45 + 0.25 * row - 0.125 * column)
    path = marks(tmp_path / "p.csv", lambda lon, lat: through(base, lon, lat) + corrector(lon, lat), 30)
    bundle = gridforge.vertical(path, SOURCE, TARGET, tmp_path / "b", geoid=base, deflections=True)
    north, east = GRS80.inv(11, 48.9375, 11, 49.0625)[2], GRS80.inv(11, 49, 11.125, 49)[2]
    with rasterio.open(bundle.path / "b_deflections.tif") as grid:
        assert next(grid.sample([(11, 49)])) == pytest.approx(
            np.degrees([-0.25 / north, 0.125 / east]) * 3600, rel=1e-4
        )


def test_levelled_junctions_as_a_second_point_file(tmp_path):
    """AUSGeoid09's equations 3 and 5: junctions get h from a levelling network held to h - N at the GNSS marks."""
    egm96, official = ROOT / "grids" / "egm96-victoria.tif", PIPELINES / "victoria-levelling-official.csv"
    gridforge.build(PIPELINES / "victoria-levelling.toml", tmp_path / "net")
    files = [PIPELINES / "victoria-heights.csv", tmp_path / "net" / "stations.csv"]
    options = {"geoid": egm96, "target_points": ["-", official], "extra_sigma": [0.02, 0.033]}
    fit = gridforge.fit_vertical(files, "EPSG:4979", "EPSG:5711", **options)
    stations, heights = ({row["id"]: row for row in read_rows(path)} for path in (files[1], official))
    assert set(fit.marks.ids[16:]) == set(heights)
    for index, name in enumerate(fit.marks.ids[16:], start=16):
        station = stations[name]
        lon, lat = (np.array([float(station[axis])] * 2) for axis in ("lon", "lat"))
        derived = float(station["orthometric_height"]) + through(egm96, lon, lat)[0]
        assert fit.marks.source_height[index] == pytest.approx(derived, abs=2e-4)
        assert fit.marks.sigma[index] == pytest.approx(np.hypot(float(station["sigma_height"]), 0.033))
    assert fit.accuracy < gridforge.fit_vertical(files[0], "EPSG:4979", "EPSG:5711", geoid=egm96).accuracy


@pytest.mark.parametrize(
    ("source", "target", "options", "message"),
    [
        (SOURCE, "EPSG:4326", {}, "not a vertical CRS"),
        ("EPSG:4978", TARGET, {}, "geocentric"),
        (SOURCE, TARGET, {"format": "ntv2"}, "horizontal offsets only"),
        (SOURCE, TARGET, {"deflections": True}, "Give --geoid"),
        (SOURCE, TARGET, {"surface": "poly4"}, "too few marks"),
        (SOURCE, TARGET, {"geoid": ROOT / "grids" / "egm96-victoria.tif"}, "egm96-victoria.tif"),
    ],
)
@pytest.mark.usefixtures("as_flags")
def test_what_cannot_work_is_refused(tmp_path, source, target, options, message):
    with pytest.raises(InputError, match=message):
        gridforge.vertical(
            marks(tmp_path / "p.csv", lambda lon, lat: 45.0, 10), source, target, tmp_path / "b", **options
        )


def slope(lon, lat):
    return 47 + 0.8 * (lat - 49) + 0.3 * np.sin(2 * lon)


def sloping_base():
    return slope(*np.meshgrid(9 + 0.125 * np.arange(41), 47 + 0.125 * np.arange(33)))


@pytest.mark.parametrize("marker", [0, 999])
def test_undeclared_markers_in_the_base_are_gaps(tmp_path, marker):
    values = sloping_base()
    values[:9] = marker
    base = write_gtx(tmp_path / "base.gtx", values)
    path = marks(tmp_path / "p.csv", lambda lon, lat: slope(lon, lat) + 0.05, 20, box=(10, 48.2, 13, 50))
    bundle = gridforge.vertical(path, SOURCE, TARGET, tmp_path / "b", geoid=base, bounds=(10, 47.5, 13, 50))
    assert any("undeclared nodata marker" in warning for warning in bundle.report["warnings"])
    shore, sea = through(bundle.grid_file(), np.array([11.5, 11.5]), np.array([48.12, 47.7]))
    assert shore == pytest.approx(slope(11.5, 48.12) + 0.05, abs=0.01) and not np.isfinite(sea)


@pytest.mark.parametrize(("unit", "metres"), [("ft", 0.3048), ("cm", 0.01), ("mm", 0.001)])
@pytest.mark.usefixtures("as_flags")
def test_a_base_in_another_unit_is_refused_until_the_unit_is_given(tmp_path, unit, metres):
    base = write_gtx(tmp_path / "base.gtx", (sloping_base() - 30) / metres)
    path = marks(tmp_path / "p.csv", lambda lon, lat: slope(lon, lat) - 29.95, 20)
    with pytest.raises(InputError, match=f"--geoid-unit.*{unit}"):
        gridforge.vertical(path, SOURCE, TARGET, tmp_path / "b", geoid=base)
    bundle = gridforge.vertical(path, SOURCE, TARGET, tmp_path / "b", geoid=base, geoid_unit=unit)
    assert rms(through(bundle.grid_file(), *inner()) - slope(*inner()) + 29.95) < 0.005


def test_a_gross_spike_in_the_base_is_refused(tmp_path):
    values = sloping_base()
    values[16, 20] += 7
    base = write_gtx(tmp_path / "base.gtx", values)
    with pytest.raises(InputError, match=r"Spike at 11\.5 49"):
        gridforge.vertical(marks(tmp_path / "p.csv", slope, 20), SOURCE, TARGET, tmp_path / "b", geoid=base)
