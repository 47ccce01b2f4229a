"""manifest.json: what a bundle is, what it was made from, and its files' checksums."""

import hashlib
import json
import math
import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any, Self

from gridforge.errors import InputError

FORMAT_VERSION = 1
FILE_NAME = "manifest.json"
KINDS = ("horizontal", "geocentric", "plane", "vertical")

_PLAIN_NAME = re.compile(r"\w[\w.-]{0,150}")
_LARGEST_JSON = 50_000_000


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def write_json(path: Path, data: Any) -> None:
    path.write_text(
        json.dumps(data, indent=2, ensure_ascii=False, allow_nan=False) + "\n", encoding="utf-8", newline="\n"
    )


def read_text(path: Path) -> str:
    """A bundle's own small file."""
    try:
        if not path.is_file() or path.stat().st_size > _LARGEST_JSON:
            raise InputError(f"{path} is missing or too large. Copy or build the bundle again.")
        return path.read_text(encoding="utf-8-sig")
    except (OSError, UnicodeError):
        raise InputError(f"{path} cannot be read. Copy or build the bundle again.") from None


def read_json(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        data = json.loads(text)
    except (ValueError, RecursionError):
        data = None
    if not isinstance(data, dict):
        raise InputError(f"{path} is damaged: it is not a JSON object. Copy or build the bundle again.")
    return data


@dataclass(frozen=True, kw_only=True)
class Manifest:
    format_version: int = FORMAT_VERSION
    gridforge_version: str
    name: str
    kind: str
    source: str
    """A code or WKT. For a vertical bundle both sides are 3D or compound."""
    target: str
    bounds: tuple[float, ...] | None
    """West, south, east and north in degrees; east passes 180 across the antimeridian."""
    area_of_use: str
    accuracy_m: float
    formula: str
    grids: Mapping[str, str]
    """Role (grid, gtx, ntv2, folded, corrector, deflections) to file name."""
    settings: Mapping[str, Any]
    inputs: Mapping[str, str]
    """File name to SHA-256."""
    files: Mapping[str, str]
    """File name to SHA-256, for every file but this one."""

    def write(self, folder: Path) -> None:
        write_json(folder / FILE_NAME, asdict(self))

    @classmethod
    def read(cls, folder: Path) -> Self:
        """A bundle may come from anyone, so nothing in it may lead outside its folder."""
        path = folder / FILE_NAME
        if not path.exists():
            cause = (
                f"it has no {FILE_NAME}"
                if folder.is_dir()
                else "it is not a folder"
                if folder.exists()
                else "there is no such folder"
            )
            raise InputError(f"{folder} is not a bundle: {cause}. Give the folder that a build wrote.")
        data = read_json(path)
        if data.get("format_version") != FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {data.get('format_version')!r}, and this gridforge reads version "
                f"{FORMAT_VERSION}. Upgrade gridforge."
            )
        try:
            values = {field.name: data[field.name] for field in fields(cls)}
            bounds = None if data["bounds"] is None else tuple(map(float, data["bounds"]))
            values.update(bounds=bounds, accuracy_m=float(data["accuracy_m"]))
            manifest = cls(**values)
            fault = manifest._fault()
        except KeyError as error:
            fault = f"it lacks {error}"
        except (TypeError, ValueError, AttributeError):
            fault = "an entry has the wrong type"
        if fault:
            raise InputError(f"{path} is damaged: {fault}. Copy or build the bundle again.")
        return manifest

    def _fault(self) -> str | None:
        for name in (self.name, *self.grids.values(), *self.files.keys()):
            if not _PLAIN_NAME.fullmatch(name):
                return f"{name[:80]!r} is not a plain file name"
        if not all(isinstance(text, str) for text in (self.source, self.target, self.area_of_use, self.formula)):
            return "an entry has the wrong type"
        if self.kind not in KINDS:
            return f"{self.kind!r} is not a kind of model"
        if not all(map(math.isfinite, (self.accuracy_m, *(self.bounds or ())))) or self.accuracy_m < 0:
            return "its accuracy or bounds are not usable numbers"
        if self.bounds is not None and not (
            len(self.bounds) == 4 and self.bounds[0] < self.bounds[2] and -90 <= self.bounds[1] < self.bounds[3] <= 90
        ):
            return "its bounds are not west, south, east and north"
        return None
