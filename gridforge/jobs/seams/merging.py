"""`gridforge merge`: one transformation within some polygons, and another outside them."""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from gridforge._support.arrays import Floats
from gridforge._support.output import FilePath, refuse_overwriting, sha256
from gridforge.bundle import Bundle
from gridforge.bundle.subjects import is_bare_grid, opened_bundle, refuse_labels
from gridforge.bundle.writing import earlier_files, name_from
from gridforge.errors import InputError
from gridforge.export.blending import default_fade
from gridforge.export.merging import Merge, reach_of
from gridforge.geodesy import area
from gridforge.geodesy.crs import CrsKind, pipeline_text, with_epochs_of
from gridforge.geodesy.longitudes import wrapped
from gridforge.geodesy.region import Region
from gridforge.geodesy.same_datum import has_same_heights, shares_datum
from gridforge.grid import Grid, write_grid
from gridforge.grid.interpolation import locate
from gridforge.jobs.keywords import with_keywords
from gridforge.jobs.unfitted import write_unfitted
from gridforge.operation.grid_file import sample_points
from gridforge.operation.grid_sides import UnlabelledGridError
from gridforge.operation.height import HeightShift
from gridforge.operation.reference import Reference, metres_between, with_test_epochs
from gridforge.operation.store import Scratch, Store
from gridforge.operation.terms import Heights
from gridforge.operation.value import MERGED, Operation
from gridforge.proj.operation import area_text
from gridforge.report.html.merged import write_merged_page
from gridforge.report.merging import merge_lines, seam_section, side_section, side_warnings
from gridforge.report.seams import widening_warnings
from gridforge.settings import quantities
from gridforge.settings.merging import MergeSettings
from gridforge.tables.polygons import read_polygons
from gridforge.validate.stock import cell_sizes

_POSITIONAL = ("inside", "outside", "out")
_NEARLY_ALL = 0.99
_TEST_HEIGHT = 1000.0


@with_keywords({name: each for name, each in MergeSettings.options().items() if name not in _POSITIONAL})
def merge(inside: Bundle | FilePath, outside: Bundle | FilePath, out: FilePath, **options: Any) -> Bundle:
    """Join two transformations along a border, with no step between them, as `gridforge merge` does.

    Parameters
    ----------
    inside, outside
        Bundles, their folders or zips, or grids, between the same two datums. The first keeps its values within the
        polygons of `extent`, which must be given. The second keeps its own beyond the fade.
    out
        The folder to write. An earlier bundle there is replaced only once the new one is whole.
    **options

    Returns
    -------
    Bundle
        The bundle that was written. Its report has the disagreement along the seam, and the strain of closing it.

    Raises
    ------
    InputError
        If the two do not do the same job, or share no place on the border.
    CheckError
        If the merged grid, run through pyproj, does not give each one's results on its own side.

    Examples
    --------
    >>> import gridforge
    >>> geoid = gridforge.vertical("pipelines/victoria-heights.csv", 4979, 5711, "geoid", spacing="30min")
    >>> town = {"type": "Polygon", "coordinates": [[[144, -38], [146, -38], [145, -36], [144, -38]]]}
    >>> gridforge.merge(geoid, "grids/egm96-victoria.tif", "both", extent=town, target=5711).report["inside"]["name"]
    'geoid'
    """
    return run_merge(MergeSettings.from_options({"inside": inside, "outside": outside, "out": out, **options}))


def run_merge(settings: MergeSettings) -> Bundle:
    out = settings.out
    if out is None or settings.extent is None:
        raise InputError("A merge needs the polygons of its border, and a folder to write. Give --extent and --out.")
    with ExitStack() as stack:
        inside, outside = _operations(settings, stack)
        files = [path for path in (settings.extent,) if isinstance(path, Path)]
        refuse_overwriting(
            [out / name for name in earlier_files(out)], [*inside.store.inputs, *outside.store.inputs, *files]
        )
        _require_same_job(inside, outside)
        plan, warnings = _planned(inside, outside, settings)
        seam = seam_section(plan)
        merged = _merged(plan, settings.name or name_from(out), settings)
        sides = [side_section(own, _departures(merged, plan, own)) for own in (inside, outside)]
        warnings += [warning for side in sides for warning in side_warnings(side, plan.step.unit)]
        warnings += [] if settings.fade is None else widening_warnings(settings.fade, seam["fade_m"])
        sections = {"inside": sides[0], "outside": sides[1], "seam": seam}
        names: dict[str, Any] = {
            key: quantities.recorded(getattr(settings, key)) for key in ("inside", "outside", "extent")
        }
        labels = {key: str(value) for key, value in settings.labels.items()}
        sources = [("inside", inside.store.inputs[0]), ("outside", outside.store.inputs[0])]
        return write_unfitted(
            replace(merged, warnings=tuple(warnings)),
            out,
            replace(settings, out=None, **names).to_dict() | labels,
            {f"{key}: {names[key]}": sha256(path) for key, path in (*sources, *(("extent", each) for each in files))},
            sections=sections
            | {"accuracy_method": "the worse of the two that were merged"}
            | {"method": merge_lines(seam, sides[0], sides[1], plan.step.unit)},
            write_page=partial(write_merged_page, plan, sections),
        )


