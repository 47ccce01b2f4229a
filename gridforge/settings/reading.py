"""How to read point files, from flags or a recipe."""

from collections.abc import Mapping
from typing import Any

from gridforge.errors import InputError
from gridforge.points.options import ReadOptions
from gridforge.settings import parsing

_TEXTS = ("encoding", "sheet", "decimal", "x_axis")


def read_options(options: Mapping[str, Any], place: str | None = None) -> ReadOptions:
    values: dict[str, Any] = {}
    for key, given in options.items():
        if given is not None:
            try:
                values[key] = (_columns if key == "columns" else parsing.text if key in _TEXTS else parsing.flag)(given)
            except ValueError as error:
                raise InputError(f"{f'{place}: ' if place else '--'}{key} is {given!r}. {error}") from None
    return ReadOptions(**values)


def _columns(value: Any) -> dict[str, str]:
    """A table of name = heading; or items that are each NAME=HEADING, or names in the file's order."""
    if isinstance(value, Mapping):
        return {str(name): parsing.text(heading) for name, heading in value.items()}
    items = [parsing.text(item) for item in parsing.listed(value)]
    in_order = [name.strip() for item in items if "=" not in item for name in item.split(",")]
    if len(set(in_order) - {"-", ""}) != sum(name not in ("-", "") for name in in_order):
        raise ValueError("Name each column once.")
    numbered = {name: str(number) for number, name in enumerate(in_order, start=1) if name not in ("-", "")}
    return numbered | {
        name.strip(): heading for name, _, heading in (item.partition("=") for item in items if "=" in item)
    }
