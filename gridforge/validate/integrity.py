"""Checks that a bundle is whole, and that its manifest and its model describe the same thing."""

import re
from collections.abc import Mapping

import numpy as np

from gridforge._support.output import sha256
from gridforge._support.wording import counted, listed
from gridforge.bundle import Bundle
from gridforge.bundle.checksums import LIST_NAME, Match, compare, parse_list
from gridforge.bundle.manifest import FILE_NAME, DamagedBundleError, blaming, file_in, read_text
from gridforge.bundle.operation_file import OPERATION_FILE
from gridforge.geodesy import area
from gridforge.geodesy.crs import CrsKind
from gridforge.grid.bands import length_text
from gridforge.operation.reference import AGREEMENT, metres_between
from gridforge.validate.checks import Check

_MODEL_POINTS = 200
_SHOWN_CHECKSUM = re.compile(r'<dd>([\w.-]+) <code class="checksum">([0-9a-f]{64})<')


def check_checksums(bundle: Bundle) -> Check:
    manifest = bundle.manifest
    needed = ["pipeline.proj", f"{bundle.name}.wkt", "report.json", *manifest.grids.values()]
    if bundle.stores_operation:
        needed.append(OPERATION_FILE)
    if bundle.is_fitted or not bundle.stores_operation:
        needed += ["model.json", "model.npz"]
    faults = [f"{FILE_NAME} has no checksum for {name}." for name in needed if name not in manifest.files]
    checksums = dict(manifest.files)
    if manifest.publication is not None:
        try:
            published = parse_list(read_text(file_in(bundle.path, LIST_NAME)))
            checksums[FILE_NAME] = published.get(FILE_NAME, sha256(bundle.path / FILE_NAME))
            if published != checksums:
                faults.append(f"{LIST_NAME} and {FILE_NAME} give different checksums.")
        except DamagedBundleError as error:
            faults.append(str(error))
    matches = {}
    for name, checksum in checksums.items():
        try:
            matches[name] = compare(file_in(bundle.path, name), checksum)
        except DamagedBundleError as error:
            faults.append(str(error))
    changed = [name for name, match in matches.items() if match is Match.NONE]
    retyped = [name for name, match in matches.items() if match is Match.OTHER_LINE_ENDS]
    faults += [f"{name} does not match its checksum, so it has changed since it was built." for name in changed]
    warnings = [f"Only the line ends have changed in {listed(retyped)}."] if retyped else []
    return Check.from_findings(
        "checksums",
        f"All {counted(len(matches), 'file')} match their SHA-256 checksums.",
        faults,
        warnings + _stale_in_report(bundle, matches),
        changed=changed,
        missing=[name for name in checksums if name not in matches],
    )


def _stale_in_report(bundle: Bundle, matches: Mapping[str, Match]) -> list[str]:
    """Earlier releases packaged the report with the checksums that the files had before."""
    if bundle.manifest.publication is None or matches.get("report.html", Match.NONE) is Match.NONE:
        return []
    shown = _SHOWN_CHECKSUM.findall((bundle.path / "report.html").read_text(encoding="utf-8", errors="replace"))
    stale = [name for name, checksum in shown if bundle.manifest.files.get(name) != checksum]
    return [f"report.html gives another checksum for {listed(stale)}. Package it again."] if stale else []


def check_model(bundle: Bundle) -> Check:
    """Every export is compared with the stored test points, so those are first compared with the model itself."""
    reference = bundle.reference
    with blaming(bundle.path / "model.npz"):
        faults = _manifest_faults(bundle)
        if not (bundle.is_fitted or bundle.steps):
            return Check.from_findings("model", "It has no fitted model, so its stored results stand in.", faults)
        model, step = bundle.model, bundle.step
        if (step.heights, step.sigma_bands) != (model.heights, model.sigma_bands):
            faults.append(f"{OPERATION_FILE} and the model differ in their heights or their bands of sigmas.")
        if model.lacks or not (bundle.follows_model or bundle.steps):
            stored = counted(len(reference.source), "stored result")
            cause = f"Its {model.lacks} is not in the bundle" if model.lacks else "Its grid blends several fits"
            text = f"{cause}, so {stored} stand in."
            return Check.from_findings("model", text, faults)
        some = slice(None, None, max(len(reference.source) // _MODEL_POINTS, 1))
        gaps = metres_between(bundle.target, model.apply(reference.source[some]), reference.target[some])
    if gaps.max() > AGREEMENT:
        result = f"is up to {length_text(gaps.max())} from" if np.isfinite(gaps).all() else "does not give"
        faults.append(f"The model, between the manifest's CRSs, {result} the results stored when it was built.")
    return Check.from_findings("model", f"It gives its stored results, at {counted(len(gaps), 'point')}.", faults)


def _manifest_faults(bundle: Bundle) -> list[str]:
    manifest, report = bundle.manifest, bundle.report
    stated = {
        "kind": (manifest.kind, report.get("kind")),
        "accuracy": (manifest.accuracy_m, report.get("accuracy_m")),
        "bounds": (manifest.bounds and list(manifest.bounds), report.get("bounds")),
        "grids": (manifest.grids, report.get("files")),
    }
    faults = [
        f"{FILE_NAME} gives the {key} as {claim}, and the build found {truth}."
        for key, (claim, truth) in stated.items()
        if claim != truth
    ]
    has_lattice = manifest.grids and not bundle.step.needs_tin and bundle.source.kind is not CrsKind.LOCAL
    if has_lattice and manifest.bounds is not None:
        west, south, east, north = manifest.bounds
        lon, lat = bundle.source.to_geodetic(bundle.reference.source).T[:2]
        if not area.contains((west, south, east, north), lon, lat).all():
            faults.append(f"The stored test points lie outside the bounds in {FILE_NAME}.")
    return faults
