"""A bundle's transformation as text for other programs. No form is given until PROJ has matched it to the model."""

import json
import math
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any

from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from gridforge._support.shells import Shell
from gridforge._support.wording import listed
from gridforge.bundle import Bundle
from gridforge.bundle.manifest import blaming
from gridforge.bundle.subjects import opened_operation
from gridforge.clients import approximations, attached, ifc
from gridforge.clients.gdal_notes import changes_height_unit, epoch_note, gdalwarp_note
from gridforge.clients.route import RETURN_TOLERANCE, Agreement, Route, agreement, require_true
from gridforge.errors import InputError
from gridforge.geodesy.crs import CrsKind, own_code
from gridforge.operation.terms import Heights
from gridforge.operation.value import Operation
from gridforge.proj.codes import is_on_wgs84, short_text
from gridforge.proj.grid_paths import is_nameable, with_grid_argument
from gridforge.proj.operation import operation_wkt
from gridforge.settings.epochs import EpochSettings


class ProjForm(StrEnum):
    PROJ = "proj"
    GDAL = "gdal"
    GDALWARP = "gdalwarp"
    OGR2OGR = "ogr2ogr"
    CCT = "cct"
    QGIS = "qgis"
    WKT = "wkt"
    PROJJSON = "projjson"
    BOUND = "bound"
    TOWGS84 = "towgs84"
    NADGRIDS = "nadgrids"
    GEOIDGRIDS = "geoidgrids"
    CRS = "crs"
    PRJ = "prj"
    PDAL = "pdal"
    MATRIX = "matrix"
    TIN = "tin"
    IFC = "ifc"


@dataclass(frozen=True)
class FormText:
    text: str
    note: str
    """How to use it, and what it takes for granted."""

    def __str__(self) -> str:
        return self.text


def pipeline_form(
    bundle: Bundle | str | os.PathLike[str],
    form: str = "proj",
    *,
    inverse: bool = False,
    folder: str | None = None,
    shell: str | None = None,
    epoch: float | str | None = None,
    source: Any = None,
    target: Any = None,
    kind: str | None = None,
    unit: str | None = None,
    from_crs: Any = None,
) -> FormText:
    """What `gridforge pipeline` prints. Raises InputError, with the remedy, if the form is not true to the model.

    Parameters
    ----------
    bundle
        A bundle, the path of its folder or zip, or a grid.
    form
        One of `ProjForm`.
    inverse
        Whether it runs from the target CRS to the source.
    folder
        Written in place of the bundle's own, for text to be used elsewhere; "" leaves bare file names.
    shell
        `sh`, `fish`, `powershell` or `cmd`, for the forms that are commands. By default `sh`, or `powershell` on
        Windows.
    epoch
        For a bundle that depends on time: the decimal year or date of all the points, to write into the pipeline.
    source, target, kind, unit
        For a bare grid, what its file does not say: its CRSs, what it holds, and the unit of its stored heights.
    from_crs
        The CRS of the input, if that is another on the datum where the transformation starts.

    Returns
    -------
    FormText
        The text, and a note on its use.
    """
    if form not in set(ProjForm):
        raise InputError(f"There is no form {form!r}. Choose from {listed(list(ProjForm), most=len(ProjForm))}.")
    year = EpochSettings.from_options({"epoch": epoch}).epoch
    labels = {"source": source, "target": target, "kind": kind, "unit": unit}
    with opened_operation(bundle, labels) as operation, _readable_folder(operation) as readable:
        if year is not None and not operation.needs_epoch:
            raise InputError(f"{operation.name} does not depend on time. Drop --epoch.")
        require_true(operation)
        shown = replace(_route(operation, folder, inverse), shell=Shell.named(shell).family, epoch=year)
        if from_crs is not None:
            if form not in _OPERATIONS:
                raise InputError(f"The {form} form has no input whose CRS --from could name. Drop it.")
            shown = shown.starting_from(from_crs)
        try:
            proven = _proven(ProjForm(form), shown, readable)
        except attached.Unsuited as error:
            holding = _true_forms([other for other in (*_ATTACHED, ProjForm.CRS) if other != form], shown, readable)
            others = " or ".join(f"--for {other}" for other in (*reversed(holding), ProjForm.PROJ))
            raise InputError(f"{error} This model can be had with {others}.") from None
    return replace(proven, note=" ".join([proven.note, *operation.warnings]).strip())


