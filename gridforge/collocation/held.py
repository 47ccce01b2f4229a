"""A signal that passes exactly through some marks.

Collocation takes part of every mark for noise. At a held mark that part is put back, and fades away round it.
"""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import scipy
from numpy.typing import NDArray

from gridforge._support.arrays import Floats, Indices
from gridforge._support.distances import nearest
from gridforge._support.parallel import slices
from gridforge.collocation.covariance.functions import Covariance
from gridforge.collocation.layout.sites import Sites
from gridforge.collocation.layout.stations import STATION_SHARE
from gridforge.collocation.saving import load_signal, saved_arrays
from gridforge.collocation.signal import Arrays, Design, Signal, Surface

_STATIONS_REACHED = 3
"""So a correction is spread over the ground that the held mark has to itself, and hardly moves its neighbours."""
_MOST_OVERLAPPING = 30
"""Along a dense line of held marks, this bounds the work at each point."""
_SAME_PLACE = 1e-4
"""Metres."""
_MARKS_AT_ONCE = 64


@dataclass(frozen=True, eq=False)
class Corrections:
    """c(p) = sum w_j r_j / (1 + sum w_j), with w_j = (R_j / d_j - 1)^2 where the distance d_j is under R_j.

    This is Shepard's (1968) interpolation with the weights of Franke and Little. It is r_j at mark j, has no step or
    kink, and never exceeds the largest r_j.
    """

    places: Floats
    """(m, 3)."""
    residuals: Floats
    """(m, components): r."""
    radii: Floats
    """(m,): R, in metres."""

    @classmethod
    def of(cls, places: Floats, residuals: Floats, stations: Floats, *, one_out: bool = False) -> Self:
        """Each reaches as far as the third nearest of the (n, 3) `stations`, besides any at its own place.

        With `one_out` it reaches one further, as it would if any station within its reach were left out.
        """
        reached = _STATIONS_REACHED + 1 if one_out else _STATIONS_REACHED
        distance = nearest(stations, places, min(reached + 1, len(stations)))[0]
        is_a_station = distance[:, 0] < STATION_SHARE * distance[:, -1]
        radii = np.where(is_a_station, distance[:, -1], distance[:, :reached].max(axis=1))
        if len(places) > _MOST_OVERLAPPING:
            radii = np.minimum(radii, nearest(places, places, _MOST_OVERLAPPING + 1)[0][:, -1])
        return cls(places, residuals, np.maximum(radii, 1.0))

    def at(self, points: Floats) -> Floats:
        """(n, components) at (n, 3) points."""
        return self._interpolated(len(points), *self._pairs(points))

    def left_out(self, points: Floats, groups: Indices, groups_of_places: Indices) -> Floats:
        """As `at`, but each point is without the held marks of its own group."""
        point, mark, distance = self._pairs(points)
        other = groups[point] != groups_of_places[mark]
        return self._interpolated(len(points), point[other], mark[other], distance[other])

    def reaching(self, points: Floats, margin: float = 0.0) -> Self:
        """Those that may reach these points' box, or one larger by the share `margin`."""
        low, high = points.min(axis=0), points.max(axis=0)
        half_diagonal = (1 + margin) * np.linalg.norm(high - low) / 2
        near = np.linalg.norm(self.places - (low + high) / 2, axis=1) < half_diagonal + self.radii
        return type(self)(self.places[near], self.residuals[near], self.radii[near])

    def _pairs(self, points: Floats) -> tuple[Indices, Indices, Floats]:
        """Each point and mark that reaches it, and the distance between them."""
        known = np.flatnonzero(np.isfinite(points).all(axis=1))
        tree = scipy.spatial.KDTree(points[known], balanced_tree=False)
        found, counts = [np.zeros(0, dtype=np.intp)], list[int]()
        for some in slices(len(self.places), _MARKS_AT_ONCE):
            reached = tree.query_ball_point(self.places[some], self.radii[some])
            found += [np.array(each, dtype=np.intp) for each in reached]
            counts += [len(each) for each in reached]
        point, mark = known[np.concatenate(found)], np.repeat(np.arange(len(counts)), counts)
        return point, mark, np.linalg.norm(points[point] - self.places[mark], axis=1)

    def _interpolated(self, count: int, point: Indices, mark: Indices, distance: Floats) -> Floats:
        weight = (self.radii[mark] / np.maximum(distance, _SAME_PLACE) - 1) ** 2
        sums = np.column_stack([np.bincount(point, weight * each[mark], count) for each in self.residuals.T])
        return np.asarray(sums / (1 + np.bincount(point, weight, count))[:, None])


@dataclass(frozen=True, eq=False)
class HeldSignal:
    """The `free` signal plus the corrections. A new mark does not share those, so they add to its sigma too."""

    free: Signal
    corrections: Corrections
    widening: float
    """The factor on the free signal's sigmas, which were calibrated with the held marks among the others."""

    engine: ClassVar[str] = "held"
    version: ClassVar[int] = 1

    @property
    def sites(self) -> Sites:
        return self.free.sites

    @property
    def components(self) -> int:
        return self.free.components

    @property
    def root(self) -> Floats:
        return self.free.root

    @property
    def sigma_factor(self) -> float:
        return self.widening * self.free.sigma_factor

    @property
    def keeps_lock(self) -> bool:
        return self.free.keeps_lock

    def signal(self, points: Floats) -> Floats:
        return self.free.signal(points) + self.corrections.at(points)

    def sigma_at(self, points: Floats, design: Floats) -> Floats:
        return np.hypot(self.widening * self.free.sigma_at(points, design), self.corrections.at(points))

    def on_lattice(self, surface: Surface, nodes: Floats, design_at: Design, total: int) -> tuple[Floats, Floats]:
        signal, sigma = self.free.on_lattice(surface, nodes, design_at, total)
        points = nodes.reshape(-1, 3)
        correction = self.corrections.reaching(points).at(points).reshape(signal.shape)
        return signal + correction, np.hypot(self.widening * sigma, correction)

    def around(self, points: Floats) -> Self:
        return replace(self, free=self.free.around(points), corrections=self.corrections.reaching(points, margin=0.05))

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        return saved_arrays(self.free, "free_") | {
            "held_places": self.corrections.places,
            "held_residuals": self.corrections.residuals,
            "held_radii": self.corrections.radii,
            "widening": np.array(self.widening),
        }

    @classmethod
    def from_arrays(cls, covariances: tuple[Covariance, ...], arrays: Arrays) -> Self:
        corrections = Corrections(arrays["held_places"], arrays["held_residuals"], arrays["held_radii"])
        return cls(load_signal(covariances, arrays, "free_"), corrections, float(arrays["widening"]))