def _operations(settings: MergeSettings, stack: ExitStack) -> tuple[Operation, Operation]:
    """A grid that does not name its CRSs takes those of the other, unless the flags name them."""
    given, labels = [settings.inside, settings.outside], settings.labels
    if not any(map(is_bare_grid, given)):
        refuse_labels(labels)
    found: dict[int, Operation] = {}
    unlabelled: list[int] = []
    for index, each in enumerate(given):
        try:
            if is_bare_grid(each):
                found[index] = Operation.from_grid(each, **labels)
            else:
                found[index] = stack.enter_context(opened_bundle(each)).operation
        except UnlabelledGridError:
            if unlabelled:
                raise
            unlabelled.append(index)
    for index in unlabelled:
        other = found[1 - index]
        target = other.target.vertical if other.heights is Heights.ALONE else other.target
        borrowed: dict[str, Any] = {"source": other.source.crs, "target": target}
        found[index] = Operation.from_grid(given[index], **borrowed | labels)
    inside, outside = (
        each if each.accuracy_m else replace(each, accuracy_m=settings.accuracy) for each in (found[0], found[1])
    )
    return inside, outside


def _require_same_job(inside: Operation, outside: Operation) -> None:
    for each in (inside, outside):
        if each.bounds is None or CrsKind.LOCAL in (each.source.kind, each.target.kind):
            raise InputError(f"{each.name} has a site grid on one side, and a merge needs two datums.")
        if isinstance(each.step, HeightShift) and each.step.height_factor:
            raise InputError(f"{each.name} has a term in height, which no grid can hold. Fit another --surface.")
    for one, other in ((inside.source, outside.source), (inside.target, outside.target)):
        is_levelled = inside.heights is Heights.ALONE and (one.vertical is not None or other.vertical is not None)
        if (
            not shares_datum(one, other)
            or one.epoch != other.epoch
            or (is_levelled and not has_same_heights(one, other))
        ):
            raise InputError(
                f"{inside.name} leads from {inside.source.label} to {inside.target.label}, and {outside.name} from "
                f"{outside.source.label} to {outside.target.label}. A merge needs the same datums, heights and epochs "
                "in both. If a grid's own names are wrong for this use, give --source and --target."
            )
    if inside.heights is not outside.heights or inside.needs_epoch != outside.needs_epoch:
        raise InputError(
            f"{inside.name} and {outside.name} do not treat heights or time alike: {inside.formula}; against "
            f"{outside.formula}. Fit them in the same form."
        )
    if inside.needs_epoch and not (inside.step.unit.basis and outside.step.unit.basis):
        raise InputError("A grid cannot hold a Helmert's rates, or a chain that depends on time. Merge its steps.")


def _planned(inside: Operation, outside: Operation, settings: MergeSettings) -> tuple[Merge, list[str]]:
    assert inside.region is not None
    warnings = [*inside.warnings, *outside.warnings]
    polygons = read_polygons(settings.extent, outside.source, inside.region.bounds)
    warnings += polygons.warnings
    region = polygons.whole & inside.region
    if settings.bounds is not None:
        region &= Region.of_bounds(settings.bounds)
    if region.is_empty:
        raise InputError(f"{polygons.origin} lies outside the extent of {inside.name}, or the bounds. Give others.")
    if (share := region.square_metres / polygons.whole.square_metres) < _NEARLY_ALL:
        warnings.append(f"{inside.name} covers {share:.0%} of the polygons, so the border follows its own edge there.")
    plan = Merge(
        inside=inside,
        outside=outside,
        region=region,
        fade_m=settings.fade or default_fade(region),
        bounds=settings.bounds or area.round_both(reach_of(outside), area.padded(region.bounds, 0)),
        spacing=settings.spacing,
    )
    if plan.accuracy_m is None:
        silent = inside.name if inside.accuracy_m is None else outside.name
        warnings.append(f"{silent} states no accuracy, so the result has none, and no sigmas. Give it with --accuracy.")
    return plan, warnings