def pipeline_forms(bundle: Bundle, *, folder: str | None = None) -> dict[ProjForm, FormText]:
    """Every form that is true to this bundle's model.

    Parameters
    ----------
    bundle
        The bundle.
    folder
        As for `pipeline_form`.

    Returns
    -------
    dict
        Each `FormText`, by its `ProjForm`.
    """
    operation = bundle.operation
    require_true(operation)
    with _readable_folder(operation) as readable:
        return _true_forms(list(ProjForm), _route(operation, folder, inverse=False), readable)


def _true_forms(forms: list[ProjForm], shown: Route, readable: str) -> dict[ProjForm, FormText]:
    found = {}
    for form in forms:
        with suppress(InputError):
            found[form] = _proven(form, shown, readable)
    return found


def _route(operation: Operation, folder: str | None, inverse: bool) -> Route:
    if folder is None and operation.store.why_temporary and operation.files:
        raise InputError(operation.store.why_temporary)
    return Route(operation, operation.store.folder.as_posix() if folder is None else folder, inverse)


def _proven(form: ProjForm, shown: Route, readable: str) -> FormText:
    with blaming(shown.operation.store.origin):
        if shown.operation.needs_epoch and form not in _OPERATIONS:
            raise attached.Unsuited(f"The {form} form cannot hold {shown.operation.name}, which depends on time.")
        if form in _MEASURED:
            return FormText(*_MEASURED[form](shown, replace(shown, folder=readable)))
        if form is ProjForm.TOWGS84:
            return _towgs84_form(shown)
        return (_attached_form if form in _ATTACHED else _operation_form)(form, shown, readable)


@contextmanager
def _readable_folder(operation: Operation) -> Iterator[str]:
    """The bundle's folder, or a copy of its grids if PROJ cannot name that."""
    if is_nameable(operation.store.folder.as_posix()):
        yield operation.store.folder.as_posix()
        return
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        for name in operation.files.values():
            shutil.copyfile(operation.store.file(name), f"{folder}/{name}")
        yield folder.replace(os.sep, "/")


def _command(route: Route, words: list[str]) -> str:
    return Shell.named(route.shell).command(words)


def _gdal_command(program: str, route: Route) -> str:
    source, target = (short_text(side.crs) for side in (route.source, route.target))
    flags = ["-novshift"] if program == "gdalwarp" and changes_height_unit(route) else []
    return _command(route, [program, *flags, "-s_srs", source, "-t_srs", target, "-ct", route.own_order_pipeline])


def _cct_command(route: Route) -> str:
    # cct takes a word for each parameter, and quotes a path with spaces itself.
    words = route.directed(route.operation.pipeline).split()
    for role, name in route.operation.pipeline_grids.items():
        words = [with_grid_argument(word, name, route.grid_path(role)) for word in words]
    return _command(route, ["cct", "-d", "10" if route.target.kind is CrsKind.GEOGRAPHIC else "4", *words])


def _qgis_script(route: Route) -> str:
    heights = route.operation.heights is Heights.ALONE
    # A layer's CRS is flat unless heights are at stake, and QGIS takes no pair of codes.
    sides = [side.crs if heights else side.horizontal for side in (route.source, route.target)]
    source, target = (own_code(crs) or f"WKT:{crs.to_wkt()}" for crs in sides)
    return "\n".join(
        [
            "from qgis.core import QgsCoordinateReferenceSystem, QgsProject",
            f"source = QgsCoordinateReferenceSystem({source!r})",
            f"target = QgsCoordinateReferenceSystem({target!r})",
            f"pipeline = {route.pipeline!r}",
            "assert source != target, 'This QGIS takes the two CRSs for one, and would not transform between them.'",
            "context = QgsProject.instance().transformContext()",
            "context.addCoordinateOperation(source, target, pipeline, False)",
            "QgsProject.instance().setTransformContext(context)",
        ]
    )


