"""Running a recipe."""

from dataclasses import replace
from pathlib import Path

from gridforge._support.output import FilePath
from gridforge.bundle import Bundle
from gridforge.errors import GridforgeError
from gridforge.errors.spelling import RECIPE
from gridforge.jobs.commands import ADJUST, COMPOSE, GEOID, MERGE
from gridforge.jobs.composing import run_composition
from gridforge.jobs.fit_job import FitJob
from gridforge.jobs.recipe import read_recipe
lazy from gridforge.jobs.geoid.job import GeoidJob
lazy from gridforge.jobs.network_job import NetworkJob
lazy from gridforge.jobs.seams.merging import run_merge
lazy from gridforge.network import Adjustment


def build(recipe: FilePath, out: FilePath | None = None) -> Bundle | Adjustment:
    """Run a recipe, as `gridforge build` does.

    Parameters
    ----------
    recipe
        A TOML file.
    out
        The folder to write. The default is the recipe's own `out`, or else a folder in the working directory that is
        named after the recipe.

    Returns
    -------
    Bundle or Adjustment
        A bundle for a fit, and an adjustment for a network.

    Examples
    --------
    >>> import gridforge
    >>> gridforge.build("pipelines/victoria.toml", "victoria").name
    'victoria'
    """
    return run_recipe(Path(recipe), out)[0]


def build_network(recipe: FilePath, out: FilePath | None = None) -> tuple[Adjustment, Path]:
    """Run a network's recipe, which need not name its command.

    Parameters
    ----------
    recipe, out
        As for `build`.

    Returns
    -------
    tuple
        The adjustment, and the folder that was written.
    """
    job = NetworkJob.from_files([recipe], out=out)
    folder = job.out or Path(Path(recipe).stem)
    return replace(job, out=folder).run(), folder


def run_recipe(path: Path, out: FilePath | None) -> tuple[Bundle | Adjustment, Path]:
    """The result, and the folder that was written."""
    try:
        command, values = read_recipe(path)
        folder = Path(out or values.get("out") or path.stem)
        if command.name == ADJUST:
            return NetworkJob.of(command, {"name": path.stem} | values | {"out": folder}, str(path)).run(), folder
        if command.name == COMPOSE:
            return run_composition(*command.parse(values | {"out": folder}, str(path))), folder
        if command.name == MERGE:
            return run_merge(*command.parse(values | {"out": folder}, str(path))), folder
        job = GeoidJob if command.name == GEOID else FitJob
        return job.of(command, values | {"out": folder}, str(path)).run(), folder
    except GridforgeError as error:
        error.spelling = RECIPE
        raise