def _merged(plan: Merge, name: str, settings: MergeSettings) -> Operation:
    """Its grid is written, in a folder that lasts as long as it does."""
    assert plan.outside.region is not None
    scratch, file, step = Scratch(), f"{name}.tif", plan.step
    grid = plan.draw(scratch.file("blend"))
    served = (plan.outside.region | plan.region) & Region.of_bounds(grid.bounds)
    area_of_use = settings.area_of_use or area_text(served.bounds)
    tags = {"area_of_use": area_of_use, "TIFFTAG_COPYRIGHT": settings.copyright}
    tags["accuracy"] = None if plan.accuracy_m is None else f"{plan.accuracy_m:g}"
    grid = replace(grid, metadata={**grid.metadata, **{key: text for key, text in tags.items() if text}})
    write_grid(grid, scratch.file(file))
    is_box = served.shape.area > (1 - 1e-9) * Region.of_bounds(served.bounds).shape.area
    return Operation(
        name=name,
        kind=MERGED,
        source=step.source,
        target=step.target,
        step=step,
        formula=plan.formula,
        pipeline=pipeline_text(step.steps(file)),
        files={"grid": file},
        store=Store(folder=scratch.folder, origin=Path(name), file=scratch.file),
        bounds=served.bounds,
        extent=None if is_box else served,
        area_of_use=area_of_use,
        accuracy_m=plan.accuracy_m,
        reference=_test_points(plan, grid, served),
    )


def _test_points(plan: Merge, grid: Grid, served: Region) -> Reference:
    """Nodes of the grid, with the results that each side gives by itself through PROJ."""
    lon, lat = np.hstack([sample_points(grid)[:, :2].T, plan.region.sample(15), served.sample(15)])
    lon = area.eastward(lon, grid.bounds)
    step = cell_sizes(grid, locate(grid, lon, lat))
    corner = np.array(grid.bounds[:2])
    nodes = np.unique(corner + np.round((np.column_stack([lon, lat]) - corner) / step) * step, axis=0)
    inner = (nodes > corner + 1e-6).all(axis=1) & (nodes < np.array(grid.bounds[2:]) - 1e-6).all(axis=1)
    lon, lat = nodes[inner & served.contains(*nodes.T)].T
    points = Reference.joined([_results_of(own, plan, lon, lat, 0.0) for own in (plan.inside, plan.outside)])
    if not len(points.source):
        raise InputError("No whole cell of the grid lies on either side of the fade. Give a finer --spacing.")
    return points


def _results_of(own: Operation, plan: Merge, lon: Floats, lat: Floats, height: float) -> Reference:
    """What one of the two gives, in the result's CRSs, at those of these places that are its alone."""
    step = plan.step
    alone = plan.weights_at(lon, lat) == (1 if own is plan.inside else 0)
    geodetic = np.column_stack([wrapped(lon), lat, np.full(len(lon), height)])[alone]
    source = with_test_epochs(step.reference_epoch, step.source.from_geodetic(geodetic))
    if not len(source):
        return Reference(source, source)
    epoch = source[:, 3] if step.needs_epoch else None
    moved = own.transform(own.source.from_geodetic(geodetic), epoch=epoch, with_sigma=False)
    target = step.target.from_geodetic(own.target.to_geodetic(moved.coordinates))
    if own.heights is Heights.CARRIED and step.target.kind is not CrsKind.GEOCENTRIC:
        target[:, 2] = source[:, 2]
    return Reference(source, with_epochs_of(source, target)).take(~moved.outside)


def _departures(merged: Operation, plan: Merge, own: Operation) -> Floats:
    """Metres between the two through PROJ, at points between the nodes on that one's own side."""
    assert merged.region is not None
    places = [(plan.region if own is plan.inside else merged.region).sample(30)]
    if own.grid is not None and own.grid.is_geographic:
        places.append(tuple(sample_points(own.grid)[:, :2].T))
    lon, lat = np.hstack(places)
    kept = merged.region.contains(lon, lat)
    points = _results_of(own, plan, lon[kept], lat[kept], _TEST_HEIGHT)
    metres = metres_between(merged.target, merged.through_proj(points.source), points.target)
    return metres[np.isfinite(metres)]
