"""The sections of report.json that describe a fit."""

from dataclasses import replace
from typing import cast

import numpy as np

from gridforge._support.arrays import Floats
from gridforge._support.wording import counted, distance, listed
from gridforge.collocation.calibration import chi_square, point_95
from gridforge.collocation.covariance.empirical import DistanceClasses
from gridforge.collocation.fit import PredictionResiduals
from gridforge.geodesy import area
from gridforge.models.details import without_errors
from gridforge.models.model import GriddedModel
from gridforge.models.result import Fit, FitPart, Role
from gridforge.operation.terms import rounded_up
from gridforge.report import schema
from gridforge.report.accuracy import MUCH_EXTRAPOLATION
from gridforge.report.cautions import repeat_warnings, stations_section, swing_warnings

_MOST_FLAGGED_LISTED = 500
_FEW_MARKS = 10
_MUCH_HIDDEN = 2**0.5
"""At this ratio of RMS with them to RMS without, the flagged marks hold about half of the squared error."""
_LEVELS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.68, 0.8, 0.9, 0.95, 0.99)


def fit_report(fit: Fit) -> schema.FitSections:
    model, residuals = fit.model, fit.residuals
    in_fit = residuals.in_fit
    counts = np.bincount(residuals.roles, minlength=len(Role))
    return {
        "kind": model.kind,
        "source": model.source.label,
        "target": model.target.label,
        "formula": model.formula,
        "components": list(model.components),
        "input": {
            "files": fit.marks.origin,
            "notes": list(fit.marks.notes),
            "unpartnered": list(fit.marks.unpartnered),
        },
        "marks": {"total": len(in_fit), "flagged": int(residuals.flagged.sum())}
        | {role.name.lower(): int(counts[role]) for role in Role},
        **fit.details,
        "trend": fit.details["trend"] if fit.checked else without_errors(fit.details["trend"]),
        "covariance": _covariance(fit) if fit.checked and in_fit.sum() > 1 else None,
        "solver": fit.collocation.solver,
        "cross_validation": _cross_validation(fit) if fit.checked else None,
        "check_marks": _check_marks(fit),
        "flagged": _flagged(fit),
        "suspects": [fit.marks.ids[index] for index in residuals.suspects],
        "position_95_m": rounded_up(replace(fit, parts={}).accuracy_95) if fit.checked and fit.parts else None,
        "extrapolation": _extrapolation(fit),
        "parts": {name: _part(fit, part) for name, part in fit.parts.items() if np.isfinite(part.residuals.rms)},
    }


def fit_warnings(fit: Fit, report: schema.FitSections) -> list[str]:
    warnings = list(fit.warnings)
    if flagged := report["marks"]["flagged"]:
        fate = "kept in the fit" if report["marks"]["outlier_kept"] else "given no weight"
        worst = listed([mark["id"] for mark in report["flagged"][:5]])
        warnings.append(f"{counted(flagged, 'mark')} flagged and {fate} (see residuals.csv); worst: {worst}.")
    if (validation := report["cross_validation"]) and validation["flagging_hides_error"]:
        rows = validation["leave_one_out"], validation["leave_one_out_with_flagged"]
        sound, every = (fit.model.unit.text(row["rms_m"]) for row in rows)
        warnings.append(
            f"Flagging hides much of the error: the RMS is {sound} without the flagged marks, and {every} with them. "
            "Unless new marks will be free of such blunders, quote the 95% accuracy, which allows for them."
        )
    if suspects := report["suspects"]:
        warnings.append(
            f"There is likely a blunder, and the marks are too few to tell which. Suspects: {listed(suspects, 10)}. "
            "They keep their weight. Check them, or add marks."
        )
    warnings += [
        f"{counted(len(part['flagged']), 'mark')} flagged in {name} (see residuals.csv): {listed(part['flagged'], 5)}."
        for name, part in report["parts"].items()
        if part["flagged"]
    ]
    warnings += repeat_warnings(validation.get("stations") if validation else None) + swing_warnings(fit)
    count = int(fit.residuals.in_fit.sum())
    if not fit.checked:
        warnings.append(
            "The transformation is unchecked: there are no redundant marks, so a wrong coordinate would not show, "
            "and no accuracy can be stated. Add a mark, or test it with `gridforge validate --points`."
        )
    elif count < _FEW_MARKS:
        warnings.append(
            f"With only {counted(count, 'mark')}, the accuracy is itself uncertain and blunders may go unseen."
        )
    if (beyond := report["extrapolation"]) and beyond["share_of_area"] > MUCH_EXTRAPOLATION:
        warnings.append(
            f"The model extrapolates over {beyond['share_of_area']:.0%} of the area, which lies more than "
            f"{distance(beyond['reach_m'])} from any mark. The stated accuracy does not hold there: use the sigmas."
        )
    if fit.bounds is not None and fit.settings.bounds is not None:
        lon, lat, _ = fit.model.source.to_geodetic(fit.coordinates[fit.residuals.in_fit]).T
        if outside := int(np.sum(~area.contains(fit.bounds, lon, lat))):
            warnings.append(f"The bounds leave out {counted(outside, 'mark')}, which still shape the model.")
    return warnings


