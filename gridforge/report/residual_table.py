"""residuals.csv: a row for every mark in the point files."""

from pathlib import Path

import numpy as np

from gridforge._support.arrays import Floats, Mask
from gridforge._support.output import read_back_table
from gridforge.models.result import Fit, FitPart, Role
from gridforge.tables.writing import Column, coordinate_columns, write_table


def write_residuals(fit: Fit, path: Path) -> None:
    model = fit.model
    columns = [Column("id", fit.marks.ids), *coordinate_columns(model.source, fit.coordinates, height=False)]
    covered = [fit.residuals, *(part.residuals for part in fit.parts.values() if part.in_accuracy)]
    flagged = np.any([residuals.flagged for residuals in covered], axis=0)
    columns += _columns(FitPart(model.components, model.unit, fit.residuals), "", flagged)
    for name, part in fit.parts.items():
        columns += _columns(part, f"_{name}", part.residuals.flagged)
    if any(part.held.any() for part in covered):
        columns.append(Column("held", np.any([part.held for part in covered], axis=0).astype(float), 0))
    if (sigma := given_sigma(fit)) is not None:
        columns.append(Column("given_sigma", sigma * model.unit.per_metre, 6))
    with path.open("w", encoding="utf-8", newline="") as stream:
        write_table(stream, columns)
    read_back_table(path, len(fit.marks))


def given_sigma(fit: Fit) -> Floats | None:
    """The largest of each mark's own sigmas, in metres as residuals are; None if the marks have none."""
    sigma = getattr(fit.marks, "sigma", None)
    if sigma is None or np.isnan(sigma).all():
        return None
    return np.asarray(np.fmax.reduce(sigma.reshape(len(fit.marks), -1), axis=1) / fit.model.unit.per_metre)


def _columns(part: FitPart, ending: str, flagged: Mask) -> list[Column]:
    residuals, names = part.residuals, [role.name.lower() for role in Role]
    quantities = {
        "trend_residual": residuals.trend,
        "signal": residuals.trend - residuals.fitted,
        "residual": residuals.fitted,
        "residual_sigma": residuals.fitted_sigma,
        "cv_residual": residuals.one_out.residual,
        "cv_sigma": residuals.one_out.sigma,
    }
    return [
        *(
            Column(f"{quantity}_{name}", values[:, index] * part.unit.per_metre, 5)
            for quantity, values in quantities.items()
            for index, name in enumerate(part.components)
        ),
        Column(f"weight{ending}", residuals.weight, 3),
        Column(f"flagged{ending}", flagged.astype(float), 0),
        Column(f"status{ending}", [names[role] for role in residuals.roles.tolist()]),
    ]
