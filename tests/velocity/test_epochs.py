"""Epochs after a CRS, in a column, and for a whole file."""

import numpy as np
import pytest
from support import PIPELINES

import gridforge
from gridforge import InputError
from gridforge.geodesy.crs import System
from gridforge.points import read_positions
from gridforge.points.headings.epochs import epochs_of
from gridforge.points.headings.extras import EPOCH


def epochs(tmp_path, heading, cells, given=None):
    (tmp_path / "p.csv").write_text(f"id,lon,lat,{heading}\n" + "".join(f"P{c},145,-37,{c}\n" for c in cells))
    points = read_positions(tmp_path / "p.csv", System.from_user_input(9000), extras=(EPOCH,))
    return epochs_of(points, given, needed=np.ones(len(points), dtype=bool)).tolist()


@pytest.mark.parametrize("heading", ["epoch", "Obs. Epoch", "Date", "t", "Epoch (yr)"])
def test_a_column_holds_years_or_dates(tmp_path, heading):
    found = epochs(tmp_path, heading, ["2025.25", "2023-07-02", "2023-07-02T09:30:00"])
    assert found == pytest.approx([2025.25, 2023.5, 2023.5])


def test_one_epoch_serves_a_file_or_its_blanks(tmp_path):
    assert epochs(tmp_path, "note", ["a", "b"], 2020.0) == [2020, 2020]
    assert epochs(tmp_path, "epoch", ["2025", ""], 2020.0) == [2025, 2020]


@pytest.mark.parametrize(
    ("heading", "cells", "given", "message"),
    [
        ("note", ["a"], None, "p.csv gives no epoch"),
        ("epoch", ["2025", ""], None, "row 3: the epoch is missing"),
        ("epoch", ["2025", "25"], None, "row 3, column epoch: '25' is not an epoch"),
        ("epoch", ["2025"], 2020.0, "differs"),
    ],
)
def test_an_epoch_is_never_guessed(tmp_path, heading, cells, given, message):
    with pytest.raises(InputError, match=message):
        epochs(tmp_path, heading, cells, given)


def test_a_static_fit_remembers_the_epoch_of_its_source(tmp_path):
    bundle = gridforge.horizontal(
        PIPELINES / "victoria.csv", "EPSG:9000@2025.5", 4202, tmp_path / "b", collocation=False
    )
    assert (bundle.source.crs.to_epsg(), bundle.source.epoch, bundle.target.epoch) == (9000, 2025.5, None)
    assert bundle.transform([[145, -37]], epoch=2025.5).warnings == ()
    assert "holds for coordinates at epoch 2025.5" in bundle.transform([[145, -37]], epoch=2030).warnings[0]
    assert gridforge.validate_bundle(bundle).passed


def test_an_at_sign_is_an_epoch_only_after_a_crs():
    assert System.from_user_input("+proj=longlat +ellps=GRS80 +nadgrids=@null +type=crs", dated=True).epoch is None
    with pytest.raises(InputError, match="cannot be read"):
        System.from_user_input("EPSG:9000@soon", dated=True)
    with pytest.raises(InputError, match="no use here"):
        System.from_user_input("EPSG:9000@2020")
