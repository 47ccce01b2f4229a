"""Paths of grids inside PROJ strings."""

import re

from gridforge.errors import InputError

COPIES = "proj-copies"
"""The folder in gridforge's home where the plugin keeps its copies of proj.db, each in a folder of its own."""


def is_nameable(path: str) -> bool:
    """Whether a PROJ string can hold this path. Even in quotes, PROJ takes `,`, `;` and `#` for syntax."""
    return not set(path) & set(",;#") and path.isprintable()


def nameable(path: str) -> str:
    """The path itself. Raises InputError if a PROJ string cannot hold it."""
    if not is_nameable(path):
        raise InputError(
            f"PROJ cannot name a grid whose path has a comma, semicolon, # or control character: {path!r}. "
            "Move the bundle."
        )
    return path


def path_argument(path: str) -> str:
    """A path as it stands, as the value of `+grids=`."""
    return '"' + path.replace('"', '""') + '"' if re.search(r"""[\s"']""", nameable(path)) else path


def with_grid_argument(pipeline: str, name: str, argument: str) -> str:
    """The pipeline with `argument` in place of the bare name of a grid or a triangulation."""
    return re.sub(rf"(\+grids=|\+file=){re.escape(name)}(?=\s|$)", lambda found: found[1] + argument, pipeline)


def plain_name(text: str) -> str:
    """Text made fit to name a file in a PROJ string. Nothing of it may be left."""
    return re.sub(r"[^\w.-]+", "_", text).strip("._-")[:100]
