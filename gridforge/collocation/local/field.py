"""A fitted signal with a local covariance."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from gridforge._support.arrays import Floats, Mask
from gridforge.collocation import signal
from gridforge.collocation.covariance import Covariance, plain_amplitude
from gridforge.collocation.field import Field
from gridforge.collocation.local.neighbourhoods import MEMBERS
from gridforge.collocation.local.patches import Patches
from gridforge.collocation.local.surface import Surface
from gridforge.collocation.local.variogram import SHAPES
from gridforge.collocation.partition import Partition
from gridforge.collocation.sites import Sites

_WORTH_COMPILING = 400_000
"""At about so many points, the compiled loops save the time that it takes to load them."""
_SAVED = {
    "local_spacing": "spacing",
    "local_plane": "plane",
    "local_shares": "shares",
    "local_scale": "scale",
    "local_nugget": "nugget",
    "local_noise": "noise",
    "local_majority": "majority",
    "local_shift_limit": "shift_limit",
}
"""Each saved key, which is fixed, and the field of `Patches` that it holds."""


@dataclass(frozen=True, eq=False, kw_only=True)
class LocalField(Field):
    """Its `sites` are the marks that have weight, with the whole set's covariance, under which the trend was fitted."""

    surfaces: tuple[Surface, ...]
    """One for all components, or one for each."""
    component_factor: Floats
    """(components,): each one's sigma over that of its surface."""
    used: Mask
    """Which of the surfaces' marks are the `sites`."""

    engine: ClassVar[str] = "local"
    version: ClassVar[int] = 1

    @property
    def keeps_lock(self) -> bool:
        return False

    @classmethod
    def of(cls, sites: Sites, used: Mask, surfaces: tuple[Surface, ...], root: Floats, **sigmas: Any) -> Self:
        """`sites` are all the marks, and `sigmas` the fields that sigmas depend on."""
        no_trend_error = np.zeros((0, len(sites.covariances), len(root)))
        return cls(
            sites.take(used), surfaces[0].partition, (), no_trend_error, root, surfaces=surfaces, used=used, **sigmas
        )

    def evaluate(self, points: Floats, *, threads: bool = True) -> Floats:
        """[signal of each component..., variance of each...] at (m, 3) points."""
        found = [surface.predict(points, threads=threads) for surface in self.for_points(len(points)).surfaces]
        values, variance = (np.column_stack(part) for part in zip(*found, strict=True))
        return np.hstack([values, variance * self.component_factor**2])

    def sigma(self, model_variance: Floats, values: Floats) -> Floats:
        """The expected disagreement with a new mark. `values` already hold all that the patches know of it."""
        variance = model_variance + values[..., self.components :] + self.new_mark_noise
        return np.asarray(self.sigma_factor * np.sqrt(variance))

    def sigma_at(self, points: Floats, design: Floats) -> Floats:
        return self.sigma(np.zeros(1), self.evaluate(points))

    def on_lattice(
        self, surface: signal.Surface, nodes: Floats, design_at: signal.Design, total: int
    ) -> tuple[Floats, Floats]:
        values = self.for_points(total).evaluate(nodes.reshape(-1, 3), threads=False).reshape(*nodes.shape[:2], -1)
        return values[..., : self.components], self.sigma(np.zeros(1), values)

    def for_points(self, count: int) -> Self:
        if count < _WORTH_COMPILING:
            return self
        return replace(self, surfaces=tuple(replace(surface, compiled=True) for surface in self.surfaces))

    def around(self, points: Floats) -> Self:
        cells = self.partition.around_points(points)
        surfaces = tuple(surface.around(cells) for surface in self.surfaces)
        nobody = np.zeros(0, dtype=np.intp)
        return replace(
            self,
            sites=self.sites.take(nobody),
            used=self.used[nobody],
            partition=surfaces[0].partition,
            surfaces=surfaces,
        )

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        first = self.surfaces[0]
        stacked = {
            key: np.array([getattr(surface.patches, name) for surface in self.surfaces]) for key, name in _SAVED.items()
        }
        return {
            "positions": first.positions,
            "values": np.hstack([surface.values for surface in self.surfaces]),
            "used": self.used,
            "noise": self.sites.noise,
            "chart_origin": self.partition.origin,
            "chart_axes": self.partition.axes,
            "cells": self.partition.cells,
            "overlap": np.array(self.partition.overlap),
            "local_members": first.patches.members.astype(np.int32),
            **stacked,
            "root": self.root,
            "new_mark_noise": self.new_mark_noise,
            "sigma_factor": np.array(self.sigma_factor),
            "component_factor": self.component_factor,
        }

    @classmethod
    def from_arrays(cls, covariances: tuple[Covariance, ...], arrays: Mapping[str, NDArray[Any]]) -> Self:
        positions, used, members = arrays["positions"], arrays["used"], arrays["local_members"].astype(np.intp)
        partition = Partition(arrays["chart_origin"], arrays["chart_axes"], arrays["cells"], float(arrays["overlap"]))
        stacked = [arrays[key] for key in _SAVED]
        # The compiled loops do not check their indices, and a file may come from anyone.
        expected = [(), (4, len(covariances) // len(stacked[0])), (SHAPES,), (), (), (MEMBERS,), (), ()]
        if [array.shape[2:] for array in stacked] != expected or members.shape != (len(partition.cells), MEMBERS):
            raise ValueError("The patches' arrays do not fit together.")
        surfaces = tuple(
            Surface(positions, values, partition, Patches(members, **dict(zip(_SAVED.values(), own, strict=True))))
            for values, *own in zip(np.hsplit(arrays["values"], len(stacked[0])), *stacked, strict=True)
        )
        noise = np.zeros(arrays["values"].shape)
        noise[used] = arrays["noise"]
        return cls.of(
            Sites(positions, covariances, noise, plain_amplitude(len(positions))),
            used,
            surfaces,
            arrays["root"],
            new_mark_noise=arrays["new_mark_noise"],
            sigma_factor=float(arrays["sigma_factor"]),
            component_factor=arrays["component_factor"],
        )
