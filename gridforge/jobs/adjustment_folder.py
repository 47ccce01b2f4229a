"""The output folder of an adjustment: its tables, report.json and report.html."""

import json
from collections.abc import Sequence
from dataclasses import fields
from operator import attrgetter
from pathlib import Path

import numpy as np

from gridforge._support.output import (
    FilePath,
    read_back_table,
    refuse_overwriting,
    replacing_folder,
    require_replaceable,
)
from gridforge.errors import InputError
from gridforge.geodesy.crs import CrsKind, System
from gridforge.network.results.report import HEADINGS, KIND, report
from gridforge.network.results.result import AdjustedObservation, AdjustedStation, Adjustment, RelativeEllipse
from gridforge.report.html.network import write_network_report
from gridforge.tables.writing import Column, write_table

MARKER = "report.json"
_FILES = frozenset(["stations.csv", "observations.csv", "relative_ellipses.csv", "report.json", "report.html"])
_DECIMALS = {"lon": 11, "lat": 11, "ellipse_bearing": 2, "standardised_residual": 3, "flagged": 0, "ppm": 2}
_DECIMALS |= dict.fromkeys(["cov_east_north", "cov_east_height", "cov_north_height", "weight_factor"], 12)
_USUAL_DECIMALS = 6
_AS_OBSERVED = ("observed", "adjusted")
"""Metres and degrees share these columns, so they have many decimals and no trailing zeros."""


def require_output_folder(folder: FilePath, inputs: Sequence[Path] = ()) -> None:
    """Refuse a folder whose files are not an earlier adjustment's: a stations.csv there may be the user's input."""
    path = Path(folder)
    refuse_overwriting((path / name for name in sorted(_FILES)), inputs)
    require_replaceable(path, MARKER)
    if (path / MARKER).exists():
        try:
            ours = json.loads((path / MARKER).read_bytes())["kind"] == KIND
        except OSError, ValueError, LookupError, TypeError:
            ours = False
        if not ours:
            raise InputError(f"{path} holds something other than an earlier adjustment. Give a new or empty folder.")


def write_adjustment(result: Adjustment, folder: FilePath) -> None:
    """Write an adjustment's tables and reports, as `gridforge adjust` does.

    Parameters
    ----------
    result
        What `adjust` gave.
    folder
        The folder to write. An earlier adjustment there is replaced only once the new one is whole.

    Raises
    ------
    InputError
        If the folder holds something else, or if a result would replace one of the network's own files.

    Examples
    --------
    >>> from pathlib import Path
    >>> from gridforge.network import Job, write_adjustment
    >>> write_adjustment(Job.from_files(["pipelines/middle-harbour.toml"]).run(), "harbour")
    >>> Path("harbour/stations.csv").read_text()[:17]
    'id,lon,lat,height'
    """

    def earlier_files(path: Path) -> frozenset[str]:
        require_output_folder(path, result.inputs)
        return _FILES

    with replacing_folder(Path(folder), MARKER, earlier_files) as scratch:
        _write_csv(scratch / "stations.csv", _station_columns(result), result.stations)
        _write_csv(scratch / "observations.csv", [f.name for f in fields(AdjustedObservation)], result.observations)
        _write_csv(
            scratch / "relative_ellipses.csv", [f.name for f in fields(RelativeEllipse)], result.relative_ellipses
        )
        content = report(result)
        text = json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False)
        (scratch / MARKER).write_text(text + "\n", encoding="utf-8", newline="\n")
        write_network_report(scratch, result, content)


def _station_columns(result: Adjustment) -> list[str]:
    names = [f.name for f in fields(AdjustedStation)]
    if result.is_local:
        # Only what the network has, and the coordinates first: this is a point file for a site calibration.
        first = ["id", "east", "north", "height"]
        names = first + [name for name in names if name not in first]
        return [name for name in names if any(getattr(station, name) is not None for station in result.stations)]
    projected = result.crs is not None and System(result.crs).kind is CrsKind.PROJECTED
    return [name for name in names if projected or name not in ("east", "north")]


def _write_csv(path: Path, names: list[str], records: Sequence[object]) -> None:
    with path.open("w", encoding="utf-8", newline="") as stream:
        write_table(stream, [_column(name, list(map(attrgetter(name), records))) for name in names])
    read_back_table(path, len(records))


def _column(name: str, values: list[str | float | None]) -> Column:
    heading = HEADINGS.get(name, name)
    if name in _AS_OBSERVED:
        return Column(heading, [f"{value:z.10f}".rstrip("0").removesuffix(".") for value in values])
    if isinstance(next((value for value in values if value is not None), None), str):
        return Column(heading, [str(value or "") for value in values])
    return Column(heading, np.array(values, dtype=float), _DECIMALS.get(name, _USUAL_DECIMALS))
