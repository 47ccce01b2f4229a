"""Opening a bundle, and applying it as stock PROJ does."""

import html
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from pathlib import Path
from typing import Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike
from pyproj import Transformer

from gridforge._support.arrays import Floats
from gridforge.bundle.archive import discard, is_archive, unpack
from gridforge.bundle.checksums import Match, compare
from gridforge.bundle.manifest import (
    FILE_NAME,
    DamagedBundleError,
    Manifest,
    blaming,
    damaged,
    file_in,
    read_json,
    read_text,
)
from gridforge.bundle.operation_file import (
    EXTENT_FILE,
    OPERATION_FILE,
    ZONES_FILE,
    read_extent,
    read_step,
    read_test_points,
)
from gridforge.bundle.pipeline_check import plain_pipeline
from gridforge.errors import InputError
from gridforge.geodesy.crs import System
from gridforge.geodesy.headings import SIDES
from gridforge.grid import Grid
from gridforge.grid.triangulation import is_triangulation
from gridforge.operation.chain import COMPOSED, Chain, ChainPart, step_role
from gridforge.operation.coverage import Coverage
from gridforge.operation.reference import Reference
from gridforge.operation.step import Step
from gridforge.operation.store import Store
from gridforge.operation.terms import Heights
from gridforge.operation.value import Operation, Transformed
from gridforge.proj.pipeline import with_grid_path
lazy from gridforge.bundle.model_file import derived_step, read_model, read_reference
lazy from gridforge.grid.formats.common import GridFormat
lazy from gridforge.grid.reading import loaded, open_grid
lazy from gridforge.models.composition import ComposedModel
lazy from gridforge.models.kinds import model_class
lazy from gridforge.models.model import Model
lazy from gridforge.report.composition import ComposedReport, composed_summary
lazy from gridforge.report.schema import Report
lazy from gridforge.report.summary import summary, withheld_summary


