"""What DynAdjust's records mean. DNA and DynaML spell the same records, so both readers end here."""

import re
from dataclasses import dataclass, field
from functools import cache
from itertools import compress

import numpy as np
from pyproj.crs import ProjectedCRS
from pyproj.crs.coordinate_operation import UTMConversion

from gridforge._support.arrays import Floats
from gridforge._support.wording import counted, quoted
from gridforge.errors import InputError
from gridforge.geodesy.crs import System
from gridforge.geodesy.ellipsoid import Ellipsoid
from gridforge.geodesy.realisations import frame_system, is_dynamic, is_ensemble
from gridforge.geodesy.units import ARC_SECOND
from gridforge.network.formats.fields import decimal_year, number
from gridforge.network.formats.part import NetworkPart
from gridforge.network.model.observation_types import (
    ABSOLUTE,
    ANGULAR,
    BASELINE,
    GEOCENTRIC,
    VERTICAL_ANGLES,
    ObservationType,
)
from gridforge.network.model.observations import HELD_SIGMA, Item, Observation, ObservationCluster
from gridforge.network.model.stations import Station
from gridforge.network.phrases import same_for_others
from gridforge.tables.angles import parse_angle

SCALARS = {
    "A": ObservationType.ANGLE,
    "B": ObservationType.GEODETIC_AZIMUTH,
    "C": ObservationType.ELLIPSOID_CHORD,
    "E": ObservationType.ELLIPSOID_ARC,
    "H": ObservationType.ORTHOMETRIC_HEIGHT,
    "I": ObservationType.ASTRONOMIC_LATITUDE,
    "J": ObservationType.ASTRONOMIC_LONGITUDE,
    "K": ObservationType.AZIMUTH,
    "L": ObservationType.LEVEL,
    "M": ObservationType.SEA_LEVEL_ARC,
    "P": ObservationType.LATITUDE,
    "Q": ObservationType.LONGITUDE,
    "R": ObservationType.HEIGHT,
    "S": ObservationType.DISTANCE,
    "V": ObservationType.ZENITH,
    "Z": ObservationType.VERTICAL_ANGLE,
}
DIRECTION_SET = "D"
CLUSTERS = ("G", "X", "Y")
WITH_SETUP_HEIGHTS = (ObservationType.DISTANCE, *VERTICAL_ANGLES)
BASELINE_ROUTES = {("ITRF2008", "GDA2020"): "GDA94"}
"""DynAdjust's parameters go this way, and PROJ's through ITRF2014. For a baseline the two differ by 3 ppb."""
_POSITION_KINDS = {
    "XYZ": GEOCENTRIC,
    "LLH": (ObservationType.LATITUDE, ObservationType.LONGITUDE, ObservationType.ORTHOMETRIC_HEIGHT),
    "LLh": (ObservationType.LATITUDE, ObservationType.LONGITUDE, ObservationType.HEIGHT),
}


@dataclass
class Vector:
    """One baseline or position of a cluster."""

    at: str
    to: str | None
    place: str
    values: list[str] = field(default_factory=list)
    covariance: list[float] = field(default_factory=list)
    """Its own 3 by 3 block, then its block with each later vector; each row by row."""


