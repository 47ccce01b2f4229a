"""What a package says to its recipient: a README, test points, and the figures for an EPSG submission."""

import textwrap
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined, UndefinedError
from pyproj import CRS

from gridforge._support.arrays import Floats
from gridforge.bundle import Bundle
from gridforge.bundle.manifest import damaged
from gridforge.distribution.examples import Examples, coordinate_text
from gridforge.distribution.gie import gie_text
from gridforge.distribution.publication import Publication, one_line
from gridforge.geodesy.crs import CrsKind, System, crs_label, unbound
from gridforge.grid.bands import length_text
from gridforge.operation.terms import Heights
from gridforge.proj.epsg import epsg_extent
from gridforge.validate import Validation
from gridforge.validate.forms import whole_grids

_WIDTH = 100


def document_names(name: str) -> tuple[str, str, str]:
    return "README.txt", f"{name}.gie", "EPSG-submission.txt"


def documents(bundle: Bundle, publication: Publication, validation: Validation) -> dict[str, str]:
    """Each document's text, by its file name. `validation` is that of this bundle."""
    manifest = bundle.manifest
    forms = [Examples.of(bundle, role) for role in ("pipeline", *whole_grids(bundle))]
    middle = forms[0].from_model // 2
    facts = {
        "name": bundle.name,
        "manifest": manifest,
        "grids": manifest.grids,
        "source": bundle.source,
        "target": bundle.target,
        "publication": publication,
        "extent": manifest.bounds and epsg_extent(manifest.bounds),
        "report": bundle.report,
        "example_source": forms[0].source[middle],
        "example_target": forms[0].target[middle],
        "fold_gap": _fold_gap(bundle, validation),
        "entry": bundle.step.epsg_entry(manifest.grids, bundle.reference.source),
        "changes_heights": bundle.step.heights is not Heights.CARRIED,
        "grid_is_whole": bundle.step.grid_is_whole,
        "unit": bundle.step.unit,
        "epoch_warning": bundle.step.epoch_warning,
        "is_triangulated": bundle.step.needs_tin,
        "is_fitted": bundle.is_fitted,
        "steps": [step.name for step, _ in bundle.steps],
        "has_site": CrsKind.LOCAL in (bundle.source.kind, bundle.target.kind),
    }
    templates = _templates()
    if bundle.step.unit.basis:
        templates.filters["length"] = bundle.step.unit.text
    try:
        readme, sheet = (templates.get_template(name).render(facts) for name in ("readme.txt", "epsg.txt"))
    except UndefinedError as error:
        raise damaged(Path("report.json"), "it lacks the figures of the cross-validation") from error
    texts = readme, gie_text(bundle.name, bundle.source, bundle.target, forms), sheet
    return dict(zip(document_names(bundle.name), texts, strict=True))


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
    environment.filters |= {"length": length_text, "code": _code, "epsg_label": _epsg_label, "axes": _axes}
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
    return (
        f"{text}, {'height' if system.height_unit > 0 else 'height (minus depth)'} {height:.4f} m"
        if with_height
        else text
    )
