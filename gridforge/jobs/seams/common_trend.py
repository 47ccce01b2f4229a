"""Fits whose grids can be blended: they stand under one Helmert, and hold all the rest."""

from dataclasses import replace

from gridforge.errors import InputError
from gridforge.models.datum.settings import Form, HorizontalSettings
from gridforge.models.kinds import FittedKind, Request
from gridforge.models.model import GriddedModel
from gridforge.models.result import Fit
from gridforge.operation.datum import GeocentricHelmert, HelmertStep
from gridforge.operation.height import HeightShift
from gridforge.operation.step import Step
from gridforge.points import Marks


def fit_under(step: Step | None, kind: FittedKind, marks: Marks, request: Request) -> Fit:
    """A fit that keeps the Helmert of `step`, if that has one. Any other kind of trend is in the grid."""
    given = request.settings
    if not (isinstance(step, HelmertStep) and isinstance(given, HorizontalSettings)) or given.fixed or given.rates:
        return kind.fit(marks, request)
    settings = replace(
        given,
        helmert=None,
        origin=None,
        fixed=step.helmert.values,
        convention=step.helmert.convention,
        matrix=step.helmert.matrix,
        pivot=step.helmert.pivot,
        form=Form.GEOCENTRIC if isinstance(step, GeocentricHelmert) else given.form,
    )
    fit = kind.fit(marks, replace(request, settings=settings))
    # Nobody typed these parameters, so they hold no input error.
    mistake = fit.details["trend"].pop("slip", None)
    return replace(fit, warnings=tuple(warning for warning in fit.warnings if warning != mistake))


def require_grid(fit: Fit, flag: str) -> None:
    """Refuse a model that has more than a grid and a Helmert, or has no grid."""
    model = fit.model
    if not (isinstance(model, GriddedModel) and (model.needs_grid or fit.settings.collocation)):
        raise InputError(f"{flag} works on a grid, and a trend alone has none. Drop it, or fit with collocation.")
    if isinstance(model.step, HeightShift) and model.step.height_factor:
        raise InputError(f"{flag} works on a grid, which cannot hold a term in height. Give another --surface.")
