"""Marks from one or more point files, as one set."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from gridforge.crs import CrsKind, System
from gridforge.errors import InputError
from gridforge.limits import MAX_MARKS
from gridforge.points import CommonPoints, HeightPoints, ReadOptions, read_common_points, read_height_points
from gridforge.points.in_memory import vetted_common_points, vetted_height_points
from gridforge.settings import InputSettings
from gridforge.wording import counted, listed

T = TypeVar("T")
NO_FILE = Path("-")
_SAME_HEIGHT = 0.001


def common_points(
    given: Sequence[Path] | CommonPoints,
    source: System,
    target: System,
    options: ReadOptions,
    settings: InputSettings,
    *,
    heights: bool,
) -> CommonPoints:
    """Marks in memory, one file with both sides, or a source file and a target file that are joined on id."""
    if settings.extra_sigma or settings.source_height_unit or settings.target_height_unit:
        raise InputError("Extra sigmas and height units belong to vertical fits. Drop them.")
    if isinstance(given, CommonPoints):
        _refuse_file_options(options, settings)
        return vetted_common_points(given, source, target)
    files = [*given, *settings.target_points]
    if not 1 <= len(files) <= 2:
        raise InputError("Give one file of common points, or a source file and a target file.")
    return read_common_points(files[0], source, target, options, files[1] if len(files) == 2 else None, heights=heights)


def _refuse_file_options(options: ReadOptions, settings: InputSettings) -> None:
    plain = ReadOptions(trust_coordinates=options.trust_coordinates)
    idle = [field.name for field in fields(options) if getattr(options, field.name) != getattr(plain, field.name)]
    if idle := idle + ["target_points"] * bool(settings.target_points):
        raise InputError(f"{idle[0]} says how to read a file, and these marks are in memory. Drop it.")


def unfitted_heights(points: CommonPoints, source: System, target: System) -> list[str]:
    """A warning for a fit that leaves heights alone, if the marks show that they differ between the two sides."""
    if min(points.source.shape[1], points.target.shape[1]) < 3:
        return []
    start, end = (
        side[:, 2] * system.height_unit if system.kind is not CrsKind.GEOCENTRIC else system.to_geodetic(side)[:, 2]
        for system, side in ((source, points.source), (target, points.target))
    )
    change = (end - start)[np.isfinite(end - start)]
    if not len(change) or np.median(np.abs(change)) < _SAME_HEIGHT:
        return []
    if source.kind is CrsKind.LOCAL:
        remedy = "Add that difference to the results yourself"
    elif target.kind is CrsKind.LOCAL or source.vertical is not None or target.vertical is not None:
        remedy = "Fit them with `gridforge vertical`"
    else:
        remedy = "Fit them too with --form geocentric, or confirm this with --form horizontal"
    return [
        f"{points.origin}: the heights are not used, though the target's differ from the source's by about "
        f"{np.median(change):+.3f} m. The transformation leaves heights as they are. {remedy}."
    ]


def height_points(
    given: Sequence[Path] | HeightPoints, source: System, target: System, options: ReadOptions, settings: InputSettings
) -> HeightPoints:
    """Marks in memory or those of every file, each set's sigmas raised in quadrature by its extra sigma."""
    if isinstance(given, HeightPoints):
        _refuse_file_options(options, settings)
    paths = [Path(given.origin)] if isinstance(given, HeightPoints) else given
    partners = _one_each(
        settings.target_points, paths, NO_FILE, "--target-points", "- for a file that has both heights"
    )
    extras = _one_each(settings.extra_sigma, paths, 0.0, "--extra-sigma", "0 for a file that needs none")
    sets = []
    for path, partner, extra in zip(paths, partners, extras, strict=True):
        if isinstance(given, HeightPoints):
            points = vetted_height_points(given)
        else:
            points = read_height_points(path, source, options, None if partner == NO_FILE else partner)
        if extra:
            sigma = np.hypot(np.zeros(len(points)) if points.sigma is None else points.sigma, extra)
            points = replace(
                points, sigma=sigma, notes=(*points.notes, f"{path}: {extra:g} m is added to each sigma in quadrature.")
            )
        sets.append(_in_crs_units(points, source, target, settings))
    return sets[0] if len(sets) == 1 else _pooled(sets)


def without_folders(marks: CommonPoints | HeightPoints, paths: Sequence[Path]) -> CommonPoints | HeightPoints:
    """Files named without their folders, since what is said of the marks goes into bundles that are published."""

    def short(text: str) -> str:
        for path in paths:
            text = text.replace(str(path), path.name)
        return text

    notes, warnings = (tuple(map(short, texts)) for texts in (marks.notes, marks.warnings))
    return replace(marks, origin=short(marks.origin), notes=notes, warnings=warnings)


def _one_each(values: Sequence[T], paths: Sequence[Path], blank: T, option: str, hint: str) -> Sequence[T]:
    if not paths:
        raise InputError("Give at least one point file.")
    if values and len(values) != len(paths):
        raise InputError(
            f"{option} is given {counted(len(values), 'time')} for {counted(len(paths), 'point file')}. "
            f"Give it once for each, in order, with {hint}."
        )
    return values or [blank] * len(paths)


def _in_crs_units(points: HeightPoints, source: System, target: System, settings: InputSettings) -> HeightPoints:
    given = settings.source_height_unit, settings.target_height_unit
    factors = [
        1.0 if unit is None else unit / abs(side.height_unit)
        for unit, side in zip(given, (source, target), strict=True)
    ]
    return replace(
        points,
        source_height=points.source_height * factors[0],
        target_height=points.target_height * factors[1],
        stated_units=(None if given[0] else points.stated_units[0], None if given[1] else points.stated_units[1]),
    )


def _pooled(sets: list[HeightPoints]) -> HeightPoints:
    ids = tuple(name for points in sets for name in points.ids)
    origin = " + ".join(points.origin for points in sets)
    if len(ids) > MAX_MARKS:
        raise InputError(f"{origin}: together they hold over {MAX_MARKS:,} marks. Thin them.")
    stated = [{points.stated_units[side] for points in sets} - {None} for side in (0, 1)]
    if any(len(units) > 1 for units in stated):
        raise InputError(f"{origin}: the files give heights in different units. Convert them to one.")
    warnings = [warning for points in sets for warning in points.warnings]
    if repeated := [name for name, count in Counter(ids).items() if count > 1]:
        warnings.append(f"Some marks are in more than one file, and count once for each: {listed(repeated)}.")
    unweighted = [points.origin for points in sets if points.sigma is None]
    if 0 < len(unweighted) < len(sets):
        warnings.append(
            f"No sigmas in {listed(unweighted)}, so those marks count as the best. --extra-sigma gives them one."
        )
    sigma = np.concatenate([np.zeros(len(points)) if points.sigma is None else points.sigma for points in sets])
    return HeightPoints(
        ids=ids,
        origin=origin,
        rows=np.concatenate(
            [np.zeros(len(points), np.intp) if points.rows is None else points.rows for points in sets]
        ),
        notes=tuple(note for points in sets for note in points.notes),
        warnings=tuple(warnings),
        unpartnered=tuple(name for points in sets for name in points.unpartnered),
        x_axes=sets[0].x_axes,
        position=np.vstack([points.position for points in sets]),
        source_height=np.concatenate([points.source_height for points in sets]),
        target_height=np.concatenate([points.target_height for points in sets]),
        sigma=None if len(unweighted) == len(sets) else sigma,
        stated_units=(next(iter(stated[0]), None), next(iter(stated[1]), None)),
    )
