"""Writing a fit as a bundle, which takes the place of an earlier one only once it has passed its self-check."""

import re
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from gridforge import __version__
from gridforge._support.output import refuse_overwriting
from gridforge._support.progress import log
from gridforge.bundle.manifest import LATEST_VERSION
from gridforge.bundle.model_file import write_model
from gridforge.bundle.operation_file import ZONES_FILE, write_regions
from gridforge.bundle.reading import Bundle, open_bundle
from gridforge.bundle.writing import earlier_files, name_from, replacing_bundle, write_manifest, write_operation
from gridforge.errors import CheckError, InputError
from gridforge.export.blended import Blended
from gridforge.export.drawing import Drawing, draw
from gridforge.export.formats import formats
from gridforge.export.products import further_formats, products, require_possible
from gridforge.export.reference import SelfCheck
from gridforge.export.seams import draw_blended
from gridforge.export.selfcheck import check_pipeline, references
from gridforge.export.triangulating import Triangulated, triangulate
from gridforge.geodesy.area import Bounds
from gridforge.geodesy.crs import pipeline_text
from gridforge.grid.triangulation import write_triangulation
from gridforge.jobs.stated_accuracy import stated_accuracy
from gridforge.models.blended import BlendedFit, extent_of
from gridforge.models.misfit import gross_misfit
from gridforge.models.model import GriddedModel
from gridforge.models.result import Fit
from gridforge.operation.reference import Reference
from gridforge.operation.value import Operation
from gridforge.proj.operation import area_text
from gridforge.proj.pipeline import opened
from gridforge.report.content import fit_report, fit_warnings
from gridforge.report.held_marks import held_section, held_warnings
from gridforge.report.html.fit import write_fit_report
from gridforge.report.residual_table import write_residuals
from gridforge.report.schema import GridSection, Report, TriangulationSection
from gridforge.report.seams import corrected_for_polygons, seam_sections, seam_warnings
from gridforge.settings.values import ExportSettings

_LARGE_GRID = 2_000_000


def require_writable(out: Path, settings: ExportSettings, inputs: Sequence[Path]) -> None:
    """Refuse a folder that holds something other than a bundle, or where a bundle would replace one of `inputs`."""
    if any(path.is_dir() and path.resolve() == out.resolve() for path in inputs):
        raise InputError(f"{out} holds the version that this one replaces, which is to be kept. Give another --out.")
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
    if isinstance(fit, BlendedFit) and "tin" in settings.format:
        raise InputError("A triangulation cannot follow --extent, --zones or --update. Drop --format tin.")
    with replacing_bundle(out) as folder:
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            try:
                operation = build.write(folder, Path(scratch))
            except CheckError as error:
                if model.needs_tin and model.field.sites.has_signal and gross_misfit(fit):
                    raise InputError(
                        f"{error} The distortion is too rough to be exported. If the marks are right, as on an old "
                        f"map, give --no-collocation for the trend alone. {gross_misfit(fit)}"
                    ) from None
                if cause := gross_misfit(fit):
                    raise InputError(f"Nothing was written. {cause}") from None
                raise
        recorded = {
            **options,
            "x_axes": dict(fit.marks.x_axes),
            "height_units": dict(fit.marks.height_units),
            **fit.settings.to_dict(),
            **replace(settings, scheduler=None).to_dict(),
        }
        write_manifest(folder, operation, recorded, inputs)
    return open_bundle(out)


