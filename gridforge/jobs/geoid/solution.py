"""Remove, compute and restore: the terms whose sum is the geoid."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from gridforge._support.arrays import Floats
from gridforge.geodesy import area
from gridforge.gravity import normal, terrain
from gridforge.gravity.harmonics import GlobalModel
from gridforge.gravity.kernels import StokesKernel
from gridforge.gravity.stokes import kernel_changes, stokes_integral
from gridforge.grid import Lattice
from gridforge.jobs.geoid.ground import Ground, sampled
from gridforge.jobs.geoid.residuals import ResidualAnomalies
from gridforge.jobs.geoid.scoring import LevelledMarks, swept
from gridforge.report.geoid import KernelSweepSection
from gridforge.settings.geoid import IHRS_W0, GeoidSettings

_SMALL_GAP = 0.1
"""The share of a cap that may lack data with no warning. The kernel is weak at its rim, where a gap begins."""
_GOLDEN_ANGLE = 2.39996
"""Radians. Points that are each turned by it from the last cover a disc evenly."""


def first_kernel(settings: GeoidSettings, model: GlobalModel) -> StokesKernel:
    """The default cap is three quarters of the model's shortest wave, and at least a degree.

    It must hold the waves that the model lacks. A larger one lets in more of the gravity's own errors.
    """
    degree = 0 if settings.kernel == "stokes" else settings.kernel_degree or min(100, model.degree)
    cap = settings.cap or min(max(1.0, round(270 / model.degree, 2)), 10.0)
    return StokesKernel(name=settings.kernel, degree=degree, cap=cap)


@dataclass(frozen=True, eq=False, kw_only=True)
class GeoidSolution:
    nodes: Lattice
    terms: dict[str, Floats]
    """Metres at the nodes, by the names of `report.geoid.TERMS`."""

    @classmethod
    def of_model(cls, settings: GeoidSettings, model: GlobalModel, ground: Ground, nodes: Lattice) -> Self:
        """The global model alone."""
        lat, shape = nodes.ys[:, None], (nodes.rows, nodes.columns)
        zero_degree = normal.zero_degree_term(lat, model.gm, settings.w0 or IHRS_W0)
        terms = {
            "model": ground.cells.at_nodes(ground.model_height_anomaly),
            "zero_degree": np.broadcast_to(
                zero_degree if settings.zero_degree is None else settings.zero_degree, shape
            ),
        }
        if settings.tide_system not in (None, model.tide_system):
            wanted, own = (normal.above_tide_free(lat, str(each)) for each in (settings.tide_system, model.tide_system))
            terms["tide"] = np.broadcast_to(wanted - own, shape)
        if settings.surface == "geoid":
            terms["separation"] = _separation(ground, ground.relief_anomaly)
        return cls(nodes=nodes, terms=terms)

    def with_gravity(
        self, ground: Ground, residuals: ResidualAnomalies, integrands: Floats, kernel: StokesKernel
    ) -> Self:
        cells, lattice = ground.cells, ground.cells.lattice
        integrals = stokes_integral(integrands, lattice.xs, lattice.ys, kernel, cells.rows)[..., cells.columns]
        terms = self.terms | {"stokes": integrals[0]}
        if len(integrals) > 1:
            terms["terrain"] = terrain.terrain_term(integrals, cells.at_nodes(ground.height))
        if "separation" in terms:
            terms["separation"] = _separation(
                ground, residuals.values + (1 - residuals.coverage) * ground.relief_anomaly
            )
        return type(self)(nodes=self.nodes, terms=terms)

    @cached_property
    def total(self) -> Floats:
        return np.asarray(sum(self.terms.values()))

    def residuals_at(self, marks: LevelledMarks) -> Floats:
        """h - H - N, with N interpolated as PROJ does it."""
        return marks.separation - sampled(self.total, self.nodes, marks.lon, marks.lat)


def _separation(ground: Ground, residual: Floats) -> Floats:
    lat = ground.cells.lattice.ys
    return ground.cells.at_nodes(terrain.geoid_less_quasigeoid(ground.model_anomaly + residual, ground.height, lat))


def sweep(
    first: GeoidSolution, kernels: list[StokesKernel], ground: Ground, integrands: Floats, marks: LevelledMarks
) -> tuple[StokesKernel, KernelSweepSection]:
    """`first` is the solution by the first of the kernels."""
    lattice, places = ground.cells.lattice, np.column_stack([marks.lon, marks.lat])
    changes = kernel_changes(integrands, lattice.xs, lattice.ys, places, kernels[0], kernels)
    height = sampled(ground.height, lattice, marks.lon, marks.lat)
    metres = np.array([integrals[0] + terrain.terrain_term(integrals, height) for integrals in changes])
    return swept(kernels, first.residuals_at(marks) - metres)


def cap_warnings(nodes: Lattice, cap: float, ground: Ground, residuals: ResidualAnomalies) -> list[str]:
    """Where caps leave the data, going by an even spiral of points in each of many caps."""
    lon, lat = (each[:, None] for each in np.radians(area.sample(nodes.bounds, 30)))
    number = np.arange(200)
    psi = 2 * np.arcsin(np.sin(np.radians(cap / 2)) * np.sqrt((number + 0.5) / len(number)))
    azimuth = _GOLDEN_ANGLE * number
    sin = np.sin(lat) * np.cos(psi) + np.cos(lat) * np.sin(psi) * np.cos(azimuth)
    eastward = np.arctan2(np.sin(azimuth) * np.sin(psi) * np.cos(lat), np.cos(psi) - np.sin(lat) * sin)
    places = np.degrees([lon + eastward, np.arcsin(np.clip(sin, -1, 1))])
    gaps = 1 - np.mean(sampled(residuals.coverage, ground.cells.lattice, *places) > 0.9, axis=1)
    if gaps.max() <= _SMALL_GAP:
        return []
    worst = gaps.argmax()
    return [
        f"The cap of {cap:g} degrees leaves the gravity data over {max(np.mean(gaps > _SMALL_GAP), 0.01):.0%} of the "
        f"area; at worst {gaps[worst]:.0%} of it is empty, at {np.degrees(lon[worst, 0]):.2f} "
        f"{np.degrees(lat[worst, 0]):.2f}. Only the global model is used there, so the geoid is poorer. Add "
        "gravity, on land and at sea, or give smaller --bounds or a smaller --cap."
    ]
