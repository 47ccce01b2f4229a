"""SINEX solutions: the stations' estimated positions, as one cluster with their full covariance."""

import calendar
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gridforge._support.arrays import Floats, Indices
from gridforge._support.wording import counted, listed, marks, quoted
from gridforge.errors import InputError
from gridforge.geodesy.ellipsoid import Ellipsoid
from gridforge.geodesy.realisations import datum_name, frame_system, is_dynamic, realised
from gridforge.network.formats.fields import count, number
from gridforge.network.formats.part import NetworkPart
from gridforge.network.model.observation_types import GEOCENTRIC
from gridforge.network.model.observations import Observation, ObservationCluster
from gridforge.network.model.stations import Station
from gridforge.network.solve.ellipsoid_or_plane import plan_system

HEADER = "%=SNX"
_POSITION, _VELOCITY = ("STAX", "STAY", "STAZ"), ("VELX", "VELY", "VELZ")
_UNITS = dict.fromkeys(_POSITION, ("m",)) | dict.fromkeys(_VELOCITY, ("m/y", "m/yr"))
_FRAME = re.compile(
    r"\b(?:ITRF ?(?:20)?(?:00|05|08|14|20)|ETRF ?20(?:00|14|20)|IGS05|IG[Sb](?:08|14|20)|IGc20|GDA2020|GDA94)\b"
)
_TIME = re.compile(r"\S*:\S*")
_ADOPTED = {2022.91: "ITRF2020", 2017.08: "ITRF2014", 2011.29: "ITRF2008", 2006.84: "ITRF2005", 0: "ITRF2000"}
"""When the IGS's orbits moved to each frame."""
_SAME_EPOCH_YEARS = 0.02
"""About a week, in which no plate moves 2 mm."""
_MOST_PARAMETERS = 20_000

_Lines = list[tuple[str, str]]
"""Each with its place."""
_Blocks = dict[str, tuple[str, _Lines]]


@dataclass(frozen=True)
class _Estimate:
    index: int
    epoch: float | None
    value: float
    sigma: float
    place: str


_Sites = dict[tuple[str, ...], dict[str, _Estimate]]
"""For each code, point and solution number, its parameters by type."""


@dataclass(frozen=True)
class _Positions:
    xyz: Floats
    """Metres: x, y and z of each site in turn."""
    covariance: sparse.csr_array
    epoch: float


def read_sinex(text: str, origin: str, crs: Any, epoch: float | None, frame: str | None) -> NetworkPart:
    """`crs`, `epoch` and `frame` are those that the user gave, if any."""
    blocks = _blocks(text, origin)
    # The agencies' codes between the header's times may be blank.
    created, *span = [_year(time, origin) for time in _TIME.findall(text.lstrip().partition("\n")[0])] or [None]
    sites, unused = _sites(blocks.get("SOLUTION/ESTIMATE", ("", []))[1])
    _require_sites(sites, blocks, origin)
    warnings: list[str] = []
    ids = _ids(sites, origin, warnings)
    estimates, velocities = _estimates(sites, unused)
    covariance = _covariance(blocks, estimates + velocities, origin, warnings)
    years = _epochs(estimates, span, origin)
    positions = _Positions(np.array([each.value for each in estimates]), covariance, float(np.median(years)))

    if crs is not None and plan_system(crs).horizontal.is_engineering:
        raise InputError(f"{origin} holds geocentric positions, and a local network has no place on the Earth.")
    frame = frame or _frame(blocks, crs, created or positions.epoch, origin, warnings)
    system = frame_system(frame, origin) if frame else plan_system(crs)
    remarks = [f"frame {frame or system.geographic.name}"]
    if velocities:
        positions = _propagated(positions, velocities, years, epoch or positions.epoch)
        if (years != positions.epoch).any():
            remarks.append("carried to that epoch by its own velocities")
    elif np.ptp(years) > _SAME_EPOCH_YEARS:
        warnings.append(
            f"{origin}: the positions have epochs from {years.min():.2f} to {years.max():.2f}, and not all have a "
            f"velocity. They were all taken as of {positions.epoch:.2f}."
        )
    if unused:
        remarks.append(f"not used: {listed(list(unused))}")

    geodetic = Ellipsoid.of(system).geocentric(positions.xyz.reshape(-1, 3), inverse=True).tolist()
    stations = [
        Station(mark, lon, lat, height, frame=frame, epoch=positions.epoch, place=estimate.place)
        for mark, (lon, lat, height), estimate in zip(ids, geodetic, estimates[::3], strict=True)
    ]
    note = f"{origin}: SINEX with {counted(len(ids), 'position')} at epoch {positions.epoch:.2f}; {'; '.join(remarks)}"
    return NetworkPart(
        stations=stations,
        observations=_clusters(ids, estimates, positions, frame),
        notes=[note],
        warnings=warnings,
        options_used=["--frame"],
        crs=system.crs,
        epoch=positions.epoch,
        provisional=True,
    )


