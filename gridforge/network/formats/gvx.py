"""NGS's GNSS Vector Exchange format, version 1.0, which receivers' and office software exports."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from gridforge._support.arrays import Floats
from gridforge._support.wording import counted, listed, quoted
from gridforge.errors import InputError
from gridforge.geodesy.ellipsoid import Ellipsoid
from gridforge.geodesy.realisations import frame_system, is_ensemble
from gridforge.geodesy.units import DEGREES, METRES, unit_named
from gridforge.network.formats.fields import correlated, count, decimal_year, number
from gridforge.network.formats.part import NetworkPart
from gridforge.network.formats.xml_records import XmlRecord
from gridforge.network.model.observation_types import BASELINE
from gridforge.network.model.observations import Observation, ObservationCluster
from gridforge.network.model.stations import Station

_ISO_DATUMS = {
    "126": "NAD83(2011)", "188": "NAD83(PA11)", "101": "NAD83(MA11)", "134": "NAD83(NSRS2007)", "112": "NAD83(CORS96)",
    "176": "NAD83(FBN)", "119": "NAD83(HARN)", "161": "NAD83", "113": "NAD83(PACP00)", "162": "NAD83(MARP00)",
    "165": "ITRF2000", "105": "ITRF2005", "179": "ITRF2008", "175": "ITRF2014", "194": "IGS00", "115": "IGb00",
    "202": "IGS05", "106": "IGS08", "159": "IGb08", "153": "IGS14", "724": "IGb14",
    "114": "WGS 84 (G1150)", "196": "WGS 84 (G1674)", "131": "WGS 84 (G1762)",
}  # fmt: skip
"""By their ids in the ISO Geodetic Register, as NGS's own GVX writer lists them."""
_PREFERRED = ("keyed-in", "adjusted", "ppp solution", "fixed")
"""Where a mark has several sets of coordinates, the types of point to take first."""


@dataclass(eq=False)
class _File:
    stated_frame: str | None
    systems: dict[str, XmlRecord] = field(default_factory=dict)
    points: dict[str, XmlRecord] = field(default_factory=dict)
    frames: dict[str, str] = field(default_factory=dict)
    """The names, as PROJ knows them, of the systems that are in use."""
    used_stated_frame: bool = False

    def frame(self, system: str, user: XmlRecord) -> str:
        if system not in self.frames:
            record = _referred(self.systems, system, "REFERENCE_SYSTEM", user)
            _require_units(record)
            names = [name for name in (record.text("NAME"), _ISO_DATUMS.get(system), _epsg(record)) if _is_known(name)]
            if not names and self.stated_frame:
                names, self.used_stated_frame = [self.stated_frame], True
            if not names:
                raise InputError(
                    f"{record.place}: PROJ does not know the reference system {quoted(record.text('NAME'))}. "
                    "Say which frame it is, as in --frame ITRF2020."
                )
            self.frames[system] = min(map(str, names), key=lambda name: is_ensemble(frame_system(name, record.place)))
        return self.frames[system]

    def point(self, vector: XmlRecord, tag: str) -> XmlRecord:
        return _referred(self.points, vector.text(tag), "POINT", vector)


def read_gvx(root: XmlRecord, records: Iterator[XmlRecord], frame: str | None) -> NetworkPart:
    """`frame` stands in for a reference system that PROJ does not know."""
    if not root.get("VERSION").startswith("1") and root.get("VERSION"):
        raise InputError(f"{root.origin} is GVX version {quoted(root.get('VERSION'))}. gridforge reads version 1.")
    file, vectors, sessions = _File(frame), dict[str, XmlRecord](), []
    by_tag = {"REFERENCE_SYSTEM": file.systems, "POINT": file.points, "GNSS_VECTOR": vectors}
    for record in records:
        if record.tag == "SESSION":
            sessions.append(record)
        elif record.tag in by_tag and by_tag[record.tag].setdefault(record.text("ID"), record) is not record:
            raise InputError(f"{record.place}: an earlier {record.tag} has the ID {quoted(record.text('ID'))} too.")
    if not vectors:
        raise InputError(f"{root.origin} is GVX, but has no GNSS_VECTOR. Export it again with its vectors.")
    stations = _stations(file)
    clusters = _in_sessions({name: _baseline(file, vector) for name, vector in vectors.items()}, sessions)
    holds = [counted(len(stations), "mark"), counted(len(vectors), "vector")]
    if sessions:
        holds.append(counted(len(sessions), "session"))
    note = f"{root.origin}: GVX with {listed(holds)}; frame {listed(list(dict.fromkeys(file.frames.values())))}"
    first = next((s for s in stations if s.datum and s.frame), stations[0])
    crs = frame_system(first.frame or str(clusters[0].frame), root.origin).crs
    return NetworkPart(
        stations=stations,
        observations=clusters,
        notes=[note],
        warnings=[],
        options_used=["--frame"] if file.used_stated_frame else [],
        crs=crs,
        epoch=first.epoch,
        provisional=True,
    )


