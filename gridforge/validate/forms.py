"""The forms in which a bundle exports its model, each as stock pyproj applies it."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from pathlib import Path

import numpy as np
from pyproj import CRS, Transformer
from pyproj.crs.coordinate_operation import CoordinateOperation  # type: ignore[attr-defined]
from pyproj.exceptions import ProjError

from gridforge._support.arrays import Floats
from gridforge.bundle import Bundle
from gridforge.bundle.manifest import FILE_NAME, damaged, read_text
from gridforge.bundle.operation_file import OPERATION_FILE
from gridforge.bundle.pipeline_check import plain_pipeline
from gridforge.export.formats import formats
from gridforge.geodesy.crs import System, apply_transformer, pipeline_text, unbound
from gridforge.grid.formats.common import GridFile
from gridforge.operation.ordering import nearby_together
from gridforge.operation.sides import from_common, to_common
from gridforge.proj.pipeline import grid_argument, nameable_copies, with_grid_path
from gridforge.validate.stock import StockGrid, path_for_proj

_METHOD_NAME = "PROJ-based operation method: "
_METHOD = re.compile(rf'(?<=METHOD\["{_METHOD_NAME})[^"]*(?="\])')


@dataclass(frozen=True, eq=False)
class ExportedForm:
    """One export of a model. Called on (n, 3) points, it takes and gives the coordinates of `to_common`."""

    file: str
    source: System
    target: System
    pipeline: str
    """With the grid by its bare name."""
    stock: StockGrid | None
    """That grid by itself."""
    wkt: str | None = None
    """The operation that holds the pipeline, which then takes each CRS's own axis order."""
    files: tuple[Path, ...] = ()
    """What the pipeline names if there is no `stock`: a triangulation, or the grids of a composed bundle."""

    @cached_property
    def _transformer(self) -> Transformer:
        text, stock = self.pipeline, self.stock
        if stock is not None:
            text = re.sub(r"(?<= \+grids=)\S+", lambda _: grid_argument(stock.path), text)
        text = reduce(with_grid_path, self.files, text)
        return Transformer.from_pipeline(text if self.wkt is None else _with_method(self.wkt, text))

    def apply(self, coordinates: Floats, *, inverse: bool = False) -> Floats:
        """Between the CRSs' own coordinates, in x/y order; not finite where PROJ gives no result."""
        start, end = (self.target, self.source) if inverse else (self.source, self.target)
        result, width = np.full(coordinates.shape, np.nan), coordinates.shape[1]
        usable = np.flatnonzero(np.isfinite(coordinates).all(axis=1))
        if len(usable):
            if self.stock is not None:
                usable = usable[nearby_together(self.stock.grid, to_common(start, coordinates[usable]))]
            given = coordinates[usable][:, self._axes(start, width)]
            result[usable] = apply_transformer(self._transformer, given, inverse=inverse)[:, self._axes(end, width)]
        return result

    def __call__(self, points: Floats) -> Floats:
        return to_common(self.target, self.apply(from_common(self.source, points)))

    def edited(self, pattern: str, replacement: str) -> ExportedForm:
        return replace(self, pipeline=re.sub(pattern, replacement, self.pipeline))

    def _axes(self, system: System, width: int) -> list[int]:
        return [*((1, 0) if self.wkt is not None and system.swaps_axes else (0, 1)), *range(2, width)]


@contextmanager
def opened_form(bundle: Bundle, role: str, grid: GridFile | None) -> Iterator[ExportedForm]:
    """`role` is `pipeline`, `wkt`, `step` or one of `whole_grids`, and `grid` is the file that this form reads."""
    file, wkt = "pipeline.proj", None
    if role == "pipeline":
        pipeline = bundle.bare_pipeline
    elif role == "wkt":
        file, (wkt, pipeline) = f"{bundle.name}.wkt", read_operation(bundle)
    elif role == "step":
        file, pipeline = OPERATION_FILE, pipeline_text(bundle.step.steps(bundle.manifest.grids.get("grid")))
    else:
        pipeline = pipeline_text(bundle.step.whole_steps(file := bundle.manifest.grids[role]))
    with _stock_grid(grid, bundle.source) as stock, nameable_copies([] if grid else bundle.pipeline_files) as files:
        form = ExportedForm(file, bundle.source, bundle.target, pipeline, stock=stock, wkt=wkt, files=tuple(files))
        try:
            form.apply(bundle.reference.source[:1])
        except ProjError:
            raise damaged(bundle.path / file, "PROJ refuses it, or its grid") from None
        yield form


def whole_grids(bundle: Bundle) -> list[str]:
    """The roles of its grids that stand in for the whole pipeline."""
    return [role for role, each in formats().items() if each.stands_alone and role in bundle.manifest.grids]


@contextmanager
def _stock_grid(file: GridFile | None, source: System) -> Iterator[StockGrid | None]:
    if file is None:
        yield None
        return
    with path_for_proj(file) as path:
        yield StockGrid(file.grid, path, (source.ellipsoid, source.ellipsoid))


def _with_method(wkt: str, pipeline: str) -> str:
    return _METHOD.sub(lambda _: pipeline.replace('"', '""'), wkt)


def read_operation(bundle: Bundle) -> tuple[str, str]:
    """The bundle's WKT and the pipeline in it. Raises InputError unless it says what the manifest does."""
    path = bundle.file(f"{bundle.name}.wkt")
    wkt = read_text(path).strip()
    # It is parsed with its pipeline taken out, so that PROJ opens no file that has not been checked.
    methods = _METHOD.findall(wkt)
    try:
        is_ours = wkt.startswith("COORDINATEOPERATION[") and len(methods) == wkt.count(_METHOD_NAME) == 1
        operation = CoordinateOperation.from_string(_with_method(wkt, "+proj=noop")) if is_ours else None
    except ProjError, ValueError:
        operation = None
    if operation is None or operation.method_name != f"{_METHOD_NAME}+proj=noop":
        raise damaged(path, "it is not a WKT2 operation round a PROJ pipeline")
    described = operation.to_json_dict()
    for side, system in (("source", bundle.source), ("target", bundle.target)):
        if not _same_crs(CRS.from_json_dict(described[f"{side}_crs"]), unbound(system.crs)):
            raise damaged(path, f"its {side} CRS is not that of {FILE_NAME}, {system.label}")
    accuracy = bundle.manifest.accuracy_m
    if not np.isclose(operation.accuracy, -1 if accuracy is None else accuracy, rtol=1e-5, atol=0):
        stated = "which has none" if accuracy is None else f"{accuracy:g} m"
        raise damaged(path, f"its accuracy is not that of {FILE_NAME}, {stated}")
    return wkt, plain_pipeline(methods[0], list(bundle.manifest.pipeline_grids.values()), path)


def _same_crs(first: CRS, second: CRS) -> bool:
    """The same code will do, since a later release of PROJ may word its definition otherwise."""
    code = first.to_json_dict().get("id")
    return bool(first.equals(second) or (code and code == second.to_json_dict().get("id")))
