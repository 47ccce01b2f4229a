"""Released names that have since moved or changed. Each is kept here, and nowhere else."""

from collections.abc import Callable
from functools import wraps
from operator import attrgetter
from pkgutil import resolve_name
from typing import Any, cast

MOVED = {
    "gridforge.collocation.Weighing": "gridforge.collocation.stochastic_model:StochasticModel",
    "gridforge.collocation.weigh": "gridforge.collocation.stochastic_model:estimate_stochastic_model",
    "gridforge.crs.System": "gridforge.geodesy.crs:System",
    "gridforge.network.Cluster": "gridforge.network.model.observations:ObservationCluster",
    "gridforge.network.Datum": "gridforge.network.settings:DatumConstraint",
    "gridforge.network.Job": "gridforge.jobs.network_job:NetworkJob",
    "gridforge.network.Kind": "gridforge.network.model.observation_types:ObservationType",
    "gridforge.network.Settings": "gridforge.network.settings:NetworkSettings",
    "gridforge.network.build_recipe": "gridforge.jobs.building:build_network",
    "gridforge.network.write_adjustment": "gridforge.jobs.adjustment_folder:write_adjustment",
    "gridforge.points.Table": "gridforge.tables.table:Table",
    "gridforge.points.parse_angle": "gridforge.tables.angles:parse_angle",
    "gridforge.points.read_table": "gridforge.tables.table:read_table",
    "gridforge.settings.Form": "gridforge.models.datum.settings:Form",
    "gridforge.settings.HorizontalSettings": "gridforge.models.datum.settings:HorizontalSettings",
    "gridforge.settings.VerticalSettings": "gridforge.models.height.settings:VerticalSettings",
    "gridforge.validate.horizontal_slips": "gridforge.validate.mistakes:horizontal_mistakes",
    "gridforge.validate.registration_slips": "gridforge.validate.mistakes:registration_mistakes",
    "gridforge.validate.vertical_slips": "gridforge.validate.mistakes:vertical_mistakes",
}
"""Where a name was, and its module and name today. See `moved_names`."""

RENAMED = {
    "Collocation": {"weighing": "stochastic_model"},
    "StochasticModel": {"rehearsal": "k_fold", "draped": "local_factors"},
    "collocate": {"weighing": "stochastic_model"},
    "install": {"keep_rivals": "as_alternative"},
}
"""For a function or class, its released arguments and attributes with their names today. See `with_released_names`."""


_MOVED_TO_THE_STEP = """datum_change epoch_warning epsg_entry inverse_error not_a_geoid raster_fault reference_epoch
registered_operation registered_pairs sigma_from_bands sign whole_steps"""
NOW_OF_THE_STEP = {name: name for name in _MOVED_TO_THE_STEP.split()} | {"folded_steps": "whole_steps"}
"""Released members of a model, with their names on its `step`."""


def moved_names(package: str) -> Callable[[str], Any]:
    """A `__getattr__` for a package, which finds the names that `MOVED` lists for it."""

    def load(name: str) -> Any:
        if f"{package}.{name}" not in MOVED:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return resolve_name(MOVED[f"{package}.{name}"])

    return load


def with_released_names[T: Callable[..., object]](subject: T) -> T:
    """Let a function or class take the arguments, and have the attributes, that `RENAMED` lists for it."""
    renamed = RENAMED[subject.__name__]

    def translating(function: Any) -> Any:
        return wraps(function)(lambda *args, **given: function(*args, **{renamed.get(k, k): given[k] for k in given}))

    if not isinstance(subject, type):
        return cast(T, translating(subject))
    for old, new in renamed.items():
        setattr(subject, old, property(attrgetter(new)))
    subject.__init__ = translating(subject.__init__)  # type: ignore[misc]
    return cast(T, subject)
