"""Validating a `tinshift` triangulation, whoever made it."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from pyproj import Transformer
from pyproj.exceptions import ProjError

from gridforge._support.arrays import Floats, Indices, Mask
from gridforge._support.output import FilePath
from gridforge._support.wording import counted
from gridforge.bundle import Bundle
from gridforge.errors import InputError
from gridforge.geodesy.crs import CrsKind, apply_transformer, pipeline_text, three_columns
from gridforge.grid.bands import length_text
from gridforge.grid.formats.common import DamagedGridError
from gridforge.grid.triangulation import Triangulation, doubled_areas, read_triangulation
from gridforge.operation.grid_file import stated_system
from gridforge.operation.reference import AGREEMENT, metres_between
from gridforge.operation.sides import from_common, to_common
from gridforge.operation.value import Operation
from gridforge.points import ReadOptions
from gridforge.proj.grid_paths import is_nameable, path_argument
from gridforge.validate import mistakes
from gridforge.validate.bundle_points import read_bundle_points
from gridforge.validate.checks import Check, Status, Validation
from gridforge.validate.points import Gate, check_points

_SAMPLE = 1000
_METRES_PER_DEGREE = 111_000.0
_CLOSURE = 0.001
_LARGEST_FOR_OLDER_PROJ = 10 * 1024**2


def validate_triangulation(
    path: Path, points: str | os.PathLike[str] | None, crss: tuple[Any, Any], gate: Gate | None, options: ReadOptions
) -> Validation:
    """`crss` are those of the file's coordinates and the marks', where the file does not name its own."""
    try:
        tin = read_triangulation(path)
    except DamagedGridError as error:
        return Validation(str(path), (Check("format", Status.FAIL, str(error)),))
    checks, notes = check_triangulation(tin, path), tuple[str, ...]()
    if points is not None and checks[-1].name == "round trip":
        scored, notes = _at_marks(tin, path, points, crss, gate, options)
        checks += scored
    parts = [name for name, values in (("positions", tin.target), ("heights", tin.offset)) if values is not None]
    return Validation(f"{path}: triangulation of {' and '.join(parts)}", tuple(checks), notes)


def check_triangulation(tin: Triangulation, path: Path) -> list[Check]:
    """The checks `format`, `triangles`, `proj` and, if PROJ applies it, `round trip`."""
    size = f"{len(tin.source):,} vertices and {counted(len(tin.triangles), 'triangle')}"
    warnings = []
    if path.stat().st_size > _LARGEST_FOR_OLDER_PROJ:
        warnings.append("The file is over 10 MiB, which PROJ before 9.2.1 refuses. Make it with fewer vertices.")
    checks = [Check.from_findings("format", f"The file is whole, with {size}.", warnings=warnings), _shapes(tin)]
    sound = np.flatnonzero(doubled_areas(tin.source, tin.triangles) != 0)
    chosen = np.random.default_rng(0).permutation(sound)[:_SAMPLE]
    points, expected = tin.within(chosen, np.full((len(chosen), 3), 1 / 3))
    try:
        with _applied(path) as transformer:
            found = apply_transformer(transformer, points)
            back = apply_transformer(transformer, expected, inverse=True)
    except ProjError, InputError:
        return [*checks, Check("proj", Status.FAIL, "PROJ cannot apply this triangulation.")]
    with np.errstate(invalid="ignore"):
        departs = ~(np.linalg.norm((found - expected) * _metres(tin, "output_crs"), axis=1) <= AGREEMENT)
        closure = np.linalg.norm((back - points) * _metres(tin, "input_crs"), axis=1)
    count, unclosed = counted(len(points), "point"), ~(closure <= _CLOSURE)
    overlap = f"PROJ departs from the vertices at {departs.sum()} of {count}, as at {_place(points, departs)}."
    fold = f"The inverse does not bring back {unclosed.sum()} of {count}, as at {_place(points, unclosed)}."
    worst = float(closure[np.isfinite(closure)].max(initial=0))
    overlaps = [f"{overlap} Triangles overlap there."] if departs.any() else []
    checks.append(Check.from_findings("proj", f"PROJ applies the file as its vertices say, at {count}.", overlaps))
    folds = [fold] if unclosed.any() else []
    faults, warnings = (folds, []) if unclosed.mean() > 0.01 else ([], folds)
    closes = f"Forward then inverse closes to {length_text(worst)} at {count}."
    return [*checks, Check.from_findings("round trip", closes, faults, warnings, worst=worst)]


def check_against_model(bundle: Bundle, tin: Triangulation) -> Check:
    """At its vertices. If the model lacks its geoid, the bundle's pipeline takes its place."""
    model = bundle.model
    frame, chosen = model.tin_frame, np.random.default_rng(0).permutation(len(tin.source))[:_SAMPLE]
    before, after = (Transformer.from_pipeline(pipeline_text(steps)) for steps in (frame.before, frame.after))
    source = apply_transformer(before, three_columns(tin.source[chosen]), inverse=True)
    found = apply_transformer(after, tin.results[chosen])
    if model.lacks:
        gaps = metres_between(bundle.target, found, bundle.operation.through_proj(source))
        gaps = gaps[np.isfinite(gaps)] if np.isfinite(gaps).any() else gaps
        gap, limit = float(np.quantile(gaps, 0.9, method="lower")), max(0.002, bundle.manifest.accuracy_m or 0)
        text = f"Nine in ten of {len(gaps):,} vertices are within {length_text(gap)} of the pipeline."
    else:
        gap, limit = float(metres_between(bundle.target, found, model.apply(source)).max()), AGREEMENT
        text = f"Within {length_text(gap)} of the model, at {len(chosen):,} vertices."
    return Check("agreement", Status.PASS if gap <= limit else Status.FAIL, text, {"points": len(chosen)})


