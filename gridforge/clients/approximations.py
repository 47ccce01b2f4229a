"""Forms that need not hold a model exactly. Each is measured against it, and says how near it comes."""

import numpy as np

from gridforge._support.arrays import Floats
from gridforge._support.wording import metres
from gridforge.clients.route import TOLERANCE, Route
from gridforge.clients.site_crs import SiteGrid, nearest_affine
from gridforge.clients.site_projection import esri_wkt, nearest_projection
from gridforge.errors import InputError
from gridforge.geodesy.crs import CrsKind, apply_transformer, pipeline_text
from gridforge.grid.triangulation import read_triangulation
from gridforge.operation.reference import metres_between
from gridforge.operation.terms import Heights
from gridforge.proj.grid_paths import path_argument, with_grid_argument
from gridforge.proj.pipeline import opened

_USELESS = 0.01
"""Of the site's size. A form that is so far out does not even show a layer in its place."""
_UNIT_STEPS = np.vstack([np.eye(3), -np.eye(3)])


def site_crs(shown: Route, readable: Route) -> tuple[str, str]:
    """The text and its note. `readable` names files where PROJ can open them."""
    grid = SiteGrid.of(readable)
    note = _nearness(grid, grid.distance(grid.wkt()), "crs")
    if shown.operation.pipeline_files:
        note += " It names the bundle's triangulation, which must stay where it is."
    use = "Use it as the CRS of the site's layers. A GeoPackage keeps it, and a Shapefile needs --for prj."
    return SiteGrid.of(shown).wkt(), f"{use} {note}"


def site_prj(shown: Route, readable: Route) -> tuple[str, str]:
    grid = SiteGrid.of(readable)
    text = esri_wkt(nearest_projection(grid))
    note = _nearness(grid, grid.distance(text), "prj")
    return text, f"Save it beside a Shapefile, under the same name with .prj. {note}"


def _nearness(grid: SiteGrid, distance: float, form: str) -> str:
    operation = grid.route.operation
    if not distance < _USELESS * np.ptp(grid.pairs[1], axis=0).max() * grid.site.unit:
        found = f"is up to {metres(distance)} from the model" if np.isfinite(distance) else "gives no result"
        cause = " A CRS cannot hold a tilt." if operation.heights is Heights.JOINT else ""
        raise InputError(f"Through PROJ, the {form} form of {operation.name} {found}.{cause} Use --for proj.")
    note = f"Over the site its positions are within {metres(max(distance, 0.0001))} of the model's."
    if distance > max(operation.accuracy_m or 0, TOLERANCE):
        note += " That is more than the model's own error: --for proj keeps all of the model."
    if operation.heights is not Heights.CARRIED:
        note += " It leaves heights as they are."
    return note


def matrix(shown: Route, readable: Route) -> tuple[str, str]:
    """Four rows of four, which take a column of x, y, z and 1 in the CRSs' own units."""
    operation, step = shown.operation, shown.operation.step
    if CrsKind.GEOGRAPHIC in (shown.source.kind, shown.target.kind) or operation.needs_epoch:
        raise InputError(
            "No matrix can hold longitudes and latitudes, or time. Fit to a projected CRS, or use --for pdal."
        )
    # Points round each test point show what the matrix must do off the marks' own line or plane.
    given = (
        step.site_area.points if step.site_area else (operation.reference.source[:, None] + _UNIT_STEPS).reshape(-1, 3)
    )
    moved = operation.through_proj(given)
    known = np.isfinite(moved).all(axis=1)
    start, end = (moved[known], given[known]) if shown.inverse else (given[known], moved[known])
    rows = _tidied(nearest_affine(start, end)[0], start, end)
    distance = float(metres_between(shown.target, start @ rows[:, :3].T + rows[:, 3], end).max())
    if distance > max(TOLERANCE, (operation.accuracy_m or 0) / 2):
        is_plain_site = step.site_area is not None and not step.needs_tin
        on_map = " A site that is fitted with --plane map may be one." if is_plain_site else ""
        raise InputError(
            f"{operation.name} is not a matrix: the nearest is {metres(distance)} from it.{on_map} Use --for pdal."
        )
    text = "\n".join(" ".join(f"{value:z.15g}" for value in row) for row in [*rows, [0, 0, 0, 1]])
    return text, f"It takes a column of x, y, z and 1, and is within {metres(max(distance, 0.0001))} of the model."


def _tidied(rows: Floats, start: Floats, end: Floats) -> Floats:
    """With 0 or 1 wherever a coefficient differs from that only by rounding."""
    linear = rows[:, :3]
    linear = np.where(np.abs(linear - linear.round()) * np.ptp(start, axis=0) < 1e-6, linear.round(), linear)
    return np.column_stack([linear, (end - start @ linear.T).mean(axis=0).round(5)])


def triangulation(shown: Route, readable: Route) -> tuple[str, str]:
    """The pipeline through the bundle's `tinshift` file."""
    operation = shown.operation
    role = "grid" if operation.step.needs_tin else "tin"
    if (path := operation.grid_file(role)) is None or operation.step.tin_steps is None:
        raise InputError(f"{operation.name} has no triangulation. Build it again with --format tin.")
    read_triangulation(path)
    pipeline = pipeline_text(operation.step.tin_steps.through(path.name))
    with opened(pipeline, path) as transformer:
        gaps = metres_between(
            operation.target, apply_transformer(transformer, operation.reference.source), operation.reference.target
        )
    typical = float(np.quantile(gaps, 0.5, method="lower"))
    if not typical <= max(operation.accuracy_m or 0, TOLERANCE):
        raise InputError(f"Through PROJ, {path.name} is not true to the model. Build the bundle again.")
    text = with_grid_argument(shown.directed(pipeline), path.name, path_argument(shown.grid_path(role)))
    return text, f"It is in x/y order. Half of the test points are within {metres(max(typical, 0.0001))} of the model."
