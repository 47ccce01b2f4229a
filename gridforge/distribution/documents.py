"""What a package says to its recipient: a README, test points, and the figures for an EPSG submission."""

import math
import textwrap
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from pyproj import CRS

from gridforge._support.arrays import Floats
from gridforge._support.wording import distance
from gridforge.bundle import Bundle
from gridforge.distribution.examples import Examples, coordinate_text
from gridforge.distribution.gie import gie_text
from gridforge.distribution.point_table import point_table
from gridforge.distribution.proj_data import LICENCES_NAME, grid_sql, licence_table, transformation_sql
from gridforge.distribution.publication import Publication, one_line
from gridforge.geodesy.crs import CrsKind, System, apply_transformer, crs_label, pipeline_text, unbound
from gridforge.grid.formats.ntv2_readers import reader_cautions
from gridforge.grid.reading import open_grid
from gridforge.operation.datum import HelmertStep
from gridforge.operation.reference import AGREEMENT, metres_between
from gridforge.operation.terms import Heights, rounded_up
from gridforge.operation.value import Operation
from gridforge.proj.epsg import Entry, epsg_extent
from gridforge.proj.pipeline import opened
from gridforge.proj.rotations import Matrix
from gridforge.report.accuracy import accuracy_lines
from gridforge.tables.writing import Column, coordinate_columns
from gridforge.validate import Validation
from gridforge.validate.forms import whole_grids

_WIDTH = 100


def document_names(name: str) -> tuple[str, ...]:
    """Of all that `documents` may give."""
    return "README.txt", f"{name}.gie", "EPSG-submission.txt", f"{name}_test_points.csv", f"{name}.sql", LICENCES_NAME


def documents(bundle: Bundle, publication: Publication, validation: Validation) -> dict[str, str]:
    """Each document's text, by its file name. `validation` is that of this bundle."""
    manifest, step = bundle.manifest, bundle.step
    forms = [Examples.of(bundle, role) for role in ("pipeline", *whole_grids(bundle))]
    middle = forms[0].from_model // 2
    entry = step.epsg_entry(manifest.grids, bundle.reference.source)
    method_target, method_gap = _by_the_method(bundle, entry, forms[0].source[middle], forms[0].target[middle])
    offered = manifest.grids.get("folded") or (manifest.grids.get("grid") if step.grid_is_whole else None)
    facts = {
        "name": bundle.name,
        "manifest": manifest,
        "grids": manifest.grids,
        "source": bundle.source,
        "target": bundle.target,
        "publication": publication,
        "extent": manifest.bounds and epsg_extent(manifest.bounds),
        "accuracy": published_accuracy(bundle.report, bundle.operation),
        "update": bundle.report.get("update"),
        "example_source": forms[0].source[middle],
        "example_target": forms[0].target[middle],
        "can_fail": len(forms[0].failing) > 0,
        "fold_gap": _fold_gap(bundle, validation),
        "ntv2_cautions": ntv2_cautions(bundle, remedy=""),
        "entry": entry,
        "method_target": method_target,
        "method_accuracy": _widened(manifest.accuracy_m, method_gap),
        "is_helmert": _is_helmert(bundle, entry),
        "offered": offered,
        "changes_heights": step.heights is not Heights.CARRIED,
        "grid_is_whole": step.grid_is_whole,
        "has_sigmas": bool(step.sigma_bands) and manifest.accuracy_m is not None,
        "unit": step.unit,
        "epoch_warning": step.epoch_warning,
        "is_triangulated": step.needs_tin,
        "is_fitted": bundle.is_fitted,
        "is_withheld": bool(bundle.report.get("marks_withheld")),
        "steps": [each.name for each, _ in bundle.steps],
        "has_site": CrsKind.LOCAL in (bundle.source.kind, bundle.target.kind),
    }
    texts = [
        filled("readme.txt", facts),
        gie_text(bundle.name, bundle.source, bundle.target, forms),
        filled("epsg.txt", facts),
        _point_table(bundle, forms[0]),
    ]
    if offered and step.grid_kind:
        listed_as = entry.parameters[0].value if entry.parameters else offered
        rows = transformation_sql(bundle.operation, entry, publication)
        texts += [rows + grid_sql(offered, step.grid_kind, listed_as), licence_table(offered, publication)]
    return dict(zip(document_names(bundle.name), texts, strict=False))


def published_accuracy(report: Mapping[str, Any], operation: Operation) -> dict[str, str]:
    """Sentences by their labels. The documents can give an area only as a box, so one says if an extent is smaller."""
    lines = accuracy_lines(report, operation.step.unit)
    if operation.extent is not None:
        text = "The accuracy holds only inside the polygons of extent.geojson."
        if fade_m := (report.get("extent") or {}).get("fade_m"):
            text += f" Outside them there is still a result, which fades to the trend alone within {distance(fade_m)}."
        lines["Border"] = text
    return lines


def ntv2_cautions(bundle: Bundle, remedy: str) -> list[str]:
    """What readers other than PROJ lose of the bundle's NTv2 file. `remedy` is the one for subgrids."""
    path = bundle.grid_file("ntv2")
    return [] if path is None else reader_cautions(open_grid(path).grid, path.name, remedy=remedy)


