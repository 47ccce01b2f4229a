"""The signal of the stationary engine: one covariance for the whole set."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from gridforge._support.arrays import Floats, Indices
from gridforge._support.parallel import parallel_map, slices
from gridforge.collocation.covariance.functions import Covariance
from gridforge.collocation.layout.sites import Sites
from gridforge.collocation.signal import Design, Surface
from gridforge.collocation.solvers.partition import Partition
from gridforge.collocation.solvers.patch import (
    AMPLITUDE,
    LOCAL_FACTORS,
    LOCAL_NOISE,
    LOG_SCALE,
    PLAIN,
    Patch,
    direct_sums,
)
from gridforge.collocation.stationary.format1_islands import Islands
from gridforge.collocation.stationary.lattice import field_on_lattice
from gridforge.collocation.stationary.uncertainty import variance_at, variance_on_lattice


@dataclass(frozen=True, eq=False)
class Field:
    """A blend of patches; the exact solver's field is a single patch."""

    sites: Sites
    partition: Partition
    patches: tuple[Patch, ...]
    trend_error: Floats
    """(n, components, parameters): the design at the marks, times `root`."""
    root: Floats
    """The trend parameters' covariance is root @ root.T."""
    new_mark_noise: Floats
    """(components,) variance."""
    sigma_factor: float
    """The overall calibration of sigma."""
    islands: Islands | None = None

    engine: ClassVar[str] = "stationary"
    version: ClassVar[int] = 1

    @property
    def keeps_lock(self) -> bool:
        return True

    @property
    def components(self) -> int:
        return len(self.sites.covariances)

    def evaluate(self, points: Floats) -> Floats:
        """[signal of each component..., local factors] at (m, 3) points, by the direct sum."""
        result = np.zeros((len(points), self.components + LOCAL_FACTORS))
        if not self.sites.has_signal:
            result[:, -LOCAL_FACTORS:] = PLAIN
            return self.with_islands(points, result)

        def one_patch(patch: Patch, near: Indices) -> Floats:
            sums = direct_sums(self.sites.covariances, points[near], self.sites.positions[patch.members], patch.weights)
            return patch.finish(sums.T).T

        return self.with_islands(points, self.blended(points, one_patch, result.shape[1]))

    def blended(self, points: Floats, of_patch: Callable[[Patch, Indices], Floats], width: int) -> Floats:
        """(m, width): the patches' weighted mean. `of_patch` gives one's values at the points with these indices."""
        shares, result = self.partition.shares(points), np.zeros((len(points), width))
        jobs = []
        for cell, near, share in shares:
            order = np.argsort(near)
            jobs += [(cell, near[order[rows]], share[order[rows]]) for rows in slices(len(near), 1000)]
        found = parallel_map(lambda job: of_patch(self.patches[job[0]], job[1]), jobs, "Evaluating the model")
        for (_, near, share), values in zip(jobs, found, strict=True):
            result[near] += values * share[:, None]
        return result

    def with_islands(self, points: Floats, values: Floats) -> Floats:
        """The patches' values at some points, with any islands' offsets added."""
        if self.islands is not None:
            offset, sigma = self.islands.at(points.reshape(-1, 3))
            values[..., : self.components] += offset.reshape(*points.shape[:-1], self.components)
            values[..., LOCAL_NOISE] = np.hypot(
                np.maximum(values[..., LOCAL_NOISE], 0), sigma.reshape(points.shape[:-1])
            )
        return values

    def signal(self, points: Floats) -> Floats:
        return self.evaluate(points)[:, : self.components]

    def sigma(self, model_variance: Floats, values: Floats) -> Floats:
        """The expected disagreement with a new mark, from the error variance of trend plus signal."""
        scale = self.sigma_factor * np.exp(np.clip(values[..., LOG_SCALE, None], -2, 2))
        noise = self.new_mark_noise + np.maximum(values[..., LOCAL_NOISE, None], 0) ** 2
        return np.asarray(scale * np.sqrt(model_variance + noise))

    def sigma_at(self, points: Floats, design: Floats) -> Floats:
        values = self.evaluate(points)
        return self.sigma(variance_at(self, points, values[:, AMPLITUDE], design), values)

    def on_lattice(self, surface: Surface, nodes: Floats, design_at: Design, total: int) -> tuple[Floats, Floats]:
        values = field_on_lattice(self, surface, nodes)
        variance = variance_on_lattice(self, nodes, values[..., AMPLITUDE], design_at)
        return values[..., : self.components], self.sigma(variance, values)

    def for_points(self, count: int) -> Self:
        """The same field, made ready to be evaluated at this many points in all."""
        return self

    def marks_around(self, points: Floats) -> Indices:
        """Those of the patches that have weight within the span of these points."""
        return np.unique(np.concatenate([self.patches[cell].members for cell in self.partition.around_points(points)]))

    def around(self, points: Floats) -> Self:
        """A light copy for sending to a worker. It is the same field only within the span of these points."""
        cells = self.partition.around_points(points).tolist()
        kept = self.marks_around(points)
        absent = Patch(kept[:0], np.zeros((0, 0)), np.zeros(0))
        patches = [absent] * len(self.patches)
        for cell in cells:
            patches[cell] = replace(self.patches[cell], members=np.searchsorted(kept, self.patches[cell].members))
        return replace(self, sites=self.sites.take(kept), patches=tuple(patches), trend_error=self.trend_error[kept])

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        """Everything but the covariances, for saving."""
        return {
            "positions": self.sites.positions,
            "noise": self.sites.noise,
            "amplitude": self.sites.amplitude,
            "chart_origin": self.partition.origin,
            "chart_axes": self.partition.axes,
            "cells": self.partition.cells,
            "patch_sizes": np.array([len(patch.members) for patch in self.patches], dtype=np.int64),
            "patch_members": np.concatenate([patch.members for patch in self.patches]).astype(np.int32),
            "patch_weights": np.vstack([patch.weights for patch in self.patches]),
            "patch_levels": np.array([patch.levels for patch in self.patches]),
            "trend_error": self.trend_error,
            "root": self.root,
            "new_mark_noise": self.new_mark_noise,
            "sigma_factor": np.array(self.sigma_factor),
            **({} if self.islands is None else self.islands.to_arrays()),
        }

    @classmethod
    def from_arrays(cls, covariances: tuple[Covariance, ...], arrays: Mapping[str, NDArray[Any]], **more: Any) -> Self:
        """The inverse of `to_arrays`. `more` are the further fields of a subclass."""
        cuts = np.cumsum(arrays["patch_sizes"])[:-1]
        members, weights = (
            np.split(arrays["patch_members"].astype(np.intp), cuts),
            np.split(arrays["patch_weights"], cuts),
        )
        return cls(
            sites=Sites(arrays["positions"], covariances, arrays["noise"], arrays["amplitude"]),
            partition=Partition(arrays["chart_origin"], arrays["chart_axes"], arrays["cells"]),
            patches=tuple(Patch(*parts) for parts in zip(members, weights, arrays["patch_levels"], strict=True)),
            trend_error=arrays["trend_error"],
            root=arrays["root"],
            new_mark_noise=arrays["new_mark_noise"],
            sigma_factor=float(arrays["sigma_factor"]),
            islands=Islands.from_arrays(arrays),
            **more,
        )
