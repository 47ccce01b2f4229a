"""A whole adjustment, from files to an output folder, as a recipe or the command's flags describe it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from datetime import date
from pathlib import Path
from typing import Any

from gridforge.errors import InputError
from gridforge.network.adjustment import adjust
from gridforge.network.formats.dynadjust import decimal_year
from gridforge.network.formats.files import FilePath, read_network
from gridforge.network.formats.observation_table import check_defaults
from gridforge.network.result import Adjustment
from gridforge.network.settings import Settings
from gridforge.network.write import require_output_folder, write_adjustment
from gridforge.points.options import ReadOptions
from gridforge.toml_tables import load_toml, reject_unknown

FORMAT_VERSION = 1
_TEXT, _SWITCH, _NUMBER = ((str,), "text in quotes"), ((bool,), "true or false"), ((int, float), "a number")
_KEYS: dict[str, tuple[tuple[type, ...], str]] = {
    **dict.fromkeys(
        ["command", "name", "out", "datum", "plate", "geoid_unit", "encoding", "decimal", "sheet", "x_axis"], _TEXT
    ),
    **dict.fromkeys(["transform", "deflections", "reverse_zenith_deflections", "scale_sigmas"], _SWITCH),
    **dict.fromkeys(["packed_angles", "west_positive", "trust_coordinates"], _SWITCH),
    **dict.fromkeys(["refraction", "confidence", "outlier_limit"], _NUMBER),
    **dict.fromkeys(["format_version", "max_iterations"], ((int,), "a whole number")),
    **dict.fromkeys(["files", "fix", "station_columns", "observation_columns"], ((list, str), "a list of names")),
    **dict.fromkeys(["defaults", "columns"], ((dict,), "a table")),
    "crs": ((str, int), 'a CRS such as "EPSG:7855"'),
    "geoid": ((str, int, float), "a grid's path or a separation in metres"),
    "epoch": ((str, int, float, date), "a decimal year or a date"),
}
_FOR_READING = ("crs", "epoch", "name", "defaults", "station_columns", "observation_columns")


@dataclass(frozen=True, eq=False)
class Job:
    files: tuple[Path, ...]
    reading: Mapping[str, Any]
    """The keywords of `read_network`."""
    settings: Settings
    out: Path | None

    @classmethod
    def from_files(cls, files: Sequence[FilePath], **options: Any) -> "Job":
        """`files` may hold one recipe. `options` take a recipe's keys, and override its values unless None."""
        paths = [Path(file) for file in files]
        recipes = [path for path in paths if path.suffix.lower() == ".toml"]
        if len(recipes) > 1:
            raise InputError(f"{recipes[0]} and {recipes[1]} are both recipes. Give one.")
        reject_unknown(options, set(_KEYS) - {"files"}, "options")
        values = (_recipe(recipes[0]) if recipes else {}) | {k: v for k, v in options.items() if v is not None}
        if "epoch" in values:
            values["epoch"] = decimal_year(str(values["epoch"]), "The network's epoch")
        if "geoid" in values:
            values["geoid"] = _constant_or_path(values["geoid"], Path())
        reading = {key: values[key] for key in _FOR_READING if key in values}
        return cls(
            files=(*values.get("files", ()), *(path for path in paths if path not in recipes)),
            reading=reading | {"options": ReadOptions(**_fields_of(ReadOptions, values))},
            settings=Settings(**_fields_of(Settings, values)),
            out=Path(values["out"]) if "out" in values else None,
        )

    def run(self) -> Adjustment:
        """Read, adjust, and write the output folder if there is one."""
        if self.out is not None:
            require_output_folder(self.out, self.files)
        result = adjust(read_network(*self.files, **self.reading), self.settings)
        if self.out is not None:
            write_adjustment(result, self.out)
        return result


def build_recipe(recipe: FilePath, out: FilePath | None = None) -> tuple[Adjustment, Path]:
    """Run a recipe. The results go to `out`, else the recipe's `out`, else a folder here named after the recipe."""
    job = Job.from_files([recipe], out=out)
    folder = job.out or Path(Path(recipe).stem)
    return replace(job, out=folder).run(), folder


def _fields_of(kind: Any, values: Mapping[str, Any]) -> dict[str, Any]:
    return {field.name: values[field.name] for field in fields(kind) if field.name in values}


def _constant_or_path(geoid: Any, folder: Path) -> Any:
    if not isinstance(geoid, str):
        return geoid
    try:
        return float(geoid)
    except ValueError:
        return folder / geoid


def _recipe(path: Path) -> dict[str, Any]:
    """The recipe's values, checked, with its paths taken from its own folder."""
    values = load_toml(path)
    if values.get("format_version", FORMAT_VERSION) != FORMAT_VERSION:
        raise InputError(
            f"{path} has format_version {values['format_version']!r}, and this gridforge reads version "
            f"{FORMAT_VERSION}. Upgrade gridforge."
        )
    if values.get("command", "adjust") != "adjust":
        raise InputError(f"{path} is a recipe for {values['command']!r}, not 'adjust'. Run it with `gridforge build`.")
    reject_unknown(values, _KEYS, str(path))
    for key, value in values.items():
        types, wanted = _KEYS[key]
        if type(value) not in types or (isinstance(value, list) and any(type(v) not in (str, int) for v in value)):
            raise InputError(f"{path}: {key} is {value!r}. Give {wanted}.")
        if list in types:
            values[key] = [str(item) for item in value] if isinstance(value, list) else [value]
    if not values.get("files"):
        raise InputError(f'{path} names no files. Add a line like files = ["stations.csv", "observations.csv"].')
    check_defaults(values.get("defaults", {}), str(path))
    values["files"] = [path.parent / file.replace("\\", "/") for file in values["files"]]
    if "out" in values:
        values["out"] = path.parent / values["out"]
    if "geoid" in values:
        values["geoid"] = _constant_or_path(values["geoid"], path.parent)
    return {"name": path.stem} | values
