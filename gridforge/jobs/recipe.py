"""Recipes: a whole job in a TOML file, with paths taken from the file's own folder."""

from pathlib import Path
from typing import Any

from gridforge._support.options import parsed
from gridforge._support.other_files import refuse_other_format
from gridforge._support.toml_tables import load_toml, nearest, nearest_word, reject_unknown
from gridforge.errors import InputError
from gridforge.jobs.commands import Command, commands
from gridforge.settings.values import NO_FILE

FORMAT_VERSION = 1


def read_recipe(path: Path, only: str | None = None) -> tuple[Command, dict[str, Any]]:
    """A recipe's command, and its options as a user would give them from the working directory.

    With `only`, the recipe must be for that command, and need not say so.
    """
    refuse_other_format(path, str(path), "a recipe")
    values = load_toml(path)
    if (version := values.pop("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
        raise InputError(
            f"{path} has format_version {version!r}, and this gridforge reads version {FORMAT_VERSION}. "
            "Upgrade gridforge."
        )
    known = commands()
    if only is None:
        _require(values, ("command",), path)
    name = str(values.pop("command", only)).strip().lower()
    if name not in known:
        raise InputError(f"{path}: command is {name!r}. {nearest(name, known)}")
    if only not in (None, name):
        raise InputError(f"{path} is a recipe for {name!r}, not {only!r}. Run it with `gridforge build`.")
    command = known[name]
    _require(values, command.required, path)
    declared = {name: option for group in command.groups for name, option in group.options().items()}
    reject_unknown(values, declared, str(path))
    for key, given in values.items():
        value = parsed(key, declared[key], given, str(path))
        if isinstance(value, Path):
            values[key] = _beside(path, value)
        elif isinstance(value, tuple) and any(isinstance(item, Path) for item in value):
            values[key] = [_beside(path, item) if isinstance(item, Path) else item for item in value]
    return command, values


def _require(values: dict[str, Any], keys: tuple[str, ...], path: Path) -> None:
    for key in keys:
        if values.get(key, []) == []:
            near = nearest_word(key, values.keys() - {key})
            meant = f" Is {near!r} meant for it?" if near else ""
            raise InputError(f"{path}: the key {key!r} is missing.{meant} This recipe needs {', '.join(keys)}.")


def _beside(recipe: Path, given: Path) -> Path:
    """Backslashes part folders on every system, so that a recipe from Windows runs anywhere."""
    if given == NO_FILE:
        return given
    literal = recipe.parent / given
    return literal if literal.exists() else recipe.parent / str(given).replace("\\", "/")
