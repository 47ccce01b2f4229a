"""The Operation: all that is needed to use a transformation."""

import re
import shutil
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from operator import and_
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from gridforge._support.arrays import Floats, Indices, Mask, as_numbers
from gridforge._support.output import FilePath
from gridforge.errors import InputError
from gridforge.geodesy.crs import CrsKind, System, apply_transformer, pipeline_text, three_columns
from gridforge.geodesy.region import Region
from gridforge.grid.interpolation import interpolate
from gridforge.grid.value import Grid
from gridforge.operation.chain import COMPOSED, Chain, ChainPart, step_role
from gridforge.operation.coverage import Coverage
from gridforge.operation.epochs import epochs_for, unused_epoch_warning
from gridforge.operation.joining import in_quadrature, shared_area
from gridforge.operation.ordering import nearby_together, order_matters
from gridforge.operation.reference import ROUND_TRIP, Reference, metres_between, with_test_epochs
from gridforge.operation.step import Step
from gridforge.operation.store import Scratch, Store
from gridforge.operation.terms import Heights
from gridforge.proj.operation import area_text, operation_json
from gridforge.proj.pipeline import opened
lazy from gridforge.operation.bare_grid import read_bare_grid

BARE = "grid"
"""The kind of an operation that is a grid or a triangulation by itself."""
MERGED = "merged"


@dataclass(frozen=True, eq=False)
class Transformed:
    """Points that went through a bundle."""

    coordinates: Floats
    """(n, 3) in x/y order and the CRS's own units; NaN for a point outside the grid."""
    sigma: dict[str, Floats]
    """Metres, by `east`, `north` and `height` as they apply: the expected disagreement with a new mark there."""
    warnings: tuple[str, ...] = ()
    """Of points outside the bundle's area, and of any input error that would explain them."""

    @property
    def outside(self) -> Mask:
        """For each point, whether it got no result."""
        return np.isnan(self.coordinates[:, 0])


