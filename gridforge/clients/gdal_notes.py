"""What GDAL does with heights and epochs when it is given a pipeline, for the notes on printed forms."""

from gridforge.clients.route import Route
from gridforge.geodesy.crs import CrsKind, System
from gridforge.geodesy.epochs import epoch_text
from gridforge.geodesy.realisations import is_dynamic, is_ensemble
from gridforge.operation.terms import Heights


def changes_height_unit(route: Route) -> bool:
    return route.operation.heights is not Heights.CARRIED and route.source.height_unit != route.target.height_unit


def gdalwarp_note(route: Route) -> str | None:
    """gdalwarp changes the values of one band if either CRS has heights, whatever the pipeline does."""
    if route.operation.heights is Heights.CARRIED:
        return None
    if changes_height_unit(route):
        return "It leaves heights as they are, since gdalwarp mistakes their unit. Use `gridforge transform --heights`."
    if any(side.kind is not CrsKind.LOCAL and len(side.crs.axis_info) > 2 for side in (route.source, route.target)):
        return "It takes the values of a raster with one band for heights. For a grey picture, add -novshift."
    return "It leaves a raster's values as they are. To change an elevation model's heights too, add -vshift."


def epoch_note(route: Route) -> str | None:
    if route.epoch is not None:
        return f"It takes every point in {route.operation.source.label} to be at epoch {epoch_text(route.epoch)}."
    warning = route.operation.step.epoch_warning
    if warning is None:
        return None
    if CrsKind.LOCAL in (route.source.kind, route.target.kind):
        passed = "GDAL passes none on."
    elif is_dynamic(route.source) and _is_static(route.target):
        passed = "GDAL passes on that of -s_coord_epoch, or without -s_srs the layer's own coordinate epoch."
    elif is_dynamic(route.target) and _is_static(route.source):
        passed = "GDAL passes on that of -t_coord_epoch."
    else:
        passed = "GDAL is sure to pass one on only between a dynamic CRS and a static one, which these are not."
    return f"{warning} {passed} Where a program has none to pass, print this again with --epoch YEAR."


def _is_static(system: System) -> bool:
    """Whether every GDAL takes it for static. They differ on ensembles, such as ETRS89."""
    return not (is_dynamic(system) or is_ensemble(system))
