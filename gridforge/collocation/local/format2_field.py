"""Version 1 of the local signal, which bundles of format 2 hold. It is evaluated, never fitted, and must not change.

It blends ordinary kriging in patches of 24 marks, each with a variogram of its own and a shift towards the value of
most of its marks. Distances are in each patch's mark spacings.
"""

from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from gridforge._support.arrays import Floats
from gridforge._support.distances import distances
from gridforge._support.parallel import serial_blas
from gridforge.collocation.covariance.functions import Covariance, plain_amplitude
from gridforge.collocation.layout.sites import Sites
from gridforge.collocation.signal import Arrays, Design, Surface
from gridforge.collocation.solvers.partition import Partition
from gridforge.collocation.stationary.field import Field

_CAUCHY_WIDTH, _CAUCHY_STEPS, _SMALLEST_SQUARE = 0.4, 4, 1e-10
_WEIGHTLESS, _JITTER = 1e8, 1e-12
_CORE = 3.0
_PATCH_KEYS = ("spacing", "plane", "shares", "scale", "nugget", "noise", "majority", "shift_limit")


@dataclass(frozen=True, eq=False, kw_only=True)
class StoredLocalField(Field):
    arrays: Arrays

    engine: ClassVar[str] = "local"
    version: ClassVar[int] = 1

    @serial_blas()
    def evaluate(self, points: Floats) -> Floats:
        """[signal of each component..., variance of each...] at (m, 3) points."""
        arrays, models = self.arrays, len(self.arrays["local_spacing"])
        signal, square = np.zeros((len(points), models, self.components // models)), np.zeros((len(points), models))
        for cell, near, share in self.partition.shares(points):
            members = arrays["local_members"][cell]
            for model, values in enumerate(np.hsplit(arrays["values"][members], models)):
                patch = {key: arrays[f"local_{key}"][model, cell] for key in _PATCH_KEYS}
                own, variance = _predict(patch, arrays["positions"][members], values, points[near])
                signal[near, model] += share[:, None] * own
                square[near, model] += share * (variance + np.mean(own**2, axis=1))
        # Where the patches disagree, that adds to the variance.
        variance = np.maximum(square - np.mean(signal**2, axis=2), 0) * arrays["component_factor"] ** 2
        return np.hstack([signal.reshape(len(points), self.components), variance])

    def sigma(self, model_variance: Floats, values: Floats) -> Floats:
        variance = model_variance + values[..., self.components :] + self.new_mark_noise
        return np.asarray(self.sigma_factor * np.sqrt(variance))

    def sigma_at(self, points: Floats, design: Floats) -> Floats:
        return self.sigma(np.zeros(1), self.evaluate(points))

    def on_lattice(self, surface: Surface, nodes: Floats, design_at: Design, total: int) -> tuple[Floats, Floats]:
        values = self.evaluate(nodes.reshape(-1, 3)).reshape(*nodes.shape[:2], -1)
        return values[..., : self.components], self.sigma(np.zeros(1), values)

    def around(self, points: Floats) -> Self:
        return self

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        return dict(self.arrays)

    @classmethod
    def from_arrays(cls, covariances: tuple[Covariance, ...], arrays: Arrays, **more: Any) -> Self:
        positions, root = arrays["positions"][arrays["used"]], arrays["root"]
        if any(arrays[f"local_{key}"].shape[1] != len(arrays["local_members"]) for key in _PATCH_KEYS):
            raise ValueError("The patches' arrays do not fit together.")
        return cls(
            sites=Sites(positions, covariances, arrays["noise"], plain_amplitude(len(positions))),
            partition=Partition(
                arrays["chart_origin"], arrays["chart_axes"], arrays["cells"], float(arrays["overlap"])
            ),
            patches=(),
            trend_error=np.zeros((0, len(covariances), len(root))),
            root=root,
            new_mark_noise=arrays["new_mark_noise"],
            sigma_factor=float(arrays["sigma_factor"]),
            arrays=arrays,
        )


def _semivariance(distance: Floats, shares: Floats) -> Floats:
    multiquadric = (np.hypot(distance, _CORE) - _CORE) / (np.hypot(1, _CORE) - _CORE)
    return np.asarray(np.stack([distance**0.5, distance, distance**1.5, multiquadric], axis=-1) @ shares)


def _predict(patch: Arrays, marks: Floats, values: Floats, points: Floats) -> tuple[Floats, Floats]:
    """One patch's signal at (m, 3) points, and the variance of a new mark about it."""
    marks, points = (marks - marks[0]) / patch["spacing"], (points - marks[0]) / patch["spacing"]
    among, reach = (_semivariance(distances(each, marks), patch["shares"]) for each in (marks, points))
    noise, plane = np.minimum(patch["noise"], _WEIGHTLESS), patch["plane"]
    # The covariance of differences from the first mark, plus a constant. The weights depend on neither choice.
    first = among[0] + 0.5
    root = np.linalg.inv(np.linalg.cholesky(first + first[:, None] - among + np.diag(noise + _JITTER * first.max())))
    ones = root.sum(axis=1)
    mean = ones @ root / (ones @ ones)
    root -= np.outer(ones, mean)
    weights = mean + (among[0] - reach) @ (root.T @ root)
    variance = np.maximum(np.sum(weights * (2 * reach - weights @ among + weights * noise), axis=1), 0)
    has_weight = (noise < _WEIGHTLESS)[:, None]
    shift = _majority_shift(np.maximum(weights, 0), (values - plane[0] - marks @ plane[1:]) * has_weight)
    shift *= patch["majority"] / (1 + (np.sum(shift**2, axis=1, keepdims=True) / patch["shift_limit"]) ** 2)
    return plane[0] + weights @ ((values - plane[0]) * has_weight) + shift, (variance + patch["nugget"]) * patch[
        "scale"
    ]


def _majority_shift(weights: Floats, departures: Floats) -> Floats:
    """From the weighted mean of the marks' departures from their plane to their Cauchy M-estimate."""

    def average(shares: Floats) -> Floats:
        return np.asarray(shares @ departures / shares.sum(axis=1, keepdims=True))

    def squares_from(centre: Floats, plus: Floats | float) -> Floats:
        return np.maximum(distances(centre, departures) ** 2 + plus, _SMALLEST_SQUARE)

    centre = mean = average(weights)
    width = _CAUCHY_WIDTH * np.average(np.sqrt(squares_from(mean, 0)), axis=1, weights=weights, keepdims=True)
    for _ in range(_CAUCHY_STEPS):
        centre = average(weights / squares_from(centre, width**2))
    return centre - mean
