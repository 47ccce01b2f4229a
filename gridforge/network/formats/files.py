"""A network from its files, each recognised by what it holds."""

import io
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

lazy import openpyxl

from gridforge._support.output import FilePath
from gridforge._support.wording import listed
from gridforge.errors import InputError
from gridforge.geodesy.crs import CrsKind, split_epoch
from gridforge.geodesy.realisations import is_dynamic, realised
from gridforge.network.defaults import Defaults, check_defaults
from gridforge.network.formats import dna, foreign, sinex
from gridforge.network.formats.dynadjust import BASELINE_ROUTES, DynAdjustFile
from gridforge.network.formats.dynaml import read_dynaml
from gridforge.network.formats.gama import LOCAL, read_gama
from gridforge.network.formats.gvx import read_gvx
from gridforge.network.formats.observation_table import is_observation_table, is_observation_type, read_observations
from gridforge.network.formats.part import NetworkPart
from gridforge.network.formats.station_table import read_stations
from gridforge.network.formats.xml_records import declared_encoding, records
from gridforge.network.model.network import Network
from gridforge.network.model.observation_types import ObservationType
from gridforge.network.model.observations import Item, Observation, all_members, changed
from gridforge.network.model.stations import Station
from gridforge.network.solve.ellipsoid_or_plane import plan_system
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
    frame: str | None = None,
) -> Network:
    """Read a network from its files, each recognised by what it holds.

    Parameters
    ----------
    *files
        Tables of stations and of observations, and GVX, SINEX, Gama, DNA and DynaML files, in any mix and order.
    crs
        That of the tables' coordinates and of the results, or "local". The other formats give their own.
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
    frame
        The reference frame of SINEX files, and of any in a GVX file that PROJ does not know.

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
    paths = _distinct_paths(files)
    crs, epoch = _stated_crs_and_epoch(crs, epoch)
    defaults = defaults or {}
    check_defaults(defaults, "read_network")
    sources = [source for path in paths for source in _open(path, options, crs, epoch, frame)]
    dynadjust = [source for source in sources if isinstance(source, DynAdjustFile)]
    opened = [source.part() if isinstance(source, DynAdjustFile) else source for source in sources]
    crs, epoch = _with_those_of_the_files(crs, epoch, opened, dynadjust)
    parts = []
    for source in opened:
        if isinstance(source, NetworkPart):
            parts.append(source)
        elif is_observation_table(table := _with_header(source, station_columns, observation_columns, options)):
            parts.append(read_observations(table, options, defaults))
        else:
            parts.append(read_stations(table, crs, options))
    given: dict[str, object] = {
        "[defaults]": defaults,
        "--frame": frame,
        "--station-columns": station_columns,
        "--observation-columns": observation_columns,
    }
    tables = [source for source in sources if isinstance(source, Table)]
    return Network(
        stations=tuple(_stations(parts)),
        observations=tuple(_with_distinct_sets(parts)),
        crs=crs,
        epoch=epoch,
        baseline_routes=BASELINE_ROUTES if dynadjust else {},
        name=name or paths[0].name.partition(".")[0],
        notes=tuple(note for part in parts for note in part.notes),
        warnings=tuple(_warnings(parts, tables, options, given)),
        files=tuple(path.resolve() for path in paths),
        origins=tuple(paths),
        tolerance=next((part.tolerance for part in parts if part.tolerance), None),
    )


def _distinct_paths(files: Sequence[FilePath]) -> list[Path]:
    paths = [Path(file) for file in files]
    if not paths or len({path.resolve() for path in paths}) < len(paths):
        raise InputError("Give each of the network's files once: its stations and its observations.")
    return paths


def _stated_crs_and_epoch(crs: Any, epoch: float | None) -> tuple[Any, float | None]:
    crs, epoch_of_crs = split_epoch(crs)
    if None not in (epoch_of_crs, epoch) and epoch_of_crs != epoch:
        raise InputError(f"--crs has the epoch {epoch_of_crs:g}, and --epoch is {epoch:g}. Give one.")
    return crs, epoch or epoch_of_crs


def _with_those_of_the_files(
    crs: Any, epoch: float | None, opened: list[NetworkPart | Table], dynadjust: list[DynAdjustFile]
) -> tuple[Any, float | None]:
    """The CRS and the epoch, from other programs' files where the user gave none. Files with control come first."""
    parts = [source for source in opened if isinstance(source, NetworkPart)]
    parts.sort(key=lambda part: (not part.stations, part.provisional))
    if crs is None and parts:
        systems = {system for file in dynadjust for system in file.systems}
        crs = systems.pop().crs if len(systems) == 1 else parts[0].crs
    _require_local_for_gama(parts, crs)
    if epoch is None:
        epoch = next((part.epoch for part in parts if _dates_the_network(part, crs)), None)
    return crs, epoch


