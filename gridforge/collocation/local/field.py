"""The signal under a local covariance: s(p) = sum over marks i of C(p, i) w_i."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self, cast

import numpy as np
from numpy.typing import NDArray

from gridforge._support.arrays import Floats, Indices
from gridforge.collocation.covariance.functions import Covariance
from gridforge.collocation.layout.thinning import compact_blocks
from gridforge.collocation.local.amplitudes import Amplitudes, Knots
from gridforge.collocation.local.drawing import NodeBlock, amplitude_on, sigma_on, signal_on
from gridforge.collocation.local.nearby import Nearby
from gridforge.collocation.local.octaves import DENSE_MARKS, Octaves
from gridforge.collocation.local.sums import gaussian_sums
from gridforge.collocation.signal import Arrays, Design, Surface
from gridforge.collocation.solvers.patch import Patch
from gridforge.collocation.stationary.field import Field

_WORTH_COMPILING = 3e7
"""Pairs of a node and a mark, at which the compiled loops save the time that it takes to load them."""


@dataclass(frozen=True, eq=False, kw_only=True)
class LocalField(Field):
    """Its `sites` have `Octaves` for covariances. A patch's weights are w, with a column for each component."""

    amplitudes: Amplitudes
    levels: Indices
    """Of the sites. See `thinning.levels_of`."""
    excess_noise: Floats
    """Of the sites. See `Nearby`."""
    component_factor: Floats
    """(components,): the calibration of each one's sigma, beside the others'."""

    engine: ClassVar[str] = "local"
    version: ClassVar[int] = 2

    @property
    def keeps_lock(self) -> bool:
        return len(self.patches) > 1

    @property
    def _compiled(self) -> bool:
        return cast(Octaves, self.sites.covariances[0]).compiled

    @cached_property
    def _spectra(self) -> Floats:
        """(octaves, components) variances."""
        return np.array([[term.variance for term in each.terms] for each in self.sites.covariances]).T

    @cached_property
    def _nearby(self) -> Nearby:
        return Nearby(self.sites, self.levels, self.excess_noise)

    def _sources(self, patch: Patch) -> tuple[Floats, Floats]:
        """Its marks, and the (marks, octaves, components) weights s_o a_o(i) w_i on their Gaussians."""
        weights = self.sites.amplitude[patch.members, :, None] * self._spectra * patch.weights[:, None]
        return self.sites.positions[patch.members], weights

    def evaluate(self, points: Floats) -> Floats:
        """[signal of each component..., amplitude of each octave...] at (m, 3) points."""
        order, longest = np.argsort(compact_blocks(points, 32)), self.amplitudes.knots[0].length
        points, amplitude = points[order], self.amplitudes.at(points[order], compiled=self._compiled)

        def one_patch(patch: Patch, near: Indices) -> Floats:
            sums = gaussian_sums(points[near], *self._sources(patch), longest, compiled=self._compiled)
            return np.asarray(np.einsum("mo,ocm->mc", amplitude[near], sums))

        return np.hstack([self.blended(points, one_patch, self.components), amplitude])[np.argsort(order)]

    def sigma(self, model_variance: Floats, values: Floats) -> Floats:
        return np.asarray(self.sigma_factor * self.component_factor * np.sqrt(model_variance + self.new_mark_noise))

    def sigma_at(self, points: Floats, design: Floats) -> Floats:
        amplitude = self.amplitudes.at(points, compiled=self._compiled)
        return self._sigma_with(points, amplitude, design) if len(points) else np.zeros((0, self.components))

    def _sigma_with(self, points: Floats, amplitude: Floats, design: Floats) -> Floats:
        return self.sigma(self._nearby.variance(points, amplitude, self.trend_error, design @ self.root), amplitude)

    def for_points(self, count: int) -> Self:
        if self._compiled or (len(self.sites) <= DENSE_MARKS and count * len(self.sites) < _WORTH_COMPILING):
            return self
        octaves = tuple(Octaves(each.terms, each.noise_variance, compiled=True) for each in self.sites.covariances)
        return replace(self, sites=replace(self.sites, covariances=octaves))

    def on_lattice(self, surface: Surface, nodes: Floats, design_at: Design, total: int) -> tuple[Floats, Floats]:
        field, tile = self.for_points(total), NodeBlock(surface, nodes)
        largest = [
            max(terms, key=lambda term: term.variance)
            for terms in zip(*(c.terms for c in self.sites.covariances), strict=True)
        ]
        amplitude = np.array(
            [
                amplitude_on(tile, self.amplitudes, k, term.variance**0.5, compiled=field._compiled)
                for k, term in enumerate(largest)
            ]
        )

        def one_patch(cell: int, rows: slice, columns: slice) -> Floats:
            block, sources = tile.part(rows, columns), self._sources(self.patches[cell])
            return signal_on(block, *sources, largest, amplitude[:, rows, columns], compiled=field._compiled)

        def exact_sigma(rows: Indices, columns: Indices) -> Floats:
            points = nodes[rows, columns]
            return field._sigma_with(points, amplitude[:, rows, columns].T, design_at(points))

        sigma = sigma_on(tile, lambda points: field._nearby.nearest(points, 3)[0][:, -1], exact_sigma)
        return self.partition.blended_on(nodes, one_patch, self.components), sigma

    def around(self, points: Floats) -> Self:
        kept = self.marks_around(points)
        part = replace(super().around(points), levels=self.levels[kept], excess_noise=self.excess_noise[kept])
        return replace(part, amplitudes=self.amplitudes.around(points))

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        knots = self.amplitudes.knots
        return super().to_arrays() | {
            "knot_counts": np.array([len(each.positions) for each in knots]),
            "knot_positions": np.vstack([each.positions for each in knots]),
            "knot_logarithms": np.concatenate(self.amplitudes.logarithms),
            "background_amplitude": self.amplitudes.background,
            "levels": self.levels.astype(np.int8),
            "excess_noise": self.excess_noise,
            "component_factor": self.component_factor,
        }

    @classmethod
    def from_arrays(cls, covariances: tuple[Covariance, ...], arrays: Arrays, **more: Any) -> Self:
        cuts, terms = np.cumsum(arrays["knot_counts"])[:-1], covariances[0].terms
        places, logarithms = np.split(arrays["knot_positions"], cuts), np.split(arrays["knot_logarithms"], cuts)
        knots = tuple(Knots(own, term.scale_length) for own, term in zip(places, terms, strict=True))
        # The compiled loops do not check their indices, and a file may come from anyone.
        widths = {len(each.terms) for each in covariances} | {arrays["amplitude"].shape[1]}
        if len(widths) > 1 or {arrays["positions"].shape[1], arrays["knot_positions"].shape[1]} != {3}:
            raise ValueError("The octaves' arrays do not fit together.")
        field = super().from_arrays(
            tuple(Octaves(each.terms, each.noise_variance) for each in covariances),
            arrays,
            amplitudes=Amplitudes(knots, tuple(logarithms), arrays["background_amplitude"]),
            levels=arrays["levels"].astype(np.intp),
            excess_noise=arrays["excess_noise"],
            component_factor=arrays["component_factor"],
        )
        return field.for_points(0)
