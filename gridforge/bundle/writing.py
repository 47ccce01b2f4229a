"""Writing a fit as a bundle, which takes the place of an earlier one only once it has passed its self-check."""

import math
import re
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from gridforge import __version__
from gridforge._support.output import refuse_overwriting, replacing_folder, require_replaceable, sha256
from gridforge._support.progress import log
from gridforge.bundle.manifest import FILE_NAME, LATEST_VERSION, Manifest, read_json, write_json
from gridforge.bundle.model_file import write_model
from gridforge.bundle.reading import Bundle, open_bundle
from gridforge.errors import CheckError, InputError
from gridforge.export.drawing import Drawing, draw
from gridforge.export.formats import formats
from gridforge.export.products import Product, further_formats, products, require_possible
from gridforge.export.reference import Reference, SelfCheck
from gridforge.export.selfcheck import check_pipeline, references
from gridforge.export.triangulating import Triangulated, triangulate
from gridforge.geodesy.area import Bounds
from gridforge.geodesy.crs import crs_text, pipeline_text
from gridforge.grid.triangulation import write_triangulation
from gridforge.models.misfit import gross_misfit
from gridforge.models.model import GriddedModel
from gridforge.models.result import Fit
from gridforge.proj.operation import area_text, operation_json, operation_wkt
from gridforge.proj.pipeline import opened
from gridforge.report.content import fit_report, fit_warnings
from gridforge.report.html.fit import write_fit_report
from gridforge.report.residual_table import write_residuals
from gridforge.report.schema import GridSection, Report, TriangulationSection
from gridforge.settings.values import ExportSettings

_LARGE_GRID = 2_000_000
_SMALLEST_ACCURACY = 0.0001


def earlier_files(out: Path) -> frozenset[str]:
    """The files of the bundle that is in `out` now. Raises InputError if something else is."""
    require_replaceable(out, FILE_NAME)
    if not (out / FILE_NAME).exists():
        return frozenset()
    try:
        earlier = read_json(out / FILE_NAME)
        return frozenset([*earlier["files"], FILE_NAME]) if earlier["gridforge_version"] else frozenset()
    except InputError, KeyError, TypeError:
        raise InputError(f"{out} holds a {FILE_NAME} that is not a bundle's. Give a new or empty folder.") from None


def require_writable(out: Path, settings: ExportSettings, inputs: Sequence[Path]) -> None:
    """Refuse a folder that holds something other than a bundle, or where a bundle would replace one of `inputs`."""
    earlier, name = earlier_files(out), re.escape(settings.name or name_from(out))
    named = re.compile(rf"{name}((_[a-z]+)?\.(tif|gtx|gsb|isg|byn|xyz|wkt)|_tin\.json)", re.IGNORECASE)
    refuse_overwriting((path for path in out.glob("*") if path.name in earlier or named.fullmatch(path.name)), inputs)


def write_bundle(
    fit: Fit, out: Path, settings: ExportSettings, inputs: Mapping[str, str], options: Mapping[str, Any]
) -> Bundle:
    """`inputs` are the input files' hashes, and `options` any further settings to put on record."""
    model = fit.model
    build = _Build(fit, settings, settings.name or name_from(out))
    require_possible(settings, type(model), has_base=fit.settings.has_base)
    if settings.spacing is not None and not build.needs_drawing:
        raise InputError("This model has no grid, so --spacing has no use. Drop it.")
    with replacing_folder(out, FILE_NAME, earlier_files(out)) as folder:
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            try:
                report = build.write(folder, Path(scratch))
            except CheckError:
                if cause := gross_misfit(fit):
                    raise InputError(f"Nothing was written. {cause}") from None
                raise
        recorded = {
            **options,
            "x_axes": dict(fit.marks.x_axes),
            **fit.settings.to_dict(),
            **replace(settings, scheduler=None).to_dict(),
        }
        build.manifest(folder, report, recorded, inputs).write(folder)
    return open_bundle(out)


def name_from(out: Path) -> str:
    return re.sub(r"[^\w.-]+", "_", out.resolve().name).strip("._-")[:100] or "transformation"


