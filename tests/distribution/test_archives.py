import shutil
import stat
import struct
import tempfile
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from validate import bundles as b

import gridforge
from gridforge.errors import InputError
from gridforge.validate import validate_bundle


@pytest.fixture(scope="module")
def bundle(tmp_path_factory):
    return b.built("shift", tmp_path_factory)[0]


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """Where zips are unpacked."""
    (tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "scratch"))
    return tmp_path / "scratch"


def zipped(bundle, path, *extras, prefix="", method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(path, "w", method) as archive:
        for file in sorted(bundle.path.iterdir()):
            archive.writestr(prefix + file.name, file.read_bytes())
        for extra in extras:
            archive.writestr(extra, b"text")
    return path


def link(name):
    member = zipfile.ZipInfo(name)
    member.external_attr = (stat.S_IFLNK | 0o777) << 16
    return member


@pytest.mark.parametrize("prefix", ["", "Géo données/shift/"])
def test_a_zip_works_as_its_folder_does_and_leaves_nothing(bundle, tmp_path, scratch, prefix):
    path = zipped(bundle, tmp_path / "é, a.zip", "__MACOSX/._manifest.json", f"{prefix}.DS_Store", prefix=prefix)
    expected = bundle.transformer().transform(145, -37)
    with gridforge.open_bundle(path) as opened:
        assert opened.archive == path and opened.transformer().transform(145, -37) == expected
        assert np.array_equal(opened.transform([145, -37, 0]).coordinates, bundle.transform([145, -37, 0]).coordinates)
    assert validate_bundle(path).passed and not list(scratch.iterdir())


@pytest.mark.parametrize(
    ("extras", "message"),
    [
        (["../../escaped.txt"], "leads outside"),
        (["a\\..\\..\\..\\escaped.txt"], "leads outside"),
        (["C:escaped.txt"], "leads outside"),
        (["{tmp}/escaped.txt"], "leads outside"),
        ([link("other.tif")], "is a link"),
        (["SHIFT.TIF"], "is there twice"),
        (["second/manifest.json"], "holds 2 bundles"),
        ([f"{number}.txt" for number in range(1000)], "entries"),
    ],
)
def test_unsafe_entries_are_refused(bundle, tmp_path, scratch, extras, message):
    extras = [extra.format(tmp=tmp_path) if isinstance(extra, str) else extra for extra in extras]
    with pytest.raises(InputError, match=message):
        gridforge.open_bundle(zipped(bundle, tmp_path / "a.zip", *extras))
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["a.zip", "scratch"]


@pytest.mark.parametrize(("declared", "message"), [(3_000_000_000, "over the limit of 200,000,000"), (10, "damaged")])
def test_declared_sizes_are_limited_and_enforced(bundle, tmp_path, scratch, declared, message):
    content = bytearray(zipped(bundle, tmp_path / "a.zip").read_bytes())
    struct.pack_into("<I", content, content.rindex(b"PK\x01\x02") + 24, declared)
    (tmp_path / "a.zip").write_bytes(content)
    with pytest.raises(InputError, match=message):
        gridforge.open_bundle(tmp_path / "a.zip")
    assert not list(scratch.iterdir())


def test_a_zip_of_anything_but_one_bundle_is_explained(bundle, tmp_path):
    with pytest.raises(InputError, match="other than deflate"):
        gridforge.open_bundle(zipped(bundle, tmp_path / "a.zip", method=zipfile.ZIP_BZIP2))
    with pytest.raises(InputError, match="is not a bundle"):
        validate_bundle(shutil.copy(bundle.path / "model.npz", tmp_path / "a.zip"))


@given(back=st.integers(1, 700), byte=st.integers(0, 255), cut=st.booleans())
def test_a_damaged_directory_gives_a_message_or_the_right_result(bundle, tmp_path_factory, back, byte, cut):
    path = zipped(bundle, tmp_path_factory.mktemp("zip") / "a.zip", method=zipfile.ZIP_STORED)
    content = bytearray(path.read_bytes())
    content[-back] = byte
    path.write_bytes(content[:-back] if cut else content)
    try:
        with gridforge.open_bundle(path) as opened:
            result = opened.transform([145, -37, 0]).coordinates
    except InputError as error:
        assert "a.zip" in str(error)
    else:
        assert np.array_equal(result, bundle.transform([145, -37, 0]).coordinates)