@dataclass
class _Build:
    fit: Fit
    settings: ExportSettings
    name: str
    grids: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    blended: Blended | None = None

    @property
    def uses_grid(self) -> bool:
        model = self.fit.model
        return isinstance(model, GriddedModel) and (model.needs_grid or self.fit.settings.collocation)

    @property
    def needs_drawing(self) -> bool:
        return self.uses_grid or any(each.is_drawn for each in further_formats(self.settings))

    def write(self, folder: Path, scratch: Path) -> Operation:
        """Everything but the manifest."""
        fit, sections, extent = self.fit, fit_report(self.fit), extent_of(self.fit)
        sections = corrected_for_polygons(sections, fit)
        self.warnings = [*fit_warnings(fit, sections), *filter(None, [gross_misfit(fit)])]
        drawing, tin = self._drawn(scratch)
        points, losses = self._tested(drawing, tin)
        accuracy, accuracy_95 = stated_accuracy(fit, *losses)
        bounds = fit.bounds if drawing is None else drawing.layout.lattice.bounds
        bounds = bounds if extent is None else extent.bounds
        area_of_use = self.settings.area_of_use or area_text(bounds)
        format_checks = self._write_grids(folder, drawing, self._tags(area_of_use, accuracy), points)
        if tin is not None:
            format_checks |= self._write_tin(folder, tin, area_of_use)
        operation = fit.model.operation(
            self.name,
            folder,
            self.grids,
            bounds=bounds,
            extent=extent,
            area_of_use=area_of_use,
            accuracy_m=accuracy,
            reference=points["nodes"],
        )
        self_check = self._checked(operation.pipeline, operation.grid_file(), points, "the pipeline")
        held = held_section(fit, operation)
        self.warnings += held_warnings(fit, held)
        seams = seam_sections(fit, self.blended)
        self.warnings += seam_warnings(fit, seams)
        report: Report = {
            "format_version": LATEST_VERSION,
            "gridforge_version": __version__,
            "name": self.name,
            **sections,
            "accuracy_m": accuracy,
            "accuracy_95_m": accuracy_95,
            "bounds": None if bounds is None else list(bounds),
            "area_of_use": area_of_use,
            "grid": None if drawing is None else _grid_report(drawing),
            "triangulation": None if tin is None else _tin_report(tin),
            "held": held,
            **seams,
            "self_check": self_check,
            "self_check_of_formats": format_checks,
            "pipeline": operation.pipeline,
            "files": self.grids,
            "warnings": list(dict.fromkeys(self.warnings)),
        }
        write_operation(folder, operation, report)
        write_model(folder, fit.model)
        write_residuals(fit, folder / "residuals.csv")
        if isinstance(fit, BlendedFit) and fit.zones:
            write_regions(folder / ZONES_FILE, {zone.name: zone.region for zone in fit.zones})
        mapped = drawing.grid if drawing else None
        if self.blended:
            mapped = self.blended.unclipped
        write_fit_report(folder, fit, report, mapped, operation.reference.source)
        return operation

    def _drawn(self, scratch: Path) -> tuple[Drawing | None, Triangulated | None]:
        """The model on a lattice and on triangles, as far as each is needed."""
        model, drawing = self.fit.model, None
        if isinstance(model, GriddedModel) and self.needs_drawing:
            if isinstance(self.fit, BlendedFit):
                self.blended = draw_blended(self.fit, model, self.settings, scratch)
                drawing = self.blended.drawing
            else:
                drawing = draw(self.fit, model, self.settings, scratch)
        wants_tin = any(not each.is_drawn for each in further_formats(self.settings))
        return drawing, triangulate(self.fit) if model.needs_tin or wants_tin else None

    def _tested(
        self, drawing: Drawing | None, tin: Triangulated | None
    ) -> tuple[dict[str, Reference], tuple[float, float]]:
        """The test points, and the RMS and 95% metres that the pipeline loses of the model."""
        if tin is not None and self.fit.model.needs_tin:
            # In one dimension or two, 95% of errors lie within about twice their RMS.
            return tin.references, (tin.interpolation_error, 2 * tin.interpolation_error)
        points = self.blended.points if self.blended else references(self.fit, drawing)
        if drawing is None or not self.uses_grid:
            return points, (0.0, 0.0)
        return points, (self._interpolation_error(drawing), drawing.interpolation_95)

    def _interpolation_error(self, drawing: Drawing) -> float:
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
        tags = {"area_of_use": area_of_use, "accuracy_method": "unchecked: no redundant marks"}
        if accuracy is not None:
            unit = f"metres {self.fit.model.unit.basis}".strip()
            tags |= {"accuracy": f"{accuracy:g}", "accuracy_method": f"{unit}, cross-validated RMS"}
        return tags | ({"TIFFTAG_COPYRIGHT": self.settings.copyright} if self.settings.copyright else {})

    def _write_grids(
        self, folder: Path, drawing: Drawing | None, tags: dict[str, str], points: dict[str, Reference]
    ) -> dict[str, SelfCheck]:
        """The self-check of each grid that stands alone."""
        model, checks = self.fit.model, {}
        if drawing is None or not isinstance(model, GriddedModel):
            return {}
        self.warnings += drawing.layout.warnings
        made = products(model, replace(drawing.grid, metadata=tags), self.name, self.settings, main=self.uses_grid)
        for product in made if self.fit.checked else [product.without_sigmas(model) for product in made]:
            if product.grid.nodes > _LARGE_GRID:
                log.info("Writing %s", product.file)
            product.format.write(product.grid, folder / product.file)
            self.grids[product.role] = product.file
            self.warnings += product.format.cautions(product.grid, product.file)
            if product.format.stands_alone:
                steps = model.step.whole_steps(product.file)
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
            differences, warnings = check_pipeline(self.fit.model.step, transformer, points, label, bounds)
        self.warnings += warnings
        return differences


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
