"""A package of one grid that has no bundle, such as another agency's velocity grid."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from gridforge.bundle.checksums import LIST_NAME, list_text
from gridforge.bundle.writing import checksums_in
from gridforge.distribution.documents import filled
from gridforge.distribution.gie import grid_gie_text
from gridforge.distribution.publication import Publication
from gridforge.errors import InputError
from gridforge.grid import describe, write_grid
from gridforge.grid.bands import KIND_WORDS
from gridforge.grid.formats.common import GridFile
from gridforge.grid.reading import loaded
from gridforge.operation.grid_file import is_applicable, sample_points
from gridforge.validate.stock import StockGrid

_TEST_POINTS = 12


def stage_grid(file: GridFile, folder: Path, name: str, publication: Publication) -> Path:
    """Write the grid as a tagged GeoTIFF, with a README, test points and checksums. Returns the GeoTIFF's path."""
    if not is_applicable(file.grid):
        raise InputError(f"{file.path} holds {KIND_WORDS[file.grid.kind]}, which PROJ cannot apply. Give another grid.")
    grid = loaded(file.grid)
    # The terms that the grid came with stand, unless others are given.
    tags = {key: text for key, text in publication.tags.items() if text}
    if not (publication.licence or publication.copyright) and "TIFFTAG_COPYRIGHT" in grid.metadata:
        del tags["TIFFTAG_COPYRIGHT"]
    grid = replace(grid, metadata={**grid.metadata, **tags})
    write_grid(grid, path := folder / f"{name}.tif")
    stock = StockGrid(grid, path, subtracts=file.is_subtracted())
    points = sample_points(grid)
    moved = stock(points)
    usable = np.flatnonzero(np.isfinite(moved).all(axis=1))
    chosen = usable[:: max(len(usable) // _TEST_POINTS, 1)][:_TEST_POINTS]
    steps = [step.replace(f'"{path}"', path.name) for step in stock.steps]
    facts = {
        "name": name,
        "description": replace(describe(path), path=path.name).to_text(),
        "publication": publication,
        "steps": steps,
        "in_degrees": grid.is_geographic,
        "is_velocity": any("+proj=deformation" in step for step in steps),
    }
    texts = {
        "README.txt": filled("grid.txt", facts),
        f"{name}.gie": grid_gie_text(name, steps, points[chosen], moved[chosen]),
    }
    for document, text in texts.items():
        (folder / document).write_bytes(text.encode())
    (folder / LIST_NAME).write_bytes(list_text(checksums_in(folder)).encode())
    return path
