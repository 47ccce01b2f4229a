"""Writing several bundles as one, whose pipeline applies them in turn."""

import math
import shutil
import zipfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from gridforge import __version__
from gridforge._support.arrays import Floats
from gridforge._support.output import refuse_overwriting, replacing_folder, sha256
from gridforge.bundle.checksums import LIST_NAME
from gridforge.bundle.manifest import FILE_NAME, Manifest, file_in, step_role, write_json
from gridforge.bundle.reading import Bundle, open_bundle
from gridforge.bundle.writing import earlier_files, name_from, rounded_up
from gridforge.errors import InputError
from gridforge.export.reference import Reference, with_test_epochs
from gridforge.export.selfcheck import check_pipeline, metres_between
from gridforge.geodesy import area
from gridforge.geodesy.crs import CrsKind, crs_text, pipeline_text
from gridforge.geodesy.longitudes import turns_to
from gridforge.models.composition import ComposedModel
from gridforge.proj.grid_paths import with_grid_argument
from gridforge.proj.operation import area_text, operation_json, operation_wkt
from gridforge.proj.pipeline import opened
from gridforge.report.composition import ComposedReport, StepSection
from gridforge.report.html.composed import write_composed_page
from gridforge.settings.composition import ComposeSettings

_POINTS_OF_A_STEP = 200
_ACROSS = 12
_CLOSURE = 0.002


def write_composition(bundles: Sequence[Bundle], settings: ComposeSettings, out: Path) -> Bundle:
    """Join bundles, check the joined pipeline against their own, and write the result."""
    parts = _flattened(bundles, settings.invert)
    name = settings.name or name_from(out)
    refuse_overwriting([out / FILE_NAME], [bundle.path / FILE_NAME for bundle in bundles])
    model = ComposedModel.of([bundle.as_step(inverse=inverse) for bundle, inverse in parts])
    bounds = _common_bounds([bundle for bundle, _ in parts])
    reference = _reference(model, [bundle for bundle, _ in parts], bounds)
    if any(bundle.manifest.bounds is None for bundle, _ in parts) and model.source.kind is not CrsKind.LOCAL:
        bounds = area.around(*model.source.to_geodetic(reference.source).T[:2])
    with replacing_folder(out, FILE_NAME, earlier_files(out)) as folder:
        grids, links = {}, list(model.links)
        for index, (bundle, _) in enumerate(parts):
            role = step_role(index)
            _pack(bundle, folder / f"{role}.zip")
            if (grid := bundle.grid_file()) is not None:
                grids[role] = f"{name}_{role}{grid.suffix}"
                shutil.copyfile(grid, folder / grids[role])
                renamed = with_grid_argument(bundle.bare_pipeline, grid.name, grids[role])
                links[index] = replace(links[index], step=replace(links[index].step, pipeline=renamed))
        pipeline = pipeline_text(replace(model, links=tuple(links)).steps(None))
        files = [folder / file for file in grids.values()]
        with opened(pipeline, files) as transformer:
            self_check, warnings = check_pipeline(model, transformer, {"nodes": reference}, "the joined pipeline", None)
        steps = [_section(bundle, inverse, index) for index, (bundle, inverse) in enumerate(parts)]
        report: ComposedReport = {
            "format_version": model.format_version,
            "gridforge_version": __version__,
            "name": name,
            "kind": model.kind,
            "source": model.source.label,
            "target": model.target.label,
            "formula": model.formula,
            "steps": steps,
            "accuracy_m": _in_quadrature([step["accuracy_m"] for step in steps]),
            "accuracy_95_m": _in_quadrature([bundle.report.get("accuracy_95_m") for bundle, _ in parts]),
            "bounds": None if bounds is None else list(bounds),
            "area_of_use": settings.area_of_use or area_text(bounds),
            "self_check": self_check,
            "pipeline": pipeline,
            "files": grids,
            "warnings": [*model.warnings, *warnings],
        }
        _write_texts(folder, model, report, reference)
        write_composed_page(folder, model, report, files, reference.source)
        Manifest(
            format_version=model.format_version,
            gridforge_version=__version__,
            name=name,
            kind=model.kind,
            source=crs_text(model.source.crs),
            target=crs_text(model.target.crs),
            source_epoch=model.source.epoch,
            target_epoch=model.target.epoch,
            bounds=bounds,
            area_of_use=report["area_of_use"],
            accuracy_m=report["accuracy_m"],
            formula=model.formula,
            grids=grids,
            settings=replace(settings, bundles=tuple(bundle.name for bundle in bundles), out=None).to_dict(),
            inputs={f"{k}: {each.name}": sha256(each.path / FILE_NAME) for k, each in enumerate(bundles, start=1)},
            files={path.name: sha256(path) for path in sorted(folder.iterdir())},
        ).write(folder)
    return open_bundle(out)


def _flattened(bundles: Sequence[Bundle], invert: Sequence[int]) -> list[tuple[Bundle, bool]]:
    """Each fitted bundle, and whether it is used backwards. One that is itself composed gives its steps."""
    if len(bundles) < 2:
        raise InputError("Give two bundles or more, in the order in which they apply.")
    if wrong := [number for number in invert if not 1 <= number <= len(bundles)]:
        raise InputError(f"--invert {wrong[0]} names no bundle. Give a number from 1 to {len(bundles)}.")
    parts: list[tuple[Bundle, bool]] = []
    for number, bundle in enumerate(bundles, start=1):
        own = bundle.steps or ((bundle, False),)
        parts += [(step, not inverse) for step, inverse in reversed(own)] if number in invert else own
    return parts


