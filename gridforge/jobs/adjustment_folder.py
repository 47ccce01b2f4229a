"""The output folder: stations.csv, observations.csv, report.json and report.html."""

import csv
import json
import os
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from gridforge import __version__
from gridforge._support.output import (
    build_time,
    refuse_overwriting,
    replacing_folder,
    require_replaceable,
    spreadsheet_text,
)
from gridforge.errors import InputError
from gridforge.geodesy.crs import CrsKind, System
from gridforge.network.findings import verdict
from gridforge.network.result import AdjustedObservation, AdjustedStation, Adjustment
from gridforge.report.html.network import write_network_report

FORMAT_VERSION = 1
MARKER = "report.json"
_FILES = frozenset(["stations.csv", "observations.csv", "report.json", "report.html"])
_HEADINGS = {"at": "from"}
_DECIMALS = {"lon": 11, "lat": 11, "observed": 10, "adjusted": 10, "ellipse_bearing": 2, "standardised_residual": 3}
_USUAL_DECIMALS = 6


def require_output_folder(folder: str | os.PathLike[str], inputs: Sequence[Path] = ()) -> None:
    """Refuse a folder whose files are not an earlier adjustment's: a stations.csv there may be the user's input."""
    path = Path(folder)
    refuse_overwriting((path / name for name in sorted(_FILES)), inputs)
    require_replaceable(path, MARKER)
    if (path / MARKER).exists():
        try:
            ours = json.loads((path / MARKER).read_bytes())["kind"] == "network"
        except (OSError, ValueError, LookupError, TypeError):
            ours = False
        if not ours:
            raise InputError(f"{path} holds something other than an earlier adjustment. Give a new or empty folder.")


def write_adjustment(result: Adjustment, folder: str | os.PathLike[str]) -> None:
    """Write the results, replacing an earlier adjustment's only once they are complete."""
    require_output_folder(folder, result.inputs)
    projected = result.crs is not None and System(result.crs).kind is CrsKind.PROJECTED
    station_columns = [f.name for f in fields(AdjustedStation) if projected or f.name not in ("east", "north")]
    with replacing_folder(Path(folder), MARKER, _FILES) as scratch:
        _write_csv(scratch / "stations.csv", station_columns, result.stations)
        _write_csv(scratch / "observations.csv", [f.name for f in fields(AdjustedObservation)], result.observations)
        content = report(result)
        text = json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False)
        (scratch / "report.json").write_text(text + "\n", encoding="utf-8", newline="\n")
        write_network_report(scratch, result, content)


def _write_csv(path: Path, columns: list[str], records: Sequence[object]) -> None:
    with path.open("w", encoding="utf-8", newline="") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(_HEADINGS.get(name, name) for name in columns)
        writer.writerows([_cell(getattr(record, name), name) for name in columns] for record in records)


def _cell(value: str | float | bool | None, column: str) -> str:
    if isinstance(value, float):
        text = f"{value:z.{_DECIMALS.get(column, _USUAL_DECIMALS)}f}"
        return text.rstrip("0").removesuffix(".") if column in ("observed", "adjusted") else text
    return "" if value is None else str(int(value)) if isinstance(value, int) else spreadsheet_text(value)


def report(result: Adjustment) -> dict[str, Any]:
    """What report.json holds."""
    settings, system = result.settings, None if result.crs is None else System(result.crs)
    return {
        "format_version": FORMAT_VERSION,
        "kind": "network",
        "name": result.name,
        "gridforge_version": __version__,
        "created": build_time().isoformat(),
        "verdict": verdict(result),
        "variance_factor": result.variance_factor,
        "chi_square": result.chi_square,
        "degrees_of_freedom": result.degrees_of_freedom,
        "chi_square_test": result.test and asdict(result.test),
        "iterations": result.iterations,
        "counts": {
            "stations": len(result.stations),
            "observations": len(result.observations),
            "unknowns": result.unknowns,
            "flagged": len(result.outliers),
            "unchecked": sum(o.standardised_residual is None for o in result.observations),
        },
        "crs": system and {"label": system.label, "kind": system.kind, "wkt": system.crs.to_wkt()},
        "epoch": result.epoch,
        "geoid": {
            "source": None if settings.geoid is None else result.geoid,
            "deflections": result.deflections_applied,
        },
        "datum": {
            "mode": settings.datum,
            "defects": result.defects,
            "held": {station.id: station.fixed for station in result.stations if station.fixed},
        },
        "settings": {f.name: getattr(settings, f.name) for f in fields(settings) if f.name != "geoid"},
        "by_type": _by_type(result.observations),
        "outliers": [{_HEADINGS.get(key, key): value for key, value in asdict(o).items()} for o in result.outliers],
        "orientations": [asdict(orientation) for orientation in result.orientations],
        "unobserved": result.unobserved,
        "warnings": result.warnings,
        "notes": result.notes,
    }


def _by_type(observations: Sequence[AdjustedObservation]) -> dict[str, dict[str, Any]]:
    groups = defaultdict(list)
    for observation in observations:
        groups[str(observation.type)].append(observation)
    return {kind: _group_figures(group) for kind, group in groups.items()}


def _group_figures(group: list[AdjustedObservation]) -> dict[str, Any]:
    checked = [o.standardised_residual for o in group if o.standardised_residual is not None]
    return {
        "count": len(group),
        "unit": group[0].unit,
        "rms_residual": (sum(o.residual**2 for o in group) / len(group)) ** 0.5,
        "rms_standardised_residual": (sum(w**2 for w in checked) / len(checked)) ** 0.5 if checked else None,
        "redundancy": sum(o.redundancy for o in group),
        "flagged": sum(o.flagged for o in group),
    }
