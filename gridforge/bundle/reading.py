"""Opening a bundle, and applying it as stock PROJ does."""

import html
import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from pathlib import Path
from typing import Self, cast

import numpy as np
from numpy.typing import ArrayLike
from pyproj import Transformer

from gridforge._support.arrays import Floats, Indices, Mask, as_numbers
from gridforge.bundle.archive import discard, is_archive, unpack
from gridforge.bundle.checksums import Match, compare
from gridforge.bundle.coverage import Coverage
from gridforge.bundle.epochs import epochs_for, idle_epochs
from gridforge.bundle.manifest import FILE_NAME, Manifest, blaming, damaged, file_in, read_json, read_text, step_role
from gridforge.bundle.model_file import read_model, read_reference
from gridforge.bundle.ordering import nearby_together, order_matters
from gridforge.bundle.vetting import plain_pipeline
from gridforge.errors import InputError
from gridforge.export.reference import Reference
from gridforge.geodesy.crs import CrsKind, System, apply_transformer, three_columns
from gridforge.grid import Grid, interpolate
from gridforge.grid.triangulation import is_triangulation
from gridforge.models.composition import ComposedModel, Step
from gridforge.models.kinds import model_class
from gridforge.models.model import Heights, Model
from gridforge.proj.pipeline import opened, with_grid_path
from gridforge.report.composition import ComposedReport, composed_summary
from gridforge.report.schema import Report
from gridforge.report.summary import summary


@dataclass(frozen=True, eq=False)
class Transformed:
    """Points that went through a bundle."""

    coordinates: Floats
    """(n, 3) in x/y order and the CRS's own units; NaN for a point outside the grid."""
    sigma: dict[str, Floats]
    """Metres, by `east`, `north` and `height` as they apply: the expected disagreement with a new mark there."""
    warnings: tuple[str, ...] = ()
    """Of points outside the bundle's area, and of any slip that would explain them."""

    @property
    def outside(self) -> Mask:
        """For each point, whether it got no result."""
        return np.isnan(self.coordinates[:, 0])


