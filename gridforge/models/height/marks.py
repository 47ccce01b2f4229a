"""The marks of a height transformation, from one or more tables, as one set."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gridforge._support.limits import MAX_MARKS
from gridforge._support.wording import counted, listed
from gridforge.errors import InputError
from gridforge.models.kinds import Request
from gridforge.points import HeightPoints, Marks, read_height_points
from gridforge.points.readers.in_memory import checked_height_points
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
            points = checked_height_points(table, request.reading)
        else:
            raise InputError("A vertical fit takes files, data frames, or HeightPoints that have both heights.")
        if extra:
            sigma = np.hypot(np.zeros(len(points)) if points.sigma is None else points.sigma, extra)
            note = f"{points.origin}: {extra:g} m is added to each sigma in quadrature."
            if points.fixed is not None and points.fixed.any():
                note += " So its marks with sigma 0 are not held."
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
    def gathered(name: str) -> tuple[str, ...]:
        return tuple(each for points in sets for each in getattr(points, name))

    def stacked(name: str, dtype: type = float) -> NDArray[Any]:
        """With zeros for a set that does not have this field."""
        return np.concatenate(
            [np.zeros(len(each), dtype) if getattr(each, name) is None else getattr(each, name) for each in sets]
        )

    ids, origin = gathered("ids"), " + ".join(points.origin for points in sets)
    if len(ids) > MAX_MARKS:
        raise InputError(f"{origin}: together they hold over {MAX_MARKS:,} marks. Thin them.")
    warnings = list(gathered("warnings"))
    if repeated := [name for name, count in Counter(ids).items() if count > 1]:
        warnings.append(f"Some marks are in more than one file, and count once for each: {listed(repeated)}.")
    unweighted = [points.origin for points in sets if points.sigma is None]
    if 0 < len(unweighted) < len(sets):
        warnings.append(
            f"No sigmas in {listed(unweighted)}, so those marks count as the best. --extra-sigma gives them one."
        )
    return HeightPoints(
        ids=ids,
        origin=origin,
        rows=stacked("rows", np.intp),
        notes=gathered("notes"),
        warnings=tuple(warnings),
        unpartnered=gathered("unpartnered"),
        x_axes=sets[0].x_axes,
        height_units=sets[0].height_units,
        skipped=gathered("skipped"),
        position=stacked("position"),
        source_height=stacked("source_height"),
        target_height=stacked("target_height"),
        sigma=None if len(unweighted) == len(sets) else stacked("sigma"),
        unweighted=np.concatenate([np.full(len(points), points.sigma is None) for points in sets]),
    )
