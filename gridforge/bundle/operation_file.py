"""operation.json: a bundle's step and its test points. The manifest and any extent.geojson hold the rest."""

import json
from collections.abc import Mapping
from enum import Enum
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, get_args, get_origin, get_type_hints

import numpy as np

from gridforge._support.arrays import Floats
from gridforge.bundle.manifest import blaming, read_json, write_json
from gridforge.bundle.pipeline_check import plain_pipeline
from gridforge.geodesy.crs import System, pipeline_text
from gridforge.geodesy.region import Region
from gridforge.grid.bands import value_bands
from gridforge.operation.chain import Chain
from gridforge.operation.datum import GeocentricHelmert, GridShift, HelmertWithRates, HorizontalHelmert
from gridforge.operation.height import HeightShift
from gridforge.operation.motion import PlateRotation, VelocityGrid
from gridforge.operation.reference import Reference
from gridforge.operation.step import PlainStep, Step
from gridforge.operation.terms import Heights
from gridforge.operation.value import Operation
from gridforge.proj.helmert import NAMES, Helmert

OPERATION_FILE = "operation.json"
EXTENT_FILE = "extent.geojson"
ZONES_FILE = "zones.geojson"

_COMMON = "title heights sigma_bands tin_steps site_area"
_STEPS: dict[str, tuple[type[Step], str]] = {
    "horizontal_helmert": (HorizontalHelmert, "helmert bounds"),
    "geocentric_helmert": (GeocentricHelmert, "helmert"),
    "helmert_with_rates": (HelmertWithRates, "helmert rates epoch"),
    "grid_shift": (GridShift, "content biquadratic nodes_in_target on_map"),
    "height_shift": (HeightShift, "height_factor subtracts"),
    "plate_rotation": (PlateRotation, "rates"),
    "velocity_grid": (VelocityGrid, ""),
    "plain": (PlainStep, "proj_steps method"),
}
"""Each type of step, with its own keys. They are spelled out, so that renaming a field cannot change the format."""


def write_operation_file(folder: Path, operation: Operation) -> None:
    step, reference = operation.step, operation.reference
    if isinstance(step, Chain):
        saved = {"type": "chain", "inverse": [link.inverse for link in step.links]}
    else:
        name, keys = next((name, keys) for name, (kind, keys) in _STEPS.items() if type(step) is kind)
        saved = {"type": name} | {key: _plain(getattr(step, key)) for key in f"{_COMMON} {keys}".split()}
    points = {"source": reference.source.tolist(), "target": reference.target.tolist()}
    write_json(folder / OPERATION_FILE, {"step": saved, "test_points": points})
    if operation.extent is not None:
        write_regions(folder / EXTENT_FILE, {operation.name: operation.extent})


def write_regions(path: Path, by_name: Mapping[str, Region]) -> None:
    """As GeoJSON, in degrees on the source's datum."""
    features = [
        {"type": "Feature", "properties": {"name": name}, "geometry": region.to_geojson()}
        for name, region in by_name.items()
    ]
    text = json.dumps({"type": "FeatureCollection", "features": features}, separators=(",", ":"))
    path.write_text(text + "\n", encoding="utf-8", newline="\n")


def read_extent(path: Path) -> Region:
    with blaming(path):
        return Region.from_geojson(read_json(path)["features"][0]["geometry"])


def read_step(path: Path, source: System, target: System) -> Step:
    """Any step but a chain. A bundle may come from anyone, so each value must have its type, and name no file."""
    saved = read_json(path)
    with blaming(path):
        kind, keys = _STEPS[saved["step"]["type"]]
        types = get_type_hints(kind)
        values = {key: _typed(types[key], saved["step"][key]) for key in f"{_COMMON} {keys}".split()}
        step = kind(source=source, target=target, **values)
        texts = [*(values.get("proj_steps") or ()), *(text for side in step.tin_steps or () for text in side)]
        plain_pipeline(pipeline_text(texts), [], path)
        # What cannot be put into a pipeline shows here, and not in some later command.
        step.steps("grid")
        _require_sound(step)
    return step


def _require_sound(step: Step) -> None:
    """Raises ValueError if values that have the right types make no sense."""
    if not step.sigma_bands.keys() <= {"east", "north", "height"}:
        raise ValueError("A sigma has an unknown name.")
    if step.grid_kind and any(band < len(value_bands(step.grid_kind)) for band in step.sigma_bands.values()):
        raise ValueError("A band of values is taken for a sigma.")
    if step.grid_kind and step.grid_kind.is_vertical != (step.heights is Heights.ALONE):
        raise ValueError("Its heights do not suit its grid.")
    if step.site_area and not len(step.site_area.points):
        raise ValueError("Its site has no points.")
    if step.site_area and step.site_area.origin is not None and len(step.site_area.origin) != 2:
        raise ValueError("Its origin is not a longitude and a latitude.")


def read_test_points(path: Path) -> Reference:
    saved = read_json(path)
    with blaming(path):
        return Reference.of_rows(saved["test_points"]["source"], saved["test_points"]["target"])


def _plain(value: Any) -> Any:
    if isinstance(value, Enum):
        return value.name.lower()
    if isinstance(value, Helmert):
        return value.to_dict()
    if isinstance(value, np.ndarray):
        return value.tolist()
    if hasattr(value, "_asdict"):
        return {key: _plain(item) for key, item in value._asdict().items()}
    return [_plain(item) for item in value] if isinstance(value, tuple) else value


def _typed(kind: Any, value: Any) -> Any:
    """The inverse of `_plain`, for a field of this type."""
    origin, within = get_origin(kind), get_args(kind)
    if origin is UnionType:
        return None if value is None and NoneType in within else _typed(within[0], value)
    if origin is tuple:
        return tuple(_typed(within[0], item) for item in _typed(list, value))
    if origin is Mapping:
        return {key: _typed(within[1], item) for key, item in value.items()}
    if kind is Floats:
        return np.array(_typed(tuple[tuple[float, ...], ...], value)).reshape(len(value), 3)
    if kind is Helmert:
        # `from_dict` would take the text "inf" for a number.
        _typed(tuple[float, ...], [*(value[name] for name in NAMES), *(value["pivot"] or ())])
        return Helmert.from_dict(value)
    if issubclass(kind, Enum):
        return kind[value.upper()]
    if issubclass(kind, tuple):
        return kind(**{key: _typed(own, value[key]) for key, own in get_type_hints(kind).items()})
    if type(value) not in ((int, float) if kind is float else (kind,)):
        raise TypeError(kind)
    if isinstance(value, str) and not value.isprintable():
        raise ValueError("Text must stay on one line.")
    return kind(value)