@dataclass(frozen=True, eq=False)
class Bundle:
    """A fitted transformation as it stands on disk: its pipeline, grids, model and report.

    `open_bundle` and the fits give one. Each file is compared with its checksum when it is first used. A notebook shows
    its summary.

    Examples
    --------
    >>> import gridforge
    >>> bundle = gridforge.horizontal("pipelines/victoria.csv", 4326, 4202, "helmert", collocation=False)
    >>> bundle.target.label, bundle.report["marks"]["used"]
    ('AGD66 (EPSG:4202)', 16)
    """

    path: Path
    """The folder of its files. For a zip that is a temporary one, until `close` or the end of the process."""
    manifest: Manifest
    archive: Path | None = None
    """The zip that it was opened from, if any."""
    verify: bool = True
    """False lets changed files be read, to find out what is wrong with them."""
    _verified: set[str] = field(default_factory=set, init=False, repr=False)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Remove the files that were unpacked from a zip."""
        for step, _ in vars(self).pop("steps", ()):
            step.close()
        if self.archive is not None:
            discard(self.path)

    @property
    def name(self) -> str:
        """The name of its grid and its operation."""
        return self.manifest.name

    @cached_property
    def source(self) -> System:
        """The CRS that it leads from."""
        return replace(System.from_user_input(self.manifest.source, "source CRS"), epoch=self.manifest.source_epoch)

    @cached_property
    def target(self) -> System:
        """The CRS that it leads to."""
        return replace(System.from_user_input(self.manifest.target, "target CRS"), epoch=self.manifest.target_epoch)

    @cached_property
    def report(self) -> Report:
        """report.json: the parameters, covariance, cross-validation and checks."""
        return cast(Report, read_json(self.file("report.json")))

    @property
    def warnings(self) -> list[str]:
        """What the build warned of."""
        return list(self.report["warnings"])

    def summary(self) -> str:
        """The few lines that the command printed as it built the bundle."""
        with blaming(self.path / "report.json"):
            return composed_summary(cast(ComposedReport, self.report)) if self.is_composed else summary(self.report)

    def __repr__(self) -> str:
        return f"<Bundle {self.name!r} at {str(self.archive or self.path)!r}>"

    def _repr_html_(self) -> str:
        """For notebooks."""
        lines = [f"Bundle {self.name}", self.summary(), *(f"warning: {warning}" for warning in self.warnings)]
        return '<pre style="white-space: pre-wrap">' + html.escape("\n".join(lines)) + "</pre>"

    @cached_property
    def model_class(self) -> type[Model]:
        """The class of its model, which says what sort of transformation it is with no need to load that."""
        return model_class(self.manifest.kind)

    @property
    def is_composed(self) -> bool:
        """Whether it joins other bundles, and was not fitted to marks of its own."""
        return self.model_class is ComposedModel

    @cached_property
    def steps(self) -> tuple[tuple[Bundle, bool], ...]:
        """If it `is_composed`: the bundles that it applies in turn, each with whether it is used backwards."""
        if not self.is_composed:
            return ()
        with blaming(path := self.file("model.json")):
            ways = [bool(way) for way in read_json(path)["inverse"]]
        steps = [open_bundle(self.file(f"{step_role(index)}.zip")) for index in range(len(ways))]
        if not steps or any(step.is_composed for step in steps):
            raise damaged(path, "its steps are not fitted bundles")
        return tuple(zip(steps, ways, strict=True))

    def as_step(self, *, inverse: bool) -> Step:
        """What a composed model needs of it."""
        return Step(self.name, self.model, self.bare_pipeline, inverse, self._through_proj, self.sigma_at)

    @property
    def heights(self) -> Heights:
        """What it does with heights."""
        return (self.model if self.is_composed else self.model_class).heights

    @property
    def needs_epoch(self) -> bool:
        """Whether its result depends on each point's epoch."""
        return (self.model if self.is_composed else self.model_class).needs_epoch

    @cached_property
    def model(self) -> Model:
        """The model itself, to evaluate with no grid in between."""
        if self.is_composed:
            return ComposedModel.of([step.as_step(inverse=inverse) for step, inverse in self.steps])
        self.file("model.json"), self.file("model.npz")
        with blaming(self.path / "model.npz"):
            return read_model(self.path, self.source, self.target)

    @cached_property
    def reference(self) -> Reference:
        """Points at which every exported form must match the model outright."""
        with blaming(self.path / "model.npz"):
            return read_reference(self.file("model.npz").parent)

    def file(self, name: str) -> Path:
        """The path of one of its files. Raises InputError if that has changed since the build."""
        path = file_in(self.path, name)
        if self.verify and name != FILE_NAME and name not in self._verified:
            if compare(path, self.manifest.files.get(name, "")) is Match.NONE:
                raise damaged(path, "it does not match its checksum, so it has changed since it was built")
            self._verified.add(name)
        return path

    def grid_file(self, role: str = "grid") -> Path | None:
        """The file for a role in the manifest; `grid` is the one that the pipeline uses."""
        return self.file(self.manifest.grids[role]) if role in self.manifest.grids else None

    @property
    def pipeline_files(self) -> list[Path]:
        """The grids that the pipeline names."""
        return [self.file(name) for name in self.manifest.pipeline_grids.values()]

    @cached_property
    def bare_pipeline(self) -> str:
        """pipeline.proj: x/y order, with the grid by its bare name."""
        path = self.file("pipeline.proj")
        return plain_pipeline(read_text(path), list(self.manifest.pipeline_grids.values()), path)

    @property
    def pipeline(self) -> str:
        """The pipeline with its grid's full path, ready for `pyproj.Transformer.from_pipeline`."""
        return reduce(with_grid_path, self.pipeline_files, self.bare_pipeline)

    @cached_property
    def grid(self) -> Grid | None:
        """The grid that the pipeline uses; None if it uses none, or a triangulation, or if it `is_composed`."""
        # A fit gives a bundle, and need not load every reader of grids.
        from gridforge.grid.formats.common import GridFormat
        from gridforge.grid.reading import loaded, open_grid

        path = self.grid_file()
        if path is not None and is_triangulation(path):
            return None
        if path is not None and open_grid(path).format is not GridFormat.GEOTIFF:
            raise damaged(path, "it is not a GeoTIFF")
        return None if path is None else loaded(open_grid(path).grid)

    def transformer(self) -> Transformer:
        """A stock pyproj transformer for its pipeline, in x/y order."""
        return Transformer.from_pipeline(self.pipeline)

    def coverage(self, *, inverse: bool = False) -> Coverage:
        """The area in which it holds, for coordinates in the source CRS, or with `inverse` in the target CRS."""
        system, bounds = self.target if inverse else self.source, self.manifest.bounds
        if bounds is None or system.kind is CrsKind.LOCAL:
            return Coverage.of_marks(system, self.reference.target if inverse else self.reference.source)
        west, south, east, north = bounds
        return Coverage.of_bounds(system, (west, south, east, north))

    def transform(
        self,
        coordinates: ArrayLike,
        *,
        inverse: bool = False,
        ids: Sequence[str] | None = None,
        epoch: ArrayLike | None = None,
    ) -> Transformed:
        """Apply the exported pipeline, as stock PROJ does.

        Parameters
        ----------
        coordinates
            Rows of x, y and optionally a height, in the CRS's own units: longitude or easting comes first. A missing
            height counts as 0.
        inverse
            Whether they go from the target CRS to the source.
        ids
            The points' names, for warnings. By default they are numbered from 0.
        epoch
            A decimal year for all the points, or one for each, if the bundle `needs_epoch`. It is that of the
            coordinates in the source CRS, whichever way they go.

        Returns
        -------
        Transformed
            The new coordinates, with their sigmas.

        Raises
        ------
        InputError
            If the bundle needs an epoch, and a point has none.
        """
        given = np.atleast_2d(as_numbers(coordinates, "coordinates"))
        if given.ndim != 2 or given.shape[1] not in (2, 3):
            raise InputError(f"The coordinates have shape {given.shape}. Give rows of x, y and optionally a height.")
        points = three_columns(given)
        no_height = np.isnan(points[:, 2])
        points[no_height, 2] = 0
        names = range(len(points)) if ids is None else ids
        warnings = []
        if self.needs_epoch:
            points = np.column_stack([points, epochs_for(self.name, points, epoch, names)])
        elif epoch is not None:
            warnings.append(idle_epochs(self.name, self.target if inverse else self.source, epoch))
        moved = self._through_proj(points, inverse)
        good = np.isfinite(moved).all(axis=1) & ~(no_height & (self.heights is Heights.ALONE))
        moved[~good] = np.nan
        sigma = {}
        for name, values in self.sigma_at((moved if inverse else points)[good]).items():
            sigma[name] = np.full(len(points), np.nan)
            sigma[name][good] = values
            # PROJ's inverse returns a first guess, unwarned, if the true source lies just outside the grid.
            moved[np.isnan(sigma[name])] = np.nan
        moved[no_height, 2] = np.nan
        if self.grid is None or not good.all():
            own = self.coverage(inverse=inverse)
            if self.grid is None:
                warnings.append(
                    own.extrapolation(np.where(good[:, None] | (not self.is_composed), points, np.nan), names)
                )
            warnings.append(own.slip(points, self.coverage(inverse=not inverse)))
        if self.manifest.accuracy_m is None:
            warnings.append(f"{self.name} is unchecked, since no mark was to spare. The results have no sigmas.")
        return Transformed(moved[:, :3], sigma, tuple(filter(None, warnings)))

    def _through_proj(self, points: Floats, inverse: bool) -> Floats:
        order: Indices | slice = slice(None)
        if self.grid is not None and order_matters(self.grid) and len(points):
            order = nearby_together(self.grid, (self.target if inverse else self.source).to_geodetic(points))
        moved = np.empty_like(points)
        with opened(self.bare_pipeline, self.pipeline_files) as transformer:
            moved[order] = apply_transformer(transformer, points[order], inverse=inverse)
        return moved

    def sigma_at(self, source: Floats) -> dict[str, Floats]:
        """`Transformed.sigma` at (n, 3) source coordinates, or (n, 4) if it `needs_epoch`."""
        if self.manifest.accuracy_m is None:
            return {}
        if self.is_composed:
            return cast(ComposedModel, self.model).sigmas(source)
        if self.grid is None:
            with blaming(self.path / "model.npz"):
                sigma = self.model.sigma(source) if len(source) else np.zeros((0, len(self.model.sigma_names)))
                return dict(zip(self.model.sigma_names, sigma.T, strict=True))
        wanted = self.model_class.sigma_bands
        lon, lat, _ = self.source.to_geodetic(source).T if len(source) else np.zeros((3, 0))
        bands = interpolate(self.grid, lon, lat)
        if not wanted or len(bands) <= max(wanted.values()):
            raise damaged(self.path / self.manifest.grids["grid"], "it has no uncertainty bands")
        sigma = bands[list(wanted.values())].T
        if self.needs_epoch:
            sigma = self.model.sigma_from_bands(source, sigma)
        return dict(zip(wanted, sigma.T, strict=True))


def open_bundle(path: str | os.PathLike[str]) -> Bundle:
    """Open a bundle's folder, or a zip of one such as `gridforge package` writes.

    Parameters
    ----------
    path
        The folder or the zip.

    Returns
    -------
    Bundle
        Use it in a `with` statement, or close it, to remove what was unpacked from a zip.

    Raises
    ------
    InputError
        If it is no bundle, is damaged, or is of a later format.

    Examples
    --------
    >>> import gridforge
    >>> bundle = gridforge.horizontal("pipelines/victoria.csv", 4326, 4202, "helmert", collocation=False)
    >>> gridforge.open_bundle("helmert").name
    'helmert'
    """
    given = Path(path)
    if not is_archive(given):
        return Bundle(given.resolve(), Manifest.read(given))
    folder = unpack(given)
    try:
        return Bundle(folder, Manifest.read(folder), given.resolve())
    except InputError as error:
        discard(folder)
        raise type(error)(str(error).replace(str(folder), str(given))) from None
