"""`package`: from a bundle to a zip that is the same, byte for byte, whenever it is made."""

import datetime
import os
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from gridforge._support.output import replacing_file, sha256
from gridforge._support.wording import listed
from gridforge.bundle import Bundle
from gridforge.bundle.archive import is_archive, write_zip
from gridforge.bundle.checksums import LIST_NAME, list_text
from gridforge.bundle.manifest import FILE_NAME, blaming
from gridforge.bundle.subjects import is_bare_grid, opened_bundle, refuse_labels
from gridforge.bundle.writing import checksums_in
from gridforge.distribution.bare_grid import stage_grid
from gridforge.distribution.documents import documents, ntv2_cautions
from gridforge.distribution.publication import Publication
from gridforge.distribution.staging import missing_folds, stage
from gridforge.distribution.withholding import without_marks
from gridforge.errors import CheckError, InputError
from gridforge.grid import convert
from gridforge.grid.formats.common import GridFile
from gridforge.grid.reading import open_grid
from gridforge.grid.triangulation import is_triangulation
from gridforge.jobs.unfitted import write_unfitted
from gridforge.operation.value import Operation
from gridforge.proj.grid_paths import plain_name
from gridforge.settings.grids import GridSettings
from gridforge.validate import Status, Validation, validate_bundle, validate_grid
from gridforge.validate.integrity import check_checksums


@dataclass(frozen=True)
class Package:
    """A zip that `package` wrote."""

    path: Path
    name: str
    """That of the bundle inside: with an agency, AGENCY_NAME."""
    files: tuple[str, ...]
    sha256: str
    """Of the zip."""
    warnings: tuple[str, ...]


def package(
    bundle: Bundle | str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    agency: str | None = None,
    licence: str | None = None,
    copyright: str | None = None,
    area_of_use: str | None = None,
    date: datetime.date | str | None = None,
    version: str | None = None,
    fold: bool = True,
    marks: bool = True,
    source: Any = None,
    target: Any = None,
    kind: str | None = None,
    unit: str | None = None,
) -> Package:
    """Make a zip that an agency can publish, as `gridforge package` does.

    It holds the bundle, a README, test points, checksums, and what PROJ-data and the EPSG Dataset ask for.

    Parameters
    ----------
    bundle
        A bundle, or the path of its folder or zip. A grid's file is packaged by itself, as a GeoTIFF, and a
        triangulation as a bundle.
    out
        The zip to write. By default it goes beside the bundle.
    agency
        The publisher's code in PROJ-data, such as au_icsm. It leads the files' names.
    licence
        The terms of use, such as CC-BY-4.0.
    copyright
        The owner.
    area_of_use
        The area's name, in place of the bundle's.
    date
        The date of publication, as YYYY-MM-DD. With none, no date is written.
    version
        The publisher's own name for this edition, such as 2.0.
    fold
        Whether a horizontal bundle gains an NTv2 file and a GeoTIFF that have the Helmert folded in.
    marks
        False leaves out the marks, with the fitted model and all of the report that shows them.
    source, target, kind, unit
        For a bare grid, what its file does not say: its CRSs, what it holds, and the unit of its stored heights.

    Returns
    -------
    Package
        The zip's path and contents, and what it still lacks for PROJ-data.

    Raises
    ------
    CheckError
        If the bundle does not validate. Nothing is written then.

    Examples
    --------
    >>> import gridforge
    >>> bundle = gridforge.horizontal("pipelines/victoria.csv", 4326, 4202, "helmert", collocation=False)
    >>> "README.txt" in gridforge.package(bundle, "helmert.zip", licence="CC-BY-4.0").files
    True
    """
    given = {"agency": agency, "licence": licence, "copyright": copyright, "area_of_use": area_of_use, "date": date}
    given["version"] = version
    labels = GridSettings.from_options({"source": source, "target": target, "kind": kind, "unit": unit}).labels
    if not isinstance(bundle, Bundle) and is_bare_grid(bundle):
        if is_triangulation(Path(bundle)):
            return _package_triangulation(Path(bundle), out, given, labels, marks=marks)
        return _package_grid(Path(bundle), out, Publication.stated(given), labels)
    with opened_bundle(bundle) as opened:
        refuse_labels(labels)
        return _package(opened, out, given, fold=fold, marks=marks)


def _package(
    bundle: Bundle, out: str | os.PathLike[str] | None, given: Mapping[str, object], *, fold: bool, marks: bool
) -> Package:
    origin = bundle.archive or bundle.path
    _require_passed(Validation("", (check_checksums(bundle),)), origin)
    publication = Publication.of(bundle, given)
    path = origin.parent / f"{publication.name_for(bundle)}.zip" if out is None else Path(out)
    _require_free(path, bundle)
    with tempfile.TemporaryDirectory(prefix="gridforge-", ignore_cleanup_errors=True) as scratch, blaming(origin):
        name, left_out = publication.name_for(bundle), list[str]()
        if not marks:
            # The copy has no model to be held against.
            _require_passed(validate_bundle(bundle), origin)
            bundle, left_out = without_marks(bundle, Path(scratch))
        staged, validation, warnings = _validated_copy(bundle, Path(scratch), name, publication, fold=fold)
        _require_passed(validation, origin)
        _complete(staged, publication, documents(staged, publication, validation))
        warnings += ntv2_cautions(staged, remedy="For proj4js, build the bundle with --no-subgrids.")
        files = _write_zip(staged.path, path, publication.time)
    warnings += left_out + _findings(validation, Status.WARNING)
    if flags := publication.missing_flags:
        warnings.append(f"The package is usable as it is. To offer it to PROJ-data, also give {listed(flags)}.")
    return Package(path, staged.name, files, sha256(path), tuple(warnings))