@dataclass(frozen=True, eq=False)
class Bundle:
    """A transformation as it stands on disk: its pipeline, grids, report and any fitted model.

    `open_bundle` and the fits give one. Each file is compared with its checksum when it is first used, and again if it
    changes, so two builds are never mixed. A notebook shows its summary.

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
    _verified: dict[str, tuple[int, ...]] = field(default_factory=dict, init=False, repr=False)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Remove the files that were unpacked from a zip."""
        for step, _ in vars(self).pop("steps", ()):
            step.close()
            # These read the steps' files, and will unpack them again if they are wanted.
            for name in ("operation", "step", "model"):
                vars(self).pop(name, None)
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
        return cast("Report", read_json(self.file("report.json")))

    @property
    def warnings(self) -> list[str]:
        """What the build warned of."""
        return list(self.report["warnings"])

    def summary(self) -> str:
        """The few lines that the command printed as it built the bundle."""
        with blaming(self.path / "report.json"):
            if self.report.get("marks_withheld"):
                return withheld_summary(self.report, self.step.unit)
            return summary(self.report) if self.is_fitted else composed_summary(cast(ComposedReport, self.report))

    @cached_property
    def operation(self) -> Operation:
        """All that is needed to use it. Reading that loads no fitted model."""
        manifest, archive, x_axes = self.manifest, self.archive, self.manifest.settings.get("x_axes")
        in_zip = f"{archive} is a zip, and PROJ needs its grid as a file. Unpack it, and give the folder."
        store = Store(
            folder=self.path,
            origin=archive or self.path,
            file=self.file,
            inputs=(*filter(None, [archive]), *(self.path / name for name in (FILE_NAME, *manifest.files))),
            grid=self._checked_grid,
            why_temporary=in_zip if archive else None,
        )
        return Operation(
            name=self.name,
            kind=manifest.kind,
            source=self.source,
            target=self.target,
            step=self.step,
            formula=manifest.formula,
            pipeline=self.bare_pipeline,
            files=manifest.grids,
            store=store,
            bounds=manifest.bounds,
            extent=read_extent(self.file(EXTENT_FILE)) if EXTENT_FILE in manifest.files else None,
            area_of_use=manifest.area_of_use,
            accuracy_m=manifest.accuracy_m,
            reference=self.reference,
            x_axes=x_axes if isinstance(x_axes, dict) else {},
            height_units=_height_units(manifest.settings),
            model_sigma=self._model_sigma if self.is_fitted else None,
        )

    @cached_property
    def step(self) -> Step:
        """What its operation does."""
        if self.steps:
            return Chain.of([step.as_step(inverse=inverse) for step, inverse in self.steps])
        if self.is_fitted:
            self.file("model.json")
        if self.stores_operation:
            return read_step(self.file(OPERATION_FILE), self.source, self.target)
        return derived_step(
            self.file("model.npz").parent, self.source, self.target, with_tin="tin" in self.manifest.grids
        )

    @cached_property
    def reference(self) -> Reference:
        """Points at which every exported form must match the model outright."""
        if self.stores_operation:
            return read_test_points(self.file(OPERATION_FILE))
        return read_reference(self.file("model.npz").parent)

    @property
    def stores_operation(self) -> bool:
        """False for formats 1 and 2, whose operation is derived from model.json."""
        return self.manifest.format_version >= 3

    @property
    def is_composed(self) -> bool:
        """Whether it joins other bundles, and was not fitted to marks of its own."""
        return self.manifest.kind == COMPOSED

    @property
    def is_fitted(self) -> bool:
        """Whether it holds a model that was fitted to marks."""
        return "model.json" in self.manifest.files if self.stores_operation else not self.is_composed

    @property
    def follows_model(self) -> bool:
        """Whether its results are those of one fit. With zones, or as an update, its grid blends several."""
        return self.is_fitted and not (self.manifest.settings.get("update") or ZONES_FILE in self.manifest.files)

    @cached_property
    def steps(self) -> tuple[tuple[Bundle, bool], ...]:
        """If it `is_composed`: the bundles that it applies in turn, each with whether it is used backwards."""
        if not self.is_composed:
            return ()
        with blaming(path := self.file(OPERATION_FILE if self.stores_operation else "model.json")):
            saved = read_json(path)
            ways = [bool(way) for way in saved.get("step", saved)["inverse"]]
        steps = [open_bundle(self.file(f"{step_role(index)}.zip")) for index in range(len(ways))]
        if not steps or any(step.is_composed for step in steps):
            raise damaged(path, "its steps are not single bundles")
        return tuple(zip(steps, ways, strict=True))

    def as_step(self, *, inverse: bool) -> ChainPart:
        """Its operation, as a part of a chain."""
        return ChainPart(self.operation, inverse)

    @property
    def heights(self) -> Heights:
        """What it does with heights."""
        return self.step.heights

    @property
    def needs_epoch(self) -> bool:
        """Whether its result depends on each point's epoch."""
        return self.step.needs_epoch

    @cached_property
    def model(self) -> Model:
        """The model itself, to evaluate with no grid in between. Raises InputError if it has none.

        It is one fit to all the marks. It knows nothing of an extent, of zones, or of values that an update kept.
        """
        if not self.is_fitted:
            if isinstance(self.step, Chain):
                first = self.steps[0][0]
                return ComposedModel(self.step, first.model if first.is_fitted else None)
            raise InputError(f"{self.name} was not fitted to marks, so it has no model. Use its pipeline.")
        self.file("model.json"), self.file("model.npz")
        with blaming(self.path / "model.npz"):
            return read_model(self.path, self.source, self.target)

    @property
    def model_class(self) -> type[Model]:
        """The class of its `model`. A fitted one need not be loaded for that."""
        with blaming(self.path / FILE_NAME):
            return model_class(self.manifest.kind) if self.is_fitted else type(self.model)

    def file(self, name: str) -> Path:
        """The path of one of its files. Raises InputError if that is not the one that its own build wrote."""
        try:
            path = file_in(self.path, name)
            status = path.stat()
            stamp = status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
            if self.verify and name != FILE_NAME and self._verified.get(name) != stamp:
                if compare(path, self.manifest.files.get(name, "")) is Match.NONE:
                    raise damaged(path, "it does not match its checksum, so it has changed since it was built")
                self._verified[name] = stamp
        except DamagedBundleError:
            if (
                self.verify
                and (self.path / FILE_NAME).is_file()
                and Manifest.read(self.path).files != self.manifest.files
            ):
                raise InputError(f"{self.path} has been rebuilt since it was opened. Open it again.") from None
            raise
        return path

    def __repr__(self) -> str:
        return f"<Bundle {self.name!r} at {str(self.archive or self.path)!r}>"

    def _repr_html_(self) -> str:
        """For notebooks."""
        lines = [f"Bundle {self.name}", self.summary(), *(f"warning: {warning}" for warning in self.warnings)]
        return '<pre style="white-space: pre-wrap">' + html.escape("\n".join(lines)) + "</pre>"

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
        path = self.grid_file()
        if path is not None and is_triangulation(path):
            return None
        if path is not None and open_grid(path).format is not GridFormat.GEOTIFF:
            raise damaged(path, "it is not a GeoTIFF")
        return None if path is None else loaded(open_grid(path).grid)

    def _checked_grid(self) -> Grid | None:
        """A large grid's values stay in its file, so that is checked each time."""
        return self.grid if self.grid_file() else None

    def transformer(self) -> Transformer:
        """A stock pyproj transformer for its pipeline, in x/y order."""
        return Transformer.from_pipeline(self.pipeline)

    def coverage(self, *, inverse: bool = False) -> Coverage:
        """The area in which it holds, for coordinates in the source CRS, or with `inverse` in the target CRS."""
        return self.operation.coverage(inverse=inverse)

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
        return self.operation.transform(coordinates, inverse=inverse, ids=ids, epoch=epoch)

    def sigma_at(self, source: Floats) -> dict[str, Floats]:
        """`Transformed.sigma` at (n, 3) source coordinates, or (n, 4) if it `needs_epoch`."""
        return self.operation.sigma_at(source)

    def _model_sigma(self, source: Floats) -> dict[str, Floats]:
        with blaming(self.path / "model.npz"):
            sigma = self.model.sigma(source) if len(source) else np.zeros((0, len(self.model.sigma_names)))
            return dict(zip(self.model.sigma_names, sigma.T, strict=True))


def _height_units(settings: Mapping[str, Any]) -> dict[str, float]:
    """Earlier releases recorded only the flags."""
    recorded = settings.get("height_units")
    units = recorded if isinstance(recorded, dict) else {side: settings.get(f"{side}_height_unit") for side in SIDES}
    return {side: unit for side, unit in units.items() if isinstance(unit, float) and unit > 0}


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