def _referred(records: dict[str, XmlRecord], name: str, tag: str, user: XmlRecord) -> XmlRecord:
    if name not in records:
        raise InputError(f"{user.place}: this {user.tag} refers to a {tag} {quoted(name)} that the file does not have.")
    return records[name]


def _epsg(system: XmlRecord) -> str | None:
    return system.text("CODE") if system.text("CODE").upper().startswith("EPSG:") else None


def _is_known(name: str | None) -> bool:
    try:
        return bool(name and frame_system(name, ""))
    except InputError:
        return False


def _require_units(system: XmlRecord) -> None:
    for tag, unit in (("LINEAR_UNIT", METRES), ("ANGULAR_UNIT", DEGREES)):
        if (name := system.text(tag, "NAME")) and unit_named(name) is not unit:
            raise InputError(f"{system.place}: the {tag} is {quoted(name)}, and GVX is in {unit.name}. Export it so.")


def _name(point: XmlRecord) -> str:
    """A mark that was occupied twice has two points of one name."""
    return point.text("NAME") or point.text("ID")


def _stations(file: _File) -> list[Station]:
    """GVX holds nothing fixed. The points that the surveyor keyed in define the datum, or else all of them."""

    def rank(point: XmlRecord) -> int:
        point_type = point.text("POINT_TYPE").lower()
        return _PREFERRED.index(point_type) if point_type in _PREFERRED else len(_PREFERRED)

    best: dict[str, XmlRecord] = {}
    for point in file.points.values():
        best[_name(point)] = min(best.get(_name(point), point), point, key=rank)
    any_keyed_in = any(rank(point) == 0 for point in best.values())
    return [_station(file, point, "enh" if rank(point) == 0 or not any_keyed_in else "") for point in best.values()]


def _station(file: _File, point: XmlRecord, datum: str) -> Station:
    if not (found := point.all("COORDINATES")):
        return Station(_name(point), description=point.text("CODE"), place=point.place)
    given = found[0]
    frame = file.frame(given.text("REFERENCE_SYSTEM_ID"), point)
    if given.all("GEODETIC_COORDINATES") or not given.all("GEOCENTRIC_COORDINATES"):
        tags = "LONGITUDE", "LATITUDE", "ELLIPSOIDAL_HEIGHT"
        lon, lat, height = (given.number("GEODETIC_COORDINATES", tag) for tag in tags)
    else:
        xyz = np.array([[given.number("GEOCENTRIC_COORDINATES", axis) for axis in "XYZ"]])
        lon, lat, height = Ellipsoid.of(frame_system(frame, point.place)).geocentric(xyz, inverse=True)[0].tolist()
    epoch = decimal_year(given.text("EPOCH"), given.place) if given.text("EPOCH") else None
    return Station(
        _name(point),
        lon=lon,
        lat=lat,
        height=height,
        description=point.text("CODE"),
        frame=frame,
        epoch=epoch,
        place=point.place,
        datum=datum,
    )