def _warnings(
    parts: list[NetworkPart], tables: list[Table], options: ReadOptions, others: dict[str, object]
) -> Iterator[str]:
    """The files' own warnings, then one for the options that applied to nothing. `others` are not in `options`."""
    used: set[str] = set()
    for part in parts:
        yield from part.warnings
        used.update(part.options_used)
    if tables:
        used.add("--decimal")
    if any(table.is_sheet for table in tables):
        used.add("--sheet")
    if not all(table.header for table in tables):
        used.update(["--station-columns", "--observation-columns"])
    given = {
        "--column": options.columns,
        "--x-axis": options.x_axis,
        "--packed-angles": options.packed_angles,
        "--west-positive": options.west_positive,
        "--source-height-unit": options.source_height_unit,
        "--target-height-unit": options.target_height_unit,
        "--sheet": options.sheet,
        "--decimal": options.decimal,
        **others,
    }
    if unused := [option for option, value in given.items() if value and option not in used]:
        yield f"{listed(unused)} played no part, having nothing in these files to apply to."


def _open(
    path: Path, options: ReadOptions, crs: Any, epoch: float | None, frame: str | None
) -> Sequence[DynAdjustFile | NetworkPart | Table]:
    data = read_bytes(path)
    if is_workbook(data):
        table = read_table(path, options)
        if options.sheet is None and set(_SHEETS) <= _sheet_names(data):
            return [read_table(path, replace(options, sheet=sheet)) for sheet in _SHEETS]
        return [table]
    foreign.refuse_known_bytes(path, data)
    text, warnings = decode(data, str(path), options.encoding or declared_encoding(data))
    source: DynAdjustFile | NetworkPart
    if text.lstrip().startswith("<"):
        source = _from_xml(text, str(path), frame)
    elif text.lstrip().startswith(sinex.HEADER):
        source = sinex.read_sinex(text, str(path), crs, epoch, frame)
    elif dna.HEADER.search(text[:20_000]) or path.suffix.lower() in (".stn", ".msr"):
        source = dna.read_dna(text, str(path))
    elif path.suffix.lower() == ".geo":
        raise InputError(f"{path} holds geoid values. Give it as --geoid {path}.")
    else:
        foreign.refuse_known_text(str(path), text)
        return [read_table(path, options)]
    return [replace(source, warnings=[*source.warnings, *warnings])]


def _from_xml(text: str, origin: str, frame: str | None) -> DynAdjustFile | NetworkPart:
    root = next(children := records(text, origin))
    if root.tag == "DnaXmlFormat":
        return read_dynaml(root, children)
    if root.tag == "GVX":
        return read_gvx(root, children, frame)
    if root.tag == "gama-local":
        return read_gama(root, children)
    raise foreign.other_xml(origin, root.tag)


def _sheet_names(data: bytes) -> set[str]:
    return {name.strip().casefold() for name in openpyxl.load_workbook(io.BytesIO(data), read_only=True).sheetnames}


def _with_header(table: Table, stations: Sequence[str], observations: Sequence[str], options: ReadOptions) -> Table:
    if table.header:
        return table
    position = list(observations).index("type") if "type" in observations else 0
    holds_observations = position < table.width and is_observation_type(table.first(position))
    names = observations if holds_observations else stations
    if not names and options.columns and not holds_observations:
        return table
    if len(names) < table.width:
        flag = "--station-columns id,east,north,height,fix"
        if holds_observations:
            flag = "--observation-columns type,from,to,value,sigma"
        raise InputError(
            f"{table.origin} has no header. Add one, or name its {table.width} columns in order, as in {flag}."
        )
    return replace(table, header=tuple("" if name == "-" else name for name in names[: table.width]))


def _require_local_for_gama(parts: list[NetworkPart], crs: Any) -> None:
    if any(part.crs is LOCAL for part in parts) and plan_system(crs).kind is not CrsKind.LOCAL:
        raise InputError(
            f"Gama's XML holds a local network, which cannot be adjusted in {plan_system(crs).label}. "
            "Leave out --crs, and any file that is in a reference frame."
        )


def _dates_the_network(part: NetworkPart, crs: Any) -> bool:
    """Whether the ground moves both in the network's frame and in the file's."""
    systems = [plan_system(each) for each in (crs, part.crs)]
    return all(system.kind is not CrsKind.LOCAL and is_dynamic(realised(system, part.epoch)) for system in systems)


def _stations(parts: list[NetworkPart]) -> Iterator[Station]:
    """Every file's stations. A provisional one is left out if another file has a mark of that id."""
    taken = {station.id for part in parts if not part.provisional for station in part.stations}
    for part in parts:
        yield from (station for station in part.stations if not (part.provisional and station.id in taken))
        taken.update(station.id for station in part.stations)


def _with_distinct_sets(parts: list[NetworkPart]) -> Iterator[Item]:
    """Direction sets of the same name in two files are two sets."""

    def renamed(o: Observation, number: int) -> Observation:
        return replace(o, set=f"file {number} {o.set}".strip()) if o.kind is ObservationType.DIRECTION else o

    with_directions = [
        part for part in parts if any(o.kind is ObservationType.DIRECTION for o in all_members(part.observations))
    ]
    several = len(with_directions) > 1
    for number, part in enumerate(parts, start=1):
        for item in part.observations:
            yield changed(item, partial(renamed, number=number)) if several else item
