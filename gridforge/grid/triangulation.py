"""Triangulations in the JSON form that PROJ's `tinshift` reads."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from gridforge._support.arrays import Floats, Indices
from gridforge._support.wording import listed
from gridforge.errors import InputError
from gridforge.grid.formats.common import DamagedGridError

SUFFIX = ".json"

_FILE_TYPE = "triangulation_file"
_CORNERS = ("idx_vertex1", "idx_vertex2", "idx_vertex3")
_ARRAYS = ("transformed_components", "vertices_columns", "triangles_columns", "vertices", "triangles")
_LARGEST_FILE = 100 * 1024**2
"""PROJ's own limit."""


@dataclass(frozen=True, eq=False)
class Triangulation:
    """Within each triangle, the result is linear between those at its corners."""

    source: Floats
    """(n, 2): each vertex's x and y."""
    target: Floats | None
    """(n, 2): where each goes; None if positions stay."""
    offset: Floats | None
    """(n,): what is added to heights; None if they stay."""
    triangles: Indices
    """(m, 3) vertex numbers."""
    metadata: Mapping[str, Any] = field(default_factory=dict)
    """The file's other keys, such as `input_crs` and `description`."""

    @property
    def results(self) -> Floats:
        """(n, 3): where each vertex goes from height 0."""
        offset = np.zeros(len(self.source)) if self.offset is None else self.offset
        return np.column_stack([self.source if self.target is None else self.target, offset])

    def within(self, triangles: Indices, weights: Floats) -> tuple[Floats, Floats]:
        """Points at height 0 in some triangles, from (k, 3) weights on their corners, and the points' results."""
        corners = self.triangles[triangles]
        points = np.einsum("kc,kcx->kx", weights, self.source[corners])
        return np.column_stack([points, np.zeros(len(points))]), np.einsum("kc,kcx->kx", weights, self.results[corners])


def doubled_areas(vertices: Floats, triangles: Indices) -> Floats:
    """Positive for a triangle whose corners run anticlockwise."""
    first, second = (vertices[triangles[:, k]] - vertices[triangles[:, 0]] for k in (1, 2))
    return np.asarray(first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0])


def is_triangulation(path: Path) -> bool:
    """Whether a file is meant as one, to go by its name."""
    return path.suffix.lower() == SUFFIX


def write_triangulation(tin: Triangulation, path: Path) -> None:
    parts = {"source_x source_y": tin.source, "target_x target_y": tin.target, "offset_z": tin.offset}
    held = {names: values for names, values in parts.items() if values is not None}
    components = {"horizontal": tin.target, "vertical": tin.offset}
    content = {
        "file_type": _FILE_TYPE,
        "format_version": "1.0",
        **tin.metadata,
        "transformed_components": [name for name, values in components.items() if values is not None],
        "vertices_columns": " ".join(held).split(),
        "triangles_columns": _CORNERS,
        "vertices": (np.column_stack(list(held.values())) + 0.0).tolist(),
        "triangles": tin.triangles.tolist(),
    }
    lines = [f'"{key}": {json.dumps(value, separators=(",", ":"), allow_nan=False)}' for key, value in content.items()]
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8", newline="\n")


def read_triangulation(path: Path) -> Triangulation:
    """Raises DamagedGridError for a triangulation that PROJ could not use, and InputError for any other file."""
    try:
        if path.stat().st_size > _LARGEST_FILE:
            raise DamagedGridError(f"{path} is over 100 MB, which PROJ refuses. Make it with fewer vertices.")
        text = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}).") from None
    try:
        data = json.loads(text.decode("utf-8-sig"))
    except ValueError, RecursionError:
        data = None
    if not isinstance(data, dict) or data.get("file_type") != _FILE_TYPE:
        if data is None and _FILE_TYPE.encode() in text.replace(b"\0", b""):
            raise DamagedGridError(
                f"{path} is not whole JSON in UTF-8. Save it in UTF-8, or copy it again if cut short."
            )
        raise InputError(f'{path} is not a triangulation: it lacks "file_type": "{_FILE_TYPE}". Give a tinshift file.')
    try:
        return _parsed(data)
    except ValueError as error:
        raise DamagedGridError(f"{path}: {error}. Correct the file, or make it again.") from None


def _parsed(data: dict[str, Any]) -> Triangulation:
    if missing := [key for key in _ARRAYS if not (isinstance(data.get(key), list) and data[key])]:
        raise ValueError(f"{listed(missing)} must be a list that is not empty")
    if not isinstance(data.get("format_version"), str):
        raise ValueError("it has no format_version")
    components = data["transformed_components"]
    if any(each not in ("horizontal", "vertical") for each in components):
        raise ValueError("transformed_components may hold only horizontal and vertical")
    source = _columns(data, "vertices", "source_x", "source_y")
    target = _columns(data, "vertices", "target_x", "target_y") if "horizontal" in components else None
    offset = None
    if "vertical" in components and "offset_z" in data["vertices_columns"]:
        offset = _columns(data, "vertices", "offset_z")[:, 0]
    elif "vertical" in components:
        offset = np.diff(_columns(data, "vertices", "source_z", "target_z"))[:, 0]
    corners = _columns(data, "triangles", *_CORNERS)
    if (wrong := ((corners < 0) | (corners >= len(source)) | (corners % 1 != 0)).any(axis=1)).any():
        raise ValueError(f"triangle {wrong.argmax()} names a vertex that is not among the {len(source):,}")
    metadata = {key: value for key, value in data.items() if key not in (*_ARRAYS, "file_type")}
    return Triangulation(source, target, offset, corners.astype(np.intp), metadata)


def _columns(data: dict[str, Any], table: str, *names: str) -> Floats:
    header, rows = data[f"{table}_columns"], data[table]
    if missing := [name for name in names if name not in header]:
        raise ValueError(f"{table}_columns lacks {listed(missing)}")
    places = [header.index(name) for name in names]
    for number, row in enumerate(rows):
        is_whole = isinstance(row, list) and len(row) == len(header)
        if not (is_whole and all(type(row[place]) in (int, float) and abs(row[place]) < 1e15 for place in places)):
            raise ValueError(f"entry {number} of {table} does not have a number for each of {table}_columns")
    return np.array([[row[place] for place in places] for row in rows], dtype=float)