def _require_sites(sites: _Sites, blocks: _Blocks, origin: str) -> None:
    if not sites:
        fault = f"{origin} is SINEX, but estimates no station's position."
        if "SOLUTION/NORMAL_EQUATION_VECTOR" in blocks:
            fault += " It has normal equations, which gridforge does not solve."
        raise InputError(f"{fault} Give a solution's file.")


def _estimates(sites: _Sites, unused: Counter[str]) -> tuple[list[_Estimate], list[_Estimate]]:
    """The sites' coordinates, and their velocities. Unless every site has one, the velocities are added to `unused`."""
    coordinates = [site[name] for site in sites.values() for name in _POSITION]
    if all(_VELOCITY[0] in site for site in sites.values()):
        return coordinates, [site[name] for site in sites.values() for name in _VELOCITY]
    unused.update(name for site in sites.values() for name in site if name in _VELOCITY)
    return coordinates, []


def _epochs(estimates: list[_Estimate], span: list[float | None], origin: str) -> Floats:
    """Each estimate's decimal year. One with none takes the middle of the header's span."""
    middle = np.mean([year for year in span if year] or np.nan)
    years = np.array([estimate.epoch or middle for estimate in estimates])
    if np.isnan(years).any():
        raise InputError(f"{origin} gives no epoch for its positions. Fill in REF_EPOCH under SOLUTION/ESTIMATE.")
    return years


def _propagated(positions: _Positions, velocities: list[_Estimate], years: Floats, epoch: float) -> _Positions:
    """x(t) = x + (t - t0) v. The covariance C of x and v becomes J C J', where J = [I, (t - t0) I]."""
    elapsed = epoch - years
    jacobian = sparse.hstack([sparse.eye_array(len(years)), sparse.diags_array(elapsed)], format="csr")
    xyz = positions.xyz + elapsed * [velocity.value for velocity in velocities]
    return _Positions(xyz, jacobian @ positions.covariance @ jacobian.T, epoch)


