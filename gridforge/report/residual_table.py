"""residuals.csv: a row for every mark in the point files."""

from pathlib import Path

from gridforge.models.result import Fit, Part, Role
from gridforge.tables.writing import Column, coordinate_columns, write_table


def write_residuals(fit: Fit, path: Path) -> None:
    model = fit.model
    columns = [Column("id", fit.marks.ids), *coordinate_columns(model.source, fit.coordinates, height=False)]
    columns += _columns(Part(model.components, model.unit, fit.residuals), "")
    for name, part in fit.parts.items():
        columns += _columns(part, f"_{name}")
    with path.open("w", encoding="utf-8", newline="") as stream:
        write_table(stream, columns)


def _columns(part: Part, ending: str) -> list[Column]:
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
        Column(f"flagged{ending}", residuals.flagged.astype(float), 0),
        Column(f"status{ending}", [names[role] for role in residuals.roles.tolist()]),
    ]
