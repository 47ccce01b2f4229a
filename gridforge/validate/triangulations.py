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
from gridforge._support.wording import counted
from gridforge.bundle import Bundle
from gridforge.errors import InputError
from gridforge.geodesy.crs import CrsKind, System, apply_transformer, pipeline_text, three_columns
from gridforge.grid.bands import length_text
from gridforge.grid.formats.common import DamagedGridError
from gridforge.grid.triangulation import Triangulation, doubled_areas, read_triangulation
from gridforge.operation.grid_file import stated_system
from gridforge.operation.reference import AGREEMENT, metres_between
from gridforge.operation.sides import from_common, to_common
from gridforge.points import ReadOptions, read_common_points, read_height_points
from gridforge.proj.grid_paths import is_nameable, path_argument
from gridforge.proj.pipeline import opened
from gridforge.validate import slips
from gridforge.validate.checks import Check, Status, Validation
from gridforge.validate.points import CheckPoints, Gate, check_points

_SAMPLE = 1000
_METRES_PER_DEGREE = 111_000.0
_CLOSURE = 0.001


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
        with _applied(path) as transformer:
            scored, notes = _at_marks(tin, transformer, points, crss, gate, options)
        checks += scored
    parts = ["positions"] * (tin.target is not None) + ["heights"] * (tin.offset is not None)
    return Validation(f"{path}: triangulation of {' and '.join(parts)}", tuple(checks), notes)


def check_triangulation(tin: Triangulation, path: Path) -> list[Check]:
    """The checks `format`, `triangles`, `proj` and, if PROJ applies it, `round trip`."""
    size = f"{len(tin.source):,} vertices and {counted(len(tin.triangles), 'triangle')}"
    checks = [Check("format", Status.PASS, f"The file is whole, with {size}."), _shapes(tin)]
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
    return [
        *checks,
        Check.from_findings(
            "proj",
            f"PROJ applies the file as its vertices say, at {count}.",
            [f"{overlap} Triangles overlap there."] * bool(departs.any()),
        ),
        Check.from_findings(
            "round trip",
            f"Forward then inverse closes to {length_text(worst)} at {count}.",
            *(([fold], []) if unclosed.mean() > 0.01 else ([], [fold] * bool(unclosed.any()))),
            worst=worst,
        ),
    ]


def check_against_model(bundle: Bundle, tin: Triangulation) -> Check:
    """At its vertices. A model that lacks its geoid is stood in for by the bundle's pipeline."""
    model = bundle.model
    frame, chosen = model.tin_frame, np.random.default_rng(0).permutation(len(tin.source))[:_SAMPLE]
    before, after = (Transformer.from_pipeline(pipeline_text(steps)) for steps in (frame.before, frame.after))
    source = apply_transformer(before, three_columns(tin.source[chosen]), inverse=True)
    found = apply_transformer(after, tin.results[chosen])
    if model.lacks:
        with opened(bundle.bare_pipeline, bundle.pipeline_files) as pipeline:
            gaps = metres_between(bundle.target, found, apply_transformer(pipeline, source))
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
    faults += [f"At {counted(torn, 'place')}, two vertices coincide and give different results."] * bool(torn)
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
    tin: Triangulation,
    transformer: Transformer,
    path: str | os.PathLike[str],
    crss: tuple[Any, Any],
    gate: Gate | None,
    options: ReadOptions,
) -> tuple[list[Check], tuple[str, ...]]:
    stated = [stated_system(tin, "input_crs"), stated_system(tin, "output_crs")]
    given = [
        None if crs is None else System.from_user_input(crs)
        for crs in (crss[0], crss[1] if tin.target is not None else None)
    ]
    start, end = (own or theirs for own, theirs in zip(stated, given, strict=True))
    end = start if tin.target is None else end
    if start is None or end is None:
        raise InputError("The triangulation does not name its CRSs. Give them with --source and --target.")

    def transform(points: Floats) -> Floats:
        return to_common(end, apply_transformer(transformer, from_common(start, points)))

    source, target = given[0] or start, given[1] or end
    if tin.target is None:
        levels = read_height_points(path, source, options)
        sides = [np.column_stack([levels.position, each]) for each in (levels.source_height, levels.target_height)]
        points = CheckPoints(levels.ids, to_common(source, sides[0]), to_common(source, sides[1]), vertical=True)
        return check_points(points, transform, slips.vertical_slips(transform), gate), (*levels.notes, *levels.warnings)
    marks = read_common_points(path, source, target, options, heights=False)
    sides = [to_common(side, three_columns(at[:, :2])) for side, at in ((source, marks.source), (target, marks.target))]
    points = CheckPoints(marks.ids, sides[0], sides[1], None if end.kind is CrsKind.LOCAL else end.geod)
    candidates = slips.horizontal_slips(transform) if CrsKind.LOCAL not in (start.kind, end.kind) else []
    return check_points(points, transform, candidates, gate), (*marks.notes, *marks.warnings)
