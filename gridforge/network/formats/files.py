"""A network from its files, each recognised by what it holds."""

import io
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeGuard

from gridforge._support.output import FilePath
from gridforge._support.wording import counted, listed
from gridforge.errors import InputError
from gridforge.geodesy.crs import System
from gridforge.geodesy.realisations import frame_system, is_dynamic, realised
from gridforge.network.formats import dna
from gridforge.network.formats.dynadjust import BASELINE_ROUTES, Contents
from gridforge.network.formats.dynaml import declared_encoding, read_dynaml
from gridforge.network.formats.observation_table import (
    Defaults,
    check_defaults,
    is_observation_table,
    is_observation_type,
    read_observations,
)
from gridforge.network.formats.part import Part
from gridforge.network.formats.station_table import read_stations
from gridforge.network.kinds import Kind
from gridforge.network.space import plan_system
from gridforge.network.values import Item, Network, Observation
from gridforge.tables.decoding import decode, read_bytes
from gridforge.tables.options import DEFAULT_OPTIONS, ReadOptions
from gridforge.tables.table import Table, read_table
from gridforge.tables.workbook import is_workbook

_SHEETS = ("stations", "observations")


def read_network(
    *files: FilePath,
    crs: Any = None,
    epoch: float | None = None,
    name: str | None = None,
    options: ReadOptions = DEFAULT_OPTIONS,
    defaults: Defaults | None = None,
    station_columns: Sequence[str] = (),
    observation_columns: Sequence[str] = (),
) -> Network:
    """Read a network from its files, each recognised by what it holds.

    Parameters
    ----------
    *files
        Tables of stations and of observations, and DNA and DynaML files, in any mix and order.
    crs
        That of the tables' coordinates and of the results. DynAdjust's station files give their own.
    epoch
        The decimal year of the coordinates, in a dynamic frame.
    name
        For the report. The default is the first file's.
    options
        How to read the tables, where they do not say themselves.
    defaults
        Values for blank cells by type, as in `{"distance": {"sigma": "2 mm + 1 ppm"}}`.
    station_columns, observation_columns
        The columns, in order, of tables that have no header.

    Returns
    -------
    Network
        What `adjust` takes. Its `notes` say how the files were understood.

    Raises
    ------
    InputError
        If a file cannot be read. The message names the row.

    Examples
    --------
    >>> files = "pipelines/middle-harbour-stations.csv", "pipelines/middle-harbour-observations.csv"
    >>> len(read_network(*files, crs="EPSG:28356").stations)
    6
    """
    paths = [Path(file) for file in files]
    if not paths or len({path.resolve() for path in paths}) < len(paths):
        raise InputError("Give each of the network's files once: its stations and its observations.")
    check_defaults(defaults or {}, "read_network")
    sources = [source for path in paths for source in _open(path, options)]
    dynadjust = sorted((s for s in sources if isinstance(s, Contents)), key=lambda contents: not contents.stations)
    if crs is None and dynadjust:
        crs = _crs_of(dynadjust)
    if epoch is None:
        epoch = next((c.epoch for c in dynadjust if _dates_the_network(c, crs)), None)
    parts = []
    for source in sources:
        if isinstance(source, Contents):
            parts.append(_described(source))
        elif is_observation_table(table := _headed(source, station_columns, observation_columns, options)):
            parts.append(read_observations(table, options, defaults or {}))
        else:
            parts.append(read_stations(table, crs, options))
    tables = [source for source in sources if isinstance(source, Table)]
    of_tables = [part for part, source in zip(parts, sources, strict=True) if isinstance(source, Table)]
    idle = _idle_options(tables, of_tables, options, defaults or {})
    for flag, names in (("--station-columns", station_columns), ("--observation-columns", observation_columns)):
        idle += [flag] * bool(names and all(table.header for table in tables))
    return Network(
        stations=tuple(station for part in parts for station in part.stations),
        observations=tuple(_with_distinct_sets(parts)),
        crs=crs,
        epoch=epoch,
        baseline_routes=BASELINE_ROUTES if dynadjust else {},
        name=name or paths[0].name.partition(".")[0],
        notes=tuple(note for part in parts for note in part.notes),
        warnings=(
            *(warning for part in parts for warning in part.warnings),
            *([f"{listed(idle)} played no part, having nothing in these files to apply to."] if idle else []),
        ),
        files=tuple(path.resolve() for path in paths),
        origins=tuple(paths),
    )


