import struct
import tracemalloc

import numpy as np
import pytest
from grid import samples as s
from hypothesis import given, settings
from hypothesis import strategies as st
from support import run_gridforge

from gridforge.errors import InputError
from gridforge.grid import Lattice, Subgrid, describe, interpolate, read_grid, write_grid
from gridforge.grid.formats import common

SMALL = Lattice(140.0, -39.0, 0.25, 0.2, 6, 5)
HEIGHTS = s.sampled(s.undulation, SMALL)
CHILD = s.child_of(SMALL, 1, 1, cells=1)
SHIFTS = [Subgrid("ROOT", SMALL, s.sampled(s.offsets, SMALL)), Subgrid("A", CHILD, s.sampled(s.offsets, CHILD), "ROOT")]
NAMES = ["a.gtx", "a.bin", "a.byn", "a.gsb", "a.tif", "lzw.tif", "a.gsa", "a.isg", "a.gri"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    for name, build in {
        "gtx": s.gtx_bytes,
        "bin": s.ngs_bytes,
        "byn": s.byn_bytes,
        "isg": s.isg_text,
        "gri": s.gravsoft_text,
    }.items():
        s.saved(folder / f"a.{name}", build(HEIGHTS, SMALL))
    s.saved(folder / "a.gsb", s.gsb_bytes(SHIFTS))
    s.saved(folder / "a.gsa", s.gsa_text(SHIFTS))
    write_grid(s.shift_grid(*SHIFTS), folder / "a.tif")
    s.gdal_tiff(folder / "lzw.tif", HEIGHTS, SMALL, compress="lzw")
    return folder


@pytest.mark.parametrize("name", NAMES)
@given(share=st.floats(0, 1))
@settings(max_examples=20)
def test_a_file_cut_short_is_refused(folder, name, share):
    content = (folder / name).read_bytes()
    path = s.saved(folder / f"cut-{name}", content[: int(share * (len(content) - 17))])
    with pytest.raises(InputError, match=f"cut-{name}"):
        read_grid(path)


@pytest.mark.filterwarnings("error", "ignore::gridforge.grid.GridWarning")
@pytest.mark.parametrize("name", NAMES)
@given(
    edits=st.lists(
        st.tuples(
            st.floats(0, 1), st.binary(min_size=1, max_size=4) | st.sampled_from([b"\xff" * 8, bytes(8), b"9e9"])
        ),
        min_size=1,
        max_size=3,
    )
)
def test_a_corrupted_file_is_read_or_refused_by_name(folder, name, edits):
    content = bytearray((folder / name).read_bytes())
    for share, junk in edits:
        start = int(share**2 * (len(content) - 8))  # Mostly in the header.
        content[start : start + len(junk)] = junk
    path = s.saved(folder / f"bad-{name}", bytes(content))
    try:
        grid = read_grid(path)
    except InputError as error:
        assert path.name in str(error)
    else:
        assert interpolate(grid, 140.3, -38.7).shape == (len(grid.bands), 1)
        assert describe(path).nodes == grid.nodes <= 1000


def test_tags_that_are_not_text_print_no_traceback(folder):
    content = (folder / "lzw.tif").read_bytes().replace(b"<GDALMetadata>", b"<GDAL \xd9tadata>")
    assert b"\xd9tadata" in content
    result = run_gridforge("inspect", s.saved(folder / "bytes.tif", content))
    assert result.returncode == 0
    assert "UnicodeDecodeError" not in result.stderr


def tiff_with_size(content, side):
    for tag, old in ((256, SMALL.columns), (257, SMALL.rows), (278, SMALL.rows)):
        content = content.replace(struct.pack("<HHII", tag, 4, 1, old), struct.pack("<HHII", tag, 4, 1, side), 1)
    return content


def gsb_with_size(content, side):
    fields = bytearray(content)
    for record, step in ((19, 0.8 * 3600 / (side - 1)), (20, 1.25 * 3600 / (side - 1))):
        struct.pack_into("<d", fields, 16 * record + 8, step)
    struct.pack_into("<i", fields, 16 * 21 + 8, side**2)
    return bytes(fields)


LIES = {
    "a.gtx": lambda content: content[:32] + struct.pack(">2i", 20_000, 20_000) + content[40:],
    "a.bin": lambda content: content[:32] + struct.pack("<2i", 2**31 - 1, 2**31 - 1) + content[40:],
    "a.byn": lambda content: content[:16] + struct.pack("<2h", 1, 1) + content[20:],
    "a.gsb": lambda content: gsb_with_size(content, 20_000),
    "a.tif": lambda content: tiff_with_size(content, 20_000),
    "a.gri": lambda content: content.replace(b"0.200000 0.250000", b"0.000050 0.000050"),
}


@pytest.mark.parametrize("name", LIES)
def test_a_header_that_promises_too_much_is_refused_before_allocating(folder, name):
    path = s.saved(folder / f"lie-{name}", LIES[name]((folder / name).read_bytes()))
    tracemalloc.start()
    with pytest.raises(InputError, match="truncated, or its header is wrong"):
        read_grid(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1_000_000


@pytest.mark.parametrize("name", NAMES)
def test_a_grid_over_the_node_limit_is_refused(folder, monkeypatch, name):
    monkeypatch.setattr(common, "MAX_GRID_NODES", 29)
    with pytest.raises(InputError, match="the limit is 29"):
        read_grid(folder / name)


def test_a_loop_of_tiff_directories_is_refused(tmp_path):
    with pytest.raises(InputError, match="form a loop"):
        read_grid(s.saved(tmp_path / "a.tif", b"II*\0" + struct.pack("<IHI", 8, 0, 8)))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.tif", b"", "is empty"),
        ("a.tif", "<VRTDataset rasterXSize='2' rasterYSize='2'><VRTRasterBand/></VRTDataset>", "not a grid"),
        ("a.gsb", "version https://git-lfs.github.com/spec/v1\n", "Git LFS pointer"),
        ("a.gtx", b"PK\x03\x04" + bytes(99), "Unpack it"),
        ("a.gtx", "id,lon,lat\n" * 20, "not a GTX grid"),
        ("a.gri", s.gravsoft_text(HEIGHTS, SMALL) + "1.0\n", "promises 30 values and the file holds 31"),
        ("a.gri", s.gravsoft_text(HEIGHTS, SMALL) + "n/a\n", "line 7: 'n/a' is not a number"),
        ("a.isg", s.isg_text(HEIGHTS, SMALL, data_format="sparse"), "list of points"),
        ("a.isg", s.isg_text(HEIGHTS, SMALL, lat_max="-30"), "is not 5 nodes or cells"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_each_bad_file_has_its_message(tmp_path, name, content, message):
    with pytest.raises(InputError, match=message):
        read_grid(s.saved(tmp_path / name, content))


def test_only_files_on_disk_are_opened(tmp_path):
    path = s.gdal_tiff(tmp_path / "a.tif", np.ones((1, 31, 41), "f4"))
    for name in (f"GTIFF_DIR:1:{path}", f"/vsisubfile/0,{path}", path.as_uri()):
        with pytest.raises(InputError, match="not a file on this computer"):
            read_grid(name)
