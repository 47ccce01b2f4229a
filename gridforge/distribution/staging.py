"""A copy of a bundle under its published name and tags, which is itself a bundle."""

import re
import shutil
from dataclasses import replace
from pathlib import Path

from gridforge.bundle import Bundle, open_bundle
from gridforge.bundle.manifest import LARGEST_TEXT, is_plain_name, write_json
from gridforge.bundle.writing import checksums_in, write_forms
from gridforge.distribution.documents import document_names
from gridforge.distribution.publication import Publication
from gridforge.errors import InputError
from gridforge.export.formats import formats
from gridforge.export.formats.folded import folded_grid
from gridforge.grid import Grid, write_grid
from gridforge.grid.reading import loaded, open_grid
from gridforge.validate.forms import read_operation


def missing_folds(bundle: Bundle) -> tuple[str, ...]:
    """PROJ-data and EPSG list grids that are a whole transformation, which a distortion grid is not."""
    grids = bundle.manifest.grids
    wanted = ("ntv2", "folded") if bundle.step.folds and "grid" in grids else ()
    return tuple(form for form in wanted if form not in grids)


def stage(bundle: Bundle, folder: Path, publication: Publication, folds: tuple[str, ...]) -> Bundle:
    """Write the copy into a new `folder`, with grids in the formats `folds` added."""
    manifest, name = bundle.manifest, publication.name_for(bundle)
    renamed = {old: name + old.removeprefix(bundle.name) for old in (*manifest.grids.values(), f"{bundle.name}.wkt")}
    if not all(map(is_plain_name, renamed.values())):
        raise InputError(f"{name} is too long or odd for a file name. Build the bundle with a plainer --name.")
    # The WKT is written anew from the manifest, so an edit of the manifest must show before that.
    read_operation(bundle)
    folder.mkdir()
    grids = {role: renamed[old] for role, old in manifest.grids.items()}
    for old in manifest.grids.values():
        if old.endswith(".tif"):
            write_grid(_tagged(loaded(open_grid(bundle.file(old)).grid), publication), folder / renamed[old])
        else:
            shutil.copyfile(bundle.file(old), folder / renamed[old])
    for role in folds:
        assert bundle.grid is not None
        grids[role] = name + formats()[role].ending
        write_grid(_tagged(folded_grid(bundle.step, bundle.grid), publication), folder / grids[role])
    pipeline, area = _with_names(bundle.bare_pipeline, renamed), publication.area_of_use
    write_forms(folder, replace(bundle.operation, name=name, pipeline=pipeline, area_of_use=area))
    changes = {"name": name, "area_of_use": area, "pipeline": pipeline, "files": grids}
    write_json(folder / "report.json", {**bundle.report, **changes})
    for other in manifest.files.keys() - {*renamed, *document_names(bundle.name), "pipeline.proj", "report.json"}:
        _copy(bundle.file(other), folder / other, renamed)
    staged = replace(manifest, name=name, area_of_use=area, grids=grids, files=checksums_in(folder), publication=None)
    staged.write(folder)
    return open_bundle(folder)


def _tagged(grid: Grid, publication: Publication) -> Grid:
    return replace(grid, metadata={**grid.metadata, **publication.tags})


def _with_names(text: str, renamed: dict[str, str]) -> str:
    names = "|".join(map(re.escape, renamed))
    return re.sub(rf"(?<![\w.-])(?:{names})(?!\w)", lambda match: renamed[match[0]], text)


def _copy(path: Path, destination: Path, renamed: dict[str, str]) -> None:
    if path.suffix == ".html" and path.stat().st_size <= LARGEST_TEXT:
        text = _with_names(path.read_bytes().decode(errors="surrogateescape"), renamed)
        destination.write_bytes(text.encode(errors="surrogateescape"))
    else:
        shutil.copyfile(path, destination)