@dataclass(eq=False)
class DynAdjustFile:
    """What one DNA or DynaML file holds."""

    origin: str
    frame: str
    epoch: float | None
    stations: list[Station] = field(default_factory=list)
    observations: list[Item] = field(default_factory=list)
    systems: set[System] = field(default_factory=set)
    """Those of its stations' coordinates."""
    records: int = 0
    binary_records: int = 0
    """As DynAdjust stores them: one for each direction, and three for each vector and each covariance block."""
    ignored: int = 0
    undated: list[str] = field(default_factory=list)
    """The places of clusters in another frame that took the file's epoch."""
    warnings: list[str] = field(default_factory=list)

    def add_station(
        self, name: str, *, constraints: str, form: str, texts: list[str], zone: str, description: str, place: str
    ) -> None:
        self.records += 1
        self.binary_records += 1
        if not name or not re.fullmatch("[CF]{0,3}", constraints.upper()):
            raise InputError(f"{place}: a station needs a name, then three letters C (constrained) or F (free).")
        held = [letter == "C" for letter in constraints.upper().ljust(3, "F")]
        form = form if form == "LLh" else form.upper()
        lon, lat, height = self._geodetic(form, texts, zone, place)
        if form == "XYZ" and 0 < sum(held) < 3:
            self.observations += [
                Observation(kind, name, None, number(text, "coordinate", place), HELD_SIGMA, place=place)
                for kind, text in compress(zip(GEOCENTRIC, texts, strict=True), held)
            ]
            held = [False] * 3
        fix = "".join(sorted(compress("neh" if form.startswith("LL") else "enh", held), key="enh".index))
        orthometric = form in ("LLH", "UTM")
        self.stations.append(
            Station(
                name,
                lon=lon,
                lat=lat,
                height=height,
                orthometric=orthometric,
                fix=fix,
                description=description,
                frame=self.frame,
                epoch=self.epoch,
                place=place,
            )
        )

    def _geodetic(
        self, form: str, texts: list[str], zone: str, place: str
    ) -> tuple[float | None, float | None, float | None]:
        if form not in ("UTM", *_POSITION_KINDS):
            raise InputError(f"{place}: gridforge does not read {quoted(form)} stations. Use LLH, LLh, UTM or XYZ.")
        height = number(texts[2], "height", place) if texts[2] else None
        if not any(texts[:2]) or (form == "XYZ" and not any(number(text, "coordinate", place) for text in texts)):
            return None, None, None if form == "XYZ" else height
        datum = frame_system(self.frame, place)
        system = _utm(datum, *_zone(zone, place)) if form == "UTM" else datum
        self.systems.add(system)
        if form.startswith("LL"):
            return packed_angle(texts[1], place), packed_angle(texts[0], place), height
        given = np.array([[number(text, "coordinate", place) for text in texts[:2]] + [height or 0.0]])
        geodetic = Ellipsoid.of(datum).geocentric(given, inverse=True) if form == "XYZ" else system.to_geodetic(given)
        lon, lat, above = geodetic[0].tolist()
        return lon, lat, above if form == "XYZ" else height

    def add_scalar(
        self, letter: str, marks: list[str], value: float, sigma: str, heights: list[str], place: str
    ) -> None:
        kind = SCALARS[letter]
        at, second, third = marks
        to, backsight = None, None
        if kind is ObservationType.ANGLE:
            to, backsight = third, second
        elif kind not in ABSOLUTE:
            to = second
        setup = [number(text or "0", "setup height", place) for text in heights if kind in WITH_SETUP_HEIGHTS]
        instrument, target = setup or (0.0, 0.0)
        self.observations.append(
            Observation(
                kind,
                at,
                to,
                value,
                number(sigma, "standard deviation", place),
                instrument_height=instrument,
                target_height=target,
                backsight=backsight,
                place=place,
            )
        )

    def add_direction(self, at: str, to: str, value: float, sigma: str, place: str) -> None:
        """It joins the set of the current record."""
        deviation, name = number(sigma, "standard deviation", place), str(self.records)
        self.observations.append(
            Observation(ObservationType.DIRECTION, at, to, value, deviation, set=name, place=place)
        )

    def add_cluster(self, form: str | None, vectors: list[Vector], scales: list[str], frame: str, epoch: str) -> None:
        """`form` is None for baselines. `scales` are those of the whole, latitude, longitude and height variances."""
        place = vectors[0].place
        if form is not None and form != "LLh":
            form = form.upper() or "XYZ"
        if form is not None and form not in _POSITION_KINDS:
            raise InputError(f"{place}: gridforge does not read {quoted(form)} positions. Use XYZ, LLH or LLh.")
        family = BASELINE if form is None else _POSITION_KINDS[form]
        observations = tuple(
            Observation(
                kind,
                vector.at,
                vector.to,
                packed_angle(text, vector.place) if kind in ANGULAR else number(text, "value", vector.place),
                place=vector.place,
            )
            for vector in vectors
            for kind, text in zip(family, vector.values, strict=True)
        )
        # DynAdjust reads a blank or zero scale as 1, and gives variances of angles in square radians.
        whole, north, east, up = (number(text or "1", "variance scale", place) or 1.0 for text in scales)
        covariance = whole * _joint_covariance(vectors)
        if family[0] in ANGULAR:
            unit = np.array([1 / ARC_SECOND if o.kind in ANGULAR else 1.0 for o in observations])
            covariance *= np.outer(unit, unit)
        year = decimal_year(epoch, place) if epoch else self._default_epoch(frame, place)
        self.observations.append(
            ObservationCluster(
                observations, covariance, frame=frame or self.frame, epoch=year, local_scale=(east, north, up)
            )
        )

    def _default_epoch(self, frame: str, place: str) -> float | None:
        """As in DynAdjust, a cluster with no epoch takes the file's, unless its own frame is the ensemble WGS 84."""
        if frame in ("", self.frame):
            return self.epoch
        system = frame_system(frame, place)
        if is_ensemble(system):
            return None
        if self.epoch and is_dynamic(system):
            self.undated.append(place)
        return self.epoch

    def part(self) -> NetworkPart:
        measurements = self.records - len(self.stations)
        holds = [counted(n, noun) for n, noun in ((len(self.stations), "station"), (measurements, "measurement")) if n]
        ignored = f", {self.ignored:,} marked to be ignored" if self.ignored else ""
        note = f"{self.origin}: {' and '.join(holds) or 'no records'}{ignored}; frame {self.frame}"
        warnings = list(self.warnings)
        if self.undated:
            warnings.append(
                f"{self.undated[0]}: this names its own frame but no epoch, so it took the file's, {self.epoch:.2f}, "
                f"as in DynAdjust.{same_for_others(len(self.undated))}"
            )
        return NetworkPart(
            stations=self.stations,
            observations=self.observations,
            notes=[note],
            warnings=warnings,
            crs=frame_system(self.frame, self.origin).crs,
            epoch=self.epoch,
        )


