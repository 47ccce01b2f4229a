"""The marks of a height transformation, from one or more tables, as one set."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gridforge._support.limits import MAX_MARKS
from gridforge._support.wording import counted, listed
from gridforge.errors import InputError
from gridforge.models.kinds import Request
from gridforge.points import HeightPoints, Marks, read_height_points
from gridforge.points.in_memory import vetted_height_points
from gridforge.settings.values import NO_FILE


def height_points(request: Request) -> HeightPoints:
    """The marks of every table, each one's sigmas raised in quadrature by its extra sigma."""
    tables, files = request.points, request.files
    partners = _one_each(files.target_points, tables, NO_FILE, "--target-points", "- for a file that has both heights")
    extras = _one_each(files.extra_sigma, tables, 0.0, "--extra-sigma", "0 for a file that needs none")
    sets = []
    for table, partner, extra in zip(tables, partners, extras, strict=True):
        if not isinstance(table, Marks):
            second = None if partner == NO_FILE else partner
            points = read_height_points(table, request.source, request.reading, second, target=request.target)
        elif isinstance(table, HeightPoints) and partner == NO_FILE:
            points = vetted_height_points(table, request.reading)
        else:
            raise InputError("A vertical fit takes files, data frames, or HeightPoints that have both heights.")
        if extra:
            sigma = np.hypot(np.zeros(len(points)) if points.sigma is None else points.sigma, extra)
            note = f"{points.origin}: {extra:g} m is added to each sigma in quadrature."
            points = replace(points, sigma=sigma, notes=(*points.notes, note))
        sets.append(points.in_units(request.source.height_unit, request.target.height_unit))
    return sets[0] if len(sets) == 1 else _pooled(sets)


def _one_each[T](values: Sequence[T], paths: Sequence[object], blank: T, option: str, hint: str) -> Sequence[T]:
    if not paths:
        raise InputError("Give at least one point file.")
    if values and len(values) != len(paths):
        raise InputError(
            f"{option} is given {counted(len(values), 'time')} for {counted(len(paths), 'point file')}. "
            f"Give it once for each, in order, with {hint}."
        )
    return values or [blank] * len(paths)


def _pooled(sets: list[HeightPoints]) -> HeightPoints:
    ids = tuple(name for points in sets for name in points.ids)
    origin = " + ".join(points.origin for points in sets)
    if len(ids) > MAX_MARKS:
        raise InputError(f"{origin}: together they hold over {MAX_MARKS:,} marks. Thin them.")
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
        height_units=sets[0].height_units,
        skipped=tuple(name for points in sets for name in points.skipped),
        position=np.vstack([points.position for points in sets]),
        source_height=np.concatenate([points.source_height for points in sets]),
        target_height=np.concatenate([points.target_height for points in sets]),
        sigma=None if len(unweighted) == len(sets) else sigma,
        unweighted=np.concatenate([np.full(len(points), points.sigma is None) for points in sets]),
    )
