"""A row that is excluded, however wrong, has no more effect than one that is deleted. The marks are simulated."""

import numpy as np
import pytest
import sites
from pyproj import Transformer
from support import ROOT
from synthetic import DATUM_SHIFT, old_to_new, read_rows, scatter, write_points
from velocity.ground import fault_velocity

import gridforge

GEOID = ROOT / "grids" / "egm96-victoria.tif"
COUNT, LAST = 18, "M17"
NOISE = np.random.default_rng(0).normal(0, 0.003, (3, COUNT))
HEIGHTS = np.random.default_rng(1).uniform(0, 900, COUNT)


def named(side, names, rows):
    return {f"{side}_{name}": column for name, column in zip(names.split(), rows, strict=False)}


def datum():
    lon, lat = scatter(COUNT, (10, 48, 11, 49))
    return named("source", "lon lat", (lon, lat)) | named("target", "lon lat", old_to_new(lon, lat))


def in_space():
    source = *scatter(COUNT, (10, 48, 11, 49)), HEIGHTS
    target = Transformer.from_pipeline("+proj=cart +ellps=GRS80").transform(
        *Transformer.from_pipeline(DATUM_SHIFT).transform(*source)
    )
    return named("source", "lon lat height", source) | named("target", "x y z", target + NOISE)


def drifting():
    source = np.array(
        Transformer.from_crs(7912, 7789, always_xy=True).transform(*scatter(COUNT, (0, 40, 20, 60)), HEIGHTS)
    )
    epoch = np.linspace(2000, 2020, COUNT)
    return (
        named("source", "x y z", source)
        | named("target", "x y z", source + NOISE + 0.002 * (epoch - 2010))
        | {"epoch": epoch}
    )


def levelled():
    lon, lat = scatter(COUNT, (144, -37.5, 145, -36.5))
    separation = Transformer.from_pipeline(f'+proj=vgridshift +grids="{GEOID}" +multiplier=1').transform(
        lon, lat, 0 * lon
    )[2]
    return {
        "lon": lon,
        "lat": lat,
        "source_height": HEIGHTS,
        "target_height": HEIGHTS - separation - 0.1 * np.sin(3 * lon) + NOISE[0],
    }


def on_site():
    site = sites.scattered(COUNT, reach=1500)
    return named("source", "east north height", site.T + NOISE) | named("target", "lon lat height", sites.truth(site).T)


def moving():
    lon, lat = scatter(COUNT, (178.8, -40.5, 179.9, -39.5))
    return {"lon": lon, "lat": lat} | named("v", "east north up", fault_velocity(lon, lat).T + 30 * NOISE)


# The marks, how they are fitted, and the columns that hold a longitude, a latitude and a height.
BOTH = "source_lon target_lon", "source_lat", ""
SITE = "target_lon", "target_lat", "source_height"
KINDS = {
    "horizontal": (datum, "horizontal", (4230, 4258), {"spacing": "3min"}, BOTH),
    "geocentric": (
        in_space,
        "horizontal",
        (4230, 4936),
        {"spacing": "3min"},
        ("source_lon", "source_lat", "source_height"),
    ),
    "rates": (drifting, "horizontal", (7789, 5332), {"rates": True, "epoch": 2010}, ("", "source_z", "")),
    "local side": (on_site, "horizontal", ("local", 7844), {}, SITE),
    "vertical": (levelled, "vertical", (4939, 5711), {"spacing": "3min"}, ("lon", "lat", "")),
    "hybrid geoid": (levelled, "vertical", (4939, 5711), {"geoid": GEOID}, ("lon", "lat", "")),
    "site": (on_site, "site", ("local", 7843), {}, SITE),
    "site on a geoid": (on_site, "site", ("local", 7843), {"geoid": GEOID}, SITE),
    "site in space": (on_site, "site", ("local", 7843), {"position": "similarity3d"}, SITE),
    "velocity": (moving, "velocity", ("EPSG:9000@2020",), {"spacing": "3min"}, ("lon", "lat", "")),
}
FAULTS = {"far": lambda value: value - 3, "sign": lambda value: -value, "blank": lambda value: np.nan}
CASES = [(kind, fault) for kind in KINDS for fault, names in zip(FAULTS, KINDS[kind][4], strict=True) if names]


def built(folder, kind, columns, **more):
    _, command, systems, options, _ = KINDS[kind]
    folder.mkdir()
    path = write_points(folder / "marks.csv", **columns)
    path.write_text(path.read_text().replace("nan", ""))
    return getattr(gridforge, command)(path, *systems, folder / "b", **options, **more)


def spoiled(kind, fault):
    """The marks with a fault in the last row, and the marks without that row."""
    columns = {name: np.array(values) for name, values in KINDS[kind][0]().items()}
    for name in dict(zip(FAULTS, KINDS[kind][4], strict=True))[fault].split():
        columns[name][-1] = FAULTS[fault](columns[name][-1])
    return columns, {name: values[:-1] for name, values in columns.items()}


@pytest.mark.parametrize(("kind", "fault"), CASES)
def test_excluding_a_row_equals_deleting_it(tmp_path, kind, fault):
    whole, rest = spoiled(kind, fault)
    excluded, deleted = built(tmp_path / "x", kind, whole, exclude=LAST), built(tmp_path / "d", kind, rest)
    assert excluded.bare_pipeline == deleted.bare_pipeline
    assert [path.read_bytes() for path in excluded.pipeline_files] == [
        path.read_bytes() for path in deleted.pipeline_files
    ]
    assert excluded.manifest.bounds == deleted.manifest.bounds
    assert excluded.manifest.accuracy_m == deleted.manifest.accuracy_m
    assert [warning for warning in excluded.warnings if LAST not in warning] == deleted.warnings
    *others, last = read_rows(excluded.path / "residuals.csv")
    assert (others, last["status"]) == (read_rows(deleted.path / "residuals.csv"), "excluded")


@pytest.mark.parametrize("kind", ["local side", "site"])
def test_a_far_mark_that_is_flagged_does_not_move_the_plane(tmp_path, kind):
    whole, rest = spoiled(kind, "far")
    flagged, deleted = built(tmp_path / "f", kind, whole, trust_coordinates=True), built(tmp_path / "d", kind, rest)
    assert read_rows(flagged.path / "residuals.csv")[-1]["status"] == "blunder"
    assert flagged.manifest.bounds == pytest.approx(deleted.manifest.bounds, abs=1e-9)
    # `site` states its scale at the median height of all the marks, which one mark can move by a metre, or 0.16 ppm.
    for found, right in zip(*(each.report["trend"]["parameters"] for each in (flagged, deleted)), strict=True):
        assert found["value"] == pytest.approx(right["value"], abs=right["sigma"])
    site = sites.scattered(50, seed=7, reach=1500)
    assert sites.apart(sites.stock(flagged, site), sites.stock(deleted, site)).max() < 1e-5
    assert sites.apart(sites.stock(flagged, site), sites.truth(site)).max() < 0.005
