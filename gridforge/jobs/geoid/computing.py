"""The order of the work, and what it leaves for the report."""

from dataclasses import dataclass, replace

import numpy as np

from gridforge._support.arrays import Floats
from gridforge.gravity import terrain
from gridforge.gravity.kernels import StokesKernel
from gridforge.jobs.geoid.ground import Cells, Ground
from gridforge.jobs.geoid.inputs import Inputs
from gridforge.jobs.geoid.rasters import Raster
from gridforge.jobs.geoid.residuals import ResidualAnomalies, extent_of, from_raster, from_stations
from gridforge.jobs.geoid.scoring import kernels_to_try, score
from gridforge.jobs.geoid.solution import GeoidSolution, cap_warnings, first_kernel, sweep
from gridforge.points.readers.gravity import GravityStations
from gridforge.report.geoid import GeoidSection, GravitySection, KernelSweepSection, MarksSection
from gridforge.report.html.geoid import GeoidFields
from gridforge.settings.geoid import IHRS_W0, GeoidSettings


@dataclass(frozen=True, eq=False, kw_only=True)
class ComputedGeoid:
    """A geoid, before it is written."""

    solution: GeoidSolution
    section: GeoidSection
    fields: GeoidFields
    warnings: list[str]


@dataclass(frozen=True, eq=False, kw_only=True)
class _Integrated:
    solution: GeoidSolution
    residuals: ResidualAnomalies
    section: GravitySection
    trials: KernelSweepSection | None


def compute(inputs: Inputs) -> ComputedGeoid:
    """Remove the global model, integrate what is left, restore the model, and score the result at any marks."""
    settings, nodes = inputs.settings, inputs.nodes
    # The small files are read first, so that a fault in one is reported at once.
    tables, marks = inputs.tables, inputs.marks
    model = inputs.model
    kernels = [first_kernel(settings, model)]
    if settings.sweep_kernel:
        kernels = kernels_to_try(kernels[0], model.degree)
    if inputs.gravity is None:
        cells = Cells.of_nodes(nodes)
    else:
        cells = Cells.around(nodes, max(kernel.cap for kernel in kernels), extent_of(inputs.gravity, nodes.bounds))
    ground = Ground.of(cells, model, settings.dem)
    solution = alone = GeoidSolution.of_model(settings, model, ground, nodes)
    fields = GeoidFields(nodes=nodes, terms=alone.terms, cells=cells.lattice)
    gravity, trials = None, None
    warnings = [*(text for table in tables for text in table.warnings), *ground.warnings, *_without_dem(settings)]
    if inputs.gravity is not None:
        done = _integrated(inputs, inputs.gravity, ground, alone, kernels)
        solution, residuals, gravity, trials = done.solution, done.residuals, done.section, done.trials
        warnings += [*residuals.warnings, *cap_warnings(nodes, gravity["cap_deg"], ground, residuals)]
        fields = replace(fields, residuals=residuals.values, coverage=residuals.coverage, stations=residuals.places)
    scores: MarksSection | None = None
    if marks is not None:
        of_result, of_model = solution.residuals_at(marks), alone.residuals_at(marks)
        scores = {"count": len(of_result), "result": score(of_result), "model_alone": score(of_model), "sweep": trials}
        table = np.column_stack([marks.lon, marks.lat, of_result, of_model])
        fields = replace(fields, ids=marks.points.ids, marks=table)
    notes = [*(text for table in tables for text in table.notes), *ground.notes]
    return ComputedGeoid(
        solution=solution,
        section=_section(inputs, solution, notes, gravity, scores),
        fields=replace(fields, terms=solution.terms),
        warnings=list(map(inputs.short, warnings)),
    )


def _integrated(
    inputs: Inputs, gravity: GravityStations | Raster, ground: Ground, alone: GeoidSolution, kernels: list[StokesKernel]
) -> _Integrated:
    """With the first of the kernels, unless the marks choose another."""
    settings, trust = inputs.settings, inputs.reading.trust_coordinates
    is_observed = isinstance(gravity, GravityStations) and gravity.is_observed
    atmosphere = is_observed if settings.atmosphere is None else settings.atmosphere
    if isinstance(gravity, Raster):
        residuals = from_raster(gravity, ground, atmosphere=atmosphere, trust=trust)
    else:
        residuals = from_stations(gravity, ground, atmosphere=atmosphere, trust=trust)
    method = "none" if settings.dem is None else settings.terrain
    integrands = _integrands(residuals, ground, method)
    kernel, trials = kernels[0], None
    solution = alone.with_gravity(ground, residuals, integrands, kernel)
    if settings.sweep_kernel and inputs.marks is not None:
        kernel, trials = sweep(solution, kernels, ground, integrands, inputs.marks)
    if kernel != kernels[0]:
        solution = alone.with_gravity(ground, residuals, integrands, kernel)
    covered = residuals.values[residuals.coverage == residuals.coverage.max()]
    section: GravitySection = {
        "description": residuals.description,
        "atmosphere_added": atmosphere,
        "stations": residuals.stations,
        "residual_mean_mgal": float(covered.mean()),
        "residual_std_mgal": float(covered.std()),
        "kernel": kernel.name,
        "kernel_degree": kernel.degree,
        "cap_deg": kernel.cap,
        "terrain": method,
    }
    return _Integrated(solution=solution, residuals=residuals, section=section, trials=trials)


def _integrands(residuals: ResidualAnomalies, ground: Ground, method: str) -> Floats:
    """(fields, rows, columns): the residual anomalies, and then those fields whose integrals give the terrain term."""
    if method == "none":
        return residuals.values[None]
    if method == "faye":
        # A terrain correction makes up for what the terrain takes from observed gravity, so it needs observations.
        return np.stack([residuals.values, residuals.coverage * ground.residual_terrain_correction()])
    lattice = ground.cells.lattice
    return terrain.continuation_integrands(residuals.values, ground.height, lattice.xs, lattice.ys)


def _without_dem(settings: GeoidSettings) -> list[str]:
    is_needed = settings.gravity is not None or settings.surface == "geoid"
    if settings.dem is not None or settings.terrain == "none" or not is_needed:
        return []
    return [
        "With no DEM the ground is taken to be at sea level, which costs decimetres in mountains. Give --dem, or "
        "--terrain none if that is meant."
    ]


def _section(
    inputs: Inputs,
    solution: GeoidSolution,
    notes: list[str],
    gravity: GravitySection | None,
    marks: MarksSection | None,
) -> GeoidSection:
    settings, model = inputs.settings, inputs.model
    return {
        "surface": settings.surface,
        "normal_field": "GRS80",
        "tide_system": settings.tide_system or model.tide_system,
        "zero_degree_m": float(solution.terms["zero_degree"].mean()),
        "w0": (settings.w0 or IHRS_W0) if settings.zero_degree is None else None,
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
        "grid": {"columns": inputs.nodes.columns, "rows": inputs.nodes.rows, "spacing_deg": inputs.nodes.dy},
        "terms_m": {name: [float(term.min()), float(term.max())] for name, term in solution.terms.items()},
        "notes": list(map(inputs.short, notes)),
    }
