"""residuals.csv: a row for every mark in the point files."""

from pathlib import Path

from gridforge.models.result import Fit, Role
from gridforge.tables.writing import Column, coordinate_columns, write_table


def write_residuals(fit: Fit, path: Path) -> None:
    residuals, source = fit.residuals, fit.model.source
    names = [role.name.lower() for role in Role]
    columns = [Column("id", fit.marks.ids), *coordinate_columns(source, fit.coordinates, height=False)]
    quantities = {
        "trend_residual": residuals.trend,
        "signal": residuals.trend - residuals.fitted,
        "residual": residuals.fitted,
        "residual_sigma": residuals.fitted_sigma,
        "cv_residual": residuals.one_out.residual,
        "cv_sigma": residuals.one_out.sigma,
    }
    for quantity, values in quantities.items():
        columns += [
            Column(f"{quantity}_{name}", values[:, index], 5) for index, name in enumerate(fit.model.components)
        ]
    columns += [
        Column("weight", residuals.weight, 3),
        Column("flagged", residuals.flagged.astype(float), 0),
        Column("status", [names[role] for role in residuals.roles.tolist()]),
    ]
    with path.open("w", encoding="utf-8", newline="") as stream:
        write_table(stream, columns)
