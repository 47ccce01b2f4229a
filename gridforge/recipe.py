"""Recipes: a whole job in a TOML file, with paths taken from the file's own folder."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from gridforge.bundle import Bundle
from gridforge.errors import InputError
from gridforge.inputs import NO_FILE
from gridforge.jobs import FilePath, Job
from gridforge.settings import parsing
from gridforge.toml_tables import load_toml, nearest

if TYPE_CHECKING:
    from gridforge.network import Adjustment

FORMAT_VERSION = 1

_COMMANDS = ("horizontal", "vertical", "adjust")
_REQUIRED = ("command", "points", "source", "target")


def build(recipe: FilePath, out: FilePath | None = None) -> "Bundle | Adjustment":
    """Run a recipe. The result goes to `out`, else the recipe's `out`, else a folder here named after the recipe."""
    return build_into(Path(recipe), out)[0]


def build_into(path: Path, out: FilePath | None) -> "tuple[Bundle | Adjustment, Path]":
    values = load_toml(path)
    if values.get("command") == "adjust":
        from gridforge.network import build_recipe

        return build_recipe(path, out)
    if (version := values.pop("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
        raise InputError(
            f"{path} has format_version {version!r}, and this gridforge reads version {FORMAT_VERSION}. "
            "Upgrade gridforge."
        )
    for key in _REQUIRED:
        if key not in values:
            hint = nearest(key, values) if values else ""
            found = f" Is {hint.split()[-1][:-1]} meant for it?" if hint.startswith("Did") else ""
            raise InputError(f"{path}: the key {key!r} is missing.{found} A recipe needs {', '.join(_REQUIRED)}.")
    command, source, target = (values.pop(key) for key in ("command", "source", "target"))
    command = str(command).lower()
    if command not in _COMMANDS[:2]:
        raise InputError(f"{path}: command is {command!r}. {nearest(command, _COMMANDS)}")
    points, own_out = _paths(values, "points", path), _paths(values, "out", path)
    values["target_points"] = _paths(values, "target_points", path)
    if "geoid" in values:
        values["geoid"] = next(iter(_paths(values, "geoid", path)), None)
    folder = Path(out) if out is not None else own_out[0] if own_out else Path(path.stem)
    return Job.of(command, points, source, target, values, str(path)).build(folder), folder


def _paths(values: dict[str, Any], key: str, recipe: Path) -> list[Path]:
    given = values.pop(key, [])
    try:
        paths = [parsing.path(item) for item in parsing.listed(given)]
    except ValueError as error:
        raise InputError(f"{recipe}: {key} is {given!r}. {error}") from None
    return [path if path == NO_FILE else recipe.parent / path for path in paths]