def _pdal_pipeline(route: Route) -> str:
    stage = {"type": "filters.projpipeline", "coord_op": route.pipeline}
    if route.target.kind is not CrsKind.LOCAL:
        stage["out_srs"] = short_text(route.target.crs)
    return json.dumps([stage], indent=2)


def _described(route: Route) -> dict[str, Any]:
    own = route.operation
    remarks = f"The inverse of: {own.formula}" if route.inverse else own.formula
    described = replace(own, name=route.name, source=route.source, target=route.target, formula=remarks).to_projjson()
    return described | {"method": {"name": f"PROJ-based operation method: {route.own_order_pipeline}"}}


def _wkt(route: Route) -> str:
    return operation_wkt(_described(route))


def _projjson(route: Route) -> str:
    return json.dumps(_described(route), indent=2)


def _xy_pipeline(route: Route) -> str:
    return route.pipeline


def _own_pipeline(route: Route) -> str:
    return route.own_order_pipeline


@dataclass(frozen=True)
class _Text:
    text: Callable[[Route], str]
    core: Callable[[Route], str]
    """The part of the text that PROJ is given."""
    note: str


_OWN_ORDER = "Coordinates are in each CRS's own axis order."
_OPERATIONS = {
    ProjForm.PROJ: _Text(_xy_pipeline, _xy_pipeline, ""),
    ProjForm.GDAL: _Text(
        _own_pipeline, _own_pipeline, "For GDAL's -ct where it knows both CRSs. GDAL sees to the axis order."
    ),
    ProjForm.GDALWARP: _Text(
        lambda route: _gdal_command("gdalwarp", route), _own_pipeline, "Add the input file, then the output file."
    ),
    ProjForm.OGR2OGR: _Text(
        lambda route: _gdal_command("ogr2ogr", route), _own_pipeline, "Add the output file, then the input file."
    ),
    ProjForm.CCT: _Text(
        _cct_command, _xy_pipeline, "cct reads lines of x, y and height: longitude or easting comes first."
    ),
    ProjForm.QGIS: _Text(
        _qgis_script, _xy_pipeline, "Paste it into QGIS's Python console and save the project. It serves this CRS pair."
    ),
    ProjForm.PDAL: _Text(
        _pdal_pipeline,
        _xy_pipeline,
        "Save it, and run: pdal translate IN OUT --json FILE. A LAS file keeps 0.01 of a unit unless told otherwise, "
        "so also give --writers.las.scale_x and offset_x, and the same for y and z.",
    ),
    ProjForm.WKT: _Text(_wkt, _wkt, f"{_OWN_ORDER} PROJ reads the name and the area from --for projjson alone."),
    ProjForm.PROJJSON: _Text(_projjson, _projjson, _OWN_ORDER),
}
_MEASURED: dict[ProjForm, Callable[[Route, Route], tuple[str, str]]] = {
    ProjForm.CRS: approximations.site_crs,
    ProjForm.PRJ: approximations.site_prj,
    ProjForm.MATRIX: approximations.matrix,
    ProjForm.TIN: approximations.triangulation,
    ProjForm.IFC: ifc.map_conversion,
}
_ATTACHED: dict[ProjForm, Callable[[Route], str]] = {
    ProjForm.BOUND: attached.bound_crs,
    ProjForm.TOWGS84: lambda route: attached.towgs84(route).text,
    ProjForm.NADGRIDS: attached.nadgrids,
    ProjForm.GEOIDGRIDS: attached.geoidgrids,
}