def _package_grid(
    origin: Path, out: str | os.PathLike[str] | None, publication: Publication, labels: dict[str, Any]
) -> Package:
    name, agency = plain_name(origin.stem) or "grid", publication.agency
    name = f"{agency}_{name.removeprefix(f'{agency}_')}" if agency else name
    path = origin.parent / f"{name}.zip" if out is None else Path(out)
    _require_zip(path)
    with tempfile.TemporaryDirectory(prefix="gridforge-", ignore_cleanup_errors=True) as scratch:
        (folder := Path(scratch, "package")).mkdir()
        file, warnings = _labelled(origin, labels, Path(scratch, "labelled.tif"))
        validation = validate_grid(stage_grid(file, folder, name, publication))
        _require_passed(validation, origin)
        files = _write_zip(folder, path, publication.time)
    return Package(path, name, files, sha256(path), (*warnings, *_findings(validation, Status.WARNING)))


def _package_triangulation(
    origin: Path,
    out: str | os.PathLike[str] | None,
    given: Mapping[str, object],
    labels: dict[str, Any],
    *,
    marks: bool,
) -> Package:
    """It has no tags to hold the publication, so it goes as a bundle."""
    operation = Operation.from_grid(origin, **labels)
    with tempfile.TemporaryDirectory(prefix="gridforge-", ignore_cleanup_errors=True) as scratch:
        bundle = write_unfitted(operation, Path(scratch, origin.name), {}, {origin.name: sha256(origin)})
        beside = origin.parent / f"{Publication.of(bundle, given).name_for(bundle)}.zip"
        return _package(bundle, out or beside, given, fold=False, marks=marks)


def _labelled(origin: Path, labels: dict[str, Any], copy: Path) -> tuple[GridFile, tuple[str, ...]]:
    """The grid with what the user says of it, and warnings. Its operation refuses labels that do not fit it."""
    if not labels:
        file = open_grid(origin)
        if file.grid.kind.is_vertical and not file.kind_is_stated:
            return file, ("It is tagged as a geoid. For offsets between height systems, give --kind vertical.",)
        return file, ()
    operation = Operation.from_grid(origin, assume=True, **labels)
    crss = {f"{side}_crs": getattr(operation, side).crs for side in ("source", "target") if side in labels}
    convert(origin, copy, kind=operation.step.grid_kind, unit=labels.get("unit"), **crss)
    return open_grid(copy), operation.warnings


def _require_free(path: Path, bundle: Bundle) -> None:
    if path.resolve() in bundle.operation.store.inputs:
        raise InputError(f"{path} is what is being packaged. Give another file with --out.")
    _require_zip(path)


def _require_zip(path: Path) -> None:
    if path.is_file() and path.stat().st_size and not is_archive(path):
        raise InputError(f"{path} is there already, and is not a zip. Give another file with --out.")


def _validated_copy(
    bundle: Bundle, scratch: Path, name: str, publication: Publication, *, fold: bool
) -> tuple[Bundle, Validation, list[str]]:
    folds = missing_folds(bundle) if fold else ()
    staged = stage(bundle, scratch / "folded", name, publication, folds)
    validation = validate_bundle(staged)
    if validation.passed or not folds:
        return staged, validation, []
    # Folded grids are an extra, and cannot hold every shift: a very large one exceeds their precision.
    warning = f"Grids with the Helmert folded in are left out. {_findings(validation, Status.FAIL)[0]}"
    staged = stage(bundle, scratch / "plain", name, publication, ())
    return staged, validate_bundle(staged), [warning]


def _findings(validation: Validation, status: Status) -> list[str]:
    """The first of each check. Grids that hold the same values have the same findings, which are given once."""
    first: dict[str, str] = {}
    for check in validation.checks:
        if check.status is status:
            line = check.message.partition("\n")[0]
            first.setdefault(check.name.partition(" (")[0], f"{check.name}: {line}")
    return list(first.values())


def _require_passed(validation: Validation, origin: Path) -> None:
    if not validation.passed:
        raise CheckError(
            f"{origin} is not fit to publish, so nothing was written. {_findings(validation, Status.FAIL)[0]} "
            "`gridforge validate` shows every check."
        )


def _complete(staged: Bundle, publication: Publication, texts: dict[str, str]) -> None:
    folder = staged.path
    for name, text in texts.items():
        (folder / name).write_bytes(text.encode())
    (folder / FILE_NAME).unlink()
    files = checksums_in(folder)
    replace(staged.manifest, files=files, publication=publication.to_dict()).write(folder)
    (folder / LIST_NAME).write_bytes(list_text(files | {FILE_NAME: sha256(folder / FILE_NAME)}).encode())


def _write_zip(folder: Path, path: Path, time: datetime.datetime | None) -> tuple[str, ...]:
    files = {file.name: file for file in folder.iterdir()}
    with replacing_file(path) as scratch:
        write_zip(files, scratch, time)
    return tuple(sorted(files))
