"""Lines to paste into pyproj, GDAL and QGIS. None names a folder, so they work wherever the bundle is copied."""

import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
from pyproj import CRS

from gridforge._support.arrays import Floats
from gridforge.geodesy.crs import CrsKind, System, apply_transformer, crs_text
from gridforge.operation.step import Step
from gridforge.operation.terms import Heights
from gridforge.proj.codes import short_text
from gridforge.proj.pipeline import at_epoch, in_crs_axis_order, opened

_CODE = re.compile(r"(\w+):\w+", re.ASCII)
_EXAMPLE_YEARS = 5
_PLAIN_IN_ANY_SHELL = re.compile(r"[\w +=:.,/-]+")


@dataclass(frozen=True)
class Snippets:
    """What `usage.html` needs. Python literals and shell words come quoted."""

    grids: list[str]
    given: str
    """An example point, and `expected` where PROJ sends it."""
    expected: str
    source_axes: str
    target_axes: str
    epoch: float | None
    """That of the example, if the model needs one. For GDAL and QGIS it is written into the pipeline."""
    epoch_warning: str | None
    gdal_options: str
    needs_heights: bool
    warps_rasters: bool
    in_qgis_project: bool
    """Whether a QGIS project can hold the operation. It skips one between equal CRSs, and ignores heights."""
    qgis_source: str
    qgis_target: str

    @classmethod
    def of(cls, step: Step, pipeline: str, grids: Sequence[Path], inside: Floats) -> Self:
        """`inside` are (n, 3) source coordinates at which the pipeline is known to work."""
        source, target = step.source, step.target
        middle = inside[np.linalg.norm(inside[:, :2] - np.median(inside[:, :2], axis=0), axis=1).argmin()]
        given = [round(value, places) for value, places in zip(middle[:3].tolist(), _places(source, 7, 2), strict=True)]
        epoch = None if step.reference_epoch is None else round(step.reference_epoch + _EXAMPLE_YEARS, 1)
        given += [] if epoch is None else [epoch]
        with opened(pipeline, grids) as transformer:
            result = apply_transformer(transformer, np.array([given]))[0, :3]
        pipeline = pipeline if epoch is None else at_epoch(pipeline, epoch)
        beside = (
            in_crs_axis_order(pipeline, source, target).replace("+grids=", "+grids=./").replace("+file=", "+file=./")
        )
        words = {"-s_srs": short_text(source.crs), "-t_srs": short_text(target.crs), "-ct": beside}
        kinds = {source.kind, target.kind}
        return cls(
            grids=[grid.name for grid in grids],
            given=", ".join(f"{value:z.15g}" for value in given),
            expected=", ".join(f"{value:z.{n}f}" for value, n in zip(result, _places(target, 9, 4), strict=True)),
            source_axes=", ".join(source.column_names if epoch is None else [*source.column_names, "epoch"]),
            epoch=epoch,
            epoch_warning=step.epoch_warning,
            target_axes=", ".join(target.column_names),
            gdal_options=" ".join(f"{option} {_shell_word(value)}" for option, value in words.items()),
            needs_heights=step.heights is Heights.ALONE,
            warps_rasters=step.heights is not Heights.ALONE and CrsKind.GEOCENTRIC not in kinds,
            in_qgis_project=step.heights is not Heights.ALONE
            and kinds <= {CrsKind.GEOGRAPHIC, CrsKind.PROJECTED}
            and not source.horizontal.to_2d().equals(target.horizontal.to_2d(), ignore_axis_order=True),
            qgis_source=_qgis_crs(source.horizontal),
            qgis_target=_qgis_crs(target.horizontal),
        )


def _places(system: System, of_degrees: int, of_metres: int) -> tuple[int, int, int]:
    plan = of_degrees if system.kind is CrsKind.GEOGRAPHIC else of_metres
    return plan, plan, of_metres


def _shell_word(text: str) -> str:
    """Double quotes serve Windows too, but only single ones keep WKT's names from a POSIX shell."""
    if not _PLAIN_IN_ANY_SHELL.fullmatch(text):
        return shlex.quote(text)
    return f'"{text}"' if " " in text else text


def _qgis_crs(crs: CRS) -> str:
    text = crs_text(crs)
    return f'"{text}"' if _CODE.fullmatch(text) else repr(f"WKT:{text}")
