"""A package of one grid that has no bundle, such as another agency's velocity grid."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from gridforge._support.arrays import Floats
from gridforge.bundle.checksums import LIST_NAME, list_text
from gridforge.bundle.writing import checksums_in
from gridforge.distribution.documents import filled
from gridforge.distribution.examples import around, failing_points, on_the_earth
from gridforge.distribution.gie import grid_gie_text
from gridforge.distribution.point_table import point_table
from gridforge.distribution.proj_data import LICENCES_NAME, grid_sql, licence_table
from gridforge.distribution.publication import Publication
from gridforge.errors import InputError
from gridforge.geodesy.crs import DEGREES_TO_RADIANS, pipeline_text
from gridforge.grid import Grid, describe, write_grid
from gridforge.grid.bands import KIND_WORDS
from gridforge.grid.formats.common import GridFile
from gridforge.grid.reading import loaded
from gridforge.operation.grid_file import is_applicable, sample_points
from gridforge.tables.writing import Column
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
    lattice = around(grid.bounds)
    failing = failing_points(stock, on_the_earth(lattice) if grid.is_geographic else lattice)
    texts = {
        "README.txt": filled("grid.txt", facts),
        f"{name}.gie": grid_gie_text(name, steps, points[chosen], moved[chosen], failing),
        f"{name}_test_points.csv": point_table(
            _columns("source", np.vstack([points[chosen], failing]), grid),
            _columns("target", moved[chosen], grid),
            len(failing),
            pipeline_text([DEGREES_TO_RADIANS, *steps] if grid.is_geographic else steps),
            [path],
        ),
        LICENCES_NAME: licence_table(path.name, publication),
        f"{name}.sql": grid_sql(path.name, grid.kind, path.name),
    }
    for document, text in texts.items():
        (folder / document).write_bytes(text.encode())
    (folder / LIST_NAME).write_bytes(list_text(checksums_in(folder)).encode())
    return path


def _columns(side: str, points: Floats, grid: Grid) -> list[Column]:
    plan = {"lon": 10, "lat": 10} if grid.is_geographic else {"east": 5, "north": 5}
    decimals = plan | {"height": 5}
    return [Column(f"{side}_{name}", points[:, axis], decimals[name]) for axis, name in enumerate(decimals)]
