"""Pipeline strings that name grids, and transformers made from them."""

import re
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import reduce
from pathlib import Path

from pyproj import Transformer
from pyproj.exceptions import ProjError

from gridforge._support.wording import listed
from gridforge.errors import InputError
from gridforge.geodesy.crs import System, inverted, pipeline_text
from gridforge.proj.grid_paths import is_nameable, path_argument, with_grid_argument

AXIS_SWAP = "+proj=axisswap +order=2,1"


def decimal(value: float, places: int = 10) -> str:
    """A number for a PROJ string, which would read numpy's own text for it as zero."""
    return f"{round(float(value), places) + 0.0:.15g}".replace("e+", "e")


def split_steps(pipeline: str) -> list[str]:
    return [step.strip() for step in pipeline.split(" +step ")[1:]]


def axis_steps(system: System) -> list[str]:
    """The step between x/y order and the CRS's own, if they differ."""
    return [AXIS_SWAP] if system.swaps_axes else []


def in_crs_axis_order(pipeline: str, source: System, target: System) -> str:
    """The same pipeline for coordinates in each CRS's own axis order, such as latitude before longitude."""
    return pipeline_text([*axis_steps(source), *split_steps(pipeline), *axis_steps(target)])


def inverse_pipeline(pipeline: str) -> str:
    """The pipeline that runs the other way. A step left out one way is then left out the other."""
    opposite = {"+omit_fwd": "+omit_inv", "+omit_inv": "+omit_fwd"}
    steps = inverted(split_steps(pipeline))
    return pipeline_text([re.sub(r"\+omit_(fwd|inv)$", lambda found: opposite[found[0]], step) for step in steps])


def steps_at_epoch(steps: list[str], epoch: float) -> list[str]:
    """Steps that act at one epoch both ways, whatever the points' own."""
    fixed = f"+proj=set +v_4={decimal(epoch)}"
    return [fixed, *steps, fixed]


def at_epoch(pipeline: str, epoch: float) -> str:
    """The same pipeline for programs that pass no epoch to PROJ."""
    return pipeline_text(steps_at_epoch(split_steps(pipeline), epoch))


def grid_argument(path: Path) -> str:
    """A full path, as the value of `+grids=`."""
    return path_argument(path.resolve().as_posix())


def with_grid_path(pipeline: str, grid: Path) -> str:
    """The pipeline with the grid's bare name replaced by its full path."""
    return with_grid_argument(pipeline, grid.name, grid_argument(grid)) if grid.name in pipeline else pipeline


@contextmanager
def nameable_copies(files: Sequence[Path]) -> Iterator[list[Path]]:
    """The files themselves, or copies under the same names if a PROJ string cannot hold their folder's."""
    if all(is_nameable(file.resolve().as_posix()) for file in files):
        yield list(files)
        return
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        yield [Path(shutil.copy(file, folder)) for file in files]


@contextmanager
def opened(pipeline: str, grids: Path | Sequence[Path] | None) -> Iterator[Transformer]:
    """A transformer for a pipeline that names its grids by their bare names. PROJ's search path is left alone."""
    given = [grids] if isinstance(grids, Path) else grids or []
    with nameable_copies(given) as files:
        try:
            transformer = Transformer.from_pipeline(reduce(with_grid_path, files, pipeline))
        except ProjError as error:
            cause = str(error).rpartition("Internal Proj Error: ")[2].rstrip(")")
            raise InputError(
                f"PROJ cannot use the pipeline{f' with {listed(given)}' if given else ''}: {cause}. Rebuild the bundle."
            ) from None
        yield transformer
