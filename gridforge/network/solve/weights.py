"""The stochastic model: each observation's variance, and the block-diagonal weight matrix."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from gridforge._support.arrays import Floats, Indices
from gridforge.errors import InputError
from gridforge.network.model.observation_types import ANGULAR, DISTANCES, ObservationType
from gridforge.network.model.observations import ObservationCluster
from gridforge.network.prepare.observation_arrays import ClusterBatch, Rows
from gridforge.network.solve.equations import Equations
from gridforge.network.solve.geometry import NetworkGeometry


@dataclass(frozen=True, eq=False)
class Reweighting:
    """How the stated variances are changed."""

    factors: Floats
    """On the covariance of each variance group."""
    inflation: Floats
    """Added to each observation's variance after that."""

    @classmethod
    def none(cls, rows: Rows) -> Self:
        return cls(np.ones(len(rows.groups[0])), np.zeros(len(rows)))


@dataclass(frozen=True, eq=False)
class Weights:
    uninflated: Floats
    """The variances before any inflation."""
    variance: Floats
    matrix: sparse.csr_array
    """The inverse of the observations' covariance."""
    blocks: list[Floats]
    """Its (clusters, size, size) parts, for each of `Rows.blocks`."""


def weigh(
    rows: Rows, equations: Equations, geometry: NetworkGeometry, reweighting: Reweighting | None = None
) -> Weights:
    """The weight matrix P, the inverse of the observations' covariance.

    An observation's variance is f ((sigma + ppm length)^2 + |g c|^2) + inflation, where f is its group's factor, c the
    centring errors of its ends, and g its horizontal derivatives there. A cluster's covariance is added before f.
    """
    sigma, ppm, instrument, target = rows.precision.T
    at, to = rows.ends[:, :2].T
    length = np.where(to >= 0, np.linalg.norm(geometry.xyz[to] - geometry.xyz[at], axis=1), 0.0)
    length = np.where(rows.are(DISTANCES), rows.value, length)
    per_metre = np.where(rows.are(ANGULAR), 0.0, 1e-6)
    own = (sigma + ppm * per_metre * length) ** 2
    # A centring error moves an end of the line horizontally, by the same amount in every direction.
    centring = equations.derivatives[:, :, :2] * np.column_stack([instrument, target, target])[:, :, None]
    centring = centring.reshape(len(rows), 6)

    reweighting = reweighting or Reweighting.none(rows)
    factor, inflation, singles = reweighting.factors[rows.groups[1]], reweighting.inflation, rows.uncorrelated
    variance = factor * (own + (centring**2).sum(axis=1))
    if len(unweighted := singles[variance[singles] == 0]):
        raise InputError(
            f"{rows.observations[unweighted[0]].label} has no standard deviation. Give its sigma, or in a table the "
            "word `fixed` if it is free of error."
        )
    parts, blocks = [(1 / (variance + inflation)[singles], singles, singles)], []
    for block in rows.blocks:
        index, diagonal = block.rows, np.arange(block.rows.shape[1])
        covariance = _covariances(block, own[index], centring[index], geometry.axes[at[index[:, ::3]]])
        covariance *= factor[index[:, :1], None]
        variance[index] = covariance[:, diagonal, diagonal]
        covariance[:, diagonal, diagonal] += inflation[index]
        blocks.append(_inverses(covariance, block.clusters))
        parts.append(_entries(blocks[-1], index))
    values, row, column = (np.concatenate(part) for part in zip(*parts, strict=True))
    matrix = sparse.csr_array((values, (row, column)), shape=(len(rows), len(rows)))
    return Weights(variance, variance + inflation, matrix, blocks)


def _covariances(block: ClusterBatch, own: Floats, centring: Floats, axes: Floats) -> Floats:
    """(clusters, size, size)."""
    covariance, diagonal = block.covariance.copy(), np.arange(own.shape[1])
    covariance[:, diagonal, diagonal] += own
    for which, cluster in enumerate(block.clusters):
        if cluster.local_scale != (1, 1, 1):
            covariance[which] = _stretched(covariance[which], cluster, axes[which])
    if centring.any():
        # The three components of a vector share their two setups.
        setup = np.array([diagonal // 3 if cluster.holds_vectors else diagonal for cluster in block.clusters])
        covariance += (setup[:, :, None] == setup[:, None, :]) * (centring @ centring.transpose(0, 2, 1))
    return covariance


def _stretched(covariance: Floats, cluster: ObservationCluster, axes: Floats) -> Floats:
    """With each vector's error scaled east, north and up."""
    if cluster.observations[0].kind is ObservationType.LATITUDE:
        axes = np.broadcast_to(np.eye(3)[[1, 0, 2]], axes.shape)
    stretch = (axes.transpose(0, 2, 1) * np.sqrt(cluster.local_scale)) @ axes
    for _ in range(2):
        covariance = (stretch @ covariance.reshape(len(axes), 3, -1)).reshape(covariance.shape).T
    return covariance


def _inverses(covariance: Floats, clusters: list[ObservationCluster]) -> Floats:
    variance = np.diagonal(covariance, axis1=1, axis2=2)
    sigma = np.sqrt(np.where(variance > 1e-30, variance, 1.0))
    products = sigma[:, :, None] * sigma[:, None, :]
    correlation = covariance / products
    asymmetric = np.abs(correlation - correlation.transpose(0, 2, 1)).max(axis=(1, 2)) > 1e-6
    if (bad := asymmetric | (np.linalg.eigvalsh(correlation)[:, 0] < 1e-12)).any():
        which = int(np.argmax(bad))
        if not covariance[which].any():
            raise InputError(f"{clusters[which].label} has no standard deviations. Give its sigmas or covariance.")
        raise InputError(
            f"{clusters[which].label} has a covariance that is not symmetric and positive definite. "
            "Check the order and signs of its variances and correlations."
        )
    return np.asarray(np.linalg.inv(correlation) / products)


def _entries(blocks: Floats, index: Indices) -> tuple[Floats, Indices, Indices]:
    size = index.shape[1]
    return blocks.ravel(), np.repeat(index, size, axis=1).ravel(), np.tile(index, size).ravel()