def _operation_form(form: ProjForm, shown: Route, readable: str) -> FormText:
    maker, route = _OPERATIONS[form], replace(shown, folder=readable, epoch=None)
    fault = route.operation.step.raster_fault if form in (ProjForm.GDALWARP, ProjForm.GDAL) else None
    if fault and form is ProjForm.GDALWARP:
        raise InputError(f"{fault} Transform points instead (--for ogr2ogr), or fit in metres with no term in height.")
    text = maker.text(shown)
    own_order = maker.core is not _xy_pipeline
    found = _tried(lambda: agreement(route, Transformer.from_pipeline(maker.core(route)), own_order=own_order))
    if not found.holds():
        raise InputError(f"Through PROJ, the {form} form of {route.name} {found}. Use the bundle's pipeline.proj.")
    heights = gdalwarp_note(shown) if form is ProjForm.GDALWARP else None
    return FormText(text, " ".join(filter(None, [maker.note, fault, heights, epoch_note(shown)])))


def _attached_form(form: ProjForm, shown: Route, readable: str) -> FormText:
    shown = attached.from_side_to_describe(shown, equivalents=form is ProjForm.NADGRIDS)
    route = replace(shown, folder=readable)
    text = _ATTACHED[form](shown)

    def attempt() -> Agreement:
        transformer = Transformer.from_crs(CRS(_ATTACHED[form](route)), route.target.crs, always_xy=True)
        return agreement(route, transformer, heights=route.operation.heights is Heights.ALONE)

    found = _tried(attempt)
    through_wgs84 = form is ProjForm.NADGRIDS
    if not found.holds():
        cause = f" {attached.not_wgs84(route)}" if through_wgs84 and not attached.leads_to_wgs84(route) else ""
        raise attached.Unsuited(f"Through PROJ, the {form} form of {route.operation.name} {found}.{cause}")
    notes = _use_notes(route, through_wgs84=through_wgs84)
    if found.back > RETURN_TOLERANCE:
        notes.append(f"From {route.operation.target.label} it is up to {found.back:.3f} m off.")
    return FormText(text, " ".join(notes))


def _towgs84_form(shown: Route) -> FormText:
    route = attached.from_side_to_describe(shown, equivalents=True)
    found, operation = attached.towgs84(route), route.operation
    accuracy = operation.accuracy_m or math.inf
    notes = _use_notes(route, through_wgs84=True)
    if route.source.kind is CrsKind.GEOCENTRIC:
        notes[0] = (
            "PROJ ignores +towgs84 on geocentric coordinates, so this is the CRS of longitudes and latitudes on the "
            "same datum. For X, Y and Z, use --for proj."
        )
    if route.source.kind is CrsKind.GEOGRAPHIC and route.source.unit != 1:
        notes.append("Its angles are in degrees, unlike those of that CRS.")
    if operation.heights is Heights.CARRIED:
        notes.append("It matches the model at height 0, so leave heights out.")
    if found.refitted:
        notes.append("The parameters are refitted for the small-angle matrix that +towgs84 uses.")
    notes.append(
        f"Over the area its positions are within {max(found.forward, 0.0001):.4f} m of the model's, and from "
        f"{operation.target.label} within {max(found.back, 0.0001):.4f} m."
    )
    if max(found.forward, found.back) > max(accuracy, RETURN_TOLERANCE):
        notes.append(f"That is more than the model's accuracy of {accuracy:g} m, which --for proj keeps.")
    return FormText(found.text, " ".join(notes))


def _use_notes(route: Route, *, through_wgs84: bool) -> list[str]:
    notes = [f"Use it as the CRS of data in {route.source.label}."]
    if through_wgs84 and not is_on_wgs84(route.target.horizontal):
        notes.append(f"It holds while PROJ takes WGS 84 for {route.target.label}, as it does here.")
    return notes


def _tried(attempt: Callable[[], Agreement]) -> Agreement:
    try:
        return attempt()
    except ProjError:
        return Agreement(forward=math.inf, back=math.inf, back_excess=math.inf)