def _idle_options(tables: list[Table], parts: list[Part], options: ReadOptions, defaults: Defaults) -> list[str]:
    used = {option for part in parts for option in part.options_used}
    given = {
        "--column": options.columns,
        "--x-axis": options.x_axis,
        "--packed-angles": options.packed_angles,
        "--west-positive": options.west_positive,
        "--sheet": options.sheet and not any(table.is_sheet for table in tables),
        "--decimal": options.decimal and not tables,
        "[defaults]": defaults,
    }
    return [option for option, value in given.items() if value and option not in used]


def _open(path: Path, options: ReadOptions) -> list[Contents] | list[Table]:
    data = read_bytes(path)
    if is_workbook(data):
        table = read_table(path, options)
        if options.sheet is None and set(_SHEETS) <= _sheet_names(data):
            return [read_table(path, replace(options, sheet=sheet)) for sheet in _SHEETS]
        return [table]
    text, warnings = decode(data, str(path), options.encoding or declared_encoding(data))
    if text.lstrip().startswith("<"):
        contents = read_dynaml(text, str(path))
    elif dna.HEADER.search(text[:20_000]) or path.suffix.lower() in (".stn", ".msr"):
        contents = dna.read_dna(text, str(path))
    elif path.suffix.lower() == ".geo":
        raise InputError(f"{path} holds geoid values. Give it as --geoid {path}.")
    else:
        return [read_table(path, options)]
    contents.warnings += warnings
    return [contents]


def _sheet_names(data: bytes) -> set[str]:
    import openpyxl

    return {name.strip().casefold() for name in openpyxl.load_workbook(io.BytesIO(data), read_only=True).sheetnames}


def _headed(table: Table, stations: Sequence[str], observations: Sequence[str], options: ReadOptions) -> Table:
    if table.header:
        return table
    position = list(observations).index("type") if "type" in observations else 0
    holds_observations = position < table.width and is_observation_type(table.first(position))
    names = observations if holds_observations else stations
    if not names and options.columns and not holds_observations:
        return table
    if len(names) < table.width:
        flag = (
            "--observation-columns type,from,to,value,sigma"
            if holds_observations
            else "--station-columns id,east,north,height,fix"
        )
        raise InputError(
            f"{table.origin} has no header. Add one, or name its {table.width} columns in order, as in {flag}."
        )
    return replace(table, header=tuple("" if name == "-" else name for name in names[: table.width]))


def _crs_of(files: list[Contents]) -> Any:
    """The projection that all the stations are given in, or else the first station file's frame."""
    systems: set[System] = set().union(*(contents.systems for contents in files))
    return (systems.pop() if len(systems) == 1 else frame_system(files[0].frame, files[0].origin)).crs


def _dates_the_network(contents: Contents, crs: Any) -> bool:
    """Whether the ground moves both in the network's frame and in the file's."""
    return is_dynamic(realised(plan_system(crs), contents.epoch)) and is_dynamic(
        realised(frame_system(contents.frame, contents.origin), contents.epoch)
    )


def _described(contents: Contents) -> Part:
    measurements = contents.records - len(contents.stations)
    holds = [counted(n, noun) for n, noun in ((len(contents.stations), "station"), (measurements, "measurement")) if n]
    ignored = f", {contents.ignored:,} marked to be ignored" if contents.ignored else ""
    note = f"{contents.origin}: {' and '.join(holds) or 'no records'}{ignored}; frame {contents.frame}"
    return Part(contents.stations, contents.observations, [note], contents.warnings)


def _with_distinct_sets(parts: list[Part]) -> Iterator[Item]:
    """Direction sets of the same name in two files are two sets."""
    several = sum(any(map(_is_direction, part.observations)) for part in parts) > 1
    for number, part in enumerate(parts, start=1):
        for item in part.observations:
            yield replace(item, set=f"file {number} {item.set}".strip()) if several and _is_direction(item) else item


def _is_direction(item: Item) -> TypeGuard[Observation]:
    return isinstance(item, Observation) and item.kind is Kind.DIRECTION
