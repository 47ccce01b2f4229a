"""Writing an operation as a bundle, whatever made it."""

import json
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from gridforge import __version__
from gridforge._support.output import read_back, replacing_folder, require_replaceable, settle, sha256
from gridforge.bundle.archive import write_zip
from gridforge.bundle.checksums import LIST_NAME
from gridforge.bundle.manifest import FILE_NAME, LATEST_VERSION, Manifest, file_in, read_json, write_json
from gridforge.bundle.operation_file import OPERATION_FILE, write_operation_file
from gridforge.bundle.reading import Bundle
from gridforge.errors import InputError
from gridforge.geodesy.crs import crs_text
from gridforge.operation.value import Operation
from gridforge.proj.grid_paths import plain_name
from gridforge.proj.operation import operation_wkt

_FIXED_NAMES = (FILE_NAME, OPERATION_FILE, "pipeline.proj", "report.json", "model.json", "model.npz", "residuals.csv")


@contextmanager
def replacing_bundle(out: Path) -> Iterator[Path]:
    """Yield a folder to write a bundle in. It takes the place of the one in `out` once it has been read back."""
    with replacing_folder(out, FILE_NAME, earlier_files) as folder:
        yield folder
        read_back(lambda: _files_read(folder), len(list(folder.iterdir())), "files")


def _files_read(folder: Path) -> int:
    """The manifest's checksums have just been taken from the disk."""
    files = Manifest.read(folder).files
    for name in files:
        if name.endswith(".json"):
            json.loads((folder / name).read_bytes())
    return len(files) + 1


def earlier_files(out: Path) -> frozenset[str]:
    """The files of the bundle that is in `out` now, even a damaged one. Raises InputError if something else is."""
    settle(out)
    with suppress(InputError, KeyError, TypeError):
        manifest = read_json(out / FILE_NAME)
        if manifest["gridforge_version"]:
            return frozenset([*manifest["files"], FILE_NAME])
    with suppress(InputError, KeyError, TypeError, AttributeError):
        report = read_json(out / "report.json")
        if report["gridforge_version"] and report["pipeline"]:
            return frozenset([*report["files"].values(), f"{report['name']}.wkt", *_FIXED_NAMES])
    require_replaceable(out, FILE_NAME)
    if (out / FILE_NAME).exists():
        raise InputError(
            f"{out} holds a {FILE_NAME} that is damaged, or is not a bundle's. Delete the folder, or give another."
        )
    return frozenset()


def write_forms(folder: Path, operation: Operation) -> None:
    """pipeline.proj and NAME.wkt."""
    texts = {"pipeline.proj": operation.pipeline, f"{operation.name}.wkt": operation_wkt(operation.to_projjson())}
    for file, text in texts.items():
        (folder / file).write_text(text + "\n", encoding="utf-8", newline="\n")


def write_operation(folder: Path, operation: Operation, report: Mapping[str, Any]) -> None:
    """What every bundle holds, except the page of its report and its manifest. Its grids may be there already."""
    for name in operation.files.values():
        if not (folder / name).exists():
            shutil.copyfile(operation.store.file(name), folder / name)
    write_forms(folder, operation)
    write_operation_file(folder, operation)
    write_json(folder / "report.json", report)


def write_manifest(folder: Path, operation: Operation, settings: Mapping[str, Any], inputs: Mapping[str, str]) -> None:
    """It comes last, since it lists the other files. `inputs` are the checksums of what the bundle was made from."""
    Manifest(
        format_version=LATEST_VERSION,
        gridforge_version=__version__,
        name=operation.name,
        kind=operation.kind,
        source=crs_text(operation.source.crs),
        target=crs_text(operation.target.crs),
        source_epoch=operation.source.epoch,
        target_epoch=operation.target.epoch,
        bounds=operation.bounds,
        area_of_use=operation.area_of_use,
        accuracy_m=operation.accuracy_m,
        formula=operation.formula,
        grids=operation.files,
        settings=settings,
        inputs=inputs,
        files=checksums_in(folder),
    ).write(folder)


def checksums_in(folder: Path) -> dict[str, str]:
    return {name: sha256(folder / name) for name in sorted(path.name for path in folder.iterdir())}


def pack(bundle: Bundle, path: Path) -> None:
    """A step stays a whole bundle, for its sigmas and its report. Its files are checked as they are packed."""
    files = {name: bundle.file(name) for name in (FILE_NAME, *bundle.manifest.files)}
    if bundle.manifest.publication is not None:
        files[LIST_NAME] = file_in(bundle.path, LIST_NAME)
    write_zip(files, path)


def name_from(out: Path) -> str:
    return plain_name(out.resolve().name) or "transformation"
