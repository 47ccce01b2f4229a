"""What counts as a released name, both when a release is frozen and when later code is held to it."""

import inspect
from pathlib import Path

import gridforge
import gridforge.network

PIPELINES = Path(__file__).resolve().parents[2] / "pipelines"


def members(subject):
    """The public members that gridforge itself gives a class or a value, with a record's fields."""
    found = set()
    for owner in (subject if inspect.isclass(subject) else type(subject)).__mro__:
        if owner.__module__.startswith("gridforge"):
            found |= {*vars(owner), *inspect.get_annotations(owner), *getattr(owner, "__members__", ())}
    return sorted(name for name in found if not name.startswith("_"))


def returned_values(bundles):
    """Values that the manual shows, but whose classes need not be in an `__all__`, by how a program comes by them."""
    bundle, marks = bundles["horizontal"], PIPELINES / "victoria-check.csv"
    fit = gridforge.fit_horizontal(PIPELINES / "victoria.csv", 4326, 4202, collocation=False)
    validation = gridforge.validate_bundle(bundles["unchecked"])
    job = gridforge.network.Job.from_files([PIPELINES / "middle-harbour.toml"])
    adjustment = job.run()
    return {
        **{f"Bundle.model of {name}": each.model for name, each in bundles.items()},
        "Bundle.model.helmert": bundle.model.helmert,
        "Bundle.manifest": bundle.manifest,
        "Bundle.reference": bundle.reference,
        "Bundle.source": bundle.source,
        "Bundle.transform()": bundle.transform([[145.0, -37.0]]),
        "Fit.residuals": fit.residuals,
        "Fit.residuals.one_out": fit.residuals.one_out,
        "transform()": gridforge.transform(bundle, marks),
        "compare()": gridforge.compare(bundle, bundles["geocentric"]),
        "pipeline_form()": gridforge.pipeline_form(bundle),
        "describe()": gridforge.describe(bundle.grid_file()),
        "validate_bundle()": validation,
        "validate_bundle().checks[0]": validation.checks[0],
        "gridforge.network.Job": job,
        "adjust().stations[0]": adjustment.stations[0],
        "adjust().observations[0]": adjustment.observations[0],
    }
