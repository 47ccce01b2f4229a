"""The job of a geoid: from its options to its bundle."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from gridforge._support.output import FilePath, sha256
from gridforge.bundle import Bundle
from gridforge.bundle.writing import name_from
from gridforge.errors import InputError
from gridforge.grid import Grid, GridKind, Subgrid, write_grid
from gridforge.grid.bands import value_bands
from gridforge.jobs.commands import GEOID, commands
from gridforge.jobs.exporting import require_writable
from gridforge.jobs.geoid.computing import ComputedGeoid, compute
from gridforge.jobs.geoid.ground import sampled
from gridforge.jobs.geoid.inputs import Inputs
from gridforge.jobs.job import Job
from gridforge.jobs.keywords import with_keywords
from gridforge.jobs.unfitted import write_unfitted
from gridforge.operation.reference import Reference
from gridforge.operation.store import Scratch
from gridforge.operation.value import Operation
from gridforge.points.readers.data_frames import DataFrame
from gridforge.proj.operation import area_text
from gridforge.report.geoid import grid_tags, report_sections, stated_accuracy
from gridforge.report.html.geoid import write_geoid_page
from gridforge.settings import ExportSettings

_COMMAND = commands()[GEOID]


@with_keywords(
    {name: each for name, each in _COMMAND.options().items() if name not in ("gravity", "model", "bounds", "out")}
)
def geoid(
    gravity: FilePath | DataFrame | None = None, *, model: FilePath, bounds: Any, out: FilePath, **options: Any
) -> Bundle:
    """Make a gravimetric geoid or quasigeoid by remove-compute-restore, as `gridforge geoid` does.

    Parameters
    ----------
    gravity
        A table of stations with `lon, lat, height` and `gravity` or `anomaly`, or a raster of free-air anomalies, in
        mGal. With none, the global model is drawn alone.
    model
        The global model, as an ICGEM .gfc file.
    bounds
        West, south, east and north, in degrees. Gravity and the DEM should reach a cap beyond them.
    out
        The folder to write. An earlier bundle there is replaced only once the new one is whole.
    **options

    Returns
    -------
    Bundle
        Its pipeline takes ellipsoidal heights h to H = h - N. `report["geoid"]` has the conventions and any scores.

    Raises
    ------
    InputError
        It names the file, the cause and the remedy.
    """
    return GeoidJob.of(_COMMAND, {"gravity": gravity, "model": model, "bounds": bounds, "out": out, **options}).run()


@dataclass(frozen=True, eq=False)
class GeoidJob(Job):
    inputs: Inputs

    @classmethod
    def _from_settings(cls, command: str, *groups: Any) -> Self:
        return cls(Inputs.of(*groups))

    def run(self) -> Bundle:
        settings = self.inputs.settings
        if settings.out is None:
            raise InputError("There is nowhere to write the bundle. Give --out FOLDER.")
        require_writable(settings.out, ExportSettings(name=settings.name), self.inputs.paths)
        computed = compute(self.inputs)
        scratch = Scratch()
        operation = _operation(self.inputs, computed, scratch.file(f"{settings.name or name_from(settings.out)}.tif"))
        return write_unfitted(
            operation,
            settings.out,
            self.inputs.reading.to_dict() | settings.to_dict(),
            {path.name: sha256(path) for path in self.inputs.paths if path.is_file()},
            sections=report_sections(computed.section),
            write_page=partial(write_geoid_page, section=computed.section, fields=computed.fields),
        )


def _operation(inputs: Inputs, computed: ComputedGeoid, path: Path) -> Operation:
    """The grid, written to `path` and read back. Its test points are the solution's own, so they test the file."""
    settings, nodes, total = inputs.settings, inputs.nodes, computed.solution.total
    tags: Mapping[str, str | None] = grid_tags(computed.section) | {
        "area_of_use": settings.area_of_use or area_text(nodes.bounds),
        "TIFFTAG_COPYRIGHT": settings.copyright,
    }
    grid = Grid(
        GridKind.GEOID,
        value_bands(GridKind.GEOID),
        (Subgrid(path.stem, nodes, total[None].astype(np.float32)),),
        crs=inputs.source.geographic.to_3d(),
        target_crs=inputs.target.vertical,
        metadata={name: text for name, text in tags.items() if text},
    )
    write_grid(grid, path)
    accuracy = stated_accuracy(computed.section)
    read = Operation.from_grid(path, accuracy=accuracy, source=inputs.source.crs, target=inputs.target.vertical)
    points = read.reference.source
    lon, lat, ellipsoidal = inputs.source.to_geodetic(points).T
    levelled = (ellipsoidal - sampled(total, nodes, lon, lat)) / inputs.target.height_unit
    return replace(
        read,
        step=replace(read.step, title=f"Gravimetric {settings.surface}"),
        reference=Reference(points, np.column_stack([points[:, :2], levelled])),
        warnings=(*computed.warnings, *read.warnings),
    )
