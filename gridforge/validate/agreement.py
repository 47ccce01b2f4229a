"""Whether each exported form gives what the model does, forward and back."""

from collections.abc import Callable

import numpy as np

from gridforge._support.arrays import Floats, Mask
from gridforge._support.wording import counted
from gridforge.bundle import Bundle
from gridforge.geodesy.crs import CrsKind, with_epochs_of
from gridforge.grid.bands import length_text
from gridforge.grid.interpolation import interpolate, locate
from gridforge.grid.value import Grid, GridKind
from gridforge.operation.reference import AGREEMENT, ROUND_TRIP, inverse_allowance, metres_between
from gridforge.operation.sides import to_common
from gridforge.operation.terms import Heights
from gridforge.operation.value import Operation
from gridforge.validate.bundle_mistakes import form_mistakes
from gridforge.validate.checks import Check, Status
from gridforge.validate.forms import ExportedForm
from gridforge.validate.points import CheckPoints, diagnosis
from gridforge.validate.stock import cell_sizes

_STEEP_SHARE = 0.03
"""The share of test points that may lie where a grid is too steep for PROJ's inverse. Many are in fine subgrids."""


def check_agreement(bundle: Bundle, form: ExportedForm, pipeline: ExportedForm | None = None) -> Check:
    """At the bundle's test points. A form with a grid of its own is also compared with `pipeline` between nodes."""
    name, reference = f"agreement ({form.file})", bundle.reference
    forward = metres_between(bundle.target, form.apply(reference.source), reference.target)
    details = {"points": len(forward), "forward_max": _largest(forward)}
    if (wrong := forward > AGREEMENT).any():
        lines, cause = [f"Through PROJ it {_departure(forward, wrong, reference.source)}."], _likely_cause(bundle, form)
        if cause:
            lines.append(f"Likely cause: {cause}.")
        return Check(name, Status.FAIL, "\n".join(lines), {**details, "cause": cause})
    back = metres_between(bundle.source, form.apply(reference.target, inverse=True), reference.source)
    back[_carried_off(bundle, form)] = 0
    unclosed = back > inverse_allowance(bundle.step, reference)
    findings = [f"Its inverse {_departure(back, unclosed, reference.target)}."] if unclosed.any() else []
    faults, warnings = (findings, []) if unclosed.mean() > _STEEP_SHARE else ([], findings)
    details["inverse_max"] = _largest(back)
    text = (
        f"Within {length_text(_largest(forward))} of the model forward and {length_text(_largest(back))} back, "
        f"at {counted(len(forward), 'point')}."
    )
    if pipeline is not None:
        gap = details["between_nodes_max"] = _between_nodes(bundle, form, pipeline)
        if gap > max(ROUND_TRIP, (bundle.manifest.accuracy_m or 0) / 3):
            warnings.append(f"Between nodes it is up to {length_text(gap)} from the pipeline. Use a finer --spacing.")
    return Check.from_findings(name, text, faults, warnings, **details)


def check_corrector(bundle: Bundle, grid: Grid) -> Check:
    values_at = getattr(bundle.model, "values_at", None)
    if values_at is None or bundle.heights is not Heights.ALONE:
        name = f"agreement ({bundle.manifest.grids['corrector']})"
        return Check(name, Status.FAIL, "Only a vertical model has a corrector surface.")
    return _check_heights(bundle, "corrector", grid, lambda *at: values_at(*at)[:, 0], "corrector surface")


def check_copy(bundle: Bundle, role: str, grid: Grid, main: Grid) -> Check:
    """A grid that PROJ cannot read, against the one that it has applied."""
    return _check_heights(bundle, role, grid, lambda *at: interpolate(main, *at)[0], "main grid")


def _check_heights(bundle: Bundle, role: str, grid: Grid, expected: Callable[..., Floats], what: str) -> Check:
    lon, lat, _ = bundle.source.to_geodetic(bundle.reference.source).T
    gaps = np.nan_to_num(np.abs(interpolate(grid, lon, lat)[0] - expected(lon, lat)), nan=np.inf)
    faults = [f"It {_departure(gaps, gaps > AGREEMENT, bundle.reference.source)}."] if gaps.max() > AGREEMENT else []
    text = f"Within {length_text(_largest(gaps))} of the model's {what}, at {counted(len(gaps), 'point')}."
    name = f"agreement ({bundle.manifest.grids[role]})"
    return Check.from_findings(name, text, faults, points=len(gaps), forward_max=_largest(gaps))


def common_points(bundle: Bundle | Operation, ids: tuple[str, ...], source: Floats, target: Floats) -> CheckPoints:
    """Marks that are in the coordinates of `to_common`, to be scored as this kind of bundle is."""
    geod = None if bundle.target.kind is CrsKind.LOCAL else bundle.target.geod
    return CheckPoints(ids, source, target, geod, vertical=bundle.heights is Heights.ALONE)


def _largest(metres: Floats) -> float:
    return float(metres[np.isfinite(metres)].max(initial=0))


def _departure(metres: Floats, wrong: Mask, places: Floats) -> str:
    worst = int(np.where(wrong, metres, -1).argmax())
    result = "gives no result" if np.isinf(metres[worst]) else f"is up to {length_text(metres[worst])} from the model"
    x, y = places[worst, :2]
    return f"{result}, and is wrong at {int(wrong.sum()):,} of {counted(len(wrong), 'point')}, as at {x:.9g} {y:.9g}"


def _likely_cause(bundle: Bundle, form: ExportedForm) -> str | None:
    reference = bundle.reference
    points = common_points(
        bundle, (), to_common(bundle.source, reference.source), to_common(bundle.target, reference.target)
    )
    found = diagnosis(points, points.errors(form), form_mistakes(form, blame_grid=True))
    # The model's results have no noise, so the true cause leaves almost no error.
    explains = found.status is Status.FAIL and found.details.get("after", 0) <= found.details.get("before", 0) / 4
    return str(found.details["cause"]) if explains else None


def _carried_off(bundle: Bundle, form: ExportedForm) -> Mask:
    """Test points that a shift takes off the grid, from where PROJ can bring nothing back."""
    if form.stock is None or form.stock.grid.kind is not GridKind.HORIZONTAL:
        return np.zeros(len(bundle.reference.source), dtype=bool)
    lon, lat, _ = form.stock(to_common(bundle.source, bundle.reference.source)).T
    return locate(form.stock.grid, lon, lat) < 0


def cell_centres(bundle: Bundle, grid: Grid) -> Floats:
    """Source coordinates half a cell north-east of each test point, which is a node."""
    points = bundle.source.to_geodetic(bundle.reference.source)
    points[:, :2] += cell_sizes(grid, locate(grid, points[:, 0], points[:, 1])) / 2
    return with_epochs_of(bundle.reference.source, bundle.source.from_geodetic(points))


def _between_nodes(bundle: Bundle, form: ExportedForm, pipeline: ExportedForm) -> float:
    assert form.stock is not None
    centres = cell_centres(bundle, form.stock.grid)
    return _largest(metres_between(bundle.target, form.apply(centres), pipeline.apply(centres)))