def _joint_covariance(vectors: list[Vector]) -> Floats:
    for index, vector in enumerate(vectors):
        if len(vector.covariance) != 9 * (len(vectors) - index):
            raise InputError(f"{vector.place}: expected a covariance block for each later member of the cluster.")
    joint = np.empty((len(vectors), 3, len(vectors), 3))
    for index, vector in enumerate(vectors):
        blocks = np.array(vector.covariance).reshape(-1, 3, 3)
        joint[index, :, index:] = blocks.transpose(1, 0, 2)
        joint[index:, :, index] = blocks.transpose(0, 2, 1)
    return joint.reshape(3 * len(vectors), -1)


def require_known_type(letter: str, place: str) -> None:
    if letter not in (*SCALARS, DIRECTION_SET, *CLUSTERS):
        known = ", ".join(sorted([*SCALARS, DIRECTION_SET, *CLUSTERS]))
        raise InputError(f"{place}: gridforge does not handle measurement type {quoted(letter)}. It handles {known}.")


def packed_angle(text: str, place: str) -> float:
    """DDD.MMSS, or degrees, minutes and seconds apart."""
    try:
        return parse_angle(text, packed=True)
    except InputError:
        raise InputError(f"{place}: {quoted(text)} is not an angle in degrees, minutes and seconds.") from None


def _zone(text: str, place: str) -> tuple[int, str]:
    """A zone with no hemisphere is southern, as in DynAdjust."""
    match = re.fullmatch(r"([NS]?) ?([0-9]{1,2}) ?([NS]?)", text.upper())
    if not match or not 1 <= int(match[2]) <= 60:
        raise InputError(f"{place}: {quoted(text)} is not a UTM zone. Write it like 55 or S55, or N32 in the north.")
    return int(match[2]), match[1] or match[3] or "S"


@cache
def _utm(datum: System, zone: int, hemisphere: str) -> System:
    name = f"{datum.geographic.name} / UTM zone {zone}{hemisphere}"
    crs = ProjectedCRS(UTMConversion(str(zone), hemisphere), name, geodetic_crs=datum.geographic)
    return System.from_user_input(crs.to_epsg() or crs.to_wkt())
