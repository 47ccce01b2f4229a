"""What an adjustment's report.json holds."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict
from typing import TypedDict

from gridforge import __version__
from gridforge._support.output import fixed_build_time
from gridforge.geodesy.crs import System
from gridforge.network.results.findings import verdict
from gridforge.network.results.result import AdjustedObservation, Adjustment

FORMAT_VERSION = 1
KIND = "network"
HEADINGS = {"at": "from"}
"""What the files call a field, where Python cannot."""

Record = dict[str, str | float | bool | None]
"""The fields of one of the dataclasses in `result`."""


class Counts(TypedDict):
    stations: int
    observations: int
    unknowns: int
    flagged: int
    unchecked: int
    down_weighted: int


class CrsEntry(TypedDict):
    label: str
    kind: str
    wkt: str


class GeoidEntry(TypedDict):
    source: str | None
    deflections: bool


class DatumEntry(TypedDict):
    mode: str
    defects: list[str]
    held: dict[str, str]
    free_marks: list[str]


class TypeFigures(TypedDict):
    count: int
    unit: str
    rms_residual: float
    rms_standardised_residual: float | None
    redundancy: float
    flagged: int


class NetworkReport(TypedDict):
    format_version: int
    kind: str
    name: str
    gridforge_version: str
    created: str | None
    verdict: str
    variance_factor: float | None
    chi_square: float
    degrees_of_freedom: int
    chi_square_test: Record | None
    iterations: int
    counts: Counts
    crs: CrsEntry | None
    epoch: float | None
    geoid: GeoidEntry
    datum: DatumEntry
    settings: dict[str, object]
    by_type: dict[str, TypeFigures]
    variance_groups: list[Record]
    outliers: list[Record]
    orientations: list[Record]
    unobserved: list[str]
    excluded: list[str]
    reference_objects: list[str]
    warnings: list[str]
    notes: list[str]


def report(result: Adjustment) -> NetworkReport:
    """The same for the same input, wherever and whenever it is run: it has no folders and reads no clock."""
    settings, system = result.settings, None if result.crs is None else System(result.crs)
    created = fixed_build_time()
    return {
        "format_version": FORMAT_VERSION,
        "kind": KIND,
        "name": result.name,
        "gridforge_version": __version__,
        "created": created.isoformat() if created else None,
        "verdict": verdict(result),
        "variance_factor": result.variance_factor,
        "chi_square": result.chi_square,
        "degrees_of_freedom": result.degrees_of_freedom,
        "chi_square_test": asdict(result.test) if result.test else None,
        "iterations": result.iterations,
        "counts": {
            "stations": len(result.stations),
            "observations": len(result.observations),
            "unknowns": result.unknowns,
            "flagged": len(result.outliers),
            "unchecked": sum(o.standardised_residual is None for o in result.observations),
            "down_weighted": len(result.down_weighted),
        },
        "crs": {"label": system.label, "kind": system.kind, "wkt": system.crs.to_wkt()} if system else None,
        "epoch": result.epoch,
        "geoid": {
            "source": None if settings.geoid is None else result.geoid,
            "deflections": result.deflections_applied,
        },
        "datum": {
            "mode": settings.datum,
            "defects": list(result.defects),
            "held": {station.id: station.fixed for station in result.stations if station.fixed},
            "free_marks": list(result.datum_marks),
        },
        "settings": {name: getattr(settings, name) for name in settings.options() if name != "geoid"},
        "by_type": _by_type(result.observations),
        "variance_groups": [asdict(group) for group in result.variance_groups],
        "outliers": [_record(asdict(outlier)) for outlier in result.outliers],
        "orientations": [asdict(orientation) for orientation in result.orientations],
        "unobserved": list(result.unobserved),
        "excluded": list(result.excluded),
        "reference_objects": list(result.reference_objects),
        "warnings": [_without_folders(warning, result) for warning in result.warnings],
        "notes": [_without_folders(note, result) for note in result.notes],
    }


def _record(fields: Record) -> Record:
    return {HEADINGS.get(name, name): value for name, value in fields.items()}


def _without_folders(text: str, result: Adjustment) -> str:
    paths = [*result.origins, *filter(None, [result.settings.geoid_file])]
    for path in sorted(paths, key=lambda path: -len(str(path))):
        text = text.replace(str(path), path.name)
    return text


def _by_type(observations: Sequence[AdjustedObservation]) -> dict[str, TypeFigures]:
    groups = defaultdict(list)
    for observation in observations:
        groups[observation.type].append(observation)
    return {str(kind): _figures(group) for kind, group in groups.items()}


def _figures(group: list[AdjustedObservation]) -> TypeFigures:
    checked = [o.standardised_residual for o in group if o.standardised_residual is not None]
    return {
        "count": len(group),
        "unit": group[0].unit,
        "rms_residual": (sum(o.residual**2 for o in group) / len(group)) ** 0.5,
        "rms_standardised_residual": (sum(w**2 for w in checked) / len(checked)) ** 0.5 if checked else None,
        "redundancy": sum(o.redundancy for o in group),
        "flagged": sum(o.flagged for o in group),
    }
