"""Validating a bundle: its checksums, its grids, and each exported form against its model."""

import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from gridforge.bundle import Bundle, open_bundle
from gridforge.bundle.archive import is_archive
from gridforge.bundle.manifest import FILE_NAME, DamagedBundleError, blaming
from gridforge.bundle.operation_file import EXTENT_FILE, OPERATION_FILE, ZONES_FILE, read_extent
from gridforge.errors import InputError
from gridforge.export.formats import formats
from gridforge.grid.formats.common import GridFile, GridFormat
from gridforge.grid.reading import open_grid
from gridforge.grid.triangulation import is_triangulation, read_triangulation
from gridforge.operation.value import MERGED
from gridforge.tables.options import DEFAULT_OPTIONS, ReadOptions
from gridforge.validate.agreement import check_agreement, check_copy, check_corrector
from gridforge.validate.bundle_points import BundlePoints, check_bundle_points, read_bundle_points
from gridforge.validate.checks import Check, Status, Validation
from gridforge.validate.forms import opened_form, whole_grids
from gridforge.validate.grids import check_grid_file, unreadable
from gridforge.validate.integrity import check_checksums, check_model
from gridforge.validate.nodes import Seams
from gridforge.validate.points import Gate, Statistic, gate_for
from gridforge.validate.triangulations import check_against_model, check_triangulation


def is_bundle(path: str | os.PathLike[str]) -> bool:
    """Whether a path is meant as a bundle (a folder or a zip), and not as a grid.

    Parameters
    ----------
    path
        Any path.

    Returns
    -------
    bool
        True for a folder or a zip.
    """
    return Path(path).is_dir() or is_archive(Path(path))


def validate_bundle(
    bundle: Bundle | str | os.PathLike[str],
    *,
    points: str | os.PathLike[str] | None = None,
    source: Any = None,
    target: Any = None,
    tolerance: float | None = None,
    statistic: Statistic | str = Statistic.RMS,
    options: ReadOptions = DEFAULT_OPTIONS,
) -> Validation:
    """Check a bundle's files, and that stock PROJ gets the model's results from each form of it.

    Parameters
    ----------
    bundle
        A bundle, or the path of its folder or zip.
    points
        A file of check marks, at which it is also scored.
    source, target
        The check marks' CRSs, if they are not the bundle's. They must be on the same datums.
    tolerance
        The largest acceptable error at the check marks, in metres.
    statistic
        Which statistic of the errors the tolerance limits.
    options
        How to read the check marks.

    Returns
    -------
    Validation
        Each check's outcome. A damaged bundle gives a failed result, and raises nothing.

    Raises
    ------
    InputError
        If it is no bundle, is a zip that cannot be unpacked safely, or the check marks cannot be read.

    Examples
    --------
    >>> import gridforge
    >>> bundle = gridforge.horizontal("pipelines/victoria.csv", 4326, 4202, "helmert", collocation=False)
    >>> gridforge.validate_bundle(bundle).passed
    True
    """
    gate = gate_for(points, source, target, tolerance, statistic)

    def validated(opened: Bundle, label: str) -> Validation:
        # Checksums are a check of their own here, and the later ones say what a change has done.
        opened = replace(opened, verify=False)
        try:
            route = f"from {opened.source.label} to {opened.target.label}"
        except InputError as error:
            return Validation(label, (Check("manifest", Status.FAIL, f"{FILE_NAME}: {error}"),))
        marks = None
        # The checks name any damage.
        with suppress(DamagedBundleError):
            marks = None if points is None else read_bundle_points(opened, points, source, target, options)
        with np.errstate(all="ignore"):
            checks = [_without_folder(check, opened.path) for check in _checks(opened, marks, gate)]
        subject = f"{label}: {opened.manifest.kind} bundle {opened.name}, {route}"
        return Validation(subject, tuple(checks), marks.notes if marks else ())

    if isinstance(bundle, Bundle):
        return validated(bundle, str(bundle.archive or bundle.path))
    try:
        opened = open_bundle(bundle)
    except DamagedBundleError as error:
        return Validation(str(bundle), (Check("manifest", Status.FAIL, str(error)),))
    with opened:
        return validated(opened, str(bundle))


def _checks(bundle: Bundle, marks: BundlePoints | None, gate: Gate | None) -> list[Check]:
    checks = [check_checksums(bundle), *_attempt("model", bundle, lambda: [check_model(bundle)])]
    usable: dict[str, GridFile] = {}
    readable = True
    checks += _attempt("steps", bundle, partial(_step_checks, bundle))
    for role, name in bundle.manifest.grids.items():
        if role not in formats():
            # Such as the grid of a step, which has been checked in that step's own bundle.
            continue
        if is_triangulation(Path(name)):
            found = _attempt("format", bundle, partial(_triangulation_checks, bundle, name))
            readable &= role != "grid" or found[0].status is not Status.FAIL
        else:
            file, found = _grid_checks(bundle, role)
            usable |= {} if file is None else {role: file}
            readable &= role != "grid" or file is not None
        checks += [replace(check, name=f"{check.name} ({name})") for check in found]
    if not readable:
        return checks
    checks += _attempt("agreement (pipeline.proj)", bundle, lambda: _form_checks(bundle, usable, marks, gate))
    return checks