def _in_quadrature(sizes: list[float | None]) -> float | None:
    known = [size for size in sizes if size is not None]
    return rounded_up(math.hypot(*known)) if len(known) == len(sizes) else None


def _common_bounds(bundles: Sequence[Bundle]) -> area.Bounds | None:
    boxes = np.array([bundle.manifest.bounds for bundle in bundles if bundle.manifest.bounds is not None])
    if not len(boxes):
        return None
    widths, middles = boxes[:, 2] - boxes[:, 0], boxes[:, ::2].mean(axis=1)
    narrowest = boxes[widths.argmin()].copy()
    boxes[:, ::2] += turns_to(middles, middles[widths.argmin()])[:, None]
    boxes[widths >= 360, ::2] = narrowest[::2]
    (west, south), (east, north) = boxes[:, :2].max(axis=0).tolist(), boxes[:, 2:].min(axis=0).tolist()
    if west >= east or south >= north:
        raise _apart(bundles)
    turns = 360 * math.floor((west + 180) / 360)
    return west - turns, south, east - turns, north


def _apart(bundles: Sequence[Bundle]) -> InputError:
    areas = "; ".join(f"{bundle.name}: {area_text(bundle.manifest.bounds)}" for bundle in bundles)
    return InputError(f"No place lies in the areas of all the bundles ({areas}). Fit them again with wider --bounds.")


def _reference(model: ComposedModel, bundles: Sequence[Bundle], bounds: area.Bounds | None) -> Reference:
    """Each step's own test points and a lattice, as far as they lie where all the steps hold."""
    source, candidates = model.source, []
    for index, (link, bundle) in enumerate(zip(model.links, bundles, strict=True)):
        own = (bundle.reference.target if link.step.inverse else bundle.reference.source)[:, :3]
        own = with_test_epochs(model, own[:: max(len(own) // _POINTS_OF_A_STEP, 1)])
        candidates.append(model.back_to_source(index, own))
    on_earth = bounds is not None and source.kind is not CrsKind.LOCAL
    if bounds is not None and on_earth:
        inset = np.array([1, 1, -1, -1]) * np.tile(np.subtract(bounds[2:], bounds[:2]), 2) / (2 * _ACROSS)
        west, south, east, north = np.add(bounds, inset)
        lon, lat = area.sample((west, south, east, north), _ACROSS)
        candidates.append(with_test_epochs(model, source.from_geodetic(np.column_stack([lon, lat, 0 * lon + 100]))))
    points: Floats = np.vstack(candidates)
    points = points[np.isfinite(points).all(axis=1)]
    kept = np.ones(len(points), dtype=bool)
    if bounds is not None and on_earth:
        kept = area.contains(bounds, *source.to_geodetic(points).T[:2])
    for (link, before, after), bundle in zip(model.stages(points), bundles, strict=True):
        inside = bundle.coverage(inverse=link.step.inverse).outside(before[:, :3]) == 0
        # Beside a step's rim, its own inverse may fail, which is no fault of the joining.
        closure = metres_between(link.start, link.apply(after, back=True), before)
        kept &= inside & (closure <= _CLOSURE + link.step.model.inverse_error)
    if not kept.any():
        raise _apart(bundles)
    return Reference(points[kept], model.apply(points[kept]))


def _pack(bundle: Bundle, path: Path) -> None:
    """A step stays a whole bundle, for its sigmas and its report. Its files are checked as they are packed."""
    published = [LIST_NAME] * (bundle.manifest.publication is not None)
    with zipfile.ZipFile(path, "w") as archive:
        for name in sorted([FILE_NAME, *bundle.manifest.files, *published]):
            member = zipfile.ZipInfo(name)
            member.compress_type = zipfile.ZIP_STORED if name.endswith(".tif") else zipfile.ZIP_DEFLATED
            file = file_in(bundle.path, name) if name in published else bundle.file(name)
            member.file_size = file.stat().st_size
            with file.open("rb") as given, archive.open(member, "w") as packed:
                shutil.copyfileobj(given, packed)


def _section(bundle: Bundle, inverse: bool, index: int) -> StepSection:
    start, end = (bundle.target, bundle.source) if inverse else (bundle.source, bundle.target)
    return {
        "name": bundle.name,
        "kind": bundle.manifest.kind,
        "inverse": inverse,
        "source": start.label,
        "target": end.label,
        "accuracy_m": bundle.manifest.accuracy_m,
        "accuracy_basis": bundle.model_class.unit.basis,
        "bundle": f"{step_role(index)}.zip",
    }


def _write_texts(folder: Path, model: ComposedModel, report: ComposedReport, reference: Reference) -> None:
    name, pipeline, bounds = report["name"], report["pipeline"], report["bounds"]
    about = report["accuracy_m"], None if bounds is None else tuple(bounds), report["area_of_use"], model.formula
    wkt = operation_wkt(operation_json(name, pipeline, model.source, model.target, *about))
    for file, text in (("pipeline.proj", pipeline), (f"{name}.wkt", wkt)):
        (folder / file).write_text(text + "\n", encoding="utf-8", newline="\n")
    write_json(folder / "model.json", {"format_version": model.format_version, "kind": model.kind} | model.to_dict())
    np.savez(folder / "model.npz", reference_source=reference.source, reference_target=reference.target)
    write_json(folder / "report.json", report)
