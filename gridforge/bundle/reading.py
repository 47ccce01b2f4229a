"""Opening a bundle, and applying it as stock PROJ does."""

import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pyproj import Transformer

from gridforge.arrays import Floats, Mask
from gridforge.bundle.manifest import Manifest, read_json, read_text
from gridforge.bundle.model_file import read_model, read_reference
from gridforge.crs import System, apply_transformer
from gridforge.errors import InputError
from gridforge.export.selfcheck import Reference
from gridforge.grid import interpolate, read_grid
from gridforge.models.model import Model
from gridforge.proj.pipeline import opened, with_grid_path

_SIGMA_BANDS = {
    "horizontal": {"east": 3, "north": 2},
    "geocentric": {"east": 3, "north": 4, "height": 5},
    "vertical": {"height": 1},
}
_FILE_KEYS = {"grids", "file", "init", "nadgrids", "geoidgrids", "xy_grids", "z_grids", "model"}


@dataclass(frozen=True, eq=False)
class Transformed:
    coordinates: Floats
    """(n, 3) in x/y order and the CRS's own units; NaN for a point outside the grid."""
    sigma: dict[str, Floats]
    """Metres, by `east`, `north` and `height` as they apply: the expected disagreement with a new mark there."""

    @property
    def outside(self) -> Mask:
        return np.isnan(self.coordinates[:, 0])


@dataclass(frozen=True, eq=False)
class Bundle:
    path: Path
    manifest: Manifest

    @property
    def name(self) -> str:
        return self.manifest.name

    @cached_property
    def source(self) -> System:
        return System.from_user_input(self.manifest.source, "source CRS")

    @cached_property
    def target(self) -> System:
        return System.from_user_input(self.manifest.target, "target CRS")

    @cached_property
    def report(self) -> dict[str, Any]:
        return read_json(self.file("report.json"))

    @cached_property
    def model(self) -> Model:
        """The model itself, to evaluate with no grid in between."""
        self.file("model.json"), self.file("model.npz")
        return read_model(self.path, self.source, self.target)

    @cached_property
    def reference(self) -> Reference:
        """Points at which every exported form must match the model outright."""
        return read_reference(self.file("model.npz").parent)

    def file(self, name: str) -> Path:
        path = self.path / name
        if path.is_symlink() and not path.resolve().is_relative_to(self.path):
            raise InputError(f"{path} is a link to a file outside the bundle. Put the file itself there.")
        if not path.is_file():
            raise InputError(f"{path} is missing. Copy or build the bundle again.")
        return path

    def grid_file(self, role: str = "grid") -> Path | None:
        """The file for a role in the manifest; `grid` is the one that the pipeline uses."""
        return self.file(self.manifest.grids[role]) if role in self.manifest.grids else None

    @cached_property
    def bare_pipeline(self) -> str:
        """pipeline.proj: x/y order, with the grid by its bare name."""
        path = self.file("pipeline.proj")
        words = read_text(path).split()
        plain = all(word.startswith("+") and word.isprintable() and not set(word) & set("\"';#") for word in words)
        if words[:1] != ["+proj=pipeline"] or not plain:
            raise InputError(f"{path} is not a plain PROJ pipeline. Copy or build the bundle again.")
        for word in words:
            if word.lstrip("+").partition("=")[0] in _FILE_KEYS and word != f"+grids={self.manifest.grids.get('grid')}":
                raise InputError(
                    f"{path} names a file that is not the bundle's grid ({word[:80]}). Build the bundle again."
                )
        return " ".join(words)

    @property
    def pipeline(self) -> str:
        """The pipeline with its grid's full path, ready for `pyproj.Transformer.from_pipeline`."""
        grid = self.grid_file()
        return self.bare_pipeline if grid is None else with_grid_path(self.bare_pipeline, grid)

    def transformer(self) -> Transformer:
        return Transformer.from_pipeline(self.pipeline)

    def transform(self, coordinates: ArrayLike, *, inverse: bool = False) -> Transformed:
        """(n, 2) or (n, 3) coordinates in x/y order, through the exported pipeline. A missing height counts as 0."""
        given = np.atleast_2d(np.asarray(coordinates, dtype=float))
        if given.ndim != 2 or given.shape[1] not in (2, 3):
            raise InputError(f"The coordinates have shape {given.shape}. Give rows of x, y and optionally a height.")
        points = np.column_stack([given, np.zeros(len(given))])[:, :3]
        no_height = np.isnan(points[:, 2])
        points[no_height, 2] = 0
        with opened(self.bare_pipeline, self.grid_file()) as transformer:
            moved = apply_transformer(transformer, points, inverse=inverse)
        good = np.isfinite(moved).all(axis=1) & ~(no_height & (self.manifest.kind == "vertical"))
        sigma = {}
        for name, values in self._sigma((moved if inverse else points)[good]).items():
            sigma[name] = np.full(len(points), np.nan)
            sigma[name][good] = values
            # PROJ's inverse returns a first guess, unwarned, if the true source lies just outside the grid.
            moved[np.isnan(sigma[name])] = np.nan
        moved[no_height, 2] = np.nan
        return Transformed(moved, sigma)

    def _sigma(self, source: Floats) -> dict[str, Floats]:
        path = self.grid_file()
        if path is None:
            sigma = self.model.sigma(source) if len(source) else np.zeros((0, len(self.model.sigma_names)))
            return dict(zip(self.model.sigma_names, sigma.T, strict=True))
        wanted = _SIGMA_BANDS.get(self.manifest.kind, {})
        lon, lat, _ = self.source.to_geodetic(source).T if len(source) else np.zeros((3, 0))
        bands = interpolate(read_grid(path), lon, lat)
        if not wanted or len(bands) <= max(wanted.values()):
            raise InputError(f"{path} has no uncertainty bands. Copy or build the bundle again.")
        return {name: bands[band] for name, band in wanted.items()}


def open_bundle(path: str | os.PathLike[str]) -> Bundle:
    folder = Path(path)
    return Bundle(folder.resolve(), Manifest.read(folder))
