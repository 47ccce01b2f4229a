"""A simulated survey. Its readings come from PROJ's topocentric conversion, not from gridforge's equations."""

import math
from dataclasses import dataclass, field

import numpy as np
import pytest
from pyproj import Geod, Transformer

from gridforge.jobs.network_job import NetworkJob
from gridforge.network import Network, Observation, ObservationType, Station, baselines

GEOD = Geod(ellps="GRS80")
TO_XYZ = Transformer.from_crs(7843, 7842, always_xy=True)
PLACES = {
    "A": (145.000, -37.000, 100.0),
    "B": (145.020, -37.001, 160.0),
    "C": (145.021, -36.985, 60.0),
    "D": (145.002, -36.983, 240.0),
    "E": (145.009, -36.994, 130.0),
    "F": (145.033, -36.992, 90.0),
}


@dataclass
class Survey:
    places: dict = field(default_factory=lambda: dict(PLACES))
    separation: float = 0.0

    def xyz(self, mark, above=0.0):
        lon, lat, height = self.places[mark]
        return np.array(TO_XYZ.transform(lon, lat, height + above))

    def local(self, at, to, instrument=0.0, target=0.0):
        lon, lat, height = self.places[at]
        origin = f"+proj=topocentric +ellps=GRS80 +lon_0={lon} +lat_0={lat} +h_0={height + instrument}"
        return Transformer.from_pipeline(origin).transform(*self.xyz(to, target).tolist())

    def bearing(self, at, to):
        east, north, _ = self.local(at, to)
        return math.degrees(math.atan2(east, north)) % 360

    def distances(self, lines):
        lengths = [(at, to, math.dist(self.xyz(at, 1.5), self.xyz(to, 1.8))) for at, to in lines.split()]
        return [
            Observation(ObservationType.DISTANCE, *line, 0.002, instrument_height=1.5, target_height=1.8)
            for line in lengths
        ]

    def directions(self, lines):
        return [
            Observation(ObservationType.DIRECTION, at, to, (self.bearing(at, to) - 50 * ord(at)) % 360, 1.0)
            for at, to in lines.split()
        ]

    def angles(self, corners):
        return [
            Observation(
                ObservationType.ANGLE,
                at,
                to,
                (self.bearing(at, to) - self.bearing(at, back)) % 360,
                1.5,
                backsight=back,
            )
            for back, at, to in corners.split()
        ]

    def azimuths(self, lines):
        return [Observation(ObservationType.AZIMUTH, at, to, self.bearing(at, to), 1.0) for at, to in lines.split()]

    def zeniths(self, lines, kind=ObservationType.ZENITH):
        result = []
        for at, to in lines.split():
            east, north, up = self.local(at, to, 1.6, 1.3)
            zenith = math.degrees(math.atan2(math.hypot(east, north), up))
            value = zenith if kind is ObservationType.ZENITH else 90 - zenith
            result.append(Observation(kind, at, to, value, 2.0, instrument_height=1.6, target_height=1.3))
        return result

    def levels(self, lines):
        return [
            Observation(ObservationType.LEVEL, a, b, self.places[b][2] - self.places[a][2], 0.002)
            for a, b in lines.split()
        ]

    def baselines(self, lines, **frame):
        return [baselines([(a, b)], self.xyz(b) - self.xyz(a), 25e-6 * np.eye(3), **frame) for a, b in lines.split()]

    def everything(self):
        return [
            *self.distances("AB BC CD DA AE CE BF CF"),
            *self.directions("AB AE AD BA BC BF CB CE CD CF"),
            *self.angles("AED BFC"),
            *self.zeniths("AE BF"),
            *self.zeniths("DC", ObservationType.VERTICAL_ANGLE),
            *self.azimuths("DE"),
            *self.levels("AB BC CD DE CF"),
            *self.baselines("AC BD EF"),
        ]

    def stations(self, fixed, rough=""):
        """`fixed` maps marks to the components held. Whatever is not held is some metres out."""
        result = []
        for mark in dict.fromkeys([*fixed, *rough]):
            held, sign = fixed.get(mark, ""), (-1) ** ord(mark)
            errors = [
                0 if letter in held else sign * size for letter, size in zip("enh", (4e-5, -3e-5, 2), strict=True)
            ]
            result.append(Station(mark, *np.add(self.places[mark], errors).tolist(), fix=held))
        return result

    def network(self, observations, fixed, rough="", **keywords):
        return Network(self.stations(fixed, rough), observations, **{"crs": "EPSG:7844", **keywords})

    def worst_error(self, result):
        return max(math.dist((s.x, s.y, s.z), self.xyz(s.id)) for s in result.stations)

    def worst_plan_error(self, result):
        return max(GEOD.inv(s.lon, s.lat, *self.places[s.id][:2])[2] for s in result.stations)


@pytest.fixture
def survey():
    return Survey()


@pytest.fixture
def write(tmp_path):
    def write_file(name, text, encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return write_file


class Dense:
    """Least squares as a textbook does it: numerical derivatives, full matrices, and bordered normal equations.

    `model(x)` gives what each observation should read, in the units of `covariance`. `conditions` are the columns of
    an inner constraint on x minus `start`.
    """

    def __init__(self, model, observed, covariance, start, conditions=None):
        start = np.array(start, dtype=float)
        self.x, self.weight = start.copy(), np.linalg.inv(covariance)
        border = np.zeros((len(start), 0)) if conditions is None else np.array(conditions, dtype=float)
        for _ in range(8):
            steps = 1e-3 * np.eye(len(start))
            self.design = np.column_stack([np.subtract(model(self.x + d), model(self.x - d)) / 2e-3 for d in steps])
            normal = self.design.T @ self.weight @ self.design
            inverse = np.linalg.inv(np.block([[normal, border], [border.T, np.zeros((border.shape[1],) * 2)]]))
            right = self.design.T @ self.weight @ np.subtract(observed, model(self.x))
            self.x += (inverse @ np.concatenate([right, border.T @ (start - self.x)]))[: len(start)]
        self.covariance = inverse[: len(start), : len(start)]
        self.residual = np.subtract(model(self.x), observed)
        self.residual_covariance = covariance - self.design @ self.covariance @ self.design.T
        self.freedom = len(observed) - len(start) + border.shape[1]

    def check(self, result):
        """Everything that `result` says of the observations."""
        found, shown = result.observations, self.residual_covariance @ self.weight
        assert result.degrees_of_freedom == self.freedom
        assert result.chi_square == pytest.approx(self.residual @ self.weight @ self.residual, rel=1e-4)
        assert [o.residual for o in found] == pytest.approx(self.residual, rel=1e-4, abs=1e-6)
        assert [o.redundancy for o in found] == pytest.approx(np.diag(shown), abs=1e-4)
        for o, weight, share in zip(found, np.diag(self.weight @ shown), np.diag(shown), strict=True):
            if abs(share) > 1e-3:
                assert o.minimal_detectable_error == pytest.approx(4.1316 / weight**0.5, rel=1e-3)


@pytest.fixture
def dense():
    return Dense


@pytest.fixture
def local(write):
    """Adjusts two tables as a local network."""

    def run(stations, observations, **options):
        files = write("stations.csv", stations), write("observations.csv", observations)
        return NetworkJob.from_files(files, **{"crs": "local", **options}).run()

    return run
