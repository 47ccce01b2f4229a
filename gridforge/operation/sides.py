"""The two sides of an operation, from the CRSs as a user gives them."""

from typing import Any

from pyproj import CRS

from gridforge._support.arrays import Floats
from gridforge.errors import InputError
from gridforge.geodesy.crs import CrsKind, System, crs_label, offering_local, parse_crs, unbound, with_epochs_of
from gridforge.geodesy.realisations import datum_name
from gridforge.geodesy.same_datum import has_same_heights, has_same_plan, shares_datum
from gridforge.operation.terms import Heights


def plain_systems(source: Any, target: Any) -> tuple[System, System]:
    """Each may have an epoch, or be a site grid."""
    with offering_local("a site grid with no datum"):
        start = System.from_user_input(source, "source CRS", dated=True)
        return start, System.from_user_input(target, "target CRS", dated=True)


def height_systems(source: Any, target: Any) -> tuple[System, System]:
    """Both sides in full: the source with its third axis, and the target on the source's horizontal CRS."""
    start = System.from_user_input(source, "source CRS")
    if start.kind not in (CrsKind.GEOGRAPHIC, CrsKind.PROJECTED):
        raise InputError(f"The source {start.label} is {start.kind}. Give a geographic, projected or compound CRS.")
    with offering_local("a site's own height datum"):
        given = unbound(target.crs if isinstance(target, System) else parse_crs(target, "target CRS", vertical=True))
    vertical = System(given).vertical if given.is_compound else given
    if vertical is None or not vertical.is_vertical:
        raise InputError(f"The target {given.name!r} is not a vertical CRS. Give one, such as EPSG:5711, or `local`.")
    end = compound(start.horizontal.to_2d(), vertical)
    return (start if start.vertical is not None else System(start.horizontal.to_3d())), System(end)


def input_system(given: Any, start: System, heights: Heights) -> System:
    """The CRS that the user says an input is in, which must be on the datum where the operation starts."""
    system = System.from_user_input(given, "CRS of the input", dated=True)
    if problem := mismatch(system, start, heights):
        raise InputError(
            f"With --from as given, the input {problem} Give a CRS on that datum, such as a map projection."
        )
    return system


def mismatch(given: System, start: System, heights: Heights) -> str | None:
    """Why coordinates in `given` cannot enter an operation that starts from `start`, if they cannot."""
    if not (has_same_plan(given, start) or shares_datum(given, start)):
        return f"is in {given.label}, and this transformation starts from {start.label}."
    if heights is not Heights.CARRIED and given.vertical is not None and not has_same_heights(given, start):
        return f"has heights in {crs_label(given.vertical)}, and this transformation starts from {start.label}."
    return None


def compound(plan: CRS, vertical: CRS) -> CRS:
    parts = [plan.to_json_dict(), vertical.to_json_dict()]
    return CRS.from_json_dict({"type": "CompoundCRS", "name": f"{plan.name} + {vertical.name}", "components": parts})


def with_height_axis(system: System) -> System:
    """A site grid that has no height axis has its heights in its own unit."""
    if system.kind is not CrsKind.LOCAL or system.unit == 1 or len(system.crs.axis_info) > 2:
        return system
    crs = system.crs.to_json_dict()
    axes = crs["coordinate_system"]["axis"]
    axes.append({"name": "Height", "abbreviation": "H", "direction": "up", "unit": axes[0]["unit"]})
    return System(CRS.from_json_dict(crs))


def on_one_datum(first: System, second: System) -> bool:
    if CrsKind.LOCAL in (first.kind, second.kind):
        return bool(first.horizontal.equals(second.horizontal))
    return (datum_name(first), first.ellipsoid) == (datum_name(second), second.ellipsoid)


def height_steps(system: System) -> list[str]:
    """Steps that bring the third coordinate to metres upward."""
    return [] if system.height_unit == 1 else [f"+proj=affine +s33={system.height_unit!r}"]


def to_common(system: System, coordinates: Floats) -> Floats:
    """Geodetic coordinates; for a site grid, metres. Any epochs stay."""
    if system.kind is CrsKind.LOCAL:
        return with_epochs_of(coordinates, coordinates[:, :3] * [system.unit, system.unit, system.height_unit])
    return with_epochs_of(coordinates, system.to_geodetic(coordinates))


def from_common(system: System, points: Floats) -> Floats:
    if system.kind is CrsKind.LOCAL:
        return with_epochs_of(points, points[:, :3] / [system.unit, system.unit, system.height_unit])
    return with_epochs_of(points, system.from_geodetic(points))
