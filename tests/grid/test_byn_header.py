"""What a BYN header says of its geoid, by the tables of the format."""

import struct

import pytest
from grid import samples as s
from plugin.kit import height_bundle

from gridforge import convert

HEIGHTS = s.sampled(s.undulation)


def stated(path):
    """The sub-type, W0, GM, tide system, realisation and epoch."""
    return struct.unpack_from("<h8xddhhf", path.read_bytes(), 42)


@pytest.mark.parametrize(
    ("entries", "sub_type", "tide"),
    [
        ({"model type": "hybrid", "data type": "quasi-geoid", "tide system": "zero-tide"}, 2, 2),
        ({"model type": "gravimetric", "data type": "quasi-geoid", "tide system": "mean tide"}, 1, 1),
        ({"model type": "gravimetric", "data type": "geoid", "tide system": "tide-free"}, 0, 0),
    ],
)
def test_an_isg_header_is_carried_over(tmp_path, entries, sub_type, tide):
    notes = convert(s.saved(tmp_path / "a.isg", s.isg_text(HEIGHTS, **entries)), tmp_path / "a.byn")
    assert stated(tmp_path / "a.byn") == (sub_type, 0, 0, tide, 0, 0)
    assert not any("tide" in note for note in notes)


def test_a_byn_header_survives_a_geotiff(tmp_path):
    content, values = bytearray(s.byn_bytes(HEIGHTS)), (62636856.0, 3.986004415e14, 1, 2008, 2011.5)
    struct.pack_into("<2h", content, 42, 2, 1)
    struct.pack_into("<ddhhf", content, 52, *values)
    convert(s.saved(tmp_path / "a.byn", bytes(content)), tmp_path / "a.tif")
    convert(tmp_path / "a.tif", tmp_path / "b.byn")
    assert stated(tmp_path / "b.byn") == (2, *values)


def test_what_the_grid_does_not_say_is_named(tmp_path):
    notes = convert(s.saved(tmp_path / "a.gtx", s.gtx_bytes(HEIGHTS)), tmp_path / "a.byn")
    assert any("says tide free" in note for note in notes)


@pytest.mark.slow
def test_a_geoid_that_is_fitted_to_marks_is_a_hybrid(tmp_path):
    bundle = height_bundle(tmp_path / "fitted", "EPSG:4283", "EPSG:5711", format=["byn"], spacing="5min")
    assert stated(bundle.grid_file("byn"))[0] == 2
