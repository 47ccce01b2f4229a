"""A bundle in a zip. Nothing that the zip says of paths, links or sizes is trusted."""

import atexit
import datetime
import re
import shutil
import stat
import tempfile
import unicodedata
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path

from gridforge._support.limits import MAX_GRID_NODES
from gridforge._support.output import read_back
from gridforge._support.wording import quoted
from gridforge.bundle.manifest import FILE_NAME, is_plain_name
from gridforge.errors import InputError

_MOST_MEMBERS = 1000
_MOST_BYTES = 64 * MAX_GRID_NODES
_MOST_GROWTH = 50
_ALWAYS_ALLOWED_BYTES = 200_000_000
_EARLIEST = datetime.datetime(1980, 1, 1)
_UNIX = 3
_ENCRYPTED, _UTF8_NAME = 0x1, 0x800
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, ValueError, NotImplementedError, OverflowError)


def is_archive(path: Path) -> bool:
    """Whether a file is a zip, or is meant to be one."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(4) == b"PK\x03\x04" or path.suffix.lower() == ".zip"


def write_zip(files: Mapping[str, Path], path: Path, time: datetime.datetime | None = None) -> None:
    """The files by their names in it. The same files give the same bytes, whenever and wherever they are packed."""
    with zipfile.ZipFile(path, "w") as archive:
        for name, file in sorted(files.items()):
            member = zipfile.ZipInfo(name, (time or _EARLIEST).timetuple()[:6])
            member.create_system, member.external_attr = _UNIX, (stat.S_IFREG | 0o644) << 16
            member.compress_type = zipfile.ZIP_STORED if name.endswith(".tif") else zipfile.ZIP_DEFLATED
            member.file_size = file.stat().st_size
            with file.open("rb") as given, archive.open(member, "w") as packed:
                shutil.copyfileobj(given, packed)
    read_back(lambda: _whole_members(path), len(files), "files")


def _whole_members(path: Path) -> int:
    with zipfile.ZipFile(path) as archive:
        return 0 if archive.testzip() else len(archive.infolist())


def unpack(path: Path) -> Path:
    """A temporary folder of the bundle's files. It lasts until `discard`, or until this process ends."""
    scratch = Path(tempfile.mkdtemp(prefix="gridforge-")).resolve()
    atexit.register(shutil.rmtree, scratch, ignore_errors=True)
    # Named after the zip, so that a message about one of its files says where that came from.
    folder = scratch / re.sub(r"[^\w.-]", "_", path.name)[-60:]
    try:
        folder.mkdir()
        _extract(path, folder)
    except BaseException:
        discard(folder)
        raise
    return folder


def discard(folder: Path) -> None:
    shutil.rmtree(folder.parent, ignore_errors=True)


def _extract(path: Path, folder: Path) -> None:
    try:
        with zipfile.ZipFile(path) as archive:
            members = _bundle_members(path, archive.infolist())
            _require_room(path, sum(member.file_size for member in members.values()), folder)
            for name, member in members.items():
                # zipfile stops at the size that a member declares, and then checks its CRC.
                with archive.open(member) as packed, (folder / name).open("xb") as file:
                    shutil.copyfileobj(packed, file)
    except InputError:
        raise
    except _DAMAGE:
        raise InputError(f"{path} is damaged or truncated, or is not a zip. Fetch or package it again.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be unpacked ({error.strerror or error}). Fetch or package it again.") from None


def _bundle_members(path: Path, members: list[zipfile.ZipInfo]) -> dict[str, zipfile.ZipInfo]:
    """The files beside the manifest, by their bare names. The bundle may be in a folder of the zip."""
    if len(members) > _MOST_MEMBERS:
        raise _refusal(path, f"it has {len(members):,} entries, and the limit is {_MOST_MEMBERS:,}")
    files: dict[str, tuple[str, str, zipfile.ZipInfo]] = {}
    for member in members:
        name = _name(member)
        fault = _fault(name, member)
        if fault is None and name.casefold() in files:
            fault = "is there twice"
        if fault:
            raise _refusal(path, f"its entry {quoted(name, 80)} {fault}")
        if not name.endswith("/"):
            folder, _, bare = name.rpartition("/")
            files[name.casefold()] = folder, bare, member
    homes = [folder for folder, bare, _ in files.values() if bare == FILE_NAME]
    if len(homes) != 1:
        found = f"holds {len(homes)} bundles" if homes else f"is not a bundle: it has no {FILE_NAME}"
        raise InputError(f"{path} {found}. Unpack it, and give one bundle's folder or one grid.")
    return {bare: member for folder, bare, member in files.values() if folder == homes[0] and is_plain_name(bare)}


def _name(member: zipfile.ZipInfo) -> str:
    name = member.filename
    if not member.flag_bits & _UTF8_NAME:
        # Many programs write UTF-8 without saying so.
        name = name.encode("cp437", "replace").decode("utf-8", "replace")
    return unicodedata.normalize("NFC", name.replace("\\", "/"))


def _fault(name: str, member: zipfile.ZipInfo) -> str | None:
    if re.match(r"/|[A-Za-z]:", name) or ".." in name.split("/"):
        return "leads outside the folder"
    if stat.S_IFMT(member.external_attr >> 16) not in (0, stat.S_IFREG, stat.S_IFDIR):
        return "is a link or a device"
    if member.flag_bits & _ENCRYPTED:
        return "is encrypted"
    # zipfile unpacks a block of the other methods whole, whatever size the member declares.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        return "is compressed by a method other than deflate"
    return None


def _require_room(path: Path, size: int, folder: Path) -> None:
    packed = path.stat().st_size
    limit = min(max(_ALWAYS_ALLOWED_BYTES, _MOST_GROWTH * packed), _MOST_BYTES)
    if size > limit:
        raise _refusal(path, f"its {packed:,} bytes would unpack to {size:,}, over the limit of {limit:,}")
    if size > shutil.disk_usage(folder).free:
        raise InputError(f"{path} unpacks to {size:,} bytes, too many for {tempfile.gettempdir()}. Free some space.")


def _refusal(path: Path, cause: str) -> InputError:
    return InputError(f"{path} is not safe to unpack: {cause}. Ask for a zip that `gridforge package` wrote.")