def _attempt(name: str, bundle: Bundle, run: Callable[[], list[Check]]) -> list[Check]:
    try:
        with blaming(bundle.path):
            return run()
    except InputError as error:
        return [Check(name, Status.FAIL, str(error))]


def _step_checks(bundle: Bundle) -> list[Check]:
    """One for each step of a composed bundle, which sums up that step's own validation."""
    checks = []
    for number, (step, _) in enumerate(bundle.steps, start=1):
        own = validate_bundle(step).checks
        faults, warnings = (
            [f"{check.name}: {check.message.splitlines()[0]}" for check in own if check.status is status]
            for status in (Status.FAIL, Status.WARNING)
        )
        checks.append(Check.from_findings(f"step {number}", f"{step.name} passes {len(own)} checks.", faults, warnings))
    return checks


def _triangulation_checks(bundle: Bundle, name: str) -> list[Check]:
    tin = read_triangulation(path := bundle.file(name))
    checks = check_triangulation(tin, path)
    # The pipeline's own triangulation is compared with the model when the pipeline is.
    return checks if name == bundle.manifest.grids.get("grid") else [*checks, check_against_model(bundle, tin)]


def _grid_checks(bundle: Bundle, role: str) -> tuple[GridFile | None, list[Check]]:
    """The file, if it is fit to be given to PROJ, and its checks."""
    export = formats()[role]
    if export.file_format is None:
        return None, []
    try:
        if bundle.step.grid_kind is None:
            raise InputError("This bundle's model has no grid.")
        kind = export.grid_kind(bundle.step.grid_kind)
        file = open_grid(bundle.file(bundle.manifest.grids[role]))
        if file.format in (GridFormat.GTX, GridFormat.XYZ) and kind.is_vertical:
            file = open_grid(file.path, kind=kind)
        if (file.format, file.grid.kind) != (export.file_format, kind):
            raise InputError(f"This bundle needs a {export.file_format} file of the type {kind} here.")
        # `gridforge package` adds these tags, and itself says which it lacks.
        return file, check_grid_file(replace(file, missing_tags=()), seams=_seams(bundle))
    except InputError as error:
        return None, [unreadable(error)]


def _seams(bundle: Bundle) -> Seams:
    files = bundle.manifest.files
    extent = read_extent(bundle.file(EXTENT_FILE)) if EXTENT_FILE in files else None
    return Seams(has_steps=ZONES_FILE in files or bundle.manifest.kind == MERGED, extent=extent)


def _form_checks(
    bundle: Bundle, grids: dict[str, GridFile], marks: BundlePoints | None, gate: Gate | None
) -> list[Check]:
    with opened_form(bundle, "pipeline", grids.get("grid")) as pipeline:
        checks = [check_agreement(bundle, pipeline)]
        agrees = checks[0].status is not Status.FAIL
        copies = [role for role, each in formats().items() if each.copies_heights and "grid" in grids]

        def other(role: str) -> list[Check]:
            if role == "corrector":
                return [check_corrector(bundle, grids[role].grid)] if bundle.follows_model else []
            if role in copies:
                return [check_copy(bundle, role, grids[role].grid, grids["grid"].grid)]
            with opened_form(bundle, role, grids.get(role if role in grids else "grid")) as form:
                return [check_agreement(bundle, form, pipeline if agrees and role in grids else None)]

        for role in ("wkt", *(role for role in grids if role in (*whole_grids(bundle), *copies, "corrector"))):
            name = f"agreement ({bundle.manifest.grids.get(role, f'{bundle.name}.wkt')})"
            checks += _attempt(name, bundle, partial(other, role))
        if agrees and OPERATION_FILE in bundle.manifest.files and not bundle.steps:
            checks += _attempt(f"agreement ({OPERATION_FILE})", bundle, partial(other, "step"))
        if marks is not None:
            score = partial(check_bundle_points, bundle, pipeline, marks, gate, blame_grid=not agrees)
            checks += _attempt("accuracy", bundle, score)
    return checks


def _without_folder(check: Check, folder: Path) -> Check:
    """The subject names the bundle, and a zip's folder is a temporary one."""
    message = check.message.replace(f"{folder}{os.sep}", "").replace(str(folder), "The bundle")
    return replace(check, message=message)
