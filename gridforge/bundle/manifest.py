"""manifest.json: what a bundle is, what it was made from, and its files' checksums."""

import json
import math
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any, Self

from gridforge._support.output import settle
from gridforge.errors import InputError
from gridforge.geodesy.epochs import YEARS
from gridforge.operation.value import named_by_pipeline

FORMAT_VERSION = 1
LATEST_VERSION = 3
"""Version 2 may have no accuracy, or a triangulation. Version 3 stores its operation, and need have no model."""
FILE_NAME = "manifest.json"
LARGEST_TEXT = 50_000_000

_OPTIONAL = ("publication", "source_epoch", "target_epoch")
_PLAIN_NAME = re.compile(r"\w[\w.-]{0,150}")
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\w|lpt\w)(\..*)?", re.IGNORECASE)
# A PROJ string could name a file.
_CODE_OR_WKT = re.compile(r"[\w.-]+:[\w.+:-]+|[A-Z_]+\[.*\]", re.DOTALL)


class DamagedBundleError(InputError):
    """The folder is a bundle, and one of its files is missing, changed or unreadable."""


def damaged(path: Path, cause: str) -> DamagedBundleError:
    return DamagedBundleError(f"{path} is damaged: {cause}. Copy or build the bundle again.")


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Round work with a file that loaded, but whose parts need not fit together if someone has edited it."""
    try:
        yield
    except InputError:
        raise
    except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RuntimeError) as error:
        raise damaged(path, "its contents cannot be used") from error


def is_plain_name(name: str) -> bool:
    """Whether a name stays in its folder, and can stand unquoted in a PROJ string or a shell."""
    return bool(_PLAIN_NAME.fullmatch(name)) and not (os.name == "nt" and _WINDOWS_DEVICE.fullmatch(name))


def file_in(folder: Path, name: str) -> Path:
    path = folder / name
    if path.is_symlink() and not Path(os.path.realpath(path)).is_relative_to(folder.resolve()):
        raise DamagedBundleError(f"{path} is a link to a file outside the bundle. Put the file itself there.")
    if not os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises on a name that is too long)
        raise DamagedBundleError(f"{path} is missing. Copy or build the bundle again.")
    return path


def write_json(path: Path, data: Any) -> None:
    path.write_text(
        json.dumps(data, indent=2, ensure_ascii=False, allow_nan=False) + "\n", encoding="utf-8", newline="\n"
    )


def read_text(path: Path) -> str:
    """A bundle's own small file."""
    try:
        if not path.is_file():
            raise damaged(path, "it is missing")
        if path.stat().st_size > LARGEST_TEXT:
            raise damaged(path, f"it is over the limit of {LARGEST_TEXT:,} bytes")
        return path.read_text(encoding="utf-8-sig")
    except OSError, UnicodeError:
        raise damaged(path, "it cannot be read as text") from None


def read_json(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        data = json.loads(text)
        # What JSON allows and `write_json` does not: NaN, overflowing numbers and half characters.
        json.dumps(data, ensure_ascii=False, allow_nan=False).encode()
    except ValueError, RecursionError:
        data = None
    if not isinstance(data, dict):
        raise damaged(path, "it is not a JSON object")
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
    accuracy_m: float | None
    """None for an unchecked fit: one with no redundant marks."""
    formula: str
    grids: Mapping[str, str]
    """Role (grid, gtx, ntv2, folded, corrector, deflections) to file name."""
    settings: Mapping[str, Any]
    inputs: Mapping[str, str]
    """File name to SHA-256."""
    files: Mapping[str, str]
    """File name to SHA-256, for every file but this one."""
    publication: Mapping[str, str] | None = None
    """In a package: the agency, licence, copyright and date, as far as they were given."""
    source_epoch: float | None = None
    """The decimal year at which all coordinates on that side hold, if there is one."""
    target_epoch: float | None = None

    @property
    def pipeline_grids(self) -> dict[str, str]:
        """Those of `grids` that the pipeline names: one, or in a composed bundle one for each step that has any."""
        return named_by_pipeline(self.grids)

    def write(self, folder: Path) -> None:
        data = {key: value for key, value in asdict(self).items() if value is not None or key not in _OPTIONAL}
        write_json(folder / FILE_NAME, data)

    @classmethod
    def read(cls, folder: Path) -> Self:
        """A bundle may come from anyone, so nothing in it may lead outside its folder."""
        settle(folder)
        path = folder / FILE_NAME
        if not path.exists():
            if folder.is_dir():
                cause = f"it has no {FILE_NAME}"
            else:
                cause = "it is neither a folder nor a zip" if folder.exists() else "there is no such folder"
            raise InputError(f"{folder} is not a bundle: {cause}. Give the folder that a build wrote, or its zip.")
        data: dict[str, Any] = dict.fromkeys(_OPTIONAL) | read_json(file_in(folder, FILE_NAME))
        if data.get("format_version") not in range(FORMAT_VERSION, LATEST_VERSION + 1):
            raise InputError(
                f"{path} has format version {data.get('format_version')!r:.20}, and this gridforge reads up to "
                f"version {LATEST_VERSION}. Upgrade gridforge."
            )
        try:
            values = {field.name: data[field.name] for field in fields(cls)}
            bounds = None if data["bounds"] is None else tuple(map(float, data["bounds"]))
            unchecked = data["accuracy_m"] is None and data["format_version"] > FORMAT_VERSION
            values.update(bounds=bounds, accuracy_m=None if unchecked else float(data["accuracy_m"]))
            manifest = cls(**values)
            fault = manifest._fault()
        except KeyError as error:
            fault = f"it lacks {error}"
        except TypeError, ValueError, AttributeError, OverflowError:
            fault = "an entry has the wrong type"
        if fault:
            raise damaged(path, fault)
        return manifest

    def _fault(self) -> str | None:
        for name in (self.name, *self.grids.values(), *self.files.keys()):
            if not is_plain_name(name):
                return f"{name[:80]!r} is not a plain file name"
        texts = self.gridforge_version, self.area_of_use, self.formula, *self.files.values(), *self.inputs.values()
        publication = {} if self.publication is None else self.publication
        if not all(isinstance(text, str) for text in (*texts, *publication.values(), *self.settings.keys())):
            return "an entry has the wrong type"
        if not all(epoch is None or YEARS[0] < epoch < YEARS[1] for epoch in (self.source_epoch, self.target_epoch)):
            return "an epoch is not a year"
        if not all(map(_CODE_OR_WKT.fullmatch, (self.source, self.target))):
            return "a CRS is neither a code nor WKT"
        if not is_plain_name(self.kind):
            return f"{self.kind!r:.40} is not a kind of model"
        accuracy = self.accuracy_m or 0
        if not all(map(math.isfinite, (accuracy, *(self.bounds or ())))) or accuracy < 0:
            return "its accuracy or bounds are not usable numbers"
        if self.bounds is not None and not (
            len(self.bounds) == 4 and self.bounds[0] < self.bounds[2] and -90 <= self.bounds[1] < self.bounds[3] <= 90
        ):
            return "its bounds are not west, south, east and north"
        return None