@dataclass(frozen=True, eq=False, kw_only=True)
class Operation:
    """A transformation as stock PROJ applies it. A fit, a composition and a bare grid each give one.

    Coordinates are (n, 3), in x/y order and each CRS's own units. If it `needs_epoch` they are (n, 4), and end with a
    decimal year.
    """

    name: str
    kind: str
    """What made it: a kind of model, `composed`, `merged` or `grid`."""
    source: System
    target: System
    step: Step
    """What it does. Several steps in turn are a `Chain`."""
    formula: str
    pipeline: str
    """In x/y order, with its files by their bare names."""
    files: Mapping[str, str]
    """Names by role. `grid` is the one that the pipeline uses, and in a chain so are `step1`, `step2` and so on."""
    store: Store
    bounds: tuple[float, ...] | None
    """West, south, east and north in degrees; east passes 180 across the antimeridian."""
    extent: Region | None = None
    """The polygons within which it holds, on the source's datum, if that is not all of `bounds`."""
    area_of_use: str
    accuracy_m: float | None
    reference: Reference
    """Test points, with the results that every form of it must give."""
    x_axes: Mapping[str, str] = field(default_factory=dict)
    """What columns headed X held in the marks' own file, for `source` and `target`. Later files likely follow it."""
    height_units: Mapping[str, float] = field(default_factory=dict)
    """Likewise the metres in the unit of each side's heights, where the user or that file named it."""
    warnings: tuple[str, ...] = ()
    """What was doubtful or assumed as it was read from a grid, or joined."""
    model_sigma: Callable[[Floats], dict[str, Floats]] | None = None
    """Gives the sigmas, where no grid holds them."""

    @classmethod
    def from_grid(cls, path: FilePath, *, accuracy: float | None = None, **labels: Any) -> Self:
        """Anyone's grid or triangulation. `labels` say what the file does not: see `read_bare_grid`.

        `accuracy` is in metres, and is by default that of the file's `accuracy` tag.
        """
        bare = read_bare_grid(Path(path), **labels)
        step, points = bare.step, with_test_epochs(bare.step.reference_epoch, bare.points)
        operation = cls(
            name=Path(bare.file).stem,
            kind=BARE,
            source=step.source,
            target=step.target,
            step=step,
            formula=bare.formula,
            pipeline=pipeline_text(step.steps(bare.file)),
            files={"grid": bare.file},
            store=bare.store,
            bounds=bare.bounds,
            area_of_use=bare.area_of_use or area_text(bare.bounds),
            accuracy_m=bare.accuracy if accuracy is None else accuracy,
            reference=Reference(points, points),
            warnings=bare.warnings,
        )
        moved = operation.through_proj(points)
        # A grid may have gaps, and reach beyond where a projection holds.
        served = np.isfinite(moved).all(axis=1)
        served[served] = operation._has_nodes(points[served])
        closure = metres_between(step.source, operation.through_proj(moved, inverse=True), points)
        returns = served & (closure <= ROUND_TRIP)
        kept = returns if returns.any() else served
        if not kept.any():
            raise InputError(f"PROJ gets no point through {path}. Check its CRSs, and `gridforge validate` it.")
        return replace(operation, reference=Reference(points[kept], moved[kept]))

    @classmethod
    def joined(cls, parts: Sequence[ChainPart], name: str) -> Self:
        """Operations that are no chains, applied in turn. Raises InputError if they do not meet, or share no area."""
        chain, scratch = Chain.of(parts), Scratch()
        bounds, reference = shared_area(chain)
        owners = {step_role(k): part.operation for k, part in enumerate(parts) if "grid" in part.operation.files}
        files = {role: f"{name}_{role}{Path(owner.files['grid']).suffix}" for role, owner in owners.items()}

        def file(wanted: str) -> Path:
            # Two grids may have one name, so each is copied under its own when it is first needed.
            owner = next(owners[role] for role in files if files[role] == wanted)
            if not scratch.file(wanted).exists():
                shutil.copyfile(owner.pipeline_files[0], scratch.file(wanted))
            return scratch.file(wanted)

        extents = [part.operation.extent for part in parts if part.operation.extent is not None]
        extent = reduce(and_, extents, Region.of_bounds(bounds)) if extents and bounds else None
        if extent is not None and extent.is_empty:
            raise InputError("No place lies in the extents of all the bundles. Fit them again with a wider --extent.")
        inputs = tuple(path for part in parts for path in part.operation.store.inputs)
        unsaved = f"{name} is not saved, and PROJ needs its grids as files. Write it with `gridforge compose`."
        return cls(
            name=name,
            kind=COMPOSED,
            source=chain.source,
            target=chain.target,
            step=chain,
            formula=chain.formula,
            pipeline=pipeline_text(chain.steps_through(files)),
            files=files,
            store=Store(folder=scratch.folder, origin=Path(name), file=file, inputs=inputs, why_temporary=unsaved),
            bounds=bounds,
            extent=extent,
            area_of_use=area_text(bounds),
            accuracy_m=in_quadrature([part.operation.accuracy_m for part in parts]),
            reference=reference,
            warnings=(*(warning for part in parts for warning in part.operation.warnings), *chain.warnings),
        )

    def parts(self, *, inverse: bool = False) -> list[ChainPart]:
        """What it applies in turn, going either way: a chain's links, or else itself."""
        own: Sequence[ChainPart] = self.step.links if isinstance(self.step, Chain) else [ChainPart(self, inverse=False)]
        return [ChainPart(part.operation, part.inverse != inverse) for part in (own[::-1] if inverse else own)]

    def inverse(self) -> Self:
        """The operation from its target to its source."""
        return self.joined(self.parts(inverse=True), f"{self.name}_inverse")

    def then(self, other: Operation) -> Self:
        """This operation, followed by another that starts on the datum where it ends."""
        return self.joined([*self.parts(), *other.parts()], f"{self.name}_{other.name}")

    def sides(self, *, inverse: bool) -> tuple[System, System]:
        """Where it starts and ends, going either way."""
        return (self.target, self.source) if inverse else (self.source, self.target)

    @property
    def heights(self) -> Heights:
        return self.step.heights

    @property
    def needs_epoch(self) -> bool:
        """Whether its result depends on each point's epoch."""
        return self.step.needs_epoch

    @property
    def pipeline_grids(self) -> dict[str, str]:
        """Those of `files` that the pipeline names."""
        return named_by_pipeline(self.files)

    @property
    def pipeline_files(self) -> list[Path]:
        return [self.store.file(name) for name in self.pipeline_grids.values()]

    def grid_file(self, role: str = "grid") -> Path | None:
        return self.store.file(self.files[role]) if role in self.files else None

    @property
    def grid(self) -> Grid | None:
        """The grid that the pipeline uses; None if it uses none, several, or a triangulation."""
        return self.store.grid()

    def to_projjson(self) -> dict[str, Any]:
        """As a coordinate operation, in the CRSs' own axis order."""
        is_fitted = all(part.operation.kind not in (BARE, MERGED) for part in self.parts())
        return operation_json(
            self.name,
            self.pipeline,
            self.source,
            self.target,
            accuracy=self.accuracy_m,
            bounds=self.bounds,
            area_of_use=self.area_of_use,
            remarks=self.formula,
            is_fitted=is_fitted,
        )

    def coverage(self, *, inverse: bool = False) -> Coverage:
        """The area in which it holds, for coordinates in the source CRS, or with `inverse` in the target CRS."""
        system, bounds = self.target if inverse else self.source, self.bounds
        if bounds is None or system.kind is CrsKind.LOCAL:
            return Coverage.of_marks(system, self.reference.target if inverse else self.reference.source)
        west, south, east, north = bounds
        return Coverage.of_bounds(system, (west, south, east, north))

    @property
    def region(self) -> Region | None:
        """Its extent, or else its bounds; None if it has no place on the Earth."""
        return self.extent or (None if self.bounds is None else Region.of_bounds(self.bounds))

    def transform(
        self,
        coordinates: ArrayLike,
        *,
        inverse: bool = False,
        ids: Sequence[str] | None = None,
        epoch: ArrayLike | None = None,
        with_sigma: bool = True,
    ) -> Transformed:
        """Apply its pipeline, and give warnings too, and sigmas if `with_sigma`. See `Bundle.transform`."""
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
            warnings.append(unused_epoch_warning(self.name, self.target if inverse else self.source, epoch))
        moved = self.through_proj(points, inverse=inverse)
        good = np.isfinite(moved).all(axis=1) & ~(no_height & (self.heights is Heights.ALONE))
        source = moved if inverse else points
        if inverse or self._may_have_gaps:
            good[good] = self._has_nodes(source[good])
        moved[~good] = np.nan
        sigma = {}
        for name, values in self.sigma_at(source[good]).items() if with_sigma else ():
            sigma[name] = np.full(len(points), np.nan)
            sigma[name][good] = values
            moved[np.isnan(sigma[name])] = np.nan
        served_source = np.where(good[:, None], source, np.nan)
        moved[no_height, 2] = np.nan
        if self.extent is not None:
            warnings.append(Coverage.of_region(self.source, self.extent).extrapolation(served_source, names))
        if self.grid is None or not good.all():
            own = self.coverage(inverse=inverse)
            if self.grid is None and self.extent is None:
                served = np.where(good[:, None], points, np.nan) if self.pipeline_grids else points
                warnings.append(own.extrapolation(served, names))
            warnings.append(own.likely_mistake(points, self.coverage(inverse=not inverse)))
        if self.accuracy_m is None and self.kind != BARE:
            warnings.append(f"{self.name} is unchecked, and states no accuracy. The results have no sigmas.")
        return Transformed(moved[:, :3], sigma, tuple(filter(None, warnings)))

    def through_proj(self, points: Floats, *, inverse: bool = False) -> Floats:
        """The pipeline's results as PROJ gives them."""
        order: Indices | slice = slice(None)
        if self.grid is not None and order_matters(self.grid) and len(points):
            order = nearby_together(self.grid, (self.target if inverse else self.source).to_geodetic(points))
        moved = np.empty_like(points)
        with opened(self.pipeline, self.pipeline_files) as transformer:
            moved[order] = apply_transformer(transformer, points[order], inverse=inverse)
        return moved

    @cached_property
    def _may_have_gaps(self) -> bool:
        """A grid too large to be in memory is not searched for them."""
        lattices = [subgrid.values for subgrid in self.grid.subgrids] if self.grid else []
        return not all(isinstance(values, np.ndarray) and np.isfinite(values).all() for values in lattices)

    def _has_nodes(self, source: Floats) -> Mask:
        """Where its offsets exist. PROJ takes a nodata marker for one, and its inverse guesses just outside a grid."""
        grid = self.grid
        if grid is None or not grid.kind.is_horizontal or not len(source):
            return np.ones(len(source), dtype=bool)
        x, y = (self.source.to_geodetic(source) if grid.is_geographic else source).T[:2]
        return np.asarray(np.isfinite(interpolate(grid, x, y)[0]))

    def sigma_at(self, source: Floats) -> dict[str, Floats]:
        """`Transformed.sigma` at these source coordinates."""
        wanted = self.step.sigma_bands
        if self.accuracy_m is None:
            return {}
        if isinstance(self.step, Chain):
            return self.step.sigmas(source)
        if self.grid is None or not wanted:
            return self.model_sigma(source) if self.model_sigma else {}
        lon, lat, _ = self.source.to_geodetic(source).T if len(source) else np.zeros((3, 0))
        bands = interpolate(self.grid, lon, lat)
        if not set(wanted.values()) <= set(range(len(bands))):
            raise InputError(f"{self.grid_file()} is damaged: it has no uncertainty bands. Build the bundle again.")
        sigma = self.step.sigma_from_bands(source, bands[list(wanted.values())].T)
        return dict(zip(wanted, sigma.T, strict=True))


def named_by_pipeline(files: Mapping[str, str]) -> dict[str, str]:
    """Of files by role, those that a pipeline names: one, or in a chain one for each link that has any."""
    return {role: name for role, name in files.items() if re.fullmatch(r"grid|step\d+", role)}