@dataclass
class _Build:
    fit: Fit
    settings: ExportSettings
    name: str
    grids: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    @property
    def uses_grid(self) -> bool:
        model = self.fit.model
        return isinstance(model, GriddedModel) and (model.needs_grid or self.fit.settings.collocation)

    @property
    def needs_drawing(self) -> bool:
        return self.uses_grid or any(each.is_drawn for each in further_formats(self.settings))

    def write(self, folder: Path, scratch: Path) -> Report:
        fit, model = self.fit, self.fit.model
        sections = fit_report(fit)
        self.warnings = [*fit_warnings(fit, sections), *filter(None, [gross_misfit(fit)])]
        drawing = None
        if isinstance(model, GriddedModel) and self.needs_drawing:
            drawing = draw(fit, model, self.settings, scratch)
        wants_tin = any(not each.is_drawn for each in further_formats(self.settings))
        tin = triangulate(fit) if model.needs_tin or wants_tin else None
        points = tin.references if tin and model.needs_tin else references(fit, drawing)
        loss = tin.interpolation_error if tin and model.needs_tin else self._interpolation_error(drawing)
        bounds = fit.bounds if drawing is None else drawing.layout.lattice.bounds
        accuracy = rounded_up(math.hypot(fit.accuracy, loss)) if fit.checked else None
        # For a triangulation: in one dimension or two, 95% of errors lie within about twice their RMS.
        loss_95 = drawing.interpolation_95 if drawing is not None and self.uses_grid else 2 * loss
        accuracy_95 = rounded_up(math.hypot(fit.accuracy_95, loss_95)) if fit.checked else None
        area_of_use, format_checks = self.settings.area_of_use or area_text(bounds), {}
        if drawing is not None and isinstance(model, GriddedModel):
            self.warnings += drawing.layout.warnings
            tagged = replace(drawing.grid, metadata=self._tags(area_of_use, accuracy))
            made = products(model, tagged, self.name, self.settings, main=self.uses_grid)
            made = made if fit.checked else [product.without_sigmas(model) for product in made]
            format_checks = self._write_grids(model, folder, made, points)
        if tin is not None:
            format_checks |= self._write_tin(folder, tin, area_of_use)
        pipeline = pipeline_text(model.steps(self.grids.get("grid")))
        grid_file = folder / self.grids["grid"] if "grid" in self.grids else None
        self_check = self._checked(pipeline, grid_file, points, "the pipeline")
        report: Report = {
            "format_version": model.format_version if fit.checked else LATEST_VERSION,
            "gridforge_version": __version__,
            "name": self.name,
            **sections,
            "accuracy_m": accuracy,
            "accuracy_95_m": accuracy_95,
            "bounds": None if bounds is None else list(bounds),
            "area_of_use": area_of_use,
            "grid": None if drawing is None else _grid_report(drawing),
            "triangulation": None if tin is None else _tin_report(tin),
            "self_check": self_check,
            "self_check_of_formats": format_checks,
            "pipeline": pipeline,
            "files": self.grids,
            "warnings": list(dict.fromkeys(self.warnings)),
        }
        (folder / "pipeline.proj").write_text(pipeline + "\n", encoding="utf-8", newline="\n")
        operation = operation_json(
            self.name, pipeline, model.source, model.target, accuracy, bounds, area_of_use, model.formula
        )
        (folder / f"{self.name}.wkt").write_text(operation_wkt(operation) + "\n", encoding="utf-8", newline="\n")
        write_model(folder, model, points["nodes"])
        write_residuals(fit, folder / "residuals.csv")
        write_json(folder / "report.json", report)
        write_fit_report(folder, fit, report, drawing.grid if drawing else None, points["nodes"].source)
        return report

    def _interpolation_error(self, drawing: Drawing | None) -> float:
        if drawing is None or not self.uses_grid:
            return 0.0
        error, accuracy, text = drawing.interpolation_error, self.fit.accuracy, self.fit.model.unit.text
        if error > 3 * max(accuracy, 0.01):
            raise CheckError(
                f"Self-check failed: between its nodes the grid is {text(error)} RMS from the model, whose own error "
                f"is {text(accuracy)}. Give a finer --spacing, or none. Nothing was written."
            )
        if error > 0.5 * max(accuracy, 0.002):
            self.warnings.append(
                f"The grid is too coarse for the model: interpolation adds {text(error)} RMS to its {text(accuracy)}, "
                "and the stated accuracy includes that. A finer --spacing would cure it."
            )
        return error

    def _tags(self, area_of_use: str, accuracy: float | None) -> dict[str, str]:
        tags = {"area_of_use": area_of_use, "accuracy_method": "unchecked: no mark was to spare"}
        if accuracy is not None:
            unit = f"metres {self.fit.model.unit.basis}".strip()
            tags |= {"accuracy": f"{accuracy:g}", "accuracy_method": f"{unit}, cross-validated RMS"}
        return tags | ({"TIFFTAG_COPYRIGHT": self.settings.copyright} if self.settings.copyright else {})

    def _write_grids(
        self, model: GriddedModel, folder: Path, made: list[Product], points: dict[str, Reference]
    ) -> dict[str, SelfCheck]:
        checks = {}
        for product in made:
            if product.grid.nodes > _LARGE_GRID:
                log.info("Writing %s", product.file)
            product.format.write(product.grid, folder / product.file)
            self.grids[product.role] = product.file
            if product.format.stands_alone:
                steps = model.whole_steps(product.file)
                checks[product.role] = self._checked(
                    pipeline_text(steps), folder / product.file, points, product.file, product.grid.bounds
                )
        return checks

    def _write_tin(self, folder: Path, made: Triangulated, area_of_use: str) -> dict[str, SelfCheck]:
        """The pipeline's own triangulation is checked with the pipeline, and any other here."""
        model, file, tin = self.fit.model, self.name + formats()["tin"].ending, made.triangulation
        about = {"name": self.name, "description": f"{model.source.label} to {model.target.label}. {area_of_use}."}
        about |= {"license": self.settings.copyright} if self.settings.copyright else {}
        write_triangulation(replace(tin, metadata={**about, **tin.metadata}), folder / file)
        self.grids["grid" if model.needs_tin else "tin"] = file
        if made.interpolation_error > 0.5 * max(self.fit.accuracy if self.fit.checked else 0, 0.002):
            self.warnings.append(
                f"With {len(tin.source):,} vertices, {file} is too coarse for the model: it adds "
                f"{made.interpolation_error:.4f} m RMS to its error. Fit a smaller area."
            )
        if model.needs_tin:
            return {}
        return {"tin": self._checked(pipeline_text(model.tin_frame.steps(file)), folder / file, made.references, file)}

    def _checked(
        self, pipeline: str, grid: Path | None, points: dict[str, Reference], label: str, bounds: Bounds | None = None
    ) -> SelfCheck:
        with opened(pipeline, grid) as transformer:
            differences, warnings = check_pipeline(self.fit.model, transformer, points, label, bounds)
        self.warnings += warnings
        return differences

    def manifest(
        self, folder: Path, report: Report, settings: Mapping[str, Any], inputs: Mapping[str, str]
    ) -> Manifest:
        model = self.fit.model
        return Manifest(
            format_version=report["format_version"],
            gridforge_version=__version__,
            name=self.name,
            kind=model.kind,
            source=crs_text(model.source.crs),
            target=crs_text(model.target.crs),
            source_epoch=model.source.epoch,
            target_epoch=model.target.epoch,
            bounds=None if report["bounds"] is None else tuple(report["bounds"]),
            area_of_use=report["area_of_use"],
            accuracy_m=report["accuracy_m"],
            formula=model.formula,
            grids=self.grids,
            settings=settings,
            inputs=inputs,
            files={path.name: sha256(path) for path in sorted(folder.iterdir())},
        )


def rounded_up(accuracy: float) -> float:
    """To three figures, or to 0.1 mm."""
    places = min(2 - math.floor(math.log10(max(accuracy, _SMALLEST_ACCURACY))), 4)
    return max(round(math.ceil(accuracy * 10.0**places - 1e-9) / 10.0**places, places), _SMALLEST_ACCURACY)


def _tin_report(made: Triangulated) -> TriangulationSection:
    tin, error = made.triangulation, made.interpolation_error
    return {"vertices": len(tin.source), "triangles": len(tin.triangles), "interpolation_rms_m": error}


def _grid_report(drawing: Drawing) -> GridSection:
    lattice, grid = drawing.layout.lattice, drawing.grid
    return {
        "bounds": list(lattice.bounds),
        "columns": lattice.columns,
        "rows": lattice.rows,
        "spacing_deg": [lattice.dx, lattice.dy],
        "spacing_reason": drawing.layout.reason,
        "subgrids": len(grid.subgrids) - 1,
        "finest_spacing_deg": min(subgrid.lattice.dy for subgrid in grid.subgrids),
        "nodes": grid.nodes,
        "interpolation_rms_m": drawing.interpolation_error,
    }