def _cross_validation(fit: Fit) -> schema.CrossValidation:
    residuals, in_fit = fit.residuals, fit.residuals.in_fit
    return {
        "stations": stations_section(fit),
        "leave_one_out": _statistics(residuals.one_out.take(in_fit)),
        "leave_one_out_with_flagged": _statistics(residuals.one_out.take(in_fit | residuals.flagged)),
        "blocked": {**_statistics(residuals.blocks_out.take(in_fit)), "blocks": fit.collocation.blocks},
        "trend_alone": _sizes(residuals.trend_alone[in_fit]),
        "optimism": fit.optimism,
        "flagging_hides_error": bool(
            _sizes(residuals.one_out.residual[in_fit | residuals.flagged])["rms_m"] > _MUCH_HIDDEN * residuals.rms
        ),
        "sigma_factor": fit.collocation.field.sigma_factor,
        "calibration": {
            "probability": list(_LEVELS),
            "leave_one_out": _shares_inside(residuals.one_out.take(in_fit)),
            "blocked": _shares_inside(residuals.blocks_out.take(in_fit)),
        },
    }


def _part(fit: Fit, part: FitPart) -> schema.PartSection:
    residuals, checks = part.residuals, part.residuals.roles == Role.CHECK
    unseen = residuals.one_out.residual[residuals.in_fit | residuals.flagged]
    return {
        "components": list(part.components),
        "unit": part.unit.symbol,
        "per_metre": part.unit.per_metre,
        "in_accuracy": part.in_accuracy,
        "accuracy_95_m": rounded_up(point_95(np.linalg.norm(unseen, axis=1), unseen.shape[1])),
        "flagged": [fit.marks.ids[index] for index in np.flatnonzero(residuals.flagged)],
        "leave_one_out": _statistics(residuals.one_out.take(residuals.in_fit)),
        "trend_alone": _sizes(residuals.trend_alone[residuals.in_fit]),
        "check_marks": _statistics(residuals.one_out.take(checks)) if checks.any() else None,
    }


def _check_marks(fit: Fit) -> schema.Statistics | schema.Sizes | None:
    checks = fit.residuals.one_out.take(fit.residuals.roles == Role.CHECK)
    if not len(checks.residual):
        return None
    return _statistics(checks) if fit.checked else _sizes(checks.residual)


def _sizes(residual: Floats) -> schema.Sizes:
    size = np.linalg.norm(residual, axis=1)
    return {
        "marks": len(size),
        "median_m": float(np.median(size)),
        "rms_m": float(np.sqrt(np.mean(size**2))),
        "p95_m": float(np.quantile(size, 0.95)),
        "max_m": float(size.max()),
        "rms_by_component_m": np.sqrt(np.mean(residual**2, axis=0)).tolist(),
    }


def _statistics(cv_residuals: PredictionResiduals) -> schema.Statistics:
    return {**_sizes(cv_residuals.residual), "inside_95": cv_residuals.inside()}


def _shares_inside(cv_residuals: PredictionResiduals) -> list[float]:
    square = cv_residuals.standardised**2
    return [float(np.mean(square <= chi_square(level, cv_residuals.residual.shape[1]))) for level in _LEVELS]


def _covariance(fit: Fit) -> schema.CovarianceSection:
    stochastic_model = fit.collocation.stochastic_model
    sites, used = stochastic_model.sites, stochastic_model.used
    classes = DistanceClasses.of(sites.positions[used], fit.collocation.trend_residual[used], fit.settings.class_width)
    return {
        "source": stochastic_model.source,
        "local": _local_covariances(fit),
        "components": [
            cast(schema.ComponentCovariance, {"component": name} | covariance.to_dict())
            for name, covariance in zip(fit.model.components, sites.covariances, strict=True)
        ],
        # These four keys are released. Local covariances do the work of all that they counted.
        "rough_amplitude_range": [1.0, 1.0],
        "islands": 0,
        "marks_in_anomalies": 0,
        "marks_in_contradicted_zones": 0,
        "empirical": {
            "class_width_m": classes.width,
            "marks": classes.marks,
            "variance_m2": classes.variance.tolist(),
            "distance_m": classes.midpoints.tolist(),
            "products": classes.products.tolist(),
            "covariance_m2": classes.covariance.tolist(),
        },
    }


def _local_covariances(fit: Fit) -> list[schema.LocalCovariance]:
    """One entry for each group of components that share their covariance."""
    entries: list[schema.LocalCovariance] = []
    for local in fit.collocation.stochastic_model.local:
        for covariance in dict.fromkeys(local.sites.covariances):
            own = [k for k, each in enumerate(local.sites.covariances) if each == covariance]
            spacing, signal, noise = np.quantile(local.sizes(own[0]), [0.1, 0.5, 0.9], axis=1).T.tolist()
            names = [fit.model.components[k] for k in own]
            entries.append({"components": names, "spacing_m": spacing, "signal_m": signal, "noise_m": noise})
    return entries


def _flagged(fit: Fit) -> list[schema.FlaggedMark]:
    """The worst first."""
    residuals = fit.residuals
    flagged = np.flatnonzero(residuals.flagged)
    size, standardised = residuals.one_out.size, residuals.one_out.standardised
    return [
        {
            "id": fit.marks.ids[index],
            "status": Role(residuals.roles[index]).name.lower(),
            "miss_m": float(size[index]),
            "miss_in_sigmas": float(standardised[index]),
            "residual_m": residuals.one_out.residual[index].tolist(),
        }
        for index in flagged[np.argsort(-size[flagged], kind="stable")][:_MOST_FLAGGED_LISTED]
    ]


def _extrapolation(fit: Fit) -> schema.Extrapolation | None:
    if (
        fit.bounds is None
        or not isinstance(fit.model, GriddedModel)
        or not fit.checked
        or len(fit.collocation.stochastic_model.used_stations) < 2
    ):
        return None
    stochastic_model = fit.collocation.stochastic_model
    places = stochastic_model.sites.positions[stochastic_model.used_stations]
    reach, share = area.extrapolation(fit.bounds, fit.model.ellipsoid, places)
    return {"reach_m": reach, "share_of_area": share}
