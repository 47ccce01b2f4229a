"""What a geoid is made from, each read when it is first needed."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Self

from gridforge.errors import InputError
from gridforge.export.layout import covering, require_size
from gridforge.geodesy.crs import System
from gridforge.gravity import normal
from gridforge.gravity.harmonics import GlobalModel
from gridforge.gravity.icgem import read_icgem
from gridforge.grid import Lattice
from gridforge.jobs.geoid.rasters import Raster
from gridforge.jobs.geoid.scoring import FEWEST_FOR_SWEEP, LevelledMarks
from gridforge.operation.sides import height_systems
from gridforge.points import Marks, read_height_points
from gridforge.points.readers.gravity import GravityStations, read_gravity
from gridforge.settings.geoid import GeoidSettings
from gridforge.tables.options import ReadOptions

_OF_MARKS = ("source_height", "target_height", "geoid_height")


@dataclass(frozen=True, eq=False)
class Inputs:
    settings: GeoidSettings
    reading: ReadOptions
    source: System
    target: System

    @classmethod
    def of(cls, settings: GeoidSettings, reading: ReadOptions) -> Self:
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
        return replace(stations, origin=self.short(stations.origin))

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

    @property
    def tables(self) -> list[Marks]:
        """The stations and the marks, as far as there are any."""
        stations: list[Marks] = [self.gravity] if isinstance(self.gravity, GravityStations) else []
        return stations if self.marks is None else [*stations, self.marks.points]

    def short(self, text: str) -> str:
        """With files named without their folders, since what is said of them goes into published bundles."""
        for path in self.paths:
            text = text.replace(str(path), path.name)
        return text
