"""The order of the work, and the bundle that it leaves."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from gridforge._support.output import FilePath, sha256
from gridforge.bundle import Bundle
from gridforge.bundle.writing import name_from
from gridforge.errors import InputError
from gridforge.export.layout import covering, require_size
from gridforge.geodesy.crs import System
from gridforge.gravity import normal, terrain
from gridforge.gravity.harmonics import GlobalModel
from gridforge.gravity.icgem import read_icgem
from gridforge.grid import Grid, GridKind, Lattice, Subgrid, write_grid
from gridforge.grid.bands import value_bands
from gridforge.jobs.commands import GEOID, commands
from gridforge.jobs.exporting import require_writable
from gridforge.jobs.geoid.ground import Cells, Ground, sampled
from gridforge.jobs.geoid.rasters import Raster
from gridforge.jobs.geoid.residuals import Residuals, extent_of, from_raster, from_stations
from gridforge.jobs.geoid.scoring import FEWEST_FOR_SWEEP, LevelledMarks, kernels_to_try, score
from gridforge.jobs.geoid.solution import Solution, cap_warnings, first_kernel, sweep
from gridforge.jobs.job import Job
from gridforge.jobs.keywords import with_keywords
from gridforge.jobs.unfitted import write_unfitted
from gridforge.operation.reference import Reference
from gridforge.operation.sides import height_systems
from gridforge.operation.store import Scratch
from gridforge.operation.value import Operation
from gridforge.points import read_height_points
from gridforge.points.frames import DataFrame
from gridforge.points.gravity import GravityStations, read_gravity
from gridforge.proj.operation import area_text
from gridforge.report.geoid import GeoidSection, GravitySection, MarksSection, grid_tags, method_lines, stated_accuracy
from gridforge.report.html.geoid import GeoidFields, write_geoid_page
from gridforge.settings import ExportSettings
from gridforge.settings.geoid import IHRS_W0, GeoidSettings
from gridforge.tables.options import ReadOptions

_COMMAND = commands()[GEOID]
_OF_MARKS = ("source_height", "target_height", "geoid_height")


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


@dataclass(frozen=True, eq=False, kw_only=True)
class Computed:
    """A geoid, before it is written."""

    solution: Solution
    section: GeoidSection
    fields: GeoidFields
    warnings: list[str]


@dataclass(frozen=True, eq=False)
class GeoidJob(Job):
    settings: GeoidSettings
    reading: ReadOptions
    source: System
    target: System

    @classmethod
    def _from_settings(cls, command: str, *groups: Any) -> Self:
        settings, reading = groups
        source, target = height_systems(settings.source, settings.target)
        if source.vertical is not None:
            raise InputError("A geoid starts from ellipsoidal heights, and --source has others. Give a geographic CRS.")
        if abs(source.geod.a - normal.SEMI_MAJOR) > 0.01 or abs(source.geod.f - normal.FLATTENING) > 1e-9:
            raise InputError(
                f"{source.label} is not on GRS80 or WGS 84, and a gravimetric geoid is. Give the --source of the GNSS "
                "heights. `gridforge compose` can then join the geoid to a datum shift."
            )
        return cls(settings, reading, source, target)

    @property
    def paths(self) -> list[Path]:
        """The files that it reads."""
        given = self.settings.gravity, self.settings.model, self.settings.dem, self.settings.marks
        return [path for path in given if isinstance(path, Path)]

    @cached_property
    def nodes(self) -> Lattice:
        if (bounds := self.settings.bounds) is None:
            raise InputError("The geoid needs an area. Give --bounds W S E N.")
        lattice = covering(bounds, self.settings.spacing, self.settings.spacing, bounds[:2])
        require_size(lattice)
        return lattice

    @cached_property
    def gravity(self) -> GravityStations | Raster | None:
        given = self.settings.gravity
        if given is None:
            return None
        if isinstance(given, Path) and (raster := Raster.find(given)):
            return raster
        columns = {name: heading for name, heading in self.reading.columns.items() if name not in _OF_MARKS}
        options = replace(self.reading, columns=columns, source_height_unit=None)
        stations = read_gravity(given, height_systems(self.source.crs, "local")[1], options)
        return replace(stations, origin=self._short(stations.origin))

    @cached_property
    def marks(self) -> LevelledMarks | None:
        """Beside a table of gravity, their columns of heights are the only ones that the options can name."""
        if self.settings.marks is None:
            return None
        options = self.reading
        if isinstance(self.gravity, GravityStations):
            columns = {name: heading for name, heading in options.columns.items() if name in _OF_MARKS}
            options = replace(options, columns=columns, sheet=None, layer=None)
        points = read_height_points(self.settings.marks, self.source, options, target=self.target)
        marks = LevelledMarks.of(points, self.source, self.target, self.nodes, trust=options.trust_coordinates)
        if self.settings.sweep_kernel and len(marks.lon) < FEWEST_FOR_SWEEP:
            raise InputError(f"{points.origin}: a sweep needs {FEWEST_FOR_SWEEP} marks. Drop --sweep-kernel.")
        return marks

    @cached_property
    def model(self) -> GlobalModel:
        if self.settings.model is None:
            raise InputError("A geoid needs a global model. Give --model, with a .gfc file from ICGEM.")
        model = read_icgem(self.settings.model, self.settings.model_degree)
        if (self.settings.kernel_degree or 0) > model.degree:
            raise InputError(
                f"The kernel would shut out degrees that the model lacks. Give a --kernel-degree up to {model.degree}."
            )
        return model

    def run(self) -> Bundle:
        settings = self.settings
        if settings.out is None:
            raise InputError("There is nowhere to write the bundle. Give --out FOLDER.")
        require_writable(settings.out, ExportSettings(name=settings.name), self.paths)
        computed = self.compute()
        scratch = Scratch()
        operation = self._operation(computed, scratch.file(f"{settings.name or name_from(settings.out)}.tif"))
        return write_unfitted(
            operation,
            settings.out,
            self.reading.to_dict() | settings.to_dict(),
            {path.name: sha256(path) for path in self.paths if path.is_file()},
            sections={"method": method_lines(computed.section), "geoid": computed.section},
            write_page=partial(write_geoid_page, section=computed.section, fields=computed.fields),
        )

    def compute(self) -> Computed:
        # The small files are read first, so that a fault in one is reported at once.
        settings, nodes, gravity, marks, model = self.settings, self.nodes, self.gravity, self.marks, self.model
        kernel = first_kernel(settings, model)
        kernels = kernels_to_try(kernel, model.degree) if settings.sweep_kernel else [kernel]
        cells = Cells.of_nodes(nodes)
        if gravity is not None:
            cells = Cells.around(nodes, max(each.cap for each in kernels), extent_of(gravity, nodes.bounds))
        ground = Ground.of(cells, model, settings.dem)
        solution = alone = Solution.of_model(settings, model, ground, nodes)
        tables = [
            each for each in (gravity, marks and marks.points) if each is not None and not isinstance(each, Raster)
        ]
        warnings = [*(text for table in tables for text in table.warnings), *ground.warnings, *self._without_dem()]
        residuals, of_gravity, trials = None, None, None
        if gravity is not None:
            residuals, lattice = self._residuals(gravity, ground), cells.lattice
            integrands = terrain.integrands(residuals.values, ground.height, lattice.xs, lattice.ys, self._terrain)
            solution = alone.with_gravity(ground, residuals, integrands, kernel)
            if marks is not None and settings.sweep_kernel:
                kernel, trials = sweep(solution, kernels, ground, integrands, marks)
            if kernel != kernels[0]:
                solution = alone.with_gravity(ground, residuals, integrands, kernel)
            warnings += [*residuals.warnings, *cap_warnings(nodes, kernel.cap, ground, residuals)]
            of_gravity = self._gravity_section(residuals, kernel)
        of_marks: MarksSection | None = None
        fields = GeoidFields(nodes=nodes, terms=solution.terms, cells=cells.lattice)
        if residuals is not None:
            fields = replace(fields, residuals=residuals.values, coverage=residuals.coverage, stations=residuals.places)
        if marks is not None:
            left, of_model = solution.residuals_at(marks), alone.residuals_at(marks)
            of_marks = {"count": len(left), "result": score(left), "model_alone": score(of_model), "sweep": trials}
            fields = replace(
                fields, ids=marks.points.ids, marks=np.column_stack([marks.lon, marks.lat, left, of_model])
            )
        notes = [*(text for table in tables for text in table.notes), *ground.notes]
        section = self._section(solution, notes, of_gravity, of_marks)
        return Computed(solution=solution, section=section, fields=fields, warnings=list(map(self._short, warnings)))

    @property
    def _terrain(self) -> str:
        return "none" if self.settings.dem is None else self.settings.terrain

    @property
    def _adds_atmosphere(self) -> bool:
        if self.settings.atmosphere is None:
            return isinstance(self.gravity, GravityStations) and self.gravity.is_observed
        return self.settings.atmosphere

    def _residuals(self, gravity: GravityStations | Raster, ground: Ground) -> Residuals:
        atmosphere, trust = self._adds_atmosphere, self.reading.trust_coordinates
        if isinstance(gravity, Raster):
            return from_raster(gravity, ground, atmosphere=atmosphere, trust=trust)
        return from_stations(gravity, ground, atmosphere=atmosphere, trust=trust)

    def _without_dem(self) -> list[str]:
        settings = self.settings
        if settings.dem is not None or settings.terrain == "none":
            return []
        if settings.gravity is None and settings.surface == "quasigeoid":
            return []
        return [
            "With no DEM the ground is taken to be at sea level, which costs decimetres in mountains. Give --dem, or "
            "--terrain none if that is meant."
        ]

    def _gravity_section(self, residuals: Residuals, kernel: Any) -> GravitySection:
        return {
            "description": residuals.description,
            "atmosphere_added": self._adds_atmosphere,
            "stations": residuals.stations,
            "residual_mean_mgal": float(residuals.values[residuals.coverage == 1].mean()),
            "residual_std_mgal": float(residuals.values[residuals.coverage == 1].std()),
            "kernel": kernel.name,
            "kernel_degree": kernel.degree,
            "cap_deg": kernel.cap,
            "terrain": self._terrain,
        }

    def _section(
        self, solution: Solution, notes: list[str], gravity: GravitySection | None, marks: MarksSection | None
    ) -> GeoidSection:
        settings, model = self.settings, self.model
        return {
            "surface": settings.surface,
            "normal_field": "GRS80",
            "tide_system": settings.tide_system or model.tide_system,
            "zero_degree_m": float(solution.terms["zero_degree"].mean()),
            "w0": settings.w0 or IHRS_W0 if settings.zero_degree is None else None,
            "model": {
                "name": model.name,
                "degree": model.degree,
                "gm": model.gm,
                "tide_system": model.tide_system,
                "notes": list(model.notes),
            },
            "dem": None if settings.dem is None else settings.dem.name,
            "gravity": gravity,
            "marks": marks,
            "grid": {"columns": self.nodes.columns, "rows": self.nodes.rows, "spacing_deg": self.nodes.dy},
            "terms_m": {name: [float(term.min()), float(term.max())] for name, term in solution.terms.items()},
            "notes": list(map(self._short, notes)),
        }

    def _operation(self, computed: Computed, path: Path) -> Operation:
        """It is anyone's grid, but for its test points, which are the solution's own and so test the file too."""
        settings, nodes, total = self.settings, self.nodes, computed.solution.total
        tags: Mapping[str, str | None] = grid_tags(computed.section) | {
            "area_of_use": settings.area_of_use or area_text(nodes.bounds),
            "TIFFTAG_COPYRIGHT": settings.copyright,
        }
        grid = Grid(
            GridKind.GEOID,
            value_bands(GridKind.GEOID),
            (Subgrid(path.stem, nodes, total[None].astype(np.float32)),),
            crs=self.source.geographic.to_3d(),
            target_crs=self.target.vertical,
            metadata={name: text for name, text in tags.items() if text},
        )
        write_grid(grid, path)
        accuracy = stated_accuracy(computed.section)
        read = Operation.from_grid(path, accuracy=accuracy, source=self.source.crs, target=self.target.vertical)
        points = read.reference.source
        lon, lat, ellipsoidal = self.source.to_geodetic(points).T
        levelled = (ellipsoidal - sampled(total, nodes, lon, lat)) / self.target.height_unit
        return replace(
            read,
            step=replace(read.step, title=f"Gravimetric {settings.surface}"),
            reference=Reference(points, np.column_stack([points[:, :2], levelled])),
            warnings=(*computed.warnings, *read.warnings),
        )

    def _short(self, text: str) -> str:
        """With files named without their folders, since what is said of them goes into published bundles."""
        for path in self.paths:
            text = text.replace(str(path), path.name)
        return text