def _is_helmert(bundle: Bundle, entry: Entry) -> bool:
    """Whether the sheet gives a Helmert's parameters, and not a grid that holds it."""
    return isinstance(bundle.step, HelmertStep) and all(parameter.unit for parameter in entry.parameters)


def _by_the_method(bundle: Bundle, entry: Entry, source: Floats, target: Floats) -> tuple[Floats, float]:
    """The example's result by the sheet's method, and the RMS metres from that method to the pipeline over the area.

    EPSG's Helmert methods have the small-angle matrix, and no grid.
    """
    step, reference = bundle.step, bundle.reference
    if not (isinstance(step, HelmertStep) and _is_helmert(bundle, entry)):
        return target, 0.0
    method = replace(step, helmert=replace(step.helmert, matrix=Matrix.SMALL_ANGLE))
    with opened(pipeline_text(method.steps(None)), None) as transformer:
        moved = apply_transformer(transformer, np.vstack([source, reference.source]))
    gaps = metres_between(bundle.target, moved[1:], reference.target)
    return moved[0], float(np.sqrt(np.mean(gaps**2)))


def _widened(accuracy: float | None, gap: float) -> float | None:
    """sqrt(accuracy^2 + gap^2), in metres. A gap within the test points' own tolerance changes nothing."""
    return accuracy if accuracy is None or gap <= AGREEMENT else rounded_up(math.hypot(accuracy, gap))


def _point_table(bundle: Bundle, examples: Examples) -> str:
    def columns(side: str, system: System, points: Floats) -> list[Column]:
        return [replace(each, name=f"{side}_{each.name}") for each in coordinate_columns(system, points, height=True)]

    points, count = np.vstack([examples.source, examples.failing]), len(examples.source)
    source = columns("source", bundle.source, points)
    if bundle.needs_epoch:
        source.append(Column("epoch", points[:, 3], 3))
    target = [
        *columns("target", bundle.target, examples.target),
        Column("tolerance_m", np.full(count, examples.tolerance), 3),
        Column("inverse_tolerance_m", np.full(count, examples.inverse_tolerance), 3),
    ]
    return point_table(source, target, len(examples.failing), examples.pipeline, bundle.pipeline_files)


def filled(template: str, facts: dict[str, Any]) -> str:
    return _templates().get_template(template).render(facts)


def _templates() -> Environment:
    environment = Environment(
        loader=PackageLoader(__package__ or ""),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {"code": _code, "epsg_label": _epsg_label, "axes": _axes}
    environment.filters |= {"coordinates": lambda point, system: coordinate_text(system, point)}
    environment.globals |= {"row": _row, "geodetic": _geodetic_text}
    return environment


def _row(label: str, *parts: Any, column: int = 22) -> str:
    """A label, with its text wrapped beside it, or under it if the label is long."""
    text = one_line("".join(map(str, parts)))
    margin = " " * column
    body = textwrap.fill(
        text, _WIDTH, initial_indent=margin, subsequent_indent=margin, break_long_words=False, break_on_hyphens=False
    )
    return f"{label}\n{body}" if len(label) > column - 2 else label + body[len(label) :]


def _fold_gap(bundle: Bundle, validation: Validation) -> float:
    """Metres between the nodes, from the folded grids to the pipeline; rounded up to a millimetre."""
    gaps = [check.details.get("between_nodes_max", 0) for check in validation.checks]
    return float(np.ceil(1000 * max(gaps))) / 1000 if bundle.step.folds else 0


def _code(crs: CRS) -> str | None:
    """As `EPSG:4326` or `EPSG:4326+5711`, if EPSG has this very CRS or its parts."""
    crs = unbound(crs)
    if own := crs.to_epsg(min_confidence=90):
        return f"EPSG:{own}"
    parts = [unbound(part).to_epsg(min_confidence=90) for part in crs.sub_crs_list]
    return "EPSG:" + "+".join(map(str, parts)) if parts and all(parts) else None


def _epsg_label(crs: CRS) -> str:
    code = _code(crs)
    return f"{crs.name} ({code})" if code else f"{crs_label(crs)}: no EPSG code was found, so submit it too"


def _axes(system: System) -> str:
    if system.kind is CrsKind.GEOCENTRIC:
        return f"X, Y and Z ({system.horizontal.axis_info[0].unit_name})"
    plan = "longitude and latitude" if system.kind is CrsKind.GEOGRAPHIC else "easting and northing"
    axes = unbound(system.crs).axis_info
    third = f"{'depth' if system.height_unit < 0 else 'height'} ({axes[2].unit_name if axes[2:] else 'metre'})"
    return f"{plan} ({axes[0].unit_name}), then {third}"


def _geodetic_text(system: System, point: Floats, with_height: bool) -> str:
    lon, lat, height = system.to_geodetic(point)[0]
    text = f"latitude {lat:.9f}, longitude {lon:.9f}"
    text += "".join(f", epoch {epoch:g}" for epoch in point[3:])
    if not with_height:
        return text
    label = "height" if system.height_unit > 0 else "height (minus depth)"
    return f"{text}, {label} {height:.4f} m"
