"""A copy of a bundle under its published name and tags, which is itself a bundle."""

import mmap
import re
import shutil
from dataclasses import replace
from pathlib import Path

from gridforge.bundle import Bundle, open_bundle
from gridforge.bundle.manifest import is_plain_name, write_json
from gridforge.bundle.writing import checksums_in, write_forms
from gridforge.distribution.documents import document_names
from gridforge.distribution.publication import Publication
from gridforge.errors import InputError
from gridforge.export.formats import formats
from gridforge.export.formats.folded import folded_grid
from gridforge.grid import Grid, write_grid
from gridforge.grid.reading import loaded, open_grid
from gridforge.grid.triangulation import is_triangulation, read_triangulation, write_triangulation
from gridforge.report.html.page import checksums
from gridforge.report.html.published import published_page
from gridforge.validate.forms import read_operation

_DATES = {
    ".gsb": (rb"CREATED .{8}UPDATED .{8}", "CREATED %Y%m%dUPDATED %Y%m%d"),
    ".isg": (rb"(?<=\ncreation date  = )[ /\d-]{11}", " %d/%m/%Y"),
}
"""Where headers hold a date, and its form. These files are changed in place, so that no value is rounded again."""


def missing_folds(bundle: Bundle) -> tuple[str, ...]:
    """PROJ-data and EPSG list grids that are a whole transformation, which a distortion grid is not."""
    grids = bundle.manifest.grids
    wanted = ("ntv2", "folded") if bundle.step.folds and "grid" in grids else ()
    return tuple(form for form in wanted if form not in grids)


def stage(bundle: Bundle, folder: Path, name: str, publication: Publication, folds: tuple[str, ...]) -> Bundle:
    """Write the copy into a new `folder`, with grids in the formats `folds` added."""
    manifest = bundle.manifest
    renamed = {old: name + old.removeprefix(bundle.name) for old in (*manifest.grids.values(), f"{bundle.name}.wkt")}
    if not all(map(is_plain_name, renamed.values())):
        raise InputError(f"{name} is too long or odd for a file name. Build the bundle with a plainer --name.")
    # The WKT is written anew from the manifest, so an edit of the manifest must show before that.
    read_operation(bundle)
    folder.mkdir()
    grids = {role: renamed[old] for role, old in manifest.grids.items()}
    for old in manifest.grids.values():
        _publish_grid(bundle.file(old), folder / renamed[old], name, publication)
    for role in folds:
        assert bundle.grid is not None
        grids[role] = name + formats()[role].ending
        write_grid(_tagged(folded_grid(bundle.step, bundle.grid), publication), folder / grids[role])
    pipeline, area = _with_names(bundle.bare_pipeline, renamed), publication.area_of_use
    write_forms(folder, replace(bundle.operation, name=name, pipeline=pipeline, area_of_use=area))
    changes = {"name": name, "area_of_use": area, "pipeline": pipeline, "files": grids}
    report = {**bundle.report, **changes, "publication": publication.to_dict()}
    write_json(folder / "report.json", report)
    for other in manifest.files.keys() - {*renamed, *document_names(bundle.name), "pipeline.proj", "report.json"}:
        shutil.copyfile(bundle.file(other), folder / other)
    if (page := folder / "report.html").is_file():
        text = _with_names(page.read_bytes().decode(errors="replace").replace("\r\n", "\n"), renamed)
        listed = checksums(folder, ["pipeline.proj", *grids.values()])
        page.write_bytes(published_page(text, report, listed, manifest.area_of_use).encode())
    staged = replace(manifest, name=name, area_of_use=area, grids=grids, files=checksums_in(folder), publication=None)
    staged.write(folder)
    return open_bundle(folder)


def _publish_grid(origin: Path, path: Path, name: str, publication: Publication) -> None:
    """A copy with the same values, and as much of the publication as its format holds."""
    if path.suffix == ".tif":
        write_grid(_tagged(loaded(open_grid(origin).grid), publication), path)
    elif is_triangulation(path):
        tin = read_triangulation(origin)
        write_triangulation(replace(tin, metadata={**tin.metadata, "name": name, **publication.tin_keys}), path)
    else:
        shutil.copyfile(origin, path)
        if publication.time and path.suffix in _DATES:
            pattern, form = _DATES[path.suffix]
            with path.open("r+b") as file, mmap.mmap(file.fileno(), 0) as content:
                for start, end in [found.span() for found in re.finditer(pattern, content, re.DOTALL)]:
                    content[start:end] = publication.time.strftime(form).encode()


def _tagged(grid: Grid, publication: Publication) -> Grid:
    return replace(grid, metadata={**grid.metadata, **publication.tags})


def _with_names(text: str, renamed: dict[str, str]) -> str:
    names = "|".join(map(re.escape, renamed))
    return re.sub(rf"(?<![\w.-])(?:{names})(?!\w)", lambda match: renamed[match[0]], text)
