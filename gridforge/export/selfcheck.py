"""Running a bundle's own pipeline through pyproj, and comparing the result with the model."""

from collections.abc import Callable

import numpy as np
from pyproj import Transformer

from gridforge._support.arrays import Floats, Mask
from gridforge._support.parallel import parallel_map, slices
from gridforge.collocation.layout.sites import shuffled
from gridforge.errors import CheckError
from gridforge.export.drawing import Drawing
from gridforge.export.reference import CheckStatistics, SelfCheck
from gridforge.export.rims import tied_width
from gridforge.geodesy import area
from gridforge.geodesy.crs import CrsKind, apply_transformer
from gridforge.models.blended import extent_of
from gridforge.models.model import GriddedModel, Model
from gridforge.models.result import Fit
from gridforge.operation.reference import (
    AGREEMENT,
    ROUND_TRIP,
    TEST_HEIGHTS,
    Reference,
    inverse_allowance,
    metres_between,
)
from gridforge.operation.step import Step

type Places = Callable[[Floats, Floats], Mask]
"""Whether each longitude and latitude lies in some area."""

_SAMPLE = 1000
_OVERSAMPLING = 30
"""So many times the sample is drawn, where only a part of the grid is to be tested."""
_POINTS_IN_CACHE = 6
"""PROJ keeps a dozen blocks, and a point needs one for each of two bands."""


def references(fit: Fit, drawing: Drawing | None, within: Places | None = None) -> dict[str, Reference]:
    """`nodes` are where the pipeline must match the model outright; with no grid, that is anywhere."""
    model = fit.model
    marks = fit.coordinates[fit.residuals.in_fit]
    if within is not None:
        marks = marks[within(*model.source.to_geodetic(marks).T[:2])]
    marks = marks[shuffled(model.positions(marks))[:_SAMPLE]]
    if drawing is None and model.site_area is not None:
        return {"nodes": Reference.of(model, np.vstack([marks, model.site_area.points]))}
    if drawing is None and (extent := extent_of(fit)) is not None:
        lon, lat = extent.sample(20)
        inside = model.source.from_geodetic(np.column_stack([lon, lat, np.resize(TEST_HEIGHTS, len(lon))]))
        return {"nodes": Reference.of(model, inside)}
    if drawing is None:
        if _is_flat(model):
            midpoints = (marks + np.roll(marks, 1, axis=0)) / 2
            marks = np.vstack([marks, midpoints])
        return {"nodes": Reference.of(model, marks)}

    def placed(lon: Floats, lat: Floats) -> Reference:
        return Reference.of(
            model, model.source.from_geodetic(np.column_stack([lon, lat, np.resize(TEST_HEIGHTS, len(lon))]))
        )

    assert isinstance(model, GriddedModel)
    random = np.random.default_rng(0)
    lattices = [subgrid.lattice for subgrid in drawing.grid.subgrids]
    half = _SAMPLE // 2 * (1 if within is None else _OVERSAMPLING)
    owners = np.append(np.zeros(half, dtype=int), random.integers(len(lattices), size=half))
    edges = np.array([[*each.bounds, each.dx, each.dy] for each in lattices])[owners]
    counts = np.array([[each.columns, each.rows] for each in lattices])[owners]
    # Off the rim, where rounding could put a point outside, and where subgrids follow their parent.
    steps = random.integers(1, np.maximum(counts - 1, 2))
    nodes = edges[:, :2] + np.where(counts > 2, edges[:, 4:] * steps, 1e-9)
    from_rim = np.minimum(nodes - edges[:, :2], edges[:, 2:4] - nodes)
    nodes = nodes[(owners == 0) | (from_rim > tied_width(model, drawing.grid, *nodes.T) + edges[:, 4:]).all(axis=1)]
    if within is not None:
        nodes = random.permutation(nodes[within(*nodes.T)])[:_SAMPLE]
    for lon, lat in drawing.levelled.tolist():
        nodes = nodes[np.hypot(nodes[:, 0] - lon, nodes[:, 1] - lat) > 1e-8]
    main = lattices[0]
    inner = main.west + main.dx / 50, main.south + main.dy / 50, main.east - main.dx / 50, main.north - main.dy / 50
    probes = drawing.probes.take(slice(_SAMPLE))
    probes = probes.take(np.flatnonzero(area.contains(inner, probes.lon, probes.lat)))
    if within is not None:
        probes = probes.take(np.flatnonzero(within(probes.lon, probes.lat)))
    return {
        "nodes": placed(*np.unique(nodes, axis=0).T),
        "marks": Reference.of(model, marks[area.contains(inner, *model.source.to_geodetic(marks).T[:2])]),
        "between_nodes": placed(probes.lon, probes.lat),
    }