def _baseline(file: _File, vector: XmlRecord) -> ObservationCluster:
    """It is in the frame of its orbits, or else of its first point, on the day that it was observed."""
    start, end, place = file.point(vector, "INITIAL_POINT_ID"), file.point(vector, "TERMINAL_POINT_ID"), vector.place
    system = vector.text("QUALITY_CONTROL", "ORBIT", "REFERENCE_SYSTEM_ID")
    system = system or start.text("COORDINATES", "REFERENCE_SYSTEM_ID") or next(iter(file.systems), "")
    day = vector.text("OBSERVATION_TIME", "START")[:10] or start.text("COORDINATES", "EPOCH")
    sigmas = [vector.number("CORRELATION_MATRIX", tag) for tag in ("SDX", "SDY", "SDZ")]
    if min(sigmas) <= 0:
        raise InputError(f"{place}: SDX, SDY and SDZ must be positive. Correct them, or take the vector out.")
    at, to = _name(start), _name(end)
    return ObservationCluster(
        tuple(Observation(kind, at, to, vector.number("ECEF_DELTAS", kind.name), place=place) for kind in BASELINE),
        correlated(sigmas, [vector.number("CORRELATION_MATRIX", tag) for tag in ("PXY", "PXZ", "PYZ")]),
        file.frame(system, vector),
        decimal_year(day, place) if day else None,
    )


def _in_sessions(baselines: dict[str, ObservationCluster], sessions: list[XmlRecord]) -> list[ObservationCluster]:
    """The baselines, with those of each session made one cluster where the first of them stood."""
    result: dict[str, ObservationCluster] = dict(baselines)
    taken: set[str] = set()
    for session in sessions:
        blocks = dict(_blocks(session, baselines))
        names = list(dict.fromkeys(name for pair in blocks for name in pair))
        if twice := taken.intersection(names):
            raise InputError(f"{session.place}: vector {min(twice)} is in an earlier SESSION too. Keep it in one.")
        total = count(session.get("TOTAL_VECTORS"), session.place) if session.get("TOTAL_VECTORS") else len(names)
        if len({frozenset(pair) for pair in blocks}) != total * (total - 1) // 2 or len(names) not in (0, total):
            raise InputError(
                f"{session.place}: this SESSION of {counted(total, 'vector')} needs a CCM_BLOCK for each pair of them, "
                f"and has {len(blocks)}. Export it again, or take the SESSION out to treat them as uncorrelated."
            )
        if names:
            taken.update(names)
            for name in names[1:]:
                del result[name]
            result[names[0]] = _session(session, {name: baselines[name] for name in names}, blocks)
    return list(result.values())


def _blocks(session: XmlRecord, baselines: dict[str, ObservationCluster]) -> Iterator[tuple[tuple[str, str], Floats]]:
    """Each pair of vectors with its correlations: a row for each of the first's x, y and z."""
    for matrix in session.all("CROSS_CORRELATION_MATRIX"):
        if sorted(order := matrix.get("ORDER").upper() or "XYZ") != list("XYZ"):
            raise InputError(f"{matrix.place}: the ORDER is {quoted(order)}. Give the three axes, as in XYZ.")
        axes = [order.index(axis) for axis in "XYZ"]
        for block in matrix.all("CCM_BLOCK"):
            pair, texts = (block.get("VECTOR_ID_ROW"), block.get("VECTOR_ID_COL")), block.text("CORRELATIONS")
            values = [number(text, "correlation", block.place) for text in texts.replace(",", " ").split()]
            if pair[0] == pair[1] or not baselines.keys() >= set(pair) or len(values) != 9:
                raise InputError(f"{block.place}: a CCM_BLOCK needs two of the file's vectors and 9 correlations.")
            yield pair, np.reshape(values, (3, 3))[np.ix_(axes, axes)]


def _session(
    session: XmlRecord, members: dict[str, ObservationCluster], blocks: dict[tuple[str, str], Floats]
) -> ObservationCluster:
    first, rows = next(iter(members.values())), {name: slice(3 * i, 3 * i + 3) for i, name in enumerate(members)}
    if any(member.frame != first.frame for member in members.values()):
        raise InputError(f"{session.place}: the vectors of this SESSION are in different frames. Export them in one.")
    covariance = np.zeros((3 * len(members),) * 2)
    for name, member in members.items():
        covariance[rows[name], rows[name]] = member.covariance
    sigma = np.sqrt(covariance.diagonal())
    for (one, other), correlations in blocks.items():
        covariance[rows[one], rows[other]] = correlations * np.outer(sigma[rows[one]], sigma[rows[other]])
        covariance[rows[other], rows[one]] = covariance[rows[one], rows[other]].T
    observations = tuple(replace(o, set=session.get("ID")) for member in members.values() for o in member.observations)
    return replace(first, observations=observations, covariance=covariance)