def _place(points: Floats, wrong: Mask) -> str:
    return "{:.9g} {:.9g}".format(*points[wrong.argmax()])


def _shapes(tin: Triangulation) -> Check:
    areas = doubled_areas(tin.source, tin.triangles)
    anticlockwise = np.where(areas[:, None] > 0, tin.triangles, tin.triangles[:, ::-1])
    # Two triangles that lie on the same side of one edge overlap.
    _, edge, uses = np.unique(
        anticlockwise[areas != 0][:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2), axis=0, return_inverse=True, return_counts=True
    )
    overlapping = np.flatnonzero(areas != 0)[(uses[edge.ravel()] > 1).reshape(-1, 3).any(axis=1)]
    # Its two CRSs may differ in handedness, so a fold is a triangle that turns the other way from most.
    turns = np.sign(areas * doubled_areas(tin.results, tin.triangles))
    folded = np.flatnonzero(turns * (np.sign(turns.sum()) or 1) < 0)
    used = np.unique(tin.triangles)
    torn = len(np.unique(np.hstack([tin.source, tin.results])[used], axis=0)) - len(np.unique(tin.source[used], axis=0))

    def finding(triangles: Indices, what: str) -> list[str]:
        some = triangles[:1].tolist()
        return [f"{counted(len(triangles), 'triangle')} {what}, such as number {first}." for first in some]

    faults = finding(overlapping, "in an overlap") + finding(folded, "turned over by the transformation")
    if torn:
        faults.append(f"At {counted(torn, 'place')}, two vertices coincide and give different results.")
    warnings = finding(np.flatnonzero(areas == 0), "with no area")
    return Check.from_findings("triangles", "None overlaps its neighbour, or is turned over.", faults, warnings)


@contextmanager
def _applied(path: Path) -> Iterator[Transformer]:
    with tempfile.TemporaryDirectory(prefix="gridforge-", ignore_cleanup_errors=True) as folder:
        path = path.resolve()
        path = path if is_nameable(path.as_posix()) else Path(shutil.copyfile(path, Path(folder, "tin.json")))
        yield Transformer.from_pipeline(f"+proj=tinshift +file={path_argument(path.as_posix())}")


def _metres(tin: Triangulation, key: str) -> Floats:
    """Roughly, in a unit of x, y and height. Coordinates of no stated CRS count as metres."""
    system = stated_system(tin, key)
    unit = 1 if system is None else system.unit * (_METRES_PER_DEGREE if system.kind is CrsKind.GEOGRAPHIC else 1)
    return np.array([unit, unit, 1.0])


def _at_marks(
    tin: Triangulation, path: Path, points: FilePath, crss: tuple[Any, Any], gate: Gate | None, options: ReadOptions
) -> tuple[list[Check], tuple[str, ...]]:
    stated = stated_system(tin, "input_crs"), stated_system(tin, "output_crs")
    source, target = (given if own is None else None for given, own in zip(crss, stated, strict=True))
    operation = Operation.from_grid(path, source=source, target=target, assume=True)
    marks, sides = read_bundle_points(operation, points, crss[0], crss[1], options), operation.sides(inverse=False)

    def transform(given: Floats) -> Floats:
        return to_common(sides[1], operation.through_proj(from_common(sides[0], given)))

    candidates = (
        mistakes.vertical_mistakes(transform) if marks.points.vertical else mistakes.horizontal_mistakes(transform)
    )
    on_site = not marks.points.vertical and any(side.kind is CrsKind.LOCAL for side in sides)
    return check_points(marks.points, transform, [] if on_site else candidates, gate), marks.notes