def _is_flat(model: Model) -> bool:
    """Whether the midpoint of two marks' coordinates is sure to lie between them, and not inside the Earth."""
    return model.source.kind in (CrsKind.PROJECTED, CrsKind.LOCAL)


def check_pipeline(
    step: Step, transformer: Transformer, points: dict[str, Reference], label: str, bounds: area.Bounds | None
) -> tuple[SelfCheck, list[str]]:
    """The differences, for the report, and warnings. Raises CheckError if PROJ does not give what the model says.

    `bounds` are those of the grid, if it is one that holds the whole shift.
    """
    report: SelfCheck = {}
    closures, allowances, carried_off = [], [], []
    for place, reference in points.items():
        if not len(reference.source):
            continue
        forward, back = _there_and_back(transformer, reference.source)
        difference = metres_between(step.target, forward, reference.target)
        limit = AGREEMENT if place == "nodes" else np.finfo(float).max
        if (difference > limit).any():
            worst = int(difference.argmax())
            where = ", ".join(f"{value:.10g}" for value in reference.source[worst])
            result = (
                "gives no result" if np.isinf(difference[worst]) else f"is {difference[worst]:.4f} m from the model"
            )
            raise CheckError(f"Self-check failed: through PROJ, {label} {result} at ({where}). Nothing was written.")
        report[place] = _summary(difference)
        closures.append(metres_between(step.source, back, reference.source))
        # PROJ cannot invert a point that the shift has carried off the grid. In a small area there are many.
        off_rim = np.isinf(closures[-1]) & (step.folds and bounds is not None)
        if bounds is not None and off_rim.any():
            off_rim &= ~area.contains(bounds, *step.target.to_geodetic(forward).T[:2])
        carried_off.append(off_rim)
        allowances.append(inverse_allowance(step, reference))
    closure, warnings = np.concatenate(closures), []
    unclosed = closure > np.concatenate(allowances)
    if (unclosed & ~np.concatenate(carried_off)).mean() > 0.01:
        raise CheckError(
            f"Self-check failed: through PROJ, {label} and its inverse fail to close by {closure.max():.4f} m. "
            "Nothing was written."
        )
    if unclosed.any():
        warnings.append(
            f"At {unclosed.sum()} of {len(closure)} test points, {label} is so steep or so near its edge that "
            "PROJ's inverse does not close to 2 mm."
        )
    report["round_trip"] = _summary(closure[np.isfinite(closure)])
    if step.inverse_error > ROUND_TRIP and report["round_trip"]["max_m"] > ROUND_TRIP:
        warnings.append(
            f"PROJ inverts a small-angle matrix by transposing it, so a round trip is out by up to "
            f"{report['round_trip']['max_m'] * 1000:.1f} mm. --matrix exact closes."
        )
    return report, warnings


def _there_and_back(transformer: Transformer, points: Floats) -> tuple[Floats, Floats]:
    """A few points at a time, so that the blocks of the grid that PROJ has just unpacked serve both ways."""
    forward, back = np.empty((2, *points.shape))
    runs = slices(len(points), _POINTS_IN_CACHE)

    def fill(some: list[slice]) -> None:
        for rows in some:
            forward[rows] = apply_transformer(transformer, points[rows])
            back[rows] = apply_transformer(transformer, forward[rows], inverse=True)

    half = (len(runs) + 1) // 2
    list(parallel_map(fill, [some for some in (runs[:half], runs[half:]) if some], "Checking through PROJ"))
    return forward, back


def _summary(metres: Floats) -> CheckStatistics:
    return {"points": len(metres), "rms_m": float(np.sqrt(np.mean(metres**2))), "max_m": float(metres.max())}
