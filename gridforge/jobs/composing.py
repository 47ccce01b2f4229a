"""Joining bundles into one."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from gridforge._support.output import FilePath, refuse_overwriting, sha256
from gridforge.bundle import Bundle
from gridforge.bundle.manifest import FILE_NAME
from gridforge.bundle.subjects import is_bare_grid, opened_bundle, refuse_labels
from gridforge.bundle.writing import earlier_files, name_from
from gridforge.errors import InputError
from gridforge.jobs.keywords import with_keywords
from gridforge.jobs.unfitted import write_unfitted
from gridforge.operation.grid_sides import UnlabelledGridError
from gridforge.operation.value import Operation
from gridforge.settings.composition import ComposeSettings


@with_keywords({name: each for name, each in ComposeSettings.options().items() if name not in ("bundles", "out")})
def compose(bundles: Sequence[Bundle | FilePath], out: FilePath, **options: Any) -> Bundle:
    """Join bundles into one whose pipeline applies them in turn, as `gridforge compose` does.

    Parameters
    ----------
    bundles
        Bundles, their folders or zips, or grids. Each must start on the datum, in the heights and at the epoch where
        the one before ends. Projections and units are converted in between.
    out
        The folder to write. An earlier bundle there is replaced only once the new one is whole.
    **options

    Returns
    -------
    Bundle
        The bundle that was written. Its sigmas are those of its steps, in quadrature.

    Raises
    ------
    InputError
        If the steps do not meet, or have no area in common.
    CheckError
        If the joined pipeline does not give what the steps do.

    Examples
    --------
    >>> import gridforge
    >>> geoid = gridforge.vertical("pipelines/victoria-heights.csv", 4979, 5711, "geoid", spacing="30min")
    >>> shift = gridforge.horizontal("pipelines/victoria.csv", 4326, 4202, "shift", collocation=False)
    >>> gridforge.compose([geoid, shift], "both").target.label
    'AGD66 + AHD height'
    """
    return run_composition(ComposeSettings.from_options({"bundles": bundles, "out": out, **options}))


def run_composition(settings: ComposeSettings) -> Bundle:
    out, count = settings.out, len(settings.bundles)
    if out is None:
        raise InputError("There is nowhere to write the bundle. Give --out FOLDER.")
    if count < 2:
        raise InputError("Give two bundles or more, in the order in which they apply.")
    if wrong := [number for number in settings.invert if not 1 <= number <= count]:
        raise InputError(f"--invert {wrong[0]} names no bundle. Give a number from 1 to {count}.")
    with ExitStack() as stack:
        grids = _bare_grids(settings)
        refuse_overwriting([out / name for name in earlier_files(out)], [grid.store.origin for grid in grids.values()])
        scratch, bundles = Path(stack.enter_context(TemporaryDirectory(prefix="gridforge-"))), []
        for index, given in enumerate(settings.bundles):
            if grid := grids.get(index):
                origin = grid.store.origin
                given = write_unfitted(grid, scratch / str(index), {}, {origin.name: sha256(origin)})
            bundles.append(stack.enter_context(opened_bundle(given)))
        refuse_overwriting([out / FILE_NAME], [bundle.path / FILE_NAME for bundle in bundles])
        steps = _single_steps(bundles, settings.invert)
        parts = [step.as_step(inverse=inverse) for step, inverse in steps]
        joined = Operation.joined(parts, settings.name or name_from(out))
        joined = replace(
            joined,
            area_of_use=settings.area_of_use or joined.area_of_use,
            warnings=(*(warning for grid in grids.values() for warning in grid.warnings), *joined.warnings),
        )
        recorded = replace(settings, bundles=tuple(bundle.name for bundle in bundles), out=None).to_dict()
        recorded |= {name: str(value) for name, value in settings.labels.items()}
        inputs = {f"{k}: {each.name}": sha256(each.path / FILE_NAME) for k, each in enumerate(bundles, start=1)}
        return write_unfitted(joined, out, recorded, inputs, [step for step, _ in steps])


def _single_steps(bundles: Sequence[Bundle], invert: Sequence[int]) -> list[tuple[Bundle, bool]]:
    """With each composed bundle replaced by its own steps. Each comes with whether it is used backwards."""
    steps: list[tuple[Bundle, bool]] = []
    for number, bundle in enumerate(bundles, start=1):
        own = bundle.steps or ((bundle, False),)
        if number in invert:
            steps += [(step, not inverse) for step, inverse in reversed(own)]
        else:
            steps += own
    return steps


def _bare_grids(settings: ComposeSettings) -> dict[int, Operation]:
    """By their places in the list. The labels are for the only grid, or else for the only one that needs them."""
    paths = {index: each for index, each in enumerate(settings.bundles) if is_bare_grid(each)}
    grids: dict[int, Operation] = {}
    if not paths:
        refuse_labels(settings.labels)
    for index, path in paths.items() if len(paths) > 1 else ():
        with suppress(UnlabelledGridError):
            grids[index] = Operation.from_grid(path, as_geotiff=True)
    unlabelled = [index for index in paths if index not in grids]
    if len(unlabelled) > 1 or (settings.labels and not unlabelled):
        raise InputError(
            f"--source and --target can serve one grid, and {len(unlabelled) or 'none'} of these need them. Give each "
            "grid its CRSs with `gridforge convert`, and then leave the flags out."
        )
    return grids | {
        index: Operation.from_grid(paths[index], as_geotiff=True, **settings.labels) for index in unlabelled
    }