def _clusters(
    ids: list[str], estimates: list[_Estimate], positions: _Positions, frame: str | None
) -> list[ObservationCluster]:
    observations = [
        Observation(GEOCENTRIC[row % 3], ids[row // 3], None, value, place=estimates[row].place)
        for row, value in enumerate(positions.xyz.tolist())
    ]
    clusters = []
    for rows in _correlated_rows(positions.covariance):
        members = tuple(observations[row] for row in rows)
        covariance = positions.covariance[rows][:, rows].toarray()
        clusters.append(ObservationCluster(members, covariance, frame=frame, epoch=positions.epoch))
    return clusters


def _correlated_rows(covariance: sparse.csr_array) -> Iterator[Indices]:
    """The rows of each group of sites that is independent of the rest, which keeps a large solution sparse."""
    entries, sites = covariance.tocoo(), covariance.shape[0] // 3
    links = sparse.coo_array((np.ones(entries.nnz), (entries.row // 3, entries.col // 3)), shape=(sites, sites))
    groups, group = connected_components(links, directed=False)
    for each in range(groups):
        yield np.flatnonzero(np.repeat(group == each, 3))


def _blocks(text: str, origin: str) -> _Blocks:
    """By name, the rest of each block's title, and its lines. Comments are kept only where they are prose."""
    blocks: _Blocks = {}
    name, lines = "", _Lines()
    for row, line in enumerate(text.split("\n"), start=1):
        if line.startswith("+") and not name:
            name, _, rest = line[1:].strip().partition(" ")
            blocks[name] = rest, (lines := [])
        elif name and line.startswith(f"-{name}"):
            name = ""
        elif name and line.strip() and (line[0] != "*" or name.startswith("FILE/")):
            lines.append((line, f"{origin}, row {row}"))
    if name:
        raise InputError(f"{origin}: the block {name} does not end, so the file is not whole. Copy it again.")
    return blocks


def _year(text: str, place: str) -> float | None:
    """From YY:DDD:SSSSS, or the same with four digits of year. All zeros, or nothing, is no time."""
    if not text.strip("0:"):
        return None
    if not (match := re.fullmatch(r"(\d\d|\d{4}):(\d{1,3}):(\d{1,5})", text)):
        raise InputError(f"{place}: {quoted(text)} is not a SINEX time, which is YY:DDD:SSSSS. Correct it.")
    year, day, seconds = map(int, match.groups())
    if year <= 100:
        year += 1900 if year > 50 else 2000
    return year + (day - 1 + seconds / 86_400) / (365 + calendar.isleap(year))


def _real(text: str, what: str, place: str) -> float:
    return number(text.replace("D", "E").replace("d", "e"), what, place)


def _sites(lines: _Lines) -> tuple[_Sites, Counter[str]]:
    """The sites, and a count of the other types of parameter."""
    sites: _Sites = defaultdict(dict)
    others: Counter[str] = Counter()
    for line, place in lines:
        fields = line.split()
        if (kind := " ".join(fields[1:2])) not in _UNITS:
            others[kind] += 1
            continue
        # The point code and the solution number may be blank.
        if not 8 <= len(fields) <= 10 or fields[-4].lower() not in _UNITS[kind]:
            raise InputError(
                f"{place}: expected a {kind} in {_UNITS[kind][0]}, in SINEX's ten fields. Correct the row."
            )
        value, sigma = _real(fields[-2], "estimate", place), _real(fields[-1], "standard deviation", place)
        estimate = _Estimate(count(fields[0], place), _year(fields[-5], place), value, sigma, place)
        if sites[tuple(fields[2:-5])].setdefault(kind, estimate) is not estimate:
            raise InputError(f"{place}: {fields[2]} has a {kind} for this solution already. Keep one.")
    for (code, *_), site in sites.items():
        wanted = (*_POSITION, *_VELOCITY) if site.keys() & set(_VELOCITY) else _POSITION
        if lacking := [name for name in wanted if name not in site]:
            raise InputError(f"{next(iter(site.values())).place}: {code} has no {listed(lacking)}. Give all three.")
    return sites, others


def _ids(sites: _Sites, origin: str, warnings: list[str]) -> list[str]:
    """A site's code, with its point and solution where it has several: those are different positions."""
    codes = Counter(key[0] for key in sites)
    ids = ["_".join(key) if codes[key[0]] > 1 else key[0] for key in sites]
    if several := [mark for mark in ids if mark not in codes]:
        warnings.append(
            f"{origin}: some sites have several points or solutions. Each is a mark of its own, and other "
            f"observations must name it so: {marks(several)}."
        )
    return ids


def _frame(blocks: _Blocks, crs: Any, created: float, origin: str, warnings: list[str]) -> str | None:
    """SINEX has no field for its frame, though some agencies add a line. None is the network's."""
    prose = [line for name in ("FILE/REFERENCE", "FILE/COMMENT") for line, _ in blocks.get(name, ("", []))[1]]
    if len(stated := _frames_in([line for line in prose if re.match(r"(?i)\W*REFERENCE FRAME\b", line)])) == 1:
        return stated[0]
    named = _frames_in(prose)
    remedy = "If that is wrong, name its frame, as in --frame ITRF2020."
    if crs is not None:
        system = plan_system(crs)
        own = realised(system, created)
        mentioned = [datum_name(realised(frame_system(name, origin), created)) for name in named]
        if datum_name(own) in mentioned:
            return None
        name = system.geographic.name
        if not is_dynamic(own):
            raise InputError(
                f"{origin} states no reference frame, and such solutions are seldom in a plate-fixed one like {name}. "
                f"Name its frame, as in --frame {named[0] if named else _itrf_of(created)}, or give it the same CRS if "
                f"the positions are in {name} already."
            )
        if named:
            warnings.append(f"{origin} was taken to be in {name}, but its comments mention {listed(named)}. {remedy}")
        return None
    if len(named) == 1:
        frame, reason = named[0], "which its comments mention"
    else:
        frame, reason = _itrf_of(created), "the ITRF of its date"
    warnings.append(f"{origin} states no reference frame, so {frame} was taken, {reason}. {remedy}")
    return frame


def _frames_in(lines: list[str]) -> list[str]:
    """Their names as PROJ has them: ITRF14 is ITRF2014."""
    names = _FRAME.findall(" ".join(lines))
    return list(dict.fromkeys(re.sub(r"(?<=TRF) ?(?:20)?(\d\d)$", r"20\1", name) for name in names))


def _itrf_of(year: float) -> str:
    return next(name for adopted, name in _ADOPTED.items() if year >= adopted)


def _covariance(blocks: _Blocks, estimates: list[_Estimate], origin: str, warnings: list[str]) -> sparse.csr_array:
    """Of these estimates, whatever others the solution has."""
    if "SOLUTION/MATRIX_ESTIMATE" not in blocks:
        warnings.append(f"{origin} has no SOLUTION/MATRIX_ESTIMATE, so its coordinates were taken as uncorrelated.")
        return sparse.diags_array([estimate.sigma**2 for estimate in estimates], format="csr")
    title, lines = blocks["SOLUTION/MATRIX_ESTIMATE"]
    form = " ".join(title.upper().split()[1:2])
    if form not in ("COVA", "CORR", "INFO"):
        raise InputError(f"{origin}: gridforge does not read a matrix of type {quoted(title)}. Use COVA, CORR or INFO.")
    rows, columns, values = _entries(lines, len(blocks["SOLUTION/ESTIMATE"][1]))
    wanted = np.array([estimate.index for estimate in estimates])
    # Either triangle, or both, may be given.
    rows, columns = np.maximum(rows, columns), np.minimum(rows, columns)
    size = int(max(wanted.max(), rows.max(initial=0))) + 1
    _, once = np.unique(rows * size + columns, return_index=True)
    lower = sparse.csr_array((values[once], (rows[once], columns[once])), shape=(size, size))
    diagonal, mixed = sparse.diags_array(lower.diagonal()), sparse.tril(lower, -1) + sparse.tril(lower, -1).T
    matrix = sparse.csr_array(diagonal @ mixed @ diagonal + diagonal @ diagonal if form == "CORR" else diagonal + mixed)
    if form != "INFO":
        return sparse.csr_array(matrix[wanted][:, wanted])
    # An information matrix is inverted whole, with the other parameters.
    kept = np.unique(np.concatenate([wanted, rows, columns]))
    if len(kept) > _MOST_PARAMETERS:
        raise InputError(f"{origin} has over {_MOST_PARAMETERS:,} parameters. Extract the stations that you need.")
    try:
        inverse = np.linalg.inv(matrix[kept][:, kept].toarray())
    except np.linalg.LinAlgError:
        raise InputError(f"{origin}: the information matrix is singular. Give a solution with a datum.") from None
    order = np.searchsorted(kept, wanted)
    return sparse.csr_array((inverse + inverse.T)[np.ix_(order, order)] / 2)


def _entries(lines: _Lines, size: int) -> tuple[Indices, Indices, Floats]:
    """The row, column and value of each element of either triangle."""
    rows: list[int] = []
    columns: list[int] = []
    values: list[float] = []
    for line, place in lines:
        fields = line.replace("D", "E").split()
        try:
            row, column, own = int(fields[0]), int(fields[1]), [float(text) for text in fields[2:]]
        except ValueError, IndexError:
            row, column, own = 0, 0, []
        if not (1 <= len(own) <= 3 and 1 <= row <= size and 1 <= column <= size):
            raise InputError(
                f"{place}: expected two of the {size} parameters, and up to three numbers. Correct the row."
            )
        # Some programs fill a line with zeros past the diagonal.
        for offset, value in enumerate(own):
            if value:
                rows.append(row)
                columns.append(column + offset)
                values.append(value)
    return np.array(rows, dtype=np.intp), np.array(columns, dtype=np.intp), np.array(values)
