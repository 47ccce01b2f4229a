"""A base geoid that was itself fitted to the marks. It predicts them too well, and cross-validation cannot tell."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from gridforge._support.distances import nearest
from gridforge.bundle import open_bundle
from gridforge.errors import InputError
from gridforge.models.model import GriddedModel
from gridforge.models.result import Fit

_SAME_PLACE = 1.0
"""Metres. A mark's position may have been rounded or readjusted since."""
_SOME = 0.05
"""Of the marks. Fewer would lower the RMS by under 3%."""
_FAR_BETTER = 2.0
"""Ten marks or more beat a true accuracy by this factor about once in a hundred times."""
_REMEDY = (
    "So the accuracy and the sigmas found here are too small. Fit on the geoid that it was made from, "
    "with --update to keep its published values."
)


def with_base_warning(fit: Fit) -> Fit:
    """The fit, with a warning if its base has already seen its marks."""
    model, given = fit.model, getattr(fit.settings, "geoid", None)
    if not isinstance(model, GriddedModel) or model.base_grid is None or not fit.checked:
        return fit
    name, count = getattr(fit.settings, "geoid_name", ""), int(fit.residuals.in_fit.sum())
    seen, tags = _seen_marks(fit, given) if isinstance(given, Path) else None, model.base_grid.metadata
    warning = None
    if seen is not None and seen > _SOME * count:
        warning = f"The base geoid {name} has already seen {seen:,} of these {count:,} marks: it was fitted to them."
    elif seen is None and count >= 10 and "cross-validated" in tags.get("accuracy_method", ""):
        with suppress(ValueError):
            stated, text = float(tags.get("accuracy", "")), model.unit.text
            misfit = float(np.sqrt(np.mean(fit.residuals.trend_alone[fit.residuals.in_fit] ** 2)))
            if _FAR_BETTER * misfit < stated:
                warning = (
                    f"The base geoid {name} has likely already seen these marks: it fits them to {text(misfit)}, "
                    f"and states {text(stated)} for new ones."
                )
    return fit if warning is None else replace(fit, warnings=(f"{warning} {_REMEDY}", *fit.warnings))


def _seen_marks(fit: Fit, base: Path) -> int | None:
    """How many of the marks shaped the bundle that the base lies in; None if it lies in no fitted bundle."""
    with suppress(InputError):
        bundle = open_bundle(base.parent)
        if bundle.is_fitted and base.name in bundle.manifest.grids.values():
            own = fit.model.positions(fit.coordinates[fit.residuals.in_fit])
            return int(np.isfinite(nearest(bundle.model.field.sites.positions, own, 1, _SAME_PLACE)[0]).sum())
    return None
