import json
from dataclasses import replace

import numpy as np
import pytest
import rasterio
from grid import samples as s
from pyproj import CRS, Geod
from typer.testing import CliRunner

import gridforge
from gridforge.cli import app
from gridforge.errors import InputError
from gridforge.grid import Lattice, Subgrid, write_grid
from gridforge.jobs.comparing import differences


@pytest.fixture(autouse=True)
def few_points(monkeypatch):
    monkeypatch.setattr(differences, "_POINTS", 5000)


def saved(path, grid, change=0.0, lattice=s.LATTICE, **fields):
    subgrid = Subgrid("", lattice, grid.subgrids[0].values + change)
    write_grid(replace(grid, subgrids=(subgrid,), **fields), path)
    return path


def row(comparison, component, area="all"):
    return next(r for r in comparison.report["statistics"] if (r["component"], r["area"]) == (component, area))


def test_a_known_change_is_found_in_size_sign_and_place(tmp_path):
    change = np.zeros((2, 31, 41), "f4")
    change[1] = 0.01
    change[0, 10, 20] = -0.02
    old, new = saved(tmp_path / "a.gsb", s.shift_grid()), saved(tmp_path / "b.tif", s.shift_grid(), change)
    result = CliRunner().invoke(app, ["compare", str(old), str(new), "--json", "--out", str(out := tmp_path / "out")])
    report = json.loads(result.stdout)
    east, north = (next(r for r in report["statistics"] if r["component"] == name) for name in ("east", "north"))
    metres = Geod(ellps="GRS80").inv([145, 145], [-36, -37], [145 + 0.01 / 3600, 145], [-36, -37 - 0.02 / 3600])[2]
    assert east["mean_m"] == pytest.approx(metres[0], rel=0.005)
    assert (north["largest_m"], *north["largest_at"]) == pytest.approx((-metres[1], 145, -37), abs=1e-4)
    with rasterio.open(out / "difference.tif") as raster:
        assert next(raster.sample([(145, -37)]))[raster.descriptions.index("north_difference")] == pytest.approx(
            -metres[1], abs=1e-4
        )
    assert (out / "report.html").read_text(encoding="utf-8").count("<image") == 3 and "Spike" in report["warnings"][0]


def test_a_higher_geoid_gives_lower_heights_and_the_land_is_told_apart(tmp_path):
    lon, lat = np.meshgrid(s.LATTICE.xs, s.LATTICE.ys)
    at_sea = (lon < 140.6) & (lat < -38.7)
    result = gridforge.compare(
        saved(tmp_path / "a.gtx", s.geoid_grid()), saved(tmp_path / "b.isg", s.geoid_grid(), 0.1 + 0.2 * at_sea)
    )
    assert row(result, "height")["largest_m"] == pytest.approx(-0.3, abs=1e-3)
    assert row(result, "height", "land")["largest_m"] == pytest.approx(-0.1, abs=1e-3)


def test_a_bundle_agrees_with_its_own_ntv2_and_not_with_its_bare_grid(datum, geoid):
    assert row(gridforge.compare(datum.grid_file("ntv2"), datum), "horizontal")["largest_m"] < 0.005
    assert abs(row(gridforge.compare(geoid.path, geoid.grid_file("byn")), "height")["largest_m"]) < 1e-4
    assert "without its Helmert" in gridforge.compare(datum, datum.grid_file()).warnings[0]
    with pytest.raises(InputError, match="changes only heights"):
        gridforge.compare(datum, geoid)


def test_a_grid_that_leads_the_other_way(tmp_path):
    forward, turned = saved(tmp_path / "a.tif", s.shift_grid()), -2 * s.sampled(s.offsets)
    labelled = saved(tmp_path / "b.tif", s.shift_grid(), turned, crs=CRS(4283), target_crs=CRS(4202))
    assert row(gridforge.compare(forward, labelled), "horizontal")["rms_m"] < 0.01
    unlabelled = saved(tmp_path / "b.gsb", s.shift_grid(), turned, crs=None, target_crs=None)
    assert "the other way" in gridforge.compare(forward, unlabelled).warnings[-1]
    assert row(gridforge.compare(forward, unlabelled, inverse=True), "horizontal")["rms_m"] < 0.01


def test_areas_meet_across_180_degrees_or_not_at_all(tmp_path):
    paths = [
        saved(tmp_path / f"{west}.gtx", s.geoid_grid(), lattice=Lattice(west, -20, 0.25, 0.2, 41, 31), crs=None)
        for west in (175, -183, 20)
    ]
    assert gridforge.compare(*paths[:2]).report["bounds"][::2] == pytest.approx([177, 185], abs=0.2)
    with pytest.raises(InputError, match="share no area"):
        gridforge.compare(paths[0], paths[2])
